"""The input of scaling in time: a quantity y(t) with error bars, for each size and control parameter x.

One such curve is a `History`. `make_histories` builds them from the points of a table. `with_noise` gives
random draws of the noise to those that have no resamples of their own, and all later errors and p-values come
from these draws. The fits work on `History.logs`, which is ln y against ln t.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from hpcring.errors import InputError

MAX_HISTORIES = 500
DRAWS = 400
_PER_DECADE, _MOST_POINTS = 12, 150  # the most points that a curve keeps: in a decade of t, and in all
_TOO_NOISY = 0.5  # the relative error from which on ln y means nothing, so that a point is not used
_GROWTH = 1.5  # the factor by which a curve must rise to count as growing
_CORRELATION_TIMES = np.geomspace(0.01, 10, 31)  # the correlation times of the noise to try, in units of ln t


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
        """Whether the curve has reached zero for good: neither of its last two values is positive."""
        return len(self.value) > 1 and not np.any(self.value[-2:] > 0)

    @cached_property
    def logs(self) -> "Logs":
        """ln y against ln t, at the points that are clear of zero, which means over twice their error.

        The curve is cut off where, after its maximum, three points in a row are not clear of zero.
        """
        assert self.deviations is not None
        clear = (self.value > 0) & (self.error < _TOO_NOISY * self.value)
        lost = np.convolve(~clear, np.ones(3), "full")[2:] == 3
        lost[: np.argmax(self.value)] = False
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
    return history.take(thinned_times(history.time))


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


def with_noise(histories: Sequence[History]) -> tuple[list[History], str, str]:
    """Draw Gaussian noise for the curves that have none.

    Returns all curves, a description of the noise, and a warning if the error bars are missing or too small
    (else ""). Those that are too small are enlarged by one common factor.

    The points of a curve mostly come from the same runs, so their noise is taken to be correlated as exp(−|Δ
    ln t| / tau). The smoother the curves are for their error bars, the longer tau is.
    """
    undrawn = [each for each in histories if each.deviations is None]
    if not undrawn:
        return list(histories), "resamples of whole seeds", ""
    guessed = any(np.any(each.value > 0) and not np.any(each.error > 0) for each in undrawn)
    filled = [_with_errors(each) if each.deviations is None else each for each in histories]
    differences = [one for each in filled if each.deviations is None for one in _third_differences(each)]
    tau, factor = _CORRELATION_TIMES[0], 1.0
    if len(differences) >= 10:
        seen, weights, gaps = map(np.array, zip(*differences, strict=True))
        correlations = (np.exp(-gaps / each) for each in _CORRELATION_TIMES)
        spreads = [np.einsum("bi,bij,bj->b", weights, each, weights) for each in correlations]
        # The scatter that is seen over that which each correlation time predicts. The right one gives 1.
        # 0.6745 is the median of |z| for a standard normal z.
        roughness = np.median(np.abs(seen) / np.sqrt(spreads), axis=1) / 0.6745
        tau = _CORRELATION_TIMES[np.abs(np.log(roughness + 1e-9)).argmin() if np.any(seen) else -1]
        factor = roughness[0] if roughness[0] > 1.2 + 4 / np.sqrt(len(differences)) else 1.0
    warning = ""
    if guessed:
        warning = "Without error bars, or with one ring, the scatter from point to point is the only error."
    elif factor > 1:
        warning = (
            f"The points scatter {factor:.2g} times as much as their error bars say, which were enlarged."
        )
    random = np.random.default_rng(0)
    drawn = [_with_draws(one, tau, factor, random) if one.deviations is None else one for one in filled]
    described = (
        "Gaussian noise of the size of the error bars, independent between curves; their smoothness "
        f"suggests a correlation of {2 ** (-1 / tau):.2f} between t and 2t"
    )
    return drawn, described, warning


def _with_errors(history: History) -> History:
    """Fill in missing errors with the relative error of their neighbours, or else from the scatter."""
    value, given = history.value, (history.error > 0) & (history.value > 0)
    places = np.arange(len(value))
    if given.any():
        share = np.interp(places, places[given], history.error[given] / value[given])
    else:
        with np.errstate(all="ignore"):
            # A third difference of independent noise has 20 times its variance.
            squares = np.nan_to_num(np.diff(np.log(value), 3) ** 2 / 20, nan=1.0, posinf=1.0)
        local = [_TOO_NOISY]
        if len(squares):
            local = np.sqrt(np.abs(uniform_filter1d(squares, 7, mode="nearest")))
        share = np.maximum(np.interp(places, np.arange(len(local)) + 1.5, local), 1e-4)
    return replace(history, error=np.where(history.error > 0, history.error, share * np.abs(value)))


def _third_differences(history: History) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Measure the roughness of ln y, on each four successive points in the last two thirds of a curve.

    Yields their third divided difference, which is zero for a parabola; the weight with which each point's
    unit noise enters it; and the matrix of their distances in ln t.
    """
    clear = history.take((history.value > 0) & (history.error < _TOO_NOISY * history.value))
    time, share = np.log(clear.time), clear.error / clear.value
    for first in range(len(time) // 3, len(time) - 3):
        own = slice(first, first + 4)
        gaps = time[own, None] - time[own]
        weights = 1 / np.prod(gaps + np.eye(4), axis=1)
        yield weights @ np.log(clear.value[own]), weights * share[own], np.abs(gaps)


def _with_draws(history: History, tau: float, factor: float, random: np.random.Generator) -> History:
    """Multiply the error bars by `factor`, and draw noise of that size as an AR(1) process in ln t."""
    noise = random.standard_normal((DRAWS, len(history.time)))
    for index, correlation in enumerate(np.exp(-np.diff(np.log(history.time)) / tau), 1):
        noise[:, index] = correlation * noise[:, index - 1] + np.sqrt(1 - correlation**2) * noise[:, index]
    error = factor * history.error
    return replace(history, error=error, deviations=noise * error * history.caution)
