"""Frequency distributions, and the random numbers of a run.

A distribution turns u, uniform on (0, 1), into a pattern; the frequencies are ω = Δ × pattern. The
sample mean is not removed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np


@dataclass(frozen=True)
class Distribution:
    pattern: Callable[[np.ndarray], np.ndarray]
    cutoff: float  # by default, sites with a larger |ω| are left out of ring averages
    typical_largest: Callable[[np.ndarray], np.ndarray]  # median of max |pattern| among N sites, for costs


def gaussian(u: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(u)


DISTRIBUTIONS = {
    "uniform": Distribution(lambda u: u - 0.5, np.inf, lambda size: 0.5 - 0.7 / size),
    "lorentzian": Distribution(lambda u: np.tan(np.pi * (u - 0.5)), 5.0, lambda size: 0.92 * size),
    "gaussian": Distribution(gaussian, np.inf, lambda size: gaussian(1 - 0.35 / size)),
}


class Stream(IntEnum):
    """What the numbers are for. Stored results depend on these values."""

    PATTERN = 0
    PHASES = 1
    NOISE = 2  # on the start phases
    NOISE_KEY = 3  # of the noise in the equation


def _bits(base_seed: int, size: int, seeds: np.ndarray, stream: Stream, count: int) -> np.ndarray:
    """A row of `count` words for each seed.

    A row depends on (base_seed, size, seed, stream) alone: these are the key and the counter of a Philox
    generator. Only its raw bits are used, which NumPy promises never to change.
    """
    generator = np.random.Philox(key=np.array([base_seed, size], dtype=np.uint64))
    state = generator.state
    counter = state["state"]["counter"]
    counter[2] = stream
    bits = np.empty((len(seeds), count), np.uint64)
    for row, seed in enumerate(seeds.tolist()):
        counter[3] = seed
        generator.state = state
        bits[row] = generator.random_raw(count)
    return bits


def noise_keys(base_seed: int, size: int, seeds: np.ndarray, laps: np.ndarray | int = 0) -> np.ndarray:
    """A row of (key, lap) for each run. The lap is its place in a chain, which must not repeat a noise."""
    keys = np.empty((len(seeds), 2), np.int64)
    keys[:, :1], keys[:, 1] = _bits(base_seed, size, seeds, Stream.NOISE_KEY, 1).view(np.int64), laps
    return keys


def uniforms(base_seed: int, size: int, seeds: np.ndarray, stream: Stream) -> np.ndarray:
    """A row of `size` numbers on the open interval (0, 1) for each seed."""
    bits = _bits(base_seed, size, seeds, stream, size)
    bits >>= 12
    numbers = bits + 0.5
    numbers *= 2.0**-52
    return numbers
