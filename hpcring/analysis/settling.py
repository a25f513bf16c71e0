"""Whether a sweep had settled when its averages were taken. docs/report.md gives the rules."""

from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, stdtrit

from hpcring.analysis.activity import Bins
from hpcring.analysis.axes import described, symbol
from hpcring.analysis.ensemble import Points

if TYPE_CHECKING:
    from hpcring.analysis.pooling import PooledResults

SIGMAS = 3.5  # among a hundred points, one is likely to be off by three errors
CLUSTER = 10  # sites that burst together
SMALLEST_DRIFT, SMALLEST_TREND, SMALLEST_LOCKING = 0.01, 0.03, 0.02


@dataclass(frozen=True)
class Sign:
    """The points that show one sign of not having settled, and its size at each."""

    keys: list[tuple]
    axes: list[str]
    amount: np.ndarray

    @classmethod
    def at(cls, points: Points, amount: np.ndarray) -> "Sign":
        return cls(list(compress(points.each(), amount != 0)), points.axes, amount[amount != 0])

    def worst(self, layout: str) -> str:
        size, _, *values = self.keys[top := np.argmax(np.abs(self.amount))]
        where = described({"N": size} | dict(zip(self.axes, values, strict=True)))
        return f"{self.amount[top]:{layout}} at {where}"


@dataclass(frozen=True)
class Settling:
    unsettled: list[tuple]  # as `Points.each` gives them
    verdict: str  # empty if there is no sign
    reasons: list[str]


def judge(pooled: "PooledResults") -> Settling:
    if pooled.is_threshold or not len(pooled.runs["N"]):
        return Settling([], "", [])
    points, total = pooled.points, len(pooled.points.starts)
    trends = [Sign.at(bins.points, trend(bins)) for bins in pooled.bins]
    drift, locking = Sign.at(points, _drift(points)), Sign.at(points, _locking(pooled))
    signs, reasons = [drift, locking, *trends], []
    if len(drift.amount):
        reasons.append(
            f"Not stationary at {len(drift.amount)} of {total} points: ⟨F⟩ changes between the halves of the "
            f"measuring window, most by {drift.worst('+.0%')}."
        )
    if count := sum(len(each.amount) for each in trends):
        top = int(np.argmax([np.abs(each.amount).max(initial=0) for each in trends]))
        strongest, (start, middle, end) = (
            trends[top],
            pooled.bins[top].edges[list(_stretches(pooled.bins[top]))],
        )
        reasons.append(
            f"The slip rate is still changing at {count} of {total} points: from "
            f"t = {start:.6g}–{middle:.6g} to t = {middle:.6g}–{end:.6g}, most by {strongest.worst('+.0%')}."
        )
    if len(locking.amount):
        reasons.append(
            f"Rings were still locking during the measuring window at {len(locking.amount)} of {total} "
            f"points, up to {locking.worst('.0%')}."
        )
    unsettled = sorted({key for sign in signs for key in sign.keys})
    return Settling(unsettled, _verdict(pooled, unsettled) if unsettled else "", reasons)


def _verdict(pooled: "PooledResults", unsettled: list[tuple]) -> str:
    values = np.array(unsettled)[:, 2:]
    spans = zip(pooled.points.axes, values.min(axis=0), values.max(axis=0), strict=True)
    where = ", ".join(
        f"{symbol(name)} = {low:.6g}" + f" to {high:.6g}" * bool(high > low) for name, low, high in spans
    )
    carried = not pooled.chained and all(one.setting("final_state") for one in pooled.sources)
    return (
        f"At {len(unsettled)} of {len(pooled.points.starts)} points ({where}) the averages were taken "
        "before the rings had settled, so they depend on the measuring window. Lengthen time.transient"
        + (", and go on from these runs with --from." if carried else ".")
    )


def _change(
    points: Points, early: np.ndarray, late: np.ndarray, sites: np.ndarray, least: float
) -> np.ndarray:
    """The relative change of a mean where it is beyond doubt, and 0 elsewhere. `sites` take part in it.

    Either the spread between rings shows it, or so many clusters take part that chance could not make it
    even if each were on in one stretch and off in the other. The second serves a few large rings.
    """
    (shift, error), before = points.mean(late - early), points.mean(early)[0]
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.abs(shift) / (before + shift / 2)
        between_rings = np.abs(shift) > stdtrit(points.counts - 1, ndtr(SIGMAS)) * error
        sure = between_rings | (share * np.sqrt(sites / CLUSTER) > SIGMAS)
        return np.where(sure & (share > least), shift / np.where(before > 0, before, shift), 0.0)


def _drift(points: Points) -> np.ndarray:
    runs = points.runs
    with np.errstate(invalid="ignore", divide="ignore"):  # the participation number of all rings together
        sites = points.counts * points.mean(runs["F"])[0] ** 2 / points.mean(runs["ipr"] * runs["F"] ** 2)[0]
    moving = points.mean(runs["F"])[0] > 1e-12  # less is rounding
    return _change(points, runs["F_first"], runs["F_second"], sites, SMALLEST_DRIFT) * moving


def _stretches(bins: Bins) -> tuple[int, int, int]:
    """The edges that begin, halve and end the measuring window, or the run's second half if longer."""
    edges, last = bins.edges, len(bins.edges) - 1
    first = min(int(np.abs(edges - min(bins.transient, edges[-1] / 2)).argmin()), max(0, last - 2))
    middle = int(np.abs(edges - (edges[first] + edges[-1]) / 2).argmin())
    return first, min(max(middle, first + 1), last), last


def trend(bins: Bins) -> np.ndarray:
    """For each point, the relative change of the slip rate late in the run if there is one, or else 0."""
    first, middle, last = _stretches(bins)
    if middle == last:
        return np.zeros(len(bins.points.starts))
    points, late = bins.points, bins.rate(middle, last)

    def against(start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From that stretch to the last: the change if it is sure, the change, and its exponent in time."""
        early, sites = bins.rate(start, stop), bins.active[:, start:stop].max(axis=1)
        sites = np.add.reduceat(np.maximum(sites, bins.active[:, middle:].max(axis=1)), points.starts)
        later = bins.edges[[middle, last]].sum() / bins.edges[[start, stop]].sum()
        with np.errstate(invalid="ignore", divide="ignore"):
            factor = points.mean(late)[0] / points.mean(early)[0]
            return (
                _change(points, early, late, sites, SMALLEST_TREND),
                factor - 1,
                np.log(factor) / np.log(later),
            )

    sure, change, exponent = against(first, middle)
    start, stop = np.searchsorted(bins.edges, bins.edges[-1] / np.array([10.5, 4.5]))
    if not start < stop <= middle:
        return sure
    # A slow decay shows only over a decade. It counts if it has kept half its pace until the end.
    sure_before, _, exponent_before = against(start, stop)
    with np.errstate(invalid="ignore", divide="ignore"):
        lasting = (sure_before != 0) & (exponent / exponent_before > 0.5) & np.isfinite(change)
    return np.where((sure == 0) & lasting & (np.abs(change) > SMALLEST_TREND), change, sure)


def _locking(pooled: "PooledResults") -> np.ndarray:
    late = pooled.points.runs["lock_time"] > pooled.protocol["time.transient"]
    share = pooled.points.mean(late.astype(float))[0]
    return np.where(share > SMALLEST_LOCKING, share, 0.0)
