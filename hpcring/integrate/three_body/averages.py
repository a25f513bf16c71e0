"""Time averages of v_i and v_i², to the fourth order of the step.

The kernel only adds up the values f_n at the start of each step. By the Euler-Maclaurin formula,
∫ f dt / h = Σ f_n + g(end) − g(start) + O(h⁴), with g = f/2 − h f′/12. The derivative is known exactly,
since dv_i/dt = K cos x_i (v_{i+1} − 2v_i + v_{i−1}). So the better quadrature costs nothing per step.
"""

from typing import Any

import numpy as np

from hpcring.jit.compiler import compiled
from hpcring.jit.sine import SCALE, sine
from hpcring.model.certificate import curvature


@compiled
def add_end_terms(state: Any, rows: np.ndarray, steps: np.ndarray, coupling: float, sign: float) -> None:
    """Add sign × g to the sums of the rings `rows`, in the kernel's units."""
    size, per_unit = state[0].shape[1], 1 / (coupling * SCALE)
    x, padded = np.empty(size), np.empty(size + 2)
    before, v, after = padded[:-2], padded[1:-1], padded[2:]
    for row in rows:
        phases, drive, gate = state[0][row], state[1][row], state[2][row]
        sums, squares, weight = state[3][row], state[4][row], steps[row] / 12 * coupling
        # Separate loops, so that those with a sine vectorise.
        for i in range(size):
            x[i] = curvature(phases, i, 0.0)
        for i in range(size):
            v[i] = drive[i] + gate[i] * coupling * sine(x[i])
        padded[0], padded[-1] = v[-1], v[0]
        for i in range(size):
            x[i] = gate[i] * weight * sine(x[i] + 0.25)
        for i in range(size):
            correction = x[i] * (before[i] + after[i] - 2 * v[i])
            sums[i] += sign * (0.5 * v[i] - correction) * per_unit
            squares[i] += sign * (0.5 * v[i] - 2 * correction) * v[i] * per_unit**2
