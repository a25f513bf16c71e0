"""Reads an HDF5 file that another program wrote, as nested dicts of arrays, for `fss` and `decay`."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcring.errors import HpcringError, InputError
from hpcring.storage.layout import FORMAT, member
from hpcring.storage.reading import reading
from hpcring.tables.arrays import MAX_ARRAY_BYTES, MAX_ARRAYS, MAX_DEPTH, Arrays
from hpcring.tables.cells import check_size
from hpcring.tables.containers import Matrix


def is_plain(path: Path) -> bool:
    """Whether this HDF5 file can be read, and is not one of hpcring's."""
    try:
        with reading(path) as file:
            return not np.array_equal(file.attrs.get("format"), FORMAT.encode())
    except (HpcringError, OSError):
        return False  # loading it as results names the cause


def load_plain(path: Path) -> Arrays:
    """The datasets, groups and attributes of the file. Links to other places and files are not followed."""
    arrays, size = 0, 0

    def content(node: h5py.Group | h5py.Dataset, depth: int) -> Any:
        nonlocal arrays, size
        arrays += 1
        check_size(path, arrays, MAX_ARRAYS, "arrays")
        check_size(path, depth, MAX_DEPTH, "groups inside one another")
        if "pandas_type" in node.attrs:
            raise InputError(
                f"{path}: pandas wrote this in a layout of its own, partly through pickle. Save the table "
                "with to_csv, or pass the DataFrame to hpcring in Python."
            )
        attributes = {name: value for name, value in node.attrs.items() if _is_setting(value)}
        if isinstance(node, h5py.Group):
            members = {name: member(node, name) for name in node}
            wanted = {
                name: each for name, each in members.items() if isinstance(each, h5py.Group | h5py.Dataset)
            }
            return attributes | {name: content(each, depth + 1) for name, each in wanted.items()}
        if node.is_virtual or node.external:
            raise InputError(
                f"{path}: {node.name} takes its numbers from other files. Save them in this one."
            )
        size += node.nbytes if node.shape is not None else 0
        check_size(path, size, MAX_ARRAY_BYTES, "bytes")
        values: Any = node[()] if node.shape is not None else ""
        if node.dtype.names:
            return attributes | {name: values[name] for name in node.dtype.names}
        return Matrix(values, attributes) if node.ndim == 2 else values

    with reading(path) as file:
        return Arrays(path, content(file, 0))


def _is_setting(value: Any) -> bool:
    """Whether an attribute is one number or word, or a list of names."""
    return np.isscalar(value) or (
        isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "SO"
    )
