"""The checks behind `hpcring doctor`, which tell whether an installation works.

In one process, it lists versions, compares the compiled kernel with NumPy and times it, and runs a tiny
sweep. It then starts itself on two MPI ranks. There, or under the user's own launcher, it has all ranks write
one file together and run the tiny sweep.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from hpcring.analysis.results import load
from hpcring.engine.methods.rk4 import rk4_step
from hpcring.errors import HpcringError, InputError
from hpcring.jit.compiler import cache_directory, why_no_cache
from hpcring.model.model import make_model
from hpcring.observe.simulation import simulate
from hpcring.parallel.communicator import Communicator
from hpcring.parallel.launchers import without_launch_variables
from hpcring.parallel.library import describe_library
from hpcring.parallel.watchdog import STALL_TIMEOUT
from hpcring.storage.reading import reading
from hpcring.storage.writers import choose_writer, write
from hpcring.sweep.launch import join, launcher_command, watching
from hpcring.sweep.leg import run_leg
from hpcring.sweep.options import Options
from hpcring.sweep.provenance import cpu_model, versions
from hpcring.sweep.stopping import Stopper

Finding = tuple[str, str, bool]  # the topic, what was found, and whether the check passed

# The rings at Δ = 0.5 are sure to lock, and those at Δ = 6 have no locked state.
_TINY_SWEEP = """
grid: {N: 8, delta: [0.5, 6], seeds: 2}
start: level
time: {transient: 10, measure: 10}
"""


def diagnose(folder: Path) -> Iterator[Finding]:
    """Run the checks, with scratch files in `folder`, and yield the result of each. Only rank 0 yields."""
    comm = join()
    if comm.size > 1:
        with comm.failing_together():
            results = [_write_together(comm, folder), _sweep(comm, folder)]
        yield from results if comm.rank == 0 else ()
        return
    _scratch(folder).rmdir()  # refuses a folder that cannot be written, before anything else
    yield "versions", ", ".join(f"{name} {version}" for name, version in versions(comm).items()), True
    yield "CPU", cpu_model(), True
    yield _attempted("kernel", _kernel)
    yield "compiled code", f"not kept: {why_no_cache()}" if why_no_cache() else str(cache_directory()), True
    yield "HDF5", "parallel" if h5py.get_config().mpi else "serial, so rank 0 writes for all", True
    yield _attempted("sweep", lambda: _sweep(comm, folder))
    try:
        yield "MPI", str(describe_library()), True
    except InputError as error:
        yield "MPI", f"one process works, but {error}", True
        return
    try:
        yield from _on_two_ranks(folder)
    except (InputError, subprocess.TimeoutExpired) as error:
        yield "launcher", str(error), False


def _attempted(topic: str, check: Callable[[], Finding]) -> Finding:
    """Run a check, and report any exception as its failure, so that the other checks still run."""
    try:
        return check()
    except Exception as error:
        return topic, str(error) if isinstance(error, HpcringError) else repr(error), False


def _on_two_ranks(folder: Path) -> Iterator[Finding]:
    """Run `hpcring doctor` under the launcher, and read the results of its two checks from its output."""
    command = launcher_command(2)
    yield "launcher", command[0], True
    ranks = subprocess.run(
        [*command, sys.executable, "-P", "-m", "hpcring", "doctor", f"--in={folder}"],
        env=without_launch_variables(os.environ),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    lines = re.findall(r"^(collective write|sweep on ranks): +(.*)", ranks.stdout, flags=re.MULTILINE)
    if ranks.returncode or len(lines) < 2:
        yield "two ranks", ranks.stdout + ranks.stderr, False
    else:
        yield from ((topic, text, True) for topic, text in lines)


def _sweep(comm: Communicator, folder: Path) -> Finding:
    """Go from a config file to results that are read back, as `hpcring run` does. All ranks call this."""
    scratch = comm.on_master(lambda: _scratch(folder))
    config, output = scratch / "tiny.yaml", scratch / "tiny.h5"
    try:
        comm.on_master(lambda: config.write_text(_TINY_SWEEP))
        with watching(comm, output, STALL_TIMEOUT):
            run_leg(comm, config, output, Options(), time.monotonic(), Stopper())
        locked = comm.on_master(lambda: load(output)["locked"].tolist())
    finally:
        if comm.rank == 0:
            shutil.rmtree(scratch, ignore_errors=True)
    topic = "sweep on ranks" if comm.size > 1 else "sweep"
    passed = locked == [1, 1, 0, 0]
    return topic, "4 tiny runs ended as they must" if passed else f"its runs have locked = {locked}", passed


def _kernel() -> Finding:
    """Compare one compiled RK4 step with NumPy's, and time 60,000 steps of a ring of 1,024 sites."""
    random = np.random.default_rng(0)
    omega, phases = random.uniform(-1.5, 1.5, 1024), random.uniform(0, 2 * np.pi, 1024)
    expected = rk4_step(partial(make_model().velocities, omega=omega), phases, 0.1)
    difference = simulate(omega, phases, measure=0.1).phases - expected
    error = np.abs(np.angle(np.exp(1j * difference))).max()
    began = time.perf_counter()
    simulate(omega, phases, 4000, 2000)
    speed = (time.perf_counter() - began) / (60_000 * len(omega)) * 1e9
    return "kernel", f"{speed:.1f} ns a site and step, within {error:.0e} of NumPy", bool(error < 1e-12)


def _scratch(folder: Path) -> Path:
    try:
        return Path(tempfile.mkdtemp(prefix="hpcring-doctor-", dir=folder))
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Give another with --in.") from None


def _write_together(comm: Communicator, folder: Path) -> Finding:
    """Have each rank write its number into one file, and check that all have arrived."""
    path = comm.on_master(lambda: _scratch(folder)) / "ranks.h5"
    writer, why = choose_writer(comm, "auto", path.parent)
    write(comm, writer, path, {"rank": np.array([comm.rank])}, {})

    def read_back() -> bool:
        with reading(path) as file:
            good = np.array_equal(file["rank"], np.arange(comm.size))
        path.unlink()
        path.parent.rmdir()
        return good

    return "collective write", f"{comm.size} ranks wrote through {writer} ({why})", comm.on_master(read_back)
