"""What all observables share. An observable is a function of a ring's state, with the times to sample it at.

It is a recorder whose table has `time` and a series for each of its `columns`. For each of those, the table
of runs gets the mean, the variance and the mean fourth power of the samples in the measuring window. A sample
that was not taken, since the run had stopped, is NaN.

Times are counted in ticks, which are the method's base steps (`integrate/protocol.py`).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from hpcring.integrate.protocol import MOST_TICKS, Protocol
from hpcring.observe.recorders.base import Arrays, Ending, Recorder, Samples, repeated

NEVER = 2**62  # a tick that no run reaches
MOST_A_DECADE = 100
MOST_VALUES = 2**24  # samples × columns of one observable in one run
_DEFAULT_INTERVALS = 100  # in the measuring window, if no times are given

# What is added to the name of a column for its time variance, its mean fourth power, and the mean of the
# second half of its samples less that of the first.
VARIANCE, FOURTH, DRIFT = MOMENTS = "_variance", "_fourth", "_drift"


@dataclass(frozen=True)
class Condition:
    """A run stops at the first sample of this column that lies above or below these values."""

    column: str
    above: float = math.inf
    below: float = -math.inf


@dataclass(frozen=True, kw_only=True)
class Observable(Recorder):
    """A subclass gives `measure`. The fields that it adds, if they are whole numbers, are its settings."""

    name: str
    every: float | None = None
    per_decade: int | None = None
    conditions: tuple[Condition, ...] = ()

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
            return max(1, round(min(every / protocol.measuring_tick, MOST_TICKS + 1)))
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
        return 4 * self.state_bytes

    def stored_bytes(self, recorders: Sequence[Recorder]) -> int:
        return 8 * self._count * (len(self.columns) + 1) + 8 * len(self.column_names)

    def start(self, runs: int) -> Arrays:
        return {"values": np.full((runs, len(self.columns), len(self.ticks)), np.nan)}

    def look_at_all(self, state: Arrays, samples: Samples) -> None:
        state["values"][samples.rows, :, samples.numbers] = self.measure(state, samples)

    def series(self, stored: np.ndarray, ticks: np.ndarray) -> np.ndarray:
        """The samples from what `measure` gave at these ticks. If it `spans_time`, the first has none."""
        return stored[..., self.spans_time :]

    def first_met(self, state: Arrays, first: int, last: int) -> np.ndarray:
        """For each run, the earliest tick from `first` to `last` at which a condition holds, or NEVER."""
        start, stop = self.ticks.searchsorted((first, last + 1)).tolist()
        span = slice(max(0, start - self.spans_time), stop)
        ticks = self.ticks[span]
        series, ticks = self.series(state["values"][..., span], ticks), ticks[self.spans_time :]
        met = np.zeros((len(series), len(ticks)), bool)
        for each in self.conditions:
            values = series[:, self.columns.index(each.column)]
            met |= (values > each.above) | (values < each.below)
        return np.where(met, ticks, NEVER).min(axis=1, initial=NEVER)

    def forget_after(self, state: Arrays, last: np.ndarray) -> None:
        """Drop each run's samples beyond the tick at which it met a condition."""
        np.copyto(state["values"], np.nan, where=self.ticks > last[:, None, None])

    # Its results.

    @property
    def column_names(self) -> list[str]:
        return [column + ending for column in self.columns for ending in ("", *MOMENTS)]

    def weights(self) -> np.ndarray:
        """What each sample counts in the means over the measuring window."""
        return np.ones(len(self.ticks) - self.spans_time)

    def summarise(self, state: Arrays) -> Arrays:
        first = int(self.ticks.searchsorted(self.protocol.opening))
        values, weights = self.series(state["values"], self.ticks)[..., first:], self.weights()[first:]
        taken, half = ~np.isnan(values), values.shape[-1] // 2
        terms = np.zeros(values.shape)  # this one array serves for all sums, since new memory is slow

        def mean(part: slice = slice(None)) -> np.ndarray:
            """That of `terms`, over the samples that were taken."""
            total = np.broadcast_to(weights, values.shape)[..., part].sum(axis=-1, where=taken[..., part])
            return terms[..., part].sum(axis=-1) / total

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
            moments = (centre, mean(), fourth, drift)
        by_column = (each[:, column] for column in range(len(self.columns)) for each in moments)
        return dict(zip(self.column_names, by_column, strict=True))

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
        if not np.isin(new[new < earlier.end], old).all() or (self.conditions and len(old) > len(new)):
            raise self.refusal(
                "the longer runs would be sampled at other times than the shorter ones were. In both "
                "sweeps, give it an `every` that divides the transient and the measuring window"
            )

    def carry(self, state: Arrays, earlier: Protocol) -> Arrays:
        old = replace(self, protocol=earlier).ticks
        values = np.full((*state["values"].shape[:2], len(self.ticks)), np.nan)
        values[..., np.isin(self.ticks, old)] = state["values"][..., np.isin(old, self.ticks)]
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
