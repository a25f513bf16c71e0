"""Decides whether the curves collapse, which parameters may be quoted, and what to tell the user.

`why_no_collapse` rejects curves that plainly miss each other. For the rest, `assess_collapse` withholds each
parameter that the data leave open, and gives the first of these verdicts that applies:

- "unconstrained": critical, inv_nu or kappa is left open.
- "poor": the fit or its input has a flaw, so the values are only effective ones.
- "drifts": a test of checks.py fails.
- "good": none of the above.

window.py defines a cut and its `Fit`, and diagnostics.py the miss of a collapse. Arrays over parameters are
in the order critical, inv_nu, kappa, omega.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from hpcring.scaling.checks import Check, check_assumptions, in_a_sentence
from hpcring.scaling.diagnostics import Diagnostics, degenerate, featureless, miss_in, unresolved, wide_miss
from hpcring.scaling.estimate import SIGNIFICANT, UNCONSTRAINED, Estimate
from hpcring.scaling.forms import UPPER
from hpcring.scaling.window import ACCEPTABLE, Fit

Verdict = Literal["good", "drifts", "poor", "unconstrained", "no collapse", "too few data"]

# Limits on the miss, as shares of the master curve's range. Below CLOSE, a plot looks like a collapse.
CLOSE, FAR = 0.015, 0.05
# An exponent whose error is above this share of it (or of 1/2, if that is more) is not constrained.
LOOSE = 0.35
NO_COLLAPSE = "Try larger sizes, on a grid nearer the transition, or another observable."


class Assessment(NamedTuple):
    estimates: dict[str, Estimate]  # of the free parameters
    verdict: Verdict
    messages: tuple[str, ...]
    checks: tuple[Check, ...]


def why_no_collapse(diagnostics: Diagnostics) -> str:
    """A sentence that says why the curves do not collapse, or "" if they do."""
    fit = diagnostics.fit
    if fit.p_value <= ACCEPTABLE and (miss := miss_in(diagnostics, fit.inside)) > CLOSE:
        return (
            f"The curves do not collapse: at best χ² is {fit.excess:.3g} times what the noise explains, "
            f"and they miss each other by {miss:.1%} of their range."
        )
    share = fit.inside.sum() / np.sum(diagnostics.curves.size >= fit.cut.smallest)
    if fit.p_value <= ACCEPTABLE and share < fit.cut.share / 2:
        return (
            "The curves do not collapse: the best scaling pulls them apart, and they still miss each other."
        )
    limit = FAR if fit.p_value > ACCEPTABLE else 2 * CLOSE
    if fit.cut.share < 1 and (miss := wide_miss(diagnostics)) > limit:
        return (
            f"The curves do not collapse: they can be matched only on {fit.inside.sum()} of "
            f"{len(fit.inside)} points, and around those they miss each other by {miss:.1%} of their range."
        )
    return ""


def assess_collapse(
    diagnostics: Diagnostics, resampled: np.ndarray, drift: Sequence[Fit], rivals: Sequence[Fit]
) -> Assessment:
    """Turn a fit into estimates, a verdict and messages.

    `resampled` holds each parameter's error from refits of resamples, and `drift` the fits of other cuts.
    `rivals` are fits from other starting points: one that is about as good leaves open what they disagree on.
    """
    curves, fit = diagnostics.curves, diagnostics.fit
    checks, systematic, drifts = check_assumptions(diagnostics, drift)
    # Along a flat valley a refit has no reason to move, so resamples alone would miss it.
    statistical = np.maximum(resampled, fit.errors)
    uncertainty = np.hypot(statistical, systematic)
    for rival in rivals:
        if rival.excess < 1.2 * fit.excess and rival.inside.sum() > 0.8 * fit.inside.sum():
            uncertainty = np.maximum(uncertainty, np.abs(rival.parameters - fit.parameters))
    _, inv_nu, _, omega = fit.parameters
    limits = LOOSE * np.maximum(np.abs(fit.parameters), 0.5)
    limits[0], limits[3] = 0.25 * np.ptp(curves.x), 0.5 * omega
    at_bound = (fit.parameters <= fit.form.lower) | (fit.parameters >= UPPER)
    left_open = ~(uncertainty < limits) | degenerate(diagnostics) | at_bound
    # The critical point depends on inv_nu, so it is open too if inv_nu is open and drifts.
    left_open[0] |= left_open[1] and drifts[1]
    messages = []
    if featureless(diagnostics):
        left_open[:2] = True
        messages.append("The curves are flat within their errors.")
    elif diagnostics.form.free[1] and inv_nu < max(SIGNIFICANT * statistical[1], 0.01):
        left_open[0] = True
        messages.append(
            "The curves do not sharpen measurably as the size grows, so they mark no critical point."
        )

    estimates = {}
    values, factors = fit.form.reported(fit.parameters)
    for index in np.flatnonzero(diagnostics.form.free):
        error = statistical[index] if left_open[:3].any() else resampled[index]
        estimate = Estimate.of(values[index], error * factors[index], systematic[index] * factors[index])
        estimate = replace(estimate, status="drifts") if drifts[index] else estimate
        estimates[fit.form.names[index]] = UNCONSTRAINED if left_open[index] else estimate
    unknown = [name for name, estimate in estimates.items() if estimate.value is None]
    if unknown:
        messages.append(f"The data do not constrain {in_a_sentence(unknown, 'or')}.")
    flaws = _flaws(diagnostics, drift)
    failed = [check.message for check in checks if check.failed]
    verdict: Verdict = "good"
    if set(unknown) - {"omega", "ln_n0"}:
        verdict = "unconstrained"
    elif flaws or failed:
        verdict = "poor" if flaws else "drifts"
    advice = [] if verdict == "good" else [_advice(diagnostics, estimates)]
    messages = [*flaws, *messages, *failed, *_remarks(diagnostics), *advice]
    return Assessment(estimates, verdict, tuple(messages), checks)


def _advice(diagnostics: Diagnostics, estimates: dict[str, Estimate]) -> str:
    """What to run next: two larger sizes, on the fitted window about any critical point that is allowed."""
    curves, fit = diagnostics.curves, diagnostics.fit
    largest, (critical, inv_nu, *_) = curves.size[-1], fit.parameters
    sizes = f"Run next: sizes {2 * largest:.10g} and {4 * largest:.10g}"
    if any(estimates[name].value is None for name in ("critical", "inv_nu") if name in estimates):
        return f"{sizes}, on a grid that spans the whole change of the curves, and with smaller errors."
    z = fit.z(curves)[fit.inside]
    low, high = critical + np.array([z.min(), z.max()]) / np.exp(fit.form.log_stretch(2 * largest, inv_nu))
    margin = SIGNIFICANT * (estimates["critical"].error or 0.0) if "critical" in estimates else 0.0
    low, high = min(low, critical) - margin, max(high, critical) + margin
    digits = max(0, 2 - int(np.floor(np.log10(high - low or 1.0))))
    return f"{sizes}, with a dozen points from {low:.{digits}f} to {high:.{digits}f}."


def _flaws(diagnostics: Diagnostics, drift: Sequence[Fit]) -> list[str]:
    """A sentence for each reason to call the collapse "poor"."""
    fit, flaws = diagnostics.fit, []
    if fit.p_value <= ACCEPTABLE:
        flaws.append(
            f"The curves come close, but do not collapse within their errors: χ² is {fit.excess:.3g} times "
            "what the noise explains. The errors are enlarged to match; take the values as effective ones."
        )
    elif diagnostics.corrected and fit.cut.share < 0.7 and (miss := wide_miss(diagnostics)) > CLOSE:
        flaws.append(
            f"The curves collapse only in a narrow window, and around it they miss each other by {miss:.1%} "
            "of their range. That is weak evidence of scaling."
        )
    stricter = [one for one in drift if one.cut.smallest > fit.cut.smallest or one.cut.share < fit.cut.share]
    if not flaws and any(one.fails for one in stricter):
        flaws.append(
            "The collapse fails once small sizes are dropped or the window narrows; a true one holds."
        )
    if len(np.unique(diagnostics.curves.size[fit.inside])) == 2 and diagnostics.form.free[:3].all():
        flaws.append("Three free parameters can match almost any two curves. Add a size, or fix a parameter.")
    if unresolved(diagnostics.curves):
        flaws.append("The grid is too coarse: most curves make nearly all of their change in one step.")
    if diagnostics.curves.guessed.all():
        flaws.append("Without error bars the quality of the collapse cannot be tested.")
    elif diagnostics.error_factor > 1:
        flaws.append(
            f"The points scatter {diagnostics.error_factor:.2g} times as much as their error bars say. "
            "The error bars were enlarged to match, so χ² is no independent test of the collapse."
        )
    return flaws


def _remarks(diagnostics: Diagnostics) -> list[str]:
    """Sentences on the fit that do not change its verdict."""
    curves, fit, remarks = diagnostics.curves, diagnostics.fit, []
    if fit.cut.smallest > curves.size[0]:
        remarks.append(f"Sizes below {fit.cut.smallest:.10g} do not follow the others, and are left out.")
    if len(np.unique(curves.size[fit.inside])) == 2:
        remarks.append("Two sizes cannot show corrections to scaling: the errors allow for usual ones.")
    if (count := np.sum(curves.size[fit.inside] == curves.size[-1])) < 4:
        remarks.append(f"The largest size has only {count} points in the window. Give it a finer grid.")
    if diagnostics.form.free[0] and not curves.x.min() <= fit.parameters[0] <= curves.x.max():
        remarks.append("The best critical point lies outside the range of the data.")
    return remarks
