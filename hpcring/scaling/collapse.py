"""Fits the data collapse y = N^kappa f(z), from curves to estimates and a verdict.

N is the system size, x the control parameter and f an unknown master curve. z is (x - critical) N^inv_nu, or
its like for a BKT transition (forms.py). `collapse` runs these steps:

1. It scans for starting parameters (start.py), and makes a first fit from each.
2. It draws the noise of the data (noise.py).
3. It chooses a cut, which is the smallest size and the window around the critical point (window.py).
4. It repeats that choice and the fit on resamples, which gives the statistical errors.
5. It fits other cuts, tests the assumptions, and decides which values may be quoted (verdict.py).
6. It asks whether another kind of transition would do as well (other_forms.py).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hpcring.scaling import noise as noises
from hpcring.scaling.checks import Check
from hpcring.scaling.curves import Curves
from hpcring.scaling.diagnostics import Diagnostics
from hpcring.scaling.estimate import SIGNIFICANT, Estimate, half_width
from hpcring.scaling.forms import NAMES, Form, FormName, make_form
from hpcring.scaling.other_forms import check_against_bkt, check_against_power_law, check_order
from hpcring.scaling.start import starting_points
from hpcring.scaling.verdict import NO_COLLAPSE, Verdict, assess_collapse, why_no_collapse
from hpcring.scaling.window import ACCEPTABLE, SHARES, Cut, Fit, choose_fit, cuts, fit_cut

RESAMPLES = 200
FEWEST_POINTS = 3  # of a size


@dataclass(frozen=True)
class Collapse:
    """The result of `collapse`."""

    curves: Curves  # the points as they were fitted, with the errors and the noise that were assumed
    estimates: dict[str, Estimate]  # by the name of the parameter
    verdict: Verdict
    messages: tuple[str, ...]  # sentences for the user that explain the verdict
    fit: Fit | None = None  # the best fit that was found, even if the verdict is against it
    drift: tuple[Fit, ...] = ()  # the fits with other smallest sizes and windows, and `fit` among them
    noise: str = ""  # a description, for the user, of the noise that was assumed
    checks: tuple[Check, ...] = ()
    form: FormName = "power"

    @property
    def sizes(self) -> np.ndarray:
        """The sizes that entered the fit."""
        return np.empty(0) if self.fit is None else np.unique(self.curves.size[self.fit.inside])

    def given(self, *checks: Check) -> "Collapse":
        """A copy with further checks. If one fails, the verdict is at best "poor"."""
        causes = [check.message for check in checks if check.failed]
        verdict = "poor" if causes and self.verdict in ("good", "drifts") else self.verdict
        return replace(self, verdict=verdict, messages=(*causes, *self.messages), checks=self.checks + checks)


def collapse(
    curves: Curves,
    *,
    fix: Mapping[str, float] | None = None,
    correction: bool = False,
    resamples: int = RESAMPLES,
    form: FormName = "power",
    dimension: int | None = None,
    binder: Curves | None = None,
) -> Collapse:
    """Collapse the curves, with no starting guess.

    `fix` holds parameters at given values, by name. `correction` adds the term N^-omega g(z) to f.
    `resamples` is the number of refits for the errors. Data that do not scale give a verdict that says so,
    and no exception. `form` names one of forms.py. `dimension` and `binder` are as for `check_order`.
    """
    curves, fix = _long_enough(curves), fix or {}
    if form == "bkt" and correction:
        fix = {"omega": 1.0, **fix}  # the leading correction falls as 1 / ln N
    chosen = make_form(form, curves.sizes, fix, correction=correction)
    found = replace(_collapse(curves, chosen, fix, resamples), form=form)
    if found.verdict == "too few data":
        return found
    fit, checks = found.fit, [check_order(found.curves, found.fit, found.estimates, dimension, binder)]
    if fit and form == "bkt":
        check, remarks = check_against_power_law(found.curves, fit, fix)
        found, checks = replace(found, messages=(*remarks, *found.messages)), [*checks, check]
    elif (
        fit
        and not checks[0].failed
        and "inv_nu" not in fix
        and fit.parameters[1] > SIGNIFICANT * fit.errors[1]
    ):
        checks.append(check_against_bkt(found.curves, fit, fix, collapses=found.verdict != "no collapse"))
    return found.given(*checks)


def _collapse(curves: Curves, form: Form, fix: Mapping[str, float], resamples: int) -> Collapse:
    names = form.names[: 3 + form.correction]
    unfitted = {name: Estimate.fixed(fix[name]) if name in fix else Estimate() for name in names}
    needed = (
        2 + form.correction + form.free[3]
    )  # the correction takes one more size, and a free omega another
    if len(curves.sizes) < needed:
        message = (
            f"This fit needs {needed} sizes of {FEWEST_POINTS} points or more; there are {len(curves.sizes)}."
        )
        return Collapse(curves, unfitted, "too few data", (message,))

    has_seeds = curves.deviations is not None
    noise = noises.resampled(curves) if has_seeds else noises.white(curves, max(resamples, noises.DRAWS))
    first_fits = _first_fits(curves, form, noise, form.as_parameters(fix))
    if not first_fits:
        if len(curves.x) < 2 * (form.extra + 6):
            return Collapse(curves, unfitted, "too few data", ("Too few points overlap for a collapse.",))
        message = "No scaling lays the curves on one another."
        return Collapse(curves, unfitted, "no collapse", (message, NO_COLLAPSE))

    error_factor = 1.0 if has_seeds else noises.error_bar_factor(curves, first_fits[0])
    curves = replace(curves, error=curves.error * error_factor)
    candidates = cuts(curves, form)
    fit, tried = choose_fit(curves, form, noise, first_fits[0].parameters, candidates)
    fit = fit or first_fits[0]
    noise_text = "resamples of whole seeds"
    for _ in range(0 if has_seeds else 2):
        # For a table, the window and the correlation of the noise depend on each other, so iterate.
        noise, noise_text = noises.inferred(curves, fit, len(noise))
        before = fit
        fit, tried = choose_fit(curves, form, noise, fit.parameters, candidates)
        fit = fit or before
        if fit.cut == before.cut:
            break

    curves = curves if has_seeds else replace(curves, deviations=noise * curves.error)
    diagnostics = Diagnostics(curves, form, noise, fit, error_factor, tried)
    drift = _other_cuts(curves, form, noise, fit)
    if reason := why_no_collapse(diagnostics):
        return Collapse(curves, unfitted, "no collapse", (reason, NO_COLLAPSE), fit, drift, noise_text)
    if form.free[0] and (fit.errors[0] > np.ptp(curves.x) or fit.parameters[1] < SIGNIFICANT * fit.errors[1]):
        # χ² is so flat that no critical point will be quoted. Refits are slow then, and a few are enough.
        resamples = min(resamples, 20)
    if fit.p_value > ACCEPTABLE:
        # A cut that the data reject beyond doubt would be rejected in every resample as well.
        hopeless = {other.cut for other in tried if other.p_value < 1e-9}
        again = [cut for cut in candidates[: candidates.index(fit.cut) + 8] if cut not in hopeless]
        deviations = _refit(curves, form, noise, fit, again, resamples)
    else:
        # No cut fits, so the misfit is the larger part of the error. It is smooth, and is treated as
        # correlated noise, with the error bars widened to match.
        widened = replace(curves, error=curves.error * np.sqrt(fit.excess))
        loose = fit_cut(widened, form, noise, fit.parameters, fit.cut) or fit
        noise = noise if has_seeds else noises.inferred(widened, loose, len(noise))[0]
        deviations = _refit(widened, form, noise, loose, [fit.cut], resamples)
    rivals = [fit_cut(curves, form, noise, other.parameters, fit.cut) for other in first_fits[1:]]
    found = assess_collapse(diagnostics, half_width(deviations), drift, list(filter(None, rivals)))
    estimates = unfitted | found.estimates
    return Collapse(curves, estimates, found.verdict, found.messages, fit, drift, noise_text, found.checks)


def _long_enough(curves: Curves) -> Curves:
    """Leave out the sizes that have too few points, with a note."""
    short = [size for size, points in curves.each() if points.stop - points.start < FEWEST_POINTS]
    if not short:
        return curves
    sizes = ", ".join(f"{size:.10g}" for size in short)
    note = f"Sizes left out for having under {FEWEST_POINTS} points: {sizes}."
    return curves.take(~np.isin(curves.size, short), note)


def _first_fits(curves: Curves, form: Form, noise: np.ndarray, fix: Mapping[str, float]) -> list[Fit]:
    """A first fit from each starting point. The best comes first: that with a small χ² on many points."""
    fits = []
    for start in starting_points(curves, fix, form):
        found = (fit_cut(curves, form, noise, start, Cut(curves.size[0], share)) for share in (0.64, 1.0))
        if fit := next(filter(None, found), None):
            fits.append(fit)
    return sorted(fits, key=lambda fit: fit.excess * (fit.cut.share / fit.inside.sum()) ** 2)


def _other_cuts(curves: Curves, form: Form, noise: np.ndarray, fit: Fit) -> tuple[Fit, ...]:
    """`fit`, with the fits for other smallest sizes at its window, and for other windows at its sizes."""
    sizes = curves.sizes[: -1 - form.correction]
    others = [Cut(float(size), fit.cut.share) for size in sizes[:: 1 + len(sizes) // 12]]
    others += [Cut(fit.cut.smallest, share) for share in SHARES]
    fits = [fit_cut(curves, form, noise, fit.parameters, cut) for cut in others if cut != fit.cut]
    return tuple(sorted([fit, *filter(None, fits)], key=lambda one: (one.cut.smallest, -one.cut.share)))


def _refit(
    curves: Curves, form: Form, noise: np.ndarray, fit: Fit, candidates: list[Cut], resamples: int
) -> np.ndarray:
    """How the parameters move when sizes, window, knots and parameters are chosen anew on each resample.

    The result has shape (resamples, 4), with infinity where a resample could not be fitted. A resample is the
    fitted curve plus a draw of the noise. Noise added to the data would double χ² and narrow every window.
    """
    centre = curves.value.copy()
    centre[fit.inside] -= fit.solution.residual * curves.error[fit.inside]
    deviations = np.full((min(resamples, len(noise)), len(NAMES)), np.inf)
    for deviation, draw in zip(deviations, noise, strict=False):
        resample = replace(curves, value=centre + draw * curves.error)
        if found := choose_fit(resample, form, noise, fit.parameters, candidates)[0]:
            deviation[:] = found.parameters - fit.parameters
    return deviations
