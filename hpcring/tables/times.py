"""Reads the points (size, x, t, value, error) for scaling in time from the tables of any code.

x is the control parameter and t the time. x and the size may be in the name of the file instead of a column,
and the size may be missing. Each x may also have a column of its own. choice.py has the steps by which
columns get their roles.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.choice import RoleFinder, Roles
from hpcring.tables.names import MARKED_SIZE, TIME_NAMES, numbers_in, stem, x_and_role
from hpcring.tables.reading import Input, Reading, read, rows_of
from hpcring.tables.repeats import Rows, group_numbers
from hpcring.tables.selection import Selection
from hpcring.tables.table import Column, Table, codes_of, without_latex

NO_SIZE = 1.0  # the size that is entered if a table gives none
_PER_DECADE = 120  # the most times that a run keeps in a decade. A fit uses their means, ten at a time.
_HYPHEN_NOTE = (
    "The hyphen before x in the files' names was not read as a minus sign. For a negative x, write p=-0.5."
)


def points_in_time(inputs: Sequence[Input], selection: Selection) -> Reading:
    """Read the tables as points with the rows size, x, t, value and error. Long series are thinned."""
    return read(inputs, selection, TIME_NAMES, _rows)


def _rows(table: Table, selection: Selection, paths: Sequence[Path]) -> Iterator[Rows]:
    """Yield the numbers of a table. `paths` are those of all tables, whose names may differ in x."""
    averaged = [table.find(name, "--average") for name in selection.average]
    others = [each for each in table.columns if each not in averaged]
    layouts = _TimeRoleFinder(replace(table, columns=others), selection.columns).layouts()
    used = [column for roles, _ in layouts for column in roles.values()]
    sizes = MARKED_SIZE.findall(stem(table.path))
    for roles, x in layouts:
        if "x" not in roles and x is None:
            x, notes = _x_in_name(table, paths)
            table = replace(table, notes=(*table.notes, *notes))
        axes = {"size": float(sizes[0]) if len(sizes) == 1 else NO_SIZE, "x": x, "t": None}
        rows = rows_of(table, roles, axes, averaged, used)
        if "size" not in roles and len(sizes) != 1:
            del rows.origins["size"]
        # `hpcring export --activity` writes bins from t_start to t_end. Their t is their geometric mean.
        if roles["t"].key == "tend" and (starts := [each for each in others if each.key == "tstart"]):
            rows.numbers[2] = np.sqrt(np.maximum(rows.numbers[2] * table.numbers(starts[0])[0], 0))
        yield _thinned(rows)


@np.errstate(all="ignore")
def _thinned(rows: Rows) -> Rows:
    """Keep of each run its last time, and the first in each of fixed steps of ln t.

    So runs that share their times keep the same ones, however long each lasts.
    """
    size, x, time, value = rows.numbers[:4]
    usable = np.isfinite(value) & (time > 0)
    samples = [
        codes_of(rows.table.comparable(each)) if each.is_text else each.cells for each in rows.averaged
    ]
    runs = group_numbers(size, x, *samples)
    steps = group_numbers(runs, np.floor(_PER_DECADE * np.log10(time) + 1e-4))
    first, last = np.full(steps.max() + 1, np.inf), np.zeros(runs.max() + 1)
    np.minimum.at(first, steps, np.where(usable, time, np.inf))
    np.maximum.at(last, runs, np.where(usable, time, 0.0))
    return rows.take(~usable | (time == first[steps]) | (time == last[runs]))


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
    if (
        word in ("=", "_")
        or not before.start() + len(word)
        or any(re.search(f"(?<![A-Za-z]){word}[0-9]", each.name) for each in paths if word)
    ):
        return -float(number), []
    return float(number), [_HYPHEN_NOTE]


class _TimeRoleFinder(RoleFinder):
    def layouts(self) -> list[tuple[Roles, float | None]]:
        """The roles for each x that has its own column, with that x. Or else the only roles, with None."""
        timed = [each for each in self.free if each.key in TIME_NAMES["t"]]
        # Beside a time, T is a temperature.
        timed = [each for each in timed if without_latex(each.name) != "T"] or timed
        timed = [each for each in timed if each.varies] or timed
        if self._undecided("t") and timed:
            if len(timed) > 1:
                self._refuse_as_ambiguous("t", timed)
            self.roles["t"] = timed[0]
        if curves := self.side_by_side("x", TIME_NAMES["x"], x_and_role):
            self._by_name("size", TIME_NAMES["size"])
            self.find_shared_axis("t", TIME_NAMES["t"], curves)
            return [(self.roles | own, x) for x, own in curves.items()]
        counted = self._take_counts()
        value = [] if counted else ["value"]
        for role in ("size", "x", *value):
            self._by_name(role, TIME_NAMES[role])
        self._by_position([role for role in ("t", *value) if role not in self.roles])
        if not counted and self._undecided("error") and not self._has_error_bar(self.roles["value"]):
            self._find_error(self.roles["value"])
        self._check_guesses()
        return [(self.roles, None)]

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
            if "t" in wanted and self.table.distinct(rest[0]) < self.table.distinct(self.roles["x"]):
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
        return 2 * self.table.distinct(column) <= len(self.table.lines)
