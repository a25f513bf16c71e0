"""Scaling in time of result files or text tables."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from hpcring.analysis.activity import Bins, needs_activity
from hpcring.analysis.data_warnings import activity_warnings, partial_warnings, size_warnings
from hpcring.analysis.fit_result import plain
from hpcring.analysis.pooling import DIRECTIONS, PooledResults
from hpcring.analysis.sources import Source, as_pooled, as_tables
from hpcring.errors import InputError
from hpcring.model.base import Model
from hpcring.model.equations import mixed_slips
from hpcring.scaling.checks import Check
from hpcring.scaling.decay import Decay, decay
from hpcring.scaling.estimate import SIGNIFICANT, Estimate
from hpcring.scaling.histories import DRAWS, MAX_HISTORIES, History, make_histories, thin
from hpcring.scaling.laws import Law
from hpcring.scaling.slopes import Course
from hpcring.scaling.verdict import Verdict
from hpcring.tables.selection import Selection
from hpcring.tables.times import NO_SIZE, read_times

_RESAMPLED_RINGS = 8  # fewer give too few different resamples, and are treated as a table is
_DIFFUSION_LENGTHS = 8
_FEWEST_TIMES = 4


@dataclass(frozen=True)
class DecayResult:
    """`as_dict` gives what `hpcring decay --json` prints."""

    found: Decay
    warnings: tuple[str, ...]
    from_tables: bool
    x: str = "delta"  # the axis, or "x" for tables

    @property
    def verdict(self) -> Verdict:
        return self.found.verdict

    @property
    def law(self) -> Law:
        return self.found.law

    @property
    def critical(self) -> Estimate:
        return self.found.estimates["critical"]

    @property
    def decay_exponent(self) -> Estimate:
        return self.found.estimates["decay_exponent"]

    @property
    def inv_nu(self) -> Estimate:
        return self.found.estimates["inv_nu"]

    @property
    def curves(self) -> list[Course]:
        return self.found.courses

    @property
    def messages(self) -> tuple[str, ...]:
        return self.found.messages

    def as_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON: an unknown number is None."""
        found, fit = self.found, self.found.fit
        collapse = fit and {
            "times": [fit.fit.start, fit.fit.cloud.end],
            "x": np.unique(fit.fit.cloud.x),
            "points": len(fit.fit.residual),
            "chi2": fit.fit.chi2,
            "expected_chi2": fit.fit.expected,
            "p_value": fit.fit.p_value,
            "bend": asdict(fit.trial.bend),
            "least_activated_bend": fit.trial.least,
        }
        return plain(
            {"verdict": self.verdict, "law": self.law, "x": self.x}
            | {
                name: asdict(one)
                for name, one in (found.estimates | {"nu": self.inv_nu.reciprocal()}).items()
            }
            | {
                "bracket": found.bracket,
                "power_range": found.powers,
                "messages": self.messages,
                "warnings": self.warnings,
                "checks": [asdict(check) for check in found.checks],
                "curves": list(map(_curve, self.curves)),
                "collapse": collapse,
                "noise": found.noise,
            }
        )


def _curve(course: Course) -> dict[str, Any]:
    rows = zip(course.time, course.local, course.local_error, strict=True)
    return {
        "x": course.x,
        "size": None if course.history.size == NO_SIZE else course.history.size,
        "behaviour": course.behaviour,
        "until": course.until,
        "exponent": asdict(course.exponent),
        "local_exponent": [{"t": time, "value": value, "error": error} for time, value, error in rows],
    }


def analyse_in_time(sources: list[Source], selection: Selection, direction: str | None) -> DecayResult:
    if tables := as_tables(sources, selection, "--activity"):
        if direction:
            raise InputError("A table has no direction. Drop --direction.")
        return _of_tables(tables, selection.for_tables)
    return pooled_in_time(as_pooled(sources, selection), direction)


def _of_tables(paths: list[Path], selection: Selection) -> DecayResult:
    points, notes = read_times(paths, selection)
    try:
        histories, treatments = make_histories(points)
    except InputError as problem:
        raise InputError(f"{paths[0]}: {problem}") from None
    if np.any(points[3] < 0) and np.nanmedian(points[3]) < 0:
        raise InputError(
            f"{paths[0]}: most values are negative. Give a quantity that decays to zero from above."
        )
    return DecayResult(
        decay(_long_enough(histories, paths[0])), (*notes, *treatments), from_tables=True, x="x"
    )


def pooled_in_time(pooled: PooledResults, direction: str | None = None) -> DecayResult:
    """Of the slip rate."""
    needs_activity(pooled)
    path = pooled.sources[0].path
    if not len(pooled.runs["N"]):
        raise InputError(f"{path}: no run has finished and been saved. Wait for a checkpoint, or resume it.")
    ways = {DIRECTIONS[way]: way for way in np.unique(pooled.runs["direction"])[::-1].tolist()}
    if direction and direction not in ways:
        raise InputError(f"{path}: no run has the direction {direction!r}. Drop --direction.")
    way = ways[direction] if direction else next(iter(ways.values()), 0)
    if (count := sum(np.sum(bins.points.key("direction") == way) for bins in pooled.bins)) > MAX_HISTORIES:
        raise InputError(
            f"{path}: there are {count} pairs of N and {pooled.x}, and scaling in time takes at most "
            f"{MAX_HISTORIES}. Fit a part of the table from `hpcring export --activity`."
        )
    histories = _long_enough([one for bins in pooled.bins for one in _histories(bins, way, pooled.x)], path)
    histories.sort(key=lambda one: (one.size, one.x))
    found = decay(histories, [_large_enough(histories, pooled.equations)])
    warnings = (
        *partial_warnings(pooled),
        *activity_warnings(pooled),
        *size_warnings(pooled),
        *mixed_slips(pooled.equations),
    )
    if any(each.noise_rate for each in pooled.equations) and any(
        one.behaviour == "dies" for one in found.courses
    ):
        warnings += (
            "With noise, slips never end. A curve that dies has fallen below what these runs can see.",
        )
    return DecayResult(found, warnings, from_tables=False, x=pooled.x)


def _long_enough(histories: list[History], path: Path) -> list[History]:
    if not any(len(one.time) >= _FEWEST_TIMES for one in histories):
        raise InputError(
            f"{path}: no curve has {_FEWEST_TIMES} times above 0 that span a factor of two. "
            "Scaling in time needs decades of it: give longer runs."
        )
    return histories


def _histories(bins: Bins, direction: int, x: str) -> list[History]:
    """One seed serves every x, so a resample weighs it alike in all of them."""
    points, edges = bins.points, bins.edges[1:]  # the first bin begins at 0, and has no place in ln t
    widths = np.diff(np.log(edges))
    wide = widths > 0.4 * np.median(widths) if len(widths) else widths > 0  # not a sliver that a window cuts
    time = np.sqrt(edges[1:] * edges[:-1])[wide]
    rates = (bins.slips[:, 1:] / (bins.size * np.diff(edges)))[:, wide]
    seeds = np.unique(points.runs["seed"], return_inverse=True)[1]
    weights = np.random.default_rng(bins.size).standard_normal((DRAWS, min(seeds.max() + 1, 1000)))
    found = []
    for point in np.flatnonzero(points.key("direction") == direction).tolist() if len(time) else ():
        rows, count = points.rows(point), points.counts[point]
        mean = rates[rows].mean(axis=0)
        spread = (rates[rows] - mean) / np.sqrt(count * max(count - 1, 1))
        error = np.sqrt(np.sum(spread**2, axis=0))
        deviations = None
        if count >= _RESAMPLED_RINGS:
            deviations = _student(count - 1) * weights[:, seeds[rows] % weights.shape[1]] @ spread
        caution = _student(3 * max(count - 1, 1))  # a decade has about three independent errors a ring
        found.append(
            thin(History(bins.size, float(points.key(x)[point]), time, mean, error, deviations, caution))
        )
    return found


def _student(freedom: int) -> float:
    """The factor by which an error from so few samples must grow, for three of it to mean as much."""
    return float(stdtrit(freedom, ndtr(SIGNIFICANT))) / SIGNIFICANT


def _large_enough(histories: list[History], equations: list[Model]) -> Check:
    """Whether the largest ring can stand for an infinite one, for as long as it slips."""
    size, reach = max(one.size for one in histories), equations[0].reach
    end = max(one.time[one.value > 0].max(initial=0.0) for one in histories if one.size == size)
    needed = _DIFFUSION_LENGTHS * np.sqrt(max(each.diffusion for each in equations) * end)
    objection = ""
    if reach > 1 and size < 2 * reach * _DIFFUSION_LENGTHS:
        objection = (
            f"Each site is coupled to {2 * reach} of the ring's {size:.10g}, so this ring does not stand for "
            "an infinite one, as scaling in time assumes. The curves show how long its slips last."
        )
    elif size < needed:
        objection = (
            f"By t = {end:.3g} phases diffuse over √(Kt) sites, which is too much of a ring of {size:.10g}. "
            f"Run N of {2 ** int(np.ceil(np.log2(needed)))} or more."
        )
    return Check.of("diffusion", "the ring is much longer than √(Kt)", objection)
