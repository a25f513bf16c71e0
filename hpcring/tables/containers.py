"""Opens the containers in which people hold data: NumPy arrays, dicts, data frames and xarray objects.

Each is seen as a mapping from names to arrays and to further containers. They are told apart by their
attributes, so that pandas and xarray are never imported. arrays.py makes tables of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.header import joined_names


@dataclass(frozen=True, eq=False)
class Matrix:
    """An array of two axes with attributes, which count if it is a table of its own."""

    values: np.ndarray
    attributes: dict[str, Any]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self.values


class Index(np.ndarray):
    """Positions along an axis that has no coordinates. They tell rows apart, but have no role in a fit."""


def is_data(given: Any) -> bool:
    """Whether this argument holds numbers itself, and is not a path, loaded results, or a list of inputs."""
    if isinstance(given, Mapping) or hasattr(given, "columns") or hasattr(given, "dims"):
        return True
    if isinstance(given, list | tuple):
        return bool(given) and all(isinstance(each, Number) or _is_row(each) for each in given)
    if not hasattr(given, "dtype"):
        return False
    return not any(isinstance(first, str | Path) for first in np.asarray(given).flat[:1])  # an array of paths


def _is_row(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return bool(given) and isinstance(given[0], Number)
    return (
        getattr(given, "ndim", 0) == 1
        and not hasattr(given, "dims")
        and is_data(given)
        and not has_entries(given)
    )


def has_entries(content: Any) -> bool:
    """Whether this is a container of named arrays, and not one array."""
    if isinstance(content, Mapping) or hasattr(content, "columns") or hasattr(content, "data_vars"):
        return True
    return bool(getattr(getattr(content, "dtype", None), "names", None))  # an array of records


def entries_of(path: Path, content: Any) -> dict[str, Any]:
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
    array = as_array(path, "", content)
    return {name: array[name] for name in array.dtype.names} if array.dtype.names else {"": array}


def _as_name(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_as_name, key))
    return np.format_float_positional(key, trim="-") if isinstance(key, float | np.floating) else str(key)


def _xarray_entries(content: Any) -> dict[str, np.ndarray]:
    """The coordinates and the variables, each with an axis for every dimension."""
    data = content if hasattr(content, "data_vars") else content.to_dataset(name=content.name or "value")
    order = list(data.sizes)
    entries = {}
    for name in dict.fromkeys([*order, *data.coords, *data.data_vars]):
        values = data[name].variable.set_dims(order).values
        entries[str(name)] = values if name in data.variables else values.view(Index)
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


def as_array(path: Path, name: str, content: Any) -> np.ndarray:
    if isinstance(content, np.ma.MaskedArray) and content.dtype.kind in "iuf":
        return np.ma.filled(content.astype(float), np.nan)
    try:
        return content if isinstance(content, Index) else np.asarray(content)
    except ValueError:
        raise InputError(
            f"{path}: the rows of {name or 'it'} differ in length. Give columns of equal length, or a dict "
            "with a table for each size."
        ) from None
