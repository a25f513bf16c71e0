"""Activity over rings: the export, the frames, the signs of not having settled, and the report."""

import csv
import io
import json
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray
from click.testing import CliRunner
from matplotlib.colors import to_hex

import hpcring
from hpcring.analysis.activity import activity_table
from hpcring.analysis.data_warnings import data_warnings
from hpcring.analysis.pooling import pool
from hpcring.cli import commands
from hpcring.reporting.figures import activity, ensembles
from hpcring.reporting.figures.marks import AxisColours
from hpcring.reporting.headline import headline

GRID = {"N": [16, 64], "delta": [1.0, 1.8, 3.0], "seeds": 12}
RECORD = {"activity": True, "raster": {"times": 50, "seeds": 1}}


@pytest.fixture
def recorded(sweep):
    return sweep(grid=GRID, record=RECORD)


def output(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False).stdout


def test_the_export_has_means_and_errors_over_rings(recorded):
    results, text = hpcring.load(recorded), output("export", recorded, "--activity")
    assert text.startswith("N,delta,t_start,t_end,slip_rate,slip_rate_error,active_share,survival,seeds\n")
    rows = [{name: float(value) for name, value in row.items()} for row in csv.DictReader(io.StringIO(text))]
    edges = results.activity(0)["edges"]
    assert len(rows) == 6 * (len(edges) - 1)
    own = results.rows(N=64, delta=1.8)
    rings = [results.activity(row) for row in own]
    rates = np.array([ring["slips"] / np.diff(edges) / 64 for ring in rings])
    expected = {
        "t_start": edges[:-1],
        "t_end": edges[1:],
        "slip_rate": rates.mean(axis=0),
        "slip_rate_error": rates.std(axis=0, ddof=1) / np.sqrt(12),
        "active_share": np.mean([ring["active"] / 64 for ring in rings], axis=0),
        "survival": 1 - (results["lock_time"][own, None] <= edges[1:]).mean(axis=0),
        "seeds": np.full(len(edges) - 1, 12),
    }
    assert 0 < expected["survival"][-1] < 1
    for name, values in expected.items():
        assert [row[name] for row in rows if (row["N"], row["delta"]) == (64, 1.8)] == pytest.approx(
            values
        ), name


def test_pooled_files_give_the_table_of_the_whole(recorded, sweep):
    halves = [sweep(grid=GRID | {"seeds": list(seeds)}, record=RECORD) for seeds in (range(5, 12), range(7))]
    pooled, whole = (activity_table(pool(list(map(hpcring.load, each)))) for each in (halves, [recorded]))
    assert all(np.array_equal(pooled[name], whole[name], equal_nan=True) for name in whole)


def test_pooling_keeps_the_copy_with_records_and_says_what_it_leaves_out(recorded, sweep):
    bare, other = sweep(grid=GRID), sweep(grid=GRID | {"N": 8}, record={"activity": {"per_decade": 3}})
    pooled = pool([hpcring.load(path) for path in (bare, recorded, other)])
    assert set(activity_table(pooled)["seeds"]) == {12}
    assert any("Slips in time are from 72 of the 108 runs" in warning for warning in data_warnings(pooled))


def test_a_sweep_without_activity_says_what_to_record(loop):
    with pytest.raises(hpcring.InputError, match=r"record: \{activity: true"):
        output("export", loop, "--activity")


def test_pandas_and_xarray(recorded, loop, thresholds, tmp_path):
    results = hpcring.load(recorded)
    frame, box = results.to_pandas(), results.to_xarray()
    box.to_netcdf(tmp_path / "box.nc")
    assert xarray.load_dataset(tmp_path / "box.nc").identical(box)
    assert list(frame) == results.keys()
    assert frame.groupby(["N", "delta"])["F"].mean().to_numpy() == pytest.approx(
        results.to_pandas("summary")["F"]
    )
    assert box["slips"].dims == ("N", "delta", "seed") and box["slips"].dtype == np.int64
    assert box["F"].sel(N=64, delta=3, seed=5) == results["F"][results.rows(N=64, delta=3, seed=5)[0]]
    means = box["slip_rate"].mean("seed").to_numpy().ravel()
    assert means == pytest.approx(results.to_pandas("activity")["slip_rate"])
    assert hpcring.load(loop).to_xarray()["F"].dims == ("N", "direction", "delta", "seed")
    assert hpcring.load(thresholds).to_xarray()["critical_delta"].shape == (5, 400)
    holed = replace(results, runs={name: column[1:] for name, column in results.runs.items()}, done=71)
    assert np.flatnonzero(holed.to_xarray()["slips"].isnull()).tolist() == [0]


def test_a_missing_library_is_named(recorded, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        hpcring.load(recorded).to_xarray()


def test_status_says_which_averages_were_taken_too_early(sweep):
    grid = {"N": 16384, "delta": [0.5, 1.85, 3.0], "seeds": 1}
    early = sweep(
        grid=grid, time={"transient": 100, "measure": 400}, record={"activity": True, "final_state": True}
    )
    assert json.loads(output("status", early, "--json"))["unsettled"] == [
        {"N": 16384, "direction": 0, "delta": 1.85}
    ]
    assert re.search(
        r"not settled: .*Δ = 1.85.*--from.*slip rate is still", output("status", early), re.DOTALL
    )
    sentences = " ".join(headline(pool([hpcring.load(early)]), None, hpcring.decay(early)))
    assert re.search(r"slips of the one ring die out at Δ = 0\.5\b.*; last at Δ = 3\b", sentences)


def test_rings_that_lock_in_the_window_are_a_sign_without_any_record(transition):
    assert "Rings were still locking during the measuring window" in output("status", transition)


@pytest.mark.parametrize("seeds", [1, 2, 6])
def test_settled_rings_raise_no_alarm(sweep, seeds):
    grid = {"N": 128, "delta": [0.2, {"start": 2.6, "stop": 4, "num": 15}], "seeds": seeds}
    path = sweep(grid=grid, time={"transient": 600, "measure": 300}, record={"activity": True})
    assert "settled" not in output("status", path)


def test_the_report_opens_with_its_findings_and_has_the_figures_in_time(sweep, tmp_path):
    path = sweep(grid=GRID | {"N": 64}, record=RECORD)
    page = hpcring.report(path, output=tmp_path).read_text(encoding="utf-8")
    opening = page.partition("</h1>")[2].partition("<img")[0]
    assert "36 runs to t = 100" in opening and "before the rings had settled" in opening
    assert {"activity.png", "activity.pdf", "rasters.png"} <= {file.name for file in tmp_path.iterdir()}
    assert (tmp_path / "activity.csv").read_text() == output("export", path, "--activity")


def test_a_delta_has_one_colour_in_every_panel(recorded):
    pooled, colours = pool([hpcring.load(recorded)]), AxisColours(GRID["delta"])
    palette = [to_hex(colours[delta]) for delta in GRID["delta"]]
    assert len(set(palette)) == 3
    for axes in activity.slip_rates(activity_table(pooled), 60, colours).axes:
        assert [to_hex(line.get_color()) for line in axes.lines] == palette
        assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    for axes in ensembles.lock_times(pooled, colours).axes:
        assert [to_hex(line.get_color()) for line in axes.lines] == palette[:2]
    assert to_hex(ensembles.velocities(pooled, colours).axes[0].patches[0].get_facecolor()) == palette[0]
    frames = activity.rasters(pooled, colours).axes[:3]
    assert [to_hex(axes.spines["left"].get_edgecolor()) for axes in frames] == palette
