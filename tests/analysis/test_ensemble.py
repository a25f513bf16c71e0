import csv
import io
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hpcring
from hpcring.analysis.censoring import survival
from hpcring.analysis.ensemble import MEANS, Points, bootstrap, summarize
from hpcring.tables.csv import write_csv


def runs_of(fluctuation, **others):
    """One size, from a table with a row for each Δ and a column for each seed."""
    delta, seed = np.indices(fluctuation.shape).reshape(2, -1)
    runs = {"N": np.full(len(seed), 10), "delta": delta * 1.0, "seed": seed, "direction": 0 * seed}
    runs |= dict.fromkeys((*MEANS, "F_first", "F_second", "lock_time"), fluctuation.ravel())
    runs |= {name: np.ravel(column) for name, column in others.items()}
    return SimpleNamespace(runs=runs, axes=["delta"])


def test_summary_of_a_sweep_matches_the_definitions(transition):
    results = hpcring.load(transition)
    summary = summarize(results)
    assert len(summary["N"]) == 27
    for row, (size, delta) in enumerate(zip(summary["N"], summary["delta"], strict=True)):
        rows = results.rows(N=size, delta=delta)
        f = results["F"][rows]
        assert summary["seeds"][row] == 24
        assert summary["F"][row] == pytest.approx(f.mean())
        assert summary["F_error"][row] == pytest.approx(stats.sem(f))
        assert summary["locked"][row] == pytest.approx(results["locked"][rows].mean())
        assert summary["susceptibility"][row] == pytest.approx(size * f.var(ddof=1))
        assert summary["binder"][row] == pytest.approx(1 - np.mean(f**4) / (3 * np.mean(f**2) ** 2))


@pytest.mark.parametrize("seeds", [300, 5000])
def test_errors_of_higher_moments_match_their_scatter_between_ensembles(seeds):
    summary = summarize(runs_of(np.random.default_rng(1).random((150, seeds))))
    for name in ("susceptibility", "binder"):
        assert summary[f"{name}_error"].mean() == pytest.approx(summary[name].std(), rel=0.2)


def test_resamples_keep_a_seed_whole():
    noise = np.random.default_rng(2).random(50)
    points = Points.of(runs_of(np.array([noise, 3 - 2 * noise])).runs)
    [(_, _, deviations)] = bootstrap(points, "F", resamples=2000)
    assert deviations[:, 1] == pytest.approx(-2 * deviations[:, 0])
    assert deviations[:, 0].std() == pytest.approx(stats.sem(noise), rel=0.05)


def test_undefined_values_and_single_seeds():
    summary = summarize(runs_of(np.ones((2, 3)), ipr=[[np.nan, 1, 3], [np.nan, np.nan, 5]]))
    assert summary["ipr"].tolist() == [2, 5]
    np.testing.assert_equal(summary["ipr_error"], [1, np.nan])
    assert all(len(column) == 0 for column in summarize(runs_of(np.ones((0, 0)))).values())


def test_median_lock_time_respects_censoring():
    summary = summarize(runs_of(np.ones((2, 3)), lock_time=[[4, np.nan, 9], [4, np.nan, np.nan]]))
    np.testing.assert_equal(summary["median_lock_time"], [9, np.nan])


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 9), st.booleans()), min_size=1, max_size=30))
def test_survival_is_kaplan_meier(runs):
    end, locked = np.array(runs, dtype=float).T
    time, share, _ = survival(np.where(locked, end, np.nan), end)
    expected = stats.ecdf(stats.CensoredData.right_censored(end, locked == 0)).sf
    assert share == pytest.approx(expected.evaluate(time))


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.floats(), max_size=5))
def test_csv_floats_read_back_exactly(values):
    write_csv({"x": np.array(values)}, stream := io.StringIO())
    np.testing.assert_equal([float(line) for line in stream.getvalue().split()[1:]], values)


def test_csv_text_is_no_formula():
    write_csv(
        {"name": np.array(["=1+1", " @x", 'a,"b"']), "n": np.array([-1, 2, 3])}, stream := io.StringIO()
    )
    rows = list(csv.reader(io.StringIO(stream.getvalue())))
    assert rows[1:] == [["'=1+1", "-1"], ["' @x", "2"], ['a,"b"', "3"]]
