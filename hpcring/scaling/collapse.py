"""The data collapse y = N^kappa f((x - critical) N^inv_nu), from raw curves to a verdict."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hpcring.scaling import noise as noises
from hpcring.scaling.checks import Check
from hpcring.scaling.curves import Curves
from hpcring.scaling.diagnostics import Diagnostics
from hpcring.scaling.estimate import SIGNIFICANT, Estimate, half_width
from hpcring.scaling.master_curve import NAMES, Form
from hpcring.scaling.start import starting_points
from hpcring.scaling.verdict import NO_COLLAPSE, Verdict, collapses, judge
from hpcring.scaling.window import ACCEPTABLE, SHARES, Cut, Fit, choose, cuts, fit_cut

RESAMPLES = 200
FEWEST_POINTS = 3  # of a size


@dataclass(frozen=True)
class Collapse:
    """`fit` is the best that was found, even where the verdict is against it. `drift` holds other cuts.

    `curves` are those that were fitted, with the noise that was assumed for them, which `noise` describes.
    """

    curves: Curves
    estimates: dict[str, Estimate]
    verdict: Verdict
    messages: tuple[str, ...]
    fit: Fit | None = None
    drift: tuple[Fit, ...] = ()
    noise: str = ""
    checks: tuple[Check, ...] = ()

    @property
    def sizes(self) -> np.ndarray:
        """Those that the fit speaks for."""
        return np.empty(0) if self.fit is None else np.unique(self.curves.size[self.fit.inside])

    def given(self, *checks: Check) -> "Collapse":
        """With checks of what went into the curves. A collapse of the wrong thing is at best poor."""
        causes = [check.message for check in checks if check.failed]
        verdict = "poor" if causes and self.verdict in ("good", "drifts") else self.verdict
        return replace(self, verdict=verdict, messages=(*causes, *self.messages), checks=self.checks + checks)


def collapse(
    curves: Curves,
    *,
    fix: Mapping[str, float] | None = None,
    correction: bool = False,
    resamples: int = RESAMPLES,
) -> Collapse:
    """Find the start, the sizes, the window and the parameters, then do so again on resamples."""
    fix = fix or {}
    names = NAMES if correction else NAMES[:3]
    form = Form(np.array([name in names and name not in fix for name in NAMES]), correction)
    curves = _long_enough(curves)
    nothing = {name: Estimate.fixed(fix[name]) if name in fix else Estimate() for name in names}
    needed = 2 + correction + form.free[3]
    if len(curves.sizes) < needed:
        message = (
            f"This fit needs {needed} sizes of {FEWEST_POINTS} points or more; there are {len(curves.sizes)}."
        )
        return Collapse(curves, nothing, "too few data", (message,))

    seeded = curves.deviations is not None
    noise = noises.resampled(curves) if seeded else noises.white(curves, max(resamples, noises.DRAWS))
    pilots = _pilots(curves, form, noise, fix)
    if not pilots:
        if len(curves.x) < 2 * (form.extra + 6):
            return Collapse(curves, nothing, "too few data", ("Too few points overlap for a collapse.",))
        return Collapse(
            curves, nothing, "no collapse", ("No scaling lays the curves on one another.", NO_COLLAPSE)
        )
    pilot = pilots[0]
    stretch = 1.0 if seeded else noises.understatement(curves, pilot)
    curves = replace(curves, error=curves.error * stretch)
    candidates = cuts(curves, form)
    fit, tried = choose(curves, form, noise, pilot.parameters, candidates)
    fit = fit or pilot
    described = "resamples of whole seeds"
    for _ in range(0 if seeded else 2):
        # The window and the correlation of the noise depend on each other.
        noise, described = noises.inferred(curves, fit, len(noise))
        before = fit
        fit, tried = choose(curves, form, noise, fit.parameters, candidates)
        fit = fit or before
        if fit.cut == before.cut:
            break

    curves = curves if seeded else replace(curves, deviations=noise * curves.error)
    diagnostics = Diagnostics(curves, form, noise, fit, stretch, tried)
    drift = _drift(curves, form, noise, fit)
    if objection := collapses(diagnostics):
        return Collapse(curves, nothing, "no collapse", (objection, NO_COLLAPSE), fit, drift, described)
    if form.free[0] and (fit.errors[0] > np.ptp(curves.x) or fit.parameters[1] < SIGNIFICANT * fit.errors[1]):
        # No critical point will be quoted. Refits crawl along such a valley; first-order errors serve.
        resamples = min(resamples, 20)
    if fit.p_value > ACCEPTABLE:
        # A cut that the data reject beyond doubt would be rejected in every resample as well.
        hopeless = {other.cut for other in tried if other.p_value < 1e-9}
        again = [cut for cut in candidates[: candidates.index(fit.cut) + 8] if cut not in hopeless]
        deviations = _refit(curves, form, noise, fit, again, resamples)
    else:
        # The misfit is then the larger part of the error, and it is smooth: it counts as correlated noise.
        widened = replace(curves, error=curves.error * np.sqrt(fit.excess))
        loose = fit_cut(widened, form, noise, fit.parameters, fit.cut) or fit
        noise = noise if seeded else noises.inferred(widened, loose, len(noise))[0]
        deviations = _refit(widened, form, noise, loose, [fit.cut], resamples)
    rivals = [fit_cut(curves, form, noise, other.parameters, fit.cut) for other in pilots[1:]]
    found = judge(diagnostics, half_width(deviations), drift, list(filter(None, rivals)))
    return Collapse(
        curves, nothing | found.estimates, found.verdict, found.messages, fit, drift, described, found.checks
    )


def _long_enough(curves: Curves) -> Curves:
    short = [size for size, points in curves.each() if points.stop - points.start < FEWEST_POINTS]
    if not short:
        return curves
    sizes = ", ".join(f"{size:.10g}" for size in short)
    note = f"Sizes left out for having under {FEWEST_POINTS} points: {sizes}."
    return curves.take(~np.isin(curves.size, short), note)


def _pilots(curves: Curves, form: Form, noise: np.ndarray, fix: Mapping[str, float]) -> list[Fit]:
    """A first fit from each starting point, the best first: a small χ² on many points."""
    fits = []
    for start in starting_points(curves, fix):
        found = (fit_cut(curves, form, noise, start, Cut(curves.size[0], share)) for share in (0.64, 1.0))
        if fit := next(filter(None, found), None):
            fits.append(fit)
    return sorted(fits, key=lambda fit: fit.excess * (fit.cut.share / fit.inside.sum()) ** 2)


def _drift(curves: Curves, form: Form, noise: np.ndarray, fit: Fit) -> tuple[Fit, ...]:
    """The fit as small sizes are dropped, and as the window narrows."""
    sizes = curves.sizes[: -1 - form.correction]
    others = [Cut(float(size), fit.cut.share) for size in sizes[:: 1 + len(sizes) // 12]]
    others += [Cut(fit.cut.smallest, share) for share in SHARES]
    fits = [fit_cut(curves, form, noise, fit.parameters, cut) for cut in others if cut != fit.cut]
    return tuple(sorted([fit, *filter(None, fits)], key=lambda one: (one.cut.smallest, -one.cut.share)))


def _refit(
    curves: Curves, form: Form, noise: np.ndarray, fit: Fit, candidates: list[Cut], resamples: int
) -> np.ndarray:
    """How the parameters move when sizes, window, knots and parameters are chosen anew on each resample.

    The noise is added to the fitted curve. Added to the data, it would double χ² and narrow every window.
    """
    centre = curves.value.copy()
    centre[fit.inside] -= fit.solution.residual * curves.error[fit.inside]
    deviations = np.full((min(resamples, len(noise)), len(NAMES)), np.inf)
    for deviation, draw in zip(deviations, noise, strict=False):
        resample = replace(curves, value=centre + draw * curves.error)
        if found := choose(resample, form, noise, fit.parameters, candidates)[0]:
            deviation[:] = found.parameters - fit.parameters
    return deviations
