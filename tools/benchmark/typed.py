"""Every kind of equation, in nanoseconds a site and step, and what a call costs before its first step."""

import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import hpcring
from hpcring.observe.batch import Batch
from tools.benchmark import kernel
from tools.benchmark.baselines import STEP
from tools.benchmark.baselines.compiled import FLAGS
from tools.benchmark.baselines.general import ORDERS
from tools.benchmark.baselines.typed import PROBLEMS, Problem, heyoka_for, with_fortran
from tools.benchmark.timing import in_turns, judged, ratio


@dataclass(frozen=True)
class Case:
    """An equation with the numbers of sites at which it is measured, beside 4,096."""

    name: str
    small: tuple[int, ...] = ()  # in a sweep
    large: int = 2**20
    steps: int = 512  # at the large size: enough to hide the fixed costs of a call
    heyoka: int = 256  # few enough for its coefficients to stay in the cache
    local: bool = False

    @property
    def problem(self) -> Problem | None:
        """The paper's ring has none, since kernel.py compares it with other codes."""
        return PROBLEMS.get(self.name)

    @property
    def text(self) -> str | None:
        return self.problem.text if self.problem else None

    def shape(self, sites: int) -> tuple[int, ...]:
        dimension = self.problem.dimension if self.problem else 1
        return (round(sites ** (1 / dimension)),) * dimension

    def start(self, sites: int) -> tuple[np.ndarray, np.ndarray]:
        random, shape = np.random.default_rng(sites), self.shape(sites)
        half = 1 if self.problem else 1.5  # the paper's ring is then spared the certificate of locking
        return random.uniform(-half, half, shape), random.uniform(0, 2 * np.pi, shape)


PAPER = Case("the paper's ring", small=(8, 16), local=True)
_CASES = (
    PAPER,
    Case("second harmonic", small=(8, 16), local=True),
    Case("all to all", small=(8, 16)),
    Case("square lattice", small=(8**2, 12**2), local=True),
    Case("cubic lattice", small=(4**3, 6**3), large=101**3, heyoka=6**3, local=True),
    Case("window", steps=128),
    Case("power law", large=2**18, steps=128),
)
_MEDIUM = 4096


def cost(case: Case, sites: int, steps: int, **options: Any) -> float:
    """Time a whole call to `simulate`, in nanoseconds a site and step."""
    start = case.start(sites)
    began = time.perf_counter()
    hpcring.simulate(*start, 0, steps * STEP, STEP, equation=case.text, **options)
    return (time.perf_counter() - began) / (sites * steps) * 1e9


def _fortran(case: Case, flags: str, sites: int, steps: int) -> float:
    seconds = with_fortran(PROBLEMS[case.name], flags, *case.start(sites), steps * STEP).seconds
    return seconds / (sites * steps) * 1e9


def against_fortran(_: Path) -> Iterator[str]:
    """each equation through `simulate`, at 4,096 sites and at many, against Fortran that is written for it"""
    for case in _CASES:
        builds = FLAGS["native"] if case.problem and case.problem.has_fortran else []
        costs = []
        for sites, steps, rounds in ((_MEDIUM, 8 * case.steps, 7), (case.large, case.steps, 1)):
            cost(case, sites, 2)
            contenders = {flags: partial(_fortran, case, flags, sites, steps // 16) for flags in builds}
            times = in_turns({"ours": partial(cost, case, sites, steps)} | contenders, rounds)
            costs.append(np.median(times["ours"]))
            line = f"{case.name}, {sites:,} sites: {costs[-1]:.3g} ns"
            if builds:
                best = min((times[flags] for flags in builds), key=np.median)
                gain = judged(ratio(best, times["ours"]), "×", at_least=2)
                line += f"; Fortran {np.median(best):.3g} ns, {gain}"
            elif case.problem:
                line += "; not installed: FFTW, which Debian has in libfftw3-dev"
            yield line
        yield "    over 4,096 sites: " + judged(costs[1] / costs[0], "×", at_most=1.3 if case.local else None)


def against_heyoka(_: Path) -> Iterator[str]:
    """each typed equation against heyoka, at the lowest order that is as accurate at t = 10 as our step"""
    if not find_spec("heyoka"):
        yield "not installed: heyoka; it comes with the extra [bench]"
        return
    yield from (_against_heyoka(case, case.problem) for case in _CASES if case.problem)


def _against_heyoka(case: Case, problem: Problem) -> str:
    omega, phases = case.start(case.heyoka)
    exact, ours = (
        hpcring.simulate(omega, phases, 10, 0, step, equation=case.text).phases for step in (STEP / 50, STEP)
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
        "ours": partial(cost, case, case.heyoka, 10 * steps),
        "heyoka": lambda: solve(phases, steps * STEP).seconds / (case.heyoka * steps) * 1e9,
    }
    times = in_turns(contenders, 7)
    return (
        f"{case.name}, {case.heyoka} sites: {np.median(times['ours']):.3g} ns; "
        f"heyoka ({solve(phases, 1).method}) {np.median(times['heyoka']):.3g} ns, "
        + judged(ratio(times["heyoka"], times["ours"]), "×", at_least=2)
    )


def _in_a_sweep(case: Case, sites: int, steps: int) -> float:
    shape = case.shape(sites)
    keys = {"equation": case.text or "", "dimension": len(shape), "size": shape[0], "step": STEP}
    return kernel.ours(sites, steps, runs=min(1024, 2**15 // sites), **keys)


def in_sweeps(_: Path) -> Iterator[str]:
    """small rings and lattices in the batches of a sweep, against 4,096 sites of the same equation"""
    for case in (each for each in _CASES if each.small):
        sizes = (_MEDIUM, *case.small)
        for sites in sizes:
            _in_a_sweep(case, sites, 2)
        times = in_turns({str(sites): partial(_in_a_sweep, case, sites, 10_000) for sites in sizes}, 3)
        medium = times.pop(str(_MEDIUM))
        yield f"{case.name}, 4,096 sites: {np.median(medium):.3g} ns"
        for name, small in times.items():
            yield f"    {name} sites: {np.median(small):.3g} ns, " + judged(
                ratio(small, medium), "×", at_most=1.5
            )


def _first_result(text: str | None, cache: Path) -> float:
    script = f"import hpcring; hpcring.simulate([0, 1] * 50, [0, 2] * 50, measure=1, equation={text!r})"
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"HPCRING_CACHE_DIR": str(cache)}, check=True
    )
    return time.perf_counter() - began


def _before_the_first_step(**options: Any) -> float:
    """Return the median of the milliseconds from a call of `simulate` to its first `Batch.advance`."""
    start, advance, delays = PAPER.start(8), Batch.advance, []
    reached: list[float] = []

    def noted(*arguments: Any, **keywords: Any) -> int:
        reached.append(time.perf_counter())
        return advance(*arguments, **keywords)

    with patch.object(Batch, "advance", noted):
        for _ in range(201):
            reached.clear()
            began = time.perf_counter()
            hpcring.simulate(*start, measure=1, **options)
            delays.append(reached[0] - began)
    return 1e3 * float(np.median(delays))


def _bytes_a_site(case: Case) -> float:
    run = partial(hpcring.simulate, *case.start(10**6), 0.1, 0.2, equation=case.text)
    run()  # compiling takes memory too
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 10**6


def fixed_costs(folder: Path) -> Iterator[str]:
    """the time to a first result with the start of Python, the time before a call's first step, and memory"""
    typed = PROBLEMS["second harmonic"].text
    largest = " + ".join(
        "(" + " + ".join(f"sin(theta[{i}] + theta[{k}] - 2*theta[0] + 1)" for k in range(-20, 0)) + ")"
        for i in range(1, 11)
    )
    for name, text, cache, target in (
        ("the paper's ring, from an empty cache", None, "paper", 5),
        ("a typed equation, from an empty cache", typed, "typed", 5),
        ("    then the window", PROBLEMS["window"].text, "typed", 5),
        ("    then the power law", PROBLEMS["power law"].text, "typed", 5),
        ("    then one of 200 terms", largest, "typed", 15),
        ("    then that one again", largest, "typed", 15),
    ):
        yield f"{name}: " + judged(_first_result(text, folder / cache), " s", at_most=target)
    models: dict[str, dict[str, Any]] = {
        "the paper's ring": {},
        "the general ring": {"pairwise": 0.5, "range": 2, "lag": 0.3},
        "a typed equation": {"equation": typed},
    }
    for name, options in models.items():
        delay = judged(_before_the_first_step(**options), " ms", at_most=0.4)
        yield f"{name}, before the first step on 8 sites: {delay}"
    for case in _CASES:
        yield f"{case.name}, at 10⁶ sites: {_bytes_a_site(case):.0f} bytes a site"


def with_outliers(folder: Path) -> Iterator[str]:
    """an all-to-all sweep of 10⁵ sites: Lorentzian against Gaussian frequencies"""
    equation = "omega + K * mean(sin(theta[j] - theta[0]) for j in everyone)"
    grid: dict[str, Any] = {"N": 100_000, "delta": 1, "K": [2.5, 3, 4, 6], "seeds": 4}

    def sweep(distribution: str, sampling: str) -> float:
        path = folder / f"{distribution}-{sampling}.h5"
        path.unlink(missing_ok=True)
        model = {"equation": equation, "distribution": distribution, "sampling": sampling}
        began = time.perf_counter()
        hpcring.run({"model": model, "grid": grid, "time": {"transient": 60, "measure": 20}}, path, ranks=1)
        return time.perf_counter() - began

    hpcring.simulate(*PAPER.start(grid["N"]), measure=1, equation=equation, parameters={"K": 3})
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
