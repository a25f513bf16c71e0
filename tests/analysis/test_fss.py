import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import hpcring
from hpcring.analysis.data_warnings import data_warnings
from hpcring.analysis.pooling import pool
from hpcring.analysis.thresholds import fit_thresholds
from hpcring.reporting.figures.fits import figures
from tools.fss_coverage import synthetic

GRID = {"N": 8, "delta": [1.5, 2.5], "seeds": 4}


def command(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "hpcring", "fss", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=120,
    )


@pytest.fixture
def table(tmp_path):
    curves, truth = synthetic("independent", 0)
    np.savetxt(tmp_path / "table.dat", np.column_stack([curves.size, curves.x, curves.value, curves.error]))
    return tmp_path / "table.dat", truth


def test_json_and_figures_from_the_command_line(table, tmp_path):
    path, truth = table
    done = command(
        path, "--fix", f"Kappa = {truth['kappa']}", "--resamples", 20, "--json", "-o", tmp_path / "plots"
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (found["kappa"]["value"], found["kappa"]["error"]) == (truth["kappa"], 0)
    for name in ("critical", "inv_nu"):
        assert abs(found[name]["value"] - truth[name]) < 3 * found[name]["error"]
    assert {"fss-collapse.png", "fss-collapse.pdf", "fss-drift.png"} <= {
        file.name for file in (tmp_path / "plots").iterdir()
    }


def test_one_size_is_refused_without_a_traceback(tmp_path):
    (tmp_path / "L8.dat").write_text("1 1 0.1\n2 2 0.1\n3 4 0.1\n")
    done = command(tmp_path / "L8.dat")
    assert (done.returncode, done.stdout) == (2, "")
    assert "needs 2 sizes" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fix": {"beta": 1}}, "no parameter 'beta'"),
        ({"fix": {"nu": 0}}, "cannot be fixed"),
        ({"fix": {"critical": np.nan}}, "cannot be fixed"),
        ({"fix": {"nu": 1, "inv_nu": 1}}, "fixed twice"),
        ({"resamples": 10**9}, "resamples is"),
        ({"observable": "Fx"}, "no observable 'Fx'"),
        ({"direction": "down"}, "no run has the direction"),
        ({"min_size": 32}, "needs 2 sizes"),
    ],
)
def test_bad_options(transition, options, message):
    with pytest.raises(hpcring.InputError, match=message):
        hpcring.fss(transition, **options)


def test_thresholds_give_the_critical_point_and_nu(thresholds):
    found = hpcring.fss(thresholds)
    assert found.verdict == "good"
    assert abs(found.critical.value - 2) < 2.5 * found.critical.error < 0.005
    assert abs(found.nu.value - 1) < 2.5 * found.nu.error < 0.25
    assert json.loads(json.dumps(found.as_dict(), allow_nan=False))["thresholds"]["seeds"] == [400] * 5
    assert str(found.critical) in str(found)


def test_thresholds_with_other_exponents_and_a_correction():
    seeds = [20000, 20000, 20000, 10000, 3000, 500, 30]
    size = np.repeat([16, 32, 64, 256, 2048, 32768, 10**6], seeds)
    scaled = (np.random.default_rng(5).gamma(3, size=len(size)) - 4) * (1 + 3 / size)
    runs = {"N": size, "seed": np.arange(len(size)), "critical_delta": 0.37 + scaled * size**-0.6}
    found = fit_thresholds(runs, fix={}, resamples=50).estimates
    assert abs(found["critical"].value - 0.37) < 2.5 * found["critical"].error < 5e-4
    assert abs(found["inv_nu"].value - 0.6) < 2.5 * found["inv_nu"].error < 0.03


def test_half_locked_points_lie_where_half_the_runs_are_locked(transition):
    results = hpcring.load(transition)
    [half] = [one for one in hpcring.fss(results, resamples=20).landmarks if one.name == "half_locked"]
    assert half.points.size.tolist() == [8, 16, 32]
    deltas = np.unique(results["delta"])
    for size, delta in zip(half.points.size, half.points.value, strict=True):
        below, above = deltas[deltas < delta - 1e-6].max(), deltas[deltas > delta + 1e-6].min()
        shares = [results["locked"][results.rows(N=size, delta=one)].mean() for one in (below, above)]
        assert shares[0] >= 0.5 >= shares[1]


def test_the_loop_area_has_the_error_of_paired_seeds(loop):
    results = hpcring.load(loop)
    down, up = results["F"].reshape(2, 5, 12)
    areas = np.trapezoid(down - up, np.unique(results["delta"]), axis=0)
    [found] = hpcring.fss(loop).loops
    assert found.area.value == pytest.approx(areas.mean())
    assert found.area.error == pytest.approx(areas.std(ddof=1) / np.sqrt(12), rel=0.15)


def test_pooling_counts_a_run_once_and_another_base_seed_anew(sweep):
    grids = (GRID, GRID | {"seeds": 6}, GRID | {"base_seed": 1})
    pooled = pool([hpcring.load(sweep(grid=grid)) for grid in grids])
    assert pooled.repeats == 8
    assert pooled.summary["seeds"].tolist() == [10, 10]
    assert len(np.unique(pooled.runs["seed"])) == 10


def test_protocols_are_not_mixed(sweep, loop, table):
    with pytest.raises(hpcring.InputError, match=r"time.measure is 40.0 in the first and 20.0 in the second"):
        hpcring.fss(sweep(grid=GRID), sweep(grid=GRID, time={"transient": 60, "measure": 20}))
    with pytest.raises(hpcring.InputError, match=r"grid\.delta at N = 16"):
        hpcring.fss(loop, sweep(grid={"N": 16, "delta": [1.6, 2.8], "seeds": 2, "continuation": "both"}))
    with pytest.raises(hpcring.InputError, match="text table, among result files"):
        hpcring.fss(loop, table[0])


def test_a_partial_sweep_says_so_and_leaves_out_thin_points(transition):
    results = hpcring.load(transition)
    keep = (results["N"] < 32) | (results["delta"] < 3) | (results["seed"] < 5)
    runs = {name: column[keep] for name, column in results.runs.items()}
    pooled = pool([replace(results, runs=runs, done=int(keep.sum()))])
    assert "partial: 610 of 648 runs" in data_warnings(pooled)[0]
    assert len(pooled.curves("F", resamples=20)[0].x) == 25


def test_a_drift_within_the_window_is_flagged(transition):
    results = hpcring.load(transition)
    for factor, flagged in ((1.0, False), (0.8, True)):
        runs = results.runs | {"F_second": factor * results["F_first"]}
        warnings = data_warnings(pool([replace(results, runs=runs)]))
        assert any("Not stationary" in warning for warning in warnings) == flagged


def test_small_rings_that_had_not_settled_are_not_good(transition):
    found = hpcring.fss(transition, resamples=20)
    assert found.verdict != "good"
    assert {"settled", "floor"} <= {check.name for check in found.checks if check.failed}
    assert "had not settled" in found.messages[0] and "floor Ω² of locked rings" in found.messages[1]
    assert "floor" not in {
        check.name for check in hpcring.fss(transition, observable="variance", resamples=20).checks
    }


def test_no_collapse_is_drawn_from_open_parameters(table, tmp_path):
    size, x = np.repeat([8.0, 16, 32], 15), np.tile(np.linspace(0, 1, 15), 3)
    value = np.tanh(6 * x - 3) + 0.01 * np.random.default_rng(0).standard_normal(45)
    np.savetxt(tmp_path / "same.dat", np.column_stack([size, x, value, np.full(45, 0.01)]))
    for path, panels in ((tmp_path / "same.dat", 1), (table[0], 3)):
        found = hpcring.fss(path, resamples=20)
        assert len(dict(figures(found))["collapse"].axes) == panels
    assert "These values speak for sizes {:g} to {:g}.".format(*found.as_dict()["sizes"]) in str(found)


def test_the_last_stable_state_scales_like_the_last_level(thresholds):
    level, stable = (hpcring.fss(thresholds, observable=name) for name in (None, "critical_delta_stable"))
    assert np.all(stable.thresholds.mean.value > level.thresholds.mean.value)
    assert stable.critical.value == pytest.approx(2, abs=3 * stable.critical.error)
    assert "last stable state" in str(stable) and "last level" in str(level)
