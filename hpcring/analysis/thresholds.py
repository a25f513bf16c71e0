"""Fits the critical point Δ_c and the exponent 1/ν to the exact thresholds of a threshold sweep.

Such a sweep integrates nothing. For each sample of frequencies it finds the largest Δ at which the ring has a
locked state, and stores that as `critical_delta`. The mean and the width (standard deviation) of these over
seeds should follow

    mean(N) = Δ_c + A N^(-1/ν)    and    width(N) = C N^(-1/ν).

The first law is called the shift. Each is fitted alone, and both together with one exponent.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcring.analysis.ensemble import Points, bootstrap
from hpcring.scaling.estimate import SIGNIFICANT, Estimate
from hpcring.scaling.extrapolation import Extrapolation, Series, extrapolate
from hpcring.scaling.verdict import Verdict

FEWEST_SEEDS = 5
# The width of so many seeds counts as much as the power law through all sizes, in setting a size's weight.
_TRUSTED_SEEDS = 100


@dataclass(frozen=True)
class Thresholds:
    """The scaling of exact thresholds with the ring size.

    Attributes:
        seeds: The number of samples at each size.
        mean: The mean threshold at each size, as the arrays `size`, `value` and `error`.
        width: The standard deviation of the thresholds, in the same form.
        fits: The fit of the means alone (`"shift"`), of the widths alone (`"width"`), and of both
            (`"joint"`).
        drift: Joint fits without corrections to scaling, by the smallest size that each includes.
        estimates: `critical` and `inv_nu` from the joint fit, and `kappa`, which is fixed at 0.
        verdict: How far the estimates can be trusted.
        messages: The reasons for the verdict, and what was left out.
    """

    seeds: np.ndarray
    mean: Series
    width: Series
    fits: dict[str, Extrapolation]
    drift: dict[float, Extrapolation]
    estimates: dict[str, Estimate]
    verdict: Verdict
    messages: tuple[str, ...]


def fit_thresholds(runs: Mapping[str, np.ndarray], *, fix: Mapping[str, float], resamples: int) -> Thresholds:
    """Fit runs with the columns N, seed and critical_delta. `fix` may hold "critical" and "inv_nu"."""
    seeds, mean, width, messages = _moments(runs, resamples)
    limit, exponent = fix.get("critical"), fix.get("inv_nu")

    def fit(shift: Series | None, width: Series | None, *, plain: bool = False) -> Extrapolation:
        full = not plain  # also try corrections to scaling, and leaving out the smallest sizes
        return extrapolate(shift, width, limit=limit, exponent=exponent, corrections=full, drop_sizes=full)

    joint = fit(mean, width)
    fits = {"joint": joint, "shift": fit(mean, None), "width": fit(None, width)}
    drift = {
        float(mean.size[first]): fit(
            _without_smallest(mean, first), _without_smallest(width, first), plain=True
        )
        for first in range(0, len(seeds) - 2, 1 + len(seeds) // 8)
    }
    # The share of samples that can lock is a function of the scaled Δ alone, so kappa is 0.
    estimates = {"critical": joint.limit, "inv_nu": joint.exponent, "kappa": Estimate.fixed(0.0)}
    verdict = joint.verdict
    if joint.message:
        messages.append(f"Joint fit: {joint.message}.")
    tested = verdict in ("good", "poor") and joint.dof
    if tested and (not joint.fits or _differ(fits["shift"].exponent, fits["width"].exponent)):
        verdict = "poor"
        messages.append("One power law does not describe both the shift and the width within their errors.")
    return Thresholds(seeds, mean, width, fits, drift, estimates, verdict, tuple(messages))


def _moments(runs: Mapping[str, np.ndarray], resamples: int) -> tuple[np.ndarray, Series, Series, list[str]]:
    """For the usable sizes: their numbers of seeds, the means and the widths; and what was left out."""
    messages = []
    usable = np.isfinite(runs["critical_delta"])
    if not usable.all():
        messages.append(f"Runs left out for having no finite threshold: {np.sum(~usable)}.")
    points = Points.of({name: column[usable] for name, column in runs.items()})
    enough = (points.counts >= FEWEST_SEEDS) & (points.mean(points.runs["critical_delta"])[1] > 1e-14)
    if not enough.all():
        sizes = ", ".join(map(str, points.key("N")[~enough]))
        messages.append(f"Sizes left out for having under {FEWEST_SEEDS} seeds, or no spread: {sizes}.")
        points = Points.of({name: run[np.repeat(enough, points.counts)] for name, run in points.runs.items()})
    size, seeds = points.key("N").astype(float), points.counts
    if not len(size):
        empty = Series(size, np.empty((1, 0)), size)
        return seeds, empty, empty, messages
    means = _resampled(points, "critical_delta", resamples)
    widths = _resampled(points, "width", resamples)
    scores = (points.runs["critical_delta"] - np.repeat(means[0], seeds)) / np.repeat(widths[0], seeds)
    # The relative error of a width follows from the kurtosis, which is estimated from all sizes together.
    spread = np.sqrt(max(np.mean(scores**4) - 1, 0.5) / (4 * seeds))
    widths = widths * (1 + spread**2 / 2)  # the root of an unbiased variance is this much too small
    # Errors from a size's own width would favour the sizes where it came out small by chance. So with few
    # seeds, the width that sets the errors is drawn toward a power law through all sizes.
    degree = min(1, len(size) - 1)
    line = np.polynomial.Polynomial.fit(np.log(size), np.log(widths[0]), degree, w=np.sqrt(seeds))
    trust = seeds / (seeds + _TRUSTED_SEEDS)
    smoothed = widths[0] ** trust * np.exp(line(np.log(size))) ** (1 - trust)
    mean = _series(size, means, smoothed / np.sqrt(seeds))
    width = _series(size, widths, smoothed * spread)
    return seeds, mean, width, messages


def _resampled(points: Points, name: str, resamples: int) -> np.ndarray:
    """An observable at each size, of shape (1 + resamples, sizes). Row 0 is that of the data."""
    chunks = bootstrap(points, name, resamples=resamples)
    return np.hstack([np.vstack([value, value + deviations]) for _, value, deviations in chunks])


def _series(size: np.ndarray, samples: np.ndarray, error: np.ndarray) -> Series:
    """A series whose resamples are rescaled to scatter by `error`. With few seeds they scatter too little."""
    deviations = samples - samples[0]
    return Series(
        size, samples[0] + deviations * error / np.maximum(deviations[1:].std(axis=0), 1e-300), error
    )


def _without_smallest(series: Series, first: int) -> Series:
    """The series without its `first` smallest sizes."""
    return Series(series.size[first:], series.samples[:, first:], series.error[first:])


def _differ(one: Estimate, other: Estimate) -> bool:
    if one.value is None or other.value is None:
        return False
    return bool(abs(one.value - other.value) > SIGNIFICANT * np.hypot(one.error or 0.0, other.error or 0.0))
