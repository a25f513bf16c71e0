"""A user's function: finding it, telling whether it has changed, and bringing it to every rank.

A config names it as "module:function". The module's source is then read once, without running it, and travels
to the ranks with the config, so that all run the same code. Only `loaded` runs it. A function that is passed
from Python travels as a pickle. Neither is ever stored in a results file: that keeps only the name and the
digest.
"""

import ast
import dis
import hashlib
import importlib.util
import inspect
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

import numpy as np

from hpcring.errors import InputError

MOST_SOURCE_BYTES = 2**22


@dataclass(eq=False)
class UserFunction:
    name: str  # as "module:function"
    digest: str
    folders: list[str]  # where its imports are looked for first
    file: str = ""  # of its module, if a config has named it
    source: bytes = field(default=b"", repr=False)
    # The keys of the dict that it returns, or () for one number. They are None until it has been tried out.
    keys: tuple[str, ...] | None = None
    _function: Callable[..., Any] | None = field(default=None, repr=False)
    _pickled: bytes | str = field(default=b"", repr=False)  # text says why it could not be pickled

    @classmethod
    def named(cls, text: str, folder: Path) -> Self:
        """The function "module:function", whose module is in `folder` or can be imported. No code is run."""
        module, _, function = (part.strip() for part in text.partition(":"))
        module = module.removesuffix(".py")
        if not all(part.isidentifier() for part in (*module.split("."), function)):
            raise ValueError(f"{text[:60]!r} names no function. For f in the file mine.py, write mine:f")
        spec = _find(module, str(folder))
        if not (spec and spec.origin and spec.origin.endswith(".py")):
            file = Path(folder, *module.split(".")).with_suffix(".py")
            raise ValueError(
                f"there is no file {file}, and no other module {module} in Python source. Add it"
            )
        try:
            with open(spec.origin, "rb") as stream:
                if len(source := stream.read(MOST_SOURCE_BYTES + 1)) > MOST_SOURCE_BYTES:
                    raise ValueError(f"it is above the limit of {MOST_SOURCE_BYTES >> 20} MiB")
            parts = _statements_behind(function, ast.parse(source, spec.origin))
        except (OSError, SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise ValueError(f"{spec.origin} cannot be read as Python: {error}. Correct it") from None
        if not parts:
            raise ValueError(f"{spec.origin} defines no {function}. Add `def {function}(ring):` to it")
        root = Path(spec.origin).parents[module.count(".") + bool(spec.submodule_search_locations)]
        return cls(f"{module}:{function}", _digest(parts), [str(root)], spec.origin, source)

    @classmethod
    def passed(cls, function: Callable[..., Any]) -> Self:
        name = getattr(function, "__name__", type(function).__name__)
        folders = [os.path.abspath(each) for each in sys.path]
        return cls(name, _digest(list(_parts_of(function, set()))), folders, _function=function)

    def loaded(self, place: str) -> Callable[..., Any]:
        """The function itself. The first call runs its module. `place` is its key in the config."""
        if self._function is None:
            try:
                with _searching(self.folders):
                    self._function = self._import() if self.file else self._unpickle()
            except (Exception, SystemExit) as error:
                cause = f"{type(error).__name__}: {str(error)[:500].rstrip('.')}"
                cure = (
                    f"Correct {self.file}" if self.file else 'Put it into a file, and name it like "mine:f"'
                )
                raise InputError(f"{place}: {self.name} cannot be loaded: {cause}. {cure}.") from error
        return self._function

    def _import(self) -> Callable[..., Any]:
        """Run the source as a module of its own, and leave the modules that Python knows as they were."""
        name, _, function = self.name.partition(":")
        spec = importlib.util.spec_from_file_location(name, self.file)
        assert spec
        module, before = importlib.util.module_from_spec(spec), sys.modules.get(name)
        sys.modules[name] = module
        try:
            exec(compile(self.source, self.file, "exec", dont_inherit=True), vars(module))
        finally:
            sys.modules.pop(name, None)
            sys.modules.update({name: before} if before else {})
        if not callable(found := getattr(module, function)):
            raise TypeError(f"{function} is no function")
        return found

    def _unpickle(self) -> Callable[..., Any]:
        if isinstance(self._pickled, str):
            raise pickle.PicklingError(self._pickled)
        return pickle.loads(self._pickled)

    def __getstate__(self) -> dict[str, Any]:
        pickled = _pickled(self._function) if self._function and not self.file else self._pickled
        return vars(self) | {"_function": None, "_pickled": pickled}


def _find(module: str, folder: str) -> ModuleSpec | None:
    """Where a module is. Unlike `importlib.util.find_spec`, this imports none of the packages above it."""
    top, *inner = module.split(".")
    PathFinder.invalidate_caches()  # the file may have been written a moment ago
    spec = PathFinder.find_spec(top, [folder])
    if not spec or not (spec.origin or inner):
        with suppress(ValueError, ImportError):
            spec = importlib.util.find_spec(top)
    for part in inner:
        spec = PathFinder.find_spec(part, list(spec.submodule_search_locations or ())) if spec else None
    return spec


@contextmanager
def _searching(folders: list[str]) -> Iterator[None]:
    before = sys.path[:]
    sys.path[:0] = [each for each in folders if each not in before]
    try:
        yield
    finally:
        sys.path[:] = before


def _pickled(function: Callable[..., Any]) -> bytes | str:
    """The function with the code of its own module, which the ranks may not be able to import."""
    import cloudpickle

    module = inspect.getmodule(function) if isinstance(function, FunctionType) else None
    by_value = module and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    try:
        if by_value:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(function)
    except Exception as error:
        return f"it cannot be sent to other ranks ({error})"
    finally:
        if by_value:
            with suppress(ValueError):
                cloudpickle.unregister_pickle_by_value(module)


# Digests.


def _digest(parts: list[str]) -> str:
    return f"sha256:{hashlib.sha256(chr(0).join(parts).encode(errors='replace')).hexdigest()[:16]}"


def _statements_behind(name: str, module: ast.Module) -> list[str]:
    """The statements of a module on which this name depends, without their comments, docstrings and layout.

    So the digest stays the same when the file gains a comment or another function.
    """
    setting: dict[str, list[ast.stmt]] = {}
    for statement in module.body:
        for each in _names_set_by(statement):
            setting.setdefault(each, []).append(statement)
    wanted = [name]
    found: set[ast.stmt] = set()
    while wanted:
        for statement in set(setting.pop(wanted.pop(), ())) - found:
            found.add(statement)
            wanted += [node.id for node in ast.walk(statement) if isinstance(node, ast.Name)]
    for node in ast.walk(module):
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
    return [ast.unparse(statement) for statement in module.body if statement in found]


def _names_set_by(node: ast.AST) -> Iterator[str]:
    """The names that a statement at the top of a module defines or changes."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.alias):
        yield node.asname or node.name.partition(".")[0]
    elif isinstance(getattr(node, "ctx", None), ast.Store):
        yield from (each.id for each in ast.walk(node) if isinstance(each, ast.Name))
    elif isinstance(node, ast.Expr) and re.match(
        r"\w+\.", text := ast.unparse(node)
    ):  # as in RADII.append(2)
        yield text.partition(".")[0]
    elif not (isinstance(node, ast.If) and "__name__" in ast.unparse(node.test)):
        for child in ast.iter_child_nodes(node):
            yield from _names_set_by(child)


def _parts_of(thing: Any, seen: set[int], home: str | None = None) -> Iterator[str]:
    """What a function that was passed from Python does: its code, and the constants and functions it uses.

    Lists, dicts and the functions of other modules than its own, `home`, are not looked into.
    """
    inner: list[Any] = []
    if isinstance(thing, int | float | complex | str | bytes | np.generic | None):
        yield repr(thing.item() if isinstance(thing, np.generic) else thing)
    elif isinstance(thing, np.ndarray):
        yield hashlib.sha256(b"" if thing.dtype.hasobject else thing.tobytes()).hexdigest()
    elif isinstance(thing, tuple | frozenset):
        inner = list(thing) if isinstance(thing, tuple) else sorted(thing, key=repr)
    elif isinstance(thing, CodeType):
        inner = [thing.co_code, thing.co_names, thing.co_consts]
    elif id(thing) in seen or isinstance(thing, ModuleType | type):
        return
    elif isinstance(thing, partial):
        inner = [thing.func, thing.args, tuple(thing.keywords.items())]
    elif isinstance(thing, FunctionType) and home in (None, thing.__module__):
        home, used = thing.__module__, sorted(_names_in(thing.__code__))
        inner = [thing.__code__, thing.__defaults__, tuple((thing.__kwdefaults__ or {}).items())]
        inner += [*inspect.getclosurevars(thing).nonlocals.values(), *map(thing.__globals__.get, used)]
    elif callable(thing) and hasattr(thing, "__wrapped__"):  # as numba's functions have
        inner = [thing.__wrapped__]
    elif inspect.ismethod(thing):
        inner = [thing.__func__, tuple(getattr(thing.__self__, "__dict__", {}).items())]
    elif callable(thing) and home is None and inspect.ismethod(thing.__call__):
        inner = [thing.__call__]
    if callable(thing):
        seen.add(id(thing))
    for each in inner:
        yield from _parts_of(each, seen, home)


def _names_in(code: CodeType) -> set[str]:
    """The global names that some code reads, with those of the functions and comprehensions inside it."""

    names = {each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"}
    return names.union(*(_names_in(each) for each in code.co_consts if isinstance(each, CodeType)))
