"""The order parameter and the roughness, compiled, so that they can be sampled every few steps.

Each takes samples of wrapped phases in turns, of the shape (rings, samples, sites). It returns its value for
each of the `rows` and `samples`, with the shape (rows, samples).
"""

import math
from typing import Any

import numpy as np

from hpcring.jit.compiler import compiled, inlined
from hpcring.jit.simd import LANES, fma, load, medium, narrow, total, width_of, wrap
from hpcring.jit.sine import sine_and_cosine


@inlined
def _add_waves(turns: np.ndarray, start: int, harmonic: float, like: Any) -> tuple[float, float, int]:
    """Σ sin nθ and Σ cos nθ over as many whole packs as there are from `start` on, and where those end."""
    sines = cosines = like
    while start + width_of(like) <= len(turns):
        angles = load(turns, start, like)
        sine, cosine = sine_and_cosine(angles if harmonic == 1 else wrap(angles * harmonic))
        sines, cosines, start = sines + sine, cosines + cosine, start + width_of(like)
    return total(sines), total(cosines), start


@compiled
def order_parameters(turns: np.ndarray, samples: np.ndarray, rows: np.ndarray, harmonic: float) -> np.ndarray:
    """|⟨exp(inθ)⟩|, where n is the `harmonic`."""
    size, found = turns.shape[2], np.empty((len(rows), len(samples)))
    for ring, row in enumerate(rows):
        for place, sample in enumerate(samples):
            phases = turns[row, sample]
            y, x, done = _add_waves(phases, np.intp(0), harmonic, medium())
            if done + LANES <= size:
                sines, cosines, done = _add_waves(phases, done, harmonic, narrow())
                y, x = y + sines, x + cosines
            for i in range(done, size):
                sine, cosine = sine_and_cosine(wrap(phases[i] * harmonic))
                y, x = y + sine, x + cosine
            found[ring, place] = x * x + y * y
    return np.sqrt(found) / size


@inlined
def _moments(turns: np.ndarray, whole: np.ndarray, centre: float) -> tuple[float, float]:
    """The mean and mean square of the unwrapped phases, less `centre` and the first site's whole turns."""
    size, sums, squares = len(turns), narrow(), narrow()
    for i in range(0, size - LANES + 1, LANES):
        heights = (load(whole, i, sums) - whole[0]) + (load(turns, i, sums) - centre)
        sums, squares = sums + heights, fma(heights, heights, squares)
    first, second = total(sums), total(squares)
    for i in range(size - size % LANES, size):
        height = (whole[i] - whole[0]) + (turns[i] - centre)
        first, second = first + height, second + height * height
    return first / size, second / size


@compiled
def roughnesses(turns: np.ndarray, whole: np.ndarray, samples: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The variance over the sites of the phases plus their `whole` turns, in radians squared."""
    found = np.empty((len(rows), len(samples)))
    for ring, row in enumerate(rows):
        for place, sample in enumerate(samples):
            centre = _moments(turns[row, sample], whole[row, sample], 0.0)[0]
            found[ring, place] = _moments(turns[row, sample], whole[row, sample], centre)[1]
    return found * math.tau**2
