"""Tests that the example method of docs/extending.md works throughout hpcring as one new file.

SCRIPT runs in a process of its own, which has that file. The tests check what it wrote and printed.
"""

import json

import pytest

import hpcring
from tests.support import angle_between, changed, datasets, manual_example, save, with_new_file

BASE = {
    "grid": {"N": 10, "delta": [0.5, 4.0], "seeds": 2},
    "time": {"transient": 1, "measure": 2, "method": "heun", "stop_when_locked": False},
    "record": {"profiles": True, "raster": True},
}
LONG = changed(
    BASE, grid={"N": 400, "delta": 1.0, "seeds": 3}, time={"transient": 150, "stop_when_locked": True}
)
OBSERVED = changed(
    BASE,
    time={"step": 0.002, "stop_when": {"w2": {"above": 6}}},
    observe={"w2": {"of": "roughness", "every": 0.1}, "lam": {"of": "lyapunov", "count": 3}},
)
SCRIPT = f"""
import json, pytest, hpcring
from click.testing import CliRunner
from hpcring.cli import commands
from tests.support import changed, stop_after
for step in (0.02, 0.01):
    for name, model in (("paper", {{}}), ("general", {{"pairwise": 0.5, "range": 2}})):
        hpcring.run(changed({BASE}, model=model, time={{"step": step}}), f"{{name}}-{{step}}.h5")
hpcring.run({OBSERVED}, "observed.h5")
said = {{}}
for section, name in (("model", "noise"), ("time", "tolerance")):
    with pytest.raises(hpcring.InputError) as refusal:
        hpcring.run(changed({BASE}, **{{section: {{name: 0.01}}}}), "refused.h5")
    said[name] = str(refusal.value)
said["plan"] = json.loads(CliRunner().invoke(commands, ["plan", "long.yaml", "--json"]).stdout)
said["validate"] = CliRunner().invoke(commands, ["validate", "base.yaml", "--whole", "--all"]).stdout
print(json.dumps(said))
hpcring.run({LONG}, "whole.h5")
stop_after(pytest.MonkeyPatch(), 40)
while not hpcring.run({LONG}, "resumed.h5").finished:
    pass
"""


@pytest.fixture(scope="module")
def trial(tmp_path_factory, compiled):
    """The folder with the results files of SCRIPT, and the messages and outputs that it printed."""
    folder = tmp_path_factory.mktemp("method")
    save(folder / "long.yaml", LONG)
    save(folder / "base.yaml", changed(BASE, time={"step": 0.01}))
    return folder, json.loads(with_new_file("integrate.methods", manual_example("A method"), SCRIPT, folder))


def test_it_has_unwrapped_phases_lyapunov_exponents_and_conditions(trial, tmp_path):
    hpcring.run(changed(OBSERVED, time={"method": "rk4"}), tmp_path / "rk4.h5")
    found, expected = hpcring.load(trial[0] / "observed.h5"), hpcring.load(tmp_path / "rk4.h5")
    assert 0 < sum(expected["duration"] < 3) < 4
    for name in ("w2", "lam_1", "lam_3", "stop_time"):
        assert found[name] == pytest.approx(expected[name], abs=1e-4, nan_ok=True)


@pytest.mark.parametrize(("name", "model"), [("paper", {}), ("general", {"pairwise": 0.5, "range": 2})])
def test_its_error_falls_as_the_square_of_the_step(trial, name, model, tmp_path, compiled_general):
    hpcring.run(changed(BASE, model=model, time={"method": "rk4", "step": 0.001}), tmp_path / "exact.h5")
    exact = hpcring.load(tmp_path / "exact.h5").profile(3)["phases"]
    coarse, fine = (
        angle_between(hpcring.load(trial[0] / f"{name}-{step}.h5").profile(3)["phases"], exact)
        for step in (0.02, 0.01)
    )
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_it_resumes_with_the_same_bits_and_keeps_the_models_certificate(trial):
    resumed = hpcring.load(trial[0] / "resumed.h5")
    assert len(resumed.legs) > 2 and resumed["locked"].all()
    assert resumed.protocol["time.method"] == "heun"
    assert datasets(trial[0] / "resumed.h5") == datasets(trial[0] / "whole.h5")


def test_plan_validate_and_the_checks_of_a_config_follow_from_what_it_declares(trial):
    said = trial[1]
    assert said["plan"]["runs"] == 3 and said["plan"]["core_hours"] > 0
    assert " heun " in said["validate"] and "The methods agree" in said["validate"]
    assert "time.method: heun cannot integrate noise. Use rk4" in said["noise"]
    assert "time.tolerance: heun has no tolerance, but a step" in said["tolerance"]
