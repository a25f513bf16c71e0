"""The section `goal` of a config, which says what a sweep is to find out, and to what error.

A goal with `crosses` or `peaks` is a search, and needs one axis of the form `{search: [low, high]}`. A goal
with neither samples each point of the grid. docs/goals.md describes both for users.
"""

from typing import Annotated, Any

from pydantic import Field, PlainValidator, model_validator

from hpcring.config import axes
from hpcring.config.fields import Integer, Real, Section, to_real

_EXAMPLE = "`goal: {of: slip_free, crosses: 0.5, error: 0.005}`"


def _error(given: Any) -> float | str:
    """An absolute error as a number, or a relative one as text such as "2%"."""
    relative = isinstance(given, str) and given.strip().endswith("%")
    amount = to_real(given.strip().removesuffix("%") if relative else given)
    if amount <= 0:
        raise ValueError("no number of runs gives so small an error. Give a positive one, like 0.01 or 2%")
    return f"{amount:.12g}%" if relative else amount


class Goal(Section):
    of: Annotated[str, Field(max_length=200)]  # an average, or a column whose mean is meant
    crosses: Real | None = None
    peaks: bool = False
    error: Annotated[Any, PlainValidator(_error)]
    most_runs: Annotated[Integer, Field(ge=axes.SCANNED)] = 2000

    @model_validator(mode="after")
    def _one_question(self) -> "Goal":
        if self.peaks and self.crosses is not None:
            raise ValueError("a search looks for one thing. Keep either `crosses` or `peaks`")
        return self

    @property
    def searches(self) -> bool:
        return self.peaks or self.crosses is not None

    def error_at(self, value: float) -> float:
        """The largest error with which this value meets the goal."""
        return abs(value) * float(self.error[:-1]) / 100 if isinstance(self.error, str) else self.error


def check_goal(goal: Goal | None, searches: dict[str, axes.Search], points: int) -> None:
    """Raise ValueError, starting with the key, unless the goal suits a grid with these `searches`.

    `points` is the number of combinations of N and the other axes.
    """
    searched = list(searches)
    if len(searched) > 1:
        raise ValueError(f"grid.{searched[1]}: grid.{searched[0]} is searched too. Give one of them values")
    if searched and not goal:
        raise ValueError(f"grid.{searched[0]}: a search needs a goal. Add one, like {_EXAMPLE}")
    if not goal:
        return
    if searched and not goal.searches:
        raise ValueError(
            f"goal: it does not say what to look for along {searched[0]}. Add `crosses: LEVEL` or "
            "`peaks: true`"
        )
    if goal.searches and not searched:
        raise ValueError(
            f"goal.{'peaks' if goal.peaks else 'crosses'}: no axis is searched. Give the two ends of one, "
            "like `delta: {search: [1.8, 2.1]}`"
        )
    for name, (low, high) in ((name, each.search) for name, each in searches.items()):
        if isinstance(goal.error, float) and goal.error >= high - low:
            raise ValueError(
                f"goal.error: it exceeds the range of grid.{name}. Lower it, or write it with a %"
            )
    if points * goal.most_runs > axes.MOST_RUNS:
        raise ValueError(
            f"goal.most_runs: it allows {points * goal.most_runs:,} runs in all, and the limit is "
            f"{axes.MOST_RUNS:,}. Lower it, or split the sweep"
        )
