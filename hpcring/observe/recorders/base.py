"""The interface of a recorder. docs/development.md has a whole example.

A recorder is a frozen dataclass in a file of this package. From it follow its key under `record:`, with its
fields as the settings; its part of a checkpoint; and its table in the results file. Every array that it
makes has a row for each run of the batch, and no row may depend on the others.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np

from hpcring.errors import InputError
from hpcring.integrate.protocol import Protocol

if TYPE_CHECKING:  # configs and results are read without loading numba
    from hpcring.integrate.slips import SlipLog
    from hpcring.observe.observables import Profiles

Arrays = dict[str, np.ndarray]

# A setting is one of these, a positive int or a positive float.
Sites = Annotated[Sequence[int] | None, "sites"]  # None: all
Seeds = Annotated[int | Sequence[int] | None, "seeds"]  # a count, or the seeds; None: all


@dataclass(frozen=True)
class Ending:
    """Finished runs."""

    profiles: "Profiles"
    state: Arrays  # all that is needed to go on, if a recorder `keeps_state`
    substeps: np.ndarray  # of each run, in a tick
    # The rate of slips at each site that is averaged, and so not in any SlipLog. None if there is none.
    turning: np.ndarray | None
    by_site: Callable[["Ending"], Arrays]  # what the recorders know of each site


@dataclass(frozen=True)
class Recorder:
    protocol: Protocol
    size: int

    key: ClassVar[str]
    table: ClassVar[str]  # its group in the results file
    follows_slips: ClassVar[bool] = False  # whether `slipped` is called
    keeps_state: ClassVar[bool] = False  # whether it needs `Ending.state`
    timed: ClassVar[bool] = True  # whether the shape of its record can depend on the protocol
    site_columns: ClassVar[int] = 0  # how many arrays `by_site` gives

    @classmethod
    def settings(cls) -> tuple[Any, ...]:
        return fields(cls)[len(fields(Recorder)) :]

    def check(self) -> None:
        """Raise `self.refusal(...)` if the settings will not do."""

    def refusal(self, problem: str, setting: str = "") -> InputError:
        return InputError(f"record.{self.key}{'.' * bool(setting)}{setting}: {problem}")

    def covers(self, seeds: np.ndarray) -> np.ndarray:
        """Which of these runs of a sweep it records."""
        return np.ones(len(seeds), bool)

    def stored_bytes(self, company: Sequence["Recorder"]) -> int:
        """About what a run adds to the results, when these are all its recorders."""
        raise NotImplementedError

    @property
    def state_bytes(self) -> int:
        return 0

    @property
    def working_bytes(self) -> int:
        """The most memory that it takes for a run."""
        return self.state_bytes

    @property
    def ticks(self) -> range:
        """When to `look`. If ever, a run integrates to its end even when it is locked."""
        return range(0)

    def start(self, runs: int) -> Arrays:
        """The state at time zero, which the next two change in place. Its shapes stay as they are."""
        return {}

    def look(self, state: Arrays, tick: int, turns: np.ndarray, omega: np.ndarray) -> None:
        """`turns` is the phases over 2π. A run that is carried on sees the tick at the join twice."""

    def slipped(self, state: Arrays, log: "SlipLog") -> None:
        """Take in the slips of the latest stretch of time."""

    def by_site(self, state: Arrays, ending: Ending) -> Arrays:
        """Values that join the profiles."""
        return {}

    def finish(self, state: Arrays, ending: Ending) -> Arrays:
        """The columns of its table. The state must stay as it is."""
        return state

    def remembers(self, earlier: Protocol) -> bool:
        """Whether the record depends on the time that a shorter run has already covered."""
        return self.follows_slips or (bool(self.ticks) and self.ticks[0] < earlier.end)

    def check_carrying(self, earlier: Protocol) -> None:
        """If it `remembers`: raise a `refusal` if `carry` cannot be exact."""
        if type(self).carry is Recorder.carry:
            raise self.refusal("it cannot go on from an earlier run. Leave it out")

    def carry(self, state: Arrays, earlier: Protocol) -> Arrays:
        """If it `remembers`: its state at the shorter run's end, given that run's own."""
        raise NotImplementedError


def turning_slips(rate: np.ndarray, times: np.ndarray, protocol: Protocol) -> np.ndarray:
    """Whole slips between successive times, along a new last axis, at constant rates.

    They are rounded from the opening of the measuring window, so that they add up to the column `slips`.
    """
    so_far = np.rint(np.clip(rate[..., None] * (times - protocol.transient), -(2.0**61), 2.0**61))
    return np.diff(so_far.astype(np.int64), axis=-1)


def rebinned(counts: np.ndarray, edges: np.ndarray, wider: np.ndarray) -> np.ndarray:
    """counts[run, bin, ...], added up into bins with the `wider` edges, which cut no old bin."""
    added = np.zeros((len(counts), len(wider) - 1, *counts.shape[2:]), counts.dtype)
    bins, firsts = np.unique(np.searchsorted(wider, edges[:-1], side="right") - 1, return_index=True)
    added[:, bins] = np.add.reduceat(counts, firsts, axis=1)
    return added


def repeated(runs: int, **axes: Any) -> Arrays:
    return {name: np.tile(axis, (runs, 1)) for name, axis in axes.items()}
