"""The few sentences with which a report opens: what was run, where rings lock, and what fits give."""

from collections.abc import Iterator

import numpy as np

from hpcring.analysis.axes import symbol
from hpcring.analysis.data_warnings import stopping_warnings
from hpcring.analysis.decaying import DecayResult
from hpcring.analysis.ensemble import column_behind
from hpcring.analysis.fit_result import FitResult
from hpcring.analysis.lifetimes import growth_with_size
from hpcring.analysis.pooling import PooledResults
from hpcring.analysis.settling import hidden_change, meant_to_settle
from hpcring.reporting.goals import missed, search_headline
from hpcring.reporting.titles import in_words, measuring_window
from hpcring.reporting.wording import VERDICTS
from hpcring.scaling.checks import in_a_sentence
from hpcring.scaling.estimate import with_error

# Why a collapse is not to be quoted, by the name of the check that failed.
_CAUSES = {
    "settled": "the rings had not settled",
    "floor": "much of ⟨F⟩ is the floor of locked rings",
    "span": "the sizes span too little for long-range coupling",
}
# Of an average, as a share of its range. A smaller change may be the scatter of a few small samples.
_CLEAR_CHANGE = 0.3


def headline(
    pooled: PooledResults, findings: FitResult | None, in_time: DecayResult | None = None
) -> list[str]:
    """The opening sentences for one pool. `findings` and `in_time` are its fits in size and in time."""
    if not len(pooled.runs["N"]):
        return ["No run has finished."]
    scaling = [_scaling(pooled, findings)] if findings and findings.verdict != "too few data" else []
    if pooled.search:
        return [*search_headline(pooled), *missed(pooled), *scaling, scope(pooled)]
    if pooled.is_threshold:
        return [*scaling, *missed(pooled), scope(pooled)]
    return [
        scope(pooled),
        *missed(pooled),
        *(_order(pooled) if pooled.leading == "F" and not pooled.question else _leading(pooled)),
        *_lifetimes(pooled),
        *(stopping_warnings(pooled) if "stop_time" in pooled.runs else [_locking(pooled)]),
        *_twists(pooled),
        *(_decay(pooled, in_time) if in_time else []),
        *([pooled.settling.verdict or _unproven(pooled)] if meant_to_settle(pooled) else []),
        *scaling,
    ]


def _unproven(pooled: PooledResults) -> str:
    """What may be said of a steady state where no point shows a change."""
    column = column_behind(pooled.points, pooled.leading)
    column = column if column in pooled.sampled else "F"
    hidden, name = hidden_change(pooled.points, column), "⟨F⟩" if column == "F" else column
    limit = f"Between the halves of that time, {name} may change unseen by as much as {hidden.worst('.0%')}."
    if hidden.amount.max() >= 1:
        limit = f"The runs are too few to rule out even a doubling of {name} within that time."
    return (
        f"The averages are those {measuring_window(pooled)}, and need not be those of a steady state. {limit}"
    )


def _listed(name: str, values: np.ndarray) -> str:
    """The distinct values in words, such as "N = 32 and 64" or "9 values of Δ from 1 to 2"."""
    words = [f"{value:.{10 if name == 'N' else 6}g}" for value in np.unique(values)]
    if len(words) > 4:
        return f"{len(words)} values of {name} from {words[0]} to {words[-1]}"
    return f"{name} = {in_a_sentence(words)}"


def _stretches(name: str, x: np.ndarray, chosen: np.ndarray) -> str:
    """The `chosen` of the rising values x, as in "Δ = 1 and 1.4 to 2". A range holds no other value."""
    places, words = np.flatnonzero(chosen), []
    for own in np.split(x[places], np.flatnonzero(np.diff(places) > 1) + 1):
        words += [f"{own[0]:.6g} to {own[-1]:.6g}"] if len(own) > 2 else [f"{value:.6g}" for value in own]
    return f"{name} = {in_a_sentence(words)}"


def scope(pooled: PooledResults) -> str:
    """One sentence that says how many runs there are, and on which grid."""
    runs = pooled.runs
    noun = "sample" if pooled.is_threshold else "run"
    count = f"{len(runs['N']):,} {noun}s" if len(runs["N"]) > 1 else f"{len(runs['N'])} {noun}"
    if pooled.partial:
        count += " (so far)"
    axes = (name for name in pooled.points.axes if not (pooled.search and name == pooled.x))
    *first, last = (_listed(symbol(name), runs[name]) for name in ("N", *axes))
    grid = f"{', '.join(first)}, and {last}" if first else last
    if pooled.is_threshold:
        return f"These are the exact thresholds of {count}, at {grid}."
    end = f"{pooled.protocol['time.transient'] + pooled.protocol['time.measure']:g}"
    return f"This is from {count} to t = {end}{' at the most' if 'stop_time' in runs else ''}, at {grid}."


def _where(size: int, direction: int) -> str:
    return f"At N = {size}" + {0: "", 1: ", going up,", -1: ", going down,"}[int(direction)]


def _order(pooled: PooledResults) -> Iterator[str]:
    """The order parameter of the largest size at both ends of the axis, and where it changes fastest."""
    summary, own = pooled.summary, pooled.points.largest()
    x, order, name = summary[pooled.x][own], summary["order"][own], symbol(pooled.x)
    if pooled.can_order:
        where = _where(summary["N"][own][0], summary["direction"][own][0])
        ends = dict.fromkeys(f"{order[end]:.2f} at {name} = {x[end]:.6g}" for end in (0, -1))
        yield f"{where} the order parameter is {', and '.join(ends)}."
        if len(x) > 2 and np.ptp(order) > _CLEAR_CHANGE:
            low, high = x[np.argmax(np.abs(np.diff(order) / np.diff(x))) :][:2]
            yield f"It changes fastest between {name} = {low:.6g} and {high:.6g}."


def _quoted(pooled: PooledResults, point: int) -> str:
    """The leading average at one point. If a goal has an answer there, that is the one to quote."""
    summary, name = pooled.summary, pooled.leading
    value, error, behind = (summary[name + ending][point] for ending in ("", "_error", "_seeds"))
    if pooled.question and pooled.question.goal.of.lower() == name.lower():
        for each in pooled.answers:
            if all(summary[key][point] == at for key, at in each.point.items()):
                value, error = each.value, each.error
    text = with_error(value, error) if error > 0 else f"{value:.4g}"
    return (
        text
        if behind == summary["seeds"][point]
        else f"{text} (from {behind} of {summary['seeds'][point]} runs)"
    )


def _leading(pooled: PooledResults) -> Iterator[str]:
    """The leading average of the largest size at both ends of the axis, and where it changes fastest."""
    summary, name, axis = pooled.summary, pooled.leading, symbol(pooled.x)
    largest = summary["N"] == summary["N"].max()
    for way in np.unique(summary["direction"][largest])[::-1]:
        own = largest & (summary["direction"] == way) & np.isfinite(summary[name])
        x, value, error = (summary[column][own] for column in (pooled.x, name, f"{name}_error"))
        if len(x):
            shown = (_quoted(pooled, point) for point in np.flatnonzero(own)[[0, -1]])
            ends = dict.fromkeys(
                f"{text} at {axis} = {at:.6g}" for text, at in zip(shown, x[[0, -1]], strict=True)
            )
            subject = f"the mean of {name}" if name in pooled.runs else in_words(name)
            yield f"{_where(summary['N'].max(), way)} {subject} is {', and '.join(ends)}."
        if len(x) > 2 and np.ptp(value) > max(
            _CLEAR_CHANGE * np.abs(value).max(), 5 * np.nan_to_num(error).max()
        ):
            low, high = x[np.argmax(np.abs(np.diff(value) / np.diff(x))) :][:2]
            yield f"It changes fastest between {axis} = {low:.6g} and {high:.6g}."


def _lifetimes(pooled: PooledResults) -> Iterator[str]:
    """How the mean time until a run stops depends on N, at both ends of the axis."""
    growths = list(growth_with_size(pooled))
    for each in growths[:: max(1, len(growths) - 1)]:
        exponential, power = each.exponential, each.power
        yield (
            f"At {symbol(pooled.x)} = {each.x:.6g}, a fit of the mean stop_time by exp(κN) gives κ = "
            f"{exponential.slope}, with χ² = {exponential.chi2:.1f} for {len(each.size)} sizes. "
            f"A power of N has the exponent {power.slope}, with χ² = {power.chi2:.1f}."
        )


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
    return f"{where} most rings are {locked} at {_stretches(name, x, most)}, but not at the others."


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


def _decay(pooled: PooledResults, findings: DecayResult) -> Iterator[str]:
    """What each curve does in time, and the critical point between them if there is one to quote.

    Each value of x is named once, with the `behaviour` that `hpcring decay` gives it.
    """
    name, curves = symbol(findings.x), findings.curves
    subject = f"the curves of {findings.observable}" if findings.observable else "slips"
    moves = "grow" if findings.grows else "fall"
    words = {
        "dies": "grow ever faster" if findings.grows else "die out",
        "power": f"{moves} as a power of t",
        "lasts": "saturate" if findings.grows else "last",
        "undecided": "have a fate that these runs leave open",
    }
    x, kinds = np.array([one.x for one in curves]), np.array([one.behaviour for one in curves])
    parts = "; ".join(
        f"{words[kind]} at {_stretches(name, x, kinds == kind)}" for kind in words if kind in kinds
    )
    where = f"At the largest N of each {name},"
    if len(sizes := {int(one.history.size) for one in curves}) == 1:
        where = _where(size := sizes.pop(), pooled.summary["direction"].max())
        if pooled.summary["seeds"][pooled.summary["N"] == size].max() == 1:
            subject = f"{subject} of the one ring"
    if parts:
        yield f"{where} {subject} {parts}."
    if findings.verdict != "good":
        yield "Scaling in time gives no critical point to quote."
        return
    yield (
        f"Scaling in time gives {name}c = {findings.critical}, where they {moves} as a power of "
        f"{'t' if findings.law == 'power' else 'ln t'}, with the exponent {findings.decay_exponent}."
    )


def _scaling(pooled: PooledResults, findings: FitResult) -> str:
    """What finite-size scaling gives, or why it gives nothing."""
    if findings.event and findings.verdict != "good":
        limit = "no limit" if findings.critical.value is None else f"only a rough limit, {findings.critical},"
        return f"These sizes give {limit} for N → ∞."
    if findings.event or (pooled.is_threshold and findings.verdict == "good"):
        lead = "That tends to" if findings.event else "Locked states end at"
        limit = f"{symbol(findings.x)}c = {findings.critical}"
        return f"{lead} {limit} as N → ∞, with the exponent ν = {findings.nu}."
    subject = f"The collapse of {'⟨F⟩' if findings.observable == 'F' else findings.observable}"
    subject = "The scaling of the thresholds" if pooled.is_threshold else subject
    if findings.verdict != "good":
        causes = [_CAUSES[check.name] for check in findings.checks if check.failed and check.name in _CAUSES]
        cause = ", and ".join(causes) or VERDICTS[findings.verdict].partition(";")[0]
        return f"{subject} gives no critical point to quote: {cause}."
    return f"{subject} gives {symbol(findings.x)}c = {findings.critical} and ν = {findings.nu}."
