"""The optional records of a run, which a config asks for under `record:`.

`base.py` has the interface of a recorder. Each other file in this folder is one recorder, and is found by
being here.
"""

import pkgutil
from functools import cache
from importlib import import_module

from hpcring.observe.recorders.base import Recorder


@cache
def known() -> dict[str, type[Recorder]]:
    """Every recorder class, by its key under `record:`, in alphabetical order."""
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    # The observables of `series/` are recorders too, but their keys are names that the user chooses.
    kinds = (kind for kind in Recorder.__subclasses__() if isinstance(kind.key, str))
    return {kind.key: kind for kind in sorted(kinds, key=lambda kind: kind.key)}
