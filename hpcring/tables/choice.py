"""Giving columns their roles. Where a role is open, the user is asked, and shown the option to type."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from typing import NoReturn

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.names import AXES, NAMES, error_of
from hpcring.tables.table import Column, Table, listed

NONE = "none"  # for the error

Roles = dict[str, Column]


class Choice:
    """`chosen` has names or positions for some roles. Those in `elsewhere` are not columns."""

    def __init__(self, table: Table, chosen: Mapping[str, str], elsewhere: Collection[str] = ()) -> None:
        self.table, self.chosen = table, chosen
        self.roles: Roles = {
            role: table.find(wanted, f"--columns {role}")
            for role, wanted in chosen.items()
            if role not in elsewhere and (role, wanted.lower()) != ("error", NONE)
        }
        if len(set(self.roles.values())) < len(self.roles):
            raise InputError(
                f"{table.path}: --columns gives one column two roles. Choose from: {table.listing}."
            )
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

    def _fit(self, rest: list[Column], wanted: list[str], axes: str, *, with_error: bool) -> None:
        """Take one column too many from `rest` as the error, and refuse too few."""
        if with_error and len(rest) == len(wanted) + 1:
            self.roles["error"] = rest.pop()
            self._doubt_error(rest[-1])
        if len(rest) < len(wanted):
            raise InputError(
                f"{self.table.path}: no column is left for the {wanted[len(rest)]}, among "
                f"{self.table.listing}. A table has {axes}, value and error. Name them in a header line."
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
        unnamed = [each for each in unnamed if len(unnamed) == 1 and not is_whole(self.table, each)]
        if unnamed or len(found) > 1 or (found and found[0] in follows(rivals)):
            self._ask("error", found or unnamed, f"For none of them, write error={NONE}. ")
        if found:
            self.roles["error"] = found[0]


def is_whole(table: Table, column: Column) -> bool:
    return not np.any(np.nan_to_num(table.numbers(column, whole=True)[0]) % 1)
