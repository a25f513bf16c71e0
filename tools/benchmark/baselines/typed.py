"""Three further equations, each as a text for hpcring, in Fortran that is written for it, and for heyoka."""

import ctypes
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .compiled import aligned, library
from .problem import STEP, Timed

_SECOND = 0.2  # the strength of the second harmonic


@dataclass(frozen=True)
class Problem:
    kind: int  # its number in equations.f90
    text: str
    dimension: int
    # The coupling at each site, from a module with sin and cos and an array of heyoka's variables.
    coupling: Callable[[Any, np.ndarray], np.ndarray]


def _each(function: Callable[[Any], Any], values: np.ndarray) -> np.ndarray:
    return np.frompyfunc(function, 1, 1)(values)


def _harmonic(module: Any, theta: np.ndarray) -> np.ndarray:
    x = np.roll(theta, -1) - 2.0 * theta + np.roll(theta, 1)
    return _each(module.sin, x) + _SECOND * _each(module.sin, 2.0 * x)


def _all_to_all(module: Any, theta: np.ndarray) -> np.ndarray:
    cos, sin = _each(module.cos, theta), _each(module.sin, theta)
    mean_cos, mean_sin = (module.sum(list(each)) / float(len(theta)) for each in (cos, sin))
    return np.array([mean_sin * c - mean_cos * s for c, s in zip(cos, sin, strict=True)])


def _square(module: Any, theta: np.ndarray) -> np.ndarray:
    bonds = [_each(module.sin, np.roll(theta, -1, axis) - theta) for axis in (0, 1)]
    return bonds[0] - np.roll(bonds[0], 1, 0) + bonds[1] - np.roll(bonds[1], 1, 1)


_X = "theta[1] - 2*theta[0] + theta[-1]"
PROBLEMS = {
    "second harmonic": Problem(0, f"omega + sin({_X}) + {_SECOND} * sin(2 * ({_X}))", 1, _harmonic),
    "all to all": Problem(1, "omega + mean(sin(theta[j] - theta[0]) for j in everyone)", 1, _all_to_all),
    "square lattice": Problem(2, "omega + sum(sin(theta[j] - theta[0]) for j in near(1))", 2, _square),
}


def with_fortran(
    problem: Problem, flags: str, omega: np.ndarray, phases: np.ndarray, duration: float
) -> Timed:
    """RK4 at the step STEP."""
    size, side, steps = omega.size, len(omega) if omega.ndim == 2 else 1, round(duration / STEP)
    arrays = [aligned(size, ghosts=side * ghosts) for ghosts in (0, 1, 0, 0, 1, 1, 0, 1, 1)]
    arrays[0][:], arrays[1][side:-side] = omega.ravel(), phases.ravel()
    integrate = library("equations.f90", flags).integrate
    integrate.argtypes = [
        *[ctypes.c_int] * 4,
        *[ctypes.c_double] * 2,
        *[np.ctypeslib.ndpointer(np.float64)] * 9,
    ]
    integrate.restype = None
    start = time.perf_counter()
    integrate(problem.kind, size, side, steps, STEP, _SECOND, *arrays)
    seconds = time.perf_counter() - start
    return Timed(seconds, arrays[1][side:-side].reshape(omega.shape), arrays[3] / steps, f"gfortran {flags}")


def heyoka_for(
    problem: Problem, omega: np.ndarray, registers: int, tolerance: float
) -> Callable[[np.ndarray, float], Timed]:
    """A solver with a copy of the system in each lane of that many registers. Its time is of one copy."""
    import heyoka

    size, lanes = omega.size, registers * heyoka.recommended_simd_size()
    theta, squares = (heyoka.make_vars(*(f"{name}{i}" for i in range(size))) for name in ("theta", "square"))
    coupling = problem.coupling(heyoka, np.array(theta, object).reshape(omega.shape)).ravel()
    velocities = [pull + float(own) for pull, own in zip(coupling, omega.ravel(), strict=True)]
    equations = list(zip([*theta, *squares], velocities + [v**2 for v in velocities], strict=True))
    system = heyoka.taylor_adaptive_batch(
        equations, np.zeros((2 * size, lanes)), tol=tolerance, compact_mode=True, fast_math=True
    )

    def solve(phases: np.ndarray, duration: float) -> Timed:
        system.set_time(0.0)
        system.state[:] = np.append(phases, 0 * phases)[:, None]
        start = time.perf_counter()
        system.propagate_until(duration)
        seconds, state = time.perf_counter() - start, system.state[:, 0].copy()
        method = f"Taylor of order {system.order}, {lanes} copies"
        return Timed(seconds / lanes, state[:size].reshape(omega.shape), state[size:] / duration, method)

    return solve
