"""How fast rows reach rank 0. Run as a module under mpiexec, this file is the two ranks."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from hpcring.parallel.communicator import DATA, MpiCommunicator
from hpcring.parallel.library import describe_library
from hpcring.storage.writers import Slab
from hpcring.sweep.launch import launcher_command
from tools.benchmark.timing import in_turns, judged, ratio

# Without single-copy transfer, data move only while both ranks call MPI.
_SINGLE_COPY = {
    "on": {"MPIR_CVAR_CH4_CMA_ENABLE": "1"},
    "off": {
        "MPIR_CVAR_CH4_CMA_ENABLE": "0",
        "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
        "OMPI_MCA_smsc": "^cma,xpmem,knem",
    },
}
_LOADS = {"one array of 96 MB": (1, 12_000_000), "24 columns of 400 kB": (24, 50_000)}


def to_rank_0(_: Path) -> Iterator[str]:
    """rows sent to rank 0, against MPI's blocking send of the same arrays"""
    yield str(describe_library())
    for state, variables in _SINGLE_COPY.items():
        line = [*launcher_command(2), sys.executable, "-m", __name__]
        printed = subprocess.check_output(line, env=os.environ | variables, text=True, timeout=600)
        yield from (f"single copy {state}, {each}" for each in printed.splitlines())


def _as_rows(comm: MpiCommunicator, arrays: list[np.ndarray]) -> None:
    if comm.rank:
        comm.receive(0)
        comm.send(0, {str(number): Slab((0,), each) for number, each in enumerate(arrays)}, DATA)
    else:
        comm.send(1, "your turn", DATA)
        comm.receive(1)


def _blocking(comm: MpiCommunicator, arrays: list[np.ndarray]) -> None:
    for each in arrays if comm.rank else [np.empty_like(each) for each in arrays]:
        if comm.rank:
            comm.mpi.Send(each, 0)
        else:
            comm.mpi.Recv(each, 1)


def _timed(comm: MpiCommunicator, way: Callable[..., None], arrays: list[np.ndarray]) -> float:
    comm.mpi.Barrier()
    began = time.perf_counter()
    way(comm, arrays)
    return time.perf_counter() - began


def _main() -> None:
    comm = MpiCommunicator()
    for name, (count, length) in _LOADS.items():
        arrays = list(np.random.default_rng(0).random((count, length)))
        ways = {"rows": _as_rows, "blocking": _blocking}
        times = in_turns({key: partial(_timed, comm, way, arrays) for key, way in ways.items()}, 21)
        speeds = " against ".join(
            f"{8e-6 * count * length / np.median(each):.0f} MB/s" for each in times.values()
        )
        if comm.rank == 0:
            print(f"{name}: {speeds}, {judged(ratio(times['blocking'], times['rows']), '×', at_least=0.5)}")


if __name__ == "__main__":
    _main()
