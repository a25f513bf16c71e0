"""Sweeps with a goal, on real rings."""

import csv
import io
import json
import logging

import numpy as np
import pytest
from click.testing import CliRunner

import hpcring
from hpcring.analysis.goals import answers_of
from hpcring.cli.export import export
from hpcring.cli.plan import plan
from hpcring.cli.status import status
from hpcring.errors import InputError
from hpcring.storage.status import read_status
from tests.support import changed, cli, datasets, running, save, stop_after, wait_for

SEARCH = {
    "grid": {"N": [16, 32], "delta": {"search": [1.5, 3.5]}},
    "time": {"transient": 150, "measure": 50},
    "goal": {"of": "slip_free", "crosses": 0.5, "error": 0.015},
}
SAMPLING = {
    "grid": {"N": [16, 32], "delta": [2.6, 3.5]},
    "time": {"transient": 50, "measure": 50},
    "goal": {"of": "F", "error": "5%"},
}


def invoke(command, *arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


def answers(config, path):
    assert hpcring.run(config, path).finished
    return answers_of(hpcring.load(path))


def rows(path):
    results = hpcring.load(path)
    return set(zip(*(results[name].tolist() for name in ("N", "delta", "seed", "F")), strict=True))


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    path = tmp_path_factory.mktemp("goal") / "search.h5"
    assert hpcring.run(SEARCH, path).finished
    return path


def test_a_search_from_a_level_finds_the_median_of_the_exact_thresholds(tmp_path):
    hpcring.run({"mode": "threshold", "grid": {"N": [16, 64], "seeds": 3000}}, tmp_path / "exact.h5")
    exact = hpcring.load(tmp_path / "exact.h5")
    config = changed(
        SEARCH, start={"state": "level"}, goal={"of": "locked", "error": 0.004, "most_runs": 20_000}
    )
    for answer in answers(changed(config, grid={"N": [16, 64]}), tmp_path / "out.h5"):
        thresholds = exact["critical_delta"][exact["N"] == answer.point["N"]]
        error = np.hypot(answer.error, 1.25 * thresholds.std() / np.sqrt(len(thresholds)))
        assert answer.reached and abs(answer.value - np.median(thresholds)) < 3 * error


def test_the_runs_of_a_search_are_those_of_a_grid(searched, tmp_path):
    size, delta, seed, value = max(rows(searched), key=lambda row: row[2:])
    grid = {"grid": {"N": size, "delta": delta, "seeds": [seed]}, "time": SEARCH["time"]}
    hpcring.run(grid, tmp_path / "one.h5")
    assert hpcring.load(tmp_path / "one.h5")["F"].tolist() == [value]
    assert len({row[::2] for row in rows(searched)}) == len(rows(searched))  # each has a seed of its own


def test_sampling_gives_each_point_the_seeds_that_it_needs(tmp_path):
    found, results = answers(SAMPLING, tmp_path / "out.h5"), hpcring.load(tmp_path / "out.h5")
    assert len({each.runs for each in found}) > 1
    assert "How does F depend on Δ?" in hpcring.report(results, output=tmp_path / "r").read_text()
    with pytest.raises(InputError, match="no observable"):
        hpcring.report(results, output=tmp_path / "r", observable="nothing")
    for each in found:
        values = results["F"][results.rows(**each.point)]
        assert (each.runs, each.value) == (len(values), pytest.approx(values.mean()))
        one_more = np.abs(values - values.mean()).max() / len(values)
        assert each.error == pytest.approx(np.hypot(values.std(ddof=1) / np.sqrt(len(values)), one_more))
        assert each.error <= 0.05 * each.value


@pytest.mark.parametrize(("config", "error"), [(SEARCH, 0.01), (SAMPLING, "3%")])
def test_a_smaller_error_and_a_new_size_only_add_runs(config, error, tmp_path):
    finer = changed(config, goal={"error": error}, grid={"N": [16, 24, 32]})
    answers(config, tmp_path / "grown.h5")
    before = rows(tmp_path / "grown.h5")
    assert all(each.reached for each in answers(finer, tmp_path / "grown.h5"))
    answers(finer, tmp_path / "afresh.h5")
    assert before < rows(tmp_path / "grown.h5")
    assert datasets(tmp_path / "grown.h5") == datasets(tmp_path / "afresh.h5")
    answers(config, tmp_path / "grown.h5")  # the larger error again loses nothing
    assert datasets(tmp_path / "grown.h5") == datasets(tmp_path / "afresh.h5")


def test_stopped_legs_give_the_same_rows(searched, tmp_path, monkeypatch):
    stop_after(monkeypatch, 60)
    while not (outcome := hpcring.run(SEARCH, tmp_path / "out.h5")).finished:
        assert outcome.done < outcome.total and not hpcring.load(tmp_path / "out.h5").complete
    assert len(hpcring.load(tmp_path / "out.h5").legs) > 3
    assert datasets(tmp_path / "out.h5") == datasets(searched)


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [2, 5])
def test_any_ranks_give_the_same_rows(searched, ranks, tmp_path):
    done = cli("run", save(tmp_path / "c.yaml", SEARCH), "-o", tmp_path / "out.h5", ranks=ranks)
    assert done.returncode == 0 and "N = 32: Δ = " in done.stderr, done.stderr
    assert datasets(tmp_path / "out.h5") == datasets(searched)


@pytest.mark.ranks
def test_a_kill_in_the_middle_of_a_round_changes_no_row(tmp_path, caplog):
    config = changed(SEARCH, grid={"N": 256}, time={"transient": 6000, "stop_when_locked": False})
    config = changed(config, goal={"error": 0.001, "most_runs": 176})
    with running(tmp_path, ranks=2, config=config) as (job, family, output):
        wait_for(lambda: read_status(output)["done"] not in (*range(45), 88) or job.poll() is not None)
        for process in (*family, job):
            process.kill()
    assert 44 < (done := read_status(output)["done"]) < 176
    hpcring.merge(output, output=tmp_path / "merged.h5")
    invoke(export, output)
    assert caplog.text.count(f"is partial: {done} of about ") == 2
    assert f"{done} of about " in invoke(status, output)
    answers(config, output)
    answers(config, tmp_path / "afresh.h5")
    assert datasets(output) == datasets(tmp_path / "afresh.h5")


def test_a_range_without_a_crossing_is_said_and_can_be_moved(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    wrong = changed(SEARCH, grid={"delta": {"search": [0.5, 1.0]}})
    for _ in range(2):  # also when there is nothing left to do
        caplog.clear()
        assert not any(each.reached for each in answers(wrong, tmp_path / "out.h5"))
        assert "At N = 16, slip_free has no crossing of 0.5 in the range: it is 1 at Δ = 0.5" in caplog.text
    assert "Move or widen grid.delta.search" in invoke(status, tmp_path / "out.h5")
    page = hpcring.report(tmp_path / "out.h5", output=tmp_path / "r").read_text()
    assert "The goal is not reached at 2 of its 2 points." in page and "Move or widen" in page
    assert all(each.reached for each in answers(SEARCH, tmp_path / "out.h5"))


def test_a_search_along_another_axis_at_several_deltas(tmp_path):
    """Locking depends on Δ/K alone, so the K that is found grows in proportion to Δ."""
    config = changed(SEARCH, grid={"N": 16, "delta": [1, 2], "coupling": {"search": [0.2, 1.4]}})
    config = changed(config, start={"state": "level"}, goal={"of": "locked", "error": "1%"})
    one, two = answers(config, tmp_path / "out.h5")
    assert abs(two.value - 2 * one.value) < 3 * np.hypot(two.error, 2 * one.error)
    hpcring.report(tmp_path / "out.h5", output=tmp_path / "r")
    assert (tmp_path / "r/answer-along.png").exists()
    with pytest.raises(InputError, match="--where delta=VALUE"):
        hpcring.fss(tmp_path / "out.h5")


def test_the_commands_show_the_goal(searched, tmp_path):
    found = answers_of(hpcring.load(searched))
    table = list(csv.DictReader(io.StringIO(invoke(export, searched, "--goal"))))
    assert [{name: float(cell) for name, cell in row.items()} for row in table] == [
        {"N": each.point["N"], "value": each.value, "error": each.error, "runs": each.runs, "reached": 1}
        for each in found
    ]
    assert json.loads(invoke(status, searched, "--json"))["estimates"] == [
        f"{each}; reached" for each in found
    ]
    assert "at most 4000" in invoke(plan, save(tmp_path / "c.yaml", SEARCH))
    (landmark,) = hpcring.fss(searched, fix={"nu": 1}).landmarks
    assert landmark.extrapolation.limit.value == pytest.approx(2 * found[1].value - found[0].value)
    hpcring.merge(searched, output=tmp_path / "merged.h5")
    assert list(map(str, answers(SEARCH, tmp_path / "merged.h5"))) == list(map(str, found))


def test_the_report_opens_with_the_answer(searched, tmp_path):
    hpcring.run({"mode": "threshold", "grid": {"N": [32, 64, 128, 256], "seeds": 300}}, tmp_path / "exact.h5")
    page = hpcring.report(tmp_path / "exact.h5", searched, output=tmp_path / "r").read_text()
    parts = [
        'alt="answer"',
        "Where do locked states end?",
        "Where does bursting start?",
        "Bursting starts at Δ* = 2.",
    ]
    assert sorted(parts, key=page.index) == parts and "`" not in page
    assert (tmp_path / "r/goal-2.csv").read_text() == invoke(export, searched, "--goal")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"goal": {"of": "slipfree"}}, r"c\.yaml, line 4: goal\.of: .*'slipfree'.* slip_free"),
        ({"goal": {"error": 0}}, r"goal\.error.*positive"),
        ({"goal": {"peaks": True}}, "either `crosses` or `peaks`"),
        ({"goal": {"crosses": None}}, "does not say what to look for"),
        ({"goal": {"most_runs": 10**8}}, r"goal\.most_runs.*limit"),
        ({"goal": {"eror": 1}}, r"Did you mean 'error'"),
        ({"goal": {"crosses": 50}}, r"line 2: goal\.crosses: .* share of the runs"),
        ({"goal": {"error": 2}}, "exceeds the range"),
        ({"grid": {"delta": {"serach": [1, 2]}}}, "Did you mean 'search'"),
        ({"goal": None}, "a search needs a goal"),
        ({"grid": {"delta": [1, 2]}}, "no axis is searched"),
        ({"grid": {"delta": {"search": [2, 2]}}}, "two different numbers"),
        ({"grid": {"delta": {"search": [-1, 2]}}}, r"grid\.delta"),
        ({"grid": {"lag": {"search": [0, 1]}}}, "searched too"),
        ({"grid": {"seeds": 10}}, "the goal chooses the seeds"),
        ({"grid": {"continuation": "up"}}, "start afresh"),
    ],
)
def test_a_wrong_goal_is_refused_before_anything_is_written(changes, words, tmp_path):
    with pytest.raises(InputError, match=words):
        hpcring.run(save(tmp_path / "c.yaml", changed(SEARCH, **changes)), tmp_path / "out.h5")
    assert [each.name for each in tmp_path.iterdir()] == ["c.yaml"]
