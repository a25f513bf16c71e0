"""The shape on which the oscillators sit: a ring, an open chain, or a square or cubic lattice.

Arrays have the sites along their last axis, whatever the shape. A lattice is flattened row by row, as NumPy
does it, so the site (x, y) of a square lattice of side N has the index x N + y.
"""

from dataclasses import dataclass

import numpy as np

MOST_SITES = 100_000_000

Offset = tuple[int, ...]  # from one site to another, with a whole number for each dimension


@dataclass(frozen=True)
class Lattice:
    """A shape without its size. The default is a ring."""

    dimension: int = 1
    periodic: bool = True

    def sites(self, side: int) -> int:
        return side**self.dimension

    def shape(self, sites: int) -> tuple[int, ...]:
        """The length of each side of a lattice with this many sites."""
        return (round(sites ** (1 / self.dimension)),) * self.dimension

    def unflattened(self, values: np.ndarray) -> np.ndarray:
        """The same `values`, not copied, with an axis for each dimension, in place of the axis of sites."""
        if self.dimension == 1:
            return values
        return values.reshape(values.shape[:-1] + self.shape(values.shape[-1]))

    @property
    def origin(self) -> Offset:
        return (0,) * self.dimension

    @property
    def bonds(self) -> list[Offset]:
        """The offset of the next site in each direction."""
        return [
            tuple(int(axis == along) for axis in range(self.dimension)) for along in range(self.dimension)
        ]

    def shifted(self, values: np.ndarray, offset: Offset) -> np.ndarray:
        """For each site, the value at this offset from it. It wraps round even an open boundary.

        At the offset 0 it is `values` itself. `np.roll` would take several times as long for a small lattice.
        """
        if not any(offset):
            return values
        found = self.unflattened(values)
        for axis, step in enumerate(offset, found.ndim - self.dimension):
            if seam := step % found.shape[axis]:
                earlier_axes = (slice(None),) * axis
                found = np.concatenate([found[*earlier_axes, seam:], found[*earlier_axes, :seam]], axis)
        return found.reshape(values.shape)

    def combined(self, values: np.ndarray, multiples: tuple[tuple[Offset, int], ...]) -> np.ndarray:
        """For each site, Σ n × the value at the offset, over the pairs (offset, n). There is at least one."""
        (offset, n), *others = multiples
        total = self.shifted(values, offset) * float(n)
        for offset, n in others:
            total += self.shifted(values, offset) * float(n)
        return total

    def inside(self, sites: int, *offsets: Offset) -> np.ndarray:
        """For each site, whether there is a site at every one of these offsets from it."""
        found = np.ones(self.shape(sites), bool)
        for offset in () if self.periodic else offsets:
            for place, step in zip(np.indices(found.shape, sparse=True), offset, strict=True):
                found &= (place >= -step) & (place < len(found) - step)
        return found.ravel()

    @property
    def name(self) -> str:
        """The shape in words, with its article."""
        if self.dimension == 1:
            return "a ring" if self.periodic else "an open chain"
        kind = "square lattice of N × N sites" if self.dimension == 2 else "cubic lattice of N × N × N sites"
        return f"a periodic {kind}" if self.periodic else f"an open {kind}"


RING = Lattice()
