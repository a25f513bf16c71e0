"""Runs of one size that advance together, tick by tick, and can be paused anywhere.

A batch only saves overhead: each run's result is the same, bit for bit, in any company.
"""

from dataclasses import dataclass

import numpy as np

from hpcring.ring.averages import add_end_terms
from hpcring.ring.certificate import certify, settle, velocity_bounds
from hpcring.ring.kernel.engine import Engine
from hpcring.ring.kernel.rk4 import STRIP
from hpcring.ring.kernel.sine import SCALE
from hpcring.ring.kernel.strips import TILE_STEPS
from hpcring.ring.levels import TURN, to_radians
from hpcring.ring.observables import Profiles, observe, ring_mean, winding
from hpcring.ring.protocol import Protocol, next_check
from hpcring.ring.reference import second_difference, velocities
from hpcring.ring.stepping import choose_stepping

State = dict[str, np.ndarray]


@dataclass(frozen=True)
class Finished:
    columns: dict[str, np.ndarray]
    profiles: Profiles
    trajectory: dict[str, np.ndarray]  # phases and velocity, each (run, time, site); empty unless sampled


class Batch:
    """`state` holds all that a checkpoint needs beside the frequencies: arrays with a row a run."""

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: State, cutoff: float = np.inf) -> None:
        self.protocol, self.omega, self.state = protocol, omega, state
        self.tick = int(state["tick"][0])
        self._counted = np.abs(omega) <= cutoff
        self._stepping = choose_stepping(omega, protocol.coupling, protocol.step)
        self._gated = not self._stepping.gate.all()
        self._bounds = velocity_bounds(omega, protocol.coupling)
        self._step = protocol.measuring_tick / self._stepping.substeps
        self._arrays = (
            state["turns"],
            self._stepping.drive,
            self._stepping.gate,
            state["sums"],
            state["squares"],
        )
        self._regroup()

    @classmethod
    def start(
        cls, protocol: Protocol, omega: np.ndarray, turns: np.ndarray, cutoff: float = np.inf
    ) -> "Batch":
        """Runs at time zero. They take over `turns`, their phases in turns."""
        runs, size = omega.shape
        turns -= np.rint(turns)
        state = {
            "tick": np.zeros(runs, np.int64),
            "lock_tick": np.full(runs, -1, np.int64),
            "slips": np.zeros(runs, np.int64),
            "start_winding": winding(turns),
            "F_first": np.full(runs, np.nan),
            "turns": turns,
            "sums": np.zeros((runs, size)),
            "squares": np.zeros((runs, size)),
        }
        if samples := len(protocol.sample_ticks):
            shape = (runs, samples, len(protocol.sample_sites or range(size)))
            state |= {"sampled_phases": np.zeros(shape), "sampled_velocity": np.zeros(shape)}
        batch = cls(protocol, omega, state, cutoff)
        batch._arrive(checking=True)
        return batch

    @property
    def done(self) -> bool:
        return self.tick == self.protocol.end or not len(self._moving)

    def advance(self, engine: Engine, site_steps: int) -> int:
        """Do about that much work, or what is left. Returns the work done."""
        protocol, size = self.protocol, self.omega.shape[1]
        work = 0
        while work < site_steps and not self.done:
            ticks = max(1, (site_steps - work) // self._work_a_tick)
            if size > STRIP:  # fewer steps would not pay for the trip through memory
                least = TILE_STEPS // self._groups[-1][0]
                ticks = max(least, ticks - ticks % least)
            check = next_check(self.tick) if len(self._watched) else protocol.end
            event = protocol.next_event(self.tick)
            ticks = min(ticks, check - self.tick, event - self.tick)
            measuring = self.tick >= protocol.opening
            unit = protocol.coupling * SCALE
            tick_turns = (protocol.measuring_tick if measuring else protocol.transient_tick) * unit / TURN
            for substeps, rows in self._groups:
                settings = (tick_turns / substeps, self._gated, measuring)
                engine.advance(self._arrays, rows, self.state["slips"], ticks * substeps, unit, settings)
            work += ticks * self._work_a_tick
            self.tick += ticks
            if self.tick in (check, event):
                self._arrive(checking=self.tick in (check, protocol.end))
        self.state["tick"][:] = self.tick
        return work

    def _regroup(self) -> None:
        """Sort out which runs still move, with how many substeps, and which may yet be certified."""
        unproven = self.state["lock_tick"] < 0
        stopping = self.protocol.stop_when_locked and not self.protocol.sample_ticks
        self._moving = np.flatnonzero(unproven) if stopping else np.arange(len(unproven))
        self._watched = np.flatnonzero(unproven & (self._bounds[:, 0] < self._bounds[:, 1]))
        substeps = self._stepping.substeps[self._moving]
        self._groups = [(count, self._moving[substeps == count]) for count in sorted(set(substeps.tolist()))]
        self._work_a_tick = int(substeps.sum()) * self.omega.shape[1]

    def _arrive(self, *, checking: bool) -> None:
        """Do whatever is due at this tick."""
        protocol, state, tick = self.protocol, self.state, self.tick
        arguments = (state["turns"], self.omega, self._bounds, self._watched, protocol.coupling)
        if checking and len(self._watched) and certify(*arguments, state["lock_tick"], tick):
            self._regroup()
        if tick in protocol.sample_ticks:
            sites = list(protocol.sample_sites) if protocol.sample_sites else slice(None)
            phases, sample = to_radians(state["turns"]), protocol.sample_ticks.index(tick)
            state["sampled_phases"][:, sample] = phases[:, sites]
            state["sampled_velocity"][:, sample] = velocities(phases, self.omega, protocol.coupling)[:, sites]
        if tick == protocol.opening:
            self._add_end_terms(-1.0)
        elif tick == protocol.halfway:
            self._add_end_terms(1.0)
            state["F_first"][:] = ring_mean(self._mean_square(state["squares"].copy(), tick), self._counted)
            self._add_end_terms(-1.0)

    def _add_end_terms(self, sign: float) -> None:
        add_end_terms(self._arrays, self._moving, self._step, self.protocol.coupling, sign)

    def _steps_until(self, tick: int) -> np.ndarray:
        return (tick - self.protocol.opening) * self._stepping.substeps[:, None]

    def _mean_square(self, squares: np.ndarray, tick: int) -> np.ndarray:
        squares *= (self.protocol.coupling * SCALE) ** 2 / self._steps_until(tick)
        np.maximum(squares, 0.0, out=squares)
        if self._gated:
            squares[~self._stepping.gate] += self.protocol.coupling**2 / 2
        return squares

    def _time_means(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, mean square and variance of each site's velocity, in the place of the sums."""
        protocol, state, gate = self.protocol, self.state, self._stepping.gate
        if not protocol.measure:
            mean = velocities(state["turns"] * TURN, self.omega, protocol.coupling)
            return mean, mean**2, np.zeros_like(mean)
        self._add_end_terms(1.0)
        steps = self._steps_until(protocol.end)
        mean, square = state["sums"], self._mean_square(state["squares"], protocol.end)
        mean *= protocol.coupling * SCALE / steps
        variance = square - mean**2
        # Less than this is what rounding leaves in sums of that many terms, or what the sine can resolve.
        variance[variance <= square * ((steps + 16) * 2.0**-52) + (1e-13 * protocol.coupling) ** 2] = 0.0
        if self._gated:
            mean[~gate] = self._stepping.drive[~gate]
            variance[~gate] = protocol.coupling**2 / 2
            turned = np.abs(second_difference(mean) * ~gate).sum(axis=1) * (protocol.measure / TURN)
            state["slips"] += np.rint(np.minimum(turned, 2.0**62)).astype(np.int64)
        return mean, square, variance

    def finish(self) -> Finished:
        """The results, once `done`. This uses the batch up."""
        protocol, state = self.protocol, self.state
        mean, square, variance = self._time_means()
        locked = state["lock_tick"] >= 0
        exact = np.flatnonzero(locked & protocol.stop_when_locked)
        velocity = settle(state["turns"], self.omega, exact, protocol.coupling) if len(exact) else np.empty(0)
        mean[exact], square[exact], variance[exact] = velocity[:, None], velocity[:, None] ** 2, 0.0
        profiles = Profiles(self.omega, state["turns"], mean, square, variance)
        columns = observe(profiles, self._counted)
        columns["velocity"][exact] = velocity
        first, total = state["F_first"], columns["F"]
        share = (protocol.halfway - protocol.opening) / max(1, protocol.end - protocol.opening)
        second = (total - share * first) / (1 - share)
        first[exact] = second[exact] = total[exact]
        columns |= {
            "locked": locked.astype(np.int64),
            "lock_time": np.where(locked, protocol.time(state["lock_tick"]), np.nan),
            "duration": np.full(len(locked), protocol.duration),
            "slips": state["slips"],
            "F_first": first,
            "F_second": second,
            "start_winding": state["start_winding"],
            "step": self._step,
            "unresolved": self._stepping.unresolved,
        }
        sampled = {name: state[f"sampled_{name}"] for name in ("phases", "velocity") if protocol.sample_ticks}
        return Finished(columns, profiles, sampled)
