"""An equation with the values of its parameters, on a lattice of one size, in NumPy.

It gives the numbers that the normal form (`normal_form.py`) leaves open: the coefficient and the profile of
each term, and the weights of each sum. Arrays have the sites along their last axis, and phases are in
radians.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np

from hpcring.model.language.convolution import convolution
from hpcring.model.language.normal_form import NormalForm, Sum, Term, negated
from hpcring.model.language.tree import CONDITIONS, Node, evaluate
from hpcring.model.lattice import Offset
from hpcring.model.parameters import SettingError
from hpcring.model.slip_angle import Stencil

_MOST_WRITTEN_OUT = 300  # terms
_ROUNDING = 1e-9  # a radius such as 0.35 × 20 must reach 7, whichever way it is rounded
# What a name without a value may have been meant for.
_USUAL_MEANINGS = {
    name: f"{advice}. Or is it a constant? "
    for names, advice in (
        ("omega ω", "The frequency of the site is omega, in lower case"),
        ("xi ξ eta η zeta ζ", "Noise is not typed, but set with the key `noise`"),
        ("psi ψ", "In place of the mean phase, write mean(sin(theta[j] - theta[0]) for j in everyone)"),
    )
    for name in names.split()
}


@dataclass(frozen=True, eq=False)
class Equation:
    form: NormalForm
    values: Mapping[str, float]  # of its parameters
    side: int  # N

    @property
    def sites(self) -> int:
        return self.form.lattice.sites(self.side)

    def check(self) -> None:
        """Raise SettingError if a parameter has no value, or the equation does not fit into the lattice."""
        text, periodic = self.form.text, self.form.lattice.periodic
        for name, node in text.parameters.items():
            if name not in self.values:
                hint = _USUAL_MEANINGS.get(name.lower().partition("_")[0], "")
                known = f". The parameters with values are: {', '.join(self.values)}" if self.values else ""
                raise text.mistake(node, f"{name} has no value. {hint}Give it one under `parameters`{known}")
        for node in text.tree.walk():
            if (
                node.op == "theta"
                and isinstance(node.value, tuple)
                and max(map(abs, node.value)) >= self.side
            ):
                raise text.mistake(node, f"At N = {self.side} this reaches too far. Keep offsets below N")
            if node.op == "near":
                radius = self._finite(node.args[0])
                if radius + _ROUNDING < 1:
                    raise text.mistake(
                        node, f"At N = {self.side} its radius is {radius:g}. Make it 1 or more"
                    )
                if periodic and 2 * math.floor(radius + _ROUNDING) >= self.side:
                    problem = f"At N = {self.side} a radius of {radius:g} would count sites twice"
                    raise text.mistake(node, f"{problem}. Keep it below N/2, or sum over everyone")

    # The parts of a term.

    def _finite(self, node: Node, omega: Any = None) -> Any:
        """The value of a node that depends on no variable. It is a number, or one for each site."""

        def leaf(each: Node) -> Any:
            if each.op == "total":
                return self._total(each.value)
            if each.op == "inside":
                return self.form.lattice.inside(self.sites, each.value)
            return omega if each.op == "omega" else self._named(each)

        value = evaluate(node, leaf)
        if not np.isfinite(value).all():
            raise self._not_finite(node, "")
        return value

    def _named(self, node: Node) -> np.float64:
        return np.float64(self.side if node.value == "N" else self.values[node.value])

    def _not_finite(self, node: Node, where: str, cure: str = "") -> SettingError:
        names = {each.value: self._named(each) for each in node.walk() if each.op == "name"}
        where += "".join(f", with {name} = {value:g}" for name, value in names.items())
        if any(each.op == "omega" for each in node.walk()):
            where += ", at one of the frequencies"
        cure = cure or "Look for a division by zero, an overflow, or a root or logarithm of a negative number"
        return self.form.text.mistake(node, f"This gives no finite number{where}. {cure}")

    def coefficient(self, term: Term) -> complex:
        parts = (
            amount * math.prod(map(float, map(self._finite, nodes))) for amount, nodes in term.coefficient
        )
        if not (total := complex(sum(parts))) - total == 0:
            raise SettingError("a coefficient overflows. Use smaller numbers", "equation")
        return total

    def profile(self, factors: tuple[Node, ...], omega: Any) -> Any:
        """The product of a term's `profile`: a number, or an array that broadcasts against `omega`."""
        if factors == (_OMEGA,):
            return omega
        return math.prod((self._finite(each, omega) for each in factors), start=1.0)

    @cached_property
    def _drive_parts(self) -> list[tuple[float, tuple[Node, ...]]]:
        return [(scale, term.profile) for term in self.form.drive if (scale := self.coefficient(term).real)]

    @property
    def is_driven_by_omega(self) -> bool:
        """Whether ω is the only term without phases."""
        return self._drive_parts == [(1.0, (_OMEGA,))]

    def drive(self, omega: np.ndarray) -> np.ndarray:
        """The terms without phases, in the shape of `omega`. It may be that very array."""
        if self.is_driven_by_omega:
            return omega
        parts = (scale * self.profile(factors, omega) for scale, factors in self._drive_parts)
        return sum(parts, np.zeros_like(omega))

    # Sums.

    def _radius(self, each: Sum) -> float:
        return min((float(self._finite(radius)) for radius in each.radii), default=math.inf) + _ROUNDING

    def reach_of(self, each: Sum) -> int:
        """The most sites that a sum reaches in any one direction."""
        wraps = self.form.lattice.periodic and not each.radii
        return math.floor(min(self._radius(each), self.side // 2 if wraps else self.side - 1))

    def weights(self, each: Sum) -> np.ndarray:
        """The weight of every offset up to the sum's reach, with the site itself in the middle."""
        reach, lattice = self.reach_of(each), self.form.lattice
        offsets = [
            axis - float(reach) for axis in np.indices((2 * reach + 1,) * lattice.dimension, sparse=True)
        ]
        length = np.sqrt(sum(axis**2 for axis in offsets))
        summed = (length > 0) & (length <= self._radius(each)) if each.radii else np.ones(length.shape, bool)
        if lattice.periodic and not each.radii:  # with an even N, the offsets ±N/2 are one site
            for axis in offsets:
                summed &= 2 * axis > -self.side

        def leaf(node: Node) -> Any:
            if node.op == "component":
                return offsets[node.value[1] or 0]
            return length if node.op == "length" else self._named(node)

        weights = np.ones(length.shape)
        for node in sorted(each.weights, key=lambda node: node.op not in CONDITIONS):
            values = evaluate(node, leaf)
            if node.op in CONDITIONS:
                summed &= values
                continue
            with np.errstate(all="ignore"):
                weights *= values
            if len(wrong := np.argwhere(summed & ~np.isfinite(weights)) - reach):
                offset = ", ".join(map(str, wrong[0]))
                cure = "For a distance write abs(j)" if wrong[0].any() else "Leave that out with `if j != 0`"
                raise self._not_finite(node, f" at the offset {offset}", cure)
        weights[~summed] = 0.0
        return weights

    def _total(self, each: Sum) -> Any:
        """The sum of the weights, which next to an open boundary differs from site to site."""
        if each not in self._totals:
            if each.is_mean_field:
                self._totals[each] = float(self.sites)
            elif self.form.lattice.periodic:
                self._totals[each] = self.weights(each).sum()
            else:
                return self.summing(each)(np.ones(self.sites)).real
        return self._totals[each]

    @cached_property
    def _totals(self) -> dict[Sum, float]:
        return {}

    def summing(self, each: Sum) -> Callable[[np.ndarray], np.ndarray]:
        """A function that takes a value for each site, and gives their weighted sum about each site."""
        if each.is_mean_field:
            return lambda values: values.sum(axis=-1, keepdims=True)
        return convolution(self.weights(each), self.form.lattice, self.side)

    # The equation as a whole.

    def velocities(self, phases: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """The right-hand side dθ/dt, without noise."""
        wave = cache(lambda harmonic: np.exp(1j * harmonic * phases))
        summed = cache(lambda each: self.summing(each)(wave(each.harmonic)))
        velocities = self.drive(omega) + np.zeros_like(phases)
        for term in self.form.terms:
            factors = [self.form.lattice.shifted(wave(multiple), offset) for offset, multiple in term.angle]
            factors += [
                summed(each) if each.harmonic > 0 else summed(each.positive).conj() for each in term.sums
            ]
            start: Any = self.coefficient(term)
            velocities += self.profile(term.profile, omega) * math.prod(factors, start=start).real
        return velocities

    def stiffness(self, omega: Any) -> Any:
        """A bound on Σ_j |∂v_i/∂θ_j|, and so on the eigenvalues of the Jacobian. For a periodic lattice.

        If `omega` is None, the terms whose strength depends on it are left out.
        """
        if (written_out := self.written_out) is not None:
            return sum(abs(amount) * sum(abs(n) for _, n in angle) for angle, amount in written_out.items())
        largest = {
            each: self.sites if each.is_mean_field else np.abs(self.weights(each)).sum()
            for each in self.form.sums
        }
        return sum(
            abs(self.coefficient(term))
            * math.prod(float(largest[each.positive]) for each in term.sums)
            * sum(map(abs, term.multiples))
            * np.abs(self.profile(term.profile, omega))
            for term in self.form.terms
            if omega is not None or not has_omega(term)
        )

    @cached_property
    def written_out(self) -> dict[Stencil, complex] | None:
        """The coupling as Im Σ amount × exp(i angle), with all sums written out and like terms joined.

        The amounts are given by their angles, whose first multiple is positive. It is None if there would be
        too many, or if they would depend on the frequencies. For a periodic lattice.
        """
        terms = [term for term in self.form.terms if self.coefficient(term)]
        sums = {each.positive for term in terms for each in term.sums}
        if any(has_omega(term) for term in terms) or any(not s.radii or self.reach_of(s) > 8 for s in sums):
            return None
        taps = {each: list(self.taps(each)) for each in sums}
        if (
            sum(math.prod(len(taps[each.positive]) for each in term.sums) for term in terms)
            > _MOST_WRITTEN_OUT
        ):
            return None
        parts: dict[Stencil, list[complex]] = defaultdict(list)
        for term in terms:
            scale = 1j * self.coefficient(term) * self.profile(term.profile, None)  # Re z = Im iz
            for chosen in product(*(taps[each.positive] for each in term.sums)):
                multiples = Counter(dict(term.angle))
                for each, (offset, _) in zip(term.sums, chosen, strict=True):
                    multiples[offset] += each.harmonic
                angle = tuple(sorted(pair for pair in multiples.items() if pair[1]))
                amount = scale * math.prod(weight for _, weight in chosen)
                if angle and angle[0][1] < 0:
                    angle, amount = negated(angle), -amount.conjugate()
                parts[angle].append(amount if angle else 1j * amount.imag)
        amounts = {angle: _without_rounding_errors(each) for angle, each in parts.items()}
        return {angle: amount for angle, amount in amounts.items() if amount}

    def taps(self, each: Sum) -> Iterator[tuple[Offset, float]]:
        """Each offset of a sum whose weight is not zero, with that weight."""
        weights = self.weights(each)
        for index in np.argwhere(weights):
            yield tuple((index - len(weights) // 2).tolist()), float(weights[tuple(index)])


_OMEGA = Node("omega")


def has_omega(term: Term) -> bool:
    """Whether the strength of a term depends on the frequency of the site."""
    return any(node.op == "omega" for each in term.profile for node in each.walk())


def _without_rounding_errors(parts: list[complex]) -> complex:
    """The sum, with a real or imaginary part of zero where the parts cancel to within rounding."""
    total, size = sum(parts, 0j), 1e-14 * max(map(abs, parts))
    return complex(*(part if abs(part) > size else 0.0 for part in (total.real, total.imag)))
