"""Gaussian random numbers for the noise, which depend only on a run's key, the site and the step.

The generator has no state, so the noise is the same however a run is split over tiles, threads or restarts.
It is Philox-4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), which scrambles a counter of four 32-bit integers
into four random ones. `draw_kicks` uses the counter (site, block, block / 2³², place of the run in its
chain), where a block is four steps. The Box-Muller transform then gives one Gaussian number for each of these
steps. The largest that it can give is 6.76.

All functions work on packs of SIMD lanes (see `jit/simd.py`), with one site in each lane. A 32-bit integer
sits in the lower half of a 64-bit lane.
"""

import math
from typing import Any

import numpy as np

from hpcring.engine.generated import settings
from hpcring.jit.compiler import helper, inlined
from hpcring.jit.simd import as_floats, as_integers, fma, load, medium, sqrt, store, width_of
from hpcring.jit.sine import sine_and_cosine

BLOCK = 4  # the steps that one call of `philox` serves
_LOW = 2**32 - 1
_TWO_TO_52, _ROOT_HALF = 0x4330000000000000, 0x3FE6A09E667F3BCD  # the bits of 2⁵² and √½ as float64


@inlined
def philox(counter: Any, key: int) -> Any:
    """Four packs of random 32-bit integers, from the four packs of `counter` and a 64-bit key.

    The upper half of each lane is ignored in the counter, and is junk in the result.
    """
    a, b, c, d = counter
    low, high = key, key >> 32
    for _ in range(10):
        first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ (b ^ low), second, (first >> 32) ^ (d ^ high), first
        low, high = low + 0x9E3779B9, high + 0xBB67AE85
    return a, b, c, d


@inlined
def _uniform(integers: Any) -> Any:
    """(n + 1/2) / 2³² for each 32-bit integer n. Putting n into the mantissa of 2⁵² makes it a float."""
    return (as_floats(integers & _LOW | _TWO_TO_52) - (2.0**52 - 0.5)) * 2.0**-32


@inlined
def _radius(u: Any) -> Any:
    """√(−2 ln u), to 1e-10. With u = m 2^e and m between √½ and √2, ln m = 2 artanh((m − 1)/(m + 1))."""
    shifted = as_integers(u) + (2**62 - _ROOT_HALF)
    e = as_floats(shifted >> 52 | _TWO_TO_52) - (2.0**52 + 1024)
    m = as_floats((shifted & 2**52 - 1) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    series = fma(fma(fma(fma(fma(z, -4 / 11, -4 / 9), z, -4 / 7), z, -4 / 5), z, -4 / 3), z, -4.0)
    return sqrt(fma(series, s, e * (-2 * math.log(2))))


@inlined
def normal_pair(first: Any, second: Any, scale: float) -> Any:
    """Two packs of independent Gaussian numbers of standard deviation `scale`, from two packs of `philox`."""
    radius = _radius(_uniform(first)) * scale
    sin, cos = sine_and_cosine(_uniform(second) - 0.5)
    return radius * cos, radius * sin


@helper
def draw_kicks(work: np.ndarray, kicks: int, pitch: int, start: int, stop: int, moment: Any) -> None:
    """Draw the kicks of the elements [start, stop) for the BLOCK steps of which the `driver.Moment` is one.

    Those of the first step go to work[kicks:], and those of each further step `pitch` elements later. The
    first loop stores random integers, and the second turns them into Gaussian numbers in place.
    """
    like, block = medium(), moment.step // BLOCK
    zero, width, lanes = as_integers(like), width_of(like), as_integers(load(work, settings.COUNTING, like))
    for i in range(start, stop, width):
        sites = lanes + (moment.first_site + i)
        # A tile may reach round the end of the ring.
        sites = sites - ((zero + (moment.ring_sites - 1) - sites) >> 63) * moment.ring_sites
        counter = (sites, zero + block, zero + (block >> 32), zero + moment.place_in_chain)
        for index, integers in enumerate(philox(counter, moment.key)):
            store(work, kicks + index * pitch + i, integers)
    for pair in (kicks, kicks + 2 * pitch):
        for i in range(pair + start, pair + stop, width):
            bits = as_integers(load(work, i, like)), as_integers(load(work, i + pitch, like))
            first, second = normal_pair(bits[0], bits[1], work[settings.KICK])
            store(work, i, first)
            store(work, i + pitch, second)
