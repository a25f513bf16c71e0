"""The motion of the sites that are in the middle of a long stride, which is a parabola in time.

A ring is cut into *blocks* of BLOCK sites, and each block is in a *tier*. A block of tier n ≥ 1 takes strides
of `ticks_of(n)` ticks, which begin at the multiples of that number. `tiers.py` chooses the tiers. At s ticks
into its stride, a site has the phase

    anchor + drive × s + (slope + bend × s) × s,

in turns (units of 2π). The last term is what the coupling has added, so its derivative gives sin x. Nothing
is computed for such a block until its stride ends, or until its phases are wanted.

`workspace.py` describes the arrays `rings` and the plan `stride`. `sites` is a range (first, stop).
"""

import numpy as np

from hpcring.engine.fast.workspace import Rings, Space, Stride
from hpcring.engine.methods.fast import BLOCK, LONGEST_STRIDE
from hpcring.jit.compiler import compiled, inlined, lean
from hpcring.jit.simd import wrap

Range = tuple[int, int]


@inlined
def ticks_of(tier: int) -> int:
    """The length of a tier's strides."""
    return LONGEST_STRIDE << 2 * tier


@inlined
def ticks_into(tier: int, tick: int) -> int:
    """How far this tick lies into a stride of the tier. It is 0 where one begins."""
    return tick & ticks_of(tier) - 1


@lean
def same_tier(tiers: np.ndarray, first: int, stop: int) -> tuple[int, int]:
    """The tier of the site `first`, and the site before `stop` up to which all have that tier."""
    block = first // BLOCK
    tier = tiers[block]
    while block * BLOCK < stop and tiers[block] == tier:
        block += 1
    return int(np.intp(tier)), min(stop, block * BLOCK)


@lean
def _evaluate(
    rings: Rings, row: int, sites: Range, ticks: int, tick_turns: float, turns: np.ndarray, whole: np.ndarray
) -> None:
    """Write the phases at so many `ticks` into the stride to the start of `turns`.

    `whole` gets the whole turns that belong to them, unless it is empty. `tick_turns` is `Stride.tick`.
    """
    first, stop = sites
    anchor, drive = rings.anchor[row, first:stop], rings.drive[row, first:]
    slope, bend, s = rings.slope[row, first:], rings.bend[row, first:], float(ticks)
    for i in range(len(anchor)):
        turns[i] = anchor[i] + (drive[i] * tick_turns + (slope[i] + bend[i] * s)) * s
    if len(whole):
        before = rings.anchor_whole[row, first:]
        for i in range(len(anchor)):
            whole[i] = before[i] + np.rint(turns[i])
    for i in range(len(anchor)):
        turns[i] = wrap(turns[i])


@lean
def _add_to_sums(rings: Rings, row: int, sites: Range, ticks: int, measured: int, pull: float) -> None:
    """Add the integrals of sin x and sin² x over a stride's first `ticks`, or the last `measured` of them."""
    (first, stop), span = sites, float(min(ticks, measured))
    sums, squares = rings.sums[row, first:stop], rings.squares[row, first:]
    slope, bend, per_turn = rings.slope[row, first:], rings.bend[row, first:], 1 / pull
    for i in range(len(sums) if span > 0 else 0):
        mean, change = (slope[i] + bend[i] * (2 * ticks - span)) * per_turn, bend[i] * (2 * span * per_turn)
        sums[i] += mean * span
        squares[i] += (mean * mean + change * change * (1 / 12)) * span


@lean
def move_anchors(rings: Rings, row: int, sites: Range) -> None:
    """Let the next stride of these sites start from the phases in `rings.turns`."""
    first, stop = sites
    copy(rings.turns[row, first:stop], rings.anchor[row, first:])
    if len(rings.whole):
        copy(rings.whole[row, first:stop], rings.anchor_whole[row, first:])


@lean
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@lean
def end_strides(rings: Rings, row: int, sites: Range, tick: int, is_due: bool, stride: Stride) -> None:
    """End the long strides of these whole blocks at this tick, and put the blocks into tier 0.

    `is_due` says that the strides are complete. Otherwise they end early, perhaps just as they have begun.
    """
    tiers, first = rings.tiers[row], sites[0]
    while first < sites[1]:
        tier, stop = same_tier(tiers, first, min(sites[1], first + 8 * BLOCK))  # few enough for the L1 cache
        if tier > 0:
            ticks, turns = ticks_of(tier) if is_due else ticks_into(tier, tick), rings.turns[row, first:]
            whole = rings.whole[row, first:] if len(rings.whole) else turns[:0]
            _add_to_sums(rings, row, (first, stop), ticks, tick - stride.opening, stride.pull)
            _evaluate(rings, row, (first, stop), ticks, stride.tick, turns, whole)
            move_anchors(rings, row, (first, stop))
            for block in range(first // BLOCK, -(-stop // BLOCK)):
                tiers[block] = 0
        first = stop


@lean
def load_sites(
    space: Space, rings: Rings, row: int, sites: Range, at: int, tick: int, tick_turns: float
) -> None:
    """Copy these sites, as they are at this tick, to `space`, from its site `at` on.

    The range may wrap round the ring many times. Sites of the tiers above 0 count as uncoupled, and their
    drive is their whole velocity. So they move along their parabolas, whatever their neighbours do.
    """
    size, length = rings.anchor.shape[1], at + sites[1] - sites[0]
    first = sites[0] % size
    while at < length:
        tier, stop = same_tier(rings.tiers[row], first, min(size, first + length - at))
        omega, turns, drive = rings.drive[row, first:stop], space.turns[at:], space.drive[at:]
        bend, coupled, resolved = space.bend[at:], space.coupled[at:], rings.resolved[row, first:]
        if tier > 0:
            ticks, slope = ticks_into(tier, tick), rings.slope[row, first:]
            _evaluate(rings, row, (first, stop), ticks, tick_turns, turns, turns[:0])
            copy(rings.bend[row, first:stop], bend)
            for i in range(len(omega)):
                drive[i] = omega[i] * tick_turns + (slope[i] + bend[i] * (2.0 * ticks))
        else:
            copy(rings.anchor[row, first:stop], turns)
            for i in range(len(omega)):
                drive[i], bend[i] = omega[i] * tick_turns, 0.0
        for i in range(len(omega)):
            coupled[i] = resolved[i] & (tier <= 0)
        at, first = at + stop - first, stop % size


@compiled
def read_off(rings: Rings, rows: np.ndarray, start: int, ticks: np.ndarray, tick_turns: float) -> None:
    """Write out the phases of the tiers above 0 at these ticks, which lie in tier 0's stride from `start` on.

    Those at the last tick go to `rings.turns`, and earlier ones to `rings.samples`.
    """
    size = rings.anchor.shape[1]
    for row in rows:
        stop = 0
        while (first := stop) < size:
            tier, stop = same_tier(rings.tiers[row], first, min(size, first + 8 * BLOCK))
            for sample in range(len(ticks) if tier > 0 else 0):
                is_last = sample == len(ticks) - 1
                turns = rings.turns[row] if is_last else rings.samples[0, row, sample]
                whole = turns[:0]
                if len(rings.whole):
                    whole = rings.whole[row] if is_last else rings.samples[1, row, sample]
                since = ticks[sample] - start + ticks_into(tier, start)
                _evaluate(rings, row, (first, stop), since, tick_turns, turns[first:], whole[first:])


@compiled
def add_begun_strides(rings: Rings, ticks: np.ndarray, opening: int, pull: float) -> None:
    """Add to the sums what the long strides that are under way have done, up to one tick for each ring."""
    size = rings.anchor.shape[1]
    for row, tick in enumerate(ticks):
        stop = 0
        while (first := stop) < size:
            tier, stop = same_tier(rings.tiers[row], first, size)
            if tier > 0:
                _add_to_sums(rings, row, (first, stop), ticks_into(tier, tick), tick - opening, pull)
