"""The numbers that describe a finished run. A new observable is one more entry in `observe`."""

from dataclasses import dataclass

import numpy as np

from hpcring.ring.reference import TURN, second_difference


@dataclass(frozen=True)
class Profiles:
    """Finished runs, site by site: a row a run. Means are over the measuring window."""

    omega: np.ndarray
    turns: np.ndarray  # the final phases, in turns
    mean_velocity: np.ndarray
    F: np.ndarray  # the time mean of v²
    variance: np.ndarray  # the time variance of v


def observe(profiles: Profiles, counted: np.ndarray) -> dict[str, np.ndarray]:
    """One value a run for each observable. Averages of velocities take in the `counted` sites alone."""
    return {
        "F": ring_mean(profiles.F, counted),
        # Without any motion all F_i are equal, as in every other locked ring.
        "ipr": _participation(profiles.F, counted, 1 / _count(counted)),
        "variance": ring_mean(profiles.variance, counted),
        "variance_ipr": _participation(profiles.variance, counted, np.nan),
        "velocity": ring_mean(profiles.mean_velocity, counted),
        "winding": winding(profiles.turns),
        "order": _coherence(profiles.turns),
        "gradient_order": _coherence(profiles.turns - np.roll(profiles.turns, 1, axis=1)),
    }


def winding(turns: np.ndarray) -> np.ndarray:
    """Σ wrap(x_i) / 2π, with wrap into (−π, π]. Σ x_i is zero, so only the turns taken off count."""
    x = second_difference(turns)
    x -= 0.5
    return -np.ceil(x, out=x).sum(axis=-1).astype(np.int64)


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
