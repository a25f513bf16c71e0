"""What all observables share. An observable is a function of a ring's state, with the times to sample it at.

It is a recorder whose table has `time` and a series for each of its `columns`. A sample that was not taken,
since the run had stopped, is NaN. For each column, the table of runs gets the mean, the variance and the mean
fourth power over the time in the measuring window. Those come from the series if the user has spaced it with
`every`, and otherwise from further samples (`following.py`). So do the tests of the conditions for stopping.

Times are counted in ticks, which are the method's base steps (`engine/protocol.py`).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from hpcring.engine.method import MOST_STEPS
from hpcring.engine.protocol import Protocol
from hpcring.observe.recorders.base import Arrays, Ending, Recorder, Samples, repeated
from hpcring.observe.series import following
from hpcring.observe.series.conditions import NEVER, Condition, crossings, holds

MOST_A_DECADE = 100
MOST_VALUES = 2**24  # samples × columns of one observable in one run
_DEFAULT_INTERVALS = 100  # in the measuring window, if no times are given

# What is added to the name of a column for its time variance, its mean fourth power, and the mean of the
# second half of the window less that of the first.
VARIANCE, FOURTH, DRIFT = MOMENTS = "_variance", "_fourth", "_drift"


@dataclass(frozen=True, kw_only=True)
class Observable(Recorder):
    """A subclass gives `measure`. The fields that it adds, if they are whole numbers, are its settings."""

    name: str
    every: float | None = None
    per_decade: int | None = None
    conditions: tuple[Condition, ...] = ()
    # False in a sweep that was begun in format 3. The samples of its series then count alike, no others are
    # taken, and `stop_time` is the time of one of them.
    time_means: bool = True

    # Whether a sample describes the time since the one before. The first tick then only begins the first
    # such interval, and by default the measuring window is the only one.
    spans_time: ClassVar[bool] = False

    def measure(self, state: Arrays, samples: Samples) -> np.ndarray:
        """The values to store for these samples, with the shape (rows, columns, samples)."""
        raise NotImplementedError

    @classmethod
    def own_settings(cls) -> list[str]:
        return [each.name for each in fields(cls)[len(fields(Observable)) :] if each.type is int]

    @classmethod
    def samples_phases(cls) -> bool:
        return True

    @property
    def key(self) -> str:  # type: ignore[override]
        return f"observe.{self.name}"

    @property
    def place(self) -> str:
        return self.key

    @property
    def table(self) -> str:  # type: ignore[override]
        return f"series.{self.name}"

    @property
    def columns(self) -> list[str]:
        """The names of the numbers that it measures."""
        return [self.name]

    def at_once(self, may_stop: bool) -> int:
        return MOST_VALUES

    # Its times.

    @property
    def _first(self) -> int:
        """The tick at which its samples begin."""
        return 0 if self.per_decade or self.conditions else self.protocol.opening

    @property
    def spacing(self) -> int:
        """The ticks from one sample to the next, unless they are spaced by `per_decade`."""
        protocol = self.protocol
        if every := self.every or (1.0 if self.conditions else None):
            return max(1, round(min(every / protocol.measuring_tick, MOST_STEPS + 1)))
        return max(1, (protocol.end - protocol.opening) // (1 if self.spans_time else _DEFAULT_INTERVALS))

    @property
    def ticks(self) -> np.ndarray:
        protocol = self.protocol
        if self.per_decade:
            return _logarithmic_ticks(self.per_decade, protocol.longest_tick, protocol.opening, protocol.end)
        ends = (protocol.opening, protocol.end) if self.spans_time else ()
        return _even_ticks(self._first, protocol.end, self.spacing, ends)

    @property
    def _count(self) -> int:
        """About the number of its ticks, without listing them."""
        return len(self.ticks) if self.per_decade else (self.protocol.end - self._first) // self.spacing + 1

    @property
    def is_followed(self) -> bool:
        """Whether it takes further samples than those of its series."""
        return self.time_means and not (self.every or self.spans_time)

    @property
    def follows_from(self) -> int:
        """The tick of the first of those."""
        return 0 if self.conditions else self.protocol.opening

    @property
    def _followed_ticks(self) -> np.ndarray:
        """The ticks of the others, unless it has conditions, which are tested at every tick."""
        in_strides = self.protocol.method.looks_ahead
        per_octave = following.PER_OCTAVE_IN_STRIDES if in_strides else following.PER_OCTAVE
        return following.followed_ticks(self.protocol.opening, self.protocol.end, per_octave)

    def followed(self, tick: int, limit: int, most: int) -> np.ndarray:
        """The first `most` ticks after `tick` and up to `limit` in which it takes a further sample."""
        if self.conditions:
            return np.arange(tick + 1, min(limit, tick + most) + 1)
        first, stop = self._followed_ticks.searchsorted((tick + 1, limit + 1))
        return self._followed_ticks[first:stop][:most]

    @property
    def evaluations(self) -> int:
        """About how often it is measured in a run that goes to its end."""
        if not self.is_followed:
            return self._count
        return self._count + (self.protocol.end if self.conditions else len(self._followed_ticks))

    def check(self) -> None:
        if (self.per_decade or 0) > MOST_A_DECADE:
            problem = f"{self.per_decade} is above the limit. Use 1 to {MOST_A_DECADE}"
            raise self.refusal(problem, "per_decade")
        if self.spans_time and self.conditions and not (self.every or self.per_decade):
            raise self.refusal("a run is to stop on it, so it needs times. Give it `every` or `per_decade`")
        if (count := self._count * len(self.columns)) > MOST_VALUES:
            problem = f"a run would store {count:,} of its values, and the limit is {MOST_VALUES:,}"
            raise self.refusal(f"{problem}. Raise `every`")

    # Its samples.

    @property
    def state_bytes(self) -> int:
        return 8 * self._count * len(self.columns) + (8 * self.size if self.unwraps else 0)

    @property
    def working_bytes(self) -> int:
        return 4 * self.state_bytes + (8 * self.size * (1 + self.unwraps) if self.is_followed else 0)

    def stored_bytes(self, recorders: Sequence[Recorder]) -> int:
        return 8 * self._count * (len(self.columns) + 1) + 8 * len(self.column_names)

    def start(self, runs: int) -> Arrays:
        """If it is followed, `met` is the first tick in which a condition held, and `crossing` when."""
        state: Arrays = {"values": np.full((runs, len(self.columns), len(self.ticks)), np.nan)}
        if self.is_followed:
            state |= following.start(runs, len(self.columns))
        if self.is_followed and self.conditions:
            state |= {"followed.met": np.full(runs, NEVER), "followed.crossing": np.full(runs, np.inf)}
        return state

    def look_at_all(self, state: Arrays, samples: Samples) -> None:
        state["values"][samples.rows, :, samples.numbers] = self.measure(state, samples)

    def follow(self, state: Arrays, samples: Samples) -> None:
        """Take in some further samples, or the one at `follows_from`."""
        rows, times, values = samples.rows, samples.ticks, self.measure(state, samples)
        if times[0] == self.follows_from:
            following.begin(state, rows, self.follows_from, values)
        times, values = following.with_latest(state, rows, times, values)
        following.add(state, rows, times, values, (self.protocol.opening, self.protocol.halfway))
        if self.conditions and (met := holds(self.conditions, self.columns, values[..., 1:])).any():
            new = met.any(axis=1) & (state["followed.met"][rows] == NEVER)
            state["followed.met"][rows[new]] = np.ceil(samples.ticks[met.argmax(axis=1)[new]])
            state["followed.crossing"][rows[new]] = crossings(
                self.conditions, self.columns, values[new], times[new]
            )

    def series(self, stored: np.ndarray, ticks: np.ndarray) -> np.ndarray:
        """The samples from what `measure` gave at these ticks. If it `spans_time`, the first has none."""
        return stored[..., self.spans_time :]

    def first_met(self, state: Arrays, first: int, last: int) -> np.ndarray:
        """For each run, the earliest tick from `first` to `last` at which a condition holds, or NEVER."""
        if self.is_followed:
            met = state["followed.met"]
            return np.where((first <= met) & (met <= last), met, NEVER)
        start, stop = self.ticks.searchsorted((first, last + 1)).tolist()
        span = slice(max(0, start - self.spans_time), stop)
        ticks = self.ticks[span]
        met = holds(self.conditions, self.columns, self.series(state["values"][..., span], ticks))
        return np.where(met, ticks[self.spans_time :], NEVER).min(axis=1, initial=NEVER)

    def crossing(self, state: Arrays) -> np.ndarray | float:
        """For each run, the fractional tick at which it passed a limit between two samples, or infinity."""
        if self.is_followed:
            return state["followed.crossing"]
        if self.spans_time or not self.time_means:
            return np.inf
        return crossings(self.conditions, self.columns, state["values"], self.ticks)

    def forget_after(self, state: Arrays, last: np.ndarray) -> None:
        """Drop each run's samples beyond the tick at which it met a condition."""
        np.copyto(state["values"], np.nan, where=self.ticks > last[:, None, None])

    # Its results.

    @property
    def column_names(self) -> list[str]:
        return [column + ending for column in self.columns for ending in ("", *MOMENTS)]

    def summarise(self, state: Arrays) -> Arrays:
        if self.is_followed:
            moments = following.moments(state, self.protocol.opening)
            moments[-1][np.isnan(state["values"][..., -1])] = np.nan  # a run that stopped has no halves
        else:
            moments = self._moments_of_series(state)
        by_column = (each[:, column] for column in range(len(self.columns)) for each in moments)
        return dict(zip(self.column_names, by_column, strict=True))

    def _weights(self, first: int, taken: np.ndarray) -> np.ndarray:
        """The time for which each sample from the `first` on stands, where these were `taken`."""
        if self.spans_time and (self.time_means or self.tangent_vectors):
            return np.diff(self.protocol.edge_times(self.ticks))[first:] * taken
        weights = taken.astype(float)
        if self.time_means:  # the trapezoid rule
            weights[..., :1] /= 2
            weights[..., 1:-1] *= np.where(taken[..., 2:], 1.0, 0.5)
            weights[..., -1:] /= 2
        return weights

    def _moments_of_series(self, state: Arrays) -> tuple[np.ndarray, ...]:
        first = int(self.ticks.searchsorted(self.protocol.opening))
        values = self.series(state["values"], self.ticks)[..., first:]
        taken, half = ~np.isnan(values), values.shape[-1] // 2
        weights = self._weights(first, taken)
        terms = np.zeros(values.shape)  # this one array serves for all sums, since new memory is slow

        def mean(part: slice = slice(None)) -> np.ndarray:
            """That of `terms`, over the samples that were taken."""
            return terms[..., part].sum(axis=-1) / weights[..., part].sum(axis=-1)

        with np.errstate(invalid="ignore", over="ignore"):
            np.multiply(values, weights, out=terms, where=taken)
            centre, drift = mean(), mean(slice(half, None)) - mean(slice(half))
            drift[~taken.all(axis=-1)] = np.nan
            for _ in range(3):
                np.multiply(terms, values, out=terms, where=taken)
            fourth = mean()
            np.subtract(values, centre[..., None], out=terms, where=taken)
            terms *= terms
            terms *= weights
            return centre, mean(), fourth, drift

    def finish(self, state: Arrays, ending: Ending) -> Arrays:
        series = self.series(state["values"], self.ticks)
        time = self.protocol.edge_times(self.ticks[self.spans_time :])
        by_column = zip(self.columns, np.ascontiguousarray(series.swapaxes(0, 1)), strict=True)
        return dict(by_column) | repeated(len(series), time=time)

    # Going on from a shorter run.

    def remembers(self, earlier: Protocol) -> bool:
        return self.unwraps or self.tangent_vectors > 0 or super().remembers(earlier)

    def check_carrying(self, earlier: Protocol) -> None:
        old, new = replace(self, protocol=earlier).ticks, self.ticks[self.ticks <= earlier.end]
        tested_too_often = self.conditions and not self.is_followed and len(old) > len(new)
        if not np.isin(new[new < earlier.end], old).all() or tested_too_often:
            raise self.refusal(
                "the longer runs would be sampled at other times than the shorter ones were. In both "
                "sweeps, give it an `every` that divides the transient and the measuring window"
            )

    def carry(self, state: Arrays, earlier: Protocol) -> Arrays:
        old = replace(self, protocol=earlier).ticks
        values = np.full((*state["values"].shape[:2], len(self.ticks)), np.nan)
        values[..., np.isin(self.ticks, old)] = state["values"][..., np.isin(old, self.ticks)]
        if self.is_followed and self.protocol.opening == earlier.opening:  # all so far is in the first half
            state = state | {"followed.first_half": state["followed.sums"].copy()}
        elif self.is_followed:  # with conditions it is followed through the transient too
            state = state | (following.empty_sums if self.conditions else following.start)(*values.shape[:2])
        return state | {"values": values}


@lru_cache(32)
def _even_ticks(first: int, last: int, spacing: int, also: tuple[int, ...]) -> np.ndarray:
    ticks = np.arange(first, last + 1, spacing)
    return np.union1d(ticks, also) if also else ticks


@lru_cache(32)
def _logarithmic_ticks(per_decade: int, tick: float, opening: int, end: int) -> np.ndarray:
    """Zero, the ticks nearest to t = 10^(k / per_decade), and both ends of the measuring window."""
    lowest, highest = (math.ceil(math.log10(each * tick) * per_decade) for each in (1, max(1, end)))
    ticks = (min(round(10 ** (k / per_decade) / tick), end) for k in range(lowest, highest))
    return np.unique([0, *ticks, opening, end])
