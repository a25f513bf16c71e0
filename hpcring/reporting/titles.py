"""Titles for the sections of a report. Each is the question that the section's sweep answers."""

from collections.abc import Sequence
from typing import Any

from hpcring.analysis.axes import described, symbol
from hpcring.analysis.pooling import PooledResults
from hpcring.analysis.slices import varying
from hpcring.scaling.checks import in_a_sentence

_AVERAGES = {"susceptibility": "susceptibility", "binder": "Binder cumulant", "std": "standard deviation"}
_WINDOWS = ("time.transient", "time.measure")


def in_words(average: str) -> str:
    """The name of an average for a sentence, such as "the susceptibility of r"."""
    column, _, kind = average.rpartition("_")
    return f"the {_AVERAGES[kind]} of {column}" if column and kind in _AVERAGES else average


def seeks_onset(pooled: PooledResults) -> bool:
    """Whether it is a search for the Δ at which half of the rings still slip."""
    search = pooled.search
    return bool(search and search.axis == "delta" and search.event.lower() == "slip_free crosses 0.5")


def event_of(pooled: PooledResults) -> str:
    """What a search looks for, such as "bursting starts" or "the susceptibility of r peaks"."""
    assert pooled.search is not None
    goal = pooled.search.goal
    event = f"{in_words(goal.of)} {'peaks' if goal.peaks else f'crosses {goal.crosses:g}'}"
    return "bursting starts" if seeks_onset(pooled) else event


def question(pooled: PooledResults) -> str:
    """What these results tell, along their axis `pooled.x`."""
    if pooled.is_threshold:
        return "Where do locked states end?"
    if seeks_onset(pooled):
        return "Where does bursting start?"
    if pooled.search:
        goal = pooled.search.goal
        event = "peak" if goal.peaks else f"cross {goal.crosses:g}"
        return f"At which {symbol(pooled.x)} does {in_words(goal.of)} {event}?"
    axes, leading = [symbol(name) for name in varying(pooled)], pooled.leading
    if pooled.chained:
        return f"What happens as {symbol(pooled.along)} is {_continued(pooled)}?"
    if leading == "stop_time":
        return "How long does a run last?"
    if leading != "F" or pooled.question:
        subject = in_words(leading)
        return f"How does {subject} depend on {in_a_sentence(axes)}?" if axes else f"How large is {subject}?"
    if pooled.bins:
        return "Do the slips die out?"
    if not axes:
        return "What state do the rings reach?"
    return (
        f"At which {in_a_sentence(axes)} {'does order set in' if pooled.can_order else 'do the rings lock'}?"
    )


def _continued(pooled: PooledResults) -> str:
    ways = set(pooled.runs["direction"].tolist())
    return "raised" if ways == {1} else "lowered" if ways == {-1} else "raised and lowered again"


def titles(pools: Sequence[PooledResults]) -> list[str]:
    """A title for each pool. Those that answer one question also say how their configs differ."""
    questions = [question(pooled) for pooled in pools]
    found = []
    for pooled, asked in zip(pools, questions, strict=True):
        peers = [other for other, theirs in zip(pools, questions, strict=True) if theirs == asked]
        found.append(f"{asked} ({_own_settings(pooled, peers)})" if len(peers) > 1 else asked)
    return found


def _own_settings(pooled: PooledResults, peers: Sequence[PooledResults]) -> str:
    """What sets a pool apart from its peers, such as "to t = 4000, with K = 2", or else its file's name."""
    own = {
        key: value
        for key, value in pooled.protocol.items()
        if key != "grid.base_seed"
        and value not in (None, "none", "")
        and any(peer.protocol.get(key, value) != value for peer in peers)
    }
    words = [_setting(key, value) for key, value in own.items() if key not in _WINDOWS]
    parts = [f"with {in_a_sentence(words)}"] if words else []
    if own.keys() & set(_WINDOWS):
        parts.insert(0, f"measured {measuring_window(pooled)}")
    return ", ".join(parts) or f"in {pooled.sources[0].name}"


def _setting(key: str, value: Any) -> str:
    section, _, name = key.partition(".")
    if section == "model" and isinstance(value, float):
        return described({name: value})
    if value == "an axis":
        return f"{symbol(name)} varied"
    shown = f"{value:g}" if isinstance(value, float) else str(value)
    return f"{key} = {shown[:30]}…" if len(shown) > 31 else f"{key} = {shown}"


def measuring_window(pooled: PooledResults) -> str:
    """Such as "from t = 2000 to 4000"."""
    transient, measure = (pooled.protocol[key] for key in _WINDOWS)
    return f"from t = {transient:g} to {transient + measure:g}"
