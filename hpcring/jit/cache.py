"""A cache of compiled code that is safe with many ranks and in a read-only install.

numba's own cache sits beside the source, misses changes to a callee in another file, and can mix up
entries when different CPUs write one index on a shared file system. Ours has a folder for each
combination of install, numba and CPU, and each function has one signature, so that whoever writes a
file writes the same thing. numba writes by rename, but would run whatever it reads back, so each file ends
in a digest of itself.

This module builds on private parts of numba. If one of them is gone, importing the module or calling
`attach` raises, and `compiler.py` does without a cache.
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

_LOADS_WITHOUT_COMPILER = {(0, 68)}  # the numba releases on which that short cut has been tested


def attach(dispatcher: Any, directory: Path, on_failure: Callable[[Exception], None]) -> None:
    """Have numba keep this function's compiled code in `directory`.

    `on_failure` is called if numba later turns out to work differently than this module expects.
    """
    _require(dispatcher, "_cache")
    _require(IndexDataCacheFile, "_open_for_write", "_load_index", "_load_data", "_data_path")
    users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
    try:
        dispatcher._cache = _Cache(dispatcher.py_func, on_failure)
    finally:
        numba.config.CACHE_DIR = users_choice


def _require(owner: object, *names: str) -> None:
    """Overriding a name that numba no longer uses would fail silently."""
    for name in names:
        getattr(owner, name)


class _SealedFiles(IndexDataCacheFile):
    """A file whose digest is wrong counts as absent. Unpickling ignores what follows its data."""

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        yield (content := io.BytesIO())
        with super()._open_for_write(filepath) as file:
            file.write(content.getvalue() + hashlib.sha256(content.getvalue()).digest())

    def _load_index(self) -> Any:
        return super()._load_index() if _sealed(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _sealed(self._data_path(name)) else None


def _sealed(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


class _Cache(FunctionCache):
    """An entry that cannot be read or written costs a compilation, never the run."""

    def __init__(self, function: Callable[..., Any], on_failure: Callable[[Exception], None]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _SealedFiles
        self._on_failure = on_failure

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._forgiving():
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                if tuple(numba.version_info.short) not in _LOADS_WITHOUT_COMPILER:
                    return super().load_overload(sig, target_context)
                # numba would first import its whole compiler and scipy.linalg, which doubles the start-up.
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with self._forgiving():
            super().save_overload(sig, data)

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            pass
        except Exception as error:
            self._on_failure(error)
