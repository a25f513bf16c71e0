"""The coarse step of the fast method: one long step for a whole tile, flagged where it cannot be trusted.

The step spans a whole stride of many ticks; `stride.py` has the overall scheme, and `workspace.py` the
arrays. The equation is dθ_i/dt = ω_i + K sin x_i, with x_i = θ_{i+1} − 2θ_i + θ_{i−1}, and phases are in
turns (units of 2π). Where the ring is quiet it is stiff, like a diffusion equation.

The method is second-order Runge-Kutta-Chebyshev (Sommeijer, Shampine and Verwer, J. Comput. Appl. Math. 88,
1998), whose stable step grows with the square of its number of stages. It integrates e, the departure of each
phase from motion at its initial velocity. That is small wherever the ring is quiet, so float32 loses nothing.
"""

from functools import lru_cache
from itertools import count

import numpy as np
from numpy.polynomial import Chebyshev

from hpcring.engine.fast.float32 import SCALE, sine
from hpcring.engine.fast.workspace import (
    ACCEL,
    FIRST_SINE,
    FOLD,
    NEWER,
    OLDER,
    RATE,
    RESOLVED,
    START,
    Space,
    Stride,
)
from hpcring.jit.compiler import inlined, lean
from hpcring.jit.simd import SINGLES, fma, load, singles, store, wrap

_DAMPING = 2.0  # the stiffest modes then lose about half their amplitude in each coarse step


@lru_cache(64)
def recurrence(stiffness: float) -> np.ndarray:
    """The coefficients for the fewest stages that are stable up to |step × eigenvalue| = stiffness.

    There is a row (μ, ν, κ, c_{j−1}, c_j) for each stage j ≥ 2. It gives e_j = μ e_{j−1} + ν e_{j−2} + κ ×
    step × de/dt, with de/dt taken at stage j − 1. Stage j lies at the share c_j of the step.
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
    """work[i − 1] − 2 work[i] + work[i + 1], for the pack of float32 lanes that begins at i = at."""
    like = singles()
    return fma(load(work, at, like), -2.0, load(work, at - 1, like) + load(work, at + 1, like))


@inlined
def _differentiate(values: np.ndarray, length: int, result: np.ndarray, wrapped: bool) -> None:
    """Set result[i] to the second difference of `values` around i + 1, wrapped into ±1/2 if `wrapped`."""
    before, here, after = values[: length - 2], values[1:], values[2:]
    for i in range(len(before)):
        x = before[i] + after[i] - 2 * here[i]
        result[i] = wrap(x) if wrapped else x


@lean
def coarse_step(space: Space, length: int, stride: Stride) -> None:
    """Take the first `length` sites of `space` through the stride, and flag those that need short steps.

    `space.coarse` gets each site's advance a, which is what the coupling adds to its phase. ACCEL gets
    a(start) − 2 a(middle) + a(end). That bounds the error of this step, and of taking the phase to move at a
    constant velocity.

    A site is flagged if |ACCEL| is above the tolerance, if |x| is above FOLD at either end of the stride, or
    if at the initial velocities x would move by more than a turn. An averaged site is never flagged.
    """
    work, like, ticks = space.singles, singles(), stride.stops[-1]
    weight, drive, coarse = stride.pull * ticks * SCALE, space.drive, space.coarse
    # From the start of the stride: x, its sine, and how far x would move at the initial velocities.
    _differentiate(space.turns, length, work[START + 1 :], np.True_)
    for i in range(0, length, SINGLES):
        store(work, FIRST_SINE + i, sine(load(work, START + i, like), load(work, RESOLVED + i, like)))
        store(work, NEWER + i, like)
        store(work, OLDER + i, like)
    first = work[FIRST_SINE:]
    for i in range(length):
        coarse[i] = drive[i] * ticks + first[i] * weight
    _differentiate(coarse, length, work[RATE + 1 :], np.False_)

    # The stages. The departure at the first one past 0.35 of the stride is kept, to estimate ACCEL.
    newer, older, middle = int(NEWER), int(OLDER), 0.0
    for j in range(len(stride.stages)):
        row = stride.stages[j]
        mu, nu, kappa, before, now = row[0], row[1], row[2], row[3], row[4]
        for i in range(0, length, SINGLES):
            x = fma(load(work, RATE + i, like), before, load(work, START + i, like))
            x = wrap(x + second_difference(work, newer + i))
            slope = sine(x, load(work, RESOLVED + i, like)) - load(work, FIRST_SINE + i, like)
            e = fma(load(work, newer + i, like), mu, load(work, older + i, like) * nu)
            store(work, older + i, fma(slope, kappa * weight, e))
        newer, older = older, newer
        if not middle and now > 0.35:
            middle = now
            for i in range(0, length, SINGLES):
                store(work, ACCEL + i, load(work, newer + i, like))

    # ACCEL comes from the parabola through the three departures. The part `older` is reused for the final x.
    for i in range(0, length, SINGLES):
        accel = fma(load(work, newer + i, like), middle, load(work, ACCEL + i, like) * -1.0)
        store(work, ACCEL + i, accel * (0.5 / (middle * (1 - middle))))
        x = load(work, START + i, like) + load(work, RATE + i, like) + second_difference(work, newer + i)
        store(work, older + i, x)
    departure, start, end, rate = work[newer:], work[START:], work[older:], work[RATE:]
    accel, resolved, fold, most = (
        work[ACCEL:],
        work[RESOLVED:],
        np.float32(FOLD),
        np.float32(stride.tolerance),
    )
    for i in range(length):
        coarse[i] = first[i] * weight + departure[i]
    for i in range(length):
        turning = (abs(start[i]) > fold) | (abs(end[i]) > fold) | (abs(rate[i]) > np.float32(1))
        space.flags[i] = (resolved[i] > 0) & (turning | (abs(accel[i]) > most))
