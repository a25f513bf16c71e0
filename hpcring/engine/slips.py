"""Logs of every slip in a stretch of time, and the compiled loops that count them into bins.

A slip is the passage of a site's slip angle through π (`model/slips.py`). After each call of a kernel, the
integrator hands the recorders a `SlipLog`, which they add to their histograms. There are two kinds. Methods
with a fixed step log one bit for each site and step (`SlipBits`). The fast method, in which most sites take
no short steps, lists the slips one by one (`SlipList`).

Times are in ticks since the start of the run (see `protocol.py`), and a tick has `substeps` steps.
"""

import typing
from dataclasses import dataclass

import numpy as np

from hpcring.jit.compiler import compiled, inlined
from hpcring.jit.simd import leading_zeros, ones_in, trailing_zeros

BITMAP = 64  # the bits in a bitmap of slips
TICK_BITS = 16  # the bits that hold the time in an entry of a SlipList


class SlipLog(typing.Protocol):
    """The slips of some rings of a batch in a stretch of time.

    A slip counts at the end of its step. Time bin b covers the ticks with edges[b] < tick ≤ edges[b + 1]. The
    arrays that are added to have a row for each ring of the batch.
    """

    def add_to_grid(self, counts: np.ndarray, edges: np.ndarray, site_edges: np.ndarray) -> None:
        """Add the slips to counts[ring, time bin, site bin]. Site bin c begins at site_edges[c]."""

    def add_to_bins(
        self, counts: tuple[np.ndarray, ...], last: np.ndarray, edges: np.ndarray, since: np.ndarray
    ) -> None:
        """Add the slips to three histograms over time, and update the time of each site's last slip.

        `counts` is three arrays of shape (rings, bins). They count the slips in bin b, the sites that slip in
        it, and those of these sites that had not slipped between the tick since[b] and the start of the bin.
        `last` has the shape (rings, sites), and holds the run's number of steps at a site's latest slip, or
        0.
        """


@dataclass(slots=True)
class SlipBits:
    """A `SlipLog` with one bit for each site and step, packed into int64 bitmaps of 64 steps each.

    Bit j of bits[k, b, i] says that site i of ring rows[k] slipped in step 64 b + j of the stretch. On a
    lattice, each step counts as several here, so that each of a site's bonds has a bit of its own.
    """

    bits: np.ndarray
    rows: np.ndarray
    tick: int  # the tick at which the stretch begins
    ticks: int  # its length
    substeps: int

    def add_to_grid(self, counts: np.ndarray, edges: np.ndarray, site_edges: np.ndarray) -> None:
        _add_to_grid(self.bits, self.rows, self.tick, self.ticks, self.substeps, counts, edges, site_edges)

    def add_to_bins(
        self, counts: tuple[np.ndarray, ...], last: np.ndarray, edges: np.ndarray, since: np.ndarray
    ) -> None:
        _add_to_bins(self.bits, self.rows, self.tick, self.ticks, self.substeps, counts, last, edges, since)


@dataclass(slots=True)
class SlipList:
    """A `SlipLog` with one int64 entry for each slip. Slips are dated by the tick, so a step here is a tick.

    From the highest bits down, an entry has the ring's row, 32 bits for the site, and TICK_BITS for the ticks
    since `tick`. The entries of any one site are in the order of time.
    """

    entries: np.ndarray
    tick: int

    def add_to_grid(self, counts: np.ndarray, edges: np.ndarray, site_edges: np.ndarray) -> None:
        _list_to_grid(self.entries, self.tick, counts, edges, site_edges)

    def add_to_bins(
        self, counts: tuple[np.ndarray, ...], last: np.ndarray, edges: np.ndarray, since: np.ndarray
    ) -> None:
        _list_to_bins(self.entries, self.tick, counts, last, edges, since)


@inlined
def slip_entry(row: int, site: int, ticks: int) -> int:
    """Pack a slip into an entry of a `SlipList`. Adding two entries adds each of their three fields."""
    return ((row << 32) + site << TICK_BITS) + ticks


@inlined
def read_entry(entry: int) -> tuple[int, int, int]:
    """Unpack an entry into (row, site, ticks)."""
    return entry >> 32 + TICK_BITS, entry >> TICK_BITS & 2**32 - 1, entry & (1 << TICK_BITS) - 1


@inlined
def _bin_of(edges: np.ndarray, value: int, guess: int) -> int:
    """The bin with edges[bin] < value ≤ edges[bin + 1], found by walking from the bin `guess`."""
    while edges[guess] >= value:
        guess -= 1
    while edges[guess + 1] < value:
        guess += 1
    return guess


@compiled
def _list_to_bins(
    entries: np.ndarray,
    tick: int,
    counts: tuple[np.ndarray, ...],
    last: np.ndarray,
    edges: np.ndarray,
    since: np.ndarray,
) -> None:
    slips, active, fresh = counts
    index = 0
    for entry in entries:
        row, site, ticks = read_entry(entry)
        index, before = _bin_of(edges, tick + ticks, index), last[row, site]
        slips[row, index] += 1
        active[row, index] += before <= edges[index]
        fresh[row, index] += before <= since[index]
        last[row, site] = tick + ticks


@compiled
def _list_to_grid(
    entries: np.ndarray, tick: int, counts: np.ndarray, edges: np.ndarray, site_edges: np.ndarray
) -> None:
    index, columns_per_site = 0, counts.shape[2] / site_edges[-1]
    for entry in entries:
        row, site, ticks = read_entry(entry)
        index = _bin_of(edges, tick + ticks, index)
        counts[row, index, _bin_of(site_edges, site + 1, int(site * columns_per_site))] += 1


@inlined
def _first_bits(count: int) -> int:
    """An int64 whose lowest `count` bits are set."""
    return -1 if count >= BITMAP else (1 << count) - 1


@compiled
def _add_to_bins(
    bitmaps: np.ndarray,
    rows: np.ndarray,
    tick: int,
    ticks: int,
    substeps: int,
    counts: tuple[np.ndarray, ...],
    last: np.ndarray,
    edges: np.ndarray,
    since: np.ndarray,
) -> None:
    """See `SlipLog.add_to_bins`. Steps count from the start of the run, and `origin` is the step of bit 0."""
    first, stop, first_bin = tick * substeps, (tick + ticks) * substeps, 0
    while edges[first_bin + 1] <= tick:
        first_bin += 1
    for ring, row in enumerate(rows):
        step, index, latest = first, first_bin, last[row]
        while step < stop:  # each pass takes the steps that share both a bitmap and a time bin
            block, bit = divmod(step - first, BITMAP)
            origin, end = step - bit, edges[index + 1] * substeps
            step = min(origin + BITMAP, end, stop)
            mask, logged = _first_bits(step - origin) & ~_first_bits(bit), bitmaps[ring, block]
            start, earlier = edges[index] * substeps, since[index] * substeps
            slips = active = fresh = 0
            for i in range(len(logged)):  # with no branch, so that it vectorises
                bits, before = logged[i] & mask, latest[i]
                slips += ones_in(bits)
                active += (bits != 0) & (before <= start)
                fresh += (bits != 0) & (before <= earlier)
                latest[i] = origin + BITMAP - leading_zeros(bits) if bits else before
            counts[0][row, index] += slips
            counts[1][row, index] += active
            counts[2][row, index] += fresh
            index += step == end


@compiled
def _add_to_grid(
    bitmaps: np.ndarray,
    rows: np.ndarray,
    tick: int,
    ticks: int,
    substeps: int,
    counts: np.ndarray,
    edges: np.ndarray,
    site_edges: np.ndarray,
) -> None:
    """See `SlipLog.add_to_grid`.

    For each block of 64 steps, bins[bit] is the time bin of a step, and masks[bit] selects all steps up to
    the end of that bin. So the slips of a site within one bin are counted in one operation.
    """
    bins, masks = np.empty(BITMAP, np.intp), np.empty(BITMAP, np.int64)
    index, full = 0, np.iinfo(counts.dtype).max - BITMAP
    for block in range(bitmaps.shape[1]):
        origin = tick * substeps + block * BITMAP
        for bit in range(min(BITMAP, (tick + ticks) * substeps - origin)):
            while edges[index + 1] * substeps <= origin + bit:
                index += 1
            bins[bit], masks[bit] = index, _first_bits(edges[index + 1] * substeps - origin)
        for ring, row in enumerate(rows):
            logged, grid, column = bitmaps[ring, block], counts[row], 0
            for i in range(len(logged)):
                column += i == site_edges[column + 1]
                bits = logged[i]
                while bits:
                    bit = trailing_zeros(bits)
                    grid[bins[bit], column] = min(grid[bins[bit], column], full) + ones_in(bits & masks[bit])
                    bits &= ~masks[bit]
