"""The writing of the results file, in one process. tests/mpi has it on several."""

import signal
import zlib

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcring
from hpcring.cli import commands
from hpcring.parallel.signals import catching
from hpcring.storage import assembly, tables
from hpcring.storage.paths import folder_of
from hpcring.storage.status import read_status
from hpcring.sweep import master_worker, row_buffer, write_checkpoints
from tests.support import TINY, changed
from tools.kill_test import datasets

RECORDED = changed(TINY, grid={"seeds": 2}, record={"profiles": True, "trajectory": {"every": 5}})


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "out.h5"
    hpcring.run(RECORDED, path)
    return datasets(path)


@settings(derandomize=True, deadline=None, max_examples=6)
@given(share=st.integers(900, 30_000), held=st.integers(1, 100_000), most_open=st.integers(2, 5))
def test_any_pieces_give_the_same_file_and_zlibs_checksums(tmp_path_factory, whole, share, held, most_open):
    path = tmp_path_factory.mktemp("pieces") / "out.h5"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(assembly, "LARGEST_SHARE", share)
        patch.setattr(tables, "_MOST_OPEN", most_open)
        patch.setattr(tables, "_WORTH_A_READ", held)
        patch.setattr(master_worker, "most_held", lambda _: held)
        hpcring.run(changed(RECORDED, grid={"seeds": [1]}), path)
        hpcring.run(RECORDED, path)
    assert datasets(path) == whole
    with h5py.File(path) as file:
        assert all(file[name].attrs["crc32"] == zlib.crc32(data) for name, data in whole.items())


@settings(derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(1, 12), max_size=6), max_size=5))
def test_held_rows_come_back_as_they_went_in(lots):
    random, held = np.random.default_rng(0), row_buffer.RowBuffer()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(row_buffer, "_ADOPTED", 200)
        every = []
        for counts in lots:
            parts = [random.random((count, 3)) for count in counts]
            every += [(part, part.copy()) for part in parts]
            for part in parts:
                held.add("a", part)
            assert held.bytes == 24 * sum(counts)
            assert held.take().get("a", np.empty(0)).tobytes() == b"".join(part.tobytes() for part in parts)
    assert all(np.array_equal(*pair) for pair in every)


@pytest.fixture
def slow_to_write(monkeypatch):
    monkeypatch.setattr(assembly, "LARGEST_SHARE", 20_000)
    monkeypatch.setattr(write_checkpoints, "_GRACE", 0)


@pytest.mark.usefixtures("slow_to_write")
def test_a_stop_during_the_final_write_is_obeyed_and_the_next_leg_only_writes(tmp_path, monkeypatch, whole):
    path, rounds, put = tmp_path / "out.h5", [], assembly.put

    def interrupted(*arguments):
        rounds.append(1)
        if len(rounds) == 3:
            signal.raise_signal(signal.SIGTERM)
        return put(*arguments)

    monkeypatch.setattr(assembly, "put", interrupted)
    with catching():  # or the signal would be passed on to this process
        outcome = hpcring.run(RECORDED, path)
    assert (outcome.finished, outcome.reason, outcome.done, len(rounds)) == (False, "SIGTERM", 24, 3)
    assert len(hpcring.load(path)) == 24
    assert not list(folder_of(path).glob("*.draft"))
    assert not read_status(path)["complete"]
    assert "Run the same command again" in CliRunner().invoke(commands, ["status", str(path)]).stdout
    # However short the legs of a loop are, it comes to an end.
    assert hpcring.run(RECORDED, path, max_time=1e-9).finished
    assert [(leg["reason"], leg["site_steps"] > 0) for leg in hpcring.load(path).legs] == [
        ("SIGTERM", True),
        ("finished", False),
    ]
    assert datasets(path) == whole
