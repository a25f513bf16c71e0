"""The certificate of locking, and the exact state in which a certified ring ends.

Once every cos x_i > 0, max v − ω_min < K and ω_max − min v < K, no site can slip again, and the ring ends
in the level with its present winding. docs/model.md has the proof. Phases here are in turns.
"""

import numpy as np

from hpcring.ring.compiler import compiled, helper, inlined
from hpcring.ring.kernel.simd import wrap
from hpcring.ring.kernel.sine import sine
from hpcring.ring.levels import close_ring, level_curvature, level_velocity

# The inequalities must hold by this share of their scale, ten times what the sine and rounding can fake.
MARGIN = 1e-12


@inlined
def curvature(phases: np.ndarray, i: int) -> float:
    """x_i, wrapped."""
    return wrap(phases[i - 1] + phases[i + 1 - len(phases)] - 2 * phases[i])


def velocity_bounds(omega: np.ndarray, coupling: float) -> np.ndarray:
    """For each ring, the (low, high) between which the certificate needs all velocities."""
    lowest, highest = omega.min(axis=1), omega.max(axis=1)
    reach = coupling - MARGIN * (coupling + np.maximum(highest, -lowest))
    return np.stack([highest - reach, lowest + reach], axis=1)


@helper
def _holds(phases: np.ndarray, omega: np.ndarray, low: float, high: float, coupling: float) -> bool:
    for i in range(len(phases)):
        x = curvature(phases, i)
        if not (abs(x) < 0.25 and low < omega[i] + coupling * sine(x) < high):
            return False
    return True


@compiled
def certify(
    phases: np.ndarray,
    omega: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
    coupling: float,
    lock_tick: np.ndarray,
    tick: int,
) -> int:
    """Set lock_tick for those of the rings `rows` that pass, and return how many do."""
    passed = 0
    for row in rows:
        if _holds(phases[row], omega[row], bounds[row, 0], bounds[row, 1], coupling):
            lock_tick[row] = tick
            passed += 1
    return passed


@compiled
def settle(phases: np.ndarray, omega: np.ndarray, rows: np.ndarray, coupling: float) -> np.ndarray:
    """Replace the phases of certified rings by those of their final level, and return each Ω.

    Adding 2πm i/N to θ_i changes no x_i, so a level comes in N twists m, which differ in their order
    parameter. With no slips the gradients change continuously and their sum round the ring, the twist,
    stays what it is. So the result is the ring's own final state, up to a rotation of all phases.
    """
    velocities = np.empty(len(rows))
    x = np.empty(phases.shape[1])
    for index, row in enumerate(rows):
        ring = phases[row]
        gradient = twist = wrap(ring[1] - ring[0])
        winding = curvature(ring, 0)
        for i in range(1, len(ring)):
            bend = curvature(ring, i)
            winding += bend
            gradient += bend
            twist += gradient
        velocities[index] = level_velocity(omega[row], round(winding), coupling)
        level_curvature(omega[row], velocities[index], coupling, x)
        close_ring(x, round(twist), ring)
    return velocities
