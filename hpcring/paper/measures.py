"""Measurements that both a figure and a claim use, or that several claims share."""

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
GAUSSIAN_FREEDOM = _GAUSSIAN_BINS - 3


@dataclass(frozen=True)
class Curve:
    """A mean over seeds against Δ. `deviations` has a row for each resample of whole seeds."""

    size: np.ndarray
    delta: np.ndarray
    value: np.ndarray
    error: np.ndarray
    deviations: np.ndarray


def curve(runs: Table, name: str) -> Curve:
    points = Points.of(runs)
    deviations = np.hstack([part for _, _, part in bootstrap(points, name, resamples=RESAMPLES)])
    return Curve(points.key("N"), points.key("delta"), *average(points, name), deviations)


def ipr_peaks(runs: Table) -> Series:
    """The Δ at which the mean IPR peaks, for each size at which the peak stands clear of the noise."""
    ipr = curve(runs, "ipr")
    return peaks(make_curves(ipr.size, ipr.delta, ipr.value, ipr.error, deviations=ipr.deviations))


def peak_at(found: Series, size: int) -> tuple[float, float]:
    place = np.flatnonzero(found.size == size)
    return (
        (float(found.value[place[0]]), float(found.error[place[0]])) if len(place) else (math.nan, math.nan)
    )


def ratio(parts: np.ndarray, wholes: np.ndarray) -> tuple[float, float]:
    """Σ parts / Σ wholes, and its error if the rings, not the sites in them, are independent."""
    count, total = len(parts), wholes.sum()
    if count < 2 or not total:
        return math.nan, math.nan
    value = parts.sum() / total
    return float(value), math.sqrt(np.sum((parts - value * wholes) ** 2) * count / (count - 1)) / float(total)


def mean_of(values: np.ndarray) -> tuple[float, float]:
    return ratio(values, np.ones(len(values)))


def line(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope and intercept through independent points, and their errors."""
    if len(x) < 2:
        return np.full(2, np.nan), np.full(2, np.nan)
    fit, covariance = np.polyfit(x, y, 1, w=1 / error, cov="unscaled")
    return fit, np.sqrt(np.diag(covariance))


def peak_shift(found: Series) -> tuple[np.ndarray, np.ndarray]:
    """The line through log Δ_peak against log N."""
    return line(np.log(found.size), np.log(found.value), found.error / found.value)


def growth_exponent(mean: Curve, onset: float) -> tuple[float, float]:
    """β in y(Δ) − y(onset) ∝ (Δ − onset)^β, by least squares in y, with its error from the resamples."""
    beyond = mean.delta > onset
    samples = np.vstack([mean.value, mean.value + mean.deviations])
    rise = samples[:, beyond] - samples[:, mean.delta == onset]
    exponents = np.linspace(0.0, 4.0, 4001)
    shapes = (mean.delta[beyond] - onset) ** exponents[:, None]
    # With the best amplitude, the least residual goes with the largest projection on the unit shape.
    best = exponents[(rise @ (shapes / np.linalg.norm(shapes, axis=1, keepdims=True)).T).argmax(axis=1)]
    return float(best[0]), float(half_width(best[1:] - best[0]))


def gaussian_fit(values: np.ndarray) -> tuple[float, float, float]:
    """The mean and width of greatest likelihood, and χ² per degree of freedom in equally likely bins."""
    mean, width = float(values.mean()), float(values.std())
    counts, _ = np.histogram(stats.norm.cdf(values, mean, width), _GAUSSIAN_BINS, (0, 1))
    return mean, width, float(stats.chisquare(counts).statistic / GAUSSIAN_FREEDOM)


def gradient(phases: np.ndarray) -> np.ndarray:
    """Δθ_i = θ_{i+1} − θ_i for i = 0 to N, continued without jumps, so that it ends 2πn above its start."""
    steps = wrapped(np.roll(phases, -1) - phases)
    return np.unwrap(np.append(steps, steps[0]))
