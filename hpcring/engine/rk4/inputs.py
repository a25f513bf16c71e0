"""What the kernel needs to know of a model and of the runs of a batch."""

import numpy as np

from hpcring.engine.integrator import Arrays
from hpcring.engine.method import Stepping, same_everywhere
from hpcring.engine.rk4.task import Named
from hpcring.model.model import Model
from hpcring.model.phases import TURN
from hpcring.model.slips import offsets_of


def _wells(model: Model, omega: np.ndarray) -> list[np.ndarray]:
    """For each direction, the constants of the slip angles in turns. Empty if all have the same constant."""
    if not model.slip_angle.by_site:
        return []
    offsets = offsets_of(model.slips_name, model.bulk, omega)
    return [np.broadcast_to(each / TURN, omega.shape) for each in offsets]


def slip_angles(model: Model, omega: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """The slip angles in turns, each measured from the middle of the nearest well."""
    angles = model.slip_angle.in_turns(turns)
    if wells := _wells(model, omega):
        angles += np.hstack(wells)
    return angles - np.rint(angles)


def given_arrays(model: Model, omega: np.ndarray, stepping: Stepping, state: Arrays) -> Named:
    """The arrays that the kernel only reads, by their names in `sites.py`."""
    equation = model.equation_for(omega.shape[1])
    given: Named = {"drive": stepping.drive}
    for profile in {term.profile for term in equation.form.terms if term.profile}:
        given["profile", profile] = equation.profile(profile, omega)
    if stepping.has_averaged_sites:
        given["resolved"] = stepping.resolved
        if equation.form.is_all_to_all:
            distance = stepping.drive - np.median(stepping.drive, axis=1, keepdims=True)
            given["slowing"] = np.divide(1.0, distance, out=np.zeros(omega.shape), where=~stepping.resolved)
    for direction, wells in enumerate(_wells(model, omega)):
        given["well", direction] = wells
    given = {name: _by_site(values, omega.shape) for name, values in given.items()}
    if model.noise_rate:
        given |= {"key": state["noise_key"][:, :1], "place": state["noise_key"][:, 1:]}
    return given


def _by_site(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A float64 for each run and site. Runs with the same values share them."""
    if np.shape(values) == shape:
        return np.ascontiguousarray(values, float)
    return np.broadcast_to(np.full(shape[1], values, float), shape)


def watched_angles(model: Model, stepping: Stepping) -> np.ndarray:
    """A byte for each run and site, with a bit for each of its slip angles whose slips are counted.

    That leaves out the angles that cross an open boundary, and those of averaged sites.
    """
    if model.lattice.periodic and not stepping.has_averaged_sites:
        return same_everywhere(np.uint8(2 ** len(model.slip_angle.stencils) - 1), stepping.drive.shape)
    return np.packbits(model.slip_angle.exists(stepping.drive.shape[1]), 0, "little") * stepping.resolved
