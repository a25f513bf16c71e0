"""Makes tables of data that are in memory, which containers.py opens as arrays and further containers.

The arrays of one container are broadcast against one another, so that y[N, x] with its N and x is a table as
much as three columns are. A container inside it is a table of its own, whose keys may give its size or x,
as the names of a file and its folders do.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, permutations
from pathlib import Path
from typing import Any

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.cells import MAX_CELLS, MAX_COLUMNS, check_size
from hpcring.tables.containers import Index, as_array, entries_of, has_entries
from hpcring.tables.table import Column, Table, without_row_numbers

MAX_DEPTH, MAX_ARRAYS = 8, 20_000  # mappings inside one another, and arrays in all of them
MAX_ARRAY_BYTES = 8 * MAX_CELLS
_MOST_ROWS_AS_COLUMNS = 5
_NAMES_OF_COLUMNS = ("columns", "names", "header")  # an entry that names the columns of a matrix beside it
_NO_NAME = re.compile("arr_[0-9]+")  # what np.savez calls the arrays that it is given without names

Known = Callable[[str], bool]  # whether a word is a usual name of a column


@dataclass(frozen=True, eq=False)
class Arrays:
    """Data that are in memory, with what messages call them: the path of their file, or "the array"."""

    path: Path
    content: Any


def tables_in(arrays: Arrays, known: Known) -> list[Table]:
    """The tables that the arrays make. One with no rows is among them, for the caller to pass over."""
    groups = list(islice(_groups(arrays.path, arrays.content, (), {}, known), MAX_ARRAYS + 1))
    check_size(arrays.path, len(groups), MAX_ARRAYS, "tables")
    tables, cells = [], 0
    for keys, content in groups:
        parts = [key.replace("/", "_") for key in keys]
        names = [each for each in parts if not _NO_NAME.fullmatch(each)]
        path = arrays.path.joinpath(*names) if any(map(str.isdigit, "".join(names))) else arrays.path
        if len(groups) > 1:  # so that the tables of two systems are not taken for repeats of one
            content = {**content, "group": np.array("_".join(parts)).view(Index)}
        tables.append(table := _table(path, content, known))
        cells += len(table.lines) * len(table.columns)
        check_size(arrays.path, cells, MAX_CELLS, "cells")
    return tables


def _groups(
    path: Path, content: Any, keys: tuple[str, ...], inherited: dict[str, np.ndarray], known: Known
) -> Iterator[tuple[tuple[str, ...], dict[str, np.ndarray]]]:
    """Yield the keys that lead to each table, and its arrays. It inherits those of the mappings around it."""
    check_size(path, len(keys), MAX_DEPTH, "groups inside one another")
    entries = entries_of(path, content)
    check_size(path, len(entries), MAX_ARRAYS, "arrays")
    inner = {name: each for name, each in entries.items() if has_entries(each)}
    own = {name: as_array(path, name, each) for name, each in entries.items() if name not in inner}
    for name, each in list(inner.items()):
        if isinstance(each, Mapping) and all(map(np.isscalar, each.values())):  # the settings of a run
            own = {str(key): np.array(value) for key, value in inner.pop(name).items()} | own
    # Matrices are tables of their own, unless something beside them gives their axes a meaning.
    matrices = {name: each for name, each in own.items() if each.ndim == 2}
    lengths = {length for each in matrices.values() for length in each.shape}
    is_grid = any(
        each.ndim == 1 and each.dtype.kind in "iuf" and len(each) in lengths for each in own.values()
    )
    is_grid |= sum(known(name) and not any(map(str.isdigit, name)) for name in matrices) > 1
    if not is_grid and "" not in own:
        inner |= {name: entries[name] for name in matrices}
        own = {name: each for name, each in own.items() if name not in matrices}
    own = inherited | own
    if not inner:
        yield keys, own
    for name, each in inner.items():
        yield from _groups(path, each, (*keys, name), own, known)


def _table(path: Path, content: dict[str, np.ndarray], known: Known) -> Table:
    """One table of these arrays. A single number is a column only if its name is known."""
    notes: list[str] = []
    named = _matrix_columns(path, content[""], content, notes) if "" in content else []
    for name, each in content.items():
        is_setting = not each.ndim and (known(name) or isinstance(each, Index))
        if is_setting or (each.ndim and "" not in content):
            named.append(("" if _NO_NAME.fullmatch(name) else name, each))
    shape = _common_shape([each for _, each in named])
    check_size(path, len(named), MAX_COLUMNS, "columns")
    check_size(path, math.prod(shape) * len(named), MAX_CELLS, "cells")
    spanned = set()  # the axes that have an array of their own, such as the sizes
    columns: list[Column] = []
    for name, array in named:
        if (placed := _on_axes(path, name, array, shape)) is not None:
            cells = _cells(np.broadcast_to(placed, shape).ravel())
            position = (len(columns) + 1) * (array.ndim > 0)
            columns.append(Column(name, position, cells, only_labels=isinstance(array, Index)))
            if placed.size in placed.shape:
                spanned.add(placed.shape.index(placed.size))
        elif known(name) or not name:
            raise InputError(
                f"{path}: {name or 'one column'} has the shape {array.shape}, but others have {shape}. "
                "Make them agree."
            )
        else:
            notes.append(f"{path}: {name} is left out, since its shape {array.shape} does not fit {shape}.")
    for axis in sorted(set(range(len(shape))) - spanned):  # such an axis may number the samples
        index = np.broadcast_to(np.indices(shape, sparse=True)[axis], shape).ravel()
        columns.append(Column(f"axis{axis}", 0, index.astype(float), only_labels=True))
    rows = np.arange(1, math.prod(shape) + 1)
    return without_row_numbers(Table(path, columns, rows, {"."}, tuple(notes), "row"))


def _common_shape(arrays: list[np.ndarray]) -> tuple[int, ...]:
    """The shape to which those arrays with the most axes broadcast. Single numbers alone make no rows."""
    most = max((each.ndim for each in arrays), default=0)
    return (
        tuple(np.max([each.shape for each in arrays if each.ndim == most], axis=0).tolist()) if most else (0,)
    )


def _matrix_columns(
    path: Path, matrix: np.ndarray, beside: dict[str, np.ndarray], notes: list[str]
) -> list[tuple[str, np.ndarray]]:
    """The columns of an array with no name, and their names if an entry `beside` it has them."""
    if matrix.ndim != 2 and matrix.size:
        raise InputError(
            f"{path}: an array of shape {matrix.shape} is no table. Give one with a row for each point, or "
            'a dict such as {"L": sizes, "T": temperatures, "m": values}.'
        )
    if not matrix.size:
        return []
    if len(matrix) <= _MOST_ROWS_AS_COLUMNS < matrix.shape[1]:
        matrix = matrix.T
        notes.append(f"{path}: its {matrix.shape[1]} rows are read as columns.")
    check_size(path, matrix.shape[1], MAX_COLUMNS, "columns")
    given = (beside[key] for key in beside if key.lower() in _NAMES_OF_COLUMNS)
    names = next((_cells(each) for each in given if each.shape == matrix.shape[1:]), None)
    return [("" if names is None else str(names[place]), column) for place, column in enumerate(matrix.T)]


def _on_axes(path: Path, name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray | None:
    """The array with an axis for each of `shape`, matched by length. None if it does not fit."""
    if array.ndim in (0, len(shape)):
        return array if all(own in (1, full) for own, full in zip(array.shape, shape, strict=False)) else None
    if array.size == 1:
        return array.reshape(())
    check_size(path, len(shape), MAX_DEPTH, "axes of an array")
    every = permutations(range(len(shape)), array.ndim)
    ways = [axes for axes in every if array.shape == tuple(shape[axis] for axis in axes)]
    if len(ways) > 1:
        raise InputError(
            f"{path}: {name}, of shape {array.shape}, fits several axes of {shape}. Give it all those axes, "
            f"as in {name}[:, None], or give columns of equal length."
        )
    padded = array.reshape(array.shape + (1,) * (len(shape) - array.ndim))
    return np.moveaxis(padded, range(array.ndim), ways[0]) if ways else None


def _cells(values: np.ndarray) -> np.ndarray:
    """The values as `Column.cells`: floats with NaN for what is missing, or else text."""
    if values.dtype.kind not in "iuf":
        texts = [
            each.decode(errors="replace") if isinstance(each, bytes) else each for each in values.tolist()
        ]
        return np.array([re.sub("^(?:<NA>|NaT)$|\n", " ", str(each)).strip() for each in texts], object)
    found = np.array(values, float)
    found[np.isinf(found)] = np.nan
    return found
