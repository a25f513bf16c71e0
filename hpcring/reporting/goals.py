"""What a report says about a sweep that has a goal: its opening sentences, and a table of its answers."""

from collections.abc import Iterator

import numpy as np

from hpcring.analysis.axes import described, symbol
from hpcring.analysis.goals import Answer
from hpcring.analysis.pooling import PooledResults
from hpcring.reporting.titles import event_of, measuring_window, seeks_onset
from hpcring.reporting.wording import Passage
from hpcring.scaling.estimate import SIGNIFICANT, with_error

_MOST_ROWS = 60


def search_headline(pooled: PooledResults) -> Iterator[str]:
    """What a search has found at its first and its last point, and how that changes with N."""
    found, x = [each for each in pooled.answers if np.isfinite(each.value)], f"{symbol(pooled.x)}*"
    event = event_of(pooled)
    if not found:
        lead = "So far, the" if pooled.partial else "The"
        yield f"{lead} search has found no single {symbol(pooled.x)} at which {event}."
        return
    largest = [each for each in found if each.point["N"] == found[-1].point["N"]]
    shown = largest if pooled.beside_search else found  # so that one thing changes at a time
    places = dict.fromkeys(
        f"{x} = {with_error(each.value, each.error)} for {described(_varied(each, found))}"
        for each in (shown[0], shown[-1])
    )
    lead = "Bursting starts" if seeks_onset(pooled) else f"The search finds that {event}"
    yield f"{lead} at {', and at '.join(places)}.{_trend(x, found)}"
    if seeks_onset(pooled):
        yield f"At {x}, half of the rings still slip in the time {measuring_window(pooled)}."


def missed(pooled: PooledResults) -> list[str]:
    """A sentence if a goal is not reached everywhere."""
    if not (short := sum(not each.reached for each in pooled.answers)):
        return []
    which = f"{short} of its {len(pooled.answers)} points"
    return [f"The goal is not {'yet ' if pooled.partial else ''}reached at {which}."]


def _varied(answer: Answer, among: list[Answer]) -> dict[str, float]:
    """The answer's N, and its values on those axes in which the answers differ."""
    differ = (name for name in answer.point if len({each.point[name] for each in among}) > 1)
    return {name: answer.point[name] for name in ("N", *differ)}


def _trend(x: str, found: list[Answer]) -> str:
    """A sentence on the change with N, if the answers differ in nothing else and never clearly turn back."""
    if len(found) < 2 or len(_varied(found[0], found)) > 1:
        return ""
    value, error = (np.array([getattr(each, name) for each in found]) for name in ("value", "error"))
    change = np.triu(value - value[:, None], 1)  # from each size to each larger one
    clear = set(np.sign(change[np.abs(change) > SIGNIFICANT * np.hypot(error, error[:, None])]))
    if len(clear) == 1:
        return f" So {x} {'rises' if clear == {1} else 'falls'} as N grows."
    return "" if clear else f" These errors are too large to show a change of {x} with N."


def goal_passage(pooled: PooledResults) -> Passage:
    """The goal, and a row for each of its answers."""
    answers, question = pooled.answers, pooled.question
    assert question is not None
    reached = sum(each.reached for each in answers)
    sentences = [f"The goal is {question}. It is reached at {reached} of {len(answers)} points."]
    if len(answers) > _MOST_ROWS:
        sentences.append(f"The first {_MOST_ROWS} follow, and the CSV file has them all.")
    name = f"{symbol(pooled.x)}*" if pooled.search else question.goal.of
    table = [[*map(symbol, answers[0].point), name, "runs", "reached"]]
    for each in answers[:_MOST_ROWS]:
        point = (f"{value:.10g}" for value in each.point.values())
        value = with_error(each.value, each.error) if np.isfinite(each.value) else "not found"
        table.append([*point, value, each.behind, "yes" if each.reached else "no"])
    return Passage("goal", "What has the goal found?", sentences, table)
