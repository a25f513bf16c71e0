"""The end terms that make the time means of the velocity v_i and of v_i² good to the fourth order.

The kernel only adds up the values f_n of v_i or v_i² at the start of each step of length h. By the
Euler-Maclaurin formula, ∫ f dt / h = Σ f_n + g(end) − g(start) + O(h⁴), with the end term g = f/2 − h f′/12.
For the paper's ring the derivative is known exactly: dv_i/dt = K cos x_i (v_{i+1} − 2v_i + v_{i−1}), where
x_i = θ_{i+1} − 2θ_i + θ_{i−1}. So the better quadrature costs nothing per step.
"""

from typing import Any

import numpy as np

from hpcring.jit.compiler import compiled
from hpcring.jit.sine import SCALE, sine
from hpcring.model.certificate import curvature


@compiled
def add_end_terms(state: Any, rows: np.ndarray, steps: np.ndarray, coupling: float, sign: float) -> None:
    """Add sign × g at the present phases to the sums of v and v² of the rings `rows`, in place.

    `state` is the tuple of arrays that `strips.py` describes, `steps` has h for each ring of the batch, and
    `coupling` is K. The sums are in the kernel's unit of velocity, K × SCALE.
    """
    size, per_unit = state[0].shape[1], 1 / (coupling * SCALE)
    x, padded = np.empty(size), np.empty(size + 2)
    before, v, after = padded[:-2], padded[1:-1], padded[2:]
    for row in rows:
        phases, drive, resolved = state[0][row], state[1][row], state[2][row]
        sums, squares, weight = state[3][row], state[4][row], steps[row] / 12 * coupling
        # Separate loops, so that those with a sine vectorise.
        for i in range(size):
            x[i] = curvature(phases, i, 0.0)
        for i in range(size):
            v[i] = drive[i] + resolved[i] * coupling * sine(x[i])
        padded[0], padded[-1] = v[-1], v[0]
        for i in range(size):
            # A quarter turn further on, the sine is the cosine.
            x[i] = resolved[i] * weight * sine(x[i] + 0.25)
        for i in range(size):
            correction = x[i] * (before[i] + after[i] - 2 * v[i])
            sums[i] += sign * (0.5 * v[i] - correction) * per_unit
            squares[i] += sign * (0.5 * v[i] - 2 * correction) * v[i] * per_unit**2
