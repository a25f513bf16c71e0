"""Makes the initial phases of runs, as the `start` section of the config asks.

A run starts from random phases, from phases in a file, from a twisted state θ_i = 2π q i / N, or from a
level, which is a locked state with a given winding (see model/levels.py). All but the first may get Gaussian
noise. On a lattice, every row gets the same twist.
"""

import numpy as np

from hpcring.model.frequencies import Stream, gaussian
from hpcring.model.levels import LockedState, level_of, level_windings
from hpcring.model.model import Model
from hpcring.model.phases import TURN
from hpcring.model.threshold import last_level
from hpcring.sweep.grid import Block, Sweep


def start_turns(sweep: Sweep, block: Block, seeds: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """The initial phases of the block's runs with these seeds, in turns (θ/2π), of shape (runs, sites).

    `omega` has their natural frequencies, in the same shape.
    """
    start, size = sweep.config.start, block.size
    if start.state == "random":
        return sweep.draw(size, seeds, Stream.PHASES)
    if start.state == "file":
        phases = np.tile(sweep.given["start.phases"], (len(seeds), 1))
    elif start.state == "twisted":
        phases = np.tile(
            np.arange(size) * (start.winding % size) % size * (TURN / size), (len(seeds), block.sites // size)
        )
    else:
        phases = np.array([_nearest_level(row, start.winding, block.protocol.model).phases for row in omega])
    if start.noise:
        phases += start.noise * gaussian(sweep.draw(size, seeds, Stream.NOISE))
    return phases / TURN


def _nearest_level(omega: np.ndarray, winding: int, model: Model) -> LockedState:
    """The level of one ring whose winding is nearest to `winding`.

    If `omega` is too wide to have any level, it is scaled down to just below its threshold, where it has one.
    """
    if windings := level_windings(omega, model):
        return level_of(omega, model, min(max(winding, windings[0]), windings[-1]))
    scale, last = last_level(omega, model)
    return level_of(omega * (scale * (1 - 1e-12)), model, last)
