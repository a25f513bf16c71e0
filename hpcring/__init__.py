"""A ring of phase oscillators with three-body coupling.

    dθ_i/dt = ω_i + K sin(θ_{i+1} − 2θ_i + θ_{i−1})

The public names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_HOMES = {
    "InputError": "errors",
    "Results": "storage.results",
    "critical_delta": "ring.threshold",
    "cut_out": "ring.clusters",
    "decay": "report.decay",
    "find_clusters": "ring.clusters",
    "fss": "report.fss",
    "load": "storage.results",
    "locked_states": "ring.levels",
    "merge": "sweep.merging",
    "report": "report.page",
    "run": "sweep.leg",
    "simulate": "ring.simulation",
    "validate": "sweep.validation",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcring' has no attribute {name!r}")
    return getattr(import_module(f"hpcring.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
