"""Runs of one size that advance together, tick by tick, and can be paused anywhere.

A batch only saves overhead: each run's result is the same, bit for bit, in any company.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcring.integrate.protocol import Protocol, next_check
from hpcring.jit.engine import Engine
from hpcring.model.certificate import Certificate
from hpcring.model.phases import TURN
from hpcring.observe.observables import Profiles, observe, ring_mean
from hpcring.observe.recorders.base import Arrays, Ending, Recorder
from hpcring.observe.recording import Recording

_PROGRESS = ("tick", "lock_tick", "turns", "start_winding")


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
        self._integrator = protocol.method.integrator(omega.shape[1])(protocol, omega, state, self._recording)
        self._stepping = self._integrator.stepping
        self._averaging = not self._stepping.resolved.all()
        self._certificate = Certificate(protocol.model, omega)
        self._regroup()

    @classmethod
    def start(
        cls,
        protocol: Protocol,
        omega: np.ndarray,
        turns: np.ndarray,
        cutoff: float = np.inf,
        recorders: Sequence[Recorder] = (),
        keys: np.ndarray | None = None,
    ) -> "Batch":
        """Runs at time zero. They take over `turns`, their phases in turns. `keys` are their `noise_keys`."""
        runs, recording = len(omega), Recording(recorders)
        keys = np.zeros((runs, 2), np.int64) if keys is None else keys
        turns -= np.rint(turns)
        state = {"tick": np.zeros(runs, np.int64), "lock_tick": np.full(runs, -1, np.int64), "turns": turns}
        state |= {"start_winding": protocol.model.slip_angle.winding(turns)} | _empty_window(
            protocol, omega, recording
        )
        state |= protocol.method.integrator(omega.shape[1]).start_position(protocol, turns, keys)
        state |= recording.start(runs)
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
        recording, integrator = Recording(recorders), protocol.method.integrator(omega.shape[1])
        kept = [*_PROGRESS, *integrator.position]
        if protocol.opening == earlier.opening:
            kept += ["slips", *integrator.sums]
        state = _empty_window(protocol, omega, recording) | {name: final[name] for name in kept}
        if next_check(earlier.end - 1) != earlier.end:  # the longer run does not try the certificate there
            state["lock_tick"][state["lock_tick"] == earlier.end] = -1
        batch = cls(protocol, omega, state | recording.start(len(omega), earlier, final), cutoff, recorders)
        batch._arrive(checking=False)
        return batch

    @property
    def moving(self) -> np.ndarray:
        """The rows of the runs that have not stopped as locked."""
        return self._integrator.rows

    @property
    def done(self) -> bool:
        return self.tick == self.protocol.end or not len(self.moving)

    def advance(self, engine: Engine, site_steps: int) -> int:
        """Do about that much work, or what is left. Returns the work done."""
        protocol, work = self.protocol, 0
        while work < site_steps and not self.done:
            check = next_check(self.tick) if len(self._watched) else protocol.end
            limit = min(check, protocol.next_event(self.tick))
            self.tick, done = self._integrator.advance(engine, self.tick, limit, site_steps - work)
            work += done
            self._arrive(checking=self.tick in (check, protocol.end))
        self.state["tick"][:] = self.tick
        return work

    def _regroup(self) -> None:
        """Sort out which runs still move, and which may yet be certified."""
        unproven = self.state["lock_tick"] < 0
        stopping = self._recording.stops_when_locked(self.protocol)
        self._integrator.move_only(np.flatnonzero(unproven) if stopping else np.arange(len(unproven)))
        self._watched = np.flatnonzero(unproven & self._certificate.possible)

    def _arrive(self, *, checking: bool) -> None:
        """Do whatever is due at this tick."""
        protocol, state, tick = self.protocol, self.state, self.tick
        watched = self._watched
        if (
            checking
            and len(watched)
            and self._certificate.test(state["turns"], watched, state["lock_tick"], tick)
        ):
            self._regroup()
        self._recording.look(tick, state["turns"], self.omega)
        if tick == protocol.opening:
            self._integrator.open_window()
        elif tick == protocol.halfway:
            state["F_first"][:] = ring_mean(self._with_ripple(self._integrator.first_half()), self._counted)

    def _with_ripple(self, square: np.ndarray) -> np.ndarray:
        """Add what K sin x_i gives to the mean square of an averaged site."""
        if self._averaging:
            square[~self._stepping.resolved] += self._stepping.ripple
        return square

    def _time_means(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, mean square and variance of each site's velocity."""
        protocol, resolved = self.protocol, self._stepping.resolved
        if not protocol.measure:
            mean = self._integrator.velocities(self.state["turns"])
            return mean, mean**2, np.zeros_like(mean)
        mean, square, variance = self._integrator.time_means()
        if self._averaging:
            mean[~resolved] = self._stepping.drive[~resolved]
            variance[~resolved] = self._stepping.ripple
        return mean, self._with_ripple(square), variance

    def _count_averaged_slips(self, mean: np.ndarray) -> np.ndarray:
        """Add them to the others, and return their rate at each site."""
        speed = np.abs(self.protocol.model.slip_angle.difference(mean) * ~self._stepping.resolved)
        turned = speed.sum(axis=1) * (self.protocol.measure / TURN)
        self.state["slips"] += np.rint(np.minimum(turned, 2.0**62)).astype(np.int64)
        return speed / TURN

    def _final_state(self) -> Arrays:
        """A copy of what `finish` is about to change, with the rest."""
        state = self.state
        kept = (*_PROGRESS, *self._integrator.position)
        final = {name: values for name, values in state.items() if name in kept or "/" in name}
        final |= {name: state[name].copy() for name in ("turns", "slips")} | self._integrator.final_sums(
            self.tick
        )
        return final | {"tick": np.full_like(state["tick"], self.protocol.end)}

    def finish(self) -> Finished:
        """The results, once `done`. This uses the batch up."""
        protocol, state, recording = self.protocol, self.state, self._recording
        final = self._final_state() if recording.keeps_state else {}
        mean, square, variance = self._time_means()
        turning = self._count_averaged_slips(mean) if self._averaging else None
        locked = state["lock_tick"] >= 0
        exact = np.flatnonzero(locked & protocol.stop_when_locked)
        velocity = self._certificate.settle(state["turns"], exact) if len(exact) else np.empty(0)
        mean[exact], square[exact], variance[exact] = velocity[:, None], velocity[:, None] ** 2, 0.0
        profiles = Profiles(self.omega, state["turns"], mean, square, variance)
        columns = observe(profiles, self._counted, protocol.model)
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
            "step": protocol.measuring_tick / self._integrator.substeps,
            "unresolved": self._stepping.unresolved,
        }
        ending = Ending(profiles, final, self._integrator.substeps, turning, recording.by_site)
        return Finished(columns, ending, recording.finish(ending))


def _empty_window(protocol: Protocol, like: np.ndarray, recording: Recording) -> Arrays:
    sums = protocol.method.integrator(like.shape[1]).empty_sums(like.shape, recording)
    return sums | {"slips": np.zeros(len(like), np.int64), "F_first": np.full(len(like), np.nan)}
