"""Lists the ghost cells of a `Layout`, with the sites that they stand for.

c w w w w c      A square of 4 × 4 sites (·), with ghosts of depth 1. Those at the ends of a row (e) are
e · · · · e      copied in short stretches, and the others (w) as whole rows. The corners (c) are the ends
e · · · · e      of those rows, and only an equation that reaches diagonally needs them.
e · · · · e
e · · · · e
c w w w w c
"""

from typing import NamedTuple

import numpy as np

from hpcring.engine.rk4.layout import Layout

OUTER = -1  # stands for the plane of a ghost that lies beyond either end of the first axis


class Ghosts(NamedTuple):
    """Stretches of ghosts of one length, in the order of their planes."""

    pairs: np.ndarray  # the first element of each, and that of the sites which it stands for
    planes: np.ndarray  # the place of each along the first axis, or OUTER
    length: int  # in elements

    def in_planes(self, planes: range) -> np.ndarray:
        return self.pairs[slice(*self.planes.searchsorted((planes.start, planes.stop)))]


def ghosts_of(layout: Layout, depth: int, *, corners: bool) -> list[Ghosts]:
    """Those up to this depth: the ends of rows, and then the whole rows."""
    side, axes, width = layout.side, layout.dimension - 1, layout.side + 2 * depth
    rows = np.indices((width,) * axes).reshape(axes, width**axes) - depth  # the coordinates of each
    is_beyond = (rows < 0) | (rows >= side)
    crossed = is_beyond.sum(axis=0)  # the boundaries between each row and the sites
    pitches = np.array(layout.pitches[:-1], np.int64)
    starts = np.transpose([pitches @ rows, pitches @ (rows % side)])
    planes = np.where(is_beyond[0], OUTER, rows[0]) if axes else np.array([OUTER])

    def stretches(chosen: np.ndarray, columns: list[tuple[int, int]], length: int) -> Ghosts:
        """In each chosen row, one for each pair (column of the ghost, column of the site)."""
        order = np.flatnonzero(chosen)[np.argsort(planes[chosen], kind="stable")]
        pairs = starts[order, None] + np.multiply(columns, layout.runs)
        return Ghosts(pairs.reshape(-1, 2), planes[order].repeat(len(columns)), length * layout.runs)

    most = axes if corners else 0
    ends = stretches(crossed <= most, [(-depth, side - depth), (side, 0)], depth)
    return [ends, stretches((crossed > 0) & (crossed <= max(1, most)), [(0, 0)], side)] if depth else []
