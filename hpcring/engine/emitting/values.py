"""The numbers, integers and pointers of a function that is being built.

A number is a vector of float64 of any `width`, whose elements are its *lanes*. One that is wider than a
register is split over several, whose operations overlap in time. Every operation rounds as its scalar form
does, so a result does not depend on its lane or on the width. Where widths differ, the narrower operand is
repeated.

A number may carry its `change`, which is its derivative along a tangent vector. Arithmetic passes that on by
the chain rule, so the code that generates an equation also generates its tangent equation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from llvmlite import ir

from hpcring.jit.simd import broadcast, call, folded, llvm_math, shuffle, wrap_instructions

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)


@dataclass(frozen=True, eq=False)
class Section:
    """A part of a function to which instructions are appended.

    An operation goes to the deepest section of its operands. So whatever follows from constants alone is done
    once, at the start, and whatever follows from the phases alone is shared by all tangent vectors.
    """

    builder: Any
    depth: int
    body: "Section | None" = None  # for the start of a function, the section that follows it


@dataclass(frozen=True, eq=False)
class Emitted:
    section: Section
    held: Any  # the LLVM value

    @property
    def width(self) -> int:
        """The number of lanes, or 0 for a plain integer."""
        return getattr(self.held.type, "count", 0)


def _emit(operation: str | Callable[..., Any], *operands: "Emitted | float") -> tuple[Section, Any]:
    """Apply a method of LLVM's builder, or a function of that builder, to operands of one width."""
    emitted = [each for each in operands if isinstance(each, Emitted)]
    section = max((each.section for each in emitted), key=lambda each: each.depth)
    builder, width = section.builder, max(each.width for each in emitted)
    lane = getattr(emitted[-1].held.type, "element", emitted[-1].held.type)

    def widened(each: Emitted | float) -> Any:
        if not isinstance(each, Emitted):
            return ir.Constant(ir.VectorType(lane, width), [each] * width) if width else lane(each)
        if each.width == width:
            return each.held
        if not each.width:
            return broadcast(builder, each.held, width)
        return shuffle(builder, each.held, each.held, [i % each.width for i in range(width)])

    values = [widened(each) for each in operands]
    return section, getattr(builder, operation)(*values) if isinstance(operation, str) else operation(
        builder, *values
    )


def _like(held: Any, lane: Any) -> Any:
    """The type with as many lanes as this value has, each of another kind."""
    return ir.VectorType(lane, held.type.count) if isinstance(held.type, ir.VectorType) else lane


class Condition(Emitted):
    def __and__(self, other: "Condition") -> "Condition":
        return Condition(*_emit("and_", self, other))

    def anywhere(self) -> "Condition":
        """Whether it holds in any lane."""
        bits = ir.IntType(self.width)
        return Condition(*_emit(lambda b, x: b.icmp_unsigned("!=", b.bitcast(x, bits), bits(0)), self))

    def choose(self, if_true: Any, if_false: Any) -> Any:
        """One of two things of a kind, lane by lane. At least one of the two must have been emitted."""
        kind = type(if_true if isinstance(if_true, Emitted) else if_false)
        return kind(*_emit("select", self, if_true, if_false))


def _on_integers(operation: str) -> Callable[["Integer", "Integer | int"], "Integer"]:
    return lambda self, other: Integer(*_emit(operation, self, other))


def _comparison(sign: str) -> Callable[["Integer", "Integer | int"], Condition]:
    return lambda self, other: Condition(*_emit(lambda b, x, y: b.icmp_signed(sign, x, y), self, other))


class Integer(Emitted):
    """An int64, or a vector of them. A shift to the right fills up with zeros."""

    __add__, __sub__, __mul__ = _on_integers("add"), _on_integers("sub"), _on_integers("mul")
    __floordiv__, __lshift__, __rshift__ = _on_integers("sdiv"), _on_integers("shl"), _on_integers("lshr")
    __and__, __or__, __xor__ = _on_integers("and_"), _on_integers("or_"), _on_integers("xor")
    __lt__, __gt__, equals = _comparison("<"), _comparison(">"), _comparison("==")

    def at_most(self, other: "Integer | int") -> "Integer":
        return (self < other).choose(self, other)

    def count_ones(self) -> "Integer":
        return Integer(*_emit(lambda builder, x: call(builder, "llvm.ctpop.i64", x), self))

    def converted(self) -> "Value":
        """The number that a plain integer stands for."""
        return Value(*_emit(lambda builder, x: broadcast(builder, builder.sitofp(x, DOUBLE), 1), self))

    def as_number(self) -> "Value":
        """The numbers that have the bits of this vector."""
        return Value(*_emit(lambda builder, x: builder.bitcast(x, _like(x, DOUBLE)), self))

    def as_pointer(self) -> "Pointer":
        return Pointer(self.section, self.section.builder.inttoptr(self.held, DOUBLE.as_pointer()))


@dataclass(frozen=True, eq=False)
class Value(Emitted):
    """A number. Plain Python numbers mix with it."""

    change: "Value | None" = None  # None stands for zero, and costs nothing

    @property
    def fixed(self) -> "Value":
        """The same value without its change."""
        return Value(self.section, self.held)

    def varying(self, *slopes: "tuple[Value | float | None, Value | float]") -> "Value":
        """This value with the change that follows from pairs (operand, derivative by that operand)."""
        change = None
        for operand, slope in slopes:
            if isinstance(operand, Value) and operand.change:
                change = operand.change.fma(slope.fixed if isinstance(slope, Value) else slope, change)
        if change and change.width < self.width:
            change = change.repeated(self.width)
        return Value(self.section, self.held, change)

    def __add__(self, other: "Value | float") -> "Value":
        return Value(*_emit("fadd", self, other)).varying((self, 1.0), (other, 1.0))

    def __sub__(self, other: "Value | float") -> "Value":
        return Value(*_emit("fsub", self, other)).varying((self, 1.0), (other, -1.0))

    def __rsub__(self, other: float) -> "Value":
        return Value(*_emit("fsub", other, self)).varying((self, -1.0))

    def __mul__(self, other: "Value | float") -> "Value":
        return Value(*_emit("fmul", self, other)).varying((self, other), (other, self))

    def __neg__(self) -> "Value":
        return Value(*_emit("fneg", self)).varying((self, -1.0))

    def fma(self, factor: "Value | float", addend: "Value | float | None") -> "Value":
        """self × factor + addend, in one rounding where the CPU can. None adds nothing."""
        if addend is None:
            return self * factor
        if isinstance(addend, Value) and factor in (1, -1):  # the CPU has more units that add than multiply
            return addend + self if factor == 1 else addend - self
        return self._math("fmuladd", factor, addend).varying((addend, 1.0), (self, factor), (factor, self))

    def wrapped(self) -> "Value":
        """The same angle in [−1/2, 1/2] turns."""
        return Value(*_emit(wrap_instructions, self), change=self.change)

    def masked(self, mask: Integer) -> "Value":
        """This value where all bits of the mask are set, and zero where none is."""
        return replace((self.as_bits() & mask).as_number(), change=self.change and self.change.masked(mask))

    def lanes(self, chosen: Sequence[int]) -> "Value":
        """A vector of these lanes. The lane −1 is zero."""
        indices = [self.width if each < 0 else each for each in chosen]
        picked = _emit(lambda builder, x, zeros: shuffle(builder, x, zeros, indices), self, -0.0)
        return Value(*picked, change=self.change and self.change.lanes(chosen))

    def repeated(self, width: int) -> "Value":
        return self.lanes([i % self.width for i in range(width)])

    # What follows drops the change.

    def _math(self, name: str, *others: "Value | float") -> "Value":
        return Value(*_emit(lambda builder, *values: llvm_math(builder, name, *values), self, *others))

    def __truediv__(self, other: "Value") -> "Value":
        return Value(*_emit("fdiv", self, other))

    def __abs__(self) -> "Value":
        return self._math("fabs")

    def __gt__(self, other: "Value | float") -> Condition:
        return Condition(*_emit(lambda builder, x, y: builder.fcmp_ordered(">", x, y), self, other))

    def rounded(self) -> "Value":
        return self._math("rint")

    def sqrt(self) -> "Value":
        return self._math("sqrt")

    def times_sign_of(self, other: "Value") -> "Value":
        return (self.as_bits() ^ (other.as_bits() & -(2**63))).as_number()

    def folded(self, width: int) -> "Value":
        """A narrower vector with the same sum, from adding halves in a fixed order."""
        return Value(*_emit(lambda builder, x: folded(builder, x, width), self))

    def as_bits(self) -> Integer:
        return Integer(*_emit(lambda builder, x: builder.bitcast(x, _like(x, INTEGER)), self))


class Pointer(Emitted):
    """The place of an element of 8 bytes. Adding an integer moves it by that many elements."""

    def __add__(self, elements: Integer | int) -> "Pointer":
        index = elements if isinstance(elements, Integer) else Integer(self.section, INTEGER(elements))
        return Pointer(*_emit(lambda builder, start, i: builder.gep(start, [i]), self, index))

    def _load(self, kind: Any, once: bool) -> tuple[Section, Any]:
        section = self.section if once else self.section.body or self.section
        return section, section.builder.load(section.builder.bitcast(self.held, kind.as_pointer()), align=8)

    def load(self, width: int = 1, *, once: bool = False) -> Value:
        """With `once`, a place that is known at the start of the function is read there."""
        return Value(*self._load(ir.VectorType(DOUBLE, width), once))

    def load_integer(self, *, once: bool = False) -> Integer:
        return Integer(*self._load(INTEGER, once))

    def store(self, value: Value | Integer) -> None:
        section = max(self.section, value.section, key=lambda each: each.depth)
        builder = (section.body or section).builder
        builder.store(value.held, builder.bitcast(self.held, value.held.type.as_pointer()), align=8)
