"""`run --from`: a sweep that is carried on equals one made afresh."""

import json
import shutil

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hpcring
from hpcring.cli import commands
from hpcring.sweep.extending import ShorterSweep
from tests.support import assert_carried_on_in_legs, changed, contents, save, stop_after
from tools.kill_test import datasets

RECORD = {
    "profiles": True,
    "activity": True,
    "raster": {"times": 20, "sites": 8, "seeds": [1]},
    "final_state": True,
}
OLD = {
    "grid": {"N": [7, 150], "delta": [1.0, 1.9, 2.1, 3.0], "seeds": 3},
    "time": {"transient": 120, "measure": 80},
    "record": RECORD,
}
LATER = changed(OLD, time={"transient": 600, "measure": 400})


def work(path):
    """The site-steps that a sweep has taken, without the nominal step that each finished run counts."""
    results = hpcring.load(path)
    return sum(leg["site_steps"] for leg in results.legs) - results["N"].sum()


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    path = tmp_path_factory.mktemp("old") / "old.h5"
    hpcring.run(OLD, path)
    path.chmod(0o444)
    return path


@pytest.mark.parametrize("transient", [120, 200, 600])
def test_from_200_to_1000_in_stopped_legs_with_no_step_done_twice(old, tmp_path, monkeypatch, transient):
    config = changed(OLD, time={"transient": transient, "measure": 1000 - transient})
    before, stamp = contents(old.parent), old.stat().st_mtime_ns
    assert_carried_on_in_legs(config, old, tmp_path, monkeypatch, 90)
    assert work(old) + work(tmp_path / "out.h5") == work(tmp_path / "afresh.h5")
    assert (contents(old.parent), old.stat().st_mtime_ns) == (before, stamp)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    distribution=st.sampled_from(["uniform", "lorentzian"]),
    stop=st.booleans(),
    trajectory=st.sampled_from([None, {"every": 1.7, "sites": [2]}]),
    first=st.tuples(st.sampled_from([0, 3, 10, 12]), st.sampled_from([1, 7, 15])),
    then=st.lists(st.tuples(st.booleans(), st.integers(2, 3)), min_size=2, max_size=2),
)
@example("uniform", True, None, (10, 15), [(True, 2), (True, 2)])
def test_twice_carried_on(tmp_path_factory, distribution, stop, trajectory, first, then):
    """Many rings, since some are proven locked just at the old end, and few sums are moved by rounding."""
    folder, (transient, measure), origin = tmp_path_factory.mktemp("twice"), first, None
    grid = {"N": 12, "delta": [0.5, 2.6], "seeds": 100}
    base = changed(OLD, grid=grid, model={"distribution": distribution}, record={"trajectory": trajectory})
    for number, (same_window, factor) in enumerate([(True, 1), *then]):
        end = factor * (transient + measure)
        transient = transient if same_window else transient + measure + factor - 2
        measure = end - transient
        config = changed(base, time={"transient": transient, "measure": measure, "stop_when_locked": stop})
        hpcring.run(config, folder / f"{number}.h5", from_=origin)
        origin = folder / f"{number}.h5"
    hpcring.run(config, folder / "afresh.h5")
    assert datasets(origin) == datasets(folder / "afresh.h5")


def test_the_grid_may_differ_and_records_may_be_dropped(old, tmp_path, caplog):
    caplog.set_level("INFO")
    config = LATER | {"grid": {"N": [9, 150], "delta": [2.1, 2.2], "seeds": 2}, "record": {"activity": True}}
    hpcring.run(config, tmp_path / "out.h5", from_=hpcring.load(old))
    assert "2 runs go on from t = 200" in caplog.text and "6 that it lacks start from t = 0" in caplog.text
    hpcring.run(config, tmp_path / "afresh.h5")
    assert datasets(tmp_path / "out.h5") == datasets(tmp_path / "afresh.h5")


def test_plan_counts_only_the_time_that_is_left(old, tmp_path):
    never_locking = changed(LATER, grid={"N": 150, "delta": [2.1, 3.0]})
    line = ["plan", str(save(tmp_path / "c.yaml", never_locking)), "--json"]
    whole, left = (
        json.loads(CliRunner().invoke(commands, line + more).stdout) for more in ([], [f"--from={old}"])
    )
    assert left["most_core_hours"] == pytest.approx(0.8 * whole["most_core_hours"])


def test_a_leg_that_forgets_from_is_told(old, tmp_path, monkeypatch, caplog):
    stop_after(monkeypatch, 1)
    hpcring.run(LATER, tmp_path / "out.h5", from_=old)
    hpcring.run(LATER, tmp_path / "out.h5")
    assert f"the last leg had --from {old}" in caplog.text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": {"coupling": 2}}, "model.coupling = 1.0, but the config has 2.0"),
        ({"time": {"step": 0.05}}, r"time.step = \(not set\), but the config has 0.05"),
        ({"grid": {"base_seed": 1}}, "grid.base_seed = 0, but the config has 1"),
        ({"start": {"state": "level"}}, "start.state = random, but the config has level"),
        ({"grid": {"N": 8}}, "none of the config's runs"),
        ({"record": {"activity": {"per_decade": 4}}}, "record.activity = .*8.*, but the config has .*4"),
        ({"record": {"trajectory": True}}, "record.trajectory = .* whether a locked run stops"),
        ({"time": {"measure": 410}}, "record.raster: .* whole multiple of 200"),
        (
            {"time": {"transient": 150}},
            "time.transient to 200 or more, or keep it at 120 and set time.measure to 160",
        ),
        ({"time": {"transient": 120, "measure": 159}}, "time.measure to 160 or more"),
        ({"time": OLD["time"]}, "end at t = 200"),
        ({"time": {"transient": 600.05}}, "whole number of steps"),
    ],
)
def test_what_would_not_equal_a_fresh_run_is_refused_before_anything_is_written(old, tmp_path, change, words):
    with pytest.raises(hpcring.InputError, match=f"old.h5: .*{words}"):
        hpcring.run(changed(LATER, **change), tmp_path / "out.h5", from_=old)
    assert not contents(tmp_path)


def test_files_that_cannot_be_carried_on(old, tmp_path, monkeypatch):
    def refused(words, origin, config=LATER, output="out.h5"):
        before = contents(tmp_path)
        with pytest.raises(hpcring.InputError, match=words):
            hpcring.run(config, tmp_path / output, from_=origin)
        assert contents(tmp_path) == before

    refused("no such file", tmp_path / "absent.h5")
    hpcring.run(changed(OLD, record={"final_state": False}), tmp_path / "bare.h5")
    refused("no final states. Put `record: {final_state: true}`", tmp_path / "bare.h5")
    hpcring.run(changed(OLD, grid={"N": 7, "continuation": "up"}), tmp_path / "chain.h5")
    refused("grid.continuation", tmp_path / "chain.h5", changed(LATER, grid={"continuation": "up"}))
    refused("only reads its file", shutil.copyfile(old, tmp_path / "copy.h5"), output="copy.h5")
    with h5py.File(tmp_path / "copy.h5", "r+") as file:
        file["final_states/150/activity/last"][0, 0] += 1
    refused("wrong checksum in /final_states/150/activity/last", tmp_path / "copy.h5")
    stop_after(monkeypatch, 2)
    hpcring.run(OLD, tmp_path / "partial.h5")
    refused("not finished", tmp_path / "partial.h5")


def test_an_origin_that_grows_meanwhile_is_noticed(old, tmp_path, monkeypatch):
    path, grown, saved = shutil.copyfile(old, tmp_path / "old.h5"), tmp_path / "grown.h5", ShorterSweep.saved
    hpcring.run(changed(OLD, grid={"seeds": 4}), grown)
    monkeypatch.setattr(
        ShorterSweep, "saved", lambda *arguments: shutil.copyfile(grown, path) and saved(*arguments)
    )
    with pytest.raises(hpcring.errors.HpcringError, match="replaced while it was read"):
        hpcring.run(LATER, tmp_path / "out.h5", from_=path)


def test_records_change_no_result(old, tmp_path):
    hpcring.run(OLD | {"record": {"profiles": True}}, tmp_path / "plain.h5")
    plain, recorded = datasets(tmp_path / "plain.h5"), datasets(old)
    assert plain.items() < recorded.items()
    results = hpcring.load(old)
    assert np.array_equal(results.recorded("raster"), results.rows(seed=1))
    with pytest.raises(hpcring.InputError, match="covers only some seeds"):
        results.raster(0)
    for row, words in ((np.arange(2), "call records"), (24, "from 0 to 23"), (1.5, "whole numbers")):
        with pytest.raises(hpcring.InputError, match=words):
            results.activity(row)
    row = results.rows(N=150, delta=3.0, seed=1)[0]
    assert results.raster(row)["slips"].sum() == results.activity(row)["slips"].sum() > results["slips"][row]
    assert 199 < np.nanmax(results.profile(row)["last_slip"]) <= 200


def test_plan_counts_no_time_for_runs_that_had_locked(tmp_path):
    def hours(deltas, *more):
        config = save(tmp_path / "c.yaml", changed(short, grid={"delta": deltas}, time={"transient": 1e6}))
        line = ["plan", str(config), "--json", *more]
        return json.loads(CliRunner().invoke(commands, line, catch_exceptions=False).stdout)[
            "most_core_hours"
        ]

    short = {
        "grid": {"N": 16, "delta": [0.5, 6], "seeds": 4},
        "start": "level",
        "record": {"final_state": True},
    }
    hpcring.run(short | {"time": {"transient": 10, "measure": 10}}, tmp_path / "old.h5")
    assert hpcring.load(tmp_path / "old.h5")["locked"].tolist() == [1] * 4 + [0] * 4
    assert hours([0.5, 6], f"--from={tmp_path / 'old.h5'}") == pytest.approx(hours([6]), rel=1e-3)
