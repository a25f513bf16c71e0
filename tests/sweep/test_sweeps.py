"""What a sweep computes, in one process."""

from itertools import pairwise

import h5py
import numpy as np
import pytest

import hpcring
from hpcring.model.frequencies import Stream, uniforms
from tests.reference import velocities
from tests.support import TINY, angle_between, changed, stop_after
from tools.kill_test import datasets

RECORDED = changed(TINY, record={"profiles": True, "trajectory": {"every": 2, "sites": [1, 4]}})
CHAINED = changed(TINY, grid={"continuation": "both"}, start={"state": "level", "noise": 0.1})


def sweep(config, path):
    assert hpcring.run(config, path).finished
    return hpcring.load(path)


def test_rows_are_those_of_simulate(tmp_path):
    results = sweep(RECORDED, tmp_path / "out.h5")
    assert len(results) == results.total == 60
    for row in range(0, 60, 7):
        size, seeds = results["N"][row], results["seed"][row : row + 1]
        omega = results["delta"][row] * (uniforms(0, size, seeds, Stream.PATTERN)[0] - 0.5)
        phases = 2 * np.pi * uniforms(0, size, seeds, Stream.PHASES)[0]
        alone = hpcring.simulate(
            omega, phases, 20, 10, stop_when_locked=True, sample_every=2, sample_sites=[1, 4]
        )
        for name in ("ipr", "velocity", "winding", "locked", "lock_time", "slips", "order", "gradient_order"):
            assert results[name][row] == pytest.approx(float(getattr(alone, name)), abs=1e-8, nan_ok=True), (
                name
            )
        assert results["F"][row] == pytest.approx(alone.F.mean())
        assert results.profile(row)["F"] == pytest.approx(alone.F)
        assert np.array_equal(results.profile(row)["omega"], omega)
        assert results.trajectory(row)["velocity"] == pytest.approx(alone.trajectory.velocity, abs=1e-8)
        assert results.trajectory(row)["time"] == pytest.approx([20, 22, 24, 26, 28, 30])


def test_the_halves_of_the_window_are_runs_of_half_the_length(tmp_path):
    config = changed(TINY, time={"stop_when_locked": False})
    whole = sweep(config, tmp_path / "whole.h5")
    assert whole["F_first"] == pytest.approx(
        sweep(changed(config, time={"measure": 5}), tmp_path / "1.h5")["F"]
    )
    second = sweep(changed(config, time={"transient": 25, "measure": 5}), tmp_path / "2.h5")
    assert whole["F_second"] == pytest.approx(second["F"], abs=1e-12)


def test_lorentzian_outliers_move_the_ring_but_stay_out_of_its_averages(tmp_path):
    results = sweep(changed(RECORDED, model={"distribution": "lorentzian"}), tmp_path / "out.h5")
    row = results.rows(N=150, delta=1.5, seed=0)[0]
    profile = results.profile(row)
    counted = profile["F"][np.abs(profile["omega"]) <= 5]
    assert 100 < len(counted) < 150
    assert results["F"][row] == pytest.approx(counted.mean())
    assert results["ipr"][row] == pytest.approx((counted**2).sum() / counted.sum() ** 2)


def test_the_reference_ensembles(tmp_path):
    # From an independent code, with 300 seeds: (mean, standard error).
    reference = {
        2.0: {"F": (0.00435, 0.00037), "ipr": (0.0285, 0.0018), "variance": (0.00302, 0.00025)},
        2.04: {"F": (0.01916, 0.00067), "ipr": (0.0246, 0.0009), "variance": (0.01358, 0.00047)},
        2.2: {"F": (0.0885, 0.0011), "ipr": (0.01138, 0.0001), "variance_ipr": (0.01242, 0.00011)},
        3.0: {"F": (0.4598, 0.0024), "variance": (0.1691, 0.0008), "variance_ipr": (0.007283, 0.000026)},
    }
    config = {"grid": {"N": 256, "delta": list(reference), "seeds": 32}, "time": {"stop_when_locked": False}}
    results = sweep(config, tmp_path / "out.h5")
    for delta, expected in reference.items():
        for name, (mean, error) in expected.items():
            ours = results[name][results.rows(delta=delta)].mean()
            assert abs(ours - mean) < 3 * error * np.sqrt(1 + 300 / 32), (delta, name)


def test_thresholds(tmp_path):
    config = {"mode": "threshold", "model": {"coupling": 2}, "grid": {"N": [3, 40], "seeds": {3: 2, 40: 3}}}
    results = sweep(config, tmp_path / "out.h5")
    patterns = [
        uniforms(0, n, np.array([s]), Stream.PATTERN)[0] - 0.5
        for n, s in zip(*map(results.runs.get, ("N", "seed")), strict=True)
    ]
    assert results["critical_delta"].tolist() == [hpcring.critical_delta(pattern, 2) for pattern in patterns]
    stable = [hpcring.critical_delta(pattern, 2, negative_branch=True) for pattern in patterns]
    assert results["critical_delta_stable"].tolist() == stable
    assert len(sweep(changed(config, grid={"seeds": 4}), tmp_path / "out.h5")) == 8


def test_a_level_start_is_locked_at_once_or_is_the_last_level(tmp_path):
    config = changed(TINY, grid={"N": 150}, start={"state": "level", "winding": 2})
    results = sweep(config, tmp_path / "out.h5")
    below = results["delta"] < 2
    assert np.all(results["lock_time"][below] == 0)
    assert np.all(results["winding"][below] == 2)
    assert not results["locked"][results["delta"] == 3].any()
    noisy = sweep(changed(config, start={"noise": 0.5}), tmp_path / "noisy.h5")
    assert not np.any(noisy["lock_time"] == 0)


def test_own_frequencies_and_phases(tmp_path):
    omega, phases = np.array([0.3, -1.4, 0.2, 1.1]), np.array([0.0, 1, 2, 5])
    np.savetxt(tmp_path / "ring.txt", np.column_stack([omega, phases]), header="omega phase")
    text = "model: {frequencies: ring.txt}\nstart: {phases: ring.txt}\ngrid: {N: 4, delta: 1}\n"
    (tmp_path / "my.yaml").write_text(text + "time: {transient: 0, measure: 9}\nrecord: {profiles: yes}")
    profile = sweep(tmp_path / "my.yaml", tmp_path / "out.h5").profile(0)
    assert np.array_equal(profile["F"], hpcring.simulate(omega, phases, measure=9).F)
    np.savetxt(tmp_path / "ring.txt", np.column_stack([omega, phases + 1]), header="omega phase")
    with pytest.raises(hpcring.InputError, match=r"start\.phases = sha256"):
        hpcring.run(tmp_path / "my.yaml", tmp_path / "out.h5")


def test_continuation_starts_each_run_where_the_last_ended(tmp_path):
    results = sweep(changed(CHAINED, record={"profiles": True}), tmp_path / "out.h5")
    path = [(1, 0.0), (1, 1.5), (1, 2.1), (1, 3.0), (-1, 3.0), (-1, 2.1), (-1, 1.5), (-1, 0.0)]
    profiles = [
        results.profile(results.rows(N=33, seed=2, direction=way, delta=delta)[0]) for way, delta in path
    ]
    for before, after in pairwise(profiles):
        expected = hpcring.simulate(after["omega"], before["phases"], 20, 10, stop_when_locked=True)
        assert angle_between(after["phases"], expected.phases) < 1e-7
    assert np.ptp(velocities(profiles[0]["phases"], profiles[0]["omega"])) < 1e-9


@pytest.mark.parametrize("config", [RECORDED, CHAINED, changed(TINY, model={"distribution": "lorentzian"})])
def test_stopped_legs_add_up_to_an_unbroken_sweep_with_nothing_done_twice(tmp_path, monkeypatch, config):
    unbroken = sweep(config, tmp_path / "unbroken.h5")
    stop_after(monkeypatch, 5)
    while not (outcome := hpcring.run(config, tmp_path / "out.h5")).finished:
        partial = hpcring.load(tmp_path / "out.h5")
        assert (len(partial), partial.complete) == (outcome.done, False)
    legs = hpcring.load(tmp_path / "out.h5").legs
    assert [leg["reason"] for leg in legs[-3:]] == ["max-time", "max-time", "finished"]
    assert sum(leg["site_steps"] for leg in legs) == unbroken.legs[0]["site_steps"]
    assert datasets(tmp_path / "out.h5") == datasets(tmp_path / "unbroken.h5")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.h5", "unbroken.h5"]


@pytest.mark.parametrize(
    ("config", "part"),
    [
        (RECORDED, {"N": [33, 150], "delta": {"start": 0, "stop": 3, "num": 3}, "seeds": [1, 3]}),
        (changed(CHAINED, grid={"continuation": "down"}), {"delta": [2.1, 3.0], "seeds": 2}),
    ],
)
def test_a_grid_grows_and_shrinks(tmp_path, config, part):
    whole, path = sweep(config, tmp_path / "whole.h5"), tmp_path / "out.h5"
    sweep(changed(config, grid=part), path)
    grown = sweep(config, path)
    assert sum(leg["site_steps"] for leg in grown.legs) == whole.legs[0]["site_steps"]
    assert all(grown[name].tobytes() == whole[name].tobytes() for name in whole)
    before = path.read_bytes()
    assert hpcring.run(changed(config, grid=part), path).done == 60
    assert path.read_bytes() == before


def test_a_smaller_grid_keeps_the_states_of_the_larger(tmp_path, monkeypatch):
    whole, path = sweep(TINY, tmp_path / "whole.h5"), tmp_path / "out.h5"
    with monkeypatch.context() as patch:
        stop_after(patch, 3)
        assert not hpcring.run(TINY, path).finished
    assert sweep(changed(TINY, grid={"N": 5}), path).complete
    assert sum(leg["site_steps"] for leg in sweep(TINY, path).legs) == whole.legs[0]["site_steps"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": {"coupling": 2}}, "model.coupling = 1.0, but the config has 2.0"),
        ({"time": {"measure": 11}}, "time.measure = 10.0, but the config has 11.0"),
        ({"time": {"step": 0.05}}, r"time.step = \(not set\), but the config has 0.05"),
        ({"grid": {"base_seed": 1}}, "grid.base_seed = 0, but the config has 1"),
        ({"record": {"profiles": True}}, "record.profiles = false, but the config has true"),
        ({"grid": {"delta": [0, 1, 1.5]}}, "point 2 .* was 1.5 going up, but is now 1.0 going up"),
    ],
)
def test_a_change_that_would_alter_results_is_refused(tmp_path, change, words):
    sweep(CHAINED, tmp_path / "out.h5")
    before = (tmp_path / "out.h5").read_bytes()
    with pytest.raises(hpcring.InputError, match=words):
        hpcring.run(changed(CHAINED, **change), tmp_path / "out.h5")
    assert (tmp_path / "out.h5").read_bytes() == before


def test_a_sweep_stopped_at_once_has_all_its_columns_and_no_rows(tmp_path):
    whole = sweep(TINY, tmp_path / "whole.h5")
    (tmp_path / "out.h5.stop").touch()
    assert hpcring.run(TINY, tmp_path / "out.h5").reason == "stop file"
    with h5py.File(tmp_path / "out.h5") as file:
        assert {name: (d.shape, d.dtype) for name, d in file["runs"].items()} == {
            name: ((0,), whole[name].dtype) for name in whole
        }
        assert not file.attrs["complete"]
