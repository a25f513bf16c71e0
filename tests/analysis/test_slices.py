"""Fits and reports along the axes of the general ring."""

import csv
import json
import re

import numpy as np
import pytest
from click.testing import CliRunner

import hpcring
from hpcring.analysis.pooling import pool
from hpcring.analysis.slices import along
from hpcring.cli import commands
from tools import basin_check

pytestmark = pytest.mark.usefixtures("compiled")

COUPLINGS = [0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.4]
GRID = {"N": [16, 32, 64], "delta": [1.0, 2.0], "coupling": COUPLINGS, "seeds": 24}


@pytest.fixture(scope="module")
def plane(sweep):
    return sweep(grid=GRID, record={"activity": True})


def invoke(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False).stdout


def test_fss_follows_the_axis_at_the_chosen_value_of_the_other(plane, tmp_path):
    found = hpcring.fss(plane, x="Coupling", where={"delta": 2}, observable="locked", resamples=20)
    results, curves = hpcring.load(plane), found.collapse.curves
    expected = [results["locked"][results.rows(N=64, delta=2, coupling=k)].mean() for k in COUPLINGS]
    assert curves.x[curves.size == 64].tolist() == COUPLINGS
    assert curves.value[curves.size == 64] == pytest.approx(expected)
    half = next(one for one in found.landmarks if one.name == "half_locked")
    assert half.points.value == pytest.approx(1, abs=0.1)  # locking is lost near Δ = 2K
    assert "(coupling - critical)" in str(found)
    assert found.plot(tmp_path)
    options = ("--x", "coupling", "--where", "delta=2", "--observable", "locked", "--resamples", 20, "--json")
    assert json.loads(invoke("fss", plane, *options)) == found.as_dict()
    (tmp_path / "summary.csv").write_text(invoke("export", plane, "--summary"))
    table = hpcring.fss(tmp_path / "summary.csv", x="coupling", where={"delta": 2}, observable="locked")
    assert table.collapse.curves.value == pytest.approx(curves.value)


def test_decay_follows_an_axis_along_which_the_bins_differ(plane):
    found = json.loads(invoke("decay", plane, "--x", "coupling", "--where", "delta=2", "--json"))
    behaviour = {curve["x"]: curve["behaviour"] for curve in found["curves"]}
    assert (found["x"], list(behaviour)) == ("coupling", COUPLINGS)
    assert (behaviour[0.7], behaviour[1.4]) == ("lasts", "dies")


def test_files_with_one_value_each_are_read_as_an_axis(sweep, plane):
    grid = GRID | {"coupling": None, "delta": 2.0}
    files = [sweep(model={"coupling": k}, grid=grid) for k in COUPLINGS[:3]]
    rest = sweep(grid=grid | {"coupling": COUPLINGS[3:]})
    options = {"x": "coupling", "observable": "slip_free", "resamples": 20}
    apart, whole = hpcring.fss(files, rest, **options), hpcring.fss(plane, where={"delta": 2}, **options)
    assert np.array_equal(apart.collapse.curves.value, whole.collapse.curves.value)
    assert apart.estimates == whole.estimates


@pytest.mark.parametrize("fit", [hpcring.fss, hpcring.decay])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "coupling varies too.*--where coupling=VALUE, from: 0.7, 0.8"),
        ({"x": "coupling"}, "delta varies too"),
        ({"where": {"delta": 1}}, "delta has one value here.*--x coupling"),
        ({"x": "noise"}, "noise has one value here.*--x coupling or --x delta"),
        ({"x": "range"}, "--x: a sweep has no axis 'range'"),
        ({"where": {"coupling": 3}}, "no run has coupling = 3. Choose from: 0.7"),
        ({"where": {"coupling": "high"}}, "no run has coupling = high"),
    ],
)
def test_a_fit_is_told_which_curve_to_take(plane, fit, options, words):
    with pytest.raises(hpcring.InputError, match=words):
        fit(plane, **options)


def test_the_report_of_two_axes_has_a_phase_diagram_and_slices(sweep, tmp_path):
    grid = {"N": 12, "delta": 0.3, "pairwise": [0, 0.5, 1], "noise": [0, 0.5], "seeds": 6}
    path = sweep(grid=grid, record={"activity": True, "raster": {"seeds": 1}})
    page = hpcring.report(path, output=tmp_path).read_text()
    assert {"phase-diagram.png", "rasters-a.png", "activity-b.png"} <= {
        file.name for file in tmp_path.iterdir()
    }
    assert "most rings are free of slips in the measuring window at every J" in page
    assert hpcring.load(path).slip_angle == "curvature"  # at every J, so that the counts compare
    tables = [list(csv.DictReader((tmp_path / f"summary{n}.csv").open())) for n in ("", "-a", "-b")]
    assert [{row["noise"] for row in rows} for rows in tables] == [{"0.0", "0.5"}, {"0.0"}, {"0.5"}]


def test_the_end_of_the_certificate_is_not_taken_for_a_transition(sweep):
    noise = [0, 0.0123456789, 0.04, 0.08, 0.12, 0.2, 0.3]
    path = sweep(grid={"N": [32, 64], "delta": [1, 1.1], "noise": noise, "seeds": 20})
    options = {"x": "noise", "where": {"delta": 1}, "resamples": 20}
    landmarks = {one.name: one.points.value for one in hpcring.fss(path, **options).landmarks}
    assert "half_locked" not in landmarks
    assert 0.05 < landmarks["half_slip_free"][1] < landmarks["half_slip_free"][0] < 0.2
    with pytest.raises(hpcring.InputError, match=r"no certificate.*--observable slip_free"):
        hpcring.fss(path, observable="locked", **options)
    for typed, chosen in (("0.0123457", 0.0123456789), ("0", 0)):
        assert set(along(pool([hpcring.load(path)]), "delta", {"noise": [typed]}).runs["noise"]) == {chosen}


def test_slices_change_one_axis_at_a_time_and_follow_a_continuation(sweep, tmp_path):
    grid = {"N": 8, "delta": [1, 2], "lag": [0, 0.1, 0.2, 0.3, 0.4], "noise": [0, 0.01, 0.1], "seeds": 3}
    page = hpcring.report(sweep(grid=grid | {"continuation": "both"}), output=tmp_path).read_text()
    assert re.findall(r"<h2 id=.*\(at (α.*)\)</h2>", page) == [
        f"α = {lag}, D = 0.01" for lag in (0, 0.2, 0.4)
    ]
    assert (tmp_path / "hysteresis-c.png").exists()


def test_sizes_that_differ_in_another_axis_are_not_compared_silently(sweep):
    grid = {"N": [16, 32], "delta": {"start": 1.4, "stop": 3.4, "num": 9}, "seeds": 24}
    grid["lag"] = {"center": 0, "scaled": 1}
    path = sweep(grid=grid, record={"activity": True})
    for found in (hpcring.fss(path, resamples=20), hpcring.decay(path)):
        assert any("lag differs from size to size" in warning for warning in found.warnings)


def test_status_names_the_axes_of_a_point_that_had_not_settled(sweep):
    path = sweep(
        grid={"N": 3000, "delta": 0, "lag": [0, 0.1], "seeds": 6}, time={"transient": 0, "measure": 9}
    )
    unsettled = json.loads(invoke("status", path, "--json"))["unsettled"]
    assert unsettled == [{"N": 3000, "direction": 0, "lag": lag, "delta": 0} for lag in (0, 0.1)]


def test_fss_finds_the_square_root_law_of_the_pairwise_threshold(sweep, tmp_path):
    grid = {"N": [64, 128, 256, 512, 1024, 2048, 4096], "seeds": 1000, "pairwise": [1, 2]}
    path = sweep(mode="threshold", model={"coupling": 0}, grid=grid)
    found = hpcring.fss(path, where={"pairwise": 2})
    assert found.verdict == "good"
    assert abs(found.inv_nu.value - 0.5) < 3 * found.inv_nu.error < 0.08
    assert abs(found.critical.value) < 3 * found.critical.error < 0.04
    assert "J = 2" in hpcring.report(path, output=tmp_path).read_text()
    assert (tmp_path / "phase-diagram.png").exists()


def test_the_basins_of_twisted_states_are_the_published_ones(sweep, tmp_path):
    seeds = 250
    path = sweep(**basin_check.config(seeds, 200))
    for coupling, published in basin_check.PUBLISHED.items():
        error = np.sqrt(np.multiply(published, np.subtract(1, published)) / seeds)
        assert np.all(np.abs(basin_check.shares(hpcring.load(path), coupling)[0] - published) <= 3 * error)
    assert "end in a twisted state is 100.0%" in hpcring.report(path, output=tmp_path).read_text()
    assert (tmp_path / "twists.png").exists()


def test_the_report_follows_the_axis_that_it_is_given_also_across_files(sweep, tmp_path):
    grid = {"N": 8, "delta": [1, 2, 3], "seeds": 2}
    invoke(
        "report", *(sweep(grid=grid, model={"coupling": k}) for k in (1, 2)), "-o", tmp_path, "--x=coupling"
    )
    rows = list(csv.DictReader((tmp_path / "summary-a.csv").open()))
    assert [(row["coupling"], row["delta"]) for row in rows] == [("1.0", "1.0"), ("2.0", "1.0")]
    with pytest.raises(hpcring.InputError, match=r"noise has one value .* Choose what varies: delta"):
        hpcring.report(sweep(grid=grid, model={"coupling": 1}), output=tmp_path, x="noise")


def test_the_report_of_thresholds_takes_no_x(thresholds, tmp_path):
    with pytest.raises(hpcring.InputError, match="--x does not apply to a threshold sweep"):
        hpcring.report(thresholds, output=tmp_path, x="coupling")
