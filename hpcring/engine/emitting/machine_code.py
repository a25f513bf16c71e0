"""Compiles a function that has been built, and keeps its machine code on disk.

The file's name is a hash of the function itself, in the folder of `jit.compiler.cache_directory`. So one rank
compiles an equation, and the other ranks and later launches only load it.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from hpcring.engine.emitting.function import Function
from hpcring.jit.compiler import cache_directory, cpu_features, cpu_name


class MachineCode:
    """One compiled function. Its `address` is valid for as long as this object lives."""

    def __init__(self, function: Function) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        function.finish()
        function.module.triple = llvm.get_process_triple()
        source, directory, machine = str(function.module), cache_directory(), _target_machine()
        path = directory and directory / f"kernel-{hashlib.sha256(source.encode()).hexdigest()[:32]}.o"
        if not (code := path and _read(path)):
            module = llvm.parse_assembly(source)
            module.verify()
            code = machine.emit_object(module)
            if path:
                _write(path, code)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("entry")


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
