"""Checks on the arguments of the public Python functions.

The compiled code checks nothing, so a bad argument has to be refused here. Each function returns the value in
the form that the code needs, or raises InputError. `name` is what the message calls the argument.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from hpcring.errors import InputError


def ring_array(values: ArrayLike, name: str, *, or_lattice: bool = False) -> np.ndarray:
    """A float64 copy of `values`, which must have one finite real number for each of at least 3 sites.

    With `or_lattice`, it may also be a square or a cube of such numbers.
    """
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None
    if array.ndim > (3 if or_lattice else 1) or len(set(array.shape)) != 1 or len(array) < 3:
        lattice = ". A lattice has the shape (N, N) or (N, N, N)" if or_lattice and array.ndim > 1 else ""
        raise InputError(
            f"{name} has shape {array.shape}. Give one value a site, for at least 3 sites{lattice}"
        )
    if not np.isfinite(array).all():
        site = ", ".join(map(str, np.argwhere(~np.isfinite(array))[0]))
        raise InputError(f"{name}[{site}] is not finite. Give finite values")
    return array


def frequencies_and_phases(
    omega: ArrayLike, phases: ArrayLike, *, or_lattice: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Copies of both, as from `ring_array`. They must have the same shape."""
    omega = ring_array(omega, "omega", or_lattice=or_lattice)
    phases = ring_array(phases, "phases", or_lattice=or_lattice)
    if phases.shape != omega.shape:
        first, second = (" × ".join(map(str, each.shape)) for each in (omega, phases))
        raise InputError(f"omega has {first} sites and phases has {second}. Give one of each a site")
    return omega, phases


def positive(value: float, name: str) -> float:
    if not 0 < value < math.inf:
        raise InputError(f"{name} is {value}. Make it finite and positive")
    return float(value)
