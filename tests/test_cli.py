"""The commands that only read and print, and the examples in the docs."""

import csv
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import hpcring
from hpcring.cli import commands
from tests.support import TINY, changed, save

ROOT = Path(__file__).parents[1]


def output(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False).stdout


def test_export_loses_no_digit_and_the_summary_has_the_means(tmp_path):
    hpcring.run(TINY, tmp_path / "out.h5")
    results = hpcring.load(tmp_path / "out.h5")
    rows = list(csv.DictReader(io.StringIO(output("export", tmp_path / "out.h5"))))
    assert list(rows[0])[:5] == ["N", "delta", "seed", "F", "ipr"]
    for name in results:
        assert np.array_equal([float(row[name]) for row in rows], results[name], equal_nan=True)
    summary = list(csv.DictReader(io.StringIO(output("export", tmp_path / "out.h5", "--summary"))))
    assert [float(row["F"]) for row in summary] == pytest.approx(results["F"].reshape(12, 5).mean(axis=1))
    assert json.loads(output("status", tmp_path / "out.h5", "--json"))["done"] == 60


def test_plan_scales_with_the_work(tmp_path):
    def plan(seeds):
        return json.loads(
            output("plan", save(tmp_path / "c.yaml", changed(TINY, grid={"seeds": seeds})), "--json")
        )

    assert plan(5)["runs"] == 60
    assert plan(50)["core_hours"] == pytest.approx(10 * plan(5)["core_hours"])
    assert all(
        word in output("plan", tmp_path / "c.yaml") for word in ("runs", "core-hours", "memory", "disk")
    )


def test_init_overwrites_nothing(tmp_path):
    output("init", tmp_path / "c.yaml")
    assert (tmp_path / "c.yaml").read_text() == output("init")
    with pytest.raises(hpcring.InputError, match="exists"):
        output("init", tmp_path / "c.yaml")


def test_help_imports_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "hpcring", "--help"]
    imported = subprocess.run(line, capture_output=True, text=True, timeout=60, check=True).stderr
    assert "click" in imported
    assert not re.search(r"numpy|numba|mpi4py|h5py|pydantic", imported)


def test_the_python_page_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)), {})
    printed = capsys.readouterr().out
    assert "Outcome(finished=True, reason='finished', done=40, total=40)" in printed
    assert "good 2.2699" in printed


def test_the_page_on_equations_runs(tmp_path):
    page = (ROOT / "docs/equations.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {})
    assert names["run"].phases.shape == (32, 32)
    (tmp_path / "c.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    assert re.search(r"runs: +120\n", output("plan", tmp_path / "c.yaml"))


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
