"""Sines as polynomials, which unlike the library's sine can be computed on packs of SIMD lanes (`simd.py`).

Angles are in turns: one turn is 2π, so an angle is reduced exactly by subtracting the nearest whole number.

`sine_factor` comes from the minimax odd polynomial of degree 17 for sin 2πr on [−1/2, 1/2], which is good to
8e-14. Written in z = r² + shift and divided by its leading coefficient SCALE, its first two coefficients are
1 and 0, which saves a multiplication. The three-body kernel never multiplies by SCALE: it measures velocities
in units of K × SCALE instead.
"""

from typing import Any

from hpcring.jit.compiler import inlined
from hpcring.jit.simd import fma, wrap

SCALE = 0.09083625813046341
SINE_SHIFT = -0.9791980285187396
# The coefficients of each polynomial, from the highest power down.
SINE_FACTOR_FIT = (
    15.186474259821633,
    -24.370199851547724,
    60.92690591552913,
    -36.55514819830059,
    -22.433174752878003,
    35.864113882007565,
    -0.7070853128596083,
)
SINE_FIT = (
    -2.988746242341231e-05,
    0.0006590051576402603,
    -0.010423269190210157,
    0.11617181591508294,
    -0.8474880241137543,
    3.606476571448815,
    -7.308249499995179,
    4.442882938158366,
)
COSINE_FIT = (
    -0.00014201032558623875,
    0.0027264199750186334,
    -0.03649594751816322,
    0.33280770963373674,
    -1.888346713266065,
    5.739885734828689,
    -6.978864199637474,
    1.4142135623730923,
)


@inlined
def sine_factor(r: Any) -> Any:
    """The factor P for which sin 2πr = SCALE × r × P, if |r| ≤ 1/2. `r` is a float or a pack."""
    z, a = fma(r, r, SINE_SHIFT), SINE_FACTOR_FIT
    p = fma(fma(fma(z, z, a[0]), z, a[1]), z, a[2])
    return fma(fma(fma(fma(p, z, a[3]), z, a[4]), z, a[5]), z, a[6])


@inlined
def sine(turns: float) -> float:
    """sin(2π × turns)."""
    r = wrap(turns)
    return SCALE * r * sine_factor(r)


@inlined
def _polynomial(z: Any, a: tuple[float, ...]) -> Any:
    p = fma(fma(fma(z, a[0], a[1]), z, a[2]), z, a[3])
    return fma(fma(fma(fma(p, z, a[4]), z, a[5]), z, a[6]), z, a[7])


@inlined
def sine_and_cosine(r: Any) -> Any:
    """(sin 2πr, cos 2πr) for |r| ≤ 1/2, good to 5e-15. `r` is a float or a pack.

    s and c are Chebyshev fits to √2 sin πr and √2 cos πr, and the double-angle formulas give the result.
    """
    s, c = _polynomial(r * r, SINE_FIT) * r, _polynomial(r * r, COSINE_FIT)
    return s * c, fma(-s, s, 1.0)
