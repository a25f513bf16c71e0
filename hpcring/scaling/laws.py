"""The critical point between curves in time, and whether they decay there as a power of t or of ln t."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

import numpy as np

from hpcring.scaling.estimate import SIGNIFICANT, UNCONSTRAINED, Estimate
from hpcring.scaling.slopes import DECADE, Course
from hpcring.scaling.time_fit import Cloud, TimeFit, fit_clock, steepest
from hpcring.scaling.verdict import LOOSE
from hpcring.scaling.window import ACCEPTABLE, CONVINCING

Law = Literal["power", "activated", "undecided"]

ESTIMATES = ("critical", "decay_exponent", "inv_nu")
SHORTEST = 1.5  # decades of time
_REACHES = (2.0, 1.0, 0.5)  # how far from the central curve ln y may be
_MOST_CURVES, _MOST_STARTS = 24, 8
_EARLIEST = 100  # the t0 of activated decay is microscopic: at most this many times below the first time


@dataclass(frozen=True)
class Trial:
    """One cut, fitted with the clock t and with a clock that may bend."""

    plain: TimeFit
    bent: TimeFit
    least: float  # the smallest bend that activated decay could have

    @property
    def bend(self) -> Estimate:
        return Estimate.of(self.bent.parameters[2], self.bent.errors[2])

    @property
    def allowed(self) -> set[Law]:
        bend, error = self.bent.parameters[2], self.bent.errors[2]
        power = abs(bend) < SIGNIFICANT * error and self.plain.p_value > ACCEPTABLE
        laws: dict[Law, bool] = {"power": power, "activated": bend > self.least - 2.5 * error}
        return set(filter(laws.get, laws))


@dataclass(frozen=True)
class LawFit:
    """`fit` has the clock of the law, or t if that is undecided."""

    law: Law
    trial: Trial
    fit: TimeFit
    estimates: dict[str, Estimate]

    @property
    def drifting(self) -> list[str]:
        return [name for name, one in self.estimates.items() if one.status == "drifts"]


def fit_law(courses: Sequence[Course]) -> tuple[LawFit | None, list[Trial]]:
    """The fit of the fullest cut that some law describes, and all cuts."""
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
        if other.p_value > ACCEPTABLE and other.start >= fit.start and other.errors[0] < 4 * fit.errors[0]:
            moved, other_response = _exponents(other, law)
            # Fits of nearly the same points differ also in ways that first order does not know of.
            chance = np.hypot((other_response - response).std(axis=0), 0.3 * other_response.std(axis=0))
            drifts |= (sure := np.abs(moved - values) > 3.5 * chance)
            # The first decade always holds some of the start, whether or not χ² shows it.
            counts = sure | (other.start < 11 * fit.start)
            systematic = np.fmax(systematic, np.abs(moved - values) * counts)
    if law == "undecided":
        systematic = np.maximum(systematic, np.abs(_exponents(trial.bent, law)[0] - values))
    statistical = response.std(axis=0)
    limits = [0.25 * np.ptp(fit.cloud.x), *LOOSE * np.abs(values[1:])]
    if law == "activated" and fit.parameters[2] < trial.least:  # t0 is still running off
        limits[1:] = 0.0, 0.0
    estimates = {
        name: Estimate.of(value, error, extra) if np.hypot(error, extra) < limit else UNCONSTRAINED
        for name, value, error, extra, limit in zip(
            ESTIMATES, values, statistical, systematic, limits, strict=True
        )
    }
    for name in compress(ESTIMATES, drifts):
        if estimates[name].status == "fitted":
            estimates[name] = replace(estimates[name], status="drifts")
    return LawFit(law, trial, fit, estimates), trials


@np.errstate(all="ignore")
def _exponents(fit: TimeFit, law: Law) -> tuple[np.ndarray, np.ndarray]:
    """ESTIMATES and their response to the noise. Those of activated decay are powers of ln(t / t0)."""
    values, response = fit.parameters[[0, 3, 1]], fit.response[:, [0, 3, 1]]
    if law == "activated":
        bend = fit.parameters[2]
        values[1:] /= bend
        response[:, 1:] = (response[:, 1:] - fit.response[:, [2]] * values[1:]) / bend
    return values, response


def _central(courses: Sequence[Course]) -> Course:
    """The highest curve that is not levelling off."""
    falling = [one for one in courses if one.behaviour != "lasts" and one.last.value > 0.6 * one.before.value]
    return min(falling, key=lambda one: one.last.value) if falling else max(courses, key=_steepness)


def _steepness(course: Course) -> float:
    return np.nan_to_num(course.last.value, nan=-np.inf)


def _trials(courses: Sequence[Course]) -> Iterator[Trial]:
    """Later starts and narrower reaches, those that keep most points first."""
    if not (courses := [one for one in courses if len(one.history.logs.time) > 3]):
        return
    centre = _central(courses)
    nearest = sorted(courses, key=lambda one: abs(one.x - centre.x))[:_MOST_CURVES]
    whole, middle = Cloud.of([one.history for one in nearest]), centre.history.logs
    time = whole.age + np.log(whole.end)
    beyond = np.maximum(time - middle.time[-1], 0) * max(_steepness(centre), 0)
    distance = np.abs(whole.logs[0] - np.interp(time, middle.time, middle.samples[0]) + beyond)
    first = middle.time[middle.samples[0].argmax()] - np.log(whole.end)
    span = -first - SHORTEST * DECADE
    starts = first + np.arange(0, span + 0.01, max(DECADE / 2, span / _MOST_STARTS))
    cuts = [(whole.age > start - 0.01) & (distance < reach) for start in starts for reach in _REACHES]
    least = 1 / (np.log(_EARLIEST) - whole.age.min())
    for keep in sorted({cut.tobytes(): cut for cut in cuts}.values(), key=lambda cut: -cut.sum()):
        cloud = whole.take(keep)
        plain = fit_clock(cloud, (0.0, 0.0))
        if plain and (bent := fit_clock(cloud, (-steepest(cloud) / 2, steepest(cloud)), plain.parameters)):
            yield Trial(plain, bent, least)
