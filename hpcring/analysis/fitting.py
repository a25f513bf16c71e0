"""Finite-size scaling of result files or text tables."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hpcring.analysis.data_warnings import data_warnings
from hpcring.analysis.ensemble import observables_of
from hpcring.analysis.fit_result import FitResult, Landmark
from hpcring.analysis.hysteresis import loops
from hpcring.analysis.pooling import DIRECTIONS, PooledResults
from hpcring.analysis.preconditions import premises
from hpcring.analysis.sources import Source, as_pooled, as_tables
from hpcring.analysis.tables import read_tables
from hpcring.analysis.thresholds import fit_thresholds
from hpcring.errors import InputError
from hpcring.scaling import noise
from hpcring.scaling.collapse import RESAMPLES, collapse
from hpcring.scaling.curves import MAX_SIZES, Curves, make_curves
from hpcring.scaling.extrapolation import Series, extrapolate
from hpcring.scaling.landmarks import crossings, passages, peaks
from hpcring.scaling.master_curve import LOWER, NAMES, UPPER
from hpcring.tables.selection import Selection

FEWEST_RESAMPLES, MOST_RESAMPLES = 20, 2000
MAX_POINTS = 20_000


@dataclass(frozen=True)
class FitOptions:
    observable: str | None = None
    fix: Mapping[str, float] = field(default_factory=dict)
    correction: bool = False
    min_size: float = 0
    direction: str | None = None
    resamples: int = RESAMPLES
    selection: Selection = field(default_factory=Selection)

    @property
    def draws(self) -> int:
        return max(self.resamples, noise.DRAWS)


def analyse(sources: list[Source], options: FitOptions) -> FitResult:
    """Of result files or of tables. Input that allows no fit is refused."""
    if not FEWEST_RESAMPLES <= options.resamples <= MOST_RESAMPLES:
        raise InputError(f"resamples is {options.resamples}. Give {FEWEST_RESAMPLES} to {MOST_RESAMPLES}.")
    if tables := as_tables(sources, options.selection, "--summary"):
        curves = read_tables(tables, observable=options.observable, selection=options.selection.for_tables)
        findings = analyse_curves(curves, options)
    else:
        findings = analyse_pooled(as_pooled(sources, options.selection), options)
    if findings.verdict == "too few data" and not findings.loops:
        names = ", ".join(str(getattr(source, "path", source)) for source in sources[:3])
        limit = f" from {options.min_size:g} up" if options.min_size else ""
        cure = f"Scaling compares sizes: give more sizes{limit}, points or seeds."
        raise InputError(" ".join((f"{names}:", *findings.messages, cure, *findings.warnings)))
    return findings


def analyse_curves(curves: Curves, options: FitOptions) -> FitResult:
    if options.direction:
        raise InputError("A table has no direction. Drop --direction.")
    found = collapse(
        _large(curves, options), fix=options.fix, correction=options.correction, resamples=options.resamples
    )
    curves, landmarks = found.curves, []
    if curves.deviations is not None:
        landmarks = [
            _landmark("peak", 0, peaks(curves), options),
            _landmark("crossing", 0, crossings(curves, kappa=options.fix.get("kappa", 0.0)), options),
        ]
    shown = tuple(one for one in landmarks if len(one.points.size))
    name = options.observable or "value"
    return FitResult(
        name,
        "none",
        found.estimates,
        found.verdict,
        found.messages,
        curves.notes,
        shown,
        found,
        from_tables=True,
        x="x",
    )


def analyse_pooled(pooled: PooledResults, options: FitOptions) -> FitResult:
    sizes = pooled.points.key("N")
    if len(np.unique(sizes)) > MAX_SIZES or len(sizes) > MAX_POINTS:
        raise InputError(
            f"{pooled.sources[0].path}: scaling is fitted to at most {MAX_SIZES} sizes and {MAX_POINTS} "
            "points. Fit a part of the table from `hpcring export --summary`."
        )
    if pooled.is_threshold:
        return _analyse_thresholds(pooled, options)
    names = {name.lower(): name for name in observables_of(pooled.points)}
    observable = names.get((options.observable or "F").strip().lower())
    if observable is None:
        raise InputError(
            f"There is no observable {options.observable!r}. Choose from {', '.join(names.values())}."
        )
    if observable == "locked" and pooled.uncertified:
        raise InputError(
            f"{pooled.sources[0].path}: `locked` says nothing where there is no certificate: "
            f"{pooled.uncertified[0]}. Fit --observable slip_free."
        )
    locking = pooled.locking
    curves = {
        name: {way: _large(one, options) for way, one in pooled.curves(name, resamples=options.draws).items()}
        for name in {observable, "F", "ipr", locking, "susceptibility", "binder"}
    }
    ways = {DIRECTIONS[way]: way for way in curves["F"]}
    if not ways:
        nothing = collapse(make_curves(*np.empty((4, 0))), fix=options.fix).estimates
        return FitResult(
            observable,
            "none",
            nothing,
            "too few data",
            ("No run has finished.",),
            tuple(data_warnings(pooled)),
            (),
        )
    direction = options.direction or next(iter(ways))
    if direction not in ways:
        raise InputError(
            f"{pooled.sources[0].path}: no run has the direction {direction!r}. Drop --direction."
        )
    found = collapse(
        curves[observable][ways[direction]],
        fix=options.fix,
        correction=options.correction,
        resamples=options.resamples,
    )
    found = found.given(*premises(pooled, observable, ways[direction], found))
    landmarks = tuple(
        _landmark(name, way, points, options)
        for way in ways.values()
        for name, points in {
            "ipr_peak": peaks(curves["ipr"][way]),
            f"half_{locking}": passages(curves[locking][way], 0.5),
            "susceptibility_peak": peaks(curves["susceptibility"][way]),
            f"{locking}_crossing": crossings(curves[locking][way]),
            "binder_crossing": crossings(curves["binder"][way]),
        }.items()
    )
    warnings = (*data_warnings(pooled), *found.curves.notes)
    both = tuple(loops(curves["F"], curves[locking])) if pooled.x == "delta" else ()
    return FitResult(
        observable,
        direction,
        found.estimates,
        found.verdict,
        found.messages,
        warnings,
        landmarks,
        found,
        loops=both,
        x=pooled.x,
    )


def _analyse_thresholds(pooled: PooledResults, options: FitOptions) -> FitResult:
    path, observable = pooled.sources[0].path, (options.observable or "critical_delta").strip().lower()
    if observable not in ("critical_delta", "critical_delta_stable"):
        raise InputError(
            f"{path}: --observable {options.observable} does not apply to a threshold sweep. Drop it for the "
            "last level, or give critical_delta_stable for the last stable state."
        )
    if lacking := np.count_nonzero(np.isnan(pooled.runs[observable])):
        raise InputError(
            f"{path}: {lacking} samples were stored by an earlier release, without {observable}. To fill "
            "them in, copy the file with `hpcring merge`, and run its config on the copy."
        )
    unused = {
        "--direction": options.direction,
        "--fix omega": "omega" in options.fix,
        "--fix kappa": options.fix.get("kappa"),
    }
    for option in filter(unused.get, unused):
        raise InputError(f"{path}: {option} does not apply to a threshold sweep. Drop it.")
    large = pooled.runs["N"] >= options.min_size
    runs = {name: column[large] for name, column in pooled.runs.items()}
    found = fit_thresholds(
        runs | {"critical_delta": runs[observable]}, fix=options.fix, resamples=options.draws
    )
    landmarks = (Landmark("threshold", "none", found.mean, found.fits["shift"]),)
    warnings = tuple(data_warnings(pooled))
    return FitResult(
        observable,
        "none",
        found.estimates,
        found.verdict,
        found.messages,
        warnings,
        landmarks,
        thresholds=found,
    )


def _landmark(name: str, direction: int, points: Series, options: FitOptions) -> Landmark:
    # Crossings converge faster than N^-inv_nu, by the exponent of the corrections.
    exponent = None if "crossing" in name else options.fix.get("inv_nu")
    fit = extrapolate(points, limit=options.fix.get("critical"), exponent=exponent)
    return Landmark(name, DIRECTIONS[direction], points, fit)


def _large(curves: Curves, options: FitOptions) -> Curves:
    return curves.take(~(curves.size < options.min_size))


def checked(fix: Mapping[str, float]) -> dict[str, float]:
    held: dict[str, float] = {}
    for given, value in fix.items():
        name = given.strip().lower().replace("-", "_")
        if name == "nu":
            name, value = "inv_nu", 1 / value if value else math.inf
        if name not in NAMES:
            raise InputError(
                f"There is no parameter {given!r} to fix. Choose from {', '.join(NAMES)} and nu."
            )
        if name in held:
            raise InputError(f"{name} is fixed twice. Fix it once.")
        low, high = (
            (0.01, UPPER[1]) if name == "inv_nu" else (LOWER[NAMES.index(name)], UPPER[NAMES.index(name)])
        )
        if not (math.isfinite(value) and low <= value <= high):
            raise InputError(
                f"{name} cannot be fixed at {value:g}. Give a finite number from {low:g} to {high:g}."
            )
        held[name] = float(value)
    return held
