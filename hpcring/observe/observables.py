"""The numbers that describe a finished run. A new observable is one more entry in `observe`."""

from dataclasses import dataclass

import numpy as np

from hpcring.model.base import Model
from hpcring.model.phases import TURN

TWIST_TOLERANCE = 0.1  # radians, in the phase difference across any bond


@dataclass(frozen=True)
class Profiles:
    """Finished runs, site by site: a row a run. Means are over the measuring window."""

    omega: np.ndarray
    turns: np.ndarray  # the final phases, in turns
    mean_velocity: np.ndarray
    F: np.ndarray  # the time mean of v²
    variance: np.ndarray  # the time variance of v


def observe(profiles: Profiles, counted: np.ndarray, model: Model) -> dict[str, np.ndarray]:
    """One value a run for each observable. Averages of velocities take in the `counted` sites alone."""
    return {
        "F": ring_mean(profiles.F, counted),
        # Without any motion all F_i are equal, as in every other locked ring.
        "ipr": _participation(profiles.F, counted, 1 / _count(counted)),
        "variance": ring_mean(profiles.variance, counted),
        "variance_ipr": _participation(profiles.variance, counted, np.nan),
        "velocity": ring_mean(profiles.mean_velocity, counted),
        "winding": model.slip_angle.winding(profiles.turns),
        "order": _coherence(profiles.turns),
        "gradient_order": _coherence(profiles.turns - np.roll(profiles.turns, 1, axis=1)),
    }


def twist(turns: np.ndarray) -> np.ndarray:
    """The q of each ring in a twisted state θ_i = 2πq i/N, with −N/2 < q ≤ N/2, and NaN for any other."""
    size, bonds = turns.shape[1], np.roll(turns, -1, axis=1) - turns
    first = bonds[:, :1].copy()
    bonds -= first  # measured from the first, which also serves where they lie near ±π
    bonds -= np.rint(bonds)
    mean = bonds.mean(axis=1, keepdims=True)
    even = np.abs(bonds - mean).max(axis=1) < TWIST_TOLERANCE / TURN
    q, below = np.rint(size * (first + mean)[:, 0]), (size - 1) // 2
    return np.where(even, (q + below) % size - below, np.nan)


def _count(counted: np.ndarray) -> np.ndarray:
    count = np.count_nonzero(counted, axis=1)
    return np.where(count > 0, count, np.nan)


def _total(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    return (values if counted.all() else np.where(counted, values, 0.0)).sum(axis=1)


def ring_mean(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """NaN where no site counts."""
    return _total(values, counted) / _count(counted)


def _participation(values: np.ndarray, counted: np.ndarray, if_all_zero: np.ndarray | float) -> np.ndarray:
    """Σ a_i² / (Σ a_i)²."""
    total = _total(values, counted)
    shares = values / np.where(total > 0, total, 1.0)[:, None]
    return np.where(total > 0, _total(np.square(shares, out=shares), counted), if_all_zero)


def _coherence(turns: np.ndarray) -> np.ndarray:
    """|Σ exp(iθ_j)| / N."""
    part = np.empty_like(turns)
    means = [wave(np.multiply(turns, TURN, out=part), out=part).mean(axis=1) for wave in (np.cos, np.sin)]
    return np.hypot(*means)
