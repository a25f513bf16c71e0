"""The default step, which stays accurate with outliers at bounded cost.

x_i turns at about W_i = ω_{i+1} − 2ω_i + ω_{i−1}, and a step has to follow it. So a run divides the base
step 0.1/K into as many substeps as keep step × |W_i| ≤ 1, up to MOST_SUBSTEPS. A site faster than that,
|W_i| > 80 K, is averaged instead: its K sin x_i is replaced by its time mean K²/W_i. The error of that
mean is of order K³/W², and the phases miss a ripple of K/W.
"""

from dataclasses import dataclass

import numpy as np

from hpcring.ring.reference import second_difference

BASE_STEP = 0.1  # times 1/K
STABLE_STEP = 0.69  # times 1/K: the Jacobian reaches −4K, and RK4's stability region −2.78
MOST_SUBSTEPS = 8
ALIASING = 2.0  # a site with step × |W| above this is not resolved


@dataclass(frozen=True)
class Stepping:
    """How some rings are integrated; every array has a row a ring."""

    substeps: np.ndarray
    gate: np.ndarray  # False at averaged sites
    drive: np.ndarray  # ω, plus the mean coupling at averaged sites
    unresolved: np.ndarray  # how many sites are too fast for a step that the user fixed
    longest_move: np.ndarray  # a bound on the change of any resolved x in one step


def substeps_for(rate: np.ndarray, coupling: float) -> np.ndarray:
    return np.clip(np.ceil(rate * (BASE_STEP / coupling)), 1, MOST_SUBSTEPS).astype(np.int64)


def choose_stepping(omega: np.ndarray, coupling: float, fixed_step: float | None) -> Stepping:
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
    substeps = substeps_for(speed.max(axis=1, where=gate, initial=0.0), coupling)
    return Stepping(substeps, gate, drive, np.zeros(rings, np.int64), np.full(rings, 1 + 4 * BASE_STEP))
