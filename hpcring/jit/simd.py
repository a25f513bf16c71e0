"""Explicit vector instructions (SIMD) for numba kernels.

A *pack* is a fixed number of float64 or float32 values on which the CPU works at once. Each position
in it is a *lane*, and usually holds one site of a ring. Inside a compiled function, `load` reads a pack from
consecutive elements of an array, the usual operators act on it lane by lane, and `store` writes it back:

    x = load(work, i, narrow())  # work[i : i + 8]
    store(work, i, fma(x, 2.0, 1.0))  # 2x + 1, with each plain number repeated in all lanes

This is done by hand because LLVM's own vectoriser stops at 256 bits on most AVX-512 cores, and lets each
operation wait for the one before. A pack that is wider than a register is split over several, whose
operations overlap in time. Every operation rounds as its scalar form does, so a site's result does not depend
on its lane or on the width of its pack.

A function marked `@intrinsic` runs while numba compiles. It gets the *types* of its arguments, and returns a
signature and a function that emits LLVM instructions. Kernels call it without the first argument, `typing`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from hpcring.jit.compiler import vector_bits

LANES = 8  # the lanes of a narrow pack of float64, which fills one cache line
SINGLES = vector_bits() // 8  # the lanes of a pack of float32, which fills four registers

_DOUBLE = ir.DoubleType()
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class Pack(types.Type):
    """The numba type of a pack of `width` lanes, each of the numba type `lane`."""

    def __init__(self, width: int, lane: Any) -> None:
        self.width, self.lane = width, lane
        super().__init__(name=f"Pack{width}x{lane}")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    """Tells numba to hold a pack as an LLVM vector."""

    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, ir.VectorType(manager.lookup(pack.lane).get_value_type(), pack.width))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, pack: Pack) -> Any:
    """Emit a pointer to the pack that begins at array[index]."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(pack).as_pointer())


def _zeros(pack: Pack) -> Any:
    """Make a function that returns a pack of this type, filled with zeros."""

    @intrinsic
    def zeros(typing: Any) -> Any:
        return pack(), lambda context, *_: ir.Constant(context.get_value_type(pack), None)

    return zeros


# Each returns a pack of zeros. It mostly serves as the argument `like` of `load`, to choose a type of pack.
narrow = _zeros(Pack(LANES, types.float64))
medium = _zeros(Pack(vector_bits() // 16, types.float64))  # four registers
singles = _zeros(Pack(SINGLES, types.float32))


@intrinsic
def width_of(typing: Any, pack: Pack) -> Any:
    return types.intp(pack), lambda *_: _INT64(pack.width)


@intrinsic
def load(typing: Any, array: Any, index: Any, like: Pack) -> Any:
    """Read array[index : index + width] as a pack of the same type as `like`. Bounds are not checked."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1], like), align=4)

    return like(array, types.intp, like), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, pack: Pack) -> Any:
    """Write the pack to array[index : index + width]. Bounds are not checked."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], pack), align=4)

    return types.void(array, types.intp, pack), emit


def shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    """Emit a vector of the chosen `lanes`, which are numbered through `first` and then through `second`."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes)))


def broadcast(builder: Any, value: Any, width: int) -> Any:
    """Emit a vector that has the scalar `value` in each of `width` lanes."""
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, _INT32(0))
    return shuffle(builder, one, one, [0] * width)


def folded(builder: Any, vector: Any, width: int) -> Any:
    """Emit a narrower vector with the same sum, from adding halves in a fixed order."""
    while (count := vector.type.count) > width:
        halves = (range(count // 2), range(count // 2, count))
        vector = builder.fadd(*(shuffle(builder, vector, vector, half) for half in halves))
    return vector


@intrinsic
def total(typing: Any, pack: Pack) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.extract_element(folded(builder, args[0], 1), _INT32(0))

    return pack.lane(pack), emit


def _lanewise(operation: Callable[..., Any], *operands: Any) -> Any:
    """The signature and code of an operation on packs or floats. A float is repeated to match a pack."""
    result: Any = next((operand for operand in operands if isinstance(operand, Pack)), types.float64)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        def widened(value: Any) -> Any:
            fits = value.type == context.get_value_type(result)
            return value if fits else broadcast(builder, value, result.width)

        return operation(builder, *map(widened, args))

    lane = getattr(result, "lane", result)
    return result(*(operand if isinstance(operand, Pack) else lane for operand in operands)), emit


def call(builder: Any, name: str, *args: Any, returns: Any = None) -> Any:
    """Emit a call of one of LLVM's intrinsics. By default it returns the type of its first argument."""
    signature = ir.FunctionType(args[0].type if returns is None else returns, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def llvm_math(builder: Any, name: str, *args: Any) -> Any:
    """Emit a call of one of LLVM's functions, such as "sqrt", on float64 scalars or on vectors."""
    kind = args[0].type
    suffix = "f64" if kind == _DOUBLE else f"v{kind.count}{kind.element.intrinsic_name}"
    return call(builder, f"llvm.{name}.{suffix}", *args)


def wrap_instructions(builder: Any, x: Any) -> Any:
    if getattr(x.type, "count", 1) < LANES or vector_bits() < 512:
        return builder.fsub(x, llvm_math(builder, "rint", x))
    # AVX-512's vreduce gives the same number in one micro-operation instead of three. It takes one register
    # at a time, so the pack is split, and the results are joined again in pairs.
    lanes, kind = (8, "pd") if x.type.element == _DOUBLE else (16, "ps")
    parts = []
    for start in range(0, x.type.count, lanes):
        part = shuffle(builder, x, x, range(start, start + lanes))
        name = f"llvm.x86.avx512.mask.reduce.{kind}.512"
        parts.append(call(builder, name, part, _INT32(8), part, ir.IntType(lanes)(-1), _INT32(4)))
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [shuffle(builder, low, high, range(2 * low.type.count)) for low, high in pairs]
    return parts[0]


@intrinsic
def wrap(typing: Any, x: Any) -> Any:
    """x − rint(x), which brings an angle in turns (units of 2π) into [−1/2, 1/2]. It is exact."""
    return _lanewise(wrap_instructions, x)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one rounding where the CPU can."""
    return _lanewise(lambda builder, *args: llvm_math(builder, "fmuladd", *args), a, b, c)


def _on_bits(name: str, *flags: Any) -> Any:
    """Make a function that applies the LLVM operation `name` to one int64."""

    @intrinsic
    def apply(typing: Any, bits: Any) -> Any:
        return types.int64(types.int64), lambda _, builder, __, args: call(builder, name, args[0], *flags)

    return apply


ones_in = _on_bits("llvm.ctpop.i64")  # the number of bits that are set
leading_zeros = _on_bits("llvm.ctlz.i64", ir.IntType(1)(0))
trailing_zeros = _on_bits("llvm.cttz.i64", ir.IntType(1)(0))


def _define(function: Callable[..., Any], instruction: str) -> None:
    """Teach numba an operator on packs, given the name of LLVM's instruction."""

    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda builder, x, y: getattr(builder, instruction)(x, y), a, b)

    @overload(function, strict=False, jit_options={"forceinline": True})
    def on_packs(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if isinstance(a, Pack) or isinstance(b, Pack) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@overload(operator.neg, strict=False, jit_options={"forceinline": True})
def _negated(pack: Any) -> Any:
    return (lambda pack: -0.0 - pack) if isinstance(pack, Pack) else None
