"""Many steps of general rings: what goes into the work array, and when.

A ring is one strip, or else is cut into tiles that advance on their own, with halos that shrink at each
stage. Both do the same arithmetic on each site, and so give the same bits.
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
    """Calling it makes a work array. Each thread needs its own."""

    size: int
    reach: int

    @cached_property
    def tile(self) -> int:
        return max(_TILE, 32 * self.reach)

    @property
    def whole(self) -> bool:
        return self.size <= 2 * self.tile

    @cached_property
    def steps_at_once(self) -> int:
        """Of a tile. A power of two, for which its halos add about a sixteenth to the work."""
        return min(TILE_STEPS, 1 << max(0, (self.tile // (16 * STAGES * self.reach)).bit_length() - 1))

    def halo(self, steps: int) -> int:
        """With one more site, for the slips of the last step."""
        return STAGES * self.reach * steps + 1

    @cached_property
    def _room(self) -> int:
        return (self.reach if self.whole else self.halo(self.steps_at_once)) + 2 * WIDE & -LANES

    @cached_property
    def origin(self) -> int:
        return scratch_size(self.reach) + self._room

    @cached_property
    def pitch(self) -> int:
        """An odd number of cache lines, so that no two parts compete for the same sets of a cache."""
        return (self.size if self.whole else self.tile) + 2 * self._room + LANES & -LANES | LANES

    def __call__(self) -> np.ndarray:
        work = np.zeros(self.origin + PARTS * self.pitch + LANES)
        return work[-work.ctypes.data // 8 % LANES :]


@helper
def _enter(
    work: np.ndarray, state: Any, row: int, start: int, count: int, halo: int, job: StepSettings
) -> None:
    drive, one, zero = state[len(_ARRAYS)][row], np.intp(1), np.intp(0)
    fetch(work, part(job, DRIVE) - halo, one, drive, start - halo, count + 2 * halo, 1.0)
    for index, which in enumerate(_ARRAYS):
        more = halo if which == PHASES else zero
        fetch(work, part(job, which) - more, one, state[index][row], start - more, count + 2 * more, 1.0)
    if job.kick:
        sites, site = work[part(job, SITES) - halo :].view(np.int64), (start - halo) % len(drive)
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
    job: StepSettings,
    terms: Terms,
    slips: np.ndarray,
) -> None:
    """Advance the tiles between successive `seams` of the rings `rows` in place, and add to their `slips`.

    `state` is (phases, sums, squares, angles, frequencies), and `keys` has the key and the lap of the noise,
    each with a row a ring. `halos` has the old phases on either side of each seam, or none for whole rings.
    `steps` is the number of the step at which the log begins, and the range of the steps to make from there.
    `log` and `slips` have a row for each of `rows`. See `SlipBits` for the log, which may have no sites.
    """
    halo, one, zero = halos.shape[1] // 2, np.intp(1), np.intp(0)
    origin, first, stop = steps
    for ring, row in enumerate(rows):
        for tile in range(len(seams) - 1):
            start, count = seams[tile], seams[tile + 1] - seams[tile]
            _enter(work, state, row, start, count, halo or terms.reach, job)
            if halo:
                fetch(work, part(job, PHASES) - halo, one, halos[tile], zero, halo, 1.0)
                fetch(work, part(job, PHASES) + count, one, halos[tile + 1], halo, halo, 1.0)
            marks = work[part(job, MARKS) :][:count].view(np.int64)
            marks[:] = 0
            for done in range(first, stop):
                margin, number = STAGES * terms.reach * (stop - done - 1) + 1 if halo else 0, origin + done
                if job.kick and (done == first or number % BLOCK == 0):
                    wider = margin + STAGES * terms.reach if halo else 0
                    draw_kicks(work, -wider, count + wider, job, keys[row, 0], number // BLOCK, keys[row, 1])
                step(work, count, margin, number, 1 << done % TILE_STEPS, job, terms)
                if done + 1 == stop or (done + 1) % TILE_STEPS == 0:
                    slips[ring] += _take_marks(marks, log[ring, done // TILE_STEPS, start : start + count])
            for index, which in enumerate(_ARRAYS):
                deliver(work, part(job, which), one, state[index][row, start : start + count])


@helper
def _take_marks(marks: np.ndarray, words: np.ndarray) -> int:
    for i in range(len(words)):
        words[i] |= marks[i]
    slips = 0
    for i in range(len(marks)):
        slips += ones_in(marks[i])
        marks[i] = 0
    return slips
