"""The choice of substeps that stays accurate at a bounded cost if ω has outliers.

A run divides its tick (the method's longest step) into substeps, so that a step can follow every angle. A
site that would need too many is *averaged* instead, and moves at a constant velocity. All others are
*resolved*.

In the paper's ring, the curvature x_i = θ_{i+1} − 2θ_i + θ_{i−1} turns at a rate of about W_i = ω_{i+1} −
2ω_i + ω_{i−1}. At a site with |W_i| > 80 K, K sin x_i is replaced by its time mean K²/W_i. The error of that
mean is of order K³/W², and the phases miss a ripple of size K/W. Both rk4 and the fast method average the
same sites.

With all-to-all coupling, an outlier neither feels the mean field nor adds to it. In truth it would add about
i K r/2Nω to the order parameter, and those shares cancel between the two tails of a symmetric distribution.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcring.integrate.method import BASE_STEP, Stepping
from hpcring.model.phases import second_difference

MOST_SUBSTEPS = 8  # the limit for rk4; at one radian a step, that many can follow |W| = 80 K
RESOLVED_SHARE = 0.95  # of the sites of an all-to-all run, at the least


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


def bounded_substeps(substeps: np.ndarray, bulk_move: np.ndarray) -> np.ndarray:
    """Fewer substeps for those all-to-all runs in which outliers alone would call for over 4 times as many.

    `bulk_move` is the most radians in a tick by which RESOLVED_SHARE of a run's sites leave the median site.
    """
    enough = np.maximum(2, np.ceil(np.minimum(bulk_move, 1e9))).astype(np.int64)
    return np.where(substeps > 4 * enough, enough, substeps)


def without_outliers(stepping: Stepping, moves: np.ndarray) -> Stepping:
    """Average the outliers of all-to-all runs. Sites leave the median by `moves` radians in a tick."""
    substeps = bounded_substeps(stepping.substeps, np.quantile(moves, RESOLVED_SHARE, axis=1))
    averaging = substeps < stepping.substeps
    resolved = (moves <= substeps[:, None]) | ~averaging[:, None]
    return replace(
        stepping, substeps=substeps, resolved=resolved, unresolved=stepping.unresolved * ~averaging
    )
