"""The certificate of locking, and the exact state in which a certified ring ends.

Once every cos x_i > 0, max v − ω_min < K and ω_max − min v < K, no site can slip again, and the ring ends
in the level with its present winding. docs/model.md has the proof. It carries over to a lag, with x_i + α
for x_i, and to the pairwise ring, with θ_{i+1} − θ_i for x_i and its `loads` for ω. Phases here are in turns.
"""

import numpy as np

from hpcring.jit.compiler import compiled, helper, inlined
from hpcring.jit.simd import wrap
from hpcring.jit.sine import sine
from hpcring.model.base import Model
from hpcring.model.levels import close_ring, level_curvature, level_of, level_velocity
from hpcring.model.phases import TURN

# The inequalities must hold by this share of their scale, ten times what the sine and rounding can fake.
MARGIN = 1e-12


class Certificate:
    """The test of locking for some rings of one model. If the model offers no certificate, none can pass."""

    def __init__(self, model: Model, omega: np.ndarray) -> None:
        """`omega` has the shape (rings, sites)."""
        self._model, self._omega = model, omega
        self.possible = np.zeros(len(omega), bool)  # whether each ring could ever pass
        if condition := model.certificate:
            self._coupling, self._angle = condition.coupling, condition.angle
            self._loads = condition.loads(omega)
            self._bounds = _velocity_bounds(self._loads, condition.coupling)
            self.possible = self._bounds[:, 0] < self._bounds[:, 1]

    def test(self, turns: np.ndarray, rows: np.ndarray, lock_tick: np.ndarray, tick: int) -> int:
        """Set `lock_tick` to `tick` for those of the rings `rows` that pass, and return how many do."""
        form = (self._coupling, self._angle.offset / TURN, self._angle.on_curvature)
        return _certify(turns, self._loads, self._bounds, rows, form, lock_tick, tick)

    def settle(self, turns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Replace the phases of the certified rings `rows` by their final level, and return each Ω."""
        angle = self._angle
        if angle.on_curvature:
            return _settle(turns, self._omega, rows, self._coupling, angle.offset / TURN)
        levels = [level_of(self._omega[row], self._model, int(angle.winding(turns[row]))) for row in rows]
        for row, level in zip(rows, levels, strict=True):
            final = turns[row, 0] + level.phases / TURN
            turns[row] = final - np.rint(final)
        return np.array([level.velocity for level in levels])


@inlined
def curvature(phases: np.ndarray, i: int, lag: float) -> float:
    """x_i + α, wrapped."""
    return wrap(phases[i - 1] + phases[i + 1 - len(phases)] - 2 * phases[i] + lag)


def _velocity_bounds(omega: np.ndarray, coupling: float) -> np.ndarray:
    """For each ring, the (low, high) between which the certificate needs all velocities."""
    lowest, highest = omega.min(axis=1), omega.max(axis=1)
    reach = coupling - MARGIN * (coupling + np.maximum(highest, -lowest))
    return np.stack([highest - reach, lowest + reach], axis=1)


@helper
def _holds(phases: np.ndarray, omega: np.ndarray, low: float, high: float, form: tuple) -> bool:
    coupling, lag, on_curvature = form
    for i in range(len(phases)):
        x = curvature(phases, i, lag) if on_curvature else wrap(phases[i + 1 - len(phases)] - phases[i])
        if not (abs(x) < 0.25 and low < omega[i] + coupling * sine(x) < high):
            return False
    return True


@compiled
def _certify(
    phases: np.ndarray,
    omega: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
    form: tuple,
    lock_tick: np.ndarray,
    tick: int,
) -> int:
    passed = 0
    for row in rows:
        if _holds(phases[row], omega[row], bounds[row, 0], bounds[row, 1], form):
            lock_tick[row] = tick
            passed += 1
    return passed


@compiled
def _settle(
    phases: np.ndarray, omega: np.ndarray, rows: np.ndarray, coupling: float, lag: float
) -> np.ndarray:
    """Adding 2πm i/N to θ_i changes no x_i, so a level comes in N twists m, with different order parameters.

    With no slips the gradients change continuously and their sum round the ring, the twist, stays what it
    is. So the result is the ring's own final state, up to a rotation of all phases.
    """
    velocities = np.empty(len(rows))
    x = np.empty(phases.shape[1])
    for index, row in enumerate(rows):
        ring = phases[row]
        gradient = twist = wrap(ring[1] - ring[0])
        turned = curvature(ring, 0, lag) - lag
        for i in range(1, len(ring)):
            bend = curvature(ring, i, lag) - lag
            turned += bend
            gradient += bend
            twist += gradient
        velocities[index] = level_velocity(omega[row], round(turned) + len(ring) * lag, coupling)
        level_curvature(omega[row], velocities[index], coupling, x)
        close_ring(x, lag, round(twist), ring)
    return velocities
