"""Rows of one point. They are only ever combined if nothing else sets them apart, or if asked."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.table import Column, Table, listed

_MOST_NAMED = 4


@dataclass(frozen=True)
class Rows:
    table: Table
    axes: tuple[str, ...]  # what makes a point, such as size and x
    numbers: np.ndarray  # the axes, then value and error; or, if `counted`, count and trials
    counted: bool
    averaged: list[Column]
    ignored: list[Column]


def combine(parts: Sequence[Rows]) -> tuple[np.ndarray, list[str]]:
    """The axes, value and error, and notes. Counts are added up, and samples averaged."""
    if len({part.counted for part in parts}) > 1:
        counts, values = (
            next(each.table.path for each in parts if each.counted == kind) for kind in (True, False)
        )
        raise InputError(f"{counts} holds counts and trials, but {values} values. Fit them separately.")
    numbers = np.hstack([part.numbers for part in parts])
    present = np.isfinite(numbers if parts[0].counted else numbers[:-1]).all(axis=0)
    points = _groups(*numbers[:-2])
    samples = [
        _codes(parts, [part.averaged[index] for part in parts]) for index in range(len(parts[0].averaged))
    ]
    _refuse_mixtures(parts, _groups(points, *samples), present)
    if not (parts[0].counted or samples) or not present.any():
        return numbers, []
    _, firsts, points, many = np.unique(
        points[present], return_index=True, return_inverse=True, return_counts=True
    )
    axes, (first, second) = numbers[:-2, present], numbers[-2:, present]
    if parts[0].counted:
        value, error, note = _rates(np.bincount(points, first), np.bincount(points, second))
    else:
        value, error, note = _means(points, many, first, second)
    absent = np.full((len(numbers), np.sum(~present)), np.nan)  # to be counted where the curves are made
    return np.hstack([[*axes[:, firsts], value, error], absent]), [note]


def _rates(count: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    trials = np.where(trials > 0, trials, np.nan)
    likely = (count + 1) / (trials + 2)  # so that none out of many has an error too
    return (
        count / trials,
        np.sqrt(likely * (1 - likely) / trials),
        "The value is count / trials, with its binomial error.",
    )


def _means(
    points: np.ndarray, many: np.ndarray, value: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray, str]:
    mean = np.bincount(points, value) / many
    spread = np.bincount(points, (value - mean[points]) ** 2) / (many * np.maximum(many - 1, 1))
    given = np.bincount(points, np.nan_to_num(error) ** 2) / many**2
    note = "Samples weigh the same. Their mean's error is from their spread, or their error bars if larger."
    return mean, np.sqrt(np.maximum(spread, given)), note


def _groups(*columns: np.ndarray) -> np.ndarray:
    """A number for each row, which rows share if they are equal in all these columns."""
    groups = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = np.unique(column, return_inverse=True)[1]
        groups = np.unique(groups * len(groups) + codes, return_inverse=True)[1]
    return groups


def _codes(parts: Sequence[Rows], columns: Sequence[Column | None]) -> np.ndarray:
    """A number for each meaning in a column of all the tables. A table may lack it."""
    known: dict[float | str, int] = {}
    return np.array(
        [
            known.setdefault(meaning, len(known))
            for part, column in zip(parts, columns, strict=True)
            for meaning in (part.table.meanings(column) if column else [""] * len(part.table.lines))
        ]
    )


def _clash(groups: np.ndarray, codes: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Two rows of one group with different codes, or none."""
    rows = np.flatnonzero(among)
    rows = rows[np.argsort(groups[rows], kind="stable")]
    places = np.flatnonzero((np.diff(groups[rows]) == 0) & (np.diff(codes[rows]) != 0))
    return rows[places[0] : places[0] + 2] if len(places) else places


def _refuse_mixtures(parts: Sequence[Rows], groups: np.ndarray, among: np.ndarray) -> None:
    """The message chooses the first row's values in the columns with the fewest, until nothing is mixed."""
    if len(np.unique(groups[among])) == among.sum():
        return
    by_label = [{column.label.casefold(): column for column in part.ignored} for part in parts]
    columns = {label: [own.get(label) for own in by_label] for each in by_label for label in each}
    codes = {label: _codes(parts, each) for label, each in columns.items()}
    owners = np.repeat(np.arange(len(parts)), [len(part.table.lines) for part in parts])
    places = np.concatenate([np.arange(len(part.table.lines)) for part in parts])

    def cell(label: str, row: int) -> str:
        column = columns[label][owners[row]]
        return column.cells[places[row]] if column else ""

    found: dict[str, list[str]] = {}
    pair: list[tuple[Table, int]] = []
    for label in sorted(codes, key=lambda label: codes[label].max()):
        if len(found) < _MOST_NAMED and len(rows := _clash(groups, codes[label], among)):
            firsts = np.sort(np.unique(codes[label], return_index=True)[1])[:7]
            values = dict.fromkeys(cell(label, row) for row in (rows[0], *firsts))
            found[next(filter(None, columns[label])).label] = list(values)
            pair = pair or [(parts[owners[row]].table, places[row]) for row in rows.tolist()]
            among = among & (codes[label] == codes[label][rows[0]])
    if found:
        raise InputError(_mixed(pair, found, parts[0].axes))


def _mixed(pair: list[tuple[Table, int]], columns: dict[str, list[str]], axes: tuple[str, ...]) -> str:
    first, second = (f"{table.path}, line {table.lines[row]}" for table, row in pair)
    differences = " and in ".join(f"column {name} ({listed(values, 6)})" for name, values in columns.items())
    options = " ".join(f"--where {shlex.quote(f'{name}={values[0]}')}" for name, values in columns.items())
    return (
        f"{first} has the {' and '.join(axes[-2:])} of {second.removeprefix(f'{pair[0][0].path}, ')}. "
        f"Such rows differ in {differences}. Choose some, as in {options}. "
        f"If they are samples of one system, write --average {shlex.quote(next(iter(columns)))}."
    )
