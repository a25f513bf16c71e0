"""Finite-size scaling: prepares the curves for `hpcring.scaling`, and gathers its fits in a `FitResult`.

A sweep of the dynamics gets a data collapse y = N^kappa f((x - critical) N^inv_nu) of one observable, its
pseudo-critical points (called landmarks in the code), and its hysteresis if it went both up and down in Δ.
Tables get the collapse and the landmarks. A threshold sweep, which holds the exact critical Δ of each
sample, is fitted by `thresholds.py`. The points that a search has found are extrapolated in N.
docs/scaling.md describes the methods.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hpcring.analysis.data_warnings import data_warnings
from hpcring.analysis.ensemble import average_named, column_behind, family_of, observables_of
from hpcring.analysis.fit_result import FitResult, Landmark
from hpcring.analysis.hysteresis import loops
from hpcring.analysis.pooling import DIRECTIONS, PooledResults
from hpcring.analysis.preconditions import check_preconditions
from hpcring.analysis.sources import Source, as_pooled, as_tables, name_of
from hpcring.analysis.tables import read_tables
from hpcring.analysis.thresholds import Thresholds, fit_thresholds
from hpcring.errors import InputError
from hpcring.scaling import noise
from hpcring.scaling.collapse import RESAMPLES, Collapse, collapse
from hpcring.scaling.curves import MAX_SIZES, Curves, make_curves
from hpcring.scaling.estimate import Estimate
from hpcring.scaling.extrapolation import Extrapolation, Series, extrapolate
from hpcring.scaling.forms import LOWER, UPPER, BktForm, Form, FormName
from hpcring.scaling.landmarks import crossings, passages, peaks
from hpcring.scaling.other_forms import volume_exponents
from hpcring.tables.selection import Selection

FEWEST_RESAMPLES, MOST_RESAMPLES = 20, 2000
MAX_POINTS = 20_000


@dataclass(frozen=True)
class FitOptions:
    """The options of `hpcring.fss`, which describes them. `selection` holds columns, where, average and x."""

    observable: str | None = None
    fix: Mapping[str, float] = field(default_factory=dict)
    correction: bool = False
    min_size: float = 0
    direction: str | None = None
    resamples: int = RESAMPLES
    selection: Selection = field(default_factory=Selection)
    form: FormName = "power"
    dimension: int | None = None

    @property
    def draws(self) -> int:
        """How many resamples to draw: enough for the refits, and for the tests against the noise."""
        return max(self.resamples, noise.DRAWS)


def analyse(sources: list[Source], options: FitOptions) -> FitResult:
    """Analyse result files or text tables. Input that allows no fit raises InputError."""
    if not FEWEST_RESAMPLES <= options.resamples <= MOST_RESAMPLES:
        raise InputError(f"resamples is {options.resamples}. Give {FEWEST_RESAMPLES} to {MOST_RESAMPLES}.")
    if options.dimension not in (None, *range(1, 11)):
        raise InputError(f"dimension is {options.dimension!r}. Give a whole number from 1 to 10.")
    if tables := as_tables(sources, options.selection, "--summary"):
        curves = read_tables(tables, observable=options.observable, selection=options.selection.for_tables)
        result = analyse_curves(curves, options)
    else:
        result = analyse_pooled(as_pooled(sources, options.selection, options.observable), options)
    if result.verdict == "too few data" and not result.loops:
        names = ", ".join(str(name_of(source)) for source in sources[:3])
        limit = f" from {options.min_size:g} up" if options.min_size else ""
        cure = f"Scaling compares sizes: give more sizes{limit}, points or seeds."
        cure = "A limit needs the search to have found its point at three sizes." if result.event else cure
        raise InputError(" ".join((f"{names}:", *result.messages, cure, *result.warnings)))
    return result


def analyse_curves(curves: Curves, options: FitOptions) -> FitResult:
    """Analyse curves that were read from tables."""
    if options.direction:
        raise InputError("A table has no direction. Drop --direction.")
    fit = _collapse(_without_small_sizes(curves, options), options)
    curves, landmarks = fit.curves, []
    counts_sites = curves.columns.get("size", "").strip("$").lower() in ("n", "sites", "volume")
    if counts_sites and fit.fit and not options.dimension and volume_exponents(fit.fit, fit.estimates, [1]):
        remark = (
            "If N is the number of sites, a width that falls as 1/N is also that of a first-order transition."
        )
        fit = replace(fit, messages=(remark, *fit.messages))
    if curves.deviations is not None:
        landmarks = [
            _landmark("peak", 0, peaks(curves), options),
            _landmark("crossing", 0, crossings(curves, kappa=options.fix.get("kappa", 0.0)), options),
        ]
    shown = tuple(one for one in landmarks if len(one.points.size))
    result = _result(fit, options.observable or "value", "none", curves.notes, shown)
    return replace(result, collapse=fit, from_tables=True, x="x", columns=curves.columns)


def analyse_pooled(pooled: PooledResults, options: FitOptions) -> FitResult:
    """Analyse pooled result files along their axis `pooled.x`. Too few data give a verdict, not an error."""
    path, sizes = pooled.sources[0].path, pooled.points.key("N")
    if len(np.unique(sizes)) > MAX_SIZES or len(sizes) > MAX_POINTS:
        raise InputError(
            f"{path}: scaling is fitted to at most {MAX_SIZES} sizes and {MAX_POINTS} "
            "points. Fit a part of the table from `hpcring export --summary`."
        )
    if pooled.search and (options.observable or "").strip().lower() in ("", pooled.search.goal.of.lower()):
        return _analyse_search(pooled, options)
    if pooled.is_threshold:
        return _analyse_thresholds(pooled, options)
    observable, locking = _observable(pooled, options), pooled.locking
    curves: dict[str, dict[int, Curves]] = {}  # by observable, and then by the sign of the direction
    susceptibility, binder = _fluctuations(pooled, observable)
    for name in {observable, "F", "ipr", locking, susceptibility, binder}:
        by_direction = pooled.curves(name, resamples=options.draws)
        curves[name] = {sign: _without_small_sizes(one, options) for sign, one in by_direction.items()}
    signs = {DIRECTIONS[sign]: sign for sign in curves["F"]}
    warnings = tuple(data_warnings(pooled))
    if not signs:
        unknown = collapse(make_curves(*np.empty((4, 0))), fix=options.fix).estimates
        return FitResult(observable, "none", unknown, "too few data", ("No run has finished.",), warnings, ())
    direction = options.direction or next(iter(signs))
    if direction not in signs:
        raise InputError(f"{path}: no run has the direction {direction!r}. Drop --direction.")
    # The Binder cumulant of F is that of a rate, whose tails say nothing of the order of a transition.
    own_binder = None if binder == "binder" else curves[binder][signs[direction]]
    options = replace(options, dimension=options.dimension or pooled.lattice.dimension)
    fit = _collapse(curves[observable][signs[direction]], options, own_binder)
    fit = fit.given(*check_preconditions(pooled, observable, signs[direction], fit))
    landmarks = tuple(
        _landmark(name, sign, points, options)
        for sign in signs.values()
        for name, points in {
            "ipr_peak": peaks(curves["ipr"][sign]),
            f"half_{locking}": passages(curves[locking][sign], 0.5),
            "susceptibility_peak": peaks(curves[susceptibility][sign]),
            f"{locking}_crossing": crossings(curves[locking][sign]),
            "binder_crossing": crossings(curves[binder][sign]),
        }.items()
    )
    hysteresis = tuple(loops(curves["F"], curves[locking])) if pooled.x == pooled.along else ()
    result = _result(fit, observable, direction, warnings + fit.curves.notes, landmarks)
    return replace(result, collapse=fit, loops=hysteresis, x=pooled.x)


def _observable(pooled: PooledResults, options: FitOptions) -> str:
    """The average that the user wants to collapse."""
    observable = average_named(pooled.points, options.observable or "F")
    if observable == "locked" and pooled.uncertified:
        raise InputError(
            f"{pooled.sources[0].path}: `locked` says nothing where there is no certificate: "
            f"{pooled.uncertified[0]}. Fit --observable slip_free."
        )
    return observable


def _fluctuations(pooled: PooledResults, observable: str) -> tuple[str, str]:
    """The susceptibility and the Binder cumulant that give pseudo-critical points.

    They are those of the observable's own column, but those of F for an average that every summary has.
    """
    column, points = column_behind(pooled.points, observable), pooled.points
    own = (f"{column}_susceptibility", f"{column}_binder")
    has_own = observable not in observables_of(points) and own[0] in family_of(points, observable)
    return own if has_own else ("susceptibility", "binder")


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
    _refuse_options_of_collapse(pooled, options, "a threshold sweep")
    large = pooled.runs["N"] >= options.min_size
    runs = {name: column[large] for name, column in pooled.runs.items()}
    runs["critical_delta"] = runs[observable]
    fit = fit_thresholds(runs, fix=options.fix, resamples=options.draws)
    landmarks = (Landmark("threshold", "none", fit.mean, fit.fits["shift"]),)
    result = _result(fit, observable, "none", tuple(data_warnings(pooled)), landmarks)
    return replace(result, thresholds=fit)


def _analyse_search(pooled: PooledResults, options: FitOptions) -> FitResult:
    """Extrapolate the points that a search has found. Those of different sizes are independent."""
    assert pooled.search is not None
    _refuse_options_of_collapse(pooled, options, "the points of a search")
    found = [(each.point["N"], each.value, each.error) for each in pooled.answers if each.error > 0]
    size, value, error = np.array([row for row in found if row[0] >= options.min_size]).reshape(-1, 3).T
    draws = np.random.default_rng(0).standard_normal((options.draws, len(size)))
    landmark = _landmark("search", 0, Series(size, np.vstack([value, value + error * draws]), error), options)
    fit, warnings = landmark.extrapolation, tuple(data_warnings(pooled))
    estimates = {"critical": fit.limit, "inv_nu": fit.exponent, "kappa": Estimate.fixed(0.0)}
    messages = (f"{fit.message[0].upper()}{fit.message[1:]}.",) if fit.message else ()
    result = FitResult(pooled.search.goal.of, "none", estimates, fit.verdict, messages, warnings, (landmark,))
    return replace(result, x=pooled.x, event=pooled.search.event)


def _refuse_options_of_collapse(pooled: PooledResults, options: FitOptions, kind: str) -> None:
    unused = {
        "--direction": options.direction,
        "--form bkt": options.form == "bkt",
        "--dimension": options.dimension,
        "--fix omega": "omega" in options.fix,
        "--fix kappa": options.fix.get("kappa"),
    }
    for option, given in unused.items():
        if given:
            raise InputError(f"{pooled.sources[0].path}: {option} does not apply to {kind}. Drop it.")


def _collapse(curves: Curves, options: FitOptions, binder: Curves | None = None) -> Collapse:
    return collapse(
        curves,
        fix=options.fix,
        correction=options.correction,
        resamples=options.resamples,
        form=options.form,
        dimension=options.dimension,
        binder=binder,
    )


def _result(
    fit: Collapse | Thresholds, observable: str, direction: str, warnings: tuple, landmarks: tuple
) -> FitResult:
    """The part of the result that every kind of input has."""
    return FitResult(observable, direction, fit.estimates, fit.verdict, fit.messages, warnings, landmarks)


def _landmark(name: str, direction: int, points: Series, options: FitOptions) -> Landmark:
    """Extrapolate the pseudo-critical `points` to infinite size, holding what the user has fixed."""
    # Crossings converge faster than N^-inv_nu, by the exponent of the corrections.
    exponent = None if "crossing" in name else options.fix.get("inv_nu")
    fit = extrapolate(points, limit=options.fix.get("critical"), exponent=exponent)
    if options.form == "bkt":
        reason = "at a BKT transition these points follow no power of N, so they are not extrapolated"
        fit = Extrapolation(Estimate(), Estimate(), reason)
    return Landmark(name, DIRECTIONS[direction], points, fit)


def _without_small_sizes(curves: Curves, options: FitOptions) -> Curves:
    return curves.take(~(curves.size < options.min_size))


def checked_form(form: str) -> FormName:
    name = str(form).strip().lower()
    if name not in ("power", "bkt"):
        raise InputError(f"There is no form {form!r}. Choose power or bkt.")
    return "bkt" if name == "bkt" else "power"


def checked(fix: Mapping[str, float], form: FormName = "power") -> dict[str, float]:
    """Check the parameters that a user fixes, and give them their standard names: nu becomes inv_nu."""
    names, other = (BktForm.names, "n0") if form == "bkt" else (Form.names, "nu")
    fixed: dict[str, float] = {}
    for given, value in fix.items():
        name = given.strip().lower().replace("-", "_")
        if name == other == "nu":
            name, value = "inv_nu", 1 / value if value else math.inf
        elif name == other:
            name, value = "ln_n0", math.log(value) if value > 0 else -math.inf
        if name not in names:
            raise InputError(
                f"There is no parameter {given!r} to fix. Choose from {', '.join(names)} and {other}."
            )
        if name in fixed:
            raise InputError(f"{name} is fixed twice. Fix it once.")
        index = names.index(name)
        low, high = {"inv_nu": (0.01, UPPER[1]), "ln_n0": (-50, 50)}.get(name, (LOWER[index], UPPER[index]))
        if not (math.isfinite(value) and low <= value <= high):
            raise InputError(
                f"{name} cannot be fixed at {value:g}. Give a finite number from {low:g} to {high:g}."
            )
        fixed[name] = float(value)
    return fixed
