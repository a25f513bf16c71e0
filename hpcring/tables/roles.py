"""Decides which column is the size, x, value and error, in a table of curves for several system sizes.

Three layouts are understood: a column of sizes, a column of values for each size, and one size in the name of
the file. choice.py defines the roles, and has the steps that are shared with tables in time.
"""

from collections.abc import Mapping
from typing import NoReturn

from hpcring.errors import InputError
from hpcring.tables.choice import RoleFinder, Roles, is_whole
from hpcring.tables.in_name import TableNames
from hpcring.tables.names import AXES, NAMES, size_and_role
from hpcring.tables.table import Column, Table


def assign(
    table: Table, chosen: Mapping[str, str], names: TableNames | None = None
) -> list[tuple[Roles, float | None]]:
    """A list of (roles, size) for a table. `chosen` has the user's names or positions for some roles.

    If each size has its own column of values, there is an entry for each size. Otherwise there is one entry,
    whose size is None: the sizes are then in the column `roles["size"]`, or else in the file's name.
    """
    finder = _SizeRoleFinder(
        table, chosen, (names or TableNames([table.path])).marked(table, chosen, ["size"])
    )
    if curves := finder.side_by_side("size", NAMES["size"], size_and_role):
        finder.find_shared_axis("x", NAMES["x"], curves)
        return [(finder.roles | own, size) for size, own in curves.items()]
    finder.complete()
    return [(finder.roles, None)]


class _SizeRoleFinder(RoleFinder):
    def complete(self) -> None:
        """Give the remaining roles in a table with one column of values, by name and then by position."""
        counted = self._take_counts()
        self._by_name("size", NAMES["size"] | ({"d", "distance"} if counted else set()))
        self._by_name("x", NAMES["x"])
        if not counted:
            self._by_name("value", NAMES["value"])
        wanted = [role for role in (("x",) if counted else ("x", "value")) if role not in self.roles]
        self._by_position(wanted, with_error=not counted and self.order_alone)
        if not counted and self._undecided("error") and not self._has_error_bar(self.roles["value"]):
            self._find_error(self.roles["value"])
        self._check_guesses()

    def _by_position(self, wanted: list[str], *, with_error: bool) -> None:
        """Give the `wanted` roles to columns with no known name, in the order size, x, value, error.

        If there are more columns than roles, those that look like settings of the runs are passed over.
        """
        rest = [each for each in self.free if self.owners[each] is None and each.key not in NAMES["trials"]]
        if "value" not in wanted:
            rest = [each for each in rest if not self._has_error_bar(each)]
        with_error = with_error and not any(map(self._has_error_bar, rest))
        if self._undecided("size") and len(rest) > len(wanted):
            may_be_swapped = with_error and len(rest) > 1 and not is_whole(self.table, rest[0])
            if may_be_swapped and _looks_like_sizes(self.table, rest[1]):
                self._refuse_as_ambiguous("size", rest[1::-1], "The usual order is size, x, value, error. ")
            sole = wanted or (len(rest) == 1 and rest[0].varies)
            if (with_error and len(rest) == 4) or (sole and _looks_like_sizes(self.table, rest[0])):
                self.roles["size"] = rest.pop(0)
        self._take_error_and_check_count(rest, wanted, "size, x", with_error=with_error)
        if wanted and len(rest) > len(wanted):
            measured = [owner for each in self.free for owner in self.owners[each] or ()]
            measured += filter(self._has_error_bar, rest)
            # A setting of the runs is constant, or has the name of a size or an x.
            likely = [each for each in rest if each in measured or (each.varies and each.key not in AXES)]
            # Beside a column with error bars, so is one that takes only a few values.
            if wanted == ["value"] and any(each in measured for each in likely):
                likely = [
                    each for each in likely if each in measured or not _takes_few_values(self.table, each)
                ]
            if len(likely) != len(wanted):
                if self.order_alone:
                    self._ask_for_all()
                # Suggest a column with errors first for the value, and one without for x.
                ordered = sorted(likely or rest, key=lambda one: (one in measured) != (wanted[0] == "value"))
                self._refuse_as_ambiguous(wanted[0], ordered)
            rest = likely
        self.roles |= dict(zip(wanted, rest, strict=False))

    def _ask_for_all(self) -> NoReturn:
        """Raise an InputError that asks for all roles at once, for a table with no header."""
        free = self.free
        value = next((each for each in free[1:] if self._has_error_bar(each)), free[1])
        example = {"x": free[0], "value": value, "error": self.table.bar_of(value) or free[2]}
        if "size" in self.roles:
            example = {"size": self.roles["size"]} | example
        raise InputError(
            f"{self.table.path}: cannot tell which of its columns ({self.table.listing}) are size, x, value "
            "and error. Name them in a header line, or give positions, as in --columns "
            f"{','.join(f'{role}={column.position}' for role, column in example.items())}. "
            "Decimal commas need a separator other than the comma."
        )


def _takes_few_values(table: Table, column: Column) -> bool:
    return table.distinct(column) ** 2 <= len(column.cells)


def _looks_like_sizes(table: Table, column: Column) -> bool:
    """Whether a column holds a few whole numbers, as sizes do."""
    return is_whole(table, column) and 2 * table.distinct(column) <= len(column.cells)
