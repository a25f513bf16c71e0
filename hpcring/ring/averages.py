"""Time averages of v_i and v_i², to the fourth order of the step.

The kernel only adds up the values f_n at the start of each step. By the Euler-Maclaurin formula,
∫ f dt / h = Σ f_n + g(end) − g(start) + O(h⁴), with g = f/2 − h f′/12. The derivative is known exactly,
since dv_i/dt = K cos x_i (v_{i+1} − 2v_i + v_{i−1}). So the better quadrature costs nothing per step.
"""

from typing import Any

import numpy as np

from hpcring.ring.certificate import curvature
from hpcring.ring.compiler import compiled, inlined
from hpcring.ring.kernel.sine import SCALE, sine


@inlined
def _velocity(phases: np.ndarray, drive: np.ndarray, gate: np.ndarray, i: int, coupling: float) -> float:
    return drive[i] + gate[i] * coupling * sine(curvature(phases, i))


@compiled
def add_end_terms(state: Any, rows: np.ndarray, steps: np.ndarray, coupling: float, sign: float) -> None:
    """Add sign × g to the sums of the rings `rows`, in the kernel's units."""
    unit = coupling * SCALE
    for row in rows:
        phases, drive, gate, sums, squares = state[0][row], state[1][row], state[2][row], state[3], state[4]
        size = len(phases)
        before = _velocity(phases, drive, gate, size - 1, coupling)
        v = _velocity(phases, drive, gate, np.intp(0), coupling)
        for i in range(size):
            after = _velocity(phases, drive, gate, i + 1 if i + 1 < size else 0, coupling)
            change = gate[i] * coupling * sine(curvature(phases, i) + 0.25) * (before + after - 2 * v)
            correction = steps[row] / 12 * change
            sums[row, i] += sign * (v / 2 - correction) / unit
            squares[row, i] += sign * (v / 2 - 2 * correction) * v / unit**2
            before, v = v, after
