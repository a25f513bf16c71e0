"""Every slip of a stretch of time, as a kernel logs it, and the ways to count them."""

import typing
from dataclasses import dataclass

import numpy as np

from hpcring.integrate.three_body.strips import TILE_STEPS
from hpcring.jit.compiler import compiled, inlined
from hpcring.jit.simd import leading_zeros, ones_in, trailing_zeros

TICK_BITS = 16  # of an entry of a SlipList


class SlipLog(typing.Protocol):
    """A slip counts at the end of its step, and a bin of time runs from just after one edge up to the next.

    Edges are in ticks. The arrays that are added to have a row for each ring of the batch.
    """

    def add_to_grid(self, counts: np.ndarray, edges: np.ndarray, site_edges: np.ndarray) -> None:
        """Add the slips to counts[ring, bin of time, bin of sites]."""

    def add_to_bins(
        self, counts: tuple[np.ndarray, ...], last: np.ndarray, edges: np.ndarray, since: np.ndarray
    ) -> None:
        """Bring `last` up to date: for each site, the number of steps at its latest slip, or 0.

        `counts` is three arrays (ring, bin): the slips, the sites that slip in a bin, and those of them
        that had not slipped between the bin's tick `since` and its start.
        """


@dataclass(slots=True)
class SlipBits:
    """Bit j of words[k, w, i] says that site i of ring rows[k] slipped in step 64 w + j of the stretch."""

    words: np.ndarray
    rows: np.ndarray
    tick: int  # at which the stretch begins
    ticks: int
    substeps: int

    def add_to_grid(self, counts: np.ndarray, edges: np.ndarray, site_edges: np.ndarray) -> None:
        _add_to_grid(self.words, self.rows, self.tick, self.ticks, self.substeps, counts, edges, site_edges)

    def add_to_bins(
        self, counts: tuple[np.ndarray, ...], last: np.ndarray, edges: np.ndarray, since: np.ndarray
    ) -> None:
        _add_to_bins(self.words, self.rows, self.tick, self.ticks, self.substeps, counts, last, edges, since)


@dataclass(slots=True)
class SlipList:
    """An entry a slip, in the order of time for each site. Its steps are ticks.

    From the highest bits down, an entry has the ring's row, 32 bits for the site, and the ticks since `tick`.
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
    return ((row << 32) + site << TICK_BITS) + ticks


@inlined
def read_entry(entry: int) -> tuple[int, int, int]:
    return entry >> 32 + TICK_BITS, entry >> TICK_BITS & 2**32 - 1, entry & (1 << TICK_BITS) - 1


@inlined
def _bin_of(edges: np.ndarray, value: int, guess: int) -> int:
    """The bin with edges[bin] < value ≤ edges[bin + 1]."""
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
    index, columns_a_site = 0, counts.shape[2] / site_edges[-1]
    for entry in entries:
        row, site, ticks = read_entry(entry)
        index = _bin_of(edges, tick + ticks, index)
        counts[row, index, _bin_of(site_edges, site + 1, int(site * columns_a_site))] += 1


@inlined
def _first_bits(count: int) -> int:
    return -1 if count >= TILE_STEPS else (1 << count) - 1


@compiled
def _add_to_bins(
    words: np.ndarray,
    rows: np.ndarray,
    tick: int,
    ticks: int,
    substeps: int,
    counts: tuple[np.ndarray, ...],
    last: np.ndarray,
    edges: np.ndarray,
    since: np.ndarray,
) -> None:
    first, stop, first_bin = tick * substeps, (tick + ticks) * substeps, 0
    while edges[first_bin + 1] <= tick:
        first_bin += 1
    for ring, row in enumerate(rows):
        step, index, latest = first, first_bin, last[row]
        while step < stop:  # a piece of one word, within one bin
            word, bit = divmod(step - first, TILE_STEPS)
            origin, end = step - bit, edges[index + 1] * substeps
            step = min(origin + TILE_STEPS, end, stop)
            mask, logged = _first_bits(step - origin) & ~_first_bits(bit), words[ring, word]
            start, earlier = edges[index] * substeps, since[index] * substeps
            slips = active = fresh = 0
            for i in range(len(logged)):  # with no branch, so that it vectorises
                bits, before = logged[i] & mask, latest[i]
                slips += ones_in(bits)
                active += (bits != 0) & (before <= start)
                fresh += (bits != 0) & (before <= earlier)
                latest[i] = origin + TILE_STEPS - leading_zeros(bits) if bits else before
            counts[0][row, index] += slips
            counts[1][row, index] += active
            counts[2][row, index] += fresh
            index += step == end


@compiled
def _add_to_grid(
    words: np.ndarray,
    rows: np.ndarray,
    tick: int,
    ticks: int,
    substeps: int,
    counts: np.ndarray,
    edges: np.ndarray,
    site_edges: np.ndarray,
) -> None:
    bins, masks = np.empty(TILE_STEPS, np.intp), np.empty(TILE_STEPS, np.int64)
    index = 0
    for word in range(words.shape[1]):
        origin = tick * substeps + word * TILE_STEPS
        for bit in range(min(TILE_STEPS, (tick + ticks) * substeps - origin)):
            while edges[index + 1] * substeps <= origin + bit:
                index += 1
            bins[bit], masks[bit] = index, _first_bits(edges[index + 1] * substeps - origin)
        for ring, row in enumerate(rows):
            logged, grid, column = words[ring, word], counts[row], 0
            for i in range(len(logged)):
                column += i == site_edges[column + 1]
                bits = logged[i]
                while bits:
                    bit = trailing_zeros(bits)
                    grid[bins[bit], column] += ones_in(bits & masks[bit])
                    bits &= ~masks[bit]
