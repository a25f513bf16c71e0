"""The interface of a method: it moves the phases on, notes the slips, and takes the time means.

The clock, the certificate and the observables belong to the batch.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from hpcring.ring.kernel.engine import Engine
from hpcring.ring.protocol import Protocol
from hpcring.ring.recorders.base import Arrays
from hpcring.ring.recording import Recording
from hpcring.ring.reference import TURN, velocities
from hpcring.ring.stepping import choose_stepping


class Method(ABC):
    """It keeps `turns` and `slips` of the batch's state up to date, and has arrays of its own there."""

    sums: ClassVar[tuple[str, ...]]  # its arrays that add up over the measuring window
    # A run that may be carried on has a twin of each. From some tick on, only the twins are as a longer run
    # would have them.
    twins: ClassVar[tuple[str, ...]]
    position: ClassVar[tuple[str, ...]] = ()  # its arrays that say, beside the phases, where a run is

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Recording) -> None:
        self.protocol, self.omega, self.state, self.recording = protocol, omega, state, recording
        self.stepping = choose_stepping(omega, protocol)
        self.rows = np.arange(len(omega))  # the rings that move

    @classmethod
    def start_position(cls, protocol: Protocol, turns: np.ndarray, noise_keys: np.ndarray) -> Arrays:
        return {name: turns.copy() for name in cls.position}

    @classmethod
    def empty_sums(cls, shape: tuple[int, ...], recording: Recording) -> Arrays:
        return {name: np.zeros(shape) for name in (*cls.sums, *cls.twins * recording.keeps_state)}

    @property
    @abstractmethod
    def substeps(self) -> np.ndarray:
        """For each ring, the steps in a tick by which slips are dated."""

    def move_only(self, rows: np.ndarray) -> None:
        self.rows = rows

    @abstractmethod
    def advance(self, engine: Engine, tick: int, limit: int, site_steps: int) -> tuple[int, int]:
        """Go toward `limit`, with about that much work. Returns the tick reached and the work done.

        The limit never lies beyond an event of the protocol. The recorders hear of the slips, and have the
        looks that are due before the tick reached. Work is counted in what a site and step costs with rk4.
        """

    def velocities(self, turns: np.ndarray) -> np.ndarray:
        return velocities(turns * TURN, self.omega, self.protocol.coupling)

    def open_window(self) -> None:  # noqa: B027
        """The measuring window opens here."""

    @abstractmethod
    def first_half(self) -> np.ndarray:
        """The mean of v² at each site, halfway through the window. Averaged sites move at their drive."""

    @abstractmethod
    def twinned(self, tick: int) -> bool:
        """Whether the twins are in use by this tick."""

    def make_twins(self) -> None:
        for name, twin in zip(self.sums, self.twins, strict=True):
            self.state[twin][:] = self.state[name]

    def final_sums(self, tick: int) -> Arrays:
        """The `sums` for a run that goes on from here, which `time_means` will not change."""
        if self.twinned(tick):
            return {name: self.state[twin] for name, twin in zip(self.sums, self.twins, strict=True)}
        return {name: self.state[name].copy() for name in self.sums}

    @abstractmethod
    def time_means(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, mean square and variance of each site's velocity, at the end. This uses the sums up."""
