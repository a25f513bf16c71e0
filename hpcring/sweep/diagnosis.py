"""The checks behind `hpcring doctor`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from hpcring.errors import InputError
from hpcring.launchers import unlaunched
from hpcring.ring import reference
from hpcring.ring.compiler import cache_directory
from hpcring.ring.simulation import simulate
from hpcring.storage.reading import reading
from hpcring.storage.writers import choose_writer, write
from hpcring.sweep.launch import join, launcher_command, mpi_library
from hpcring.sweep.provenance import cpu_model, versions
from hpcring.team import Team

Finding = tuple[str, str, bool]


def diagnose(folder: Path) -> Iterator[Finding]:
    team = join()
    if team.size > 1:
        with team.failing_together():
            finding = _write_together(team, folder)
        if team.rank == 0:
            yield finding
        return
    _scratch(folder).rmdir()
    yield "versions", ", ".join(f"{name} {version}" for name, version in versions(team).items()), True
    yield "CPU", cpu_model(), True
    yield (
        "compiled code",
        str(cache_directory() or "not kept, so every start compiles. Set HPCRING_CACHE_DIR"),
        True,
    )
    yield _kernel()
    yield "HDF5", "parallel" if h5py.get_config().mpi else "serial, so rank 0 writes for all", True
    try:
        vendor, version = mpi_library().get_vendor()
    except InputError as error:
        yield "MPI", f"one process works, but {error}", True
        return
    yield "MPI", f"{vendor} {'.'.join(map(str, version))}", True
    try:
        command = launcher_command(2)
        yield "launcher", command[0], True
        command += [sys.executable, "-P", "-m", "hpcring", "doctor", f"--in={folder}"]
        ranks = subprocess.run(
            command,
            env=unlaunched(os.environ),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=180,
        )
        good = ranks.returncode == 0
        yield (
            "collective write",
            ranks.stdout.partition(":")[2].strip() if good else ranks.stdout + ranks.stderr,
            good,
        )
    except (InputError, subprocess.TimeoutExpired) as error:
        yield "launcher", str(error), False


def _kernel() -> Finding:
    random = np.random.default_rng(0)
    omega, phases = random.uniform(-1.5, 1.5, 1024), random.uniform(0, 2 * np.pi, 1024)
    difference = simulate(omega, phases, measure=0.1).phases - reference.rk4_step(phases, omega, 0.1)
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


def _write_together(team: Team, folder: Path) -> Finding:
    path = team.on_master(lambda: _scratch(folder)) / "ranks.h5"
    writer, why = choose_writer(team, "auto", path.parent)
    write(team, writer, path, {"rank": np.array([team.rank])}, {})

    def read_back() -> bool:
        with reading(path) as file:
            good = np.array_equal(file["rank"], np.arange(team.size))
        path.unlink()
        path.parent.rmdir()
        return good

    return "collective write", f"{team.size} ranks wrote through {writer} ({why})", team.on_master(read_back)
