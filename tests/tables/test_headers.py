"""Tests of headers, of the evidence for a column's role, and of values that differ by rounding."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcring
from hpcring import InputError
from hpcring.analysis.tables import read_tables
from hpcring.tables.rounding import without_rounding
from tests.scaling.test_collapse import PUBLIC, needs_public
from tests.tables.test_forms import lines, suggestion
from tests.tables.test_tables import CLEAN, ROWS, assert_clean, read

SIDE_BY_SIDE = [small + large for small, large in zip(ROWS[:5], ROWS[5:], strict=True)]


@pytest.mark.parametrize("title", ["", "Results,,,,\n,,,,\n", "Run 12 of 2024\n\n"])
@pytest.mark.parametrize(
    ("header", "form", "value"),
    [
        (",,U,U\n,,mean,sem\nL,T,,", "{},{},{},{}", "U mean"),
        (",,U,U,U\n,,mean,std,sem\nL,T,,,", "{},{},{},7,{}", "U mean"),
        (",L,T,U,U\n,,,mean,sem", "7,{},{},{},{}", "U mean"),
        ("L,T,U,,\n,,mean,error,", "{},{},{},{},", "U"),
        ("L,T,U_mean,U_sem", "{},{},{},{}", "U_mean"),
        ("L,T,U,err\n-,K,a.u.,a.u.", "{},{},{},{}", "U"),
        (r"$\sigma_U$,$\langle U\rangle$,$\beta$,$L$", "{3},{2},{1},{0}", r"$\langle U\rangle$"),
        (r"$L$,$P$,$\LANGLE U\RANGLE$,$\SIGMA_U$", "{},{},{},{}", r"$\LANGLE U"),
        (r"$\delta U$ $U$ $p$ $L$", "{3} {2} {1} {0}", "$U$"),
        ("# column 1: T\n# column 2: system size\n# column 3: U\n# column 4: error", "{1} {0} {2} {3}", "U"),
    ],
)
def test_headers_of_several_lines_or_with_markup(tmp_path, title, header, form, value):
    for observable in (None, "U"):
        curves = read(tmp_path, title + lines(header, form), observable=observable)
        assert_clean(curves)
        assert curves.columns["value"].startswith(value)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        (",m,m,err,err\nL,16,1024,16,1024\nT,,,,", "{1},{2},{6},{3},{7}"),
        (",m,m,err,err\nL,16.0,1024.0,16.0,1024.0\nT,,,,", "{1},{2},{6},{3},{7}"),
        (",L=16,,L=1024,\nT,m,err,m,err", "{1},{2},{3},{6},{7}"),
        (";L=16;;L=1024;;\nT;m;err;m;err;", "{1};{2};{3};{6};{7};"),
    ],
)
def test_sizes_in_one_line_of_the_header(tmp_path, header, form):
    curves = read(tmp_path, lines(header, form, SIDE_BY_SIDE))
    assert_clean(curves)
    assert curves.columns["size"] == "in the names of the columns"


def test_the_roles_are_always_said(tmp_path):
    said = {"size": "column 1", "x": "column 2", "value": "column 3", "error": "column 4"}
    assert read(tmp_path, CLEAN).columns == said
    curves = read(tmp_path, lines("T U", "{1} {2}({3})"), name="L8.dat")
    assert curves.columns == {
        "size": "8 from names such as L8.dat",
        "x": "T",
        "value": "U",
        "error": "beside the value",
    }
    assert "spread of single samples" in read(tmp_path, lines("L T U U_std", "{} {} {} {}")).notes[0]


def test_no_column_is_dropped_or_misused_in_silence(tmp_path):
    curves = read(tmp_path, lines("T,L=16,L=1024,L=large", "{1},{2},{6},{7}", SIDE_BY_SIDE))
    assert "names give no size: L=large" in curves.notes[0]
    with pytest.raises(InputError, match="no column is left for the value"):
        read(tmp_path, lines("L,T,U_sem", "{0},{1},{3}"))


def test_row_numbers_are_no_x(tmp_path):
    with pytest.raises(InputError, match="only counts the rows"):
        read(tmp_path, "".join(f"{n},{x},{y}\n" for n, (_, x, y, _) in enumerate(ROWS)), name="L8.csv")


def smooth(header):
    """A magnetisation, and then an energy that is smaller than its range."""
    x = np.linspace(0, 2, 30)
    return lines(
        header,
        "{},{},{},{}",
        [(size, at, np.tanh(size * (at - 1)), 0.4 + at / 9) for size in (4, 8) for at in x],
    )


@pytest.mark.parametrize("header", ["", "L,T,m,sigma", "L,T,m,dm", "L,T,y,e"])
def test_a_hint_of_an_error_bar_needs_the_numbers_to_agree(tmp_path, header):
    assert read(tmp_path, smooth(header), **suggestion(tmp_path, smooth(header), "too large")).guessed.all()


@pytest.mark.parametrize(("header", "form"), [("e,m", "{3},{2}"), ("m,e", "{2},{3}"), ("sigma,m", "{3},{2}")])
def test_another_quantity_is_no_error_bar(tmp_path, header, form):
    assert (
        read(tmp_path, lines("L,T," + header, "{0},{1}," + form), observable="m").columns["error"] == "none"
    )


def test_an_empty_file_among_many_is_skipped(tmp_path):
    for name, text in {"L8.dat": "", "L16.dat": "# running\nT U err\n", "all.dat": CLEAN}.items():
        (tmp_path / name).write_text(text)
    curves = read_tables(sorted(tmp_path.iterdir()))
    assert_clean(curves)
    assert "Skipped" in curves.notes[0] and "L8.dat" in curves.notes[0] and "L16.dat" in curves.notes[0]


def test_values_that_differ_by_rounding_are_one(tmp_path):
    rows = [
        (0.1 + 0.2, 0.1 + 0.7, 1),
        (float(np.float32(0.3)), 0.8, 3),
        (0.4, 0.8, 5),
        (0.3, 0.8, 2),
        (0.3, 0.9, 7),
    ]
    curves = read(tmp_path, lines("L,T,q,y", "8,{},{},{}", rows), where={"q": 0.8})
    assert (curves.x.tolist(), curves.value.tolist()) == ([0.3, 0.4], [2, 5])


@settings(derandomize=True, max_examples=100, deadline=None)
@given(start=st.integers(-30, 30), power=st.integers(-12, 12), offset=st.sampled_from([0, 10**3, 10**9]))
def test_rounding_joins_twins_and_keeps_every_grid(start, power, offset):
    grid = np.array([float(f"{offset + start + n}e{power}") for n in range(20)])
    assert np.array_equal(without_rounding(grid), grid)
    twins = (offset + start) * 10.0**power + np.arange(20) * 10.0**power
    assert len(np.unique(without_rounding(np.append(grid, twins)))) == 20
    assert len(np.unique(without_rounding(np.geomspace(1e-30, 1, 31) * 10.0**power))) == 31


@needs_public
def test_the_made_tables_as_people_saved_them():
    made = PUBLIC / "made"
    with pytest.raises(InputError, match=r"--where q=0\.1"):
        hpcring.fss(made / "pandas_groupby.csv")
    with pytest.raises(InputError, match="which column is the value: e, m"):
        hpcring.fss(made / "energy_column.csv")
    for given_as, options, said in (
        (made / "pandas_groupby.csv", {"where": {"q": 0.1}}, "value = span mean; error = span sem"),
        (made / "energy_column.csv", {"observable": "m"}, "value = m; error = none"),
        (made / "table.npy", {}, "value = column 3; error = column 4"),
        (np.load(made / "table.npy"), {}, "value = column 3; error = column 4"),
    ):
        found = hpcring.fss(given_as, resamples=20, **options)
        assert said in str(found) and found.as_dict()["columns"] == found.columns
        for estimate, truth in ((found.critical, 0.4), (found.inv_nu, 0.75), (found.kappa, 0)):
            assert abs(estimate.value - truth) < 3 * estimate.error < 0.2
