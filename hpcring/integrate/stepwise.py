"""What the methods with one step for a whole ring share: the slices of work, and the time means.

Their kernels add up v and v² at the start of each step; `averages.py` says what the ends of a window add.
"""

import time
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from hpcring.integrate.integrator import Integrator
from hpcring.integrate.slips import SlipBits
from hpcring.integrate.three_body.strips import TILE_STEPS
from hpcring.jit.engine import Engine
from hpcring.model.phases import TURN

_NUDGE = 1e-3  # the share of a step over which the rate of change of the velocities is taken
_LONGEST_LOG = 2**22  # site-steps; its words then stay in the cache


class Stepwise(Integrator):
    sums = ("sums", "squares")
    twins: ClassVar[tuple[str, ...]] = ()
    _unit = 1.0  # of velocity, in the sums
    _least_steps = 1  # fewer at a time would not pay for the trip through memory

    @property
    def substeps(self) -> np.ndarray:
        return self.stepping.substeps

    def move_only(self, rows: np.ndarray) -> None:
        super().move_only(rows)
        substeps = self.substeps[rows]
        self._groups = [(count, rows[substeps == count]) for count in sorted(set(substeps.tolist()))]
        self._work_a_tick = int(int(substeps.sum()) * self.omega.shape[1] * self.protocol.method.step_cost)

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

    def twinned(self, tick: int) -> bool:
        return False

    def _end_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The Euler-Maclaurin terms of the sums of v and v², with dv/dt from a central difference.

        With noise there is no dv/dt, and they become those of the trapezoid rule.
        """
        turns = self.state["turns"]
        v = self.velocities(turns)
        correction = np.zeros_like(v)
        if not self.protocol.model.noise_rate:
            nudge = _NUDGE * self.protocol.measuring_tick / TURN / self.substeps[:, None]
            for way in (1, -1):
                correction += self.velocities(turns + way * nudge * v) * (way / (24 * _NUDGE))
        return 0.5 * v - correction, (0.5 * v - 2 * correction) * v

    def _add_end_terms(self, sign: float) -> None:
        """Add them to the sums of the rings that move, times −1 at a window's start and +1 at its end."""
        if len(self.rows):
            for name, terms in zip(self.sums, self._end_terms(), strict=True):
                self.state[name][self.rows] += sign * terms[self.rows]

    def first_half(self) -> np.ndarray:
        squares = self._end_terms()[1]
        squares += self.state["squares"]
        return self._mean_square(squares, self.protocol.halfway)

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
        variance[
            variance <= square * ((steps + 16) * 2.0**-52) + (1e-13 * self.protocol.model.strength) ** 2
        ] = 0.0
        return mean, square, variance
