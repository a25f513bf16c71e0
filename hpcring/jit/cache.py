"""A disk cache of compiled code that is safe with many MPI ranks and in a read-only install.

Compiling the kernels can take half a minute, so the result is kept. numba's own cache does not serve: it sits
beside the source, misses changes to a function that is called from another file, and can mix up entries when
different CPUs write one index on a shared file system.

Here each combination of install, numba and CPU has its own folder, which `compiler.cache_directory` chooses.
Each function has one signature, so all ranks that write a file write the same thing. numba would run whatever
it reads back, even from a damaged file, so each file ends in a SHA-256 checksum of its content.

This module builds on private parts of numba. If one of them is gone, importing the module or calling `attach`
raises, and `compiler.py` does without a cache.
"""

import hashlib
import io
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_LOADS_WITHOUT_COMPILER = {(0, 68)}  # the numba releases on which the short cut in `load_overload` is tested


def attach(dispatcher: Any, directory: Path, on_failure: Callable[[Exception], None]) -> None:
    """Make `dispatcher`, a function decorated with `numba.njit`, keep its compiled code in `directory`.

    `on_failure` is called with the error if numba later turns out to work differently than is expected here.
    """
    _require(dispatcher, "_cache")
    _require(IndexDataCacheFile, "_open_for_write", "_load_index", "_load_data", "_data_path")
    users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
    try:
        dispatcher._cache = _Cache(dispatcher.py_func, on_failure)
    finally:
        numba.config.CACHE_DIR = users_choice


def _require(owner: object, *names: str) -> None:
    """Raise AttributeError if a name is missing, since overriding it would then silently do nothing."""
    for name in names:
        getattr(owner, name)


class _CheckedFiles(IndexDataCacheFile):
    """numba's cache files, each with a checksum appended. A file whose checksum is wrong counts as absent.

    numba can read them as they are, because unpickling ignores whatever follows the data.
    """

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        with super()._open_for_write(filepath) as file:
            file.write(content.getvalue() + hashlib.sha256(content.getvalue()).digest())

    def _load_index(self) -> Any:
        return super()._load_index() if _is_intact(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None


def _is_intact(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


class _Cache(FunctionCache):
    """numba's cache of one function, changed so that a failed read or write only costs a compilation."""

    def __init__(self, function: Callable[..., Any], on_failure: Callable[[Exception], None]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles
        self._on_failure = on_failure

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._catching_errors():
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                if tuple(numba.version_info.short) not in _LOADS_WITHOUT_COMPILER:
                    return super().load_overload(sig, target_context)
                # numba would first import its whole compiler and scipy.linalg, which doubles the start-up.
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with self._catching_errors():
            super().save_overload(sig, data)

    @contextmanager
    def _catching_errors(self) -> Iterator[None]:
        """Ignore errors of the file system, and pass any other error to `on_failure`."""
        try:
            yield
        except OSError:
            pass
        except Exception as error:
            self._on_failure(error)
