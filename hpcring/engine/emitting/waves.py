"""Sines and cosines as polynomials, and the complex numbers exp(iθ) that are made of them.

Angles are in turns: one turn is 2π, so an angle is reduced exactly by subtracting the nearest whole number.
For a reduced angle r, the *folded* angle w = 1/4 − |r| lies within a quarter of a turn of zero, and has
sin 2πw = cos 2πr. The polynomials are minimax fits in w² on that range, from the highest power down.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from hpcring.engine.emitting.values import Value

# sin(2πw)/w. The sine is then good to 4e-14.
_SINE = (
    *(3.6550839254506013, -15.079294915275499, 42.05796387501865, -76.70584112975644),
    *(81.60524903205595, -41.34170223898954, 6.283185307177228),
)
# √2 sin(πw)/w and √2 cos(πw). The double-angle formulas then give a wave that is good to 5e-15.
_HALF_SINE = (
    *(-0.010290211055958703, 0.11616144566328887, -0.8474876359331246),
    *(3.606476564386637, -7.308249499940123, 4.442882938158243),
)
_HALF_COSINE = (
    *(0.0026966384757209924, -0.036493694505688554, 0.332807651535576, -1.888346714475715),
    *(5.73988573491997, -6.978864199638775, 1.414213562373095),
)


def polynomial(z: Value, coefficients: Sequence[Value | float]) -> Value:
    result = z.fma(coefficients[0], coefficients[1])
    for each in coefficients[2:]:
        result = result.fma(z, each)
    return result


def plus_cosine(total: Value, amplitude: Value, factors: Sequence[Value], turns: Value) -> Value:
    """total + amplitude × Π factors × cos(2π turns). The amplitude is a constant, and no factor changes."""

    def added(to: Value | None, size: Value, angle: Value) -> Value:
        w = 0.25 - abs(angle.wrapped())
        scaled = math.prod(factors, start=w)  # type: ignore[call-overload]
        return scaled.fma(polynomial(w * w, [size * each for each in _SINE]), to)

    result = added(total.fixed, amplitude, turns.fixed)
    slope = added(None, amplitude * math.tau, turns.fixed + 0.25) if turns.change else 0.0
    return result.varying((total, 1.0), (turns, slope))


@dataclass(frozen=True, eq=False)
class Complex:
    """A complex number. A part that is known to be zero is None, and costs nothing."""

    real: Value | None
    imag: Value | None

    @classmethod
    def of_angle(cls, turns: Value) -> Self:
        """exp(2πi turns), for |turns| ≤ 1/2."""
        w = 0.25 - abs(turns)
        z = w * w
        s, c = polynomial(z, _HALF_SINE) * w, polynomial(z, _HALF_COSINE)
        cos, sin = s * c, (-s).fma(s, 1.0).times_sign_of(turns)
        if not turns.change:
            return cls(cos, sin)
        radians = turns * math.tau
        return cls(cos.varying((radians, -sin)), sin.varying((radians, cos)))

    @property
    def parts(self) -> list[Value]:
        """The real and the imaginary part of a number that has both."""
        assert self.real and self.imag
        return [self.real, self.imag]

    @property
    def conjugate(self) -> "Complex":
        return Complex(self.real, self.imag and -self.imag)

    def times(self, other: "Complex", plus: "Complex | None" = None) -> "Complex":
        """self × other + plus. The compiler drops a part of the result that nothing uses."""
        real, imag = (plus.real, plus.imag) if plus else (None, None)
        real = _add_product(_add_product(real, self.real, other.real), self.imag and -self.imag, other.imag)
        return Complex(real, _add_product(_add_product(imag, self.real, other.imag), self.imag, other.real))

    def plus(self, other: "Complex") -> "Complex":
        pairs = ((self.real, other.real), (self.imag, other.imag))
        return Complex(*(a + b if a and b else a or b for a, b in pairs))

    def doubled_angle(self) -> "Complex":
        """The square of a number on the unit circle."""
        cos, sin = self.parts
        twice = sin + sin
        return Complex((-twice).fma(sin, 1.0), twice * cos)

    def argument(self) -> Value:
        """In turns, good to 1e-14. A guess that is within 0.072 radians is corrected by the arctangent."""
        x, y = self.parts
        guess = (x / (abs(x) + abs(y))).fma(-0.25, 0.25).times_sign_of(y)
        along, across = self.times(Complex.of_angle(guess).conjugate).parts
        tangent = across / along
        series = [(-1) ** n / ((2 * n + 1) * math.tau) for n in reversed(range(5))]
        return tangent.fma(polynomial(tangent * tangent, series), guess)


def _add_product(total: Value | None, a: Value | None, b: Value | None) -> Value | None:
    return a.fma(b, total) if a and b else total
