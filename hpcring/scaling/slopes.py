"""Classifies each curve y(t) by its local exponent, -d ln y / d ln t, at late times.

- "dies": the exponent grows, or the curve has reached zero.
- "lasts": the exponent has fallen to zero, so that the curve levels off above zero.
- "power": the exponent is positive and steady.
- "undecided": the data do not show any of these.

`course` does this for one `History` (see histories.py). `power_range` looks among several for a range of the
control parameter x in which all decay as power laws. Widths and ends of windows are in units of ln t.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from hpcring.scaling.estimate import SIGNIFICANT, Estimate
from hpcring.scaling.histories import History, Logs

Behaviour = Literal["dies", "power", "lasts", "undecided"]

DECADE = np.log(10)
_LOCAL = 0.6 * DECADE  # the width of the window of a local exponent
_STEADY = 0.2  # a power law's exponent changes by less than this share from one decade to the next
_STEEPER = 2.0  # and that of a curve that dies grows by more than this factor
_FLAT = 0.025  # an exponent below this cannot be told from zero
# Near an ordinary transition the gap between two local exponents grows as t^(1/ν): over threefold a decade.
_PARTING = 3.0


@dataclass(frozen=True)
class Slope:
    """The exponent of a curve over one window of time. It is positive if the curve falls."""

    # from the data, and then from each draw of the noise; NaN if the window is not covered
    samples: np.ndarray

    @property
    def value(self) -> float:
        return float(self.samples[0])

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean((self.samples[1:] - self.samples[0]) ** 2)))

    def less(self, other: "Slope", factor: float = 1.0) -> "Slope":
        """This exponent minus `factor` times another, draw by draw, so that correlations are kept."""
        return Slope(self.samples - factor * other.samples)

    @property
    def flat(self) -> bool:
        """Whether it is zero within two errors, and these are small enough for that to mean something."""
        return self.value < 2 * self.error + _FLAT / 5 and self.error < 4 * _FLAT

    def positive(self, sigmas: float = SIGNIFICANT) -> bool:
        """Whether it is above zero by more than `sigmas` errors."""
        return self.value > sigmas * self.error


@dataclass(frozen=True)
class Course:
    """What one curve y(t) does at late times. The list `curves` of a result of `hpcring.decay` holds these.

    An exponent is -d ln y / d ln t. Only points that are over twice their error are used.

    Attributes:
        history: The curve itself, with its `size`, `x`, and arrays `time`, `value` and `error`.
        behaviour: `"dies"`, `"lasts"`, `"power"` or `"undecided"`.
        last: The exponent over the last decade of time, with a `value` and an `error`. These are NaN if the
            curve is too short.
        before: The same for the decade before that.
        time: The times at which the local exponent was measured.
        local: The local exponent at each of those, over a factor of about four in t.
        local_error: The standard error of `local`.
        trend: What the exponent alone shows, in the words of `behaviour`. The two differ if the curve fell to
            zero without steepening first, as a small system may by chance.
    """

    history: History
    behaviour: Behaviour
    last: Slope
    before: Slope
    time: np.ndarray
    local: np.ndarray
    local_error: np.ndarray
    trend: Behaviour = "undecided"

    @property
    def x(self) -> float:
        """The value of the control parameter."""
        return self.history.x

    @property
    def exponent(self) -> Estimate:
        """The exponent over the last decade, as an `Estimate`. It has no value if the curve is too short."""
        return Estimate() if np.isnan(self.last.value) else Estimate.of(self.last.value, self.last.error)

    @property
    def levels_off(self) -> bool:
        """Whether the curve lasts, or its exponent falls significantly over the last two decades."""
        return self.behaviour == "lasts" or _levels_off(self.before, self.last)

    @property
    def steepens(self) -> bool:
        """Whether the curve dies, or its exponent grows by over two errors over the last two decades."""
        return self.behaviour == "dies" or self.last.less(self.before).positive(2)

    @property
    def may_have_ended_by_chance(self) -> bool:
        """Whether it reached zero without steepening first. Any finite sample of a power law does so."""
        return self.history.ended and self.trend != "dies" and bool(np.isfinite(self.before.value))

    @property
    def until(self) -> float:
        """The last time that `behaviour` rests on."""
        clear = self.history.logs.time
        return float(np.exp(clear[-1]) if len(clear) else self.history.time[-1])


def _slope(logs: Logs, end: float, width: float) -> Slope:
    """The exponent of a straight line fitted to ln y, over the window of this `width` that ends at `end`."""
    own = np.abs(logs.time - (end - width / 2)) <= 0.52 * width
    if own.sum() < 2 or np.ptp(logs.time[own]) < 0.45 * width:
        return Slope(np.full(len(logs.samples), np.nan))
    centred = logs.time[own] - logs.time[own].mean()
    return Slope(-logs.samples[:, own] @ centred / (centred @ centred))


def course(history: History) -> Course:
    """Measure the exponents of a curve that has draws of its noise, and classify it."""
    logs = history.logs
    width = max(_LOCAL, float(np.median(np.diff(logs.time)))) if len(logs.time) > 1 else _LOCAL
    ends = logs.time[logs.time >= logs.time.min(initial=np.inf) + 0.95 * width]
    local = [(end - width / 2, _slope(logs, end, width)) for end in ends]
    rows = [(at, slope.value, slope.error) for at, slope in local if np.isfinite(slope.value)]
    time, value, error = np.reshape(rows, (-1, 3)).T
    before, last = (_slope(logs, logs.time.max(initial=-1e9) - back * DECADE, DECADE) for back in (1, 0))
    trend = _trend(logs, before, last)
    if trend in ("dies", "power") and _lingers(history, last):
        trend = "undecided"
    return Course(
        history, "dies" if history.ended else trend, last, before, np.exp(time), value, error, trend
    )


def _lingers(history: History, last: Slope) -> bool:
    """Whether a few samples go on, too few to stand clear of zero but far above the trend of the rest."""
    logs, late = history.logs, history.time > history.time[-1] / 3
    if history.ended or history.value.min() < 0 or np.exp(logs.time[-1]) > history.time[late][0]:
        return False
    trend = np.exp(logs.samples[0, -1] - last.value * (np.log(history.time[late]) - logs.time[-1]))
    return bool(np.all(history.value[late] > trend) and np.mean(history.value[late] / trend) > 2)


def _trend(logs: Logs, before: Slope, last: Slope) -> Behaviour:
    """Classify a curve by its last decade, and by its last half decade, which shows a late turn sooner.

    Each is compared with the window before it, which is twice as long and so less noisy. A power law is told
    by the exponents of the last two decades, `before` and `last`.
    """
    end = logs.time.max(initial=-1e9)
    pairs = [
        (_slope(logs, end - width, 2 * width), _slope(logs, end, width)) for width in (DECADE, DECADE / 2)
    ]
    # It dies if the exponent has grown significantly, and by a large factor.
    if any(
        late.less(early).positive() and late.value > _STEEPER * max(early.value, _FLAT)
        for early, late in pairs
    ):
        return "dies"
    # It lasts if the exponent is zero, and is known well or has fallen by over half.
    for early, late in pairs:
        fallen = early.less(late).positive(2) and late.value + late.error < early.value / 2
        if late.flat and (fallen or late.error < _FLAT):
            return "lasts"
    growth = last.less(before)
    steady = abs(growth.value) < _STEADY * last.value and growth.error < _STEADY * last.value
    power = steady and last.positive() and last.value > _FLAT and not _levels_off(before, last)
    return "power" if power else "undecided"


def _levels_off(early: Slope, late: Slope) -> bool:
    return early.less(late).positive() and late.value < (1 - _STEADY / 4) * early.value


def power_range(courses: Sequence[Course]) -> list[Course]:
    """The curves in a range of x that has power laws of different exponents, or [] if there is no such range.

    Rare regions give such a range (a Griffiths phase). Its exponents approach their limits slowly, and those
    around an ordinary transition leave the critical one slowly, so single curves look alike. What tells the
    two cases apart is how fast the gap between the exponents of two curves grows.
    """
    slow = [one for one in courses if _may_be_power_law(one)]
    ends = [one.x for pair in combinations(slow, 2) if _distinct_power_laws(*pair) for one in pair]
    return [one for one in slow if ends and min(ends) <= one.x <= max(ends)]


def _may_be_power_law(one: Course) -> bool:
    """Whether the curve is a power law, or is undecided with a well-known exponent that changes slowly."""
    if one.behaviour != "undecided":
        return one.trend == "power"
    slow = 1 - _STEADY < one.last.value / max(one.before.value, _FLAT) < _STEEPER
    return slow and one.last.positive(1 / _STEADY) and not one.levels_off


def _distinct_power_laws(one: Course, other: Course) -> bool:
    """Whether two exponents differ, by a gap that grows too slowly for an ordinary transition."""
    shallow, steep = sorted((one, other), key=lambda each: each.last.value)
    end = np.log(min(one.until, other.until))
    earlier, later = (
        _slope(steep.history.logs, at, DECADE).less(_slope(shallow.history.logs, at, DECADE))
        for at in (end - DECADE, end)
    )
    distinct = later.positive() and earlier.positive() and later.value > _STEADY * steep.last.value
    return distinct and earlier.less(later, 1 / _PARTING).positive()
