"""Multiplies the tree of an equation out into its normal form (`normal_form.py`).

A sine or cosine becomes two exponentials, so the equation becomes a polynomial: a sum of products, each with
a complex number in front. A product may still hold the variables of the sums around it. Summing over a
variable gathers all that depends on it into one `Sum`. A condition j != k is the factor 1 − δ_jk, and summing
over k with δ_jk puts j in the place of k. That is how nested sums come apart.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from hpcring.model.language.normal_form import VARIABLE, NormalForm, Sum, Term, negated
from hpcring.model.language.syntax import Text, parse
from hpcring.model.language.tree import PHASES, SITE, Node, number
from hpcring.model.lattice import Lattice, Offset
from hpcring.model.parameters import SettingError
from hpcring.model.slip_angle import Stencil

MOST_TERMS = 200  # in the normal form
MOST_SUMS = 32  # distinct ones, since each costs memory for every site
HIGHEST_HARMONIC = 100
_MOST_WORK = 100_000  # the factors of all products that are made on the way


@dataclass(frozen=True)
class _Product:
    """Every field is sorted, so that equal products compare equal."""

    factors: tuple[Node, ...] = ()  # without phases; each depends on one variable, on the site or on nothing
    angle: tuple[tuple[Offset, int], ...] = ()  # the multiple of the phase at each fixed offset
    harmonics: tuple[tuple[str, int], ...] = ()  # that of the phase at each variable
    radii: tuple[tuple[str, Node], ...] = ()  # further radii within which variables must lie
    equal: tuple[tuple[str, ...], ...] = ()  # the pairs of variables that have a δ
    sums: tuple[Sum, ...] = ()


_Polynomial = dict[_Product, complex]
_ONE: _Polynomial = {_Product(): 1}


@lru_cache(64)
def normal_form(text: str, lattice: Lattice) -> NormalForm:
    """Raises SettingError, which points at any part of the text that does not fit the form."""
    parsed = parse(text, lattice.dimension)
    coefficients = defaultdict(lambda: defaultdict(complex))  # type: ignore[var-annotated]
    for product, amount in _Expansion(parsed, lattice).expand(parsed.tree).items():
        profile = [each for each in product.factors if _differs_between_sites(each, lattice)]
        if not lattice.periodic:
            profile += [Node("inside", (), offset) for offset, _ in product.angle if any(offset)]
        phases = tuple((offset, multiple) for offset, multiple in product.angle if multiple), product.sums
        conjugate = negated(phases[0]), tuple(sorted(each.conjugate for each in product.sums))
        if conjugate > phases:  # only the real part counts, so a product can join its conjugate
            phases, amount = conjugate, amount.conjugate()
        constants = tuple(each for each in product.factors if each not in profile)
        coefficients[tuple(sorted(profile)), *phases][constants] += amount
    terms = [
        Term(tuple((amount, constants) for constants, amount in parts.items() if amount), *key)
        for key, parts in coefficients.items()
        if any(parts.values())
    ]
    drive = tuple(term for term in terms if not term.multiples)
    form = NormalForm(parsed, lattice, drive, tuple(term for term in terms if term.multiples))
    highest = max((abs(multiple) for term in terms for multiple in term.multiples), default=0)
    for count, limit, what in (
        (len(terms), MOST_TERMS, "terms"),
        (len(form.sums), MOST_SUMS, "different sums"),
        (highest, HIGHEST_HARMONIC, "as its highest multiple of a phase"),
    ):
        if count > limit:
            raise SettingError(f"multiplied out, it has {count:,} {what}. Keep to {limit}", "equation")
    return form


def angle_of(text: str, dimension: int) -> tuple[Stencil, float]:
    """The phases and the constant of an angle that is typed alone, such as theta[1] - theta[0] + pi."""
    parsed = parse(text, dimension)
    is_angle = not any(node.op in ("sum", "mean", "omega", "name") for node in parsed.tree.walk())
    multiples, lags = _Expansion(parsed, Lattice(dimension)).parts_of(parsed.tree) if is_angle else ({}, {})
    stencil = tuple(sorted((site, n) for site, n in multiples.items() if n and isinstance(site, tuple)))
    constant = Node("+", tuple(part for parts in lags.values() for part in parts)).literal
    if not stencil or constant is None or not math.isfinite(constant):
        problem = "Give a sum of whole multiples of phases, and perhaps a number, like theta[1] - theta[0]"
        raise parsed.mistake(parsed.tree, problem)
    return stencil, constant


def _differs_between_sites(factor: Node, lattice: Lattice) -> bool:
    """Whether it has the frequency, or the total of a sum that an open boundary cuts off."""
    return any(
        node.op == "omega" or (node.op == "total" and not (lattice.periodic or node.value.is_mean_field))
        for node in factor.walk()
    )


class _Expansion:
    def __init__(self, text: Text, lattice: Lattice) -> None:
        self.text, self.lattice = text, lattice
        self._ranges: dict[str, tuple[Node, ...]] = {}  # the radius, if any, of each variable that is in use
        self._work = 0

    def expand(self, node: Node) -> _Polynomial:
        op, args, is_plain = node.op, node.args, _is_plain(node)
        if op == "number":
            return _scaled(_ONE, node.value)
        if op == "negative":
            return _scaled(self.expand(args[0]), -1)
        if op == "*" or (op == "and" and not is_plain):
            return self._times(node, self.expand(args[0]), self.expand(args[1]))
        if op == "/" and _is_plain(args[1]):
            inverse = Node("/", (number(1), self._plain(args[1])), None, args[1].place)
            return self._times(node, self.expand(args[0]), _factor(inverse))
        if op in ("sum", "mean"):
            return self._sum(node)
        if is_plain:
            return _factor(self._plain(node))
        if op in ("+", "-"):
            return _added([self.expand(args[0]), _scaled(self.expand(args[1]), 1 if op == "+" else -1)])
        if op in ("sin", "cos"):
            forward, backward = (self._exponential(args[0], sign) for sign in (1, -1))
            half = -0.5j if op == "sin" else 0.5
            return _added([_scaled(forward, half), _scaled(backward, half.conjugate())])
        if op == "**" and (power := args[1].literal) in range(HIGHEST_HARMONIC + 1):
            return self._times(node, *[self.expand(args[0])] * int(power or 0))
        if op == "same":
            return {_Product(equal=(tuple(sorted(node.value)),)): 1}
        if op == "not":
            return _added([_ONE, _scaled(self.expand(args[0]), -1)])
        raise self.text.mistake(node, _why_not(node))

    def _plain(self, node: Node) -> Node:
        """A node without phases, in which each sum is replaced by arithmetic in the totals of weights."""
        if node.op in ("sum", "mean"):
            return self._as_node(node, self._sum(node))
        if SITE not in node.depends:
            return node
        return replace(node, args=tuple([self._plain(arg) for arg in node.args]))

    def _as_node(self, where: Node, polynomial: _Polynomial) -> Node:
        for product in polynomial:
            if product.radii or product.equal or any(each.depends - {SITE} for each in product.factors):
                problem = "The number of these terms depends on an outer sum. Put both `for` into one mean"
                raise self.text.mistake(where, problem)
        products = [Node("*", (number(amount.real), *each.factors)) for each, amount in polynomial.items()]
        return Node("+", tuple(products), None, where.place)

    def parts_of(self, angle: Node) -> tuple[dict[Offset | str, int], dict[frozenset[str], list[Node]]]:
        """The multiple of each phase in an angle, and its parts without phases by what they depend on."""
        multiples: dict[Offset | str, float] = defaultdict(float)
        lags: dict[frozenset[str], list[Node]] = defaultdict(list)
        waiting = [(angle, 1.0)]
        while waiting:
            node, scale = waiting.pop()
            op, args = node.op, node.args
            if op == "theta":
                multiples[node.value] += scale
            elif _is_plain(node):
                lags[node.depends].append(Node("*", (number(scale), self._plain(node))))
            elif op in ("+", "-", "negative"):
                waiting += [(arg, scale) for arg in args[:-1]] + [(args[-1], scale if op == "+" else -scale)]
            elif op in ("*", "/") and (factor := args[1].literal):
                waiting.append((args[0], scale * factor if op == "*" else scale / factor))
            elif op == "*" and (factor := args[0].literal) is not None:
                waiting.append((args[1], scale * factor))
            else:
                raise self.text.mistake(node, _WHOLE_MULTIPLES if PHASES in node.depends else _why_not(node))
        if not all(
            abs(each) <= HIGHEST_HARMONIC and abs(each - round(each)) < 1e-9 for each in multiples.values()
        ):
            raise self.text.mistake(angle, _WHOLE_MULTIPLES)
        return {site: round(each) for site, each in multiples.items()}, lags

    def _exponential(self, angle: Node, sign: int) -> _Polynomial:
        """exp(± i angle). Each part of the angle without phases gives a factor cos ± i sin."""
        multiples, lags = self.parts_of(angle)
        whole = [(site, sign * n) for site, n in multiples.items()]
        phases = _Product(
            angle=tuple((site, n) for site, n in whole if isinstance(site, tuple)),
            harmonics=tuple((site, n) for site, n in whole if isinstance(site, str)),
        )
        turns = []
        for parts in lags.values():
            cos, sin = (Node(op, (Node("+", tuple(parts)),), None, angle.place) for op in ("cos", "sin"))
            turns.append(_added([_factor(cos), _scaled(_factor(sin), sign * 1j)]))
        return self._times(angle, {phases: 1}, *turns)

    def _times(self, where: Node, *polynomials: _Polynomial) -> _Polynomial:
        result = _ONE
        for polynomial in polynomials:
            pairs = ((a, x, b, y) for a, x in result.items() for b, y in polynomial.items())
            result = _added({self._joined(where, a, b): x * y} for a, x, b, y in pairs)
        return result

    def _joined(self, where: Node, a: _Product, b: _Product) -> _Product:
        self._spend(where, a, b)
        # A phase whose multiples cancel still decides whether its term reaches over an open boundary.
        angle = [each for each in _totals(a.angle + b.angle) if each[1] or not self.lattice.periodic]
        return _Product(
            tuple(sorted(a.factors + b.factors)),
            tuple(angle),
            tuple(each for each in _totals(a.harmonics + b.harmonics) if each[1]),
            tuple(sorted({*a.radii, *b.radii})),
            tuple(sorted({*a.equal, *b.equal})),
            tuple(sorted(a.sums + b.sums)),
        )

    def _spend(self, where: Node, *products: _Product) -> None:
        self._work += sum(1 + sum(map(len, vars(each).values())) for each in products)
        if self._work > _MOST_WORK:
            problem = f"Multiplied out, this has far more than the limit of {MOST_TERMS} terms. Simplify it"
            raise self.text.mistake(where, problem)

    def _sum(self, node: Node) -> _Polynomial:
        summand, *rest = node.args
        ranges = {each.value: each.args for each in rest if each.op in ("near", "everyone")}
        self._ranges |= ranges
        conditions = self._times(node, *[self.expand(each) for each in rest[len(ranges) :]])

        def summed(polynomial: _Polynomial) -> _Polynomial:
            for name in reversed(ranges):
                polynomial = _added({self._summed(node, each, name): x} for each, x in polynomial.items())
            return polynomial

        total = summed(self._times(node, self.expand(summand), conditions))
        if node.op == "sum":
            return total
        share = Node("share", (self._as_node(node, summed(conditions)),), None, node.place)
        return self._times(node, total, _factor(share))

    def _summed(self, where: Node, product: _Product, name: str) -> _Product:
        """The sum of a product over the variable of this name."""
        self._spend(where, product)
        weights = [each for each in product.factors if name in each.depends]
        self._work += sum(1 for each in weights for _ in each.walk())
        harmonic = dict(product.harmonics).get(name, 0)
        radii = {*self._ranges[name], *(radius for each, radius in product.radii if each == name)}
        partners = [each for pair in product.equal if name in pair for each in pair if each != name]
        rest = replace(
            product,
            factors=tuple(each for each in product.factors if name not in each.depends),
            harmonics=tuple(each for each in product.harmonics if each[0] != name),
            radii=tuple(each for each in product.radii if each[0] != name),
            equal=tuple(pair for pair in product.equal if name not in pair),
        )
        if partners:
            other = partners[0]
            summed = _Product(
                factors=tuple(each.renamed(name, other) for each in weights),
                harmonics=((other, harmonic),),
                radii=tuple((other, radius) for radius in radii if radius not in self._ranges[other]),
                equal=tuple(tuple(sorted([other, each])) for each in partners[1:]),
            )
        else:
            alone = Sum(
                harmonic, tuple(sorted(radii)), tuple(sorted(w.renamed(name, VARIABLE) for w in weights))
            )
            total = Node("total", (), alone, where.place)
            summed = _Product(sums=(alone,)) if harmonic else _Product(factors=(total,))
        return self._joined(where, rest, summed)


_WHOLE_MULTIPLES = (
    f"Inside sin and cos, phases may only be added, with whole multiples up to {HIGHEST_HARMONIC} that are "
    "written as numbers, like sin(2*theta[1] - 2*theta[0] + alpha)"
)


def _is_plain(node: Node) -> bool:
    """Whether it can be one factor of a product: no phases, and one variable or the site at most."""
    return PHASES not in node.depends and len(node.depends) <= 1


def _why_not(node: Node) -> str:
    if node.op == "theta":
        return "A phase may stand only inside sin or cos, like sin(theta[1] - theta[0])"
    if PHASES in node.depends:
        return (
            "Sines and cosines of phases may be added, multiplied, summed and raised to a whole power. They "
            "may not divide, or stand in a condition or in another function"
        )
    names = " and ".join(sorted(name.replace(SITE, "omega or a sum") for name in node.depends))
    return (
        f"This depends on {names} at once. A weight must be a product of factors that each depend on one of "
        "them, and two variables can be compared only with == or !="
    )


def _factor(node: Node) -> _Polynomial:
    return {_Product(factors=(node,)): 1}


def _scaled(polynomial: _Polynomial, scale: complex) -> _Polynomial:
    return {product: amount * scale for product, amount in polynomial.items() if scale}


def _added(polynomials: Iterable[_Polynomial]) -> _Polynomial:
    total: _Polynomial = defaultdict(complex)
    for polynomial in polynomials:
        for product, amount in polynomial.items():
            total[product] += amount
    return {product: amount for product, amount in total.items() if amount}


def _totals(pairs: tuple[tuple[Offset | str, int], ...]) -> list:
    """The sum of the multiples of each phase, sorted by the phase."""
    totals: Counter[Offset | str] = Counter()
    for site, multiple in pairs:
        totals[site] += multiple
    return sorted(totals.items())
