"""Lifetimes, such as the time until a run stops or locks, where some runs have ended before their event.

Such a run is censored: its lifetime is NaN, and is known only to exceed its duration. A mean needs the time
that those runs had left. That is known if events had come to happen at a constant rate, and else it is not.

The rate is judged against the exposure, which is the time that all runs together have lasted up to some
moment. Events at a constant rate are spread evenly over it (Epstein's total time on test).
"""

import math
from dataclasses import dataclass

import numpy as np

_SETTLING = 0.1  # this first share of the exposure is left out, since some starts fail at once
_FEWEST_EVENTS = 5
_MOST_CENSORED = 2  # for each event that shows the rate. Beyond that, the mean would be mostly assumption
_TESTED = 4  # the rate must have been constant over this many times the events from which it is taken
_DOUBTFUL, _REFUTED = 2.5, 4.5  # in standard deviations: a trend that bars a mean, and one that is certain


@dataclass(frozen=True)
class Completed:
    """The lifetimes of one point, with the censored ones carried on to their expected end."""

    # A number for each run, whose mean and standard error are those of the lifetime. That error includes the
    # error of the rate. All are NaN if there is no mean.
    values: np.ndarray
    censored: int
    remainder: float = math.nan  # the time that a censored run is expected to have left
    trend: float = 0.0  # the rise of the rate, in standard deviations

    @property
    def refuted(self) -> bool:
        """Whether the rate changes so clearly that more runs of this length would give no mean either."""
        # With fewer censored runs the tested stretch is longer than it will be later.
        return abs(self.trend) > _REFUTED and self.censored >= _TESTED * _FEWEST_EVENTS

    @property
    def obstacle(self) -> str:
        """Why there is no mean, or an empty string if there is one."""
        if not self.censored or math.isfinite(self.remainder):
            return ""
        cause = "too few others ended late enough to show how long those would last"
        if abs(self.trend) > _DOUBTFUL:
            cause = (
                f"the rate at which the others ended was still {'rising' if self.trend > 0 else 'falling'}"
            )
        return f"{self.censored} of {len(self.values)} runs outlasted the sweep, and {cause}"


def completed(lifetime: np.ndarray, duration: np.ndarray) -> Completed:
    """Complete the lifetimes of one point. Both arguments have a value for each run.

    The rate is that of the last events, of which as many are taken as there are censored runs. So the fewer
    runs are censored, the less is assumed about the early ones.
    """
    if not (censored := int(np.isnan(lifetime).sum())):
        return Completed(lifetime, 0)
    lasted = np.fmin(lifetime, duration)
    order = np.lexsort((np.isnan(lifetime), lasted))
    ended, at_risk = np.isfinite(lifetime[order]), np.arange(len(order), 0, -1)
    exposure = np.cumsum(np.diff(lasted[order], prepend=0) * at_risk)
    events = np.flatnonzero(ended & (exposure > _SETTLING * exposure[-1]))
    unknown, wanted = np.full(len(order), np.nan), max(censored, _FEWEST_EVENTS)
    if len(events) < _FEWEST_EVENTS:
        return Completed(unknown, censored)
    earlier, tested = events[: -_TESTED * wanted], events[-_TESTED * wanted :]
    begin = exposure[earlier[-1]] if len(earlier) else _SETTLING * exposure[-1]
    with np.errstate(invalid="ignore"):
        places = (exposure[tested] - begin) / (exposure[-1] - begin)
    trend = float((places.mean() - 0.5) * math.sqrt(12 * len(places)))  # Laplace's test
    if not abs(trend) <= _DOUBTFUL or censored > _MOST_CENSORED * len(events):
        return Completed(unknown, censored, trend=trend)

    last = events[-wanted:]
    counted = np.isin(np.arange(len(order)), last)
    exposed = np.maximum(lasted[order] - lasted[order[last[0]]], 0)
    remainder = float(exposed.sum() / len(last))
    # How much each run moves the mean through the estimated rate. These terms sum to 0.
    influence = (exposed - remainder * counted) * censored / len(last)
    values = lasted.astype(float)
    values[order] += remainder * ~ended + influence
    return Completed(values, censored, remainder, trend)


def survival(lifetime: np.ndarray, duration: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Kaplan–Meier curve: times from 0, the share that is left just after each, and its error.

    Both arguments have a value for each run. The error is Greenwood's, which resampling the seeds tends to.
    `scipy.stats.ecdf` gives the same curve, but only a clipped confidence interval in place of this error.
    """
    ended = np.isfinite(lifetime)
    time, time_index = np.unique(np.where(ended, lifetime, duration), return_inverse=True)
    events = np.bincount(time_index, weights=ended)
    at_risk = np.cumsum(np.bincount(time_index)[::-1])[::-1]
    share = np.cumprod(1 - events / at_risk)
    error = share * np.sqrt(np.cumsum(events / (at_risk * np.maximum(at_risk - events, 1))))
    return np.append(0.0, time), np.append(1.0, share), np.append(0.0, error)
