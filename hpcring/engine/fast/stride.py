"""The core of the fast method: taking a ring through a *stride*, which is many ticks at once.

This file has the shortest strides, those of tier 0. At first all sites take them. Later only those near a
burst do, while `tiers.py` gives the others longer ones.

The sites of tier 0 are gathered into *tiles* (`tiles.py`). Each is loaded with a *halo* of its neighbours'
sites, which reaches further than anything spreads in one stride, and then goes through the stride on its own:

1. All its sites take one coarse step, which flags those where it cannot be trusted (`coarse_step.py`).
2. The flagged sites, with a margin, form *windows*. These are *refined*: they cross the stride again in short
   steps, each window with the substeps that its own fastest site needs (`refinement.py`).
3. Where the two results differ at the edge of a window, the window is widened and refined again.

If all sites are flagged, this is plain RK4.

`workspace.py` describes the scratch memory `space` and the plan `stride`, and defines advances and stops.
`own` is the range (first, stop) of the sites in `space` that belong to the tile and not to its halos.
"""

import numpy as np

from hpcring.engine.fast.coarse_step import coarse_step
from hpcring.engine.fast.parabolas import Range, load_sites, move_anchors, ticks_into, ticks_of
from hpcring.engine.fast.refinement import refine_tile
from hpcring.engine.fast.tiers import any_flag, choose_tiers, lowest_tier, next_stretch
from hpcring.engine.fast.tiles import gather
from hpcring.engine.fast.workspace import (
    ACCEL,
    BURSTING,
    ENOUGH_SLIPS,
    RESOLVED,
    Rings,
    Space,
    Stride,
)
from hpcring.engine.methods.fast import BLOCK, COARSE_STEP_WORK, HIGHEST_TIER, SHORT_STEP_WORK
from hpcring.engine.slips import read_entry, slip_entry
from hpcring.jit.compiler import compiled, lean, spliced
from hpcring.jit.simd import wrap

_NEIGHBOURS = BLOCK // 2  # the sites of a higher tier that are loaded beside a stretch


@lean
def _copy_in(
    space: Space, rings: Rings, row: int, stretches: np.ndarray, halo: int, tick: int, stride: Stride
) -> int:
    """Copy a tile of the ring `row` into `space`, and return its length. Both end sites are uncoupled.

    A site of a higher tier gets the constant velocity that takes it to where its parabola leads.
    """
    length, last = np.intp(0), len(stretches) - 1
    for index in range(len(stretches)):
        first = stretches[index, 0] * BLOCK - (_NEIGHBOURS if index else halo)
        stop = stretches[index, 1] * BLOCK + (_NEIGHBOURS if index < last else halo)
        load_sites(space, rings, row, (first, stop), length, tick, stride.tick)
        for block in range(stretches[index, 0], stretches[index, 1]):
            space.shifts[(length + block * BLOCK - first - halo) // BLOCK] = first - length
        length += stop - first
    drive, bend, coupled, resolved = space.drive, space.bend, space.coupled, space.singles[RESOLVED:]
    for i in range(length):
        drive[i] += bend[i] * stride.stops[-1]
    for i in range(length):
        resolved[i] = coupled[i]
    resolved[0] = resolved[length - 1] = 0
    return int(length)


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
def _take_phases(space: Space, stop: int, ticks: int, at: int, phases: np.ndarray) -> None:
    """Fill `phases` from the site `at` on, for the stop with the index `stop`, which lies at `ticks`."""
    turns, drive, advances = space.turns[at:], space.drive[at:], space.advances[stop, at:]
    for i in range(len(phases)):
        phases[i] = wrap(turns[i] + (drive[i] * ticks + advances[i]))


@lean
def _take_whole_turns(
    space: Space, stop: int, ticks: int, at: int, before: np.ndarray, after: np.ndarray
) -> None:
    """Write to `after` the whole turns `before` the stride, and those that `_take_phases` takes off."""
    turns, drive, advances = space.turns[at:], space.drive[at:], space.advances[stop, at:]
    for i in range(len(after)):
        after[i] = before[i] + np.rint(turns[i] + (drive[i] * ticks + advances[i]))


@lean
def _add_up(space: Space, at: int, stride: Stride, sums: np.ndarray, squares: np.ndarray) -> None:
    """Add the sums of sin x and sin² x over the ticks that `stride.summed` selects, from the site `at` on.

    The sum of sin x follows from the whole advance, so a mean velocity agrees with the motion of its phase.
    """
    (opening, closing), scatter, per_turn = stride.summed, space.scatter[at:], 1 / stride.pull
    before, after = space.advances[max(0, opening), at:], space.advances[closing, at:]
    per_tick = 1 / (stride.stops[closing] - (stride.stops[opening] if opening >= 0 else 0))
    for i in range(len(sums)):
        gain = (after[i] - before[i] * (opening >= 0)) * per_turn
        sums[i] += gain
        squares[i] += gain * gain * per_tick + scatter[i] * per_turn**2


@spliced
def _copy_out(space: Space, rings: Rings, row: int, blocks: Range, at: int, stride: Stride) -> None:
    """Store the results of a stretch, which is in `space` from the site `at` on, and mark its bursts."""
    first, last = blocks[0] * BLOCK, blocks[1] * BLOCK
    for sample, index in enumerate(stride.sampled):
        is_last, ticks = sample == rings.samples.shape[2], stride.stops[index]
        phases = rings.turns[row] if is_last else rings.samples[0, row, sample]
        _take_phases(space, index, ticks, at, phases[first:last])
        if len(rings.whole):
            whole = rings.whole[row] if is_last else rings.samples[1, row, sample]
            _take_whole_turns(space, index, ticks, at, rings.anchor_whole[row, first:last], whole[first:last])
    if stride.summed[0] < stride.summed[1]:
        _add_up(space, at, stride, rings.sums[row, first:last], rings.squares[row, first:last])
    for block in range(blocks[0], blocks[1]):
        bursts = any_flag(space.flags[at + block * BLOCK - first :][:BLOCK])
        rings.tiers[row, block] = BURSTING if bursts else 0


@spliced
def _cross(
    space: Space, rings: Rings, row: int, stretches: np.ndarray, ticks: Range, stride: Stride, earlier: int
) -> tuple[int, int]:
    """Take the tile that is made of these stretches through the stride from ticks[1] on.

    Its slips are listed after the `earlier` entries of `space.slips`, with times that count from ticks[0].
    Returns the new number of entries, and the work done.
    """
    tiers, size, (began, tick) = rings.tiers[row], rings.anchor.shape[1], ticks
    is_enclosed = tiers[stretches[0, 0] - 1] > 0 and tiers[stretches[-1, 1] % len(tiers)] > 0
    halo = _NEIGHBOURS if is_enclosed else stride.halo

    space.doing[0] = 0
    length = _copy_in(space, rings, row, stretches, halo, tick, stride)
    own = (halo, length - halo - max(0, stretches[-1, 1] * BLOCK - size))  # the last block may be short
    coarse_step(space, length, stride)
    _interpolate(space, own, stride)
    space.doing[0] = BURSTING
    is_ring = stretches[0, 1] - stretches[0, 0] == len(tiers)
    listed, steps = refine_tile(space, length, own, is_ring, stride, earlier)
    space.doing[0] = 0

    slips, at = space.slips[earlier:listed], halo
    for i in range(len(slips)):
        slips[i] += slip_entry(row, space.shifts[(read_entry(slips[i])[1] - halo) // BLOCK], tick - began)
    for index in range(len(stretches)):
        _copy_out(space, rings, row, (stretches[index, 0], stretches[index, 1]), at, stride)
        at += (stretches[index, 1] - stretches[index, 0] + 1) * BLOCK
    return listed, int(steps * SHORT_STEP_WORK) + COARSE_STEP_WORK * (own[1] - own[0])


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

    The number of slips is added to slips[ring, tile of the ring], for the rings `rows`. Tiles are numbered
    through that array, and a ring's last ones may be empty. If the two `ticks` are equal, the stride is not
    ended, so that other tiles can still be taken through it. Otherwise all tiles before the range must have
    been, and further whole strides follow until `most_work` is done.

    Returns the start of the stride to do next, its next tile, the number of entries in `space.slips`, and the
    work done. It returns early if ENOUGH_SLIPS are listed. Their times count from ticks[0].
    """
    (tile, stop), (tick, until), per_ring = tiles, ticks, slips.shape[1]
    listed, work = int(np.intp(0)), 0
    while True:
        gathered, first = tile - tile % per_ring, np.intp(0)  # a ring's tiles are found from its start
        while tile < stop:
            if listed >= ENOUGH_SLIPS:
                return tick, tile, listed, work
            ring, place = divmod(gathered, per_ring)
            count, first = gather(rings.tiers[rows[ring]], first if place else np.intp(0), space.stretches)
            if count and gathered == tile:
                earlier, stretches = listed, space.stretches[:count]
                listed, done = _cross(space, rings, rows[ring], stretches, (ticks[0], tick), stride, listed)
                slips[ring, place] += listed - earlier
                work += done
            gathered = gathered + 1 if count else (ring + 1) * per_ring
            tile = min(stop, max(tile, gathered))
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
