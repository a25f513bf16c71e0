"""The fast method against rk4, from t = 5,120 to 10,240, with slips, time means and observables."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np

from hpcring.engine.fast.integrator import FastIntegrator
from hpcring.engine.protocol import make_protocol
from hpcring.engine.rk4.integrator import Rk4Integrator
from hpcring.engine.threads import Engine
from hpcring.model.frequencies import DISTRIBUTIONS, Stream, uniforms
from hpcring.observe.batch import Batch
from hpcring.observe.recorders.activity import SlipActivity
from hpcring.observe.simulation import compile_kernels
from hpcring.sweep.scheduling import SLICE
from tools.benchmark.kernel import part_with_avx2
from tools.benchmark.timing import in_turns, judged, ratio

_START, _SPAN = 5120.0, 5120.0  # whole strides
_TARGETS = {("uniform", 1.96): 30, ("uniform", 1.98): 20, ("uniform", 2.0): 10, ("uniform", 2.4): 5}
_TARGETS |= {("lorentzian", 0.02): 8}
_HARDEST = (("uniform", 2.0), ("uniform", 3.0), ("lorentzian", 3.0))

Rings = tuple[np.ndarray, np.ndarray]


def aged(size: int, runs: int, distribution: str, delta: float, until: float = _START) -> Rings:
    """Frequencies, and the phases in turns that random ones have become."""
    pattern, turns = (
        uniforms(0, size, np.arange(runs), stream) for stream in (Stream.PATTERN, Stream.PHASES)
    )
    omega = delta * DISTRIBUTIONS[distribution].pattern(pattern)
    batch, engine = (
        Batch.start(make_protocol(transient=until, measure=0.0, method="fast"), omega, turns),
        Engine(),
    )
    while not batch.done:
        batch.advance(engine, SLICE)
    return omega, batch.state["turns"]


def cost(
    rings: Rings, method: str, span: float = _SPAN, *, threads: int = 1, activity: bool = False
) -> float:
    """Nanoseconds a site and unit of time. A method whose cost is steady may be timed on a shorter span.

    `step` is rk4 at the fast method's step, and `single` is the fast method with every site in doubt.
    """
    omega, turns = rings
    protocol = make_protocol(transient=_START, measure=span, method="rk4" if method == "rk4" else "fast")
    recorders, plan = [SlipActivity(protocol, omega.shape[1])] * activity, FastIntegrator._plan
    with ExitStack() as stack:
        if method == "step":
            stack.enter_context(patch("hpcring.observe.batch.integrator_for", lambda *_: Rk4Integrator))
        if method == "single":
            doubting = patch.object(
                FastIntegrator, "_plan", lambda *a, **k: plan(*a, **k)._replace(tolerance=-1.0)
            )
            stack.enter_context(doubting)
        state = Batch.start(protocol, omega, turns.copy(), recorders=recorders).state
        state["tick"][:] = protocol.opening
        batch, engine = Batch(protocol, omega, state, recorders=recorders), Engine(threads)
        began = time.perf_counter()
        while not batch.done:
            batch.advance(engine, SLICE * threads)
        integrated = time.perf_counter()
        batch.finish()
    return ((integrated - began) / span + (time.perf_counter() - integrated) / _SPAN) / omega.size * 1e9


def _gains(size: int, runs: int, case: tuple[str, float]) -> tuple[float, str]:
    rings = aged(size, runs, *case)
    span = min(_SPAN, 128 * max(1, 2**17 // (size * runs)))
    steady = {method: partial(cost, rings, method, span) for method in ("rk4", "step", "single")}
    times = in_turns(steady | {"fast": partial(cost, rings, "fast")}, 3)
    rk4, step, single, fast = times.values()
    return ratio(rk4, fast), (
        f"step {ratio(rk4, step):.2f}×, precision {ratio(step, single):.2f}×, multirate "
        f"{ratio(single, fast):.2f}×; rk4 {np.median(rk4):.1f} ns, fast {np.median(fast):.2f} ns"
    )


def against_rk4(_: Path) -> Iterator[str]:
    """the fast method on one core at N = 65,536, in nanoseconds a site and unit of time"""
    compile_kernels("fast")
    for case, target in _TARGETS.items():
        gain, parts = _gains(2**16, 1, case)
        yield f"{case[0]} {case[1]}: {judged(gain, '×', at_least=target)}: {parts}"


def with_avx2_alone(_: Path) -> Iterator[str]:
    """the same, with both methods compiled for AVX2"""
    return part_with_avx2("fast")


def at_other_sizes(_: Path) -> Iterator[str]:
    """the fast method on small and large rings, and on short runs"""
    compile_kernels("fast")
    for size, runs in ((64, 64), (256, 1), (256, 128), (2**20, 1)):
        for case in _TARGETS:
            gain, parts = _gains(size, runs, case)
            yield f"{runs} of N = {size}, {case[0]} {case[1]}: {judged(gain, '×', at_least=1)}: {parts}"
    for size, end, case in product((16, 256, 512, 1024), (200.0, 1000.0), _HARDEST):
        rings = aged(size, 1, *case, 0.0)
        times = in_turns({method: partial(_from_zero, rings, method, end) for method in ("rk4", "fast")}, 9)
        gain = judged(ratio(*times.values()), "×", at_least=1)
        yield f"one ring of {size}, {case[0]} {case[1]}, from t = 0 to {end:g}: {gain}"


def with_threads_and_records(_: Path) -> Iterator[str]:
    """the fast method with two threads, and with `activity`"""
    compile_kernels("fast")
    for delta, span in ((1.98, 1024.0), (2.4, 256.0)):
        omega, turns = aged(2**17, 1, "uniform", delta)
        one = partial(cost, (np.tile(omega, 8), np.tile(turns, 8)), "fast", span)
        times = in_turns(
            {"one": one, "two": partial(one, threads=2), "record": partial(one, activity=True)}, 5
        )
        yield (
            f"N = 2^20, uniform {delta}: two threads {ratio(times['one'], times['two']):.2f}×; "
            f"activity adds {100 * (ratio(times['record'], times['one']) - 1):.1f}%"
        )


def _from_zero(rings: Rings, method: str, end: float) -> float:
    began, protocol = time.perf_counter(), make_protocol(transient=end / 2, measure=end / 2, method=method)
    batch, engine = Batch.start(protocol, rings[0], rings[1].copy()), Engine()
    while not batch.done:
        batch.advance(engine, SLICE)
    batch.finish()
    return time.perf_counter() - began
