"""The interface of a recorder, which keeps one optional record of a run. docs/extending.md has an example.

A recorder is a frozen dataclass in a file of this folder. It gets a key under `record:` in a config, with its
fields as the settings, a part in each checkpoint, and a table in the results file. The observables of
`observe/series/` are recorders too.

It serves a batch of runs, and holds no data itself. `start` makes its state, which is a dict of arrays.
`look` and `slipped` update that state as the runs go on, and `finish` turns it into the columns of the table.
Every array has a row for each run, and no row may depend on the others.

The protocol (`engine/protocol.py`) gives the runs' windows of time, counted in ticks, which are the
method's base steps. A run is carried on when `run --from` takes it from the end of a shorter protocol to a
later time. An averaged site turns too fast to follow, and moves at its mean velocity instead
(`engine/stepping.py`).
"""

from collections.abc import Callable, Sequence
from dataclasses import Field, dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np

from hpcring.engine.protocol import Protocol
from hpcring.errors import InputError

if TYPE_CHECKING:  # configs and results are read without loading numba
    from hpcring.engine.slips import SlipLog
    from hpcring.observe.observables import Profiles

Arrays = dict[str, np.ndarray]

# The type of a setting is `int` or `float`, both of which must be positive, or one of these two.
Sites = Annotated[Sequence[int] | None, "sites"]  # None: all
Seeds = Annotated[int | Sequence[int] | None, "seeds"]  # a count, or the seeds; None: all


@dataclass(frozen=True)
class Ending:
    """What a recorder is told of a batch of finished runs."""

    profiles: "Profiles"  # the frequencies, final phases and time means of each site
    state: Arrays  # all that is needed to carry the runs on; empty unless a recorder `keeps_state`
    substeps: np.ndarray  # for each run, the number of steps in one tick, as a SlipLog counts them
    # The slips per unit of time of the averaged sites, which no SlipLog reports. It has the shape
    # (runs, sites), with zeros at the other sites, and is None if no site is averaged.
    turning: np.ndarray | None
    by_site: Callable[["Ending"], Arrays]  # gathers the `by_site` arrays of all recorders
    duration: np.ndarray | float = np.inf  # of each run, as a column, if runs can stop on a condition


@dataclass(frozen=True)
class Runs:
    """What a recorder can know of a batch that is under way. Every array has a row for each run."""

    state: Arrays  # the batch's own, which `observe/batch.py` describes
    omega: np.ndarray
    resolved: np.ndarray  # for each site: False if it is averaged
    slip_steps: np.ndarray  # the number of steps in one tick, as a SlipLog counts them


@dataclass(slots=True)
class Samples:
    """The phases of a batch at some successive ticks of a recorder."""

    batch: Runs
    rows: np.ndarray  # the runs that have not stopped; the other rows of `phases` mean nothing
    ticks: np.ndarray  # the times of these samples
    numbers: slice  # where they are in the recorder's `ticks`
    places: np.ndarray  # and where they are in `phases`
    phases: np.ndarray  # of the shape (parts, runs, samples, sites), as in `engine/sampling.py`


@dataclass(frozen=True)
class Recorder:
    """A subclass must give `key`, `table` and `stored_bytes`, and overrides the other hooks that it needs."""

    protocol: Protocol
    size: int  # the number of sites: N, or N² or N³ on a lattice

    key: ClassVar[str]  # its key under `record:` in a config
    table: ClassVar[str]  # its group in the results file
    follows_slips: ClassVar[bool] = False  # whether `slipped` is called
    keeps_state: ClassVar[bool] = False  # whether it needs `Ending.state`
    timed: ClassVar[bool] = True  # whether the shape of its record can depend on the protocol
    site_columns: ClassVar[int] = 0  # how many arrays `by_site` gives
    unwraps: ClassVar[bool] = False  # whether `Samples` must have the whole turns too
    most_runs: ClassVar[int] = 2**31  # in one batch

    @classmethod
    def settings(cls) -> tuple[Field, ...]:
        """The dataclass fields that the subclass adds, which are its settings in a config."""
        return fields(cls)[len(fields(Recorder)) :]

    @classmethod
    def samples_phases(cls) -> bool:
        """Whether the subclass has a `look` of its own."""
        return cls.look is not Recorder.look

    @property
    def place(self) -> str:
        """Its key in a config, with the section."""
        return f"record.{self.key}"

    def check(self) -> None:
        """Raise `self.refusal(...)` if the settings are not allowed for this size and protocol."""

    def refusal(self, problem: str, setting: str = "") -> InputError:
        """An error that names the recorder's key in the config, and the setting at fault if one is given."""
        return InputError(f"{self.place}.{setting}: {problem}" if setting else f"{self.place}: {problem}")

    def covers(self, seeds: np.ndarray) -> np.ndarray:
        """For each of these seeds of a sweep, whether its runs are recorded."""
        return np.ones(len(seeds), bool)

    def for_runs(self, keys: Arrays) -> Self:
        """The recorder for a sweep's batch of the runs with these key columns, such as `seed`."""
        return self

    def stored_bytes(self, recorders: Sequence["Recorder"]) -> int:
        """The estimated bytes that one run adds to the results file. `recorders` are all of the run's."""
        raise NotImplementedError

    @property
    def state_bytes(self) -> int:
        """The bytes of its state for one run, which a checkpoint has to hold."""
        return 0

    @property
    def working_bytes(self) -> int:
        """The most memory that it takes for one run, in bytes."""
        return self.state_bytes

    @property
    def work(self) -> float:
        """The estimated time that it adds for each site of a run, in rk4 steps of the paper's ring."""
        return 0.0

    @property
    def tangent_vectors(self) -> int:
        """How many of those it needs to be integrated (`engine/tangents.py`)."""
        return 0

    @property
    def ticks(self) -> range | np.ndarray:
        """The ticks at which `look` is called. With any, a run goes on to its end even when locked."""
        return range(0)

    def at_once(self, may_stop: bool) -> int:
        """The most samples that it may be given together. With 1, the runs are at the very tick of each.

        If runs `may_stop`, a larger number lets it see samples beyond their end, and some samples twice.
        """
        return 1 if may_stop else 2**31

    def start(self, runs: int) -> Arrays:
        """The state of that many runs at time zero. `look` and `slipped` change its arrays in place."""
        return {}

    def look(self, state: Arrays, tick: int, turns: np.ndarray, omega: np.ndarray) -> None:
        """Take a sample at one of the `ticks`.

        `turns` has the phases divided by 2π and `omega` the frequencies, both of shape (runs, sites). A run
        that is carried on sees the last tick of the shorter run twice.
        """

    def look_at_all(self, state: Arrays, samples: Samples) -> None:
        """Take several samples. Override this in place of `look` if that is much quicker."""
        omega, parts = samples.batch.omega, [(state, slice(None))]
        if len(samples.rows) < len(omega):  # each run that still goes on is then shown alone
            alone = (slice(row, row + 1) for row in samples.rows)
            parts = [({name: values[run] for name, values in state.items()}, run) for run in alone]
        for own, runs in parts:
            for tick, place in zip(samples.ticks.tolist(), samples.places, strict=True):
                self.look(own, tick, samples.phases[0, runs, place], omega[runs])

    def slipped(self, state: Arrays, log: "SlipLog") -> None:
        """Add the slips of the latest stretch of time to the state. `engine/slips.py` describes `log`."""

    def by_site(self, state: Arrays, ending: Ending) -> Arrays:
        """Arrays of shape (runs, sites) to add to the table of `record.profiles`, by name."""
        return {}

    def summarise(self, state: Arrays) -> Arrays:
        """Columns to add to the table of runs, by name."""
        return {}

    def finish(self, state: Arrays, ending: Ending) -> Arrays:
        """The columns of its table, by name. It must not change the state."""
        return state

    def remembers(self, earlier: Protocol) -> bool:
        """Whether the record reaches back into the time that the shorter protocol `earlier` has covered.

        If so, a run is carried on with `check_carrying` and `carry`. If not, the record begins with `start`.
        """
        return self.follows_slips or (len(self.ticks) > 0 and self.ticks[0] < earlier.end)

    def check_carrying(self, earlier: Protocol) -> None:
        """Raise `self.refusal(...)` if `carry` cannot give exactly the state of a run from time zero."""
        if type(self).carry is Recorder.carry:
            raise self.refusal("it cannot go on from an earlier run. Leave it out")

    def carry(self, state: Arrays, earlier: Protocol) -> Arrays:
        """Convert the final `state` of a run of `earlier` to this recorder's state at that time."""
        raise NotImplementedError


def turning_slips(rate: np.ndarray, times: np.ndarray, protocol: Protocol) -> np.ndarray:
    """The whole slips of averaged sites between successive `times`, along a new last axis.

    `rate` is their constant number of slips per unit of time. The running total is counted from the start of
    the measuring window and then rounded, so that the bins of that window add up to the column `slips`.
    """
    so_far = np.rint(np.clip(rate[..., None] * (times - protocol.transient), -(2.0**61), 2.0**61))
    return np.diff(so_far.astype(np.int64), axis=-1)


def rebinned(counts: np.ndarray, edges: np.ndarray, wider: np.ndarray) -> np.ndarray:
    """Add up counts[run, bin, ...] from bins with the `edges` into bins with the edges `wider`.

    No new edge may cut through an old bin. New bins beyond the old ones get zeros.
    """
    added = np.zeros((len(counts), len(wider) - 1, *counts.shape[2:]), counts.dtype)
    bins, firsts = np.unique(np.searchsorted(wider, edges[:-1], side="right") - 1, return_index=True)
    added[:, bins] = np.add.reduceat(counts, firsts, axis=1)
    return added


def repeated(runs: int, **axes: Any) -> Arrays:
    """Each of the 1-D `axes` as a column of a table, with the same row for every run."""
    return {name: np.tile(axis, (runs, 1)) for name, axis in axes.items()}
