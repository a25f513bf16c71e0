"""The largest Δ at which one sample of frequencies still has a level, or any stable locked state."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from hpcring.model.arguments import ring_array
from hpcring.model.base import Model
from hpcring.model.equations import make_model
from hpcring.model.levels import locking_of
from hpcring.model.negative_branch import NegativeBranch, farthest_fold
from hpcring.model.roots import find_root


@dataclass(frozen=True)
class Threshold:
    level: float  # the Δ at which the last level ends
    winding: int  # of that level
    stable: float  # the Δ at which the last stable state ends, if that was asked for


def critical_delta(
    pattern: ArrayLike,
    coupling: float = 1.0,
    *,
    negative_branch: bool = False,
    pairwise: float = 0.0,
    lag: float = 0.0,
) -> float:
    """The largest Δ for which ω = Δ × pattern has a level; infinite if the pattern is constant.

    With `negative_branch`, the largest for which it has any stable locked state. That is a little larger,
    since a state with one negative cos x_i outlives the last level.
    """
    model = make_model(coupling=coupling, pairwise=pairwise, lag=lag)
    found = find_threshold(ring_array(pattern, "pattern"), model, stable=negative_branch)
    return found.stable if negative_branch else found.level


def last_level(pattern: np.ndarray, model: Model) -> tuple[float, int]:
    """The Δ at which the last level ends, and its winding."""
    found = find_threshold(pattern, model, stable=False)
    return found.level, found.winding


def find_threshold(pattern: np.ndarray, model: Model, *, stable: bool = True) -> Threshold:
    """Where the locked states of ω = Δ × pattern end.

    The windings that exist fill an interval whose ends are Σ asin(...)/2π at Ω = ω_max − K and ω_min + K.
    As Δ grows the two ends move toward each other, and they meet at Δ = 2K / (max − min) of the pattern.
    So the last level is the whole number just above that meeting point or the one just below. Each of the
    two goes on for a while with one negative cosine. Below, Δ is counted as a share of its meeting value.
    """
    locking = locking_of(model)
    pattern, turned = locking.loads(pattern), len(pattern) * locking.angle.offset / (2 * math.pi)
    lowest, highest = pattern.min(), pattern.max()
    if lowest == highest:
        return Threshold(math.inf, -round(turned), math.inf)
    spread = highest - lowest

    def depth(sign: int) -> np.ndarray:
        """Each site's distance from the slowest, from 0 to 2; or in the mirror image, from the fastest."""
        return np.minimum((pattern - lowest if sign > 0 else highest - pattern) * (2 / spread), 2.0)

    def delta(share: float) -> float:
        return float(share * 2 * locking.coupling / spread)

    ends = {sign: _survival(depth(sign), sign * turned) for sign in (1, -1)}
    last = max(ends, key=lambda sign: ends[sign][0])
    reach = ends[last][0]
    for sign in (last, -last) if stable else ():
        share, winding = ends[sign]
        reach = _stable_survival(depth(sign), winding + sign * turned, share, reach)
    return Threshold(delta(ends[last][0]), last * ends[last][1], delta(reach) if stable else math.nan)


def _stable_survival(depth: np.ndarray, turns: float, share: float, at_least: float) -> float:
    """The share at which a level's negative branch ends, or `at_least` if that is larger.

    The level's angles add up to `turns`, and it ends at `share`.
    """
    site = int(depth.argmin())

    @cache
    def excess(trial: float) -> float:
        return NegativeBranch(depth * trial, 1.0, site).turns_at_fold - turns

    # The one site gains less than its fold's angle, and the others lose Σ depth for each unit of the share.
    at_most = min(1.0, share + farthest_fold(len(depth)) / depth.sum())
    if at_most <= at_least or excess(at_least) <= 0:
        return at_least
    return at_most if excess(at_most) >= 0 else find_root(excess, at_least, at_most, xtol=1e-15, rtol=1e-14)


def _survival(depth: np.ndarray, turned: float) -> tuple[float, int]:
    """The share ≤ 1 at which Σ asin(1 − share × depth_i)/2π − turned last passes a whole number, and that."""
    sines = np.empty_like(depth)

    def end(root: float) -> float:
        # In root = √(1 − share) the arcsine's singularity at share = 1 is smooth.
        np.multiply(depth, root * root - 1, out=sines)
        np.add(sines, 1, out=sines)
        return np.arcsin(sines, out=sines).sum() / (2 * math.pi) - turned

    meeting = end(0)
    winding = math.ceil(meeting - 1e-15 * len(depth))
    if winding <= meeting:
        return 1.0, winding
    if 4 * (winding + turned) >= len(depth):
        return 0.0, winding
    # The end has passed the next whole number by about 1 − share = 6/N, which keeps the bracket short.
    far = min(1.0, 4 / math.sqrt(len(depth)))
    while end(far) < winding and far < 1:
        far = min(1.0, 2 * far)
    root = find_root(lambda root: end(root) - winding, 0, far, xtol=1e-14, rtol=1e-12)
    return 1 - root * root, winding
