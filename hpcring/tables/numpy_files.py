"""Reads .npy and .npz files, within the limits of size and never through pickle."""

import math
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.arrays import MAX_ARRAY_BYTES, MAX_ARRAYS, Arrays
from hpcring.tables.cells import check_size


def load_numpy(path: Path) -> Arrays:
    """Read a .npy or .npz file. One that holds pickled objects is refused, since those can run code."""
    try:
        if not zipfile.is_zipfile(path):
            with path.open("rb") as file:
                if file.peek(2).startswith(b"PK"):  # the start of an archive
                    raise EOFError("its end is missing")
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
