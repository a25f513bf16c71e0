"""A results file is also its user's: they keep it open, add to it, and share it with their group."""

import os
import stat
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from functools import partial

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import hpcring
from hpcring.cli import commands
from hpcring.errors import HpcringError
from hpcring.storage import snapshot
from hpcring.storage.paths import folder_of
from hpcring.sweep.runner import Runner
from tests.support import TINY, changed, contents, interrupted
from tools.kill_test import datasets

SMALL = changed(TINY, record={"profiles": True})
GROWN = changed(SMALL, grid={"seeds": 7})


@pytest.fixture
def path(tmp_path):
    hpcring.run(SMALL, tmp_path / "out.h5")
    return tmp_path / "out.h5"


def printed(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False).stdout


@contextmanager
def open_elsewhere(path, mode):
    script = "import sys, h5py; file = h5py.File(*sys.argv[1:]); print(flush=True); sys.stdin.read()"
    line = [sys.executable, "-c", script, path, mode]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        try:
            assert other.stdout.readline()
            yield
        finally:
            other.kill()


@pytest.mark.parametrize("opened", [h5py.File, open_elsewhere])
def test_everything_works_while_the_file_is_open_for_reading(path, opened):
    with opened(path, "r"):
        assert len(hpcring.load(path)) == 60
        assert "finished; 60 of 60" in printed("status", path)
        assert printed("export", path).count("\n") == 61
        assert hpcring.run(GROWN, path).finished
        grown = hpcring.load(path)
    assert list(path.parent.iterdir()) == [path]
    hpcring.run(GROWN, path.with_name("whole.h5"))
    assert datasets(path) == datasets(path.with_name("whole.h5"))
    work = [leg["site_steps"] for leg in (*grown.legs, *hpcring.load(path.with_name("whole.h5")).legs)]
    assert work[0] + work[1] == work[2]


@pytest.mark.parametrize("opened", [h5py.File, partial(h5py.File, locking=False), open_elsewhere])
def test_a_file_that_is_open_for_writing_is_read_but_does_not_grow(path, opened):
    with opened(path, "a"):
        assert len(hpcring.load(path)) == 60
        assert "finished; 60 of 60" in printed("status", path)
        assert printed("export", path).count("\n") == 61
        assert hpcring.run(SMALL, path).finished
        with pytest.raises(hpcring.InputError, match="is open for writing"):
            hpcring.run(GROWN, path)
        assert list(path.parent.iterdir()) == [path]
    assert hpcring.run(GROWN, path).done == 84


def test_a_file_that_is_opened_for_writing_during_the_sweep_loses_neither_additions_nor_runs(
    path, monkeypatch
):
    accept = Runner.accept
    with monkeypatch.context() as patch, ExitStack() as notebook:
        files = []

        def open_and_accept(runner, share):
            files.append(notebook.enter_context(h5py.File(path, "a")))
            accept(runner, share)

        patch.setattr(Runner, "accept", open_and_accept)
        with pytest.raises(hpcring.InputError, match="is open for writing"):
            hpcring.run(GROWN, path)
        files[0]["mine/x"] = [1, 2, 3]
    assert hpcring.run(GROWN, path).finished
    assert hpcring.load(path).legs[-1]["site_steps"] == 0
    with h5py.File(path) as file:
        assert file["mine/x"][:].tolist() == [1, 2, 3]


def test_a_file_that_is_being_written_is_busy_and_not_damaged(path, monkeypatch):
    interrupted(changed(SMALL, grid={"seeds": 50}), path, monkeypatch)
    with h5py.File(path, "a") as file:
        file["runs/F"][0] = -1
        file.flush()
        before = contents(path.parent)
        with pytest.raises(HpcringError, match="another program is writing to it"):
            hpcring.load(path)
        with pytest.raises(HpcringError, match="is open for writing"):
            hpcring.run(GROWN, path)
        assert contents(path.parent) == before


def test_what_a_user_adds_is_ignored_and_survives_growth(path, caplog):
    with h5py.File(path, "a") as file:
        file["analysis/x"] = [1, 2, 3]
        file.create_dataset("analysis/64/N", data=np.arange(999), compression="gzip")
        file["note"] = "ω is in units of K"
        file["runs/mine"] = np.arange(60)
        file.copy("runs/F", "runs/copy_of_F")
        file["profiles/mean"], file["profiles/7/F"], file["profiles/33/fit/a"] = [1.0], [2.0], 3.0
        file["soft"], file["broken"] = h5py.SoftLink("/runs/F"), h5py.SoftLink("/nowhere")
        file["runs/outside"] = h5py.ExternalLink("absent.h5", "/x")
        file.attrs.update(author="a group", tags=["a", "b"], nothing=h5py.Empty("f4"))
        file["runs"].attrs["checked"] = True
        file["runs/F"].attrs["unit"] = np.bytes_("K^2")
        file["analysis"].attrs["source"] = file["runs/F"].ref
        file["analysis/regions"] = np.array([file["analysis/x"].regionref[1:]], h5py.regionref_dtype)
        file["analysis/t"] = [0.0, 0.5, 1.0]
        file["analysis/t"].make_scale("t")
        file["analysis/x"].dims[0].attach_scale(file["analysis/t"])
    before = {
        name: data for name, data in datasets(path).items() if "analysis" in name and "regions" not in name
    }
    assert "mine" not in hpcring.load(path)
    assert hpcring.run(SMALL, path).finished
    for seeds in (6, 7):
        assert hpcring.run(changed(SMALL, grid={"seeds": seeds}), path).finished
    assert len(hpcring.load(path)) == 84
    assert "/runs/mine is kept as it is" in caplog.text
    assert before.items() <= datasets(path).items()
    with h5py.File(path) as file:
        assert file["note"].asstr()[()] == "ω is in units of K"
        assert (len(file["runs/mine"]), len(file["runs/copy_of_F"]), len(file["soft"])) == (60, 60, 84)
        assert [file[f"profiles/{name}"][()] for name in ("mean", "7/F", "33/fit/a")] == [1, 2, 3]
        assert file["analysis/64/N"].compression == "gzip"
        assert file.get("broken", getlink=True).path == "/nowhere"
        assert file["runs"].get("outside", getlink=True).filename == "absent.h5"
        assert (file.attrs["author"], list(file.attrs["tags"])) == ("a group", ["a", "b"])
        assert file.attrs["nothing"] == h5py.Empty("f4")
        assert (file["runs"].attrs["checked"], file["runs/F"].attrs["unit"]) == (True, b"K^2")
        assert file[file["analysis"].attrs["source"]].name == "/runs/F"
        assert file["analysis/x"][file["analysis/regions"][0]].tolist() == [2, 3]
        assert file["analysis/x"].dims[0][0].name == "/analysis/t"


def test_an_addition_in_the_way_of_a_new_table_is_never_overwritten(path):
    with h5py.File(path, "a") as file:
        file["profiles/7/F"] = [2.0]
    before, config = path.read_bytes(), changed(SMALL, grid={"N": 7})
    with pytest.raises(HpcringError, match="/profiles/7/F is in the way"):
        hpcring.run(config, path)
    assert path.read_bytes() == before
    with h5py.File(path, "a") as file:
        file.move("profiles/7", "mine")
    assert hpcring.run(config, path).done == 80


@pytest.mark.parametrize(("mode", "of_folder"), [(0o664, 0o775), (0o600, 0o700)])
def test_mode_and_group_survive_growth_and_hold_for_the_checkpoints(path, monkeypatch, mode, of_folder):
    group = 12345 if os.geteuid() == 0 else os.getgid()
    os.chown(path, -1, group)
    path.chmod(mode)
    config = changed(SMALL, grid={"seeds": 50})
    interrupted(config, path, monkeypatch)
    assert stat.S_IMODE(folder_of(path).stat().st_mode) == of_folder
    found = [each.stat() for each in folder_of(path).iterdir()]
    hpcring.run(config, path)
    assert {(stat.S_IMODE(each.st_mode), each.st_gid) for each in (*found, path.stat())} == {(mode, group)}


def test_growth_indexes_the_old_rows_only_once_before_the_work(path, monkeypatch):
    indexed, index = [], snapshot.Snapshot.index
    monkeypatch.setattr(snapshot.Snapshot, "index", lambda *a: indexed.append(a[1]) or index(*a))
    hpcring.run(GROWN, path)
    assert indexed.count("runs") == 2  # before the work, and with the new rows for the new file
