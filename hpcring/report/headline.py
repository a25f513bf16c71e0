"""What a sweep shows, in the few sentences with which its report opens."""

from collections.abc import Iterator

import numpy as np

from hpcring.analysis.decaying import TimeFindings
from hpcring.analysis.findings import Findings
from hpcring.analysis.settling import trend
from hpcring.analysis.study import Study
from hpcring.report.wording import VERDICTS
from hpcring.scaling.checks import listed

_CAUSES = {"settled": "the rings had not settled", "floor": "much of ⟨F⟩ is the floor of locked rings"}


def headline(study: Study, findings: Findings | None, in_time: TimeFindings | None = None) -> list[str]:
    if not len(study.runs["N"]):
        return ["No run has finished."]
    sentences = [_scope(study)]
    if not study.is_threshold:
        settled = "No point shows a sign that its averages were taken too early"
        settled += ", but so few rings can hide one." if study.summary["seeds"].min() < 5 else "."
        sentences += [_locking(study), *_slips(study, in_time), study.settling.verdict or settled]
    if in_time:
        sentences.append(_decay(in_time))
    if findings and findings.verdict != "too few data":
        sentences.append(_scaling(study, findings))
    return sentences


def _listed(name: str, values: np.ndarray) -> str:
    words = [f"{value:.{6 if name == 'Δ' else 10}g}" for value in np.unique(values)]
    if len(words) > 4:
        return f"{len(words)} values of {name} from {words[0]} to {words[-1]}"
    return f"{name} = {listed(words)}"


def _scope(study: Study) -> str:
    runs = study.runs
    count = f"{len(runs['N']):,} {'sample' if study.is_threshold else 'run'}{'s' * (len(runs['N']) > 1)}"
    count += " so far" * study.partial
    if study.is_threshold:
        return f"These are the exact thresholds of {count}, at {_listed('N', runs['N'])}."
    grid = f"{_listed('N', runs['N'])}, and {_listed('Δ', runs['delta'])}"
    return f"This is from {count} to t = {runs['duration'].max():g}, at {grid}."


def _where(size: int, direction: int) -> str:
    return f"At N = {size}" + {0: "", 1: ", going up,", -1: ", going down,"}[int(direction)]


def _locking(study: Study) -> str:
    summary = study.summary
    size = summary["N"].max()
    ways = summary["direction"][summary["N"] == size]
    own = (summary["N"] == size) & (summary["direction"] == ways.max())
    delta, most = summary["delta"][own], summary["locked"][own] > 0.5
    where = _where(size, ways.max())
    if not most.any():
        return f"{where} no value of Δ has more than half of its rings proven locked."
    if most.all():
        return f"{where} most rings are proven locked at every Δ."
    if delta[most].max() < delta[~most].min():
        edge = f"up to Δ = {delta[most].max():.6g}, and at most half from Δ = {delta[~most].min():.6g} on"
        return f"{where} most rings are proven locked {edge}."
    return f"{where} most rings are proven locked at {_listed('Δ', delta[most])}, but not at the others."


def _slips(study: Study, in_time: TimeFindings | None) -> Iterator[str]:
    for bins in study.bins[-1:]:
        points, change = bins.points, trend(bins)
        first = int(np.flatnonzero(bins.edges <= 0.75 * bins.edges[-1])[-1])
        own = points.key("direction") == (way := points.key("direction").max())
        slipping = np.logical_or.reduceat(bins.slips > 0, points.starts)
        quiet = ~slipping[:, first:].any(axis=1)
        last = bins.edges[1:][slipping[quiet & own].any(axis=0)]
        # Few late bursts hide a trend that the last decade shows.
        curves = in_time.curves if in_time else []
        sloping = [one.x for one in curves if one.last.positive() and 2 * one.until > bins.edges[-1]]
        change = np.where(change == 0, -1.0 * np.isin(points.key("delta"), sloping), change)
        kinds = {
            f"slips have ended by t = {last[-1]:.6g}" if len(last) else "no site ever slips": quiet,
            "the slip rate is still falling": ~quiet & (change < 0),
            "the slip rate is still rising": ~quiet & (change > 0),
            "slips go on with no clear trend": ~quiet & (change == 0),
        }
        parts = [
            f"{k} at {_listed('Δ', points.key('delta')[at & own])}"
            for k, at in kinds.items()
            if any(at & own)
        ]
        yield f"{_where(bins.size, way)} {'; '.join(parts)}."


def _decay(findings: TimeFindings) -> str:
    if findings.verdict == "good":
        return (
            f"Scaling in time gives Δc = {findings.critical}, where slips fall as a power of "
            f"{'t' if findings.law == 'power' else 'ln t'}, with the exponent {findings.decay_exponent}."
        )
    words = {"dies": "die out", "power": "fall as a power of t", "lasts": "last"}
    deltas = {kind: np.array([one.x for one in findings.curves if one.behaviour == kind]) for kind in words}
    parts = "; ".join(f"{words[kind]} at {_listed('Δ', x)}" for kind, x in deltas.items() if len(x))
    return "Scaling in time gives no critical point to quote" + (
        f", but shows that slips {parts}." if parts else "."
    )


def _scaling(study: Study, findings: Findings) -> str:
    subject = "The scaling of the thresholds" if study.is_threshold else "The collapse of ⟨F⟩"
    if findings.verdict != "good":
        causes = [_CAUSES[check.name] for check in findings.checks if check.failed and check.name in _CAUSES]
        cause = ", and ".join(causes) or VERDICTS[findings.verdict].partition(";")[0]
        return f"{subject} gives no critical point to quote: {cause}."
    return f"{subject} gives Δc = {findings.critical} and ν = {findings.nu}."
