"""Reads the points (size, x, value, error) for finite-size scaling from the tables of any code.

roles.py decides which column is which. The size may instead be in the name of the file or of its folder.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from hpcring.errors import InputError
from hpcring.tables.names import MARKED_SIZE, NAMES, numbers_in, sizes_after, stem
from hpcring.tables.reading import Input, Reading, read, rows_of
from hpcring.tables.repeats import Rows
from hpcring.tables.roles import assign
from hpcring.tables.selection import Selection
from hpcring.tables.table import Table


def points_by_size(inputs: Sequence[Input], selection: Selection) -> Reading:
    """Read the tables as points with the rows size, x, value and error."""
    return read(inputs, selection, NAMES, _rows)


def _rows(table: Table, selection: Selection, paths: Sequence[Path]) -> Iterator[Rows]:
    """Yield the numbers of a table: all at once, or for each size if each has its own column."""
    averaged = [table.find(name, "--average") for name in selection.average]
    layouts = assign(
        replace(table, columns=[each for each in table.columns if each not in averaged]), selection.columns
    )
    used = [column for roles, _ in layouts for column in roles.values()]
    for roles, size in layouts:
        if "size" not in roles and size is None:
            size = _size_in_name(table, paths, selection.columns.get("size"))
        yield rows_of(table, roles, {"size": size, "x": None}, averaged, used)


def _size_in_name(table: Table, paths: Sequence[Path], mark: str | None) -> float:
    """The size in a file's name, as in L128, N=128 or size_128, or after the user's own `mark`.

    Failing that, it is the size in the folder's name, or the one number that is not in the names of all
    `paths`.
    """
    path = table.path
    pattern = sizes_after(mark) if mark else MARKED_SIZE
    common = set.intersection(*map(numbers_in, paths)) if len(set(paths)) > 1 else set()
    marked = set(pattern.findall(stem(path)))
    for found in (marked, marked - common, set(pattern.findall(path.parent.name)), numbers_in(path) - common):
        if len(found) == 1:
            return float(found.pop())
    raise InputError(
        f"{path}: there is no column of sizes among {table.listing}, and the name does not give one size. "
        "Choose one with --columns size=NAME, or name the file as in data_L128.dat."
    )
