"""Observables in sweeps: their bits after any interruption, and a user's functions on ranks."""

import signal
import subprocess
import sys
import time
from functools import partial
from itertools import product

import numpy as np
import pytest

import hpcring
from hpcring.observe.series.functions import UserFunction
from hpcring.storage.checkpoints import listing
from hpcring.storage.status import read_status
from hpcring.sweep import runner
from tests.support import (
    assert_carried_on_in_legs,
    changed,
    cli,
    interrupted,
    rank_in,
    running,
    save,
    wait_for,
)
from tools.kill_test import datasets

pytestmark = pytest.mark.usefixtures("compiled")

MINE = '''
import numpy as np
from pathlib import Path

Path(__file__).with_name("imported").touch()
LIMIT = 0.0


def kinks(ring):
    """The share of bonds that are bent by over a right angle."""
    return np.mean(np.cos(np.diff(ring.phases)) < LIMIT)


def both(ring):
    return {"top": ring.velocity.max(), "seed": ring.parameters["seed"] + ring.parameters["coupling"]}


def fragile(ring):
    if ring.parameters["seed"] == 2 and ring.parameters["N"] == 8 and ring.time > 14:
        raise ValueError("too bent")
    return 1.0


def held_kinks(ring):
    """While the file `hold` exists, no run can end in less than a minute."""
    import time

    if ring.time > 100 and Path(__file__).with_name("hold").exists():
        time.sleep(0.03)
    return kinks(ring)
'''
OBSERVE = {
    "r": {"of": "order", "every": 0.5},
    "w2": {"of": "roughness", "per_decade": 4},
    "bursts": {"of": "clusters", "per_decade": 2, "gap": 3},
    "mean": {"of": lambda ring: ring.phases.mean(), "every": 2},
}
LYAPUNOV = {"lam": {"of": "lyapunov", "count": 2, "every": 5}}
SWEEP = {
    "grid": {"N": [6, 33, 300], "delta": [1.0, 2.2, 6.0], "seeds": 3},
    "time": {"transient": 20, "measure": 40},
    "observe": OBSERVE,
}
STOPPING = {"time": {"stop_when": {"r": {"above": 0.55}, "mean": {"below": -1}}}}
RECORDS = {"activity": True, "trajectory": {"every": 3}, "profiles": True, "final_state": True}
VARIANTS = {
    "plain": {"observe": LYAPUNOV},
    "stopping": STOPPING | {"observe": LYAPUNOV, "record": RECORDS},
    "every tick": {
        "model": {"lag": 0.1},
        "grid": {"N": [6, 120], "delta": [1.0, 30.0]},
        "time": {"stop_when": {"order3": {"above": 0.6}}},
        "observe": {"order3": {"of": "order", "harmonic": 3, "per_decade": 2}},
    },
    "built-in alone": {"time": {"stop_when": {"r": {"above": 0.3}}}, "observe": {"mean": "order"}},
    "fast": {
        "time": {"method": "fast", "stop_when": {"w2": {"above": 200}}},
        "record": RECORDS,
        "grid": {"N": [6, 300, 3000]},
    },
    "noisy": STOPPING | {"model": {"noise": 0.05, "distribution": "gaussian"}},
    "outliers": STOPPING | {"model": {"distribution": "lorentzian"}, "record": {"raster": True} | RECORDS},
    "continued": {"grid": {"continuation": "both"}, "model": {"lag": 0.2}},
}


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    return tmp_path / "mine.py"


@pytest.mark.parametrize("variant", VARIANTS)
def test_batches_and_interruptions_change_no_bit(variant, tmp_path, monkeypatch):
    config = changed(SWEEP, **VARIANTS[variant])
    hpcring.run(config, tmp_path / "whole.h5")
    interrupted(config, tmp_path / "parts.h5", monkeypatch)
    monkeypatch.setattr(runner, "_BATCH_RUNS", 1)
    assert hpcring.run(config, tmp_path / "parts.h5").finished
    assert datasets(tmp_path / "parts.h5") == datasets(tmp_path / "whole.h5")
    results = hpcring.load(tmp_path / "whole.h5")
    if "stop_when" in config["time"]:
        stopped = np.isfinite(results["stop_time"])
        assert 0.1 < stopped.mean() < 0.95
        assert (results["duration"][~stopped] == 60).all()
        late = results["duration"][stopped] - results["stop_time"][stopped]
        assert ((late >= 0) & (late <= 2)).all()  # the longest interval between two samples
    for row in range(len(results)) if results.setting("activity") else ():
        activity = results.activity(row)
        assert activity["slips"][activity["edges"][:-1] >= 20].sum() == results["slips"][row]


def test_observing_changes_no_other_column(tmp_path):
    config = changed(SWEEP, time={"stop_when_locked": False}, observe=LYAPUNOV)
    hpcring.run(config, tmp_path / "with.h5")
    hpcring.run(config | {"observe": {}}, tmp_path / "without.h5")
    plain, observed = datasets(tmp_path / "without.h5"), datasets(tmp_path / "with.h5")
    assert plain == {name: observed[name] for name in plain}


def test_clusters_alone_let_locked_runs_stop(tmp_path):
    config = SWEEP | {"observe": {"n": {"of": "clusters", "per_decade": 4}}, "time": {"transient": 500}}
    hpcring.run(config, tmp_path / "stop.h5")
    hpcring.run(changed(config, time={"stop_when_locked": False}), tmp_path / "on.h5")
    stop, on = (hpcring.load(tmp_path / name) for name in ("stop.h5", "on.h5"))
    assert stop.legs[0]["site_steps"] < 0.9 * on.legs[0]["site_steps"]
    for row in range(len(stop)):
        np.testing.assert_array_equal(stop.series("n", row)["values"], on.series("n", row)["values"])


def test_phases_stay_unwrapped_along_a_continuation_that_grows(tmp_path):
    config = {
        "model": {"equation": "omega + 1"},
        "grid": {"N": 5, "delta": [0, 1e-9], "continuation": "up"},
        "start": "twisted",
        "time": {"transient": 0, "measure": 50},
        "observe": {"x": {"of": lambda ring: ring.phases[0], "every": 50}},
    }
    hpcring.run(config, tmp_path / "out.h5")
    hpcring.run(changed(config, grid={"delta": [0, 1e-9, 2e-9]}), tmp_path / "out.h5")
    np.testing.assert_allclose(hpcring.load(tmp_path / "out.h5")["x"], [25, 75, 125], atol=1e-5)


@pytest.mark.parametrize(
    ("variant", "later"),
    [
        *product(
            ["plain", "stopping", "fast", "every tick"], [{"measure": 80}, {"transient": 70, "measure": 20}]
        ),
        ("fast", {"transient": 60}),  # some runs stop in the last stride, and so end as the new window opens
    ],
)
def test_a_sweep_goes_on_to_a_later_time_with_its_observables(variant, later, tmp_path, monkeypatch):
    config = changed(changed(SWEEP, **VARIANTS[variant]), record={"final_state": True})
    if variant == "fast":
        config["time"]["stop_when"] = {"mean": {"above": 4}}
    hpcring.run(config, tmp_path / "short.h5")
    assert_carried_on_in_legs(changed(config, time=later), tmp_path / "short.h5", tmp_path, monkeypatch, 9)


@pytest.mark.parametrize(
    ("observe", "words"),
    [
        ({"r": {"of": "order", "every": 2}}, "observe.r.every = 1.0, but the config has 2.0"),
        ({"r": {"of": "order", "every": 1}, "w": "roughness"}, r"observe.w.of = \(not set\)"),
        ({}, "decides whether a locked run stops"),
    ],
)
def test_going_on_refuses_what_would_differ_from_a_fresh_sweep(observe, words, tmp_path):
    config = SWEEP | {"observe": {"r": {"of": "order", "every": 1}}, "record": {"final_state": True}}
    hpcring.run(config, tmp_path / "short.h5")
    longer = changed(config, time={"measure": 80}) | {"observe": observe}
    with pytest.raises(hpcring.InputError, match=words):
        hpcring.run(longer, tmp_path / "long.h5", from_=tmp_path / "short.h5")


def test_a_slow_function_does_not_hold_up_a_stop(tmp_path):
    def slow(ring):
        time.sleep(0.05)
        if ring.time > 10:
            (tmp_path / "out.h5.stop").touch()
        assert ring.time < 200, "the sweep has not looked for its stop file"
        return 1.0

    config = {"grid": {"N": 8, "delta": 3}, "time": {"transient": 0, "measure": 1000}}
    assert not hpcring.run(
        config | {"observe": {"x": {"of": slow, "every": 1}}}, tmp_path / "out.h5"
    ).finished


def test_a_file_with_series_gains_an_axis(tmp_path):
    hpcring.run(SWEEP, tmp_path / "grown.h5")
    wider = changed(SWEEP, grid={"lag": [0, 0.2]})
    for name in ("grown.h5", "afresh.h5"):
        hpcring.run(wider, tmp_path / name)
    grown, afresh = (hpcring.load(tmp_path / name) for name in ("grown.h5", "afresh.h5"))
    for row in range(len(afresh)):
        np.testing.assert_equal(grown.series("w2", row), afresh.series("w2", row))


@pytest.mark.ranks
def test_a_function_on_two_ranks_survives_a_kill_and_is_read_without_its_module(tmp_path, mine):
    config = {
        "grid": {"N": [24, 48], "delta": [2.1, 2.6, 3.0], "seeds": 3},
        "time": {"transient": 10, "measure": 1500},
        "observe": {
            "kinks": {"of": "mine:held_kinks", "every": 0.5},
            "v": {"of": "mine:both", "per_decade": 4},
        },
    }
    (tmp_path / "hold").touch()
    with running(tmp_path, "--checkpoint-every=0.05", ranks=2, config=config) as (job, family, output):
        wait_for(lambda: any(each.kind == "states" for each in listing(output)), pause=0.005)
        rank_in(family, 1).send_signal(signal.SIGKILL)
        assert job.wait(60) != 0
    (tmp_path / "hold").unlink()
    assert not read_status(output)["complete"]
    resumed = cli("run", tmp_path / "c.yaml", "-o", output, ranks=2)
    assert resumed.returncode == 0 and "in mid-flight" in resumed.stderr, resumed.stderr
    hpcring.run(tmp_path / "c.yaml", tmp_path / "alone.h5")
    assert datasets(output) == datasets(tmp_path / "alone.h5")
    hpcring.run(save(tmp_path / "d.yaml", changed(config, grid={"N": 12})), tmp_path / "more.h5")
    assert "mine" not in sys.modules and str(tmp_path) not in sys.path

    (tmp_path / "imported").unlink()
    assert "kinks (3,001 samples), v (" in cli("plan", "c.yaml", cwd=tmp_path).stdout
    assert "folder:" in cli("submit", "c.yaml", "-o", "new.h5", "--dry-run", cwd=tmp_path).stdout
    assert hpcring.merge(output, tmp_path / "more.h5", output=tmp_path / "first.h5") == 27
    assert not (tmp_path / "imported").exists()
    mine.unlink()
    assert cli("merge", output, "more.h5", "-o", "all.h5", cwd=tmp_path).returncode == 0
    reported = cli("report", "all.h5", "-o", "report", cwd=tmp_path)
    assert reported.returncode == 0 and "the mean of kinks is" in reported.stderr, reported.stderr
    assert (tmp_path / "report/series-v_top.csv").exists()
    merged = hpcring.load(tmp_path / "all.h5")
    np.testing.assert_array_equal(merged["v_seed"], merged["seed"] + 1)
    kinks = merged.series("kinks", 26)["values"]
    assert np.trapezoid(kinks) / (len(kinks) - 1) == pytest.approx(merged["kinks"][26])


@pytest.mark.ranks
def test_a_closure_from_a_script_reaches_the_ranks_that_it_starts(tmp_path):
    script = """
import hpcring, numpy as np, threading
def moment(n):
    return lambda ring: np.abs(np.exp(1j * n * ring.phases).mean())
config = {"grid": {"N": 9, "delta": 3, "seeds": 200}, "time": {"transient": 1, "measure": 30}}
hpcring.run(config | {"observe": {"mine": moment(2), "r": {"of": "order", "harmonic": 2}}}, "out.h5", ranks=2)
results = hpcring.load("out.h5")
assert results.legs[0]["ranks"] == 2 and np.allclose(results["mine"], results["r"], atol=1e-12)
import os, sys
os.mkdir("elsewhere")
open("elsewhere/far.py", "w").write("f = lambda ring: 7")
open("c.yaml", "w").write("grid: {N: 9, delta: 3}\\nObserve: {k: far:f}")
sys.path.append("elsewhere")
hpcring.run("c.yaml", "far.h5", ranks=2)
assert hpcring.load("far.h5")["k"] == 7
lock = threading.Lock()
try:
    hpcring.run(config | {"observe": {"k": lambda ring: lock.locked()}}, "lock.h5", ranks=2)
except hpcring.InputError as error:
    print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=180
    )
    assert done.returncode == 0 and "cannot be sent to other ranks" in done.stdout, done.stderr


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.ranks)])
def test_a_failing_function_stops_the_sweep_with_its_work_saved(ranks, tmp_path, mine):
    config = SWEEP | {"grid": {"N": [8, 2000], "delta": 3, "seeds": 4}, "observe": {"k": "mine:fragile"}}
    failed = cli("run", save(tmp_path / "c.yaml", config), "-o", tmp_path / "out.h5", ranks=ranks)
    assert failed.returncode == 2 and "Traceback" not in failed.stderr
    message = " ".join(failed.stderr.split())
    assert "At t = 20 of the run with N = 8, seed = 2, delta = 3.0, the function mine:fragile" in message
    assert f"ValueError in {mine}, line 20: too bent" in message
    saved = hpcring.load(tmp_path / "out.h5")
    assert saved.legs[-1]["reason"] == "observable failed" and f"{len(saved)} of 8 runs are saved" in message
    assert ranks or len(saved) > 0

    mine.write_text(MINE.replace("== 2", "== 99"))
    digest = saved.protocol["observe.k.source"]
    with pytest.raises(hpcring.InputError, match=f'mine:fragile has changed.*same_as: "{digest}"'):
        hpcring.run(tmp_path / "c.yaml", tmp_path / "out.h5")
    mended = save(tmp_path / "c.yaml", config | {"observe": {"k": {"of": "mine:fragile", "same_as": digest}}})
    mine.write_text(MINE.replace("== 2", "== 99").replace("return 1.0", "return {'a': 1}"))
    with pytest.raises(hpcring.InputError, match="returns other keys"):
        hpcring.run(mended, tmp_path / "out.h5")
    mine.write_text(MINE.replace("== 2", "== 99"))
    assert hpcring.run(mended, tmp_path / "out.h5").done == 8


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("LIMIT = 0.0", "LIMIT  =  0.0  # a comment", True),
        ("by over a right angle", "a lot", True),
        ("too bent", "another function", True),
        ("LIMIT = 0.0", "LIMIT = 0.1", False),
        ("LIMIT = 0.0", "LIMIT = 0.0\nif np.pi:\n    LIMIT += 1", False),
        ("import numpy as np", "import cupy as np", False),
        ("np.cos", "np.sin", False),
    ],
)
def test_the_digest_follows_what_a_named_function_depends_on(old, new, same, mine):
    before = UserFunction.named("mine:kinks", mine.parent).digest
    mine.write_text(MINE.replace(old, new))
    assert (UserFunction.named("mine.py: kinks", mine.parent).digest == before) == same


def test_the_digest_follows_what_a_passed_function_depends_on():
    def scaled(factor, weights=(1, 2)):
        def helper(ring):
            return factor * ring.time

        return lambda ring: helper(ring) * weights[0]

    def power(n, ring):
        return ring.time**n

    kinds = [
        scaled(1),
        scaled(2),
        scaled(1, np.ones(2)),
        scaled(1, np.zeros(2)),
        partial(power, 1),
        partial(power, 2),
    ]
    digests = [UserFunction.passed(each).digest for each in [*kinds, scaled(1)]]
    assert len(set(digests)) == len(kinds) and digests[0] == digests[-1]


@pytest.mark.parametrize(
    ("source", "text", "words"),
    [
        (MINE, "k: {of: 'mine:kink'}", "line 4: observe.k.of: .*mine.py defines no kink"),
        ("def f(ring)", "k: {of: 'mine:f'}", "line 4: observe.k.of: .*cannot be read as Python"),
        ("import nowhere\nf = 1", "k: mine:f", "observe.k: mine:f cannot be loaded: ModuleNotFoundError"),
        ("f = 1", "k: mine:f", "f is no function"),
        (MINE, "k: {of: '../mine:kinks'}", "names no function"),
        (MINE, "r:\n    of: order\n    every: 1,5", "line 6: observe.r.every: .*decimal point"),
        (MINE, "lag: order", "line 4: observe.lag: the name lag is in use"),
        (MINE, "r: order\ntime: {stop_when: {R: {above: 1}}}", "line 5: time.stop_when.R: .*Choose from: r"),
        (
            MINE,
            "r: order\ntime:\n  stop_when:\n    r: {over: 1}",
            "line 7: time.stop_when.r: unknown key 'over'",
        ),
        (MINE, "r: order\nmode: threshold", "a threshold sweep integrates nothing"),
    ],
)
def test_a_bad_config_names_its_line_and_writes_nothing(source, text, words, tmp_path):
    (tmp_path / "mine.py").write_text(source)
    (tmp_path / "c.yaml").write_text(f"grid: {{N: 8, delta: 1}}\n\nobserve:\n  {text}\n")
    with pytest.raises(hpcring.InputError, match=words):
        hpcring.run(tmp_path / "c.yaml", tmp_path / "out.h5")
    assert not list(tmp_path.glob("out.h5*"))


def test_a_function_in_a_package_may_use_its_neighbours(tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/__init__.py").write_text("")
    (tmp_path / "lab/units.py").write_text("SCALE = 3")
    (tmp_path / "lab/probes.py").write_text("from .units import SCALE\ndef f(ring):\n    return SCALE")
    (tmp_path / "c.yaml").write_text(
        "grid: {N: 8, delta: 1}\nObserve:\n  K: {OF: lab.probes:f, Per-Decade: 1e0}"
    )
    assert cli("run", tmp_path / "c.yaml", "-o", tmp_path / "out.h5").returncode == 0
    assert hpcring.load(tmp_path / "out.h5")["K"].tolist() == [3]
