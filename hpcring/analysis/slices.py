"""Cuts a sweep with several axes down to curves along one of them.

An axis is Δ or another parameter that the grid varies. A fit follows one axis, x, so every other must be held
at one value. For `fss` and `decay` the user chooses those values, and `along` applies them. For the report,
`slices` chooses a few.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcring.analysis.axes import axis_named, described
from hpcring.analysis.pooling import PooledResults
from hpcring.errors import InputError
from hpcring.tables.table import listed


def varying(pooled: PooledResults) -> list[str]:
    """The axes that have several values at one size. That with the most comes first, and Δ wins a tie."""
    points, counts = pooled.points, {}
    for name in sorted(pooled.axes, key=lambda name: name != "delta"):
        sizes = np.unique(np.column_stack([points.key("N"), points.key(name)]), axis=0)[:, 0]
        counts[name] = np.unique(sizes, return_counts=True)[1].max(initial=0)
    return sorted((name for name in counts if counts[name] > 1), key=lambda name: -counts[name])


def along(pooled: PooledResults, x: str, where: Mapping[str, Sequence[str]]) -> PooledResults:
    """Keep the runs that match `where`, and make x the axis to follow.

    `where` maps the name of an axis to the allowed values, as the user typed them. It raises InputError
    unless what is left forms one curve in x for each size and direction.
    """
    path = pooled.sources[0].path
    for given, words in where.items():
        pooled = _select(pooled, given, words)
    free = varying(pooled)
    if pooled.is_threshold and x != "delta" and not pooled.search:
        raise InputError(f"{path}: --x does not apply to a threshold sweep, which finds delta. Drop it.")
    if not pooled.is_threshold and free and x not in free:
        raise InputError(f"{path}: {x} has one value here. Choose what varies: --x {' or --x '.join(free)}.")
    if others := [name for name in free if name != x]:
        raise InputError(
            f"{path}: {others[0]} varies too, and a fit follows one axis. Choose a value with --where "
            f"{others[0]}=VALUE, from: {_values(pooled, others[0])}."
        )
    return replace(pooled, x=x)


def slices(pooled: PooledResults, kept: Sequence[str], most: int) -> list[tuple[str, np.ndarray]]:
    """Choose up to `most` slices, each of which fixes every axis that varies but is not `kept`.

    The slices are spread evenly along the longest of those axes, with any other at its middle value. Each is
    returned as its description, such as "J = 2", and a mask of its points.
    """
    others = [name for name in varying(pooled) if name not in kept]
    cuts: list[tuple[dict[str, float], np.ndarray]] = [({}, np.ones(len(pooled.points.starts), bool))]
    for name in reversed(others):
        (fixed, chosen), column = cuts[0], pooled.points.key(name)
        values, counts = np.unique(column[chosen], return_counts=True)
        values = values[2 * counts >= counts.max()]  # a scaled axis has values that few sizes share
        places = np.linspace(0, len(values) - 1, most) if name == others[0] else np.array([len(values) // 2])
        picked = np.unique(values[places.round().astype(int)])
        cuts = [({name: value} | fixed, chosen & (column == value)) for value in picked]
    return [(described(fixed), chosen) for fixed, chosen in cuts]


def at_points(pooled: PooledResults, chosen: np.ndarray) -> PooledResults:
    """Keep the runs of the points in the mask `chosen`."""
    rows = np.repeat(chosen, pooled.points.counts)
    return replace(pooled, runs={name: column[rows] for name, column in pooled.points.runs.items()})


def _select(pooled: PooledResults, given: str, words: Sequence[str]) -> PooledResults:
    """Keep the runs at which the axis `given`, or N, has one of the values typed in `words`."""
    path = pooled.sources[0].path
    name = (
        "N"
        if given.lower() == "n" and given not in pooled.axes
        else axis_named(given, "--where", pooled.axes)
    )
    column = pooled.parameter(name)
    chosen = np.zeros(len(column), bool)
    for word in words:
        if not (found := _nearest(column, word)).any():
            raise InputError(
                f"{path}: --where: no run has {name} = {word[:60]}. Choose from: {_values(pooled, name)}."
                + (" The sweep is partial, and may yet have more." if pooled.partial else "")
            )
        chosen |= found
    return at_points(pooled, chosen)


def _nearest(column: np.ndarray, word: str) -> np.ndarray:
    """A mask of where the column has the typed value, to the six digits that a report prints."""
    try:
        apart = np.abs(column - float(word.replace(",", ".").replace("−", "-")))
    except ValueError:
        return np.zeros(len(column), bool)
    tolerance = 5e-6 * np.abs(column) if column.dtype.kind == "f" else 0
    return (apart == apart.min(initial=np.inf)) & (apart <= tolerance)


def _values(pooled: PooledResults, name: str) -> str:
    return listed([f"{value:.12g}" for value in np.unique(pooled.parameter(name))], 12)
