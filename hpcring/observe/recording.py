"""The recorders of one batch, as one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hpcring.integrate.protocol import Protocol
from hpcring.observe.recorders.base import Arrays, Ending, Recorder

if TYPE_CHECKING:
    from hpcring.integrate.slips import SlipLog


class Recording:
    """In a batch's state, a recorder's arrays are named "key/name"."""

    def __init__(self, recorders: Sequence[Recorder] = ()) -> None:
        self.recorders = tuple(recorders)
        self.keeps_state = any(each.keeps_state for each in recorders)
        self._lookers = [each for each in recorders if each.ticks]
        self._followers = [each for each in recorders if each.follows_slips]
        self._states: dict[str, Arrays] = {}

    @property
    def follows_slips(self) -> bool:
        return bool(self._followers)

    def stops_when_locked(self, protocol: Protocol) -> bool:
        return protocol.stop_when_locked and not self._lookers

    def stored_bytes(self) -> dict[str, int]:
        """What a run adds to the results, by the key that asks for it."""
        return {each.key: each.stored_bytes(self.recorders) for each in self.recorders}

    def start(self, runs: int, earlier: Protocol | None = None, carried: Arrays | None = None) -> Arrays:
        """The states at time zero, or at the end of a shorter run whose own were `carried`."""
        state: Arrays = {}
        for each in self.recorders:
            if earlier and carried and each.remembers(earlier):
                own = each.carry(_part(carried, each.key), earlier)
            else:
                own = each.start(runs)
            state |= {f"{each.key}/{name}": values for name, values in own.items()}
        return state

    def attach(self, state: Arrays) -> None:
        self._states = {each.key: _part(state, each.key) for each in self.recorders}

    def next_look(self, tick: int, limit: int) -> int:
        """The first tick after this one at which a recorder looks, if that is before the limit."""
        for ticks in (each.ticks for each in self._lookers):
            for due in ticks[max(0, (tick - ticks.start) // ticks.step + 1) :][:1]:
                limit = min(limit, due)
        return limit

    def looks(self, tick: int, limit: int, most: int) -> list[int]:
        """The first few ticks between these two at which a recorder looks."""
        found: list[int] = []
        while len(found) < most and (tick := self.next_look(tick, limit)) < limit:
            found.append(tick)
        return found

    def look(self, tick: int, turns: np.ndarray, omega: np.ndarray) -> None:
        for each in self._lookers:
            if tick in each.ticks:
                each.look(self._states[each.key], tick, turns, omega)

    def slipped(self, log: "SlipLog") -> None:
        for each in self._followers:
            each.slipped(self._states[each.key], log)

    def by_site(self, ending: Ending) -> Arrays:
        parts = (each.by_site(self._states[each.key], ending) for each in self.recorders)
        return {name: values for part in parts for name, values in part.items()}

    def finish(self, ending: Ending) -> dict[str, Arrays]:
        return {each.table: each.finish(self._states[each.key], ending) for each in self.recorders}


def _part(state: Arrays, key: str) -> Arrays:
    return {name.partition("/")[2]: values for name, values in state.items() if name.startswith(f"{key}/")}
