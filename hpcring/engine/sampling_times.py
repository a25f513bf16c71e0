"""Numbers that scatter the times of samples, so that those cannot keep time with an oscillation."""

import numpy as np


def scattered(indices: np.ndarray) -> np.ndarray:
    """A fixed number in [0, 1) for each whole number, with no pattern from one to the next.

    It is the output of the generator SplitMix64 (Steele, Lea and Flood, 2014) at that place.
    """
    bits = (indices.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return (bits >> np.uint64(40)) * 2.0**-24
