"""Reads the points (size, x, value, error) for finite-size scaling from the tables of any code.

roles.py decides which column is which. The size may instead be in the table's name (in_name.py).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from hpcring.errors import InputError
from hpcring.tables.in_name import InName, TableNames
from hpcring.tables.names import NAMES
from hpcring.tables.reading import Input, Reading, read, rows_of
from hpcring.tables.repeats import Rows
from hpcring.tables.roles import assign
from hpcring.tables.selection import Selection
from hpcring.tables.table import Table


def points_by_size(inputs: Sequence[Input], selection: Selection) -> Reading:
    """Read the tables as points with the rows size, x, value and error."""
    return read(inputs, selection, NAMES, _rows)


def _rows(table: Table, selection: Selection, names: TableNames) -> Iterator[Rows]:
    """Yield the numbers of a table: all at once, or for each size if each has its own column."""
    averaged = [table.find(name, "--average") for name in selection.average]
    others = replace(table, columns=[each for each in table.columns if each not in averaged])
    layouts = assign(others, selection.columns, names)
    used = [column for roles, _ in layouts for column in roles.values()]
    for roles, in_header in layouts:
        size: float | InName | None = in_header
        if "size" not in roles and size is None:
            size = names.find(table.path, "size", selection.columns.get("size"))
            if size is None:
                raise InputError(
                    f"{table.path}: there is no column of sizes among {table.listing}, and the name does not "
                    "give one size. Choose one with --columns size=NAME, "
                    "or name the file as in data_L128.dat."
                )
        yield rows_of(table, roles, {"size": size, "x": None}, averaged, used)
