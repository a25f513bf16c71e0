"""Figures, wording and the page.

`hpcring.report` is also the name of the function in page.py, so this package can be called in its place.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any


class _Function(ModuleType):
    @property
    def __wrapped__(self) -> Callable[..., Path]:
        return import_module("hpcring.report.page").report

    def __call__(self, *inputs: Any, **options: Any) -> Path:
        return self.__wrapped__(*inputs, **options)

    def __reduce__(self) -> tuple[Callable[..., ModuleType], tuple[str]]:
        return import_module, (self.__name__,)


sys.modules[__name__].__class__ = _Function
