"""Tests of reading a size or an x from the names of files and folders, and from the keys of dicts."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcring import InputError
from hpcring.analysis.sources import flatten
from hpcring.tables.in_name import TableNames
from hpcring.tables.selection import Selection
from hpcring.tables.times import points_in_time

CURVE = np.array([[1, 0.5], [2, 0.25], [4, 0.125]])


def found(role, names, mark=None):
    paths = [Path("/home/user7/project", name) for name in names.split()]
    tables = TableNames(paths)
    return [tables.find(path, role, mark) for path in paths]


@pytest.mark.parametrize(
    ("role", "names", "values"),
    [
        ("x", "rho_p6.450e-01.dat rho_p6.550e-01.dat", [0.645, 0.655]),
        ("x", "rho_p=9.5e-06.dat rho_p=1e-05.dat", [9.5e-6, 1e-5]),
        ("x", "rho_p0p63.dat rho_p0p646.dat", [0.63, 0.646]),
        ("x", "L64p0p63 L64p0p646", [0.63, 0.646]),
        ("x", "L64p5.dat L64p7.dat", [5, 7]),
        ("x", "rho_p0,645.dat rho_p0,65.dat", [0.645, 0.65]),
        ("x", "p.645.dat p=.65.dat", [0.645, 0.65]),
        ("x", "rho.0.645.dat rho.0.65.dat", [0.645, 0.65]),
        ("x", "p0.625/run1.dat p0.635/run1.dat", [0.625, 0.635]),
        ("x", "0.625/run4.dat 0.635/run5.dat", [0.625, 0.635]),
        ("x", "p0.5_seed1.dat p0.5_seed2.dat p0.6_seed1.dat", [0.5, 0.5, 0.6]),
        ("x", "T2_1.dat T3_1.dat", [2, 3]),
        ("x", "T2.0_r0.1.dat T2.0_r0.2.dat", [0.1, 0.2]),
        ("x", "dp1d_0.5.dat", [0.5]),
        ("x", "v2_1.0_h0.0.dat v2_2.0_h0.0.dat", [1, 2]),
        ("x", "q4_10.dat q4_20.dat", [10, 20]),
        ("size", "L16_s17.dat L16_s93.dat", [16, 16]),
        ("size", "m_N1.60e+02.dat m_N3.20e+02.dat", [160, 320]),
        ("size", "m_L2^3.dat m_L2^4.dat", [8, 16]),
        ("size", "L4.dat L5.dat", [4, 5]),
        ("size", "L16/N1000.dat L32/N1000.dat", [16, 32]),
        ("size", "16/binder4.dat 32/binder4.dat", [16, 32]),
        ("size", "ising_16x16_run1.dat ising_32x32_run2.dat", [16, 32]),
        ("size", "fort.16 fort.32", [16, 32]),
    ],
)
def test_the_right_number_is_read_whole(role, names, values):
    assert [(each.value, each.notes) for each in found(role, names)] == [(value, []) for value in values]


@given(
    values=st.lists(st.floats(-1e6, 1e6).map(lambda x: round(x, 12)), min_size=2, max_size=5, unique=True),
    number=st.sampled_from(["{}", "{:.16e}", "{:.12f}"]),
    name=st.sampled_from(["rho_p={}.dat", "L64_lambda_{}_run{}.csv", "p={}/seed{}.txt", "2d/T={}"]),
)
def test_a_number_comes_back_however_python_wrote_it(values, number, name):
    names = [name.format(number.format(value), place) for place, value in enumerate(values)]
    assert [each.value for each in found("x", " ".join(names))] == values


@pytest.mark.parametrize(
    ("role", "names", "values", "doubt"),
    [
        ("size", "m_N512.dat m_N1k.dat", [512, 1000], "k is read as 1000"),
        ("size", "run16.dat run32.dat", [16, 32], "may only count the runs"),
        ("x", "h0.5_g1.dat h0.5_g2.dat", [1, 2], "may only count the runs"),
    ],
)
def test_a_doubtful_reading_is_remarked_on(role, names, values, doubt):
    read = found(role, names)
    assert [each.value for each in read] == values and doubt in read[-1].notes[0]


@pytest.mark.parametrize(
    ("role", "names", "words"),
    [
        ("size", "run1.dat run2.dat run3.dat", "seems to count the runs.*--columns size=run"),
        ("size", "slurm-4100.out slurm-4101.out", "seems to count the runs"),
        ("x", "rho_lambda3_295.dat rho_lambda3_305.dat", "may be 3.295 or two numbers"),
        ("x", "p0_644.dat p0_645.dat", "may be 0.644 or two numbers"),
        ("x", "p0_995.dat p1_005.dat", "may be 0.995 or two numbers"),
    ],
)
def test_an_ambiguous_name_is_refused(role, names, words):
    with pytest.raises(InputError, match=words):
        found(role, names)


def test_the_users_mark_settles_it(tmp_path):
    assert [each.value for each in found("size", "run1.dat run2.dat", "run")] == [1, 2]
    paths = [tmp_path / name for name in ("W8_p0.5_h0.1.dat", "W8_p0.6_h0.2.dat")]
    for path in paths:
        np.savetxt(path, np.column_stack([CURVE, [0.01] * 3]))
    with pytest.raises(InputError, match="does not give one x"):
        points_in_time(paths, Selection())
    reading = points_in_time(paths, Selection({"x": "h", "size": "W"}))
    assert reading.points[:2].tolist() == [[8] * 6, [0.1] * 3 + [0.2] * 3]
    assert reading.points[4].tolist() == [0.01] * 6
    assert reading.columns["x"] == "0.1, 0.2 from names such as W8_p0.5_h0.1.dat"


RUNS = {(p, seed): CURVE * [1, p + seed] for p in (-0.5, 3.25) for seed in range(3)}


@pytest.mark.parametrize(
    "data",
    [
        RUNS,
        {p: {seed: RUNS[p, seed] for seed in range(3)} for p, _ in RUNS},
        {f"p={p}": {f"seed{seed}": RUNS[p, seed] for seed in range(3)} for p, _ in RUNS},
        {f"seed{seed}": {p: RUNS[p, seed] for p, _ in RUNS} for _, seed in RUNS},
    ],
)
def test_seeds_are_averaged_within_each_x(data):
    points = points_in_time(flatten([data]), Selection(average=["group"])).points
    assert points[1].tolist() == [-0.5] * 3 + [3.25] * 3
    assert points[3] == pytest.approx(np.outer([0.5, 4.25], CURVE[:, 1]).ravel())
