"""Single-precision arithmetic for the fast method: a sine, and phases that are 32-bit integers.

In an integer phase a whole turn (2π) is 2³². So it wraps by overflow, and is good to 1.5e-9 radians wherever
it stands, which a float32 is not. It is kept in the bits of a float32 lane, so that one work array and one
type of pack serve for everything, and only the functions here may do arithmetic on it. `jit/simd.py` explains
packs, lanes and `@intrinsic`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hpcring.jit.compiler import inlined
from hpcring.jit.simd import SINGLES, broadcast, fma, llvm_math, wrap

WHOLE_TURN = 2.0**32
SCALE = -12.271263118356913  # the leading coefficient of the polynomial in `sine`

_INTEGERS, _FLOATS = ir.VectorType(ir.IntType(32), SINGLES), ir.VectorType(ir.FloatType(), SINGLES)


@inlined
def sine(r: Any, mask: Any) -> Any:
    """mask × sin(2πr) / SCALE, for a pack of angles r in turns with |r| ≤ 1/2. Each lane of `mask` is 0 or 1.

    This is the minimax polynomial of degree 11, shifted and scaled as in `jit/sine.py`, and factored so that
    its operations wait less for each other. With rounding it is good to 8e-7.
    """
    z = fma(r, r, -0.6715754521023685)
    cubic = fma(fma(z, z, 1.8234533892285714), z, -0.13405381037079578)
    return fma(fma(z, z, -0.09298470151676351), cubic, 0.08285160540395453) * (r * mask)


@inlined
def as_integer(turns: float) -> np.int32:
    """The integer phase that is nearest to an angle in turns."""
    return np.int32(np.int64(np.rint(wrap(turns) * WHOLE_TURN)))


@intrinsic
def curvature(typing: Any, before: Any, phase: Any, after: Any) -> Any:
    """before − 2 phase + after for packs of integer phases, wrapped, as floats in units of 2⁻³² turns."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        left, middle, right = (builder.bitcast(each, _INTEGERS) for each in args)
        return builder.sitofp(builder.sub(builder.add(left, right), builder.add(middle, middle)), _FLOATS)

    return phase(phase, phase, phase), emit


@intrinsic
def moved(typing: Any, phase: Any, drive: Any, gain: Any) -> Any:
    """The integer phases phase + drive + gain.

    `phase` and `drive` are integer phases. `gain` is a float in units of 2⁻³² turns, of less than half a
    turn.
    """

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        driven = builder.add(*(builder.bitcast(each, _INTEGERS) for each in args[:2]))
        return builder.bitcast(builder.add(driven, builder.fptosi(args[2], _INTEGERS)), _FLOATS)

    return phase(phase, phase, phase), emit


@intrinsic
def marked(typing: Any, marks: Any, mark: Any, jump: Any) -> Any:
    """Set the bit `mark` in those lanes of `marks` where |jump| is above half a turn."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        half = broadcast(builder, ir.FloatType()(0.5), SINGLES)
        above = builder.sext(builder.fcmp_ordered(">", llvm_math(builder, "fabs", args[2]), half), _INTEGERS)
        new = builder.and_(above, broadcast(builder, args[1], SINGLES))
        return builder.bitcast(builder.or_(builder.bitcast(args[0], _INTEGERS), new), _FLOATS)

    return marks(marks, types.int32, marks), emit
