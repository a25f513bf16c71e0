"""A results file gains an axis, and is then the file that a sweep with that axis would have made."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcring
from hpcring.analysis.pooling import pool
from hpcring.config.schema import read_config
from hpcring.sweep import output_state
from tests.support import changed, contents, interrupted
from tools.kill_test import datasets

pytestmark = pytest.mark.usefixtures("compiled")

PLAIN = {"grid": {"N": [6, 40], "delta": [0, 3.0], "seeds": 3}, "time": {"transient": 40, "measure": 8}}
RECORDS = {"profiles": True, "activity": True, "raster": {"times": 5, "seeds": 2}, "final_state": True}
RECORDED = changed(PLAIN, record=RECORDS)
WIDER = {"grid": {"pairwise": [0, 0.5]}}


def work(path):
    return sum(leg["site_steps"] for leg in hpcring.load(path).legs)


@pytest.mark.parametrize(
    ("config", "change"),
    [
        (RECORDED, WIDER),
        (RECORDED, {"grid": {"coupling": 1}}),  # no new run
        (
            changed(RECORDED, model={"lag": 0.2}),
            {"model": {"lag": None}, "grid": {"lag": [0, 0.2], "noise": 0}},
        ),
        (changed(RECORDED, grid={"coupling": [1, 2]}), WIDER),
        (
            changed(PLAIN, grid={"continuation": "up"}, record={"profiles": True}),
            {"grid": {"lag": [0, 0.1]}},
        ),
        ({"mode": "threshold", "grid": {"N": [5, 9], "seeds": 3}}, {"grid": {"lag": [0, 0.3]}}),
    ],
)
def test_only_the_new_runs_are_computed_and_all_else_is_as_if_made_afresh(tmp_path, config, change):
    grown, afresh = tmp_path / "grown.h5", tmp_path / "afresh.h5"
    hpcring.run(config, grown)
    assert hpcring.run(changed(config, **change), grown).finished
    hpcring.run(changed(config, **change), afresh)
    assert datasets(grown) == datasets(afresh)
    assert hpcring.load(grown).config == hpcring.load(afresh).config
    assert work(grown) == pytest.approx(work(afresh), rel=1e-3)


def test_a_file_of_format_1_gains_one_and_keeps_what_its_user_added(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "storage/formats/1/finished.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file["notes"] = "mine"
    old = hpcring.load(path)
    phases = old.trajectory(-1)["phases"]
    hpcring.run(changed(old.config, grid={"coupling": [1, 2]}), path)
    new = hpcring.load(path)
    rows = new.rows(coupling=1)
    assert all(old[name].tobytes() == new[name][rows].tobytes() for name in old)
    assert np.array_equal(new.trajectory(rows[-1])["phases"], phases)
    with h5py.File(path) as file:
        assert file["notes"][()] == b"mine"


def test_a_twist_that_cannot_be_known_is_not_made_up(tmp_path, caplog):
    grown, afresh = tmp_path / "grown.h5", tmp_path / "afresh.h5"
    hpcring.run(PLAIN, grown)
    for path in (grown, afresh):
        hpcring.run(changed(PLAIN, **WIDER), path)
    found, truth = hpcring.load(grown), hpcring.load(afresh)
    unknown = np.isinf(found["twist"])
    assert unknown.any() and f"{unknown.sum()} earlier runs may have ended in a twisted state" in caplog.text
    assert np.array_equal(found["twist"][~unknown], truth["twist"][~unknown], equal_nan=True)
    shares, true_shares = (pool([each]).summary["twisted"] for each in (found, truth))
    assert np.isnan(shares).any() and np.all((shares == true_shares) | np.isnan(shares))
    hpcring.merge(grown, afresh, output=tmp_path / "merged.h5")
    assert datasets(tmp_path / "merged.h5") == datasets(afresh)
    assert "nan%" not in hpcring.report(grown, output=tmp_path / "report").read_text()


def test_a_leg_that_dies_just_after_leaves_a_whole_file(tmp_path, monkeypatch):
    path = tmp_path / "out.h5"
    hpcring.run(RECORDED, path)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(output_state, "backlog", lambda *_: 1 / 0)
        hpcring.run(changed(RECORDED, **WIDER), path)
    results = hpcring.load(path)
    assert (results.complete, set(results["pairwise"]), results.raster(0)["slips"].shape) == (
        True,
        {0},
        (5, 6),
    )
    assert read_config(results.config).grid.pairwise == [0]
    assert hpcring.run(results.config, path).done == 12


def test_what_cannot_gain_one_is_left_as_it_is(tmp_path, monkeypatch):
    def refused(words, config, name):
        before = contents(tmp_path)
        with pytest.raises(hpcring.InputError, match=words):
            hpcring.run(changed(config, **WIDER), tmp_path / name)
        assert contents(tmp_path) == before

    longer = changed(PLAIN, time={"transient": 1000})
    interrupted(longer, tmp_path / "stopped.h5", monkeypatch)
    refused(r"grid\.pairwise is a new axis, .* Finish it", longer, "stopped.h5")
    hpcring.run(PLAIN, tmp_path / "out.h5")
    refused(r"time\.transient = 40", longer, "out.h5")
    with h5py.File(tmp_path / "out.h5", "r+") as file:
        file["runs/pairwise"] = np.zeros(12)
    refused("your own /runs/pairwise is in the way", PLAIN, "out.h5")
