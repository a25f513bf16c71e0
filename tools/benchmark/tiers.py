"""The fast method in long runs of large rings: its gain, and where its time goes."""

import os
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hpcring.engine.fast.workspace import BURSTING, new_space
from hpcring.engine.protocol import make_protocol
from hpcring.engine.threads import Engine
from hpcring.observe.batch import Batch
from hpcring.observe.simulation import compile_kernels
from hpcring.sweep.scheduling import SLICE
from tools.benchmark.fast import aged, cost
from tools.benchmark.timing import judged

_SIZE, _RINGS = 2**18, 4
_TARGETS = {(1.92, 1e6): 1200, (1.95, 1e6): 450, (1.92, 1e7): 4000}  # by Δ and the duration


@contextmanager
def _profiled(engine: Engine, seen: Counter[int]) -> Iterator[None]:
    """Count in `seen` which tier the engine's only thread is working on, once a millisecond."""
    with engine.space(new_space) as space:
        doing = space.doing
    ended = threading.Event()

    def sample() -> None:
        while not ended.wait(0.001):
            seen[int(doing[0])] += 1

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield
    finally:
        ended.set()
        sampler.join()


def _whole_run(omega: np.ndarray, turns: np.ndarray, end: float, seen: Counter[int]) -> tuple[float, float]:
    """The seconds that one ring takes, in all and in its longest slice. It does not stop if it locks."""
    protocol, engine = make_protocol(transient=end / 2, measure=end / 2, method="fast"), Engine()
    with _profiled(engine, seen):
        times = [time.perf_counter()]
        batch = Batch.start(protocol, omega, turns)
        while not batch.done:
            batch.advance(engine, SLICE)
            times.append(time.perf_counter())
        batch.finish()
        return time.perf_counter() - times[0], np.diff(times).max()


def whole_runs(_: Path) -> Iterator[str]:
    """the fast method on four rings of 2¹⁸ sites, from random phases, with each tier's share of the time"""
    compile_kernels("fast")
    for (delta, end), target in _TARGETS.items():
        seen: Counter[int] = Counter()
        rows = []
        for omega, turns in zip(*aged(_SIZE, _RINGS, "uniform", delta, 0.0), strict=True):
            ring = omega[None], turns[None]
            rows.append((1e-9 * _SIZE * end * cost(ring, "rk4", 64.0), *_whole_run(*ring, end, seen)))
        rk4, fast, slices = np.transpose(rows)
        gain = judged(rk4.sum() / fast.sum(), "×", at_least=target)
        seconds = f"{fast.mean():.1f} s a ring, slices up to {slices.max():.2f} s"
        yield f"Δ = {delta} to t = {end:g}: {gain}; {seconds}"
        names = {tier: "short steps" if tier == BURSTING else f"tier {tier}" for tier in sorted(seen)}
        yield "  " + ", ".join(f"{name} {seen[tier] / seen.total():.1%}" for tier, name in names.items())


def compiling(folder: Path) -> Iterator[str]:
    """the time to compile rk4 from an empty cache, and then the fast method"""
    for name in ("rk4", "fast"):
        script = f"from hpcring.observe.simulation import compile_kernels; compile_kernels({name!r})"
        began, cache = time.perf_counter(), {"HPCRING_CACHE_DIR": str(folder)}
        subprocess.run([sys.executable, "-c", script], env=os.environ | cache, check=True)
        yield f"{name}, with the start of Python: " + judged(time.perf_counter() - began, " s", at_most=30)
