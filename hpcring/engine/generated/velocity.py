"""Generates the right-hand side of an equation, for one pack of sites (see `jit/emitting.py`).

There are two ways. An equation with one or two angles and no sums, such as sin x + sin 2x, takes the sine of
each angle *directly*. Any other multiplies waves exp(inθ). A sum of waves is then one of three kinds:

- a *mean field*, over everyone and without weights, which the pass before has added up;
- a *short* sum, over a few offsets that the text gives as numbers, which is written out in the kernel;
- a *long* sum, which is computed between the passes (`long_sums.py`) and only loaded here.

No value of a parameter enters the code. It loads them as constants, so one kernel serves a whole grid.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, cached_property, partial, reduce
from itertools import product
from typing import Protocol

from hpcring.jit.emitting import Complex, Value, plus_sine
from hpcring.jit.sine import SCALE
from hpcring.model.language.equation import Equation
from hpcring.model.language.normal_form import NormalForm, Sum, Term
from hpcring.model.lattice import Offset
from hpcring.model.phases import TURN
from hpcring.model.slip_angle import Stencil

_MOST_DIRECT_ANGLES = 2
_MOST_SHORT_OFFSETS = 12


class Sites(Protocol):
    """What the velocity needs of the pass around it. `passes.py` provides it, and lists the arrays."""

    def load(self, array: Hashable, offset: Offset = ()) -> Value:
        """The pack of an array at this offset from the present sites."""

    def constant(self, name: Hashable, compute: Callable[[Equation], float]) -> Value:
        """A number that depends on the parameters. Arithmetic that begins with it is done before the loop."""

    def wave_of(self, phases: Value) -> Complex:
        """exp(iθ) of wrapped phases, or zero at the sites that are averaged."""

    def mean_field(self, harmonic: int) -> Complex:
        """Σ exp(inθ) over all sites. Arithmetic that begins with it is done before the loop."""


@dataclass(frozen=True)
class Scheme:
    """How the terms of a normal form are computed."""

    form: NormalForm
    # Whether a pass computes its waves again from the trial phases. That doubles the sines, but saves a
    # quarter of the traffic to memory, which limits a huge all-to-all run. The form must have no neighbours.
    recomputes_waves: bool = False
    has_tangent: bool = False  # whether a tangent vector is integrated along with the phases
    mean_harmonic: int = 1  # that of the mean field whose argument is the mean phase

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

    @property
    def uses_waves(self) -> bool:
        return bool(self.form.terms) and not self.direct_angles

    @cached_property
    def short_sums(self) -> dict[Sum, list[Offset]]:
        """The offsets of each short sum."""
        found = {}
        for each in self.form.sums:
            radii = [radius.literal or math.inf for radius in each.radii]
            if (radius := min(radii, default=math.inf) + 1e-9) <= _MOST_SHORT_OFFSETS and max(
                radii
            ) < math.inf:
                steps = range(-int(radius), int(radius) + 1)
                cube = product(steps, repeat=self.form.lattice.dimension)
                if (
                    len(offsets := [at for at in cube if 0 < math.hypot(*at) <= radius])
                    <= _MOST_SHORT_OFFSETS
                ):
                    found[each] = offsets
        return found

    @cached_property
    def long_sums(self) -> list[Sum]:
        return [each for each in self.form.sums if not each.is_mean_field and each not in self.short_sums]

    @cached_property
    def mean_fields(self) -> list[int]:
        """The harmonics that are added up over all sites. The first also gives the mean phase."""
        harmonics = {each.harmonic for each in self.form.sums if each.is_mean_field}
        return [self.mean_harmonic, *sorted(harmonics - {self.mean_harmonic})] if harmonics else []

    @property
    def may_average(self) -> bool:
        """Whether its sites are coupled only through mean fields, so that outliers can be averaged."""
        return bool(self.mean_fields) and not self.form.has_neighbours

    @cached_property
    def stored_waves(self) -> list[int]:
        """The harmonics whose waves are kept for every site. Any other is a power of the first."""
        harmonics = {each.harmonic for each in self.form.sums if not each.is_mean_field}
        return sorted(harmonics | {1}) if self.uses_waves and not self.recomputes_waves else []

    def power(self, wave: Complex) -> Callable[[int], Complex]:
        """A function that gives the powers of a wave, each of which it computes only once."""

        @cache
        def power(n: int) -> Complex:
            if n < 0:
                return power(-n).conjugate
            if n % 2:
                return wave if n == 1 else power(n - 1).times(wave)
            # The wave of an averaged site is zero, and so not on the unit circle.
            return (
                power(n // 2).doubled_angle()
                if self.form.has_neighbours
                else power(n // 2).times(power(n // 2))
            )

        return power


def velocity(scheme: Scheme, sites: Sites) -> Value:
    """dθ/dt without noise, in radians per unit of time."""
    total = sites.load("drive")
    if scheme.uses_waves:
        return _from_waves(scheme, sites, total)
    for angle, terms in scheme.direct_angles.items():
        if len(terms) == 1:
            total = _with_one_sine(sites, terms[0][1], total)
            continue
        power = scheme.power(Complex.of_angle(combination(partial(sites.load, "trial"), angle).wrapped()))
        for multiple, term in terms:
            total = _added(sites, total, power(multiple), _coefficient(sites, term), term.profile)
    return total


def combination(load: Callable[[Offset], Value], angle: Stencil) -> Value:
    """Σ n θ, where `load` gives the phases at an offset."""
    (offset, first), *rest = sorted(angle, key=lambda pair: (abs(pair[1]), -pair[1]))
    total = load(offset) * first  # the compiler turns a factor of ±1 into no work at all
    for offset, n in rest:
        total = total + load(offset) * n if abs(n) == 1 else load(offset).fma(n, total)
    return total


def _with_one_sine(sites: Sites, term: Term, total: Value) -> Value:
    """Add Re(C exp ix) as |C| sin(x + arg iC), which needs no cosine."""
    amplitude = sites.constant(("amplitude", term), lambda equation: abs(equation.coefficient(term)) * SCALE)
    shift = sites.constant(
        ("shift", term), lambda equation: cmath.phase(1j * equation.coefficient(term)) / TURN
    )
    x = (combination(partial(sites.load, "trial"), term.angle) + shift).wrapped()
    factors = [amplitude, sites.load(("profile", term.profile))] if term.profile else [amplitude]
    return plus_sine(total, x, factors)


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


def _from_waves(scheme: Scheme, sites: Sites, total: Value) -> Value:
    def stored(harmonic: int, offset: Offset) -> Complex:
        return Complex(*(sites.load(("wave", harmonic, part), offset) for part in (0, 1)))

    @cache
    def powers_at(offset: Offset) -> Callable[[int], Complex]:
        return scheme.power(stored(1, offset) if scheme.stored_waves else sites.wave_of(sites.load("trial")))

    @cache
    def factor(each: Sum | tuple[Offset, int]) -> Complex:
        if isinstance(each, tuple):
            offset, n = each
            if n < 0:
                return factor((offset, -n)).conjugate
            return stored(n, offset) if n in scheme.stored_waves else powers_at(offset)(n)
        if each.harmonic < 0:
            return factor(each.conjugate).conjugate
        if each in scheme.long_sums:
            return Complex(*(sites.load(("sum", each, part)) for part in (0, 1)))
        waves = [stored(each.harmonic, offset) for offset in scheme.short_sums[each]]
        if not each.weights:
            return reduce(Complex.plus, waves)
        summed = None
        for offset, wave in zip(scheme.short_sums[each], waves, strict=True):
            weight = sites.constant((each, offset), partial(_weight, each, offset))
            summed = wave.times(Complex(weight, None), summed)
        assert summed
        return summed

    @cache
    def product_of(factors: tuple) -> Complex:
        return product_of(factors[:-1]).times(factor(factors[-1])) if len(factors) > 1 else factor(factors[0])

    for (profile, *factors), coefficient in _with_mean_fields(scheme, sites).items():
        if factors:
            total = _added(sites, total, product_of(tuple(factors)), coefficient, profile)
        elif coefficient.real:
            total = (
                sites.load(("profile", profile)).fma(coefficient.real, total)
                if profile
                else total + coefficient.real
            )
    return total


def _with_mean_fields(scheme: Scheme, sites: Sites) -> dict[tuple, Complex]:
    """The coefficient of each (profile, factors...). It has the mean fields, which all sites share."""
    coefficients: dict[tuple, Complex] = defaultdict(lambda: Complex(None, None))
    for term in scheme.form.terms:
        fields = [sites.mean_field(each.harmonic) for each in term.sums if each.is_mean_field]
        key = (term.profile, *(each for each in term.sums if not each.is_mean_field), *term.angle)
        coefficients[key] = coefficients[key].plus(reduce(Complex.times, fields, _coefficient(sites, term)))
    return coefficients


def ripple(scheme: Scheme, sites: Sites) -> Value | None:
    """Σ |H_n|²/2: the variance of a velocity ω + Σ Re(H_n exp inθ) over a turn. None if no term has θ."""
    fields = (each for (_, *factors), each in _with_mean_fields(scheme, sites).items() if factors)
    total = None
    for part in (part for each in fields for part in (each.real, each.imag) if part):
        total = (part * 0.5).fma(part, total)
    return total


def _weight(each: Sum, offset: Offset, equation: Equation) -> float:
    return dict(equation.taps(each)).get(offset, 0.0)
