import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.integrate import solve_ivp

import hpcring
from hpcring.analysis.activity import COLUMNS
from tools.study import estimates, findings, rotor
from tools.study.measuring import measure
from tools.study.rings import Core, Ring
from tools.study.sweeps import CHECKS, CONFIGS, ORIGINS
from tools.study.tables import Tables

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
    assert len(printed) > 10 and [table for table in printed if table not in page] == []
    drawn = [file.name for file in tmp_path.glob("*.png")]
    assert len(drawn) == page.count("](figures/")
    assert all(f"](figures/{name})" in page and (ROOT / "docs/figures" / name).exists() for name in drawn)


def test_a_folder_without_the_tables_is_refused(tmp_path):
    done = study("draw", tmp_path, "-o", tmp_path / "out")
    assert (
        done.returncode == 2 and "decay.csv: no such file" in done.stderr and "Traceback" not in done.stderr
    )


def test_the_kept_decay_is_small_and_agrees_with_the_single_rings(tables):
    assert (DATA / "decay.csv").stat().st_size < 1e6 and tuple(tables.decay) == COLUMNS
    for delta, rings in tables.curves().items():
        bins = tables.decay.query(f"N == {rings.N.max()} and delta == {delta} and 9999 < t_start < 31000")
        rate = np.average(bins.slip_rate, weights=bins.t_end - bins.t_start)
        assert rate == pytest.approx(estimates.rates(rings, 4.5).mean(), rel=1e-3)


def test_the_kept_data_pass_their_checks(tables):
    sizes = estimates.quarter_sizes(tables)
    assert (sizes.t.abs() < sizes.limit).all() and set(tables.methods.verdict) == {"agree"}
    used = {(rings.N.max(), delta) for delta, rings in tables.curves().items()}
    assert used <= set(zip(sizes.N, sizes.delta, strict=True))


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
    assert abs(Ring(pattern, phases).lyapunov(4000)) < findings.CHAOTIC / 4  # the common rotation
    assert Ring(3 * pattern, phases).lyapunov(4000) > 5 * findings.CHAOTIC


def test_estimates_find_what_was_put_in():
    random, deltas = np.random.default_rng(0), np.linspace(1.8, 2.0, 11)
    own = random.normal(1.9, 0.03, 400)
    rows = [(seed, delta, delta > each) for seed, each in enumerate(own) for delta in deltas]
    onset = estimates.onset(pd.DataFrame(rows, columns=["seed", "delta", "late_slips"]))
    assert abs(onset.value - 1.9) < 3 * onset.error
    assert onset.error == pytest.approx(1.253 * 0.03 / 20, rel=0.35)  # that of a median
    scatter = random.normal(1, 0.1, 50)
    rings = pd.DataFrame({"N": 10, "slips_4": 1e4**0.7, "slips_5": 1e5**0.7 * scatter})
    found = estimates.exponent(rings, 5)
    assert found.value == pytest.approx(0.3 - np.log10(scatter.mean()))
    assert found.error == pytest.approx(0.1 / 50**0.5 / np.log(10), rel=0.3)


def test_the_size_check_sees_a_small_ring_that_slips_a_fifth_more(tables):
    rings = tables.rings
    rings = rings.assign(slips_5=rings.slips_5 * (1 + 0.2 * ((rings.N == 2**14) & (rings.delta == 2.1))))
    found = estimates.quarter_sizes(Tables(**vars(tables) | {"rings": rings}))
    assert found[found.t > found.limit][["delta", "column"]].to_numpy().tolist() == [[2.1, "slips_5"]]


def test_a_small_study_from_end_to_end_and_again(tmp_path, monkeypatch):
    for name in (*ORIGINS, *CHECKS):
        config = yaml.safe_load((CONFIGS / f"{name}.yaml").read_text())
        config["grid"] = {"N": 4096 if "large" in name else 1024, "delta": 1.96, "seeds": 2}
        config["time"] |= dict.fromkeys(("transient", "measure"), 1500 if ORIGINS.get(name) else 700)
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(config))
    monkeypatch.setattr(rotor, "DELTAS", (1.2, 1.6))
    found = measure(tmp_path, tmp_path / "out", ranks=None, tries=30)
    assert found.rotor.lit.iloc[0] == 0 < found.rotor.lit.iloc[1]
    assert len(found.pieces) > 2 and found.pieces.slip_rate.max() > 0
    assert found.pieces.lasts_fast.sum() > 0
    assert (found.pieces.alone - found.pieces.in_ring).abs().median() < 20
    assert (found.rings[found.rings.start == "level"].late_slips == 0).all()
    long = hpcring.load(tmp_path / "out/long.h5")
    assert set(long.to_pandas("activity").slip_rate) <= set(found.decay.slip_rate)
    written = {
        file: file.stat().st_mtime_ns
        for file in (tmp_path / "out").rglob("*")
        if file.suffix in (".h5", ".pkl")
    }
    again = measure(tmp_path, tmp_path / "out", ranks=None, tries=30)
    assert all(table.equals(vars(again)[name]) for name, table in vars(found).items())
    assert written == {file: file.stat().st_mtime_ns for file in written}
