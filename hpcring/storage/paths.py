"""Looking at the file system without mistaking its trouble for an absent or a damaged file.

`Path.exists` and `Path.glob` answer "nothing there" to errors, which ones depending on the Python release.
"""

import errno
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from hpcring.errors import HpcringError, InputError

T = TypeVar("T")

_PASSING = (errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT)
_PAUSES = (0.05, 0.3, 1.0)  # seconds


class Unreadable(HpcringError):
    """The bytes of a file could not be had. That says nothing about them."""


class Forbidden(Unreadable, InputError):
    pass


def folder_of(output: Path) -> Path:
    """Where a sweep in progress keeps its checkpoints, its drafts and its lock."""
    return output.with_name(output.name + ".checkpoints")


def retried(path: Path, action: Callable[[], T]) -> T:
    """The result of an action that reads `path`. It raises FileNotFoundError or Unreadable, if anything."""
    pauses = iter(_PAUSES)
    while True:
        try:
            return action()
        except (FileNotFoundError, NotADirectoryError):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path)) from None
        except OSError as error:
            said = f"{path}: cannot be read ({error.strerror or error})"
            if error.errno in (errno.EACCES, errno.EPERM, errno.ENAMETOOLONG, errno.ELOOP):
                raise Forbidden(f"{said}. Check its name and its permissions.") from None
            if error.errno not in _PASSING or not (pause := next(pauses, 0)):
                raise Unreadable(
                    f"{said}. It is left as it is. Try again once the file system is well."
                ) from None
        time.sleep(pause)


def status_of(path: Path) -> os.stat_result | None:
    """None if there is no such file."""
    try:
        return retried(path, path.stat)
    except FileNotFoundError:
        return None


def entries(folder: Path) -> list[Path]:
    """Empty if there is no such folder."""
    try:
        return [folder / name for name in retried(folder, lambda: os.listdir(folder))]
    except FileNotFoundError:
        return []


def stamp(status: os.stat_result) -> tuple[int, int, int]:
    """What changes when a file is replaced or written to."""
    return status.st_ino, status.st_size, status.st_mtime_ns
