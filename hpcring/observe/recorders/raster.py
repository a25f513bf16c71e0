"""`record.raster`: a picture of where and when a ring slips, as counts on a coarse grid of time and sites.

A slip is a passage of a site's curvature, or of the model's other slip angle, through π. The table has
`slips`, of shape (runs, bins of time, bins of sites), and the edges of both kinds of bin. It covers the whole
run from t = 0. The bins are as equal as whole sites and whole ticks (base steps) allow. `base.py` describes
the hooks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpcring.engine.protocol import Protocol
from hpcring.observe.recorders.base import Arrays, Ending, Recorder, Seeds, rebinned, repeated, turning_slips

if TYPE_CHECKING:
    from hpcring.engine.slips import SlipLog

MOST_TIMES = 100_000
MOST_CELLS = 2**26  # in one run


@dataclass(frozen=True)
class SlipRaster(Recorder):
    times: int = 400  # the number of bins of time, unless the run has fewer ticks
    sites: int = 2000  # the number of bins of sites, unless the ring has fewer sites
    seeds: Seeds = None  # the seeds whose runs are recorded

    key, table = "raster", "rasters"
    follows_slips = True

    @property
    def _shape(self) -> tuple[int, int]:
        return min(self.times, self.protocol.end), min(self.sites, self.size)

    @cached_property
    def _edges(self) -> np.ndarray:
        """The edges of the bins of time, in ticks."""
        return _even_edges(self.protocol.end, self._shape[0])

    @cached_property
    def _site_edges(self) -> np.ndarray:
        return _even_edges(self.size, self._shape[1])

    @property
    def _count_type(self) -> np.dtype:
        """int32 if no cell can outgrow it. A small ring's raster takes as long to write as to compute."""
        times, sites = self._shape
        ticks = self.protocol.end // max(1, times) + 1
        most = (
            self.protocol.method.most_slips
            * self.protocol.model.lattice.dimension
            * ticks
            * (self.size // sites + 1)
        )
        return np.dtype(np.int32 if most < 2**31 else np.int64)

    def check(self) -> None:
        if self.times > MOST_TIMES:
            raise self.refusal(f"{self.times:,} is above the limit. Use at most {MOST_TIMES:,}", "times")
        if self._shape[0] * self._shape[1] > MOST_CELLS:
            raise self.refusal(
                f"at N = {self.size} a run would need {self.working_bytes / 1e9:.3g} GB of memory for it, "
                f"above the limit of {MOST_CELLS:,} cells. Lower `times` or `sites`"
            )

    def covers(self, seeds: np.ndarray) -> np.ndarray:
        if self.seeds is None:
            return super().covers(seeds)
        return seeds < self.seeds if isinstance(self.seeds, int) else np.isin(seeds, self.seeds)

    def stored_bytes(self, recorders: Sequence[Recorder]) -> int:
        return self._count_type.itemsize * self._shape[0] * self._shape[1] + 8 * sum(self._shape)

    @property
    def state_bytes(self) -> int:
        return 8 * self._shape[0] * self._shape[1]

    @property
    def working_bytes(self) -> int:
        return 2 * self.state_bytes

    def start(self, runs: int) -> Arrays:
        return {"slips": np.zeros((runs, *self._shape), np.int64)}

    def slipped(self, state: Arrays, log: "SlipLog") -> None:
        log.add_to_grid(state["slips"], self._edges, self._site_edges)

    def finish(self, state: Arrays, ending: Ending) -> Arrays:
        slips, edges = state["slips"], self.protocol.edge_times(self._edges)
        if ending.turning is not None:  # add the averaged sites, which slip at a constant rate
            rates = np.add.reduceat(ending.turning, self._site_edges[:-1], axis=1)
            until = np.minimum(edges, ending.duration)[..., None, :]
            slips = slips + turning_slips(rates, until, self.protocol).swapaxes(1, 2)
            np.minimum(slips, np.iinfo(self._count_type).max, out=slips)
        axes = repeated(len(slips), edges=edges, site_edges=self._site_edges)
        return {"slips": slips.astype(self._count_type, order="C")} | axes

    def check_carrying(self, earlier: Protocol) -> None:
        if not np.isin(self._edges[self._edges < earlier.end], replace(self, protocol=earlier)._edges).all():
            raise self.refusal(
                "its new bins of time would cut through the old ones. Make transient + measure a whole "
                f"multiple of {earlier.duration:g}, or leave the raster out"
            )

    def carry(self, state: Arrays, earlier: Protocol) -> Arrays:
        return {"slips": rebinned(state["slips"], replace(self, protocol=earlier)._edges, self._edges)}


def _even_edges(length: int, parts: int) -> np.ndarray:
    """The whole-numbered edges that cut 0 to `length` into `parts` nearly equal bins."""
    return np.arange(parts + 1) * length // max(1, parts)
