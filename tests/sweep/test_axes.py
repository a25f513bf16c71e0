"""The general ring in sweeps: axes, growth, merging, `--from`, ranks, kills and refusals."""

import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import hpcring
from hpcring.cli import commands
from hpcring.config.schema import read_config
from hpcring.model.frequencies import Stream, uniforms
from hpcring.model.phases import TURN
from tests.support import angle_between, assert_carried_on_in_legs, changed, cli, contents, interrupted, save
from tools.kill_test import datasets, torture

pytestmark = pytest.mark.usefixtures("compiled")

# The paper's ring, the pairwise ring, both together, and each with lag and noise.
AXES = {"coupling": [1, 2.5], "pairwise": [0, 0.5], "lag": [0, 0.2], "noise": [0, 0.1]}
RECORDS = {"profiles": True, "activity": True, "raster": {"times": 5, "sites": 4}, "final_state": True}
MIXED = {
    "grid": {"N": [9, 40], "delta": [0.5, 6.0], "seeds": 2} | AXES,
    "time": {"transient": 12, "measure": 8},
    "record": RECORDS,
}
NOISY = {
    "model": {"pairwise": 0.5, "range": 2, "kernel": "asymmetric", "distribution": "gaussian"},
    "grid": {"N": [20, 9000], "delta": 1, "noise": [0.05, 0.5], "seeds": 3},
    "time": {"transient": 20, "measure": 20},
    "record": RECORDS,
}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    path = tmp_path_factory.mktemp("axes") / "mixed.h5"
    hpcring.run(MIXED, path)
    return path


@pytest.mark.parametrize("values", [(2.5, 0, 0, 0), (1, 0, 0.2, 0), (1, 0.5, 0, 0), (2.5, 0.5, 0.2, 0.1)])
def test_a_value_on_an_axis_gives_the_bits_of_that_value_in_the_model(mixed, tmp_path, values):
    point = dict(zip(AXES, values, strict=True))
    hpcring.run(changed(MIXED, model=point, grid=dict.fromkeys(AXES)), tmp_path / "one.h5")
    one, whole = hpcring.load(tmp_path / "one.h5"), hpcring.load(mixed)
    rows = whole.rows(**point)
    assert all(one[name].tobytes() == whole[name][rows].tobytes() for name in one)
    assert ("twist" in one) == any(values[1:])
    for key in ("profiles", "activity", "raster"):
        assert all(
            np.array_equal(v, whole.record(key, rows[-1])[k], True) for k, v in one.record(key, -1).items()
        )


def test_a_sweep_gives_what_simulate_gives(mixed):
    results, point = hpcring.load(mixed), {name: values[1] for name, values in AXES.items()}
    profile = results.profile(row := results.rows(N=40, delta=0.5, seed=1, **point)[0])
    start = uniforms(0, 40, np.array([1]), Stream.PHASES)[0] * TURN
    run = hpcring.simulate(profile["omega"], start, 12, 8, seed=1, **point)
    assert angle_between(run.phases, profile["phases"]) < 1e-6
    assert run.slips == results["slips"][row]


def test_runs_are_certified_only_where_a_proof_holds(mixed):
    results = hpcring.load(mixed)
    proven = (results["pairwise"] == 0) & (results["noise"] == 0)
    assert not results["locked"][~proven].any()
    assert {0.0, 0.2} == set(results["lag"][results["locked"] == 1])
    assert read_config(results.config).resolved() == results.config


def test_records_with_different_time_steps_come_together_if_their_shapes_agree(mixed):
    results = hpcring.load(mixed)
    rows = results.rows(N=9)[::-1]
    assert np.array_equal(
        results.records("raster", rows)["slips"], [results.raster(n)["slips"] for n in rows]
    )
    assert len(results.recorded("activity")) == len(results)
    with pytest.raises(hpcring.InputError, match="record_groups"):
        results.records("activity", rows)
    assert results.to_xarray()["F"].dims == ("N", *AXES, "delta", "seed")


def test_growth_along_every_axis_and_stops_change_no_bit(mixed, tmp_path, monkeypatch):
    path = tmp_path / "out.h5"
    hpcring.run(changed(MIXED, grid={name: values[1] for name, values in AXES.items()}), path)
    with monkeypatch.context() as patch:
        patch.setattr("hpcring.sweep.runner._BATCH_RUNS", 3)
        interrupted(MIXED, path, monkeypatch)
    hpcring.run(MIXED, path)
    assert datasets(path) == datasets(mixed)
    work = [sum(leg["site_steps"] for leg in hpcring.load(each).legs) for each in (path, mixed)]
    assert work[0] == pytest.approx(work[1], rel=1e-3)


def test_parts_of_an_axis_merge_into_the_whole(mixed, tmp_path):
    for value in AXES["coupling"]:
        hpcring.run(changed(MIXED, grid={"coupling": value}), tmp_path / f"{value}.h5")
    hpcring.merge(tmp_path / "2.5.h5", tmp_path / "1.h5", output=tmp_path / "all.h5")
    assert datasets(tmp_path / "all.h5") == datasets(mixed)
    assert hpcring.load(tmp_path / "all.h5").config == hpcring.load(mixed).config


@pytest.mark.parametrize("transient", [12, 24])
def test_carried_on_in_stopped_legs(mixed, tmp_path, monkeypatch, transient):
    config = changed(MIXED, time={"transient": transient, "measure": 40 - transient}, grid={"seeds": 3})
    assert_carried_on_in_legs(config, mixed, tmp_path, monkeypatch, 60)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": {"range": 2}}, "model.range"),
        ({"model": {"kernel": "asymmetric"}}, "model.kernel"),
        ({"model": {"lag": 0.2}, "grid": {"lag": None}}, "model.lag.*an axis.*read both kinds"),
    ],
)
def test_equations_never_mix(mixed, tmp_path, change, words):
    other, before = changed(changed(MIXED, grid={"N": 9, "seeds": 1}), **change), contents(mixed.parent)
    with pytest.raises(hpcring.InputError, match=words):
        hpcring.run(other, mixed)
    hpcring.run(other, tmp_path / "other.h5")
    with pytest.raises(hpcring.InputError, match=words):
        hpcring.merge(mixed, tmp_path / "other.h5", output=tmp_path / "all.h5")
    assert contents(mixed.parent) == before


@pytest.mark.ranks
def test_ranks_threads_and_checkpoints_change_no_bit_of_a_noisy_sweep(tmp_path):
    hpcring.run(NOISY, tmp_path / "alone.h5")
    config, output = save(tmp_path / "c.yaml", NOISY), tmp_path / "out.h5"
    done = cli("run", config, "-o", output, "--ranks=3", "--threads=2", "--checkpoint-every=0.05")
    assert done.returncode == 0, done.stderr
    assert "certificate of locking: none, since, for example, with noise 0.05" in done.stderr
    assert datasets(output) == datasets(tmp_path / "alone.h5")


def test_kills_change_no_bit_of_a_noisy_sweep(tmp_path):
    record = torture(tmp_path, kills=2, seed=1, most_a_stage=1, noisy=True)
    assert (record.kills.total(), record.faults) == (2, [])


def test_the_runs_of_a_chain_have_independent_noise(tmp_path):
    config = {
        "model": {"coupling": 1e-30, "noise": 0.005},
        "grid": {"N": 2000, "delta": [0, 1e-30], "continuation": "up"},
        "start": "twisted",
        "time": {"transient": 0, "measure": 1},
        "record": {"profiles": True},
    }
    hpcring.run(config, tmp_path / "out.h5")
    first, both = np.sin(hpcring.load(tmp_path / "out.h5").records("profiles", np.arange(2))["phases"])
    assert np.cov(first, both - first) == pytest.approx(0.01 * np.eye(2), abs=0.001)


@pytest.mark.parametrize(
    ("model", "state"), [({"range": 2, "pairwise": 1}, "twisted"), ({"coupling": 0, "pairwise": 1}, "level")]
)
def test_a_run_stays_in_the_twisted_state_that_it_starts_near(tmp_path, model, state):
    start = {"state": state, "winding": -3, "noise": 0.2}
    config = {"model": model, "grid": {"N": 40, "delta": 0, "seeds": 3}, "start": start}
    hpcring.run(config | {"time": {"transient": 100, "measure": 1}}, tmp_path / "out.h5")
    results = hpcring.load(tmp_path / "out.h5")
    assert {*results["twist"], *results["winding"], *results["start_winding"]} == {-3}


def test_plan_and_export_know_the_axes(mixed, tmp_path):
    def output(*arguments):
        return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False).stdout

    scaled = changed(MIXED, grid={"noise": {"center": 0, "scaled": [1, 2, 3]}})
    assert json.loads(output("plan", save(tmp_path / "c.yaml", scaled), "--json"))["runs"] == 192
    assert "3 values from 0.025 to 0.075" in output("plan", tmp_path / "c.yaml")
    assert "none for 96 of 128 runs" in output("plan", save(tmp_path / "c.yaml", MIXED))
    runs, points, bins = (
        list(csv.DictReader(output("export", mixed, *option).splitlines()))
        for option in ([], ["--summary"], ["--activity"])
    )
    assert [list(table[0])[:6] for table in (runs, points, bins)] == [["N", *AXES, "delta"]] * 3
    assert (len(runs), len(points)) == (128, 64)
    for point in points:
        own = [row for row in bins if list(row.values())[:6] == list(point.values())[:6]]
        late = [row for row in own if float(row["t_start"]) >= 12]
        slips = sum(float(row["slip_rate"]) * (float(row["t_end"]) - float(row["t_start"])) for row in late)
        assert slips * int(point["N"]) == pytest.approx(float(point["slips"]))


def thresholds(path, model, size, seeds):
    hpcring.run({"mode": "threshold", "model": model, "grid": {"N": size, "seeds": seeds}}, path)
    return hpcring.load(path)["critical_delta"]


def test_the_pairwise_threshold_follows_kuipers_law(tmp_path):
    """Locking is lost where Δ √(N/12) V = 2J, with V the range of a Brownian bridge."""
    size, k = 20_000, np.arange(1, 50)[:, None]
    found = thresholds(tmp_path / "out.h5", {"coupling": 0, "pairwise": 1.5}, size, 400)

    def kuiper(v):
        return 1 - 2 * np.sum((4 * k**2 * v**2 - 1) * np.exp(-2 * k**2 * v**2), axis=0)

    assert stats.kstest(3 / found / np.sqrt(size / 12), kuiper).pvalue > 0.01


@pytest.mark.parametrize("size", [100, 10_000])
def test_the_gaussian_threshold_is_k_over_the_expected_largest_frequency(tmp_path, size):
    """That is K / √(2 ln N) but for a term in ln ln N."""
    found = thresholds(tmp_path / "out.h5", {"distribution": "gaussian", "coupling": 2}, size, 300)
    root = np.sqrt(2 * np.log(size))
    largest = root - (np.log(4 * np.pi * np.log(size)) - 2 * np.euler_gamma) / (2 * root)
    assert 1 / np.mean(1 / found) == pytest.approx(2 / largest, rel=0.03)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (
            {"model": {"range": 4}},
            "line .*model.range: a range of 4 takes 8 neighbours, and a ring of 8 has 7",
        ),
        ({"model": {"range": 0}}, "model.range"),
        ({"model": {"noise": [0, 1]}}, "model.noise: .* move the key to `grid`"),
        ({"model": {"noise": -1}}, "model.noise: noise is -1"),
        ({"grid": {"noise": [0.1, -1]}}, "grid.noise: noise is -1"),
        ({"grid": {"noise": {"center": 0.1, "scaled": [-1, 1]}}}, "grid.noise"),
        ({"model": {"coupling": 0}}, "model.coupling: coupling and pairwise are both 0"),
        ({"grid": {"coupling": [0, 1]}}, "grid.coupling: coupling and pairwise are both 0"),
        ({"model": {"coupling": 0}, "grid": {"pairwise": [0, 1]}}, "grid.pairwise: coupling and pairwise"),
        ({"model": {"kernel": "skew"}}, "model.kernel.*symmetric, asymmetric"),
        ({"model": {"lag": 1}, "grid": {"lag": [0, 1]}}, "model.lag: grid.lag gives its values too"),
        ({"grid": {"range": [1, 2]}}, "range cannot be an axis"),
        ({"model": {"lag": 1e300}}, "model.lag: .* in radians"),
        ({"grid": {"lag": "pi"}}, "grid.lag: 'pi' is not a number"),
        ({"grid": {name: {"start": 1, "stop": 2, "num": 1000} for name in AXES}}, "limit is 40,000"),
        ({"grid": {"lag": [0, 1]}, "time": {"method": "fast"}}, "time.method: .* validated .* lag 1"),
        ({"model": {"noise": 1}, "time": {"stop_when_locked": True}}, "time.stop_when_locked: .* noise 1"),
        ({"model": {"range": 2}, "start": "level"}, "start.state: with range 2 .* no exact solution"),
        (
            {"mode": "threshold", "model": {"pairwise": 1}, "grid": {"delta": None}},
            "mode: .* no exact threshold",
        ),
        ({"mode": "threshold", "model": {"noise": 1}, "grid": {"delta": None}}, "mode: .* never locks"),
        ({"grid": {"coupling": [1, 9]}, "time": {"step": 0.1}}, "time.step: .* unstable at coupling 9"),
        ({"model": {"noise": 1e50}}, "time: .* limit of 1e.12 steps"),
    ],
)
def test_bad_settings_are_refused_by_key_before_any_work(tmp_path, config, words):
    path = save(tmp_path / "c.yaml", changed({"grid": {"N": [8, 100], "delta": 1}}, **config))
    with pytest.raises(hpcring.InputError, match=rf"c\.yaml.*{words}"):
        hpcring.run(path, tmp_path / "out.h5")
    assert list(tmp_path.iterdir()) == [path]


def test_validate_has_nothing_to_compare_in_a_general_ring():
    with pytest.raises(hpcring.InputError, match="validated for the paper's ring alone"):
        hpcring.validate(NOISY)


def test_a_checkpoint_with_the_states_of_two_ticks_is_resumed(tmp_path):
    """The table of one tick has a name that begins with that of the other: general-1 and general-1.2."""
    config = changed(NOISY, model={"pairwise": 0}, grid={"N": 9000, "noise": [0.1, 0.2], "seeds": 1})
    path = save(tmp_path / "c.yaml", changed(config, time={"transient": 1e6}))
    for resumed in (False, True):
        done = cli("run", path, "-o", tmp_path / "out.h5", "--ranks=2", "--max-time=4s")
        assert ("2 in mid-flight" in done.stderr, "damaged" in done.stderr) == (resumed, False), done.stderr
