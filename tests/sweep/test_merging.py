"""`hpcring merge` gives the file that one sweep would have made, and refuses inputs that do not match."""

import shutil

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from zlib_ng.zlib_ng import crc32

import hpcring
from hpcring.cli import commands
from hpcring.errors import HpcringError
from hpcring.storage import tables
from hpcring.storage.status import read_status
from hpcring.sweep import merging
from tests.support import TINY, changed, contents, interrupted
from tools.kill_test import datasets

RECORD = {"profiles": True, "activity": True, "raster": {"times": 5, "seeds": 2}, "final_state": True}
RECORDED = changed(TINY, record=RECORD)
THRESHOLDS = {"mode": "threshold", "grid": {"N": [5, 33, 150], "seeds": 5}}
PARTS = [{"N": [5, 150], "seeds": [4, 0]}, {"N": 33}, {"N": [5, 33, 150], "seeds": [0, 1, 2, 3]}]


def run(config, path):
    assert hpcring.run(config, path).finished
    return path


def rewrite(path, name, values):
    with h5py.File(path, "r+") as file:
        file.pop(name, None)
        file[name] = values
        file[name].attrs["crc32"] = crc32(values)


@pytest.mark.parametrize("config", [RECORDED, changed(TINY, grid={"continuation": "both"}), THRESHOLDS])
def test_a_grid_split_three_ways_equals_the_whole_and_grows(tmp_path, monkeypatch, config):
    monkeypatch.setattr(tables, "_MOST_OPEN", 2)
    (inputs := tmp_path / "in").mkdir()
    parts = [run(changed(config, grid=part), inputs / f"{n}.h5") for n, part in enumerate(PARTS)]
    before, merged, whole = contents(inputs), tmp_path / "merged.h5", run(config, tmp_path / "whole.h5")
    assert CliRunner().invoke(commands, ["merge", *map(str, parts), "-o", str(merged)]).exit_code == 0
    assert datasets(merged) == datasets(whole)
    assert hpcring.load(merged).config == hpcring.load(whole).config
    assert read_status(merged)["complete"] and len(hpcring.load(merged).legs) == 3
    assert contents(inputs) == before
    assert {path.name for path in tmp_path.iterdir()} == {"in", "merged.h5", "whole.h5"}
    larger = changed(config, grid={"seeds": 6})
    assert datasets(run(larger, merged)) == datasets(run(larger, whole))
    assert hpcring.load(merged).legs[-1]["site_steps"] == hpcring.load(whole).legs[-1]["site_steps"]


def test_a_partial_input_gives_its_finished_runs_and_the_result_is_carried_on(tmp_path, monkeypatch, caplog):
    config = changed(RECORDED, grid={"N": [5, 150]})
    interrupted(config, tmp_path / "partial.h5", monkeypatch)
    done = hpcring.load(tmp_path / "partial.h5").done
    other = run(changed(config, grid={"N": 6}), tmp_path / "other.h5")
    assert 0 < done < 40
    assert hpcring.merge(tmp_path / "partial.h5", other, output=tmp_path / "merged.h5") == done + 20
    assert "partial.h5 is partial" in caplog.text
    later = changed(config, grid={"N": [5, 6, 150]}, time={"transient": 50})
    hpcring.run(later, tmp_path / "later.h5", from_=tmp_path / "merged.h5")
    assert datasets(tmp_path / "later.h5") == datasets(run(later, tmp_path / "afresh.h5"))


def test_a_run_that_differs_is_taken_from_the_first_file(tmp_path, caplog):
    one = run(TINY, tmp_path / "one.h5")
    other, values = shutil.copy(one, tmp_path / "other.h5"), hpcring.load(one)["F"]
    values[:3] += 1e-9
    rewrite(other, "runs/F", values)
    rewrite(other, "runs/copy of F", values)
    assert hpcring.merge([other, hpcring.load(one)], output=tmp_path / "merged.h5") == 60
    assert np.array_equal(hpcring.load(tmp_path / "merged.h5")["F"], values)
    assert "3 runs differ" in caplog.text and "copy of F is left out" in caplog.text


def test_a_further_axis_is_part_of_a_runs_name(tmp_path):
    configs = [TINY | {"grid": TINY["grid"] | {"noise": [noise]}} for noise in (0.2, 0.1)]
    parts = [run(config, tmp_path / f"{n}.h5") for n, config in enumerate(configs)]
    assert hpcring.merge(parts, output=tmp_path / "merged.h5") == 120
    assert hpcring.load(tmp_path / "merged.h5")["noise"].tolist() == ([0.1] * 20 + [0.2] * 20) * 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": {"coupling": 2}}, r"model.coupling is 1.0 in \S+one.h5, but 2.0 in \S+other.h5"),
        ({"time": {"measure": 11}}, "time.measure is 10.0"),
        ({"grid": {"base_seed": 1}}, "grid.base_seed is 0 .* pool them"),
        ({"record": {"activity": True}}, r"record.activity is \(not set\)"),
        ({"grid": {"delta": [0, 1]}}, "grid.delta: at N = 5 the continuation takes another path"),
    ],
)
def test_other_physics_is_refused_by_key(tmp_path, change, words):
    config = changed(TINY, grid={"N": 5, "continuation": "up"})
    inputs = [run(config, tmp_path / "one.h5"), run(changed(config, **change), tmp_path / "other.h5")]
    before = contents(tmp_path)
    with pytest.raises(hpcring.InputError, match=words):
        hpcring.merge(inputs, output=tmp_path / "merged.h5")
    assert contents(tmp_path) == before


def test_nothing_is_overwritten_and_no_damaged_or_changing_input_is_copied(tmp_path, monkeypatch):
    one = run(RECORDED, tmp_path / "one.h5")
    other = shutil.copy(one, tmp_path / "other.h5")

    def refused(words, *inputs, output="merged.h5"):
        with pytest.raises(HpcringError, match=words):
            hpcring.merge(*inputs, output=tmp_path / output)
        assert {path.name for path in tmp_path.iterdir()} == {"one.h5", "other.h5"}

    refused("one.h5 exists", one, other, output="one.h5")
    refused("no such file", one, tmp_path / "absent.h5")
    refused("not an hpcring results file", one, __file__)
    refused("0 files")
    with monkeypatch.context() as patch:
        copy = merging.copy_rows
        patch.setattr(merging, "copy_rows", lambda *arguments: copy(*arguments) and one.touch())
        refused("one.h5: it changed while it was read", one, other)
    with h5py.File(other, "r+") as file:
        file["rasters/33/slips"][0, 0, 0] += 1
    refused("other.h5: damaged .*/rasters/33/slips", one, other)


def test_what_a_user_has_added_is_named_as_left_behind(tmp_path, caplog):
    one = run(RECORDED, tmp_path / "one.h5")
    hpcring.merge(one, output=tmp_path / "plain.h5")
    assert not caplog.text
    with h5py.File(one, "r+") as file:
        file["notes/today"], file["profiles/33/mine"], file.attrs["author"] = 1, 2, "me"
        file["runs/F"].attrs["unit"] = "K²"
    hpcring.merge(one, output=tmp_path / "merged.h5")
    assert (
        "/notes, /profiles/33/mine, the attribute author of /, the attribute unit of /runs/F" in caplog.text
    )
