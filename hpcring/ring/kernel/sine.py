"""A sine that vectorises: a polynomial in the angle measured in turns.

It is the minimax odd polynomial of degree 17 for sin 2πr on [-1/2, 1/2], good to 8e-14. Written in
z = r² + shift and divided by its leading coefficient, its first two coefficients are 1 and 0, which
saves a multiplication. The kernel absorbs that factor by measuring velocities in units of K × SCALE.
"""

from typing import Any

from hpcring.ring.compiler import inlined
from hpcring.ring.kernel.simd import fma, wrap

SCALE = 0.09083625813046341


@inlined
def sine_factor(r: Any) -> Any:
    """P, such that sin 2πr = SCALE × r × P for |r| ≤ 1/2. For a float or a pack."""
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
