"""The import paths and names of earlier releases, which lead to today's. No other package uses them.

`names.py` says what has moved or been renamed. `replaced.py` has what no longer exists in its released form.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from hpcring.compat.names import MOVED, RENAMED

_PROTOCOL = "integrate.protocol"  # its class has lost attributes, which `protocol.py` here supplies


def keep_released_names() -> None:
    """Have `import` understand the released names from now on."""
    sys.meta_path.insert(0, _Finder())


def current_path(path: str) -> str:
    """Today's path of a module. Both paths leave out "hpcring."."""
    for old in sorted(MOVED, key=len, reverse=True):
        if f"{path}.".startswith(f"{old}."):
            return current_path(MOVED[old] + path.removeprefix(old))
    return path


def _renamed(path: str, name: str) -> Any:
    """What the module that is at `path` today used to have under that name."""
    if name not in RENAMED.get(path, ()):
        raise AttributeError(f"module 'hpcring.{path}' has no attribute {name!r}")
    module, _, new_name = RENAMED[path][name].rpartition(".")
    return getattr(import_module(f"hpcring.{module or path}"), new_name)


def _protocol_attribute(protocol: Any, name: str) -> Any:
    """Users' recorders are given a protocol, and may ask it for any attribute that it had in a release."""
    if name.startswith("_") or name == "method":  # copy and pickle ask for these before it is filled in
        raise AttributeError(name)
    return import_module("hpcring.compat.protocol").released_attribute(protocol, name)


class _MovedModule(ModuleType):
    """Stands at the old path of a module, and passes every use on to the module itself."""

    @property
    def _current(self) -> ModuleType:
        return import_module(f"hpcring.{current_path(self.__name__.removeprefix('hpcring.'))}")

    @property
    def __path__(self) -> Any:  # type: ignore[override]
        return getattr(self._current, "__path__", [])

    @property
    def __all__(self) -> list[str]:
        names = [*vars(self._current), *RENAMED.get(self._current.__name__.removeprefix("hpcring."), ())]
        return [name for name in names if not name.startswith("_")]

    def __getattr__(self, name: str) -> Any:
        if f"{self.__name__.removeprefix('hpcring.')}.{name}" in MOVED:
            return import_module(f"{self.__name__}.{name}")
        return getattr(self._current, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__") or isinstance(value, _MovedModule):  # `import` sets these
            super().__setattr__(name, value)
        else:
            setattr(self._current, name, value)


class _ReportModule(_MovedModule):
    """Importing the old package `hpcring.report` hides the function of that name, so it acts as that too."""

    @property
    def __wrapped__(self) -> Any:
        return import_module("hpcring.reporting.page").report

    def __call__(self, *inputs: Any, **options: Any) -> Any:
        return self.__wrapped__(*inputs, **options)

    def __reduce__(self) -> tuple[Any, tuple[str]]:
        return import_module, (self.__name__,)


class _LoaderWithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        path = module.__name__.removeprefix("hpcring.")
        vars(module)["__getattr__"] = lambda name: _renamed(path, name)
        if path == _PROTOCOL:
            module.Protocol.__getattr__ = _protocol_attribute


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, folders: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("hpcring."):
            return None
        path = name.removeprefix("hpcring.")
        if current_path(path) != path:
            return ModuleSpec(name, self)
        if path in (*RENAMED, _PROTOCOL) and (spec := PathFinder.find_spec(name, folders)) and spec.origin:
            spec.loader = _LoaderWithOldNames(name, spec.origin)
            return spec
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        import_module(f"hpcring.{current_path(spec.name.removeprefix('hpcring.'))}")  # it may not exist
        return (_ReportModule if spec.name == "hpcring.report" else _MovedModule)(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        pass
