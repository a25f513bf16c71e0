"""The axes of a config's grid: the ways to write the values of N, Δ, the seeds and the model's parameters.

An axis is a number, a range such as `{start: 1.8, stop: 2.4, num: 13}`, or a list of these. An axis of real
numbers may instead depend on the size of the ring, or be left to a search: see `Scaled` and `Search`.

`sizes`, `deltas`, `reals`, `seeds` and `sites` each read one key. They take what the user gave, which from
YAML is still text, and return sorted values without repeats. They raise ValueError with advice for the user,
to which `schema.py` adds the file, line and key.
"""

import difflib
import logging
import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import Field, field_validator

from hpcring.config.fields import Count, Positive, Real, Section, Word, to_integer, to_real

log = logging.getLogger(__name__)
T = TypeVar("T", int, float)

MOST_RUNS = 20_000_000  # in one sweep
MOST_DELTAS = 100_000  # values of Δ, of any other real axis, or in a list of sites
MOST_SIZES = 1000
MOST_EQUATIONS = 40_000  # combinations of N and the model's parameters
LARGEST_RING = 100_000_000
LARGEST_DELTA = 1e9
SCANNED = 11  # the evenly spaced values with which a search begins


def rounded(values: np.ndarray) -> list[float]:
    """Round to 13 digits, so that a computed value is the one you would type, also in a refined range."""
    return [float(f"{value:.13g}") + 0.0 for value in values.tolist()]


class Span(Section):
    """A range from `start` to `stop`, both included, with either `num` values or a given `step`."""

    start: Real
    stop: Real
    num: Annotated[Count, Field(le=MOST_DELTAS)] | None = None
    step: Positive | None = None
    spacing: Annotated[Literal["linear", "log"], Word] = "linear"
    log: bool = False  # another way to write `spacing: log`

    def values(self) -> list[float]:
        logarithmic = self.log or self.spacing == "log"
        if (self.num is None) == (self.step is None) or (logarithmic and self.num is None):
            raise ValueError("a range needs either `num` or `step`, and `num` if its spacing is log")
        if self.num == 1 and self.start != self.stop:
            message = "a range with `num: 1` has only its start, %g, so its stop has no effect."
            log.warning(message, self.start)
        if logarithmic:
            if min(self.start, self.stop) <= 0:
                raise ValueError("log spacing needs a positive start and stop")
            return rounded(np.geomspace(self.start, self.stop, self.num or 1))
        length = self.stop - self.start
        if not math.isfinite(length) or (self.step and abs(length) / self.step >= MOST_DELTAS):
            raise ValueError(f"more than the limit of {MOST_DELTAS:,} values. Take a larger step")
        if self.step:
            steps = np.arange(math.floor(abs(length) / self.step + 1e-9) + 1)
            values = self.start + math.copysign(self.step, length) * steps
        else:
            values = np.linspace(self.start, self.stop, self.num or 1)
        # A range that passes through zero should give 0, and not its rounding error.
        return rounded(np.where(np.abs(values) < 1e-14 * abs(length), 0.0, values))


def _numbers(given: Any, convert: Callable[[Any], T], most: int) -> list[T]:
    """The sorted, distinct values of a number, a range or a list of these. `most` limits their count."""
    if isinstance(given, str) and ", " in given:  # a list whose brackets were left out
        given = given.split(", ")
    values: set[T] = set()
    for item in given if isinstance(given, list | tuple | range | np.ndarray) else [given]:
        values.update(map(convert, Span.model_validate(item).values() if isinstance(item, dict) else [item]))
        if len(values) > most:
            raise ValueError(f"more than the limit of {most:,} values. Give fewer")
    if not values:
        raise ValueError("it is empty, so the grid has no runs. Give at least one value")
    return sorted(values)


class Scaled(Section):
    """The values center + scaled / N^exponent, which close in on a critical point as the ring grows."""

    center: Real
    scaled: list[float]
    exponent: Annotated[Real, Field(ge=-10, le=10)] = 1.0

    @field_validator("scaled", mode="before")
    @classmethod
    def _scaled(cls, given: Any) -> list[float]:
        return _numbers(given, to_real, MOST_DELTAS)

    def values(self, size: int) -> list[float]:
        return sorted(set(rounded(self.center + np.array(self.scaled) / float(size) ** self.exponent)))


class Search(Section):
    """The two ends of an axis, between which the sweep's goal chooses the values."""

    search: tuple[float, float]

    @field_validator("search", mode="before")
    @classmethod
    def _two_ends(cls, given: Any) -> list[float]:
        if isinstance(given, dict) or len(ends := _numbers(given, to_real, MOST_DELTAS)) != 2:
            raise ValueError("it takes two different numbers. Give the ends of the range, like [1.8, 2.1]")
        if not 1e-9 * max(map(abs, ends)) < ends[1] - ends[0] < 1e100:
            raise ValueError("its ends must be between a billionth of their size and 1e100 apart. Move one")
        return ends

    def values(self, size: int = 0) -> list[float]:
        """Those of the first round, which are the same at every size."""
        return Span(start=self.search[0], stop=self.search[1], num=SCANNED).values()


RealAxis = list[float] | Scaled | Search


def values_at(axis: RealAxis, size: int) -> list[float]:
    """The sorted values of an axis for rings of this size."""
    return axis if isinstance(axis, list) else axis.values(size)


def sizes(given: Any) -> list[int]:
    """Read `grid.N`."""
    values = _numbers(given, to_integer, MOST_SIZES)
    if values[0] < 3:
        raise ValueError(f"{values[0]} is too small for a ring. Use N of at least 3")
    if values[-1] > LARGEST_RING:
        raise ValueError(f"{values[-1]:,} is above the limit. Use N of at most {LARGEST_RING:,}")
    return values


def reals(given: Any) -> RealAxis:
    """Read an axis of real numbers, such as `grid.noise`."""
    keys = {str(key).strip().lower() for key in given} if isinstance(given, dict) else set()
    if difflib.get_close_matches("search", keys, cutoff=0.8):  # also if misspelt, for the right advice
        return Search.model_validate(given)
    if keys & Scaled.model_fields.keys():
        return Scaled.model_validate(given)
    return _numbers(given, to_real, MOST_DELTAS)


def count(axis: RealAxis | None) -> int:
    """The most values that an axis has at one size. An axis that was not given counts as one value."""
    if isinstance(axis, Scaled):
        return len(axis.scaled)
    return len(values_at(axis, 0)) if axis else 1


def deltas(given: Any) -> RealAxis:
    """Read `grid.delta`. A `Scaled` axis is checked later, when the sizes are known."""
    axis = reals(given)
    if not isinstance(axis, Scaled):
        checked_deltas(values_at(axis, 0))
    return axis


def checked_deltas(values: list[float], where: str = "") -> list[float]:
    """Return these sorted widths if they are within the limits. `where` goes into the error message."""
    if values[0] < 0:
        raise ValueError(f"{values[0]:g}{where} is negative. A width must be 0 or more")
    if values[-1] > LARGEST_DELTA:
        raise ValueError(f"{values[-1]:g}{where} is above the limit. Stay below {LARGEST_DELTA:g}")
    return values


def seeds(given: Any) -> int | list[int] | dict[int, int]:
    """Read `grid.seeds`, which is a count, a list or range of the seeds themselves, or a count for each N."""
    if isinstance(given, dict) and all(str(key)[:1].isdigit() for key in given):
        return {to_integer(size): _seed_count(number) for size, number in given.items()}
    if isinstance(given, dict | list | tuple | range | np.ndarray) or ", " in str(given):
        values = _numbers(given, to_integer, MOST_RUNS)
        if values[0] < 0:
            raise ValueError(f"{values[0]} is negative. Seeds start at 0")
        return values
    return _seed_count(given)


def _seed_count(given: Any) -> int:
    number = to_integer(given)
    if number < 1:
        advice = "Give a count of at least 1, or a list like [0]"
        raise ValueError(f"with {number} seeds the grid is empty. {advice}")
    return number


def sites(given: Any) -> list[int] | None:
    """Read a recorder's list of sites. The word "all" gives None."""
    return None if str(given).strip().lower() == "all" else _numbers(given, to_integer, MOST_DELTAS)
