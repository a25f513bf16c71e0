"""RK4 steps in single precision on a strip of integer phases.

Only x is carried through the stages, and only the sine through the slopes: the drive's share of a step is one
exact integer. So neither a common frequency nor an outlier costs any precision. A site whose GATE is 0 moves
at its drive whatever its neighbours do, and thereby cuts the strip. As in kernel/rk4.py, the stages are fused
chunk by chunk, and the margins hold finite junk that reaches no result. Here each stage lags the one before,
so that chunks need not overlap.
"""

from typing import Any

import numpy as np

from hpcring.integrate.fast.coarse_step import second_difference
from hpcring.integrate.fast.float32 import WHOLE_TURN, curvature, marked, moved, sine
from hpcring.integrate.fast.workspace import (
    CENTRE,
    CHUNK,
    DRIVE,
    FIRST,
    GAINED,
    GATE,
    LAST,
    MARKS,
    MIDDLE,
    SECOND,
    SEEN,
    SQUARES,
    THIRD,
    TURNING,
)
from hpcring.jit.compiler import helper, inlined
from hpcring.jit.simd import SINGLES, fma, load, singles, store, wrap

WORD = 32  # steps whose slips fit into MARKS
_LAG = 16  # sites by which a stage runs behind the one before: a cache line


@inlined
def _seen_curvature(work: np.ndarray, phases: int, i: int, mark: int, noting: bool) -> Any:
    """x. If it has jumped since it was last seen, it has passed through π, and the site gets the mark."""
    like, at = singles(), phases + i
    x = curvature(load(work, at - 1, like), load(work, at, like), load(work, at + 1, like)) * (1 / WHOLE_TURN)
    if noting:
        store(work, MARKS + i, marked(load(work, MARKS + i, like), mark, x - load(work, SEEN + i, like)))
        store(work, SEEN + i, x)
    return x


@inlined
def _slope(work: np.ndarray, x: Any, before: int, reach: float, i: int) -> Any:
    return sine(wrap(fma(second_difference(work, before), reach, x)), load(work, GATE + i, x))


@helper
def step(
    work: np.ndarray, old: int, new: int, length: int, pull: float, mark: int, noting: bool, summing: bool
) -> None:
    """From the phases at `old` to those at `new`. `pull` is what a slope of 1 adds to a phase, in turns.

    Slips of the step before get the `mark`. SQUARES gains the square of the first slope less CENTRE.
    """
    like = singles()
    for chunk in range(-3 * _LAG, length, CHUNK):
        count = min(CHUNK, length - chunk)
        for j in range(3 * _LAG, count + 3 * _LAG, SINGLES):
            x = _seen_curvature(work, old, chunk + j, mark, noting)
            store(work, MIDDLE + j, x + load(work, TURNING + chunk + j, like))
            store(work, FIRST + j, sine(x, load(work, GATE + chunk + j, like)))
        for j in range(2 * _LAG, count + 2 * _LAG, SINGLES):
            x = load(work, MIDDLE + j, like)
            store(work, SECOND + j, _slope(work, x, FIRST + j, pull / 2, chunk + j))
        for j in range(_LAG, count + _LAG, SINGLES):
            x = load(work, MIDDLE + j, like)
            store(work, THIRD + j, _slope(work, x, SECOND + j, pull / 2, chunk + j))
        for j in range(0, count, SINGLES):
            i = chunk + j
            x = load(work, MIDDLE + j, like) + load(work, TURNING + i, like)
            last, first = _slope(work, x, THIRD + j, pull, i), load(work, FIRST + j, like)
            inner = load(work, SECOND + j, like) + load(work, THIRD + j, like)
            gain = fma(inner, 2.0, first + last) * (pull * WHOLE_TURN / 6)
            store(work, new + i, moved(load(work, old + i, like), load(work, DRIVE + i, like), gain))
            store(work, GAINED + i, load(work, GAINED + i, like) + gain)
            if summing:
                first = first - load(work, CENTRE + i, like)
                store(work, SQUARES + i, fma(first, first, load(work, SQUARES + i, like)))
        for stage in (MIDDLE, FIRST, SECOND, THIRD):  # what is ahead is the start of the next chunk
            for j in range(-_LAG, 3 * _LAG, SINGLES):
                store(work, stage + j, load(work, stage + CHUNK + j, like))


@helper
def note_slips(work: np.ndarray, phases: int, length: int, mark: int) -> None:
    """Those of the step that led to these phases."""
    for i in range(0, length, SINGLES):
        _seen_curvature(work, phases, i, mark, np.True_)


@helper
def take_slopes(work: np.ndarray, phases: int, length: int, part: int) -> None:
    for i in range(0, length, SINGLES):
        x = _seen_curvature(work, phases, i, np.intp(0), np.False_)
        store(work, part + i, sine(x, load(work, GATE + i, x)))


@helper
def end_squares(work: np.ndarray, phases: int, length: int, pull: float) -> None:
    """Make SQUARES an integral of fourth order, with the end term of ring/averages.py.

    The other end needs none, if CENTRE is the slope there.
    """
    take_slopes(work, phases, length, LAST)
    for i in range(0, length, SINGLES):
        x = _seen_curvature(work, phases, i, np.intp(0), np.False_)
        speed = fma(second_difference(work, LAST + i), pull, load(work, TURNING + i, x) * 2.0)
        change = sine(wrap(x + 0.25), load(work, GATE + i, x)) * speed * (-2 * np.pi / 6)
        slope = load(work, LAST + i, x) - load(work, CENTRE + i, x)
        store(work, SQUARES + i, fma(slope, fma(slope, 0.5, change), load(work, SQUARES + i, x)))
