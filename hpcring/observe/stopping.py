"""Ends the runs of a batch that meet a condition of `stop_when`.

A run *stops* at the tick of the first sample that meets a condition, which the batch's state keeps. It *ends*
at that same tick, or with the fast method at the end of that stride.

Returning to Python for every sample would cost a few small rings many times as much as their steps. So they
are taken some way ahead, and if one turns out to have stopped on the way, those steps are taken again as far
as its end. No result depends on how far that was.
"""

import numpy as np

from hpcring.engine.integrator import Arrays, Integrator
from hpcring.engine.threads import Engine
from hpcring.observe.recording import Recording
from hpcring.observe.series.conditions import NEVER

STOP_TICK = "stop_tick"  # in the state; it is −1 for a run that has not stopped
_AHEAD = 2**18  # the sites × ticks by which a batch goes ahead, which takes about ten returns to Python


class Halting:
    """`ends` has the tick at which each run ends. Until it stops, that is the end of the protocol."""

    def __init__(self, integrator: Integrator, recording: Recording) -> None:
        self._integrator, self._recording, self._state = integrator, recording, integrator.state
        self._last = integrator.protocol.end
        self._stops = self._state.get(STOP_TICK, np.full(len(integrator.omega), -1))
        self.ends = np.full(len(self._stops), self._last)
        if recording.may_stop:
            self._set_ends(np.flatnonzero(self._stops >= 0))

    def _set_ends(self, rows: np.ndarray) -> None:
        self.ends[rows] = [min(self._last, self._integrator.halt_from(t)) for t in self._stops[rows].tolist()]

    def _test(self, first: int, last: int) -> int:
        """Note which runs stop from the tick `first` to `last`. Returns the earliest end of a moving run."""
        if self._recording.next_test(first - 1) <= last:
            met = self._recording.first_met(first, last)
            if len(rows := np.flatnonzero((met < NEVER) & (self._stops < 0))):
                self._stops[rows] = met[rows]
                self._set_ends(rows)
        return int(self.ends[self._integrator.rows].min(initial=NEVER))

    def has_ended(self, tick: int) -> np.ndarray:
        """For each run, whether it has ended early by this tick."""
        return (self.ends <= tick) & (self.ends < self._last)

    def any_ends_at(self, tick: int) -> bool:
        """Test the samples that have just been taken at this tick."""
        return self._test(tick, tick) <= tick

    def advance(self, engine: Engine, tick: int, limit: int, site_steps: int) -> tuple[int, int]:
        """As `Integrator.advance`, but it goes no further than the first end of a run."""
        integrator, state = self._integrator, self._state
        soonest = integrator.halt_from(min(self._recording.next_test(tick), self._last))
        ahead = integrator.halt_from(tick + _AHEAD // (len(integrator.rows) * integrator.omega.shape[1]))
        limit = min(limit, max(soonest, ahead), int(self.ends[integrator.rows].min()))
        may_go_back = self._recording.next_pause(tick, limit) > soonest
        names = self._recording.moving_arrays(state) if may_go_back else ()
        before = {name: state[name].copy() for name in names if name != STOP_TICK}
        reached, work = integrator.advance(engine, tick, limit, site_steps)
        if (end := self._test(tick + 1, reached - 1)) >= reached:
            return reached, work
        for name, values in before.items():
            state[name][:] = values
        return integrator.advance(engine, tick, end, site_steps)

    def drop_late_samples(self) -> None:
        self._recording.forget_after(np.where(self._stops < 0, NEVER, self._stops))

    def columns(self) -> Arrays:
        """The column `stop_time`, if runs can stop. It lies between the last two samples."""
        if not self._recording.may_stop:
            return {}
        times = self._integrator.protocol.edge_times(np.minimum(self._stops, self._recording.crossing()))
        return {"stop_time": np.where(self._stops < 0, np.nan, times)}
