"""Every slip of a stretch of time, as the kernel logs it, and the ways to count them."""

from dataclasses import dataclass

import numpy as np

from hpcring.ring.compiler import compiled, inlined
from hpcring.ring.kernel.simd import leading_zeros, ones_in, trailing_zeros
from hpcring.ring.kernel.strips import TILE_STEPS


@dataclass(slots=True)
class SlipLog:
    """Bit j of words[k, w, i] says that site i of the ring rows[k] slipped in step 64 w + j of the stretch.

    A slip counts at the end of its step, and a bin of time runs from just after one edge up to the next.
    Edges are in ticks. The arrays that are added to have a row for each ring of the batch.
    """

    words: np.ndarray
    rows: np.ndarray
    tick: int  # at which the stretch begins
    ticks: int
    substeps: int

    def add_to_grid(self, counts: np.ndarray, edges: np.ndarray, site_edges: np.ndarray) -> None:
        """Add the slips to counts[ring, bin of time, bin of sites]."""
        _add_to_grid(self.words, self.rows, self.tick, self.ticks, self.substeps, counts, edges, site_edges)

    def add_to_bins(
        self, counts: tuple[np.ndarray, ...], last: np.ndarray, edges: np.ndarray, since: np.ndarray
    ) -> None:
        """Bring `last` up to date: for each site, the number of steps at its latest slip, or 0.

        `counts` is three arrays (ring, bin): the slips, the sites that slip in a bin, and those of them
        that had not slipped between the bin's tick `since` and its start.
        """
        _add_to_bins(self.words, self.rows, self.tick, self.ticks, self.substeps, counts, last, edges, since)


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
