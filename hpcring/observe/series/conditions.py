"""The conditions of `stop_when`, and the moment at which a series of samples first meets one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

NEVER = 2**62  # a tick that no run reaches


@dataclass(frozen=True)
class Condition:
    """A run stops at the first sample of this column that lies above or below these values."""

    column: str
    above: float = math.inf
    below: float = -math.inf


def holds(conditions: Sequence[Condition], columns: list[str], values: np.ndarray) -> np.ndarray:
    """For values of the shape (runs, columns, samples), whether each run meets a condition at each sample."""
    met = np.zeros((len(values), values.shape[-1]), bool)
    for each in conditions:
        series = values[:, columns.index(each.column)]
        met |= (series > each.above) | (series < each.below)
    return met


def crossings(
    conditions: Sequence[Condition], columns: list[str], values: np.ndarray, ticks: np.ndarray
) -> np.ndarray:
    """For each run, the fractional tick at which a straight line between its samples first passes a limit.

    `ticks` has the samples' times, for all runs or for each. The result is infinite if no limit is passed.
    """
    runs, earliest = np.arange(len(values)), np.full(len(values), np.inf)
    ticks = np.broadcast_to(ticks, (len(values), values.shape[-1]))
    for each in conditions:
        series, met = values[:, columns.index(each.column)], holds([each], columns, values)
        after = met.argmax(axis=1)
        before = np.maximum(after - 1, 0)
        old, new = series[runs, before], series[runs, after]
        with np.errstate(all="ignore"):
            beyond = (new - np.where(new > each.above, each.above, each.below)) / (new - old)
        beyond[~np.isfinite(beyond)] = 0.0  # there is no sample before
        found = ticks[runs, after] - beyond * (ticks[runs, after] - ticks[runs, before])
        earliest = np.where(met[runs, after], np.minimum(earliest, found), earliest)
    return earliest
