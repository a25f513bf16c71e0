"""Arithmetic on the phases of a ring, which lies along the last axis of an array.

Users give and get radians. The kernels keep phases in turns, that is divided by 2π, since a phase is then
wrapped by rounding alone.
"""

import numpy as np

TURN = 2 * np.pi


def to_radians(turns: np.ndarray) -> np.ndarray:
    """Convert phases in turns to radians in [0, 2π)."""
    radians = turns - np.floor(turns)
    radians *= TURN
    radians[radians >= TURN] = 0.0  # a tiny negative phase rounds up to a whole turn
    return radians


def second_difference(values: np.ndarray) -> np.ndarray:
    """a_{i+1} − 2 a_i + a_{i−1} round the ring, which lies along the last axis."""
    result = np.concatenate([values[..., 1:], values[..., :1]], axis=-1)
    result[..., 1:] += values[..., :-1]
    result[..., 0] += values[..., -1]
    result -= 2 * values
    return result


def wrapped(angles: np.ndarray) -> np.ndarray:
    """The same angles in (−π, π], in radians."""
    return np.angle(np.exp(1j * angles))


def curvature(phases: np.ndarray) -> np.ndarray:
    """The curvature x_i = θ_{i+1} − 2θ_i + θ_{i−1} of phases in radians, wrapped into (−π, π]."""
    return wrapped(second_difference(phases))
