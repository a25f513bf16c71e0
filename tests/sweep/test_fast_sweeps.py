"""The fast method in sweeps: ranks, kills, `--from`, continuation, costs and refusals."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import hpcring
from hpcring.cli import commands
from hpcring.config.schema import read_config
from hpcring.sweep import costs
from hpcring.sweep.grid import Sweep
from tests.support import assert_carried_on_in_legs, changed, cli, contents, save
from tools.kill_test import datasets, torture

pytestmark = pytest.mark.usefixtures("compiled_fast")

FAST = {
    "grid": {"N": [20, 300, 8300], "delta": [1.0, 1.95, 2.3], "seeds": {20: 3, 300: 3, 8300: 1}},
    "time": {"transient": 1001, "measure": 499, "method": "fast"},
    "record": {"profiles": True, "activity": True, "raster": {"times": 10, "sites": 8}, "final_state": True},
}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    path = tmp_path_factory.mktemp("fast") / "alone.h5"
    hpcring.run(FAST, path)
    return path


def test_ranks_threads_and_checkpoints_change_no_bit(alone, tmp_path):
    config, output = save(tmp_path / "c.yaml", FAST), tmp_path / "out.h5"
    done = cli("run", config, "-o", output, "--ranks=3", "--threads=2", "--checkpoint-every=0.05")
    assert done.returncode == 0, done.stderr
    assert datasets(output) == datasets(alone)


def test_kills_change_nothing(tmp_path):
    record = torture(tmp_path, kills=2, seed=1, most_a_stage=1, method="fast")
    assert (record.kills.total(), record.faults) == (2, [])


def test_a_sweep_gives_what_simulate_gives(alone):
    results = hpcring.load(alone)
    row = results.rows(N=300, delta=2.3, seed=0)[0]
    start = changed(FAST, grid={"N": 300, "delta": 2.3, "seeds": 1}, time={"transient": 0, "measure": 1e-9})
    hpcring.run(start, alone.with_name("start.h5"))
    profile = hpcring.load(alone.with_name("start.h5")).profile(0)
    run = hpcring.simulate(profile["omega"], profile["phases"], 0, 10, method="fast", activity=True)
    assert run.activity.slips.tolist() == results.activity(row)["slips"][: len(run.activity.slips)].tolist()
    assert results["step"][row] == pytest.approx(1 / 3)
    assert results.config["time"]["tolerance"] == 0.01


@pytest.mark.parametrize("transient", [1001, 1500, 2222])
def test_carried_on_from_within_a_stride_in_stopped_legs(alone, tmp_path, monkeypatch, transient):
    config = changed(FAST, time={"transient": transient, "measure": 3000 - transient})
    assert_carried_on_in_legs(config, alone, tmp_path, monkeypatch, 40)


@pytest.mark.parametrize("transient", [20_001, 45_555])
def test_carried_on_from_within_the_strides_of_higher_tiers(tmp_path, monkeypatch, transient):
    grid = {"N": 8300, "delta": [1.9, 1.98], "seeds": 1}
    time = {"transient": 20_001, "measure": 9999, "stop_when_locked": False}
    hpcring.run(changed(FAST, grid=grid, time=time), tmp_path / "first.h5")
    assert hpcring.load(tmp_path / "first.h5").record("final_state", 1)["tiers"].max() >= 2
    config = changed(FAST, grid=grid, time=time | {"transient": transient, "measure": 60_000 - transient})
    assert_carried_on_in_legs(config, tmp_path / "first.h5", tmp_path, monkeypatch, 40)


def test_a_continuation_follows_rk4_while_it_is_locked_and_grows(tmp_path):
    grid = {"N": 300, "delta": [0.5, 1.2, 1.8], "seeds": 2, "continuation": "up"}
    config = {"grid": grid, "start": "level", "time": {"transient": 2000, "measure": 100}}
    hpcring.run(config, tmp_path / "rk4.h5")
    config = changed(config, time={"method": "fast"})
    hpcring.run(config, tmp_path / "fast.h5")
    exact, found = (hpcring.load(tmp_path / name) for name in ("rk4.h5", "fast.h5"))
    assert found["locked"].all()
    assert np.array_equal(found["winding"], exact["winding"])
    assert found["velocity"] == pytest.approx(exact["velocity"], abs=1e-13)
    longer = changed(config, grid={"delta": [0.5, 1.2, 1.8, 2.5]})
    for name in ("fast.h5", "afresh.h5"):
        hpcring.run(longer, tmp_path / name)
    assert {k: v for k, v in datasets(tmp_path / "afresh.h5").items() if "ends" not in k}.items() < datasets(
        tmp_path / "fast.h5"
    ).items()


@pytest.mark.parametrize(
    ("time", "key"), [({"method": "rk4"}, "time.method"), ({"tolerance": 0.001}, "time.tolerance")]
)
def test_methods_and_tolerances_never_mix(alone, tmp_path, time, key):
    other, before = changed(FAST, grid={"N": 20, "seeds": 1}, time=time), contents(alone.parent)
    with pytest.raises(hpcring.InputError, match=key):
        hpcring.run(changed(FAST, time=time), alone)
    with pytest.raises(hpcring.InputError, match=key):
        hpcring.run(
            changed(other, time={"transient": 1500, "measure": 1500}), tmp_path / "on.h5", from_=alone
        )
    hpcring.run(other, tmp_path / "other.h5")
    with pytest.raises(hpcring.InputError, match=key):
        hpcring.merge(alone, tmp_path / "other.h5", output=tmp_path / "all.h5")
    assert contents(alone.parent) == before


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"time": {"method": "quick"}}, "time.method"),
        (
            {"time": {"method": "fast", "tolerance": 0.5}},
            "time.tolerance: a tolerance of 0.5 is out of range",
        ),
        ({"time": {"method": "fast", "tolerance": 0}}, "time.tolerance"),
        ({"time": {"method": "fast", "step": 0.1}}, "time.step: fast has no step, but a tolerance"),
        ({"time": {"tolerance": 0.01}}, "time.tolerance: rk4 has no tolerance"),
        ({"mode": "threshold", "grid": {"N": 8}, "time": {"method": "fast"}}, "time.method"),
    ],
)
def test_bad_settings_are_refused_by_key_before_any_work(tmp_path, config, words):
    path = save(tmp_path / "c.yaml", {"grid": {"N": 8, "delta": 1}} | config)
    with pytest.raises(hpcring.InputError, match=rf"c\.yaml.*{words}"):
        hpcring.run(path, tmp_path / "out.h5")
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("distribution", "delta"), [("uniform", 1.9), ("uniform", 1.98), ("uniform", 2.4), ("lorentzian", 0.02)]
)
def test_the_expected_cost_follows_the_work_that_is_counted(tmp_path, distribution, delta):
    time = {"transient": 5000, "measure": 5000, "method": "fast", "stop_when_locked": False}
    config = {
        "model": {"distribution": distribution},
        "grid": {"N": 8192, "delta": delta, "seeds": 2},
        "time": time,
    }
    hpcring.run(config, tmp_path / "out.h5")
    counted = hpcring.load(tmp_path / "out.h5").legs[0]["site_steps"] * costs.SITE_STEP
    assert 1 / 2 < 3600 * costs.plan(Sweep(read_config(config))).core_hours / counted < 2


@pytest.mark.parametrize("delta", [1.94, 1.97])
def test_the_expected_cost_follows_the_clusters_of_a_long_run(tmp_path, delta):
    config = {"grid": {"N": 2**17, "delta": delta, "seeds": 2}, "time": {"transient": 2e5, "method": "fast"}}
    hpcring.run(config, tmp_path / "out.h5")
    counted = hpcring.load(tmp_path / "out.h5").legs[0]["site_steps"] * costs.SITE_STEP
    assert 1 / 2 < 3600 * costs.plan(Sweep(read_config(config))).core_hours / counted < 2


@pytest.mark.parametrize(("size", "delta"), [(1024, 1.5), (4096, 1.9), (16_384, 1.82)])
def test_the_expected_cost_follows_the_time_to_lock(tmp_path, size, delta):
    config = {
        "grid": {"N": size, "delta": delta, "seeds": 6},
        "time": {"transient": 20_000, "method": "fast"},
    }
    hpcring.run(config, tmp_path / "out.h5")
    counted = hpcring.load(tmp_path / "out.h5").legs[0]["site_steps"] * costs.SITE_STEP
    assert 1 / 2 < 3600 * costs.plan(Sweep(read_config(config))).core_hours / counted < 2


def test_plan_expects_a_large_ring_to_hold_a_cluster_that_never_ends():
    config = {"grid": {"N": 2**20, "delta": 1.92, "seeds": 1}, "time": {"transient": 1e7, "method": "fast"}}
    plan = costs.plan(Sweep(read_config(config)))
    assert plan.core_hours > 0.9 * plan.most_core_hours


def test_plan_knows_the_gain(tmp_path):
    def hours(delta, method):
        config = {"grid": {"N": 2**20, "delta": delta}, "time": {"transient": 1e6, "method": method}}
        done = CliRunner().invoke(commands, ["plan", str(save(tmp_path / "c.yaml", config)), "--json"])
        return json.loads(done.stdout)["most_core_hours"]

    assert hours(1.9, "rk4") > 1000 * hours(1.9, "fast")
    assert 5 * hours(2.4, "fast") < hours(2.4, "rk4") < 10 * hours(2.4, "fast")
