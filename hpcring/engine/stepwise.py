"""The base class of integrators in which all sites of a ring take the same steps, as in rk4.

A subclass supplies `_integrate`, which takes the steps. This class decides how many ticks to take in one
call, groups the rings by their number of substeps, hands slips and samples to the recorders, and works out
the time means. `integrator.py` has the interface and its terms.

In the measuring window a kernel only adds up the velocity v and v² at the start of each step. Two *end
terms*, one at each end of the window, make these sums integrals of the fourth order in the step.
`three_body/averages.py` has the formula.
"""

import time
from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from hpcring.engine import tangents
from hpcring.engine.integrator import MOST_SAMPLED, Integrator
from hpcring.engine.protocol import WHOLE_TURNS
from hpcring.engine.sampling import NO_SAMPLING, Sampling
from hpcring.engine.sampling_times import scattered
from hpcring.engine.slips import SlipBits
from hpcring.engine.tangents import LOG_GROWTH, TANGENTS
from hpcring.engine.threads import Engine
from hpcring.engine.three_body.strips import TILE_STEPS
from hpcring.model.phases import TURN

_NUDGE = 1e-3  # the share of a step over which the rate of change of the velocities is taken
_LONGEST_LOG = 2**22  # site-steps per thread in one log of slips, so that the log stays in the CPU's cache
# The samples of one call have room for this many phases, and for 8 samples of even a large ring. A short run
# gets less room, since new memory is slow to write to.
_LEAST_ROOM, _MOST_ROOM, _FEWEST_SAMPLES = 2**17, 2**20, 8


@dataclass(slots=True)
class Steps:
    """One call of a kernel: it advances the rings `rows` from `tick` by `ticks` ticks of `substeps` steps."""

    rows: np.ndarray
    tick: int
    ticks: int
    substeps: int
    log: np.ndarray  # receives the bitmaps of a `SlipBits`; its last axis is empty if nobody follows slips
    sampling: Sampling = NO_SAMPLING
    vector: int | None = None  # the number of the tangent vector that goes along, if one does

    @property
    def count(self) -> int:
        return self.ticks * self.substeps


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
        self._vectors = self.state[TANGENTS].shape[1] if TANGENTS in self.state else 0
        cost = self.protocol.method.step_cost * max(1, 2 * self._vectors)
        self._tick_work = int(int(substeps.sum()) * self.omega.shape[1] * cost)
        room = min(max(self.omega.size * self.protocol.end // 128, _LEAST_ROOM), _MOST_ROOM)
        samples = max(_FEWEST_SAMPLES, room // max(1, len(rows) * self.omega.shape[1]))
        self._most_samples = min(samples, MOST_SAMPLED // self.omega.size)

    def _next_pause(self, engine: Engine, tick: int, limit: int, site_steps: int) -> int:
        """The tick up to which one call of the kernel goes, if there is room for the samples on the way."""
        if self.recording.follows_slips:
            site_steps = min(site_steps, _LONGEST_LOG * engine.threads)
        ticks, most_substeps = site_steps // self._tick_work, self._groups[-1][0]
        least = max(1, self._least_steps // most_substeps)
        if self._vectors:
            interval = tangents.interval(self.protocol, most_substeps, self._vectors)
            limit = min(limit, tick + interval - tick % interval)
        return self.recording.next_pause(tick, min(limit, tick + max(least, ticks - ticks % least)))

    def _due(self, tick: int, limit: int) -> tuple[int, np.ndarray, np.ndarray]:
        """The tick up to which the samples have room, their ticks, and those of the ones for time means."""
        most = self._most_samples
        if len(followed := self.recording.followed(tick, limit, max(1, most))) >= max(1, most):
            limit = int(followed[-1])
        if len(sampled := self.recording.looks(tick, limit, most + 1)) > most:
            # Pausing just short of the next sample saves handing that one over alone.
            sampled, limit = sampled[:-1], int(sampled[-1]) - 1
            if limit <= (sampled[-1] if len(sampled) else tick):
                limit += 1
            followed = followed[followed <= limit]
        return limit, sampled, followed

    def advance(self, engine: Engine, tick: int, limit: int, site_steps: int) -> tuple[int, int]:
        reached, sampled, followed = self._due(tick, self._next_pause(engine, tick, limit, site_steps))
        samples = self._room_for(engine, len(sampled) + len(followed))
        ticks, logging = reached - tick, self.recording.follows_slips
        for substeps, rows in self._groups:
            started = time.perf_counter()
            bits = substeps * self.protocol.model.slip_angle.slots  # in the log, for each tick and site
            blocks = -(-ticks * bits // TILE_STEPS)
            log = engine.buffer(np.int64, len(rows), blocks, self.omega.shape[1] if logging else 0)
            due = (sampled - tick) * substeps
            if len(followed):  # at whole ticks they could keep time with an oscillation of several substeps
                early = (scattered(followed) * substeps).astype(np.int64)
                due = np.concatenate([due, (followed - tick) * substeps - early])
                due, places = np.unique(due, return_inverse=True)
            steps = Steps(
                rows, tick, ticks, substeps, log, Sampling(due, samples) if len(due) else NO_SAMPLING
            )
            (self._integrate_with_tangents if self._vectors else self._integrate)(engine, steps)
            engine.kernel_seconds += time.perf_counter() - started
            if logging:
                self.recording.slipped(SlipBits(log, rows, tick, ticks, bits))
            if len(followed):
                self.recording.look_at_all(sampled, samples, (rows, places[: len(sampled)]))
                self.recording.follow(followed - early / substeps, samples, (rows, places[len(sampled) :]))
        if len(sampled) and not len(followed):
            self.recording.look_at_all(sampled, samples)
        return reached, ticks * self._tick_work

    def _integrate_with_tangents(self, engine: Engine, steps: Steps) -> None:
        """A kernel takes one tangent vector along, so the rings take the same steps again for each."""
        state, rows = self.state, steps.rows
        changing = ("turns", WHOLE_TURNS, "slips", *self.position, *self.sums, *self.carry_sums)
        before = {name: state[name][rows] for name in changing if name in state and self._vectors > 1}
        for vector in range(self._vectors):
            for name, values in before.items():
                state[name][rows] = values
            self._integrate(engine, replace(steps, vector=vector))
        if (steps.tick + steps.ticks) % tangents.interval(self.protocol, steps.substeps, self._vectors) == 0:
            tangents.orthonormalise(state[TANGENTS], state[LOG_GROWTH], rows)

    @abstractmethod
    def _integrate(self, engine: Engine, steps: Steps) -> None:
        """Take these steps.

        This updates the phases with any whole turns and tangent vector, and in the measuring window also the
        sums and the count of slips.
        """

    def _end_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The end terms of the sums of v and v² at the present phases, with dv/dt from a central difference.

        With noise there is no dv/dt, and they become those of the trapezoid rule.
        """
        turns = self.state["turns"]
        v = self.velocities(turns)
        if self.protocol.model.noise_rate:
            return 0.5 * v, 0.5 * v * v
        nudge = _NUDGE * self.protocol.measuring_tick / TURN / self.substeps[:, None]
        correction = self.velocities(nudge * v + turns)
        correction -= self.velocities(-nudge * v + turns)
        correction /= 24 * _NUDGE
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

    def _steps_until(self, tick: int | np.ndarray | None) -> np.ndarray:
        return self._ticks_measured(tick) * self.substeps[:, None]

    def _mean_square(self, squares: np.ndarray, tick: int | np.ndarray | None) -> np.ndarray:
        """Turn the sums of v² up to this tick into means, in place."""
        squares *= self._unit**2 / self._steps_until(tick)
        return np.maximum(squares, 0.0, out=squares)

    def open_window(self) -> None:
        self._add_end_terms(-1.0)

    def time_means(self, ends: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self._add_end_terms(1.0)
        steps = self._steps_until(ends)
        mean, square = self.state["sums"], self._mean_square(self.state["squares"], ends)
        mean *= self._unit / steps
        variance = square - mean**2
        # A variance below this floor is the rounding error of the sums, or the error of the sine.
        floor = square * ((steps + 16) * 2.0**-52) + (1e-13 * self.protocol.model.strength) ** 2
        variance[variance <= floor] = 0.0
        return mean, square, variance
