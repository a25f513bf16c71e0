"""Where a site is in the arrays of the kernel, and which packs cover the sites.

An array is a box of *cells*, row by row. It has a cell for each site, and `depth` *ghost* cells beyond each
boundary, so that a neighbour is always a fixed distance away. A ghost holds a copy of the site that it stands
for, or zero beyond an open boundary. A cell has one element for each of the runs that are stepped together.
A *plane* is all the sites at one place on the first axis: one site of a ring, or one row of a square.

A pack may run beyond the end of a row. What it computes there is junk that reaches no site, since the ghosts
are filled afterwards.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcring.model.lattice import Offset

# A mean field is added up in this many subtotals for each run and chunk, by the site's place in its row. That
# fixes the order of the additions, whatever the width of a pack and whether or not runs are interleaved.
SUBTOTALS = 4


def rounded_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def power_of_two_up_to(count: int) -> int:
    """The largest that is not above the count, or 0 for 0."""
    return 2 ** count.bit_length() // 2


@dataclass(frozen=True)
class Layout:
    side: int
    dimension: int
    depth: int
    pack: int  # in elements
    register: int
    runs: int

    @property
    def has_whole_planes(self) -> bool:
        """Whether no pack reaches from one plane of a square or cube into the next."""
        return self.runs == 1 and self.side >= {1: 0, 2: 4 * self.pack, 3: self.pack}[self.dimension]

    @property
    def _alignment(self) -> int:
        """The cells at whose multiples the rows begin."""
        return max(SUBTOTALS, self.register // self.runs)

    @cached_property
    def pitches(self) -> tuple[int, ...]:
        """The elements from a site to the next along each axis."""
        row = rounded_up(self.side, self.pack if self.has_whole_planes and self.dimension == 2 else 1)
        row = rounded_up(row + 2 * self.depth, self._alignment) * self.runs
        return (row * (self.side + 2 * self.depth), row, self.runs)[-self.dimension :]

    def distance(self, offset: Offset) -> int:
        return sum(step * pitch for step, pitch in zip(offset, self.pitches, strict=True))

    def margin(self, depth: int) -> int:
        """The elements that ghosts of this depth need before the first site, and after the last pack."""
        return rounded_up(depth * sum(self.pitches), self._alignment * self.runs)

    @cached_property
    def rows(self) -> np.ndarray:
        """The first element of each row, counted from that of the first site."""
        steps = np.ix_(*(np.arange(self.side) * pitch for pitch in self.pitches[:-1]))
        return np.ravel(sum(steps, np.int64(0)))

    @cached_property
    def rows_address(self) -> int:
        return self.rows.ctypes.data

    @cached_property
    def packs(self) -> np.ndarray:
        """The first element of each pack. Each begins at the first site that is not yet covered."""
        covered, starts = 0, []
        for row in self.rows.tolist():
            first, stop = max(covered, row), row + self.side * self.runs
            starts.append(np.arange(first, stop, self.pack))
            covered = first + self.pack * len(starts[-1])
        return np.concatenate(starts)

    @property
    def span(self) -> int:
        """The elements from the first site to the end of the last pack."""
        return int(self.packs[-1]) + self.pack

    @cached_property
    def masks(self) -> tuple[np.ndarray, np.ndarray]:
        """The address of a mask for each pack, which is −1 at sites and 0 elsewhere, and those masks."""
        is_site = np.zeros(self.span, bool)
        for row in self.rows.tolist():
            is_site[row : row + self.side * self.runs] = True
        lanes = np.arange(self.pack)
        patterns = sum(is_site[self.packs + lane].astype(np.int64) << lane for lane in lanes)
        distinct, numbers = np.unique(patterns, return_inverse=True)
        masks = -((distinct[:, None] >> lanes) & 1)
        return masks.ctypes.data + masks.strides[0] * numbers, masks
