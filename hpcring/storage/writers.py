"""Writes the arrays of all MPI ranks into one HDF5 file.

The master (rank 0) first creates the file with all its datasets, so that no rank changes its structure
afterwards. Then one of two writers fills it. With `mpio`, all ranks write at once through parallel HDF5. With
`rank0`, they send their data to the master in turn, and it writes for them. Both give the same file.
`choose_writer` tests whether `mpio` works.
"""

import faulthandler
import logging
import math
import os
import threading
from contextlib import closing
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from zlib_ng.zlib_ng import crc32

from hpcring.errors import FAILED, HpcringError, InputError
from hpcring.parallel.communicator import DATA, Communicator
from hpcring.storage.files import lay_out, new_draft, reserve, writing
from hpcring.storage.layout import Content, Shapes
from hpcring.storage.probe import Obstacle, probe
from hpcring.storage.reading import Bytes, reading

log = logging.getLogger(__name__)

LARGEST_TRANSFER = 2**30  # bytes; some HDF5 versions fail above 2 GiB
_TRIAL_TIMEOUT = 120.0  # seconds
_TRIAL = "trial-of-collective-writing"  # longer than any other label, since a long path can be the obstacle


@dataclass(frozen=True)
class Slab:
    """Values to write into a dataset: whole rows, or a part of one row."""

    corner: tuple[int, ...]  # the index of the first value in the dataset; axes that are left out start at 0
    values: np.ndarray

    @property
    def bytes(self) -> memoryview:
        return np.ascontiguousarray(self.values).reshape(-1).data

    @cached_property
    def checksum(self) -> int:
        return crc32(self.bytes)


@dataclass(frozen=True)
class _Place:
    """The offset in bytes at which a dataset begins in its file, and its shape."""

    offset: int
    shape: tuple[int, ...]

    @classmethod
    def of(cls, dataset: h5py.h5d.DatasetID) -> "_Place":
        return cls(dataset.get_offset() or 0, dataset.shape)

    def start_of(self, slab: Slab) -> int:
        """The offset in bytes of the slab's first value in the file."""
        before = sum(index * math.prod(self.shape[axis:]) for axis, index in enumerate(slab.corner, 1))
        return self.offset + before * slab.values.itemsize


def write(comm: Communicator, writer: str, path: Path, content: Content, attributes: dict[str, Any]) -> bool:
    """Create a file in which each dataset has the rows of all ranks, in rank order. All ranks call this.

    `content` maps the names of datasets to this rank's rows, and may leave datasets out. Only the master's
    root `attributes` are used. Returns whether this rank has written to the file, and so has to sync it.
    """
    by_rank = comm.gather({name: (array.shape, array.dtype) for name, array in content.items()})

    def prepare() -> dict[str, np.ndarray]:
        """Create the file. Returns, for each dataset, the first row of each rank and then the length."""
        shapes: Shapes = {}
        starts = {}
        for name, (shape, dtype) in sorted({k: v for offered in by_rank for k, v in offered.items()}.items()):
            counts = [offered[name][0][0] if name in offered else 0 for offered in by_rank]
            starts[name] = np.cumsum([0, *counts])
            shapes[name] = ((int(starts[name][-1]), *shape[1:]), dtype)
        with writing(path):
            lay_out(path, shapes, attributes)
        return starts

    starts = comm.on_master(prepare)
    slabs = {name: Slab((int(starts[name][comm.rank]),), rows) for name, rows in content.items()}
    most_rows = {name: int(np.diff(each).max()) for name, each in starts.items()}
    touched = bool(starts) and put(comm, writer, path, most_rows, slabs)
    comm.meet()
    return touched


def put(
    comm: Communicator, writer: str, path: Path, most_rows: dict[str, int], slabs: dict[str, Slab]
) -> bool:
    """Write each rank's slabs into the existing datasets of a file. All ranks call this.

    `most_rows` is the same on all ranks: for each dataset, the number of rows in the longest slab. Returns
    whether this rank has written to the file, and so has to sync it.
    """
    if writer == "mpio":
        with writing(path), comm.writing_together():
            places = _write_collectively(comm, path, most_rows, slabs)
        comm.meet()
        comm.on_all(lambda: _read_back(path, places, slabs))
        return True
    if comm.rank:
        comm.receive(0)
        comm.send(0, slabs, DATA)
        return False
    # The bytes are written directly, since HDF5 buffers small writes and cannot report it if they then fail.
    with reading(path) as laid_out:
        places = {name: _Place.of(h5py.h5d.open(laid_out.id, name.encode())) for name in most_rows}
    with writing(path), path.open("r+b") as file:
        for rank in range(comm.size):
            for name, slab in (_fetch(comm, rank) if rank else slabs).items():
                file.seek(places[name].start_of(slab))
                file.write(slab.bytes)
    return True


def _read_back(path: Path, places: dict[str, _Place], slabs: dict[str, Slab]) -> None:
    """Check what this rank wrote, since Open MPI can report success for a collective write that failed."""
    with writing(path), closing(Bytes(path)) as file:
        for name, slab in slabs.items():
            if file.checksum(places[name].start_of(slab), slab.values.nbytes) != slab.checksum:
                raise OSError(f"what MPI-IO wrote of /{name} does not read back")


def _fetch(comm: Communicator, rank: int) -> dict[str, Slab]:
    comm.send(rank, "your turn", DATA)  # one at a time, or the master's memory would hold them all
    return comm.receive(rank)


def collective_transfer() -> Any:
    """The HDF5 property list that makes a write collective."""
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    return transfer


@cache
def _hints() -> Any:
    from mpi4py import MPI

    # Open MPI allocates its buffer anew for each write, which at the default of 32 MiB halves the speed.
    hints = MPI.Info.Create()
    hints.Set("cb_buffer_size", str(2**22))
    return hints


def _write_collectively(
    comm: Communicator, path: Path, most_rows: dict[str, int], slabs: dict[str, Slab]
) -> dict[str, _Place]:
    """The `mpio` writer. Every rank makes the same number of calls, with no rows if it has none left."""
    places = {}
    # No `with`: closing is collective, and after an exception on one rank it would never return.
    file = h5py.File(path, "r+", driver="mpio", comm=comm.mpi, info=_hints())
    for name, most in most_rows.items():
        dataset = h5py.h5d.open(file.id, name.encode())
        places[name], shape = _Place.of(dataset), dataset.shape
        mine = slabs.get(name) or Slab((0,), np.empty((0, *shape[1:]), dataset.dtype))
        at_once = max(1, LARGEST_TRANSFER // (dataset.dtype.itemsize * int(np.prod(shape[1:]))))
        for done in range(0, most, at_once):
            # The low-level call, because h5py's own skips an empty selection and the other ranks then hang.
            rows = np.ascontiguousarray(mine.values[done : done + at_once])
            memory, target = h5py.h5s.create_simple(rows.shape), dataset.get_space()
            if len(rows):
                corner = (mine.corner[0] + done, *mine.corner[1:], *[0] * (len(shape) - len(mine.corner)))
                target.select_hyperslab(corner, rows.shape)
            else:
                memory.select_none()
                target.select_none()
            dataset.write(memory, target, rows, dxpl=collective_transfer())
            comm.heartbeat.show_progress()
    file.close()
    return places


def choose_writer(comm: Communicator, wanted: str, directory: Path) -> tuple[str, str]:
    """The writer to use, and the reason in words. All ranks call this.

    `wanted` is "auto", "mpio" or "rank0". `mpio` has to pass two trials in `directory`: one by a single
    process (`probe.py`), and one by all ranks. If it was asked for and cannot be used, this raises
    InputError.
    """
    if wanted == "rank0":
        return "rank0", "as asked"
    if not h5py.get_config().mpi:
        obstacle = "this h5py has no MPI"
    elif comm.mpi is None:
        return "rank0", "one process"
    else:
        found = comm.on_master(lambda: _probe(new_draft(directory, _TRIAL)))
        if found and (found.certain or wanted == "auto"):
            obstacle = found.reason
        elif _trial(comm, comm.on_master(lambda: new_draft(directory, _TRIAL))):
            return "mpio", "collective parallel HDF5"
        else:
            obstacle = "a trial of MPI-IO on this file system wrote wrong data"
            log.warning(obstacle)

    def fall_back() -> tuple[str, str]:
        if wanted == "mpio":
            raise InputError(f"--writer mpio: {obstacle}. Use --writer rank0, or see `hpcring doctor`.")
        return "rank0", obstacle

    return comm.on_master(fall_back)


def _probe(path: Path) -> Obstacle | None:
    with writing(path):  # a full disk is not MPI-IO's fault
        reserve(path, 2**16)
        path.unlink()
    return probe(path)


def _trial(comm: Communicator, path: Path) -> bool:
    """Whether a small collective write by all ranks arrives whole. If it hangs, the process exits."""

    def give_up() -> None:
        log.critical("a trial of MPI-IO in %s hangs. Run again with --writer rank0.", path.parent)
        os._exit(FAILED)

    # The timer can explain, but needs the GIL, which h5py may hold; faulthandler does not.
    timer = threading.Timer(_TRIAL_TIMEOUT, give_up)
    timer.daemon = True
    timer.start()
    faulthandler.dump_traceback_later(_TRIAL_TIMEOUT + 5, exit=True, file=2)
    try:
        write(comm, "mpio", path, {"trial": np.arange(1000) + 1000 * comm.rank}, {})
        works = True
    except HpcringError as error:
        if not comm.shares(error):
            raise
        works = False
    finally:
        timer.cancel()
        faulthandler.cancel_dump_traceback_later()
    comm.on_master(lambda: path.unlink(missing_ok=True))
    return works
