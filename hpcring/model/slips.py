"""Chooses the angle whose slips are counted. docs/equations.md has the rule for users.

The choice follows from the value of the right-hand side, and never from its spelling. It has two parts:

- The *name* says which phases make up the angle, as in "curvature" or "2 * bond". One name serves a whole
  sweep, so that counts compare along its axes.
- The angle is measured from the middle of the *well* in which the coupling holds it. That follows the
  parameters. Measured from anywhere else, an angle could rest at π, and its jitter would count as slips.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hpcring.model.language.equation import Equation, has_omega
from hpcring.model.language.expansion import HIGHEST_HARMONIC, angle_of
from hpcring.model.lattice import Lattice, Offset
from hpcring.model.parameters import SettingError
from hpcring.model.slip_angle import CURVATURE, SlipAngle, Stencil, bonds, own_phase

KINDS = ("phase", "mean_phase", "bond", "curvature")  # a sweep gets the last that any of its equations has
WINDING = "winding"  # the name for whichever angle gives each equation's winding
KEY = "slip_angle"
_SOME_OMEGA = math.exp(-0.3)  # a frequency at which no coefficient is likely to vanish
_ROUNDING = 1e-12  # of the equation's stiffness; a weaker restoring force counts as none


def natural_name(equations: Iterable[Equation]) -> str:
    """The name of the slip angle for a sweep over these equations."""
    kind, multiple = 0, 0
    for equation in equations:
        multiples = {abs(n) for each in equation.multiples for n in each}
        kind, multiple = max(kind, KINDS.index(_kind(equation, multiples))), math.gcd(multiple, *multiples)
    return f"{multiple} * {KINDS[kind]}" if multiple > 1 else KINDS[kind]


def _kind(equation: Equation, multiples: set[int]) -> str:
    if not equation.has_neighbours:
        sums = (each for term in equation.terms for each in term.sums)
        return "mean_phase" if any(each.is_mean_field for each in sums) else "phase"
    amounts = (equation.amount_of(_times(n, CURVATURE[0]), _SOME_OMEGA) for n in multiples)
    has_curvature = equation.form.lattice.dimension == 1 and (equation.ignores_twists or any(amounts))
    return "curvature" if has_curvature else "bond"


def _times(multiple: int, stencil: Stencil) -> Stencil:
    return tuple((offset, multiple * n) for offset, n in stencil)


def _split(name: str) -> tuple[int, str]:
    """The multiple and the kind in a name. The kind is empty if the name is an angle typed in phases."""
    found = re.fullmatch(rf"(?:([1-9]\d{{0,2}}) ?\* ?)?({'|'.join(KINDS)})", name)
    return (int(found[1] or 1), found[2]) if found else (1, "")


def tidy_name(given: str, dimension: int) -> str:
    """What a user has given for the slip angle, in one spelling. Raises SettingError if it is no angle."""
    word = " ".join(given.lower().split())
    multiple, kind = _split(word)
    if kind and multiple <= HIGHEST_HARMONIC:
        return f"{multiple} * {kind}" if multiple > 1 else kind
    if word == WINDING:
        return word
    if not re.search(r"\[", given):
        choices = ", ".join([*reversed(KINDS), WINDING])
        raise SettingError(
            f"{given[:60]!r} is unknown. Type it like theta[1] - theta[0], or use {choices}", KEY
        )
    try:
        stencil, constant = angle_of(given, dimension)
    except SettingError as error:
        raise SettingError(str(error), KEY) from None
    phases = " + ".join(f"{n} * theta[{', '.join(map(str, offset))}]" for offset, n in stencil)
    return f"{phases} + {constant!r}" if constant else phases


def slip_angle_of(name: str, equation: Equation, lattice: Lattice) -> SlipAngle:
    """The angle of this name. `equation` is the one far from any open boundary of the `lattice`."""
    multiple, kind = _split(name)
    if not kind:
        stencil, constant = angle_of(name, lattice.dimension)
        return _checked(SlipAngle((stencil,), constant, lattice=lattice), equation)
    if kind == "curvature" and lattice.dimension > 1:
        raise SettingError("the curvature belongs to a ring or a chain. On a lattice, use bond", KEY)
    stencils = {"curvature": CURVATURE, "bond": bonds(lattice)}.get(kind, own_phase(lattice))
    stencils = tuple(_times(multiple, each) for each in stencils)
    angle = _checked(SlipAngle(stencils, lattice=lattice, from_mean=kind == "mean_phase"), equation)
    if any(map(has_omega, equation.terms)):
        return replace(angle, by_site=True)
    offsets = {float(each) for each in well_offsets(name, equation, 0.0)}
    return replace(angle, by_site=True) if len(offsets) > 1 else replace(angle, offset=offsets.pop())


def _checked(angle: SlipAngle, equation: Equation) -> SlipAngle:
    form = equation.form
    if angle.from_mean and not any(each.is_mean_field for each in form.sums):
        raise SettingError("the equation has no plain sum over everyone, and so no mean phase. Use bond", KEY)
    if angle.reach and not form.has_neighbours:
        raise SettingError("the equation has no neighbours. Use theta[0], phase or mean_phase", KEY)
    return angle


def well_offsets(name: str, equation: Equation, omega: Any) -> list[Any]:
    """For each direction, the constant a with which the coupling acts on the angle y as −|c| sin(y + a).

    So a is the argument of the restoring force c. Where phases have a well of their own, their differences
    tend to rest at 0, and likewise the curvature where bonds have one. Those forces are added to c.

    Each constant is a number, or has the shape of `omega` if the strength of a term depends on that.
    """
    (multiple, kind), lattice = _split(name), equation.form.lattice

    def force(stencil: Stencil) -> Any:
        return _restoring_force(equation, _times(multiple, stencil), omega)

    def shared(values: Any, step: Offset, sign: int) -> Any:
        """The mean of the values at a site and at its neighbour, so that left and right count alike."""
        return (values + _at(tuple(sign * each for each in step), values, lattice)) / 2

    def on_bond(bond: Stencil) -> Any:
        origin, (step, _) = bond
        nearest, second = force(bond), force((origin, (tuple(2 * each for each in step), 1)))
        # If second neighbours repel as strongly as the first act, the bond rests wherever the two balance.
        nearest = nearest * (np.real(shared(second, step, -1)) > -np.abs(nearest) * (1 - _ROUNDING))
        return nearest + shared(np.abs(pinning) + np.maximum(mean_field, 0), step, 1) / 2

    pinning, mean_field = force(own_phase(lattice)[0]), equation.mean_field_slope(omega)
    if kind == "phase":
        forces = [pinning]
    elif kind == "mean_phase":
        forces = [mean_field + np.abs(pinning)]
    else:
        forces = [on_bond(each) for each in bonds(lattice)]
        if kind == "curvature":
            forces = [force(CURVATURE[0]) + shared(np.abs(forces[0]), (1,), -1)]
    least = _ROUNDING * equation.stiffness(omega)
    parts = ([each * (np.abs(each) > least) + 0.0 for each in (np.imag(c), np.real(c))] for c in forces)
    return [np.arctan2(*each) for each in parts]


def _restoring_force(equation: Equation, angle: Stencil, omega: Any) -> Any:
    """The complex c in dy/dt = −Im(c exp iy) + …, from the terms that have this angle y at its sites."""
    lattice, force = equation.form.lattice, 0j
    for site, n in angle:
        seen_from_there = tuple((tuple(np.subtract(at, site).tolist()), m) for at, m in angle)
        force = force - n * equation.amount_of(seen_from_there, _at(site, omega, lattice))
    return force


def _at(offset: Offset, values: Any, lattice: Lattice) -> Any:
    """For each site, the value at this offset from it. `values` may be one number for all sites."""
    return lattice.shifted(values, offset) if np.ndim(values) else values
