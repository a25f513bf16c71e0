"""Access to the file system that does not mistake an I/O error for an absent or a damaged file.

`Path.exists` and `Path.glob` answer "nothing there" to some errors. On a network file system that could make
a sweep start afresh over its own results. The functions here retry errors that may pass, and raise
`Unreadable` for the rest.
"""

import errno
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from hpcring.errors import HpcringError, InputError

T = TypeVar("T")

_TRANSIENT = (errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT)
_PAUSES = (0.05, 0.3, 1.0)  # seconds before each retry


class Unreadable(HpcringError):
    """A file could not be read. That does not mean that it is damaged."""


class Forbidden(Unreadable, InputError):
    """A file could not be read for a reason that the user can mend: its name or its permissions."""


def folder_of(output: Path) -> Path:
    """Where a sweep in progress keeps its checkpoints, its drafts and its lock."""
    return output.with_name(output.name + ".checkpoints")


def retried(path: Path, action: Callable[[], T]) -> T:
    """Call `action`, which reads `path`, and return its result. Transient errors are retried.

    Any OSError that remains comes out as FileNotFoundError or as Unreadable.
    """
    pauses = list(_PAUSES)
    while True:
        try:
            return action()
        except (FileNotFoundError, NotADirectoryError):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path)) from None
        except OSError as error:
            problem = f"{path}: cannot be read ({error.strerror or error})"
            if error.errno in (errno.EACCES, errno.EPERM, errno.ENAMETOOLONG, errno.ELOOP):
                raise Forbidden(f"{problem}. Check its name and its permissions.") from None
            if error.errno not in _TRANSIENT or not pauses:
                raise Unreadable(
                    f"{problem}. It is left as it is. Try again once the file system is well."
                ) from None
        time.sleep(pauses.pop(0))


def status_of(path: Path) -> os.stat_result | None:
    """The result of `stat`, or None if there is no such file."""
    try:
        return retried(path, path.stat)
    except FileNotFoundError:
        return None


def entries(folder: Path) -> list[Path]:
    """The paths in a folder, or an empty list if there is no such folder."""
    try:
        return [folder / name for name in retried(folder, lambda: os.listdir(folder))]
    except FileNotFoundError:
        return []


def stamp(status: os.stat_result) -> tuple[int, int, int]:
    """Identifies one version of a file: it changes when the file is replaced or written to."""
    return status.st_ino, status.st_size, status.st_mtime_ns
