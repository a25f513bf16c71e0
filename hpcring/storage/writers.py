"""Write every rank's rows into one file, one after another in the order of the ranks.

The master lays the file out, so that no rank changes its structure afterwards. Then `mpio` has all ranks
write collectively through parallel HDF5, and `rank0` sends their rows through the master.
"""

import faulthandler
import logging
import os
import threading
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcring.errors import FAILED, InputError
from hpcring.storage.files import Shapes, lay_out, writing
from hpcring.storage.layout import Content, open_file
from hpcring.team import DATA, Team

log = logging.getLogger(__name__)

LARGEST_TRANSFER = 2**30  # bytes; some HDF5 versions fail above 2 GiB
_PROBE_PATIENCE = 120.0


def write(team: Team, writer: str, path: Path, content: Content, attributes: dict[str, Any]) -> None:
    """Collective. A rank leaves out the datasets for which it has no rows."""
    everybody = team.gather({name: (array.shape, array.dtype) for name, array in content.items()})

    def prepare() -> tuple[Shapes, dict[str, np.ndarray]]:
        shapes, starts = {}, {}
        for name, (shape, dtype) in sorted({k: v for offer in everybody for k, v in offer.items()}.items()):
            starts[name] = np.cumsum([0, *(offer[name][0][0] if name in offer else 0 for offer in everybody)])
            shapes[name] = ((int(starts[name][-1]), *shape[1:]), dtype)
        with writing(path):
            lay_out(path, shapes, attributes)
        return shapes, starts

    shapes, starts = team.on_master(prepare)
    if not shapes:
        return
    if writer == "mpio":
        _write_collectively(team, path, content, shapes, starts)
    elif team.rank == 0:
        with writing(path), open_file(path, "r+") as file:
            for rank in range(team.size):
                for name, rows in (_fetch(team, rank) if rank else content).items():
                    file[name][starts[name][rank] : starts[name][rank + 1]] = rows
    else:
        team.receive(0, DATA)
        team.send(0, content, DATA)


def _fetch(team: Team, rank: int) -> Content:
    team.send(rank, "your turn", DATA)  # one at a time, or the master's memory would hold them all
    return team.receive(rank, DATA)


def collective_transfer() -> Any:
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    return transfer


def _write_collectively(team: Team, path: Path, content: Content, shapes: Shapes, starts: Content) -> None:
    # No `with`: closing is collective, and after an exception on one rank it would never return.
    file = h5py.File(path, "r+", driver="mpio", comm=team.comm)
    for name, (shape, dtype) in shapes.items():
        dataset = file[name].id
        mine = content.get(name, np.empty((0, *shape[1:]), dtype))
        at_once = max(1, LARGEST_TRANSFER // (dtype.itemsize * int(np.prod(shape[1:]))))
        for done in range(0, int(np.diff(starts[name]).max()), at_once):
            # The low-level call, because h5py's own skips an empty selection and the other ranks then hang.
            rows = np.ascontiguousarray(mine[done : done + at_once])
            memory, target = h5py.h5s.create_simple(rows.shape), dataset.get_space()
            if len(rows):
                corner = (int(starts[name][team.rank]) + done,) + (0,) * (len(shape) - 1)
                target.select_hyperslab(corner, rows.shape)
            else:
                memory.select_none()
                target.select_none()
            dataset.write(memory, target, rows, dxpl=collective_transfer())
    file.flush()
    file.close()


def choose_writer(team: Team, wanted: str, directory: Path) -> tuple[str, str]:
    """The writer to use, and why. `mpio` has to pass a trial in `directory`. Collective."""
    if wanted == "rank0":
        return "rank0", "as asked"
    if not h5py.get_config().mpi:
        obstacle = "this h5py has no MPI"
    elif team.comm is None:
        return "rank0", "one process"
    elif _trial(team, directory / "trial.draft"):
        return "mpio", "collective parallel HDF5"
    else:
        obstacle = "a trial of MPI-IO on this file system wrote wrong data"
        log.warning(obstacle)

    def settle() -> tuple[str, str]:
        if wanted == "mpio":
            raise InputError(f"--writer mpio: {obstacle}. Use --writer rank0, or see `hpcring doctor`.")
        return "rank0", obstacle

    return team.on_master(settle)


def _trial(team: Team, path: Path) -> bool:
    def give_up() -> None:
        log.critical("a trial of MPI-IO in %s hangs. Run again with --writer rank0.", path.parent)
        os._exit(FAILED)

    def verify() -> bool:
        with open_file(path) as file:
            sound = np.array_equal(file["trial"], np.arange(1000 * team.size))
        path.unlink()
        return sound

    # The timer can explain, but needs the GIL, which h5py may hold; faulthandler does not.
    timer = threading.Timer(_PROBE_PATIENCE, give_up)
    timer.daemon = True
    timer.start()
    faulthandler.dump_traceback_later(_PROBE_PATIENCE + 5, exit=True, file=2)
    try:
        write(team, "mpio", path, {"trial": np.arange(1000) + 1000 * team.rank}, {})
        return team.on_master(verify)
    finally:
        timer.cancel()
        faulthandler.cancel_dump_traceback_later()
