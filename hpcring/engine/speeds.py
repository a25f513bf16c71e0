"""How fast the angles in an equation's sines can turn, which decides how short its steps must be.

The frequencies `omega` have the shape (rings, sites). `drive` has the same shape, and holds the velocities
that the sites would have without any term that has phases.
"""

from functools import lru_cache

import numpy as np

from hpcring.model.lattice import Lattice
from hpcring.model.model import Model
from hpcring.model.phases import second_difference


def rates(model: Model, omega: np.ndarray) -> np.ndarray | float:
    """For each ring, the rate at which its coupling or its noise acts, whichever is higher.

    For a typed equation it is so high that no term turns the angle of another by over a radian a step.
    """
    if model.ring:
        return max(model.strength, model.noise_rate)
    stiffness, amplitude, widest = model.bulk.bounds(omega)
    if not isinstance(stiffness, np.ndarray):  # it is the same at every site
        return max(stiffness / 4, widest * amplitude / 10, model.noise_on_angles)
    return np.maximum(np.maximum(stiffness / 4, widest * amplitude / 10).max(axis=1), model.noise_on_angles)


@lru_cache(64)
def speed_factors(model: Model) -> tuple[float, float]:
    """The two factors in the bound relative × (local range of the drive) + absolute × |drive| on a speed.

    In an angle Σ n θ, the multiples that cancel give the first, and those that do not give the second. The
    slip angle θ_i of sites that are not coupled at all also counts toward the second.
    """
    if _is_on_curvature(model):
        return 1.0, 0
    form, multiples = model.bulk.form, [term.multiples for term in model.bulk.terms]
    relative = max([1.0, *((sum(map(abs, each)) - abs(sum(each))) / 2 for each in multiples)])
    is_alone = not form.sums and not form.farthest_offset
    return relative, max([int(is_alone), *(abs(sum(each)) for each in multiples)])


def angle_speeds(model: Model, omega: np.ndarray, drive: np.ndarray) -> np.ndarray:
    """How fast the angles in the sines of each site can turn."""
    if _is_on_curvature(model):
        return np.abs(second_difference(omega))
    if 2 * model.reach + 1 >= model.lattice.shape(omega.shape[1])[0]:
        spread = drive.max(axis=1, keepdims=True) - drive.min(axis=1, keepdims=True)
    else:
        spread = _within_reach(np.maximum, drive, model.lattice, model.reach)
        spread -= _within_reach(np.minimum, drive, model.lattice, model.reach)
    return _speeds(model, omega, drive, spread)


def own_speeds(model: Model, omega: np.ndarray, drive: np.ndarray) -> np.ndarray:
    """Like `angle_speeds`, but an outlier's speed counts for it alone, and not for its neighbours too."""
    if _is_on_curvature(model):
        return angle_speeds(model, omega, drive)
    outlying = _speeds(model, omega, drive, np.abs(drive - np.median(drive, axis=1, keepdims=True)))
    return np.minimum(outlying, angle_speeds(model, omega, drive)) if model.ring else outlying


def speeds_among(model: Model, omega: np.ndarray) -> np.ndarray:
    """The largest speed of an angle if all the frequencies in a row of `omega` were those of neighbours."""
    drive = model.bulk.drive(omega)
    return _speeds(model, omega, drive, np.ptp(drive, axis=1, keepdims=True)).max(axis=1)


def _is_on_curvature(model: Model) -> bool:
    """Whether its only angle is the curvature, whose speed is then known and needs no bound."""
    return model.ring is not None and model.ring.on_curvature


def _speeds(model: Model, omega: np.ndarray, drive: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The speeds of angles whose sites differ by `spread` in their drive."""
    relative, absolute = speed_factors(model)
    speeds = np.abs(drive) * absolute
    speeds += relative * spread
    if model.bulk.form.has_omega_in_terms:  # a step then stays below 1/2 over the stiffness
        np.maximum(speeds, 2 * model.bulk.stiffness(omega), out=speeds)
    return speeds


def _within_reach(extreme: np.ufunc, values: np.ndarray, lattice: Lattice, reach: int) -> np.ndarray:
    """The maximum or minimum of the values in the interval, square or cube about each site."""
    found, width = lattice.unflattened(values), 2 * reach + 1
    padded = np.arange(-reach, found.shape[1] + reach)
    for axis in range(1, found.ndim):
        found = found.swapaxes(1, axis).take(padded, axis=1, mode="wrap" if lattice.periodic else "clip")
        covered = 1  # each element is the extreme of this many sites, and each pass doubles that
        while covered < width:
            shift = min(covered, width - covered)
            found = extreme(found[:, :-shift], found[:, shift:])
            covered += shift
        found = found.swapaxes(1, axis)
    return found.reshape(values.shape)
