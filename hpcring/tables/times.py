"""Reads the points (size, x, t, value, error) for scaling in time from the tables of any code.

x is the control parameter and t the time. x and the size may be in the name of the file instead of a column,
and the size may be missing. Each x may also have a column of its own. choice.py has the steps by which
columns get their roles.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.choice import RoleFinder, Roles
from hpcring.tables.in_name import InName, TableNames
from hpcring.tables.names import TIME_NAMES, x_and_role
from hpcring.tables.reading import Input, Reading, read, rows_of
from hpcring.tables.repeats import Rows
from hpcring.tables.selection import Selection
from hpcring.tables.table import Column, Table, without_latex
from hpcring.tables.thinning import thinned

NO_SIZE = 1.0  # the size that is entered if a table gives none


def points_in_time(inputs: Sequence[Input], selection: Selection) -> Reading:
    """Read the tables as points with the rows size, x, t, value and error. Long series are thinned."""
    return read(inputs, selection, TIME_NAMES, _rows)


def _rows(table: Table, selection: Selection, names: TableNames) -> Iterator[Rows]:
    """Yield the numbers of a table: all at once, or for each x if each has its own column."""
    averaged = [table.find(name, "--average") for name in selection.average]
    others, chosen = [each for each in table.columns if each not in averaged], selection.columns
    rest = replace(table, columns=others)
    layouts = _TimeRoleFinder(rest, chosen, names.marked(rest, chosen, ["size", "x"])).layouts()
    used = [column for roles, _ in layouts for column in roles.values()]
    for roles, in_header in layouts:
        size = None if "size" in roles else names.find(table.path, "size", chosen.get("size"), sure=True)
        x: float | InName | None = in_header
        if "x" not in roles and x is None:
            x = names.find(table.path, "x", chosen.get("x")) or _lone_x(table, roles["t"], averaged, names)
        rows = rows_of(table, roles, {"size": size or NO_SIZE, "x": x, "t": None}, averaged, used)
        if "size" not in roles and not size:
            del rows.origins["size"]
        # `hpcring export --activity` writes bins from t_start to t_end. Their t is their geometric mean.
        if roles["t"].key == "tend" and (starts := [each for each in others if each.key == "tstart"]):
            rows.numbers[2] = np.sqrt(np.maximum(rows.numbers[2] * table.numbers(starts[0])[0], 0))
        yield thinned(rows)


def _lone_x(table: Table, time: Column, averaged: list[Column], names: TableNames) -> float:
    """0 for the x of a single curve, which needs none. Raises InputError if there are several curves."""
    if len(names.paths) == 1 and (averaged or table.distinct(time) == len(table.lines)):
        return 0.0
    raise InputError(
        f"{table.path}: there is no column x among {table.listing}, and the name does not give one x. "
        "Choose one with --columns x=NAME, or name the file as in density_p0.645.dat."
    )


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
        spare = len(rest) - len(wanted)
        if self._undecided("x") and spare > 0 and self._repeats(rest[0]):
            most_spare = 2 if self.order_alone else 1  # x, and without a header also the error
            if spare > most_spare:
                self._refuse_as_ambiguous("x", rest)
            self.roles["x"] = rest.pop(0)
            if "t" in wanted and self.table.distinct(rest[0]) < self.table.distinct(self.roles["x"]):
                self._refuse_as_ambiguous(
                    "t", [self.roles.pop("x"), rest[0]], "The usual order is x, t, value, error. "
                )
        self._take_error_and_check_count(
            rest, wanted, "x, t", with_error=self.order_alone and not any(map(self._has_error_bar, rest))
        )
        if wanted and len(rest) > len(wanted):
            self._refuse_as_ambiguous(wanted[0], rest)
        self.roles |= dict(zip(wanted, rest, strict=False))

    def _repeats(self, column: Column) -> bool:
        """Whether each of its values occurs at least twice on average."""
        return 2 * self.table.distinct(column) <= len(self.table.lines)
