"""Six further equations, each as a text for hpcring, in Fortran that is written for it, and for heyoka."""

import ctypes
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .compiled import aligned, library
from .problem import STEP, Timed

# The second harmonic's strength, and the window's lag and reach over N, as they are in equations.f90.
_SECOND, _LAG, _REACH = 0.2, 1.46, 0.35
_FFTW = Path("/usr/include/fftw3.f03")


@dataclass(frozen=True)
class Problem:
    kind: int  # its number in equations.f90
    text: str
    dimension: int
    # The coupling at each site, from a module with sin and cos and an array of heyoka's variables.
    coupling: Callable[[Any, np.ndarray], np.ndarray]
    needs_fftw: bool = False

    @property
    def has_fortran(self) -> bool:
        return _FFTW.exists() or not self.needs_fftw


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


def _cube(module: Any, theta: np.ndarray) -> np.ndarray:
    def near(values: np.ndarray) -> np.ndarray:
        return np.sum([np.roll(values, shift, axis) for axis in range(3) for shift in (-1, 1)], axis=0)

    cos, sin = _each(module.cos, theta), _each(module.sin, theta)
    return near(sin) * cos - near(cos) * sin


def _prefix_sums(values: np.ndarray) -> np.ndarray:
    """Add in a tree, since heyoka compiles separate code for each link of a chain."""
    sums = values.copy()
    if len(values) > 1:
        sums[1::2] = _prefix_sums(values[:-1:2] + values[1::2])
        sums[2::2] += sums[1:-1:2]
    return sums


def _window(module: Any, theta: np.ndarray) -> np.ndarray:
    reach = int(_REACH * len(theta))

    def near(values: np.ndarray) -> np.ndarray:
        sums = _prefix_sums(values)
        sums = np.concatenate([sums[-reach - 1 :] - sums[-1:], sums, sums[:reach] + sums[-1:]])
        return sums[2 * reach + 1 :] - sums[: len(values)] - values

    cos, sin = _each(module.cos, theta), _each(module.sin, theta)
    near_cos, near_sin, (x, y) = near(cos), near(sin), np.array([np.cos(_LAG), np.sin(_LAG)]) / (2 * reach)
    return (x * near_sin - y * near_cos) * cos - (x * near_cos + y * near_sin) * sin


def _fourier(real: np.ndarray, imaginary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Transform a power of two of expressions by Cooley and Tukey's method."""
    if len(real) == 1:
        return real, imaginary
    (a, b), (c, d) = (_fourier(real[first::2], imaginary[first::2]) for first in (0, 1))
    angles = np.pi * np.arange(len(c)) / len(c)
    cos, sin = np.cos(angles).round(15), np.sin(angles)  # exact zeros drop out of the expressions
    c, d = cos * c + sin * d, cos * d - sin * c
    return np.append(a + c, a - c), np.append(b + d, b - d)


def _power_law(module: Any, theta: np.ndarray) -> np.ndarray:
    size, cos, sin = len(theta), _each(module.cos, theta), _each(module.sin, theta)
    weights = np.append(0, np.arange(1, size // 2) ** -2.0)
    spectrum = 2 * np.fft.fft(weights, size).real / size
    real, imaginary = _fourier(cos, sin)
    near_sin, near_cos = _fourier(spectrum * imaginary, spectrum * real)  # swapping the parts inverts it
    return near_sin * cos - near_cos * sin


_X = "theta[1] - 2*theta[0] + theta[-1]"
_NEAREST = "omega + sum(sin(theta[j] - theta[0]) for j in near(1))"
_WINDOW = f"omega + mean(sin(theta[j] - theta[0] - {_LAG}) for j in near({_REACH} * N))"
_POWER_LAW = "omega + sum(abs(j)**-2 * sin(theta[j] - theta[0]) for j in near(N/2 - 1))"
PROBLEMS = {
    "second harmonic": Problem(0, f"omega + sin({_X}) + {_SECOND} * sin(2 * ({_X}))", 1, _harmonic),
    "all to all": Problem(1, "omega + mean(sin(theta[j] - theta[0]) for j in everyone)", 1, _all_to_all),
    "square lattice": Problem(2, _NEAREST, 2, _square),
    "cubic lattice": Problem(3, _NEAREST, 3, _cube),
    "window": Problem(4, _WINDOW, 1, _window),
    "power law": Problem(5, _POWER_LAW, 1, _power_law, needs_fftw=True),
}


def with_fortran(
    problem: Problem, flags: str, omega: np.ndarray, phases: np.ndarray, duration: float
) -> Timed:
    """RK4 at the step STEP."""
    size, side, steps = omega.size, len(omega) if omega.ndim > 1 else 1, round(duration / STEP)
    arrays = [aligned(size, ghosts=side * ghosts) for ghosts in (0, 1, 0, 0, 1, 1, 0)]
    arrays += [aligned((len(omega) + 2) ** omega.ndim, ghosts=side) for _ in range(2)]
    arrays[0][:], arrays[1][side:-side] = omega.ravel(), phases.ravel()
    options, links = (f"-cpp -DFFTW -I{_FFTW.parent}", ["-lfftw3"]) if _FFTW.exists() else ("-cpp", [])
    integrate = library("equations.f90", f"{flags} {options}", *links).integrate
    integrate.argtypes = [*[ctypes.c_int] * 4, ctypes.c_double, *[np.ctypeslib.ndpointer(np.float64)] * 9]
    integrate.restype = ctypes.c_double
    seconds = integrate(problem.kind, size, side, steps, STEP, *arrays)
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
