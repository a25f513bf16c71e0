"""Columns as CSV."""

import csv
from collections.abc import Mapping
from typing import TextIO

import numpy as np

_ROWS_AT_ONCE = 10_000
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def write_csv(columns: Mapping[str, np.ndarray], stream: TextIO) -> None:
    """Write a header and a line a row. Floats read back exactly; an undefined one is `nan`."""
    arrays = [np.asarray(column) for column in columns.values()]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_text, columns))
    for start in range(0, max(map(len, arrays), default=0), _ROWS_AT_ONCE):
        writer.writerows(
            zip(*(_cells(array[start : start + _ROWS_AT_ONCE]) for array in arrays), strict=True)
        )


def _cells(array: np.ndarray) -> list:
    if array.dtype.kind == "b":
        return array.astype(int).tolist()
    if array.dtype.kind in "iuf":
        return array.tolist()
    return [_text(cell) for cell in array.tolist()]


def _text(cell: object) -> object:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if not isinstance(cell, str):
        return cell
    text = (
        f"'{cell}" if cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS) else cell
    )
    return text.replace("\r", "\n")  # the csv module quotes only its own line end
