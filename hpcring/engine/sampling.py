"""How a kernel copies out the phases on its way, so that a sample costs no return to Python."""

from typing import NamedTuple

import numpy as np


class Sampling(NamedTuple):
    """The samples that one call of a kernel has to take.

    `phases` receives them, and has the shape (parts, rings of the batch, samples, sites). Part 0 has the
    wrapped phases in turns. If phases are unwrapped, part 1 has the whole turns that wrapping has taken off.
    """

    steps: np.ndarray  # after how many steps of the call each sample is due, in rising order
    phases: np.ndarray


NO_SAMPLING = Sampling(np.empty(0, np.int64), np.empty((1, 0, 0, 0)))
