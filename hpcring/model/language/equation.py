"""An equation with the values of its parameters, on a lattice of one size, in NumPy.

It gives the numbers that the normal form (`normal_form.py`) leaves open: the coefficient and the profile of
each term, and the weights of each sum. Arrays have the sites along their last axis, and phases are in
radians.
"""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np

from hpcring.model.language.convolution import convolution
from hpcring.model.language.normal_form import NormalForm, Sum, Term, has_omega, negated
from hpcring.model.language.syntax import identifier
from hpcring.model.language.tree import CONDITIONS, Node, evaluate
from hpcring.model.lattice import Offset
from hpcring.model.parameters import SettingError
from hpcring.model.slip_angle import Stencil

_MOST_WRITTEN_OUT = 300  # terms
_MOST_WEIGHTS = 2**18  # that are held at once to add them up, since a wide range on a lattice has billions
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
    values: Mapping[str, float]  # of its parameters, each under its `identifier`
    side: int  # N

    @property
    def sites(self) -> int:
        return self.form.lattice.sites(self.side)

    def check(self) -> None:
        """Raise SettingError if a parameter has no value, or the equation does not fit into the lattice."""
        text, periodic = self.form.text, self.form.lattice.periodic
        for name, node in text.parameters.items():
            if identifier(name) not in self.values:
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
                radius = self._constant(node.args[0])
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

    def _constant(self, node: Node) -> float:
        """The value of a node that is the same at every site. Many terms share such a factor."""
        if node not in self._constants:
            self._constants[node] = float(self._finite(node))
        return self._constants[node]

    @cached_property
    def _constants(self) -> dict[Node, float]:
        return {}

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
        parts = (amount * math.prod(map(self._constant, nodes)) for amount, nodes in term.coefficient)
        total = complex(sum(parts))
        if not cmath.isfinite(total):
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
        return min(map(self._constant, each.radii), default=math.inf) + _ROUNDING

    def reach_of(self, each: Sum) -> int:
        """The most sites that a sum reaches in any one direction."""
        wraps = self.form.lattice.periodic and not each.radii
        return math.floor(min(self._radius(each), self.side // 2 if wraps else self.side - 1))

    def weights(self, each: Sum) -> np.ndarray:
        """The weight of every offset up to the sum's reach, with the site itself in the middle."""
        return self.weights_at(each, self._offsets(each))

    def _offsets(self, each: Sum) -> list[np.ndarray]:
        reach, dimension = self.reach_of(each), self.form.lattice.dimension
        return [axis - float(reach) for axis in np.indices((2 * reach + 1,) * dimension, sparse=True)]

    def weights_at(self, each: Sum, offsets: list[np.ndarray]) -> np.ndarray:
        """The weights at some offsets. `offsets` has an array for each dimension, to be broadcast."""
        length = np.sqrt(sum(axis**2 for axis in offsets))
        summed = (length > 0) & (length <= self._radius(each)) if each.radii else np.ones(length.shape, bool)
        if self.form.lattice.periodic and not each.radii:  # with an even N, the offsets ±N/2 are one site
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
            if (wrong := summed & ~np.isfinite(weights)).any():
                offset = [int(np.broadcast_to(axis, wrong.shape)[wrong][0]) for axis in offsets]
                cure = "For a distance write abs(j)" if any(offset) else "Leave that out with `if j != 0`"
                raise self._not_finite(node, f" at the offset {', '.join(map(str, offset))}", cure)
        weights[~summed] = 0.0
        return weights

    def _added_weights(self, each: Sum) -> tuple[float, float]:
        """The sum of the weights and that of their moduli, far from any open boundary."""
        if each.is_mean_field:
            return float(self.sites), float(self.sites)
        if (each.radii, each.weights) not in self._totals:
            first, *others = self._offsets(each)
            slabs = np.array_split(first, -(-(first.size ** (len(others) + 1)) // _MOST_WEIGHTS))
            parts = (self.weights_at(each, [slab, *others]) for slab in slabs)
            total, moduli = np.sum([(weights.sum(), np.abs(weights).sum()) for weights in parts], axis=0)
            self._totals[each.radii, each.weights] = float(total), float(moduli)
        return self._totals[each.radii, each.weights]

    @cached_property
    def _totals(self) -> dict[tuple, tuple[float, float]]:
        in_sums = tuple(self.values.get(name) for name in self.form.names_in_sums)
        return _known_totals(self.form, in_sums, self.side)

    def _total(self, each: Sum) -> Any:
        """The sum of the weights, which next to an open boundary differs from site to site."""
        if each.is_mean_field or self.form.lattice.periodic:
            return np.float64(self._added_weights(each)[0])
        return self.summing(each)(np.ones(self.sites)).real

    def summing(self, each: Sum) -> Callable[[np.ndarray], np.ndarray]:
        """A function that takes a value for each site, and gives their weighted sum about each site."""
        if each.is_mean_field:
            return lambda values: values.sum(axis=-1, keepdims=True)
        return convolution(self.weights(each), self.form.lattice, self.side)

    # The equation as a whole.

    def velocities(self, phases: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """The right-hand side dθ/dt, without noise."""
        lattice = self.form.lattice
        wave = cache(lambda harmonic: np.exp(1j * harmonic * phases))
        summed = cache(lambda each: self.summing(each)(wave(each.harmonic)))
        velocities = self.drive(omega) + np.zeros_like(phases)
        for term in self.form.terms:
            coefficient: Any = self.coefficient(term)
            if term.sums:
                factors = [lattice.shifted(wave(multiple), offset) for offset, multiple in term.angle]
                factors += [summed(s) if s.harmonic > 0 else summed(s.positive).conj() for s in term.sums]
                coupling = math.prod(factors, start=coefficient).real
            else:  # real sines take a fraction of the time and memory of the complex waves
                angle = lattice.combined(phases, term.angle)
                coupling = -coefficient.imag * np.sin(angle)
                if coefficient.real:
                    coupling += coefficient.real * np.cos(angle)
            velocities += self.profile(term.profile, omega) * coupling
        return velocities

    # What follows from the values of its terms, however they are spelt. All this is for a periodic lattice.

    @cached_property
    def terms(self) -> list[Term]:
        """The terms with phases whose coefficients and weights are not zero."""
        return [
            term
            for term in self.form.terms
            if self.coefficient(term) and all(self._added_weights(each)[1] for each in term.sums)
        ]

    def parts(self, omega: Any) -> Iterator[tuple[Term | Stencil, list[int], Any]]:
        """Each term, or each angle if it can be `written_out`, with its multiples and a bound on its size.

        If `omega` is None, the terms whose strength depends on it are left out.
        """
        for angle, amount in (self.written_out or {}).items():
            yield angle, [n for _, n in angle], abs(amount)
        for term in self.terms if self.written_out is None else ():
            if omega is not None or not has_omega(term):
                size = abs(self.coefficient(term)) * math.prod(self._added_weights(s)[1] for s in term.sums)
                yield term, term.multiples, size * np.abs(self.profile(term.profile, omega))

    @property
    def ignores_twists(self) -> bool:
        """Whether it is a ring whose coupling stays the same when a + b i is added to the phases θ_i."""
        if self.form.lattice.dimension > 1 or not self.written_out:
            return False
        moments = ([n * offset**power for (offset,), n in a] for a in self.written_out for power in (0, 1))
        return not any(map(sum, moments))

    def bounds(self, omega: Any) -> tuple[Any, Any, int]:
        """Its `stiffness`, its `amplitude`, and the largest Σ |n| over the multiples n in one angle."""
        return self._bounds_at(omega) if self.form.has_omega_in_terms else self._constant_bounds

    @cached_property
    def _constant_bounds(self) -> tuple[Any, Any, int]:
        return self._bounds_at(None)

    def _bounds_at(self, omega: Any) -> tuple[Any, Any, int]:
        parts = [(sum(map(abs, multiples)), size) for _, multiples, size in self.parts(omega)]
        widest = max((width for width, _ in parts), default=0)
        return sum(width * size for width, size in parts), sum(size for _, size in parts), widest

    def amplitude(self, omega: Any) -> Any:
        """A bound on what the terms with phases add to the velocity."""
        return self.bounds(omega)[1]

    def stiffness(self, omega: Any) -> Any:
        """A bound on Σ_j |∂v_i/∂θ_j|, and so on the eigenvalues of the Jacobian."""
        return self.bounds(omega)[0]

    @cached_property
    def written_out(self) -> dict[Stencil, complex] | None:
        """The coupling as Im Σ amount × exp(i angle), with all sums written out and like terms joined.

        The amounts are given by their angles, whose first multiple is positive. It is None if there would be
        too many, or if they would depend on the frequencies.
        """
        terms = self.terms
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


@lru_cache(64)
def _known_totals(form: NormalForm, values: tuple, side: int) -> dict[tuple, tuple[float, float]]:
    """Where equations with equal weights keep the totals of those, which take a second for a wide range."""
    return {}


def _without_rounding_errors(parts: list[complex]) -> complex:
    """The sum, with a real or imaginary part of zero where the parts cancel to within rounding."""
    total, size = sum(parts, 0j), 1e-14 * max(map(abs, parts))
    return complex(*(part if abs(part) > size else 0.0 for part in (total.real, total.imag)))
