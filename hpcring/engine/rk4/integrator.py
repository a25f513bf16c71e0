"""The integrator of rk4, in which all sites of a run take the same steps.

It decides how many ticks to take in one call of the kernel, groups the runs by their number of substeps,
hands slips and samples to the recorders, and works out the time means. `engine/integrator.py` has the
interface and its terms.

In the measuring window the kernel only adds up the values f_n of v or v² at the start of each step of length
h. By the Euler-Maclaurin formula, ∫ f dt / h = Σ f_n + g(end) − g(start) + O(h⁴), with the *end term*
g = f/2 − h f′/12. So time means of the fourth order cost nothing in a step.
"""

import time
from array import array
from functools import cached_property

import numpy as np

from hpcring.engine import tangents
from hpcring.engine.integrator import MOST_SAMPLED, Arrays, Integrator, Observer
from hpcring.engine.protocol import WHOLE_TURNS, Protocol
from hpcring.engine.rk4.inputs import given_arrays, slip_angles, watched_angles
from hpcring.engine.rk4.layout import power_of_two_up_to
from hpcring.engine.rk4.numbers import VELOCITY, for_end_terms, for_step, unit_of_sums
from hpcring.engine.rk4.sites import Numbers
from hpcring.engine.rk4.stepper import Stepper
from hpcring.engine.rk4.task import Named, Shared, Task
from hpcring.engine.sampling import NO_SAMPLING, Sampling
from hpcring.engine.sampling_times import scattered
from hpcring.engine.slips import BITMAP, SlipBits
from hpcring.engine.tangents import LOG_GROWTH, TANGENTS
from hpcring.engine.threads import ALONE, Engine

_LONGEST_LOG = 2**22  # site-steps per thread in one log of slips, so that the log stays in the CPU's cache
_LONGEST_CALL = 2**29  # site-steps of the paper's ring, or about 2 s, for which a stop may have to wait
_LARGEST_CACHED = 2**13  # sites; copying so few costs little, since they stay in the CPU's cache
# The samples of one call have room for this many phases, and for 8 samples of even a large ring. A short run
# gets less room, since new memory is slow to write to.
_LEAST_ROOM, _MOST_ROOM, _FEWEST_SAMPLES = 2**17, 2**20, 8


class Rk4Integrator(Integrator):
    """Beside its phases, a run keeps two arrays unless it is of the paper's ring.

    `angles` has the slip angles in turns (units of 2π), each measured from the middle of the well that it is
    in. `noise_key` selects the run's random numbers (see `noise.py`).
    """

    sums = ("sums", "squares")

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Observer) -> None:
        super().__init__(protocol, omega, state, recording)
        model, sites = protocol.model, omega.shape[1]
        self._engine = ALONE  # the end terms are handed none, and take the one that was used last
        self._vectors = state[TANGENTS].shape[1] if TANGENTS in state else 0
        self._unit = unit_of_sums(model)
        averages, unwraps = self.stepping.has_averaged_sites, WHOLE_TURNS in state
        self._stepper = Stepper(model, sites, self._vectors, averages=averages, unwraps=unwraps)
        self._given = given_arrays(model, omega, self.stepping, state)
        self._watched = watched_angles(model, self.stepping)
        moving: Named = {"phases": state["turns"]}
        moving |= {name: state[name] for name in (WHOLE_TURNS, TANGENTS) if name in state}
        for direction in range(len(model.slip_angle.stencils) if "angles" in state else 0):
            moving["angle", direction] = state["angles"][:, direction * sites :][:, :sites]
        self._in_transient = Shared(moving, self._given, self._watched)
        self._in_window = Shared(
            moving | {name: state[name] for name in self.sums}, self._given, self._watched
        )

    @classmethod
    def position(cls, protocol: Protocol) -> tuple[str, ...]:
        return () if protocol.model.is_papers_ring else ("angles", "noise_key")

    @classmethod
    def start_position(
        cls, protocol: Protocol, omega: np.ndarray, turns: np.ndarray, noise_keys: np.ndarray
    ) -> Arrays:
        if not cls.position(protocol):
            return {}
        return {"angles": slip_angles(protocol.model, omega, turns), "noise_key": noise_keys}

    @property
    def substeps(self) -> np.ndarray:
        return self.stepping.substeps

    def move_only(self, rows: np.ndarray) -> None:
        super().move_only(rows)
        substeps = self.substeps[rows]
        self._groups = [(count, rows[substeps == count]) for count in sorted(set(substeps.tolist()))]
        self._tick_work = int(sum(count * len(some) for count, some in self._groups) * self._step_work)
        room = min(max(self.omega.size * self.protocol.end // 128, _LEAST_ROOM), _MOST_ROOM)
        samples = max(_FEWEST_SAMPLES, room // max(1, len(rows) * self.omega.shape[1]))
        self._most_samples = min(samples, MOST_SAMPLED // self.omega.size)

    @cached_property
    def _step_work(self) -> float:
        """That of one run."""
        return self.omega.shape[1] * self.protocol.method.step_cost * (1 + self._vectors)

    @cached_property
    def _least_steps(self) -> int:
        """The fewest steps in one call that are worth copying the runs into the work array."""
        if self.omega.shape[1] <= _LARGEST_CACHED:
            return 1
        affordable = min(BITMAP, max(1, int(_LONGEST_CALL / self._step_work)))
        return self._stepper.tiles.steps if self._stepper.tiles else power_of_two_up_to(affordable)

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
        ticks, logging, self._engine = reached - tick, self.recording.follows_slips, engine
        for substeps, rows in self._groups:
            started = time.perf_counter()
            bits = substeps * self.protocol.model.slip_angle.slots  # in the log, for each tick and site
            bitmaps = -(-ticks * bits // BITMAP)
            log = engine.buffer(np.int64, len(rows), bitmaps, self.omega.shape[1] if logging else 0)
            due = (sampled - tick) * substeps
            if len(followed):  # at whole ticks they could keep time with an oscillation of several substeps
                early = (scattered(followed) * substeps).astype(np.int64)
                due = np.concatenate([due, (followed - tick) * substeps - early])
                due, places = np.unique(due, return_inverse=True)
            sampling = Sampling(due, samples) if len(due) else NO_SAMPLING
            self._take_steps(rows, range(tick, reached), log, sampling)
            engine.kernel_seconds += time.perf_counter() - started
            if logging:
                self.recording.slipped(SlipBits(log, rows, tick, ticks, bits))
            if len(followed):
                self.recording.look_at_all(sampled, samples, (rows, places[: len(sampled)]))
                self.recording.follow(followed - early / substeps, samples, (rows, places[len(sampled) :]))
        if len(sampled) and not len(followed):
            self.recording.look_at_all(sampled, samples)
        return reached, ticks * self._tick_work

    def _take_steps(self, rows: np.ndarray, ticks: range, log: np.ndarray, sampling: Sampling) -> None:
        """Take runs with the same number of substeps through these ticks."""
        state, substeps = self.state, int(self.substeps[rows[0]])
        measuring = ticks.start >= self.protocol.opening
        task = Task(
            rows=rows,
            shared=self._in_window if measuring else self._in_transient,
            numbers=for_step(self.protocol.model, self.protocol.tick_length(ticks.start) / substeps),
            origin=ticks.start * substeps,
            steps=len(ticks) * substeps,
            watching=measuring or bool(log.size) or "angles" in state,
            log=log,
            sampling=sampling,
        )
        slips = self._stepper.do(self._engine, task)
        if measuring:
            state["slips"][rows] += slips
        if self._vectors and ticks.stop % tangents.interval(self.protocol, substeps, self._vectors) == 0:
            tangents.orthonormalise(state[TANGENTS], state[LOG_GROWTH], rows)

    def _probe(self, rows: np.ndarray, sums: Named, numbers: array) -> None:
        """Add to these sums what `passes.probe` finds for these runs."""
        shared = Shared(sums, self._given | {"phases": self.state["turns"]}, self._watched)
        stages = len(numbers) // len(Numbers._fields)
        self._stepper.do(self._engine, Task(rows, shared, numbers, probes=stages))

    def velocities(self) -> np.ndarray:
        found = np.zeros(self.omega.shape)
        self._probe(np.arange(len(found)), {"sums": found}, VELOCITY)
        self._stepper.release_memory()
        return found

    def _add_end_terms(self, sums: Named, sign: float) -> None:
        """Add sign × g at the present phases to the sums of the moving runs."""
        for substeps, rows in self._groups:
            step = self.protocol.measuring_tick / substeps
            self._probe(rows, sums, for_end_terms(self.protocol.model, step, sign))

    def open_window(self) -> None:
        self._add_end_terms({name: self.state[name] for name in self.sums}, -1.0)

    def first_half(self) -> np.ndarray:
        self._stepper.release_memory()  # the probe needs less, which leaves room for this copy
        squares = self.state["squares"].copy()
        self._add_end_terms({"squares": squares}, 1.0)
        return self._mean_square(squares, self.protocol.halfway)

    def _steps_until(self, tick: int | np.ndarray | None) -> np.ndarray:
        return self._ticks_measured(tick) * self.substeps[:, None]

    def _mean_square(self, squares: np.ndarray, tick: int | np.ndarray | None) -> np.ndarray:
        """Turn the sums of v² up to this tick into means, in place."""
        squares *= self._unit**2 / self._steps_until(tick)
        return np.maximum(squares, 0.0, out=squares)

    def time_means(self, ends: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self._add_end_terms({name: self.state[name] for name in self.sums}, 1.0)
        self._stepper.release_memory()
        steps = self._steps_until(ends)
        mean, square = self.state["sums"], self._mean_square(self.state["squares"], ends)
        mean *= self._unit / steps
        variance = square - mean**2
        # A variance below this floor is the rounding error of the sums, or the error of the sine.
        floor = square * ((steps + 16) * 2.0**-52) + (1e-13 * self.protocol.model.strength) ** 2
        variance[variance <= floor] = 0.0
        return mean, square, variance
