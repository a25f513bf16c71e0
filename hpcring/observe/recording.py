"""All the recorders of one batch of runs, behind one object.

A recorder keeps one optional record of a run, such as a trajectory or the series of an observable: see
`recorders/base.py`. The batch and its integrator call a `Recording`, which passes each call on to the
recorders that it concerns.

A recorder holds no data itself. Its arrays are part of the batch's state, under the names "key/name", so that
a checkpoint saves them with the rest. Times are given in ticks, which are the method's base steps.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from hpcring.engine.protocol import WHOLE_TURNS, Protocol
from hpcring.observe.recorders.base import Arrays, Ending, Recorder, Runs, Samples
from hpcring.observe.series.base import Observable
from hpcring.observe.series.conditions import NEVER

if TYPE_CHECKING:
    from hpcring.engine.slips import SlipLog

_NO_TICKS = np.empty(0, np.int64)


class Recording:
    """Call `attach` with the batch's state, and `watch`, before anything is passed on to the recorders."""

    def __init__(self, recorders: Sequence[Recorder] = ()) -> None:
        self.recorders = tuple(recorders)
        self.keeps_state = any(each.keeps_state for each in recorders)
        self.unwraps = any(each.unwraps for each in recorders)
        self.tangent_vectors = max((each.tangent_vectors for each in recorders), default=0)
        self._observables = [each for each in recorders if isinstance(each, Observable)]
        self._tested = [each for each in self._observables if each.conditions]
        self.may_stop = bool(self._tested)  # whether a run can stop on a condition
        self._samplers = [each for each in recorders if isinstance(each, Observable) or len(each.ticks)]
        self._followed = [each for each in self._observables if each.is_followed]
        self._slip_followers = [each for each in recorders if each.follows_slips]
        self._states: dict[str, Arrays] = {}

    @property
    def follows_slips(self) -> bool:
        """Whether any recorder must be told of every slip."""
        return bool(self._slip_followers)

    def stops_when_locked(self, protocol: Protocol) -> bool:
        """Whether a run may stop once it is proven to lock. It may not if a recorder samples its phases."""
        sampled = any(each.samples_phases() for each in self._samplers)
        return protocol.stop_when_locked and not sampled and not self.may_stop

    def stored_bytes(self) -> dict[str, int]:
        """The estimated bytes that one run adds to the results file, by the key of each recorder."""
        return {each.key: each.stored_bytes(self.recorders) for each in self.recorders}

    def start(self, runs: int, earlier: Protocol | None = None, carried: Arrays | None = None) -> Arrays:
        """The arrays of all recorders at time zero, named for the batch's state.

        For runs that go on from a shorter protocol, give that as `earlier` and its final state as `carried`.
        """
        state: Arrays = {}
        for each in self.recorders:
            if earlier and carried and each.remembers(earlier):
                own = each.carry(_own_arrays(carried, each.key), earlier)
            else:
                own = each.start(runs)
            state |= {f"{each.key}/{name}": values for name, values in own.items()}
        return state

    def attach(self, state: Arrays) -> None:
        """Find each recorder's arrays in the batch's state. They are shared, and not copied."""
        self._states = {each.key: _own_arrays(state, each.key) for each in self.recorders}

    def watch(self, runs: Runs, rows: np.ndarray) -> None:
        """From now on, take samples of these rows of the batch."""
        self._runs, self._rows = runs, rows

    # When to sample.

    @cached_property
    def _own_ticks(self) -> list[np.ndarray]:
        """The ticks of each recorder that samples."""
        ticks = (each.ticks for each in self._samplers)
        return [np.arange(t.start, t.stop, t.step) if isinstance(t, range) else np.asarray(t) for t in ticks]

    @cached_property
    def _ticks(self) -> np.ndarray:
        return reduce(np.union1d, self._own_ticks) if self._samplers else _NO_TICKS

    def next_look(self, tick: int, limit: int) -> int:
        """The first tick after `tick` at which a recorder samples, or `limit` if that comes first."""
        return min(limit, _later(self._ticks, tick), *self.followed(tick, limit, 1).tolist())

    def next_pause(self, tick: int, limit: int) -> int:
        """The tick up to which samples can be gathered before the recorders must see them, or `limit`."""
        for each, ticks in zip(self._samplers, self._own_ticks, strict=True):
            limit = min(limit, _later(ticks, tick, each.at_once(self.may_stop)))
        for each in self._followed:
            if (most := each.at_once(self.may_stop)) < limit - tick:
                limit = min([limit, *each.followed(tick, limit, most)[most - 1 :].tolist()])
        return limit

    def looks(self, tick: int, limit: int, most: int) -> np.ndarray:
        """The first `most` ticks after `tick` and before `limit` at which a recorder samples."""
        if not self._samplers:
            return self._ticks
        first, stop = self._ticks.searchsorted((tick + 1, limit))
        return self._ticks[first:stop][:most]

    def followed(self, tick: int, limit: int, most: int) -> np.ndarray:
        """The first `most` ticks after `tick` and up to `limit` in which an observable is followed."""
        ticks = [each.followed(tick, limit, most) for each in self._followed]
        return reduce(np.union1d, ticks)[:most] if ticks else _NO_TICKS

    # Passing on what has happened.

    def look(self, tick: int) -> None:
        """Give the present phases to the recorders that sample at this tick, or are followed from it."""
        if self._samplers and _later(self._ticks, tick - 1) == tick:
            self.look_at_all(np.array([tick]), self._present())
        for each in self._followed:
            if tick == each.follows_from and len(self._rows):
                samples = Samples(
                    self._runs, self._rows, np.array([tick]), slice(0), np.arange(1), self._present()
                )
                each.follow(self._states[each.key], samples)

    def _present(self) -> np.ndarray:
        """The present phases as one sample."""
        turns, whole = self._runs.state["turns"], self._runs.state.get(WHOLE_TURNS)
        return (turns[None] if whole is None else np.array([turns, whole]))[:, :, None]

    def look_at_all(
        self, ticks: np.ndarray, phases: np.ndarray, where: tuple[np.ndarray, np.ndarray] | None = None
    ) -> None:
        """Give the samples at these successive ticks to the recorders. `Samples` describes `phases`.

        `where` has the rows and the places in `phases`, unless it has just these samples of all runs.
        """
        rows, places = where or (self._rows, np.arange(len(ticks)))
        for each, own in zip(self._samplers, self._own_ticks, strict=True) if len(ticks) else ():
            numbers = slice(*own.searchsorted((ticks[0], ticks[-1] + 1)).tolist())
            if len(due := own[numbers]):
                samples = Samples(self._runs, rows, due, numbers, places[ticks.searchsorted(due)], phases)
                each.look_at_all(self._states[each.key], samples)

    def follow(
        self,
        times: np.ndarray,
        phases: np.ndarray | None = None,
        where: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """As `look_at_all`, for the observables that are followed. The phases default to the present ones.

        A sample may come before the end of its tick, and its time in ticks is then a fraction.
        """
        rows, places = where or (self._rows, np.arange(len(times)))
        for each in self._followed if len(times) else ():
            ticks = np.ceil(times).astype(np.int64)
            if len(due := ticks.searchsorted(each.followed(ticks[0] - 1, ticks[-1], len(ticks)))):
                sampled = self._present() if phases is None else phases
                samples = Samples(self._runs, rows, times[due], slice(0), places[due], sampled)
                each.follow(self._states[each.key], samples)

    def slipped(self, log: "SlipLog") -> None:
        """Give the slips of the latest stretch of time to the recorders that follow slips."""
        for each in self._slip_followers:
            each.slipped(self._states[each.key], log)

    # Stopping on a condition.

    def next_test(self, tick: int) -> int:
        """The first tick after this one at which a condition is tested, or NEVER."""
        return min(tick + 1 if each.is_followed else _later(each.ticks, tick) for each in self._tested)

    def first_met(self, first: int, last: int) -> np.ndarray:
        """For each run, the earliest tick from `first` to `last` at which a condition holds, or NEVER."""
        return reduce(
            np.minimum, (each.first_met(self._states[each.key], first, last) for each in self._tested)
        )

    def crossing(self) -> np.ndarray | float:
        """For each run, the earliest fractional tick at which it passed a limit, or infinity."""
        return reduce(np.minimum, (each.crossing(self._states[each.key]) for each in self._tested))

    def forget_after(self, last: np.ndarray) -> None:
        for each in self._observables:
            each.forget_after(self._states[each.key], last)

    def moving_arrays(self, state: Arrays) -> list[str]:
        """The names of the arrays that have to be put back if some steps are to be taken again."""
        written_anew = (each for each in self._samplers if not each.follows_slips)
        sampled = tuple(f"{each.key}/{'values' * isinstance(each, Observable)}" for each in written_anew)
        return [name for name in state if not name.startswith(sampled)]

    # Results.

    def summarise(self) -> Arrays:
        """The columns that the recorders add to the table of runs."""
        parts = (each.summarise(self._states[each.key]) for each in self.recorders)
        return {name: values for part in parts for name, values in part.items()}

    def by_site(self, ending: Ending) -> Arrays:
        """The arrays of shape (runs, sites) that the recorders add to the profiles."""
        parts = (each.by_site(self._states[each.key], ending) for each in self.recorders)
        return {name: values for part in parts for name, values in part.items()}

    def finish(self, ending: Ending) -> dict[str, Arrays]:
        """The columns of each recorder's table, by the name of the table."""
        return {each.table: each.finish(self._states[each.key], ending) for each in self.recorders}


def _later(ticks: np.ndarray, tick: int, count: int = 1) -> int:
    """The last of the `count` first of these ticks that come after `tick`, or NEVER if there are fewer."""
    index = int(ticks.searchsorted(tick + 1)) + count - 1
    return int(ticks[index]) if index < len(ticks) else NEVER


def _own_arrays(state: Arrays, key: str) -> Arrays:
    """The arrays of `state` that belong to the recorder `key`, without that prefix in their names."""
    return {name.partition("/")[2]: values for name, values in state.items() if name.startswith(f"{key}/")}
