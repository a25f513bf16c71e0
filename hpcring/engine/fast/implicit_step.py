"""The step of the fast method's upper tiers: one implicit step of any length, with an estimate of its error.

Where a ring is quiet, x_i = θ_{i+1} − 2θ_i + θ_{i−1} changes little even in a long stride, so sin x can be
linearised about its start. Let e be the departure of each phase from motion at its initial velocity v, and L
the second difference. Then de/dt = K cos x × L(v t + e), which is a diffusion equation.

The method is TR-BDF2, with the error estimate of Hosea and Shampine (Appl. Numer. Math. 20, 1996). It damps
the stiffest modes fully, and is exact for parabolas, along which the sites of higher tiers move. Its two
stages and the estimate all solve the same tridiagonal system. Phases are in turns (units of 2π), and times in
ticks. `workspace.py` describes the scratch memory `space` and the plan `stride`.
"""

import math

import numpy as np

from hpcring.engine.fast.workspace import FOLD, Space, Stride
from hpcring.jit.compiler import lean
from hpcring.jit.simd import fma, wrap
from hpcring.jit.sine import sine_and_cosine
from hpcring.model.phases import TURN

_STAGE = 2 - math.sqrt(2)  # the share of the step at which the first stage lies
_DIAGONAL = _STAGE / 2  # the weight of each stage's own derivative
_CARRIED = math.sqrt(2) / 4 / _DIAGONAL  # the weight of the first stage in the second
_LEAST_COSINE = math.cos(TURN * FOLD)
_SHARE = 0.1  # of the tolerance, which is the error allowed in x and in the gradient of θ


@lean
def _solve(ratios: np.ndarray, values: np.ndarray) -> None:
    """Finish Thomas's algorithm in place, on a right-hand side that has been divided by the pivots."""
    value = 0.0
    for i in range(len(values)):
        values[i] = value = fma(ratios[i], value, values[i])
    for back in range(1, len(values) + 1):
        at = np.uintp(len(values) - back)  # unsigned, or numba would test its sign
        values[at] = value = fma(ratios[at], value, values[at])


@lean
def _linearise(space: Space, count: int, ticks: float, stride: Stride) -> None:
    """Find each site's cosine, what the coupling adds to its velocity, and how far x would move at those.

    A site whose cosine is set to 0 keeps its velocity: the two ends, uncoupled sites, and those at the fold.
    """
    cosine, slope, rate, velocity = space.cosine, space.slope, space.rate[1:], space.drive[1:]
    before, here, after, coupled = space.turns, space.turns[1:], space.turns[2:], space.coupled[1:]
    for i in range(count):
        sin, cos = sine_and_cosine(wrap(before[i] + after[i] - 2 * here[i]))
        slope[i] = sin * stride.pull if coupled[i] else 0.0
        cosine[i] = cos if coupled[i] & (cos > _LEAST_COSINE) else 0.0
    for i in range(count):
        velocity[i] += slope[i]
    here, after = velocity[1:], velocity[2:]
    for i in range(count - 2):
        rate[i] = (velocity[i] + after[i] - 2 * here[i]) * ticks
    cosine[0] = cosine[count - 1] = space.rate[0] = space.rate[count - 1] = 0.0


@lean
def implicit_step(space: Space, length: int, ticks: float, stride: Stride) -> None:
    """Take the `length` sites of `space` through a stride of that many `ticks`.

    The two end sites only give their neighbours' x, so element i of each result belongs to site i + 1.
    `space.slope` and `space.bend` get the parabola of each site (see `parabolas.py`). `space.flags` marks the
    sites at which the step cannot be trusted.
    """
    count, weight = length - 2, _DIAGONAL * ticks * TURN * stride.pull
    _linearise(space, count, ticks, stride)
    cosine, rate, given = space.cosine, space.rate, space.bend[1:]
    ratios, first, second, error = (
        space.ratios,
        space.first[:count],
        space.second[:count],
        space.error[:count],
    )

    # With k = weight × cos x, row i of the system is (1 + 2k) e_i − k (e_{i−1} + e_{i+1}).
    ratio, inverse = 0.0, space.turns  # the phases are no longer needed
    for i in range(count):
        k = weight * cosine[i]
        pivot = fma(-k, ratio, 1 + 2 * k)
        ratios[i] = ratio = k / pivot
        inverse[i] = 1 / pivot
    for i in range(count):
        first[i] = ratios[i] * rate[i] * _STAGE + given[i] * (_STAGE * ticks) ** 2
    _solve(ratios, first)
    for i in range(count):
        solved = ratios[i] * rate[i] + inverse[i] * _CARRIED * first[i]
        second[i] = solved if cosine[i] else given[i] * ticks**2
    _solve(ratios, second)
    for i in range(count):
        error[i] = (2 / 3 * second[i] - (2 / 3 * _CARRIED + 1 / (3 * _DIAGONAL)) * first[i]) * inverse[i]
    _solve(ratios, error)
    _flag(space, count, ticks, stride)

    slope, bend = space.slope, space.bend
    for i in range(count):
        curve = (second[i] - first[i] * (1 / _STAGE)) * (1 / (1 - _STAGE))
        slope[i] += (second[i] - curve) * (1 / ticks)
        bend[i] = curve * (1 / ticks**2)


@lean
def _flag(space: Space, count: int, ticks: float, stride: Stride) -> None:
    """Flag the coupled sites that are at the fold, or whose error is too large.

    Linearising puts x off by at most (its change)² / 2 cos x, to which the error of the step adds. An error
    of θ is spread over a diffusion length, and at the edge of a lower tier it leaves a kink in the gradient.
    """
    allowed = _SHARE * stride.tolerance
    allowed_in_phase = allowed * math.sqrt(ticks * TURN * stride.pull)
    flags, coupled, cosine, rate = space.flags[1:], space.coupled[2:], space.cosine[1:], space.rate[1:]
    first, second, error = space.first, space.second, space.error
    for i in range(count - 2):
        early = rate[i] * _STAGE + (first[i] + first[i + 2] - 2 * first[i + 1])
        late = rate[i] + (second[i] + second[i + 2] - 2 * second[i + 1])
        left = allowed - abs(error[i] + error[i + 2] - 2 * error[i + 1])
        in_x = (np.pi * early * early < left * cosine[i]) & (np.pi * late * late < left * cosine[i])
        flags[i] = coupled[i] & ~(in_x & (abs(error[i + 1]) < allowed_in_phase))
