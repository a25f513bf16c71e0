"""The general ring, in nanoseconds a site and step of whole calls to `simulate`."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

import hpcring
from hpcring.observe.simulation import compile_kernels
from tools.benchmark.timing import in_turns, judged, ratio

STEP = 0.02
RING = {"pairwise": 1.0, "coupling": 3.0, "range": 2}


def _start(size: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(size)
    return random.uniform(-0.5, 0.5, size), random.uniform(0, 2 * np.pi, size)


def _timed(run: Callable[[np.ndarray, np.ndarray, float], Any], size: int, steps: int) -> float:
    start = _start(size)
    began = time.perf_counter()
    run(*start, steps * STEP)
    return (time.perf_counter() - began) / (size * steps) * 1e9


def _ours(omega: np.ndarray, phases: np.ndarray, duration: float, **equation: Any) -> np.ndarray:
    return hpcring.simulate(omega, phases, 0, duration, STEP, **equation).phases


@numba.njit
def _rk4(rhs: Any, omega: np.ndarray, phases: np.ndarray, steps: int, terms: tuple) -> np.ndarray:
    for _ in range(steps):
        k1 = rhs(0.0, phases, omega, *terms)
        k2 = rhs(0.0, phases + STEP / 2 * k1, omega, *terms)
        k3 = rhs(0.0, phases + STEP / 2 * k2, omega, *terms)
        k4 = rhs(0.0, phases + STEP * k3, omega, *terms)
        phases = phases + STEP / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return phases


def _hypersync() -> dict[str, Callable[..., np.ndarray]]:
    """Its compiled ring: in RK4, which it lacks at a fixed step, and in its own two drivers."""
    import hypersynchronization as hypersync
    import xgi

    rhs, terms = hypersync.rhs_ring_23_sym_nb, (RING["pairwise"], RING["coupling"] / 2, RING["range"])

    def driver(omega: np.ndarray, phases: np.ndarray, duration: float, **options: Any) -> np.ndarray:
        nodes = xgi.trivial_hypergraph(len(omega))
        path, _ = hypersync.simulate_kuramoto(
            nodes, omega, phases, duration, STEP, rhs, args=terms, **options
        )
        return path[:, -1]

    return {
        "RK4 in a compiled loop": lambda omega, phases, t: _rk4(rhs, omega, phases, round(t / STEP), terms),
        "its RK45": partial(driver, integrator="RK45", first_step=STEP, max_step=STEP),
        "its Euler method": driver,
    }


def _against_hypersync() -> Iterator[str]:
    try:
        theirs = _hypersync()
    except ImportError:
        yield "not installed: hypersynchronization; it comes with the extra [bench]"
        return
    ours, start = partial(_ours, **RING), _start(83)
    apart = {
        name: np.abs(np.exp(1j * run(*start, 1)) - np.exp(1j * ours(*start, 1))).max()
        for name, run in theirs.items()
    }
    contenders = {name: partial(_timed, run, 83, 4000) for name, run in theirs.items()}
    times = in_turns({"hpcring": partial(_timed, ours, 83, 100_000)} | contenders, 21)
    yield f"N = 83, r = 2: {np.median(times['hpcring']):.1f} ns. Against hypersync's ring at the same step:"
    for name in theirs:
        speed = judged(ratio(times[name], times["hpcring"]), "×", at_least=20)
        yield f"    {name}: {np.median(times[name]):.0f} ns, {speed}; {apart[name]:.0e} rad apart at t = 1"


def against_hypersync(_: Path) -> Iterator[str]:
    """the general ring: against hypersync, and what range and noise cost"""
    compile_kernels()
    yield from _against_hypersync()
    equations = {
        "the paper's ring": {},
        "with lag": {"lag": 0.1},
        "with noise": {"noise": 0.1},
        "pairwise": {"coupling": 0.0, "pairwise": 1.0},
        "pairwise with noise": {"coupling": 0.0, "pairwise": 1.0, "noise": 0.1},
        "r = 2": RING,
        "r = 2 with noise": RING | {"noise": 0.1},
        "r = 10": RING | {"range": 10},
    }
    costs = [
        ("r = 10", "r = 2"),
        ("with noise", "the paper's ring"),
        ("pairwise with noise", "pairwise"),
        ("r = 2 with noise", "r = 2"),
    ]
    for size in (83, 4096, 2**18):
        steps = max(256, 8_000_000 // size)
        runs = {
            name: partial(_timed, partial(_ours, **each), size, steps) for name, each in equations.items()
        }
        times = in_turns(runs, 21 if size < 10**4 else 5)
        yield f"N = {size}: " + ", ".join(f"{name} {np.median(each):.1f}" for name, each in times.items())
        for dearer, cheaper in costs:
            yield f"    {dearer} over {cheaper}: " + judged(
                ratio(times[dearer], times[cheaper]), "×", at_most=2
            )
