"""Generates the right-hand side of an equation for one pack of sites, in the way that its `Scheme` says."""

import cmath
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial, reduce

from hpcring.engine.emitting.values import Value
from hpcring.engine.emitting.waves import Complex, plus_cosine
from hpcring.engine.rk4.sites import Sites
from hpcring.engine.rk4.sum_kinds import SumKind, short_offsets
from hpcring.model.language.equation import Equation
from hpcring.model.language.normal_form import Sum, Term
from hpcring.model.lattice import Offset
from hpcring.model.phases import TURN


def velocity(sites: Sites, phases: str) -> Value:
    """dθ/dt without noise, in radians per unit of time. A direct scheme reads the array `phases`."""
    total = sites.load("drive")
    if sites.scheme.stored_waves:
        return _from_waves(sites, total)
    for angle, terms in sites.scheme.direct_angles.items():
        if len(terms) == 1:
            total = _with_one_cosine(sites, phases, terms[0][1], total)
            continue
        power = powers(Complex.of_angle(sites.angle(phases, angle).wrapped()), on_circle=True)
        for multiple, term in terms:
            total = _added(sites, total, power(multiple), _coefficient(sites, term), term.profile)
    return total


def powers(wave: Complex, *, on_circle: bool) -> Callable[[int], Complex]:
    """A function that gives the powers of a wave, each of which it computes only once."""

    @cache
    def power(n: int) -> Complex:
        if n < 0:
            return power(-n).conjugate
        if n % 2:
            return wave if n == 1 else power(n - 1).times(wave)
        return power(n // 2).doubled_angle() if on_circle else power(n // 2).times(power(n // 2))

    return power


def _with_one_cosine(sites: Sites, phases: str, term: Term, total: Value) -> Value:
    """Add Re(C exp ix) as |C| cos(x + arg C). An averaged site feels no such term."""
    amplitude = sites.constant(("amplitude", term), lambda equation: abs(equation.coefficient(term)))
    shift = sites.constant(("shift", term), lambda equation: cmath.phase(equation.coefficient(term)) / TURN)
    factors = [sites.load(("profile", term.profile))] if term.profile else []
    factors += [sites.load("resolved")] if sites.scheme.averages else []
    return plus_cosine(total, amplitude, factors, sites.angle(phases, term.angle) + shift)


def _coefficient(sites: Sites, term: Term) -> Complex:
    def part(name: str) -> Value | None:
        if not any(getattr(amount, name) for amount, _ in term.coefficient):
            return None
        return sites.constant((name, term), lambda equation: getattr(equation.coefficient(term), name))

    return Complex(part("real"), part("imag"))


def _added(sites: Sites, total: Value, wave: Complex, coefficient: Complex, profile: tuple) -> Value:
    """total + profile × Re(wave × coefficient)."""
    real = wave.times(coefficient, None if profile else Complex(total, None)).real
    assert real
    return real.fma(sites.load(("profile", profile)), total) if profile else real


def _stored(sites: Sites, harmonic: int, offset: Offset) -> Complex:
    return Complex(*(sites.load(("wave", harmonic, part), offset) for part in (0, 1)))


def _sum(sites: Sites, each: Sum) -> Complex:
    """Any sum but a mean field, with a positive harmonic."""
    kind = sites.scheme.kinds[each]
    if kind == SumKind.LISTED:
        return Complex(*(sites.listed_sum(("wave", each.harmonic, part), each) for part in (0, 1)))
    if kind != SumKind.SHORT:
        return Complex(*(sites.load(("sum", each, part)) for part in (0, 1)))
    totals = [Complex(None, None)] * 2  # two short chains of additions are quicker than one long one
    for number, offset in enumerate(short_offsets(each, sites.scheme.form.lattice.dimension)):
        wave, total = _stored(sites, each.harmonic, offset), totals[number % 2]
        if each.weights:
            weight = sites.constant((each, offset), partial(_weight, each, offset))
            totals[number % 2] = wave.times(Complex(weight, None), total)
        else:
            totals[number % 2] = total.plus(wave)
    return totals[0].plus(totals[1])


def _weight(each: Sum, offset: Offset, equation: Equation) -> float:
    return dict(equation.taps(each)).get(offset, 0.0)


def _from_waves(sites: Sites, total: Value) -> Value:
    @cache
    def powers_at(offset: Offset) -> Callable[[int], Complex]:
        return powers(_stored(sites, 1, offset), on_circle=sites.scheme.form.has_neighbours)

    @cache
    def factor(each: Sum | tuple[Offset, int]) -> Complex:
        if isinstance(each, Sum):
            return factor(each.conjugate).conjugate if each.harmonic < 0 else _sum(sites, each)
        offset, n = each
        if n < 0:
            return factor((offset, -n)).conjugate
        return _stored(sites, n, offset) if n in sites.scheme.stored_waves else powers_at(offset)(n)

    @cache
    def product_of(factors: tuple) -> Complex:
        return product_of(factors[:-1]).times(factor(factors[-1])) if len(factors) > 1 else factor(factors[0])

    for (profile, *factors), coefficient in _with_mean_fields(sites).items():
        if factors:
            total = _added(sites, total, product_of(tuple(factors)), coefficient, profile)
        elif coefficient.real and profile:
            total = sites.load(("profile", profile)).fma(coefficient.real, total)
        elif coefficient.real:
            total = total + coefficient.real
    return total


def _with_mean_fields(sites: Sites) -> dict[tuple, Complex]:
    """The coefficient of each (profile, factors...). It has the mean fields, which all sites share."""

    def mean_field(harmonic: int) -> Complex:
        total = Complex(*(sites.by_run(("field", abs(harmonic), part)) for part in (0, 1)))
        return total if harmonic > 0 else total.conjugate

    coefficients: dict[tuple, Complex] = defaultdict(lambda: Complex(None, None))
    for term in sites.scheme.form.terms:
        fields = [mean_field(each.harmonic) for each in term.sums if each.is_mean_field]
        key = (term.profile, *(each for each in term.sums if not each.is_mean_field), *term.angle)
        coefficients[key] = coefficients[key].plus(reduce(Complex.times, fields, _coefficient(sites, term)))
    return coefficients


def ripple(sites: Sites) -> Value | None:
    """Σ |H_n|²/2: the variance of a velocity ω + Σ Re(H_n exp inθ) over a turn. None if no term has θ."""
    fields = (each for (_, *factors), each in _with_mean_fields(sites).items() if factors)
    total = None
    for part in (part for each in fields for part in (each.real, each.imag) if part):
        total = (part * 0.5).fma(part, total)
    return total
