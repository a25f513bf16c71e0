"""Compilation with numba, and a cache that is safe with many ranks and in a read-only install.

numba's own cache sits beside the source, misses changes to a callee in another file, and can mix up
entries when different CPUs write one index on a shared file system. Ours has a folder for each
combination of install, numba and CPU, and each function has one signature, so that whoever writes a
file writes the same thing. numba writes by rename, but would run whatever it reads back, so each file ends
in a digest of itself.
"""

import hashlib
import io
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_LOADS_WITHOUT_COMPILER = {(0, 68)}  # the numba releases on which that short cut has been tested


@cache
def cpu_features() -> frozenset[str]:
    """The instruction sets that numba compiles for. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES override them."""
    from numba.core.codegen import get_host_cpu_features

    listed = numba.config.CPU_FEATURES
    listed = get_host_cpu_features() if listed is None else listed
    return frozenset(feature[1:] for feature in listed.split(",") if feature.startswith("+"))


def cpu_name() -> str:
    return numba.config.CPU_NAME or llvm.get_host_cpu_name()


def vector_bits() -> int:
    features = cpu_features()
    return 512 if "avx512dq" in features else 256 if "avx" in features else 128


@cache
def cache_directory() -> Path | None:
    """Where compiled code is kept, or None where that cannot be written."""
    digest = hashlib.sha256(
        repr((sys.version, numba.__version__, cpu_name(), sorted(cpu_features()))).encode()
    )
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(f"{source} {source.stat().st_mtime_ns}".encode() + source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("HPCRING_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR") or f"{user_cache}/hpcring"
    directory = Path(root, digest.hexdigest()[:16]).absolute()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=directory) as probe:
            probe.write(bytes(4096))
    except OSError:
        return None
    return directory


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

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _SealedFiles

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            if tuple(numba.version_info.short) not in _LOADS_WITHOUT_COMPILER:
                return super().load_overload(sig, target_context)
            # numba would first import its whole compiler and scipy.linalg, which doubles a leg's start-up.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    if directory := cache_directory():
        users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
        try:
            dispatcher._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = users_choice
    return dispatcher


# For functions that only compiled code calls; they are cached with their callers.
helper: Any = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
# These count no references, which would cost an atomic operation in an inner loop. So they make no array.
inlined: Any = numba.njit(
    error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, _nrt=False
)
