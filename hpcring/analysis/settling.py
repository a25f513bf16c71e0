"""Tests whether the rings had reached a steady state when the averages of a sweep were taken.

A run has a transient, and then a measuring window over which it is averaged. A point of the grid counts as
unsettled if it shows any of three signs:

- ⟨F⟩, the mean squared phase velocity, or a sampled observable differs between the two halves of the window.
- The slip rate, if `record.activity` gives it, is still changing late in the run.
- Rings were proven locked during the window, and not before it.

A change counts only if it is both large enough to matter and too large to be chance. No sign is therefore
no proof of a steady state, and `hidden_change` says how large a change the runs could have missed.

Runs that stop on a condition are not meant to settle, and are not tested.
"""

from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, stdtrit

from hpcring.analysis.activity import Bins
from hpcring.analysis.axes import described, symbol
from hpcring.analysis.ensemble import Points
from hpcring.observe.series.base import DRIFT, VARIANCE
from hpcring.scaling.estimate import rounded

if TYPE_CHECKING:
    from hpcring.analysis.pooling import PooledResults

SIGMAS = 3.5  # the significance needed; among a hundred points, one may well be off by three errors
CLUSTER = 10  # about this many sites burst together, and so count as one random event
# The least that matters: relative changes of ⟨F⟩ and of the slip rate, and the share of runs that lock late.
SMALLEST_DRIFT, SMALLEST_TREND, SMALLEST_LOCKING = 0.01, 0.03, 0.02


@dataclass(frozen=True)
class Sign:
    """The points that show one sign of not having settled, and its size at each."""

    keys: list[tuple]  # (N, direction, a value for each axis) of each point
    axes: list[str]
    amount: np.ndarray  # a relative change, or a share of runs

    @classmethod
    def at(cls, points: Points, amount: np.ndarray) -> "Sign":
        """Keep the points at which `amount`, which has a value for every point, is not zero."""
        return cls(list(compress(points.each(), amount != 0)), points.axes, amount[amount != 0])

    def worst(self, layout: str) -> str:
        """The largest amount, in the format `layout`, and the point that has it."""
        top = np.argmax(np.abs(self.amount))
        size, _, *values = self.keys[top]
        where = described({"N": size} | dict(zip(self.axes, values, strict=True)))
        return f"{self.amount[top]:{layout}} at {where}"


@dataclass(frozen=True)
class Settling:
    """Which points had not settled, and the sentences that tell the user so."""

    unsettled: list[tuple]  # (N, direction, a value for each axis) of each such point
    verdict: str  # where they are and what to do; empty if there are none
    reasons: list[str]  # a sentence for each of the three signs that was seen


def meant_to_settle(pooled: "PooledResults") -> bool:
    """Whether there are runs of the dynamics, of which none has stopped on a condition."""
    stopped = np.isfinite(pooled.runs.get("stop_time", np.nan)).any()
    return len(pooled.runs["N"]) > 0 and not pooled.is_threshold and not stopped


def check_settling(pooled: "PooledResults") -> Settling:
    """Look for the three signs at every point of the grid."""
    if not meant_to_settle(pooled):
        return Settling([], "", [])
    points, total = pooled.points, len(pooled.points.starts)
    trends = [Sign.at(bins.points, _trend(bins)) for bins in pooled.bins]
    drifts = {"⟨F⟩": _drift(points)} | {name: _sampled_drift(points, name) for name in pooled.sampled}
    drifting = {name: Sign.at(points, amount) for name, amount in drifts.items() if amount.any()}
    locking = Sign.at(points, _late_locking(pooled))
    reasons = [
        f"Not stationary at {len(sign.amount)} of {total} points: {name} changes between the halves of the "
        f"measuring window, most by {sign.worst('+.0%')}."
        for name, sign in list(drifting.items())[:4]
    ]
    if count := sum(len(each.amount) for each in trends):
        top = int(np.argmax([np.abs(each.amount).max(initial=0) for each in trends]))
        strongest, bins = trends[top], pooled.bins[top]
        start, middle, end = (rounded(edge) for edge in bins.edges[list(_late_intervals(bins))])
        reasons.append(
            f"The slip rate is still changing at {count} of {total} points: from "
            f"t ≈ {start}–{middle} to t ≈ {middle}–{end}, most by {strongest.worst('+.0%')}."
        )
    if len(locking.amount):
        reasons.append(
            f"Rings were still locking during the measuring window at {len(locking.amount)} of {total} "
            f"points, up to {locking.worst('.0%')}."
        )
    unsettled = sorted({key for sign in (locking, *trends, *drifting.values()) for key in sign.keys})
    return Settling(unsettled, _verdict(pooled, unsettled) if unsettled else "", reasons)


def _verdict(pooled: "PooledResults", unsettled: list[tuple]) -> str:
    values = np.array(unsettled)[:, 2:]
    spans = zip(pooled.points.axes, values.min(axis=0), values.max(axis=0), strict=True)
    where = ", ".join(
        f"{symbol(name)} = {low:.6g} to {high:.6g}" if high > low else f"{symbol(name)} = {low:.6g}"
        for name, low, high in spans
    )
    extendable = not pooled.chained and all(one.setting("final_state") for one in pooled.sources)
    return (
        f"At {len(unsettled)} of {len(pooled.points.starts)} points ({where}) the averages were taken "
        "before the rings had settled, so they depend on the measuring window. Lengthen time.transient"
        + (", and go on from these runs with --from." if extendable else ".")
    )


def _change(points: Points, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each point, the mean of each run's `change`, and the largest mean that chance could give."""
    shift, error = points.mean(change)
    return shift, stdtrit(points.known(change) - 1, ndtr(SIGMAS)) * error


def _significant_change(
    points: Points, early: np.ndarray, late: np.ndarray, sites: np.ndarray, least: float
) -> np.ndarray:
    """At each point, the relative change of a mean if it is significant and over `least`, and otherwise 0.

    `early` and `late` have a value for each run. `sites` is, for each point, how many sites contribute in all
    its runs together.

    A change is significant if Student's t shows it from the spread between runs. A few large rings give no
    such spread, so it also counts if it exceeds SIGMAS / √(sites / CLUSTER) of the mean. Chance could not do
    that even if each cluster of sites were active in one interval and quiet in the other.
    """
    shift, noise = _change(points, late - early)
    before = points.mean(early)[0]
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.abs(shift) / (before + shift / 2)
        significant = (np.abs(shift) > noise) | (share * np.sqrt(sites / CLUSTER) > SIGMAS)
        return np.where(significant & (share > least), shift / np.where(before > 0, before, shift), 0.0)


def _drift(points: Points) -> np.ndarray:
    """At each point, the relative change of ⟨F⟩ between the halves of the window if it counts, or else 0."""
    runs = points.runs
    with np.errstate(invalid="ignore", divide="ignore"):  # the participation number of all rings together
        sites = points.counts * points.mean(runs["F"])[0] ** 2 / points.mean(runs["ipr"] * runs["F"] ** 2)[0]
    moving = points.mean(runs["F"])[0] > 1e-12  # a smaller ⟨F⟩ is rounding error
    return _significant_change(points, runs["F_first"], runs["F_second"], sites, SMALLEST_DRIFT) * moving


def _relative_drift(points: Points, name: str) -> tuple[np.ndarray, np.ndarray]:
    """`_change` between the halves of the window for F or a sampled column, over its root mean square."""
    runs = points.runs
    drift = runs["F_second"] - runs["F_first"] if name == "F" else runs[name + DRIFT]
    scale = np.sqrt(points.mean(runs[name] ** 2 + runs.get(name + VARIANCE, 0.0))[0] + 1e-12)
    shift, noise = _change(points, drift)
    return shift / scale, noise / scale


def _sampled_drift(points: Points, name: str) -> np.ndarray:
    """As `_drift` for a sampled column."""
    share, noise = _relative_drift(points, name)
    return np.where((np.abs(share) > noise) & (np.abs(share) > SMALLEST_DRIFT), share, 0.0)


def hidden_change(points: Points, name: str) -> Sign:
    """How much F or a sampled column may change between the halves of the window, for all that the runs show.

    It is infinite at a point with one run.
    """
    share, noise = _relative_drift(points, name)
    return Sign.at(points, np.nan_to_num(np.maximum(np.abs(share) + noise, SMALLEST_DRIFT), nan=np.inf))


def _late_intervals(bins: Bins) -> tuple[int, int, int]:
    """The indices of the edges that begin, halve and end the late part of a run.

    That part is the measuring window, or the second half of the run if that is longer.
    """
    edges, last = bins.edges, len(bins.edges) - 1
    first = min(int(np.abs(edges - min(bins.transient, edges[-1] / 2)).argmin()), max(0, last - 2))
    middle = int(np.abs(edges - (edges[first] + edges[-1]) / 2).argmin())
    return first, min(max(middle, first + 1), last), last


def _trend(bins: Bins) -> np.ndarray:
    """For each point, the relative change of the slip rate late in the run if there is one, or else 0."""
    first, middle, last = _late_intervals(bins)
    if middle == last:
        return np.zeros(len(bins.points.starts))
    points, late = bins.points, bins.rate(middle, last)

    def against(start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Compare the slip rate between these two edges with that in the last interval.

        Returns the relative change where it is significant, the relative change everywhere, and the exponent
        of the power of t that would give it.
        """
        early = bins.rate(start, stop)
        active = np.maximum(bins.active[:, start:stop].max(axis=1), bins.active[:, middle:].max(axis=1))
        # What one ring of several does alone is no sign.
        busiest = np.maximum.reduceat(active, points.starts) * (points.counts > 1)
        sites = np.add.reduceat(active, points.starts) - busiest
        time_ratio = bins.edges[[middle, last]].sum() / bins.edges[[start, stop]].sum()
        with np.errstate(invalid="ignore", divide="ignore"):
            factor = points.mean(late)[0] / points.mean(early)[0]
            exponent = np.log(factor) / np.log(time_ratio)
            return _significant_change(points, early, late, sites, SMALLEST_TREND), factor - 1, exponent

    significant, change, exponent = against(first, middle)
    # A slow decay is significant only against a much earlier interval, from about a tenth to a fifth of the
    # run. It counts if its exponent at the end is still over half of that over the whole stretch.
    start, stop = np.searchsorted(bins.edges, bins.edges[-1] / np.array([10.5, 4.5]))
    if not start < stop <= middle:
        return significant
    long_change, _, long_exponent = against(start, stop)
    with np.errstate(invalid="ignore", divide="ignore"):
        lasting = (long_change != 0) & (exponent / long_exponent > 0.5) & np.isfinite(change)
    return np.where((significant == 0) & lasting & (np.abs(change) > SMALLEST_TREND), change, significant)


def _late_locking(pooled: "PooledResults") -> np.ndarray:
    """At each point, the share of runs proven locked after the transient if it counts, or else 0."""
    late = pooled.points.runs["lock_time"] > pooled.protocol["time.transient"]
    share = pooled.points.mean(late.astype(float))[0]
    return np.where(share > SMALLEST_LOCKING, share, 0.0)
