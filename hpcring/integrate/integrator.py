"""The interface of an integrator: it moves the phases of some rings on, notes slips, and takes time means.

The clock, the certificate and the observables belong to the batch that drives it, in `observe/batch.py`.
"""

import typing
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from hpcring.integrate.protocol import Protocol
from hpcring.integrate.slips import SlipLog
from hpcring.jit.engine import Engine
from hpcring.model.phases import TURN

Arrays = dict[str, np.ndarray]


class Observer(typing.Protocol):
    """What an integrator must know of the records of its runs. `observe/recording.py` provides it."""

    keeps_state: bool  # whether a final state is stored, from which a longer run can go on

    @property
    def follows_slips(self) -> bool:
        """Whether `slipped` must be told of every slip."""

    def slipped(self, log: SlipLog) -> None:
        """Take in the slips of the latest stretch of time."""

    def next_look(self, tick: int, limit: int) -> int:
        """The first tick after `tick` at which the phases are wanted, or `limit` if that comes first."""

    def looks(self, tick: int, limit: int, most: int) -> list[int]:
        """At most `most` ticks between `tick` and `limit` at which the phases are wanted, earliest first."""

    def look(self, tick: int, turns: np.ndarray, omega: np.ndarray) -> None:
        """Take in the phases at such a tick, in turns."""


class Integrator(ABC):
    """It keeps `turns` and `slips` of the batch's state up to date, and has arrays of its own there."""

    sums: ClassVar[tuple[str, ...]]  # its arrays that add up over the measuring window
    # A run that may be carried on has a twin of each. From some tick on, only the twins are as a longer run
    # would have them.
    twins: ClassVar[tuple[str, ...]]
    position: ClassVar[tuple[str, ...]] = ()  # its arrays that say, beside the phases, where a run is

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Observer) -> None:
        self.protocol, self.omega, self.state, self.recording = protocol, omega, state, recording
        self.stepping = protocol.method.stepping(omega)
        self.rows = np.arange(len(omega))  # the rings that move

    @classmethod
    def start_position(cls, protocol: Protocol, turns: np.ndarray, noise_keys: np.ndarray) -> Arrays:
        return {name: turns.copy() for name in cls.position}

    @classmethod
    def empty_sums(cls, shape: tuple[int, ...], recording: Observer) -> Arrays:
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
        return self.protocol.model.velocities(turns * TURN, self.omega)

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
