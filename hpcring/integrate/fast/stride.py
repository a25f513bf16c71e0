"""A stride: many ticks at once, for each tile of a ring on its own.

1. The whole tile takes one leap (leap.py).
2. The sites at which the leap is in doubt, with a margin, make windows. Those go again in short steps
   (windows.py, fine.py), each with the substeps that its own fastest site needs.
3. Where the two results differ at the edge of a window, it is widened and done again.

Where all is in doubt, that is plain stepping. A tile also works on a halo in each neighbour, further than
anything spreads in one stride. Tiles depend on the ring's size alone, so threads change no bit.
"""

from typing import Any

import numpy as np

from hpcring.integrate.fast.coarse_step import leap
from hpcring.integrate.fast.windows import refine
from hpcring.integrate.fast.workspace import BEND, ENOUGH_SLIPS, GRAIN, OPEN, TILE, Space, Stride
from hpcring.integrate.methods.fast import MOST_FAST_SUBSTEPS
from hpcring.integrate.slips import read_entry, slip_entry
from hpcring.integrate.three_body.step import REACH
from hpcring.integrate.three_body.strips import fetch
from hpcring.jit.compiler import compiled, helper, inlined
from hpcring.jit.simd import wrap

_BLOCK = 8  # windows are made of whole blocks of sites
_MARGIN = 1  # blocks
_SEAM = 1 / 8  # of the tolerance: the largest kink that a window may leave in the phases
_LEAPT, _WANTED, _REFINED = range(3)  # what has become of a block


def tiles_in(size: int) -> int:
    return -(-size // TILE)


@helper
def _bring_in(
    space: Space, turns: np.ndarray, rings: Any, row: int, first: int, length: int, tick_turns: float
) -> None:
    drive, gate = rings[1:3]
    zero, one = np.intp(0), np.intp(1)
    fetch(space.turns, zero, one, turns[row], first, length, 1.0)
    fetch(space.drive, zero, one, drive[row], first, length, tick_turns)
    fetch(space.singles, OPEN, one, gate[row], first, length, 1.0)
    space.singles[OPEN] = space.singles[OPEN + length - 1] = 0


@helper
def _fill_in(space: Space, own: tuple[int, int], stride: Stride) -> None:
    """The advances and scatter of sites that leap, from the parabola that their bend gives."""
    leapt, bend = space.leapt[own[0] : own[1]], space.singles[BEND + own[0] :]
    ticks, (opening, closing) = stride.stops[-1], stride.summed
    for stop in range(len(stride.stops)):
        share, advances = stride.stops[stop] / ticks, space.advances[stop, own[0] :]
        for i in range(len(leapt)):
            advances[i] = share * leapt[i] - 2 * share * (1 - share) * bend[i]
    if opening < closing:
        span = stride.stops[closing] - (stride.stops[opening] if opening >= 0 else 0)
        weight, scatter = (4 * span / ticks**2) ** 2 * span / 12, space.scatter[own[0] :]
        for i in range(len(leapt)):
            scatter[i] = weight * bend[i] * bend[i]


@inlined
def _want(blocks: np.ndarray, first: int, stop: int) -> None:
    for block in range(max(0, first), min(len(blocks), stop)):
        blocks[block] = _WANTED


@helper
def _wanted_windows(blocks: np.ndarray, own: tuple[int, int], windows: np.ndarray) -> int:
    """The stretches of blocks that do not leap, hold own sites, and are not yet done. Returns how many."""
    found, block = 0, 0
    while block < len(blocks):
        first, wanted = block, False
        while block < len(blocks) and blocks[block] != _LEAPT:
            wanted |= blocks[block] == _WANTED
            block += 1
        if wanted and first * _BLOCK < own[1] and block * _BLOCK > own[0]:
            blocks[first:block] = _REFINED
            windows[found, 0], windows[found, 1] = first * _BLOCK, block * _BLOCK
            found += 1
        block += 1
    return found


@helper
def _substeps(space: Space, first: int, stop: int, stride: Stride) -> Any:
    before, here, after = space.drive[first : stop - 2], space.drive[first + 1 :], space.drive[first + 2 :]
    is_open, substeps, a_speed = space.singles[OPEN + first + 1 :], np.int32(1), stride.substeps_a_speed
    for i in range(len(before)):
        speed = abs(before[i] + after[i] - 2 * here[i]) * is_open[i]
        substeps = max(substeps, np.int32(np.ceil(speed * a_speed)))
    return min(np.intp(substeps), MOST_FAST_SUBSTEPS)


@helper
def _forget_slips(slips: np.ndarray, earlier: int, listed: int, windows: np.ndarray) -> int:
    """Drop this tile's entries that lie in the windows. Returns the list's length."""
    kept, firsts = earlier, windows[:, 0]
    for entry in slips[earlier:listed]:
        site = read_entry(entry)[1]
        window = np.searchsorted(firsts, site, side="right") - 1
        slips[kept] = entry
        kept += window < 0 or site >= windows[window, 1]
    return kept


@helper
def _mend(
    space: Space, doubts: np.ndarray, own: tuple[int, int], whole: bool, stride: Stride, earlier: int
) -> tuple[int, int]:
    """Steps 2 and 3. A `whole` tile owns all of its ring. Returns the slips listed and the work."""
    doubted = doubts.view(np.int64)
    blocks, room = np.zeros(len(doubted), np.int8), np.empty((len(doubted), 2), np.int64)
    for block in range(len(blocks)):
        if doubted[block]:
            _want(blocks, block - _MARGIN, block + _MARGIN + 1)
    listed, work, widening, refined = earlier, 0, _MARGIN, space.advances[len(stride.stops) - 1]
    alike = np.empty_like(room)
    while True:
        count, sites = _wanted_windows(blocks, own, room), 0
        if not count:
            break
        for window in range(count):
            sites += room[window, 1] - room[window, 0]
        if closed := whole and sites >= own[1] - own[0]:
            count, room[0, 0], room[0, 1] = 1, own[0] - REACH, own[1] + REACH
        listed, needs = _forget_slips(space.slips, earlier, listed, room[:count]), np.empty(count, np.int64)
        for window in range(count):
            needs[window] = _substeps(space, room[window, 0], room[window, 1], stride)
        for substeps in range(1, MOST_FAST_SUBSTEPS + 1):
            found = 0
            for window in range(count):
                if needs[window] == substeps:
                    alike[found, 0], alike[found, 1] = room[window]
                    work += (room[window, 1] - room[window, 0]) * substeps * stride.stops[-1]
                    found += 1
            if found:
                listed = refine(space, alike[:found], substeps, closed, own, stride, listed)
        if closed:
            break
        for window in range(count):
            first, stop = room[window]
            if first and abs(refined[first + 1] - space.leapt[first + 1]) > _SEAM * stride.tolerance:
                _want(blocks, first // _BLOCK - widening, first // _BLOCK)
            if (
                stop < len(doubts)
                and abs(refined[stop - 2] - space.leapt[stop - 2]) > _SEAM * stride.tolerance
            ):
                _want(blocks, stop // _BLOCK, stop // _BLOCK + widening)
        widening *= 2
    return listed, work


@helper
def _take_phases(space: Space, stop: int, ticks: int, halo: int, phases: np.ndarray) -> None:
    turns, drive, advances = space.turns[halo:], space.drive[halo:], space.advances[stop, halo:]
    for i in range(len(phases)):
        phases[i] = wrap(turns[i] + (drive[i] * ticks + advances[i]))


@helper
def _add_up(space: Space, stride: Stride, sums: np.ndarray, squares: np.ndarray) -> None:
    """Add the sums over ticks of sin x and of its square."""
    (opening, closing), scatter, per_pull = stride.summed, space.scatter[stride.halo :], 1 / stride.pull
    before, after = space.advances[max(0, opening), stride.halo :], space.advances[closing, stride.halo :]
    per_tick = 1 / (stride.stops[closing] - (stride.stops[opening] if opening >= 0 else 0))
    for i in range(len(sums)):
        gain = (after[i] - before[i] * (opening >= 0)) * per_pull
        sums[i] += gain
        squares[i] += gain * gain * per_tick + scatter[i] * per_pull**2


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
    """Take the tiles [tile, stop) of the rings `rows` through a stride. slips[ring, tile] gets their counts.

    `rings` is (phases at the start, drive, gate, sums, squares, phases reached, views). The phases reached
    are the last that are shown, and the views get the others. Returns the next tile, which is early if many
    slips are listed; the number of those; and the site-steps made.

    Rings of one tile can take a `count` of whole strides in a row.
    """
    sums, squares, reached, views = rings[3:]
    size, a_ring, listed, work = reached.shape[1], slips.shape[1], 0, 0
    width, halo = -(-size // (a_ring * GRAIN)) * GRAIN, stride.halo
    while tile < stop and listed < ENOUGH_SLIPS:
        ring, place = divmod(tile, a_ring)
        row, first, length, earlier = rows[ring], place * width, width + 2 * halo, listed
        last = min(size, first + width)
        own, doubts = (halo, halo + last - first), np.empty(length, np.bool_)
        for made in range(count):
            _bring_in(space, reached if made else rings[0], rings, row, first - halo, length, stride.tick)
            leap(space, length, stride, doubts)
            _fill_in(space, own, stride)
            before = listed
            listed, steps = _mend(space, doubts, own, a_ring == 1, stride, before)
            space.slips[before:listed] += slip_entry(row, first - halo, made * stride.stops[-1])
            for view, index in enumerate(stride.shown):
                phases = views[view, row] if view < len(views) else reached[row]
                _take_phases(space, index, stride.stops[index], halo, phases[first:last])
            if stride.summed[0] < stride.summed[1]:
                _add_up(space, stride, sums[row, first:last], squares[row, first:last])
            work += steps
        slips[ring, place], tile = listed - earlier, tile + 1
    return tile, listed, work
