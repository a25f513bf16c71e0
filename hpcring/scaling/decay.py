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
    checks = (*(_checks(found, courses, powers) if found else ()), *premises)
    failed = [check.name for check in checks if check.failed]
    law, estimates = _quoted(found, failed)
    verdict, reason = _verdict(found, trials, failed, doubt)
    if found and (verdict, law) == ("good", "power"):
        courses = _by_side(courses, found)
    flaws = [doubt, *(check.message for check in checks), reason, sized.message]
    remarks = [_range(courses, powers), _crossover(law), _advice(courses) * (verdict != "good")]
    messages, bracket = tuple(filter(None, flaws + remarks)), _bracket(courses)
    return Decay(
        histories, courses, powers, bracket, law, estimates, verdict, messages, (*checks, sized), found, noise
    )


def _quoted(found: LawFit | None, failed: list[str]) -> tuple[Law, dict[str, Estimate]]:
    """A few curves always pass for some transition, whose numbers would mislead if the others deny it."""
    if not found:
        return "undecided", dict.fromkeys(ESTIMATES, Estimate())
    if "range" in failed or ("sides" in failed and found.law == "activated"):
        return "undecided", dict.fromkeys(ESTIMATES, UNCONSTRAINED)
    # A power law whose exponent moves with time is none.
    moving = found.law == "power" and "decay_exponent" in found.drifting
    return "undecided" if moving or "sides" in failed else found.law, found.estimates


def _checks(found: LawFit, courses: Sequence[Course], powers: tuple[float, float] | None) -> list[Check]:
    drift = found.drifting and f"A later start or a narrower window moves {listed(found.drifting)}."
    ordinary = "An ordinary transition has a power law at one x alone, but here there is a range of them."
    checks = [
        Check.of("drift", "the values hold still as early times are dropped", drift or ""),
        Check.of("sides", "curves turn away on both sides of the critical point", _one_sided(found, courses)),
    ]
    if found.law != "activated":
        return [*checks, Check.of("range", "one x alone has a power law", ordinary * bool(powers))]
    lasts = any(one.behaviour == "lasts" for one in courses)
    unsupported = not (powers or (lasts and found.estimates["decay_exponent"].value is not None))
    bare = (
        "The decay slows down as activated decay would. But so does one that nears a plateau, and the range "
        "of power laws that comes with activated decay is not seen."
    )
    return [
        *checks,
        Check.of("range", "more than a slowing down speaks for activated decay", bare * unsupported),
    ]


def _one_sided(found: LawFit, courses: Sequence[Course]) -> str:
    """Curves that all level off, sooner or later, can collapse too."""
    critical, slow = found.fit.parameters[0], found.law == "activated"
    dying = {one.x > critical for one in courses if one.steepens or (slow and one.behaviour == "power")}
    lasting = {one.x < critical for one in courses if one.levels_off}
    if dying & lasting:
        return ""
    return "No curve is seen to die on one side of the critical point while another levels off on the other."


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
    if {"range", "sides"}.intersection(failed):
        return "poor", ""
    if unknown := [name for name in ESTIMATES[:2] if found.estimates[name].value is None]:
        return "unconstrained", f"The data do not constrain {listed(unknown, 'or')}."
    if found.law == "undecided":
        return "poor", (
            "The data cannot tell a power law from activated decay. The values are those of a power law, "
            "and their errors allow for the other."
        )
    return "poor" if doubt or set(failed) - {"drift"} else "drifts" if failed else "good", ""


def _by_side(courses: list[Course], found: LawFit) -> list[Course]:
    """At an ordinary transition, a curve that has not turned yet will do as those on its side."""
    critical, error = found.fit.parameters[0], found.estimates["critical"].error or 0.0
    fitted = [one for one in courses if one.x in found.fit.cloud.x and np.isfinite(one.last.value)]
    rising = np.sign(fitted[0].last.value - fitted[-1].last.value)

    def settled(one: Course) -> Course:
        side = rising * (one.x - critical)
        if one.behaviour in ("dies", "lasts") or abs(side) < SIGNIFICANT * error:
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
    if all(one.history.ended for one in courses):
        return "Every curve has reached zero, so later times would add nothing. Run next: a wider grid."
    lacking = [word for word in ("dies", "lasts") if all(one.behaviour != word for one in courses)]
    wider = f"a wider grid, since no curve {listed(lacking, 'or')}" if lacking else "more samples"
    return f"Run next: {wider}; and times up to {end:.1g}."
