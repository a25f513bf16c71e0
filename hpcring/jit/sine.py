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


@inlined
def sine_factor(r: Any) -> Any:
    """The factor P for which sin 2πr = SCALE × r × P, if |r| ≤ 1/2. `r` is a float or a pack."""
    z = fma(r, r, -0.9791980285187396)
    p = fma(z, z, 15.186474259821633)
    p = fma(p, z, -24.370199851547724)
    p = fma(p, z, 60.92690591552913)
    p = fma(p, z, -36.55514819830059)
    p = fma(p, z, -22.433174752878003)
    p = fma(p, z, 35.864113882007565)
    return fma(p, z, -0.7070853128596083)


@inlined
def sine(turns: float) -> float:
    """sin(2π × turns)."""
    r = wrap(turns)
    return SCALE * r * sine_factor(r)


@inlined
def sine_and_cosine(r: Any) -> Any:
    """(sin 2πr, cos 2πr) for |r| ≤ 1/2, good to 5e-15. `r` is a float or a pack.

    s and c are Chebyshev fits to √2 sin πr and √2 cos πr, and the double-angle formulas give the result.
    """
    z = r * r
    s = fma(z, -2.988746242341231e-05, 0.0006590051576402603)
    c = fma(z, -0.00014201032558623875, 0.0027264199750186334)
    s, c = fma(s, z, -0.010423269190210157), fma(c, z, -0.03649594751816322)
    s, c = fma(s, z, 0.11617181591508294), fma(c, z, 0.33280770963373674)
    s, c = fma(s, z, -0.8474880241137543), fma(c, z, -1.888346713266065)
    s, c = fma(s, z, 3.606476571448815), fma(c, z, 5.739885734828689)
    s, c = fma(s, z, -7.308249499995179), fma(c, z, -6.978864199637474)
    s, c = fma(s, z, 4.442882938158366) * r, fma(c, z, 1.4142135623730923)
    return s * c, fma(-s, s, 1.0)
