"""Averages over seeds as functions of moments, so that `ensemble.py` can resample them all in one way.

Each takes the numbers of sites and seeds, a centre c, <(value - c)^k> for k = 1, 2, ..., and then the means
of any further columns.
"""

import numpy as np


def mean(size: int, count: np.ndarray, centre: np.ndarray, *moments: np.ndarray) -> np.ndarray:
    return centre + moments[0]


def width(size: int, count: np.ndarray, centre: np.ndarray, *moments: np.ndarray) -> np.ndarray:
    """The standard deviation over seeds."""
    variance = np.maximum(moments[1] - moments[0] ** 2, 0.0) * count / (count - 1)
    return np.sqrt(variance)


def susceptibility(size: int, count: np.ndarray, centre: np.ndarray, *moments: np.ndarray) -> np.ndarray:
    """The number of sites times the variance over seeds."""
    return size * width(size, count, centre, *moments) ** 2


def binder(size: int, count: np.ndarray, centre: np.ndarray, *moments: np.ndarray) -> np.ndarray:
    """1 - <x⁴> / (3 <x²>²) over seeds."""
    m1, m2, m3, m4 = moments
    second = m2 + centre * (2 * m1 + centre)
    fourth = m4 + centre * (4 * m3 + centre * (6 * m2 + centre * (4 * m1 + centre)))
    return np.where(second > 1e-12 * centre**2, 1 - fourth / (3 * second**2), np.nan)


def susceptibility_in_time(
    size: int, count: np.ndarray, centre: np.ndarray, *moments: np.ndarray
) -> np.ndarray:
    """The number of sites times <x²> - <x>², over the samples of all seeds."""
    m1, m2, in_time, _ = moments
    return size * (np.maximum(m2 - m1**2, 0.0) + in_time)


def binder_in_time(size: int, count: np.ndarray, centre: np.ndarray, *moments: np.ndarray) -> np.ndarray:
    m1, m2, in_time, fourth = moments
    return 1 - fourth / (3 * (m2 + centre * (2 * m1 + centre) + in_time) ** 2)
