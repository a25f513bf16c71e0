"""An independent reading of the language of equations: Python's own, site by site and term by term."""

import math
from itertools import product
from operator import add

import numpy as np


class Offset(tuple):
    """The variable of a sum on a lattice."""

    def __abs__(self):
        return math.hypot(*self)

    def __ne__(self, other):
        return any(self) if other == 0 else tuple(self) != tuple(other)


class Outside(Exception):
    """A term reaches over an open boundary."""


def literal_velocities(terms, phases, omega, parameters, boundary="periodic"):
    """Evaluate a list of texts with `eval`, and add them up. A text that reaches outside is dropped whole."""
    shape, side, is_open = phases.shape, len(phases), boundary == "open"
    as_offset = Offset if phases.ndim > 1 else lambda steps: steps[0]
    codes, velocities = [compile(each, "term", "eval") for each in terms], np.zeros(shape)
    places = product(range(side) if is_open else range(-side, 2 * side), repeat=len(shape))
    phase_at = {place: float(phases[tuple(at % side for at in place)]) for place in places}

    for site in np.ndindex(shape):

        def inside(steps, site=site):
            return not is_open or tuple(map(add, site, steps)) in phase_at

        class Theta:
            def __getitem__(self, offset, site=site, inside=inside):
                steps = (
                    offset if isinstance(offset, tuple) else (offset,) * (len(shape) if offset == 0 else 1)
                )
                if not inside(steps):
                    raise Outside
                assert len(steps) == len(site)
                return phase_at[tuple(map(add, site, steps))]

        def near(radius, inside=inside):
            cube = product(range(-int(radius + 1e-9), int(radius + 1e-9) + 1), repeat=len(shape))
            return [as_offset(at) for at in cube if 0 < math.hypot(*at) <= radius + 1e-9 and inside(at)]

        def mean(values):
            values = list(values)
            return sum(values) / len(values) if values else 0.0

        steps = range(1 - side, side) if is_open else range(-((side - 1) // 2), side // 2 + 1)
        names = {
            name: getattr(math, name) for name in ("sin", "cos", "exp", "log", "sqrt", "pi")
        } | parameters
        names |= {"theta": Theta(), "omega": omega[site], "N": side, "near": near, "mean": mean}
        names["everyone"] = [as_offset(at) for at in product(steps, repeat=len(shape)) if inside(at)]
        for code in codes:
            try:
                velocities[site] += eval(code, names)
            except Outside:
                continue
    return velocities
