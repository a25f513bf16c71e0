"""The normal form of an equation, from which both its kernel and its velocities in NumPy are made.

The velocity of a site is the real part of a sum of terms, each of which is

    coefficient × profile × Π exp(i n θ at a fixed offset) × Π Σ_j weight(j) exp(i n θ_j).

The coefficient is a complex number that follows from the parameters. The profile is a real number for each
site, which follows from its frequency or from an open boundary. However deeply sums were nested in the text,
here each stands alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from hpcring.model.language.syntax import Text
from hpcring.model.language.tree import Node
from hpcring.model.lattice import Lattice
from hpcring.model.slip_angle import Stencil

VARIABLE = "j"  # the name of the variable in every weight


@dataclass(frozen=True, order=True)
class Sum:
    """Σ_j weight(j) exp(i n θ_j), over the offsets within all `radii`, or over everyone if there is none."""

    harmonic: int  # n
    radii: tuple[Node, ...]
    weights: tuple[Node, ...]  # the factors of the weight, among which may be conditions

    @property
    def is_mean_field(self) -> bool:
        """Whether it is the same for every site."""
        return not self.radii and not self.weights

    @property
    def conjugate(self) -> "Sum":
        return replace(self, harmonic=-self.harmonic)

    @property
    def positive(self) -> "Sum":
        """This sum or its conjugate, whichever has the positive harmonic."""
        return self.conjugate if self.harmonic < 0 else self


@dataclass(frozen=True)
class Term:
    coefficient: tuple[tuple[complex, tuple[Node, ...]], ...]  # Σ number × Π constants
    profile: tuple[Node, ...]  # its factors
    angle: Stencil  # the phases at fixed offsets
    sums: tuple[Sum, ...]

    @property
    def multiples(self) -> list[int]:
        """The n of each of its factors."""
        return [multiple for _, multiple in self.angle] + [each.harmonic for each in self.sums]


@dataclass(frozen=True, eq=False)
class NormalForm:
    text: Text
    lattice: Lattice
    drive: tuple[Term, ...]  # the terms without phases, such as omega
    terms: tuple[Term, ...]  # all others

    @cached_property
    def sums(self) -> list[Sum]:
        """Its distinct sums. One that occurs only as a conjugate is listed with its positive harmonic."""
        return sorted({each.positive for term in self.terms for each in term.sums})

    @cached_property
    def names_in_sums(self) -> list[str]:
        """The parameters inside the sums of its text, on which alone a radius or a weight can depend."""
        in_sums = [node for node in self.text.tree.walk() if node.op in ("sum", "mean")]
        return sorted({each.value for node in in_sums for each in node.walk() if each.op == "name"})

    @cached_property
    def farthest_offset(self) -> int:
        """How far the phases at fixed offsets reach in any one direction."""
        return max(
            (abs(step) for term in self.terms for offset, _ in term.angle for step in offset), default=0
        )

    @property
    def has_neighbours(self) -> bool:
        """Whether it matters where a site is. It does not if sites are coupled all to all, or not at all."""
        return bool(self.farthest_offset) or not all(each.is_mean_field for each in self.sums)

    @property
    def is_all_to_all(self) -> bool:
        """Whether its sites are coupled, and only through mean fields."""
        return bool(self.sums) and not self.has_neighbours

    @cached_property
    def has_omega_in_terms(self) -> bool:
        """Whether the strength of any term with phases depends on the frequency of the site."""
        return any(map(has_omega, self.terms))


def has_omega(term: Term) -> bool:
    """Whether the strength of a term depends on the frequency of the site."""
    return any(node.op == "omega" for each in term.profile for node in each.walk())


def negated(angle: Stencil) -> Stencil:
    return tuple((offset, -multiple) for offset, multiple in angle)
