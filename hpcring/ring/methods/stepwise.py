"""What the methods with one step for a whole ring share: the slices of work, and the time means.

Their kernels add up v and v² at the start of each step; `averages.py` says what the ends of a window add.
"""

import time
from abc import abstractmethod

import numpy as np

from hpcring.ring.kernel.engine import Engine
from hpcring.ring.kernel.strips import TILE_STEPS
from hpcring.ring.methods.base import Method
from hpcring.ring.slips import SlipBits

_LONGEST_LOG = 2**22  # site-steps; its words then stay in the cache


class Stepwise(Method):
    sums = ("sums", "squares")
    _unit = 1.0  # of velocity, in the sums
    _least_steps = 1  # fewer at a time would not pay for the trip through memory
    _step_work = 1.0

    @property
    def substeps(self) -> np.ndarray:
        return self.stepping.substeps

    def move_only(self, rows: np.ndarray) -> None:
        super().move_only(rows)
        substeps = self.substeps[rows]
        self._groups = [(count, rows[substeps == count]) for count in sorted(set(substeps.tolist()))]
        self._work_a_tick = int(int(substeps.sum()) * self.omega.shape[1] * self._step_work)

    def advance(self, engine: Engine, tick: int, limit: int, site_steps: int) -> tuple[int, int]:
        logging = self.recording.follows_slips
        if logging:
            site_steps = min(site_steps, _LONGEST_LOG * engine.threads)
        ticks, least = site_steps // self._work_a_tick, max(1, self._least_steps // self._groups[-1][0])
        ticks = min(max(least, ticks - ticks % least), self.recording.next_look(tick, limit) - tick)
        for substeps, rows in self._groups:
            started = time.perf_counter()
            log = engine.words(len(rows), -(-ticks * substeps // TILE_STEPS), self.omega.shape[1] * logging)
            self._integrate(engine, rows, tick, ticks, substeps, log)
            engine.kernel_seconds += time.perf_counter() - started
            if logging:
                self.recording.slipped(SlipBits(log, rows, tick, ticks, substeps))
        return tick + ticks, ticks * self._work_a_tick

    @abstractmethod
    def _integrate(
        self, engine: Engine, rows: np.ndarray, tick: int, ticks: int, substeps: int, log: np.ndarray
    ) -> None:
        """Advance these rings by that many ticks. If the log has room for sites, fill in its words."""

    @abstractmethod
    def _add_end_terms(self, sign: float) -> None:
        """To the sums of the rings that move."""

    def _steps_until(self, tick: int) -> np.ndarray:
        return (tick - self.protocol.opening) * self.substeps[:, None]

    def _mean_square(self, squares: np.ndarray, tick: int) -> np.ndarray:
        squares *= self._unit**2 / self._steps_until(tick)
        return np.maximum(squares, 0.0, out=squares)

    def open_window(self) -> None:
        self._add_end_terms(-1.0)

    def time_means(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self._add_end_terms(1.0)
        steps = self._steps_until(self.protocol.end)
        mean, square = self.state["sums"], self._mean_square(self.state["squares"], self.protocol.end)
        mean *= self._unit / steps
        variance = square - mean**2
        # Less than this is what rounding leaves in sums of that many terms, or what the sine can resolve.
        variance[variance <= square * ((steps + 16) * 2.0**-52) + (1e-13 * self.protocol.strength) ** 2] = 0.0
        return mean, square, variance
