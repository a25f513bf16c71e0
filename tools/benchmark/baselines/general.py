"""The ring in four general ODE libraries.

The state is (θ, ∫v² dt). That is the cheapest way for an adaptive method to get the observables: it needs
no output on the way, and ∫v dt is the change of θ. Phases grow without bound, so tolerances are absolute.
"""

import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from .problem import STEP, Timed

# (setting, omega, phases, duration). The setting is a tolerance or a fixed step: smaller is more accurate.
Method = Callable[[float, np.ndarray, np.ndarray, float], Timed]

TOLERANCES = tuple(np.geomspace(1e-1, 1e-10, 55))
STEPS = tuple(np.geomspace(1.0, 0.05, 43))
# heyoka takes only the order from a tolerance, and the step from the order. These give orders 3 to 20.
ORDERS = tuple(np.exp(3.0 - 2 * np.arange(3, 21)))
_NO_RELATIVE_TOLERANCE = 1e-13


def _timed(integrate: Callable[[np.ndarray], Any], phases: np.ndarray, duration: float, method: str) -> Timed:
    state = np.concatenate([phases, np.zeros_like(phases)])
    start = time.perf_counter()
    end = np.asarray(integrate(state))
    seconds = time.perf_counter() - start
    return Timed(seconds, end[: len(phases)], end[len(phases) :] / duration, method)


def with_scipy(name: str, tolerance: float, omega: np.ndarray, phases: np.ndarray, duration: float) -> Timed:
    from scipy.integrate import solve_ivp

    size = len(omega)
    padded, stencil = np.empty(size + 2), np.array([1.0, -2.0, 1.0])

    def derivative(_: float, state: np.ndarray) -> np.ndarray:
        padded[0], padded[1:-1], padded[-1] = state[size - 1], state[:size], state[0]
        velocity = omega + np.sin(np.correlate(padded, stencil))
        return np.concatenate([velocity, velocity * velocity])

    def integrate(state: np.ndarray) -> np.ndarray:
        return solve_ivp(
            derivative, (0, duration), state, name, [duration], atol=tolerance, rtol=_NO_RELATIVE_TOLERANCE
        ).y[:, -1]

    return _timed(integrate, phases, duration, f"{name}, tolerance {tolerance:.1e}")


def with_diffrax(
    name: str, setting: float, omega: np.ndarray, phases: np.ndarray, duration: float, *, adaptive: bool
) -> Timed:
    compiled = _compile_diffrax(name, len(omega), adaptive)
    return _timed(
        lambda state: compiled(state, omega, float(duration), float(setting)),
        phases,
        duration,
        f"{name}, tolerance {setting:.1e}" if adaptive else f"{name}, step {setting:.2f}",
    )


@cache
def _compile_diffrax(name: str, size: int, adaptive: bool) -> Callable[..., Any]:
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_platforms", "cpu")
    import diffrax
    import jax.numpy as jnp

    def derivative(_: Any, state: Any, omega: Any) -> Any:
        theta = state[:size]
        velocity = omega + jnp.sin(jnp.roll(theta, -1) - 2 * theta + jnp.roll(theta, 1))
        return jnp.concatenate([velocity, velocity * velocity])

    @jax.jit
    def integrate(state: Any, omega: Any, duration: Any, setting: Any) -> Any:
        return diffrax.diffeqsolve(
            diffrax.ODETerm(derivative),
            getattr(diffrax, name)(),
            t0=0.0,
            t1=duration,
            dt0=STEP if adaptive else setting,
            y0=state,
            args=omega,
            stepsize_controller=(
                diffrax.PIDController(rtol=0.0, atol=setting) if adaptive else diffrax.ConstantStepSize()
            ),
            adjoint=diffrax.ForwardMode(),  # a plain loop, with nothing kept for gradients
            max_steps=None,
        ).ys[-1]

    integrate(np.zeros(2 * size), np.zeros(size), 1.0, 0.1).block_until_ready()
    return integrate


def with_jitcode(
    name: str, tolerance: float, omega: np.ndarray, phases: np.ndarray, duration: float
) -> Timed:
    system = _compile_jitcode(tuple(omega.tolist()))
    system.set_integrator(name, nsteps=10**9, atol=tolerance, rtol=_NO_RELATIVE_TOLERANCE)

    def integrate(state: np.ndarray) -> np.ndarray:
        system.set_initial_value(state, 0.0)
        return system.integrate(duration)

    return _timed(integrate, phases, duration, f"{name}, tolerance {tolerance:.1e}")


@cache
def _compile_jitcode(omega: tuple[float, ...]) -> Any:
    import symengine
    from jitcode import jitcode, y

    size = len(omega)
    velocities = [symengine.Symbol(f"v{i}") for i in range(size)]
    # As helpers, the sines are computed once for both halves of the state.
    helpers = [
        (velocities[i], omega[i] + symengine.sin(y((i + 1) % size) - 2 * y(i) + y((i - 1) % size)))
        for i in range(size)
    ]
    system = jitcode(velocities + [v * v for v in velocities], helpers=helpers, verbose=False)
    system.generate_f_C(simplify=False)
    with tempfile.TemporaryDirectory() as empty, chdir(empty):  # setuptools would read our pyproject.toml
        system.compile_C()
    return system


def with_heyoka(
    registers: int, tolerance: float, omega: np.ndarray, phases: np.ndarray, duration: float
) -> Timed:
    """In batch mode, with a copy of the ring in each lane of that many registers. The time is of one copy."""
    system = _compile_heyoka(tuple(omega.tolist()), registers, tolerance)

    def integrate(state: np.ndarray) -> np.ndarray:
        system.set_time(0.0)
        system.state[:] = state[:, None]
        system.propagate_until(duration)
        return system.state[:, 0].copy()

    timed = _timed(integrate, phases, duration, f"Taylor of order {system.order}, {system.batch_size} rings")
    return replace(timed, seconds=timed.seconds / system.batch_size)


@cache
def _compile_heyoka(omega: tuple[float, ...], registers: int, tolerance: float) -> Any:
    import heyoka

    size, lanes = len(omega), registers * heyoka.recommended_simd_size()
    theta, squares = (heyoka.make_vars(*(f"{name}{i}" for i in range(size))) for name in ("theta", "square"))
    velocities = [
        omega[i] + heyoka.sin(theta[(i + 1) % size] - 2.0 * theta[i] + theta[i - 1]) for i in range(size)
    ]
    equations = list(zip([*theta, *squares], velocities + [v**2 for v in velocities], strict=True))
    return heyoka.taylor_adaptive_batch(
        equations, np.zeros((2 * size, lanes)), tol=tolerance, compact_mode=True, fast_math=True
    )


# For each library, the methods worth trying, each with its settings from loose to tight.
METHODS: dict[str, list[tuple[Method, tuple[float, ...]]]] = {
    "scipy": [(partial(with_scipy, name), TOLERANCES) for name in ("RK23", "RK45", "DOP853", "LSODA")],
    "diffrax": [
        (partial(with_diffrax, name, adaptive=adaptive), TOLERANCES if adaptive else STEPS)
        for name in ("Tsit5", "Dopri5", "Dopri8")
        for adaptive in (True, False)
    ],
    "jitcode": [(partial(with_jitcode, name), TOLERANCES) for name in ("dopri5", "dop853")],
    "heyoka": [(partial(with_heyoka, registers), ORDERS) for registers in (1, 2, 4)],
}
