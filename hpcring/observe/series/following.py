"""The time means of an observable whose user has not set evenly spaced samples with `every`.

The series of such an observable has too few samples for a mean, or has them at uneven times. So hpcring
*follows* it with further samples, which are not stored but added up by the trapezoid rule. They come at every
tick at first, and then ever less often. Their places are scattered, also among the substeps of a tick, so
that they cannot keep time with any oscillation. The places do not depend on the length of the window, so a
run can be carried on to a later time.

Times are fractional ticks. Values have the shape (runs, columns, samples).
"""

from functools import lru_cache

import numpy as np

from hpcring.engine.sampling_times import scattered
from hpcring.observe.recorders.base import Arrays

# The samples in each doubling of the time since the window opened. A method that takes long strides gets
# fewer, since a sample costs it as much as many of those.
PER_OCTAVE, PER_OCTAVE_IN_STRIDES = 512, 32
_TIME, _MEAN, _SQUARE, _FOURTH = range(4)  # the integrals in `sums`


@lru_cache(32)
def followed_ticks(opening: int, end: int, per_octave: int) -> np.ndarray:
    """The ticks after `opening` at which a sample is taken. Each lies anywhere in an interval of its own."""
    octaves = max(0, ((end - opening) // per_octave).bit_length() - 1)
    widths = np.repeat([1, *(1 << octave for octave in range(octaves + 1))], per_octave)
    ticks = opening + np.cumsum(widths) - (scattered(np.arange(len(widths))) * widths).astype(np.int64)
    return ticks[ticks <= end]


def empty_sums(runs: int, columns: int) -> Arrays:
    """The integrals over the measuring window so far, and over its first half."""
    return {name: np.zeros((runs, columns, 4)) for name in ("followed.sums", "followed.first_half")}


def start(runs: int, columns: int) -> Arrays:
    """Those, the first sample from which the others are measured, and the latest sample with its time."""
    samples = {name: np.full((runs, columns), np.nan) for name in ("followed.first", "followed.latest")}
    return empty_sums(runs, columns) | samples | {"followed.latest_tick": np.full(runs, np.nan)}


def begin(state: Arrays, rows: np.ndarray, tick: int, values: np.ndarray) -> None:
    """Take in the one sample with which these runs begin to be followed."""
    state["followed.first"][rows] = state["followed.latest"][rows] = values[..., 0]
    state["followed.latest_tick"][rows] = tick


def with_latest(
    state: Arrays, rows: np.ndarray, ticks: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The times and values of new samples for each of these runs, with the latest earlier one in front."""
    times = np.empty((len(rows), len(ticks) + 1))
    times[:, 0], times[:, 1:] = state["followed.latest_tick"][rows], ticks
    return times, np.concatenate([state["followed.latest"][rows, :, None], values], axis=-1)


def add(
    state: Arrays, rows: np.ndarray, times: np.ndarray, values: np.ndarray, window: tuple[int, int]
) -> None:
    """Add the intervals between samples from `with_latest`. `window` has the opening and the middle tick."""
    opening, halfway = window
    state["followed.latest"][rows], state["followed.latest_tick"][rows] = values[..., -1], times[:, -1]
    if times[0, -1] <= opening:
        return
    terms = np.empty((*values.shape[:2], 4, values.shape[-1]))
    with np.errstate(over="ignore", invalid="ignore"):
        terms[:, :, _TIME], terms[:, :, _FOURTH] = 1.0, np.square(np.square(values))
        terms[:, :, _MEAN] = values - state["followed.first"][rows, :, None]
        terms[:, :, _SQUARE] = np.square(terms[:, :, _MEAN])
        half_lengths = np.diff(np.maximum(times, opening)) / 2
        terms[..., 1:] = (terms[..., 1:] + terms[..., :-1]) * half_lengths[:, None, None]
        terms[..., 0] = state["followed.sums"][rows]
        np.cumsum(terms, axis=-1, out=terms)  # one by one, so that no bit depends on where a run was paused
    state["followed.sums"][rows] = terms[..., -1]
    if early := np.count_nonzero(times[0, 1:] <= halfway):
        state["followed.first_half"][rows] = terms[..., early]


def moments(state: Arrays, opening: int) -> tuple[np.ndarray, ...]:
    """The mean, variance, mean fourth power and drift of each run and column.

    A run that ended as the window opened has its values at that instant, and one that ended before has NaN.
    """
    whole, early = (np.moveaxis(state[name], -1, 0) for name in ("followed.sums", "followed.first_half"))
    instant = np.where(state["followed.latest_tick"][:, None] >= opening, state["followed.latest"], np.nan)
    late, has_lasted = whole - early, whole[_TIME] > 0
    with np.errstate(all="ignore"):
        mean, square, fourth = whole[_MEAN:] / whole[_TIME]
        drift = late[_MEAN] / late[_TIME] - early[_MEAN] / early[_TIME]
        return (
            np.where(has_lasted, state["followed.first"] + mean, instant),
            np.where(has_lasted, np.maximum(square - mean**2, 0.0), 0.0 * instant),
            np.where(has_lasted, fourth, instant**4),
            drift,
        )
