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


def read_times(paths: Sequence[Path], selection: Selection) -> tuple[np.ndarray, list[str]]:
    """Read the tables. Returns the rows size, x, t, value and error as one array, and notes for the user.

    The error is NaN where none is given. Raises InputError for a table that cannot be read in just one way.
    """
    tables = selected(paths, selection, TIME_NAMES)
    points, notes = combine([_rows(table, selection, [each.path for each in tables]) for table in tables])
    return points, [*(note for table in tables for note in table.notes), *notes]


def _rows(table: Table, selection: Selection, paths: Sequence[Path]) -> Rows:
    """The numbers of one table. `paths` are the files of all tables, whose names may differ in x."""
    averaged = [table.find(name, "--average") for name in selection.average]
    others = [each for each in table.columns if each not in averaged]
    finder = _TimeRoleFinder(replace(table, columns=others), selection.columns)
    finder.complete()
    roles = finder.roles
    sizes = MARKED_SIZE.findall(stem(table.path))
    axes = {
        "size": float(sizes[0]) if len(sizes) == 1 else NO_SIZE,
        "x": None if "x" in roles else _x_in_name(table, paths),
        "t": None,
    }
    numbers = numbers_of(table, roles, axes)
    starts = [each for each in others if (each.key, roles["t"].key) == ("tstart", "tend")]
    if starts:  # bins, as `hpcring export --activity` writes them: t is the geometric mean of their ends
        numbers[2] = np.sqrt(np.maximum(numbers[2] * table.numbers(starts[0])[0], 0))
    used = [*roles.values(), *filter(None, map(table.bar_of, roles.values()))]
    return Rows(table, tuple(axes), numbers, "count" in roles, averaged, [c for c in others if c not in used])


def _x_in_name(table: Table, paths: Sequence[Path]) -> float:
    """x from a file's name: the one number, other than a size, that is not in the names of all `paths`."""

    def numbers(file: Path) -> set[str]:
        return numbers_in(file) - set(MARKED_SIZE.findall(stem(file)))

    common = set.intersection(*map(numbers, paths))
    for found in (numbers(table.path) - common, numbers(table.path)):
        if len(found) == 1:
            number = found.pop()
            return float(number) * (-1 if re.search(f"[=_]-{re.escape(number)}", table.path.name) else 1)
    raise InputError(
        f"{table.path}: there is no column x among {table.listing}, and the name does not give one x. "
        "Choose one with --columns x=NAME, or name the file as in density_p0.645.dat."
    )


class _TimeRoleFinder(RoleFinder):
    def complete(self) -> None:
        """Give the remaining roles: by name first, and then by position."""
        counted = self._take_counts()
        timed = [each for each in self.free if each.key in TIME_NAMES["t"]]
        timed = [each for each in timed if each.name != "T"] or timed  # beside a time, T is a temperature
        if self._undecided("t") and timed:
            if len(timed) > 1:
                self._ask("t", timed)
            self.roles["t"] = timed[0]
        value = [] if counted else ["value"]
        for role in ("size", "x", *value):
            self._by_name(role, TIME_NAMES[role])
        self._by_position([role for role in ("t", *value) if role not in self.roles])
        if not counted and self._undecided("error") and not self._has_bar(self.roles["value"]):
            self._find_error(self.roles["value"])

    def _by_position(self, wanted: list[str]) -> None:
        """Give the `wanted` roles to columns with no known name, in the order x, t, value, error.

        The first column is taken for x only if its values repeat.
        """
        rest = [each for each in self.free if self.owners[each] is None]
        unnamed = not self.table.named and not self.chosen
        spare = len(rest) - len(wanted)
        if self._undecided("x") and spare > 0 and 2 * self._distinct(rest[0]) <= len(self.table.lines):
            if spare > (2 if unnamed else 1):  # x, and without a header also the error
                self._ask("x", rest)
            self.roles["x"] = rest.pop(0)
            if "t" in wanted and self._distinct(rest[0]) < self._distinct(self.roles["x"]):
                self._ask("t", [self.roles.pop("x"), rest[0]], "The usual order is x, t, value, error. ")
        self._match_number(rest, wanted, "x, t", with_error=unnamed and not any(map(self._has_bar, rest)))
        if wanted and len(rest) > len(wanted):
            self._ask(wanted[0], rest)
        self.roles |= dict(zip(wanted, rest, strict=False))

    def _distinct(self, column: Column) -> int:
        return len(set(self.table.comparable(column)))
