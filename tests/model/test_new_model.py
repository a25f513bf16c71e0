"""The model of docs/extending.md is one new file. Its results are then read where that file is absent."""

import csv
import io
import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hpcring
from hpcring.model.frequencies import Stream, uniforms
from hpcring.model.phases import TURN, second_difference
from tests.support import angle_between, changed, cli, datasets, manual_example, with_new_file

BASE = {
    "grid": {"N": [8, 12], "delta": [0.5, 4.0], "seeds": 2},
    "time": {"transient": 10, "measure": 10},
    "record": {"profiles": True, "activity": True, "final_state": True},
}
AXIS = changed(BASE, grid={"harmonic": [-0.2, 0, 0.3]})
FINE = changed(
    BASE, model={"harmonic": 0.3}, grid={"N": 8}, time={"transient": 1, "measure": 4, "step": 0.005}
)
SWEEPS = {
    "axis": AXIS,
    "key": changed(BASE, model={"harmonic": 0.3}),
    "lag": changed(BASE, model={"lag": 0.1}),
    "fine": FINE,
    "first": changed(AXIS, grid={"seeds": [0]}),
    "second": changed(AXIS, grid={"seeds": [1]}),
    "gained": changed(BASE, grid={"delta": 4.0}),
}
REFUSED = {
    "threshold": {"mode": "threshold", "model": {"harmonic": 0.3}, "grid": {"N": 8}},
    "stopping": changed(SWEEPS["key"], time={"stop_when_locked": True}),
    "level": changed(SWEEPS["key"], start={"state": "level"}),
    "fast": changed(SWEEPS["key"], time={"method": "fast"}),
    "mixed": changed(SWEEPS["key"], model={"noise": 0.1}),
}
# This runs in a process of its own, which has the new file. It prints the message for each refused config.
SCRIPT = f"""
import json, pytest, hpcring
from tests.support import stop_after
for name, config in {SWEEPS}.items():
    hpcring.run(config, name + ".h5")
hpcring.run({AXIS}, "gained.h5")
messages = {{}}
for name, config in {REFUSED}.items():
    with pytest.raises(hpcring.InputError) as refusal:
        hpcring.run(config, "refused.h5")
    messages[name] = str(refusal.value)
print(json.dumps(messages))
stop_after(pytest.MonkeyPatch(), 3)
while not hpcring.run({AXIS}, "resumed.h5").finished:
    pass
"""


@pytest.fixture(scope="module")
def outcome(tmp_path_factory, compiled, compiled_general):
    """The folder with the script's results, and the messages that it printed."""
    folder = tmp_path_factory.mktemp("model")
    return folder, json.loads(with_new_file("model.equations", manual_example("A model"), SCRIPT, folder))


@pytest.fixture
def folder(outcome):
    return outcome[0]


def test_its_runs_solve_its_equation(folder):
    results = hpcring.load(folder / "fine.h5")
    (row,) = results.rows(delta=4, seed=1)
    profile, start = results.profile(row), TURN * uniforms(0, 8, np.array([1]), Stream.PHASES)[0]

    def slope(_, state):
        x = second_difference(state[:8])
        velocity = profile["omega"] + np.sin(x) + 0.3 * np.sin(2 * x)
        return np.append(velocity, velocity**2)

    times = np.linspace(1, 5, 801)
    exact = solve_ivp(slope, (0, 5), np.append(start, np.zeros(8)), "DOP853", times, rtol=1e-12, atol=1e-12).y
    assert angle_between(profile["phases"], exact[:8, -1]) < 1e-6
    assert profile["F"] == pytest.approx((exact[8:, -1] - exact[8:, 0]) / 4, abs=1e-6)
    slips = np.abs(np.diff(np.rint(second_difference(exact[:8].T) / TURN), axis=0)).sum()
    activity = results.activity(row)
    assert results["slips"][row] == activity["slips"][activity["edges"][:-1] >= 1].sum() == slips > 0


def test_its_parameter_is_a_key_an_axis_and_a_column(folder):
    axis, key = hpcring.load(folder / "axis.h5"), hpcring.load(folder / "key.h5")
    assert key.config["model"]["harmonic"] == 0.3 and "harmonic" not in key
    assert axis.keys()[:4] == ["N", "harmonic", "delta", "seed"]
    assert np.unique(axis["harmonic"]).tolist() == [-0.2, 0, 0.3]
    assert axis["F"][axis.rows(harmonic=0.3)].tobytes() == key["F"].tobytes()


def test_it_gets_no_certificate_but_leaves_other_models_theirs(folder, outcome, tmp_path):
    axis = hpcring.load(folder / "axis.h5")
    assert not axis["locked"][axis["harmonic"] != 0].any()
    assert axis["locked"][axis.rows(harmonic=0, delta=0.5)].any()
    # The other models give the same bits here, where the new file is absent.
    hpcring.run(BASE, tmp_path / "paper.h5")
    assert axis["F"][axis.rows(harmonic=0)].tobytes() == hpcring.load(tmp_path / "paper.h5")["F"].tobytes()
    hpcring.run(SWEEPS["lag"], tmp_path / "lag.h5")
    assert hpcring.load(folder / "lag.h5")["F"].tobytes() == hpcring.load(tmp_path / "lag.h5")["F"].tobytes()
    messages = outcome[1]
    for name in ("threshold", "stopping", "level"):
        assert "with harmonic 0.3 the locked states have no exact solution" in messages[name]
    assert "time.method: the fast method is validated for the paper's ring alone" in messages["fast"]
    assert "no model has all of noise, harmonic" in messages["mixed"]


def test_it_resumes_and_becomes_an_axis_of_an_old_file_with_the_same_bits(folder):
    assert len(hpcring.load(folder / "resumed.h5").legs) > 2
    assert datasets(folder / "resumed.h5") == datasets(folder / "axis.h5")
    gained, axis = hpcring.load(folder / "gained.h5"), hpcring.load(folder / "axis.h5")
    assert all(gained[name].tobytes() == axis[name].tobytes() for name in ("harmonic", "F", "slips"))


def test_without_the_file_its_results_are_merged_exported_and_reported(folder, tmp_path):
    merged = tmp_path / "merged.h5"
    assert hpcring.merge(folder / "second.h5", folder / "first.h5", output=merged) == 24
    assert datasets(merged) == datasets(folder / "axis.h5")
    results = hpcring.load(merged)
    assert results.config == hpcring.load(folder / "axis.h5").config
    summary = list(csv.DictReader(io.StringIO(cli("export", merged, "--summary").stdout)))
    assert len(summary) == 12 and {row["harmonic"] for row in summary} == {"-0.2", "0.0", "0.3"}
    assert dict(results.to_xarray()["F"].sizes) == {"N": 2, "harmonic": 3, "delta": 2, "seed": 2}
    page = hpcring.report(merged, output=tmp_path / "report", x="harmonic").read_text()
    assert "the model with harmonic −0.2 is unknown to this installation" in page
    with pytest.raises(hpcring.InputError, match="unknown key 'harmonic'"):
        hpcring.run(AXIS, merged)
