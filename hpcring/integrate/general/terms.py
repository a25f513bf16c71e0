"""The right-hand side of the general ring (`model/equations/general.py`), for the compiled kernel.

Phases are in turns (units of 2π). Sites are processed a *pack* at a time, one in each SIMD lane (see
`jit/simd.py`). If the coupling is just K sin(x_i + α), with x_i = θ_{i+1} − 2θ_i + θ_{i−1}, then
`velocity_on_curvature` is all that is needed. Any other coupling follows from two sums over the 2r neighbours
j of site i,

    A = Σ_j exp i(θ_j − θ_i)  and  B = Σ_j exp 2i(θ_j − θ_i).

These need the sums of four *waves*, cos θ, sin θ, cos 2θ and sin 2θ, over a window of 2r + 1 sites. The
window sums are built in *rounds*, each of which *joins* a few narrower windows, so their cost grows as log r.
For 21 sites, one round sums windows of 4, and the last joins five of these and one more site. A running sum
would cost less, but its rounding would depend on where a tile begins.

The scratch space for this, at the start of the work array, has three *banks* of four waves each. The first
holds the waves themselves, and the rounds write to the other two in turn.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcring.jit.compiler import inlined
from hpcring.jit.simd import LANES, fma, load, medium, narrow, store, width_of, wrap
from hpcring.jit.sine import SCALE, sine_and_cosine, sine_factor
from hpcring.model.equations import GeneralRing
from hpcring.model.phases import TURN

_WAVES, _BANKS = 4, 3

# A join adds 2 to 5 adjacent windows and up to 3 further sites. It is the tuple (offset of the bank that
# holds the windows, their width, the number of windows, the number of further sites).
Join = tuple[int, ...]


class Terms(NamedTuple):
    """The constants of an equation, in the form in which compiled code needs them. `terms_of` makes it."""

    on_curvature: bool  # whether the coupling is just K sin(x + α)
    triplets: bool  # whether there is a three-body term
    symmetric: bool  # whether that term has the symmetric kernel
    reach: int  # the range r
    offset: float  # the constant in the slip angle, in turns; it is α if `on_curvature`
    sine_weight: float  # K × SCALE, which multiplies `sine_factor`
    weights: tuple[float, float, float, float]  # the factors of Re A, Im A, and Re and Im of the triplet sum
    chunk: int  # the most sites in one call of `prepare_sums`
    pitch: int  # the elements from one wave to the next
    rounds: np.ndarray  # a row from `_rounds` for each round but the last
    last: Join  # what the last round joins


def scratch_size(reach: int) -> int:
    """The elements at the start of the work array that the sums over neighbours need."""
    return _WAVES * _BANKS * _pitch(reach)


def _chunk(reach: int) -> int:
    return 256 * math.ceil(reach / 32)


def _pitch(reach: int) -> int:
    return _chunk(reach) + LANES * math.ceil(2 * reach / LANES) + 9 * LANES


def terms_of(model: GeneralRing) -> Terms:
    r, sin, cos = model.range, math.sin(model.lag), math.cos(model.lag)
    pair, triplet = model.pairwise / r, model.coupling / (2 * r * (2 * r - 1))
    *rounds, last = _rounds(2 * r + 1, _WAVES * _pitch(r))
    return Terms(
        on_curvature=model.on_curvature,
        triplets=bool(model.coupling),
        symmetric=model.kernel == "symmetric",
        reach=r,
        offset=math.remainder(model.slip_angle.offset, TURN) / TURN,
        sine_weight=model.coupling * SCALE,
        weights=(pair * sin, pair * cos, triplet * sin, triplet * cos),
        chunk=_chunk(r),
        pitch=_pitch(r),
        rounds=np.array(rounds, np.intp).reshape(-1, 5),
        last=last[:4],
    )


def _rounds(width: int, bank: int) -> list[tuple[int, ...]]:
    """Plan the rounds that sum windows of `width` sites. `bank` is the number of elements in a bank.

    Each round is a Join followed by the offset of the bank that it fills. The first round sums four sites
    where it can, which keeps the loads of the next one aligned.
    """
    if width < 8:
        return [(0, 1, min(width, 5), max(0, width - 5), bank)]
    narrower = 4 if width < 24 else width // 4
    earlier = _rounds(narrower, bank)
    filled = earlier[-1][-1]
    return [*earlier, (filled, narrower, *divmod(width, narrower), 3 * bank - filled)]


@inlined
def curvature(work: np.ndarray, at: int, terms: Terms, like: Any) -> Any:
    """x + α in turns, wrapped, for the pack of phases that begins at work[at]."""
    neighbours = load(work, at - 1, like) + load(work, at + 1, like)
    return wrap(fma(load(work, at, like), -2.0, neighbours + terms.offset))


@inlined
def velocity_on_curvature(work: np.ndarray, at: int, omega: Any, terms: Terms) -> Any:
    """ω + K sin(x + α) for the pack of phases that begins at work[at]."""
    x = curvature(work, at, terms, omega)
    return fma(x * terms.sine_weight, sine_factor(x), omega)


@inlined
def _make_waves(work: np.ndarray, at: int, i: int, terms: Terms, like: Any) -> None:
    """Store the waves of the pack of phases at work[at + i] in the first bank, from its element i on."""
    sin, cos = sine_and_cosine(wrap(load(work, at + i, like)))
    store(work, i, cos)
    store(work, i + terms.pitch, sin)
    if terms.triplets:
        twice = sin + sin
        store(work, i + 2 * terms.pitch, fma(-twice, sin, 1.0))
        store(work, i + 3 * terms.pitch, twice * cos)


@inlined
def _joined(work: np.ndarray, at: int, join: Join, like: Any) -> Any:
    """The window sums that `join` describes, for the pack of windows that begin at element `at` of a bank.

    The additions are written out, since LLVM would give so short a loop a long preamble.
    """
    bank, width, windows, extras = join
    first, after = at + bank, at + windows * width
    total = load(work, first, like) + load(work, first + width, like)
    if windows > 2:
        total = total + load(work, first + 2 * width, like)
    if windows > 3:
        total = total + load(work, first + 3 * width, like)
    if windows > 4:
        total = total + load(work, first + 4 * width, like)
    if extras > 0:
        total = total + load(work, after, like)
    if extras > 1:
        total = total + load(work, after + 1, like)
    if extras > 2:
        total = total + load(work, after + 2, like)
    return total


@inlined
def _round(work: np.ndarray, extent: int, join: Join, bank: int, terms: Terms) -> None:
    """Fill the bank at the offset `bank` with the sums of all windows that fit into `extent` sites."""
    count = extent - (join[1] * join[2] + join[3]) + 1
    for wave in range(0, terms.pitch * (4 if terms.triplets else 2), terms.pitch):
        for i in range(wave, wave + count, LANES):
            store(work, bank + i, _joined(work, i, join, narrow()))


@inlined
def prepare_sums(work: np.ndarray, at: int, count: int, terms: Terms) -> None:
    """Compute the waves, and all rounds but the last, for the `count` phases from work[at] on."""
    extent, i = count + 2 * terms.reach, 0
    while i + width_of(medium()) - LANES < extent:
        _make_waves(work, at - terms.reach, i, terms, medium())
        i += width_of(medium())
    while i < extent:
        _make_waves(work, at - terms.reach, i, terms, narrow())
        i += LANES
    for index in range(len(terms.rounds)):
        row = terms.rounds[index]
        if row[1] == 1 and row[2] == 4:  # as constants, the usual first round compiles without branches
            _round(work, extent, (0, 1, 4, 0), row[4], terms)
        else:
            _round(work, extent, (row[0], row[1], row[2], row[3]), row[4], terms)


@inlined
def _over_neighbours(work: np.ndarray, at: int, join: Join, terms: Terms, like: Any) -> Any:
    """The real and imaginary parts of A or B. The window includes the site itself, so 1 is subtracted."""
    all_cos, all_sin = _joined(work, at, join, like), _joined(work, at + terms.pitch, join, like)
    cos, sin = load(work, at + terms.reach, like), load(work, at + terms.reach + terms.pitch, like)
    return fma(all_cos, cos, fma(all_sin, sin, -1.0)), fma(-all_cos, sin, all_sin * cos)


@inlined
def velocity_from_sums(work: np.ndarray, i: int, omega: Any, join: Join, terms: Terms) -> Any:
    """The velocities of the pack that begins with the i-th of the sites that `prepare_sums` was given.

    `join` is the last round. The three-body term is A² − B, or B A* − A for the asymmetric kernel.
    """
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
