"""Holds the options --columns, --where, --average and --x, and takes the numbers out of the chosen columns.

A role is what a column means: size, x, t, value, error, count or trials.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcring.arguments import as_dict, as_word
from hpcring.errors import InputError
from hpcring.tables.choice import Roles
from hpcring.tables.names import share_in
from hpcring.tables.table import Table


@dataclass(frozen=True)
class Selection:
    """The user's choice of columns and rows. A column is given by its name, or by its position from 1."""

    columns: Mapping[str, str] = field(default_factory=dict)  # the column for some of the roles
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the values to keep, by column
    average: Sequence[str] = ()  # rows that differ in these columns are samples of one point
    x: str | None = None  # another way to name the column of x

    @classmethod
    def of(cls, columns: Any, where: Any, average: Any, x: Any = None) -> "Selection":
        """Make one from the arguments of `hpcring.fss` or `hpcring.decay`: numbers, words or lists."""

        def words(given: Any) -> list[str]:
            several = isinstance(given, Iterable) and not isinstance(given, str)
            return [str(each).strip() for each in (given if several else [given])]

        columns = as_dict("columns", columns, '{"size": "L", "x": 2}')
        by_role = {role.lower(): str(column).strip() for role, column in columns.items()}
        if x is not None and "x" in by_role:
            raise InputError("--x and --columns both choose x. Drop one.")
        chosen = {name: words(values) for name, values in as_dict("where", where, '{"L": [16, 32]}').items()}
        return cls(by_role, chosen, words(() if average is None else average), as_word("x", x))

    def with_value(self, observable: str | None) -> "Selection":
        """The same, with the column that --observable names as the value."""
        if observable is None:
            return self
        if self.columns.keys() & {"value", "count"}:
            raise InputError("--observable and --columns both choose the value. Drop one.")
        return replace(self, columns={**self.columns, "value": observable})

    @property
    def for_tables(self) -> "Selection":
        """The same selection, with `x` entered among the `columns`, where the readers of tables expect it."""
        return replace(self, columns={**self.columns, "x": self.x}, x=None) if self.x else self


def numbers_of(table: Table, roles: Roles, axes: Mapping[str, float | None]) -> np.ndarray:
    """The numbers of a table, of shape (axes + 2, rows): the axes, then value and error, or count and trials.

    `axes` names the roles that locate a point, size among them. For one that has no column, it gives the
    number to use in every row. Raises InputError for an impossible number, such as a negative error.
    """
    integers = ("size", "count", "trials")
    # For each role: its values, and any errors that are written in the same cells, as in 0.25(3).
    read = {role: table.numbers(column, whole=role in integers) for role, column in roles.items()}
    rows = len(table.lines)
    found = {axis: read[axis][0] if axis in read else np.full(rows, fixed) for axis, fixed in axes.items()}
    if "count" in roles:
        count, trials = read["count"][0], read["trials"][0]
        found |= {"count": count, "trials": trials}
        wrong = (count < 0) | (count > trials) | (np.floor(count) < count)
        faults = [("count", wrong, "A count is a whole number, from 0 to the trials")]
    else:
        error_column = roles.get("error") or table.bar_of(roles["value"])
        found |= {
            "value": read["value"][0],
            "error": table.numbers(error_column)[0] if error_column else read["value"][1],
        }
        if error_column and (share := share_in(error_column, roles["value"])):
            found["error"] = found["error"] * share * np.abs(found["value"])
        faults = [("error", found["error"] < 0, "An error bar is not negative")]
    faults += [("size", found["size"] <= 0, "A size is positive")]
    faults += [(role, np.abs(values) > 1e100, "Rescale the column") for role, values in found.items()]
    for role, wrong, advice in faults:
        if wrong.any():
            reading = ",".join(f"{role}={table.reference(column)}" for role, column in roles.items())
            raise InputError(
                f"{table.place(int(wrong.argmax()))}: the {role} is {found[role][wrong][0]:g}. "
                f"{advice}. The columns were read as {reading}; --columns changes that."
            )
    return np.stack(list(found.values()))
