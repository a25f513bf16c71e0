"""Averages over seeds at each point of the grid, with their errors. docs/report.md defines the columns.

The input is a table of runs: a mapping from a column's name to an array with a value for each run. A point of
the grid is one N, one direction of a continuation, and one value of each axis. F is a run's mean squared
phase velocity; docs/model.md defines it and the other observables.

A plain mean has its standard error. The susceptibility, the Binder cumulant and the width of the thresholds
have errors from a bootstrap. One seed gives the same ring at every Δ of a size, so the bootstrap draws whole
seeds, which keeps the correlation between points. A run whose value is undefined (NaN) is left out of that
value's average. With one seed the error is NaN.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from hpcring.analysis.axes import SYMBOLS, point_columns

Columns = Mapping[str, np.ndarray]

RESAMPLES = 200
MEANS = ("F", "ipr", "variance", "variance_ipr", "locked", "order", "gradient_order", "slips")
OBSERVABLES = (*MEANS, "susceptibility", "binder")
# Observables that are fractions of the runs: the column that decides, and the test that a run must pass.
# `twist` is q for a run that ends in a twisted state, NaN for one that does not, and infinite if not known.
SHARES: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "slip_free": ("slips", lambda slips: slips == 0),
    "twisted": ("twist", np.isfinite),
    "in_phase": ("twist", lambda twist: twist == 0),
}
# More seeds than this are drawn in as many blocks, which gives the same errors at a bounded cost.
_BLOCKS = 1000
_POINTS_AT_ONCE = 2000  # bounds the memory of the bootstrap
# A run is unsteady if F in one half of its measuring window is over this many times F in the other.
UNSTEADY_RATIO = 2.0


class HasRuns(Protocol):
    """A table of runs and the names of its axes, as `Results` and `PooledResults` have them."""

    @property
    def runs(self) -> Columns: ...

    @property
    def axes(self) -> Sequence[str]: ...


@dataclass(frozen=True)
class Points:
    """A table of runs, sorted so that the runs of each point of the grid are consecutive.

    The points are in the order of N, the direction and the axes.
    """

    runs: Columns
    starts: np.ndarray  # the first row of each point
    counts: np.ndarray  # the number of runs of each point
    axes: list[str]  # the columns that vary, beside N and the direction

    @classmethod
    def of(cls, runs: Columns, axes: Iterable[str] = SYMBOLS) -> "Points":
        """Group runs by their N, direction and those of the `axes` that they have as columns."""
        axes = [name for name in axes if name in runs]
        keys = [runs[name] for name in point_columns(axes) if name in runs]
        order = np.lexsort(keys[::-1])
        if np.any(order[1:] < order[:-1]):
            return cls.of({name: column[order] for name, column in runs.items()}, axes)
        begins = np.ones(len(order), dtype=bool)
        begins[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
        starts = np.flatnonzero(begins)
        return cls(runs, starts, np.diff(starts, append=len(order)), axes)

    def key(self, name: str) -> np.ndarray:
        """The value at each point of a column that is constant within a point, such as N or delta."""
        return self.runs[name][self.starts]

    def largest(self) -> np.ndarray:
        """A mask of the points of the largest size. Of a continuation it takes the upward half, if any."""
        top = self.key("N") == self.key("N").max()
        return top & (self.key("direction") == self.key("direction")[top].max())

    def each(self) -> list[tuple]:
        """(N, direction, a value for each axis) of every point."""
        names = [name for name in point_columns(self.axes) if name in self.runs]
        return list(zip(*(self.key(name).tolist() for name in names), strict=True))

    def values(self, name: str) -> np.ndarray:
        """An observable's value in each run. For one of the `SHARES`, that is 1, 0, or NaN if not known."""
        if name not in SHARES:
            return self.runs[name].astype(float)
        column, test = SHARES[name]
        passed = test(self.runs[column]).astype(float)
        return np.where(self.twist_unknown, np.nan, passed) if column == "twist" else passed

    def anywhere(self, marked: np.ndarray) -> np.ndarray:
        """Extend a mask of runs to all runs of each point that has a marked one."""
        return np.repeat(np.logical_or.reduceat(marked, self.starts), self.counts)

    @property
    def twist_unknown(self) -> np.ndarray:
        """A mask of all runs of each point where some twist is unknown: the rest are no fair sample."""
        return self.anywhere(np.isinf(self.runs["twist"]))

    def rows(self, point: int) -> slice:
        return slice(self.starts[point], self.starts[point] + self.counts[point])

    def mean(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean at each point of the finite `values`, one for each run, and its standard error."""
        known = np.isfinite(values)
        count = np.add.reduceat(known, self.starts, dtype=float)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = np.add.reduceat(np.where(known, values, 0.0), self.starts) / count
            squares = np.where(known, values - np.repeat(mean, self.counts), 0.0) ** 2
            error = np.sqrt(np.add.reduceat(squares, self.starts) / (count * (count - 1)))
        return mean, np.where(count > 1, error, np.nan)

    def median(self, values: np.ndarray) -> np.ndarray:
        """The median at each point of `values`, one for each run."""
        ordered = values[np.lexsort((values, np.repeat(self.starts, self.counts)))]
        return (ordered[self.starts + (self.counts - 1) // 2] + ordered[self.starts + self.counts // 2]) / 2


def observables_of(points: Points) -> tuple[str, ...]:
    """The names of the observables that can be averaged for these runs.

    The `SHARES` are included if the runs have the column `twist`, or an axis other than Δ.
    """
    runs = points.runs
    with_shares = "twist" in runs or any(name != "delta" for name in points.axes)
    return (*OBSERVABLES, *(name for name, (column, _) in SHARES.items() if with_shares and column in runs))


def summarize(results: HasRuns) -> dict[str, np.ndarray]:
    """The table of `hpcring export --summary`: a row for each point, with averages and their errors."""
    points = Points.of(results.runs, results.axes)
    runs = points.runs
    keys = [name for name in ("N", *points.axes, "direction") if name in runs]
    summary = {name: points.key(name) for name in keys} | {"seeds": points.counts}
    if "critical_delta" in runs:  # a threshold sweep
        for name in ("critical_delta", "width"):
            summary[name], summary[f"{name}_error"] = average(points, name)
        if (stable := runs.get("critical_delta_stable")) is not None:
            # Rows of an older format lack it, and a mean of the rest would not compare with the other means.
            complete = np.where(points.anywhere(np.isnan(stable)), np.nan, stable)
            summary["critical_delta_stable"], summary["critical_delta_stable_error"] = points.mean(complete)
        return summary
    for name in observables_of(points):
        summary[name], summary[f"{name}_error"] = average(points, name)
    # Runs that were not proven locked outlast all that were, so the median is known if under half are such.
    median = points.median(np.where(np.isnan(runs["lock_time"]), np.inf, runs["lock_time"]))
    summary["median_lock_time"] = np.where(np.isfinite(median), median, np.nan)
    first, second = runs["F_first"], runs["F_second"]
    summary["F_drift"], summary["F_drift_error"] = points.mean(second - first)
    unsteady = np.maximum(first, second) > UNSTEADY_RATIO * np.minimum(first, second) + 1e-12
    summary["unsteady"] = points.mean(unsteady.astype(float))[0]
    return summary


def average(points: Points, name: str) -> tuple[np.ndarray, np.ndarray]:
    """An observable and its error at every point."""
    if name not in _NONLINEAR:
        return points.mean(points.values(name))
    value, error = np.empty((2, len(points.starts)))
    for chunk, estimate, deviations in bootstrap(points, name, resamples=RESAMPLES):
        value[chunk], error[chunk] = estimate, np.sqrt(np.mean(deviations**2, axis=0))
    # Every resample of two seeds has their spread or none, which says nothing of its error.
    return value, np.where((points.counts > 2) & np.isfinite(value), error, np.nan)


def bootstrap(points: Points, name: str, *, resamples: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Resample the seeds for the observable `name`, working through the points in chunks.

    For each chunk, this yields its slice of the points, the observable at those points, and the deviations of
    the resamples from it, of shape (resamples, points). The random draws depend only on the size and its
    seeds, so all observables and directions share them.
    """
    column, degree, formula = _NONLINEAR.get(name, (name, 1, _mean))
    values = points.values(column)
    centres = np.nan_to_num(points.mean(values)[0])
    sizes, firsts = np.unique(points.key("N"), return_index=True)
    for size, first, end in zip(sizes, firsts, np.append(firsts, len(centres))[1:], strict=True):
        offset = points.starts[first]
        seeds = points.runs["seed"][offset : points.rows(end - 1).stop]
        blocks = np.unique(seeds, return_inverse=True)[1] % _BLOCKS
        weights = _draws(int(size), int(blocks.max()) + 1, resamples)
        for low in range(first, end, _POINTS_AT_ONCE):
            chunk = slice(low, min(low + _POINTS_AT_ONCE, end))
            rows = slice(points.starts[low], points.rows(chunk.stop - 1).stop)
            counts = points.counts[chunk]
            point = np.repeat(np.arange(len(counts)), counts)
            known = np.isfinite(values[rows])
            centred = np.where(known, values[rows] - centres[chunk][point], 0.0)
            cells = (point, blocks[rows.start - offset : rows.stop - offset])
            # sums[k] is the weighted sum of (value - centre)^k, of shape (1 + resamples, points).
            sums = [
                (sparse.coo_array((known * centred**power, cells), (len(counts), len(weights))) @ weights).T
                for power in range(degree + 1)
            ]
            with np.errstate(invalid="ignore", divide="ignore"):
                # Row 0 weighs every seed once.
                samples = formula(size, sums[0][0], centres[chunk], *(each / sums[0] for each in sums[1:]))
                # Resampling n seeds understates a variance by (n - 1)/n.
                deviations = (samples[1:] - samples[0]) * np.sqrt(sums[0][0] / (sums[0][0] - 1))
            yield chunk, samples[0], np.where(np.isfinite(deviations), deviations, 0.0)


def _draws(size: int, blocks: int, resamples: int) -> np.ndarray:
    """How often each block of seeds is drawn, of shape (blocks, 1 + resamples). Column 0 is all ones."""
    counts = np.random.default_rng(size).multinomial(blocks, np.full(blocks, 1 / blocks), size=resamples)
    return np.vstack([np.ones(blocks), counts]).T.copy()


# Each formula takes N, the number of seeds, a centre c and the moments <(value - c)^k> for k = 1, 2, ...
def _mean(size: int, count: np.ndarray, centre: np.ndarray, *moments: np.ndarray) -> np.ndarray:
    return centre + moments[0]


def _width(size: int, count: np.ndarray, centre: np.ndarray, *moments: np.ndarray) -> np.ndarray:
    """The standard deviation over seeds."""
    variance = np.maximum(moments[1] - moments[0] ** 2, 0.0) * count / (count - 1)
    return np.sqrt(variance)


def _susceptibility(size: int, count: np.ndarray, centre: np.ndarray, *moments: np.ndarray) -> np.ndarray:
    """N (<F²> - <F>²)"""
    return size * _width(size, count, centre, *moments) ** 2


def _binder(size: int, count: np.ndarray, centre: np.ndarray, *moments: np.ndarray) -> np.ndarray:
    """1 - <F⁴> / (3 <F²>²)"""
    m1, m2, m3, m4 = moments
    second = m2 + centre * (2 * m1 + centre)
    fourth = m4 + centre * (4 * m3 + centre * (6 * m2 + centre * (4 * m1 + centre)))
    return np.where(second > 1e-12 * centre**2, 1 - fourth / (3 * second**2), np.nan)


# name: the column of the runs, the highest moment needed, the formula
_NONLINEAR: dict[str, tuple[str, int, Callable[..., np.ndarray]]] = {
    "susceptibility": ("F", 2, _susceptibility),
    "binder": ("F", 4, _binder),
    "width": ("critical_delta", 2, _width),
}
