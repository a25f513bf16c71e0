"""Points (size, x, t, value, error) from tables of curves in time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.choice import Choice
from hpcring.tables.names import MARKED_SIZE, TIME_NAMES, numbers_in, stem
from hpcring.tables.repeats import Rows, combine
from hpcring.tables.selection import Selection, numbers_of, selected
from hpcring.tables.table import Column, Table

NO_SIZE = 1.0


def read_times(paths: Sequence[Path], selection: Selection) -> tuple[np.ndarray, list[str]]:
    """A row each of size, x, t, value and error, which is NaN where none is given; and notes for the user."""
    tables = selected(paths, selection, TIME_NAMES)
    points, notes = combine([_rows(table, selection, [each.path for each in tables]) for table in tables])
    return points, [*(note for table in tables for note in table.notes), *notes]


def _rows(table: Table, selection: Selection, paths: Sequence[Path]) -> Rows:
    averaged = [table.find(name, "--average") for name in selection.average]
    others = [each for each in table.columns if each not in averaged]
    choice = _InTime(replace(table, columns=others), selection.columns)
    choice.complete()
    roles, sizes = choice.roles, MARKED_SIZE.findall(stem(table.path))
    axes = {
        "size": float(sizes[0]) if len(sizes) == 1 else NO_SIZE,
        "x": None if "x" in roles else _x_in_name(table, paths),
        "t": None,
    }
    numbers = numbers_of(table, roles, axes)
    starts = [each for each in others if (each.key, roles["t"].key) == ("tstart", "tend")]
    for start in starts[:1]:  # bins, as `hpcring export --activity` writes them
        numbers[2] = np.sqrt(np.maximum(numbers[2] * table.numbers(start)[0], 0))
    used = [*roles.values(), *filter(None, map(table.bar_of, roles.values()))]
    return Rows(table, tuple(axes), numbers, "count" in roles, averaged, [c for c in others if c not in used])


def _x_in_name(table: Table, paths: Sequence[Path]) -> float:
    """The one number, other than a size, that sets the name apart."""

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


class _InTime(Choice):
    def complete(self) -> None:
        counted = self._counts()
        timed = [each for each in self.free if each.key in TIME_NAMES["t"]]
        timed = [each for each in timed if each.name != "T"] or timed  # beside a time, T is a temperature
        if self._open("t") and timed:
            self.roles["t"] = timed[0] if len(timed) == 1 else self._ask("t", timed)
        for role in ("size", "x", *["value"] * (not counted)):
            self._by_name(role, TIME_NAMES[role])
        self._by_position([role for role in ("t", *["value"] * (not counted)) if role not in self.roles])
        if not counted and self._open("error") and not self._has_bar(self.roles["value"]):
            self._find_error(self.roles["value"])

    def _by_position(self, wanted: list[str]) -> None:
        """Columns with no known name are x, t, value and error, in that order, if there are no more."""
        rest = [each for each in self.free if self.owners[each] is None]
        bare = not self.table.named and not self.chosen
        if self._open("x") and len(rest) > len(wanted) and 2 * self._values(rest[0]) <= len(self.table.lines):
            if len(rest) > len(wanted) + 1 + bare:
                self._ask("x", rest)
            self.roles["x"] = rest.pop(0)
            if "t" in wanted and self._values(rest[0]) < self._values(self.roles["x"]):
                self._ask("t", [self.roles.pop("x"), rest[0]], "The usual order is x, t, value, error. ")
        self._fit(rest, wanted, "x, t", with_error=bare and not any(map(self._has_bar, rest)))
        if wanted and len(rest) > len(wanted):
            self._ask(wanted[0], rest)
        self.roles |= dict(zip(wanted, rest, strict=False))

    def _values(self, column: Column) -> int:
        return len(set(self.table.meanings(column)))
