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

from hpcring.analysis.axes import point_columns
from hpcring.analysis.ensemble import Points
from hpcring.errors import InputError

if TYPE_CHECKING:
    from hpcring.analysis.pooling import PooledResults
    from hpcring.analysis.results import Results

_MEANS = ("slip_rate", "slip_rate_error", "active_share", "survival")
COLUMNS = ("N", "delta", "t_start", "t_end", *_MEANS, "seeds")  # any further axes come before delta


@dataclass(frozen=True)
class Bins:
    """The activity records of those runs of one ring size that have the same bins of time."""

    size: int
    points: Points  # the runs, grouped by their point of the grid
    transient: float  # the time at which the measuring window opens
    edges: np.ndarray  # (bins + 1,) times, from 0
    slips: np.ndarray  # (runs, bins) counts, with the rows in the order of `points.runs`
    active: np.ndarray  # (runs, bins) numbers of sites that slipped

    def rate(self, first: int, stop: int) -> np.ndarray:
        """Each run's slips per site and unit of time, between `edges[first]` and `edges[stop]`."""
        duration = self.edges[stop] - self.edges[first]
        return self.slips[:, first:stop].sum(axis=1, dtype=float) / (self.size * duration)


def read_bins(sources: Sequence["Results"], points: Points) -> Iterator[Bins]:
    """Read the activity of the pooled runs in `points`, and yield it by rising size.

    One size has several `Bins` if an axis changes the tick, and so the edges. Files are left out if their
    `record.activity` differs from that of the first file that has one.
    """
    settings = [source.setting("activity") for source in sources]
    first = next(filter(None, settings), None)
    runs = points.runs
    usable = np.isin(runs["source"], [n for n, each in enumerate(settings) if each and each == first])
    for size in np.unique(runs["N"][usable]).tolist():
        of_size = {name: column[usable & (runs["N"] == size)] for name, column in runs.items()}
        by_edges: dict[tuple[float, ...], list[tuple[np.ndarray, ...]]] = {}
        for number in np.unique(of_size["source"]):
            source, places = sources[number], np.flatnonzero(of_size["source"] == number)
            for in_group, record in source.record_groups("activity", of_size["row"][places]):
                part = (places[in_group], record["slips"], record["active"])
                by_edges.setdefault(tuple(record["edges"][0]), []).append(part)
        for edges, parts in by_edges.items():
            places, slips, active = map(np.concatenate, zip(*parts, strict=True))
            order = np.argsort(places)
            grouped = Points.of({key: column[places[order]] for key, column in of_size.items()}, points.axes)
            transient = source.protocol["time.transient"]
            yield Bins(size, grouped, transient, np.array(edges), slips[order], active[order])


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
    parts = [_averages(bins) for bins in pooled.bins]
    names = ("N", *pooled.points.axes, *COLUMNS[2:], "direction")
    table = {name: np.concatenate([part[name] for part in parts] or [np.empty(0)]) for name in names}
    order = np.lexsort([table[name] for name in point_columns(pooled.axes)[::-1] if name in table])
    return {name: table[name][order] for name in names if pooled.chained or name != "direction"}


def _averages(bins: Bins) -> dict[str, np.ndarray]:
    """The rows of `activity_table` for one set of bins."""
    points, edges, count = bins.points, bins.edges, len(bins.edges) - 1
    # A run that locks exactly at an edge must count as locked there, whatever the rounding.
    lock_time = np.nan_to_num(points.runs["lock_time"], nan=np.inf) * (1 - 1e-14)
    each_bin = [
        (
            *points.mean(bins.rate(index, index + 1)),
            points.mean(bins.active[:, index] / bins.size)[0],
            points.mean((lock_time > edges[index + 1]).astype(float))[0],
        )
        for index in range(count)
    ]
    means = np.transpose(each_bin, (1, 2, 0)).reshape(len(_MEANS), -1)  # bins run fastest
    keys = {name: points.key(name) for name in ("N", *points.axes, "direction")} | {"seeds": points.counts}
    times = {"t_start": edges[:-1], "t_end": edges[1:]}
    return (
        {name: np.repeat(values, count) for name, values in keys.items()}
        | {name: np.tile(values, len(points.starts)) for name, values in times.items()}
        | dict(zip(_MEANS, means, strict=True))
    )
