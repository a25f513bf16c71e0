"""The core of the fast method: taking a ring through a *stride*, which is many ticks at once.

This file has the shortest strides, those of tier 0. At first all sites take them. Later only those near a
burst do, while `tiers.py` gives the others longer ones.

A ring is cut into *tiles* of at most TILE sites. Each stretch of a tile that is in tier 0 is loaded with a
*halo* of its neighbours' sites, which reaches further than anything spreads in one stride, and then goes
through the stride on its own:

1. All its sites take one coarse step, which flags those where it cannot be trusted (`coarse_step.py`).
2. The flagged sites, with a margin, form *windows*. These are *refined*: they cross the stride again in short
   steps, each window with the substeps that its own fastest site needs (`refinement.py`).
3. Where the two results differ at the edge of a window, the window is widened and refined again.

If all sites are flagged, this is plain RK4. Tiles depend on the ring's size alone, so the number of threads
changes no bit.

`workspace.py` describes the scratch memory `space` and the plan `stride`, and defines advances and stops.
`own` is the range (first, stop) of the sites in `space` that belong to the tile and not to its halos.
"""

import numpy as np

from hpcring.integrate.fast.coarse_step import coarse_step
from hpcring.integrate.fast.parabolas import Range, load_sites, move_anchors, ticks_into, ticks_of
from hpcring.integrate.fast.refinement import refine_tile
from hpcring.integrate.fast.tiers import any_flag, choose_tiers, lowest_tier, next_stretch
from hpcring.integrate.fast.workspace import (
    ACCEL,
    BURSTING,
    ENOUGH_SLIPS,
    GRAIN,
    RESOLVED,
    TILE,
    Rings,
    Space,
    Stride,
)
from hpcring.integrate.methods.fast import BLOCK, COARSE_STEP_WORK, HIGHEST_TIER, SHORT_STEP_WORK
from hpcring.integrate.slips import slip_entry
from hpcring.jit.compiler import compiled, lean, spliced
from hpcring.jit.simd import wrap


def tiles_in(size: int) -> int:
    """The number of tiles in a ring of this size."""
    return -(-size // TILE)


@lean
def _copy_in(
    space: Space, rings: Rings, row: int, first: int, length: int, tick: int, stride: Stride
) -> None:
    """Copy `length` sites of the ring `row`, from `first` on, into `space`. Both end sites are uncoupled.

    A site of a higher tier gets the constant velocity that takes it to where its parabola leads.
    """
    load_sites(space, rings, row, (first, first + length), tick, stride.tick)
    drive, bend, coupled, resolved = space.drive, space.bend, space.coupled, space.singles[RESOLVED:]
    for i in range(length):
        drive[i] += bend[i] * stride.stops[-1]
    for i in range(length):
        resolved[i] = coupled[i]
    resolved[0] = resolved[length - 1] = 0


@lean
def _interpolate(space: Space, own: tuple[int, int], stride: Stride) -> None:
    """Fill in the advances at each stop, and the scatter, from the coarse step alone.

    Each advance is taken to be a parabola in time, which ACCEL determines. `refine` later overwrites the
    results within the windows.
    """
    coarse, accel = space.coarse[own[0] : own[1]], space.singles[ACCEL + own[0] :]
    ticks, (opening, closing) = stride.stops[-1], stride.summed
    for stop in range(len(stride.stops)):
        share, advances = stride.stops[stop] / ticks, space.advances[stop, own[0] :]
        for i in range(len(coarse)):
            advances[i] = share * coarse[i] - 2 * share * (1 - share) * accel[i]
    if opening < closing:
        span = stride.stops[closing] - (stride.stops[opening] if opening >= 0 else 0)
        weight, scatter = (4 * span / ticks**2) ** 2 * span / 12, space.scatter[own[0] :]
        for i in range(len(coarse)):
            scatter[i] = weight * accel[i] * accel[i]


@lean
def _take_phases(space: Space, stop: int, ticks: int, halo: int, phases: np.ndarray) -> None:
    """Write the tile's own phases at the stop with the index `stop`, which lies at `ticks`, to `phases`."""
    turns, drive, advances = space.turns[halo:], space.drive[halo:], space.advances[stop, halo:]
    for i in range(len(phases)):
        phases[i] = wrap(turns[i] + (drive[i] * ticks + advances[i]))


@lean
def _take_whole_turns(
    space: Space, stop: int, ticks: int, halo: int, before: np.ndarray, after: np.ndarray
) -> None:
    """Write to `after` the whole turns `before` the stride, and those that `_take_phases` takes off."""
    turns, drive, advances = space.turns[halo:], space.drive[halo:], space.advances[stop, halo:]
    for i in range(len(after)):
        after[i] = before[i] + np.rint(turns[i] + (drive[i] * ticks + advances[i]))


@lean
def _add_up(space: Space, halo: int, stride: Stride, sums: np.ndarray, squares: np.ndarray) -> None:
    """Add the sums of sin x and sin² x over the ticks that `stride.summed` selects, at the tile's own sites.

    The sum of sin x follows from the whole advance, so a mean velocity agrees with the motion of its phase.
    """
    (opening, closing), scatter, per_turn = stride.summed, space.scatter[halo:], 1 / stride.pull
    before, after = space.advances[max(0, opening), halo:], space.advances[closing, halo:]
    per_tick = 1 / (stride.stops[closing] - (stride.stops[opening] if opening >= 0 else 0))
    for i in range(len(sums)):
        gain = (after[i] - before[i] * (opening >= 0)) * per_turn
        sums[i] += gain
        squares[i] += gain * gain * per_tick + scatter[i] * per_turn**2


@spliced
def _cross(
    space: Space, rings: Rings, row: int, blocks: Range, ticks: Range, stride: Stride, earlier: int
) -> tuple[int, int]:
    """Take a range of blocks through the stride from ticks[1] on, and mark those that burst.

    Their slips are listed after the `earlier` entries of `space.slips`, with times that count from ticks[0].
    Returns the new number of entries, and the work done.
    """
    tiers, size, (began, tick) = rings.tiers[row], rings.anchor.shape[1], ticks
    first, last = blocks[0] * BLOCK, min(size, blocks[1] * BLOCK)
    is_enclosed = tiers[blocks[0] - 1] > 0 and tiers[blocks[1] % len(tiers)] > 0
    halo = GRAIN // 2 if is_enclosed else stride.halo
    own, length = (halo, halo + last - first), (blocks[1] - blocks[0]) * BLOCK + 2 * halo

    space.doing[0] = 0
    _copy_in(space, rings, row, first - halo, length, tick, stride)
    coarse_step(space, length, stride)
    _interpolate(space, own, stride)
    space.doing[0] = BURSTING
    listed, steps = refine_tile(space, length, own, last - first == size, stride, earlier)
    space.doing[0] = 0

    slips, offset = space.slips[earlier:listed], slip_entry(row, first - halo, tick - began)
    for i in range(len(slips)):
        slips[i] += offset
    for sample, index in enumerate(stride.sampled):
        is_last, at = sample == rings.samples.shape[2], stride.stops[index]
        phases = rings.turns[row] if is_last else rings.samples[0, row, sample]
        _take_phases(space, index, at, halo, phases[first:last])
        if len(rings.whole):
            whole = rings.whole[row] if is_last else rings.samples[1, row, sample]
            _take_whole_turns(space, index, at, halo, rings.anchor_whole[row, first:last], whole[first:last])
    if stride.summed[0] < stride.summed[1]:
        _add_up(space, halo, stride, rings.sums[row, first:last], rings.squares[row, first:last])
    for block in range(blocks[0], blocks[1]):
        tiers[block] = BURSTING if any_flag(space.flags[halo + block * BLOCK - first :][:BLOCK]) else 0
    return listed, int(steps * SHORT_STEP_WORK) + COARSE_STEP_WORK * (last - first)


@spliced
def _end_short_strides(rings: Rings, row: int) -> None:
    first, stop = next_stretch(rings.tiers[row], np.intp(0), np.intp(0))
    while first < stop:
        move_anchors(rings, row, (first * BLOCK, stop * BLOCK))
        first, stop = next_stretch(rings.tiers[row], stop, np.intp(0))


@compiled
def stride_tiles(
    space: Space,
    rings: Rings,
    rows: np.ndarray,
    tiles: tuple[int, int],
    ticks: tuple[int, int],
    stride: Stride,
    most_work: int,
    slips: np.ndarray,
) -> tuple[int, int, int, int]:
    """Take the range `tiles` through the stride that starts at ticks[0], and then go on toward ticks[1].

    Tiles are numbered through all the rings `rows`. If the two `ticks` are equal, the stride is not ended, so
    that other tiles can still be taken through it. Otherwise all tiles before the range must have been, and
    further whole strides follow until `most_work` is done. The number of slips is added to slips[ring, tile
    of the ring].

    Returns the start of the stride to do next, its next tile, the number of entries in `space.slips`, and the
    work done. It returns early if ENOUGH_SLIPS are listed. Their times count from ticks[0].
    """
    (tile, stop), (tick, until), per_ring = tiles, ticks, slips.shape[1]
    width, listed, work = -(-rings.tiers.shape[1] // per_ring), int(np.intp(0)), 0
    while True:
        while tile < stop:
            if listed >= ENOUGH_SLIPS:
                return tick, tile, listed, work
            ring, place = divmod(tile, per_ring)
            row, earlier = rows[ring], listed
            tiers = rings.tiers[row, : (place + 1) * width]
            blocks = next_stretch(tiers, place * width, np.intp(0))
            while blocks[0] < blocks[1]:
                listed, done = _cross(space, rings, row, blocks, (ticks[0], tick), stride, listed)
                blocks, work = next_stretch(tiers, blocks[1], np.intp(0)), work + done
            slips[ring, place] += listed - earlier
            tile += 1
        if tick == until:
            return tick, tile, listed, work

        lowest = HIGHEST_TIER
        for row in rows:
            _end_short_strides(rings, row)
            lowest = min(lowest, lowest_tier(rings.tiers[row]))
        # If no block is in tier 0, nothing happens until the next stride of a higher one ends.
        skipped = ticks_of(lowest) - ticks_into(lowest, tick) if lowest > 0 else stride.stops[-1]
        tick, tile = min(until, tick + skipped), 0
        for row in rows:
            work += choose_tiers(space, rings, row, tick, stride)
        if tick == until or work >= most_work:
            return tick, tile, listed, work
