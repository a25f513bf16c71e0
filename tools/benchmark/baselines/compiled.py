"""Builds rk4.f90 with gfortran and calls it."""

import ctypes
import platform
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np

from .problem import STEP, Solver, Timed

_NATIVE = "-Ofast -march=native"
# gfortran prefers 256 bits even where 512 are faster, so both are tried.
_WIDTHS = (" -mprefer-vector-width=256", " -mprefer-vector-width=512")
FLAGS = {
    "O2": ["-O2"],
    "native": [_NATIVE + width for width in _WIDTHS] if platform.machine() == "x86_64" else [_NATIVE],
    "avx2": ["-Ofast -march=haswell"],
}
_TRIAL_SITE_STEPS = 1_000_000


def fortran(flavour: Literal["O2", "native", "avx2"]) -> Solver:
    """RK4 in Fortran: plain, or with glibc's vector sine for this CPU or for AVX2 alone."""
    builds = FLAGS[flavour]
    for flags in builds:
        _build(flags)
    best: dict[int, str] = {}

    def solve(omega: np.ndarray, phases: np.ndarray, duration: float) -> Timed:
        if len(omega) not in best:
            best[len(omega)] = _fastest(builds, omega, phases)
        return _integrate(best[len(omega)], omega, phases, round(duration / STEP))

    return solve


def _fastest(builds: list[str], omega: np.ndarray, phases: np.ndarray) -> str:
    if len(builds) == 1:
        return builds[0]
    steps = max(1, _TRIAL_SITE_STEPS // len(omega))
    return min((_integrate(flags, omega, phases, steps).seconds, flags) for flags in builds * 7)[1]


def _integrate(flags: str, omega: np.ndarray, phases: np.ndarray, steps: int) -> Timed:
    size = len(omega)
    frequencies, theta, sum_v, sum_v2, a, b, slope = (aligned(size, ghosts=g) for g in (0, 1, 0, 0, 1, 1, 0))
    frequencies[:], theta[1:-1] = omega, phases
    integrate = _build(flags)
    start = time.perf_counter()
    integrate(size, steps, STEP, frequencies, theta, sum_v, sum_v2, a, b, slope)
    return Timed(time.perf_counter() - start, theta[1:-1], sum_v2 / steps, f"RK4, gfortran {flags}")


def aligned(size: int, *, ghosts: int) -> np.ndarray:
    """Zeros whose first site begins a cache line, on pages that are already mapped."""
    buffer = np.full(size + 2 * ghosts + 8, 0.0)
    first = -(buffer.ctypes.data // 8 + ghosts) % 8
    return buffer[first : first + size + 2 * ghosts]


@cache
def _build(flags: str) -> Callable[..., None]:
    integrate = library("rk4.f90", flags).integrate
    array = np.ctypeslib.ndpointer(np.float64, flags="C_CONTIGUOUS")
    integrate.argtypes = [ctypes.c_int, ctypes.c_int, ctypes.c_double, *[array] * 7]
    integrate.restype = None
    return integrate


@cache
def library(source: str, flags: str, *links: str) -> ctypes.CDLL:
    """Build and load a Fortran file of this folder."""
    vectorised = "-Ofast" in flags
    options = flags.split()
    if vectorised:
        # This header tells gfortran that glibc has a vector sine. Not every gfortran finds it unaided.
        headers = Path("/usr/include/finclude").glob("**/math-vector-fortran.h")
        options += [f"-fpre-include={header}" for header in sorted(headers)[:1]]
    with tempfile.TemporaryDirectory() as folder:
        _call(
            ["gfortran", *options, "-fPIC", "-c", str(Path(__file__).with_name(source)), "-o", "rk4.o"],
            folder,
        )
        # Linking with -Ofast would switch off subnormal numbers in the whole process.
        _call(["gfortran", "-shared", "rk4.o", "-o", "rk4.so", *links, "-lm"], folder)
        if ("_ZGV" in _call(["nm", "-D", "rk4.so"], folder)) != vectorised:
            raise RuntimeError(
                f"gfortran {flags} {'did not link' if vectorised else 'linked'} the vector sine"
            )
        return ctypes.CDLL(f"{folder}/rk4.so")


def _call(command: list[str], folder: str) -> str:
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout
