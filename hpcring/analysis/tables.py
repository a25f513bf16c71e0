"""Reads curves for finite-size scaling from tables, which may come from any other program."""

from collections.abc import Sequence
from dataclasses import replace

from hpcring.analysis.sources import name_of
from hpcring.errors import InputError
from hpcring.scaling.curves import Curves, make_curves
from hpcring.tables.points import points_by_size
from hpcring.tables.reading import Input
from hpcring.tables.selection import Selection


def read_tables(
    paths: Sequence[Input], *, observable: str | None = None, selection: Selection | None = None
) -> Curves:
    """Read rows of size, x, value and error, and return them as a curve for each size.

    `selection` chooses columns and rows, and `observable` is another way to name the column of the value. The
    curves' `columns` say which column had which role, and their `notes` what was done to the points.
    """
    reading = points_by_size(paths, (selection or Selection()).with_value(observable))
    try:
        curves = make_curves(*reading.points)
    except InputError as problem:
        raise InputError(f"{name_of(paths[0])}: {problem}") from None
    return replace(curves, notes=(*reading.notes, *curves.notes), columns=reading.columns)
