"""Reads curves for finite-size scaling from text tables, which may come from any other program."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hpcring.errors import InputError
from hpcring.scaling.curves import Curves, make_curves
from hpcring.tables.points import read_points
from hpcring.tables.selection import Selection


def read_tables(
    paths: Sequence[Path], *, observable: str | None = None, selection: Selection | None = None
) -> Curves:
    """Read rows of size, x, value and error, and return them as a curve for each size.

    `selection` chooses columns and rows, and `observable` is another way to name the column of the value. The
    curves' `notes` say how the tables were read, and what was done about missing or repeated points.
    """
    selection = (selection or Selection()).with_value(observable)
    points, notes = read_points(paths, selection)
    try:
        curves = make_curves(*points)
    except InputError as problem:
        raise InputError(f"{paths[0]}: {problem}") from None
    return replace(curves, notes=(*notes, *curves.notes))
