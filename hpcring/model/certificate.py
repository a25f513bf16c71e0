"""The certificate of locking: a test which proves that a ring will lock, so that its run can stop early.

Write x_i = θ_{i+1} − 2θ_i + θ_{i−1} for the curvature and v_i = ω_i + K sin x_i for the velocity. Suppose
that at some instant every cos x_i > 0, and every v_i lies between ω_max − K and ω_min + K. Then no x_i ever
passes through π again, and the ring converges to the level with its present winding. `levels.py` defines
levels and windings, and docs/model.md has the proof.

The proof carries over to a lag α, with x_i + α in place of x_i. It also holds for the pairwise ring, with
θ_{i+1} − θ_i in place of x_i and `LockingCondition.loads` in place of ω.

All phases and angles in this file are in turns, that is radians divided by 2π.
"""

import numpy as np

from hpcring.jit.compiler import compiled, helper, inlined
from hpcring.jit.simd import wrap
from hpcring.jit.sine import sine
from hpcring.model.levels import close_ring, level_curvature, level_of, level_velocity
from hpcring.model.model import Model
from hpcring.model.phases import TURN

# The inequalities must hold by this share of K + max |ω|, which is ten times the error of sine and rounding.
MARGIN = 1e-12


class Certificate:
    """The test for some rings of one model. If the model offers no certificate, no ring can pass.

    Arrays of frequencies and phases have the shape (rings, sites), and `rows` holds indices of rings.
    """

    def __init__(self, model: Model, omega: np.ndarray) -> None:
        self._model, self._omega = model, omega
        self.possible = np.zeros(len(omega), bool)  # whether each ring could ever pass
        if condition := model.certificate:
            self._coupling, self._angle = condition.coupling, condition.angle
            self._loads = condition.loads(omega)
            self._bounds = _velocity_bounds(self._loads, condition.coupling)
            self.possible = self._bounds[0] < self._bounds[1]

    def test(self, turns: np.ndarray, rows: np.ndarray, lock_tick: np.ndarray, tick: int) -> int:
        """Set `lock_tick` to `tick` for those of the rings `rows` that pass, and return how many do."""
        equation = (self._coupling, self._angle.offset / TURN, self._angle.on_curvature)
        return _certify(turns, self._loads, self._bounds, rows, equation, lock_tick, tick)

    def settle(self, turns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Replace the phases of the certified rings `rows` by their limit t → ∞, and return each one's Ω."""
        angle = self._angle
        if angle.on_curvature:
            return _settle(turns, self._omega, rows, self._coupling, angle.offset / TURN)
        levels = [level_of(self._omega[row], self._model, int(angle.winding(turns[row]))) for row in rows]
        for row, level in zip(rows, levels, strict=True):
            final = turns[row, 0] + level.phases / TURN  # site 0 keeps its phase
            turns[row] = final - np.rint(final)
        return np.array([level.velocity for level in levels])


@inlined
def curvature(phases: np.ndarray, i: int, lag: float) -> float:
    """x_i + α at site i of one ring, wrapped into [−½, ½] turns. Negative indices close the ring."""
    return wrap(phases[i - 1] + phases[i + 1 - len(phases)] - 2 * phases[i] + lag)


def _velocity_bounds(omega: np.ndarray, coupling: float) -> np.ndarray:
    """The bounds (ω_max − K, ω_min + K) of each ring, narrowed by the margin, with the shape (2, rings)."""
    lowest, highest = omega.min(axis=1), omega.max(axis=1)
    safe_coupling = coupling - MARGIN * (coupling + np.maximum(highest, -lowest))
    return np.array([highest - safe_coupling, lowest + safe_coupling])


@helper
def _passes(phases: np.ndarray, omega: np.ndarray, low: float, high: float, equation: tuple) -> bool:
    """Whether one ring has every cosine positive, that is |x| < ¼ turn, and every velocity in (low, high)."""
    coupling, lag, on_curvature = equation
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
    equation: tuple,
    lock_tick: np.ndarray,
    tick: int,
) -> int:
    """The compiled loop of `Certificate.test`. `equation` is (K, α, whether the angle is the curvature)."""
    passed = 0
    for row in rows:
        if _passes(phases[row], omega[row], bounds[0, row], bounds[1, row], equation):
            lock_tick[row] = tick
            passed += 1
    return passed


@compiled
def _settle(
    phases: np.ndarray, omega: np.ndarray, rows: np.ndarray, coupling: float, lag: float
) -> np.ndarray:
    """`Certificate.settle` for a ring whose coupling depends on the curvature.

    Adding 2πm i/N to θ_i changes no x_i, so a level comes in N twists m, with different order parameters.
    Without slips the gradients θ_{i+1} − θ_i change continuously, so their sum round the ring, which is m,
    stays what it is now. The result is therefore the ring's own final state, up to a rotation of all phases.
    """
    velocities = np.empty(len(rows))
    x = np.empty(phases.shape[1])
    for index, row in enumerate(rows):
        ring = phases[row]
        gradient = twist = wrap(ring[1] - ring[0])
        winding = curvature(ring, 0, lag) - lag
        for i in range(1, len(ring)):
            bend = curvature(ring, i, lag) - lag
            winding += bend
            gradient += bend
            twist += gradient
        velocities[index] = level_velocity(omega[row], round(winding) + len(ring) * lag, coupling)
        level_curvature(omega[row], velocities[index], coupling, x)
        close_ring(x, lag, round(twist), ring)
    return velocities
