"""The short steps of the fast method: RK4 in single precision, on phases that are 32-bit integers.

The equation is dθ_i/dt = ω_i + K sin x_i, with x_i = θ_{i+1} − 2θ_i + θ_{i−1}. The sites lie in a *strip*,
which `windows.py` fills with the stretches of a ring that need short steps. `workspace.py` lists the parts of
the work array, and `float32.py` explains the integer phases. A *slope* is sin x / SCALE, and `weight` is the
turns that a slope of 1 adds to a phase in one step. Sites are processed a pack of SIMD lanes at a time.

Only x is carried through the RK4 stages, and only the sine enters the slopes. What ω adds in a step is one
exact integer, so neither a common frequency nor an outlier costs any precision. A site whose COUPLED is 0
moves at a constant velocity whatever its neighbours do, and thereby separates two stretches.

All four stages are done on one chunk of the strip before the next, so that their values stay in the L1 cache.
Each stage runs _LAG sites behind the one before, whose results it needs on both sides, so chunks need not
overlap. A strip of one chunk needs no lag. The margins hold finite junk that reaches no result.
"""

from typing import Any

import numpy as np

from hpcring.engine.fast.coarse_step import second_difference
from hpcring.engine.fast.float32 import WHOLE_TURN, curvature, marked, moved, sine
from hpcring.engine.fast.workspace import (
    CENTRE,
    CHUNK,
    COUPLED,
    DRIVE,
    FIRST,
    GAINED,
    LAST,
    MARKS,
    MIDDLE,
    SECOND,
    SEEN,
    SQUARES,
    THIRD,
    TURNING,
)
from hpcring.jit.compiler import inlined, lean
from hpcring.jit.simd import SINGLES, fma, load, singles, store, wrap

_LAG = 16  # sites by which a stage runs behind the one before: a cache line


@inlined
def _curvature_at(work: np.ndarray, phases: int, i: int, mark: int, tracking: bool) -> Any:
    """The wrapped x in turns, for the pack at site i of the part `phases`.

    If `tracking`, it is compared with the x of the last call. A jump of more than half a turn is a slip, and
    sets the bit `mark` in the site's MARKS.
    """
    like, at = singles(), phases + i
    x = curvature(load(work, at - 1, like), load(work, at, like), load(work, at + 1, like)) * (1 / WHOLE_TURN)
    if tracking:
        store(work, MARKS + i, marked(load(work, MARKS + i, like), mark, x - load(work, SEEN + i, like)))
        store(work, SEEN + i, x)
    return x


@inlined
def _slope(work: np.ndarray, x: Any, before: int, reach: float, i: int) -> Any:
    """The slope at x, after each phase has moved by `reach` times the earlier slopes at work[before]."""
    return sine(wrap(fma(second_difference(work, before), reach, x)), load(work, COUPLED + i, x))


@lean
def step(
    work: np.ndarray, old: int, new: int, length: int, weight: float, mark: int, tracking: bool, summing: bool
) -> None:
    """Take `length` sites through one step, from the phases in the part `old` to the part `new`.

    If `tracking`, slips of the step before get the bit `mark`. If `summing`, the square of (first slope −
    CENTRE) is added to SQUARES.
    """
    like, lag = singles(), _LAG if length > CHUNK else 0
    for chunk in range(-3 * lag, length, CHUNK):
        count = min(CHUNK, length - chunk)
        for j in range(3 * lag, count + 3 * lag, SINGLES):
            x = _curvature_at(work, old, chunk + j, mark, tracking)
            store(work, MIDDLE + j, x + load(work, TURNING + chunk + j, like))
            store(work, FIRST + j, sine(x, load(work, COUPLED + chunk + j, like)))
        for j in range(2 * lag, count + 2 * lag, SINGLES):
            x = load(work, MIDDLE + j, like)
            store(work, SECOND + j, _slope(work, x, FIRST + j, weight / 2, chunk + j))
        for j in range(lag, count + lag, SINGLES):
            x = load(work, MIDDLE + j, like)
            store(work, THIRD + j, _slope(work, x, SECOND + j, weight / 2, chunk + j))
        for j in range(0, count, SINGLES):
            i = chunk + j
            x = load(work, MIDDLE + j, like) + load(work, TURNING + i, like)
            last, first = _slope(work, x, THIRD + j, weight, i), load(work, FIRST + j, like)
            inner = load(work, SECOND + j, like) + load(work, THIRD + j, like)
            gain = fma(inner, 2.0, first + last) * (weight * WHOLE_TURN / 6)
            store(work, new + i, moved(load(work, old + i, like), load(work, DRIVE + i, like), gain))
            store(work, GAINED + i, load(work, GAINED + i, like) + gain)
            if summing:
                first = first - load(work, CENTRE + i, like)
                store(work, SQUARES + i, fma(first, first, load(work, SQUARES + i, like)))
        # The values that were computed ahead go to the start of the next chunk.
        for stage in (MIDDLE, FIRST, SECOND, THIRD):
            for j in range(-lag, 3 * lag, SINGLES):
                store(work, stage + j, load(work, stage + CHUNK + j, like))


@lean
def detect_slips(work: np.ndarray, phases: int, length: int, mark: int) -> None:
    """Set the bit `mark` for the slips of the step that led to these phases, without taking another step."""
    for i in range(0, length, SINGLES):
        _curvature_at(work, phases, i, mark, np.True_)


@lean
def take_slopes(work: np.ndarray, phases: int, length: int, part: int) -> None:
    """Store the slopes at these phases in the part at the offset `part`."""
    for i in range(0, length, SINGLES):
        x = _curvature_at(work, phases, i, np.intp(0), np.False_)
        store(work, part + i, sine(x, load(work, COUPLED + i, x)))


@lean
def end_squares(work: np.ndarray, phases: int, length: int, weight: float) -> None:
    """Add the end term of `rk4/integrator.py` to SQUARES, which makes it an integral of fourth order.

    The start of the sum needs no such term, since CENTRE is the slope there.
    """
    take_slopes(work, phases, length, LAST)
    for i in range(0, length, SINGLES):
        x = _curvature_at(work, phases, i, np.intp(0), np.False_)
        speed = fma(second_difference(work, LAST + i), weight, load(work, TURNING + i, x) * 2.0)
        change = sine(wrap(x + 0.25), load(work, COUPLED + i, x)) * speed * (-2 * np.pi / 6)
        slope = load(work, LAST + i, x) - load(work, CENTRE + i, x)
        store(work, SQUARES + i, fma(slope, fma(slope, 0.5, change), load(work, SQUARES + i, x)))
