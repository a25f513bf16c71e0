"""Single precision: the sine, and packs whose lanes hold phases as 32-bit integers.

A whole turn is 2³², so such a phase wraps by itself and is good to 1.5e-9 radians wherever it stands. It is
kept in the bits of a float32 lane, and only the functions here may touch it.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hpcring.jit.compiler import inlined
from hpcring.jit.simd import SINGLES, fma, llvm_math, spread, wrap

WHOLE_TURN = 2.0**32
SCALE = -12.271263118356913

_INTEGERS, _FLOATS = ir.VectorType(ir.IntType(32), SINGLES), ir.VectorType(ir.FloatType(), SINGLES)


@inlined
def sine(r: Any, gate: Any) -> Any:
    """gate × sin(2πr) / SCALE for |r| ≤ 1/2.

    The minimax polynomial of degree 11, shifted and scaled as in kernel/sine.py, and factored so that its
    operations wait less for each other. With rounding it is good to 8e-7.
    """
    z = fma(r, r, -0.6715754521023685)
    cubic = fma(fma(z, z, 1.8234533892285714), z, -0.13405381037079578)
    return fma(fma(z, z, -0.09298470151676351), cubic, 0.08285160540395453) * (r * gate)


@inlined
def as_integer(turns: float) -> np.int32:
    return np.int32(np.int64(np.rint(wrap(turns) * WHOLE_TURN)))


@intrinsic
def curvature(typing: Any, before: Any, phase: Any, after: Any) -> Any:
    """The second difference of integer phases, as floats in units of 2⁻³² turns."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        left, middle, right = (builder.bitcast(each, _INTEGERS) for each in args)
        return builder.sitofp(builder.sub(builder.add(left, right), builder.add(middle, middle)), _FLOATS)

    return phase(phase, phase, phase), emit


@intrinsic
def moved(typing: Any, phase: Any, drive: Any, gain: Any) -> Any:
    """The sum of two integer phases and a float of less than half a turn, in their units."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        driven = builder.add(*(builder.bitcast(each, _INTEGERS) for each in args[:2]))
        return builder.bitcast(builder.add(driven, builder.fptosi(args[2], _INTEGERS)), _FLOATS)

    return phase(phase, phase, phase), emit


@intrinsic
def marked(typing: Any, marks: Any, mark: Any, jump: Any) -> Any:
    """marks | mark in the lanes where |jump| is above half a turn. `marks` holds bits."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        half = spread(builder, ir.FloatType()(0.5), SINGLES)
        above = builder.sext(builder.fcmp_ordered(">", llvm_math(builder, "fabs", args[2]), half), _INTEGERS)
        new = builder.and_(above, spread(builder, args[1], SINGLES))
        return builder.bitcast(builder.or_(builder.bitcast(args[0], _INTEGERS), new), _FLOATS)

    return marks(marks, types.int32, marks), emit
