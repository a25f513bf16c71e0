"""The distributions of the natural frequencies, and all random numbers of a run.

A distribution turns numbers u, uniform on (0, 1), into a pattern with one value for each site. The
frequencies are ω = Δ × pattern, so one seed is the same sample at every width Δ. The sample mean is not
removed.

The random numbers depend on (base seed, N, seed) and on their purpose alone. So a run gets the same numbers
whichever rank computes it, and in whatever order.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np


@dataclass(frozen=True)
class Distribution:
    pattern: Callable[[np.ndarray], np.ndarray]  # the inverse distribution function, which gives ω/Δ from u
    cutoff: float  # by default, sites with a larger |ω| are left out of ring averages
    typical_largest: Callable[[np.ndarray], np.ndarray]  # the median of max |ω/Δ| for a given N, for costs
    has_outliers: bool = False  # whether that largest value differs by large factors from sample to sample


def gaussian(u: np.ndarray) -> np.ndarray:
    """Unit normal numbers from uniform ones. scipy is imported late, to keep start-up quick."""
    from scipy.special import ndtri

    return ndtri(u)


DISTRIBUTIONS = {
    "uniform": Distribution(lambda u: u - 0.5, np.inf, lambda size: 0.5 - 0.7 / size),
    "lorentzian": Distribution(lambda u: np.tan(np.pi * (u - 0.5)), 5.0, lambda size: 0.92 * size, True),
    "gaussian": Distribution(gaussian, np.inf, lambda size: gaussian(1 - 0.35 / size)),
}


class Stream(IntEnum):
    """The purposes of random numbers, each with its own stream. Stored results depend on the values."""

    PATTERN = 0  # the frequencies
    PHASES = 1  # random start phases
    NOISE = 2  # the noise that `start.noise` adds to the start phases
    NOISE_KEY = 3  # the key from which the noise in the equation is generated


def _bits(base_seed: int, size: int, seeds: np.ndarray, stream: Stream, count: int) -> np.ndarray:
    """Random 64-bit words, with the shape (seeds, count).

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


def noise_keys(base_seed: int, size: int, seeds: np.ndarray, places: np.ndarray | int = 0) -> np.ndarray:
    """What selects the noise in the equation of each run: a row of (random key, place in the chain).

    In a continuation one seed makes a chain of runs, one after another. `places` numbers them, so that each
    gets a noise of its own. `engine/rk4/noise.py` generates the noise from these rows.
    """
    keys = np.empty((len(seeds), 2), np.int64)
    keys[:, :1] = _bits(base_seed, size, seeds, Stream.NOISE_KEY, 1).view(np.int64)
    keys[:, 1] = places
    return keys


def uniforms(base_seed: int, size: int, seeds: np.ndarray, stream: Stream) -> np.ndarray:
    """Numbers that are uniform on the open interval (0, 1), with the shape (seeds, size)."""
    bits = _bits(base_seed, size, seeds, stream, size)
    bits >>= 12  # 52 bits remain, so that adding a half is exact and neither 0 nor 1 can come out
    numbers = bits + 0.5
    numbers *= 2.0**-52
    return numbers
