"""The slip rate against time, averaged over seeds. This is the table of `hpcring export --activity`.

A slip is a passage of a site's angle through π (docs/model.md). With `record.activity`, each run counts its
slips, and its active sites (those that slipped at least once), in logarithmic bins of time. This module reads
those counts and averages them at each point of the grid.

Late bins hold a few long bursts, so errors come from the spread between runs and never from the counts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hpcring.analysis.ensemble import Points, quoted_mean
from hpcring.analysis.series import by_times, joined
from hpcring.errors import InputError

if TYPE_CHECKING:
    from hpcring.analysis.pooling import PooledResults
    from hpcring.analysis.results import Results

_MEANS = ("slip_rate", "slip_rate_error", "active_share", "survival", "seeds")
COLUMNS = ("N", "delta", "t_start", "t_end", *_MEANS)  # any further axes come before delta


@dataclass(frozen=True)
class Bins:
    """The activity records of those runs of one ring size that have the same bins of time."""

    size: int
    points: Points  # the runs, grouped by their point of the grid
    transient: float  # the time at which the measuring window opens
    edges: np.ndarray  # (bins + 1,) times, from 0
    slips: np.ndarray  # (runs, bins) counts, with the rows in the order of `points.runs`
    active: np.ndarray  # (runs, bins) numbers of sites that slipped

    @property
    def sites(self) -> int:
        return self.points.lattice.sites(self.size)

    def rate(self, first: int, stop: int) -> np.ndarray:
        """Each run's slips per site and unit of time, between `edges[first]` and `edges[stop]`.

        It is NaN for a run that met `time.stop_when` before the end of that time.
        """
        duration, runs = self.edges[stop] - self.edges[first], self.points.runs
        rate = self.slips[:, first:stop].sum(axis=1, dtype=float) / (self.sites * duration)
        return np.where(runs.get("stop_time", np.inf) < self.edges[stop] * (1 - 1e-14), np.nan, rate)

    @property
    def rates(self) -> np.ndarray:
        """The `rate` of each run in each bin."""
        return np.transpose([self.rate(index, index + 1) for index in range(len(self.edges) - 1)])


def read_bins(sources: Sequence["Results"], points: Points) -> Iterator[Bins]:
    """Read the activity of the pooled runs in `points`, and yield it by rising size.

    One size has several `Bins` if an axis changes the tick, and so the edges. Files are left out if their
    `record.activity` differs from that of the first file that has one.
    """
    settings = [source.setting("activity") for source in sources]
    first = next(filter(None, settings), None)
    alike = {number: sources[number] for number, each in enumerate(settings) if each and each == first}
    for size, runs, edges, counts in by_times(alike, points, "activity", ("edges", "slips", "active")):
        yield Bins(size, runs, sources[0].protocol["time.transient"], edges, *counts)


def needs_activity(pooled: "PooledResults") -> None:
    """Raise InputError unless some file has recorded activity."""
    if not any(source.setting("activity") for source in pooled.sources):
        raise InputError(
            f"{pooled.sources[0].path}: it holds no activity. Run a sweep with `record: {{activity: true}}`."
        )


def activity_table(pooled: "PooledResults") -> dict[str, np.ndarray]:
    """A table with a row for each point of the grid and bin of time. docs/time.md explains the columns.

    They are `COLUMNS`, any further axes, and `direction` if the sweep is a continuation.
    """
    needs_activity(pooled)
    return joined(pooled, [_averages(bins) for bins in pooled.bins], COLUMNS[2:])


def _averages(bins: Bins) -> dict[str, np.ndarray]:
    """The rows of `activity_table` for one set of bins."""
    points, edges, count = bins.points, bins.edges, len(bins.edges) - 1
    # A run that locks exactly at an edge must count as locked there, whatever the rounding.
    lock_time = np.nan_to_num(points.runs["lock_time"], nan=np.inf) * (1 - 1e-14)
    rates = bins.rates
    rate, error, seeds = quoted_mean(points, rates)
    active = points.mean(np.where(np.isnan(rates), np.nan, bins.active / bins.sites))[0]
    survival = points.mean((lock_time[:, None] > edges[1:]).astype(float))[0]
    means = (each.ravel() for each in (rate, error, active, survival, seeds))  # bins run fastest
    keys = {name: points.key(name) for name in ("N", *points.axes, "direction")}
    times = {"t_start": edges[:-1], "t_end": edges[1:]}
    return (
        {name: np.repeat(values, count) for name, values in keys.items()}
        | {name: np.tile(values, len(points.starts)) for name, values in times.items()}
        | dict(zip(_MEANS, means, strict=True))
    )
