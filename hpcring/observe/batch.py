"""A batch: runs of one size and protocol that are integrated together, and can be paused at any tick.

The protocol (`engine/protocol.py`) gives the model, the method and two windows of time: a transient, and
then the measuring window. Time is counted in ticks, which are the method's base steps. An integrator moves
the phases. The batch stops it whenever something is due: a test of the certificate of locking
(`model/certificate.py`), or the start, middle or end of the measuring window.

Make a batch with `Batch.start`, call `advance` until it is `done`, and get the results from `finish`.
Batching only saves overhead. A run's result is the same, bit for bit, whichever runs share its batch.

Phases are in turns, that is radians divided by 2π. An averaged site is one that turns too fast to follow, so
that the method moves it at its mean velocity (`engine/stepping.py`). Its share of the results is added
here.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcring.engine.choice import integrator_for
from hpcring.engine.integrator import Integrator
from hpcring.engine.protocol import WHOLE_TURNS, Protocol, next_check
from hpcring.engine.tangents import LOG_GROWTH, TANGENTS, start_tangents
from hpcring.engine.threads import Engine
from hpcring.model.certificate import Certificate
from hpcring.model.phases import TURN
from hpcring.observe.observables import Profiles, observe, ring_mean
from hpcring.observe.recorders.base import Arrays, Ending, Recorder, Runs
from hpcring.observe.recording import Recording
from hpcring.observe.stopping import STOP_TICK, Halting

# The arrays of the state that a run always takes along when it is carried on to a later time.
_PROGRESS = ("tick", "lock_tick", "turns", "start_winding")


@dataclass(frozen=True)
class Finished:
    """The results of a batch. Every array has a row for each run."""

    columns: Arrays  # the observables, by their names in the results file
    ending: Ending  # the final phases and time means, site by site
    records: dict[str, Arrays]  # the columns of each recorder's table, by the table's name
    whole_turns: np.ndarray | None = None  # what the final phases lack to be unwrapped, if that is known


class Batch:
    """Runs with the frequencies `omega`, of shape (runs, sites). The constructor resumes them from `state`.

    Sites with |ω| above `cutoff` move, but are left out of the averages over the ring. `state` is all that a
    checkpoint needs beside the frequencies. Each of its arrays has a row for each run:

        tick            the tick that the batch has reached
        lock_tick       the tick at which the certificate passed, or −1
        turns           the phases
        start_winding   the winding at time zero
        slips           the slips so far in the measuring window
        F_first         the ring's mean of v² over the first half of that window, or NaN before its middle

    If a recorder needs them, there are also the whole turns that wrapping has taken off the phases, the
    tangent vectors, and the tick at which a run met a condition (`stopping.py`). The integrator and the
    recorders keep further arrays there.
    """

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
        self._integrator = integrator_for(protocol.method, omega.shape[1])(
            protocol, omega, state, self._recording
        )
        self._stepping = self._integrator.stepping
        self._certificate = Certificate(protocol.model, omega)
        slip_steps = self._integrator.substeps * protocol.model.slip_angle.slots
        self._runs = Runs(state, omega, self._stepping.resolved, slip_steps)
        self._halting = Halting(self._integrator, self._recording)
        self._select_runs()

    @classmethod
    def start(
        cls,
        protocol: Protocol,
        omega: np.ndarray,
        turns: np.ndarray,
        cutoff: float = np.inf,
        recorders: Sequence[Recorder] = (),
        keys: np.ndarray | None = None,
        whole_turns: np.ndarray | None = None,
    ) -> "Batch":
        """Runs at time zero, with the phases `turns` of shape (runs, sites). That array is changed in place.

        `keys` select the noise, if the model has any: see `noise_keys` in `model/frequencies.py`.
        `whole_turns` count toward the unwrapped phases.
        """
        runs, recording = len(omega), Recording(recorders)
        keys = np.zeros((runs, 2), np.int64) if keys is None else keys
        integrator = integrator_for(protocol.method, omega.shape[1])
        state = {"tick": np.zeros(runs, np.int64), "lock_tick": np.full(runs, -1, np.int64), "turns": turns}
        for name in integrator.whole_turns if recording.unwraps else ():
            state[name] = np.rint(turns) + (0.0 if whole_turns is None else whole_turns)
        turns -= np.rint(turns)
        if recording.tangent_vectors:
            state |= start_tangents(runs, recording.tangent_vectors, omega.shape[1])
        if recording.may_stop:
            state[STOP_TICK] = np.full(runs, -1, np.int64)
        state["start_winding"] = protocol.model.winding_angle.winding(turns)
        state |= _empty_window(integrator, omega, recording)
        state |= integrator.start_position(protocol, omega, turns, keys)
        state |= recording.start(runs)
        batch = cls(protocol, omega, state, cutoff, recorders)
        batch._do_what_is_due(certify=True)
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
        """Runs that go on from the end of the shorter protocol `earlier`, given their `final` states there.

        They get the same bits as runs of `protocol` from time zero. `sweep/extending.py` checks beforehand
        that the two protocols allow this.
        """
        recording, integrator = Recording(recorders), integrator_for(protocol.method, omega.shape[1])
        kept = _carried(protocol, integrator, recording)
        if protocol.opening == earlier.opening:  # the measuring window only gets longer, so its sums go on
            kept += ["slips", *integrator.sums]
        state = _empty_window(integrator, omega, recording) | {name: final[name] for name in kept}
        if next_check(earlier.end - 1) != earlier.end:  # the longer run does not try the certificate there
            state["lock_tick"][state["lock_tick"] == earlier.end] = -1
        batch = cls(protocol, omega, state | recording.start(len(omega), earlier, final), cutoff, recorders)
        # A run that ends at this very tick is still sampled there.
        batch._recording.watch(batch._runs, np.flatnonzero(batch._halting.ends >= batch.tick))
        batch._do_what_is_due(certify=False)
        batch._select_runs()
        return batch

    @property
    def moving(self) -> np.ndarray:
        """The rows of the runs that have not stopped, as locked or on a condition."""
        return self._integrator.rows

    @property
    def done(self) -> bool:
        return self.tick == self.protocol.end or not len(self.moving)

    def advance(self, engine: Engine, site_steps: int, seconds: float = np.inf) -> int:
        """Integrate until about `site_steps` of work are done, or to the end, and return the work done.

        The unit of work is one rk4 step of one site. `engine` has the threads that do it. No new stretch of
        steps is begun once `seconds` have passed.
        """
        protocol, work, deadline = self.protocol, 0, time.monotonic() + seconds
        advance = self._halting.advance if self._recording.may_stop else self._integrator.advance
        while work < site_steps and not self.done and time.monotonic() < deadline:
            check = next_check(self.tick) if len(self._candidates) else protocol.end
            limit = min(check, protocol.next_event(self.tick))
            self.tick, done = advance(engine, self.tick, limit, site_steps - work)
            work += done
            self._do_what_is_due(certify=self.tick in (check, protocol.end))
        self.state["tick"][:] = self.tick
        return work

    def _select_runs(self) -> None:
        """Work out which runs still move, and which are candidates that may yet pass the certificate."""
        unproven, live = self.state["lock_tick"] < 0, ~self._halting.has_ended(self.tick)
        stopping = self._recording.stops_when_locked(self.protocol)
        self._integrator.move_only((unproven if stopping else live).nonzero()[0])
        self._recording.watch(self._runs, live.nonzero()[0])
        self._candidates = (unproven & live & self._certificate.possible).nonzero()[0]

    def _do_what_is_due(self, *, certify: bool) -> None:
        """Try the certificate if `certify`, sample, test the conditions, and open or halve the window."""
        protocol, state, tick = self.protocol, self.state, self.tick
        if certify and len(self._candidates):
            passed = self._certificate.test(state["turns"], self._candidates, state["lock_tick"], tick)
            if passed:
                self._select_runs()
        self._recording.look(tick)
        if self._recording.may_stop and self._halting.any_ends_at(tick):
            self._select_runs()
        if tick == protocol.opening:
            self._integrator.open_window()
        elif tick == protocol.halfway:
            state["F_first"][:] = ring_mean(self._with_ripple(self._integrator.first_half()), self._counted)

    def _with_ripple(self, square: np.ndarray) -> np.ndarray:
        """Add to the mean v² of each averaged site, in place, the variance that its K sin x_i would have."""
        if self._stepping.has_averaged_sites and self._stepping.ripple:
            square[~self._stepping.resolved] += self._stepping.ripple
        return square

    def _time_means(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, mean square and variance in time of each site's velocity, each of shape (runs, sites)."""
        protocol, resolved = self.protocol, self._stepping.resolved
        if not protocol.measure:  # a window of no length gives the values of the last instant
            mean = self._integrator.velocities()
            return mean, mean**2, np.zeros_like(mean)
        if self._recording.may_stop:  # those that have stopped need their end terms too
            self._integrator.move_only(np.arange(len(self.omega)))
        mean, square, variance = self._integrator.time_means(self._halting.ends)
        if self._stepping.has_averaged_sites and self._stepping.ripple:
            mean[~resolved] = self._stepping.drive[~resolved]
            variance[~resolved] = self._stepping.ripple
        return mean, self._with_ripple(square), variance

    def _count_averaged_slips(self, mean: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """Add the slips of averaged sites to the state, from the `mean` velocities and the time `measured`.

        Returns their slips per unit of time at each site, which is zero where a site is not averaged.
        """
        speed = np.abs(self.protocol.model.slip_angle.rates(mean) * ~self._stepping.resolved)
        slips = speed.sum(axis=1) * (measured / TURN)
        self.state["slips"] += np.rint(np.minimum(slips, 2.0**62)).astype(np.int64)
        return speed / TURN

    def _final_state(self) -> Arrays:
        """All that `carry_on` needs. The arrays that `finish` is about to change are copied."""
        state = self.state
        kept = _carried(self.protocol, type(self._integrator), self._recording)
        # A name with a slash belongs to a recorder.
        final = {name: values for name, values in state.items() if name in kept or "/" in name}
        final |= {name: state[name].copy() for name in ("turns", "slips")}
        final |= self._integrator.final_sums(self.tick)
        return final | {"tick": np.full_like(state["tick"], self.protocol.end)}

    def finish(self) -> Finished:
        """The results, once the batch is `done`. This changes the state, so it can be called only once."""
        protocol, state, recording = self.protocol, self.state, self._recording
        self._finish_sampling()
        final = self._final_state() if recording.keeps_state else {}
        mean, square, variance = self._time_means()
        ends = self._halting.ends
        is_short = ends < protocol.end
        duration = protocol.edge_times(ends)
        measured = np.where(is_short, np.maximum(duration - protocol.transient, 0), protocol.measure)
        slip_rates = self._count_averaged_slips(mean, measured) if self._stepping.has_averaged_sites else None
        if protocol.measure:  # a run that has stopped in the transient has no time means
            mean[measured == 0] = square[measured == 0] = variance[measured == 0] = np.nan

        # A run that has stopped as locked reports its exact limit t → ∞ in place of its time means.
        locked = state["lock_tick"] >= 0
        stopped = np.flatnonzero(locked & protocol.stop_when_locked)
        velocity = self._certificate.settle(state["turns"], stopped) if len(stopped) else np.empty(0)
        mean[stopped], square[stopped] = velocity[:, None], velocity[:, None] ** 2
        variance[stopped] = 0.0
        profiles = Profiles(self.omega, state["turns"], mean, square, variance)
        columns = observe(profiles, self._counted, protocol.model)
        columns["velocity"][stopped] = velocity
        columns["ipr"][np.isnan(columns["F"])] = np.nan

        # F over the second half of the window follows from the whole and the first half.
        first, total = state["F_first"], columns["F"]
        first[is_short] = np.nan
        share = (protocol.halfway - protocol.opening) / max(1, protocol.end - protocol.opening)
        second = (total - share * first) / (1 - share)
        first[stopped] = second[stopped] = total[stopped]
        columns |= {
            "locked": locked.astype(np.int64),
            "lock_time": np.where(locked, protocol.time(state["lock_tick"]), np.nan),
            "duration": np.where(is_short, duration, protocol.duration),
            "slips": state["slips"],
            "F_first": first,
            "F_second": second,
            "start_winding": state["start_winding"],
            "step": protocol.measuring_tick / self._integrator.substeps,
            "unresolved": self._stepping.unresolved,
        }
        columns |= recording.summarise() | self._halting.columns()
        until = columns["duration"][:, None]
        ending = Ending(profiles, final, self._runs.slip_steps, slip_rates, recording.by_site, until)
        return Finished(columns, ending, recording.finish(ending), state.get(WHOLE_TURNS))

    def _finish_sampling(self) -> None:
        """Drop the samples beyond a condition. Or take those that are left after all runs have locked."""
        if self._recording.may_stop:
            self._halting.drop_late_samples()
            return
        for tick in self._recording.looks(self.tick, self.protocol.end + 1, self.protocol.end).tolist():
            self._recording.look(tick)


def _carried(protocol: Protocol, integrator: type[Integrator], recording: Recording) -> list[str]:
    """The names of the arrays, other than sums and records, from which a run goes on to a later time."""
    names = [*_PROGRESS, *integrator.position(protocol)]
    names += integrator.whole_turns if recording.unwraps else ()
    names += (TANGENTS, LOG_GROWTH) if recording.tangent_vectors else ()
    return [*names, STOP_TICK] if recording.may_stop else names


def _empty_window(integrator: type[Integrator], omega: np.ndarray, recording: Recording) -> Arrays:
    """The part of the state that adds up over the measuring window, as it is before the window opens."""
    sums = integrator.empty_sums(omega.shape, recording)
    return sums | {"slips": np.zeros(len(omega), np.int64), "F_first": np.full(len(omega), np.nan)}
