"""Keeps what a user has added to a results file when hpcring replaces that file.

A results file is never changed in place. When a sweep grows, a new file is written under a temporary name (a
draft), and then renamed over the old one. Users may have put their own groups, datasets, links and attributes
into the old file. `carry_over` copies these additions into the draft, and `additions_in` lists them. hpcring
knows its own datasets by their checksum attribute.
"""

import logging
import os
import posixpath
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import h5py
import numpy as np

from hpcring.errors import HpcringError, InputError
from hpcring.storage.files import open_draft
from hpcring.storage.layout import CHECKSUM, Header, columns_of, member, table_names
from hpcring.storage.reading import Bytes, Reader

log = logging.getLogger(__name__)


def refuse_if_open_for_writing(path: Path) -> None:
    """Raise InputError if the results file is open for writing, in this process or in another.

    That handle would go on writing to the old file once it is replaced, and all that it wrote would be lost.
    """
    with closing(Bytes(path)) as file:
        is_open = file.open_for_writing()
        for handle in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):  # these show even where locks are off
            with suppress(OSError, ValueError, RuntimeError):  # not a file on disk, or closed by now
                if handle.get_access_plist().get_driver() == h5py.h5fd.SEC2 and handle.get_intent():
                    is_open |= os.path.samestat(os.fstat(handle.get_vfd_handle()), file.status)
    if is_open:
        raise InputError(
            f"{path}: it is open for writing, as in h5py, and what is written there would be lost when the "
            "sweep replaces it. Close it and run the same command. What was saved before is safe."
        )


def additions_in(file: h5py.File) -> list[str]:
    """The names of the objects, links and attributes that a user has added to a results file."""
    columns = {f"/{table}/{column}" for table in table_names(file) for column in columns_of(file[table])}
    groups = {str(parent) for column in columns for parent in PurePosixPath(column).parents}
    inside = (posixpath.join(group, name) for group in sorted(groups) for name in file[group])
    ours = {each: {CHECKSUM} for each in columns}  # the attributes that hpcring itself writes
    ours["/"] = {*Header.read(file).attributes(), "done", "complete"}
    attributes = [
        f"the attribute {name} of {path}"
        for path in sorted(groups | columns)
        for name in sorted(file[path].attrs.keys() - ours.get(path, set()))
    ]
    return [path for path in inside if path not in columns and path not in groups] + attributes


def carry_over(path: Path, draft: Path, columns: Collection[str]) -> None:
    """Copy each object, link and attribute that the draft lacks from the results file at `path`.

    `columns` has the names of hpcring's own datasets, such as "runs/F". Raises HpcringError if an addition
    cannot be copied. The old file is only read.
    """
    refuse_if_open_for_writing(path)
    with closing(Reader(path)) as old, open_draft(draft) as new, old.reading() as file:
        try:
            for source in list(_copy_missing(file, new, columns)):
                _copy_references(source, new[source.name])
        except Exception as error:
            raise HpcringError(
                f"{path}: what was added to it cannot be copied ({error}). It is left as it is, and the "
                "new runs are safe. Move the additions to a file of their own and run the same command."
            ) from None


def _copy_missing(source: Any, target: Any, columns: Collection[str]) -> Iterator[Any]:
    """Copy what the old object `source` has and the new `target` lacks. Yields each old object handled."""
    yield source
    for name in source.attrs.keys() - target.attrs.keys():
        target.attrs.create(name, source.attrs[name], dtype=source.attrs.get_id(name).dtype)
    for name in source if isinstance(source, h5py.Group) else ():
        item, path = member(source, name), posixpath.join(source.name, name)
        if name in target:
            ours = isinstance(item, h5py.Dataset) and CHECKSUM in item.attrs
            if not ours and not (isinstance(item, h5py.Group) and isinstance(target[name], h5py.Group)):
                raise ValueError(f"{path} is in the way of a table")
            yield from _copy_missing(item, target[name], columns)
        elif item is None:  # a soft or external link
            target[name] = source.get(name, getlink=True)
        else:
            if isinstance(item, h5py.Dataset) and f"{source.name[1:]}/N" in columns:
                log.warning("%s is kept as it is, so its rows may no longer match those beside it", path)
            source.copy(name, target)
            yield from _with_contents(item)


def _with_contents(item: Any) -> list[Any]:
    found = [item]
    if isinstance(item, h5py.Group):
        item.visititems(lambda _, inner: found.append(inner))
    return found


def _copy_references(source: Any, target: Any) -> None:
    """Make the references in a copied object, such as those of dimension scales, point into the new file.

    An HDF5 reference is an address in the old file, so each is made again from the name of its target.
    """
    for name in source.attrs:
        if _holds_references(dtype := source.attrs.get_id(name).dtype):
            target.attrs.create(
                name, _with_new_references(source.attrs[name], source.file, target.file), dtype=dtype
            )
    if isinstance(source, h5py.Dataset) and _holds_references(source.dtype):
        target[()] = _with_new_references(source[()], source.file, target.file)


def _holds_references(dtype: np.dtype) -> bool:
    if dtype.names:
        return any(_holds_references(dtype[name]) for name in dtype.names)
    inner = h5py.check_vlen_dtype(dtype)
    return (
        _holds_references(inner) if isinstance(inner, np.dtype) else h5py.check_ref_dtype(dtype) is not None
    )


def _with_new_references(value: Any, old: h5py.File, new: h5py.File) -> Any:
    """A value from the old file, with each reference in it replaced by one into the new file."""
    if isinstance(value, h5py.Reference) and value:
        name = old[value].name.encode()
        if isinstance(value, h5py.RegionReference):
            return h5py.h5r.create(new.id, name, h5py.h5r.DATASET_REGION, h5py.h5r.get_region(value, old.id))
        return h5py.h5r.create(new.id, name, h5py.h5r.OBJECT)
    if isinstance(value, np.ndarray | np.void) and value.dtype.hasobject:
        places: Any = value.dtype.names or np.ndindex(value.shape)
        for place in places:
            value[place] = _with_new_references(value[place], old, new)
    return value
