"""Tests of tables with errors in their cells, counts, a column for each size, or more columns than needed."""

import json
import re
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcring
from hpcring import InputError
from hpcring.analysis.tables import read_tables
from hpcring.cli import commands
from hpcring.tables import cells
from hpcring.tables.notation import read_number
from hpcring.tables.selection import Selection
from tests.scaling.test_collapse import PUBLIC, needs_public
from tests.tables.test_tables import ROWS, assert_clean, read


def lines(header, form, rows=ROWS):
    return header + "\n" + "".join(form.format(*row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("L T U", "{} {} {} +- {}"),
        ("", "{} {} {} +/- {}"),
        ("L T U dU", "{} {} {} ± {}"),
        ("L T U +- err", "{} {} {} +- {}"),
        ("L T U", "{} {} {} +-{}"),
        ("L T U", "{} {} {}±{}"),
        ("L,T,U", "{},{},{} +- {}"),
        ("U;L;T", "{2} ± {3};{0};{1}"),
        ("L\tT\tU", "{}\t{}\t{}\t+-\t{}"),
        ("L T U", "{} {} {}({})"),
        ("L T U +/-", "{} {} {} {}"),
        ("L T E(J) dE(J)", "{} {} {} {}"),
        ("size x y e", "{} {} {} {}"),
        ("L T U sigma_U", "{} {} {} {}"),
        ("L,T,h,U,std,sweeps", "{},{},0,{},{},1000"),
        ("L,T,mean,std,sem", "{},{},{},77,{}"),
        ("L,T,T_err,value,error", "{},{},0.01,{},{}"),
        ("L,T,U,err,note", '{},{},{},{},"two\nlines"'),
        ("Ｌ，Ｔ，Ｕ，ｅｒｒ", "{}，{}，{}，{}"),
        ("width,T,U,err", "{},{},{},{}"),
        ("value,error,meta", '{2},{3},"{{""L"": {0}, ""T"": {1}}}"'),
    ],
)
def test_forms_that_need_no_option(tmp_path, header, form):
    assert_clean(read(tmp_path, lines(header, form)))


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    digits=st.integers(-(10**7), 10**7),
    error=st.integers(1, 999),
    decimals=st.integers(0, 8),
    power=st.sampled_from([0, -3, 12]),
    sign=st.sampled_from(".,"),
    form=st.sampled_from(["{}({}){}", "{} ({}){}", "{0}{2}({1})"]),
)
def test_brackets_hold_the_last_digits(digits, error, decimals, power, sign, form):
    text = form.format(f"{digits / 10**decimals:.{decimals}f}", error, f"e{power}" if power else "")
    unit = 10.0 ** (power - decimals)
    found = read_number(text.replace(".", sign), {sign})
    assert found == pytest.approx((digits * unit, error * unit), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("T,L=16,err,L=1024,err", "{1},{2},{3},{6},{7}"),
        ("T;16;error;1024;error", "{1};{2};{3};{6};{7}"),
        ("kT U_L16 U_L1024 dU_L16 dU_L1024", "{1} {2} {6} {3} {7}"),
        ("T\tN = 16\tN = 1024", "{1}\t{2} ± {3}\t{6} ± {7}"),
        ("T L16 L1024", "{1} {2} +- {3} {6} +- {7}"),
    ],
)
def test_a_column_for_each_size(tmp_path, header, form):
    side_by_side = [small + large for small, large in zip(ROWS[:5], ROWS[5:], strict=True)]
    assert_clean(read(tmp_path, lines(header, form, side_by_side)))


@pytest.mark.parametrize(
    ("header", "columns"),
    [("L,p,shots,errors", {}), ("d,p,trials,count", {}), ("L,p,all,bad", {"count": "bad", "trials": 3})],
)
def test_counts_add_up_and_have_binomial_errors(tmp_path, header, columns):
    curves = read(
        tmp_path, header + "\n8,0.1,1000,0\n8,0.2,400,90\n8,0.2,600,160\n8,0.3,0,0\n", columns=columns
    )
    assert curves.value.tolist() == [0, 0.25]
    assert curves.error == pytest.approx([1e-3, np.sqrt(0.25 * 0.75 / 1000)], rel=2e-3)


def suggestion(tmp_path, text, words):
    """The option that the refusal of this table suggests first, as keyword arguments for `read`."""
    with pytest.raises(InputError, match=words) as caught:
        read(tmp_path, text)
    typed = shlex.split(re.search(r"as in (--.*?)\.(?: |$)", str(caught.value))[1])
    pairs = [pair.split("=") for each in typed[1::2] for pair in each.split(",")]
    return {typed[0].removeprefix("--"): dict(pairs)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lines("L,T,m,chi", "{},{},{},{}"), "which column is the value: m, chi"),
        (lines("L,T,value,w", "{},{},{},{}"), "which column is the error: w"),
        (lines("L,T,beta,U,err", "{0},{1},{3},{2},{3}"), "which column is the x: T, beta"),
        (lines("L,N,T,U,err", "{0},{0}0,{1},{2},{3}"), "which column is the size: L, N"),
        (lines("", "{0} {1} {2} +- {3} {3} +- 0.1"), "cannot tell which of its columns"),
        (lines("", "{0} {1} {2} 1e6"), "too large for an error bar"),
        (
            lines("model,L,T,value,error", "a; $(b),{},{},{},{}") + lines("", "c,{},{},5,1"),
            r"line 2 has the size and x of line 13.*column model \(a; \$\(b\), c\)",
        ),
        (
            lines("g,J,seconds,L,T,y", "0,1,{3},{0},{1},{2}")
            + lines("", "0,2,7,{},{},5")
            + lines("", "1,1,8,{},{},6"),
            r"column g \(0, 1\) and in column J \(1, 2\)\.",
        ),
    ],
    ids=lambda _: "",
)
def test_nothing_is_guessed_and_the_option_shown_works(tmp_path, text, words):
    curves = read(tmp_path, text, **suggestion(tmp_path, text, words))
    assert list(zip(curves.size, curves.x, curves.value, strict=True)) == [row[:3] for row in ROWS]


def test_a_chosen_value_takes_no_other_columns_error(tmp_path):
    assert read(tmp_path, lines("L,T,m,chi", "{},{},{},{}"), observable="m").guessed.all()
    assert_clean(read(tmp_path, lines("L,T,m,err,chi,err", "{},{},9,9,{},{}"), observable="chi"))
    text = lines("L,T,m,chi,err", "{},{},{},{},0.5")
    with pytest.raises(InputError, match="error=none"):
        read(tmp_path, text, observable="m")
    assert read(tmp_path, text, columns={"value": "m", "error": "none"}).guessed.all()


def test_files_that_differ_in_a_constant_column_are_not_averaged(tmp_path):
    for model in "ab":
        (tmp_path / model).write_text(lines("L T U err model", "{} {} {} {} " + model))
    with pytest.raises(InputError, match="column model"):
        read_tables([tmp_path / "a", tmp_path / "b"])
    assert_clean(read_tables([tmp_path / "a", tmp_path / "b"], selection=Selection(where={"Model": ["B"]})))


def test_samples_are_averaged_when_asked(tmp_path):
    text = "L,T,seed,value,seconds\n" + "".join(f"8,1.0,{n},{y},{n}5\n" for n, y in enumerate([1, 1, 1, 5]))
    with pytest.raises(InputError, match="--average seed"):
        read(tmp_path, text)
    curves = read(tmp_path, text, average="seed")
    assert (curves.value.tolist(), curves.error.tolist()) == ([2], [1])
    assert read(tmp_path, text, average="seed", where={"seed": [0, "3.0"]}).value.tolist() == [3]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("T,L=8,L=16\nabout 0.5,1.5,2.5\n0.6,1.6,2.6\n0.7,1.7,2.7\n", "line 2: 'about 0.5' is not a number"),
        ("T,err,L=8,err,L=16\n0.5,0.1,1.5,0.1,2.5\n", r"column 2 \(err\) is one too many"),
        ("L,p,shots,errors\n8,0.1,1000,\n8,0.2,1000,\n", "no column is left for the value"),
        ('y,meta\n1,2,"{""L"": 8}"\n1,3,"{""L"" 8}"\n', "line 3: column 3 holds JSON"),
    ],
)
def test_a_spoilt_table_is_not_read_as_another(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"columns": {"value": "V"}}, "no column 'V'. Choose from: L, T, U, err"),
        ({"columns": {"value": 9}}, "no column '9'"),
        ({"columns": {"size": "W"}}, "no column 'W'"),
        ({"columns": {"x": "U", "value": 3}}, "one column two roles"),
        ({"columns": {"height": "U"}}, "no role 'height'"),
        ({"columns": {"count": "U", "trials": "err"}}, "line 2: the count is -22.5"),
        ({"columns": {"count": "T", "value": "U"}}, "Drop one pair"),
        ({"where": {"L": 17}}, "no row has L = 17. Choose from: 16, 1024"),
        ({"average": "seed"}, "--average: there is no column 'seed'"),
    ],
)
def test_bad_choices_are_named(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, lines("L T U err", "{} {} {} {}"), **options)


@pytest.mark.parametrize(
    ("limit", "words"), [("MAX_ROWS", "limit of 9 lines"), ("MAX_CELLS", "limit of 9 cells")]
)
def test_limits(tmp_path, monkeypatch, limit, words):
    monkeypatch.setattr(cells, limit, 9)
    with pytest.raises(InputError, match=words):
        read(tmp_path, lines("L T U err", "{} {} {} {}"))


@needs_public
def test_the_made_forms_hold_one_transition():
    names = ("plus_minus.txt", "brackets.txt", "column_per_size.csv", "counts.csv", "counts_with_json.csv")
    for name in names:
        curves = read_tables([PUBLIC / "made" / name])
        assert (curves.sizes.tolist(), len(curves.x)) == ([8, 16, 32, 64, 128], 125)
        assert not curves.guessed.any()
        assert np.all(np.abs(curves.value - 0.5)[curves.x == 1] < 4 * curves.error[curves.x == 1])


@needs_public
def test_two_models_from_the_command_line():
    path = PUBLIC / "made/two_models.csv"
    with pytest.raises(InputError, match="--where model=square"):
        hpcring.fss(path)
    options = ["--where", "model=square", "--columns", "size=L,x=3", "--json", "--resamples=20"]
    critical = json.loads(CliRunner().invoke(commands, ["fss", str(path), *options]).stdout)["critical"]
    assert abs(critical["value"] - 1) < 3 * critical["error"] < 0.003


@needs_public
def test_public_tables_are_read_as_published():
    paths = sorted(PUBLIC.glob("potts-q4/L*.dat"))
    selection = Selection.of({"size": "L", "x": 1, "value": 8, "error": 10}, {}, ())
    curves = read_tables(paths, selection=selection)
    assert curves.sizes.tolist() == [32, 64, 128, 256, 384, 512, 768, 896]
    found = np.column_stack([curves.x, curves.value, curves.error])[curves.size == 32]
    assert np.array_equal(found, np.loadtxt(paths[0], usecols=(0, 7, 9)))
    with pytest.raises(InputError, match=r"differ in column .*--where"):
        read_tables([PUBLIC / "error-counts/stats.csv"])


def test_errors_may_stand_before_their_sizes_if_one_leads(tmp_path):
    curves = read(tmp_path, "err,L=16,err,L=8,T\n0.2,2.5,0.1,1.5,0.5\n")
    assert (curves.value.tolist(), curves.error.tolist()) == ([1.5, 2.5], [0.1, 0.2])
