"""Both writers give the right file on several ranks. Run this under mpiexec with --with-mpi."""

import ctypes
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcring
from hpcring.parallel.communicator import MpiCommunicator
from hpcring.storage import assembly, writers
from hpcring.sweep import write_checkpoints
from tests.support import TINY, changed, needs_parallel_hdf5
from tools.kill_test import datasets

pytestmark = pytest.mark.mpi(min_size=2)
WRITERS = [pytest.param("mpio", marks=needs_parallel_hdf5), "rank0"]

CONTIGUOUS_COLLECTIVE = 4  # H5D_MPIO_CONTIGUOUS_COLLECTIVE


@pytest.fixture
def comm():
    return MpiCommunicator()


@pytest.fixture
def folder(comm, tmp_path):
    return Path(comm.allgather(str(tmp_path))[0])


@pytest.fixture
def transfers(monkeypatch):
    """The property list of every mpio write, in which HDF5 notes what it really did."""
    made, make = [], writers.collective_transfer
    monkeypatch.setattr(writers, "collective_transfer", lambda: made.append(make()) or made[-1])
    return made


def actual_modes(transfers):
    ask, modes = ctypes.CDLL(h5py.h5p.__file__).H5Pget_mpio_actual_io_mode, []
    for transfer in transfers:
        mode = ctypes.c_int(-1)
        assert ask(ctypes.c_int64(transfer.id), ctypes.byref(mode)) >= 0
        modes.append(mode.value)
    return modes


def rows_of(rank):
    """Rank 0 has none, and the others unequal numbers."""
    values = 100.0 * rank + np.arange(15 * rank)
    return {"t/a": values[: 5 * rank], "t/b": values.reshape(-1, 3)} if rank else {}


@pytest.mark.parametrize("writer", WRITERS)
def test_uneven_and_empty_shares_in_several_transfers(comm, folder, monkeypatch, writer):
    monkeypatch.setattr(writers, "LARGEST_TRANSFER", 50)
    writers.write(comm, writer, folder / "x.h5", rows_of(comm.rank), {"n": 1})
    comm.allgather(None)
    with h5py.File(folder / "x.h5", locking=False) as file:
        for name in ("t/a", "t/b"):
            assert np.array_equal(
                file[name], np.concatenate([rows_of(rank)[name] for rank in range(1, comm.size)])
            )


@needs_parallel_hdf5
def test_hdf5_says_that_every_write_of_a_sweep_was_collective(comm, folder, transfers):
    assert hpcring.run(changed(TINY, grid={"N": 9, "delta": 3, "seeds": 1}), folder / "out.h5").finished
    modes = actual_modes(transfers)
    assert len(modes) > 40  # a write a column of the checkpoint and the results, also on ranks with no run
    assert set(modes) == {CONTIGUOUS_COLLECTIVE}
    assert len(set(comm.allgather(len(modes)))) == 1


@needs_parallel_hdf5
def test_hdf5_says_so_when_a_write_was_not_collective(comm, folder, monkeypatch):
    independent = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    monkeypatch.setattr(writers, "collective_transfer", lambda: independent)
    writers.write(comm, "mpio", folder / "x.h5", {"a": np.ones(3)}, {})
    assert actual_modes([independent]) == [0]


@needs_parallel_hdf5
def test_a_back_end_that_loses_data_is_not_used(comm, folder, monkeypatch):
    write = writers._write_collectively
    monkeypatch.setattr(writers, "_write_collectively", lambda *arguments: write(*arguments[:-1], {}))
    assert writers.choose_writer(comm, "auto", folder)[0] == "rank0"
    with pytest.raises(hpcring.InputError, match="wrote wrong data"):
        writers.choose_writer(comm, "mpio", folder)


RECORDED = changed(TINY, record={"profiles": True, "trajectory": {"every": 2}})


@pytest.mark.parametrize("writer", WRITERS)
def test_every_rank_copies_a_share_of_the_results(comm, folder, monkeypatch, writer):
    copied, read = [], assembly._Piece.read
    monkeypatch.setattr(
        assembly._Piece, "read", lambda piece, *a: copied.append(piece.size) or read(piece, *a)
    )
    hpcring.run(RECORDED, folder / "whole.h5", writer=writer)
    monkeypatch.setattr(assembly, "LARGEST_SHARE", 6000)  # less than one run's trajectory
    copied.clear()
    hpcring.run(RECORDED, folder / "pieces.h5", writer=writer)
    shares = comm.allgather(sum(copied))
    found = datasets(folder / "pieces.h5")
    assert found == datasets(folder / "whole.h5")
    assert max(copied) <= 6000
    assert sum(shares) == sum(map(len, found.values()))
    assert min(shares) > 0.7 * max(shares)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_signal_to_a_worker_during_the_final_write_stops_it_with_nothing_lost(
    comm, folder, monkeypatch, writer
):
    with monkeypatch.context() as patch:
        put = assembly.put
        patch.setattr(assembly, "LARGEST_SHARE", 6000)
        patch.setattr(write_checkpoints, "_GRACE", 0)
        if comm.rank == 1:
            patch.setattr(assembly, "put", lambda *a: signal.raise_signal(signal.SIGUSR1) or put(*a))
        outcome = hpcring.run(RECORDED, folder / "out.h5", writer=writer)
    assert (outcome.finished, outcome.reason, outcome.done) == (False, "SIGUSR1", 60)
    assert hpcring.run(RECORDED, folder / "out.h5", writer=writer).finished
    assert hpcring.load(folder / "out.h5").legs[-1]["site_steps"] == 0


def test_large_values_reach_the_right_ranks(comm):
    def value(rank):
        return {"rank": rank, "rows": np.arange(400_000 * (rank + 1)) + rank, "text": "x" * 50_000}

    def same(found, rank):
        return all(np.array_equal(found[name], expected) for name, expected in value(rank).items())

    gathered = comm.gather(value(comm.rank))
    assert [same(each, rank) for rank, each in enumerate(gathered)] == [True] * comm.size * (not comm.rank)
    assert same(comm.scatter(gathered), comm.rank)
    assert same(comm.on_master(lambda: value(7)), 7)
    if comm.rank:
        assert same(comm.wait_until(comm.poll)[1], comm.rank)
    for rank in range(1, comm.size) if not comm.rank else ():
        comm.send(rank, value(rank))
    comm.meet()
