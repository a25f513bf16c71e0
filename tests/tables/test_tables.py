"""Tests that a table of size, x, value and error reads the same however it was saved, or is refused."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcring import InputError
from hpcring.analysis.tables import read_tables
from hpcring.tables.selection import Selection

ROWS = [
    (size, x, size * x - 30.5, 0.25 + x / 8) for size in (16, 1024) for x in (0.5, 1.125, 1.75, 2.25, 3.5)
]
CLEAN = "".join(" ".join(map(str, row)) + "\n" for row in ROWS)


def read(
    folder, text, *, name="table.dat", encoding="utf-8", observable=None, columns=(), where=(), average=()
):
    """Write the text to a file, and read it as curves with these options."""
    (folder / name).write_bytes(text.encode(encoding))
    selection = Selection.of(dict(columns), dict(where), average)
    return read_tables([folder / name], observable=observable, selection=selection)


def assert_clean(curves):
    """Assert that the curves hold exactly ROWS."""
    assert list(zip(curves.size, curves.x, curves.value, curves.error, strict=True)) == ROWS


@settings(derandomize=True, max_examples=120, deadline=None)
@given(
    style=st.sampled_from([" .", "\t.", ",.", ";.", "|.", " ,", "\t,", ";,"]),
    order=st.one_of(st.none(), st.permutations(range(4))),
    names=st.sampled_from(
        [("size", "x", "value", "error"), ("L", "T", "Binder", "Err"), ("N", "Δ", "y", "dy")]
    ),
    title=st.sampled_from(["", "Run 12 of 2024\n", "# made by hand\n\n", "Sizes 16, 1024; seed 7\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    end=st.sampled_from(["\n", "\r\n", "\n\n"]),
    quote=st.sampled_from(["", '"']),
)
def test_every_way_of_saving_gives_the_same_table(
    tmp_path_factory, style, order, names, title, encoding, end, quote
):
    rows = [[str(cell).replace(".", style[1]) for cell in row] for row in ROWS[::-1]]
    if order:
        rows = [[row[index] for index in order] for row in (names, *rows)]
    text = title + end.join(style[0].join(quote + cell + quote for cell in row) for row in rows)
    assert_clean(read(tmp_path_factory.getbasetemp(), text, encoding=encoding))


@pytest.mark.parametrize(
    "text",
    [
        "# L beta chi error\n" + CLEAN,
        "size temperature magnetisation uncertainty\n" + CLEAN + "end of data\n",
        "a b c d\n" + CLEAN,
        CLEAN.replace(" ", "\t").replace("1024", "1,024"),
        CLEAN.replace(" ", ";").replace(".", ",").replace("1024", "1.024"),
        CLEAN.replace(" ", "\t").replace("1024", "1 024"),
        CLEAN.replace(" ", "\t").replace("16\t", "16\t\t"),
        CLEAN.replace("\n", "D+00  # Fortran\n"),
        "sep=;\n" + CLEAN.replace(" ", ";").replace("\n", ";;\n") + ";;;;;\n",
        ",size,x,value,error\n" + "".join(f"{i},{','.join(map(str, row))}\n" for i, row in enumerate(ROWS)),
        "size x value error note\n" + CLEAN.replace("\n", " fine\n"),
        CLEAN + CLEAN,
    ],
)
def test_other_layouts(tmp_path, text):
    assert_clean(read(tmp_path, text))


def test_a_named_column_with_its_error(tmp_path):
    text = "N,delta,seeds,F,F_error,ipr,ipr_error\n"
    text += "".join(f"{size},{x},50,1,1,{value},{error}\n" for size, x, value, error in ROWS)
    assert_clean(read(tmp_path, text, observable="IPR"))
    with pytest.raises(InputError, match=r"which column is the value: F, ipr.*--columns value=F"):
        read(tmp_path, text)


@pytest.mark.parametrize("pattern", ["order_L{}.dat", "run2_N={}_T0.5.csv", "ising2d_{}.txt", "L{}/data.txt"])
def test_a_file_for_each_size(tmp_path, pattern):
    paths = [tmp_path / pattern.format(size) for size in (16, 1024)]
    for path, rows in zip(paths, (ROWS[:5], ROWS[5:]), strict=True):
        path.parent.mkdir(exist_ok=True)
        np.savetxt(path, np.array(rows)[:, 1:], header="['script.py', '../DATA/']")
    assert_clean(read_tables(paths))


def test_missing_values_and_zero_errors_are_treated_and_said(tmp_path):
    curves = read(tmp_path, "8,1,5,0.1\n8,2,6,0\n8,3,7,0.3\n8,4,#N/A,0.1\n8,5,,0.1\n")
    assert curves.error == pytest.approx([0.1, 0.2, 0.3])
    assert curves.notes == (
        "Points left out for a missing or undefined value: 2.",
        "Points with a zero or missing error take that of their neighbours: 1.",
    )


def test_long_curves_are_thinned(tmp_path):
    x = np.linspace(-30, 30, 3000)
    np.savetxt(tmp_path / "L8.dat", np.column_stack([x, np.tanh(x), np.full(len(x), 0.01)]))
    curves = read_tables([tmp_path / "L8.dat"])
    assert len(curves.x) <= 200 and np.sum(np.abs(curves.x) < 3) > 80
    assert "thinned" in curves.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        (CLEAN.replace("1.75", "1.7S", 1), "line 3: '1.7S' is not a number"),
        (CLEAN.replace("0.5", "O.5", 1), "line 1: 'O.5' is not a number"),
        (CLEAN.replace(" 1.75", "", 1), "line 3: 3 columns"),
        (CLEAN.replace("0.3125", "-0.3125", 1), "line 1: the error is -0.3125"),
        (CLEAN.replace("16 ", "0 "), "line 1: the size is 0"),
        (CLEAN.replace("1.125", "1,125"), "line 2: in '1,125' the ',' may mark decimals or thousands"),
        (CLEAN.replace(".", ",").replace(" ", ","), "Decimal commas need a separator"),
        ("0.1 1 0.1\n0.2 2 0.1\n", "no column of sizes"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, text)
    assert "table.dat" in str(caught.value)
