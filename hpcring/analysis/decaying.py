"""Scaling in time: prepares the curves for `hpcring.scaling.decay`, and holds what that finds.

The input is a quantity y(t) for several values of a control parameter x. From result files y is the slip rate
or the series of an observable, averaged over seeds; from text tables it is whatever they hold. One such
curve, with its errors, is a `History`. The fit says which curves die out and which last, and looks for the
critical x between them. Of a quantity that grows, it is given 1/y. docs/decay.md describes the method.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from hpcring.analysis.activity import Bins, needs_activity
from hpcring.analysis.data_warnings import (
    activity_warnings,
    partial_warnings,
    size_warnings,
    stopping_warnings,
)
from hpcring.analysis.fit_result import plain
from hpcring.analysis.pooling import DIRECTIONS, PooledResults
from hpcring.analysis.series import Series, read_series, series_named
from hpcring.analysis.sources import Source, as_pooled, as_tables, name_of
from hpcring.errors import InputError
from hpcring.model.model import Model
from hpcring.scaling.checks import Check
from hpcring.scaling.decay import Decay, decay
from hpcring.scaling.estimate import SIGNIFICANT, Estimate
from hpcring.scaling.histories import (
    DRAWS,
    MAX_HISTORIES,
    History,
    grows,
    make_histories,
    reciprocal,
    thinned_times,
)
from hpcring.scaling.laws import Law
from hpcring.scaling.slopes import Course
from hpcring.scaling.verdict import Verdict
from hpcring.tables.reading import Input
from hpcring.tables.selection import Selection
from hpcring.tables.times import NO_SIZE, points_in_time

_RESAMPLED_RINGS = 8  # with fewer seeds, the noise is drawn from the error bars, as for a table
_DIFFUSION_LENGTHS = 8  # a ring this many diffusion lengths long can stand for an infinite one
_FEWEST_TIMES = 4  # at least one curve must have this many points


@dataclass(frozen=True)
class DecayResult:
    """The result of scaling in time. `hpcring.decay` returns its subclass `TimeFindings`.

    That class, in hpcring/reporting/decay.py, describes every attribute for users.
    """

    found: Decay  # the whole analysis, of which the properties pick the main parts
    warnings: tuple[str, ...]  # about the input
    from_tables: bool
    x: str = "delta"  # the axis, or "x" for tables
    observable: str | None = None  # the series or the table's column that was asked for
    grows: bool = False  # if so, 1/y was analysed, and every exponent is one of growth
    columns: dict[str, str] = field(default_factory=dict)  # for tables, where each role was read from

    @property
    def verdict(self) -> Verdict:
        """How far the values can be trusted. Only `"good"` means that every check has passed."""
        return self.found.verdict

    @property
    def law(self) -> Law:
        """The law of decay at the critical point: `"power"`, `"activated"` or `"undecided"`."""
        return self.found.law

    @property
    def critical(self) -> Estimate:
        """The critical value of x, with its error."""
        return self.found.estimates["critical"]

    @property
    def decay_exponent(self) -> Estimate:
        """δ in y ∝ t^−δ, or in y ∝ ln(t/t₀)^−δ for activated decay. If y `grows`, it is δ in y ∝ t^δ."""
        return self.found.estimates["decay_exponent"]

    @property
    def inv_nu(self) -> Estimate:
        """The exponent 1/ν in (x − critical) t^(1/ν). For activated decay, ln(t/t₀) replaces t."""
        return self.found.estimates["inv_nu"]

    @property
    def curves(self) -> list[Course]:
        """What the curve of the largest size does at each x, such as dying out or lasting."""
        return self.found.courses

    @property
    def messages(self) -> tuple[str, ...]:
        """The reasons for the verdict, and what to run next."""
        return self.found.messages

    def as_dict(self) -> dict[str, Any]:
        """Give the result as plain data.

        Returns:
            What `hpcring decay --json` prints. It is strict JSON, so an unknown number is `None`.
        """
        found, fit = self.found, self.found.fit
        collapse = fit and {
            "times": [fit.fit.first_time, fit.fit.points.end],
            "x": np.unique(fit.fit.points.x),
            "points": len(fit.fit.residual),
            "chi2": fit.fit.chi2,
            "expected_chi2": fit.fit.expected,
            "p_value": fit.fit.p_value,
            "bend": asdict(fit.trial.bend),
            "least_activated_bend": fit.trial.least,
        }
        estimates = found.estimates | {"nu": self.inv_nu.reciprocal()}
        content = {
            "verdict": self.verdict,
            "law": self.law,
            "x": self.x,
            "columns": self.columns,
            "observable": self.observable,
            "grows": self.grows,
            **{name: asdict(estimate) for name, estimate in estimates.items()},
            "bracket": found.bracket,
            "power_range": found.powers,
            "messages": self.messages,
            "warnings": self.warnings,
            "checks": [asdict(check) for check in found.checks],
            "curves": list(map(_curve_as_dict, self.curves)),
            "collapse": collapse,
            "noise": found.noise,
        }
        return plain(content)


def _curve_as_dict(course: Course) -> dict[str, Any]:
    rows = zip(course.time, course.local, course.local_error, strict=True)
    return {
        "x": course.x,
        "size": None if course.history.size == NO_SIZE else course.history.size,
        "behaviour": course.behaviour,
        "until": course.until,
        "exponent": asdict(course.exponent),
        "local_exponent": [{"t": time, "value": value, "error": error} for time, value, error in rows],
    }


def analyse_in_time(
    sources: list[Source], selection: Selection, direction: str | None, observable: str | None = None
) -> DecayResult:
    """Analyse result files or text tables. `direction` chooses one half of a continuation."""
    if tables := as_tables(sources, selection, "--activity"):
        if direction:
            raise InputError("A table has no direction. Drop --direction.")
        return replace(
            _tables_in_time(tables, selection.for_tables.with_value(observable)), observable=observable
        )
    return pooled_in_time(as_pooled(sources, selection), direction, observable)


def _tables_in_time(tables: list[Input], selection: Selection) -> DecayResult:
    (points, notes, columns), path = points_in_time(tables, selection), name_of(tables[0])
    try:
        histories, treatments = make_histories(points)
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None
    _must_be_positive(points[3], path)  # the rows are size, x, t, value and error
    decaying, is_growth = _decaying(histories)
    found = decay(_long_enough(decaying, path))
    return DecayResult(found, (*notes, *treatments), True, "x", grows=is_growth, columns=columns)


def pooled_in_time(
    pooled: PooledResults, direction: str | None = None, observable: str | None = None
) -> DecayResult:
    """Analyse the slip rate or a series along `pooled.x`. In a continuation, the default direction is up.

    Without an `observable`, files that have no activity give their series.
    """
    path, has_activity = pooled.sources[0].path, any(each.setting("activity") for each in pooled.sources)
    if observable == "slip_rate" or (observable is None and (has_activity or not pooled.sampled)):
        needs_activity(pooled)
        observable, series = None, (_slip_rates(each) for each in pooled.bins)
    else:
        observable = series_named(pooled, observable)
        series = (each for each in read_series(pooled, observable))
    if not len(pooled.runs["N"]):
        raise InputError(f"{path}: no run has finished and been saved. Wait for a checkpoint, or resume it.")
    directions = {DIRECTIONS[sign]: sign for sign in np.unique(pooled.runs["direction"])[::-1].tolist()}
    if direction and direction not in directions:
        raise InputError(f"{path}: no run has the direction {direction!r}. Drop --direction.")
    sign = directions[direction] if direction else next(iter(directions.values()), 0)
    if (count := np.sum(pooled.points.key("direction") == sign)) > MAX_HISTORIES:
        raise InputError(
            f"{path}: there are {count} pairs of N and {pooled.x}, and scaling in time takes at most "
            f"{MAX_HISTORIES}. Fit a part of the table from `hpcring export --activity` or `--series`."
        )
    histories, is_growth = [one for each in series for one in _histories(each, sign, pooled.x)], False
    if observable and histories:
        _must_be_positive(np.concatenate([one.value for one in histories]), path)
        histories, is_growth = _decaying(histories)
    histories = sorted(_long_enough(histories, path), key=lambda one: (one.size, one.x))
    found = decay(histories, [_check_ring_size(histories, pooled.equations)])
    warnings = [*partial_warnings(pooled), *size_warnings(pooled), *stopping_warnings(pooled)]
    if np.isfinite(pooled.runs.get("stop_time", np.nan)).any():
        warnings.append("Each curve ends where the first of its runs has stopped.")
    if not observable:
        warnings += activity_warnings(pooled)
        noisy = any(model.noise_rate for model in pooled.equations)
        if noisy and any(curve.behaviour == "dies" for curve in found.courses):
            warnings.append(
                "With noise, slips never end. A curve that dies has fallen below what these runs can see."
            )
    return DecayResult(found, tuple(warnings), False, pooled.x, observable, is_growth)


def _must_be_positive(values: np.ndarray, path: Path) -> None:
    if np.any(values < 0) and np.nanmedian(values) < 0:
        raise InputError(f"{path}: most values are negative. Give a positive quantity that decays or grows.")


def _decaying(histories: list[History]) -> tuple[list[History], bool]:
    """The curves as they are, or those of 1/y if they grow; and whether they do."""
    if not grows(histories):
        return histories, False
    return [one for one in map(reciprocal, histories) if len(one.time)], True


def _long_enough(histories: list[History], path: Path) -> list[History]:
    """Return the curves as they are, or raise InputError if all are too short."""
    if not any(len(one.time) >= _FEWEST_TIMES for one in histories):
        raise InputError(
            f"{path}: no curve has {_FEWEST_TIMES} times above 0 that span a factor of two. "
            "Scaling in time needs decades of it: give longer runs."
        )
    return histories


def _slip_rates(bins: Bins) -> Series:
    """Each run's slip rate, at the geometric middle of each bin."""
    edges = bins.edges[1:]  # the first bin begins at 0, and has no place in ln t
    widths = np.diff(np.log(edges))
    # The ends of the measuring window are edges too, and can cut off a bin that is too narrow to use.
    wide = widths > 0.4 * np.median(widths) if len(widths) else widths > 0
    rates = bins.rates[:, 1:]
    return Series(bins.size, bins.points, np.sqrt(edges[1:] * edges[:-1])[wide], rates[:, wide])


def _histories(series: Series, direction: int, x: str) -> Iterator[History]:
    """The mean over seeds against time, at each point of the grid that has this direction.

    With enough seeds, each curve also gets draws of its noise: sums of the runs' deviations from the mean,
    with Gaussian weights. One seed gives the same ring at every x, so it has the same weight in all curves.
    """
    points = series.points
    seeds = np.unique(points.runs["seed"], return_inverse=True)[1]
    weights = np.random.default_rng(series.size).standard_normal((DRAWS, min(seeds.max() + 1, 1000)))
    for point in np.flatnonzero(points.key("direction") == direction).tolist():
        rows, count = points.rows(point), points.counts[point]
        if not len(kept := np.flatnonzero((series.time > 0) & np.isfinite(series.values[rows]).all(axis=0))):
            continue
        kept = kept[thinned_times(series.time[kept])]
        values = series.values[rows][:, kept]
        mean = values.mean(axis=0)
        spread = (values - mean) / np.sqrt(count * max(count - 1, 1))
        error = np.sqrt(np.sum(spread**2, axis=0))
        deviations = None
        if count >= _RESAMPLED_RINGS:
            deviations = _student_factor(count - 1) * weights[:, seeds[rows] % weights.shape[1]] @ spread
        # In one decade of time, each ring gives about three independent errors.
        widening = _student_factor(3 * max(count - 1, 1))
        yield History(
            series.size, float(points.key(x)[point]), series.time[kept], mean, error, deviations, widening
        )


def _student_factor(freedom: int) -> float:
    """By how much to widen an error that has only `freedom` degrees of freedom.

    A deviation of `SIGNIFICANT` widened errors is then as unlikely as it would be for a Gaussian.
    """
    return float(stdtrit(freedom, ndtr(SIGNIFICANT))) / SIGNIFICANT


def _check_ring_size(histories: list[History], equations: list[Model]) -> Check:
    """Whether the largest ring can stand for an infinite one, for as long as its curves last."""
    size, reach = max(one.size for one in histories), equations[0].reach
    end = max(one.time[one.value > 0].max(initial=0.0) for one in histories if one.size == size)
    needed = _DIFFUSION_LENGTHS * np.sqrt(max(each.diffusion for each in equations) * end)
    objection = ""
    if reach > 1 and size < 2 * reach * _DIFFUSION_LENGTHS:
        objection = (
            f"Each site is coupled to {2 * reach} of the ring's {size:.10g}, so this ring does not stand for "
            "an infinite one, as scaling in time assumes. The curves describe this size alone."
        )
    elif size < needed:
        objection = (
            f"By t = {end:.3g} phases diffuse over √(Kt) sites, which is too much of a ring of {size:.10g}. "
            f"Run N of {2 ** int(np.ceil(np.log2(needed)))} or more."
        )
    return Check.of("diffusion", "the ring is much longer than √(Kt)", objection)
