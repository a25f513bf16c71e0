"""Builds vector loops at run time, for kernels that depend on the user's equation.

Python code that does arithmetic on a `Value` computes nothing. It appends LLVM instructions to a function,
which `machine_code.py` then compiles. That takes a fraction of a second where numba would take many, and no
source text is made. As in `simd.py`, every operation rounds as its scalar form does, so a site's result does
not depend on its lane or on the width of its pack.

A value may carry its `change`, which is its derivative along a tangent vector. Arithmetic passes that on by
the chain rule, so the code that generates an equation also generates its tangent equation.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from llvmlite import ir

from hpcring.jit.simd import LANES, broadcast, call, folded, llvm_math, wrap_instructions
from hpcring.jit.sine import COSINE_FIT, SINE_FACTOR_FIT, SINE_FIT, SINE_SHIFT

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
_INT32 = ir.IntType(32)


@dataclass(frozen=True, eq=False)
class Value:
    """A float64, or a pack of them, in the function that is being built. Plain numbers mix with it."""

    builder: Any
    held: Any  # the LLVM value
    change: "Value | None" = None  # None stands for zero, and costs nothing

    @property
    def fixed(self) -> "Value":
        """The same value without its change."""
        return Value(self.builder, self.held)

    def varying(self, *slopes: "tuple[Value | float | None, Value | float]") -> "Value":
        """This value with the change that follows from pairs (operand, derivative by that operand)."""
        change = None
        for operand, slope in slopes:
            if isinstance(operand, Value) and operand.change:
                factor = slope.fixed if isinstance(slope, Value) else slope
                change = Value(self.builder, operand.change.held).fma(factor, change)
        return Value(self.builder, self.held, change)

    def _apply(self, operation: Callable[..., Any], *operands: "Value | float") -> "Value":
        values = [each.held if isinstance(each, Value) else DOUBLE(each) for each in operands]
        if width := max(getattr(each.type, "count", 0) for each in values):
            values = [
                broadcast(self.builder, each, width) if each.type == DOUBLE else each for each in values
            ]
        return Value(self.builder, operation(*values))

    def __add__(self, other: "Value | float") -> "Value":
        return self._apply(self.builder.fadd, self, other).varying((self, 1.0), (other, 1.0))

    def __sub__(self, other: "Value | float") -> "Value":
        return self._apply(self.builder.fsub, self, other).varying((self, 1.0), (other, -1.0))

    def __mul__(self, other: "Value | float") -> "Value":
        return self._apply(self.builder.fmul, self, other).varying((self, other), (other, self))

    def __neg__(self) -> "Value":
        return self._apply(self.builder.fneg, self).varying((self, -1.0))

    def fma(self, factor: "Value | float", addend: "Value | float | None") -> "Value":
        """self × factor + addend, in one rounding where the CPU can. None adds nothing."""
        if addend is None:
            return self * factor
        result = self._apply(lambda *args: llvm_math(self.builder, "fmuladd", *args), self, factor, addend)
        return result.varying((addend, 1.0), (self, factor), (factor, self))

    def wrapped(self) -> "Value":
        """The same angle in [−1/2, 1/2] turns."""
        return Value(self.builder, wrap_instructions(self.builder, self.held), self.change)

    def exceeds(self, limit: "Value | float") -> Any:
        """The LLVM condition |self| > limit."""
        magnitude = Value(self.builder, llvm_math(self.builder, "fabs", self.held))
        return self._apply(lambda a, b: self.builder.fcmp_ordered(">", a, b), magnitude, limit).held

    def unless(self, condition: Any, other: "Value | float") -> "Value":
        """`other` in the lanes where the condition holds, and this value in the rest."""
        return self._apply(lambda a, b: self.builder.select(condition, b, a), self, other)

    def folded(self, width: int) -> "Value":
        """A narrower pack with the same sum."""
        return Value(self.builder, folded(self.builder, self.held, width))

    def total(self) -> "Value":
        """The sum of the lanes."""
        return Value(self.builder, self.builder.extract_element(self.folded(1).held, _INT32(0)))


def _polynomial(z: Value, coefficients: Sequence[float]) -> Value:
    result = z.fma(*coefficients[:2])
    for each in coefficients[2:]:
        result = result.fma(z, each)
    return result


def _sine_factor(turns: Value) -> Value:
    """As `sine.sine_factor`."""
    z = turns.fma(turns, SINE_SHIFT)
    result = z
    for each in SINE_FACTOR_FIT:
        result = result.fma(z, each)
    return result


def plus_sine(total: Value, turns: Value, factors: Sequence[Value]) -> Value:
    """total + Π factors × sin(2π turns) / SCALE, for |turns| ≤ 1/2 and factors that do not change."""

    def added(to: Value | None, angle: Value) -> Value:
        return math.prod(factors, start=angle).fma(_sine_factor(angle), to)  # type: ignore[call-overload]

    result = added(total.fixed, turns.fixed)
    slope = added(None, (turns.fixed + 0.25).wrapped()) * math.tau if turns.change else 0.0
    return result.varying((total, 1.0), (turns, slope))


@dataclass(frozen=True, eq=False)
class Complex:
    """A complex number or pack. A part that is known to be zero is None, and costs nothing."""

    real: Value | None
    imag: Value | None

    @classmethod
    def of_angle(cls, turns: Value, sized: Callable[[Value], tuple[Value, Value]] | None = None) -> Self:
        """exp(2πi turns) for |turns| ≤ 1/2, as in `sine.sine_and_cosine`.

        To give it another modulus, `sized` returns its argument times that modulus, and the modulus.
        """
        z = turns.fixed * turns.fixed
        s, c = _polynomial(z, SINE_FIT) * turns.fixed, _polynomial(z, COSINE_FIT)
        scaled, modulus = sized(s) if sized else (s, 1.0)
        cos, sin = (-scaled).fma(s, modulus), scaled * c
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


def _add_product(total: Value | None, a: Value | None, b: Value | None) -> Value | None:
    return a.fma(b, total) if a and b else total


@dataclass(frozen=True)
class Pack:
    """The lanes on which the body of a loop works. At the end of a row, a `mask` switches some off."""

    builder: Any
    width: int
    mask: Any = None

    def _pointer(self, pointer: Any, index: Any) -> Any:
        kind = ir.VectorType(DOUBLE, self.width)
        return self.builder.bitcast(self.builder.gep(pointer, [index]), kind.as_pointer())

    def load(self, pointer: Any, index: Any) -> Value:
        address = self._pointer(pointer, index)
        if self.mask is None:
            return Value(self.builder, self.builder.load(address, align=8))
        zeros = ir.Constant(ir.VectorType(DOUBLE, self.width), None)
        name, args = f"llvm.masked.load.v{self.width}f64.p0", (address, _INT32(8), self.mask, zeros)
        return Value(self.builder, call(self.builder, name, *args, returns=zeros.type))

    def store(self, pointer: Any, index: Any, value: Value) -> None:
        address = self._pointer(pointer, index)
        if self.mask is None:
            self.builder.store(value.held, address, align=8)
        else:
            name, args = f"llvm.masked.store.v{self.width}f64.p0", (value.held, address, _INT32(8), self.mask)
            call(self.builder, name, *args, returns=ir.VoidType())

    def filled(self, value: Value | None) -> Value:
        """A whole pack, also from a single number or from None for zero."""
        held = value.held if value else DOUBLE(0)
        return Value(self.builder, broadcast(self.builder, held, self.width) if held.type == DOUBLE else held)

    def within(self, value: Value) -> Value:
        """The value, with zeros in the lanes that are switched off."""
        return value if self.mask is None else value.unless(self.builder.not_(self.mask), 0.0)


def loop(
    builder: Any, start: Any, stop: Any, step: int, body: Callable[[Any, list], list], carried: list
) -> tuple:
    """Emit `for i in range(start, stop, step): carried = body(i, carried)`, on LLVM values.

    Returns the first i that is not below `stop`, and the last `carried`.
    """
    before, test, inside, after = builder.block, *(builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    i, *state = variables = [builder.phi(each.type) for each in (start, *carried)]
    builder.cbranch(builder.icmp_signed("<", i, stop), inside, after)
    builder.position_at_end(inside)
    later = body(i, state)
    for variable, first, then in zip(
        variables, (start, *carried), (builder.add(i, INTEGER(step)), *later), strict=True
    ):
        variable.add_incoming(first, before)
        variable.add_incoming(then, builder.block)
    builder.branch(test)
    builder.position_at_end(after)
    return i, state


def over_packs(
    builder: Any, length: Any, width: int, body: Callable[[Pack, Any, list], list], carried: list
) -> list:
    """Emit a loop over `length` elements in packs of this width, and in masked ones for the rest."""
    whole = builder.and_(length, INTEGER(-width))
    done, carried = loop(
        builder, INTEGER(0), whole, width, lambda i, c: body(Pack(builder, width), i, c), carried
    )

    narrower = max(LANES, width // 2)

    def rest(i: Any, state: list) -> list:
        lanes = ir.Constant(ir.VectorType(INTEGER, narrower), list(range(narrower)))
        mask = builder.icmp_signed("<", lanes, broadcast(builder, builder.sub(length, i), narrower))
        return body(Pack(builder, narrower, mask), i, state)

    return loop(builder, done, length, narrower, rest, carried)[1]


def changed_if(condition: Any, value: Value, change: Callable[[Value], Value]) -> Value:
    """`change(value)` if the scalar condition holds, and otherwise the value, at the cost of a branch."""
    builder, before = value.builder, value.builder.block
    with builder.if_then(condition):
        changed, inside = change(value), builder.block

    def joined(old: Value | None, new: Value | None) -> Any:
        if not (old and new):
            return None
        result = builder.phi(old.held.type)
        result.add_incoming(old.held, before)
        result.add_incoming(new.held, inside)
        return Value(builder, result, joined(old.change, new.change))

    return joined(value, changed)
