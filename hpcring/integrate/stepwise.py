"""The base class of integrators in which all sites of a ring take the same steps, as in rk4.

A subclass supplies `_integrate`, which takes the steps. This class decides how many ticks to take in one
call, groups the rings by their number of substeps, hands the slips to the recorders, and works out the time
means. `integrator.py` has the interface and its terms.

In the measuring window a kernel only adds up the velocity v and v² at the start of each step. Two *end
terms*, one at each end of the window, make these sums integrals of the fourth order in the step.
`three_body/averages.py` has the formula.
"""

import time
from abc import abstractmethod

import numpy as np

from hpcring.integrate.integrator import Integrator
from hpcring.integrate.slips import SlipBits
from hpcring.integrate.three_body.strips import TILE_STEPS
from hpcring.jit.engine import Engine
from hpcring.model.phases import TURN

_NUDGE = 1e-3  # the share of a step over which the rate of change of the velocities is taken
_LONGEST_LOG = 2**22  # site-steps per thread in one log of slips, so that the log stays in the CPU's cache


class Stepwise(Integrator):
    sums = ("sums", "squares")
    _unit = 1.0  # the unit of velocity in the sums
    _least_steps = 1  # the fewest steps in one call that are worth copying the ring into the CPU's cache

    @property
    def substeps(self) -> np.ndarray:
        return self.stepping.substeps

    def move_only(self, rows: np.ndarray) -> None:
        super().move_only(rows)
        substeps = self.substeps[rows]
        self._groups = [(count, rows[substeps == count]) for count in sorted(set(substeps.tolist()))]
        self._tick_work = int(int(substeps.sum()) * self.omega.shape[1] * self.protocol.method.step_cost)

    def advance(self, engine: Engine, tick: int, limit: int, site_steps: int) -> tuple[int, int]:
        logging = self.recording.follows_slips
        logged_sites = self.omega.shape[1] if logging else 0
        if logging:
            site_steps = min(site_steps, _LONGEST_LOG * engine.threads)
        ticks = site_steps // self._tick_work
        least = max(1, self._least_steps // self._groups[-1][0])  # the last group has the most substeps
        ticks = min(max(least, ticks - ticks % least), self.recording.next_look(tick, limit) - tick)
        for substeps, rows in self._groups:
            started = time.perf_counter()
            log = engine.integer_buffer(len(rows), -(-ticks * substeps // TILE_STEPS), logged_sites)
            self._integrate(engine, rows, tick, ticks, substeps, log)
            engine.kernel_seconds += time.perf_counter() - started
            if logging:
                self.recording.slipped(SlipBits(log, rows, tick, ticks, substeps))
        return tick + ticks, ticks * self._tick_work

    @abstractmethod
    def _integrate(
        self, engine: Engine, rows: np.ndarray, tick: int, ticks: int, substeps: int, log: np.ndarray
    ) -> None:
        """Advance the rings `rows` from `tick` by `ticks` ticks, each of `substeps` steps.

        This updates the phases, and in the measuring window also the sums and the count of slips. `log` is to
        be filled with the bitmaps of a `SlipBits`. Its last axis is empty if no recorder follows slips.
        """

    def _end_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The end terms of the sums of v and v² at the present phases, with dv/dt from a central difference.

        With noise there is no dv/dt, and they become those of the trapezoid rule.
        """
        turns = self.state["turns"]
        v = self.velocities(turns)
        correction = np.zeros_like(v)
        if not self.protocol.model.noise_rate:
            nudge = _NUDGE * self.protocol.measuring_tick / TURN / self.substeps[:, None]
            for direction in (1, -1):
                correction += self.velocities(turns + direction * nudge * v) * (direction / (24 * _NUDGE))
        return 0.5 * v - correction, (0.5 * v - 2 * correction) * v

    def _add_end_terms(self, sign: float) -> None:
        """Add the end terms to the moving rings' sums. `sign` is −1 at the opening and +1 at the end."""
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
        """Turn the sums of v² up to this tick into means, in place."""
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
        # A variance below this floor is the rounding error of the sums, or the error of the sine.
        floor = square * ((steps + 16) * 2.0**-52) + (1e-13 * self.protocol.model.strength) ** 2
        variance[variance <= floor] = 0.0
        return mean, square, variance
