"""The few sentences with which a report opens: what was run, where rings lock, and what fits give."""

from collections.abc import Iterator

import numpy as np

from hpcring.analysis.activity import Bins
from hpcring.analysis.axes import symbol
from hpcring.analysis.decaying import DecayResult
from hpcring.analysis.fit_result import FitResult
from hpcring.analysis.pooling import PooledResults
from hpcring.analysis.settling import trend
from hpcring.reporting.wording import VERDICTS
from hpcring.scaling.checks import in_a_sentence

# Why a collapse is not to be quoted, by the name of the check that failed.
_CAUSES = {"settled": "the rings had not settled", "floor": "much of ⟨F⟩ is the floor of locked rings"}


def headline(
    pooled: PooledResults, findings: FitResult | None, in_time: DecayResult | None = None
) -> list[str]:
    """The opening sentences for one pool. `findings` and `in_time` are its fits in size and in time."""
    if not len(pooled.runs["N"]):
        return ["No run has finished."]
    sentences = [scope(pooled)]
    if not pooled.is_threshold:
        settled = "No point shows a sign that its averages were taken too early"
        settled += ", but so few rings can hide one." if pooled.summary["seeds"].min() < 5 else "."
        sentences += [
            _locking(pooled),
            *_twists(pooled),
            *_slips(pooled, in_time),
            pooled.settling.verdict or settled,
        ]
    if in_time:
        sentences.append(_decay(in_time))
    if findings and findings.verdict != "too few data":
        sentences.append(_scaling(pooled, findings))
    return sentences


def _listed(name: str, values: np.ndarray) -> str:
    """The distinct values in words, such as "N = 32 and 64" or "9 values of Δ from 1 to 2"."""
    words = [f"{value:.{10 if name == 'N' else 6}g}" for value in np.unique(values)]
    if len(words) > 4:
        return f"{len(words)} values of {name} from {words[0]} to {words[-1]}"
    return f"{name} = {in_a_sentence(words)}"


def scope(pooled: PooledResults) -> str:
    """One sentence that says how many runs there are, and on which grid."""
    runs = pooled.runs
    noun = "sample" if pooled.is_threshold else "run"
    count = f"{len(runs['N']):,} {noun}s" if len(runs["N"]) > 1 else f"{len(runs['N'])} {noun}"
    if pooled.partial:
        count += " so far"
    *first, last = (_listed(symbol(name), runs[name]) for name in ("N", *pooled.points.axes))
    grid = f"{', '.join(first)}, and {last}" if first else last
    if pooled.is_threshold:
        return f"These are the exact thresholds of {count}, at {grid}."
    return f"This is from {count} to t = {runs['duration'].max():g}, at {grid}."


def _where(size: int, direction: int) -> str:
    return f"At N = {size}" + {0: "", 1: ", going up,", -1: ", going down,"}[int(direction)]


def _locking(pooled: PooledResults) -> str:
    """For which values of x most rings of the largest size lock."""
    summary, own = pooled.summary, pooled.points.largest()
    x, most, name = summary[pooled.x][own], summary[pooled.locking][own] > 0.5, symbol(pooled.x)
    where = _where(summary["N"][own][0], summary["direction"][own][0])
    locked = "free of slips in the measuring window" if pooled.uncertified else "proven locked"
    if len(x) == 1:
        return f"{where} {summary[pooled.locking][own][0]:.0%} of the rings are {locked}."
    if not most.any():
        return f"{where} no value of {name} has more than half of its rings {locked}."
    if most.all():
        return f"{where} most rings are {locked} at every {name}."
    if x[most].max() < x[~most].min():
        edge = f"up to {name} = {x[most].max():.6g}, and at most half from {name} = {x[~most].min():.6g} on"
        return f"{where} most rings are {locked} {edge}."
    return f"{where} most rings are {locked} at {_listed(name, x[most])}, but not at the others."


def _twists(pooled: PooledResults) -> Iterator[str]:
    """The share of twisted states at both ends of the axis, or nothing if no run ends in one."""
    summary, own = pooled.summary, np.flatnonzero(pooled.points.largest())
    if "twisted" in summary and np.nansum(summary["twisted"][own]):
        own = own[np.isfinite(summary["twisted"][own])]
        ends = (
            f"{summary['twisted'][point]:.1%} ({summary['in_phase'][point]:.1%} in phase) at "
            f"{symbol(pooled.x)} = {summary[pooled.x][point]:.6g}"
            for point in np.unique(own[[0, -1]])
        )
        where = _where(summary["N"][own[0]], summary["direction"][own[0]])
        yield f"{where} the share of runs that end in a twisted state is {', and '.join(ends)}."


def _late_slips(bins: Bins, axis: str) -> tuple:
    """Describe the end of the runs, in five arrays with an entry for each point of the grid.

    They hold x, the direction, the sign of the slip rate's trend, whether the last quarter of the run is free
    of slips, and the end of the last bin that has a slip.
    """
    points, first = bins.points, int(np.flatnonzero(bins.edges <= 0.75 * bins.edges[-1])[-1])
    slipping = np.logical_or.reduceat(bins.slips > 0, points.starts)
    quiet, last = ~slipping[:, first:].any(axis=1), (slipping * bins.edges[1:]).max(axis=1)
    return points.key(axis), points.key("direction"), trend(bins), quiet, last


def _slips(pooled: PooledResults, in_time: DecayResult | None) -> Iterator[str]:
    """For which values of x the slips of the largest size have ended, fall, rise or go on."""
    if not pooled.bins:
        return
    size, end = pooled.bins[-1].size, pooled.bins[-1].edges[-1]
    largest = (_late_slips(bins, pooled.x) for bins in pooled.bins if bins.size == size)
    x, ways, change, quiet, last = map(np.concatenate, zip(*largest, strict=True))
    own = ways == ways.max()
    # Late bursts may be too few to show a trend. Then a clear decay over the last decade counts as one.
    curves = in_time.curves if in_time else []
    sloping = [one.x for one in curves if one.last.positive() and 2 * one.until > end]
    change = np.where(change == 0, np.where(np.isin(x, sloping), -1, 0), change)
    ended = last[quiet & own].max(initial=0.0)
    kinds = {
        f"slips have ended by t = {ended:.6g}" if ended else "no site ever slips": quiet,
        "the slip rate is still falling": ~quiet & (change < 0),
        "the slip rate is still rising": ~quiet & (change > 0),
        "slips go on with no clear trend": ~quiet & (change == 0),
    }
    parts = [f"{k} at {_listed(symbol(pooled.x), x[at & own])}" for k, at in kinds.items() if any(at & own)]
    yield f"{_where(size, ways.max())} {'; '.join(parts)}."


def _decay(findings: DecayResult) -> str:
    """What scaling in time gives."""
    name = symbol(findings.x)
    if findings.verdict == "good":
        return (
            f"Scaling in time gives {name}c = {findings.critical}, where slips fall as a power of "
            f"{'t' if findings.law == 'power' else 'ln t'}, with the exponent {findings.decay_exponent}."
        )
    words = {"dies": "die out", "power": "fall as a power of t", "lasts": "last"}
    # A power law that has ended long before the run did says nothing of how the run ends.
    curves = [
        one for one in findings.curves if one.behaviour != "power" or 3 * one.until > one.history.time[-1]
    ]
    values = {kind: np.array([one.x for one in curves if one.behaviour == kind]) for kind in words}
    parts = "; ".join(f"{words[kind]} at {_listed(name, x)}" for kind, x in values.items() if len(x))
    return "Scaling in time gives no critical point to quote" + (
        f", but shows that slips {parts}." if parts else "."
    )


def _scaling(pooled: PooledResults, findings: FitResult) -> str:
    """What finite-size scaling gives, or why it gives nothing."""
    subject = "The scaling of the thresholds" if pooled.is_threshold else "The collapse of ⟨F⟩"
    if findings.verdict != "good":
        causes = [_CAUSES[check.name] for check in findings.checks if check.failed and check.name in _CAUSES]
        cause = ", and ".join(causes) or VERDICTS[findings.verdict].partition(";")[0]
        return f"{subject} gives no critical point to quote: {cause}."
    return f"{subject} gives {symbol(findings.x)}c = {findings.critical} and ν = {findings.nu}."
