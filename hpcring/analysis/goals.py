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
from hpcring.analysis.censoring import Completed, completed
from hpcring.analysis.ensemble import (
    LIFETIMES,
    Columns,
    Points,
    average,
    average_named,
    is_mean,
    is_rounding,
    is_share,
    pseudo_values,
)
from hpcring.config.axes import SCANNED, Search
from hpcring.config.goal import Goal
from hpcring.errors import InputError
from hpcring.model.lattice import Lattice
from hpcring.scaling.estimate import rounded, with_error
from hpcring.scaling.scan import Samples
from hpcring.scaling.search import Found, search

if TYPE_CHECKING:
    from hpcring.analysis.results import Results


def _reach(name: str, value: float) -> float:
    """How far from an average of about this `value` an outcome is taken to lie that no run has met."""
    if name.startswith("critical_delta"):  # an exact threshold has no dynamics that could end elsewhere
        return 0.0
    return 1.0 if is_share(name) or name in ("order", "gradient_order") else abs(value)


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
        name = average_named(points, self.goal.of)
        if not self.axis:
            return self._sampled(point, points, name)
        if name in LIFETIMES:
            return self._searched_lifetime(point, points, name)
        return self._searched(point, points, name, pseudo_values(points, name))

    def _sampled(self, point: dict[str, float], points: Points, name: str) -> "Answer":
        """An average, with an error that allows for rare outcomes.

        After n runs, the share of any outcome is open by about 1/n, also if it has not been met. So the
        standard error is joined by the shift from one more run like the most outlying one. If all runs lie
        closer together than an unmet outcome would move their mean, the error is that move.
        """
        values = pseudo_values(points, name)
        value, known = float(average(points, name)[0][0]), values[np.isfinite(values)]
        answer = Answer(self, point, value, math.nan, len(values), left_out=len(values) - len(known))
        if name in LIFETIMES and (lifetimes := points.lifetimes(name)[0]).obstacle:
            return replace(answer, left_out=0, lifetimes=lifetimes)
        if (count := len(known)) < 3:
            return answer
        spread, outlying = float(known.std(ddof=1)), float(np.abs(known - known.mean()).max())
        reach = _reach(name, value)
        if is_rounding(spread, value) and (is_rounding(reach, 0) or not is_mean(points, name)):
            return answer  # nothing shows how far off another outcome could be
        unmet = reach / count
        error = math.hypot(spread / math.sqrt(count), outlying / count) if spread > unmet else unmet
        return replace(answer, error=error, unmet=unmet)

    def _searched(self, point: dict[str, float], points: Points, name: str, values: np.ndarray) -> "Answer":
        assert self.axis and self.range
        samples = Samples.of(points.runs[self.axis], values, points.runs["seed"])
        reach = _reach(name, self.goal.crosses or 0.0)
        found = search(samples, np.array(self.range.values()), self.goal.crosses, reach)
        left_out = len(values) - len(samples.y)
        return Answer(self, point, found.position, found.error, len(values), found, samples, left_out)

    def _searched_lifetime(self, point: dict[str, float], points: Points, name: str) -> "Answer":
        """A single value of the axis has too few runs to show how long its censored ones would last.

        So they are first given the remainder that a constant rate has at the crossing, which is the level.
        The half of the runs that is nearest to the result then shows the true remainder, if there is one.
        """
        lifetime, duration, x = (points.runs[each] for each in (name, "duration", self.axis or ""))
        censored = np.isnan(lifetime)
        values = np.where(censored, duration + (self.goal.crosses or 0.0), lifetime)
        first = self._searched(point, points, name, values)
        distance = np.abs(x - first.value)
        if not (censored & (near := distance <= np.median(distance))).any():
            return first
        if (lifetimes := completed(lifetime[near], duration[near])).obstacle:
            return replace(first, value=math.nan, error=math.nan, lifetimes=lifetimes)
        values = np.where(censored, duration + lifetimes.remainder, lifetime)
        values[near] = lifetimes.values
        return self._searched(point, points, name, values)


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
    left_out: int = 0  # the runs in which the average's column is undefined
    unmet: float = 0.0  # how far an outcome that no run has met may move the average
    lifetimes: Completed | None = field(default=None, repr=False)  # those that have no mean, if so

    @property
    def reached(self) -> bool:
        wanted = self.question.goal.error_at(self.value)
        return self.error <= wanted and self.unmet <= wanted

    @property
    def final(self) -> bool:
        """Whether more runs are of no use."""
        wrong_shape = self.found is not None and self.found.shape in ("none", "several")
        # The nearest runs of a search come from a wide range at first, and so mix several rates.
        refuted = self.lifetimes is not None and self.lifetimes.refuted and not self.found
        return self.reached or wrong_shape or refuted

    @property
    def runs_needed(self) -> float:
        """How many runs in all would reach the goal. It may be infinite."""
        wanted = self.question.goal.error_at(self.value)
        if not (wanted > 0 and self.error >= 0):
            return math.inf
        # An error from scatter falls as the root of the number of runs, and `unmet` as that number.
        return self.runs * max(self.unmet / wanted, (self.error / wanted) ** 2 * (self.error != self.unmet))

    @property
    def behind(self) -> str:
        """The runs that the answer rests on, such as "64" or "12 of 64"."""
        return f"{self.runs - self.left_out} of {self.runs}" if self.left_out else str(self.runs)

    def __str__(self) -> str:
        """One line, such as "N = 256: Δ = 2.0007 ± 0.0012, from 352 runs"."""
        axis, feature = self.question.axis, "peak" if self.question.goal.peaks else "crossing"
        state = f"{symbol(axis or self.question.goal.of)} = {with_error(self.value, self.error)}"
        if self.found and self.found.shape != "one":
            words = {"none": f"no {feature}", "several": f"several {feature}s"}
            state = words.get(self.found.shape, f"no clear {feature}")
        elif self.lifetimes:
            state = f"no mean of {self.question.goal.of}"
        return f"{described(self.point)}: {state}, from {self.behind} runs"

    @property
    def shortfall(self) -> str:
        """Why the goal is not reached here and what to change, once no more runs are to come."""
        where, goal = f"At {described(self.point)}", self.question.goal
        if self.runs < goal.most_runs and not self.final:
            return f"{where}, {self.runs} runs are too few for the goal. Run its config again to add more."
        if self.found and self.found.shape != "one":
            return f"{where}, {self._wrong_shape(self.found)}"
        if self.lifetimes:
            near = " near the point that is sought" if self.found else ""
            return (
                f"{where}, {goal.of} has no mean{near}: {self.lifetimes.obstacle}. Lengthen time.measure, "
                "and run the sweep into a new file."
            )
        if math.isnan(self.value) or self.runs - self.left_out < 3:
            return f"{where}, {goal.of} or its error is undefined after {self.runs} runs. Check goal.of."
        if math.isnan(self.error):
            return (
                f"{where}, {goal.of} is {self.value:z.6f} and has no error: all {self.behind} runs are "
                "alike, so nothing shows how far off a rarer outcome would be. Leave this point out."
            )
        cure = "Give goal.error as an absolute error, since the value is zero"
        if math.isfinite(self.runs_needed):
            cure = f"Raise goal.most_runs to about {rounded(1.2 * self.runs_needed)}, or allow a larger error"
        rare = f", and an outcome too rare to have been met could move it by {rounded(self.unmet)}"
        return (
            f"{where}, the limit of {goal.most_runs} runs came before an error of {goal.error}: "
            f"{symbol(self.question.axis or goal.of)} = {with_error(self.value, self.error)}"
            f"{rare if self.unmet > self.error else ''}. {cure}."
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
            return (
                f"{name} has no {feature} in the range: it is {low}, and {high}. Move or widen {key}, or "
                f"narrow it if one may hide between two of its {SCANNED} values."
            )
        return (
            f"the limit of {question.goal.most_runs} runs came before a single {feature} stood clear of the "
            f"noise: {name} is {low}, and {high}. Change {key}, or raise goal.most_runs."
        )


def first_missing(seeds: np.ndarray) -> int:
    """The smallest of the seeds 0, 1, 2, ... that is not among these."""
    distinct = np.unique(seeds)
    return int(np.count_nonzero(distinct == np.arange(len(distinct))))


def before_gaps(results: "Results") -> np.ndarray:
    """A mask of the runs that may be averaged. In a partial sweep, those after a missing seed may not.

    Runs that lock or stop end early, and would be too many among those.
    """
    kept, question = np.ones(len(results), bool), Question.of(results.config)
    if results.complete:
        return kept
    axes = [name for name in results.axes if not (question and name == question.axis)]
    points = Points.of(results.runs | {"row": np.arange(len(results))}, axes)
    for index, size in enumerate(points.key("N").tolist()):
        seeds, rows = (points.runs[name][points.rows(index)] for name in ("seed", "row"))
        due = question.goal.most_runs if question else results.config["grid"]["seeds"]
        due = due.get(str(size), due.get(size, 0)) if isinstance(due, dict) else due
        due = np.arange(due) if isinstance(due, int) else np.array(due)
        if len(missing := np.setdiff1d(due, seeds)):
            kept[rows] = (seeds < missing[0]) | ~np.isin(seeds, due)
    return kept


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
