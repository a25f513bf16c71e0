"""Writes files so that they appear whole or not at all, and computes their checksums.

Every file is first written as a draft, under a random name. `lay_out` creates its HDF5 structure and reserves
its disk space. Once it is filled, `publish` syncs it to disk and renames it. So a kill, a full disk or a
power cut never leaves a half-written file under a name that is read.
"""

import ctypes
import errno
import io
import logging
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from zlib_ng.zlib_ng import crc32

from hpcring.errors import HpcringError
from hpcring.parallel.communicator import Communicator
from hpcring.storage.layout import Shapes
from hpcring.storage.paths import status_of
from hpcring.storage.reading import Bytes, uncache

log = logging.getLogger(__name__)

_BLOCK = 2**24  # bytes; a file's checksum is made from those of blocks of this size, so it may not change
_HEAD = 2**22  # bytes at the start of a file, which hold its structure
NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def new_draft(folder: Path, label: str) -> Path:
    """A path for a draft. It is random, so that a frozen job that wakes up cannot write to the same one."""
    return folder / f"{label}-{secrets.token_hex(4)}.draft"


class _Draft(io.FileIO):
    """A file on which all that HDF5 does seems to succeed. The first error is kept in `failure`.

    HDF5 cannot recover from a failed write: it buries the cause in its own text, and may crash at exit.
    """

    failure: OSError | None = None

    def _attempt(self, operation: Callable[[Any], int | None], argument: Any) -> int:
        try:
            return operation(argument) or 0
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def readinto(self, buffer: Any) -> int:
        return self._attempt(super().readinto, buffer)

    def truncate(self, size: int | None = None) -> int:
        return self._attempt(super().truncate, size)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while len(rest) and not self.failure:
            rest = rest[self._attempt(super().write, rest) :]
        return len(whole)


@contextmanager
def open_draft(path: Path, mode: str = "r+", **options: Any) -> Iterator[h5py.File]:
    """Open a draft in h5py's mode "r", "r+" or "w". An error of the disk raises OSError after the block."""
    with _Draft(path, "w+" if mode == "w" else mode) as draft:
        try:
            with h5py.File(draft, mode, libver=("v108", "v110"), **options) as file:
                yield file
        finally:
            if draft.failure:
                raise draft.failure


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write the draft `path` into a message, and remove the draft."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # h5py raises the second when a file cannot be closed
        with suppress(OSError):
            path.unlink()
        if (number := getattr(error, "errno", None)) in NO_SPACE:
            cause, cure = "the disk is full or a quota is reached", "Free some space"
        elif number:
            cause, cure = os.strerror(number), "Mend that"
        else:  # MPI-IO does not pass the system's error on
            log.debug("%s: %s", path, error)
            cause = "HDF5 or MPI-IO has failed, as they do when the disk is full or a quota is reached"
            cure = "Free some space, or add --writer rank0,"
        raise HpcringError(
            f"{path.parent}: cannot write, {cause}. What was saved before is safe. "
            f"{cure} and run the same command to resume."
        ) from None


def lay_out(path: Path, shapes: Shapes, attributes: dict[str, Any]) -> None:
    """Create an HDF5 file with these root attributes and with unfilled datasets of these shapes and types.

    All its disk space is reserved now, so that filling it cannot run out of disk.
    """
    head = 512 * (len(shapes) + 4) + sum(np.asarray(value).nbytes for value in attributes.values())
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with open_draft(path, "w", meta_block_size=head) as file:  # keeps the metadata together, for one read
        file.attrs.update(attributes)
        for name, (shape, dtype) in shapes.items():
            file.create_dataset(name, shape, dtype, dcpl=creation)
    reserve(path, path.stat().st_size)


def reserve(path: Path, size: int) -> None:
    """Reserve disk space for a file of `size` bytes, or raise OSError.

    Where the file system cannot reserve space, this only checks that enough is free.
    """
    with path.open("ab") as file:
        failure = _allocate(file.fileno(), size)
        lacking = size - 512 * os.fstat(file.fileno()).st_blocks
    if failure in NO_SPACE or (failure and shutil.disk_usage(path.parent).free < lacking):
        raise OSError(errno.ENOSPC, "no space")


def _allocate(descriptor: int, size: int) -> int:
    """Call fallocate, and return 0 or the errno.

    posix_fallocate will not do: where the call is lacking, as on NFS 3, that writes every block.
    """
    if sys.platform != "linux":
        return errno.ENOSYS
    call = ctypes.CDLL(None, use_errno=True).fallocate
    return ctypes.get_errno() if call(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size)) else 0


def inherit_access(path: Path, original: Path) -> None:
    """Give a new file or folder the owner, group and permissions of `original`, as far as that is allowed."""
    if not (wanted := status_of(original)):
        return
    mode = stat.S_IMODE(wanted.st_mode)
    for owner, group in ((-1, wanted.st_gid), (wanted.st_uid, -1)):
        with suppress(OSError):
            os.chown(path, owner, group)
    with suppress(OSError):
        if path.is_dir():  # whoever may read it may also enter it, and the owner may do anything
            mode |= (mode & 0o444) >> 2 | stat.S_IRWXU | path.stat().st_mode & stat.S_ISGID
        path.chmod(mode)
    with suppress(OSError, AttributeError):  # access lists are among these
        for name in os.listxattr(original) if path.is_file() else ():
            with suppress(OSError):
                os.setxattr(path, name, os.getxattr(original, name))


def publish(draft: Path, path: Path, guard: Callable[[], None]) -> None:
    """Rename a finished draft to `path`, so that even a power cut leaves the old file or the new one.

    `guard` is called just before the rename, and raises if this job has lost its lock on the output.
    """
    sync(draft)
    guard()
    draft.replace(path)
    try:
        sync(path.parent)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems cannot sync a folder
            raise


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class WriteBehind:
    """Syncs one file at a time to disk in a background thread, so that the rank can go on working."""

    def __init__(self, *, once: bool = False) -> None:
        """With `once`, the data will not be read soon, and are dropped from the page cache after the sync."""
        self._once, self._pool = once, ThreadPoolExecutor(1)
        self._pending: tuple[Path, Future[None]] | None = None

    def start(self, draft: Path) -> None:
        """Wait for the previous sync, and start one of `draft`. The file may be renamed meanwhile."""
        self.wait()
        with writing(draft):
            self._pending = draft, self._pool.submit(self._flush, os.open(draft, os.O_RDONLY))

    def wait(self) -> None:
        """Wait for the pending sync, if there is one. Raises HpcringError if it failed."""
        if self._pending:
            (draft, flushed), self._pending = self._pending, None
            with writing(draft):
                flushed.result()

    def _flush(self, descriptor: int) -> None:
        try:
            os.fsync(descriptor)
            if self._once:
                uncache(descriptor, _HEAD)
        finally:
            os.close(descriptor)


def checksums(comm: Communicator, sizes: dict[Path, int]) -> dict[Path, str]:
    """The checksum of each file, given its size in bytes. All ranks call this, and share out the reading.

    It is the CRC-32 of the CRC-32s of the file's blocks, as eight hexadecimal digits.
    """
    blocks = [(path, start) for path, size in sizes.items() for start in range(0, size, _BLOCK)]
    shares = comm.on_all(lambda: [_block_checksum(*block) for block in blocks[comm.rank :: comm.size]])
    totals = dict.fromkeys(sizes, 0)
    for index, (path, _) in enumerate(blocks):
        block = shares[index % comm.size][index // comm.size]
        totals[path] = crc32(block.to_bytes(4, "little"), totals[path])
    return {path: f"{total:08x}" for path, total in totals.items()}


def _block_checksum(path: Path, start: int) -> int:
    with closing(Bytes(path)) as file:
        return file.checksum(start, _BLOCK)
