"""Single runs of directed site percolation in 1 + 1 dimensions, whose noise is correlated in time.

All sites start active. A site is active at the next step with the probability p, if it or its left neighbour
is now. The critical p is 0.705489, where the density falls as t^-0.159464 (Jensen, 1999).
"""

import numba
import numpy as np

CRITICAL, EXPONENT = 0.705489, 0.159464


@numba.njit
def densities(p: float, size: int, steps: int, random: np.random.Generator) -> np.ndarray:
    """The share of active sites after each step, up to the first step at which there are none."""
    active, found = np.ones(size, np.bool_), np.zeros(steps)
    for step in range(steps):
        left, count = active[-1], 0
        for site in range(size):
            reached, left = left | active[site], active[site]
            active[site] = reached & (random.random() < p)
            count += active[site]
        found[step] = count / size
        if not count:
            return found[: step + 1]
    return found


def single_runs(index: int) -> np.ndarray:
    """Set number `index`, with the rows p, t and density: one run at each of five to nine values of p.

    The size, the duration, the spacing of p and of the times, and the place of the grid differ between sets.
    """
    random = np.random.default_rng([0, index])
    size, steps = random.choice([2000, 5000, 10_000]), random.choice([5000, 10_000])
    count, spacing, every = (
        random.integers(5, 10),
        random.choice([0.001, 0.002, 0.004]),
        random.choice([1, 5, 20]),
    )
    rows = []
    for p in np.round(CRITICAL + spacing * (np.arange(count) - random.uniform(1.5, count - 2.5)), 4):
        density = densities(p, size, steps, random)
        time = np.arange(every, len(density) + every, every)
        rows.append([np.full(len(time), p), time, density[np.minimum(time, len(density)) - 1]])
    return np.hstack(rows)
