"""Compiles the functions that `emitting.py` builds, keeps their machine code on disk, and calls them.

The file's name is a hash of the functions themselves, in the folder of `compiler.cache_directory`. So one
rank compiles an equation, and the other ranks and later launches only load it.
"""

import hashlib
import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hpcring.jit.compiler import cache_directory, cpu_features, cpu_name


class MachineCode:
    """The functions of one LLVM module. Their `addresses` are valid for as long as this object lives."""

    def __init__(self, module: ir.Module, names: Sequence[str]) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        module.triple = llvm.get_process_triple()
        source, directory = str(module), cache_directory()
        path = directory and directory / f"equation-{hashlib.sha256(source.encode()).hexdigest()[:32]}.o"
        if not (code := path and _read(path)):
            code = _target_machine().emit_object(llvm.parse_assembly(source))
            if path:
                _write(path, code)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.addresses = {name: self._engine.get_function_address(name) for name in names}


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


@intrinsic
def call_at(typing: Any, address: Any, integers: Any) -> Any:
    """From compiled code, call the function at this address with a tuple of int64. It returns nothing."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        values = [builder.extract_value(args[1], index) for index in range(len(integers))]
        signature = ir.FunctionType(ir.VoidType(), [each.type for each in values])
        builder.call(builder.inttoptr(args[0], signature.as_pointer()), values)

    return types.void(types.int64, types.UniTuple(types.int64, len(integers))), emit


@intrinsic
def copy_at(typing: Any, target: Any, source: Any, count: Any) -> Any:
    """From compiled code, copy `count` elements of 8 bytes between two addresses."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        pointers = [builder.inttoptr(each, ir.IntType(8).as_pointer()) for each in args[:2]]
        size = builder.shl(args[2], args[2].type(3))
        copy = builder.module.declare_intrinsic("llvm.memcpy", [*(each.type for each in pointers), size.type])
        builder.call(copy, [*pointers, size, ir.IntType(1)(0)])

    return types.void(types.int64, types.int64, types.int64), emit
