"""Checks on what Python callers pass in; the compiled code checks nothing."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hpcring.errors import InputError


def ring_array(values: ArrayLike, name: str) -> np.ndarray:
    """A float64 copy of one finite value a site."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None
    if array.ndim != 1 or len(array) < 3:
        raise InputError(f"{name} has shape {array.shape}. Give one value a site, for at least 3 sites")
    if not np.isfinite(array).all():
        raise InputError(f"{name}[{np.argmin(np.isfinite(array))}] is not finite. Give finite values")
    return array


def positive(value: float, name: str) -> float:
    if not 0 < value < math.inf:
        raise InputError(f"{name} is {value}. Make it finite and positive")
    return float(value)
