"""Chooses how each sum of an equation is computed. Planning a job needs that too, and loads no compiler."""

import math
from enum import Enum, auto
from itertools import count, product

import numpy as np

from hpcring.model.language.equation import Equation
from hpcring.model.language.normal_form import Sum
from hpcring.model.lattice import Offset

LONGEST_LOCAL = 128  # a window up to this reach is added up exactly (`long_sums.window`), to 3e-14 a term
SEQUENCES = 4  # an FFT deals the sites of the last axis out to this many sequences
_RADICES = (13, 11, 7, 5, 3, 4, 2)
_MOST_SHORT_OFFSETS = 12
# An FFT in a box of the lattice's own size costs as much as the first of these numbers of terms. A large
# lattice is allowed up to the second, since it can then be stepped piece by piece in the CPU's cache.
_MOST_TERMS, _MOST_TERMS_IF_LARGE = 48, 200
_MOST_COUNTED = 2**20  # offsets; among more, hardly so few have a weight


class SumKind(Enum):
    MEAN_FIELD = auto()  # over everyone and without weights; the pass before adds it up
    SHORT = auto()  # over a few offsets that the text gives as numbers; it is written out in the code
    LISTED = auto()  # a loop over a list of offsets and weights
    WINDOW = auto()  # without weights on a ring or chain; a running sum
    FOURIER = auto()  # a convolution by FFT


def kind_of(equation: Equation, each: Sum) -> SumKind:
    dimension = equation.form.lattice.dimension
    if each.is_mean_field:
        return SumKind.MEAN_FIELD
    if short_offsets(each, dimension):
        return SumKind.SHORT
    if dimension == 1 and each.radii and not each.weights:
        return SumKind.WINDOW
    if (2 * equation.reach_of(each) + 1) ** dimension > _MOST_COUNTED:
        return SumKind.FOURIER
    most = _MOST_TERMS * math.prod(box_shape(equation, each)) / equation.sites
    most = max(most, min(equation.sites / 64, _MOST_TERMS_IF_LARGE))
    return SumKind.LISTED if np.count_nonzero(equation.weights(each)) <= most else SumKind.FOURIER


def short_offsets(each: Sum, dimension: int) -> list[Offset]:
    """The offsets of a sum, if they are few and do not depend on a parameter. Otherwise an empty list."""
    radii = [radius.literal or math.inf for radius in each.radii]
    if not radii or math.inf in radii or (radius := min(radii) + 1e-9) > _MOST_SHORT_OFFSETS:
        return []
    cube = product(range(-int(radius), int(radius) + 1), repeat=dimension)
    offsets = [at for at in cube if 0 < math.hypot(*at) <= radius]
    return offsets if len(offsets) <= _MOST_SHORT_OFFSETS else []


def radices(length: int) -> list[int] | None:
    """Those of the rounds of an FFT of this length, or None if it has a larger prime factor."""
    found = []
    for radix in _RADICES:
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found if length == 1 else None


def box_shape(equation: Equation, each: Sum) -> tuple[int, ...]:
    """That of the box of zeros in whose corner `fourier.py` convolves the waves.

    It is the lattice itself if that is periodic and an FFT takes its side. Otherwise nothing may wrap round.
    """
    side, lattice = equation.side, equation.form.lattice

    def length(unit: int) -> int:
        if lattice.periodic and side % unit == 0 and radices(side // unit) is not None:
            return side
        lengths = count(2 * side - 1 if lattice.periodic else side + equation.reach_of(each))
        return next(n for n in lengths if n % unit == 0 and max(radices(n // unit) or [n]) <= 5)

    return (*[length(1)] * (lattice.dimension - 1), length(SEQUENCES))
