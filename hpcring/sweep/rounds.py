"""Decides which runs a sweep with a goal does next. Only the master has a `Rounds`.

Each point of the goal, such as each N of a search, has rounds of its own. A round doubles the number of
runs, and takes the next seeds. A search places them where the earlier rounds point to. The run with a given
seed therefore depends on nothing but the results of smaller seeds: not on ranks, clocks or kills, and not on
the error that is asked for. So the stored runs are all that a later launch needs in order to go on.

A point may stop after any quarter of a round, but not before it has the runs that the earlier rounds
predicted it would need. That keeps an error which is small by luck from ending it early.
"""

import math
from collections.abc import Iterable

import numpy as np

from hpcring.analysis.ensemble import Points, average_named, columns_for, is_share
from hpcring.analysis.goals import Answer, Question, first_missing, overview
from hpcring.config.axes import SCANNED
from hpcring.config.goal import Goal
from hpcring.config.schema import location_of
from hpcring.errors import InputError
from hpcring.model.lattice import RING, Lattice
from hpcring.storage.layout import RUNS, Content
from hpcring.storage.snapshot import Snapshot
from hpcring.sweep.costs import run_seconds
from hpcring.sweep.grid import Sweep
from hpcring.sweep.runner import empty_runs


def check_average(sweep: Sweep, source: object) -> None:
    """Raise InputError if the runs will lack the average that the goal names. `source` gave the config."""
    if not (goal := sweep.config.goal):
        return
    # The columns of a user's function are known only once it has been called, which a plan does not do.
    own = (request.name for request in sweep.config.observe if not isinstance(request.of, str))
    if not any(goal.of.lower().startswith(f"{name.lower()}_") for name in own):
        try:
            _needed_columns(goal, _column_names(sweep))
        except InputError as error:
            where = location_of("goal.of", source)
            raise InputError(f"{where}: {error} Others come from `observe:`.") from None
    if is_share(goal.of.lower()) and goal.crosses is not None and not 0 < goal.crosses < 1:
        where = location_of("goal.crosses", source)
        raise InputError(
            f"{where}: goal.crosses: {goal.of} is a share of the runs. Give a level between 0 and 1."
        )
    reasons = (block.protocol.model.why_no_certificate for block in sweep.outline.blocks)
    if goal.of.lower() in ("locked", "lock_time") and (reason := next(filter(None, reasons), "")):
        raise InputError(
            f"{location_of('goal.of', source)}: goal.of: no ring can be proven locked, since {reason}. "
            "Ask for slip_free, the share of runs with no slip in the measuring window."
        )


def _column_names(sweep: Sweep) -> list[str]:
    return [name.partition("/")[2] for name in empty_runs(sweep)]


def _needed_columns(goal: Goal, names: Iterable[str]) -> list[str]:
    points = Points.of(dict.fromkeys(names, np.empty(0)), [])
    try:
        return columns_for(points, average_named(points, goal.of))
    except InputError as error:
        raise InputError(f"goal.of: {error}") from None


class PointRounds:
    """The rounds of one point. Give it results with `add`, and ask for more seeds once it has them all."""

    def __init__(self, question: Question, point: dict[str, float], lattice: Lattice = RING) -> None:
        self._question, self._point, self._lattice = question, point, lattice
        self._runs: list[Content] = [{"N": np.empty(0, int), "seed": np.empty(0, int)}]
        self.answer = self._answer(0)  # from the runs that it had when last asked
        self.expected = 0  # how many more runs are likely to follow those that it has asked for

    def add(self, runs: Content) -> None:
        self._runs = [*(each for each in self._runs if len(each["N"])), runs]

    def _answer(self, count: int) -> Answer:
        """What the runs with the first `count` seeds say."""
        runs = {name: np.concatenate([each[name] for each in self._runs]) for name in self._runs[0]}
        self._runs, kept = [runs], runs["seed"] < count
        return self._question.answer(self._point, {name: runs[name][kept] for name in runs}, self._lattice)

    def next_seeds(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The seeds to run next, and for a search their positions. There are none once it has finished."""
        seeds = np.concatenate([each["seed"] for each in self._runs])
        done, limit = first_missing(seeds), self._question.goal.most_runs
        start, end = 0, self._question.first_round
        while end <= done:
            start, end = end, 2 * end
        before = self._answer(start)
        self.answer = before if done == start else self._answer(done)
        quarters = [start + (end - start) * quarter // 4 for quarter in (1, 2, 3)]
        stops = [start, *(count for count in quarters if count >= before.runs_needed), end]
        if done >= limit or (done in stops and self.answer.final):
            self.expected = 0
            return np.empty(0, int), None
        until = min(limit, next(count for count in stops if count > done))
        likely = self.answer.runs_needed if math.isfinite(self.answer.runs_needed) else 4 * until
        # At least one, since a sweep counts as finished when it has all the runs that it expects.
        self.expected = min(limit, max(round(likely), until + 1)) - until
        wanted = np.setdiff1d(np.arange(done, until), seeds)
        return wanted, before.found.proposals[wanted % SCANNED] if before.found else None


class Rounds:
    """The rounds of all points of a sweep that has a goal. Runs are known by their numbers (`grid.py`).

    It begins with the runs that `snapshot` holds. `first` has the runs that are due after those.
    """

    def __init__(self, sweep: Sweep, snapshot: Snapshot) -> None:
        question = Question.of(sweep.config.resolved())
        assert question is not None
        self._sweep, self._most = sweep, question.goal.most_runs
        needed = _needed_columns(question.goal, snapshot.columns.get(RUNS) or _column_names(sweep))
        self._columns = list(dict.fromkeys(["N", "seed", *filter(None, [question.axis]), *needed]))
        self._points = []
        for first in range(0, sweep.total, self._most):
            keys = sweep.keys(sweep.block_of(first), np.array([first]))
            point = {n: keys[n].item() for n in keys if n not in ("seed", "direction", question.axis)}
            self._points.append(PointRounds(question, point, sweep.lattice))
        self._awaited = np.zeros(len(self._points), int)  # runs that were asked for and have not finished
        self._expected = np.zeros(len(self._points), int)  # runs that are likely to be asked for later
        self._seconds = np.zeros(len(self._points))  # what one of those costs
        self.stored_seconds = 0.0  # the expected cost of the stored runs
        self._read(snapshot)
        self.first = self._next_runs(range(len(self._points)))

    def _read(self, snapshot: Snapshot) -> None:
        index = snapshot.index(RUNS)
        numbers = self._sweep.numbers(index.keys, anywhere=True)
        if len(inside := np.flatnonzero(numbers >= 0)):
            stored = {name: snapshot.read(RUNS, name, index.take(inside)) for name in self._columns}
            self._add(numbers[inside], stored)
            self._sweep.place(numbers[inside], stored.get(self._sweep.searched or ""))
            self.stored_seconds = float(run_seconds(self._sweep, numbers[inside]).sum())

    def learn(self, runs: np.ndarray, columns: Content) -> np.ndarray:
        """Take in finished runs with their rows, and return the runs that are due because of them."""
        np.subtract.at(self._awaited, runs // self._most, 1)
        return self._next_runs([index for index in self._add(runs, columns) if not self._awaited[index]])

    def _add(self, runs: np.ndarray, columns: Content) -> list[int]:
        """Give each point its own of these runs. Returns the indices of those points."""
        order = np.argsort(runs)
        indices, starts = np.unique(runs[order] // self._most, return_index=True)
        for index, rows in zip(indices, np.split(order, starts[1:]), strict=True):
            self._points[index].add({name: columns[name][rows] for name in self._columns})
        return indices.tolist()

    def _next_runs(self, indices: Iterable[int]) -> np.ndarray:
        due = [np.empty(0, int)]
        for index in indices:
            seeds, positions = self._points[index].next_seeds()
            due.append(index * self._most + seeds)
            self._sweep.place(due[-1], positions)
            self._awaited[index], self._expected[index] = len(seeds), self._points[index].expected
            self._seconds[index] = run_seconds(self._sweep, due[-1]).mean() if len(seeds) else 0.0
        return np.concatenate(due)

    @property
    def answers(self) -> list[Answer]:
        return [each.answer for each in self._points]

    def overview(self) -> list[str]:
        return overview(self.answers)

    @property
    def expected_runs(self) -> int:
        """How many runs are likely to follow those that were asked for. It is 0 only if none can."""
        return int(self._expected.sum())

    @property
    def expected_seconds(self) -> float:
        """The core seconds of those runs."""
        return float(self._expected @ self._seconds)
