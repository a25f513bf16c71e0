"""Reads the points (size, x, t, value, error) for scaling in time from the text tables of any code.

x is the control parameter and t the time. x and the size may be in the name of the file instead of a column,
and the size may be missing. choice.py has the steps by which columns get their roles.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.choice import RoleFinder
from hpcring.tables.names import MARKED_SIZE, TIME_NAMES, numbers_in, stem
from hpcring.tables.repeats import Rows, combine
from hpcring.tables.selection import Selection, numbers_of, selected
from hpcring.tables.table import Column, Table

NO_SIZE = 1.0  # the size that is entered if a table gives none
_HYPHEN_NOTE = (
    "The hyphen before x in the files' names was not read as a minus sign. For a negative x, write p=-0.5."
)


def read_times(paths: Sequence[Path], selection: Selection) -> tuple[np.ndarray, list[str]]:
    """Read the tables. Returns an array of shape (5, points) with size, x, t, value and error, and notes.

    Counts become rates, and the columns named by --average are averaged over. The error is NaN where none is
    given. Raises InputError for a table that cannot be read in just one way.
    """
    tables = selected(paths, selection, TIME_NAMES)
    files = [table.path for table in tables]
    rows = [_rows(table, selection, files) for table in tables]
    points, notes = combine(rows)
    return points, [*dict.fromkeys(note for each in rows for note in each.table.notes), *notes]


def _rows(table: Table, selection: Selection, paths: Sequence[Path]) -> Rows:
    """The numbers of one table. `paths` are the files of all tables, whose names may differ in x."""
    averaged = [table.find(name, "--average") for name in selection.average]
    others = [each for each in table.columns if each not in averaged]
    finder = _TimeRoleFinder(replace(table, columns=others), selection.columns)
    finder.complete()
    roles = finder.roles
    sizes = MARKED_SIZE.findall(stem(table.path))
    # The value of each axis for a table that has no column of it.
    fallbacks = {"size": float(sizes[0]) if len(sizes) == 1 else NO_SIZE, "x": None, "t": None}
    if "x" not in roles:
        fallbacks["x"], notes = _x_in_name(table, paths)
        table = replace(table, notes=(*table.notes, *notes))
    numbers = numbers_of(table, roles, fallbacks)
    # `hpcring export --activity` writes bins from t_start to t_end. Their t is the geometric mean of the two.
    if roles["t"].key == "tend" and (starts := [each for each in others if each.key == "tstart"]):
        t_row, t_start = list(fallbacks).index("t"), table.numbers(starts[0])[0]
        numbers[t_row] = np.sqrt(np.maximum(numbers[t_row] * t_start, 0))
    used = [*roles.values(), *filter(None, map(table.bar_of, roles.values()))]  # with their error bars
    unused = [each for each in others if each not in used]
    return Rows(table, tuple(fallbacks), numbers, "count" in roles, averaged, unused)


def _x_in_name(table: Table, paths: Sequence[Path]) -> tuple[float, list[str]]:
    """x from a file's name, and any note on how it was read.

    It is the one number, other than a size, that is not in the names of all `paths`, or else the only number.
    """

    def numbers(file: Path) -> set[str]:
        return numbers_in(file) - set(MARKED_SIZE.findall(stem(file)))

    common = set.intersection(*map(numbers, paths))
    for found in (numbers(table.path) - common, numbers(table.path)):
        if len(found) == 1:
            return _with_sign(found.pop(), table.path, paths)
    raise InputError(
        f"{table.path}: there is no column x among {table.listing}, and the name does not give one x. "
        "Choose one with --columns x=NAME, or name the file as in density_p0.645.dat."
    )


def _with_sign(number: str, path: Path, paths: Sequence[Path]) -> tuple[float, list[str]]:
    """A number in a file's name with its sign, and a note if that sign is in doubt.

    In p=-0.5 and p_-0.5 the hyphen is a minus sign. In p-0.5 it is one only if another file is named like
    p0.5, since it may also just separate the two.
    """
    before = re.search(f"([=_]|[A-Za-z]*)-{re.escape(number)}(?![0-9])", path.name)
    if not before:
        return float(number), []
    word = before[1]
    if word in ("=", "_") or any(re.search(f"(?<![A-Za-z]){word}[0-9]", each.name) for each in paths if word):
        return -float(number), []
    return float(number), [_HYPHEN_NOTE]


class _TimeRoleFinder(RoleFinder):
    def complete(self) -> None:
        """Give the remaining roles: by name first, and then by position."""
        counted = self._take_counts()
        timed = [each for each in self.free if each.key in TIME_NAMES["t"]]
        timed = [each for each in timed if each.name != "T"] or timed  # beside a time, T is a temperature
        if self._undecided("t") and timed:
            if len(timed) > 1:
                self._refuse_as_ambiguous("t", timed)
            self.roles["t"] = timed[0]
        value = [] if counted else ["value"]
        for role in ("size", "x", *value):
            self._by_name(role, TIME_NAMES[role])
        self._by_position([role for role in ("t", *value) if role not in self.roles])
        if not counted and self._undecided("error") and not self._has_error_bar(self.roles["value"]):
            self._find_error(self.roles["value"])

    def _by_position(self, wanted: list[str]) -> None:
        """Give the `wanted` roles to columns with no known name, in the order x, t, value, error.

        The first column is taken for x only if its values repeat.
        """
        rest = [each for each in self.free if self.owners[each] is None]  # not named as another's error
        unnamed = not self.table.named and not self.chosen
        spare = len(rest) - len(wanted)
        if self._undecided("x") and spare > 0 and self._repeats(rest[0]):
            most_spare = 2 if unnamed else 1  # x, and without a header also the error
            if spare > most_spare:
                self._refuse_as_ambiguous("x", rest)
            self.roles["x"] = rest.pop(0)
            if "t" in wanted and self._distinct(rest[0]) < self._distinct(self.roles["x"]):
                self._refuse_as_ambiguous(
                    "t", [self.roles.pop("x"), rest[0]], "The usual order is x, t, value, error. "
                )
        self._take_error_and_check_count(
            rest, wanted, "x, t", with_error=unnamed and not any(map(self._has_error_bar, rest))
        )
        if wanted and len(rest) > len(wanted):
            self._refuse_as_ambiguous(wanted[0], rest)
        self.roles |= dict(zip(wanted, rest, strict=False))

    def _repeats(self, column: Column) -> bool:
        """Whether each of its values occurs at least twice on average."""
        return 2 * self._distinct(column) <= len(self.table.lines)

    def _distinct(self, column: Column) -> int:
        return len(set(self.table.comparable(column)))
