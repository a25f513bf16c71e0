"""Searches and sampling goals on made data, whose answers are known."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from hpcring.analysis.goals import Question
from hpcring.config.axes import Search
from hpcring.config.goal import Goal
from hpcring.scaling.scan import Samples
from hpcring.scaling.search import search
from tools import goal_check
from tools.goal_check import REPORTED, SAMPLED, answer_to, even_noise, yes_or_no


def found(curve, draw=lambda mean, _: mean, ends=(-1, 1), seed=0, **goal):
    random = np.random.default_rng(seed)
    question = Question(Goal(of="y", **goal), "delta", Search.model_validate({"search": list(ends)}))
    return answer_to(question, lambda x, _: draw(curve(x), random))


@pytest.mark.parametrize("name", ["Gumbel, yes/no", "Gompertz, skewed noise", "Gumbel peak, even noise"])
def test_errors_hold_the_truth_and_a_search_beats_a_grid_of_four_times_its_runs(name):
    case = replace(REPORTED[name], error=1.5 * REPORTED[name].error)
    misses, errors, runs = np.array([goal_check.searched(case, trial) for trial in range(100)]).T
    assert 0.55 <= np.mean(np.abs(misses) <= errors) <= 0.83  # three standard deviations of 100 trials
    assert np.all(errors <= case.error)
    grid = np.array([goal_check.on_a_grid(case, round(4 * runs.mean()), trial) for trial in range(100)])
    assert goal_check.scatter(misses) < goal_check.scatter(grid)


def test_the_error_of_a_peak_on_a_cliff_allows_for_its_skew():
    case = goal_check.TUNING["peak on a cliff, to a loose error"]
    misses, errors, _ = np.array([goal_check.searched(case, trial) for trial in range(40)]).T
    assert np.mean(np.abs(misses) <= 2 * errors) > 0.75


@pytest.mark.parametrize(("mean", "error"), [(0.1, 0.02), (0.5, "5%")])
def test_sampling_holds_the_truth_with_about_the_runs_that_it_must_take(mean, error):
    case = SAMPLED["sampling"][f"a share of {mean}, to {error}"]
    misses, errors, runs = np.array([goal_check.sampled(case, n) for n in range(200)]).T
    assert 0.6 <= np.mean(np.abs(misses) <= errors) <= 0.78
    needed = mean * (1 - mean) / Goal(of="y", error=error).error_at(mean) ** 2
    assert needed < runs.mean() < 1.3 * needed


@pytest.mark.parametrize(
    "case",
    [
        SAMPLED["rare"]["1 ± 0.05, but 0 in 3%, to 1%"],
        SAMPLED["rare"]["0, but 100 in 3%, to 1"],
        SAMPLED["lifetimes"]["exponential, 60% censored"],
    ],
)
def test_rare_outcomes_and_censored_runs_have_honest_errors(case):
    misses, errors, _ = np.array([goal_check.sampled(case, n) for n in range(100)]).T
    assert 0.55 <= np.mean(np.abs(misses) <= errors) <= 0.83


@pytest.mark.parametrize("name", ["a share at 0.03, yes/no", "an exponential lifetime, 37% censored"])
def test_a_search_through_rare_outcomes_or_censored_runs_holds_the_truth(name):
    case = replace(REPORTED[name], error=2 * REPORTED[name].error)
    misses, errors, _ = np.array([goal_check.searched(case, trial) for trial in range(30)]).T
    assert np.mean(np.abs(misses) <= 2 * errors) > 0.85


def test_a_search_gives_no_crossing_that_rests_on_a_refuted_rate():
    case = replace(REPORTED["a delayed lifetime, 2% censored"], end=1.0)
    assert np.isnan(goal_check.searched(case, 0)[:2]).all()


def test_alike_runs_do_not_rule_out_the_crossing_of_a_level_beside_them():
    assert found(np.ones_like, crosses=0.99, error=0.01, most_runs=400).found.shape == "unclear"
    assert found(np.ones_like, crosses=0.5, error=0.01, most_runs=400).found.shape == "none"


@pytest.mark.parametrize(
    ("curve", "goal", "truth"),
    [
        (lambda x: np.exp(3 * x), {"crosses": 2}, np.log(2) / 3),
        (lambda x: (x > 0.123).astype(float), {"crosses": 0.5}, 0.123),
        (lambda x: x, {"crosses": 0}, 0),
        (lambda x: (x + 1) * np.exp(-1.3 * x), {"peaks": True}, 1 / 1.3 - 1),
    ],
)
def test_a_curve_without_noise(curve, goal, truth):
    answer = found(curve, error=0.001, **goal)
    assert answer.reached and abs(answer.value - truth) < 0.003


@pytest.mark.parametrize(
    ("curve", "draw", "goal", "words"),
    [
        (lambda x: 0.1 * expit(x), yes_or_no, {"crosses": 0.5}, "no crossing of 0.5 .* Move or widen"),
        (lambda x: expit(20 * (x**2 - 0.3)), yes_or_no, {"crosses": 0.5}, "more than once: from .* Narrow"),
        (lambda x: 2 * x, even_noise, {"peaks": True}, "no peak in the range"),
        (lambda x: np.sin(4 * x) ** 2 * (abs(x) < 0.8), even_noise, {"peaks": True}, "peaks more than once"),
        (
            lambda x: 0 * x,
            even_noise,
            {"peaks": True, "most_runs": 200},
            "limit of 200 runs came before a single",
        ),
        (
            lambda x: expit(9 * x),
            yes_or_no,
            {"crosses": 0.5, "most_runs": 90},
            "Raise goal.most_runs to about",
        ),
        (lambda x: np.nan * x, even_noise, {"crosses": 0.5, "most_runs": 90}, "undefined in all 90 runs"),
    ],
)
def test_what_falls_short_is_said(curve, draw, goal, words):
    answer = found(curve, draw, error=0.005, **goal)
    assert not answer.reached and answer.runs < 1000
    assert re.search(words, answer.shortfall)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([None, 0.0, 0.5, 1.0]), st.integers(-12, 12), st.booleans())
def test_any_samples_give_proposals_inside_the_range(seed, level, decades, yes_no):
    random, scan = np.random.default_rng(seed), np.linspace(-1, 1, 11)
    x = np.append(np.tile(scan, random.integers(1, 9)), random.uniform(-1.2, 1.2, random.integers(30)))
    y = np.polynomial.chebyshev.chebval(x, random.normal(size=4)) + random.normal(0, random.random(), len(x))
    y = (y > 0).astype(float) if yes_no else y * 10.0**decades
    result = search(Samples.of(x, y, random.integers(40, size=len(x))), scan, level)
    assert len(result.proposals) == 11 and np.all(np.abs(result.proposals) <= 1)
    assert (abs(result.position) <= 1 + 1e-12 and result.error >= 0) == (result.shape == "one")
