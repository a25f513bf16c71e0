"""Writes named columns as a CSV table, in which floats read back exactly and no text runs as a formula."""

import csv
from collections.abc import Mapping
from typing import TextIO

import numpy as np

_ROWS_AT_ONCE = 10_000
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def write_csv(columns: Mapping[str, np.ndarray], stream: TextIO) -> None:
    """Write a header and then one line for each row. The columns must be equally long.

    An undefined float is written as `nan`, and a boolean as 0 or 1.
    """
    arrays = [np.asarray(column) for column in columns.values()]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_text, columns))
    for start in range(0, max(map(len, arrays), default=0), _ROWS_AT_ONCE):
        block = [_cells(array[start : start + _ROWS_AT_ONCE]) for array in arrays]
        writer.writerows(zip(*block, strict=True))


def _cells(array: np.ndarray) -> list:
    if array.dtype.kind == "b":
        return array.astype(int).tolist()
    if array.dtype.kind in "iuf":
        return array.tolist()
    return [_text(cell) for cell in array.tolist()]


def _text(cell: object) -> object:
    """Make a cell of text safe for a spreadsheet, with a ' before anything that looks like a formula."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if not isinstance(cell, str):
        return cell
    if cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS):
        cell = f"'{cell}"
    return cell.replace("\r", "\n")  # the csv module quotes only its own line end
