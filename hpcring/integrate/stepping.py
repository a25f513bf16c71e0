"""The default step of the paper's ring, which stays accurate with outliers at a bounded cost.

The curvature x_i turns at about W_i = ω_{i+1} − 2ω_i + ω_{i−1}, and a step has to follow it. So a run divides
its tick into substeps. A site with |W_i| > 80 K would need too many, and is averaged instead: its K sin x_i
is replaced by its time mean K²/W_i. The error of that mean is of order K³/W², and the phases miss a ripple of
size K/W. Both rk4 and the fast method average the same sites.
"""

from collections.abc import Callable

import numpy as np

from hpcring.integrate.method import BASE_STEP, Stepping
from hpcring.model.phases import second_difference

MOST_SUBSTEPS = 8  # of rk4, which at one radian a step reach |W| = 80 K


def averaged_stepping(
    omega: np.ndarray, coupling: float, substeps: Callable[[np.ndarray], np.ndarray], longest_move: float
) -> Stepping:
    """The stepping of rings with the frequencies `omega`, of shape (rings, sites).

    `substeps` gives the steps in a tick from the largest |W_i| of each ring's resolved sites.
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
