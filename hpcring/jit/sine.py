"""Sines and cosines for numba, which unlike the library's can be computed on packs of SIMD lanes (`simd.py`).

Angles are in turns: one turn is 2π, so an angle is reduced exactly by subtracting the nearest whole number.
"""

from typing import Any

from hpcring.jit.compiler import inlined
from hpcring.jit.simd import fma, wrap

# tan πr = r P(r²)/Q(r²) for |r| ≤ 1/2. These are the coefficients of P, and those of Q after its leading 1,
# from the highest power down. The sine and the cosine of 2πr that follow are good to 2e-15.
TANGENT_ABOVE = (-11.260688096930721, 216.02380219814637, -848.6156012379429, 643.8526963514929)
TANGENT_BELOW = (-62.08185377462024, 513.7979171060149, -944.3637023946766, 204.94467849477167)


@inlined
def sine_and_cosine(r: Any) -> Any:
    """(sin 2πr, cos 2πr) for |r| ≤ 1/2, from the tangent of half the angle. `r` is a float or a pack."""
    z, p, q = r * r, TANGENT_ABOVE, TANGENT_BELOW
    above = fma(fma(fma(z, p[0], p[1]), z, p[2]), z, p[3]) * r
    below = fma(fma(fma(z + q[0], z, q[1]), z, q[2]), z, q[3])
    ratio = (above + above) / fma(below, below, above * above)
    return ratio * below, fma(-ratio, above, 1.0)


@inlined
def sine(turns: float) -> float:
    """sin(2π × turns)."""
    return sine_and_cosine(wrap(turns))[0]
