"""Δ_c and 1/ν from exact thresholds: mean(N) = Δ_c + A N^(-1/ν) and width(N) = C N^(-1/ν)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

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
    """`fits` has the keys "joint", "shift" and "width". `drift` has plain joint fits from each size up."""

    seeds: np.ndarray
    mean: Series
    width: Series
    fits: dict[str, Extrapolation]
    drift: dict[float, Extrapolation]
    estimates: dict[str, Estimate]
    verdict: Verdict
    messages: tuple[str, ...]


def fit_thresholds(runs: Mapping[str, np.ndarray], *, fix: Mapping[str, float], resamples: int) -> Thresholds:
    seeds, mean, width, messages = _moments(runs, resamples)
    limit, exponent = fix.get("critical"), fix.get("inv_nu")

    def fit(shift: Series | None, width: Series | None, *, plain: bool = False) -> Extrapolation:
        return extrapolate(
            shift, width, limit=limit, exponent=exponent, corrections=not plain, drop_sizes=not plain
        )

    joint = fit(mean, width)
    fits = {"joint": joint, "shift": fit(mean, None), "width": fit(None, width)}
    drift = {
        float(mean.size[first]): fit(_from(mean, first), _from(width, first), plain=True)
        for first in range(0, len(seeds) - 2, 1 + len(seeds) // 8)
    }
    # The share of samples that have a level is a function of the scaled Δ alone.
    estimates = {"critical": joint.limit, "inv_nu": joint.exponent, "kappa": Estimate.fixed(0.0)}
    verdict: Verdict = "good"
    if joint.message:
        messages.append(f"Joint fit: {joint.message}.")
    if joint.dof is None:
        verdict = "too few data"
    elif "no fit" in (joint.limit.status, joint.exponent.status):
        verdict = "no collapse"
    elif joint.limit.value is None or joint.exponent.value is None:
        verdict = "unconstrained"
    elif not joint.dof:
        verdict = "poor"
    elif not joint.fits or _differ(fits["shift"].exponent, fits["width"].exponent):
        verdict = "poor"
        messages.append("One power law does not describe both the shift and the width within their errors.")
    return Thresholds(seeds, mean, width, fits, drift, estimates, verdict, tuple(messages))


def _moments(runs: Mapping[str, np.ndarray], resamples: int) -> tuple[np.ndarray, Series, Series, list[str]]:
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
    means, widths = (
        np.hstack(
            [
                np.vstack([value, value + moves])
                for _, value, moves in bootstrap(points, name, resamples=resamples)
            ]
        )
        for name in ("critical_delta", "width")
    )
    scores = (points.runs["critical_delta"] - np.repeat(means[0], seeds)) / np.repeat(widths[0], seeds)
    spread = np.sqrt(max(np.mean(scores**4) - 1, 0.5) / (4 * seeds))  # of a width, relative to it
    widths = widths * (1 + spread**2 / 2)  # the root of an unbiased variance is this much too small
    # Weighing few seeds by their own width would favour the sizes where it came out small by chance.
    line = np.polynomial.Polynomial.fit(
        np.log(size), np.log(widths[0]), min(1, len(size) - 1), w=np.sqrt(seeds)
    )
    own = seeds / (seeds + _TRUSTED_SEEDS)
    steady = widths[0] ** own * np.exp(line(np.log(size))) ** (1 - own)
    return (
        seeds,
        _series(size, means, steady / np.sqrt(seeds)),
        _series(size, widths, steady * spread),
        messages,
    )


def _series(size: np.ndarray, samples: np.ndarray, error: np.ndarray) -> Series:
    """The resamples are stretched to the steadier error, which few seeds tend to understate."""
    moves = samples - samples[0]
    return Series(size, samples[0] + moves * error / np.maximum(moves[1:].std(axis=0), 1e-300), error)


def _from(series: Series, first: int) -> Series:
    return replace(
        series, size=series.size[first:], samples=series.samples[:, first:], error=series.error[first:]
    )


def _differ(one: Estimate, other: Estimate) -> bool:
    if one.value is None or other.value is None:
        return False
    return bool(abs(one.value - other.value) > SIGNIFICANT * np.hypot(one.error or 0.0, other.error or 0.0))
