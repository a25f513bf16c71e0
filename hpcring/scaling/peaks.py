"""Where a curve peaks. `samples` has a row for the curve, and then one for each draw of its noise."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtri

_FALSE_PEAKS = 0.005  # the chance that noise alone makes one side of a flat curve fall
_DEPTH = 0.4  # of the peak's height: the top that is fitted
_MOST_DEGREE, _FINE = 8, 401


def peak(x: np.ndarray, samples: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The position in each sample, and the error from the grid and the shape; None if there is no peak.

    It is the maximum of a polynomial through the top, in log x if the grid is spaced so. The degree is the
    lowest that fits, and at least 3, since a parabola pulls a skewed peak to its flatter side.
    """
    value, top = samples[0], int(np.argmax(samples[0]))
    if not (
        0 < top < len(x) - 1 and _rises(value, error, top) and _rises(value[::-1], error[::-1], -1 - top)
    ):
        return None
    logarithmic = x[0] > 0 and x[-1] > 4 * x[0] and _unevenness(np.log(x)) < _unevenness(x)
    axis = np.log(x) if logarithmic else x
    height = value[top] - max(value[:top].min(), value[top:].min())
    low = np.flatnonzero(value < value[top] - max(_DEPTH * height, 4 * error[top]))
    first = max(min(low[low < top].max(initial=-1) + 1, top - 3), 0)
    stop = min(max(low[low > top].min(initial=len(x)), top + 4), len(x))
    own = slice(first, stop)
    places, shape = _summit(axis[own], samples[:, own], error[own])
    # A peak that falls by half within one step could be anywhere in that step.
    coarse = min((value[top] - min(value[top - 1], value[top + 1])) / (height / 2), 1.0)
    doubt = np.hypot(shape, coarse**3 * (axis[top + 1] - axis[top - 1]) / 6)
    return (np.exp(places), doubt * np.exp(places[0])) if logarithmic else (places, doubt)


def _rises(value: np.ndarray, error: np.ndarray, top: int) -> bool:
    """Whether some stretch before the top is surely below the top's own. Among many, one is low by chance."""
    top %= len(value)
    widths = [width for width in (1, 2, 4, 8, 16, 32) if width == 1 or 2 * width <= top]
    needed = -ndtri(_FALSE_PEAKS / (top * len(widths) * np.sqrt(len(value))))
    for width in widths:
        # Neighbours may share their noise, so a mean of them counts as a little better than one alone.
        means, errors = (
            np.convolve(each[: top + 1], np.ones(width) / width, "valid") for each in (value, error)
        )
        if np.max((means[-1] - means) / np.hypot(errors, errors[-1])) * width**0.25 > needed:
            return True
    return False


def _summit(x: np.ndarray, samples: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, float]:
    """The maximum in each sample, and how far a polynomial of another degree puts it."""
    most = min(len(x) - 1, _MOST_DEGREE)
    for degree in range(min(3, most), most + 1):
        places, fits = _maximum(x, samples, error, degree)
        if fits:
            break
    if degree + 2 <= most:
        other = _maximum(x, samples, error, degree + 2)[0]
    else:
        near = np.sort(np.argsort(np.abs(np.arange(len(x)) - samples[0].argmax()))[: max(degree - 1, 3)])
        other = _maximum(x[near], samples[:, near], error[near], len(near) - 1)[0]
    return places, abs(other[0] - places[0])


def _maximum(x: np.ndarray, samples: np.ndarray, error: np.ndarray, degree: int) -> tuple[np.ndarray, bool]:
    """Of a polynomial through each sample; and whether it fits the data within their noise."""
    unit, top = 2 * (x - x[0]) / np.ptp(x) - 1, int(np.argmax(samples[0]))
    design = chebyshev.chebvander(unit, degree) / error[:, None]
    coefficients = np.linalg.lstsq(design, (samples / error).T)[0]
    residual = samples / error - (design @ coefficients).T
    null = np.sum((residual[1:] - residual[0]) ** 2, axis=1)
    # Within its outermost steps a polynomial may swing higher.
    fine = np.linspace(unit[min(1, top - 1)], unit[max(len(x) - 2, top + 1)], _FINE)
    places = x[0] + np.ptp(x) * (1 + _highest(fine, chebyshev.chebval(fine, coefficients))) / 2
    return places, bool(residual[0] @ residual[0] <= np.quantile(null, 0.8))


def _highest(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    top = np.clip(rows.argmax(axis=1), 1, len(x) - 2)
    left, middle, right = (rows[np.arange(len(rows)), top + side] for side in (-1, 0, 1))
    shift = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-300)
    return x[top] + (x[1] - x[0]) * np.clip(shift, -1, 1)


def _unevenness(x: np.ndarray) -> float:
    return float(np.diff(x).std() / np.diff(x).mean())
