"""The shared steps for deciding which column of a table has which role in a fit.

The roles are size, x, value and error, or count and trials in place of the last two, and t for curves in
time. A role goes to the column that the user chose with --columns, or else to one with a usual name
(names.py), or else by position. If two columns could have one role, nothing is guessed: an InputError asks
the user, and shows the option to type. roles.py and times.py put these steps in order for their tables.
"""

import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NoReturn

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.names import AXES, COUNTERS, NAMES, SPREAD, SURELY_AN_ERROR, error_of
from hpcring.tables.table import Column, Table, listed

NONE = "none"  # --columns error=none says that the table has no errors

_ROWS_CHECKED = 20_000  # the most rows on which a column is tested for being an error bar
_AGGREGATES = {"mean", "sem", "std", "var", "size", "count", "min", "max", "median"}  # as pandas names them

Roles = dict[str, Column]  # the column for each role


class RoleFinder:
    """Collects the roles of a table's columns in `roles`.

    `chosen` has the user's names or positions for some roles. The roles in `elsewhere` are not looked up
    among the columns, as for a size that is in the file's name.
    """

    def __init__(self, table: Table, chosen: Mapping[str, str], elsewhere: Collection[str] = ()) -> None:
        self.table, self.chosen = table, chosen
        self.order_alone = not (table.named or chosen.keys() - set(elsewhere))  # nothing names any column
        self.roles: Roles = {
            role: table.find(wanted, f"--columns {role}")
            for role, wanted in chosen.items()
            if role not in elsewhere and (role, wanted.lower()) != ("error", NONE)
        }
        if len(set(self.roles.values())) < len(self.roles):
            raise InputError(
                f"{table.path}: --columns gives one column two roles. Choose from: {table.listing}."
            )
        # For each column, those whose error it is by its name, or None if it is not named as an error.
        self.owners = {each: error_of(each, table.columns) for each in table.columns}
        # Those that number or count the samples have a role only if the user gives them one.
        self._of_samples = [each for each in table.columns if each.key in COUNTERS] + _sample_counts(table)

    @property
    def free(self) -> list[Column]:
        """The columns of numbers that have no role yet."""
        taken = [*self.roles.values(), *self._of_samples]
        return [
            each for each in self.table.columns if each.numeric and not each.after_sign and each not in taken
        ]

    def _undecided(self, role: str) -> bool:
        return role not in self.roles and role not in self.chosen

    def _has_error_bar(self, column: Column) -> bool:
        """Whether a column brings its own errors, in its cells or after a lone ±."""
        return column.holds_errors or self.table.bar_of(column) is not None

    def _refuse_as_ambiguous(self, role: str, candidates: Sequence[Column], why: str = "") -> NoReturn:
        """Raise an InputError that asks which of the candidates has this role."""
        references = [self.table.reference(each) for each in candidates]
        settled = [f"{key} is {self.table.reference(column)}" for key, column in self.roles.items()]
        example = dict(self.chosen) | {role: references[0]}
        option = shlex.quote(",".join(f"{key}={value}" for key, value in example.items()))
        others = f" ({', '.join(settled)})" if settled else ""
        raise InputError(
            f"{self.table.path}: which column is the {role}: {listed(references, 12)}?{others} {why}"
            f"Choose with --columns, as in --columns {option}."
        )

    def _by_name(self, role: str, names: set[str]) -> None:
        """Give an undecided role to the free column that has one of these names, if there is one.

        Among several, the one named as the role itself wins, or else the one whose cells vary.
        """
        found = [each for each in self.free if each.key in names] if self._undecided(role) else []
        exact = [each for each in found if each.key == role]
        found = exact or [each for each in found if each.varies] or found
        if len(found) > 1:
            self._refuse_as_ambiguous(role, found)
        if found:
            self.roles[role] = found[0]

    def _take_counts(self) -> bool:
        """Whether the value is a count out of trials. If so, those two roles are given."""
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
                self._refuse_as_ambiguous(role, self.free or self.table.columns)
        return True

    def _take_error_and_check_count(
        self, rest: list[Column], wanted: list[str], axes: str, *, with_error: bool
    ) -> None:
        """Check that `rest` has a column for each `wanted` role. `axes` names the axes for the message.

        With `with_error`, a single column too many is taken off the end of `rest` as the error.
        """
        if with_error and len(rest) == len(wanted) + 1:
            self.roles["error"] = rest.pop()
        if len(rest) < len(wanted):
            role = wanted[len(rest)]
            others = listed(
                [each.label for each in self.table.columns if not (each.numeric or each.only_labels)], 6
            )
            why = f"There are no real numbers in {others}. " if others else ""
            raise InputError(
                f"{self.table.path}: no column is left for the {role}, among {self.table.listing}. {why}"
                f"A table has {axes}, value and error. Name them so, or choose with --columns {role}=NAME."
            )

    def side_by_side(
        self, axis: str, names: set[str], read: Callable[[Column], tuple[float | None, str]]
    ) -> dict[float, Roles]:
        """The value and error columns of each curve, if each has its own, as in L=8, L=16. Otherwise empty.

        The curves differ in `axis`, which has these usual `names`. `read` finds its value in a column's name.
        An error with no such value in its name belongs to the column beside it.
        """
        found: dict[float, Roles] = {}
        last: Roles = {}
        stray, columns = [], self.free
        if self.roles.keys() & {axis, "value", "count"} or any(each.key in names for each in columns):
            return {}
        if columns and read(columns[0]) == (None, "error"):
            columns.reverse()  # each error stands before its value
        for column in columns:
            number, role = read(column)
            if number is not None:
                last = found.setdefault(number, {})
            elif role == "value":
                continue
            if role in last or not found:
                stray.append(column)
            last[role] = column
        if len(found) < 2 or any("value" not in own for own in found.values()):
            return {}
        if stray:
            raise InputError(
                f"{self.table.path}: each {axis} has a column, but column {stray[0].position} "
                f"({stray[0].name}) is one too many. Give each {axis} one value, with its error next."
            )
        return found

    def find_shared_axis(self, role: str, names: set[str], curves: Mapping[float, Roles]) -> None:
        """Give `role` to the column along which all the `curves` from `side_by_side` run."""
        self._by_name(role, names)
        if role not in self.roles:
            rest = [each for each in self.free if not any(each in own.values() for own in curves.values())]
            if len(rest) != 1:
                self._refuse_as_ambiguous(role, rest or self.free)
            self.roles[role] = rest[0]

    def _check_guesses(self) -> None:
        """Ask about a role that rests on a position, or on a hint in a name, if the numbers deny it."""
        x, error = self.roles.get("x"), self.roles.get("error")
        if x and not x.name and "x" not in self.chosen:
            values = self.table.numbers(x)[0]
            if len(values) > 3 and np.array_equal(values, np.arange(len(values))):
                why = f"Column {x.label} only counts the rows. "
                del self.roles["x"]
                self._refuse_as_ambiguous(
                    "x", [*(each for each in self.table.columns if each is not x), x], why
                )
        if (
            error
            and "error" not in self.chosen
            and not SURELY_AN_ERROR.search(error.key)
            and self._too_large(error)
        ):
            del self.roles["error"]
            why = f"Column {error.label} is too large for an error bar; if it is one, name it as the error. "
            settled = {role: self.table.reference(column) for role, column in self.roles.items()}
            self.chosen = {**self.chosen, **settled, "error": NONE}
            value = self.roles.pop("value")
            self._refuse_as_ambiguous("value", [value, error], why)

    def _too_large(self, error: Column) -> bool:
        """Whether a column exceeds the range of the values, or a tenth of it and ten times their scatter."""
        table = self.table.take(np.arange(min(len(self.table.lines), _ROWS_CHECKED)))

        def numbers(column: Column) -> np.ndarray:
            return table.numbers(
                table.columns[self.table.columns.index(column)], whole=column is self.roles.get("size")
            )[0]

        order = np.lexsort([numbers(self.roles[axis]) for axis in ("t", "x", "size") if axis in self.roles])
        values, errors = numbers(self.roles["value"])[order], numbers(error)[order]
        known = np.isfinite(values + errors)
        if known.sum() < 3 or not (span := np.ptp(values[known])):
            return False
        # For independent noise σ, the median size of a second difference is 1.65 σ.
        scatter = np.median(np.abs(np.diff(values[known], 2))) / 1.65
        return bool(np.median(errors[known]) > min(span, max(span / 10, 10 * scatter)))

    def _find_error(self, value: Column) -> None:
        """Give the role of the error to the column that belongs to `value`, if there is one.

        A column named after the value, such as U_err, comes first. Next comes one with a general name, such
        as err: the only usual one, or the one right after the value. The user is asked if several remain, if
        it follows another column that could be a value, or if a single unknown column might be the error.
        """
        owners = {each: found for each in self.free if (found := self.owners[each]) is not None}
        general = [each for each, found in owners.items() if not found]
        # A name such as sigma hints at an error only if it comes after the value.
        general = [
            each
            for each in general
            if SURELY_AN_ERROR.search(each.key) or not 0 < each.position < value.position
        ]
        rivals = [each for each in self.free if each not in owners] if "value" in self.chosen else []

        def follows(columns: Sequence[Column]) -> list[Column]:
            return [each for each in general if any(each.position == one.position + 1 for one in columns)]

        usual = [each for each in general if each.key in NAMES["error"]]
        found = [each for each, named in owners.items() if value in named]
        found = [each for each in found if not SPREAD.search(each.key)] or found  # sem, rather than std
        found = found or (usual if len(usual) == 1 else follows([value]) or usual or general)
        unnamed = [each for each in self.free if not (found or rivals or each in owners or each.key in AXES)]
        unnamed = [
            each for each in unnamed if len(unnamed) == 1 and each.varies and not is_whole(self.table, each)
        ]
        if unnamed or len(found) > 1 or (found and found[0] in follows(rivals)):
            why = f"It must be the standard error of the value. For none of them, write error={NONE}. "
            self._refuse_as_ambiguous("error", found or unnamed, why)
        if found:
            self.roles["error"] = found[0]


def _sample_counts(table: Table) -> list[Column]:
    """The column `size` of a pandas groupby, if any. It is the number of samples, and not the system's size.

    It comes after `mean` or beside another size, and the axes tell all rows apart without it.
    """
    by_key = {each.key: each for each in table.columns}
    if not {"mean", "size"} <= by_key.keys() or by_key.keys() & (NAMES["error"] - _AGGREGATES):
        return []
    size, mean = by_key["size"], by_key["mean"]
    others = [each for each in table.columns if each.key not in _AGGREGATES]
    if size.position < mean.position and not any(each.key in NAMES["size"] for each in others):
        return []
    axes = [each for each in others if each.position < mean.position or each.key in AXES]
    return [size] if len(set(zip(*map(table.comparable, axes), strict=True))) == len(table.lines) else []


def is_whole(table: Table, column: Column) -> bool:
    """Whether every number in the column is whole."""
    return not np.any(np.nan_to_num(table.numbers(column, whole=True)[0]) % 1)
