"""Locates the maximum of one noisy curve y(x), between the points of its grid.

Throughout, `x` rises and `error` holds the error bars. `samples` has shape (1 + draws, points): row 0 is the
curve, and each other row is the curve with a draw of its noise added.
"""

import numpy as np
import scipy  # it loads `special` on first use, and every rank of a sweep imports this module
from numpy.polynomial import chebyshev

_FALSE_PEAKS = 0.005  # the chance that noise alone makes one side of a flat curve fall
_DEPTH = 0.4  # the upper share of the peak's height that is fitted, with three points a side at least
_MOST_DEGREE = 8
_FINE = 401  # the number of points at which a polynomial is searched for its maximum


def peak(x: np.ndarray, samples: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The peak's position in each sample, and a further error from the grid and from the shape of the fit.

    It is the maximum of a polynomial through the top, in ln x if the grid is spaced so. Returns None unless
    the curve falls significantly on both sides, so that a flat tail has no peak.
    """
    value, top = samples[0], int(np.argmax(samples[0]))
    interior = 0 < top < len(x) - 1
    if not (interior and _rises(value, error, top) and _rises(value[::-1], error[::-1], -1 - top)):
        return None
    logarithmic = x[0] > 0 and x[-1] > 4 * x[0] and _unevenness(np.log(x)) < _unevenness(x)
    axis = np.log(x) if logarithmic else x
    height = value[top] - max(value[:top].min(), value[top:].min())
    low = np.flatnonzero(value < value[top] - max(_DEPTH * height, 4 * error[top]))
    first = max(min(low[low < top].max(initial=-1) + 1, top - 3), 0)
    stop = min(max(low[low > top].min(initial=len(x)), top + 4), len(x))
    own = slice(first, stop)
    places, shape = _fitted_maximum(axis[own], samples[:, own], error[own])
    # A peak that falls by half within one step could be anywhere in that step.
    coarse = min((value[top] - min(value[top - 1], value[top + 1])) / (height / 2), 1.0)
    uncertainty = np.hypot(shape, coarse**3 * (axis[top + 1] - axis[top - 1]) / 6)
    return (np.exp(places), uncertainty * np.exp(places[0])) if logarithmic else (places, uncertainty)


def _rises(value: np.ndarray, error: np.ndarray, top: int) -> bool:
    """Whether the curve rises significantly up to the index `top`, in running means of any of several widths.

    Among many points one is low by chance, so the threshold grows with the number of comparisons.
    """
    top %= len(value)
    widths = [width for width in (1, 2, 4, 8, 16, 32) if width == 1 or 2 * width <= top]
    needed = -scipy.special.ndtri(_FALSE_PEAKS / (top * len(widths) * np.sqrt(len(value))))
    for width in widths:
        # Neighbours may share their noise, so a mean of them counts as a little better than one alone.
        means = np.convolve(value[: top + 1], np.ones(width) / width, "valid")
        errors = np.convolve(error[: top + 1], np.ones(width) / width, "valid")
        if np.max((means[-1] - means) / np.hypot(errors, errors[-1])) * width**0.25 > needed:
            return True
    return False


def _fitted_maximum(x: np.ndarray, samples: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, float]:
    """The position of the maximum in each sample, and how far a polynomial of another degree moves it.

    The degree is the lowest that fits, and at least 3, since a parabola pulls a skewed peak to its flatter
    side.
    """
    most = min(len(x) - 1, _MOST_DEGREE)
    for degree in range(min(3, most), most + 1):
        places, fits = _fit_top(x, samples, error, degree)
        if fits:
            break
    if degree + 2 <= most:
        other = _fit_top(x, samples, error, degree + 2)[0]
    else:
        near = np.sort(np.argsort(np.abs(np.arange(len(x)) - samples[0].argmax()))[: max(degree - 1, 3)])
        other = _fit_top(x[near], samples[:, near], error[near], len(near) - 1)[0]
    return places, abs(other[0] - places[0])


def _fit_top(x: np.ndarray, samples: np.ndarray, error: np.ndarray, degree: int) -> tuple[np.ndarray, bool]:
    """Where a polynomial fitted to each sample is highest, and whether it fits within the noise."""
    unit, top = 2 * (x - x[0]) / np.ptp(x) - 1, int(np.argmax(samples[0]))
    design = chebyshev.chebvander(unit, degree) / error[:, None]
    coefficients = np.linalg.lstsq(design, (samples / error).T)[0]
    residual = samples / error - (design @ coefficients).T
    null = np.sum((residual[1:] - residual[0]) ** 2, axis=1)
    # Within its outermost steps a polynomial may swing higher.
    fine = np.linspace(unit[min(1, top - 1)], unit[max(len(x) - 2, top + 1)], _FINE)
    places = x[0] + np.ptp(x) * (1 + _refined_argmax(fine, chebyshev.chebval(fine, coefficients))) / 2
    return places, bool(residual[0] @ residual[0] <= np.quantile(null, 0.8))


def _refined_argmax(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The x of each row's maximum, from a parabola through the three highest points of an even grid."""
    top = np.clip(rows.argmax(axis=1), 1, len(x) - 2)
    left, middle, right = (rows[np.arange(len(rows)), top + side] for side in (-1, 0, 1))
    shift = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-300)
    return x[top] + (x[1] - x[0]) * np.clip(shift, -1, 1)


def _unevenness(x: np.ndarray) -> float:
    return float(np.diff(x).std() / np.diff(x).mean())
