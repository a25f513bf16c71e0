"""Turns arrays into tables: NumPy arrays, dicts of them, data frames, xarray objects, .npy and .npz files.

All are first brought to one form, a mapping from names to arrays and to further mappings. A plain HDF5 file
has that form already. The arrays of one mapping are broadcast against one another, so that y[N, x] with its
N and x is a table as much as three columns are. A mapping inside it is a table of its own, whose key may give
its size or x, as the name of a file does.
"""

import math
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.cells import MAX_CELLS, MAX_COLUMNS, check_size
from hpcring.tables.header import joined_names
from hpcring.tables.table import Column, Table, without_row_numbers

MAX_DEPTH, MAX_ARRAYS = 8, 20_000  # mappings inside one another, and arrays in all of them
MAX_ARRAY_BYTES = 8 * MAX_CELLS
_MOST_ROWS_AS_COLUMNS = 5
_NAMES_OF_COLUMNS = ("columns", "names", "header")  # an entry that names the columns of a matrix beside it

Known = Callable[[str], bool]  # whether a word is a usual name of a column


@dataclass(frozen=True, eq=False)
class Arrays:
    """Data that are in memory, with what messages call them: the path of their file, or "the array"."""

    path: Path
    content: Any


@dataclass(frozen=True, eq=False)
class Matrix:
    """An array of two axes with attributes, which count if it is a table of its own."""

    values: np.ndarray
    attributes: dict[str, Any]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self.values


class _Index(np.ndarray):
    """Positions along an axis that has no coordinates. They tell rows apart, but have no role in a fit."""


def is_data(given: Any) -> bool:
    """Whether this argument holds numbers itself, and is not a path, loaded results, or a list of inputs."""
    if isinstance(given, Mapping) or hasattr(given, "columns") or hasattr(given, "dims"):
        return True
    if isinstance(given, list | tuple):
        return bool(given) and all(
            (np.isscalar(each) and not isinstance(each, str)) or _is_row(each) for each in given
        )
    return hasattr(given, "dtype") and not any(
        isinstance(each, str | Path) for each in np.asarray(given).flat[:1]
    )


def _is_row(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return (
            bool(given)
            and all(each is None or np.isscalar(each) for each in given)
            and not isinstance(given[0], str)
        )
    return getattr(given, "ndim", 0) == 1 and not given.dtype.names and not hasattr(given, "dims")


def load_numpy(path: Path) -> Arrays:
    """Read a .npy or .npz file. One that holds pickled objects is refused, since those can run code."""
    try:
        if not zipfile.is_zipfile(path):
            with path.open("rb") as file:
                return Arrays(path, _read_array(file, path) if file.peek(1) else {})
        with zipfile.ZipFile(path) as archive:
            members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
            check_size(path, len(members), MAX_ARRAYS, "arrays")
            check_size(path, sum(each.file_size for each in members), MAX_ARRAY_BYTES, "bytes")
            return Arrays(
                path, {each.filename[:-4]: _read_array(archive.open(each), path) for each in members}
            )
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        EOFError,
        RuntimeError,
        TokenError,
        zipfile.BadZipFile,
        zlib.error,
    ) as problem:
        cause = getattr(problem, "strerror", None) or problem
        raise InputError(
            f"{path}: cannot be read as a NumPy file ({cause}). Check the path, or save it again."
        ) from None


def _read_array(file: IO[bytes], path: Path) -> np.ndarray:
    formats = np.lib.format
    read_header = (
        formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(
            f"{path}: this holds pickled Python objects, which could run code, and is not read. "
            "Save arrays of numbers, as in np.savez(path, L=L, T=T, m=m)."
        )
    check_size(path, math.prod(shape) * dtype.itemsize, MAX_ARRAY_BYTES, "bytes")
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def tables_in(arrays: Arrays, known: Known) -> list[Table]:
    """The tables that the arrays make. One with no rows is among them, for the caller to pass over."""
    groups = list(_groups(arrays.path, arrays.content, (), {}, known))
    tables = []
    for keys, content in groups:
        label = "_".join(keys).replace("/", "_")
        path = arrays.path / label if any(map(str.isdigit, label)) else arrays.path
        if len(groups) > 1:  # so that the tables of two systems are not taken for repeats of one
            content = {**content, "group": np.array(label).view(_Index)}
        tables.append(_table(path, content, known))
    return tables


def _groups(
    path: Path, content: Any, keys: tuple[str, ...], inherited: dict[str, np.ndarray], known: Known
) -> Iterator[tuple[tuple[str, ...], dict[str, np.ndarray]]]:
    """Yield the keys that lead to each table, and its arrays. It inherits those of the mappings around it."""
    check_size(path, len(keys), MAX_DEPTH, "groups inside one another")
    entries = _entries(path, content)
    check_size(path, len(entries), MAX_ARRAYS, "arrays")
    inner = {name: each for name, each in entries.items() if _has_entries(each)}
    own = {name: _as_array(path, name, each) for name, each in entries.items() if name not in inner}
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


def _has_entries(content: Any) -> bool:
    is_record = getattr(getattr(content, "dtype", None), "names", None)
    return (
        isinstance(content, Mapping)
        or hasattr(content, "columns")
        or hasattr(content, "data_vars")
        or bool(is_record)
    )


def _entries(path: Path, content: Any) -> dict[str, Any]:
    """What a mapping, a data frame or the like holds, by name. A bare array has the empty name."""
    if hasattr(content, "dims") and hasattr(content, "coords"):
        return _xarray_entries(content)
    if hasattr(content, "to_frame"):
        content = content.to_frame("value" if content.name is None else content.name)
    if hasattr(content, "columns"):
        return _frame_entries(path, content)
    if isinstance(content, Matrix):
        return content.attributes | {"": content.values}
    if isinstance(content, Mapping):
        return {_as_name(key): each for key, each in content.items()}
    array = _as_array(path, "", content)
    return {name: array[name] for name in array.dtype.names} if array.dtype.names else {"": array}


def _as_name(key: Any) -> str:
    return np.format_float_positional(key, trim="-") if isinstance(key, float | np.floating) else str(key)


def _xarray_entries(content: Any) -> dict[str, np.ndarray]:
    """The coordinates and the variables, each with an axis for every dimension."""
    data = content if hasattr(content, "data_vars") else content.to_dataset(name=content.name or "value")
    order = list(data.sizes)
    entries = {}
    for name in dict.fromkeys([*order, *data.coords, *data.data_vars]):
        values = data[name].variable.set_dims(order).values
        entries[str(name)] = values if name in data.variables else values.view(_Index)
    return entries


def _frame_entries(path: Path, frame: Any) -> dict[str, Any]:
    """The levels of a data frame's index, unless they only number the rows, and then its columns."""
    if not hasattr(frame, "iloc"):  # a frame of another library than pandas
        return {str(name): frame[name] for name in frame.columns}
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    pairs = [(str(each.name or "row"), each) for each in levels if each.name or each.dtype.kind == "f"]
    lines = [list(map(_as_name, frame.columns.get_level_values(n))) for n in range(frame.columns.nlevels)]
    if list(frame.columns) == list(range(frame.shape[1])) and not pairs:
        return {"": frame.to_numpy()}
    names = joined_names(lines, [str(title or "") for title in frame.columns.names])
    pairs += [(name, frame.iloc[:, place]) for place, name in enumerate(names)]
    entries: dict[str, Any] = {}
    for name, values in pairs:
        if name in entries and not np.array_equal(entries[name], values):
            raise InputError(f"{path}: two columns are named {name!r}. Rename one.")
        entries[name] = values
    return entries


def _as_array(path: Path, name: str, content: Any) -> np.ndarray:
    if isinstance(content, np.ma.MaskedArray) and content.dtype.kind in "iuf":
        return np.ma.filled(content.astype(float), np.nan)
    try:
        return content if isinstance(content, _Index) else np.asarray(content)
    except ValueError:
        raise InputError(
            f"{path}: the rows of {name or 'it'} differ in length. Give columns of equal length, or a dict "
            "with a table for each size."
        ) from None


def _table(path: Path, content: dict[str, np.ndarray], known: Known) -> Table:
    """One table of these arrays. A single number is a column only if its name is known."""
    content = dict(content)
    notes: list[str] = []
    if "" in content:
        named = _matrix_columns(path, content.pop(""), content, notes)
        content = {name: each for name, each in content.items() if not each.ndim}
    else:
        named = []
    named += [
        (name, each) for name, each in content.items() if each.ndim or known(name) or isinstance(each, _Index)
    ]
    arrays = [each for _, each in named if each.ndim]
    largest = max(arrays, key=lambda each: (each.ndim, each.size), default=np.empty(0))
    shape = tuple(
        map(max, zip(*(each.shape for each in arrays if each.ndim == largest.ndim), strict=True))
    ) or (0,)
    check_size(path, len(named), MAX_COLUMNS, "columns")
    check_size(path, math.prod(shape) * len(named), MAX_CELLS, "cells")
    spanned = {
        each.shape.index(each.size) for each in arrays if each.ndim == len(shape) and each.size in each.shape
    }
    columns: list[Column] = []
    for name, array in named:
        if (placed := _on_axes(path, name, array, shape)) is not None:
            cells = _cells(np.broadcast_to(placed, shape).ravel())
            position = (len(columns) + 1) * (array.ndim > 0)
            columns.append(Column(name, position, cells, only_labels=isinstance(array, _Index)))
            spanned |= {placed.shape.index(placed.size)} if placed.size in placed.shape else set()
        elif known(name):
            raise InputError(
                f"{path}: {name} has the shape {array.shape}, but others have {shape}. Make them agree."
            )
        else:
            notes.append(f"{path}: {name} is left out, since its shape {array.shape} does not fit {shape}.")
    for axis in sorted(set(range(len(shape))) - spanned):  # such an axis may number the samples
        index = np.broadcast_to(np.indices(shape, sparse=True)[axis], shape).ravel()
        columns.append(Column(f"axis{axis}", 0, index.astype(float), only_labels=True))
    rows = np.arange(1, math.prod(shape) + 1)
    return without_row_numbers(Table(path, columns, rows, {"."}, tuple(notes), "row"))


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
        texts = (
            each.decode(errors="replace") if isinstance(each, bytes) else str(each)
            for each in values.tolist()
        )
        return np.array(
            ["" if each in ("<NA>", "NaT") else each.replace("\n", " ") for each in texts], object
        )
    found = np.array(values, float)
    found[np.isinf(found)] = np.nan
    return found
