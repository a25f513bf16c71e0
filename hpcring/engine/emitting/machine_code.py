"""Compiles a function that has been built, and keeps its machine code on disk.

The file's name is a hash of the function itself, in the folder of `jit.compiler.cache_directory`. So later
launches only load it.
"""

import hashlib
import os
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from hpcring.engine.emitting.function import Function
from hpcring.jit.compiler import cache_directory, cpu_features, cpu_name

_addresses: dict[str, int] = {}  # of the functions that this process has loaded, by their names
_lock = threading.Lock()


def compile_function(function: Function) -> int:
    """The address of its machine code, which stays valid for as long as the process lives."""
    function.finish()
    function.module.triple = llvm.get_process_triple()
    source = str(function.module)
    name = f"kernel_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    with _lock:
        if name not in _addresses:
            loader, path = _loader(), (directory := cache_directory()) and directory / f"{name}.o"
            if not (code := path and _read(path)):
                module = llvm.parse_assembly(source)
                module.verify()
                module.get_function(function.name).name = name
                code = _target_machine().emit_object(module)
                if path:
                    _write(path, code)
            loader.add_object_file(llvm.ObjectFileRef.from_data(code))
            loader.finalize_object()
            _addresses[name] = loader.get_function_address(name)
        return _addresses[name]


@cache
def _loader() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())


def _target_machine() -> Any:
    """The CPU that numba compiles for."""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu_name(), cpu_features(), opt=3, codemodel="jitdefault", jit=True)


def _read(path: Path) -> bytes | None:
    """The code in a file, or None if the file is missing or the checksum at its end is wrong."""
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[:-32]).digest() == content[-32:]:
            return content[:-32]
    return None


def _write(path: Path, code: bytes) -> None:
    """A failure only costs a compilation at the next start."""
    with suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        (draft := Path(folder, path.name)).write_bytes(code + hashlib.sha256(code).digest())
        os.replace(draft, path)
