"""Tests of reading tables of curves in time, whose columns are x, t, value and error."""

import numpy as np
import pytest

import hpcring
from hpcring.analysis.sources import flatten
from hpcring.tables.selection import Selection
from hpcring.tables.times import points_in_time

ROWS = [(x, t, round(x / t, 6), 0.001) for x in (0.5, 0.75) for t in (1, 2, 4, 8, 16)]


def written(path, header, layout, rows=ROWS):
    path.write_text("\n".join([header, *(layout.format(*row) for row in rows)]), encoding="utf-8")
    return path


def read(*paths, columns=None, where=None, average=()):
    return points_in_time(paths, Selection.of(columns or {}, where or {}, average)).points


@pytest.mark.parametrize(
    ("header", "layout", "columns"),
    [
        ("", "{} {} {} {}", None),
        ("x,t,value,error", "{},{},{},{}", None),
        ("# time rho rho_err lambda", "{1} {2} {3} {0}", None),
        ("T;t;density;err", "{};{};{};{}", None),
        ("X,T,VALUE,ERROR", "{},{},{},{}", None),
        ("coupling,steps,m", "{},{},{} +- {}", None),
        ("", "{2} {3} 9.5 {1} {0}", {"x": 5, "t": 4, "value": 1, "error": 2}),
    ],
)
def test_forms_of_one_table(tmp_path, header, layout, columns):
    points = read(written(tmp_path / "table.txt", header, layout), columns=columns)
    assert points[1:].T.tolist() == list(map(list, ROWS))


def test_a_file_for_each_x_with_a_size_in_its_name(tmp_path):
    paths = [
        written(tmp_path / f"rho_L64_p{x}.dat", "", "{1} {2} {3}", [row for row in ROWS if row[0] == x])
        for x in (0.5, 0.75)
    ]
    assert read(*paths).T.tolist() == [[64, *row] for row in ROWS]


@pytest.mark.parametrize(
    ("names", "values", "in_doubt"),
    [
        (["p=-0.5", "p=0.75"], [-0.5, 0.75], False),
        (["p_-0.5", "p_-0.75"], [-0.75, -0.5], False),
        (["rho_p-0.5", "rho_p0.75"], [-0.5, 0.75], False),
        (["rho-0.5", "rho-0.75"], [0.5, 0.75], True),
    ],
)
def test_the_sign_of_x_in_a_name_is_read_or_remarked_on(tmp_path, names, values, in_doubt):
    paths = [written(tmp_path / f"{name}.dat", "", "{1} {2} {3}", ROWS[:5]) for name in names]
    points, notes, _ = points_in_time(paths, Selection())
    assert np.unique(points[1]).tolist() == values
    assert ["minus sign" in note for note in notes] == ([True] if in_doubt else [])


def test_samples_and_counts(tmp_path):
    rows = [(*row, seed) for row in ROWS for seed in (0, 1)]
    samples = read(written(tmp_path / "a.csv", "x,t,value,seed", "{0},{1},{4},{4}", rows), average="seed")
    assert np.all(samples[3:] == 0.5) and samples.shape == (5, 10)
    counts = read(written(tmp_path / "b.csv", "p,t,hits,trials", "{0},{1},{1},100"))
    assert counts[3] == pytest.approx(counts[2] / 100)


@pytest.mark.parametrize(
    ("header", "layout", "copies", "message"),
    [
        ("", "{1} {0} {2} {3}", 1, "which column is the t"),
        ("x,t,a,b", "{0},{1},{2},{2}1", 1, "which column is the value: a, b"),
        ("t,value,error", "{1},{2},{3}", 1, "no column x"),
        ("x,value", "{0},{2}", 1, "no column is left for the t"),
        ("x,t,value,model", "{0},{1},{2},m{4}", 2, "has the x and t of line .* --where model=m0"),
        ("x,t,value", "{0},{1},{2}{4}1", 2, "two rows have x = 0.5 and t = 1"),
        ("x,t,value", "{0},{1},-{2}", 1, "most values are negative"),
        ("x,t,value", "{0},-{1},{2}", 1, "no curve has 4 times above 0"),
        ("x,t,value", "{4},{1},{1}", 501, "501 curves"),
    ],
)
def test_what_is_refused(tmp_path, header, layout, copies, message):
    rows = [(*row, copy) for row in ROWS for copy in range(copies)]
    with pytest.raises(hpcring.InputError, match=f"table.txt.*{message}"):
        hpcring.decay(written(tmp_path / "table.txt", header, layout, rows))


@pytest.mark.parametrize(
    "header",
    ["t,p=0.5,p=0.75", "t,0.5,0.75", "t,5.0E-01,7.5e-1", "p,0.5,0.75\nt,,", "$t$,rho_p0.5,rho_p0.75"],
)
def test_a_column_for_each_x(tmp_path, header):
    rows = [one + other for one, other in zip(ROWS[:5], ROWS[5:], strict=True)]
    points = read(written(tmp_path / "table.csv", header, "{1},{2},{6}", rows))
    assert points[1:4].T.tolist() == [list(row[:3]) for row in ROWS]


def test_a_long_series_with_errors_keeps_some_of_its_rows(tmp_path):
    time = np.arange(1.0, 50_001).repeat(2)
    rows = np.array([np.tile([0.5, 0.75], len(time) // 2), time, time**-0.5, 0.01 * time**-0.5]).T
    np.savetxt(tmp_path / "long.csv", rows, "%.12g", ",", header="p,t,rho,err", comments="")
    _, x, kept, value, _ = read(tmp_path / "long.csv")
    assert 300 < np.sum(x == 0.5) == np.sum(x == 0.75) < 500 and (kept.min(), kept.max()) == (1, 50_000)
    assert value == pytest.approx(kept**-0.5)


def test_a_long_run_without_errors_is_averaged():
    time = np.arange(1.0, 50_001)
    *_, kept, value, _ = read(*flatten([{"t": time, "rho": 2 * time}]))
    assert 2500 < len(kept) < 3000 and kept.min() == 1 and 49_800 < kept.max() < 50_000
    assert value == pytest.approx(2 * kept, rel=1e-12)


@pytest.mark.parametrize("rows", [3000, 100_000])
def test_counts_that_are_often_zero_die_only_if_they_stay_zero(rows):
    time = np.arange(1, rows + 1)
    counts = np.random.default_rng(0).poisson(2, (8, rows))
    counts[:, -2:] = 0
    counts[0, rows // 2 :] = 0
    dead, *others = hpcring.decay({"p": np.arange(8), "t": time, "rho": counts}).curves
    assert dead.behaviour == "dies" and all(each.behaviour != "dies" for each in others)
    # Over a decade, the mean of n counts is known to about 1/√n. A sample of the rows would be far noisier.
    assert max(abs(each.last.value) for each in others) < 8 / np.sqrt(rows)


def test_a_single_curve_needs_no_x():
    time = np.geomspace(1, 1e4, 49)
    found = hpcring.decay(time, time**-0.25, 1e-3 * time**-0.25)
    assert found.curves[0].exponent.value == pytest.approx(0.25) and found.columns["x"] == "none"


def test_a_run_that_has_died_counts_as_zero_in_the_mean(tmp_path):
    rows = [
        (seed, t, float(t < end))
        for seed, end in enumerate([37, 501, 2000])
        for t in range(1, 1001)
        if t <= end
    ]
    *_, time, value, error = read(
        written(tmp_path / "a.csv", "p,seed,t,rho", "0.5,{},{},{}", rows), average="seed"
    )
    alive = np.array([time < end for end in (37, 501, 2000)])
    assert value == pytest.approx(alive.mean(axis=0))
    assert error == pytest.approx(alive.std(axis=0, ddof=1) / np.sqrt(3))
