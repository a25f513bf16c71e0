"""The averages and fits that the paper's figures and claims share.

Most take a table of runs (see `evidence.py`) or plain arrays, and return a value with its standard error.
Where the data are too few for that, both are NaN, and a claim that rests on them is undecided. The IPR is the
inverse participation ratio of docs/model.md, which is large when few sites burst.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from hpcring.analysis.ensemble import RESAMPLES, Points, average, bootstrap
from hpcring.model.phases import wrapped
from hpcring.paper.evidence import Table
from hpcring.scaling.curves import make_curves
from hpcring.scaling.estimate import half_width
from hpcring.scaling.extrapolation import Series
from hpcring.scaling.landmarks import peaks

_GAUSSIAN_BINS = 40
GAUSSIAN_FREEDOM = _GAUSSIAN_BINS - 3  # degrees of freedom: the total, the mean and the width are fitted


@dataclass(frozen=True)
class Curve:
    """The mean of one observable over the seeds, with an entry for each point (N, Δ)."""

    size: np.ndarray  # N
    delta: np.ndarray
    value: np.ndarray
    error: np.ndarray  # the standard error of `value`
    deviations: np.ndarray  # (resamples, points): each bootstrap resample of whole seeds, less `value`


def curve(runs: Table, name: str) -> Curve:
    """Average the column `name` over the seeds at each N and Δ."""
    points = Points.of(runs)
    deviations = np.hstack([part for _, _, part in bootstrap(points, name, resamples=RESAMPLES)])
    return Curve(points.key("N"), points.key("delta"), *average(points, name), deviations)


def ipr_peaks(runs: Table) -> Series:
    """Return the Δ at which the mean IPR peaks, for each N at which the peak stands clear of the noise."""
    ipr = curve(runs, "ipr")
    return peaks(make_curves(ipr.size, ipr.delta, ipr.value, ipr.error, deviations=ipr.deviations))


def peak_at(found: Series, size: int) -> tuple[float, float]:
    """Return the Δ of the peak that `ipr_peaks` found at this N and its error, or NaNs if it found none."""
    place = np.flatnonzero(found.size == size)
    if not len(place):
        return math.nan, math.nan
    return float(found.value[place[0]]), float(found.error[place[0]])


def ratio(parts: np.ndarray, wholes: np.ndarray) -> tuple[float, float]:
    """Return Σ parts / Σ wholes and its standard error, from one part and one whole for each ring.

    The error takes the rings as independent, but not the sites within a ring.
    """
    count, total = len(parts), wholes.sum()
    if count < 2 or not total:
        return math.nan, math.nan
    value = parts.sum() / total
    return float(value), math.sqrt(np.sum((parts - value * wholes) ** 2) * count / (count - 1)) / float(total)


def mean_of(values: np.ndarray) -> tuple[float, float]:
    """Return the mean of independent values, and its standard error."""
    return ratio(values, np.ones(len(values)))


def fit_line(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit a line to independent points with errors in y. Return (slope, intercept), and their errors."""
    if len(x) < 2:
        return np.full(2, np.nan), np.full(2, np.nan)
    fit, covariance = np.polyfit(x, y, 1, w=1 / error, cov="unscaled")
    return fit, np.sqrt(np.diag(covariance))


def peak_shift(found: Series) -> tuple[np.ndarray, np.ndarray]:
    """Fit ln Δ_peak against ln N, as `fit_line` does. The slope is the exponent a in Δ_peak ∝ N^a."""
    return fit_line(np.log(found.size), np.log(found.value), found.error / found.value)


def growth_exponent(mean: Curve, onset: float) -> tuple[float, float]:
    """Fit y(Δ) − y(onset) ∝ (Δ − onset)^β above `onset`, and return β and its error.

    `mean` is the curve y(Δ) at one N, and `onset` must be one of its Δ. The fit is by least squares in y,
    over a grid of β from 0 to 4. The error comes from fitting each resample in the same way.
    """
    beyond = mean.delta > onset
    samples = np.vstack([mean.value, mean.value + mean.deviations])  # the data, and then the resamples
    rise = samples[:, beyond] - samples[:, mean.delta == onset]
    exponents = np.linspace(0.0, 4.0, 4001)
    shapes = (mean.delta[beyond] - onset) ** exponents[:, None]
    # The amplitude is free, so the best β is the one whose normalised shape overlaps most with the rise.
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    best = exponents[(rise @ shapes.T).argmax(axis=1)]
    return float(best[0]), float(half_width(best[1:] - best[0]))


def gaussian_fit(values: np.ndarray) -> tuple[float, float, float]:
    """Fit a Gaussian by maximum likelihood. Return its mean, its width, and χ² per degree of freedom.

    χ² compares the counts in bins that are equally likely under the fitted Gaussian.
    """
    mean, width = float(values.mean()), float(values.std())
    counts, _ = np.histogram(stats.norm.cdf(values, mean, width), _GAUSSIAN_BINS, (0, 1))
    return mean, width, float(stats.chisquare(counts).statistic / GAUSSIAN_FREEDOM)


def gradient(phases: np.ndarray) -> np.ndarray:
    """Return the phase gradient Δθ_i = θ_{i+1} − θ_i for i = 0 to N, from N phases in radians.

    It is unwrapped along the ring, so that its last value lies 2πn above its first, where n is the winding.
    """
    steps = wrapped(np.roll(phases, -1) - phases)
    return np.unwrap(np.append(steps, steps[0]))
