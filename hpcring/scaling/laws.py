"""Finds the critical point between curves y(t), and whether they decay there as a power of t or of ln t.

The first law is called "power" and the second "activated". time_fit.py fits both with one parameter, the
bend, which is zero for a power law and positive for activated decay.

Scaling holds only at late times and near the critical point. So several cuts of the data are fitted, which
differ in their first time and in how far ln y may lie from the most nearly critical curve. `fit_law` reports
the fullest cut that some law describes, and takes systematic errors from the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hpcring.scaling.estimate import SIGNIFICANT, UNCONSTRAINED, Estimate
from hpcring.scaling.slopes import DECADE, Course
from hpcring.scaling.time_fit import TimeFit, TimePoints, fit_in_time, largest_bend
from hpcring.scaling.verdict import LOOSE
from hpcring.scaling.window import ACCEPTABLE, CONVINCING

Law = Literal["power", "activated", "undecided"]

ESTIMATES = ("critical", "decay_exponent", "inv_nu")
SHORTEST = 1.5  # the fewest decades of time that a cut may span
_REACHES = (2.0, 1.0, 0.5)  # how far from the central curve ln y may be
_MOST_CURVES, _MOST_STARTS = 24, 8
_EARLIEST = 100  # the t0 of activated decay is microscopic: at most this many times below the first time


@dataclass(frozen=True)
class Trial:
    """The two fits of one cut."""

    plain: TimeFit  # with the bend held at zero: a power law
    bent: TimeFit  # with the bend free
    least: float  # the smallest bend that activated decay could have

    @property
    def bend(self) -> Estimate:
        return Estimate.of(self.bent.parameters[2], self.bent.errors[2])

    @property
    def allowed(self) -> set[Law]:
        """The laws that the fitted bend is consistent with: none, one or both."""
        bend, error = self.bent.parameters[2], self.bent.errors[2]
        power = abs(bend) < SIGNIFICANT * error and self.plain.p_value > ACCEPTABLE
        laws: dict[Law, bool] = {"power": power, "activated": bend > self.least - 2.5 * error}
        return {law for law, possible in laws.items() if possible}


@dataclass(frozen=True)
class LawFit:
    """The result of `fit_law`."""

    law: Law  # "undecided" if the data allow both
    trial: Trial  # the cut that was chosen
    fit: TimeFit  # its fit with a free bend for activated decay, and else its power law
    estimates: dict[str, Estimate]  # by the names in ESTIMATES

    @property
    def drifting(self) -> list[str]:
        return [name for name, one in self.estimates.items() if one.status == "drifts"]


@np.errstate(invalid="ignore")  # a fit whose bend is zero has no exponents of activated decay
def fit_law(courses: Sequence[Course]) -> tuple[LawFit | None, list[Trial]]:
    """Fit the curves, one for each x. Returns the result, or None if no law fits, and all the cuts tried."""
    trials = list(_trials(courses))
    described = [one for one in trials if one.allowed and one.bent.p_value > ACCEPTABLE]
    if not described:
        return None, trials
    trial = next((one for one in described if one.bent.p_value > CONVINCING), described[0])
    law: Law = next(iter(trial.allowed)) if len(trial.allowed) == 1 else "undecided"
    fit = trial.bent if law == "activated" else trial.plain
    others = [one.bent if law == "activated" else one.plain for one in trials if one is not trial]
    values, response = _exponents(fit, law)
    systematic, drifts = np.zeros(len(ESTIMATES)), np.zeros(len(ESTIMATES), bool)
    for other in others:
        if (
            other.p_value > ACCEPTABLE
            and other.first_time >= fit.first_time
            and other.errors[0] < 4 * fit.errors[0]
        ):
            moved, other_response = _exponents(other, law)
            # Fits of nearly the same points differ also in ways that first order does not know of.
            noise_shift = np.hypot((other_response - response).std(axis=0), 0.3 * other_response.std(axis=0))
            significant = np.abs(moved - values) > 3.5 * noise_shift
            drifts |= significant
            # The first decade always holds some of the initial transient, whether or not χ² shows it. So
            # the shift under a start up to a decade later counts as error even if it is not significant.
            counts = significant | (other.first_time < 11 * fit.first_time)
            systematic = np.fmax(systematic, np.abs(moved - values) * counts)
    if law == "undecided":
        systematic = np.maximum(systematic, np.abs(_exponents(trial.bent, law)[0] - values))
    statistical = response.std(axis=0)
    # A value is withheld unless its error is below its limit.
    limits = [0.25 * np.ptp(fit.points.x), *LOOSE * np.abs(values[1:])]
    if law == "activated" and fit.parameters[2] < trial.least:  # t0 is implausibly small: no exponents
        limits[1:] = 0.0, 0.0
    estimates = dict.fromkeys(ESTIMATES, UNCONSTRAINED)
    for index in np.flatnonzero(np.hypot(statistical, systematic) < limits):
        estimate = Estimate.of(values[index], statistical[index], systematic[index])
        estimates[ESTIMATES[index]] = replace(estimate, status="drifts") if drifts[index] else estimate
    return LawFit(law, trial, fit, estimates), trials


@np.errstate(all="ignore")
def _exponents(fit: TimeFit, law: Law) -> tuple[np.ndarray, np.ndarray]:
    """The values of ESTIMATES, and how each draw of the noise would move them, of shape (draws, 3).

    For activated decay, the exponents are converted from powers of the clock to powers of ln(t / t0).
    """
    values, response = fit.parameters[[0, 3, 1]], fit.response[:, [0, 3, 1]]
    if law == "activated":
        bend = fit.parameters[2]
        values[1:] /= bend
        response[:, 1:] = (response[:, 1:] - fit.response[:, [2]] * values[1:]) / bend
    return values, response


def _central(courses: Sequence[Course]) -> Course:
    """The most nearly critical curve: the slowest of those not levelling off, or else the steepest."""
    falling = [one for one in courses if one.behaviour != "lasts" and one.last.value > 0.6 * one.before.value]
    return min(falling, key=lambda one: one.last.value) if falling else max(courses, key=_steepness)


def _steepness(course: Course) -> float:
    return np.nan_to_num(course.last.value, nan=-np.inf)


def _trials(courses: Sequence[Course]) -> Iterator[Trial]:
    """Yield the fits of each cut, those that keep most points first."""
    if not (courses := [one for one in courses if len(one.history.logs.time) > 3]):
        return
    centre = _central(courses)
    nearest = sorted(courses, key=lambda one: abs(one.x - centre.x))[:_MOST_CURVES]
    whole, middle = TimePoints.of([one.history for one in nearest]), centre.history.logs
    time = whole.log_time + np.log(whole.end)
    # Past its last point, the central curve is continued as a power law.
    beyond = np.maximum(time - middle.time[-1], 0) * max(_steepness(centre), 0)
    distance = np.abs(whole.log_y[0] - np.interp(time, middle.time, middle.samples[0]) + beyond)
    first = middle.time[middle.samples[0].argmax()] - np.log(whole.end)
    span = -first - SHORTEST * DECADE
    starts = first + np.arange(0, span + 0.01, max(DECADE / 2, span / _MOST_STARTS))
    cuts = [(whole.log_time > start - 0.01) & (distance < reach) for start in starts for reach in _REACHES]
    least = 1 / (np.log(_EARLIEST) - whole.log_time.min())
    for keep in sorted({cut.tobytes(): cut for cut in cuts}.values(), key=lambda cut: -cut.sum()):
        points = whole.take(keep)
        plain = fit_in_time(points, (0.0, 0.0))
        if plain:
            bent = fit_in_time(points, (-largest_bend(points) / 2, largest_bend(points)), plain.parameters)
            if bent:
                yield Trial(plain, bent, least)
