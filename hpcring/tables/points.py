"""Points (size, x, value, error) from the tables of any other code."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.names import MARKED_SIZE, NAMES, is_known, sizes_after
from hpcring.tables.repeats import Rows, combine
from hpcring.tables.roles import Roles, assign
from hpcring.tables.table import Table, listed, plain, read_table


@dataclass(frozen=True)
class Selection:
    """What to take from the tables. Columns are given by name, or by position from 1."""

    columns: Mapping[str, str] = field(default_factory=dict)  # for some roles
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)  # rows with one of these values
    average: Sequence[str] = ()  # rows that differ in these columns are samples of one point

    def __post_init__(self) -> None:
        for role in self.columns.keys() - NAMES.keys():
            raise InputError(f"--columns: there is no role {role!r}. Choose from: {', '.join(NAMES)}.")

    @classmethod
    def of(cls, columns: Mapping[str, Any], where: Mapping[Any, Any], average: Any) -> "Selection":
        """From numbers, words, and lists of them."""

        def words(given: Any) -> list[str]:
            several = isinstance(given, Iterable) and not isinstance(given, str)
            return [str(each).strip() for each in (given if several else [given])]

        roles = {role.strip().lower(): str(column).strip() for role, column in columns.items()}
        return cls(
            roles, {str(name).strip(): words(values) for name, values in where.items()}, words(average)
        )

    def __bool__(self) -> bool:
        return bool(self.columns or self.where or self.average)


def read_points(paths: Sequence[Path], selection: Selection) -> tuple[np.ndarray, list[str]]:
    """A row each of size, x, value and error, which is NaN where none is given; and notes for the user."""
    paths = list({path.resolve(): path for path in paths}.values())
    typed = [*selection.columns.values(), *selection.where, *selection.average]
    names = {plain(name) for name in typed if not name.isdigit()}
    tables = [read_table(path, lambda name: is_known(name) or plain(name) in names) for path in paths]
    for name, values in selection.where.items():
        whole, tables = tables, [table.where(name, values) for table in tables]
        if not (tables := [table for table in tables if table.lines]):
            cells = dict.fromkeys(cell for table in whole for cell in table.find(name, "--where").cells)
            raise InputError(
                f"{whole[0].path}: --where: no row{' that is left' * (len(selection.where) > 1)} has "
                f"{name} = {listed(values, 3)}. Choose from: {listed(list(cells), 12)}."
            )
    parts = [rows for table in tables for rows in _rows(table, selection, paths)]
    points, notes = combine(parts)
    return points, [*(note for table in tables for note in table.notes), *notes]


def _rows(table: Table, selection: Selection, paths: Sequence[Path]) -> Iterator[Rows]:
    averaged = [table.find(name, "--average") for name in selection.average]
    others = [each for each in table.columns if each not in averaged]
    layouts = assign(replace(table, columns=others), selection.columns)
    used = [column for roles, _ in layouts for column in roles.values()]
    used += filter(None, map(table.bar_of, used[:]))
    for roles, size in layouts:
        if "size" not in roles and size is None:
            size = _size_in_name(table, paths, selection.columns.get("size"))
        numbers = _numbers(table, roles, size)
        ignored = [each for each in others if each not in used]
        yield Rows(table, np.stack(list(numbers.values())), "count" in roles, averaged, ignored)


def _numbers(table: Table, roles: Roles, size: float | None) -> dict[str, np.ndarray]:
    """size, x, and either value and error, or count and trials."""
    read = {
        role: table.numbers(each, whole=role in ("size", "count", "trials")) for role, each in roles.items()
    }
    found = {"size": read["size"][0] if size is None else np.full(len(table.lines), size), "x": read["x"][0]}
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
    return found


def _size_in_name(table: Table, paths: Sequence[Path], mark: str | None) -> float:
    """L128, N=128 or size_128 in the name or its folder; else the one number that sets the name apart."""

    def stem(file: Path) -> str:
        return file.name if file.suffix[1:].isdigit() else file.stem

    def numbers(file: Path) -> set[str]:
        return set(re.findall(r"[0-9]+(?:\.[0-9]+)?", stem(file)))

    path = table.path
    pattern = sizes_after(mark) if mark else MARKED_SIZE
    common = set.intersection(*map(numbers, paths)) if len(paths) > 1 else set()
    marked = set(pattern.findall(stem(path)))
    for found in (marked, marked - common, set(pattern.findall(path.parent.name)), numbers(path) - common):
        if len(found) == 1:
            return float(found.pop())
    raise InputError(
        f"{path}: there is no column of sizes among {table.listing}, and the name does not give one size. "
        "Choose one with --columns size=NAME, or name the file as in data_L128.dat."
    )
