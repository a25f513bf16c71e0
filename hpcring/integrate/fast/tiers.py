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

from hpcring.integrate.fast.implicit_step import implicit_step
from hpcring.integrate.fast.parabolas import end_stride, load_sites, ticks_into, ticks_of
from hpcring.integrate.fast.workspace import BURSTING, LONG_TILE, MARGIN, TILE, Rings, Space, Stride
from hpcring.integrate.methods.fast import AGE_IN_STRIDES, BLOCK, HIGHEST_TIER, IMPLICIT_STEP_WORK
from hpcring.jit.compiler import inlined, lean
from hpcring.model.phases import TURN

_HELD = -1  # while tiers are chosen, this marks a free block that has to wait for a lower tier
_SKIP = 64  # the blocks that a search passes at once


@lean
def next_stretch(tiers: np.ndarray, first: int, stop: int, highest: int) -> tuple[int, int]:
    """The first unbroken range of blocks within [first, stop) whose tiers are at most `highest`.

    If there is none, the range is empty and lies at `stop`.
    """
    while first + _SKIP <= stop:
        some, found = tiers[first:], False
        for i in range(_SKIP):  # with no branch, so that it vectorises
            found |= some[i] <= np.int8(highest)
        if found:
            break
        first += _SKIP
    while first < stop and tiers[first] > highest:
        first += 1
    last = first
    while last < stop and tiers[last] <= highest:
        last += 1
    return first, last


@lean
def lowest_tier(tiers: np.ndarray) -> int:
    lowest = np.int8(HIGHEST_TIER)
    for block in range(len(tiers)):
        lowest = min(lowest, tiers[block])
    return lowest


@lean
def _hold(rings: Rings, row: int, sites: tuple[int, int], tick: int, stride: Stride) -> None:
    """Keep the blocks of this range of sites, which may wrap round the ring, for the lower tiers."""
    tiers, size = rings.tiers[row], rings.anchor.shape[1]
    site, left = sites[0] % size, min(size, sites[1] - sites[0])
    while left > 0:
        block, count = site // BLOCK, min(size - site, BLOCK - site % BLOCK)
        if tiers[block] > 0:
            end_stride(rings, row, block, tick, ticks_into(tiers[block], tick), stride)
        tiers[block] = min(tiers[block], _HELD)
        site, left = site + count if site + count < size else 0, left - count


@inlined
def _halo(tiers: np.ndarray, size: int, site: int, direction: int, margin: int) -> int:
    """The sites to load from `site` outward: the margin, or enough to reach into a block that is moving."""
    for distance in range(0, margin, BLOCK):
        if tiers[(site + direction * distance) % size // BLOCK] > 0:
            return distance + 2
    return margin


@lean
def _try_step(
    space: Space, rings: Rings, row: int, blocks: tuple[int, int], tier: int, margin: int, tick: int, stride: Stride
) -> int:
    """Do steps 1 and 2 for this range of free blocks, and return the number of sites that were stepped."""
    tiers, size = rings.tiers[row], rings.anchor.shape[1]
    first, stop = blocks[0] * BLOCK, min(size, blocks[1] * BLOCK)
    before, after = _halo(tiers, size, first - 1, -1, margin), _halo(tiers, size, stop, 1, margin)
    length = before + stop - first + after
    load_sites(space, rings, row, (first - before, stop + after), tick, stride)
    implicit_step(space, length, float(ticks_of(tier)), stride)

    slope, bend = rings.slope[row, first:stop], rings.bend[row, first:stop]
    new_slope, new_bend, flags = space.slope[before - 1 :], space.bend[before - 1 :], space.flags[before - 1 :]
    for i in range(len(slope)):
        slope[i], bend[i] = new_slope[i], new_bend[i]
    held = first - margin
    for block in range(blocks[0], blocks[1]):
        site, flagged = block * BLOCK, False
        for flag in flags[site - first : min(stop, site + BLOCK) - first]:
            flagged |= flag
        if flagged:
            _hold(rings, row, (max(held, site - margin), site + BLOCK + margin), tick, stride)
            held = site + BLOCK + margin
    for block in range(blocks[0], blocks[1]):
        if tiers[block] == 0:
            tiers[block] = tier
    return length


@lean
def _fill_tier(space: Space, rings: Rings, row: int, tier: int, tick: int, stride: Stride) -> int:
    """Put into this tier all free blocks that it suits. Returns the number of sites that were stepped."""
    tiers, count, stepped = rings.tiers[row], rings.tiers.shape[1], 0
    margin = max(BLOCK, int(MARGIN * math.sqrt(ticks_of(tier) * TURN * stride.pull)))
    longest = min(LONG_TILE, max(TILE, 8 * margin)) // BLOCK

    first, stop = next_stretch(tiers, 0, count, BURSTING)
    while first < count:
        _hold(rings, row, (first * BLOCK - margin, stop * BLOCK + margin), tick, stride)
        first, stop = next_stretch(tiers, stop, count, BURSTING)

    first, stop = next_stretch(tiers, 0, count, 0)
    while first < count:
        last = first
        while last < min(stop, first + longest) and tiers[last] == 0:
            last += 1
        if last > first:
            stepped += _try_step(space, rings, row, (first, last), tier, margin, tick, stride)
        first = max(last, first + 1)
        if first >= stop:
            first, stop = next_stretch(tiers, stop, count, 0)

    for block in range(count):
        tiers[block] = 0 if tiers[block] == _HELD else tiers[block]
    return stepped


@lean
def choose_tiers(space: Space, rings: Rings, row: int, tick: int, stride: Stride) -> int:
    """End the long strides of a ring that end at this tick, and begin the next. Returns the work done."""
    tiers, count, top, stepped = rings.tiers[row], rings.tiers.shape[1], 0, 0
    while top < HIGHEST_TIER and tick % ticks_of(top + 1) == 0 and tick >= AGE_IN_STRIDES * ticks_of(top + 1):
        top += 1
    first, stop = next_stretch(tiers, 0, count if top else 0, top)
    while first < stop:
        for block in range(first, stop):
            if tiers[block] > 0:
                end_stride(rings, row, block, tick, ticks_of(tiers[block]), stride)
        first, stop = next_stretch(tiers, stop, count, top)
    for tier in range(top, 0, -1):
        if not tick <= stride.barrier < tick + ticks_of(tier):
            space.doing[0] = tier
            stepped += _fill_tier(space, rings, row, tier, tick, stride)
    return stepped * IMPLICIT_STEP_WORK
