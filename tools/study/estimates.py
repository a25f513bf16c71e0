"""Computes the numbers of docs/study.md, with their errors, from the table of rings.

An argument `rings` is a selection of rows of `Tables.rings` (`tables.py`), which has a row for each ring and
duration. An `Estimate` is a value with its standard error, and every error comes from the spread between
independent rings. `tools/study/__init__.py` defines slips, bursting, clusters and points.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.stats import t as student

from hpcring.scaling.estimate import Estimate, half_width
from tools.study.tables import (
    EARLY,
    HALF_DECADES,
    LARGE,
    LOWEST_CURVE,
    LOWEST_RISE,
    POINT,
    Tables,
    slips_column,
)

FALSE_ALARMS = 0.05  # the chance that any comparison of `quarter_sizes` fails, if N does not matter
_RESAMPLES = 1000

Statistic = Callable[[np.ndarray], float]


def _by_seed(rings: pd.DataFrame, column: str) -> pd.DataFrame:
    """Arrange one column of the rings of one N with a column for each Δ, and a row for each seed.

    A seed is the same sample at every Δ, so only whole rows are independent. Seeds that lack a Δ are left
    out.
    """
    return rings.pivot(index="seed", columns="delta", values=column).dropna()


def jackknife(rows: np.ndarray, statistic: Statistic) -> Estimate:
    """Estimate a smooth function of the mean of `rows`. The error comes from leaving out each row in turn."""
    others = [statistic((rows.sum(axis=0) - row) / (len(rows) - 1)) for row in rows]
    return Estimate.of(statistic(rows.mean(axis=0)), np.std(others) * np.sqrt(len(rows) - 1))


def bootstrap(rows: np.ndarray, statistic: Statistic) -> Estimate:
    """Estimate any function of `rows` by resampling them. A resample that gives NaN counts as far off."""
    value, random = statistic(rows), np.random.default_rng(0)
    drawn = np.array([statistic(random.choice(rows, len(rows))) for _ in range(_RESAMPLES)])
    return Estimate.of(value, half_width(np.where(np.isnan(drawn), np.inf, drawn - value)))


def rates(rings: pd.DataFrame, power: float) -> pd.Series:
    """Return each ring's slips per site and unit of time, in the half decade that ends at t = 10^power."""
    return rings[slips_column(power)] / (rings.N * (10**power - 10 ** (power - 0.5)))


def exponent(rings: pd.DataFrame, power: float) -> Estimate:
    """Estimate the decay exponent −d ln(rate)/d ln t from the rings of one point.

    It compares the slip rates in the half decades that end at t = 10^(power − 1) and at t = 10^power.
    """
    rows = np.column_stack([rates(rings, power - 1), rates(rings, power)])
    if np.count_nonzero(rows, axis=0).min() < 2:  # one ring has no spread
        return Estimate.of(np.nan, np.nan)
    return jackknife(rows, lambda mean: np.log10(mean[0] / mean[1]))


def onset(rings: pd.DataFrame) -> Estimate:
    """Estimate Δ*, at which half of the rings of one N still burst. It assumes only that the share rises."""
    bursting = _by_seed(rings, "late_slips") > 0
    deltas = bursting.columns.to_numpy()

    def half(rows: np.ndarray) -> float:
        share = isotonic_regression(rows.mean(axis=0)).x
        # Where the share is flat at one half, this takes the middle of the flat stretch.
        return np.mean([np.interp(0.5 + side, share, deltas, np.nan, np.nan) for side in (-1e-9, 1e-9)])

    return bootstrap(bursting.to_numpy(), half)


def density(rings: pd.DataFrame) -> Estimate:
    """Estimate the number of bursting clusters per site. The rings may differ in size."""
    return jackknife(rings[["clusters", "N"]].to_numpy(), lambda mean: mean[0] / mean[1])


def lock_times(tables: Tables) -> pd.DataFrame:
    """Return the median time to lock at each point, in the columns N, delta, time and error.

    A point is left out if too few of its rings had locked by t = `EARLY` to give a median and its error.
    """
    rows = []
    for (size, delta), rings in tables.at(EARLY).groupby(POINT):
        times = rings.lock_time.fillna(np.inf).to_numpy()
        if np.isfinite(np.median(times)):
            median = bootstrap(np.log(times), np.median)
            rows.append((size, delta, np.exp(median.value), np.exp(median.value) * median.error))
    found = pd.DataFrame(rows, columns=[*POINT, "time", "error"])
    return found[np.isfinite(found.error)]


def slope(x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> tuple[Estimate, float]:
    """Fit a straight line to points with errors in y. Return its slope, and the χ² of the fit."""
    line, covariance = np.polyfit(x, y, 1, w=1 / errors, cov="unscaled")
    chi2 = np.sum(((np.polyval(line, x) - y) / errors) ** 2)
    return Estimate.of(line[0], np.sqrt(covariance[0, 0])), float(chi2)


def rise(rings: pd.DataFrame, column: str) -> Estimate:
    """Estimate β in y(Δ) − y(2) ∝ (Δ − 2)^β, where y is the mean of `column` over the rings of one N."""
    values = _by_seed(rings, column).loc[:, 2.0:]
    distance = np.log(values.columns.to_numpy()[1:] - 2)
    return jackknife(values.to_numpy(), lambda mean: np.polyfit(distance, np.log(mean[1:] - mean[0]), 1)[0])


def quarter_sizes(tables: Tables) -> pd.DataFrame:
    """Check for effects of size, by comparing the large rings with rings of a quarter their size.

    A row is one quantity (`column`) at one start, N and Δ, with the entries of `_compared`. The sizes differ
    if |t| exceeds `limit`. That is set by Bonferroni's bound, so that any row at all does so by chance with a
    probability of `FALSE_ALARMS` at most.
    """
    found = pd.DataFrame(
        {"start": start, "N": size, "delta": delta, "column": column} | _compared(*pair)
        for start, size, delta, column, pair in _pairs(tables)
        if any(each.any() for each in pair)
    )
    return found.assign(limit=student.isf(FALSE_ALARMS / 2 / len(found), found.freedom))


def _pairs(tables: Tables) -> Iterator[tuple]:
    """Yield the start, N, Δ and column of each comparison, with the values of the small and large rings."""
    groups = dict(iter(tables.rings.groupby(["start", *POINT, "duration"])))
    for (start, size, delta, duration), large in groups.items():
        small = groups.get((start, size // 4, delta, duration))
        if small is None or size < (LARGE if start == "random" else LARGE // 4) or delta < LOWEST_CURVE:
            continue
        powers = [each for each in HALF_DECADES if (duration > EARLY) == (10**each > EARLY)]
        counts = [*map(slips_column, powers), *["clusters"] * (start == "random" and delta < 2)]
        for column in counts:
            yield start, size, delta, column, [each[column] / each.N for each in (small, large)]
        for column in ("F", "variance") * (duration == EARLY and delta >= LOWEST_RISE):
            yield start, size, delta, column, [small[column], large[column]]


def _compared(small: pd.Series, large: pd.Series) -> dict[str, float]:
    """Return the ratio of the two means with its error, and Student's t with its degrees of freedom.

    The variance between rings goes as 1/N, so that of the small rings counts as four times that of the large.
    Pooling the two in this way gives an error even where one size has no cluster left.
    """
    freedom = len(small) + len(large) - 2
    variance = ((len(small) - 1) * small.var() / 4 + (len(large) - 1) * large.var()) / freedom
    error, scale = np.sqrt(variance * (4 / len(small) + 1 / len(large))), large.mean() or np.nan
    gap = small.mean() - large.mean()
    return {"ratio": 1 + gap / scale, "error": error / scale, "t": gap / error, "freedom": freedom}
