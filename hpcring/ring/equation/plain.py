"""The right-hand side in plain NumPy, in radians, with the ring along the last axis.

With A = Σ_j exp i(θ_j − θ_i) and B = Σ_j exp 2i(θ_j − θ_i), the sum over pairs is A² − B, or B A* − A for the
asymmetric kernel. So a site needs one sine and one cosine, whatever the range.
"""

import numpy as np

from hpcring.ring.equation import Equation
from hpcring.ring.reference import second_difference


def velocities(phases: np.ndarray, omega: np.ndarray, equation: Equation) -> np.ndarray:
    """dθ_i/dt, without the noise."""
    if equation.on_curvature:
        return omega + equation.coupling * np.sin(second_difference(phases) + equation.lag)
    r, z = equation.range, np.exp(1j * phases)
    a, b = _over_neighbours(z, r) / z, _over_neighbours(z**2, r) / z**2
    pairs = a**2 - b if equation.kernel == "symmetric" else b * a.conj() - a
    pull = equation.pairwise / r * a + equation.coupling / (2 * r * (2 * r - 1)) * pairs
    return omega + (np.exp(1j * equation.lag) * pull).imag


def _over_neighbours(values: np.ndarray, reach: int) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d

    width = 2 * reach + 1
    return width * uniform_filter1d(values, width, mode="wrap") - values
