"""Steps a very large ring or chain in *tiles*, so that the kernel needs no copy of the whole of it.

A tile is a stretch of sites with a *halo* of further ones on each side. It is stepped as if it were a ring or
chain of its own. What that gets wrong at its ends spreads by four times the equation's reach in each step,
and the tile stops before it has crossed the halo. So main memory is read once for all those steps, and
threads share nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from hpcring.engine.rk4.layout import power_of_two_up_to, rounded_up
from hpcring.engine.rk4.reach import Reach
from hpcring.engine.rk4.sites import BY_RUN
from hpcring.engine.rk4.sum_kinds import LONGEST_LOCAL
from hpcring.engine.rk4.task import Named, Shared, Task
from hpcring.engine.sampling import Sampling
from hpcring.engine.slips import BITMAP
from hpcring.engine.threads import Engine, equal_parts

TILE = 2**15  # sites, unless the equation reaches far. A ring is tiled if it is more than twice as long.
_FIRST_ROW = np.zeros(1, np.int64)


@dataclass(frozen=True)
class Tiles:
    """Tiles of one `length`. Each is right from one of the `seams` to the next after this many `steps`."""

    seams: list[int]
    starts: list[int]  # the first site of each, halo included
    length: int
    steps: int

    @classmethod
    def of(cls, reach: Reach, threads: int) -> Self | None:
        """Those of a lattice, of which each thread gets equally many, or None if it is stepped whole."""
        sites, depth, tile = reach.side, reach.depth, max(TILE, 1024 * reach.depth)
        if not reach.is_local or reach.scheme.dimension > 1 or depth > LONGEST_LOCAL or sites <= 2 * tile:
            return None
        # A power of two, for which the halos add at most an eighth to the work.
        steps = min(BITMAP, power_of_two_up_to(tile // (64 * max(1, depth))))
        count, halo = rounded_up(-(-sites // tile), threads), (4 * steps + 1) * depth
        seams = equal_parts(sites, count)
        length = rounded_up(-(-sites // count) + 2 * halo, reach.scheme.pack)
        starts = np.array(seams[:-1]) - halo
        if not reach.scheme.form.lattice.periodic:
            starts = starts.clip(0, sites - length)
        return cls(seams, starts.tolist(), length, steps)

    @cached_property
    def _halos(self) -> np.ndarray:
        """The sites of each tile's halos: those before its own, those after, and perhaps a spare one."""
        starts, first, stop = (
            np.array(each)[:, None] for each in (self.starts, self.seams[:-1], self.seams[1:])
        )
        sites = starts + np.arange(self.length - (stop - first).min())
        return np.where(sites < first, sites, sites + stop - first) % self.seams[-1]

    def do(self, engine: Engine, task: Task, do_whole: Callable[[Task], np.ndarray]) -> np.ndarray:
        """As `Stepper.do`, where `do_whole` does a task for one tile."""
        slips = np.zeros(len(task.rows), np.int64)
        arrays = task.shared.changed | task.shared.given
        by_site = {name: values for name, values in arrays.items() if name not in BY_RUN}
        task.log[:] = 0
        for run, row in enumerate(task.rows.tolist()):
            for done in range(0, task.steps, self.steps):
                # By the time that a tile begins, its neighbours may have moved on.
                halos = {name: values[row].take(self._halos, axis=-1) for name, values in by_site.items()}
                some = partial(self._do_some, task, do_whole, run, done, halos)
                slips[run] += engine.share_out(some, len(self.starts), spans_per_thread=4)
        return slips

    def _do_some(
        self,
        task: Task,
        do_whole: Callable[[Task], np.ndarray],
        run: int,
        done: int,
        halos: Named,
        first: int,
        stop: int,
    ) -> int:
        """Take these tiles of one run through the steps that follow the first `done`. Returns their slips."""
        row, steps, slips = task.rows[run], min(self.steps, task.steps - done), 0
        due = slice(*task.sampling.steps.searchsorted((done + 1, done + steps + 1)))
        samples = np.empty((len(task.sampling.phases), 1, due.stop - due.start, self.length))
        log = np.empty((1, 1, self.length if task.log.size else 0), np.int64)
        shared, sampling = task.shared, Sampling(task.sampling.steps[due] - done, samples)
        part = task._replace(
            rows=_FIRST_ROW, origin=task.origin + done, steps=steps, log=log, sampling=sampling
        )
        for tile in range(first, stop):
            own = slice(*self.seams[tile : tile + 2])
            middle = slice(own.start - self.starts[tile], own.stop - self.starts[tile])
            watched = np.zeros((1, self.length), np.uint8)
            watched[0, middle] = shared.watched[row, own]
            changed, given = (
                self._cut_out(each, halos, row, tile) for each in (shared.changed, shared.given)
            )
            given["first_site"] = np.full((1, 1), self.starts[tile] % self.seams[-1], float)
            slips += do_whole(part._replace(shared=Shared(changed, given, watched)))[0]
            for name, values in changed.items():
                shared.changed[name][row, ..., own] = values[0, ..., middle]
            if samples.size:
                task.sampling.phases[:, row, due, own] = samples[:, 0, :, middle]
            if log.size:  # a ring has one slip angle, and so one bit for each step
                task.log[run, done // BITMAP, own] |= log[0, 0, middle] << done % BITMAP
        return slips

    def _cut_out(self, arrays: Named, halos: Named, row: int, tile: int) -> Named:
        """One tile of each array, as a batch of one run."""
        first, stop = self.seams[tile : tile + 2]
        before, both = first - self.starts[tile], self.length - (stop - first)
        found = {name: values[row : row + 1] for name, values in arrays.items()}
        for name in arrays.keys() & halos.keys():
            halo = halos[name][None, ..., tile, :both]
            found[name] = np.concatenate(
                [halo[..., :before], found[name][..., first:stop], halo[..., before:]], -1
            )
        return found
