"""The choice of substeps for the paper's ring, which stays accurate at a bounded cost if ω has outliers.

The curvature x_i = θ_{i+1} − 2θ_i + θ_{i−1} turns at a rate of about W_i = ω_{i+1} − 2ω_i + ω_{i−1}, and a
step has to follow it. So a run divides its tick (the method's longest step) into substeps. A site with |W_i|
> 80 K would need too many, and is *averaged* instead: its K sin x_i is replaced by the time mean K²/W_i, so
that it moves at a constant velocity. The error of that mean is of order K³/W², and the phases miss a ripple
of size K/W. All other sites are called *resolved*. Both rk4 and the fast method average the same sites.
"""

from collections.abc import Callable

import numpy as np

from hpcring.integrate.method import BASE_STEP, Stepping
from hpcring.model.phases import second_difference

MOST_SUBSTEPS = 8  # the limit for rk4; at one radian a step, that many can follow |W| = 80 K


def averaged_stepping(
    omega: np.ndarray, coupling: float, substeps: Callable[[np.ndarray], np.ndarray], longest_move: float
) -> Stepping:
    """Choose the averaged sites and the substeps of rings with frequencies `omega`, of shape (rings, sites).

    `substeps` gives the steps in a tick from the largest |W_i| of each ring's resolved sites. `longest_move`
    is the caller's bound on the change of a resolved x_i in one such step, in radians.
    """
    rate = second_difference(omega)
    speed, drive, rings = np.abs(rate), omega, len(omega)
    resolved = speed <= MOST_SUBSTEPS * coupling / BASE_STEP
    if not resolved.all():
        drive = omega.copy()
        drive[~resolved] += coupling**2 / rate[~resolved]
    return Stepping(
        substeps=substeps(speed.max(axis=1, where=resolved, initial=0.0)),
        resolved=resolved,
        drive=drive,
        unresolved=np.zeros(rings, np.int64),
        longest_move=np.full(rings, longest_move),
        ripple=coupling**2 / 2,
    )
