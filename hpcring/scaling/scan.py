"""Counts the crossings or the peaks of a curve, from noisy samples at a few evenly spaced values of x.

This is the first step of a search (`search.py`), which goes on only where there is exactly one.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

Shape = Literal["one", "none", "several", "unclear"]

# In standard errors: what hints at a crossing, what rules one out at a single x, and what establishes a
# crossing, a rise or a fall.
_HINT, _BEYOND_DOUBT, _PROOF = 1.9, 2.5, 3.5
_BORROWED = 4  # the variance at the neighbouring x counts as much as this many samples of its own
TINY = 1e-300  # added to a variance, since data may have no noise


@dataclass(frozen=True)
class Samples:
    """Samples of a curve, and their means at each distinct x. Those with the same seed may be correlated."""

    x: np.ndarray  # the distinct values, rising
    place: np.ndarray  # for each sample, the index of its x
    y: np.ndarray
    seed: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, seed: np.ndarray) -> "Samples":
        """Samples whose y is not finite are left out."""
        known = np.isfinite(y)
        distinct, place = np.unique(x[known], return_inverse=True)
        return cls(distinct, place, y[known], np.unique(seed[known], return_inverse=True)[1])

    def sum(self, values: np.ndarray) -> np.ndarray:
        """The sum at each x of `values`, of which there is one for each sample."""
        return np.bincount(self.place, values, len(self.x))

    @cached_property
    def count(self) -> np.ndarray:
        return np.bincount(self.place, minlength=len(self.x))

    @cached_property
    def mean(self) -> np.ndarray:
        return self.sum(self.y) / self.count

    @cached_property
    def variance(self) -> np.ndarray:
        """That of one sample at each x. It borrows from the two neighbours, since samples may be few."""
        squares, freedom = self.sum((self.y - self.mean[self.place]) ** 2), self.count - 1.0
        near = [np.convolve(each, np.ones(3))[1:-1] for each in (squares, freedom)]
        return (squares + _BORROWED * near[0] / np.maximum(near[1], 1)) / (freedom + _BORROWED)

    def at(self, chosen: np.ndarray) -> "Samples":
        """The samples at those x that the mask `chosen` marks."""
        kept, place = chosen[self.place], np.cumsum(chosen) - 1
        return Samples(self.x[chosen], place[self.place[kept]], self.y[kept], self.seed[kept])


class Scan(NamedTuple):
    """What a scan shows."""

    shape: Shape
    between: tuple[tuple[float, float], ...] = ()  # a range of x for each crossing or peak
    falls: bool = False  # whether the one crossing goes from above the level to below it


class _Stretch(NamedTuple):
    sign: int
    first: int
    last: int


def _alternating(score: np.ndarray, least: float) -> list[_Stretch]:
    """The longest sequence of stretches whose scores pass `least` with alternating signs.

    `score[i, j]` is that of the stretch from i to j. Each may begin where the one before has ended.
    """
    found: list[_Stretch] = []
    for last in range(len(score)):
        sign, _, begin = found[-1] if found else (0, 0, 0)
        scores = score[begin : last + 1, last]
        first = int(np.argmax(-sign * scores if sign else np.abs(scores)))
        if abs(scores[first]) > least and np.sign(scores[first]) != sign:
            found.append(_Stretch(int(np.sign(scores[first])), begin + first, last))
    return found


def count_crossings(scanned: Samples, level: float, reach: float) -> Scan:
    """Count the crossings, from the stretches of the scan that lie clearly above or below the level.

    An outcome that no sample has met may lie as far as `reach` from the others.
    """
    sums, squares = (np.append(0, np.cumsum(scanned.sum((scanned.y - level) ** k))) for k in (1, 2))
    score = (sums[1:] - sums[:-1, None]) / np.sqrt(np.abs(squares[1:] - squares[:-1, None]) + TINY)
    hinted, proven = (_alternating(score, least) for least in (_HINT, _PROOF))

    def between(stretches: list[_Stretch]) -> tuple[tuple[float, float], ...]:
        return tuple((scanned.x[one.last], scanned.x[other.last]) for one, other in pairwise(stretches))

    if len(hinted) == 2:
        return Scan("one", between(hinted), falls=hinted[0].sign > 0)
    if len(proven) > 2:
        return Scan("several", between(proven))
    on_one_side = len(hinted) == 1 and np.all(hinted[0].sign * np.diag(score) > _BEYOND_DOUBT)
    beyond_reach = np.all(scanned.count * np.abs(scanned.mean - level) > _BEYOND_DOUBT * reach)
    return Scan("none" if on_one_side and beyond_reach else "unclear")


def count_peaks(scanned: Samples) -> Scan:
    """Count the peaks, each of which is a clear rise with a clear fall after it."""
    mean, noise = scanned.mean, scanned.variance / scanned.count
    score = (mean - mean[:, None]) / np.sqrt(noise + noise[:, None] + TINY)

    def between(least: float) -> tuple[tuple[float, float], ...]:
        changes = pairwise(_alternating(score, least))
        return tuple((scanned.x[rise.first], scanned.x[fall.last]) for rise, fall in changes if rise.sign > 0)

    if len(seen := between(_PROOF)) == 1:
        return Scan("one", seen)
    if len(proven := between(_PROOF + 1.5)) > 1:  # this ends a search, and many pairs have been compared
        return Scan("several", proven)
    top = int(np.argmax(mean))
    highest_at_an_end = top in (0, len(mean) - 1) and np.sum(score[:, top] < _BEYOND_DOUBT) == 1
    return Scan("none" if highest_at_an_end else "unclear")
