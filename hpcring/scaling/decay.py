"""Scaling in time, from raw curves to a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcring.scaling.checks import Check, listed
from hpcring.scaling.estimate import SIGNIFICANT, UNCONSTRAINED, Estimate
from hpcring.scaling.finite import largest
from hpcring.scaling.histories import History, with_noise
from hpcring.scaling.laws import ESTIMATES, SHORTEST, Law, LawFit, Trial, fit_law
from hpcring.scaling.slopes import Course, course, power_range
from hpcring.scaling.verdict import Verdict


@dataclass(frozen=True)
class Decay:
    """`courses` are those of the largest size at each x, and `histories` the curves of all sizes.

    `powers` is the range of x with power laws of different exponents. `bracket` has the two values of x
    between which curves begin to last; either may be missing.
    """

    histories: list[History]
    courses: list[Course]
    powers: tuple[float, float] | None
    bracket: tuple[float | None, float | None]
    law: Law
    estimates: dict[str, Estimate]
    verdict: Verdict
    messages: tuple[str, ...]
    checks: tuple[Check, ...]
    fit: LawFit | None
    noise: str


def decay(histories: Sequence[History], premises: Sequence[Check] = ()) -> Decay:
    """`premises` are checks of what went into the curves."""
    histories, noise, doubt = with_noise(histories)
    kept, sized = largest(histories)
    courses = [course(one) for one in kept if len(one.time)]
    ranged = [one.x for one in power_range(courses)]
    courses = [replace(one, behaviour="power") if one.x in ranged else one for one in courses]
    powers = (ranged[0], ranged[-1]) if ranged else None
    found, trials = fit_law(courses)
    law: Law = found.law if found else "undecided"
    estimates = dict(found.estimates) if found else dict.fromkeys(ESTIMATES, Estimate())
    checks = (*(_checks(found, powers) if found else ()), *premises)
    flaws = [*filter(None, [doubt]), *(check.message for check in checks if check.failed)]
    verdict, reason = _verdict(found, trials, [check.name for check in checks if check.failed], doubt)
    if found and powers and law != "activated":
        # A few curves always pass for an ordinary transition, whose numbers would then mislead.
        law, estimates = "undecided", dict.fromkeys(ESTIMATES, UNCONSTRAINED)
    for name in found.drifting if found else ():
        if estimates[name].value is not None:
            estimates[name] = replace(estimates[name], status="drifts")
    if verdict == "good" and law == "power":
        courses = _by_side(courses, estimates["critical"], found)
    remarks = [*filter(None, [reason, sized.message, _range(courses, powers), _crossover(law)])]
    advice = [_advice(courses)] * (verdict != "good")
    messages, bracket = (*flaws, *remarks, *advice), _bracket(courses)
    return Decay(
        histories, courses, powers, bracket, law, estimates, verdict, messages, (*checks, sized), found, noise
    )


def _checks(found: LawFit, powers: tuple[float, float] | None) -> list[Check]:
    x, critical = found.fit.cloud.x, found.fit.parameters[0]
    drift = found.drifting and f"A later start or a narrower window moves {listed(found.drifting)}."
    outside = "The best critical point lies outside the curves, so it is an extrapolation."
    ordinary = "An ordinary transition has a power law at one x alone, but here there is a range of them."
    checks = [
        Check.of("drift", "the values hold still as early times are dropped", drift or ""),
        Check.of(
            "between",
            "curves lie on both sides of the critical point",
            outside * (not x.min() < critical < x.max()),
        ),
    ]
    if found.law != "activated":
        checks.append(Check.of("range", "one x alone has a power law", ordinary * bool(powers)))
    return checks


def _verdict(
    found: LawFit | None, trials: Sequence[Trial], failed: list[str], doubt: str
) -> tuple[Verdict, str]:
    if not trials:
        return "unconstrained", (
            f"A collapse needs three curves near the transition, clear of zero for {SHORTEST:g} decades."
        )
    if not found:
        best = min(one.bent.chi2 / one.bent.expected for one in trials)
        return "no collapse", (
            f"Neither a power of t nor one of ln t collapses the curves. At best χ² is {best:.3g} times what "
            "the noise explains."
        )
    if "range" in failed:
        return "poor", ""
    if unknown := [name for name in ESTIMATES[:2] if found.estimates[name].value is None]:
        return "unconstrained", f"The data do not constrain {listed(unknown, 'or')}."
    if found.law == "undecided":
        return "poor", (
            "The data cannot tell a power law from activated decay. The values are those of a power law, "
            "and their errors allow for the other."
        )
    return "poor" if doubt or set(failed) - {"drift"} else "drifts" if failed else "good", ""


def _by_side(courses: list[Course], critical: Estimate, found: LawFit | None) -> list[Course]:
    """At an ordinary transition, a curve that has not turned yet will do as those on its side."""
    assert found and critical.value is not None and critical.error is not None
    fitted = [one for one in courses if one.x in found.fit.cloud.x and np.isfinite(one.last.value)]
    rising = np.sign(fitted[0].last.value - fitted[-1].last.value)

    def settled(one: Course) -> Course:
        side = rising * (one.x - (critical.value or 0.0))
        if one.behaviour in ("dies", "lasts") or abs(side) < SIGNIFICANT * (critical.error or 0.0):
            return one
        return replace(one, behaviour="lasts" if side > 0 else "dies")

    return list(map(settled, courses))


def _bracket(courses: Sequence[Course]) -> tuple[float | None, float | None]:
    lasting = [one.x for one in courses if one.behaviour == "lasts"]
    dying = [one.x for one in courses if one.behaviour == "dies"]
    if lasting and dying and min(dying) < max(lasting) and min(lasting) < max(dying):
        return None, None
    known = [one for one in courses if np.isfinite(one.last.value)]
    upward = (
        max(dying) < min(lasting)
        if lasting and dying
        else not known or known[0].last.value >= known[-1].last.value
    )
    below, above = (dying, lasting) if upward else (lasting, dying)
    return max(below, default=None), min(above, default=None)


def _range(courses: Sequence[Course], powers: tuple[float, float] | None) -> str:
    if not powers:
        return ""
    first, last = (next(one.exponent for one in courses if one.x == x) for x in powers)
    return (
        f"Power laws hold over a range, from {powers[0]:.10g} to {powers[1]:.10g}, with exponents from "
        f"{first} to {last}. That is the mark of rare regions (a Griffiths phase). Such exponents settle "
        "slowly."
    )


def _crossover(law: Law) -> str:
    return "Activated decay sets in over many decades, so later times may move the values." * (
        law == "activated"
    )


def _advice(courses: Sequence[Course]) -> str:
    """Of the curves that decide the matter."""
    low, high = _bracket(courses)
    end = 10 * max(one.history.time[-1] for one in courses)
    if low is not None and high is not None:
        return f"Run next: four values from {low:.10g} to {high:.10g}, up to t = {end:.1g}."
    lacking = [word for word in ("dies", "lasts") if all(one.behaviour != word for one in courses)]
    wider = f"a wider grid, since no curve {listed(lacking, 'or')}" if lacking else "more samples"
    return f"Run next: {wider}; and times up to {end:.1g}."
