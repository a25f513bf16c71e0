"""Generates the Gaussian *kicks* of the noise, which depend only on a run's key, the site and the step.

The generator has no state, so the noise is the same however a run is split over tiles, threads or restarts.
It is Philox-4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), which scrambles a counter of four 32-bit integers
into four random ones. The counter is (site, block, block / 2³², place of the run in its chain), where a block
is four steps. The Box-Muller transform then gives one Gaussian number for each of these steps. The largest
that it can give is 6.76. A 32-bit integer sits in the lower half of a 64-bit lane.
"""

import math

from hpcring.engine.emitting.values import Integer, Pointer, Value
from hpcring.engine.emitting.waves import Complex, polynomial
from hpcring.engine.rk4.sites import Sites

BLOCK = 4  # the steps that one call of `philox` serves
_LOW = 2**32 - 1
_TWO_TO_52, _ROOT_HALF = 0x4330000000000000, 0x3FE6A09E667F3BCD  # the bits of 2⁵² and √½ as float64


def philox(counter: list[Integer], key: Integer) -> list[Integer]:
    """Four random 32-bit integers, from the four of `counter` and a 64-bit key.

    The upper half of each lane is ignored in the counter, and is junk in the result.
    """
    a, b, c, d = counter
    low, high = key, key >> 32
    for _ in range(10):
        first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ (b ^ low), second, (first >> 32) ^ (d ^ high), first
        low, high = low + 0x9E3779B9, high + 0xBB67AE85
    return [a, b, c, d]


def _uniform(integers: Integer) -> Value:
    """(n + 1/2) / 2³² for each 32-bit integer n. Putting n into the mantissa of 2⁵² makes it a float."""
    return (((integers & _LOW) | _TWO_TO_52).as_number() - (2.0**52 - 0.5)) * 2.0**-32


def _radius(u: Value) -> Value:
    """√(−2 ln u), to 1e-10. With u = m 2^e and m between √½ and √2, ln m = 2 artanh((m − 1)/(m + 1))."""
    shifted = u.as_bits() + (2**62 - _ROOT_HALF)
    e = ((shifted >> 52) | _TWO_TO_52).as_number() - (2.0**52 + 1024)
    m = ((shifted & (2**52 - 1)) + _ROOT_HALF).as_number()
    s = (m - 1.0) / (m + 1.0)
    series = polynomial(s * s, [-4 / n for n in range(11, 0, -2)])
    return series.fma(s, e * (-2 * math.log(2))).sqrt()


def _site_numbers(sites: Sites) -> Integer:
    """Those of the present pack in the whole lattice, from the places of their elements in the array."""
    element = sites.index.converted() + sites.code.counting(sites.scheme.pack)
    side, number = sites.integer("side").converted(), sites.code.zeros(1)
    for axis in range(sites.scheme.dimension):
        pitch = sites.integer(("pitch", axis)).converted()
        coordinate = ((element + 0.5) / pitch - 0.5).rounded()
        element, number = coordinate.fma(-pitch, element), number.fma(side, coordinate)
    number += sites.by_run("first_site")
    count = sites.constant("sites", lambda equation: equation.sites)
    number = (count > number).choose(number, number - count)  # a tile may reach round the end of the ring
    return (number + 2.0**52).as_bits()


def _place_of_kicks(sites: Sites, step_in_block: Integer | int) -> Pointer:
    return sites.pointer("kicks") + sites.integer("kick pitch") * step_in_block + sites.index


def kicks(sites: Sites) -> Value:
    """Those of the present step."""
    return _place_of_kicks(sites, sites.step & (BLOCK - 1)).load(sites.scheme.pack)


def draw_kicks(sites: Sites) -> None:
    """Draw those of a block of steps, at its first step or at the start of a job that begins within it."""
    step_in_block = sites.step & (BLOCK - 1)
    is_due = (sites.call.is_start > 0).choose(step_in_block > 0, step_in_block.equals(0))
    with sites.code.when(is_due), sites.each_pack(with_tangents=False):
        block, key, place = sites.step // BLOCK, *(sites.by_run(name).as_bits() for name in ("key", "place"))
        integers = philox([_site_numbers(sites), block, block >> 32, place], key)
        for first in (0, 2):
            radius = _radius(_uniform(integers[first])) * sites.number("kick")
            wave = Complex.of_angle(_uniform(integers[first + 1]) - 0.5)
            for step, part in enumerate(wave.parts, first):
                _place_of_kicks(sites, step).store(radius * part)
