"""Explicit SIMD for numba: a pack of float64, float32 or int64 lanes, with arithmetic, loads and stores.

LLVM's own vectoriser stops at 256 bits on most AVX-512 cores and runs one dependency chain at a time. A
pack wider than a register is split into several independent chains, which hides the sine's latency.
Every operation rounds as its scalar form does, so a site's result does not depend on its lane or pack.
Plain numbers may stand in for packs anywhere.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from hpcring.jit.compiler import vector_bits

LANES = 8  # one cache line
WIDE = vector_bits() // 8  # eight registers: two ports, and four cycles for each operation
SINGLES = vector_bits() // 8  # four registers of float32

_DOUBLE = ir.DoubleType()
_INT, _WORD = ir.IntType(32), ir.IntType(64)


class Pack(types.Type):
    def __init__(self, width: int, lane: Any) -> None:
        self.width, self.lane = width, lane
        super().__init__(name=f"Pack{width}x{lane}")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, ir.VectorType(manager.lookup(pack.lane).get_value_type(), pack.width))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, pack: Pack) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(pack).as_pointer())


def _zeros(pack: Pack) -> Any:
    @intrinsic
    def zeros(typing: Any) -> Any:
        return pack(), lambda context, *_: ir.Constant(context.get_value_type(pack), None)

    return zeros


# Their values only name a width, for `load`.
narrow = _zeros(Pack(LANES, types.float64))
medium = _zeros(Pack(WIDE // 2, types.float64))
wide = _zeros(Pack(WIDE, types.float64))
singles = _zeros(Pack(SINGLES, types.float32))


@intrinsic
def width_of(typing: Any, pack: Pack) -> Any:
    return types.intp(pack), lambda *_: _WORD(pack.width)


def _reading_as(lane: Any) -> Any:
    @intrinsic
    def cast(typing: Any, pack: Pack) -> Any:
        kind = Pack(pack.width, lane)
        return kind(pack), lambda context, builder, _, args: builder.bitcast(
            args[0], context.get_value_type(kind)
        )

    return cast


as_words, as_floats = _reading_as(types.int64), _reading_as(types.float64)


@intrinsic
def load(typing: Any, array: Any, index: Any, like: Pack) -> Any:
    """array[index : index + width], unchecked."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1], like), align=4)

    return like(array, types.intp, like), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, pack: Pack) -> Any:
    """array[index : index + width] = pack, unchecked."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], pack), align=4)

    return types.void(array, types.intp, pack), emit


def _pick(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(lanes)), list(lanes)))


def spread(builder: Any, value: Any, width: int) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, _INT(0))
    return _pick(builder, one, one, [0] * width)


def _lanewise(operation: Callable[..., Any], *operands: Any) -> Any:
    """The signature and code of an operation on packs, with floats repeated across the lanes."""
    result: Any = next((operand for operand in operands if isinstance(operand, Pack)), types.float64)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        def widened(value: Any) -> Any:
            fits = value.type == context.get_value_type(result)
            return value if fits else spread(builder, value, result.width)

        return operation(builder, *map(widened, args))

    lane = getattr(result, "lane", result)
    return result(*(operand if isinstance(operand, Pack) else lane for operand in operands)), emit


def _call(builder: Any, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def llvm_math(builder: Any, name: str, *args: Any) -> Any:
    kind = args[0].type
    suffix = "f64" if kind == _DOUBLE else f"v{kind.count}{kind.element.intrinsic_name}"
    return _call(builder, f"llvm.{name}.{suffix}", *args)


def _wrap(builder: Any, x: Any) -> Any:
    if x.type == _DOUBLE or vector_bits() < 512:
        return builder.fsub(x, llvm_math(builder, "rint", x))
    # vreduce gives the same number in one micro-operation instead of three.
    parts, (lanes, kind) = [], (8, "pd") if x.type.element == _DOUBLE else (16, "ps")
    for start in range(0, x.type.count, lanes):
        part = _pick(builder, x, x, range(start, start + lanes))
        name = f"llvm.x86.avx512.mask.reduce.{kind}.512"
        parts.append(_call(builder, name, part, _INT(8), part, ir.IntType(lanes)(-1), _INT(4)))
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_pick(builder, low, high, range(2 * low.type.count)) for low, high in pairs]
    return parts[0]


@intrinsic
def wrap(typing: Any, x: Any) -> Any:
    """x - rint(x): an angle in turns, brought into [-1/2, 1/2]. Exact."""
    return _lanewise(_wrap, x)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one rounding where the CPU can."""
    return _lanewise(lambda builder, *args: llvm_math(builder, "fmuladd", *args), a, b, c)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return _lanewise(lambda builder, x: llvm_math(builder, "sqrt", x), x)


@intrinsic
def where_above(typing: Any, x: Any, limit: Any, other: Any) -> Any:
    """`other` where |x| > limit, and x elsewhere."""

    def choose(builder: Any, x: Any, limit: Any, other: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", llvm_math(builder, "fabs", x), limit), other, x)

    return _lanewise(choose, x, limit, other)


@intrinsic
def count_where_above(typing: Any, counts: Any, amount: Any, x: Pack, limit: Any) -> Any:
    """counts + amount where |x| > limit. The lanes of `counts` hold 64-bit integers."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(
            ">", llvm_math(builder, "fabs", args[2]), spread(builder, args[3], x.width)
        )
        old = builder.bitcast(args[0], ir.VectorType(_WORD, x.width))
        new = builder.select(above, builder.add(old, spread(builder, args[1], x.width)), old)
        return builder.bitcast(new, args[0].type)

    return x(x, types.int64, x, types.float64), emit


@intrinsic
def mark_by_halves(typing: Any, array: Any, seen: Any, marks: Any, mark: Any, x: Pack, limit: Any) -> Any:
    """With the array read as 32-bit lanes, and h as the upper halves of x read as float32:

    array[marks:] |= mark where h × array[seen:] < limit, and then array[seen:] = h.
    """

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        def lanes(index: Any, kind: Any) -> Any:
            data = context.make_array(array)(context, builder, args[0]).data
            place = builder.gep(builder.bitcast(data, kind.as_pointer()), [index])
            return builder.bitcast(place, ir.VectorType(kind, x.width).as_pointer())

        both = builder.bitcast(args[4], ir.VectorType(ir.FloatType(), 2 * x.width))
        halves, before = _pick(builder, both, both, range(1, 2 * x.width, 2)), lanes(args[1], ir.FloatType())
        product = builder.fmul(halves, builder.load(before, align=4))
        below = builder.fcmp_ordered("<", product, spread(builder, args[5], x.width))
        old = builder.load(marked := lanes(args[2], _INT), align=4)
        new = builder.select(below, builder.or_(old, spread(builder, args[3], x.width)), old)
        builder.store(new, marked, align=4)
        builder.store(halves, before, align=4)

    return types.void(array, types.intp, types.intp, types.int32, x, types.float32), emit


def _on_bits(name: str, *flags: Any) -> Any:
    @intrinsic
    def apply(typing: Any, word: Any) -> Any:
        return types.int64(types.int64), lambda _, builder, __, args: _call(builder, name, args[0], *flags)

    return apply


ones_in = _on_bits("llvm.ctpop.i64")
leading_zeros = _on_bits("llvm.ctlz.i64", ir.IntType(1)(0))
trailing_zeros = _on_bits("llvm.cttz.i64", ir.IntType(1)(0))


def _define(function: Callable[..., Any], on_floats: str, on_words: str) -> None:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        return getattr(builder, on_words if x.type.element == _WORD else on_floats)(x, y)

    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _lanewise(emit, a, b)

    @overload(function, strict=False, jit_options={"forceinline": True})
    def on_packs(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if isinstance(a, Pack) or isinstance(b, Pack) else None


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", "")
_define(operator.and_, "", "and_")
_define(operator.or_, "", "or_")
_define(operator.xor, "", "xor")
_define(operator.rshift, "", "lshr")


@overload(operator.neg, strict=False, jit_options={"forceinline": True})
def _negated(pack: Any) -> Any:
    return (lambda pack: -0.0 - pack) if isinstance(pack, Pack) else None
