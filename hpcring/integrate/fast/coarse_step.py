"""One long step for a whole tile, and where it cannot be trusted.

The method is second-order Runge-Kutta-Chebyshev (Sommeijer, Shampine and Verwer, J. Comput. Appl. Math. 88,
1998), whose stable step grows with the square of its stages. It integrates e, the departure of each phase
from motion at its first velocity. That is small wherever the ring is quiet, so float32 loses nothing.
"""

from functools import lru_cache
from itertools import count

import numpy as np
from numpy.polynomial import Chebyshev

from hpcring.integrate.fast.float32 import SCALE, sine
from hpcring.integrate.fast.workspace import BEND, FIRST_SINE, NEWER, OLDER, OPEN, RATE, START, Space, Stride
from hpcring.jit.compiler import helper, inlined
from hpcring.jit.simd import SINGLES, fma, load, singles, store, wrap

_DAMPING = 2.0  # the stiffest modes then lose about half in each leap
_FOLD = 0.245  # turns: an x this close to a quarter, where slips are born, is never leapt


@lru_cache(64)
def recurrence(stiffness: float) -> np.ndarray:
    """For the fewest stages that are stable up to |step × eigenvalue| = stiffness, a row a stage j ≥ 2.

    It holds (μ, ν, κ, c of the stage before, c), for e_j = μ e_{j−1} + ν e_{j−2} + κ × step × slope.
    """
    for stages in count(3):
        w0 = 1 + _DAMPING / stages**2
        bases = [Chebyshev.basis(max(2, j)) for j in range(stages + 1)]
        first, second = (np.array([basis.deriv(order)(w0) for basis in bases]) for order in (1, 2))
        w1 = first[-1] / second[-1]
        if (1 + w0) / w1 >= stiffness:
            break
    b, c = second / first**2, w1 * second / first
    c[1] = b[1] * w1
    growth = 2 * b[2:] / b[1:-1]
    return np.column_stack([growth * w0, -b[2:] / b[:-2], growth * w1, c[1:-1], c[2:]])


@inlined
def second_difference(work: np.ndarray, at: int) -> object:
    like = singles()
    return fma(load(work, at, like), -2.0, load(work, at - 1, like) + load(work, at + 1, like))


@inlined
def _differentiate(values: np.ndarray, length: int, result: np.ndarray, wrapped: bool) -> None:
    before, here, after = values[: length - 2], values[1:], values[2:]
    for i in range(len(before)):
        x = before[i] + after[i] - 2 * here[i]
        result[i] = wrap(x) if wrapped else x


@helper
def leap(space: Space, length: int, stride: Stride, doubts: np.ndarray) -> None:
    """Fill `leapt` and BEND, and say in `doubts` which sites need short steps.

    BEND is the second difference of the advance over the start, middle and end of the stride. It bounds the
    error of the leap, and of taking a phase to move at a constant velocity.
    """
    work, like, ticks = space.singles, singles(), stride.stops[-1]
    pull, drive, leapt = stride.pull * ticks * SCALE, space.drive, space.leapt
    _differentiate(space.turns, length, work[START + 1 :], np.True_)
    for i in range(0, length, SINGLES):
        store(work, FIRST_SINE + i, sine(load(work, START + i, like), load(work, OPEN + i, like)))
        store(work, NEWER + i, like)
        store(work, OLDER + i, like)
    first = work[FIRST_SINE:]
    for i in range(length):
        leapt[i] = drive[i] * ticks + first[i] * pull
    _differentiate(leapt, length, work[RATE + 1 :], np.False_)

    newer, older, middle = int(NEWER), int(OLDER), 0.0
    for j in range(len(stride.stages)):
        mu, nu, kappa, before, now = stride.stages[j]
        for i in range(0, length, SINGLES):
            x = fma(load(work, RATE + i, like), before, load(work, START + i, like))
            x = wrap(x + second_difference(work, newer + i))
            slope = sine(x, load(work, OPEN + i, like)) - load(work, FIRST_SINE + i, like)
            e = fma(load(work, newer + i, like), mu, load(work, older + i, like) * nu)
            store(work, older + i, fma(slope, kappa * pull, e))
        newer, older = older, newer
        if not middle and now > 0.35:
            middle = now
            for i in range(0, length, SINGLES):
                store(work, BEND + i, load(work, newer + i, like))

    for i in range(0, length, SINGLES):
        bend = fma(load(work, newer + i, like), middle, load(work, BEND + i, like) * -1.0)
        store(work, BEND + i, bend * (0.5 / (middle * (1 - middle))))
        x = load(work, START + i, like) + load(work, RATE + i, like) + second_difference(work, newer + i)
        store(work, older + i, x)
    departure, start, end, rate = work[newer:], work[START:], work[older:], work[RATE:]
    bend, is_open, fold, most = work[BEND:], work[OPEN:], np.float32(_FOLD), np.float32(stride.tolerance)
    for i in range(length):
        leapt[i] = first[i] * pull + departure[i]
    for i in range(length):
        turning = (abs(start[i]) > fold) | (abs(end[i]) > fold) | (abs(rate[i]) > np.float32(1))
        doubts[i] = (is_open[i] > 0) & (turning | (abs(bend[i]) > most))
