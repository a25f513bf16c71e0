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
from hpcring.integrate.fast.windows import refine
from hpcring.integrate.fast.workspace import ACCEL, ENOUGH_SLIPS, GRAIN, RESOLVED, TILE, Space, Stride
from hpcring.integrate.methods.fast import MOST_FAST_SUBSTEPS
from hpcring.integrate.slips import read_entry, slip_entry
from hpcring.integrate.three_body.step import REACH
from hpcring.integrate.three_body.strips import fetch
from hpcring.jit.compiler import compiled, helper, inlined
from hpcring.jit.simd import wrap

_BLOCK = 8  # windows are made of whole blocks of sites
_MARGIN = 1  # the blocks on each side of a flagged one that are refined with it
_KINK = 1 / 8  # the largest kink that a window may leave in the phases, as a share of the tolerance
_COARSE, _FLAGGED, _REFINED = range(3)  # the states of a block


def tiles_in(size: int) -> int:
    """The number of tiles in a ring of this size."""
    return -(-size // TILE)


@helper
def _copy_in(
    space: Space, turns: np.ndarray, rings: Any, row: int, first: int, length: int, tick_turns: float
) -> None:
    """Copy `length` sites of the ring `row`, from `first` on, into `space`. Both end sites are uncoupled."""
    drive, resolved = rings[1:3]
    zero, one = np.intp(0), np.intp(1)
    fetch(space.turns, zero, one, turns[row], first, length, 1.0)
    fetch(space.drive, zero, one, drive[row], first, length, tick_turns)
    fetch(space.singles, RESOLVED, one, resolved[row], first, length, 1.0)
    space.singles[RESOLVED] = space.singles[RESOLVED + length - 1] = 0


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
def _add_up(space: Space, stride: Stride, sums: np.ndarray, squares: np.ndarray) -> None:
    """Add the sums of sin x and sin² x over the ticks that `stride.summed` selects, at the tile's own sites.

    The sum of sin x follows from the whole advance, so a mean velocity agrees with the motion of its phase.
    """
    (opening, closing), scatter, per_turn = stride.summed, space.scatter[stride.halo :], 1 / stride.pull
    before, after = space.advances[max(0, opening), stride.halo :], space.advances[closing, stride.halo :]
    per_tick = 1 / (stride.stops[closing] - (stride.stops[opening] if opening >= 0 else 0))
    for i in range(len(sums)):
        gain = (after[i] - before[i] * (opening >= 0)) * per_turn
        sums[i] += gain
        squares[i] += gain * gain * per_tick + scatter[i] * per_turn**2


@compiled
def stride_tiles(
    space: Space,
    rings: Any,
    rows: np.ndarray,
    tile: int,
    stop: int,
    stride: Stride,
    count: int,
    slips: np.ndarray,
) -> tuple[int, int, int]:
    """Take the tiles [tile, stop) through a stride. Tiles are numbered through all the rings `rows`.

    `rings` is (phases at the start, drive, resolved, sums, squares, phases reached, samples, whole turns at
    the start, whole turns reached). Each has the shape (rings, sites), except that the samples are as in
    `integrate/sampling.py`, and that the whole turns may be empty. The phases at the last sampled stop go to
    the phases reached, and the earlier ones to the samples. slips[ring, tile of the ring] gets the number of
    slips. Rings of one tile can take `count` whole strides in a row.

    Returns the next tile to do, the number of entries in `space.slips`, and the site-steps taken in short
    steps. It returns before `stop` if ENOUGH_SLIPS are listed.
    """
    sums, squares, reached, samples, first_whole, whole = rings[3:]
    size, per_ring, listed, work = reached.shape[1], slips.shape[1], 0, 0
    width, halo = -(-size // (per_ring * GRAIN)) * GRAIN, stride.halo
    while tile < stop and listed < ENOUGH_SLIPS:
        ring, place = divmod(tile, per_ring)
        row, first, length, earlier = rows[ring], place * width, width + 2 * halo, listed
        last = min(size, first + width)
        own, flags = (halo, halo + last - first), np.empty(length, np.bool_)
        for made in range(count):
            _copy_in(space, reached if made else rings[0], rings, row, first - halo, length, stride.tick)
            coarse_step(space, length, stride, flags)
            _interpolate(space, own, stride)
            before = listed
            listed, steps = _refine_tile(space, flags, own, per_ring == 1, stride, before)
            space.slips[before:listed] += slip_entry(row, first - halo, made * stride.stops[-1])
            for sample, index in enumerate(stride.sampled):
                is_last, ticks = sample == samples.shape[2], stride.stops[index]
                phases = reached[row] if is_last else samples[0, row, sample]
                _take_phases(space, index, ticks, halo, phases[first:last])
                if len(whole):
                    old = (whole if made else first_whole)[row, first:last]
                    new = whole[row] if is_last else samples[1, row, sample]
                    _take_whole_turns(space, index, ticks, halo, old, new[first:last])
            if stride.summed[0] < stride.summed[1]:
                _add_up(space, stride, sums[row, first:last], squares[row, first:last])
            work += steps
        slips[ring, place], tile = listed - earlier, tile + 1
    return tile, listed, work
