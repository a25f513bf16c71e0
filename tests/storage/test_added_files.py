"""Results of a model and of a method that were added to the package as files, as release 0.4.0 allowed.

That release wrote the files in `added_files/`. The model was the paper's ring plus `harmonic` × sin 2x_i, and
the method was Heun's. `first.h5` and `second.h5` each have one of the two seeds of `axis.h5`.
"""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

import hpcring
from hpcring.model.frequencies import Stream, uniforms
from hpcring.model.phases import TURN, second_difference
from tests.support import ROOT, angle_between, changed, cli, datasets

FOLDER = Path(__file__).parent / "added_files"
BASE = {
    "grid": {"N": [8, 12], "delta": [0.5, 4.0], "seeds": 2},
    "time": {"transient": 10, "measure": 10},
    "record": {"profiles": True, "activity": True, "final_state": True},
}


def test_the_results_of_an_unknown_model_are_merged_exported_and_reported(tmp_path):
    merged = tmp_path / "merged.h5"
    assert hpcring.merge(FOLDER / "second.h5", FOLDER / "first.h5", output=merged) == 24
    assert datasets(merged) == datasets(FOLDER / "axis.h5")
    results = hpcring.load(merged)
    assert results.config == hpcring.load(FOLDER / "axis.h5").config
    assert results.keys()[:4] == ["N", "harmonic", "delta", "seed"]
    summary = list(csv.DictReader(io.StringIO(cli("export", merged, "--summary").stdout)))
    assert len(summary) == 12 and {row["harmonic"] for row in summary} == {"-0.2", "0.0", "0.3"}
    assert dict(results.to_xarray()["F"].sizes) == {"N": 2, "harmonic": 3, "delta": 2, "seed": 2}
    page = hpcring.report(merged, output=tmp_path / "report", x="harmonic").read_text()
    assert "the model with harmonic −0.2 is unknown to this installation" in page
    with pytest.raises(hpcring.InputError, match="unknown key 'harmonic'"):
        hpcring.run(changed(BASE, grid={"harmonic": [-0.2, 0, 0.3]}), merged)


def test_the_results_of_an_unknown_method_are_exported_and_reported(tmp_path):
    results = hpcring.load(FOLDER / "heun.h5")
    assert results.protocol["time.method"] == "heun"
    assert len(list(csv.DictReader(io.StringIO(cli("export", FOLDER / "heun.h5", "--summary").stdout)))) == 2
    assert hpcring.report(FOLDER / "heun.h5", output=tmp_path / "report").exists()
    with pytest.raises(hpcring.InputError, match=r"time\.method: 'heun' will not do"):
        hpcring.run(results.config, tmp_path / "more.h5")


@pytest.fixture
def typed():
    """The section `model` that the changelog gives in place of that model's file."""
    example = re.search(r"```yaml\n(.*?)```", (ROOT / "CHANGELOG.md").read_text(), re.DOTALL)[1]
    return changed(BASE, **yaml.safe_load(example))


@pytest.mark.usefixtures("compiled")
def test_the_changelogs_typed_equation_gives_the_runs_of_that_model(typed, tmp_path):
    config = changed(typed, grid={"N": 8}, time={"transient": 1, "measure": 4, "step": 0.005})
    hpcring.run(config, tmp_path / "typed.h5")
    results, stored = hpcring.load(tmp_path / "typed.h5"), hpcring.load(FOLDER / "fine.h5")
    assert results["F"] == pytest.approx(stored["F"], abs=1e-6)
    assert all(np.array_equal(results[name], stored[name]) for name in ("slips", "winding", "locked"))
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


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": {"stop_when_locked": True}}, "the locked states of this equation have no exact solution"),
        ({"start": {"state": "level"}}, "the locked states of this equation have no exact solution"),
        (
            {"time": {"method": "fast"}},
            "time.method: the fast method is validated for the paper's ring alone",
        ),
    ],
)
def test_that_equation_gets_no_certificate_and_no_fast_method(typed, change, message, tmp_path):
    with pytest.raises(hpcring.InputError, match=message):
        hpcring.run(changed(typed, **change), tmp_path / "refused.h5")
