"""Averages over seeds at each point of the grid, with their errors. docs/report.md defines the columns.

The input is a table of runs: a mapping from a column's name to an array with a value for each run. A point of
the grid is one N, one direction of a continuation, and one value of each axis. F is a run's mean squared
phase velocity; docs/model.md defines it and the other observables.

Any column NAME has a mean, and the averages NAME_susceptibility, NAME_binder and NAME_std. A plain mean has
its standard error, and all others have errors from a bootstrap. One seed gives the same ring at every Δ of a
size, so the bootstrap draws whole seeds, which keeps the correlation between points. A run whose value is
undefined (NaN) is left out of that value's average, and of the count of runs that comes with it. With one run
the error is NaN.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy  # it loads `sparse` on first use, and every rank of a sweep imports this module

from hpcring.analysis import formulas
from hpcring.analysis.axes import SYMBOLS, point_columns
from hpcring.analysis.censoring import Completed, completed
from hpcring.errors import InputError
from hpcring.model.lattice import RING, Lattice
from hpcring.observe.series.base import FOURTH, MOMENTS, VARIANCE
from hpcring.observe.series.requests import AVERAGES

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
    "stopped": ("stop_time", np.isfinite),
}
# Columns with the time of an event, which is NaN in a run that ended before it. Such a run is censored.
LIFETIMES = ("stop_time", "lock_time")
# Rounding may part runs by this share of their value, or of 1/1000 if that is more.
_ROUNDING = 1e-9
_NOT_AVERAGED = ("N", "direction", "seed", "source", "row")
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
    lattice: Lattice = RING

    @classmethod
    def of(cls, runs: Columns, axes: Iterable[str] = SYMBOLS, lattice: Lattice = RING) -> "Points":
        """Group runs by their N, direction and those of the `axes` that they have as columns."""
        axes = [name for name in axes if name in runs]
        keys = [runs[name] for name in point_columns(axes) if name in runs]
        order = np.lexsort(keys[::-1])
        if np.any(order[1:] < order[:-1]):
            return cls.of({name: column[order] for name, column in runs.items()}, axes, lattice)
        begins = np.ones(len(order), dtype=bool)
        begins[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
        starts = np.flatnonzero(begins)
        return cls(runs, starts, np.diff(starts, append=len(order)), axes, lattice)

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
        """An observable's value in each run. For one of the `SHARES`, that is 1, 0, or NaN if not known.

        For one of the `LIFETIMES`, these are the `values` of `censoring.Completed`.
        """
        if name in LIFETIMES:
            return np.concatenate([np.empty(0), *(each.values for each in self.lifetimes(name))])
        column, test = SHARES.get(name, (name, np.asarray))
        values = test(self.runs[column]).astype(float)
        if column == "twist" and name in SHARES:
            values[self.twist_unknown] = np.nan
        if column == "slips" and "stop_time" in self.runs:  # a run that stopped in the transient has no count
            values[np.isnan(self.runs["F"])] = np.nan
        return values

    def lifetimes(self, name: str) -> list[Completed]:
        """What the column `name`, which is one of the `LIFETIMES`, says at each point."""
        rows = map(self.rows, range(len(self.starts)))
        return [completed(self.runs[name][each], self.runs["duration"][each]) for each in rows]

    def known(self, values: np.ndarray) -> np.ndarray:
        """At each point, the number of runs whose `values` are finite."""
        return np.add.reduceat(np.isfinite(values), self.starts, dtype=np.int64)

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
        """The mean at each point of the finite `values`, a row for each run, and its standard error."""
        known, count = np.isfinite(values), self.known(values)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = np.add.reduceat(np.where(known, values, 0.0), self.starts) / count
            squares = np.where(known, values - np.repeat(mean, self.counts, axis=0), 0.0) ** 2
            error = np.sqrt(np.add.reduceat(squares, self.starts) / (count * (count - 1)))
        return mean, np.where(count > 1, error, np.nan)

    def median(self, values: np.ndarray) -> np.ndarray:
        """The median at each point of `values`, one for each run."""
        ordered = values[np.lexsort((values, np.repeat(self.starts, self.counts)))]
        return (ordered[self.starts + (self.counts - 1) // 2] + ordered[self.starts + self.counts // 2]) / 2


def sampled_columns(runs: Columns) -> list[str]:
    """The columns that are means of a series in time, as `observe:` asks for them."""
    return [name for name in runs if name + FOURTH in runs]


def observables_of(points: Points) -> tuple[str, ...]:
    """The names of the averages that every summary of these runs has, and begins with.

    The shares of twisted and slip-free runs are among them if there is the column `twist`, or a further axis.
    """
    runs = points.runs
    with_shares = "twist" in runs or any(name != "delta" for name in points.axes)
    shares = (name for name, (column, _) in SHARES.items() if column in runs and column not in LIFETIMES)
    return (*OBSERVABLES, *(shares if with_shares else ()))


def _standard_averages(points: Points) -> tuple[str, ...]:
    return ("width",) if "critical_delta" in points.runs else OBSERVABLES


def _columns_to_average(points: Points) -> list[str]:
    moments = {name + ending for name in sampled_columns(points.runs) for ending in MOMENTS}
    return [name for name in points.runs if name not in {*_NOT_AVERAGED, *points.axes, *moments}]


def choose(given: str, names: Sequence[str]) -> str | None:
    """The one of these names that a user means, in which the letter case counts only if it has to."""
    typed = str(given).strip()
    matching = [typed] if typed in names else [name for name in names if name.lower() == typed.lower()]
    return matching[0] if len(matching) == 1 else None


def average_named(points: Points, given: str) -> str:
    """The average that a user means by `given`. Raises InputError if these runs have none of that name."""
    columns = _columns_to_average(points)
    plain = [*sampled_columns(points.runs), *_standard_averages(points), *columns]
    plain = list(dict.fromkeys([*plain, *(name for name in SHARES if SHARES[name][0] in columns)]))
    derived = [name + ending for name in columns if name not in LIFETIMES for ending in AVERAGES]
    if name := choose(given, plain + derived):
        return name
    raise InputError(
        f"There is no observable {given!r:.60}. Choose from {', '.join(plain[:60])}. The name of a column "
        f"may also end in {', '.join(AVERAGES[:-1])} or {AVERAGES[-1]}."
    )


def column_behind(points: Points, name: str) -> str:
    """The column of the runs from which this average is made."""
    return SHARES[name][0] if name in SHARES else _statistic(points, name).column


def columns_for(points: Points, name: str) -> list[str]:
    """Every column of the runs that this average may read, or that decides what its name means."""
    column = column_behind(points, name)
    read = [column, *(column + ending for ending in MOMENTS), "duration", "F", "stop_time"]
    return [each for each in read if each in points.runs]


def family_of(points: Points, name: str) -> list[str]:
    """This average, with the mean, susceptibility, Binder cumulant and standard deviation of its column."""
    column = column_behind(points, name)
    if name in SHARES or column in LIFETIMES:
        return [name]
    return list(dict.fromkeys([name, column, *(column + ending for ending in AVERAGES)]))


def summarize(results: HasRuns, also: str | None = None) -> dict[str, np.ndarray]:
    """The table of `hpcring export --summary`: a row for each point, with averages and their errors.

    Each average NAME comes with NAME_error and NAME_seeds. `also` names one more average to include, with the
    others of its column.
    """
    points = Points.of(results.runs, results.axes, getattr(results, "lattice", RING))
    runs = points.runs
    keys = [name for name in ("N", *points.axes, "direction") if name in runs]
    summary = {name: points.key(name) for name in keys} | {"seeds": points.counts}

    def add(name: str, found: Average) -> None:
        summary[name], summary[f"{name}_error"], summary[f"{name}_seeds"] = found

    if "critical_delta" in runs:  # a threshold sweep
        for name in ("critical_delta", "width"):
            add(name, quoted(points, name))
        if (stable := runs.get("critical_delta_stable")) is not None:
            # Rows of an older format lack it, and a mean of the rest would not compare with the other means.
            complete = np.where(points.anywhere(np.isnan(stable)), np.nan, stable)
            add("critical_delta_stable", quoted_mean(points, complete))
        return summary
    for name in observables_of(points):
        add(name, quoted(points, name))
    summary["median_lock_time"] = _median_lifetime(points, "lock_time")
    first, second = runs["F_first"], runs["F_second"]
    add("F_drift", quoted_mean(points, second - first))
    unsteady = np.maximum(first, second) > UNSTEADY_RATIO * np.minimum(first, second) + 1e-12
    summary["unsteady"] = points.mean(np.where(np.isnan(second - first), np.nan, unsteady))[0]
    further = [name + ending for name in sampled_columns(runs) for ending in ("", *AVERAGES[:2])]
    further += [name for name in ("velocity", "stop_time") if name in runs]
    if "stop_time" in runs:
        summary["median_stop_time"] = _median_lifetime(points, "stop_time")
        further.append("stopped")
    for name in [*further, "slip_free", *(family_of(points, average_named(points, also)) if also else ())]:
        if name not in summary:
            add(name, quoted(points, name))
    return summary


class Average(NamedTuple):
    """An average as it is shown to a user, with an entry for each point."""

    value: np.ndarray
    error: np.ndarray
    seeds: np.ndarray  # the runs behind it


def is_share(name: str) -> bool:
    """Whether this average is a fraction of the runs."""
    return name in SHARES or name == "locked"


def seeds_behind(points: Points, name: str) -> np.ndarray:
    """At each point, the number of runs that this average is made from."""
    return points.known(points.values(_statistic(points, name).column))


def quoted(points: Points, name: str) -> Average:
    """An average with the runs behind it, and with no error that comes only from their being alike.

    An outcome that n runs have not met can still have a share near 1/n. So that is the least error of a
    share. Any other average of runs that are alike has no error, since nothing shows how far off that is.
    """
    value, error = average(points, name)
    seeds = seeds_behind(points, name)
    if is_share(name):
        return Average(value, np.maximum(error, 1 / np.maximum(seeds, 1)), seeds)
    return _unless_alike(Average(value, error, seeds))


def quoted_mean(points: Points, values: np.ndarray) -> Average:
    """As `quoted`, for the mean of these `values`, which have a row for each run."""
    return _unless_alike(Average(*points.mean(values), points.known(values)))


def _unless_alike(found: Average) -> Average:
    alike = is_rounding(found.error * np.sqrt(found.seeds), found.value)
    return found._replace(error=np.where(alike, np.nan, found.error))


def is_rounding(spread: np.ndarray | float, value: np.ndarray | float) -> np.ndarray:
    """Whether numbers of about this `value` may differ by `spread` through rounding alone."""
    return spread <= _ROUNDING * np.maximum(np.abs(value), 1e-3)


def _median_lifetime(points: Points, column: str) -> np.ndarray:
    """It is known only where all censored runs have outlasted it."""
    times = points.runs[column]
    median = points.median(np.where(np.isnan(times), np.inf, times))
    censored = np.where(np.isnan(times), points.runs.get("duration", np.inf), np.inf)
    known = np.isfinite(median) & (median <= np.minimum.reduceat(censored, points.starts))
    return np.where(known, median, np.nan)


def average(points: Points, name: str) -> tuple[np.ndarray, np.ndarray]:
    """An observable and its error at every point."""
    if is_mean(points, name):
        return points.mean(points.values(name))
    value, error = np.empty((2, len(points.starts)))
    for chunk, estimate, deviations in bootstrap(points, name, resamples=RESAMPLES):
        value[chunk], error[chunk] = estimate, np.sqrt(np.mean(deviations**2, axis=0))
    # Every resample of two seeds has their spread or none, which says nothing of its error.
    return value, np.where((seeds_behind(points, name) > 2) & np.isfinite(value), error, np.nan)


def bootstrap(points: Points, name: str, *, resamples: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Resample the seeds for the observable `name`, working through the points in chunks.

    For each chunk, this yields its slice of the points, the observable at those points, and the deviations of
    the resamples from it, of shape (resamples, points). The random draws depend only on the size and its
    seeds, so all observables and directions share them.
    """
    statistic = _statistic(points, name)
    values, others = statistic.inputs(points)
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
            cells = (point, blocks[rows.start - offset : rows.stop - offset])
            terms = statistic.terms(values[rows] - centres[chunk][point], [each[rows] for each in others])
            # The weighted sum of each term, of shape (1 + resamples, points).
            sums = [
                (scipy.sparse.coo_array((each, cells), (len(counts), len(weights))) @ weights).T
                for each in terms
            ]
            with np.errstate(invalid="ignore", divide="ignore"):
                # Row 0 weighs every seed once.
                samples = statistic.formula(
                    points.lattice.sites(size),
                    sums[0][0],
                    centres[chunk],
                    *(each / sums[0] for each in sums[1:]),
                )
                # Resampling n seeds understates a variance by (n - 1)/n.
                deviations = (samples[1:] - samples[0]) * np.sqrt(sums[0][0] / (sums[0][0] - 1))
            yield chunk, samples[0], np.where(np.isfinite(deviations), deviations, 0.0)


def is_mean(points: Points, name: str) -> bool:
    """Whether this average is a plain mean over the runs, as opposed to a measure of their spread."""
    return _statistic(points, name).formula is formulas.mean


def pseudo_values(points: Points, name: str) -> np.ndarray:
    """A number for each run, whose mean and standard error at a point are those of the average `name`.

    For a plain mean these are the runs' own values. Otherwise they are the pseudo-values of the jackknife.
    """
    statistic = _statistic(points, name)
    values, others = statistic.inputs(points)
    if statistic.formula is formulas.mean:
        return values
    centres = np.repeat(np.nan_to_num(points.mean(values)[0]), points.counts)
    terms = np.array(statistic.terms(values - centres, others))
    whole = np.repeat(np.add.reduceat(terms, points.starts, axis=1), points.counts, axis=1)
    sites = points.lattice.sites(int(points.runs["N"][0]))
    with np.errstate(invalid="ignore", divide="ignore"):
        of_all, of_the_rest = (
            sums[0] * statistic.formula(sites, sums[0], centres, *(sums[1:] / sums[0]))
            for sums in (whole, whole - terms)
        )
        pseudo = of_all - of_the_rest
    return np.where(np.isfinite(values) & ~points.anywhere(~np.isfinite(pseudo)), pseudo, np.nan)


def _draws(size: int, blocks: int, resamples: int) -> np.ndarray:
    """How often each block of seeds is drawn, of shape (blocks, 1 + resamples). Column 0 is all ones."""
    counts = np.random.default_rng(size).multinomial(blocks, np.full(blocks, 1 / blocks), size=resamples)
    return np.vstack([np.ones(blocks), counts]).T.copy()


class _Statistic(NamedTuple):
    column: str  # of the runs
    degree: int  # the highest moment of it that is needed
    formula: Callable[..., np.ndarray]
    further: tuple[str, ...] = ()  # the other columns whose means the formula takes

    def inputs(self, points: Points) -> tuple[np.ndarray, list[np.ndarray]]:
        """The values of its column in each run, and those of the further ones."""
        return points.values(self.column), [points.values(each) for each in self.further]

    def terms(self, centred: np.ndarray, others: list[np.ndarray]) -> list[np.ndarray]:
        """What each run adds to the sums: the powers of its centred value from 0 up, and its other values."""
        known = np.isfinite(centred)
        powers = [known * np.where(known, centred, 0.0) ** power for power in range(self.degree + 1)]
        return powers + [np.where(known, each, 0.0) for each in others]


_SHORT_NAMES = {"susceptibility": "F_susceptibility", "binder": "F_binder", "width": "critical_delta_std"}
_OVER_SEEDS = {
    "susceptibility": (2, formulas.susceptibility),
    "binder": (4, formulas.binder),
    "std": (2, formulas.width),
}
_IN_TIME = {"susceptibility": formulas.susceptibility_in_time, "binder": formulas.binder_in_time}


def _statistic(points: Points, name: str) -> _Statistic:
    """How the average of this name is computed."""
    if name in points.runs or name in SHARES:
        return _Statistic(name, 1, formulas.mean)
    column, _, kind = _SHORT_NAMES.get(name, name).rpartition("_")
    if kind in _IN_TIME and column + FOURTH in points.runs:
        return _Statistic(column, 2, _IN_TIME[kind], (column + VARIANCE, column + FOURTH))
    return _Statistic(column, *_OVER_SEEDS[kind])
