"""Chooses the angle whose slips are counted. docs/equations.md has the rule for users.

The choice follows from the value of the right-hand side, and never from its spelling. It has two parts:

- The *name* says which phases make up the angle, as in "curvature" or "2 * bond". One name serves a whole
  sweep, so that counts compare along its axes.
- The angle is measured from the middle of the *well* in which the coupling holds it (`wells.py`).
  That follows the parameters.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from hpcring.model.language.equation import Equation
from hpcring.model.language.expansion import HIGHEST_HARMONIC, angle_of
from hpcring.model.language.normal_form import Term, has_omega
from hpcring.model.lattice import Lattice
from hpcring.model.parameters import SettingError
from hpcring.model.slip_angle import CURVATURE, SlipAngle, bonds, multiplied, own_phase
from hpcring.model.wells import amount_of, well_offsets

KINDS = ("phase", "mean_phase", "bond", "curvature")  # a sweep gets the last that any of its equations has
WINDING = "winding"  # the name for whichever angle gives each equation's winding
KEY = "slip_angle"
_ROUNDING = 1e-14  # of the amplitude of all terms together
_SOME_OMEGA = math.exp(-0.3)  # a frequency at which no coefficient is likely to vanish


def natural_name(equations: Iterable[Equation]) -> str:
    """The name of the slip angle for a sweep over these equations."""
    found = [_kind_and_multiple(each) for each in equations]
    kind, multiple = max((each for each, _ in found), key=KINDS.index), math.gcd(*(n for _, n in found))
    return f"{multiple} * {kind}" if multiple > 1 else kind


def _kind_and_multiple(equation: Equation) -> tuple[str, int]:
    """The kind of angle for one equation, and the greatest divisor of all its multiples of phases.

    A term that is zero but for rounding, as with a factor cos(π/2), does not count.
    """
    least = _ROUNDING * equation.amplitude(_SOME_OMEGA)
    parts = [(part, multiples) for part, multiples, size in equation.parts(_SOME_OMEGA) if size > least]
    multiples = {abs(n) for _, each in parts for n in each}
    sums = [each for part, _ in parts if isinstance(part, Term) for each in part.sums]
    offsets = [at for part, _ in parts for at, _ in (part.angle if isinstance(part, Term) else part)]
    if not any(map(any, offsets)) and all(each.is_mean_field for each in sums):
        return "mean_phase" if sums else "phase", math.gcd(*multiples)
    amounts = (amount_of(equation, multiplied(n, CURVATURE[0]), _SOME_OMEGA) for n in multiples)
    is_ring = equation.form.lattice.dimension == 1
    has_curvature = is_ring and (equation.ignores_twists or any(abs(each) > least for each in amounts))
    return "curvature" if has_curvature else "bond", math.gcd(*multiples)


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
    stencils = tuple(multiplied(multiple, each) for each in stencils)
    angle = _checked(SlipAngle(stencils, lattice=lattice, from_mean=kind == "mean_phase"), equation)
    if any(map(has_omega, equation.terms)):
        return replace(angle, by_site=True)
    offsets = {float(each) for each in offsets_of(name, equation, 0.0)}
    return replace(angle, by_site=True) if len(offsets) > 1 else replace(angle, offset=offsets.pop())


def _checked(angle: SlipAngle, equation: Equation) -> SlipAngle:
    form = equation.form
    if angle.from_mean and not any(each.is_mean_field for each in form.sums):
        raise SettingError("the equation has no plain sum over everyone, and so no mean phase. Use bond", KEY)
    if angle.reach and not form.has_neighbours:
        raise SettingError("the equation has no neighbours. Use theta[0], phase or mean_phase", KEY)
    return angle


def offsets_of(name: str, equation: Equation, omega: Any) -> list[Any]:
    """The constants of the angle of this name, as `well_offsets` gives them."""
    return well_offsets(*_split(name), equation, omega)
