"""Joins the rows of several tables, and combines rows that belong to the same point.

A point is one combination of the axes, such as a size and an x. Counts at one point are added up. Values are
averaged if the user names the column that numbers the samples (--average). Rows of one point that differ in
any other unused column may belong to different systems. They are refused, with a message that shows the
options to type. Other repeated rows are passed on as they are.
"""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.in_name import InName
from hpcring.tables.rounding import without_rounding
from hpcring.tables.table import Column, Table, codes_of, listed

_MOST_NAMED = 4  # the most columns that a message names


@dataclass(frozen=True)
class Rows:
    """The numbers of one table, or of one size in it, with the columns that they did not come from."""

    table: Table
    axes: tuple[str, ...]  # the roles that locate a point, such as size and x
    numbers: np.ndarray  # of shape (axes + 2, rows): the axes, then value and error, or count and trials
    counted: bool  # whether the last two are count and trials
    averaged: list[Column]  # the columns that --average names
    ignored: list[Column]  # the columns that have no role
    origins: dict[str, str | InName] = field(default_factory=dict)  # where each role came from

    def take(self, rows: np.ndarray) -> "Rows":
        averaged, ignored = ([each.take(rows) for each in own] for own in (self.averaged, self.ignored))
        table = replace(self.table, columns=[], lines=self.table.lines[rows])
        return replace(self, table=table, numbers=self.numbers[:, rows], averaged=averaged, ignored=ignored)


def combine(parts: Sequence[Rows]) -> tuple[np.ndarray, list[str]]:
    """Returns the axes, value and error as an array of shape (axes + 2, points), and notes for the user."""
    if len({part.counted for part in parts}) > 1:
        counts = next(each.table.path for each in parts if each.counted)
        values = next(each.table.path for each in parts if not each.counted)
        raise InputError(f"{counts} holds counts and trials, but {values} values. Fit them separately.")
    numbers = np.hstack([part.numbers for part in parts])
    present = np.isfinite(numbers if parts[0].counted else numbers[:-1]).all(axis=0)
    notes = []
    for axis, values in zip(parts[0].axes, numbers, strict=False):
        given = len(np.unique(values))
        values[:] = without_rounding(values)
        if merged := given - len(np.unique(values)):
            notes.append(
                f"Values of {axis} that differ from another only by rounding count as that one: {merged}."
            )
    points = group_numbers(*numbers[:-2])
    samples = [_codes(parts, columns) for columns in zip(*(part.averaged for part in parts), strict=True)]
    _refuse_mixtures(parts, group_numbers(points, *samples), present)
    if not (parts[0].counted or samples) or not present.any():
        return numbers, notes
    absent = np.full((len(numbers), np.sum(~present)), np.nan)  # passed on, so that the caller can count them
    zeros = np.zeros(len(present))
    if "t" in parts[0].axes and not parts[0].counted:
        present, zeros = _after_extinction(numbers, group_numbers(*numbers[:2], *samples), present)
    _, firsts, points = np.unique(points[present], return_index=True, return_inverse=True)
    axes = numbers[:-2, present]
    first, second = numbers[-2:, present]
    if parts[0].counted:
        value, error, note = _rates(np.bincount(points, first), np.bincount(points, second))
    else:
        value, error, note = _means(points, first, second, zeros[present][firsts])
    return np.hstack([[*axes[:, firsts], value, error], absent]), [*notes, note]


def _after_extinction(
    numbers: np.ndarray, runs: np.ndarray, present: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Let a run whose last row is zero count as zero from then on, lest only survivors be averaged.

    `numbers` has the rows size, x, t and value. Returns `present` without those last rows, and for each row
    the number of such runs at its point.
    """
    time, rows = numbers[2], np.flatnonzero(present)
    rows = rows[np.lexsort((time[rows], runs[rows]))]
    lasts = rows[np.append(np.diff(runs[rows]) != 0, True)]
    deaths = lasts[numbers[3, lasts] == 0]
    curves, present, zeros = group_numbers(*numbers[:2]), present.copy(), np.zeros(len(time))
    for curve in np.unique(curves[deaths]):
        own, dead = curves == curve, deaths[curves[deaths] == curve]
        dead = dead[time[dead] < time[own & present].max()]
        present[dead] = False
        zeros[own] = np.searchsorted(np.sort(time[dead]), time[own], side="right")
    return present, zeros


def _rates(count: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """count / trials, its binomial error, and a note."""
    trials = np.where(trials > 0, trials, np.nan)
    likely = (count + 1) / (trials + 2)  # so that a count of zero has an error too
    error = np.sqrt(likely * (1 - likely) / trials)
    return count / trials, error, "The value is count / trials, with its binomial error."


def _means(
    points: np.ndarray, value: np.ndarray, error: np.ndarray, zeros: np.ndarray
) -> tuple[np.ndarray, np.ndarray, str]:
    """The mean at each point, its error, and a note. `points` has the index of each row's point.

    Each point has as many further samples of the value zero as `zeros` says.
    """
    count = np.bincount(points) + zeros
    mean = np.bincount(points, value) / count
    squares = np.bincount(points, (value - mean[points]) ** 2) + zeros * mean**2
    spread = squares / (count * np.maximum(count - 1, 1))
    given = np.bincount(points, np.nan_to_num(error) ** 2) / count**2
    note = "Samples weigh the same. Their mean's error is from their spread, or their error bars if larger."
    return mean, np.sqrt(np.maximum(spread, given)), note


def group_numbers(*columns: np.ndarray) -> np.ndarray:
    """A number for each row, which rows share if they are equal in all these columns."""
    groups = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        # Sorting the values alone is much quicker than asking np.unique for their places.
        groups = groups * len(groups) + np.searchsorted(np.unique(column), column)
        groups = np.searchsorted(np.unique(groups), groups)
    return groups


def _codes(parts: Sequence[Rows], columns: Sequence[Column | None]) -> np.ndarray:
    """An integer for each row of all parts, which rows share if their cells in one column are equal.

    `columns` has that column for each part, or None where a part lacks it.
    """
    return codes_of(
        [
            cell
            for part, column in zip(parts, columns, strict=True)
            for cell in (part.table.comparable(column) if column else [""] * len(part.table.lines))
        ]
    )


def _differing_pair(groups: np.ndarray, codes: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Two rows in the mask `among` that have one group but different codes. Empty if there are none."""
    rows = np.flatnonzero(among)
    rows = rows[np.argsort(groups[rows], kind="stable")]
    places = np.flatnonzero((np.diff(groups[rows]) == 0) & (np.diff(codes[rows]) != 0))
    return rows[places[0] : places[0] + 2] if len(places) else places


def _refuse_mixtures(parts: Sequence[Rows], groups: np.ndarray, among: np.ndarray) -> None:
    """Raise InputError if rows of one group differ in a column that has no role.

    The message suggests options --where that would remove the mixture. They are found by going through the
    columns, those with the fewest different values first, and keeping one value of each that still differs.
    """
    if len(np.unique(groups[among])) == among.sum():
        return
    by_label = [{column.label.casefold(): column for column in part.ignored} for part in parts]
    columns = {label: [own.get(label) for own in by_label] for each in by_label for label in each}
    codes = {label: _codes(parts, each) for label, each in columns.items()}
    owners = np.repeat(np.arange(len(parts)), [len(part.table.lines) for part in parts])
    places = np.concatenate([np.arange(len(part.table.lines)) for part in parts])

    def cell_at(label: str, row: int) -> str:
        column = columns[label][owners[row]]
        return column.texts(places[row : row + 1])[0] if column else ""

    found: dict[str, list[str]] = {}
    pair: list[tuple[Table, int]] = []
    for label in sorted(codes, key=lambda label: codes[label].max()):
        if len(found) < _MOST_NAMED and len(rows := _differing_pair(groups, codes[label], among)):
            firsts = np.sort(np.unique(codes[label], return_index=True)[1])[:7]
            values = dict.fromkeys(cell_at(label, row) for row in (rows[0], *firsts))
            found[next(filter(None, columns[label])).label] = list(values)
            pair = pair or [(parts[owners[row]].table, places[row]) for row in rows.tolist()]
            among = among & (codes[label] == codes[label][rows[0]])
    if found:
        raise InputError(_refusal(pair, found, parts[0].axes))


def _refusal(pair: list[tuple[Table, int]], columns: dict[str, list[str]], axes: tuple[str, ...]) -> str:
    """The message for two rows that clash, each as (table, row). `columns` has the values that differ."""
    first, second = (table.place(row) for table, row in pair)
    differences = " and in ".join(f"column {name} ({listed(values, 6)})" for name, values in columns.items())
    options = " ".join(f"--where {shlex.quote(f'{name}={values[0]}')}" for name, values in columns.items())
    return (
        f"{first} has the {' and '.join(axes[-2:])} of {second.removeprefix(f'{pair[0][0].path}, ')}. "
        f"Such rows differ in {differences}. Choose some, as in {options}. "
        f"If they are samples of one system, write --average {shlex.quote(next(iter(columns)))}."
    )
