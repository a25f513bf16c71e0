"""Sines and cosines as polynomials or their ratios, and the complex numbers exp(iθ) that are made of them.

Angles are in turns: one turn is 2π, so an angle is reduced exactly by subtracting the nearest whole number.
The coefficients of a polynomial run from the highest power down.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from hpcring.engine.emitting.values import Value
from hpcring.jit.sine import TANGENT_ABOVE, TANGENT_BELOW

# For a reduced angle r, cos 2πr = sin 2πw with w = 1/4 − |r|. This is the minimax fit of sin(2πw)/w in w²,
# for |w| ≤ 1/4. The cosine is then good to 4e-14.
_SINE = (
    *(3.6550839254506013, -15.079294915275499, 42.05796387501865, -76.70584112975644),
    *(81.60524903205595, -41.34170223898954, 6.283185307177228),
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
        """exp(2πi turns), for |turns| ≤ 1/2, as in `jit/sine.py`."""
        r, z = turns.fixed, turns.fixed * turns.fixed
        above = polynomial(z, TANGENT_ABOVE) * r
        below = polynomial(z, [z + TANGENT_BELOW[0], *TANGENT_BELOW[1:]])
        ratio = (above + above) / below.fma(below, above * above)
        cos, sin = (-ratio).fma(above, 1.0), ratio * below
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
