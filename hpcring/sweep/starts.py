"""The phases from which runs start, in turns."""

import numpy as np

from hpcring.model.base import Model
from hpcring.model.frequencies import Stream, gaussian
from hpcring.model.levels import LockedState, level_of, level_windings
from hpcring.model.phases import TURN
from hpcring.model.threshold import last_level
from hpcring.sweep.grid import Block, Sweep


def start_turns(sweep: Sweep, block: Block, seeds: np.ndarray, omega: np.ndarray) -> np.ndarray:
    start, size = sweep.config.start, omega.shape[1]
    if start.state == "random":
        return sweep.draw(size, seeds, Stream.PHASES)
    if start.state == "file":
        phases = np.tile(sweep.given["start.phases"], (len(seeds), 1))
    elif start.state == "twisted":
        phases = np.tile(np.arange(size) * (start.winding % size) % size * (TURN / size), (len(seeds), 1))
    else:
        phases = np.array([_nearest_level(row, start.winding, block.protocol.model).phases for row in omega])
    if start.noise:
        phases += start.noise * gaussian(sweep.draw(size, seeds, Stream.NOISE))
    return phases / TURN


def _nearest_level(omega: np.ndarray, winding: int, model: Model) -> LockedState:
    """The level nearest to that winding; above the sample's threshold, the last one that it had."""
    if windings := level_windings(omega, model):
        return level_of(omega, model, min(max(winding, windings[0]), windings[-1]))
    share, last = last_level(omega, model)
    return level_of(omega * (share * (1 - 1e-12)), model, last)
