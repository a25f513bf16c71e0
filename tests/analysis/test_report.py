import csv
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import matplotlib
import pytest

import hpcring
from hpcring.reporting.figures.marks import size_axis
from hpcring.reporting.folder import publishing
from hpcring.reporting.style import literal, panels, save, styled


def names(folder):
    return {file.name for file in folder.iterdir()}


def test_protocols_stand_side_by_side_on_one_page(transition, loop, thresholds, tmp_path):
    page = hpcring.report(transition, loop, thresholds, output=tmp_path).read_text(encoding="utf-8")
    figures = ["transition", "collapse-1", "lock-times-1", "velocities-1", "hysteresis-2", "thresholds-3"]
    assert {f"{name}.{kind}" for name in figures for kind in ("png", "pdf")} <= names(tmp_path)
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert "What happens as Δ is raised and lowered again?" in page and "partial" not in page
    with (tmp_path / "summary-1.csv").open() as stream:
        first = next(csv.DictReader(stream))
    assert float(first["F"]) == pytest.approx(hpcring.load(transition)["F"][:24].mean())


def test_a_single_run_from_the_command_line(sweep, tmp_path):
    source = shutil.copy(sweep(grid={"N": 8, "delta": 2.5, "seeds": 1}), tmp_path / "<b>$\\x$.h5")
    done = subprocess.run(
        [sys.executable, "-m", "hpcring", "report", source, "-o", tmp_path / "out"],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stdout) == (0, f"{tmp_path / 'out' / 'report.html'}\n"), done.stderr
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;" in page and "<b>" not in page and "has no error" in page
    assert "Warning" not in done.stderr


def test_sweeps_with_no_finished_run(transition, thresholds, tmp_path):
    empty = [
        replace(results, runs={name: column[:0] for name, column in results.runs.items()}, done=0)
        for results in map(hpcring.load, (transition, thresholds))
    ]
    assert "partial: 0 of 648 runs" in hpcring.report(empty, output=tmp_path).read_text(encoding="utf-8")
    assert {"transition.png", "transition.pdf"} <= names(tmp_path)


def publish(folder, **files):
    with publishing(folder, "report") as scratch:
        for name, text in files.items():
            (scratch / name).write_text(text)


def test_only_its_own_files_are_replaced_or_removed(tmp_path):
    (tmp_path / "notes").write_text("mine")
    publish(tmp_path, page="1", stale="1", edited="1")
    (tmp_path / "edited").write_text("mine")
    publish(tmp_path, page="2")
    for name in ("notes", "edited"):
        with pytest.raises(hpcring.InputError, match=f"{name} was not written by"):
            publish(tmp_path, page="3", **{name: "3"})
    kept = {file.name: file.read_text() for file in tmp_path.glob("[!.]*")}
    assert kept == {"notes": "mine", "edited": "mine", "page": "2"}


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(hpcring.InputError, match="cannot be used as a folder"):
        publish(tmp_path / "file", page="1")


def test_the_style_keeps_text_as_text_and_leaves_no_trace(tmp_path):
    before = dict(matplotlib.rcParams)
    with styled():
        figure, grid = panels()
        grid[0, 0].set_title(literal(r"$\nonsense{$"))
    assert save(figure, tmp_path, "figure").read_bytes().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    "sizes",
    [
        range(10, 410, 10),
        range(20000, 10**6, 20000),
        [8, 9, 10, 500],
        [16, 32, 64, 128, 256, 512, 1024],
        [64],
    ],
)
def test_the_labels_of_the_sizes_do_not_overlap(sizes):
    with styled():
        figure, ((axes,),) = panels()
        axes.plot(sizes, sizes)
        size_axis(axes, list(sizes))
        figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert len(boxes) >= min(2, len(sizes))
    assert list(axes.get_xticks()[[0, -1]]) == [min(sizes), max(sizes)]
    assert all(left.x1 + 3 < right.x0 for left, right in pairwise(boxes))
