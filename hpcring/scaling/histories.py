"""The input of scaling in time: a quantity y(t) with error bars, for each size and control parameter x.

One such curve is a `History`. `make_histories` builds them from the points of a table. time_noise.py gives
random draws of the noise to those that have no resamples of their own, and all later errors and p-values come
from these draws. The fits work on `History.logs`, which is ln y against ln t.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from hpcring.errors import InputError

MAX_HISTORIES = 500
DRAWS = 400
_PER_DECADE, _MOST_POINTS = 12, 150  # the most points that a curve keeps: in a decade of t, and in all
TOO_NOISY = 0.5  # the relative error from which on ln y means nothing, so that a point is not used
_GROWTH = 1.5  # the factor by which a curve must rise to count as growing


@dataclass(frozen=True)
class History:
    """One curve y(t). Its arrays have one entry for each time, and the times are positive and rise."""

    size: float
    x: float
    time: np.ndarray
    value: np.ndarray
    error: np.ndarray
    deviations: np.ndarray | None = None  # draws of the noise on `value`, of shape (draws, times)
    caution: float = 1.0  # a factor that widens noise drawn from error bars, if those rest on few samples

    def take(self, keep: np.ndarray) -> "History":
        """The curve at those times that the mask `keep` selects."""
        deviations = None if self.deviations is None else self.deviations[:, keep]
        time, value, error = self.time[keep], self.value[keep], self.error[keep]
        return replace(self, time=time, value=value, error=error, deviations=deviations)

    @property
    def ended(self) -> bool:
        """Whether the curve has reached zero for good.

        One zero at its end shows that, unless it has come back from zero before. Then it takes two.
        """
        empty = ~(self.value > 0)
        revived = np.any(empty[:-1] & ~empty[1:] & np.logical_or.accumulate(~empty)[:-1])
        return bool(np.any(self.value[-1:] == 0) and not revived) or (
            len(empty) > 1 and bool(empty[-2:].all())
        )

    @cached_property
    def logs(self) -> "Logs":
        """ln y against ln t, at the points that are clear of zero, which means over twice their error.

        The curve is cut off where three points in a row are not clear of zero. That is looked for only after
        the point with the largest value less twice its error, so that a noisy start does not end the curve.
        """
        assert self.deviations is not None
        clear = (self.value > 0) & (self.error < TOO_NOISY * self.value)
        lost = np.convolve(~clear, np.ones(3), "full")[2:] == 3
        lost[: np.argmax(self.value - self.error / TOO_NOISY)] = False
        clear &= ~np.logical_or.accumulate(lost)
        value = self.value[clear]
        share = self.error[clear] / value
        # A weight from a point's own error would favour the points that came out high.
        error = np.sqrt(uniform_filter1d(share**2, 3, mode="nearest")) if len(share) else share
        # The term share²/2 removes the bias of the logarithm of a noisy value.
        samples = np.log(value) + share**2 / 2 + np.vstack([0 * value, self.deviations[:, clear] / value])
        return Logs(np.log(self.time[clear]), samples, np.maximum(error, 1e-9))


@dataclass(frozen=True)
class Logs:
    """ln y against ln t. Row 0 of `samples` is the data, and the others have a draw of the noise added."""

    time: np.ndarray  # ln t
    samples: np.ndarray  # ln y, of shape (1 + draws, times)
    error: np.ndarray  # the error of ln y


def make_histories(points: np.ndarray) -> tuple[list[History], list[str]]:
    """Split points into curves, and thin those. Returns them with notes for the user on what was done.

    `points` has shape (5, points), with the rows size, x, t, value and error. Times up to 0 are dropped. The
    curves have no noise yet. Raises InputError for two values at one point, or for too many curves.
    """
    notes = []
    known = np.isfinite(points[:4]).all(axis=0)
    if not known.all():
        notes.append(f"Points left out for a missing or undefined value: {np.sum(~known)}.")
    points = points[:, known & (points[2] > 0)]
    points = points[:, np.lexsort(points[::-1])]
    same = (points[:, 1:] == points[:, :-1]) | (np.isnan(points[:, 1:]) & np.isnan(points[:, :-1]))
    if (clashes := same[:3].all(axis=0) & ~same.all(axis=0)).any():
        _, x, time, *_ = points[:, clashes.argmax()]
        raise InputError(
            f"two rows have x = {x:.10g} and t = {time:.10g}, with different values. "
            "Keep one, or number the samples in a column and name it with --average."
        )
    starts = np.flatnonzero(~same[:2].all(axis=0)) + 1
    if len(starts) >= MAX_HISTORIES:
        raise InputError(
            f"there are {len(starts) + 1} curves, and a fit takes at most {MAX_HISTORIES}. "
            "Check that x is in the right column, or choose some with --where."
        )
    whole = [History(each[0, 0], each[1, 0], *each[2:]) for each in np.split(points, starts, 1) if each.size]
    thinned = [thin(each) for each in whole]
    if any(len(one.time) < len(np.unique(other.time)) for one, other in zip(thinned, whole, strict=True)):
        notes.append(f"Long curves are thinned to at most {_PER_DECADE} points a decade.")
    return thinned, notes


def thin(history: History) -> History:
    """Keep one point in each step of ln t: the last, or if there are no error bars to keep, the mean."""
    keep = thinned_times(history.time)
    thinned = history.take(keep)
    if np.any(history.error > 0):
        return thinned
    if len(thinned.time) > 1 and thinned.value[-1] > 0 and not keep[-3:-1].all():
        keep[-2] = False  # the last time has a step to itself, and would be far noisier than the means
        thinned = history.take(keep)
    step = np.cumsum(keep) - keep
    time, value = (
        np.bincount(step, each) / np.bincount(step) for each in (np.log(history.time), history.value)
    )
    # A mean would hide that the curve has ended.
    averaged = (np.bincount(step) > 1) & (np.cumsum(np.abs(thinned.value[::-1]))[::-1] > 0)
    time, value = np.where(averaged, [np.exp(time), value], [thinned.time, thinned.value])
    return replace(thinned, time=time, value=value)


def thinned_times(time: np.ndarray) -> np.ndarray:
    """A mask of the last of these times in each of equal steps of ln t."""
    age = np.log10(time[-1]) - np.log10(time)
    steps = np.ceil(age * min(_PER_DECADE, _MOST_POINTS / (age[0] or 1)) - 1e-3)
    return np.append(steps[1:] != steps[:-1], True)


def grows(histories: Sequence[History]) -> bool:
    """Whether most curves end well above their start, and not much below their highest point."""
    votes = [
        one.value[-1] > max(_GROWTH * one.value[0], one.value.max() / _GROWTH) > 0
        for one in histories
        if len(one.time) > 1 and one.value.any()
    ]
    return 2 * sum(votes) > len(votes)


def reciprocal(history: History) -> History:
    """The curve of 1/y, which decays if y grows, at the times at which y is positive."""
    one = history.take(history.value > 0)
    deviations = None if one.deviations is None else -one.deviations / one.value**2
    return replace(one, value=1 / one.value, error=one.error / one.value**2, deviations=deviations)
