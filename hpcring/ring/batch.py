"""Runs of one size that advance together, tick by tick, and can be paused anywhere.

A batch only saves overhead: each run's result is the same, bit for bit, in any company.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcring.ring.averages import add_end_terms
from hpcring.ring.certificate import certify, settle, velocity_bounds
from hpcring.ring.kernel.engine import Engine
from hpcring.ring.kernel.rk4 import COUNTED, GENTLE, LOGGED, LOGGED_GENTLY, STRIP, UNNOTED
from hpcring.ring.kernel.sine import SCALE
from hpcring.ring.kernel.strips import TILE_STEPS
from hpcring.ring.observables import Profiles, observe, ring_mean, winding
from hpcring.ring.protocol import Protocol, next_check
from hpcring.ring.recorders.base import Arrays, Ending, Recorder
from hpcring.ring.recording import Recording
from hpcring.ring.reference import TURN, second_difference, velocities
from hpcring.ring.slips import SlipLog
from hpcring.ring.stepping import choose_stepping

_SUMS = ("sums", "squares")
# Taking F over the first half of the window can move the sums by a rounding error, which a run with a
# longer window would not share. So a run that may be carried on adds up untouched twins from there on.
_TWINS = ("twin_sums", "twin_squares")
_LONGEST_LOG = 2**22  # site-steps; its words then stay in the cache


@dataclass(frozen=True)
class Finished:
    columns: Arrays
    ending: Ending
    records: dict[str, Arrays]  # the columns of each recorder's table


class Batch:
    """`state` holds all that a checkpoint needs beside the frequencies: arrays with a row a run."""

    def __init__(
        self,
        protocol: Protocol,
        omega: np.ndarray,
        state: Arrays,
        cutoff: float = np.inf,
        recorders: Sequence[Recorder] = (),
    ) -> None:
        self.protocol, self.omega, self.state = protocol, omega, state
        self.tick = int(state["tick"][0])
        self._recording = Recording(recorders)
        self._recording.attach(state)
        self._counted = np.abs(omega) <= cutoff
        self._stepping = stepping = choose_stepping(omega, protocol.coupling, protocol.step)
        self._gated = not stepping.gate.all()
        self._bounds = velocity_bounds(omega, protocol.coupling)
        self._step = protocol.measuring_tick / stepping.substeps
        self._logging = LOGGED_GENTLY if stepping.longest_move.max() < GENTLE * TURN else LOGGED
        sums = (*_SUMS, *(_TWINS if self._recording.keeps_state else _SUMS))
        self._arrays = (state["turns"], stepping.drive, stepping.gate, *(state[name] for name in sums))
        self._regroup()

    @classmethod
    def start(
        cls,
        protocol: Protocol,
        omega: np.ndarray,
        turns: np.ndarray,
        cutoff: float = np.inf,
        recorders: Sequence[Recorder] = (),
    ) -> "Batch":
        """Runs at time zero. They take over `turns`, their phases in turns."""
        runs, recording = len(omega), Recording(recorders)
        turns -= np.rint(turns)
        state = {"tick": np.zeros(runs, np.int64), "lock_tick": np.full(runs, -1, np.int64), "turns": turns}
        state |= {"start_winding": winding(turns)} | _empty_window(turns, recording) | recording.start(runs)
        batch = cls(protocol, omega, state, cutoff, recorders)
        batch._arrive(checking=True)
        return batch

    @classmethod
    def carry_on(
        cls,
        protocol: Protocol,
        omega: np.ndarray,
        final: Arrays,
        cutoff: float,
        recorders: Sequence[Recorder],
        earlier: Protocol,
    ) -> "Batch":
        """Runs at the end of an `earlier` protocol that `leads_to` this one, from their final states."""
        recording, kept = Recording(recorders), ["tick", "lock_tick", "turns", "start_winding"]
        if protocol.opening == earlier.opening:
            kept += ["slips", *_SUMS]
        state = _empty_window(omega, recording) | {name: final[name] for name in kept}
        if next_check(earlier.end - 1) != earlier.end:  # the longer run does not try the certificate there
            state["lock_tick"][state["lock_tick"] == earlier.end] = -1
        batch = cls(protocol, omega, state | recording.start(len(omega), earlier, final), cutoff, recorders)
        batch._arrive(checking=False)
        return batch

    @property
    def done(self) -> bool:
        return self.tick == self.protocol.end or not len(self._moving)

    def advance(self, engine: Engine, site_steps: int) -> int:
        """Do about that much work, or what is left. Returns the work done."""
        protocol, size = self.protocol, self.omega.shape[1]
        work, at_once = 0, _LONGEST_LOG * engine.threads if self._recording.follows_slips else site_steps
        while work < site_steps and not self.done:
            ticks = max(1, min(site_steps - work, at_once) // self._work_a_tick)
            if size > STRIP:  # fewer steps would not pay for the trip through memory
                least = TILE_STEPS // self._groups[-1][0]
                ticks = max(least, ticks - ticks % least)
            check = next_check(self.tick) if len(self._watched) else protocol.end
            event = self._recording.next_look(self.tick, protocol.next_event(self.tick))
            ticks = min(ticks, check - self.tick, event - self.tick)
            self._integrate(engine, ticks)
            work += ticks * self._work_a_tick
            self.tick += ticks
            if self.tick in (check, event):
                self._arrive(checking=self.tick in (check, protocol.end))
        self.state["tick"][:] = self.tick
        return work

    def _integrate(self, engine: Engine, ticks: int) -> None:
        protocol, logging = self.protocol, self._recording.follows_slips
        measuring, unit = self.tick >= protocol.opening, protocol.coupling * SCALE
        tick_turns = (protocol.measuring_tick if measuring else protocol.transient_tick) * unit / TURN
        noting = self._logging if logging else COUNTED if measuring else UNNOTED
        for substeps, rows in self._groups:
            settings = (tick_turns / substeps, self._gated, measuring + self._twinned, noting)
            words = engine.advance(self._arrays, rows, self.state["slips"], ticks * substeps, unit, settings)
            if logging:
                self._recording.slipped(SlipLog(words, rows, self.tick, ticks, substeps))

    @property
    def _twinned(self) -> bool:
        return self._recording.keeps_state and self.protocol.opening < self.protocol.halfway <= self.tick

    def _regroup(self) -> None:
        """Sort out which runs still move, with how many substeps, and which may yet be certified."""
        unproven = self.state["lock_tick"] < 0
        stopping = self._recording.stops_when_locked(self.protocol)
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
        self._recording.look(tick, state["turns"], self.omega)
        if tick == protocol.opening:
            self._add_end_terms(-1.0)
        elif tick == protocol.halfway:
            for name, twin in zip(_SUMS, _TWINS, strict=True) if self._twinned else ():
                state[twin][:] = state[name]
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
        return mean, square, variance

    def _count_averaged_slips(self, mean: np.ndarray) -> np.ndarray:
        """Add them to the others, and return their rate at each site."""
        speed = np.abs(second_difference(mean) * ~self._stepping.gate)
        turned = speed.sum(axis=1) * (self.protocol.measure / TURN)
        self.state["slips"] += np.rint(np.minimum(turned, 2.0**62)).astype(np.int64)
        return speed / TURN

    def _final_state(self) -> Arrays:
        """A copy of what `finish` is about to change, with the rest."""
        state = self.state
        final = {name: values for name, values in state.items() if name not in ("F_first", *_TWINS)}
        for name, twin in zip(_SUMS, _TWINS, strict=True):
            final[name] = state[twin] if self._twinned else state[name].copy()
        final |= {name: state[name].copy() for name in ("turns", "slips")}
        return final | {"tick": np.full_like(state["tick"], self.protocol.end)}

    def finish(self) -> Finished:
        """The results, once `done`. This uses the batch up."""
        protocol, state, recording = self.protocol, self.state, self._recording
        final = self._final_state() if recording.keeps_state else {}
        mean, square, variance = self._time_means()
        turning = self._count_averaged_slips(mean) if self._gated else None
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
        ending = Ending(profiles, final, self._stepping.substeps, turning, recording.by_site)
        return Finished(columns, ending, recording.finish(ending))


def _empty_window(like: np.ndarray, recording: Recording) -> Arrays:
    sums = {name: np.zeros(like.shape) for name in (*_SUMS, *_TWINS * recording.keeps_state)}
    return sums | {"slips": np.zeros(len(like), np.int64), "F_first": np.full(len(like), np.nan)}
