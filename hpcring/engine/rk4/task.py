"""What the integrator asks of the kernel in one call."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from hpcring.engine.sampling import NO_SAMPLING, Sampling

# Arrays with a row for each run of the batch, by their names in `sites.py`. The elements of a row are
# adjacent. The tangent vectors are under their name in the batch's state.
Named = dict[Hashable, np.ndarray]


class Task(NamedTuple):
    rows: np.ndarray  # those of the runs that are to move
    changed: Named  # the sums are added to if they are among these
    given: Named
    watched: np.ndarray  # a byte for each run and site, with a bit for each slip angle that counts
    numbers: np.ndarray  # a row of `sites.Numbers` for each stage
    origin: int = 0  # the number in the run of the first step
    steps: int = 1
    watching: bool = False  # whether slips are looked for
    log: np.ndarray = np.empty(
        (0, 0, 0), np.int64
    )  # receives the bitmaps of a `SlipBits`, unless it is empty
    sampling: Sampling = NO_SAMPLING
    probes: int = 0  # if not 0, the one step consists of this many stages of `passes.probe`
