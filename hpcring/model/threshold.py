"""The locking threshold of one sample: the largest width Δ at which ω = Δ × pattern has a locked state.

There are two thresholds. At the first, the last level ends; `levels.py` defines levels and their windings.
That winding then goes on with one negative cosine (`negative_branch.py`), up to the second threshold, where
the last stable state ends.

The windings of the levels fill an interval. Its ends are the values of Σ asin((Ω − ω_i)/K)/2π at
Ω = ω_max − K and at Ω = ω_min + K. As Δ grows the ends move toward each other, and they meet at
Δ_meet = 2K/(max − min of the pattern). So the last level is the whole number just above the meeting point,
which the upper end passes last, or the one just below, which the lower end passes last.

The lower end is the upper end of the mirrored ring, with ω → −ω, so only the upper end needs formulas. These
use `share` = Δ/Δ_meet, and `depth` = (ω_i − ω_min)/K at Δ_meet, which runs from 0 to 2.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from hpcring.model.arguments import ring_array
from hpcring.model.levels import locking_of
from hpcring.model.model import Model, make_model
from hpcring.model.negative_branch import NegativeBranch, farthest_fold
from hpcring.model.phases import TURN
from hpcring.model.roots import find_root


@dataclass(frozen=True)
class Threshold:
    level: float  # the Δ at which the last level ends
    winding: int  # of that level
    stable: float  # the Δ at which the last stable state ends; NaN if that was not asked for


def critical_delta(
    pattern: ArrayLike,
    coupling: float = 1.0,
    *,
    negative_branch: bool = False,
    pairwise: float = 0.0,
    lag: float = 0.0,
) -> float:
    """Find the exact locking threshold of one sample of frequencies, without integrating it.

    This is the largest Δ for which the ring with ω = Δ × `pattern` has a level, that is a locked state with
    every cos x_i ≥ 0. It says where locked states exist: a ring that starts from random phases may fail to
    lock well below it.

    Args:
        pattern: The frequencies at Δ = 1, one for each of at least 3 sites.
        coupling: The three-body coupling K.
        negative_branch: Whether to give the largest Δ with any stable locked state instead. That is a little
            larger, since a state with one negative cos x_i outlives the last level.
        pairwise: The pairwise coupling J. For the pairwise ring, give a positive J, `coupling=0` and no lag.
        lag: The phase lag α, in radians.

    Returns:
        The threshold Δ. It is infinite if the pattern is constant.

    Raises:
        InputError: If an argument is invalid, or the locked states of that equation have no exact solution.
    """
    model = make_model(coupling=coupling, pairwise=pairwise, lag=lag)
    found = find_threshold(ring_array(pattern, "pattern"), model, stable=negative_branch)
    return found.stable if negative_branch else found.level


def last_level(pattern: np.ndarray, model: Model) -> tuple[float, int]:
    """The Δ at which the last level ends, and its winding."""
    found = find_threshold(pattern, model, stable=False)
    return found.level, found.winding


def find_threshold(pattern: np.ndarray, model: Model, *, stable: bool = True) -> Threshold:
    """The thresholds of ω = Δ × pattern, for one ring. Without `stable`, the second is not computed."""
    locking = locking_of(model)
    loads = locking.loads(pattern)
    lag_turns = locking.lag_turns(len(loads))
    lowest, highest = loads.min(), loads.max()
    if lowest == highest:
        return Threshold(math.inf, -round(lag_turns), math.inf)
    spread = highest - lowest

    def depth(sign: int) -> np.ndarray:
        """The depths of the ring if `sign` is 1, and those of its mirror image if it is −1."""
        return np.minimum((loads - lowest if sign > 0 else highest - loads) * (2 / spread), 2.0)

    def delta(share: float) -> float:
        return float(share * 2 * locking.coupling / spread)

    ends = {sign: _end_of_level(depth(sign), sign * lag_turns) for sign in (1, -1)}
    last = max(ends, key=lambda sign: ends[sign][0])
    level_share, last_winding = ends[last]
    if not stable:
        return Threshold(delta(level_share), last * last_winding, math.nan)
    stable_share = level_share
    for sign in (last, -last):  # the level that ends first may have the branch that ends last
        share, winding = ends[sign]
        stable_share = _end_of_branch(depth(sign), winding + sign * lag_turns, share, stable_share)
    return Threshold(delta(level_share), last * last_winding, delta(stable_share))


def _end_of_branch(depth: np.ndarray, turns: float, share: float, at_least: float) -> float:
    """The share at which a level's negative branch ends, or `at_least` if that is larger.

    The level's angles add up to `turns`, and it ends at `share`.
    """
    site = int(depth.argmin())

    @cache
    def excess(trial: float) -> float:
        return NegativeBranch(depth * trial, 1.0, site).turns_at_fold - turns

    # A bound: the one site adds at most `farthest_fold` to Σ x_i, and the other sites lower that sum by at
    # least Σ depth for each unit of the share.
    at_most = min(1.0, share + farthest_fold(len(depth)) / depth.sum())
    if at_most <= at_least or excess(at_least) <= 0:
        return at_least
    return at_most if excess(at_most) >= 0 else find_root(excess, at_least, at_most, xtol=1e-15, rtol=1e-14)


def _end_of_level(depth: np.ndarray, lag_turns: float) -> tuple[float, int]:
    """The share at which the level just above the meeting point ends, and the winding of that level.

    The upper end of the windings is Σ asin(1 − share × depth_i)/2π − lag_turns, with lag_turns = Nα/2π.
    """
    sines = np.empty_like(depth)

    def upper_end(root: float) -> float:
        # The variable is root = √(1 − share), in which the arcsine has no singularity at share = 1.
        np.multiply(depth, root * root - 1, out=sines)
        np.add(sines, 1, out=sines)
        return np.arcsin(sines, out=sines).sum() / TURN - lag_turns

    meeting = upper_end(0)
    winding = math.ceil(meeting - 1e-15 * len(depth))
    if winding <= meeting:
        return 1.0, winding
    if 4 * (winding + lag_turns) >= len(depth):  # no Δ > 0 has that level
        return 0.0, winding
    # The level usually ends within 1 − share = 6/N, so a short bracket is tried first.
    far = min(1.0, 4 / math.sqrt(len(depth)))
    while upper_end(far) < winding and far < 1:
        far = min(1.0, 2 * far)
    root = find_root(lambda root: upper_end(root) - winding, 0, far, xtol=1e-14, rtol=1e-12)
    return 1 - root * root, winding
