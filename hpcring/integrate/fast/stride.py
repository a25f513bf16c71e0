"""The core of the fast method: taking a ring through a *stride*, which is many ticks at once.

A ring is cut into *tiles* of at most TILE sites. Each is loaded with a *halo* of its neighbours' sites, which
reaches further than anything spreads in one stride, and then goes through the stride on its own:

1. The whole tile takes one coarse step, which flags the sites where it cannot be trusted (`coarse_step.py`).
2. The flagged sites, with a margin, form *windows*. These are *refined*: they cross the stride again in short
   steps, each window with the substeps that its own fastest site needs (`windows.py`, `fine_steps.py`).
3. Where the two results differ at the edge of a window, the window is widened and refined again.

If all sites are flagged, this is plain RK4. Tiles depend on the ring's size alone, so the number of threads
changes no bit.

`workspace.py` describes the scratch memory `space` and the plan `stride`, and defines advances and stops.
`own` is the range (first, stop) of the sites in `space` that belong to the tile and not to its halos.
"""

from typing import Any

import numpy as np

from hpcring.integrate.fast.coarse_step import coarse_step
from hpcring.integrate.fast.parabolas import load_sites, ticks_into, ticks_of
from hpcring.integrate.fast.tiers import choose_tiers, lowest_tier, next_stretch
from hpcring.integrate.fast.windows import refine
from hpcring.integrate.fast.workspace import ACCEL, BURSTING, ENOUGH_SLIPS, GRAIN, RESOLVED, TILE, Rings, Space, Stride
from hpcring.integrate.methods.fast import BLOCK, COARSE_STEP_WORK, HIGHEST_TIER, MOST_FAST_SUBSTEPS, SHORT_STEP_WORK
from hpcring.integrate.slips import read_entry, slip_entry
from hpcring.integrate.three_body.step import REACH
from hpcring.jit.compiler import compiled, helper, inlined, lean
from hpcring.jit.simd import wrap

_BLOCK = 8  # windows are made of whole blocks of sites
_MARGIN = 1  # the blocks on each side of a flagged one that are refined with it
_KINK = 1 / 8  # the largest kink that a window may leave in the phases, as a share of the tolerance
_COARSE, _FLAGGED, _REFINED = range(3)  # the states of a block


def tiles_in(size: int) -> int:
    """The number of tiles in a ring of this size."""
    return -(-size // TILE)


@lean
def _copy_in(space: Space, rings: Rings, row: int, first: int, length: int, tick: int, stride: Stride) -> None:
    """Copy `length` sites of the ring `row`, from `first` on, into `space`. Both end sites are uncoupled.

    A site of a higher tier gets the constant velocity that takes it to where its parabola leads.
    """
    load_sites(space, rings, row, (first, first + length), tick, stride)
    drive, bend, coupled, resolved = space.drive, space.bend, space.coupled, space.singles[RESOLVED:]
    for i in range(length):
        drive[i] += bend[i] * stride.stops[-1]
    for i in range(length):
        resolved[i] = coupled[i]
    resolved[0] = resolved[length - 1] = 0


@helper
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


@inlined
def _flag(blocks: np.ndarray, first: int, stop: int) -> None:
    for block in range(max(0, first), min(len(blocks), stop)):
        blocks[block] = _FLAGGED


@helper
def _due_windows(blocks: np.ndarray, own: tuple[int, int], windows: np.ndarray) -> int:
    """Find the windows that are still to be refined, write them to `windows`, and return their number.

    A window is an unbroken stretch of flagged or refined blocks. It is due if it has a flagged block and some
    of the tile's own sites. Its blocks are then marked as refined.
    """
    found, block = 0, 0
    while block < len(blocks):
        first, flagged = block, False
        while block < len(blocks) and blocks[block] != _COARSE:
            flagged |= blocks[block] == _FLAGGED
            block += 1
        if flagged and first * _BLOCK < own[1] and block * _BLOCK > own[0]:
            blocks[first:block] = _REFINED
            windows[found, 0], windows[found, 1] = first * _BLOCK, block * _BLOCK
            found += 1
        block += 1
    return found


@helper
def _substeps(space: Space, first: int, stop: int, stride: Stride) -> Any:
    """The short steps in a tick that the fastest resolved site of the window [first, stop) needs."""
    before, here, after = space.drive[first : stop - 2], space.drive[first + 1 :], space.drive[first + 2 :]
    resolved, substeps, per_speed = (
        space.singles[RESOLVED + first + 1 :],
        np.int32(1),
        stride.substeps_per_speed,
    )
    for i in range(len(before)):
        speed = abs(before[i] + after[i] - 2 * here[i]) * resolved[i]
        substeps = max(substeps, np.int32(np.ceil(speed * per_speed)))
    return min(np.intp(substeps), MOST_FAST_SUBSTEPS)


@helper
def _forget_slips(slips: np.ndarray, earlier: int, listed: int, windows: np.ndarray) -> int:
    """Drop those of slips[earlier:listed] that lie in windows about to be refined. Returns the new length."""
    kept, firsts = earlier, windows[:, 0]
    for entry in slips[earlier:listed]:
        site = read_entry(entry)[1]
        window = np.searchsorted(firsts, site, side="right") - 1
        slips[kept] = entry
        kept += window < 0 or site >= windows[window, 1]
    return kept


@helper
def _refine_tile(
    space: Space, flags: np.ndarray, own: tuple[int, int], whole: bool, stride: Stride, earlier: int
) -> tuple[int, int]:
    """Do steps 2 and 3 for one tile. Returns the new length of `space.slips`, and the site-steps taken.

    `earlier` is that length so far. `whole` says that the tile is a whole ring. If its windows then cover as
    many sites as it has, it is refined as one closed ring, which has no edges.
    """
    block_flags = flags.view(np.int64)  # the eight one-byte flags of a block, as one number
    blocks, windows = np.zeros(len(block_flags), np.int8), np.empty((len(block_flags), 2), np.int64)
    for block in range(len(blocks)):
        if block_flags[block]:
            _flag(blocks, block - _MARGIN, block + _MARGIN + 1)
    listed, work, widening, refined = earlier, 0, _MARGIN, space.advances[len(stride.stops) - 1]
    group = np.empty_like(windows)
    while True:
        count, sites = _due_windows(blocks, own, windows), 0
        if not count:
            break
        for window in range(count):
            sites += windows[window, 1] - windows[window, 0]
        if closed := whole and sites >= own[1] - own[0]:
            count, windows[0, 0], windows[0, 1] = 1, own[0] - REACH, own[1] + REACH
        listed, needs = (
            _forget_slips(space.slips, earlier, listed, windows[:count]),
            np.empty(count, np.int64),
        )
        for window in range(count):
            needs[window] = _substeps(space, windows[window, 0], windows[window, 1], stride)
        # Windows that need the same number of substeps are refined together.
        for substeps in range(1, MOST_FAST_SUBSTEPS + 1):
            found = 0
            for window in range(count):
                if needs[window] == substeps:
                    group[found, 0], group[found, 1] = windows[window]
                    work += (windows[window, 1] - windows[window, 0]) * substeps * stride.stops[-1]
                    found += 1
            if found:
                listed = refine(space, group[:found], substeps, closed, own, stride, listed)
        if closed:
            break
        # Step 3. The margin that is added doubles with each pass.
        for window in range(count):
            first, stop = windows[window]
            if first and abs(refined[first + 1] - space.coarse[first + 1]) > _KINK * stride.tolerance:
                _flag(blocks, first // _BLOCK - widening, first // _BLOCK)
            if (
                stop < len(flags)
                and abs(refined[stop - 2] - space.coarse[stop - 2]) > _KINK * stride.tolerance
            ):
                _flag(blocks, stop // _BLOCK, stop // _BLOCK + widening)
        widening *= 2
    return listed, work


@helper
def _take_phases(space: Space, stop: int, ticks: int, halo: int, phases: np.ndarray) -> None:
    """Write the tile's own phases at the stop with the index `stop`, which lies at `ticks`, to `phases`."""
    turns, drive, advances = space.turns[halo:], space.drive[halo:], space.advances[stop, halo:]
    for i in range(len(phases)):
        phases[i] = wrap(turns[i] + (drive[i] * ticks + advances[i]))


@helper
def _take_whole_turns(
    space: Space, stop: int, ticks: int, halo: int, before: np.ndarray, after: np.ndarray
) -> None:
    """Write to `after` the whole turns `before` the stride, and those that `_take_phases` takes off."""
    turns, drive, advances = space.turns[halo:], space.drive[halo:], space.advances[stop, halo:]
    for i in range(len(after)):
        after[i] = before[i] + np.rint(turns[i] + (drive[i] * ticks + advances[i]))


@helper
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


@helper
def _cross(
    space: Space, rings: Rings, row: int, blocks: tuple[int, int], tick: int, stride: Stride, earlier: int
) -> tuple[int, int]:
    """Take a range of blocks through the stride from `tick` on, and mark those that burst.

    Their slips are listed after the `earlier` entries of `space.slips`. Returns the new number of entries,
    and the work done.
    """
    tiers, size = rings.tiers[row], rings.anchor.shape[1]
    first, last = blocks[0] * BLOCK, min(size, blocks[1] * BLOCK)
    is_enclosed = tiers[blocks[0] - 1] > 0 and tiers[blocks[1] % len(tiers)] > 0
    halo = GRAIN // 2 if is_enclosed else stride.halo
    own, length = (halo, halo + last - first), (blocks[1] - blocks[0]) * BLOCK + 2 * halo
    flags = space.flags[:length]

    space.doing[0] = 0
    _copy_in(space, rings, row, first - halo, length, tick, stride)
    coarse_step(space, length, stride, flags)
    _interpolate(space, own, stride)
    space.doing[0] = BURSTING
    listed, steps = _refine_tile(space, flags, own, last - first == size, stride, earlier)
    space.doing[0] = 0

    space.slips[earlier:listed] += slip_entry(row, first - halo, 0)
    for sample, index in enumerate(stride.sampled):
        is_last, ticks = sample == rings.samples.shape[2], stride.stops[index]
        phases = rings.turns[row] if is_last else rings.samples[0, row, sample]
        _take_phases(space, index, ticks, halo, phases[first:last])
        if len(rings.whole):
            whole = rings.whole[row] if is_last else rings.samples[1, row, sample]
            _take_whole_turns(space, index, ticks, halo, rings.anchor_whole[row, first:last], whole[first:last])
    if stride.summed[0] < stride.summed[1]:
        _add_up(space, halo, stride, rings.sums[row, first:last], rings.squares[row, first:last])
    for block in range(blocks[0], blocks[1]):
        flagged = False
        for flag in flags[halo + block * BLOCK - first :][:BLOCK]:
            flagged |= flag
        tiers[block] = BURSTING if flagged else 0
    return listed, int(steps * SHORT_STEP_WORK) + COARSE_STEP_WORK * (last - first)


@lean
def _move_anchors(rings: Rings, row: int) -> None:
    """Let the next stride of tier 0 start where this one has ended."""
    tiers = rings.tiers[row]
    first, stop = next_stretch(tiers, 0, len(tiers), 0)
    while first < stop:
        sites = slice(first * BLOCK, stop * BLOCK)
        _copy(rings.turns[row, sites], rings.anchor[row, sites])
        if len(rings.whole):
            _copy(rings.whole[row, sites], rings.anchor_whole[row, sites])
        first, stop = next_stretch(tiers, stop, len(tiers), 0)


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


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
    (tile, stop), (tick, until), per_ring, listed, work = tiles, ticks, slips.shape[1], 0, 0
    count = rings.tiers.shape[1]
    width = -(-count // per_ring)
    while True:
        while tile < stop:
            if listed >= ENOUGH_SLIPS:
                return tick, tile, listed, work
            ring, place = divmod(tile, per_ring)
            row, earlier, end = rows[ring], listed, min(count, (place + 1) * width)
            blocks = next_stretch(rings.tiers[row], place * width, end, 0)
            while blocks[0] < blocks[1]:
                listed, done = _cross(space, rings, row, blocks, tick, stride, listed)
                blocks, work = next_stretch(rings.tiers[row], blocks[1], end, 0), work + done
            for index in range(earlier, listed):
                space.slips[index] += tick - ticks[0]
            slips[ring, place] += listed - earlier
            tile += 1
        if tick == until:
            return tick, tile, listed, work

        lowest = HIGHEST_TIER
        for row in rows:
            _move_anchors(rings, row)
            lowest = min(lowest, lowest_tier(rings.tiers[row]))
        # If no block is in tier 0, nothing happens until the next stride of a higher one ends.
        skipped = ticks_of(lowest) - ticks_into(lowest, tick) if lowest > 0 else stride.stops[-1]
        tick, tile = min(until, tick + skipped), 0
        for row in rows:
            work += choose_tiers(space, rings, row, tick, stride)
        if tick == until or work >= most_work:
            return tick, tile, listed, work
