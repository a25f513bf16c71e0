"""Gaussian numbers that depend on a run's key, a site and a step, and on nothing else.

Philox-4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) turns the counter (site, block, block / 2³², lap) into
four 32-bit words. Box and Muller's transform makes them the numbers of a block of four steps. The largest
that it can give is 6.76. Each word sits in the lower half of a 64-bit lane.
"""

import math
from typing import Any

from hpcring.jit.compiler import inlined
from hpcring.jit.simd import as_floats, as_words, fma, sqrt
from hpcring.jit.sine import sine_and_cosine

BLOCK = 4  # steps
_LOW = 2**32 - 1
_TWO_TO_52, _ROOT_HALF = 0x4330000000000000, 0x3FE6A09E667F3BCD  # as float64


@inlined
def philox(counter: Any, key: int) -> Any:
    """`counter` is four packs of words. Their upper halves are junk, in the result too."""
    a, b, c, d = counter
    low, high = key, key >> 32
    for _ in range(10):
        first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ (b ^ low), second, (first >> 32) ^ (d ^ high), first
        low, high = low + 0x9E3779B9, high + 0xBB67AE85
    return a, b, c, d


@inlined
def _uniform(words: Any) -> Any:
    """(word + 1/2) / 2³²."""
    return (as_floats(words & _LOW | _TWO_TO_52) - (2.0**52 - 0.5)) * 2.0**-32


@inlined
def _radius(u: Any) -> Any:
    """√(−2 ln u), to 1e-10. With u = m 2^e and m between √½ and √2, ln m = 2 artanh((m − 1)/(m + 1))."""
    shifted = as_words(u) + (2**62 - _ROOT_HALF)
    e = as_floats(shifted >> 52 | _TWO_TO_52) - (2.0**52 + 1024)
    m = as_floats((shifted & 2**52 - 1) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    series = fma(fma(fma(fma(fma(z, -4 / 11, -4 / 9), z, -4 / 7), z, -4 / 5), z, -4 / 3), z, -4.0)
    return sqrt(fma(series, s, e * (-2 * math.log(2))))


@inlined
def normal_pair(first: Any, second: Any, scale: float) -> Any:
    """Two packs of independent Gaussian numbers with that standard deviation, from two packs of words."""
    radius = _radius(_uniform(first)) * scale
    sin, cos = sine_and_cosine(_uniform(second) - 0.5)
    return radius * cos, radius * sin
