"""The kernel against other codes, in nanoseconds a site and step, with the time means included."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

from hpcring.engine.protocol import make_protocol
from hpcring.engine.threads import Engine
from hpcring.jit import simd
from hpcring.jit.compiler import cpu_features, vector_bits
from hpcring.observe.batch import Batch
from hpcring.sweep.scheduling import SLICE
from tools.benchmark.baselines import STEP, Solver, fortran, libraries
from tools.benchmark.timing import in_turns, judged, ratio

# The multiplications of a site and step: 9 in each stage's velocity, 6 to combine the stages, 2 to measure.
MULTIPLICATIONS = 44
_AVX2 = "+64bit,+cmov,+sse,+sse2,+sse3,+ssse3,+sse4.1,+sse4.2,+popcnt,+avx,+avx2,+fma,+bmi,+bmi2,+lzcnt"


def ring(size: int, runs: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies at Δ = 3, where nothing locks, and phases in turns."""
    random = np.random.default_rng(size)
    return random.uniform(-1.5, 1.5, (runs, size)), random.random((runs, size))


def ours(size: int, /, steps: int, *, runs: int = 1, threads: int = 1, **keys: Any) -> float:
    """Advance a batch slice by slice, as `hpcring run` does. `keys` are further keys of its protocol."""
    batch, engine = (
        Batch.start(make_protocol(transient=0.0, measure=steps * STEP, **keys), *ring(size, runs)),
        Engine(threads),
    )
    began = time.perf_counter()
    while not batch.done:
        batch.advance(engine, SLICE * threads)
    return (time.perf_counter() - began) / (size * runs * steps) * 1e9


def theirs(solver: Solver, size: int, steps: int) -> float:
    omega, turns = ring(size)
    return solver(omega[0], 2 * np.pi * turns[0], steps * STEP).seconds / (size * steps) * 1e9


@numba.njit
def _multiply_add(values: np.ndarray, rounds: int) -> None:
    """On twelve registers, which hide the latency and fit into the sixteen of AVX2."""
    a = simd.load(values, 0, simd.singles())
    b = simd.load(values, simd.SINGLES, simd.singles())
    c = simd.load(values, 2 * simd.SINGLES, simd.singles())
    for _ in range(rounds):
        a, b, c = simd.fma(a, 0.5, 1.0), simd.fma(b, 0.5, 1.0), simd.fma(c, 0.5, 1.0)
    simd.store(values, 0, a + b + c)


def _at_peak() -> float:
    """The time of a site-step if the core did nothing but its multiplications, at the highest rate."""
    values, rounds = np.ones(3 * simd.SINGLES, np.float32), 4_000_000
    _multiply_add(values, 1)
    began = time.perf_counter()
    _multiply_add(values, rounds)
    return (time.perf_counter() - began) / (rounds * len(values) / 2) * MULTIPLICATIONS * 1e9


def against_fortran(_: Path) -> Iterator[str]:
    """one core, against gfortran -O2 and -Ofast with glibc's vector sine"""
    wide = vector_bits() == 512 or "NUMBA_CPU_NAME" not in os.environ
    plain, vectorised = fortran("O2"), fortran("native" if wide else "avx2")
    for size, rounds, target in ((256, 31, 2.5), (4096, 31, 3), (2**20, 5, 4), (2**23, 3, 4)):
        steps = max(1024 if size <= 2**20 else 384, 20_000_000 // size)
        contenders = {
            "hpcring": partial(ours, size, steps),
            "vector": partial(theirs, vectorised, size, max(8, steps // 4 if size < 10**5 else 0)),
            "plain": partial(theirs, plain, size, max(1, steps // 20 if size < 10**5 else 0)),
            "peak": _at_peak,
        }
        times = in_turns(contenders, rounds)
        yield f"N = {size}: " + ", ".join(f"{name} {np.median(t):.2f} ns" for name, t in times.items())
        yield "    vectorised Fortran " + judged(
            ratio(times["vector"], times["hpcring"]), "×", at_least=target
        )
        yield "    plain Fortran " + judged(ratio(times["plain"], times["hpcring"]), "×", at_least=12)
        yield f"    {100 * ratio(times['peak'], times['hpcring']):.0f}% of the core's peak"


def with_avx2_alone(_: Path) -> Iterator[str]:
    """the same, with both codes compiled for AVX2"""
    return part_with_avx2("fortran")


def part_with_avx2(part: str) -> Iterator[str]:
    if "avx512f" not in cpu_features():
        yield "this CPU has no AVX-512 to leave out"
        return
    environment = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": _AVX2}
    line = [sys.executable, "-m", "tools.benchmark", part]
    output = subprocess.run(line, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
    yield from (text[2:] for text in output.splitlines()[3:])


def against_libraries(_: Path) -> Iterator[str]:
    """N = 256, against each library's fastest method at the accuracy of RK4"""
    omega, turns = ring(256)
    solvers = libraries(omega[0], 2 * np.pi * turns[0])
    contenders = {name: partial(theirs, solver, 256, 2000) for name, solver in solvers.items()}
    times = in_turns({"hpcring": partial(ours, 256, 40_000)} | contenders, 9)
    for name, solver in solvers.items():
        method = solver(omega[0], 2 * np.pi * turns[0], 1.0).method
        speed = judged(ratio(times[name], times["hpcring"]), "×", at_least=1 if name == "heyoka" else 15)
        yield f"{name} ({method}): {np.median(times[name]):.0f} ns, {speed}"
    if missing := {"diffrax", "heyoka", "jitcode"} - set(solvers):
        yield f"not installed: {', '.join(sorted(missing))}; they come with the extra [bench]"


def across_sizes(_: Path) -> Iterator[str]:
    """cost against N; small rings alone, and eight at a time as in a sweep"""
    for size in (16, 32, 64, 128):
        steps = 1_000_000 // size
        times = in_turns({"one": partial(ours, size, steps), "eight": partial(ours, size, steps, runs=8)}, 9)
        yield f"N = {size}: alone {np.median(times['one']):.2f} ns, eight {np.median(times['eight']):.2f} ns"
    times = in_turns({"small": partial(ours, 4096, 300_000), "large": partial(ours, 10**7, 256)}, 3)
    yield f"N = 4096: {np.median(times['small']):.2f} ns; N = 1e7: {np.median(times['large']):.2f} ns"
    yield "    " + judged(ratio(times["large"], times["small"]), "×", at_most=1.3)


def with_two_threads(_: Path) -> Iterator[str]:
    """one ring of a million sites"""
    one = partial(ours, 10**6, 512)

    def side_by_side() -> float:
        """Two rings that share nothing: the most that these two cores can give."""
        with ThreadPoolExecutor(2) as pool:
            return 1 / sum(1 / job.result() for job in [pool.submit(one), pool.submit(one)])

    times = in_turns({"one": one, "two": partial(one, threads=2), "apart": side_by_side}, 9)
    yield judged(ratio(times["one"], times["two"]), "×", at_least=1.8)
    gains = times["one"] / times["two"]
    yield f"from {gains.min():.2f} to {gains.max():.2f}× in single rounds"
    yield f"two separate rings at once: {ratio(times['one'], times['apart']):.2f}×"
