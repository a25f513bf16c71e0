"""What a run can record beside its row of averages. Each file here is one recorder; see base.py."""

import pkgutil
from functools import cache
from importlib import import_module

from hpcring.ring.recorders.base import Recorder


@cache
def known() -> dict[str, type[Recorder]]:
    """Every recorder, by its key."""
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    return {kind.key: kind for kind in sorted(Recorder.__subclasses__(), key=lambda kind: kind.key)}
