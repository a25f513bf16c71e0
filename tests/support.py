"""What several test files share."""

import numpy as np

from hpcring.ring.frequencies import DISTRIBUTIONS


def random_ring(size, delta, seed, distribution="uniform"):
    """Frequencies, and phases in radians."""
    random = np.random.default_rng(seed)
    return delta * DISTRIBUTIONS[distribution].pattern(random.random(size)), random.uniform(0, 2 * np.pi, size)


def angle_between(first, second):
    """The largest difference between two sets of phases, mod 2π."""
    return np.abs(np.angle(np.exp(1j * (first - second)))).max()
