"""The import paths of earlier releases, as other names of today's modules."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "analysis.cells": "tables.cells",
    "analysis.csv": "tables.csv",
    "analysis.figures": "report.figures",
    "analysis.folder": "report.folder",
    "analysis.fss": "report.fss",
    "analysis.report": "report.page",
    "analysis.scaling": "scaling",
    "analysis.style": "report.style",
    "analysis.wording": "report.wording",
}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        for old, new in _HOMES.items():
            if f"{name}.".startswith(f"hpcring.{old}."):
                return ModuleSpec(name, self, loader_state=name.replace(old, new, 1))
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


def keep_old_paths() -> None:
    sys.meta_path.insert(0, _OldPaths())
