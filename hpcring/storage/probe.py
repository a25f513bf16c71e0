"""Tests whether MPI-IO, which parallel HDF5 uses, works in a given folder.

MPI-IO can abort the whole process on a path or a mount that it dislikes. So `probe` runs this module as a
process of its own, which writes a small file and prints how far it got. `writers.py` uses the answer to
choose how results are written.
"""

import fcntl
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hpcring.parallel.launchers import without_launch_variables

_TIMEOUT = 100.0  # seconds
_STARTED, _WRITTEN = "MPI has started", "the file is written"


@dataclass(frozen=True)
class Obstacle:
    """A reason not to use MPI-IO."""

    reason: str  # for the user
    certain: bool  # if not, MPI-IO may well work, and a user who insists on it gets it


def probe(path: Path) -> Obstacle | None:
    """Try MPI-IO on a scratch file at `path`, which is removed again. Returns None if all went well."""
    # Open MPI would otherwise start a daemon, and look for a network that one process does not need.
    alone = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
    environment = (
        without_launch_variables(os.environ, outside_slurm=True) | alone | {"MPI4PY_RC_INITIALIZE": "1"}
    )
    try:
        # The output goes to a file, since a daemon that MPI starts could keep a pipe open.
        with tempfile.TemporaryFile("w+") as printed:
            with suppress(subprocess.TimeoutExpired):
                subprocess.run(
                    [sys.executable, "-P", "-m", __name__, path],
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=printed,
                    stderr=subprocess.DEVNULL,
                    timeout=_TIMEOUT,
                )
            printed.seek(0)
            stages = printed.read()
        if _STARTED not in stages:
            return Obstacle("MPI-IO could not be tried, since this MPI does not start as one process", False)
        if _WRITTEN not in stages:
            return Obstacle("MPI-IO fails in this folder, as it can on a colon or a very long path", True)
        # Several writers at once need byte-range locks under ROMIO, which aborts where there are none.
        with path.open("r+b") as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return Obstacle(f"MPI-IO may need file locks, and a trial got '{error.strerror}'", False)
    finally:
        for leftover in path.parent.glob(f"{path.name}*"):  # Open MPI puts files of its own beside it
            leftover.unlink(missing_ok=True)
    return None


def _try_alone(path: str) -> None:
    from mpi4py import MPI

    print(_STARTED, flush=True)
    import h5py

    with h5py.File(path, "w", driver="mpio", comm=MPI.COMM_WORLD) as file:
        dataset = file.create_dataset("trial", (1000,), int)
        with dataset.collective:
            dataset[:] = range(1000)
    with h5py.File(path, locking=False) as file:
        if file["trial"][:].tolist() == list(range(1000)):
            print(_WRITTEN, flush=True)


if __name__ == "__main__":
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    _try_alone(sys.argv[1])
