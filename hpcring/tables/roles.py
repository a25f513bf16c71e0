"""Which column is which, in a table of curves for several sizes."""

from collections.abc import Mapping
from typing import NoReturn

from hpcring.errors import InputError
from hpcring.tables.choice import Choice, Roles, is_whole
from hpcring.tables.names import AXES, NAMES, size_and_role, sizes_after
from hpcring.tables.table import Column, Table


def assign(table: Table, chosen: Mapping[str, str]) -> list[tuple[Roles, float | None]]:
    """The roles of the columns, once; or for each size, if the header gives each size a column.

    `chosen` has names or positions for some roles. A size that is left over is in the file's name.
    """
    in_name = (
        "size" in chosen
        and not table.has(chosen["size"])
        and sizes_after(chosen["size"]).search(str(table.path))
    )
    choice = _BySize(table, chosen, ["size"] * bool(in_name))
    if not choice.roles.keys() & {"size", "value", "count"} and len(sized := choice.by_size()) > 1:
        return [(choice.roles | own, size) for size, own in sized.items()]
    choice.complete()
    return [(choice.roles, None)]


class _BySize(Choice):
    def by_size(self) -> dict[float, Roles]:
        """The value and error of each size, from names such as L=8, with the error in the next column."""
        found: dict[float, Roles] = {}
        last: Roles = {}
        stray, columns = [], self.free
        if columns and size_and_role(columns[0]) == (
            None,
            "error",
        ):  # then each error stands before its value
            columns.reverse()
        for column in columns:
            size, role = size_and_role(column)
            if column.key in NAMES["size"]:
                return {}
            if size is not None:
                last = found.setdefault(size, {})
            elif role == "value":
                continue
            if role in last or not found:
                stray.append(column)
            last[role] = column
        if len(found) < 2 or any("value" not in own for own in found.values()):
            return {}
        if stray:
            raise InputError(
                f"{self.table.path}: each size has a column, but column {stray[0].position} "
                f"({stray[0].name}) is one too many. Give a size one value, with its error next."
            )
        taken = [column for own in found.values() for column in own.values()]
        self._by_name("x", NAMES["x"])
        if "x" not in self.roles:
            rest = [each for each in self.free if each not in taken]
            if len(rest) != 1:
                self._ask("x", rest or self.free)
            self.roles["x"] = rest[0]
        return found

    def complete(self) -> None:
        counted = self._counts()
        self._by_name("size", NAMES["size"] | ({"d", "distance"} if counted else set()))
        self._by_name("x", NAMES["x"])
        if not counted:
            self._by_name("value", NAMES["value"])
        wanted = [role for role in ("x", *["value"] * (not counted)) if role not in self.roles]
        self._by_position(wanted, with_error=not counted and not self.table.named and not self.chosen)
        if not counted and self._open("error") and not self._has_bar(self.roles["value"]):
            self._find_error(self.roles["value"])

    def _by_position(self, wanted: list[str], *, with_error: bool) -> None:
        """Columns with no known name are size, x, value and error, in that order, if there are no more."""
        rest = [each for each in self.free if self.owners[each] is None and each.key not in NAMES["trials"]]
        if "value" not in wanted:
            rest = [each for each in rest if not self._has_bar(each)]
        with_error = with_error and not any(map(self._has_bar, rest))
        if self._open("size") and len(rest) > len(wanted):
            sole = wanted or (len(rest) == 1 and rest[0].varies)
            if (with_error and len(rest) == 4) or (sole and _repeats(self.table, rest[0])):
                self.roles["size"] = rest.pop(0)
        self._fit(rest, wanted, "size, x", with_error=with_error)
        if wanted and len(rest) > len(wanted):
            measured = [owner for each in self.free for owner in self.owners[each] or ()]
            measured += filter(self._has_bar, rest)
            # A setting of the runs is constant, or has the name of a size or an x.
            likely = [each for each in rest if each in measured or (each.varies and each.key not in AXES)]
            if len(likely) != len(wanted):
                if not self.table.named and not self.chosen:
                    self._ask_for_all()
                self._ask(
                    wanted[0],
                    sorted(likely or rest, key=lambda each: (each in measured) != (wanted[0] == "value")),
                )
            rest = likely
        self.roles |= dict(zip(wanted, rest, strict=False))

    def _ask_for_all(self) -> NoReturn:
        free = self.free
        value = next((each for each in free[1:] if self._has_bar(each)), free[1])
        example = {"x": free[0], "value": value, "error": self.table.bar_of(value) or free[2]}
        if "size" in self.roles:
            example = {"size": self.roles["size"]} | example
        raise InputError(
            f"{self.table.path}: cannot tell which of its columns ({self.table.listing}) are size, x, value "
            "and error. Name them in a header line, or give positions, as in --columns "
            f"{','.join(f'{role}={column.position}' for role, column in example.items())}. "
            "Decimal commas need a separator other than the comma."
        )


def _repeats(table: Table, column: Column) -> bool:
    """Whether a column holds a few whole numbers, as sizes do."""
    return is_whole(table, column) and 2 * len(set(table.meanings(column)) - {""}) <= len(column.cells)
