"""Points (size, x, value, error) from the tables of any other code."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.names import MARKED_SIZE, NAMES, numbers_in, sizes_after, stem
from hpcring.tables.repeats import Rows, combine
from hpcring.tables.roles import assign
from hpcring.tables.selection import Selection, numbers_of, selected
from hpcring.tables.table import Table


def read_points(paths: Sequence[Path], selection: Selection) -> tuple[np.ndarray, list[str]]:
    """A row each of size, x, value and error, which is NaN where none is given; and notes for the user."""
    tables = selected(paths, selection, NAMES)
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
        numbers = numbers_of(table, roles, {"size": size, "x": None})
        ignored = [each for each in others if each not in used]
        yield Rows(table, ("size", "x"), numbers, "count" in roles, averaged, ignored)


def _size_in_name(table: Table, paths: Sequence[Path], mark: str | None) -> float:
    """L128, N=128 or size_128 in the name or its folder; else the one number that sets the name apart."""

    path = table.path
    pattern = sizes_after(mark) if mark else MARKED_SIZE
    common = set.intersection(*map(numbers_in, paths)) if len(set(map(Path.resolve, paths))) > 1 else set()
    marked = set(pattern.findall(stem(path)))
    for found in (marked, marked - common, set(pattern.findall(path.parent.name)), numbers_in(path) - common):
        if len(found) == 1:
            return float(found.pop())
    raise InputError(
        f"{path}: there is no column of sizes among {table.listing}, and the name does not give one size. "
        "Choose one with --columns size=NAME, or name the file as in data_L128.dat."
    )
