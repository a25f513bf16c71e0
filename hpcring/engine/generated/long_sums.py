"""How a long sum of waves is computed between two passes of a generated kernel.

- On a ring or chain and without weights, it is built in *rounds*. Each adds a few adjacent windows into a
  wider one, so the cost grows as the logarithm of the range. A running sum would cost less, but its rounding
  would depend on where a tile begins.
- With weights or on a lattice, it is one round with a term for each offset, if there are few.
- Otherwise it is a convolution by FFT, for which there are no rounds.
"""

from dataclasses import dataclass

import numpy as np

from hpcring.model.language.equation import Equation
from hpcring.model.language.normal_form import Sum
from hpcring.model.lattice import Offset

# Terms are added one by one up to this many for each site, or this many in all. Beyond that an FFT is faster.
_MOST_TERMS_A_SITE, _MOST_TERMS = 200, 300_000

Taps = list[tuple[Offset, float]]  # offsets with their weights


@dataclass(frozen=True)
class Round:
    """At each site, a weighted sum of waves and of the results of the round before, at some offsets."""

    waves: Taps
    windows: Taps


def rounds_of(equation: Equation, each: Sum) -> list[Round]:
    """The rounds that end in this sum, or an empty list if it takes an FFT."""
    reach = equation.reach_of(each)
    if equation.form.lattice.dimension == 1 and not each.weights and reach > 3:
        half, odd = divmod(reach, 2)  # two windows on each side of the site, and one more site if need be
        last = Round(_unweighted(-1, reach)[: 2 * odd], _unweighted(-reach, half - reach, 1, half + 1))
        return [*_windows(half), last]
    if np.count_nonzero(equation.weights(each)) > max(_MOST_TERMS_A_SITE, _MOST_TERMS // equation.sites):
        return []
    return [Round(list(equation.taps(each)), [])]


def _windows(width: int) -> list[Round]:
    """The rounds that give each site the sum of `width` waves, from its own on."""
    if width < 8:
        return [Round(_unweighted(*range(width)), [])]
    narrower = 4 if width < 24 else width // 4  # windows of 4 keep many loads within one cache line
    covered = width - width % narrower
    last = Round(_unweighted(*range(covered, width)), _unweighted(*range(0, covered, narrower)))
    return [*_windows(narrower), last]


def _unweighted(*offsets: int) -> Taps:
    return [((offset,), 1.0) for offset in offsets]
