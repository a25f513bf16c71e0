"""Decides how the terms of an equation are computed. Equations with equal schemes share their machine code.

There are two ways. An equation with one or two angles and no sums, such as sin x + sin 2x, takes the sine of
each angle *directly*. Any other multiplies *waves* exp(inθ), which the pass before has stored. So a site
costs one sine and one cosine, however many neighbours it has, and a bond serves both of its ends.

No value of a parameter enters the code. It loads them as constants, so one kernel serves a whole grid.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from hpcring.engine.rk4.sum_kinds import SumKind
from hpcring.jit.compiler import vector_bits
from hpcring.model.language.normal_form import NormalForm, Sum, Term
from hpcring.model.slip_angle import SlipAngle, Stencil

_MOST_DIRECT_ANGLES = 2
_MANY_TERMS = 16  # with more in the equation, one register of sites already keeps the CPU busy


def register_width() -> int:
    """How many float64 numbers fit into one vector register."""
    return vector_bits() // 64


@dataclass(frozen=True)
class Scheme:
    form: NormalForm
    sum_kinds: tuple[SumKind, ...]  # for each of `form.sums`
    slip_angle: SlipAngle  # without its constant, which is loaded
    keeps_angles: bool  # whether a run remembers which well each slip angle is in (see `slips.py`)
    register: int  # the lanes of a vector register
    noisy: bool = False
    averages: bool = False  # whether some sites are averaged (see `engine/stepping.py`)
    unwraps: bool = False  # whether the whole turns that wrapping takes off the phases are counted
    has_tangents: bool = False
    interleaves: bool = False  # whether a pack has one site of many runs, rather than many sites of one

    @cached_property
    def dimension(self) -> int:
        """The dimension of its arrays. Sites without neighbours are simply put in one row."""
        return self.form.lattice.dimension if self.form.has_neighbours else 1

    @property
    def pack(self) -> int:
        """The lanes of a pack. Operations on four registers in turn hide the time that each takes."""
        return 4 * self.register if len(self.form.terms) <= _MANY_TERMS else max(4, self.register)

    @property
    def runs(self) -> int:
        """The runs that are stepped together."""
        return self.pack if self.interleaves else 1

    @cached_property
    def kinds(self) -> dict[Sum, SumKind]:
        return dict(zip(self.form.sums, self.sum_kinds, strict=True))

    def sums(self, kind: SumKind) -> list[Sum]:
        """The equation's sums of this kind."""
        return [each for each in self.kinds if self.kinds[each] == kind]

    @cached_property
    def direct_angles(self) -> dict[Stencil, list[tuple[int, Term]]]:
        """For each angle, the terms that have a whole multiple of it. Empty if waves are to be used."""
        angles = defaultdict(list)
        for term in self.form.terms:
            if term.sums:
                return {}
            multiple = math.gcd(*term.multiples) * (1 if term.multiples[0] > 0 else -1)
            angles[tuple((offset, n // multiple) for offset, n in term.angle)].append((multiple, term))
        return dict(angles) if len(angles) <= _MOST_DIRECT_ANGLES else {}

    @cached_property
    def stored_waves(self) -> list[int]:
        """The harmonics whose waves are kept for every site. Any other is a power of the first."""
        if self.direct_angles or not self.form.terms:
            return []
        return sorted({each.harmonic for each in self.form.sums if not each.is_mean_field} | {1})

    @cached_property
    def mean_fields(self) -> list[int]:
        """The harmonics that are added up over all sites. The first also gives the mean phase."""
        harmonics = {each.harmonic for each in self.sums(SumKind.MEAN_FIELD)}
        first = self.slip_angle.mean_harmonic
        return [first, *sorted(harmonics - {first})] if harmonics else []
