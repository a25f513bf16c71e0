"""Reads the points (size, x, value, error) for finite-size scaling from the text tables of any code.

roles.py decides which column is which. The size may instead be in the name of the file or of its folder.
"""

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
    """Read the tables. Returns the rows size, x, value and error as one array, and notes for the user.

    The error is NaN where none is given. Raises InputError for a table that cannot be read in just one way.
    """
    tables = selected(paths, selection, NAMES)
    parts = [rows for table in tables for rows in _rows(table, selection, paths)]
    points, notes = combine(parts)
    return points, [*(note for table in tables for note in table.notes), *notes]


def _rows(table: Table, selection: Selection, paths: Sequence[Path]) -> Iterator[Rows]:
    """Yield the numbers of a table: all at once, or for each size if each has its own column."""
    averaged = [table.find(name, "--average") for name in selection.average]
    others = [each for each in table.columns if each not in averaged]
    layouts = assign(replace(table, columns=others), selection.columns)
    used = [column for roles, _ in layouts for column in roles.values()]
    bars = [table.bar_of(column) for column in used]
    ignored = [each for each in others if each not in used and each not in bars]
    for roles, size in layouts:
        if "size" not in roles and size is None:
            size = _size_in_name(table, paths, selection.columns.get("size"))
        numbers = numbers_of(table, roles, {"size": size, "x": None})
        yield Rows(table, ("size", "x"), numbers, "count" in roles, averaged, ignored)


def _size_in_name(table: Table, paths: Sequence[Path], mark: str | None) -> float:
    """The size in a file's name, as in L128, N=128 or size_128, or after the user's own `mark`.

    Failing that, it is the size in the folder's name, or the one number that is not in the names of all
    `paths`.
    """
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
