"""Choosing the tier of each block of a ring, so that every site takes the longest stride that it can.

`parabolas.py` defines blocks and tiers. A tier's strides are four times as long as those of the one below.
Tier 0 is that of `stride.py`, and has all sites that burst. At a tick where the strides of the tiers up to n
end, the blocks of those tiers are free to choose anew:

1. Free blocks that are far enough from any burst try one implicit step of tier n (`implicit_step.py`).
2. Those that are also far enough from any site that this step has flagged keep it, and are now in tier n.
3. The others go through the same for tier n − 1, and so on. What is left over is in tier 0.

Far enough is a *margin* of several diffusion lengths, which nothing crosses within one stride. So no step
ever has to be taken back, and a run can be saved after any stride of tier 0. If a burst spreads, or a new one
begins, its margin reaches into higher tiers, whose strides then end early.

This is self-adjusting multirate stepping (Savcenco, Hundsdorfer and Verwer, BIT 47, 2007), with wide margins
in place of repeated steps.
"""

import math

import numpy as np

from hpcring.engine.fast.implicit_step import implicit_step
from hpcring.engine.fast.parabolas import Range, copy, end_strides, load_sites, ticks_of
from hpcring.engine.fast.workspace import BURSTING, LONG_TILE, MARGIN, TILE, Rings, Space, Stride
from hpcring.engine.methods.fast import AGE_IN_STRIDES, BLOCK, HIGHEST_TIER, IMPLICIT_STEP_WORK
from hpcring.jit.compiler import inlined, lean, spliced
from hpcring.model.phases import TURN

_HELD = -1  # while tiers are chosen, this marks a free block that has to wait for a lower tier
_LEAST_MARGINS = 4  # between two lower tiers, a range shorter than so many margins is not worth a step
_SKIP = 64  # the blocks that a search passes at once


@lean
def lowest_tier(tiers: np.ndarray) -> int:
    lowest = np.int8(HIGHEST_TIER)
    for block in range(len(tiers)):
        lowest = min(lowest, tiers[block])
    return int(np.intp(lowest))


@lean
def next_block(tiers: np.ndarray, first: int, highest: int) -> int:
    """The first block from `first` on with a tier up to `highest`, or the number of blocks if none has."""
    while first < len(tiers) and lowest_tier(tiers[first : first + _SKIP]) > highest:
        first += _SKIP
    while first < len(tiers) and tiers[first] > highest:
        first += 1
    return min(first, len(tiers))


@lean
def next_stretch(tiers: np.ndarray, first: int, highest: int) -> Range:
    """The first unbroken range of blocks from `first` on with tiers up to `highest`. It may be empty."""
    stop = first = next_block(tiers, first, highest)
    while stop < len(tiers) and tiers[stop] <= highest:
        stop += 1
    return first, stop


@lean
def any_flag(flags: np.ndarray) -> bool:
    found = False
    for i in range(len(flags)):  # with no branch, so that it vectorises
        found |= flags[i]
    return found


@lean
def _hold(rings: Rings, row: int, sites: Range, tick: int, stride: Stride) -> None:
    """Keep the blocks of this range of sites, which may wrap round the ring, for the lower tiers."""
    tiers, size = rings.tiers[row], rings.anchor.shape[1]
    site, left = sites[0] % size, min(size, sites[1] - sites[0])
    while left > 0:
        first, stop = site // BLOCK, -(-min(size, site + left) // BLOCK)
        end_strides(rings, row, (first * BLOCK, min(size, stop * BLOCK)), tick, np.False_, stride)
        for block in range(first, stop):
            tiers[block] = min(tiers[block], _HELD)
        site, left = 0, left - (size - site)


@inlined
def _halo(tiers: np.ndarray, size: int, site: int, direction: int, margin: int) -> int:
    """The sites to load from `site` outward: the margin, or just enough to reach into a higher tier."""
    for distance in range(0, margin, BLOCK):
        if tiers[(site + direction * distance) % size // BLOCK] > 0:
            return distance + 2
    return margin


@spliced
def _try_step(
    space: Space, rings: Rings, row: int, blocks: Range, tier: int, margin: int, tick: int, stride: Stride
) -> int:
    """Do steps 1 and 2 for this range of free blocks, and return the number of sites that were stepped."""
    tiers, size = rings.tiers[row], rings.anchor.shape[1]
    first, stop = blocks[0] * BLOCK, min(size, blocks[1] * BLOCK)
    before, after = _halo(tiers, size, first - 1, -1, margin), _halo(tiers, size, stop, 1, margin)
    length, own = before + stop - first + after, slice(before - 1, before - 1 + stop - first)
    load_sites(space, rings, row, (first - before, stop + after), np.intp(0), tick, stride.tick)
    implicit_step(space, length, float(ticks_of(tier)), stride)
    copy(space.slope[own], rings.slope[row, first:])
    copy(space.bend[own], rings.bend[row, first:])

    flags, held = space.flags[own], first - margin
    for site in range(first, stop, BLOCK):
        if any_flag(flags[site - first : site - first + BLOCK]):
            _hold(rings, row, (max(held, site - margin), site + BLOCK + margin), tick, stride)
            held = site + BLOCK + margin
    for block in range(blocks[0], blocks[1]):
        tiers[block] = tier if tiers[block] == 0 else tiers[block]
    return length


@spliced
def _fill_tier(space: Space, rings: Rings, row: int, tier: int, tick: int, stride: Stride) -> int:
    """Put into this tier all free blocks that it suits. Returns the number of sites that were stepped."""
    tiers, stepped = rings.tiers[row], 0
    margin = max(BLOCK, int(MARGIN * math.sqrt(ticks_of(tier) * TURN * stride.pull)))
    longest = min(LONG_TILE, max(TILE // 2, 8 * margin)) // BLOCK

    first, stop = next_stretch(tiers, np.intp(0), np.intp(BURSTING))
    while first < stop:
        _hold(rings, row, (first * BLOCK - margin, stop * BLOCK + margin), tick, stride)
        first, stop = next_stretch(tiers, stop, np.intp(BURSTING))

    first, stop = next_stretch(tiers, np.intp(0), np.intp(0))
    while first < stop:
        last = first
        while last < min(stop, first + longest) and tiers[last] == 0:
            last += 1
        is_between_lower = tiers[first - 1] < 0 and tiers[last % len(tiers)] < 0
        if last > first and not (is_between_lower and (last - first) * BLOCK < _LEAST_MARGINS * margin):
            stepped += _try_step(space, rings, row, (first, last), tier, margin, tick, stride)
        first = max(last, first + 1)
        if first == stop:
            first, stop = next_stretch(tiers, stop, np.intp(0))

    for block in range(len(tiers)):
        tiers[block] = np.int8(0) if tiers[block] == np.int8(_HELD) else tiers[block]
    return stepped


@lean
def choose_tiers(space: Space, rings: Rings, row: int, tick: int, stride: Stride) -> int:
    """End the long strides of a ring that end at this tick, and begin the next. Returns the work done."""
    tiers, size, top, stepped = rings.tiers[row], rings.anchor.shape[1], np.intp(0), 0
    while top < HIGHEST_TIER and tick % ticks_of(top + 1) == 0 and tick >= AGE_IN_STRIDES * ticks_of(top + 1):
        top += 1
    if not top:
        return 0
    space.doing[0] = top
    first, stop = next_stretch(tiers, np.intp(0), top)
    while first < stop:
        end_strides(rings, row, (first * BLOCK, min(size, stop * BLOCK)), tick, np.True_, stride)
        first, stop = next_stretch(tiers, stop, top)
    for tier in range(top, 0, -1):
        space.doing[0] = tier
        if not tick <= stride.barrier < tick + ticks_of(tier):
            stepped += _fill_tier(space, rings, row, tier, tick, stride)
    space.doing[0] = 0
    return stepped * IMPLICIT_STEP_WORK
