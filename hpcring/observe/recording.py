"""All the recorders of one batch of runs, behind one object.

A recorder keeps one optional record of a run, such as a trajectory: see `recorders/base.py`. The batch and
its integrator call a `Recording`, which passes each call on to the recorders that it concerns.

A recorder holds no data itself. Its arrays are part of the batch's state, under the names "key/name", so that
a checkpoint saves them with the rest. Times are given in ticks, which are the method's base steps.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hpcring.integrate.protocol import Protocol
from hpcring.observe.recorders.base import Arrays, Ending, Recorder

if TYPE_CHECKING:
    from hpcring.integrate.slips import SlipLog


class Recording:
    """Call `attach` with the batch's state before `look`, `slipped`, `by_site` or `finish`."""

    def __init__(self, recorders: Sequence[Recorder] = ()) -> None:
        self.recorders = tuple(recorders)
        self.keeps_state = any(each.keeps_state for each in recorders)
        self._samplers = [each for each in recorders if each.ticks]
        self._slip_followers = [each for each in recorders if each.follows_slips]
        self._states: dict[str, Arrays] = {}

    @property
    def follows_slips(self) -> bool:
        """Whether any recorder must be told of every slip."""
        return bool(self._slip_followers)

    def stops_when_locked(self, protocol: Protocol) -> bool:
        """Whether a run may stop once it is proven to lock. It may not if a recorder samples its phases."""
        return protocol.stop_when_locked and not self._samplers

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

    def next_look(self, tick: int, limit: int) -> int:
        """The first tick after `tick` at which a recorder samples, or `limit` if that comes first."""
        for each in self._samplers:
            ticks = each.ticks
            passed = max(0, (tick - ticks.start) // ticks.step + 1)
            if to_come := ticks[passed:]:
                limit = min(limit, to_come[0])
        return limit

    def looks(self, tick: int, limit: int, most: int) -> list[int]:
        """The first `most` ticks after `tick` and before `limit` at which a recorder samples."""
        found: list[int] = []
        while len(found) < most and (tick := self.next_look(tick, limit)) < limit:
            found.append(tick)
        return found

    def look(self, tick: int, turns: np.ndarray, omega: np.ndarray) -> None:
        """Give the phases, in turns and of shape (runs, sites), to the recorders that sample at this tick."""
        for each in self._samplers:
            if tick in each.ticks:
                each.look(self._states[each.key], tick, turns, omega)

    def slipped(self, log: "SlipLog") -> None:
        """Give the slips of the latest stretch of time to the recorders that follow slips."""
        for each in self._slip_followers:
            each.slipped(self._states[each.key], log)

    def by_site(self, ending: Ending) -> Arrays:
        """The arrays of shape (runs, sites) that the recorders add to the profiles."""
        parts = (each.by_site(self._states[each.key], ending) for each in self.recorders)
        return {name: values for part in parts for name, values in part.items()}

    def finish(self, ending: Ending) -> dict[str, Arrays]:
        """The columns of each recorder's table, by the name of the table."""
        return {each.table: each.finish(self._states[each.key], ending) for each in self.recorders}


def _own_arrays(state: Arrays, key: str) -> Arrays:
    """The arrays of `state` that belong to the recorder `key`, without that prefix in their names."""
    return {name.partition("/")[2]: values for name, values in state.items() if name.startswith(f"{key}/")}
