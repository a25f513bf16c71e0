"""Opens HDF5 files for reading, and tells a damaged file from one that cannot be read just now.

The difference matters because a damaged file is set aside and its runs are computed again. A file counts as
damaged only if its bytes were read without error, nobody was writing to it, and they are wrong.

HDF5 gets the bytes through the Python class `Bytes`, for two reasons. Left to itself, it reports a failed
read in the same way as a corrupt one. And it refuses a file that this process has open already with other
settings, as a notebook may.
"""

import errno
import fcntl
import io
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import h5py
from zlib_ng.zlib_ng import crc32

from hpcring.errors import HpcringError
from hpcring.storage.paths import Unreadable, retried, stamp

_IN_CACHE = 2**19  # bytes to checksum at a time, few enough to stay in the CPU's cache


class DamagedFile(HpcringError):
    """A results file or checkpoint whose content is wrong or cut short."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        return f"{self.path}: damaged or cut short ({self.cause})"


def uncache(descriptor: int, start: int = 0, size: int = 0) -> None:
    """Drop a file from the page cache, or only `size` bytes from `start`. A size of 0 means to the end."""
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(descriptor, start, size, os.POSIX_FADV_DONTNEED)


class Bytes(io.RawIOBase):
    """A read-only file object that retries failed reads.

    h5py swallows some exceptions of a file object. So a read that fails for good fills its buffer with zeros
    and leaves the error in `failure`, which the caller has to check. `status` is the file's `stat` at
    opening.
    """

    def __init__(self, path: Path, *, once: bool = False) -> None:
        """With `once`, the data are needed only once, and large reads are dropped from the page cache."""
        self.path, self._once, self._position = path, once, 0
        self.failure: Exception | None = None
        self._file = retried(path, lambda: io.FileIO(path))
        self.status = retried(path, lambda: os.fstat(self._file.fileno()))

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.status.st_size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        rest = whole = memoryview(buffer).cast("B")
        try:
            while len(rest) and self._position < self.status.st_size:
                if not (count := retried(self.path, lambda rest=rest: self._read(rest))):  # type: ignore[misc]
                    break
                rest, self._position = rest[count:], self._position + count
        except (Unreadable, FileNotFoundError) as error:
            self.failure = error
        rest[:] = bytes(len(rest))
        return len(whole) - len(rest)

    def _read(self, view: memoryview) -> int:
        try:
            self._file.seek(self._position)
            count = self._file.readinto(view)
            if self._once and count >= 2**16:
                uncache(self._file.fileno(), self._position, count)
            return count
        except OSError as error:
            if error.errno == errno.ESTALE:  # only a new handle helps, if it is still the same file
                self._file, stale = io.FileIO(self.path), self._file
                stale.close()
                if self.changed():
                    raise FileNotFoundError from None
            raise

    def block(self, start: int, size: int) -> memoryview:
        """Up to `size` bytes from the offset `start`. Unlike `readinto`, this raises if the read fails."""
        view = memoryview(bytearray(max(0, min(size, self.status.st_size - start))))
        self.seek(start)
        count = self.readinto(view)
        if self.failure:
            raise self.failure
        return view[:count]

    def checksum(self, start: int, size: int) -> int:
        """The CRC-32 of up to `size` bytes from the offset `start`."""
        found, stop = 0, min(start + size, self.status.st_size)
        for place in range(start, stop, _IN_CACHE):
            found = crc32(self.block(place, min(_IN_CACHE, stop - place)), found)
        return found

    def changed(self) -> bool:
        """Whether the file has been written to since it was opened."""
        return stamp(retried(self.path, lambda: os.fstat(self._file.fileno()))) != stamp(self.status)

    def open_for_writing(self) -> bool:
        """Whether some program holds the lock that HDF5 takes to write."""
        try:
            fcntl.flock(self._file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            fcntl.flock(self._file, fcntl.LOCK_UN)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()


class Reader:
    """An HDF5 file that is open for reading. It stays valid if a running sweep replaces the file."""

    def __init__(self, path: Path, *, once: bool = False) -> None:
        self.path, self.bytes = path, Bytes(path, once=once)
        self._file: h5py.File | None = None

    @contextmanager
    def reading(self) -> Iterator[h5py.File]:
        """Yield the h5py file. Errors in the block come out as DamagedFile, Unreadable or FileNotFoundError.

        So code in the block reports damage by raising any ordinary exception, such as ValueError.
        """
        try:
            if self._file is None:
                self._file = h5py.File(self.bytes, "r")
            yield self._file
        except Exception as error:
            raise self.bytes.failure or self._classified(error) from None
        if self.bytes.failure:
            raise self.bytes.failure

    def _classified(self, error: Exception) -> Exception:
        if isinstance(error, OSError) and error.errno:
            return Unreadable(f"{self.path}: cannot be read ({os.strerror(error.errno)}). Try again.")
        if isinstance(error, HpcringError | MemoryError):
            return error
        if self.bytes.changed() or self.bytes.open_for_writing():
            return Unreadable(f"{self.path}: another program is writing to it. Close it there and try again.")
        return DamagedFile(self.path, str(error))

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self.bytes.close()


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    with closing(Reader(path)) as reader, reader.reading() as file:
        yield file
