"""The model in plain NumPy, in radians. The tests hold the compiled kernel to it."""

import numpy as np

TURN = 2 * np.pi


def to_radians(turns: np.ndarray) -> np.ndarray:
    """Phases in [0, 2π), from the turns in which the kernel keeps them."""
    radians = turns - np.floor(turns)
    radians *= TURN
    radians[radians >= TURN] = 0.0
    return radians


def second_difference(values: np.ndarray) -> np.ndarray:
    """a_{i+1} − 2 a_i + a_{i−1} round the ring, which lies along the last axis."""
    result = np.roll(values, -1, axis=-1)
    result += np.roll(values, 1, axis=-1)
    result -= 2 * values
    return result


def wrapped(angles: np.ndarray) -> np.ndarray:
    return np.angle(np.exp(1j * angles))


def curvature(phases: np.ndarray) -> np.ndarray:
    """x_i, in (−π, π]."""
    return wrapped(second_difference(phases))


def velocities(phases: np.ndarray, omega: np.ndarray, coupling: float = 1.0) -> np.ndarray:
    """dθ_i/dt = ω_i + K sin(θ_{i+1} − 2θ_i + θ_{i−1})."""
    return omega + coupling * np.sin(second_difference(phases))


def rk4_step(phases: np.ndarray, omega: np.ndarray, step: float, coupling: float = 1.0) -> np.ndarray:
    """One step of the classical Runge-Kutta method."""
    k1 = velocities(phases, omega, coupling)
    k2 = velocities(phases + step / 2 * k1, omega, coupling)
    k3 = velocities(phases + step / 2 * k2, omega, coupling)
    k4 = velocities(phases + step * k3, omega, coupling)
    return phases + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
