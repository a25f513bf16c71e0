"""Thins long series in time as they are read, to one row in each of equal steps of ln t."""

import numpy as np

from hpcring.tables.repeats import Rows, group_numbers
from hpcring.tables.table import codes_of

# The steps in a decade, of which a fit has 12. Means need finer steps than picked rows do: the fit
# judges their noise from their roughness, and coarse steps would add to that.
_PICKED, _AVERAGED = 120, 1200


@np.errstate(all="ignore")
def thinned(rows: Rows) -> Rows:
    """Thin rows whose axes are size, x and t.

    Rows that have errors, or get them from counts or samples, are picked, since the error of a mean over
    correlated times is unknown. Single runs are averaged, which keeps all that they say.
    """
    size, x, time, value, error = rows.numbers
    usable = np.isfinite(value) & (time > 0)
    samples = [
        codes_of(rows.table.comparable(each)) if each.is_text else each.cells for each in rows.averaged
    ]
    runs = group_numbers(size, x, *samples)
    if usable.any() and not (samples or rows.counted or np.any(error > 0)):
        order = np.flatnonzero(usable)
        order = order[np.lexsort((time[order], runs[order]))]
        # Rows that repeat a time are passed on, to be judged when all tables are joined.
        if np.all((np.diff(runs[order]) != 0) | (np.diff(time[order]) != 0)):
            return _means(rows, order, runs[order], np.flatnonzero(~usable))
    # Runs that share their times keep the same ones: the first in each step, and the last of the run.
    steps = group_numbers(runs, _step(time, _PICKED))
    first, last = np.full(steps.max() + 1, np.inf), np.zeros(runs.max() + 1)
    np.minimum.at(first, steps, np.where(usable, time, np.inf))
    np.maximum.at(last, runs, np.where(usable, time, 0.0))
    return rows.take(~usable | (time == first[steps]) | (time == last[runs]))


def _step(time: np.ndarray, per_decade: int) -> np.ndarray:
    return np.floor(per_decade * np.log10(time) + 1e-4)


def _means(rows: Rows, order: np.ndarray, runs: np.ndarray, unusable: np.ndarray) -> Rows:
    """The mean in each step, at the median of its times. The `unusable` rows are passed on.

    `order` sorts the other rows by run and time, and `runs` has the run of each. The zeros of a run that has
    died are not averaged with its earlier values. Other zeros at the end are left out, since the fit would
    take them for a death.
    """
    dead, paused = _final_zeros(runs, rows.numbers[3, order] == 0)
    order, runs, dead = order[~paused], runs[~paused], dead[~paused]
    time, value = rows.numbers[2:4, order]
    step, last = _step(time, _AVERAGED), np.full(runs.max() + 1, -np.inf)
    np.maximum.at(last, runs, step)
    starts = _starts(runs, dead, np.minimum(step, last[runs] - 1))  # the last step may hold a single row
    counts = np.diff(starts, append=len(runs))
    middle = (time[starts + (counts - 1) // 2] + time[starts + counts // 2]) / 2
    kept = rows.take(np.append(order[starts], unusable))
    kept.numbers[2:4, : len(starts)] = middle, np.add.reduceat(value, starts) / counts
    return kept


def _final_zeros(runs: np.ndarray, zero: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two masks of the zeros with which a run ends: where it has died, and where it may only pause.

    Counts of rare events are often zero. Such a run has died only if its last gap is longer than all others.
    """
    starts = _starts(runs, zero)
    lengths, owners = np.diff(starts, append=len(runs)), runs[starts]
    first, last = np.diff(owners, prepend=-1) != 0, np.diff(owners, append=-1) != 0
    longest = np.zeros(runs.max() + 1, int)
    np.maximum.at(longest, owners, lengths * (zero[starts] & ~first & ~last))
    final, outlasts = zero[starts] & last, lengths > longest[owners]
    return (final & outlasts).repeat(lengths), (final & ~outlasts).repeat(lengths)


def _starts(*columns: np.ndarray) -> np.ndarray:
    """The places at which a new stretch of equal rows begins."""
    return np.flatnonzero(np.append(True, np.any([each[1:] != each[:-1] for each in columns], axis=0)))
