"""The largest Δ at which one sample of frequencies still has a level."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hpcring.ring.arguments import ring_array
from hpcring.ring.equation import Equation
from hpcring.ring.levels import loads, solvable


def critical_delta(
    pattern: ArrayLike, coupling: float = 1.0, *, pairwise: float = 0.0, lag: float = 0.0
) -> float:
    """The largest Δ for which ω = Δ × pattern has a level; infinite if the pattern is constant."""
    equation = solvable(Equation(coupling=coupling, pairwise=pairwise, lag=lag))
    return last_level(ring_array(pattern, "pattern"), equation)[0]


def last_level(pattern: np.ndarray, equation: Equation) -> tuple[float, int]:
    """The threshold, and the winding of the level that survives until it.

    The windings that exist fill an interval whose ends are Σ asin(...)/2π at Ω = ω_max − K and ω_min + K.
    As Δ grows the two ends move toward each other, and they meet at Δ = 2K / (max − min) of the pattern.
    So the last level is the whole number just above that meeting point or the one just below.
    """
    pattern, turned = loads(pattern, equation), len(pattern) * equation.lag / (2 * math.pi)
    lowest, highest = pattern.min(), pattern.max()
    if lowest == highest:
        return math.inf, -round(turned)
    spread = highest - lowest
    above, upper = _survival((pattern - lowest) * (2 / spread), turned)
    below, lower = _survival((highest - pattern) * (2 / spread), -turned)  # the mirror image
    share, winding = (above, upper) if above >= below else (below, -lower)
    return float(share * 2 * equation.strength / spread), winding


def _survival(depth: np.ndarray, turned: float) -> tuple[float, int]:
    """The share ≤ 1 at which Σ asin(1 − share × depth_i)/2π − turned last passes a whole number, and that."""
    from scipy.optimize import brentq

    np.minimum(depth, 2.0, out=depth)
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
    root = brentq(lambda root: end(root) - winding, 0, far, xtol=1e-14, rtol=1e-12)
    return 1 - root * root, winding
