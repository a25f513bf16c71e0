"""Scaling in time: from curves y(t) at several values of a control parameter x to estimates and a verdict.

On one side of a transition y dies out, and on the other it lasts. At the critical point it decays as a power
of t, or as a power of ln t, which is called activated decay. `decay` runs these steps:

1. It draws the noise of the curves (time_noise.py), and keeps the largest size at each x (finite.py).
2. It classifies each curve, and looks for a whole range of x with power laws (slopes.py).
3. It collapses the curves, which gives the critical point, the exponents and the law (laws.py).
4. It checks that the behaviour of the single curves supports that fit, and withholds what it does not.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcring.scaling.checks import Check, in_a_sentence
from hpcring.scaling.estimate import SIGNIFICANT, UNCONSTRAINED, Estimate
from hpcring.scaling.finite import largest_sizes
from hpcring.scaling.histories import History
from hpcring.scaling.laws import ESTIMATES, SHORTEST, Law, LawFit, Trial, fit_law
from hpcring.scaling.slopes import Behaviour, Course, course, power_range
from hpcring.scaling.time_noise import with_noise
from hpcring.scaling.verdict import Verdict


@dataclass(frozen=True)
class Decay:
    """The result of `decay`."""

    histories: list[History]  # the curves of all sizes, with their noise
    courses: list[Course]  # what the largest size does at each x, in rising order of x
    powers: tuple[float, float] | None  # the range of x that has power laws of different exponents
    bracket: tuple[float | None, float | None]  # the two x between which dying turns into lasting
    law: Law
    estimates: dict[str, Estimate]  # critical, decay_exponent and inv_nu
    verdict: Verdict
    messages: tuple[str, ...]  # sentences for the user that explain the verdict
    checks: tuple[Check, ...]
    fit: LawFit | None  # the collapse, even if its values are withheld; None if no law fits
    noise: str  # a description, for the user, of the noise that was assumed


def decay(histories: Sequence[History], preconditions: Sequence[Check] = ()) -> Decay:
    """Analyse the curves. `preconditions` are checks of the input, which count toward the verdict."""
    histories, noise, noise_warning = with_noise(histories)
    kept, size_check = largest_sizes(histories)
    courses = [course(one) for one in kept if len(one.time)]
    ranged = [one.x for one in power_range(courses)]
    courses = [
        replace(one, behaviour="power") if one.x in ranged and not one.history.ended else one
        for one in courses
    ]
    powers = (ranged[0], ranged[-1]) if ranged else None
    found, trials = fit_law(courses)
    checks = (*(_checks(found, courses, powers) if found else ()), *preconditions)
    failed = [check.name for check in checks if check.failed]
    law, estimates = _quoted(found, failed)
    verdict, reason = _verdict(found, trials, failed, noise_warning)
    if found and estimates["critical"].value is not None and found.law != "activated":
        courses = _by_side(courses, found, sure=(verdict, law) == ("good", "power"))
    sentences = [noise_warning, *(check.message for check in checks), reason, size_check.message]
    if powers:
        sentences.append(_range_remark(courses, powers))
    if law == "activated":
        sentences.append("Activated decay sets in over many decades, so later times may move the values.")
    if verdict != "good":
        sentences.append(_advice(courses, estimates["critical"]))
    messages = tuple(filter(None, sentences))
    bracket = _bracket(courses)
    checks = (*checks, size_check)  # a curve that was cut short does not lower the verdict
    return Decay(histories, courses, powers, bracket, law, estimates, verdict, messages, checks, found, noise)


def _quoted(found: LawFit | None, failed: list[str]) -> tuple[Law, dict[str, Estimate]]:
    """The law and the estimates to report, given the names of the checks that failed.

    A few curves always pass for some transition, whose numbers would mislead if the other curves deny it.
    """
    if not found:
        return "undecided", dict.fromkeys(ESTIMATES, Estimate())
    if "range" in failed or ("sides" in failed and found.law == "activated"):
        return "undecided", dict.fromkeys(ESTIMATES, UNCONSTRAINED)
    # A decay whose exponent moves with time is no power law.
    moving = found.law == "power" and "decay_exponent" in found.drifting
    law = "undecided" if moving or "sides" in failed else found.law
    return law, found.estimates


def _checks(found: LawFit, courses: Sequence[Course], powers: tuple[float, float] | None) -> list[Check]:
    """The checks "drift", "sides" and "range".

    A range of power laws speaks against an ordinary transition, and for activated decay. Without such a
    range, activated decay needs a curve that lasts and a decay exponent that the data determine.
    """
    drift = (
        f"A later start or a narrower window moves {in_a_sentence(found.drifting)}." if found.drifting else ""
    )
    if found.law == "activated":
        claim = "more than a slowing down speaks for activated decay"
        lasts = any(one.behaviour == "lasts" for one in courses)
        holds = bool(powers) or (lasts and found.estimates["decay_exponent"].value is not None)
        failure = (
            "The decay slows down as activated decay would. But so does one that nears a plateau, and the "
            "range of power laws that comes with activated decay is not seen."
        )
    else:
        claim = "one x alone has a power law"
        holds = not powers
        failure = "An ordinary transition has a power law at one x alone, but here there is a range of them."
    sides = _sides_failure(found, courses)
    return [
        Check.of("drift", "the values hold still as early times are dropped", drift),
        Check.of("sides", "curves turn away on both sides of the critical point", sides),
        Check.of("range", claim, "" if holds else failure),
    ]


def _sides_failure(found: LawFit, courses: Sequence[Course]) -> str:
    """A message, unless a curve dies on one side of the critical point and another levels off on the other.

    Curves that all level off, sooner or later, can collapse too, and have no transition.
    """
    critical = found.fit.parameters[0]
    slow = found.law == "activated"  # on the dying side of such a transition, curves fall as power laws
    # Each set has True for a curve that fits dying above the critical point, and False for dying below it.
    dying = {
        one.x > critical
        for one in courses
        if one.steepens or (slow and "power" in (one.behaviour, one.trend))
    }
    lasting = {one.x < critical for one in courses if one.levels_off}
    if dying & lasting:
        return ""
    return "No curve is seen to die on one side of the critical point while another levels off on the other."


def _verdict(
    found: LawFit | None, trials: Sequence[Trial], failed: list[str], noise_warning: str
) -> tuple[Verdict, str]:
    """The verdict, and a sentence with its reason unless another message already gives that."""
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
        return "unconstrained", f"The data do not constrain {in_a_sentence(unknown, 'or')}."
    if found.law == "undecided":
        return "poor", (
            "The data cannot tell a power law from activated decay. The values are those of a power law, "
            "and their errors allow for the other."
        )
    if noise_warning or set(failed) - {"drift"}:
        return "poor", ""
    return "drifts" if failed else "good", ""


def _by_side(courses: list[Course], found: LawFit, *, sure: bool) -> list[Course]:
    """Classify the curves that have not turned yet by their side of an ordinary critical point.

    Those within three errors of the critical point are left as they are. Unless the fit is `sure`, so are
    those whose own exponent does not point the same way.
    """
    critical, error = found.fit.parameters[0], found.estimates["critical"].error or 0.0
    fitted = [one for one in courses if one.x in found.fit.points.x and np.isfinite(one.last.value)]
    rising = np.sign(fitted[0].last.value - fitted[-1].last.value)

    def settled(one: Course) -> Course:
        side = rising * (one.x - critical)
        if one.behaviour in ("dies", "lasts") or abs(side) < SIGNIFICANT * error:
            return one
        if not (sure or (one.last.flat if side > 0 else one.steepens)):
            return one
        behaviour: Behaviour = "lasts" if side > 0 else "dies"
        return replace(one, behaviour=behaviour, trend=behaviour)

    return list(map(settled, courses))


def _bracket(courses: Sequence[Course]) -> tuple[float | None, float | None]:
    """The neighbouring values of x, in rising order, of which one dies and the other lasts.

    One is None if no curve of its kind was seen. Both are None if the two kinds are interleaved.
    """
    lasting = [one.x for one in courses if one.behaviour == "lasts"]
    dying = [one.x for one in courses if one.behaviour == "dies" and not one.may_have_ended_by_chance]
    if lasting and dying and min(dying) < max(lasting) and min(lasting) < max(dying):
        return None, None
    known = [one for one in courses if np.isfinite(one.last.value)]
    if lasting and dying:
        upward = max(dying) < min(lasting)
    else:  # the curves would last on the side where they fall more slowly
        upward = not known or known[0].last.value >= known[-1].last.value
    below, above = (dying, lasting) if upward else (lasting, dying)
    return max(below, default=None), min(above, default=None)


def _range_remark(courses: Sequence[Course], powers: tuple[float, float]) -> str:
    first, last = (next(one.exponent for one in courses if one.x == x) for x in powers)
    return (
        f"Power laws hold over a range, from {powers[0]:.10g} to {powers[1]:.10g}, with exponents from "
        f"{first} to {last}. Where activity decays, that is the mark of rare regions (a Griffiths phase). "
        "Such exponents settle slowly."
    )


def _advice(courses: Sequence[Course], critical: Estimate) -> str:
    """A sentence on which times to run next, and which x: all that the bracket or the fit allows."""
    low, high = _bracket(courses)
    end = 10 * max(one.history.time[-1] for one in courses)
    if low is not None and high is not None:
        if critical.value is not None and critical.error:
            margin, digits = SIGNIFICANT * critical.error, 1 - math.floor(math.log10(critical.error))
            low = min(low, round(critical.value - margin, digits))
            high = max(high, round(critical.value + margin, digits))
        return f"Run next: four values from {low:.10g} to {high:.10g}, up to t = {end:.1g}."
    if all(one.history.ended for one in courses):
        return "Every curve has reached zero, so later times would add nothing. Run next: a wider grid."
    lacking = [word for word in ("dies", "lasts") if all(one.behaviour != word for one in courses)]
    wider = f"a wider grid, since no curve {in_a_sentence(lacking, 'or')}" if lacking else "more samples"
    return f"Run next: {wider}; and times up to {end:.1g}."
