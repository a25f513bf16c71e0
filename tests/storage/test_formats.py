"""Files of every released format version still open, whole. Never change those in formats/.

A folder is named for its version, and perhaps its commit or method. tools/make_fixtures.py adds one.
"""

import json
import math
import shutil
from functools import partial
from pathlib import Path
from unittest.mock import patch

import h5py
import numpy as np
import pytest

import hpcring
from hpcring.analysis.ensemble import summarize
from hpcring.engine.rk4.integrator import Rk4Integrator
from hpcring.observe.recorders import known
from hpcring.storage.layout import FORMAT_VERSION
from hpcring.sweep import leg
from hpcring.sweep.definitions import as_begun
from tests.support import changed
from tools.kill_test import datasets

KEY = ("N", "direction", "coupling", "pairwise", "lag", "noise", "J", "delta", "seed")
FORMATS = Path(__file__).parent / "formats"
FOLDERS = sorted(path.name for path in FORMATS.iterdir())
RESULTS = sorted(str(path.relative_to(FORMATS)) for path in FORMATS.glob("*/*.h5") if path.stem != "stopped")


@pytest.fixture(params=FOLDERS)
def stored(request, tmp_path):
    return shutil.copytree(FORMATS / request.param, tmp_path / "stored")


def test_every_version_has_its_fixtures():
    for folder in FOLDERS:
        with h5py.File(FORMATS / folder / "finished.h5") as file:
            assert str(file.attrs["format_version"]) == folder.partition("-")[0]
    assert {int(folder.partition("-")[0]) for folder in FOLDERS} == set(range(1, FORMAT_VERSION + 1))


def rows_by_key(path):
    """Every row of every table, read with plain h5py."""
    with h5py.File(path) as file:
        columns = {name: file[name][:] for name in datasets(path)}
    rows = {}
    for name, values in columns.items():
        table = name.rpartition("/")[0]
        keys = [columns[f"{table}/{key}"] for key in KEY if f"{table}/{key}" in columns]
        rows |= {(name, *key): row for row, *key in zip(values, *keys, strict=True)}
    return rows


def run_with_definitions_of(old, config, output):
    with patch.object(leg, "as_begun", lambda given, *_: as_begun(given, old, None)):
        hpcring.run(config, output)


def assert_kept(old, new):
    assert all(new[key].tobytes() == row.tobytes() for key, row in old.items())


def assert_same_rows(found, expected, config):
    """Equal but for the last bits, which another CPU may round otherwise."""
    close = 1e-4 if config["time"].get("method") == "fast" else 1e-9  # float32 or float64
    if config["time"].get("transient", 0) < 100:  # all is still in tier 0, which format 2 left unsaid
        found, expected = (
            {key: row for key, row in rows.items() if not key[0].endswith(("/tiers", "/slope", "/bend"))}
            for rows in (found, expected)
        )
    assert found.keys() == expected.keys()
    for key, row in expected.items():
        assert np.allclose(found[key], row, rtol=close, atol=close, equal_nan=True), key


@pytest.mark.parametrize("name", RESULTS)
def test_results_open_whole_and_grow_with_their_old_rows_unchanged(tmp_path, name):
    path = shutil.copy(FORMATS / name, tmp_path)
    old, rows = hpcring.load(path), rows_by_key(path)
    with h5py.File(path) as file:
        assert all(np.array_equal(d, old[column], equal_nan=True) for column, d in file["runs"].items())
        assert json.loads(file.attrs["config"]) == old.config
    key = tuple(old[column][0] for column in KEY if column in old)
    family = "@general-1" if "noise" in old else "@typed-1" if "J" in old else ""
    for record in filter(old.setting, known()):
        table = f"{known()[record].table}/{key[0]}{family * known()[record].timed}"
        for column, values in old.record(record, 0).items():
            assert values.tobytes() == rows[f"{table}/{column}", *key].tobytes()
    before = Path(path).read_bytes()
    assert hpcring.run(old.config, path).finished
    assert Path(path).read_bytes() == before
    grown = changed(old.config, grid={"seeds": int(old["seed"].max()) + 2})
    assert hpcring.run(grown, path).done > old.done
    assert_kept(rows, rows_by_key(path))
    run_with_definitions_of(FORMATS / name, grown, tmp_path / "new.h5")
    assert_same_rows(rows_by_key(path), rows_by_key(tmp_path / "new.h5"), grown)
    assert hpcring.merge(FORMATS / name, tmp_path / "new.h5", output=tmp_path / "merged.h5") == len(
        hpcring.load(path)
    )
    assert_kept(rows, rows_by_key(tmp_path / "merged.h5"))


def step_work_as_stored(folder, integrator):
    """A leg's work is weighted by an estimate of the cost. This is the one that the folder was made with."""
    model, cost = integrator.protocol.model, 1.0
    if folder == "2-general" and not model.is_papers_ring:
        cost = 0.6 + (3.0 if model.ring.pairwise else 1.1)
    elif not model.is_papers_ring:
        form, terms = model.form, (2 * model.reach + 1) ** model.lattice.dimension
        cost += 0.15 * sum(len(term.multiples) for term in form.terms)
        local_sums = sum(not each.is_mean_field for each in form.sums)
        cost += local_sums * (0.4 * math.log(terms) if model.lattice.dimension == 1 else 0.25 * terms)
        cost += 0.6 * bool(model.noise)
    return integrator.omega.shape[1] * cost * max(1, 2 * integrator._vectors)


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_stopped_sweep_resumes_from_its_states(folder, tmp_path, caplog, monkeypatch):
    stored = shutil.copytree(FORMATS / folder, tmp_path / "stored")
    monkeypatch.setattr(Rk4Integrator, "_step_work", property(partial(step_work_as_stored, folder)))
    caplog.set_level("INFO")
    stopped, rows = hpcring.load(stored / "stopped.h5"), rows_by_key(stored / "stopped.h5")
    assert 0 < stopped.done < stopped.total
    assert hpcring.run(stopped.config, stored / "stopped.h5").finished
    assert "in mid-flight" in caplog.text
    assert_kept(rows, rows_by_key(stored / "stopped.h5"))
    assert_same_rows(rows_by_key(stored / "stopped.h5"), rows_by_key(stored / "finished.h5"), stopped.config)
    work = [
        sum(leg["site_steps"] for leg in hpcring.load(stored / n).legs) for n in ("stopped.h5", "finished.h5")
    ]
    assert work[0] == work[1]
    assert hpcring.run(changed(stopped.config, grid={"seeds": 4}), stored / "stopped.h5").done > stopped.total
    assert_kept(rows, rows_by_key(stored / "stopped.h5"))


@pytest.mark.parametrize(
    ("folder", "measure"),
    [
        ("2", 40),
        ("2-fast", 9),
        ("2-general", 40),
        ("3-typed", 40),
        ("3-observed", 40),
        ("3-tiers", 9000),
        ("4-followed", 40),
    ],
)
def test_stored_final_states_are_carried_on(tmp_path, folder, measure):
    old = FORMATS / folder / "finished.h5"
    longer = changed(hpcring.load(old).config, time={"measure": measure})
    hpcring.run(longer, tmp_path / "carried.h5", from_=old)
    run_with_definitions_of(old, longer, tmp_path / "afresh.h5")
    assert_same_rows(rows_by_key(tmp_path / "carried.h5"), rows_by_key(tmp_path / "afresh.h5"), longer)


def test_a_fast_state_without_tiers_goes_on_into_them(tmp_path):
    old = FORMATS / "2-fast/finished.h5"
    time = {"transient": 20_000, "measure": 1000}
    longer = changed(hpcring.load(old).config, grid={"N": 256, "delta": 1.0}, time=time)
    longer["record"]["raster"] = False
    hpcring.run(longer, tmp_path / "carried.h5", from_=old)
    carried = hpcring.load(tmp_path / "carried.h5")
    assert carried.record("final_state", 0)["tiers"].min() >= 1
    levels = {level.winding: level.velocity for level in hpcring.locked_states(carried.profile(0)["omega"])}
    assert carried["velocity"][0] == pytest.approx(levels[carried["winding"][0]], abs=1e-6)


def test_an_old_file_keeps_its_definitions_and_says_so(tmp_path, caplog):
    path = shutil.copy(FORMATS / "2-general/finished.h5", tmp_path)
    grown = changed(hpcring.load(path).config, grid={"seeds": 3})
    hpcring.run(grown, path)
    assert "keeps that release's definitions" in caplog.text
    hpcring.run(grown, tmp_path / "new.h5")
    old, new = hpcring.load(path), hpcring.load(tmp_path / "new.h5")
    assert (old.slip_angle, new.slip_angle) == ("winding", "curvature")
    assert np.array_equal(old["step"], 2 * new["step"])
    with pytest.raises(hpcring.InputError, match="slip_angle is winding in"):
        hpcring.merge(path, tmp_path / "new.h5", output=tmp_path / "merged.h5")


def test_an_old_file_with_todays_definitions_merges_with_a_new_one(tmp_path):
    old = FORMATS / "3/finished.h5"
    hpcring.run(changed(hpcring.load(old).config, grid={"seeds": [2]}), tmp_path / "new.h5")
    assert hpcring.merge(old, tmp_path / "new.h5", output=tmp_path / "merged.h5") == 12


def test_old_states_that_were_stepped_too_coarsely_start_again(tmp_path):
    """The file is of theta neurons, whose outliers format 3 averaged. Its config leaves the transient out."""
    stored = shutil.copytree(FORMATS.with_name("coarse_states"), tmp_path / "stored")
    config = hpcring.load(stored / "stopped.h5").config
    del config["time"]["transient"]
    hpcring.run(config, stored / "stopped.h5")
    run_with_definitions_of(stored / "stopped.h5", config, tmp_path / "afresh.h5")
    assert hpcring.load(tmp_path / "afresh.h5").protocol["time.transient"] == 4000
    assert datasets(stored / "stopped.h5") == datasets(tmp_path / "afresh.h5")


def test_a_newer_format_is_refused(stored):
    with h5py.File(stored / "finished.h5", "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(hpcring.InputError, match="Upgrade hpcring"):
        hpcring.load(stored / "finished.h5")


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.ranks)])
def test_older_thresholds_lack_the_last_stable_state_until_their_sweep_grows(tmp_path, ranks):
    hpcring.merge(FORMATS / "2/thresholds.h5", output=(path := tmp_path / "merged.h5"))
    old = hpcring.load(path)
    assert np.isnan(old["critical_delta_stable"]).all()
    with pytest.raises(hpcring.InputError, match="6 samples were stored by an earlier release"):
        hpcring.fss(path, observable="critical_delta_stable")
    hpcring.run(changed(old.config, grid={"N": 7, "lag": 0}), path, ranks=ranks)  # the old rows lie outside
    hpcring.run(changed(old.config, grid={"N": [5, 7, 9]}), tmp_path / "new.h5")
    grown, new = (hpcring.load(each)["critical_delta_stable"] for each in (path, tmp_path / "new.h5"))
    assert np.array_equal(grown, new)


def test_older_and_newer_thresholds_merge_with_all_that_is_known_and_the_rest_is_filled_in(tmp_path):
    old, new, merged = FORMATS / "2/thresholds.h5", tmp_path / "new.h5", tmp_path / "merged.h5"
    whole = changed(hpcring.load(old).config, grid={"seeds": 4})
    hpcring.run(changed(whole, grid={"seeds": {5: 4, 9: 1}}), new)
    hpcring.merge(old, new, output=merged)
    results = hpcring.load(merged)
    assert np.isnan(results["critical_delta_stable"]).tolist() == [False] * 5 + [True] * 2
    assert np.isnan(summarize(results)["critical_delta_stable"]).tolist() == [False, True]
    assert hpcring.run(results.config, merged).done == 7
    assert np.all(hpcring.load(merged)["critical_delta_stable"] >= results["critical_delta"])
