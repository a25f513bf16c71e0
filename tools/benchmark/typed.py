"""Typed equations, in nanoseconds a site and step of whole calls to `simulate`."""

import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import hpcring
from hpcring.observe.simulation import compile_kernels
from tools.benchmark.baselines import STEP
from tools.benchmark.baselines.compiled import FLAGS
from tools.benchmark.baselines.general import ORDERS
from tools.benchmark.baselines.typed import PROBLEMS, Problem, heyoka_for, with_fortran
from tools.benchmark.timing import in_turns, judged, ratio

_OVER_THE_PAPERS = {"second harmonic": 2, "all to all": 2, "square lattice": 2.5}
_HEYOKA_SITES = 256  # few enough for its coefficients to stay in the cache
_OTHERS = {
    "chimeras": "omega + mean(sin(theta[j] - theta[0] - 1.46) for j in near(0.35 * N))",
    "a power law": "omega + sum(abs(j)**-2 * sin(theta[j] - theta[0]) for j in near(N/2 - 1))",
    "triplets": PROBLEMS["all to all"].text
    + " + mean(sin(2*theta[j] - theta[k] - theta[0]) for j in everyone for k in everyone)",
}


def _start(sites: int, dimension: int = 1) -> tuple[np.ndarray, np.ndarray]:
    random, shape = np.random.default_rng(sites), (round(sites ** (1 / dimension)),) * dimension
    return random.uniform(-1, 1, shape), random.uniform(0, 2 * np.pi, shape)


def _ours(text: str | None, sites: int, steps: int, dimension: int = 1) -> float:
    start = _start(sites, dimension)
    began = time.perf_counter()
    hpcring.simulate(*start, 0, steps * STEP, STEP, equation=text)
    return (time.perf_counter() - began) / (sites * steps) * 1e9


def _fortran(problem: Problem, flags: str, sites: int, steps: int) -> float:
    seconds = with_fortran(problem, flags, *_start(sites, problem.dimension), steps * STEP).seconds
    return seconds / (sites * steps) * 1e9


def speeds(_: Path) -> Iterator[str]:
    """typed equations: against the paper's kernel, Fortran and heyoka, and their memory"""
    compile_kernels("general")
    for name, problem in PROBLEMS.items():
        contenders = {
            "paper": partial(_ours, None, 4096, 4000),
            "ours": partial(_ours, problem.text, 4096, 4000, problem.dimension),
        }
        contenders |= {flags: partial(_fortran, problem, flags, 4096, 1000) for flags in FLAGS["native"]}
        times = in_turns(contenders, 31)
        best = min(FLAGS["native"], key=lambda flags: np.median(times[flags]))
        yield f"{name}, 4,096 sites: {np.median(times['ours']):.2f} ns"
        yield "    over the paper's kernel: " + judged(
            ratio(times["ours"], times["paper"]), "×", at_most=_OVER_THE_PAPERS[name]
        )
        yield f"    faster than gfortran {best}: " + judged(
            ratio(times[best], times["ours"]), "×", at_least=2
        )
        yield "    " + (_against_heyoka(problem) if find_spec("heyoka") else "not installed: heyoka")
        yield "    at 10⁶ sites: " + judged(_bytes_a_site(problem), " bytes a site", at_most=150)
    text = PROBLEMS["all to all"].text
    times = in_turns(
        {
            str(n): partial(_ours, text, n, steps)
            for n, steps in ((4096, 20_000), (10**5, 2000), (10**6, 1000))
        },
        7,
    )
    yield f"all to all, 10⁵ sites over 4,096: {ratio(times['100000'], times['4096']):.2f}×"
    yield "all to all, 10⁶ sites over 4,096: " + judged(
        ratio(times["1000000"], times["4096"]), "×", at_most=1.5
    )
    times = in_turns(
        {name: partial(_ours, each, 4096, 1000) for name, each in ({"paper": None} | _OTHERS).items()}, 7
    )
    yield "over the paper's kernel: " + ", ".join(
        f"{n} {ratio(times[n], times['paper']):.2g}×" for n in _OTHERS
    )


def _against_heyoka(problem: Problem) -> str:
    """With the lowest order that is as accurate at t = 10 as our step, and its best number of copies."""
    omega, phases = _start(_HEYOKA_SITES, problem.dimension)
    exact, ours = (
        hpcring.simulate(omega, phases, 10, 0, step, equation=problem.text).phases
        for step in (STEP / 50, STEP)
    )

    def error(found: np.ndarray) -> float:
        return float(np.sqrt(np.mean(np.abs(np.exp(1j * found) - np.exp(1j * exact)) ** 2)))

    tolerance = next(
        each
        for each in ORDERS
        if error(heyoka_for(problem, omega, 1, each)(phases, 10).phases) <= error(ours)
    )
    solvers = [heyoka_for(problem, omega, registers, tolerance) for registers in (1, 2, 4)]
    solve, steps = min(solvers, key=lambda each: each(phases, 100).seconds), 2000
    contenders = {
        "ours": partial(_ours, problem.text, _HEYOKA_SITES, 10 * steps, problem.dimension),
        "heyoka": lambda: solve(phases, steps * STEP).seconds / (_HEYOKA_SITES * steps) * 1e9,
    }
    times = in_turns(contenders, 7)
    gain, method = ratio(times["heyoka"], times["ours"]), solve(phases, 1).method
    return f"heyoka takes {gain:.3g}× as long at {_HEYOKA_SITES} sites ({method})"


def _bytes_a_site(problem: Problem) -> float:
    start = _start(10**6, problem.dimension)
    tracemalloc.start()
    hpcring.simulate(*start, 0.1, 0.2, equation=problem.text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 10**6


def compiling(folder: Path) -> Iterator[str]:
    """typed equations: the time to compile, from an empty cache on"""
    script = (
        "import sys, hpcring; hpcring.simulate([0, 1] * 50, [0, 2] * 50, measure=1, equation=sys.argv[1])"
    )
    largest = " + ".join(
        "(" + " + ".join(f"sin(theta[{i}] + theta[{k}] - 2*theta[0] + 1)" for k in range(-20, 0)) + ")"
        for i in range(1, 11)
    )
    texts = [("the very first equation", PROBLEMS["all to all"].text), *_OTHERS.items()]
    for name, text in (*texts, ("one of 200 terms", largest), ("that one again", largest)):
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", script, text],
            env=os.environ | {"HPCRING_CACHE_DIR": str(folder)},
            check=True,
        )
        yield f"{name}, with the start of Python: " + judged(time.perf_counter() - began, " s", at_most=15)


def with_outliers(folder: Path) -> Iterator[str]:
    """an all-to-all sweep of 10⁵ sites: Lorentzian against Gaussian frequencies"""
    equation = "omega + K * mean(sin(theta[j] - theta[0]) for j in everyone)"
    grid = {"N": 100_000, "delta": 1, "K": [2.5, 3, 4, 6], "seeds": 4}

    def sweep(distribution: str, sampling: str) -> float:
        path = folder / f"{distribution}-{sampling}.h5"
        path.unlink(missing_ok=True)
        model = {"equation": equation, "distribution": distribution, "sampling": sampling}
        began = time.perf_counter()
        hpcring.run({"model": model, "grid": grid, "time": {"transient": 60, "measure": 20}}, path, ranks=1)
        return time.perf_counter() - began

    compile_kernels("general")
    for sampling in ("random", "regular"):
        times = in_turns({name: partial(sweep, name, sampling) for name in ("lorentzian", "gaussian")}, 2)
        yield f"{sampling} frequencies: " + judged(
            ratio(times["lorentzian"], times["gaussian"]), "×", at_most=3
        )
        results = hpcring.load(folder / f"lorentzian-{sampling}.h5")
        errors = (100 * (results["order"] / np.sqrt(1 - 2 / results["K"]) - 1)).reshape(4, -1)
        each = (
            f"{mean:+.2f}({spread / 2:.2f})% at K = {k}"
            for k, mean, spread in zip(grid["K"], errors.mean(1), errors.std(1, ddof=1), strict=True)
        )
        yield "    r against √(1 − 2Δ/K): " + ", ".join(each)
