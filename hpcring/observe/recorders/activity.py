"""`record.activity`: the slips and the slipping sites of a run, in logarithmic bins of time.

A slip is a passage of a site's curvature, or of the model's other slip angle, through π. For each bin the
table has `slips`, their number in the ring, and `active`, the number of sites that slipped at least once. The
time of each site's last slip is added to the profiles. `base.py` describes the hooks.

The logarithmic edges are 0 and the ticks (base steps) nearest to t = 10^(k / per_decade), from t = 1/K on.
The start and the end of the measuring window are edges too, and each may cut a logarithmic bin in two.

When a run is carried on to a later time, such a cut can vanish. The slips of the two parts then add up, but
their active sites do not, since a site may be active in both. So the state also has `fresh`: the sites that
are active for the first time since the last logarithmic edge. Those do add up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpcring.engine.protocol import Protocol
from hpcring.observe.recorders.base import Arrays, Ending, Recorder, rebinned, repeated, turning_slips

if TYPE_CHECKING:
    from hpcring.engine.slips import SlipLog

MOST_A_DECADE = 100  # the limit on bins per decade of time
_COUNTS = ("slips", "active", "fresh")


@dataclass(frozen=True)
class SlipActivity(Recorder):
    per_decade: int = 8

    key, table = "activity", "activity"
    follows_slips = True
    site_columns = 1

    def check(self) -> None:
        if self.per_decade > MOST_A_DECADE:
            problem = f"{self.per_decade} is above the limit. Use 1 to {MOST_A_DECADE}"
            raise self.refusal(problem, "per_decade")

    @cached_property
    def _log_edges(self) -> np.ndarray:
        """The logarithmic edges, in ticks. A longer run has the same ones, and more."""
        protocol = self.protocol
        lowest = math.ceil(-math.log10(protocol.method.base_rate) * self.per_decade)
        highest = math.ceil(math.log10(max(1, protocol.end) * protocol.longest_tick) * self.per_decade)
        times = [10 ** (k / self.per_decade) for k in range(lowest, highest)]
        return np.array([0, *(min(round(time / protocol.longest_tick), protocol.end) for time in times)])

    @cached_property
    def _edges(self) -> np.ndarray:
        """All edges of the bins, in ticks."""
        return np.union1d(self._log_edges, [self.protocol.opening, self.protocol.end])

    @cached_property
    def _log_starts(self) -> np.ndarray:
        """For each bin, the last logarithmic edge at or before its start."""
        return self._log_edges[np.searchsorted(self._log_edges, self._edges[:-1], side="right") - 1]

    def stored_bytes(self, recorders: Sequence[Recorder]) -> int:
        return 24 * len(self._edges)

    @property
    def state_bytes(self) -> int:
        return 24 * len(self._edges) + 8 * self.size

    def start(self, runs: int) -> Arrays:
        """The counts by bin, and `last`: the step of each site's latest slip, or 0 if it has had none."""
        counts = {name: np.zeros((runs, len(self._edges) - 1), np.int64) for name in _COUNTS}
        return counts | {"last": np.zeros((runs, self.size), np.int64)}

    def slipped(self, state: Arrays, log: "SlipLog") -> None:
        counts = (state["slips"], state["active"], state["fresh"])
        log.add_to_bins(counts, state["last"], self._edges, self._log_starts)

    def by_site(self, state: Arrays, ending: Ending) -> Arrays:
        times = np.full(state["last"].shape, np.nan)
        slipped = state["last"] > 0
        times[slipped] = self.protocol.edge_times((state["last"] / ending.substeps[:, None])[slipped])
        if ending.turning is not None:  # an averaged site slips up to the end
            times = np.where(ending.turning > 0, np.minimum(ending.duration, self.protocol.duration), times)
        return {"last_slip": times}

    def finish(self, state: Arrays, ending: Ending) -> Arrays:
        slips, active = state["slips"], state["active"]
        edges = self.protocol.edge_times(self._edges)
        if ending.turning is not None:  # an averaged site slips in every tick
            until = np.minimum(edges, ending.duration)
            slips = slips + turning_slips(ending.turning.sum(axis=1), until, self.protocol)
            active = active + np.count_nonzero(ending.turning, axis=1)[:, None] * (np.diff(until) > 0)
        return {"slips": slips, "active": active} | repeated(len(slips), edges=edges)

    def carry(self, state: Arrays, earlier: Protocol) -> Arrays:
        old_edges = replace(self, protocol=earlier)._edges
        counts = {name: rebinned(state[name], old_edges, self._edges) for name in _COUNTS}
        starts_at_log_edge = self._edges[:-1] == self._log_starts
        counts["active"][:, starts_at_log_edge] = counts["fresh"][:, starts_at_log_edge]
        return counts | {"last": state["last"]}
