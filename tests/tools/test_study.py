import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

import hpcring
from tools import study_check
from tools.study import rotor
from tools.study.rings import Core, Ring
from tools.study.tables import CONFIGS, Tables

ROOT = Path(__file__).parents[2]
DATA = ROOT / "docs/data"


@pytest.fixture(scope="module")
def tables():
    return Tables.read(DATA)


def study(*arguments):
    line = [sys.executable, "-m", "tools.study", *map(str, arguments)]
    return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=200)


def test_the_page_has_the_tables_and_the_figures_that_its_data_give(tmp_path):
    done, page = study("draw", "-o", tmp_path), (ROOT / "docs/study.md").read_text()
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    printed = done.stdout.strip().split("\n\n")
    assert len(printed) == 7 and [table for table in printed if table not in page] == []
    drawn = [file.name for file in tmp_path.glob("*.png")]
    assert len(drawn) == page.count("](figures/")
    assert all(f"](figures/{name})" in page and (ROOT / "docs/figures" / name).exists() for name in drawn)


def test_a_folder_without_the_tables_is_refused(tmp_path):
    done = study("draw", tmp_path, "-o", tmp_path / "out")
    assert (
        done.returncode == 2 and "onsets.csv: no such file" in done.stderr and "Traceback" not in done.stderr
    )


def test_the_kept_data_reach_the_errors_that_the_page_claims(tables):
    assert tables.onsets.reached.all() and (tables.onsets.error <= 0.004).all()
    counted = tables.averages.query("sweep == 'density'")
    assert (counted.clusters_error <= 0.15 * counted.clusters).all()
    count, exponent = (
        each.query("sweep == 'late'").iloc[-1]
        for each in (tables.clusters, tables.exponents.query("kind == 'local'"))
    )
    assert count.t == 1e7 and count.value * count.seeds >= 200 and exponent.error <= 0.03


def test_the_onsets_agree_with_the_density_of_clusters(tables):
    """Independent clusters leave half of the rings quiet where a ring has ln 2 of them on average."""
    counted = tables.averages.query("sweep == 'density'")
    for onset in tables.onsets.query("N > 4096").itertuples():
        expected = np.interp(np.log(np.log(2) / onset.N), np.log(counted.clusters / counted.N), counted.delta)
        assert onset.value == pytest.approx(expected, abs=3 * np.sqrt(2) * onset.error)


def test_the_check_of_the_tolerance_finds_a_moved_value_and_no_other(tables):
    onsets = tables.onsets.copy()
    onsets.loc[1, "value"] += 2.5 * np.sqrt(2) * onsets.error[1]
    _, moved, *others = study_check.comparison(tables, replace(tables, onsets=onsets))
    assert moved[:4] == ("the onset", 3, "1, 1, 0", f"{2.5 / np.sqrt(3):.2f}")
    assert len(others) == 5 and all(row[2:4] == ("0, 0, 0", "0.00") for row in others)


def test_the_built_cluster_is_a_limit_cycle_by_scipy(tables):
    (row,) = tables.rotor[tables.rotor.delta == 1.46].itertuples()
    ring = Core(np.array(json.loads(row.omega)), np.array(json.loads(row.x))).among_equals(0.0, 16)
    assert np.ptp(ring.omega) < 1.46 and any(level.stable for level in hpcring.locked_states(ring.omega))

    def curvature(phases):
        return np.roll(phases, 1) - 2 * phases + np.roll(phases, -1)

    def slips(_, phases):
        return np.cos(curvature(phases)[2] / 2)

    solved = solve_ivp(
        lambda _, phases: ring.omega + np.sin(curvature(phases)),
        (0, 1000),
        ring.phases,
        "DOP853",
        events=slips,
        rtol=1e-10,
        atol=1e-10,
    )
    periods = np.diff(solved.t_events[0][::2])  # the site slips twice in a cycle
    assert len(periods) > 30 and np.ptp(periods[-10:]) < 1e-5


def test_lyapunov_exponents_tell_a_locked_ring_from_a_chaotic_one():
    random = np.random.default_rng(0)
    pattern, phases = random.uniform(-0.5, 0.5, 64), random.uniform(0, 6, 64)
    assert abs(Ring(pattern, phases).lyapunov(4000)) < 0.0005  # the common rotation
    assert Ring(3 * pattern, phases).lyapunov(4000) > 0.01


def test_a_small_study_from_its_configs_to_its_tables(tmp_path, monkeypatch):
    for path in CONFIGS.glob("*.yaml"):
        config = yaml.safe_load(path.read_text())
        config["time"] |= {"transient": 1500, "measure": 500}
        if "onset" in path.stem:
            config["grid"], config["goal"]["error"] = {"N": 64, "delta": {"search": [1.8, 2.3]}}, 0.05
        else:
            config["grid"] = {"N": 1024, "delta": [1.98, 2.04], "seeds": 3}
            config.pop("goal", None)
        hpcring.run(config, tmp_path / f"{path.stem}.h5")
    for name, value in {"DELTAS": (1.2, 1.6), "TRIES": 30, "TIME": 1000}.items():
        monkeypatch.setattr(rotor, name, value)
    with joblib.parallel_config("sequential"):
        Tables.collect(tmp_path).write(tmp_path)
    found, kept = Tables.read(tmp_path), Tables.read(DATA)
    assert found.rotor.lit.iloc[0] == 0 < found.rotor.lit.iloc[1]
    for name in ("onsets", "averages", "decay", "clusters", "exponents"):
        new, old = getattr(found, name), getattr(kept, name)
        assert (list(new), set(new.sweep)) == (list(old), set(old.sweep))
    bins = found.decay.query("sweep == 'rise' and delta == 2.04 and t_start >= 1500")
    (mean,) = found.averages.query("sweep == 'rise' and delta == 2.04").slip_rate
    assert mean == pytest.approx(np.average(bins.slip_rate, weights=bins.t_end - bins.t_start), rel=1e-5)
