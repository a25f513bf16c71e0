"""Which column is which. Where that is open, the user is asked, and shown the option to type."""

import shlex
from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.names import AXES, NAMES, error_of, size_and_role, sizes_after
from hpcring.tables.table import Column, Table, listed

NONE = "none"  # for the error

Roles = dict[str, Column]


def assign(table: Table, chosen: Mapping[str, str]) -> list[tuple[Roles, float | None]]:
    """The roles of the columns, once; or for each size, if the header gives each size a column.

    `chosen` has names or positions for some roles. A size that is left over is in the file's name.
    """
    elsewhere = {
        "error": chosen.get("error", "").lower() == NONE,
        "size": "size" in chosen
        and not table.has(chosen["size"])
        and sizes_after(chosen["size"]).search(str(table.path)),
    }
    roles = {
        role: table.find(wanted, f"--columns {role}")
        for role, wanted in chosen.items()
        if not elsewhere.get(role)
    }
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{table.path}: --columns gives one column two roles. Choose from: {table.listing}.")
    choice = _Choice(table, chosen, roles)
    if not roles.keys() & {"size", "value", "count"} and len(sized := choice.by_size()) > 1:
        return [(choice.roles | own, size) for size, own in sized.items()]
    choice.complete()
    return [(choice.roles, None)]


class _Choice:
    def __init__(self, table: Table, chosen: Mapping[str, str], roles: Roles) -> None:
        self.table, self.chosen, self.roles = table, chosen, roles
        self.owners = {each: error_of(each, table.columns) for each in table.columns}

    @property
    def free(self) -> list[Column]:
        taken = self.roles.values()
        return [
            each for each in self.table.columns if each.numeric and not each.after_sign and each not in taken
        ]

    def _open(self, role: str) -> bool:
        return role not in self.roles and role not in self.chosen

    def _has_bar(self, column: Column) -> bool:
        return column.holds_errors or self.table.bar_of(column) is not None

    def _ask(self, role: str, candidates: Sequence[Column], why: str = "") -> NoReturn:
        handles = [self.table.handle(each) for each in candidates]
        settled = {role: self.table.handle(column) for role, column in self.roles.items()}
        example = dict(self.chosen) | {role: handles[0]}
        option = shlex.quote(",".join(f"{key}={value}" for key, value in example.items()))
        others = f" ({', '.join(f'{key} is {value}' for key, value in settled.items())})" * bool(settled)
        raise InputError(
            f"{self.table.path}: which column is the {role}: {listed(handles, 12)}?{others} {why}"
            f"Choose with --columns, as in --columns {option}."
        )

    def _by_name(self, role: str, names: set[str]) -> None:
        found = [each for each in self.free if each.key in names] if self._open(role) else []
        found = (
            [each for each in found if each.key == role] or [each for each in found if each.varies] or found
        )
        if len(found) > 1:
            self._ask(role, found)
        if found:
            self.roles[role] = found[0]

    def by_size(self) -> dict[float, Roles]:
        """The value and error of each size, from names such as L=8, with the error in the next column."""
        found: dict[float, Roles] = {}
        last: Roles = {}
        stray = []
        for column in self.free:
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

    def _counts(self) -> bool:
        """Whether the value is a count out of trials."""
        pair, keys = ("count", "trials"), {each.key for each in self.free}
        if not self.roles.keys() & pair:
            if "value" in self.roles or keys & NAMES["value"] or not all(keys & NAMES[role] for role in pair):
                return False
        elif self.chosen.keys() & {"value", "error"}:
            raise InputError(
                f"{self.table.path}: --columns takes value and error, or count and trials. Drop one pair."
            )
        for role in pair:
            self._by_name(role, NAMES[role])
            if role not in self.roles:
                self._ask(role, self.free or self.table.columns)
        return True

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
        if with_error and len(rest) == len(wanted) + 1:
            self.roles["error"] = rest.pop()
            self._doubt_error(rest[-1])
        if len(rest) < len(wanted):
            raise InputError(
                f"{self.table.path}: no column is left for the {wanted[len(rest)]}, among "
                f"{self.table.listing}. A table has size, x, value and error. Name them in a header line."
            )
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

    def _doubt_error(self, value: Column) -> None:
        """A column that only its place makes the error has to look like one."""
        values, errors = (self.table.numbers(each)[0] for each in (value, self.roles["error"]))
        known = np.isfinite(values + errors)
        if known.any() and np.median(errors[known]) > np.ptp(values[known]) > 0:
            why = "The last is too large for an error bar; if it is one, name it as the error too. "
            self._ask("value", [value, self.roles.pop("error")], why)

    def _find_error(self, value: Column) -> None:
        owners = {each: found for each in self.free if (found := self.owners[each]) is not None}
        nameless = [each for each, found in owners.items() if not found]
        rivals = [each for each in self.free if each not in owners] if "value" in self.chosen else []

        def follows(columns: Sequence[Column]) -> list[Column]:
            return [each for each in nameless if any(each.position == one.position + 1 for one in columns)]

        usual = [each for each in nameless if each.key in NAMES["error"]]
        found = [each for each, named in owners.items() if value in named]
        found = found or (usual if len(usual) == 1 else follows([value]) or usual or nameless)
        unnamed = [each for each in self.free if not (found or rivals or each in owners or each.key in AXES)]
        unnamed = [each for each in unnamed if len(unnamed) == 1 and not _whole(self.table, each)]
        if unnamed or len(found) > 1 or (found and found[0] in follows(rivals)):
            self._ask("error", found or unnamed, f"For none of them, write error={NONE}. ")
        if found:
            self.roles["error"] = found[0]


def _whole(table: Table, column: Column) -> bool:
    return not np.any(np.nan_to_num(table.numbers(column, whole=True)[0]) % 1)


def _repeats(table: Table, column: Column) -> bool:
    """Whether a column holds a few whole numbers, as sizes do."""
    return _whole(table, column) and 2 * len(set(table.meanings(column)) - {""}) <= len(column.cells)
