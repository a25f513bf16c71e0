"""Answers the goal of a sweep from its runs. The master does so between rounds, and so does every reader.

A goal has an answer for each N and each value of the axes that are not searched. An answer rests on the runs
whose seeds are 0, 1, 2, ... up to the first that is missing. Later ones are left out until the gap is filled,
since runs that lock end early and would be too many among them.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcring.analysis.axes import described, symbol
from hpcring.analysis.ensemble import Columns, Points, average, average_named, pseudo_values
from hpcring.config.axes import SCANNED, Search
from hpcring.config.goal import Goal
from hpcring.errors import InputError
from hpcring.model.lattice import Lattice
from hpcring.scaling.estimate import rounded, with_error
from hpcring.scaling.scan import Samples
from hpcring.scaling.search import Found, search

if TYPE_CHECKING:
    from hpcring.analysis.results import Results


@dataclass(frozen=True)
class Question:
    """A goal, with the axis that it searches and that axis's range, if it is a search."""

    goal: Goal
    axis: str | None = None
    range: Search | None = None

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Question | None":
        """That of a config as results store it, or None if it has no goal."""
        if not config.get("goal"):
            return None
        goal = Goal.model_validate(config["goal"])
        for name, axis in config["grid"].items():
            if isinstance(axis, dict) and "search" in axis:
                return cls(goal, name, Search.model_validate(axis))
        return cls(goal)

    @property
    def first_round(self) -> int:
        """The number of runs with which each point begins."""
        return 4 * SCANNED if self.axis else 16

    @property
    def event(self) -> str:
        """What a search looks for, such as "slip_free crosses 0.5"."""
        return f"{self.goal.of} {'peaks' if self.goal.peaks else f'crosses {self.goal.crosses:g}'}"

    def __str__(self) -> str:
        goal = self.goal
        error = f"an error of {goal.error}"
        if not self.axis or not self.range:
            return f"{goal.of} to {error}, in at most {goal.most_runs} runs at each point"
        low, high = self.range.search
        where = f"the {symbol(self.axis)} from {low:.13g} to {high:.13g} at which {self.event}"
        return f"{where}, to {error}, in at most {goal.most_runs} runs for each N"

    def answer(self, point: dict[str, float], runs: Columns, lattice: Lattice) -> "Answer":
        """What these runs say. They are those of one N and one value of each axis that is not searched."""
        if not len(runs["N"]):
            nothing = Found("unclear", np.array(self.range.values())) if self.range else None
            return Answer(self, point, math.nan, math.nan, 0, nothing)
        # The order of the rows decides the last bits of a sum, and so must not depend on when runs ended.
        order = np.lexsort([runs["seed"], runs[self.axis or "N"]])
        points = Points.of({name: runs[name][order] for name in runs}, [self.axis or ""], lattice)
        name, count = average_named(points, self.goal.of), len(order)
        if self.axis and self.range:
            samples = Samples.of(points.runs[self.axis], pseudo_values(points, name), points.runs["seed"])
            found = search(samples, np.array(self.range.values()), self.goal.crosses)
            return Answer(self, point, found.position, found.error, count, found, samples)
        (value,), (error,) = average(points, name)
        if error == 0 and value in (0, 1):  # yes or no was the same every time, but a rare case may exist
            error = 1 / count
        return Answer(self, point, float(value), float(error), count)


@dataclass(frozen=True)
class Answer:
    """What is known at one `point`, which is an N and a value on each axis that is not searched."""

    question: Question
    point: dict[str, float]
    value: float  # the position that a search has found, or the average; NaN if there is none
    error: float
    runs: int
    found: Found | None = None  # these two belong to a search
    samples: Samples | None = field(default=None, repr=False)

    @property
    def reached(self) -> bool:
        return self.error <= self.question.goal.error_at(self.value)

    @property
    def final(self) -> bool:
        """Whether more runs are of no use."""
        return self.reached or (self.found is not None and self.found.shape in ("none", "several"))

    @property
    def runs_needed(self) -> float:
        """How many runs in all would reach the goal, if the error falls as their root. It may be infinite."""
        wanted = self.question.goal.error_at(self.value)
        return self.runs * (self.error / wanted) ** 2 if wanted > 0 and self.error >= 0 else math.inf

    def __str__(self) -> str:
        """One line, such as "N = 256: Δ = 2.0007 ± 0.0012, from 352 runs"."""
        axis, feature = self.question.axis, "peak" if self.question.goal.peaks else "crossing"
        state = f"{symbol(axis or self.question.goal.of)} = {with_error(self.value, self.error)}"
        if self.found and self.found.shape != "one":
            words = {"none": f"no {feature}", "several": f"several {feature}s"}
            state = words.get(self.found.shape, f"no clear {feature}")
        return f"{described(self.point)}: {state}, from {self.runs} runs"

    @property
    def shortfall(self) -> str:
        """Why the goal is not reached here and what to change, once no more runs are to come."""
        where, goal = f"At {described(self.point)}", self.question.goal
        if self.found and self.found.shape != "one":
            return f"{where}, {self._wrong_shape(self.found)}"
        if not math.isfinite(self.value + self.error):
            return f"{where}, {goal.of} or its error is undefined after {self.runs} runs. Check goal.of."
        cure = "Give goal.error as an absolute error, since the value is zero"
        if math.isfinite(self.runs_needed):
            cure = f"Raise goal.most_runs to about {rounded(1.2 * self.runs_needed)}, or allow a larger error"
        return (
            f"{where}, the limit of {goal.most_runs} runs came before an error of {goal.error}: "
            f"{symbol(self.question.axis or goal.of)} = {with_error(self.value, self.error)}. {cure}."
        )

    def _wrong_shape(self, found: Found) -> str:
        question, samples = self.question, self.samples
        name, x, key = question.goal.of, symbol(question.axis or ""), f"grid.{question.axis}.search"
        if samples is None or not len(samples.x):
            return f"{name} is undefined in all {self.runs} runs. Check goal.of."
        if found.shape == "several":
            ranges = " and ".join(f"from {x} = {low:.6g} to {high:.6g}" for low, high in found.between)
            return f"{question.event} more than once: {ranges}. Narrow {key} to one of these."
        low, high = (f"{samples.mean[end]:.3g} at {x} = {samples.x[end]:.6g}" for end in (0, -1))
        feature = "peak" if question.goal.peaks else f"crossing of {question.goal.crosses:g}"
        if found.shape == "none":
            return f"{name} has no {feature} in the range: it is {low}, and {high}. Move or widen {key}."
        return (
            f"the limit of {question.goal.most_runs} runs came before a single {feature} stood clear of the "
            f"noise: {name} is {low}, and {high}. Change {key}, or raise goal.most_runs."
        )


def first_missing(seeds: np.ndarray) -> int:
    """The smallest of the seeds 0, 1, 2, ... that is not among these."""
    distinct = np.unique(seeds)
    return int(np.count_nonzero(distinct == np.arange(len(distinct))))


def answers_of(results: "Results") -> list[Answer]:
    """An answer for each point that has had its first round, in the order of N and the axes."""
    return list(_answers(question, results)) if (question := Question.of(results.config)) else []


def _answers(question: Question, results: "Results") -> Iterator[Answer]:
    points = Points.of(results.runs, [name for name in results.axes if name != question.axis])
    for index in range(len(points.starts)):
        rows = points.rows(index)
        seeds = points.runs["seed"][rows]
        usable = seeds < first_missing(seeds)
        if np.count_nonzero(usable) >= min(question.first_round, question.goal.most_runs):
            point = {name: points.runs[name][rows.start].item() for name in ("N", *points.axes)}
            runs = {name: column[rows][usable] for name, column in points.runs.items()}
            yield question.answer(point, runs, results.lattice)


def combined(sources: Sequence["Results"]) -> list[Answer]:
    """The answers of several files. Of those at one point, each base seed gives its best to a mean."""
    by_point: dict[tuple, dict[int, Answer]] = {}
    for source in sources:
        for answer in answers_of(source):
            best = by_point.setdefault(tuple(answer.point.items()), {})
            base = source.protocol.get("grid.base_seed", 0)
            if base not in best or not (best[base].error <= answer.error or math.isnan(answer.error)):
                best[base] = answer
    return [_weighted_mean(list(by_point[point].values())) for point in sorted(by_point)]


def _weighted_mean(answers: list[Answer]) -> Answer:
    if len(known := [each for each in answers if each.error > 0]) < 2:
        return (known or answers)[0]
    weights = np.array([each.error**-2 for each in known])
    value = float(np.average([each.value for each in known], weights=weights))
    return replace(known[0], value=value, error=weights.sum() ** -0.5, runs=sum(each.runs for each in known))


def shortfalls(answers: Sequence[Answer], most: int = 8) -> list[str]:
    """A message for each answer of a finished sweep that has not reached its goal, up to `most` of them."""
    short = [each for each in answers if not each.reached]
    rest = [f"The goal is not reached at {len(short) - most} more points: see `hpcring export --goal`."]
    return [each.shortfall for each in short[:most]] + (rest if len(short) > most else [])


def overview(answers: Sequence[Answer], most: int = 12) -> list[str]:
    """A line for each answer that has runs, or if there are more than `most` points, for each N."""
    if len(answers) <= max(most, len({each.point["N"] for each in answers})):
        return [f"{each}{'; reached' if each.reached else ''}" for each in answers if each.runs]
    sizes: dict[float, list[bool]] = {}
    for each in answers:
        sizes.setdefault(each.point["N"], []).append(each.reached)
    return [f"N = {size}: reached at {sum(flags)} of {len(flags)} points" for size, flags in sizes.items()]


def goal_table(results: "Results") -> dict[str, np.ndarray]:
    """The table of `hpcring export --goal`."""
    if not (question := Question.of(results.config)):
        raise InputError(
            f"{results.path}: its sweep has no goal. Add `goal:` to its config and run that, or export the "
            "--summary."
        )
    return as_table(answers_of(results), ["N", *(name for name in results.axes if name != question.axis)])


def as_table(answers: Sequence[Answer], keys: Sequence[str]) -> dict[str, np.ndarray]:
    """A row for each answer. `keys` are the names in their points."""
    table = {name: np.array([each.point[name] for each in answers]) for name in keys}
    kinds = {"value": float, "error": float, "runs": int, "reached": int}
    return table | {name: np.array([getattr(a, name) for a in answers], kind) for name, kind in kinds.items()}
