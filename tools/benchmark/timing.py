"""Comparisons that hold up on a noisy machine."""

import time
from collections.abc import Callable, Iterator

import numpy as np


def in_turns(contenders: dict[str, Callable[[], float]], rounds: int) -> dict[str, np.ndarray]:
    """What each reports in each round. They take turns, so that a slow spell hits all alike."""
    figures = [[contender() for contender in contenders.values()] for _ in range(rounds)]
    return dict(zip(contenders, np.transpose(figures), strict=True))


def abreast(runs: list[Iterator[int]]) -> list[float]:
    """The seconds of each run, which yields the tick that it has reached. The one behind goes next."""
    reached, seconds = np.zeros(len(runs)), [0.0] * len(runs)
    while reached[turn := int(reached.argmin())] < np.inf:
        began = time.perf_counter()
        reached[turn] = next(runs[turn], np.inf)
        seconds[turn] += time.perf_counter() - began
    return seconds


def ratio(slow: np.ndarray, fast: np.ndarray) -> float:
    return float(np.median(slow / fast))


def judged(value: float, unit: str, *, at_least: float | None = None, at_most: float | None = None) -> str:
    text = f"{value:,.0f}{unit}" if value >= 1000 else f"{value:.3g}{unit}"
    if at_least is not None:
        return f"{text} (target ≥ {at_least:g}: {'met' if value >= at_least else 'MISSED'})"
    if at_most is not None:
        return f"{text} (target ≤ {at_most:g}: {'met' if value <= at_most else 'MISSED'})"
    return text
