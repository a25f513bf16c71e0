"""Files that appear whole or not at all, and their checksums."""

import errno
import math
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcring.errors import HpcringError
from hpcring.storage.layout import open_file
from hpcring.team import Team

Shapes = dict[str, tuple[tuple[int, ...], np.dtype]]

_BLOCK = 2**24
NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write the draft `path` into a message, and remove the draft."""
    try:
        yield
    except OSError as error:
        path.unlink(missing_ok=True)
        full = error.errno in NO_SPACE
        cause = "the disk is full or a quota is reached" if full else error.strerror or str(error)
        raise HpcringError(
            f"{path.parent}: cannot write, {cause}. What was saved before is safe. "
            f"{'Free some space' if full else 'Mend that'} and run the same command to resume."
        ) from None


def lay_out(path: Path, shapes: Shapes, attributes: dict[str, Any]) -> None:
    """Create a file with all its structure and all its space, so that filling it cannot run out of disk."""
    size = sum(math.prod(shape) * dtype.itemsize + 2048 for shape, dtype in shapes.values())
    # HDF5 does not survive a full disk in good order, so the space is tried before it is asked.
    _reserve(path, size + sum(np.asarray(value).nbytes for value in attributes.values()) + 16384)
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with open_file(path, "w") as file:
        file.attrs.update(attributes)
        for name, (shape, dtype) in shapes.items():
            file.create_dataset(name, shape, dtype, dcpl=creation)
    _reserve(path, path.stat().st_size)


def _reserve(path: Path, size: int) -> None:
    with path.open("r+b" if path.exists() else "wb") as file:
        try:
            os.posix_fallocate(file.fileno(), 0, size)
        except (AttributeError, OSError) as error:  # not every system or file system can reserve
            if getattr(error, "errno", None) in NO_SPACE or shutil.disk_usage(path.parent).free < size:
                raise OSError(errno.ENOSPC, "no space") from None


def publish(draft: Path, path: Path) -> None:
    """Give a finished file its name, so that even a power cut leaves the old file or the new one."""
    _sync(draft)
    draft.replace(path)
    try:
        _sync(path.parent)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems cannot sync a folder
            raise


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def checksums(team: Team, sizes: dict[Path, int]) -> dict[Path, str]:
    """The checksum of each file: a CRC-32 of the CRC-32s of its blocks, which the ranks share out."""
    blocks = [(path, start) for path, size in sizes.items() for start in range(0, size, _BLOCK)]
    mine = []
    for path, start in blocks[team.rank :: team.size]:
        with path.open("rb") as file:
            file.seek(start)
            mine.append(zlib.crc32(file.read(_BLOCK)))
    shares = team.allgather(mine)
    totals = dict.fromkeys(sizes, 0)
    for index, (path, _) in enumerate(blocks):
        block = shares[index % team.size][index // team.size]
        totals[path] = zlib.crc32(block.to_bytes(4, "little"), totals[path])
    return {path: f"{total:08x}" for path, total in totals.items()}
