"""Finds pseudo-critical points: where each curve y(x) peaks, passes a level, or crosses the next size's.

Each public function takes `Curves` with resamples, and returns a `Series` of positions in x, one for each
size that shows the feature. extrapolation.py takes those to infinite size.

The error comes from finding the point again on every resample. A grid too coarse for the feature adds to it:
a curve that makes its whole rise within one step could make it anywhere in that step.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator

from hpcring.scaling.curves import Curves
from hpcring.scaling.estimate import half_width
from hpcring.scaling.extrapolation import Series
from hpcring.scaling.peaks import peak

_Found = tuple[np.ndarray, float] | None  # the position in each sample, and the error from the grid


def peaks(curves: Curves) -> Series:
    """The position of each curve's maximum, if the curve falls significantly on both sides of it."""
    return _series([(size, peak(x, samples, error)) for size, x, samples, error in _each(curves)])


def passages(curves: Curves, level: float) -> Series:
    """The x at which each curve passes through `level`."""
    found = [(size, _zero(x, samples - level, np.ones(len(x)))) for size, x, samples, _ in _each(curves)]
    return _series(found)


def crossings(curves: Curves, *, kappa: float = 0.0) -> Series:
    """Where y / N^kappa of successive sizes cross, placed at the geometric mean of the two sizes."""
    found = []
    for (size1, x1, samples1, error1), (size2, x2, samples2, error2) in pairwise(_each(curves)):
        x = np.union1d(x1, x2)
        x = x[(x >= max(x1[0], x2[0])) & (x <= min(x1[-1], x2[-1]))]
        if len(x) < 2:
            continue
        first = PchipInterpolator(x1, samples1 * size1**-kappa, axis=1)(x)
        second = PchipInterpolator(x2, samples2 * size2**-kappa, axis=1)(x)
        error = np.hypot(np.interp(x, x1, error1 * size1**-kappa), np.interp(x, x2, error2 * size2**-kappa))
        gap = (second - first)[0] / error
        # Curves that merely merge cross by chance: each must lie clearly above the other somewhere.
        if gap.min() < -2.5 and gap.max() > 2.5:
            found.append((float(np.sqrt(size1 * size2)), _zero(x, second - first, error)))
    return _series(found)


def _each(curves: Curves) -> Iterator[tuple[float, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the size, x, samples and error of each curve. The samples are the data and then its resamples."""
    assert curves.deviations is not None
    for size, points in curves.each():
        if points.stop - points.start >= 2:
            value = curves.value[points]
            samples = np.vstack([value, value + curves.deviations[:, points]])
            yield size, curves.x[points], samples, curves.error[points]


def _series(found: list[tuple[float, _Found]]) -> Series:
    """Collect the points that were found, and add the error from the grid to their resamples as noise."""
    sizes, columns = [], []
    for size, point in found:
        if point is not None:
            samples, resolution = point
            random = np.random.default_rng([int(size), len(samples)])
            sizes.append(size)
            columns.append(samples + resolution * np.append(0.0, random.standard_normal(len(samples) - 1)))
    if not sizes:
        return Series(np.empty(0), np.empty((1, 0)), np.empty(0))
    samples = np.array(columns).T
    return Series(np.array(sizes), samples, half_width(samples[1:] - samples[0]))


def _zero(x: np.ndarray, samples: np.ndarray, error: np.ndarray) -> _Found:
    """Where each row of `samples` passes through zero, or None if the data (row 0) do not change sign.

    Noise may give several changes of sign. That one is taken which best separates the points above zero from
    those below. Within its grid step, the zero of a monotone cubic interpolant is found by bisection.
    """
    scores = samples / error
    lowest, highest = np.argmin(scores[0]), np.argmax(scores[0])
    if not scores[0, lowest] < 0 < scores[0, highest]:
        return None
    sign = 1 if lowest < highest else -1
    rising = sign * samples
    changes = (rising[:, :-1] <= 0) & (rising[:, 1:] > 0)
    steps = np.argmin(np.where(changes, np.cumsum(sign * scores, axis=1)[:, :-1], np.inf), axis=1)
    rows = np.arange(len(samples))
    cubics = PchipInterpolator(x, rising, axis=1).c[:, steps, rows]
    low, high = np.zeros(len(rows)), np.diff(x)[steps]
    for _ in range(40):
        middle = (low + high) / 2
        above = np.polynomial.polynomial.polyval(middle, cubics[::-1], tensor=False) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    # In a resample with no change of sign, the zero has left the grid.
    gone = np.where(rising.mean(axis=1) > 0, x[0], x[-1])
    step = steps[0]
    share = (rising[0, step + 1] - rising[0, step]) / np.ptp(rising[0])
    resolution = share**2 * (x[step + 1] - x[step]) / np.sqrt(12)
    return np.where(changes.any(axis=1), x[steps] + low, gone), resolution
