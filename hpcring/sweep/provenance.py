"""Collects where, when and with which software a leg (one launch of a sweep) runs.

Each leg's record is stored in the results file, in the root attribute `legs`. The CPU matters because results
are identical to the last bit only on one type of CPU.
"""

import os
import platform
import socket
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numba
import numpy as np
import scipy

from hpcring import __version__
from hpcring.jit.compiler import cpu_name, vector_bits
from hpcring.parallel.communicator import Communicator
from hpcring.parallel.library import describe_library
from hpcring.revision import revision

_BETWEEN_CPUS = "; "


def cpu_model() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line for line in lines if "model name" in line)
    model = next(names, platform.machine()).rpartition(":")[2].strip()
    return f"{model} ({cpu_name()}, {vector_bits()}-bit vectors)"


def cpu_types(legs: list[dict[str, Any]]) -> list[str]:
    """Each type of CPU on which some rank of these legs ran."""
    return sorted({name for leg in legs for name in leg["cpu"].split(_BETWEEN_CPUS)})


def versions(comm: Communicator) -> dict[str, str]:
    """The versions of hpcring, Python and the libraries. MPI's is included only if `comm` uses it."""
    found = {"hpcring": __version__} | revision()
    found |= {"python": platform.python_version(), "numpy": np.__version__, "scipy": scipy.__version__}
    found |= {"numba": numba.__version__, "h5py": h5py.__version__, "hdf5": h5py.version.hdf5_version}
    if comm.mpi is not None:
        found["mpi"] = str(describe_library())
    return found


def new_leg(comm: Communicator, threads: int, writer: str, cpus: list[str]) -> dict[str, Any]:
    """The record of a leg that starts now. Its reason, times and count of steps are updated as it runs.

    `cpus` has the `cpu_model` of each rank.
    """
    return {
        "id": comm.leg_id,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "reason": "unfinished",  # stays so if the leg is killed
        "seconds": 0.0,
        "kernel_seconds": 0.0,
        "checkpoint_seconds": 0.0,
        "site_steps": 0,
        "host": socket.gethostname(),
        "cpu": _BETWEEN_CPUS.join(sorted(set(cpus))),
        "ranks": comm.size,
        "threads": threads,
        "writer": writer,
        "job_id": os.environ.get("SLURM_JOB_ID"),
        "versions": versions(comm),
    }
