"""Where the arrays of a generated kernel are in memory. `passes.py` says what they hold.

All that a thread needs is in one flat *work array*. It holds one lattice, or one *tile* of a large ring with
a *halo* of further sites on each side. A tile fits in the CPU's cache and takes several steps on its own,
while the wrong values at its ends eat into the halo.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np

from hpcring.engine.generated import settings
from hpcring.jit.simd import LANES, WIDE
from hpcring.model.lattice import Offset


def whole_packs(count: int, width: int = LANES) -> int:
    return -(-count // width) * width


@dataclass(frozen=True)
class Chunk:
    """Some rows of sites that one call of a pass works on. On a ring it is a part of the only row."""

    first: int  # the index of its first site in a plain array
    padded: int  # and in a padded one
    rows: int
    length: int  # of a row
    span: int  # the elements of a padded array from its first site to its last


@dataclass(frozen=True)
class Padding:
    """The indices in a padded array, which has `depth` further sites beyond each boundary."""

    side: int
    dimension: int
    depth: int

    @cached_property
    def pitches(self) -> tuple[int, ...]:
        """The elements from a site to the next in each direction. Every row begins a cache line."""
        row = whole_packs(self.side + 2 * self.depth)
        return (row * (self.side + 2 * self.depth), row, 1)[-self.dimension :]

    def index(self, offset: Offset) -> int:
        return sum(step * pitch for step, pitch in zip(offset, self.pitches, strict=True))

    @property
    def origin(self) -> int:
        """The elements before the first site."""
        return whole_packs(self.depth * sum(self.pitches))

    @property
    def length(self) -> int:
        return 2 * self.origin + self.side * self.pitches[0]

    def view(self, work: np.ndarray, first_site: int) -> np.ndarray:
        """The sites of an array in `work`, with an axis for each dimension."""
        strides = [8 * pitch for pitch in self.pitches]
        return np.ndarray((self.side,) * self.dimension, float, work, 8 * first_site, strides)

    def chunks(self, sites: int) -> Iterator[Chunk]:
        """Cut the lattice into chunks of about this many sites."""
        side = self.side
        if self.dimension == 1:
            length = whole_packs(-(-side // max(1, round(side / sites))), WIDE)
            for first in range(0, side, length):
                yield Chunk(first, first, 1, min(length, side - first), min(length, side - first))
            return
        most, row_pitch = max(1, sites // side), self.pitches[-2]
        for plane, row in product(range(side if self.dimension == 3 else 1), range(0, side, most)):
            rows, padded = min(most, side - row), plane * self.pitches[0] + row * row_pitch
            yield Chunk((plane * side + row) * side, padded, rows, side, (rows - 1) * row_pitch + side)


@dataclass
class Allocator:
    """Hands out the stretches of a work array."""

    length: int  # of the work array so far
    starts: dict[Hashable, int] = field(default_factory=dict)

    def place(self, name: Hashable, count: int) -> int:
        """The index of the stretch of this name, which gets `count` elements if it is new."""
        if name not in self.starts:
            self.starts[name] = self.length = whole_packs(self.length)
            self.length += self.pitch(count)
        return self.starts[name]

    @staticmethod
    def pitch(count: int) -> int:
        """With room for a loop to overrun. An odd number of cache lines spreads arrays over the cache."""
        return whole_packs(count + WIDE) | LANES


@dataclass(frozen=True)
class WorkArray:
    """Calling it makes a work array. Equal ones share an array, such as those along an axis of a sweep."""

    length: int
    contents: Hashable  # whatever decides where its zeros must stay, such as those beyond an open boundary

    def __call__(self) -> np.ndarray:
        work = np.zeros(self.length + LANES)
        work = work[-work.ctypes.data // 8 % LANES :]
        work[settings.COUNTING : settings.MEAN_FIELDS].view(np.int64)[:] = np.arange(WIDE)
        return work
