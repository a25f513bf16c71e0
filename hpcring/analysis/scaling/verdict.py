"""Whether the curves collapse, and which parameters may be quoted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hpcring.analysis.scaling.curves import Curves
from hpcring.analysis.scaling.estimate import UNCONSTRAINED, Estimate
from hpcring.analysis.scaling.master import LOWER, NAMES, UPPER, Form, Problem
from hpcring.analysis.scaling.window import ACCEPTABLE, Fit, overlapping, scaled_x

Verdict = Literal["good", "drifts", "poor", "unconstrained", "no collapse", "too few data"]

# Misses beyond the noise, as shares of the master curve's range. Under CLOSE the eye sees a collapse.
CLOSE, FAR = 0.015, 0.05
SIGNIFICANT = 3.0  # standard deviations
# An exponent whose error is above this share of it (or of 1/2, if that is more) is not constrained.
LOOSE = 0.35


@dataclass(frozen=True)
class Evidence:
    curves: Curves
    form: Form
    fit: Fit
    stretch: float  # the factor by which the error bars were multiplied
    corrected: bool  # whether a fit of all the points was ruled out, which shows corrections to scaling


def collapses(evidence: Evidence) -> str:
    """Why the curves do not collapse; nothing if they do."""
    fit = evidence.fit
    if fit.p_value <= ACCEPTABLE and (miss := _miss(evidence, fit.inside)) > CLOSE:
        return (
            f"The curves do not collapse: at best χ² is {fit.excess:.3g} times what the noise explains, "
            f"and they miss each other by {miss:.1%} of their range."
        )
    share = fit.inside.sum() / np.sum(evidence.curves.size >= fit.cut.smallest)
    if fit.p_value <= ACCEPTABLE and share < fit.cut.share / 2:
        return (
            "The curves do not collapse: the best scaling pulls them apart, and they still miss each other."
        )
    if fit.cut.share < 1 and (miss := _wide_miss(evidence)) > (
        FAR if fit.p_value > ACCEPTABLE else 2 * CLOSE
    ):
        return (
            f"The curves do not collapse: they can be matched only on {fit.inside.sum()} of "
            f"{len(fit.inside)} points, and around those they miss each other by {miss:.1%} of their range."
        )
    return ""


def judge(
    evidence: Evidence, resampled: np.ndarray, drift: Sequence[Fit], rivals: Sequence[Fit]
) -> tuple[dict[str, Estimate], Verdict, tuple[str, ...]]:
    """The free parameters' estimates, the verdict and its reasons. `resampled` holds their errors."""
    curves, fit = evidence.curves, evidence.fit
    systematic, drifts = _systematic(evidence, drift)
    # Along a flat valley a refit has no reason to move, so resamples alone would miss it.
    statistical = np.maximum(resampled, fit.errors)
    doubt = np.hypot(statistical, systematic)
    for rival in rivals:
        if rival.excess < 1.2 * fit.excess and rival.inside.sum() > 0.8 * fit.inside.sum():
            doubt = np.maximum(doubt, np.abs(rival.parameters - fit.parameters))
    _, inv_nu, _, omega = fit.parameters
    limits = LOOSE * np.maximum(np.abs(fit.parameters), 0.5)
    limits[0], limits[3] = 0.25 * np.ptp(curves.x), 0.5 * omega
    loose = ~(doubt < limits) | (fit.parameters <= LOWER) | (fit.parameters >= UPPER)
    messages = []
    if _featureless(evidence):
        loose[:2] = True
        messages.append("The curves are flat within their errors.")
    elif evidence.form.free[1] and inv_nu < max(SIGNIFICANT * statistical[1], 0.01):
        loose[0] = True
        messages.append(
            "The curves do not sharpen measurably as the size grows, so they mark no critical point."
        )

    estimates = {}
    for index in np.flatnonzero(evidence.form.free):
        estimate = Estimate.of(fit.parameters[index], resampled[index], systematic[index])
        estimate = replace(estimate, status="drifts") if drifts[index] else estimate
        estimates[NAMES[index]] = UNCONSTRAINED if loose[index] else estimate
    drifting = [name for name, moves in zip(NAMES[:3], drifts, strict=False) if moves and name in estimates]
    unknown = [name for name, estimate in estimates.items() if estimate.value is None]
    if unknown:
        messages.append(f"The data do not constrain {_listed(unknown, 'or')}.")
    if drifting:
        messages.append(
            f"Dropping small sizes or narrowing the window moves {_listed(drifting, 'and')} by more than the "
            "noise explains. That drift counts as error; larger sizes may move the values further."
        )
    flaws = _flaws(evidence)
    verdict: Verdict = "good"
    if set(unknown) - {"omega"}:
        verdict = "unconstrained"
    elif flaws or drifting:
        verdict = "poor" if flaws else "drifts"
    return estimates, verdict, (*flaws, *messages, *_remarks(evidence))


def _listed(names: list[str], word: str) -> str:
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _flaws(evidence: Evidence) -> list[str]:
    fit, flaws = evidence.fit, []
    if fit.p_value <= ACCEPTABLE:
        flaws.append(
            f"The curves come close, but do not collapse within their errors: χ² is {fit.excess:.3g} times "
            "what the noise explains. The errors are enlarged to match; take the values as effective ones."
        )
    elif evidence.corrected and fit.cut.share < 0.7 and (miss := _wide_miss(evidence)) > CLOSE:
        flaws.append(
            f"The curves collapse only in a narrow window, and around it they miss each other by {miss:.1%} "
            "of their range. That is weak evidence of scaling."
        )
    if evidence.curves.guessed.all():
        flaws.append("Without error bars the quality of the collapse cannot be tested.")
    elif evidence.stretch > 1:
        flaws.append(
            f"The points scatter {evidence.stretch:.2g} times as much as their error bars say. "
            "The error bars were enlarged to match, so χ² is no independent test of the collapse."
        )
    return flaws


def _remarks(evidence: Evidence) -> list[str]:
    curves, fit, remarks = evidence.curves, evidence.fit, []
    if fit.cut.smallest > curves.size[0]:
        remarks.append(f"Sizes below {fit.cut.smallest:.10g} do not follow the others, and are left out.")
    if len(np.unique(curves.size[fit.inside])) == 2:
        remarks.append("Two sizes cannot show corrections to scaling: the errors do not cover them.")
    if (count := np.sum(curves.size[fit.inside] == curves.size[-1])) < 4:
        remarks.append(f"The largest size has only {count} points in the window. Give it a finer grid.")
    if evidence.form.free[0] and not curves.x.min() <= fit.parameters[0] <= curves.x.max():
        remarks.append("The best critical point lies outside the range of the data.")
    return remarks


def _systematic(evidence: Evidence, drift: Sequence[Fit]) -> tuple[np.ndarray, np.ndarray]:
    """The systematic errors, from the drift toward stricter cuts, and where that drift is significant."""
    fit = evidence.fit
    systematic, drifts = np.zeros(len(NAMES)), np.zeros(len(NAMES), dtype=bool)
    larger = [other for other in drift if other.cut.smallest > fit.cut.smallest]
    narrower = [other for other in drift if other.cut.share < fit.cut.share]
    if evidence.corrected:
        # Corrections that no longer show in χ² are not gone. The next stricter cuts say how much is left.
        for other in larger[:1] + narrower[:1]:
            systematic = np.maximum(systematic, np.abs(other.parameters - fit.parameters))
    for other in larger + narrower:
        shift = np.abs(other.parameters - fit.parameters)
        chance = (other.response - fit.response).std(axis=0) * np.sqrt(max(other.excess, 1.0))
        # Fits of nearly the same points differ also by their knots, which `chance` does not know of.
        chance = np.hypot(chance, 0.3 * other.errors)
        significant = shift > SIGNIFICANT * chance
        drifts |= significant
        systematic = np.maximum(systematic, np.where(significant, shift, 0.0))
    return systematic, drifts


def _featureless(evidence: Evidence) -> bool:
    curves, fit = evidence.curves, evidence.fit
    error = curves.error[fit.inside]
    target, level = curves.value[fit.inside] / error, curves.size[fit.inside] ** fit.parameters[2] / error
    flat = np.sum((target - level * (level @ target) / (level @ level)) ** 2)
    return bool(flat - fit.solution.chi2 < 4 * fit.solution.design.shape[1] * max(fit.excess, 1.0))


def _wide_miss(evidence: Evidence) -> float:
    """The miss in a window twice as full."""
    curves, fit = evidence.curves, evidence.fit
    z = scaled_x(curves, fit.parameters)
    inside = overlapping(curves, z, fit.cut.smallest)
    inside &= np.abs(z) <= np.quantile(np.abs(z[inside]), min(2 * fit.cut.share, 1.0))
    return _miss(evidence, inside)


@np.errstate(all="ignore")
def _miss(evidence: Evidence, inside: np.ndarray) -> float:
    """The root mean square distance from one curve, beyond the noise, as a share of that curve's range."""
    curves, parameters = evidence.curves, evidence.fit.parameters
    size = curves.size[inside]
    scale = (size / size[0]) ** parameters[2]
    held = Form(np.zeros(len(NAMES), dtype=bool), evidence.form.correction)
    solution = Problem(size, curves.x[inside], curves.value[inside], scale, held).fit(parameters)
    noise = np.mean((curves.error[inside] / scale) ** 2)
    excess = max(solution.chi2 / max(solution.dof, 1) - 1.5 * noise, 0.0)
    return float(np.sqrt(excess) / np.ptp(curves.value[inside] / scale))
