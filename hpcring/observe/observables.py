"""The observables: the numbers that describe a finished run, and become columns of the results.

They are computed from the final phases, and from time means of each site's velocity v_i over the measuring
window. docs/model.md defines each. To add one, add an entry in `observe`.

Arrays of values by site have the shape (runs, sites). So has `counted`, which is False at the sites whose
|ω| is above the cutoff, and which are therefore left out of averages of velocities.
"""

from dataclasses import dataclass

import numpy as np

from hpcring.model.lattice import RING, Lattice
from hpcring.model.model import Model
from hpcring.model.phases import TURN

TWIST_TOLERANCE = 0.1  # radians by which any θ_{i+1} − θ_i of a twisted state may differ from their mean


@dataclass(frozen=True)
class Profiles:
    """The values by site of some finished runs. Time means are over the measuring window."""

    omega: np.ndarray  # the natural frequencies
    turns: np.ndarray  # the final phases, divided by 2π
    mean_velocity: np.ndarray  # the time mean of v
    F: np.ndarray  # the time mean of v²
    variance: np.ndarray  # the time variance of v


def observe(profiles: Profiles, counted: np.ndarray, model: Model) -> dict[str, np.ndarray]:
    """Each observable by its name, as an array with one value for each run."""
    return {
        "F": ring_mean(profiles.F, counted),
        # Without any motion all F_i are equal, as in every other locked ring.
        "ipr": _inverse_participation(profiles.F, counted, 1 / _count(counted)),
        "variance": ring_mean(profiles.variance, counted),
        "variance_ipr": _inverse_participation(profiles.variance, counted, np.nan),
        "velocity": ring_mean(profiles.mean_velocity, counted),
        "winding": model.winding_angle.winding(profiles.turns),
        "order": _order_parameter(profiles.turns),
        "gradient_order": _order_parameter(_bonds(profiles.turns, model.lattice)),
    }


def _bonds(turns: np.ndarray, lattice: Lattice) -> np.ndarray:
    """The phase differences across all bonds of each lattice, in turns."""
    backward = [tuple(-step for step in bond) for bond in lattice.bonds]
    bonds = [turns - lattice.shifted(turns, offset) for offset in backward]
    if not lattice.periodic:
        bonds = [
            each.compress(lattice.inside(turns.shape[1], at), axis=1)
            for each, at in zip(bonds, backward, strict=True)
        ]
    return bonds[0] if len(bonds) == 1 else np.concatenate(bonds, axis=1)


def twist(turns: np.ndarray, lattice: Lattice = RING) -> np.ndarray:
    """For each ring, the q of its twisted state θ_i = 2πq i/N, with −N/2 < q ≤ N/2, or NaN if it is in none.

    `turns` has the phases divided by 2π. On a lattice, all rows must have the same twist and be in phase.
    """
    size = lattice.shape(turns.shape[1])[0]
    *across, bonds = (lattice.shifted(turns, bond) - turns for bond in lattice.bonds)
    first = bonds[:, :1].copy()
    bonds -= first  # relative to the first bond, so that wrapping cannot split bonds that lie near ±π
    bonds -= np.rint(bonds)
    mean = bonds.mean(axis=1, keepdims=True)
    is_twisted = np.abs(bonds - mean).max(axis=1) < TWIST_TOLERANCE / TURN
    for each in across:
        is_twisted &= np.abs(each - np.rint(each)).max(axis=1) < TWIST_TOLERANCE / TURN
    q = np.rint(size * (first + mean)[:, 0])
    half = (size - 1) // 2
    return np.where(is_twisted, (q + half) % size - half, np.nan)


def _count(counted: np.ndarray) -> np.ndarray:
    """The number of counted sites in each ring, or NaN if there is none."""
    count = np.count_nonzero(counted, axis=1)
    return np.where(count > 0, count, np.nan)


def _ring_sum(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    return (values if counted.all() else np.where(counted, values, 0.0)).sum(axis=1)


def ring_mean(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """The mean of `values` over the counted sites of each ring, or NaN if there is none."""
    return _ring_sum(values, counted) / _count(counted)


def _inverse_participation(
    values: np.ndarray, counted: np.ndarray, if_all_zero: np.ndarray | float
) -> np.ndarray:
    """Σ a_i² / (Σ a_i)² over the counted sites: 1/N if all are equal, and 1 if one site has everything."""
    total = _ring_sum(values, counted)
    shares = values / np.where(total > 0, total, 1.0)[:, None]
    return np.where(total > 0, _ring_sum(np.square(shares, out=shares), counted), if_all_zero)


def _order_parameter(turns: np.ndarray) -> np.ndarray:
    """|Σ exp(iθ_j)| / N of each ring."""
    buffer = np.empty_like(turns)  # one real array serves for both parts, since a ring can be huge
    cosine = np.cos(np.multiply(turns, TURN, out=buffer), out=buffer).mean(axis=1)
    sine = np.sin(np.multiply(turns, TURN, out=buffer), out=buffer).mean(axis=1)
    return np.hypot(cosine, sine)
