"""A sweep with several axes, cut down to curves along one of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcring.analysis.axes import SYMBOLS, axis_named, described
from hpcring.analysis.study import Study
from hpcring.errors import InputError
from hpcring.tables.table import listed


def varying(study: Study) -> list[str]:
    """The axes that have several values at one size: that with the most first, and Δ before its equals."""
    points, counts = study.points, {}
    for name in (name for name in ("delta", *SYMBOLS) if name in study.runs):
        sizes = np.unique(np.column_stack([points.key("N"), points.key(name)]), axis=0)[:, 0]
        counts[name] = np.unique(sizes, return_counts=True)[1].max(initial=0)
    return sorted((name for name in counts if counts[name] > 1), key=lambda name: -counts[name])


def along(study: Study, x: str, where: Mapping[str, Sequence[str]]) -> Study:
    """The runs that have the values `where`, if they form one curve in x for each size and direction."""
    path = study.sources[0].path
    for given, words in where.items():
        study = _select(study, given, words)
    free = varying(study)
    if study.is_threshold and x != "delta":
        raise InputError(f"{path}: --x does not apply to a threshold sweep, which finds delta. Drop it.")
    if not study.is_threshold and x not in free and (free or x not in study.runs):
        cure = f"Choose what varies: --x {' or --x '.join(free)}" if free else "Drop --x"
        raise InputError(f"{path}: {x} has one value here. {cure}.")
    for name in (name for name in free if name != x):
        raise InputError(
            f"{path}: {name} varies too, and a fit follows one axis. Choose a value with --where "
            f"{name}=VALUE, from: {_values(study, name)}."
        )
    return replace(study, x=x)


def slices(study: Study, kept: Sequence[str]) -> list[tuple[str, np.ndarray]]:
    """For each combination of the other axes that vary: its name, and which points have it."""
    others = [name for name in varying(study) if name not in kept]
    if not others:
        return [("", np.ones(len(study.points.starts), bool))]
    keys = np.column_stack([study.points.key(name) for name in others])
    values, which = np.unique(keys, axis=0, return_inverse=True)
    return [
        (described(dict(zip(others, row, strict=True))), which.ravel() == n) for n, row in enumerate(values)
    ]


def at_points(study: Study, chosen: np.ndarray) -> Study:
    rows = np.repeat(chosen, study.points.counts)
    return replace(study, runs={name: column[rows] for name, column in study.points.runs.items()})


def _select(study: Study, given: str, words: Sequence[str]) -> Study:
    path, name = study.sources[0].path, "N" if given.lower() == "n" else axis_named(given, "--where")
    column = study.parameter(name)
    chosen = np.zeros(len(column), bool)
    for word in words:
        try:
            found = np.isclose(column, float(word.replace(",", ".").replace("−", "-")), rtol=1e-9, atol=0)
        except ValueError:
            found = chosen & False
        if not found.any():
            raise InputError(
                f"{path}: --where: no run has {name} = {word[:60]}. Choose from: {_values(study, name)}."
            )
        chosen |= found
    return at_points(study, chosen)


def _values(study: Study, name: str) -> str:
    return listed([f"{value:.12g}" for value in np.unique(study.parameter(name))], 12)
