"""A ring of phase oscillators with three-body coupling.

    dθ_i/dt = ω_i + K sin(θ_{i+1} − 2θ_i + θ_{i−1})

The public names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"
__all__ = [
    "InputError",
    "Results",
    "critical_delta",
    "cut_out",
    "decay",
    "find_clusters",
    "fss",
    "load",
    "locked_states",
    "merge",
    "report",
    "run",
    "simulate",
    "validate",
]

if TYPE_CHECKING:  # editors and mypy see the real functions
    from hpcring.analysis.results import Results, load
    from hpcring.errors import InputError
    from hpcring.model.levels import locked_states
    from hpcring.model.threshold import critical_delta
    from hpcring.observe.clusters import cut_out, find_clusters
    from hpcring.observe.simulation import simulate
    from hpcring.reporting.decay import decay
    from hpcring.reporting.fss import fss
    from hpcring.reporting.page import report
    from hpcring.sweep.leg import run
    from hpcring.sweep.merging import merge
    from hpcring.sweep.validation import validate
else:
    _MODULES = {
        "InputError": "errors",
        "Results": "analysis.results",
        "critical_delta": "model.threshold",
        "cut_out": "observe.clusters",
        "decay": "reporting.decay",
        "find_clusters": "observe.clusters",
        "fss": "reporting.fss",
        "load": "analysis.results",
        "locked_states": "model.levels",
        "merge": "sweep.merging",
        "report": "reporting.page",
        "run": "sweep.leg",
        "simulate": "observe.simulation",
        "validate": "sweep.validation",
    }

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'hpcring' has no attribute {name!r}")
        return getattr(import_module(f"hpcring.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
