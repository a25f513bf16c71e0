"""Compilation with numba: the CPU that it compiles for, where the code is cached, and its decorators.

- `compiled` is for a function that Python calls. Its machine code is cached on disk by `cache.py`.
- `helper` is for a function that only compiled code calls. It is cached as part of its callers.
- `lean` is for such a function that allocates nothing. It is quicker to call, since it counts no references.
- `inlined` is for a small `lean` function in an inner loop. It is copied into its callers.
- `spliced` is for a function with one caller, into whose source it is merged. That shortens compiling, since
  numba optimises a function again with each caller, and with each caller of those.

All follow NumPy's rules for errors, so a division by zero gives infinity and does not raise. If the
cache cannot be used, there is one warning, and every start compiles anew.
"""

import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba

from hpcring.errors import InputError

log = logging.getLogger(__name__)

_COMPILED_PACKAGES = ("jit", "model", "engine")  # a change to any of their files makes a new cache
_cache_failures: list[str] = []


@cache
def cpu_features() -> str:
    """The instruction sets that numba adds to those of `cpu_name` or takes away, such as "+avx2,-avx512f".

    They are this CPU's, unless NUMBA_CPU_FEATURES lists others, or NUMBA_CPU_NAME is "generic".
    """
    if numba.config.CPU_FEATURES is not None:
        return numba.config.CPU_FEATURES
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM does not know this CPU
        return ""
    if not numba.config.ENABLE_AVX:
        features.update({name: False for name in features if name.startswith("avx")})
    return features.flatten()


def cpu_name() -> str:
    return numba.config.CPU_NAME or llvm.get_host_cpu_name()


def vector_bits() -> int:
    """The width of the CPU's vector registers: 512 with AVX-512, 256 with AVX, and otherwise 128."""
    features = cpu_features().split(",")
    if "+avx512dq" in features:
        return 512
    return 256 if "+avx" in features else 128


def require_compiler() -> None:
    """Raise InputError if numba is switched off, since the kernels cannot run as plain Python."""
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but hpcring's kernels use vector instructions that exist only in "
            "compiled code. Unset that variable."
        )


@cache
def cache_directory() -> Path | None:
    """The folder in which compiled code is kept, or None if it cannot be written.

    Its name is a hash of the versions of Python and numba, the CPU, and the source of the kernels.
    """
    digest = hashlib.sha256(repr((sys.version, numba.__version__, cpu_name(), cpu_features())).encode())
    package = Path(__file__).parents[1]
    for source in sorted(path for name in _COMPILED_PACKAGES for path in (package / name).rglob("*.py")):
        digest.update(f"{source} {source.stat().st_mtime_ns}".encode() + source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("HPCRING_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR") or f"{user_cache}/hpcring"
    directory = Path(root, digest.hexdigest()[:16]).absolute()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=directory) as probe:
            probe.write(bytes(4096))
    except OSError as error:
        _do_without_cache(f"{root} cannot be written ({error.strerror}). Set HPCRING_CACHE_DIR")
        return None
    return directory


def why_no_cache() -> str:
    """Why compiled code is not kept on disk, for a message. Empty if it is kept."""
    return _cache_failures[0] if _cache_failures else ""


def _do_without_cache(reason: str) -> None:
    if not _cache_failures:
        _cache_failures.append(reason)
        log.warning("compiled code is not kept, so every start compiles: %s.", reason)


def _numba_has_changed(error: Exception) -> None:
    _do_without_cache(
        f"the cache does not work with numba {numba.__version__} ({error!r:.200}). "
        "Upgrade hpcring, or install an earlier numba"
    )


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:  # an error now would also stop what needs no kernel
        return lambda *_: require_compiler()
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    if directory := cache_directory():
        try:
            from hpcring.jit.cache import attach

            attach(dispatcher, directory, _numba_has_changed)
        except Exception as error:
            _numba_has_changed(error)
    return dispatcher


def _supported(**options: bool) -> dict[str, bool]:
    """Keep those of the given undocumented options that this numba knows. They change no result."""
    with suppress(AttributeError):
        known = numba.njit(lambda: None).targetdescr.options
        return {name: value for name, value in options.items() if hasattr(known, name)}
    return {}


_UNWRAPPED = _supported(no_cpython_wrapper=True, no_cfunc_wrapper=True)
helper: Any = numba.njit(error_model="numpy", **_UNWRAPPED)
# `_nrt=False` turns off reference counting, which would cost an atomic operation in an inner loop. Such a
# function must never return an array.
lean: Any = numba.njit(error_model="numpy", **_UNWRAPPED, **_supported(_nrt=False))
spliced: Any = numba.njit(error_model="numpy", inline="always")
inlined: Any = numba.njit(error_model="numpy", **_UNWRAPPED, **_supported(forceinline=True, _nrt=False))
