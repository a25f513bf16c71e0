"""Records in time, read for many runs at once, and the table of `hpcring export --series`.

A series is the samples of one column that `observe:` asked for. Where runs have stopped on a condition, a
mean at a later time is over those that are still going.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hpcring.analysis.axes import point_columns
from hpcring.analysis.ensemble import Points, choose, quoted_mean, sampled_columns
from hpcring.errors import InputError

if TYPE_CHECKING:
    from hpcring.analysis.pooling import PooledResults
    from hpcring.analysis.results import Results

Table = dict[str, np.ndarray]


@dataclass(frozen=True)
class Series:
    """The samples of those runs of one size that have the same times."""

    size: int
    points: Points  # the runs, grouped by their point of the grid
    time: np.ndarray
    values: np.ndarray  # (runs, times), with the rows in the order of `points.runs`


def by_times(
    sources: Mapping[int, "Results"], points: Points, key: str, columns: tuple[str, ...]
) -> Iterator[tuple[int, Points, np.ndarray, list[np.ndarray]]]:
    """Read the record `key` of the pooled runs in `points` that are from these `sources`, by rising size.

    The first of the `columns` has the times. One size has several groups if an axis changes those. Each is
    yielded as (N, its runs, its times, the other columns).
    """
    runs = points.runs
    usable = np.isin(runs["source"], list(sources))
    for size in np.unique(runs["N"][usable]).tolist():
        of_size = {name: column[usable & (runs["N"] == size)] for name, column in runs.items()}
        groups: dict[bytes, list[tuple[np.ndarray, ...]]] = {}
        for number in np.unique(of_size["source"]).tolist():
            places = np.flatnonzero(of_size["source"] == number)
            for in_group, record in sources[number].record_groups(key, of_size["row"][places], columns):
                times, *others = (record[name] for name in columns)
                groups.setdefault(times[0].tobytes(), []).append((places[in_group], *others))
        for times_in_bytes, parts in groups.items():
            places, *others = map(np.concatenate, zip(*parts, strict=True))
            order = np.argsort(places)
            own = {name: column[places[order]] for name, column in of_size.items()}
            grouped = Points.of(own, points.axes, points.lattice)
            yield size, grouped, np.frombuffer(times_in_bytes), [each[order] for each in others]


def series_named(pooled: "PooledResults", given: str | None) -> str:
    """The column with a series that a user means. None will do if there is only one."""
    names, path = sampled_columns(pooled.runs), pooled.sources[0].path
    if not names:
        raise InputError(
            f"{path}: it holds no series in time. Run a sweep with one, like `observe: {{r: {{of: order}}}}`."
        )
    if name := names[0] if given is None and len(names) == 1 else choose(given or "", names):
        return name
    problem = "it holds several series" if given is None else f"it holds no series {given!r:.60}"
    raise InputError(f"{path}: {problem}. Choose from: {', '.join(names[:40])}.")


def read_series(pooled: "PooledResults", name: str) -> Iterator[Series]:
    """The series of this column, by rising size."""
    sources, key = dict(enumerate(pooled.sources)), pooled.sources[0].series_key(name)
    for size, points, time, (values,) in by_times(sources, pooled.points, key, ("time", name)):
        yield Series(size, points, time, values)


def series_table(pooled: "PooledResults", given: str | None) -> Table:
    """A row for each point of the grid and time at which a run was sampled, with the mean over seeds."""
    parts = []
    for each in read_series(pooled, series_named(pooled, given)):
        value, error, seeds = quoted_mean(each.points, each.values)
        point, sample = np.nonzero(seeds)
        keys = {name: each.points.key(name)[point] for name in point_columns(each.points.axes)}
        means = {"value": value, "error": error, "seeds": seeds}
        parts.append(keys | {"t": each.time[sample]} | {k: v[point, sample] for k, v in means.items()})
    return joined(pooled, parts, ("t", "value", "error", "seeds"))


def joined(pooled: "PooledResults", parts: Sequence[Table], columns: Sequence[str]) -> Table:
    """One table, sorted by point: N, the axes, these columns, and `direction` in a continuation."""
    names = ("N", *pooled.points.axes, *columns, "direction")
    table = {name: np.concatenate([part[name] for part in parts] or [np.empty(0)]) for name in names}
    order = np.lexsort([table[name] for name in point_columns(pooled.axes)[::-1] if name in table])
    return {name: table[name][order] for name in names if pooled.chained or name != "direction"}
