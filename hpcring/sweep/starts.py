"""The phases from which runs start, in turns."""

import numpy as np

from hpcring.ring.frequencies import Stream
from hpcring.ring.levels import LockedState, level_windings
from hpcring.ring.reference import TURN
from hpcring.ring.threshold import last_level
from hpcring.sweep.grid import Sweep


def start_turns(sweep: Sweep, seeds: np.ndarray, omega: np.ndarray) -> np.ndarray:
    start, size = sweep.config.start, omega.shape[1]
    if start.state == "random":
        return sweep.draw(size, seeds, Stream.PHASES)
    if start.state == "file":
        phases = np.tile(sweep.given["start.phases"], (len(seeds), 1))
    else:
        phases = np.array(
            [_nearest_level(row, start.winding, sweep.config.model.coupling).phases for row in omega]
        )
    if start.noise:
        from scipy.special import ndtri

        phases += start.noise * ndtri(sweep.draw(size, seeds, Stream.NOISE))
    return phases / TURN


def _nearest_level(omega: np.ndarray, winding: int, coupling: float) -> LockedState:
    """The level nearest to that winding; above the sample's threshold, the last one that it had."""
    if windings := level_windings(omega, coupling):
        return LockedState(omega, coupling, min(max(winding, windings[0]), windings[-1]))
    share, last = last_level(omega, coupling)
    return LockedState(omega * (share * (1 - 1e-12)), coupling, last)
