"""How often a goal's 68% interval holds the truth, and what a search saves, on made data with known curves.

    python -m tools.goal_check [--trials 300] [--tuning]

The real rounds of a goal are fed with made runs. Each trial shifts its curve by a random amount. The curves
of `--tuning` are those on which the constants of hpcring/scaling/search.py were chosen; the manual reports
the others.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, special

from hpcring.analysis.goals import Answer, Question
from hpcring.config.axes import SCANNED, Search
from hpcring.config.goal import Goal
from hpcring.scaling.curves import make_curves
from hpcring.scaling.landmarks import passages, peaks
from hpcring.scaling.scan import Samples
from hpcring.sweep.rounds import PointRounds

Draw = Callable[[np.ndarray, np.random.Generator], np.ndarray]  # a run's value, from the curve's mean


def yes_or_no(mean: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return (random.random(len(mean)) < mean).astype(float)


def even_noise(mean: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return mean + 0.15 * random.standard_normal(len(mean))


def skewed_noise(mean: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Positive, lopsided, and in proportion to the mean."""
    return mean * random.gamma(4, 1 / 4, len(mean))


@dataclass(frozen=True)
class Case:
    """A curve of x, which is searched from −1 to 1. A `level` of None asks for its peak."""

    curve: Callable[[np.ndarray], np.ndarray]
    draw: Draw
    level: float | None
    error: float

    def truth(self) -> float:
        if self.level is None:
            return optimize.fminbound(lambda x: -self.curve(np.array(x)), -0.3, 0.3, xtol=1e-9)
        return optimize.brentq(lambda x: self.curve(np.array(x)) - self.level, -0.7, 0.7)


def _after(x: np.ndarray, start: float) -> np.ndarray:
    return np.maximum(x - start, 0.0)


TUNING = {
    "logistic, yes/no": Case(lambda x: special.expit(x / 0.1), yes_or_no, 0.5, 0.012),
    "exponential onset, yes/no": Case(lambda x: -np.expm1(-_after(x, -0.1) / 0.2), yes_or_no, 0.5, 0.008),
    "narrow logistic squared, yes/no": Case(lambda x: special.expit(-x / 0.03) ** 2, yes_or_no, 0.3, 0.004),
    "wide logistic, yes/no": Case(lambda x: special.expit(x / 0.25), yes_or_no, 0.5, 0.04),
    "tanh of a parabola, even noise": Case(
        lambda x: np.tanh(12 * _after(x, -0.2) ** 2), even_noise, 0.4, 0.003
    ),
    "square-root onset, even noise": Case(
        lambda x: np.sqrt(_after(x, -0.1) / (_after(x, -0.1) + 0.4)), even_noise, 0.5, 0.005
    ),
    "softplus, skewed noise": Case(lambda x: np.logaddexp(0, 10 * x) / 4, skewed_noise, 0.3, 0.005),
    "Gaussian peak, even noise": Case(lambda x: np.exp(-((x / 0.25) ** 2)), even_noise, None, 0.004),
    "lopsided peak, skewed noise": Case(
        lambda x: 1 / (np.exp(10 * x) + np.exp(-5 * x)), skewed_noise, None, 0.008
    ),
    "peak on a cliff, to a loose error": Case(
        lambda x: special.expit(x / 0.04) * (1 + 2 * np.exp(-_after(x, 0) / 0.3)) / 2,
        skewed_noise,
        None,
        0.04,
    ),
    "sharp onset, yes/no, to a loose error": Case(
        lambda x: -np.expm1(-_after(x, 0) / 0.09), yes_or_no, 0.5, 0.015
    ),
}
REPORTED = {
    "Gumbel, yes/no": Case(lambda x: np.exp(-np.exp(x / 0.12)), yes_or_no, 0.5, 0.01),
    "Weibull, yes/no": Case(lambda x: -np.expm1(-((_after(x, -0.25) / 0.3) ** 1.5)), yes_or_no, 0.5, 0.01),
    "log-normal at 0.25, yes/no": Case(
        lambda x: special.ndtr(np.log(_after(x, -0.2) / 0.25 + 1e-9) / 0.6), yes_or_no, 0.25, 0.006
    ),
    "cube-root onset, even noise": Case(lambda x: np.cbrt(_after(x, -0.3)), even_noise, 0.6, 0.007),
    "Hill curve, even noise": Case(lambda x: 1 / (1 + (_after(x, -0.2) / 0.2) ** 2), even_noise, 0.5, 0.003),
    "Gompertz, skewed noise": Case(lambda x: 0.05 + np.exp(-np.exp(-x / 0.1)), skewed_noise, 0.5, 0.004),
    "Gumbel peak, even noise": Case(
        lambda x: np.exp(1 - x / 0.16 - np.exp(-x / 0.16)), even_noise, None, 0.004
    ),
}


def answer_to(question: Question, runs_at: Callable[[np.ndarray | None, int], np.ndarray]) -> Answer:
    """Go through the rounds of one point. `runs_at` gives the values of so many runs at their positions."""
    rounds = PointRounds(question, {"N": 1})
    while len((due := rounds.next_seeds())[0]):
        seeds, x = due
        columns = {"N": np.ones(len(seeds), int), "seed": seeds, "y": runs_at(x, len(seeds))}
        rounds.add(columns if x is None else columns | {"delta": x})
    return rounds.answer


def searched(case: Case, trial: int) -> tuple[float, float, int]:
    """One search: how far it is from the truth, its error, and its number of runs."""
    random = np.random.default_rng(trial)
    shift = random.uniform(-0.3, 0.3)
    goal = Goal(of="y", crosses=case.level, peaks=case.level is None, error=case.error, most_runs=20_000)
    question = Question(goal, "delta", Search.model_validate({"search": [-1, 1]}))
    answer = answer_to(question, lambda x, _: case.draw(case.curve(x - shift), random))
    return answer.value - shift - case.truth(), answer.error, answer.runs


def on_a_grid(case: Case, runs: int, trial: int) -> float:
    """How far an even grid is from the truth, as `fss` reads it."""
    random, grid = np.random.default_rng(trial), np.linspace(-1, 1, SCANNED)
    shift, x = random.uniform(-0.3, 0.3), np.tile(grid, -(-runs // SCANNED))
    samples = Samples.of(x, case.draw(case.curve(x - shift), random), np.arange(len(x)))
    error = np.sqrt(samples.variance / samples.count)
    deviations = error * random.standard_normal((20, SCANNED))
    curves = make_curves(np.ones(SCANNED), grid, samples.mean, error, deviations=deviations)
    read = (peaks(curves) if case.level is None else passages(curves, case.level)).value
    return (read[0] if len(read) else np.nan) - shift - case.truth()


def sampled(draw: Draw, mean: float, error: float | str, trial: int) -> tuple[float, float, int]:
    """One point of a sampling goal, with the same three results as `searched`."""
    random, question = np.random.default_rng(trial), Question(Goal(of="y", error=error, most_runs=20_000))
    answer = answer_to(question, lambda _, count: draw(np.full(count, mean), random))
    return answer.value - mean, answer.error, answer.runs


def scatter(misses: np.ndarray) -> float:
    """The root mean square. A trial without an answer counts as the worst of the others."""
    return float(np.sqrt(np.mean(np.nan_to_num(misses, nan=np.nanmax(np.abs(misses))) ** 2)))


def coverage(misses: np.ndarray, errors: np.ndarray) -> str:
    within = [np.mean(np.abs(misses) <= times * errors) for times in (1, 2, 3)]
    return "within 1, 2 and 3 errors: {:.1%}, {:.1%}, {:.1%}".format(*within)


def check(name: str, trials: int) -> str:
    case = (TUNING | REPORTED)[name]
    misses, errors, runs = np.array([searched(case, trial) for trial in range(trials)]).T
    grid = np.array([on_a_grid(case, round(4 * runs.mean()), trial) for trial in range(trials)])
    return (
        f"{name}: {coverage(misses, errors)}; {runs.mean():.0f} runs miss by {scatter(misses):.4f}, "
        f"and a grid with four times as many by {scatter(grid):.4f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--tuning", action="store_true")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for line in pool.map(partial(check, trials=options.trials), TUNING if options.tuning else REPORTED):
            print(line, flush=True)
    for draw, mean, error in ((yes_or_no, 0.1, 0.02), (yes_or_no, 0.5, "5%"), (skewed_noise, 1.0, "5%")):
        misses, errors, runs = np.array([sampled(draw, mean, error, n) for n in range(options.trials)]).T
        print(f"{draw.__name__} at {mean} to {error}: {coverage(misses, errors)}; {runs.mean():.0f} runs")


if __name__ == "__main__":
    main()
