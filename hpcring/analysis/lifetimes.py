"""How the mean time until runs stop on their condition grows with the size N.

The mean allows for runs that never stopped: see `censoring.py`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcring.analysis.pooling import PooledResults
from hpcring.scaling.estimate import Estimate

_FEWEST_RUNS, _FEWEST_SIZES = 5, 3  # for a size to count, and for a fit


@dataclass(frozen=True)
class Line:
    """A straight line through ln τ. The error of its slope is widened if χ² shows further scatter."""

    slope: Estimate
    intercept: float
    chi2: float
    dof: int


@dataclass(frozen=True)
class Growth:
    """The mean lifetimes τ at one value of the axis that is followed."""

    x: float
    size: np.ndarray
    lifetime: np.ndarray
    error: np.ndarray

    @property
    def exponential(self) -> Line:
        """τ ∝ exp(slope N)."""
        return self._line(self.size.astype(float))

    @property
    def power(self) -> Line:
        """τ ∝ N^slope."""
        return self._line(np.log(self.size))

    def _line(self, against: np.ndarray) -> Line:
        logs, weights, dof = np.log(self.lifetime), self.lifetime / self.error, len(against) - 2
        (slope, intercept), covariance = np.polyfit(against, logs, 1, w=weights, cov="unscaled")
        chi2 = float(np.sum(((logs - slope * against - intercept) * weights) ** 2))
        return Line(Estimate.of(slope, np.sqrt(covariance[0, 0] * max(1, chi2 / dof))), intercept, chi2, dof)


def growth_with_size(pooled: PooledResults) -> Iterator[Growth]:
    """One for each value of x that has lifetimes at enough sizes. A continuation has none."""
    summary = pooled.summary
    if "stop_time" not in summary or pooled.chained:
        return
    lifetime, error = summary["stop_time"], summary["stop_time_error"]
    usable = (summary["stop_time_seeds"] >= _FEWEST_RUNS) & (error > 0)
    for x in np.unique(summary[pooled.x]).tolist():
        if np.sum(own := usable & (summary[pooled.x] == x)) >= _FEWEST_SIZES:
            yield Growth(x, summary["N"][own], lifetime[own], error[own])
