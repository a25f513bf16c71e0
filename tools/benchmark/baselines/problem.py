"""What every baseline is given and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

STEP = 0.1


@dataclass(frozen=True)
class Timed:
    seconds: float  # of the integration alone, without compilation
    phases: np.ndarray  # at the end, in radians, not reduced mod 2π
    F: np.ndarray  # each site's time mean of v²
    method: str = ""  # how it was done, for the benchmark's table


# (omega, phases, duration)
Solver = Callable[[np.ndarray, np.ndarray, float], Timed]
