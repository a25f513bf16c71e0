"""How far an equation reaches, which decides in what pieces its lattice can be stepped."""

from dataclasses import dataclass
from functools import cached_property

from hpcring.engine.rk4.fourier import Convolution
from hpcring.engine.rk4.layout import Layout
from hpcring.engine.rk4.scheme import Scheme
from hpcring.engine.rk4.sum_kinds import LONGEST_LOCAL, SumKind, short_offsets
from hpcring.model.language.equation import Equation
from hpcring.model.language.normal_form import Sum
from hpcring.model.lattice import Offset


@dataclass(frozen=True, eq=False)
class Reach:
    scheme: Scheme
    equation: Equation

    @cached_property
    def side(self) -> int:
        return self.equation.side if self.scheme.dimension > 1 else self.equation.sites

    @cached_property
    def taps(self) -> dict[Sum, list[tuple[Offset, float]]]:
        """The offsets and weights of each listed sum."""
        return {each: list(self.equation.taps(each)) for each in self.scheme.sums(SumKind.LISTED)}

    @cached_property
    def windows(self) -> dict[Sum, int]:
        return {each: self.equation.reach_of(each) for each in self.scheme.sums(SumKind.WINDOW)}

    @cached_property
    def _offsets(self) -> list[Offset]:
        """The offsets at which a stage reads its neighbours. A long window needs only one pack of ghosts."""
        offsets = [offset for term in self.scheme.form.terms for offset, _ in term.angle]
        offsets += [
            at
            for each in self.scheme.sums(SumKind.SHORT)
            for at in short_offsets(each, self.scheme.dimension)
        ]
        offsets += [offset for taps in self.taps.values() for offset, _ in taps]
        return offsets + [(r if r <= LONGEST_LOCAL else self.scheme.pack,) for r in self.windows.values()]

    @cached_property
    def of_stage(self) -> int:
        """The most sites that one stage of RK4 reaches in any one direction."""
        return max((abs(step) for offset in self._offsets for step in offset), default=0)

    @cached_property
    def depth(self) -> int:
        """The reach of a stage or of the slip angle, whichever is longer."""
        return max(self.of_stage, self.scheme.slip_angle.reach)

    @cached_property
    def has_diagonals(self) -> bool:
        in_slip_angle = [offset for stencil in self.scheme.slip_angle.stencils for offset, _ in stencil]
        return any(sum(map(bool, offset)) > 1 for offset in self._offsets + in_slip_angle)

    @cached_property
    def may_interleave(self) -> bool:
        """Whether every sum gives the same bits when runs share the lanes."""
        inexact = (self.scheme.has_tangents or reach > LONGEST_LOCAL for reach in self.windows.values())
        return not any(inexact) and not self.scheme.sums(SumKind.FOURIER)

    @cached_property
    def is_local(self) -> bool:
        """Whether a piece of the lattice can take a stage from its surroundings alone, to the last bit."""
        return self.may_interleave and not self.scheme.mean_fields

    @cached_property
    def convolutions(self) -> dict[Sum, Convolution]:
        return {each: Convolution(self.equation, each) for each in self.scheme.sums(SumKind.FOURIER)}

    def layout(self, side: int, runs: int) -> Layout:
        return Layout(side, self.scheme.dimension, self.depth, self.scheme.pack, self.scheme.register, runs)
