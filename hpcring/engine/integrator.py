"""The interface of an integrator, which advances the phases of a batch of rings, finds their slips, and takes
time means of their velocities.

Time is counted in ticks, and a run is a transient followed by a measuring window (see `protocol.py`). Phases
are in turns, where one turn is 2π. A slip is the passage of a site's slip angle through π (see
`model/slips.py`). The clock, the certificate and the observables belong to the batch that drives the
integrator, in `observe/batch.py`.

A finished run can be carried on to a later time, and must then give the same bits as a longer run made
afresh. But a short run does things to its sums that the longer one would not do at that tick. Before it does,
it copies them to the *carry sums*, which stay as the longer run would have them.
"""

import typing
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from hpcring.engine.protocol import WHOLE_TURNS, Protocol
from hpcring.engine.slips import SlipLog
from hpcring.engine.threads import Engine
from hpcring.model.phases import TURN

Arrays = dict[str, np.ndarray]
Places = tuple[np.ndarray, np.ndarray]  # some rings, and where their samples are in an array of samples

MOST_SAMPLED = 2**22  # the most phases that an integrator holds at once as samples


class Observer(typing.Protocol):
    """What an integrator needs from the recorders of its runs. `observe/recording.py` provides it."""

    keeps_state: bool  # whether a final state is stored, from which a longer run can go on

    @property
    def follows_slips(self) -> bool:
        """Whether `slipped` must be told of every slip."""

    def slipped(self, log: SlipLog) -> None:
        """Take in the slips of the latest stretch of time."""

    def next_look(self, tick: int, limit: int) -> int:
        """The first tick after `tick` at which the phases are sampled, or `limit` if that comes first."""

    def next_pause(self, tick: int, limit: int) -> int:
        """The first tick after `tick` that may not be passed before its sample is taken in, or `limit`."""

    def looks(self, tick: int, limit: int, most: int) -> np.ndarray:
        """The first `most` ticks at which the phases are sampled, strictly between `tick` and `limit`."""

    def followed(self, tick: int, limit: int, most: int) -> np.ndarray:
        """The first `most` ticks after `tick` and up to `limit` that need a sample for the time means."""

    def look(self, tick: int) -> None:
        """Take in the present phases."""

    def look_at_all(self, ticks: np.ndarray, phases: np.ndarray, where: Places | None = None) -> None:
        """Take in the samples at these ticks. `phases` is as in `sampling.py`."""

    def follow(
        self, times: np.ndarray, phases: np.ndarray | None = None, where: Places | None = None
    ) -> None:
        """Take in the samples for the time means, or the present phases. Each may be anywhere in its tick."""


class Integrator(ABC):
    """Advances rings of one size with the frequencies `omega`, of shape (rings, sites).

    `state` is the batch's dictionary of arrays, each with a row for each ring, and is what a checkpoint
    stores. The integrator updates `turns` (the phases) and `slips` (their count in the measuring window) in
    place. It also keeps its own arrays there, under the names that the class variables list. If the state has
    tangent vectors (`tangents.py`), they are advanced too.
    """

    sums: ClassVar[tuple[str, ...]]  # the arrays that add up over the measuring window
    carry_sums: ClassVar[tuple[str, ...]] = ()  # one for each of the `sums`, or none if they are never needed
    whole_turns: ClassVar[tuple[str, ...]] = (WHOLE_TURNS,)  # the further ones if phases are unwrapped

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Observer) -> None:
        self.protocol, self.omega, self.state, self.recording = protocol, omega, state, recording
        self.stepping = protocol.method.stepping(omega)
        protocol.method.check_substeps(int(self.stepping.substeps.max()), omega.shape[1], protocol.end)
        self.rows = np.arange(len(omega))  # the rings that move

    @classmethod
    def position(cls, protocol: Protocol) -> tuple[str, ...]:
        """The names of the arrays that a run needs, beside its phases, to go on."""
        return ()

    @classmethod
    def start_position(
        cls, protocol: Protocol, omega: np.ndarray, turns: np.ndarray, noise_keys: np.ndarray
    ) -> Arrays:
        """The `position` arrays at time zero, from the initial phases and the keys of the noise."""
        return {}

    @classmethod
    def empty_sums(cls, shape: tuple[int, ...], recording: Observer) -> Arrays:
        """Zeroed `sums`, and carry sums too if a final state is to be stored."""
        names = cls.sums + cls.carry_sums if recording.keeps_state else cls.sums
        return {name: np.zeros(shape) for name in names}

    @property
    @abstractmethod
    def substeps(self) -> np.ndarray:
        """For each ring, the number of steps in a tick. The time of a slip is known to one such step."""

    def move_only(self, rows: np.ndarray) -> None:
        """From now on advance only the rings in these rows. The batch calls this before any `advance`."""
        self.rows = rows

    @abstractmethod
    def advance(self, engine: Engine, tick: int, limit: int, site_steps: int) -> tuple[int, int]:
        """Go from `tick` toward `limit`, and return the tick reached and the work done.

        It stops early after about `site_steps` of work, where one unit is what rk4 takes for one site and one
        step. `limit` never lies beyond `protocol.next_event(tick)`. The recorders are told of the slips, and
        get the samples that are due before the tick reached. Those for time means include that tick.
        """

    def _room_for(self, engine: Engine, samples: int) -> np.ndarray:
        """An array to receive this many samples, as `sampling.py` describes it."""
        rings, sites = self.omega.shape
        return engine.buffer(float, 2 if WHOLE_TURNS in self.state else 1, rings, samples, sites)

    def halt_from(self, tick: int) -> int:
        """The first tick from this one on at which a run can end early."""
        return tick

    def velocities(self) -> np.ndarray:
        """The present dθ/dt of all rings without noise, in radians per unit of time."""
        return self.protocol.model.velocities(self.state["turns"] * TURN, self.omega)

    def open_window(self) -> None:  # noqa: B027
        """Called at the tick at which the measuring window opens."""

    @abstractmethod
    def first_half(self) -> np.ndarray:
        """The mean of v² at each site so far, called halfway through the measuring window.

        An averaged site of the paper's ring (see `stepping.py`) counts as moving at its constant velocity.
        """

    def uses_carry_sums(self, tick: int) -> bool:
        """Whether the carry sums have taken over from the `sums` by this tick."""
        return False

    def start_carry_sums(self) -> None:
        for name, copy in zip(self.sums, self.carry_sums, strict=True):
            self.state[copy][:] = self.state[name]

    def final_sums(self, tick: int) -> Arrays:
        """The `sums` from which a longer run can go on. `time_means` will not change these arrays."""
        if self.uses_carry_sums(tick):
            return {name: self.state[copy] for name, copy in zip(self.sums, self.carry_sums, strict=True)}
        return {name: self.state[name].copy() for name in self.sums}

    def _ticks_measured(self, tick: int | np.ndarray | None) -> np.ndarray:
        """The ticks of the measuring window up to this one, or up to one for each ring, as a column.

        None stands for the end of the protocol.
        """
        ticks = np.reshape(self.protocol.end if tick is None else tick, (-1, 1))
        return np.maximum(1, ticks - self.protocol.opening)

    @abstractmethod
    def time_means(self, ends: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, mean square and variance of each site's velocity over the measuring window.

        Each has the shape (rings, sites). `ends` has the tick at which each ring has ended. This overwrites
        the sums, so it can be called only once.
        """
