"""Tests `hpcring paper` as a whole: what it writes, what it refuses, and how it stops and resumes."""

import csv
import itertools
import json
import os
import shutil
import signal

import numpy as np
import pytest

import hpcring
from hpcring.config.schema import read_config
from hpcring.errors import RESUMABLE, InputError, Stopped
from hpcring.paper import plan
from hpcring.paper.evidence import gather, is_active, select
from hpcring.paper.reproduction import reproduce
from hpcring.paper.sweeps import run_sweeps
from hpcring.sweep.stopping import Stopper
from tests.support import wait_for


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_it_writes_every_figure_and_one_table_in_all_forms(quick_run):
    folder, done = quick_run
    for name in ("fig1", "fig2", "fig3", "fig4", "fig4-sizes"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    document = json.loads((folder / "claims.json").read_bytes())
    with (folder / "claims.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.DictReader(stream))
    markdown = (folder / "claims.md").read_text(encoding="utf-8").splitlines()[2:]
    assert document["quick"] and "quick" in done.stdout and "Warning" not in done.stderr
    for claim, row, line in zip(document["claims"], rows, markdown[: len(rows)], strict=True):
        assert f"{claim['verdict']:<10}{claim['statement']}\n" in done.stdout
        assert (row["name"], row["verdict"]) == (claim["name"], claim["verdict"])
        assert claim["value"] is None or float(row["value"]) == claim["value"]
        assert f"**{claim['verdict']}**" in line and line.replace(r"\|", "").count("|") == 7
    assert (folder / "notes.txt").read_text() == "mine"


def test_a_second_call_computes_nothing_and_changes_nothing(paper, quick_run):
    folder, first = quick_run
    before = contents(folder)
    second = paper("--quick", "-o", folder)
    assert (second.returncode, second.stdout) == (0, first.stdout)
    changed = {path for path, data in contents(folder).items() if before[path] != data}
    assert changed <= {folder / ".hpcring-paper.json"}


def test_quick_and_full_runs_do_not_share_a_folder(paper, quick_run, tmp_path):
    refused = paper("-o", quick_run[0])
    assert refused.returncode == 2 and "--quick" in refused.stderr and "sweeps-quick" in refused.stderr
    shutil.copytree(quick_run[0] / "sweeps-quick", tmp_path / "sweeps")
    with pytest.raises(InputError, match="holds a full run"):
        reproduce(tmp_path, quick=True)


@pytest.mark.parametrize("name", ["fig2.pdf", "claims.csv", "sweeps", "sweeps/bands.h5"])
def test_a_foreign_file_is_refused_before_any_work(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        reproduce(tmp_path)
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


def test_a_launcher_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "2")
    with pytest.raises(InputError, match="without a launcher"):
        reproduce(tmp_path)


def test_a_signal_stops_all_sweeps_and_they_resume_to_the_same_bits(tmp_path, monkeypatch):
    configs = {
        name: {"grid": {"N": 256, "delta": delta, "seeds": 12}}
        for name, delta in (("a", 2.5), ("b", 3.0), ("c", 1.0))
    }

    calls, reason = itertools.count(), Stopper.reason

    def interrupted(stopper):
        """After a few slices of work the signal is sent, and each sweep waits until it has heard it."""
        if (call := next(calls)) == 6:
            os.kill(os.getpid(), signal.SIGTERM)
        wait_for(lambda: call < 6 or stopper.heard)
        return reason(stopper)

    with monkeypatch.context() as patch, pytest.raises(Stopped, match="SIGTERM") as stop:
        patch.setattr(Stopper, "reason", interrupted)
        run_sweeps(configs, tmp_path, threads=2)
    assert stop.value.status == RESUMABLE
    assert not hpcring.load(tmp_path / "a.h5").complete and not (tmp_path / "c.h5").exists()
    resumed = run_sweeps(configs, tmp_path, threads=2)
    assert all(results.complete for results in resumed.values())
    hpcring.run(configs["a"], tmp_path / "unbroken.h5")
    np.testing.assert_equal(resumed["a"].runs, hpcring.load(tmp_path / "unbroken.h5").runs)


def test_runs_that_a_user_adds_to_a_sweep_are_left_out(quick_run, evidence, tmp_path):
    folder = shutil.copytree(quick_run[0] / "sweeps-quick", tmp_path / "grown")
    hpcring.run({"grid": {"N": [16, 256], "delta": [0, 0.3], "seeds": 305}}, folder / "bands.h5")
    np.testing.assert_equal(gather(plan.QUICK, folder, threads=1).bands, evidence.bands)


def test_the_full_plan_has_the_sizes_of_the_paper():
    grids = {name: read_config(config).grid for name, config in plan.ensembles(plan.FULL).items()}
    assert (grids["bands"].N, grids["bands"].delta, grids["bands"].seeds) == ([256], [0, 0.2, 0.4, 1], 5000)
    assert all((grids[name].N, grids[name].seeds) == ([256], 50) for name in ("uniform", "lorentzian"))
    assert {*plan.FIGURE_3, plan.CRITICAL, plan.JUST_BELOW} <= set(grids["uniform"].delta)
    assert plan.LORENTZIAN_PEAK in grids["lorentzian"].delta


def test_the_rings_shown_are_those_of_the_captions(evidence):
    assert [ring.run["winding"] for ring in evidence.locked_examples] == [4, 2, -1]
    for ring in evidence.locked_examples:
        assert np.ptp(ring.trajectory["velocity"]) < 1e-9
    for ring in evidence.bursting_examples:
        shown = ring.profile["omega"][ring.trajectory["sites"]]
        assert sorted(is_active(shown)) == [False, False, True, True]
        original = select(evidence.uniform, delta=ring.run["delta"], seed=ring.run["seed"])
        np.testing.assert_array_equal(original["site_F"][0], ring.profile["F"])
