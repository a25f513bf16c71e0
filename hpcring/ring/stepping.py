"""The default step, which stays accurate with outliers at bounded cost.

x_i turns at about W_i = ω_{i+1} − 2ω_i + ω_{i−1}, and a step has to follow it. So a run divides the base
step 0.1/K into as many substeps as keep step × |W_i| ≤ 1, up to MOST_SUBSTEPS. A site faster than that,
|W_i| > 80 K, is averaged instead: its K sin x_i is replaced by its time mean K²/W_i. The error of that
mean is of order K³/W², and the phases miss a ripple of K/W.

The fast method averages the same sites. Its tick is longer, and has a substep for each 6 K of |W_i|.

In the general ring, the pace takes the place of K. No site is averaged there: it takes more substeps instead.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hpcring.ring.equation import Equation
from hpcring.ring.reference import second_difference

if TYPE_CHECKING:
    from hpcring.ring.protocol import Protocol

BASE_STEP = 0.1  # times 1/K
STABLE_STEP = 0.69  # times 1/K: the Jacobian reaches −4K, and RK4's stability region −2.78
MOST_SUBSTEPS = 8
ALIASING = 2.0  # a site with step × |W| above this is not resolved
SUBSTEPS_A_SPEED = {"rk4": BASE_STEP, "fast": 1 / 6}  # in a tick, for each K of |W|

# The general ring.
MOST_GENERAL_SUBSTEPS = 64

# The fast method.
MOST_FAST_SUBSTEPS = 14  # up to 80 K, like MOST_SUBSTEPS
LONGEST_STRIDE = 128  # ticks
SHORT_STEP_WORK, LEAP_WORK = 0.5, 3  # the time that a site takes for each, in steps of rk4


@dataclass(frozen=True)
class Stepping:
    """How some rings are integrated; every array has a row a ring."""

    substeps: np.ndarray
    gate: np.ndarray  # False at averaged sites
    drive: np.ndarray  # ω, plus the mean coupling at averaged sites
    unresolved: np.ndarray  # how many sites are too fast for the step
    longest_move: np.ndarray  # a bound on the change of any resolved x in one step


def _noise_rate(equation: Equation) -> float:
    """With a step of 0.1 over it, stationary averages are good to 0.5%."""
    return equation.noise * (6 if equation.coupling else 3)


def general_tick(equation: Equation) -> float:
    """A whole number, or one over a whole number, so that round times are whole ticks."""
    rate = max(equation.strength, _noise_rate(equation)) / BASE_STEP
    rate = min(max(rate, 1e-100), 1e100)
    return 1 / math.ceil(rate * (1 - 1e-12)) if rate > 1 else float(math.floor((1 + 1e-12) / rate))


def step_work(equation: Equation) -> float:
    """The time of a site and step, in those of the paper's ring."""
    if not equation.general:
        return 1.0
    sums = (3.0 if equation.coupling else 2.0) * max(1.0, 0.6 + 0.5 * math.log(equation.range))
    return (1.1 if equation.on_curvature else sums) + 0.6 * bool(equation.noise)


def substeps_for(rate: np.ndarray, protocol: "Protocol") -> np.ndarray:
    a_speed = SUBSTEPS_A_SPEED[protocol.method]
    most = MOST_GENERAL_SUBSTEPS if protocol.general else np.ceil(MOST_SUBSTEPS / BASE_STEP * a_speed)
    return np.clip(np.ceil(rate * (a_speed / protocol.pace)), 1, most).astype(np.int64)


def _general_stepping(omega: np.ndarray, protocol: "Protocol") -> Stepping:
    """Off the curvature, no angle in a sine turns faster than the local range of ω, or twice that."""
    if protocol.on_curvature:
        speed = np.abs(second_difference(omega))
    else:
        from scipy.ndimage import morphological_gradient

        speed = morphological_gradient(omega, (1, 2 * protocol.range + 1), mode="wrap")
        speed *= (multiple := 2 if protocol.coupling else 1)
    fastest = speed.max(axis=1)
    substeps = substeps_for(fastest, protocol) if protocol.step is None else np.ones(len(omega), np.int64)
    step = protocol.longest_tick / substeps
    limit = ALIASING / step[:, None]
    unresolved = np.count_nonzero(np.maximum(speed, _noise_rate(protocol)) > limit, axis=1)
    if unresolved.any() and not protocol.on_curvature:
        # An outlier widens the local range of all its neighbours, but is the only one of them that is fast.
        own = np.abs(omega - np.median(omega, axis=1, keepdims=True)) * multiple
        fast = np.maximum(np.minimum(own, speed), _noise_rate(protocol)) > limit
        unresolved = np.maximum(np.count_nonzero(fast, axis=1), unresolved > 0)
    move = step * (fastest + 4 * protocol.strength)
    return Stepping(substeps, np.ones(omega.shape, bool), omega, unresolved, move)


def choose_stepping(omega: np.ndarray, protocol: "Protocol") -> Stepping:
    if protocol.general:
        return _general_stepping(omega, protocol)
    coupling, fixed_step = protocol.coupling, protocol.step
    rate = second_difference(omega)
    speed = np.abs(rate)
    rings = len(omega)
    if fixed_step is not None:
        unresolved = np.count_nonzero(speed > ALIASING / fixed_step, axis=1)
        move = fixed_step * (speed.max(axis=1) + 4 * coupling)
        return Stepping(np.ones(rings, np.int64), np.ones(omega.shape, bool), omega, unresolved, move)
    gate = speed <= MOST_SUBSTEPS * coupling / BASE_STEP
    drive = omega
    if not gate.all():
        drive = omega.copy()
        drive[~gate] += coupling**2 / rate[~gate]
    substeps = substeps_for(speed.max(axis=1, where=gate, initial=0.0), protocol)
    move = protocol.longest_tick * coupling * (1 / SUBSTEPS_A_SPEED[protocol.method] + 4)
    return Stepping(substeps, gate, drive, np.zeros(rings, np.int64), np.full(rings, move))
