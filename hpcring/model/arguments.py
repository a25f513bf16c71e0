"""Checks on the arguments of the public Python functions.

The compiled code checks nothing, so a bad argument has to be refused here. Each function returns the value in
the form that the code needs, or raises InputError. `name` is what the message calls the argument.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from hpcring.errors import InputError


def ring_array(values: ArrayLike, name: str) -> np.ndarray:
    """A float64 copy of `values`, which must have one finite real number for each of at least 3 sites."""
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


def frequencies_and_phases(omega: ArrayLike, phases: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Copies of both, as from `ring_array`. They must have the same length."""
    omega, phases = ring_array(omega, "omega"), ring_array(phases, "phases")
    if len(phases) != (size := len(omega)):
        raise InputError(f"omega has {size} sites and phases has {len(phases)}. Give one of each a site")
    return omega, phases


def positive(value: float, name: str) -> float:
    if not 0 < value < math.inf:
        raise InputError(f"{name} is {value}. Make it finite and positive")
    return float(value)
