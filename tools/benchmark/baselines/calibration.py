"""Gives each library its fastest method, at the loosest setting that is as accurate as RK4."""

from functools import partial
from importlib.util import find_spec

import numpy as np

from .compiled import fortran
from .general import METHODS, with_scipy
from .problem import Solver

# Errors are compared before chaos has amplified them; speeds, once the start's transient is a small part.
_ACCURACY_TIME = 10.0
_SPEED_TIME = 200.0


def libraries(omega: np.ndarray, phases: np.ndarray) -> dict[str, Solver]:
    """Those of the libraries that are installed, calibrated on this ring."""
    exact = with_scipy("DOP853", 1e-12, omega, phases, _ACCURACY_TIME).phases

    def error(solver: Solver) -> float:
        return float(np.sqrt(np.mean((solver(omega, phases, _ACCURACY_TIME).phases - exact) ** 2)))

    def seconds(solver: Solver) -> float:
        return min(solver(omega, phases, _SPEED_TIME).seconds for _ in range(3))

    allowed = error(fortran("O2"))
    solvers = {}
    for library, methods in METHODS.items():
        if find_spec(library) is None:
            continue
        accurate = []
        for method, settings in methods:
            candidates = (partial(method, setting) for setting in settings)
            if loosest := next((solver for solver in candidates if error(solver) <= allowed), None):
                accurate.append(loosest)
        solvers[library] = min(accurate, key=seconds)
    return solvers
