"""What to take from some tables, and their numbers once the columns have roles."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.choice import Roles
from hpcring.tables.names import is_known
from hpcring.tables.table import Table, listed, plain, read_table


@dataclass(frozen=True)
class Selection:
    """What to take from the tables. Columns are given by name, or by position from 1."""

    columns: Mapping[str, str] = field(default_factory=dict)  # for some roles
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)  # rows with one of these values
    average: Sequence[str] = ()  # rows that differ in these columns are samples of one point
    x: str | None = None  # another way to name the column of x

    @classmethod
    def of(
        cls, columns: Mapping[str, Any], where: Mapping[Any, Any], average: Any, x: Any = None
    ) -> "Selection":
        """From numbers, words, and lists of them."""

        def words(given: Any) -> list[str]:
            several = isinstance(given, Iterable) and not isinstance(given, str)
            return [str(each).strip() for each in (given if several else [given])]

        roles = {role.strip().lower(): str(column).strip() for role, column in columns.items()}
        if x is not None and "x" in roles:
            raise InputError("--x and --columns both choose x. Drop one.")
        chosen = {str(name).strip(): words(values) for name, values in where.items()}
        return cls(roles, chosen, words(average), None if x is None else str(x).strip())

    @property
    def for_tables(self) -> "Selection":
        return replace(self, columns={**self.columns, "x": self.x}, x=None) if self.x else self


def selected(paths: Sequence[Path], selection: Selection, roles: Mapping[str, set[str]]) -> list[Table]:
    """The rows that `where` keeps. `roles` has the usual names of each. A file named twice is read once."""
    for role in selection.columns.keys() - roles.keys():
        raise InputError(f"--columns: there is no role {role!r}. Choose from: {', '.join(roles)}.")
    paths = list({path.resolve(): path for path in paths}.values())
    typed = [*selection.columns.values(), *selection.where, *selection.average]
    names = {plain(name) for name in typed if not name.isdigit()}
    tables = [read_table(path, lambda name: is_known(name, roles) or plain(name) in names) for path in paths]
    for name, values in selection.where.items():
        whole, tables = tables, [table.where(name, values) for table in tables]
        if not (tables := [table for table in tables if table.lines]):
            cells = dict.fromkeys(cell for table in whole for cell in table.find(name, "--where").cells)
            raise InputError(
                f"{whole[0].path}: --where: no row{' that is left' * (len(selection.where) > 1)} has "
                f"{name} = {listed(values, 3)}. Choose from: {listed(list(cells), 12)}."
            )
    return tables


def numbers_of(table: Table, roles: Roles, axes: Mapping[str, float | None]) -> np.ndarray:
    """The axes, then value and error, or count and trials. An axis with no column has the number given."""
    read = {
        role: table.numbers(each, whole=role in ("size", "count", "trials")) for role, each in roles.items()
    }
    found = {
        axis: read[axis][0] if axis in read else np.full(len(table.lines), n) for axis, n in axes.items()
    }
    if "count" in roles:
        found |= {"count": read["count"][0], "trials": read["trials"][0]}
        wrong = (
            (found["count"] < 0)
            | (found["count"] > found["trials"])
            | (np.floor(found["count"]) < found["count"])
        )
        faults = [("count", wrong, "A count is a whole number, from 0 to the trials")]
    else:
        bar = roles.get("error") or table.bar_of(roles["value"])
        found |= {"value": read["value"][0], "error": table.numbers(bar)[0] if bar else read["value"][1]}
        faults = [("error", found["error"] < 0, "An error bar is not negative")]
    faults += [("size", found["size"] <= 0, "A size is positive")]
    faults += [(role, np.abs(values) > 1e100, "Rescale the column") for role, values in found.items()]
    for role, wrong, cure in faults:
        if wrong.any():
            reading = ",".join(f"{role}={table.handle(column)}" for role, column in roles.items())
            raise InputError(
                f"{table.path}, line {table.lines[wrong.argmax()]}: the {role} is {found[role][wrong][0]:g}. "
                f"{cure}. The columns were read as {reading}; --columns changes that."
            )
    return np.stack(list(found.values()))
