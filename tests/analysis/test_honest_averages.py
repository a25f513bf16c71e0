"""Averages, errors and statements that claim no more than the runs show."""

import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import hpcring
from hpcring.analysis.censoring import completed
from hpcring.analysis.goals import answers_of
from hpcring.analysis.pooling import pool
from hpcring.cli import commands
from hpcring.reporting.headline import headline
from tests.support import changed
from tools import goal_check

pytestmark = pytest.mark.usefixtures("compiled")
ALIKE = goal_check.FIVE_ON_A_RING | {"grid": {"N": 5, "delta": 0, "base_seed": 1}}
IN_STEP = changed(goal_check.FALLING_INTO_STEP, time={"measure": 10}) | {"grid": {"N": 400, "delta": 0}}


def output(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False).stdout


def exported(path, *table):
    return pd.read_csv(io.StringIO(output("export", path, *(table or ["--summary"]))))


def opening(path, in_time=None, observable=None):
    """The sentences with which a report opens."""
    return headline(replace(pool([hpcring.load(path)]), observable=observable), None, in_time)


def test_a_goal_goes_on_until_it_has_met_a_rare_outcome(sweep):
    results = hpcring.load(sweep(**ALIKE, goal={"of": "order", "error": 0.01}))
    assert results["order"][:16] == pytest.approx(1)
    (answer,) = answers_of(results)
    assert answer.reached and abs(answer.value - 0.939) < 3 * answer.error < 0.03


def test_alike_runs_give_no_false_error_and_their_file_can_grow(tmp_path):
    path, goal = tmp_path / "out.h5", {"of": "order", "error": 0.01}
    hpcring.run(ALIKE | {"goal": goal | {"most_runs": 16}}, path)
    assert "order = 1.000 ± 0.062, from 16 runs\n" in output("status", path)
    (row,) = exported(path).itertuples()
    assert np.isnan(row.order_error) and (row.in_phase, row.in_phase_error) == (1, 1 / 16)
    assert "the mean of order is 1.000 ± 0.062" in " ".join(opening(path, observable="order"))
    hpcring.run(ALIKE | {"goal": goal}, path)
    assert answers_of(hpcring.load(path))[0].reached


def test_runs_that_all_give_zero_reach_no_goal(sweep):
    (answer,) = answers_of(hpcring.load(sweep(**ALIKE, goal={"of": "slips", "error": 1, "most_runs": 32})))
    assert not answer.reached and "has no error: all 32 runs are alike" in answer.shortfall


def test_a_goal_on_locking_is_refused_where_it_cannot_be_proven(tmp_path):
    config = {"model": {"noise": 0.1}, "grid": {"N": 8, "delta": 1}, "goal": {"of": "locked", "error": 0.1}}
    with pytest.raises(hpcring.InputError, match=r"with noise 0\.1 .* Ask for slip_free"):
        hpcring.run(config, tmp_path / "out.h5")


def test_a_rate_that_the_runs_refute_gives_no_mean_anywhere(sweep, tmp_path):
    path = sweep(**IN_STEP, goal={"of": "stop_time", "error": "5%"})
    (answer,) = exported(path, "--goal").itertuples()
    assert np.isnan(answer.value) and not answer.reached and answer.runs < 200
    (row,) = exported(path).itertuples()
    assert np.isnan(row.stop_time) and 0 < row.stopped < 1
    for text in (output("status", path), hpcring.report(path, output=tmp_path).read_text()):
        assert re.search(r"stop_time has no mean: .* still rising\. Lengthen time\.measure", text)
    assert (tmp_path / "lifetimes.png").exists()


def test_a_longer_window_gives_the_mean_lifetime(sweep):
    path = sweep(**changed(IN_STEP, time={"measure": 15}), goal={"of": "stop_time", "error": "1%"})
    (answer,) = answers_of(hpcring.load(path))
    assert np.isnan(hpcring.load(path)["stop_time"]).any()
    assert answer.reached and abs(answer.value - 10.57) < 3 * np.hypot(answer.error, 0.08)


def test_runs_that_never_stop_leave_no_mean_and_starts_that_fail_at_once_do_not_bias_it():
    random = np.random.default_rng(0)
    times = random.exponential(1, 20_000)

    def censored(times, end):
        return completed(np.where(times < end, times, np.nan), np.minimum(times, end))

    assert censored(np.append(times[:100], [np.inf] * 3), 100).obstacle
    assert censored(np.append(times[:1000], [np.inf] * 200), 4).trend < -2.5
    values = censored(np.append(times, np.zeros(10_000)), 1).values
    assert abs(values.mean() - 2 / 3) < 3 * values.std() / np.sqrt(len(values)) < 0.03


def test_each_average_has_the_count_of_its_own_runs(sweep):
    path = sweep(
        grid={"N": 9, "delta": 9, "seeds": 10},
        time={"transient": 10, "measure": 20, "stop_when": {"late": {"above": 0}}},
        observe={
            "late": {"of": lambda ring: ring.time - 5 - 99 * (ring.parameters["seed"] == 3), "every": 1}
        },
        record={"activity": True},
    )
    summary, results = exported(path), hpcring.load(path)
    (row,) = summary.itertuples()
    assert all(name.replace("_error", "_seeds") in summary for name in summary if name.endswith("_error"))
    assert (row.seeds, row.stopped_seeds, row.F_seeds, row.late_seeds, row.slip_free_seeds) == (
        10,
        10,
        1,
        1,
        1,
    )
    assert (row.F, row.F_error) == pytest.approx((results["F"][3], np.nan), nan_ok=True)
    assert "(from 1 of 10 runs)" in " ".join(opening(path, observable="late"))
    activity, survivor = exported(path, "--activity"), results.activity(3)
    assert activity.seeds.iloc[[0, -1]].tolist() == [10, 1]
    assert activity.slip_rate.iloc[-1] == pytest.approx(
        survivor["slips"][-1] / 9 / np.diff(survivor["edges"])[-1]
    )


def test_a_partial_sweep_does_not_lean_toward_the_runs_that_end_early(transition):
    whole = hpcring.load(transition)
    finished = (whole["seed"] < 12) | (whole["locked"] > 0)
    partial = replace(whole, runs={name: whole[name][finished] for name in whole}, done=finished.sum())
    for point in partial.to_pandas("summary").itertuples():
        locked = whole["locked"][whole.rows(N=point.N, delta=point.delta)]
        assert point.seeds == 12 + np.cumprod(locked[12:]).sum()
        assert point.locked == pytest.approx(locked[: point.seeds].mean())


def test_the_report_says_how_large_a_change_it_could_have_missed(sweep):
    path = sweep(
        model={"equation": "omega + sin(theta[1]-theta[0]) + sin(theta[-1]-theta[0])", "noise": 0.05},
        grid={"N": 256, "delta": 0, "seeds": 10},
        start="twisted",
        time={"transient": 250, "measure": 125},
        observe={"w2": "roughness"},
    )
    pooled = pool([hpcring.load(path)])
    assert pooled.summary["w2"] < 0.75 * 0.05 * 256 / 12  # the steady roughness is D N / 12
    (sentence,) = (each for each in headline(pooled, None) if "steady" in each or "settled" in each)
    assert "need not be those of a steady state" in sentence
    # The roughness grows as √t.
    assert float(re.search(r"w2 may change unseen by as much as (\d+)%", sentence)[1]) / 100 > 1.2**0.5 - 1


def test_the_report_says_one_thing_of_the_slips_at_each_point(sweep):
    deltas = [1.6, 1.7, 1.8, 1.9, 2.0, 2.1, 2.2, 2.3]
    path = sweep(
        grid={"N": 256, "delta": deltas, "seeds": 12},
        time={"transient": 750, "measure": 250},
        record={"activity": True},
    )
    found = hpcring.decay(path)
    (sentence,) = (each for each in opening(path, found) if re.search(r"\bslips?\b", each))
    kinds = {"die out": "dies", "last": "lasts", "power of t": "power", "leave open": "undecided"}
    said = [
        (x, kinds[words])
        for words, where in re.findall(rf"({'|'.join(kinds)}) at Δ = ([^;]*)", sentence)
        for low, high in re.findall(r"(\d(?:\.\d+)?)(?: to (\d(?:\.\d+)?))?", where)
        for x in deltas
        if float(low) <= x <= float(high or low)
    ]
    assert sorted(said) == [(curve.x, curve.behaviour) for curve in found.curves]
    assert {"dies", "lasts"} <= {kind for _, kind in said}
