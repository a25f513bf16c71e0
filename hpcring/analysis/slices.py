"""A sweep with several axes, cut down to curves along one of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcring.analysis.axes import axis_named, described
from hpcring.analysis.pooling import PooledResults
from hpcring.errors import InputError
from hpcring.tables.table import listed


def varying(pooled: PooledResults) -> list[str]:
    """The axes that have several values at one size: that with the most first, and Δ before its equals."""
    points, counts = pooled.points, {}
    for name in (name for name in ("delta", *pooled.axes) if name in pooled.runs):
        sizes = np.unique(np.column_stack([points.key("N"), points.key(name)]), axis=0)[:, 0]
        counts[name] = np.unique(sizes, return_counts=True)[1].max(initial=0)
    return sorted((name for name in counts if counts[name] > 1), key=lambda name: -counts[name])


def along(pooled: PooledResults, x: str, where: Mapping[str, Sequence[str]]) -> PooledResults:
    """The runs that have the values `where`, if they form one curve in x for each size and direction."""
    path = pooled.sources[0].path
    for given, words in where.items():
        pooled = _select(pooled, given, words)
    free = varying(pooled)
    if pooled.is_threshold and x != "delta":
        raise InputError(f"{path}: --x does not apply to a threshold sweep, which finds delta. Drop it.")
    if not pooled.is_threshold and free and x not in free:
        raise InputError(f"{path}: {x} has one value here. Choose what varies: --x {' or --x '.join(free)}.")
    for name in (name for name in free if name != x):
        raise InputError(
            f"{path}: {name} varies too, and a fit follows one axis. Choose a value with --where "
            f"{name}=VALUE, from: {_values(pooled, name)}."
        )
    return replace(pooled, x=x)


def slices(pooled: PooledResults, kept: Sequence[str], most: int) -> list[tuple[str, np.ndarray]]:
    """A few ways to fix the axes that vary but are not `kept`: the name of each, and which points it has.

    They are spread along the longest of those axes, with any other at its middle value.
    """
    others = [name for name in varying(pooled) if name not in kept]
    ways: list[tuple[dict[str, float], np.ndarray]] = [({}, np.ones(len(pooled.points.starts), bool))]
    for name in reversed(others):
        (fixed, chosen), column = ways[0], pooled.points.key(name)
        values, counts = np.unique(column[chosen], return_counts=True)
        values = values[2 * counts >= counts.max()]  # a scaled axis has values that few sizes share
        places = np.linspace(0, len(values) - 1, most) if name == others[0] else np.array([len(values) // 2])
        ways = [
            ({name: x} | fixed, chosen & (column == x)) for x in np.unique(values[places.round().astype(int)])
        ]
    return [(described(fixed), chosen) for fixed, chosen in ways]


def at_points(pooled: PooledResults, chosen: np.ndarray) -> PooledResults:
    rows = np.repeat(chosen, pooled.points.counts)
    return replace(pooled, runs={name: column[rows] for name, column in pooled.points.runs.items()})


def _select(pooled: PooledResults, given: str, words: Sequence[str]) -> PooledResults:
    path, name = (
        pooled.sources[0].path,
        "N" if given.lower() == "n" else axis_named(given, "--where", pooled.axes),
    )
    column = pooled.parameter(name)
    chosen = np.zeros(len(column), bool)
    for word in words:
        if not (found := _nearest(column, word)).any():
            raise InputError(
                f"{path}: --where: no run has {name} = {word[:60]}. Choose from: {_values(pooled, name)}."
                + " The sweep is partial, and may yet have more." * pooled.partial
            )
        chosen |= found
    return at_points(pooled, chosen)


def _nearest(column: np.ndarray, word: str) -> np.ndarray:
    """Where it has the value nearest to that typed, if they agree to the six digits that a report prints."""
    try:
        apart = np.abs(column - float(word.replace(",", ".").replace("−", "-")))
    except ValueError:
        return np.zeros(len(column), bool)
    return (apart == apart.min(initial=np.inf)) & (
        apart <= 5e-6 * np.abs(column) * (column.dtype.kind == "f")
    )


def _values(pooled: PooledResults, name: str) -> str:
    return listed([f"{value:.12g}" for value in np.unique(pooled.parameter(name))], 12)
