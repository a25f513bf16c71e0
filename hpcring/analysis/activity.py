"""Slips against time, averaged over rings.

Late bins hold a few long bursts, so errors come from the spread between rings and never from the counts.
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
    """The runs of one size whose record has these edges. Counts have a row for each of `points.runs`."""

    size: int
    points: Points
    transient: float
    edges: np.ndarray
    slips: np.ndarray
    active: np.ndarray

    def rate(self, first: int, stop: int) -> np.ndarray:
        """Of each run between two edges, per site and unit of time."""
        return self.slips[:, first:stop].sum(axis=1, dtype=float) / (
            self.size * (self.edges[stop] - self.edges[first])
        )


def read_bins(sources: Sequence["Results"], points: Points) -> Iterator[Bins]:
    """From the sources that have the same bins as the first one with any."""
    settings = [source.setting("activity") for source in sources]
    first = next(filter(None, settings), None)
    runs = points.runs
    usable = np.isin(runs["source"], [n for n, each in enumerate(settings) if each and each == first])
    for size in np.unique(runs["N"][usable]).tolist():
        own = {name: column[usable & (runs["N"] == size)] for name, column in runs.items()}
        by_edges: dict[tuple[float, ...], list[tuple[np.ndarray, ...]]] = {}
        for number in np.unique(own["source"]):
            source, places = sources[number], np.flatnonzero(own["source"] == number)
            for some, record in source.record_groups("activity", own["row"][places]):
                part = (places[some], record["slips"], record["active"])
                by_edges.setdefault(tuple(record["edges"][0]), []).append(part)
        for edges, parts in by_edges.items():
            places, slips, active = map(np.concatenate, zip(*parts, strict=True))
            order = np.argsort(places)
            alike = Points.of({name: column[places[order]] for name, column in own.items()}, points.axes)
            yield Bins(
                size, alike, source.protocol["time.transient"], np.array(edges), slips[order], active[order]
            )


def needs_activity(pooled: "PooledResults") -> None:
    if not any(source.setting("activity") for source in pooled.sources):
        raise InputError(
            f"{pooled.sources[0].path}: it holds no activity. Run a sweep with `record: {{activity: true}}`."
        )


def activity_table(pooled: "PooledResults") -> dict[str, np.ndarray]:
    """A row for each point and bin. A continuation adds the column `direction`."""
    needs_activity(pooled)
    parts = [_averages(bins) for bins in pooled.bins]
    names = ("N", *pooled.points.axes, *COLUMNS[2:], "direction")
    table = {name: np.concatenate([part[name] for part in parts] or [np.empty(0)]) for name in names}
    order = np.lexsort([table[name] for name in point_columns(pooled.axes)[::-1] if name in table])
    return {name: table[name][order] for name in names if pooled.chained or name != "direction"}


def _averages(bins: Bins) -> dict[str, np.ndarray]:
    points, edges, count = bins.points, bins.edges, len(bins.edges) - 1
    lock_time = np.nan_to_num(points.runs["lock_time"], nan=np.inf) * (1 - 1e-14)  # it may be an edge
    each_bin = [
        (
            *points.mean(bins.rate(index, index + 1)),
            points.mean(bins.active[:, index] / bins.size)[0],
            points.mean((lock_time > edges[index + 1]).astype(float))[0],
        )
        for index in range(count)
    ]
    means = np.transpose(each_bin, (1, 2, 0)).reshape(4, -1)
    keys = {name: points.key(name) for name in ("N", *points.axes, "direction")} | {"seeds": points.counts}
    times = {"t_start": edges[:-1], "t_end": edges[1:]}
    return (
        {name: np.repeat(values, count) for name, values in keys.items()}
        | {name: np.tile(values, len(points.starts)) for name, values in times.items()}
        | dict(zip(_MEANS, means, strict=True))
    )
