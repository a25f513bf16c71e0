"""How often a goal that says "reached" holds the truth within its error, and what a search saves.

    python -m tools.goal_check [--trials 400] [--tuning] [sampling] [rare] [lifetimes] [searches] [real]

The real rounds of a goal are fed with made runs, whose truth is known. Each trial has a seed of its own, and
shifts the curve of a search by a random amount. For `real`, the runs are drawn from one large sweep of each
config. The constants of hpcring/scaling/search.py and hpcring/analysis/censoring.py were chosen with the
seeds and the curves of `--tuning`; the manual reports the others.
"""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import optimize, special

import hpcring
from hpcring.analysis.goals import Answer, Question
from hpcring.config.axes import SCANNED, Search
from hpcring.config.goal import Goal
from hpcring.scaling.curves import make_curves
from hpcring.scaling.landmarks import passages, peaks
from hpcring.scaling.scan import Samples
from hpcring.sweep.rounds import PointRounds

Draw = Callable[[np.ndarray, np.random.Generator], np.ndarray]  # a run's value, from the curve's mean
Outcome = tuple[float, float, int]  # the distance from the truth, the error (NaN unless reached), the runs
_FRESH = 1_000_000  # the first seed that no constant was chosen with


def yes_or_no(mean: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return (random.random(len(mean)) < mean).astype(float)


def even_noise(mean: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return mean + 0.15 * random.standard_normal(len(mean))


def skewed_noise(mean: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Positive, lopsided, and in proportion to the mean."""
    return mean * random.gamma(4, 1 / 4, len(mean))


def exponential(mean: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return random.exponential(mean)


def delayed(mean: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A lifetime that is mostly a fixed delay, so that its rate is far from constant."""
    return mean * (1 + 0.1 * (random.gumbel(size=len(mean)) - np.euler_gamma))


@dataclass(frozen=True)
class Case:
    """A curve of x, which is searched from −1 to 1. A `level` of None asks for its peak."""

    curve: Callable[[np.ndarray], np.ndarray]
    draw: Draw
    level: float | None
    error: float
    of: str = "y"  # the column, or `locked` for a share
    end: float | None = None  # if the values are lifetimes, the time at which they are censored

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
    "a share at 0.97, yes/no": Case(lambda x: special.expit(3.5 - x / 0.12), yes_or_no, 0.97, 0.03, "locked"),
    "a rare low outcome, at 0.97": Case(
        lambda x: 1 - 0.03 * np.exp(np.minimum(3 * x, 3)), yes_or_no, 0.97, 0.06, "order"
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
    "a kink beside the crossing, even noise": Case(
        lambda x: 0.5 + x + 2 * _after(x, 0.02), even_noise, 0.5, 0.006
    ),
    "Lorentzian peak, even noise": Case(lambda x: 1 / (1 + (x / 0.2) ** 2), even_noise, None, 0.004),
    "peak with one steep side, even noise": Case(
        lambda x: 1.5 / (np.exp(-25 * x) + np.exp(3 * x)), even_noise, None, 0.01
    ),
    "a share at 0.03, yes/no": Case(lambda x: special.ndtr(x / 0.25 - 1.88), yes_or_no, 0.03, 0.02, "locked"),
    "a rare low outcome, at 0.95": Case(
        lambda x: np.exp(-0.05 * np.exp(4 * x)), yes_or_no, 0.95, 0.04, "order"
    ),
    "an exponential lifetime, 37% censored": Case(
        lambda x: np.exp(3 * x), exponential, 1.0, 0.015, "stop_time", 1.0
    ),
    "a delayed lifetime, 2% censored": Case(lambda x: np.exp(x), delayed, 1.0, 0.005, "stop_time", 1.33),
}


@dataclass(frozen=True)
class Sampling:
    """One point of a goal without a search. `draw` gives the values of so many runs."""

    draw: Callable[[np.random.Generator, int], np.ndarray]
    truth: float
    error: float | str
    of: str = "y"
    end: float | None = None


def _with_rare(share: float, usual: float, rare: float, spread: float, error: float | str) -> Sampling:
    def draw(random: np.random.Generator, count: int) -> np.ndarray:
        return np.where(random.random(count) < share, rare, usual + spread * random.standard_normal(count))

    return Sampling(draw, usual + share * (rare - usual), error)


def _share(share: float, error: float | str) -> Sampling:
    return Sampling(lambda random, count: 1.0 * (random.random(count) < share), share, error, "locked")


def _lifetime(censored: float, failing: float = 0.0) -> Sampling:
    """Exponential, apart from a share of starts that fail at once. `censored` is a share of all runs."""

    def draw(random: np.random.Generator, count: int) -> np.ndarray:
        return random.exponential(size=count) * (random.random(count) >= failing)

    return Sampling(draw, 1 - failing, "5%", "stop_time", np.log((1 - failing) / censored))


def _weibull(shape: float, censored: float) -> Sampling:
    truth, end = special.gamma(1 + 1 / shape), (-np.log(censored)) ** (1 / shape)
    return Sampling(lambda random, count: random.weibull(shape, count), truth, "5%", "stop_time", end)


SAMPLED = {
    "sampling": {
        "Gaussian, to a loose error": Sampling(lambda random, n: random.normal(1, 0.3, n), 1, 0.08),
        "Gaussian and narrow, to 0.5%": Sampling(lambda random, n: random.normal(1, 0.03, n), 1, "0.5%"),
        "skewed, to 5%": Sampling(lambda random, n: random.gamma(4, 1 / 4, n), 1, "5%"),
        "log-normal, to 10%": Sampling(lambda random, n: random.lognormal(0, 1, n), np.exp(0.5), "10%"),
        "a standard deviation, to 5%": Sampling(lambda random, n: random.normal(0, 1, n), 1, "5%", "y_std"),
        "a share of 0.5, to 5%": _share(0.5, "5%"),
        "a share of 0.1, to 0.02": _share(0.1, 0.02),
    },
    "rare": {
        "a share of 0.02, to 0.01": _share(0.02, 0.01),
        "a share of 0.005, to 0.01": _share(0.005, 0.01),
        "1, but 0 in 6% of the runs, to 0.01": _with_rare(0.06, 1, 0, 0, 0.01),
        "1 ± 0.001, but 0 in 2%, to 0.01": _with_rare(0.02, 1, 0, 0.001, 0.01),
        "1 ± 0.05, but 0 in 3%, to 1%": _with_rare(0.03, 1, 0, 0.05, "1%"),
        "0, but 100 in 3%, to 1": _with_rare(0.03, 0, 100, 0, 1),
    },
    "lifetimes": {
        "exponential, 5% censored": _lifetime(0.05),
        "exponential, 30% censored": _lifetime(0.3),
        "exponential, 60% censored": _lifetime(0.6),
        "exponential, 80% censored": _lifetime(0.8),
        "exponential after 20% fail at once, 30% censored": _lifetime(0.3, 0.2),
        "Weibull of shape 2, 3% censored": _weibull(2, 0.03),
        "Weibull of shape 2, 40% censored": _weibull(2, 0.4),
        "Weibull of shape 0.7, 3% censored": _weibull(0.7, 0.03),
        "Weibull of shape 0.7, 40% censored": _weibull(0.7, 0.4),
        "Weibull of shape 1.3, 40% censored": _weibull(1.3, 0.4),
    },
}
# Most starts of five identical oscillators on a ring end in phase, and a few end twisted.
FIVE_ON_A_RING = {
    "model": {"equation": "sum(sin(theta[j] - theta[0]) for j in near(1))"},
    "grid": {"N": 5, "delta": 0, "seeds": 40_000},
    "time": {"transient": 100, "measure": 1},
}
# Identical oscillators fall into step after a delay, so not at a constant rate.
FALLING_INTO_STEP = {
    "model": {"equation": "mean(sin(theta[j] - theta[0]) for j in everyone)"},
    "grid": {"N": 400, "delta": 0, "seeds": 10_000},
    "time": {"transient": 0, "measure": 60, "stop_when": {"r": {"above": 0.99}}},
    "observe": {"r": {"of": "order", "every": 0.1}},
}


def real_cases() -> dict[str, Sampling]:
    """Goals whose runs are drawn from a large sweep, which is also their truth."""

    def drawn(config: dict, name: str) -> tuple[Callable[[np.random.Generator, int], np.ndarray], float]:
        with tempfile.TemporaryDirectory() as folder:
            hpcring.run(config, Path(folder, "runs.h5"))
            values = hpcring.load(Path(folder, "runs.h5"))[name]
        print(f"{name} is {values.mean():.4f} ± {values.std() / np.sqrt(len(values)):.4f}", flush=True)
        return lambda random, count: random.choice(values, count), values.mean()

    order, times = drawn(FIVE_ON_A_RING, "order"), drawn(FALLING_INTO_STEP, "stop_time")
    return {"five on a ring, to 0.01": Sampling(*order, 0.01, "order")} | {
        f"falling into step by t = {end}, to {error}": Sampling(*times, error, "stop_time", end)
        for end, error in ((10, "5%"), (12, "5%"), (14, "5%"), (14, "1%"), (16, "1%"))
    }


def answer_to(
    question: Question, runs_at: Callable[[np.ndarray | None, int], np.ndarray], end: float | None = None
) -> Answer:
    """Go through the rounds of one point. `runs_at` gives the values of so many runs at their positions.

    With an `end`, these are lifetimes, and are censored there.
    """
    rounds, name = PointRounds(question, {"N": 1}), question.goal.of.removesuffix("_std")
    while len((due := rounds.next_seeds())[0]):
        seeds, x = due
        values = runs_at(x, len(seeds))
        columns = {"N": np.ones(len(seeds), int), "seed": seeds, name: values}
        if end is not None:
            columns |= {name: np.where(values <= end, values, np.nan), "duration": np.minimum(values, end)}
        rounds.add(columns if x is None else columns | {"delta": x})
    return rounds.answer


def _outcome(answer: Answer, truth: float) -> Outcome:
    return answer.value - truth, answer.error if answer.reached else np.nan, answer.runs


def searched(case: Case, trial: int) -> Outcome:
    random = np.random.default_rng(trial)
    shift = random.uniform(-0.3, 0.3)
    goal = Goal(of=case.of, crosses=case.level, peaks=case.level is None, error=case.error, most_runs=20_000)
    question = Question(goal, "delta", Search.model_validate({"search": [-1, 1]}))
    answer = answer_to(question, lambda x, _: case.draw(case.curve(x - shift), random), case.end)
    return _outcome(answer, shift + case.truth())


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


def sampled(case: Sampling, trial: int) -> Outcome:
    random, question = np.random.default_rng(trial), Question(Goal(of=case.of, error=case.error))
    return _outcome(answer_to(question, lambda _, count: case.draw(random, count), case.end), case.truth)


def scatter(misses: np.ndarray) -> float:
    """The root mean square. A trial without an answer counts as the worst of the others."""
    return float(np.sqrt(np.mean(np.nan_to_num(misses, nan=np.nanmax(np.abs(misses))) ** 2)))


def coverage(outcomes: list[Outcome]) -> str:
    misses, errors, runs = np.array(outcomes).T
    text = f"{runs.mean():.0f} runs; reached in {np.sum(reached := np.isfinite(errors))} of {len(errors)}"
    if not reached.any():
        return text
    pulls = misses[reached] / errors[reached]
    within = ", ".join(f"{np.mean(np.abs(pulls) <= times):.0%}" for times in (1, 2, 3))
    return f"{text}; within 1, 2 and 3 errors: {within}; median miss {np.median(pulls):+.2f} errors"


def check_search(case: Case, trials: range) -> str:
    outcomes = [searched(case, trial) for trial in trials]
    misses, _, runs = np.array(outcomes).T
    if case.of != "y":
        return coverage(outcomes)
    grid = np.array([on_a_grid(case, round(4 * runs.mean()), trial) for trial in trials])
    return (
        f"{coverage(outcomes)}; it misses by {scatter(misses):.4f}, and a grid with four times its runs by "
        f"{scatter(grid):.4f}"
    )


def main() -> None:
    kinds = [*SAMPLED, "searches", "real"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"any of {', '.join(kinds)}; by default all")
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--tuning", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(kinds):
        parser.error(f"there is no kind {min(unknown)!r}")
    first = 0 if options.tuning else _FRESH
    trials = range(first, first + options.trials)
    for kind in options.kinds or kinds:
        if kind == "searches":
            for name, curve in (TUNING if options.tuning else REPORTED).items():
                print(f"{name}: {check_search(curve, trials)}", flush=True)
            continue
        for name, case in (real_cases() if kind == "real" else SAMPLED[kind]).items():
            print(f"{name}: {coverage([sampled(case, trial) for trial in trials])}", flush=True)


if __name__ == "__main__":
    main()
