"""Finds where the mean of noisy samples y(x) crosses a level or peaks, and says where to sample next.

It takes two steps. An even scan of the range shows whether there is exactly one crossing or peak (`scan.py`).
If so, a polynomial is fitted to the samples near it: a parabola for a crossing, and a cubic for a peak.
Nothing is assumed about the shape of the whole curve, or about the noise, which may be that of yes/no data.

The window of that fit is the narrowest in which the slope (at a peak, the curvature) stands clear of the
noise. It narrows as samples gather, so the bias from the curve's shape falls faster than the error does.
The constants were tuned on the curves that tools/goal_check.py keeps for that purpose.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # it loads `special` on first use, and every rank of a sweep imports this module
from numpy.polynomial import polynomial

from hpcring.scaling.scan import TINY, Samples, Shape, count_crossings, count_peaks

_FEWEST_SCANNED = 5  # values of x with samples
# The errors by which the slope at a crossing, and the curvature at a peak, must stand clear of zero in a fit
# to 200 samples. They grow as the fourth root of that number.
_CLEAR_SLOPE, _CLEAR_CURVATURE = 8.0, 6.5
_TAPER = 0.3  # at this share of the window, a sample has half the weight of one at its centre
# The likely size of the fit's highest term, in the units of `_likely_bend`, by the power of the leading one.
# Peaks are often lopsided, and one whose skew is held too small is placed toward its gentle side.
_BEND = {1: 0.6, 2: 2.0}
# The error of a crossing is widened until it takes this many outlying samples to move the fit from the
# curve's extreme to the level.
_FEWEST_OUTCOMES = 16
# Where the next samples go. Those for a crossing are in errors, and those for a peak in half windows.
_AROUND_CROSSING = np.array([0, -4, 4, -1, 1, -3, 3, -0.3, 0.3, -2, 2])
_AROUND_PEAK = np.array([0, -1, 1, -0.6, 0.6, -0.45, 0.45, -0.8, 0.8, -0.3, 0.3])


@dataclass(frozen=True)
class Found:
    """What the samples show. `position` and `error` are NaN unless the shape is "one"."""

    shape: Shape
    proposals: np.ndarray  # the values of x at which further samples tell most, to be taken in turn
    position: float = math.nan
    error: float = math.nan
    between: tuple[tuple[float, float], ...] = ()  # if there are several, a range of x for each


class _Fit(NamedTuple):
    position: float
    error: float
    window: float  # the half-width of what was fitted


def search(samples: Samples, scan: np.ndarray, level: float | None, reach: float = 0.0) -> Found:
    """Find where the curve crosses `level`, or peaks if that is None, between the ends of the even `scan`.

    `reach` is how far from the others an outcome may lie that no sample has met.
    """
    samples = samples.at((scan[0] <= samples.x) & (samples.x <= scan[-1]))
    scanned = samples.at(np.isin(samples.x, scan))
    if len(scanned.x) < _FEWEST_SCANNED:
        return Found("unclear", scan)
    shape, between, falls = count_peaks(scanned) if level is None else count_crossings(scanned, level, reach)
    if shape != "one":
        return Found(shape, scan, between=between)
    position = _highest(samples, *between[0]) if level is None else _dividing(samples, level, falls=falls)
    for _ in range(3):  # each fit is centred on the one before
        position, error, window = _fit(samples, level, position)
    offsets = _AROUND_PEAK * window if level is None else _AROUND_CROSSING * error
    return Found(shape, _round_numbers(position + offsets, min(error, window), scan), position, error)


def _highest(samples: Samples, low: float, high: float) -> float:
    """The x in this range at which the curve is surely highest."""
    least = samples.mean - 2 * np.sqrt(samples.variance / samples.count)
    return samples.x[np.argmax(np.where((low <= samples.x) & (samples.x <= high), least, -np.inf))]


def _dividing(samples: Samples, level: float, *, falls: bool) -> float:
    """The x that best divides the samples above the level from those below it."""
    excess = np.cumsum(samples.sum(samples.y - level))[:-1]
    return samples.x[np.argmax(excess if falls else -excess) :][:2].mean()


def _window(samples: Samples, centre: float, power: int) -> float:
    """The least distance from the centre within which the term of this power is clear, or else clearest."""
    distance = np.abs(samples.x - centre)
    ordered = np.sort(distance)
    wanted = (_CLEAR_SLOPE if power == 1 else _CLEAR_CURVATURE) * (len(samples.y) / 200) ** 0.25
    root, noise = np.sqrt(samples.count), samples.variance / samples.count
    best = (-1.0, ordered[-1])
    for window in np.unique(ordered[min(power + 3, len(ordered) - 1) :]):
        inside = distance <= window
        design = polynomial.polyvander((samples.x[inside] - centre) / window, power)
        weight = np.linalg.pinv(design * root[inside, None])[-1] * root[inside]  # of each mean in that term
        best = max(
            best, (abs(weight @ samples.mean[inside]) / math.sqrt(weight**2 @ noise[inside] + TINY), window)
        )
        if best[0] >= wanted:
            break
    return best[1]


def _height(samples: Samples, level: float | None) -> float:
    """That of a peak. For a crossing, it is twice the distance from the level to the nearer extreme."""
    mean = samples.mean[samples.count >= min(4, samples.count.max())]
    return np.ptp(mean) if level is None else 2 * min(mean.max() - level, level - mean.min())


def _likely_bend(height: float, leading: float, power: int) -> float:
    """How large the term after the `leading` one may be, if the curve bends away within its own `height`."""
    return _BEND[power] * abs(leading) * (abs(leading) / max(height, abs(leading) / 100, TINY)) ** (1 / power)


def _fit(samples: Samples, level: float | None, centre: float) -> _Fit:
    """Fit a polynomial in u = (x − centre) / window, and find its crossing or its peak.

    Its highest term is drawn toward zero, to the degree that the samples cannot tell it from `_likely_bend`.
    What they leave open of that term is part of the error.
    """
    power = 1 if level is not None else 2  # of the leading term
    window = _window(samples, centre, power)
    near = samples.at(np.abs(samples.x - centre) <= window)
    u = (near.x - centre) / window
    # A crossing is known best from the samples next to it, and a peak from those on its flanks.
    taper = np.ones(len(u)) if level is None else 1 / (1 + (u / _TAPER) ** 2)
    count = near.count * taper
    leading = polynomial.polyfit(u, near.mean, power, w=np.sqrt(count))[-1]
    noise, height = float(np.average(near.variance, weights=count)), _height(samples, level)
    bend = _likely_bend(height, leading, power)
    design, ridge = polynomial.polyvander(u, power + 1), noise / (bend**2 + TINY)
    inverse = np.linalg.pinv(design.T * count @ design + np.diag([0] * (power + 1) + [min(ridge, 1e9)]))
    coefficients = inverse @ design.T @ (count * near.mean)

    # The position is a zero of a parabola: the curve less the level, or the curve's derivative.
    to_parabola = polynomial.polyder(np.eye(power + 2), power - 1)
    c, b, a = to_parabola @ coefficients - [level or 0.0, 0, 0]
    slope = math.sqrt(max(b**2 - 4 * a * c, 0.0))  # at that zero
    root = float(np.clip(-2 * c / (b + math.copysign(slope + TINY, b)), u[0], u[-1]))
    influence = inverse @ polynomial.polyval(root, to_parabola)
    weight = taper * (design @ influence)  # of a sample at each x, in the curve or derivative at that zero
    variance = _variance(near, weight, design @ coefficients, noise, power + 2)
    variance += (influence[-1] * min(ridge, 1e9) * bend) ** 2
    error = math.sqrt(variance) / max(slope, math.sqrt(variance), TINY)
    if level is None:  # the terms beyond the cubic move a peak by about the square of its skew
        skew_squared = (coefficients[3] ** 2 + noise * inverse[3, 3]) / (coefficients[2] ** 2 + TINY)
        error = math.hypot(error, skew_squared)
    else:  # a level near the curve's extreme is met through rare outcomes, and a few show no slope or noise
        one_outcome = np.abs(samples.y - samples.mean[samples.place]).max() * np.abs(weight).max()
        error *= max(1.0, _FEWEST_OUTCOMES * one_outcome / max(height / 2, one_outcome, TINY))
    return _Fit(centre + root * window, min(error, 1.0) * window, window)


def _variance(near: Samples, weight: np.ndarray, fitted: np.ndarray, noise: float, terms: int) -> float:
    """That of the sum of all samples, each with the `weight` of its x, from their scatter about the fit.

    Samples with one seed count as one. If χ² rejects the fit, the scatter of the means about it counts.
    """
    by_seed = np.bincount(near.seed, weight[near.place] * (near.y - fitted[near.place]))
    variance = np.sum(by_seed**2) * len(near.y) / max(len(near.y) - terms + 1, 1)
    freedom, misfit = len(near.x) - terms, near.count @ (near.mean - fitted) ** 2
    if freedom > 0 and misfit > noise * scipy.special.chdtri(freedom, 0.01):
        return max(variance, weight**2 @ near.count * misfit / freedom)
    return variance


def _round_numbers(values: np.ndarray, error: float, scan: np.ndarray) -> np.ndarray:
    """The values, moved into the range and rounded to a decimal place that the error leaves open."""
    finest = max(error / 3, 1e-11 * np.abs(scan).max())
    digits = -math.floor(math.log10(finest))
    return np.clip([round(value, digits) + 0.0 for value in values.tolist()], scan[0], scan[-1])
