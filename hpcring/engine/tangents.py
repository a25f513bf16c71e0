"""Tangent vectors, whose growth gives the Lyapunov exponents (Benettin, Galgani, Giorgilli, Strelcyn, 1980).

A tangent vector δ obeys dδ_i/dt = Σ_j (∂v_i/∂θ_j) δ_j. The kernels step it along with the phases, so it is
exactly the derivative of their own step. At fixed intervals the vectors of a ring are made orthonormal again,
and the logarithms of the lengths that this takes off are added up. The k-th exponent is the rate at which the
k-th of these sums grows.
"""

import math

import numpy as np

from hpcring.engine.protocol import Protocol
from hpcring.jit.compiler import compiled, inlined
from hpcring.jit.simd import fma, load, medium, total, width_of

# The names of two arrays in a batch's state, of the shapes (rings, vectors, sites) and (rings, vectors).
TANGENTS, LOG_GROWTH = "tangents", "log_growth"

# The most that the logarithm of a length may change in an interval. One vector only has to stay in the range
# of a float, but the last of several must not be lost in the rounding errors of the first.
_MOST_GROWTH_OF_ONE, _MOST_GROWTH_OF_SEVERAL = 256, 8
# This is added to every element. The tails of a localised vector would otherwise sink into denormal numbers,
# which are slow, and then to zero, from which they could never grow again.
_FLOOR = 1e-100


def start_tangents(rings: int, count: int, sites: int) -> dict[str, np.ndarray]:
    """Both arrays at time zero. All rings start from the same random directions."""
    vectors = np.random.default_rng(0).standard_normal((1, count, sites))
    orthonormalise(vectors, np.zeros((1, count)), np.arange(1))
    return {TANGENTS: np.repeat(vectors, rings, axis=0), LOG_GROWTH: np.zeros((rings, count))}


def log_growth(state: dict[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
    """The logarithm of each vector's growth up to now, in these rings. The state is left as it is."""
    growth = state[LOG_GROWTH][rows]
    orthonormalise(state[TANGENTS][rows], growth, np.arange(len(rows)))
    return growth


def interval(protocol: Protocol, substeps: int, count: int) -> int:
    """The ticks between two orthonormalisations of `count` vectors. It is a power of two."""
    fastest = max(4 * protocol.model.strength * protocol.longest_tick, substeps / 2)  # growth in a tick
    most = _MOST_GROWTH_OF_ONE if count == 1 else _MOST_GROWTH_OF_SEVERAL
    return 1 << max(0, math.floor(math.log2(most / fastest)))


@inlined
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    sums, whole = medium(), len(a) - len(a) % width_of(medium())
    for i in range(0, whole, width_of(sums)):
        sums = fma(load(a, i, sums), load(b, i, sums), sums)
    result = total(sums)
    for i in range(whole, len(a)):
        result += a[i] * b[i]
    return result


@compiled
def orthonormalise(tangents: np.ndarray, growth: np.ndarray, rows: np.ndarray) -> None:
    """Do that in place for the rings `rows`, and add the logarithms of the lengths to `growth`.

    This is the modified Gram-Schmidt process. LAPACK's QR would round differently on several threads.
    """
    for row in rows:
        for index in range(tangents.shape[1]):
            vector = tangents[row, index]
            for earlier in tangents[row, :index]:
                overlap = _dot(vector, earlier)
                for i in range(len(vector)):
                    vector[i] -= overlap * earlier[i]
            square = _dot(vector, vector)
            growth[row, index] += 0.5 * math.log(square)
            scale = 1 / math.sqrt(square)
            for i in range(len(vector)):
                vector[i] = vector[i] * scale + _FLOOR
