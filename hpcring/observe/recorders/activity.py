"""Slips and slipping sites in logarithmic bins of time, and the time of each site's last slip.

The edges are 0, the end, the opening of the measuring window, and the rungs of a ladder: the ticks nearest
to 10^(k / per_decade) from t = 1/K on. A longer run has the same rungs, but may open its window elsewhere.
Its bin is then the union of two, whose active sites do not add up. So `fresh` counts the sites that are
active for the first time since the last rung, and that does add up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpcring.integrate.protocol import Protocol
from hpcring.observe.recorders.base import Arrays, Ending, Recorder, rebinned, repeated, turning_slips

if TYPE_CHECKING:
    from hpcring.integrate.slips import SlipLog

MOST_A_DECADE = 100
_COUNTS = ("slips", "active", "fresh")


@dataclass(frozen=True)
class SlipActivity(Recorder):
    per_decade: int = 8

    key, table = "activity", "activity"
    follows_slips, site_columns = True, 1

    def check(self) -> None:
        if self.per_decade > MOST_A_DECADE:
            raise self.refusal(
                f"{self.per_decade} is above the limit. Use 1 to {MOST_A_DECADE}", "per_decade"
            )

    @cached_property
    def _rungs(self) -> np.ndarray:
        protocol = self.protocol
        lowest = math.ceil(-math.log10(protocol.method.pace) * self.per_decade)
        highest = math.ceil(math.log10(max(1, protocol.end) * protocol.longest_tick) * self.per_decade)
        times = [10 ** (k / self.per_decade) for k in range(lowest, highest)]
        return np.array([0, *(min(round(time / protocol.longest_tick), protocol.end) for time in times)])

    @cached_property
    def _edges(self) -> np.ndarray:
        return np.union1d(self._rungs, [self.protocol.opening, self.protocol.end])

    @cached_property
    def _last_rungs(self) -> np.ndarray:
        return self._rungs[np.searchsorted(self._rungs, self._edges[:-1], side="right") - 1]

    def stored_bytes(self, company: Sequence[Recorder]) -> int:
        return 24 * len(self._edges)

    @property
    def state_bytes(self) -> int:
        return 24 * len(self._edges) + 8 * self.size

    def start(self, runs: int) -> Arrays:
        counts = {name: np.zeros((runs, len(self._edges) - 1), np.int64) for name in _COUNTS}
        return counts | {"last": np.zeros((runs, self.size), np.int64)}

    def slipped(self, state: Arrays, log: "SlipLog") -> None:
        counts = (state["slips"], state["active"], state["fresh"])
        log.add_to_bins(counts, state["last"], self._edges, self._last_rungs)

    def by_site(self, state: Arrays, ending: Ending) -> Arrays:
        times, slipped = np.full(state["last"].shape, np.nan), state["last"] > 0
        times[slipped] = self.protocol.edge_times((state["last"] / ending.substeps[:, None])[slipped])
        if ending.turning is not None:
            times[ending.turning > 0] = self.protocol.duration
        return {"last_slip": times}

    def finish(self, state: Arrays, ending: Ending) -> Arrays:
        slips, active, edges = state["slips"], state["active"], self.protocol.edge_times(self._edges)
        if ending.turning is not None:  # an averaged site slips in every tick
            slips = slips + turning_slips(ending.turning.sum(axis=1), edges, self.protocol)
            active = active + np.count_nonzero(ending.turning, axis=1)[:, None]
        return {"slips": slips, "active": active} | repeated(len(slips), edges=edges)

    def carry(self, state: Arrays, earlier: Protocol) -> Arrays:
        edges = replace(self, protocol=earlier)._edges
        counts = {name: rebinned(state[name], edges, self._edges) for name in _COUNTS}
        from_a_rung = self._edges[:-1] == self._last_rungs
        counts["active"][:, from_a_rung] = counts["fresh"][:, from_a_rung]
        return counts | {"last": state["last"]}
