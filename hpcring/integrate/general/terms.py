"""The right-hand side on packs of sites. `GeneralRing.velocities` defines A and B. Phases are in turns.

The sums over neighbours are built in rounds, each of which joins a few narrower windows, so their cost grows
as log r. A running sum would cost less, but its rounding would depend on where a tile begins.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcring.jit.compiler import inlined
from hpcring.jit.simd import LANES, fma, load, medium, narrow, store, width_of, wrap
from hpcring.jit.sine import SCALE, sine_and_cosine, sine_factor
from hpcring.model.equations import GeneralRing
from hpcring.model.phases import TURN

_WAVES, _BANKS = 4, 3  # cos θ, sin θ, cos 2θ and sin 2θ; they themselves, and the sums of alternate rounds

# A sum of 2 to 5 windows and up to 3 single sites: the bank of the windows, their width, and the two counts.
Join = tuple[int, ...]


class Terms(NamedTuple):
    """An equation, laid out for scratch space at the start of a work array."""

    on_curvature: bool
    triplets: bool
    symmetric: bool
    reach: int
    offset: float  # of the slip angle
    bend: float  # K, in the units of `sine_factor`
    weights: tuple[float, float, float, float]  # of Re and Im of A, and of the sum over pairs
    chunk: int  # the most sites of one call
    pitch: int  # between the waves
    rounds: np.ndarray  # a row for each but the last: what it joins, and the bank that it fills
    last: Join  # what the last round joins


def scratch_size(reach: int) -> int:
    return _WAVES * _BANKS * _pitch(reach)


def _chunk(reach: int) -> int:
    return 256 * math.ceil(reach / 32)


def _pitch(reach: int) -> int:
    return _chunk(reach) + LANES * math.ceil(2 * reach / LANES) + 9 * LANES


def terms_of(model: GeneralRing) -> Terms:
    r, turned = model.range, (math.sin(model.lag), math.cos(model.lag))
    pair, triplet = model.pairwise / r, model.coupling / (2 * r * (2 * r - 1))
    *rounds, last = _rounds(2 * r + 1, _WAVES * _pitch(r))
    return Terms(
        on_curvature=model.on_curvature,
        triplets=bool(model.coupling),
        symmetric=model.kernel == "symmetric",
        reach=r,
        offset=math.remainder(model.slip_angle.offset, TURN) / TURN,
        bend=model.coupling * SCALE,
        weights=(pair * turned[0], pair * turned[1], triplet * turned[0], triplet * turned[1]),
        chunk=_chunk(r),
        pitch=_pitch(r),
        rounds=np.array(rounds, np.intp).reshape(-1, 5),
        last=last[:4],
    )


def _rounds(width: int, bank: int) -> list[tuple[int, ...]]:
    """Each is a Join, and then the bank that it fills. Windows of four sites make for aligned loads."""
    if width < 8:
        return [(0, 1, min(width, 5), max(0, width - 5), bank)]
    narrower = 4 if width < 24 else width // 4
    earlier = _rounds(narrower, bank)
    filled = earlier[-1][-1]
    return [*earlier, (filled, narrower, *divmod(width, narrower), 3 * bank - filled)]


@inlined
def curvature(work: np.ndarray, at: int, terms: Terms, like: Any) -> Any:
    """x + α, wrapped."""
    neighbours = load(work, at - 1, like) + load(work, at + 1, like)
    return wrap(fma(load(work, at, like), -2.0, neighbours + terms.offset))


@inlined
def velocity_on_curvature(work: np.ndarray, at: int, omega: Any, terms: Terms) -> Any:
    """For the pack of phases at `at`, if the equation is `on_curvature`."""
    x = curvature(work, at, terms, omega)
    return fma(x * terms.bend, sine_factor(x), omega)


@inlined
def _make_waves(work: np.ndarray, at: int, i: int, terms: Terms, like: Any) -> None:
    sin, cos = sine_and_cosine(wrap(load(work, at + i, like)))
    store(work, i, cos)
    store(work, i + terms.pitch, sin)
    if terms.triplets:
        twice = sin + sin
        store(work, i + 2 * terms.pitch, fma(-twice, sin, 1.0))
        store(work, i + 3 * terms.pitch, twice * cos)


@inlined
def _joined(work: np.ndarray, at: int, join: Join, like: Any) -> Any:
    """Written out, since LLVM would give a loop of so few turns a long preamble."""
    bank, width, windows, singles = join
    first, after = at + bank, at + windows * width
    total = load(work, first, like) + load(work, first + width, like)
    if windows > 2:
        total = total + load(work, first + 2 * width, like)
    if windows > 3:
        total = total + load(work, first + 3 * width, like)
    if windows > 4:
        total = total + load(work, first + 4 * width, like)
    if singles > 0:
        total = total + load(work, after, like)
    if singles > 1:
        total = total + load(work, after + 1, like)
    if singles > 2:
        total = total + load(work, after + 2, like)
    return total


@inlined
def _round(work: np.ndarray, extent: int, join: Join, bank: int, terms: Terms) -> None:
    count = extent - (join[1] * join[2] + join[3]) + 1
    for wave in range(0, terms.pitch * (4 if terms.triplets else 2), terms.pitch):
        for i in range(wave, wave + count, LANES):
            store(work, bank + i, _joined(work, i, join, narrow()))


@inlined
def prepare_sums(work: np.ndarray, at: int, count: int, terms: Terms) -> None:
    """For any other equation: all but the last round, for the `count` phases from `at` on."""
    extent, i = count + 2 * terms.reach, 0
    while i + width_of(medium()) - LANES < extent:
        _make_waves(work, at - terms.reach, i, terms, medium())
        i += width_of(medium())
    while i < extent:
        _make_waves(work, at - terms.reach, i, terms, narrow())
        i += LANES
    for index in range(len(terms.rounds)):
        row = terms.rounds[index]
        if row[1] == 1 and row[2] == 4:  # the usual first round is told apart, so that it is folded
            _round(work, extent, (0, 1, 4, 0), row[4], terms)
        else:
            _round(work, extent, (row[0], row[1], row[2], row[3]), row[4], terms)


@inlined
def _over_neighbours(work: np.ndarray, at: int, join: Join, terms: Terms, like: Any) -> Any:
    """Re and Im of A or B. The window includes the site itself, which adds 1."""
    all_cos, all_sin = _joined(work, at, join, like), _joined(work, at + terms.pitch, join, like)
    cos, sin = load(work, at + terms.reach, like), load(work, at + terms.reach + terms.pitch, like)
    return fma(all_cos, cos, fma(all_sin, sin, -1.0)), fma(-all_cos, sin, all_sin * cos)


@inlined
def velocity_from_sums(work: np.ndarray, i: int, omega: Any, join: Join, terms: Terms) -> Any:
    """For the pack that begins with the i-th site of those that were prepared."""
    re_a, im_a = _over_neighbours(work, i, join, terms, omega)
    velocity = fma(re_a, terms.weights[0], fma(im_a, terms.weights[1], omega))
    if not terms.triplets:
        return velocity
    re_b, im_b = _over_neighbours(work, i + 2 * terms.pitch, join, terms, omega)
    if terms.symmetric:
        re, im = fma(re_a, re_a, -fma(im_a, im_a, re_b)), fma(re_a + re_a, im_a, -im_b)
    else:
        re, im = fma(re_b, re_a, fma(im_b, im_a, -re_a)), fma(im_b, re_a, -fma(re_b, im_a, im_a))
    return fma(re, terms.weights[2], fma(im, terms.weights[3], velocity))
