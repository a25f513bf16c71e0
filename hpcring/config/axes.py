"""The ways to write the values of N, Δ, seed and the parameters of the equation."""

import logging
import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import Field, field_validator

from hpcring.config.fields import Count, Positive, Real, Section, Word, to_integer, to_real

log = logging.getLogger(__name__)
T = TypeVar("T", int, float)

MOST_RUNS = 20_000_000
MOST_DELTAS = 100_000
MOST_SIZES = 1000
MOST_EQUATIONS = 40_000  # counted once for each size
LARGEST_RING = 100_000_000
LARGEST_DELTA = 1e9


def rounded(values: np.ndarray) -> list[float]:
    """To 13 digits, so that a computed Δ is the one you would type, also when a range is refined."""
    return [float(f"{value:.13g}") + 0.0 for value in values.tolist()]


class Span(Section):
    start: Real
    stop: Real
    num: Annotated[Count, Field(le=MOST_DELTAS)] | None = None
    step: Positive | None = None
    spacing: Annotated[Literal["linear", "log"], Word] = "linear"
    log: bool = False

    def values(self) -> list[float]:
        logarithmic = self.log or self.spacing == "log"
        if (self.num is None) == (self.step is None) or (logarithmic and self.num is None):
            raise ValueError("a range needs either `num` or `step`, and `num` if its spacing is log")
        if self.num == 1 and self.start != self.stop:
            log.warning(
                "a range with `num: 1` has only its start, %g, so its stop has no effect.", self.start
            )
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
        return rounded(np.where(np.abs(values) < 1e-14 * abs(length), 0.0, values))


def _numbers(given: Any, convert: Callable[[Any], T], most: int) -> list[T]:
    """A number, a range, or a list of these; sorted, each value once."""
    if isinstance(given, str) and ", " in given:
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
    """The values center + scaled / N^exponent."""

    center: Real
    scaled: list[float]
    exponent: Annotated[Real, Field(ge=-10, le=10)] = 1.0

    @field_validator("scaled", mode="before")
    @classmethod
    def _scaled(cls, given: Any) -> list[float]:
        return _numbers(given, to_real, MOST_DELTAS)

    def values(self, size: int) -> list[float]:
        return sorted(set(rounded(self.center + np.array(self.scaled) / float(size) ** self.exponent)))


def sizes(given: Any) -> list[int]:
    values = _numbers(given, to_integer, MOST_SIZES)
    if values[0] < 3:
        raise ValueError(f"{values[0]} is too small for a ring. Use N of at least 3")
    if values[-1] > LARGEST_RING:
        raise ValueError(f"{values[-1]:,} is above the limit. Use N of at most {LARGEST_RING:,}")
    return values


def reals(given: Any) -> list[float] | Scaled:
    if isinstance(given, dict) and {"center", "scaled", "exponent"} & {str(key).lower() for key in given}:
        return Scaled.model_validate(given)
    return _numbers(given, to_real, MOST_DELTAS)


def count(axis: list[float] | Scaled | None) -> int:
    """Of its values at one size, at most."""
    return len(axis.scaled if isinstance(axis, Scaled) else axis or [0])


def deltas(given: Any) -> list[float] | Scaled:
    return axis if isinstance(axis := reals(given), Scaled) else checked_deltas(axis)


def checked_deltas(values: list[float], where: str = "") -> list[float]:
    if values[0] < 0:
        raise ValueError(f"{values[0]:g}{where} is negative. A width must be 0 or more")
    if values[-1] > LARGEST_DELTA:
        raise ValueError(f"{values[-1]:g}{where} is above the limit. Stay below {LARGEST_DELTA:g}")
    return values


def seeds(given: Any) -> int | list[int] | dict[int, int]:
    """A count, the seeds themselves, or a count for each size."""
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
        raise ValueError(
            f"with {number} seeds the grid is empty. Give a count of at least 1, or a list like [0]"
        )
    return number


def sites(given: Any) -> list[int] | None:
    return None if str(given).strip().lower() == "all" else _numbers(given, to_integer, MOST_DELTAS)
