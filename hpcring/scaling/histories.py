"""The input of scaling in time: a quantity y(t) with errors, for each value of x and each size."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from hpcring.errors import InputError

MAX_HISTORIES = 500
DRAWS = 400
_PER_DECADE, _MOST_POINTS = 12, 150
_VAGUE = 0.5  # a relative error at which a logarithm means nothing
_MEMORIES = np.geomspace(0.01, 10, 31)  # lengths of the noise's correlation, in ln t


@dataclass(frozen=True)
class History:
    """Times are positive and rise. `deviations` has a row for each draw of the noise.

    `caution` widens the noise that is drawn from error bars which are themselves uncertain.
    """

    size: float
    x: float
    time: np.ndarray
    value: np.ndarray
    error: np.ndarray
    deviations: np.ndarray | None = None
    caution: float = 1.0

    def take(self, keep: np.ndarray) -> "History":
        deviations = None if self.deviations is None else self.deviations[:, keep]
        time, value, error = self.time[keep], self.value[keep], self.error[keep]
        return replace(self, time=time, value=value, error=error, deviations=deviations)

    @property
    def ended(self) -> bool:
        """Whether it has reached zero for good."""
        return len(self.value) > 1 and not np.any(self.value[-2:] > 0)

    @cached_property
    def logs(self) -> "Logs":
        """The points that stand clear of zero, until three in a row after the highest do not."""
        assert self.deviations is not None
        clear = (self.value > 0) & (self.error < _VAGUE * self.value)
        lost = np.convolve(~clear, np.ones(3), "full")[2:] == 3
        lost[: np.argmax(self.value)] = False
        clear &= ~np.logical_or.accumulate(lost)
        value = self.value[clear]
        share = self.error[clear] / value
        # A weight from a point's own error would favour the points that came out high.
        error = np.sqrt(uniform_filter1d(share**2, 3, mode="nearest")) if len(share) else share
        samples = np.log(value) + share**2 / 2 + np.vstack([0 * value, self.deviations[:, clear] / value])
        return Logs(np.log(self.time[clear]), samples, np.maximum(error, 1e-9))


@dataclass(frozen=True)
class Logs:
    """ln y against ln t. Row 0 of `samples` is the data, and the others have a draw of the noise added."""

    time: np.ndarray
    samples: np.ndarray
    error: np.ndarray


def make_histories(points: np.ndarray) -> tuple[list[History], list[str]]:
    """From rows of size, x, t, value and error; and a note for each treatment. The noise is still to draw."""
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
    """The last point in each equal step of ln t."""
    age = np.log10(history.time[-1]) - np.log10(history.time)
    steps = np.ceil(age * min(_PER_DECADE, _MOST_POINTS / (age[0] or 1)) - 1e-3)
    return history.take(np.append(steps[1:] != steps[:-1], True))


def with_noise(histories: Sequence[History]) -> tuple[list[History], str, str]:
    """Draw the noise of those that lack it. Gives also its description, and any doubt of the error bars.

    The points of a curve mostly come from the same runs. The smoother it is than its error bars allow, the
    longer its noise is correlated in ln t.
    """
    if not (bare := [each for each in histories if each.deviations is None]):
        return list(histories), "resamples of whole seeds", ""
    guessed = any(np.any(each.value > 0) and not np.any(each.error > 0) for each in bare)
    filled = {id(each): _filled(each) for each in bare}
    bends = [bend for each in filled.values() for bend in _bends(each)]
    memory, stretch = _MEMORIES[0], 1.0
    if len(bends) >= 10:
        seen, weights, gaps = map(np.array, zip(*bends, strict=True))
        spreads = [np.einsum("bi,bij,bj->b", weights, np.exp(-gaps / each), weights) for each in _MEMORIES]
        roughness = np.median(np.abs(seen) / np.sqrt(spreads), axis=1) / 0.6745
        memory = _MEMORIES[np.abs(np.log(roughness + 1e-9)).argmin()] if np.any(seen) else _MEMORIES[-1]
        stretch = roughness[0] if roughness[0] > 1.2 + 4 / np.sqrt(len(bends)) else 1.0
    doubt = ""
    if guessed:
        doubt = "Without error bars, or with one ring, the scatter from point to point is the only error."
    elif stretch > 1:
        doubt = (
            f"The points scatter {stretch:.2g} times as much as their error bars say, which were enlarged."
        )
    random = np.random.default_rng(0)
    drawn = [_drawn(filled[id(h)], memory, stretch, random) if id(h) in filled else h for h in histories]
    described = (
        "Gaussian noise of the size of the error bars, independent between curves; their smoothness "
        f"suggests a correlation of {2 ** (-1 / memory):.2f} between t and 2t"
    )
    return drawn, described, doubt


def _filled(history: History) -> History:
    """A missing error is that of its neighbours, relative to the value; or else the scatter."""
    value, given = history.value, (history.error > 0) & (history.value > 0)
    places = np.arange(len(value))
    if given.any():
        share = np.interp(places, places[given], history.error[given] / value[given])
    else:
        with np.errstate(all="ignore"):
            bends = np.nan_to_num(np.diff(np.log(value), 3) ** 2 / 20, nan=1.0, posinf=1.0)
        local = np.sqrt(np.abs(uniform_filter1d(bends, 7, mode="nearest"))) if len(bends) else [_VAGUE]
        share = np.maximum(np.interp(places, np.arange(len(local)) + 1.5, local), 1e-4)
    return replace(history, error=np.where(history.error > 0, history.error, share * np.abs(value)))


def _bends(history: History) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """For four late points in a row: what no parabola explains, the weights of their noises, their gaps."""
    clear = history.take((history.value > 0) & (history.error < _VAGUE * history.value))
    time, share = np.log(clear.time), clear.error / clear.value
    for first in range(len(time) // 3, len(time) - 3):
        own = slice(first, first + 4)
        gaps = time[own, None] - time[own]
        weights = 1 / np.prod(gaps + np.eye(4), axis=1)
        yield weights @ np.log(clear.value[own]), weights * share[own], np.abs(gaps)


def _drawn(history: History, memory: float, stretch: float, random: np.random.Generator) -> History:
    noise = random.standard_normal((DRAWS, len(history.time)))
    for index, kept in enumerate(np.exp(-np.diff(np.log(history.time)) / memory), 1):
        noise[:, index] = kept * noise[:, index - 1] + np.sqrt(1 - kept**2) * noise[:, index]
    error = stretch * history.error
    return replace(history, error=error, deviations=noise * error * history.caution)
