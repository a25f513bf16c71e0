"""Takes general rings through many steps, by copying them into a work array that fits in the CPU's cache.

A small ring is copied whole. A larger one is cut into *tiles*, which meet at *seams*. A tile is loaded with a
*halo* of its neighbours' sites on both sides, and takes several steps on its own, while the valid part of the
halo shrinks by the range of the coupling at each RK4 stage. Both ways do the same arithmetic on each site,
and so give the same bits. `step.py` takes the steps, and lists the *parts* of the work array.

Constants are passed as NumPy scalars, since numba would compile the callee anew for each Python literal.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcring.integrate.general.noise import BLOCK
from hpcring.integrate.general.step import (
    ANGLES,
    DRIVE,
    MARKS,
    PARTS,
    PHASES,
    SITES,
    SQUARES,
    STAGES,
    SUMS,
    StepSettings,
    draw_kicks,
    part,
    step,
)
from hpcring.integrate.general.terms import Terms, scratch_size
from hpcring.integrate.three_body.strips import TILE_STEPS, deliver, fetch
from hpcring.jit.compiler import compiled, helper
from hpcring.jit.simd import LANES, WIDE, ones_in

_TILE = 2048  # sites; all its parts then fit in the L2 cache
_ARRAYS = (PHASES, SUMS, SQUARES, ANGLES)  # the parts that change, in the order of `state`


@dataclass(frozen=True)
class Layout:
    """The layout of the work array for rings of `size` sites with a coupling of range `reach`.

    The array begins with the scratch space of `terms.py`. The parts follow, each with padding on both sides
    for the halo. Calling a layout makes such an array, aligned to a cache line. Each thread needs its own.
    """

    size: int
    reach: int

    @cached_property
    def tile(self) -> int:
        """The most sites in a tile."""
        return max(_TILE, 32 * self.reach)

    @property
    def whole(self) -> bool:
        """Whether the ring is small enough not to be cut into tiles."""
        return self.size <= 2 * self.tile

    @cached_property
    def steps_at_once(self) -> int:
        """The steps that a tile takes alone: a power of two, for which halos add about 1/16 to the work."""
        return min(TILE_STEPS, 1 << max(0, (self.tile // (16 * STAGES * self.reach)).bit_length() - 1))

    def halo(self, steps: int) -> int:
        """The sites that a tile needs on each side for that many steps, with one more for the last slips."""
        return STAGES * self.reach * steps + 1

    @cached_property
    def _padding(self) -> int:
        return (self.reach if self.whole else self.halo(self.steps_at_once)) + 2 * WIDE & -LANES

    @cached_property
    def origin(self) -> int:
        """The index of site 0 of the first part."""
        return scratch_size(self.reach) + self._padding

    @cached_property
    def pitch(self) -> int:
        """The distance between parts: an odd number of cache lines, so that they use different cache sets."""
        return (self.size if self.whole else self.tile) + 2 * self._padding + LANES & -LANES | LANES

    def __call__(self) -> np.ndarray:
        work = np.zeros(self.origin + PARTS * self.pitch + LANES)
        return work[-work.ctypes.data // 8 % LANES :]


@helper
def _copy_in(
    work: np.ndarray, state: Any, row: int, start: int, count: int, halo: int, params: StepSettings
) -> None:
    """Copy `count` sites of the ring `row`, from `start` on, into the work array, with their halos."""
    drive, one, zero = state[len(_ARRAYS)][row], np.intp(1), np.intp(0)
    fetch(work, part(params, DRIVE) - halo, one, drive, start - halo, count + 2 * halo, 1.0)
    for index, which in enumerate(_ARRAYS):
        more = halo if which == PHASES else zero
        fetch(work, part(params, which) - more, one, state[index][row], start - more, count + 2 * more, 1.0)
    if params.kick:
        sites, site = work[part(params, SITES) - halo :].view(np.int64), (start - halo) % len(drive)
        for i in range(count + 2 * halo):
            sites[i] = site
            site = site + 1 if site + 1 < len(drive) else 0


@compiled
def advance(
    work: np.ndarray,
    state: Any,
    keys: np.ndarray,
    rows: np.ndarray,
    seams: np.ndarray,
    halos: np.ndarray,
    log: np.ndarray,
    steps: tuple[int, int, int],
    params: StepSettings,
    terms: Terms,
    slips: np.ndarray,
) -> None:
    """Advance the tiles between successive `seams` of the rings `rows` in place, and add to their `slips`.

    - `state` is (phases in turns, sums, squares, slip angles, ω), each of shape (rings, sites).
    - `keys` has the `noise_keys` of each ring.
    - `halos` has the old phases on either side of each seam, since a tile's neighbours may have moved on
      already. It is empty for whole rings.
    - `steps` is (origin, first, stop). The steps [first, stop) are taken, counted from the step `origin` of
      the run, at which the log begins.
    - `log` receives the bitmaps of a `SlipBits`, unless its last axis is empty. It and `slips` have a row for
      each element of `rows`.
    """
    halo, one, zero = halos.shape[1] // 2, np.intp(1), np.intp(0)
    origin, first, stop = steps
    for ring, row in enumerate(rows):
        for tile in range(len(seams) - 1):
            start, count = seams[tile], seams[tile + 1] - seams[tile]
            _copy_in(work, state, row, start, count, halo or terms.reach, params)
            if halo:
                fetch(work, part(params, PHASES) - halo, one, halos[tile], zero, halo, 1.0)
                fetch(work, part(params, PHASES) + count, one, halos[tile + 1], halo, halo, 1.0)
            marks = work[part(params, MARKS) :][:count].view(np.int64)
            marks[:] = 0
            for done in range(first, stop):
                margin, number = STAGES * terms.reach * (stop - done - 1) + 1 if halo else 0, origin + done
                if params.kick and (done == first or number % BLOCK == 0):
                    wider = margin + STAGES * terms.reach if halo else 0
                    draw_kicks(
                        work, -wider, count + wider, params, keys[row, 0], number // BLOCK, keys[row, 1]
                    )
                step(work, count, margin, number, 1 << done % TILE_STEPS, params, terms)
                if done + 1 == stop or (done + 1) % TILE_STEPS == 0:
                    slips[ring] += _take_marks(marks, log[ring, done // TILE_STEPS, start : start + count])
            for index, which in enumerate(_ARRAYS):
                deliver(work, part(params, which), one, state[index][row, start : start + count])


@helper
def _take_marks(marks: np.ndarray, bitmaps: np.ndarray) -> int:
    """Add the marks to the log's `bitmaps`, if it has any, and clear them. Returns the number of slips."""
    for i in range(len(bitmaps)):
        bitmaps[i] |= marks[i]
    slips = 0
    for i in range(len(marks)):
        slips += ones_in(marks[i])
        marks[i] = 0
    return slips
