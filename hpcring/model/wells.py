"""Finds the middle of the well in which an equation's coupling holds a slip angle.

Measured from anywhere else, the angle could rest at π, and its jitter would count as slips. The equations
here are those of a periodic lattice, and `omega` is a number or has the shape (rings, sites).
"""

import operator
from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np

from hpcring.model.language.equation import Equation
from hpcring.model.language.normal_form import Term, negated
from hpcring.model.lattice import Lattice, Offset
from hpcring.model.slip_angle import CURVATURE, Stencil, bonds, multiplied, own_phase

_ROUNDING = 1e-12  # of the equation's stiffness; a weaker restoring force counts as none


def well_offsets(multiple: int, kind: str, equation: Equation, omega: Any) -> list[Any]:
    """For each direction, the constant a with which the coupling acts on the angle y as −|c| sin(y + a).

    So a is the argument of the restoring force c. Where phases have a well of their own, their differences
    tend to rest at 0, and likewise the curvature where bonds have one. Those forces are added to c.

    Each constant is a number, or has the shape of `omega` if the strength of a term depends on that.
    """
    lattice = equation.form.lattice

    def force(stencil: Stencil) -> Any:
        return _restoring_force(equation, multiplied(multiple, stencil), omega)

    def shared(values: Any, step: Offset, sign: int) -> Any:
        """The mean of the values at a site and at its neighbour, so that left and right count alike."""
        return (values + _at(tuple(sign * each for each in step), values, lattice)) / 2

    def on_bond(bond: Stencil) -> Any:
        origin, (step, _) = bond
        nearest, second = force(bond), force((origin, (tuple(2 * each for each in step), 1)))
        # If second neighbours repel as strongly as the first act, the bond rests wherever the two balance.
        nearest = nearest * (shared(second, step, -1).real > -abs(nearest) * (1 - _ROUNDING))
        return nearest + shared(abs(pinning) + np.maximum(mean_field, 0), step, 1) / 2

    pinning, mean_field = force(own_phase(lattice)[0]), _mean_field_slope(equation, omega)
    if kind == "phase":
        forces = [pinning]
    elif kind == "mean_phase":
        forces = [mean_field + abs(pinning)]
    else:
        forces = [on_bond(each) for each in bonds(lattice)]
        if kind == "curvature":
            forces = [force(CURVATURE[0]) + shared(abs(forces[0]), (1,), -1)]
    least = _ROUNDING * equation.stiffness(omega)
    parts = ([each * (abs(each) > least) + 0.0 for each in (c.imag, c.real)] for c in forces)
    return [np.arctan2(*each) for each in parts]


def _restoring_force(equation: Equation, angle: Stencil, omega: Any) -> Any:
    """The complex c in dy/dt = −Im(c exp iy) + …, from the terms that have this angle y at its sites."""
    lattice, force = equation.form.lattice, 0j
    for site, n in angle:
        seen_from_there = tuple((tuple(map(operator.sub, at, site)), m) for at, m in angle)
        force = force - n * amount_of(equation, seen_from_there, _at(site, omega, lattice))
    return force


def _at(offset: Offset, values: Any, lattice: Lattice) -> Any:
    """For each site, the value at this offset from it. `values` may be one number for all sites."""
    return lattice.shifted(values, offset) if isinstance(values, np.ndarray) else values


def amount_of(equation: Equation, angle: Stencil, omega: Any) -> Any:
    """The complex a in the term Im(a exp(i angle)) of the coupling, apart from any mean field."""
    if equation.written_out is not None:
        return equation.written_out.get(angle, 0j) - equation.written_out.get(negated(angle), 0j).conjugate()
    total = 0j
    for term in equation.terms:
        if not any(each.is_mean_field for each in term.sums):
            scale = 1j * equation.coefficient(term)  # Re z = Im iz
            forward, backward = (scale * _share(equation, term, each) for each in (angle, negated(angle)))
            total = total + equation.profile(term.profile, omega) * (forward - backward.conjugate())
    return total


def _share(equation: Equation, term: Term, angle: Stencil) -> float:
    """The total weight with which the sums of a term make up this angle from the angle's own sites."""
    sites, fixed = [offset for offset, _ in angle], dict(term.angle)
    if fixed.keys() - set(sites):
        return 0.0
    lacking = {tuple(n - fixed.get(offset, 0) for offset, n in angle): 1.0}  # multiples, with their weight
    for each in term.sums:
        weights, before = equation.weights_at(each, list(np.array(sites, float).T)), lacking
        lacking = defaultdict(float)
        for (rest, share), (place, weight) in product(before.items(), enumerate(weights.tolist())):
            lacking[*rest[:place], rest[place] - each.harmonic, *rest[place + 1 :]] += share * weight
    return lacking.get((0,) * len(sites), 0.0)


def _mean_field_slope(equation: Equation, omega: Any) -> Any:
    """−∂v_i/∂θ_i of the terms with mean fields, when all are in phase. Above 0 they attract."""
    slope = 0.0
    for term in equation.terms:
        if term.sums and all(each.is_mean_field for each in term.sums) and not sum(term.multiples):
            size = equation.coefficient(term).imag * float(equation.sites) ** len(term.sums)
            own = dict(term.angle).get(equation.form.lattice.origin, 0)
            slope = slope + own * size * equation.profile(term.profile, omega)
    return slope
