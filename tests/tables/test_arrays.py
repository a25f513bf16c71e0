"""Tests that a table reads the same as an array, a dict, a data frame, an xarray object or a binary file."""

import pickle
import zipfile

import h5py
import numpy as np
import pytest

import hpcring
from hpcring import InputError
from hpcring.analysis.sources import as_tables, flatten
from hpcring.analysis.tables import read_tables
from hpcring.tables.points import points_by_size
from hpcring.tables.selection import Selection
from hpcring.tables.times import points_in_time
from tests.tables.test_tables import ROWS, assert_clean

pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")

TABLE = np.array(ROWS)
COLUMNS = dict(zip(("L", "T", "m", "m_err"), TABLE.T, strict=True))
GRID = {
    "L": np.array([16, 1024]),
    "T": TABLE[:5, 1],
    "m": TABLE[:, 2].reshape(2, 5),
    "err": TABLE[:, 3].reshape(2, 5),
}
FRAME = pd.DataFrame(COLUMNS)
DATASET = FRAME.set_index(["L", "T"]).to_xarray()
BY_SIZE = {16: TABLE[:5, 1:], 1024: TABLE[5:, 1:]}


def read(*inputs, observable=None, where=(), average=()):
    selection = Selection.of({}, dict(where), average)
    return read_tables(as_tables(flatten(inputs), selection, ""), observable=observable, selection=selection)


FORMS = {
    "rows": TABLE,
    "single precision": TABLE.astype(np.float32),
    "transposed": TABLE.T,
    "list of rows": ROWS,
    "tuple of columns": tuple(TABLE.T),
    "records": FRAME.to_records(index=False),
    "records with an index": FRAME.to_records(),
    "dict": COLUMNS,
    "dict of lists": FRAME.to_dict("list"),
    "dict with settings": COLUMNS
    | {"note": "fine", "sweeps": 1000, "run": {"h": 0}, "timings": [1.0, 2.0, 3.0]},
    "grid": GRID,
    "grid the other way round": {name: each.T for name, each in GRID.items()},
    "mesh": {name: each.reshape(2, 5) for name, each in COLUMNS.items()},
    "array for each size": BY_SIZE,
    "dict for each size": {"T": GRID["T"]}
    | {f"L{16 * 64**n}": {"m": GRID["m"][n], "err": GRID["err"][n]} for n in (0, 1)},
    "list of dicts": [
        {"L": 16 * 64**n, "T": GRID["T"], "m": GRID["m"][n], "err": GRID["err"][n]} for n in (0, 1)
    ],
    "names beside a matrix": {"data": TABLE[:, ::-1], "columns": ["err", "m", "T", "L"]},
    "frame": FRAME,
    "names in LaTeX": dict(
        zip(("$L$", "$T$", r"$\langle |m| \rangle$", r"$\Delta m$"), TABLE.T, strict=True)
    ),
    "frame without names": pd.DataFrame(TABLE),
    "shuffled frame": FRAME.sample(frac=1, random_state=0).reset_index(),
    "frame with an index": FRAME.set_index(["L", "T"]),
    "frame of other types": FRAME.convert_dtypes().astype({"L": "category", "T": str}).assign(runs="many"),
    "pivot": FRAME.pivot(index="T", columns="L"),
    "frame for each size": dict(list(FRAME.groupby("L"))),
    "dataset": DATASET,
    "datasets of one size": [DATASET.sel(L=16), DATASET.sel(L=1024)],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_curves(form):
    assert_clean(read(FORMS[form]))


def test_columns_as_arguments():
    assert_clean(read(*TABLE.T))
    assert_clean(read(FRAME["L"], FRAME["T"], FRAME["m"], FRAME["m_err"]))


@pytest.mark.parametrize(
    "values", [DATASET["m"], FRAME.set_index(["L", "T"])["m"], np.ma.array(TABLE[:, :3])]
)
def test_values_without_errors(values):
    curves = read(values)
    assert curves.value.tolist() == TABLE[:, 2].tolist() and curves.columns["error"] == "none"


@pytest.mark.parametrize(
    ("name", "cell"),
    [("rel_err", float), ("err_rel (%)", lambda r: 100 * r), ("rel_err [%]", "{:.16%}".format)],
)
def test_a_relative_error_is_a_share_of_the_value(name, cell):
    shares = (FRAME["m_err"] / FRAME["m"].abs()).map(cell)
    curves = read(FRAME.drop(columns="m_err").assign(**{name: shares}))
    assert curves.error == pytest.approx(TABLE[:, 3], rel=1e-14) and "(relative)" in curves.columns["error"]


def test_masked_values_are_missing():
    assert len(read(np.ma.masked_equal(TABLE, TABLE[0, 2])).x) == 9


def test_an_axis_without_coordinates_is_never_fitted_but_may_be_averaged():
    samples = GRID["m"][..., None] + [-1, 0, 1]
    labelled = xr.DataArray(samples, {"L": GRID["L"], "T": GRID["T"]}, ("L", "T", "seed"), "m")
    for data, name in ((labelled, "seed"), ({"L": GRID["L"], "T": GRID["T"], "m": samples}, "axis2")):
        with pytest.raises(InputError, match=f"--average {name}"):
            read(data)
        curves = read(data, average=name)
        assert curves.value == pytest.approx(TABLE[:, 2]) and curves.error == pytest.approx(3**-0.5)
        reading = points_by_size(flatten([data]), Selection.of({}, {}, name))
        assert reading.columns["error"] == "the spread of the samples"
    with pytest.raises(InputError, match="no column is left"):
        read(DATASET["m"].drop_vars("T"))


def test_columns_that_number_or_count_samples_get_no_role():
    samples = pd.concat([FRAME.assign(seed=seed, m=FRAME["m"] + seed) for seed in (-1, 0, 1)])
    with pytest.raises(InputError, match="--average seed"):
        read(samples[["L", "T", "seed", "m"]])
    means = samples.groupby(["L", "T"])["m"].agg(["mean", "sem", "size"])
    for frame in (means, means.reset_index().iloc[:, ::-1], means.assign(note="fine")):
        assert read(frame).size.tolist() == TABLE[:, 0].tolist()
    in_time = points_in_time(flatten([means.rename_axis(["p", "t"])]), Selection())
    assert in_time.columns == {"x": "p", "t": "t", "value": "mean", "error": "sem"}
    # Here the rows differ only in `size`, so it is that of the system.
    assert_clean(read(FRAME.set_axis(["size", "T", "mean", "sem"], axis=1)[["T", "mean", "sem", "size"]]))


def test_groups_are_not_mixed():
    groups = {"square": COLUMNS, "kagome": COLUMNS | {"m": 2 * COLUMNS["m"]}}
    with pytest.raises(InputError, match="--where group=square"):
        read(groups)
    assert_clean(read(groups, where={"group": "square"}))


def saved(path, content):
    with h5py.File(path, "w") as file:
        for name, (values, attributes) in content.items():
            file[name] = values
            file[name].attrs.update(attributes)
    return path


def test_files_of_numpy(tmp_path):
    np.save(tmp_path / "a.npy", TABLE)
    np.save(tmp_path / "b.npy", FRAME.to_records(index=False))
    np.savez(tmp_path / "c.npz", TABLE)
    np.savez_compressed(tmp_path / "d.npz", **GRID)
    np.savez(tmp_path / "f.npz", *TABLE.T)
    np.savez(tmp_path / "e.npz", L16=BY_SIZE[16], L1024=BY_SIZE[1024])
    for path in tmp_path.iterdir():
        assert_clean(read(path))
    for size, table in BY_SIZE.items():
        np.save(tmp_path / f"m_L{size}.npy", table)
    assert_clean(read(tmp_path.glob("m_L*")))


@pytest.mark.parametrize(
    "content",
    [
        {name: (each, {"unit": "none"}) for name, each in GRID.items()},
        {"results/table": (FRAME.to_records(index=False), {})},
        {"data": (TABLE[:, ::-1], {"columns": ["err", "m", "T", "L"]})},
        {f"run{n}": (table, {"L": size}) for n, (size, table) in enumerate(BY_SIZE.items())},
        {
            f"L{16 * 64**n}/{name}": (COLUMNS[name][5 * n : 5 * n + 5], {})
            for n in (0, 1)
            for name in ("T", "m", "m_err")
        },
    ],
)
def test_plain_hdf5(tmp_path, content):
    assert_clean(read(saved(tmp_path / "mine.h5", content)))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_a_pickle_is_never_run(tmp_path):
    objects = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", **COLUMNS, settings=objects)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(InputError, match=f"{name}: .*(pickled|not a text file)"):
            hpcring.fss(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_files_that_are_damaged_or_too_large_are_refused(tmp_path):
    np.save(tmp_path / "cut.npy", TABLE)
    np.savez(tmp_path / "cut.npz", TABLE)
    for path in list(tmp_path.iterdir()):
        path.write_bytes(path.read_bytes()[:-30])
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive, archive.open("m.npy", "w") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 4)}
        )
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("m", (10**12, 4), float, chunks=(10, 4))
    with h5py.File(tmp_path / "loop.h5", "w") as file:
        file["again"] = file["/"]
    with h5py.File(tmp_path / "outside.h5", "w") as file:
        file.create_dataset("m", (4, 4), float, external=[(str(tmp_path / "cut.npy"), 0, 128)])
    for path in tmp_path.iterdir():
        words = {"cut": "cannot be read", "outside": "other files"}.get(path.stem, "more than the limit")
        with pytest.raises(InputError, match=f"{path.name}: .*{words}"):
            hpcring.fss(path)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (TABLE[:, 0], r"shape \(10,\) is no table"),
        (np.ones((2, 3, 4)), "is no table"),
        ([[1, 2, 3], [1, 2]], "differ in length"),
        (COLUMNS | {"T": TABLE[:9, 1]}, r"T has the shape \(9,\), but others have \(10,\)"),
        ({"L": [8, 16], "T": [1.5, 2.5], "m": np.eye(2)}, "fits several axes"),
        (COLUMNS | {"m": 1j * TABLE[:, 2]}, "no column is left for the value.*no real numbers in m"),
        (TABLE[:, [1, 0, 2, 3]], "which column is the size: 2, 1"),
        (pd.concat([FRAME, FRAME["m"] + 1], axis=1), "two columns are named 'm'"),
        (COLUMNS | {"m_err": -TABLE[:, 3]}, "the dict, row 1: the error is -0.3125"),
        ({"arr_0": TABLE[:, 1], "T": 2.0, "y": 1.0}, "the dict: there is no column of sizes"),
        ({}, "no rows of numbers"),
        (FRAME[:0], "no rows of numbers"),
        (3.5, "type float cannot be read"),
        (None, "type NoneType cannot be read"),
    ],
)
def test_what_is_no_table_is_named(data, words):
    with pytest.raises(InputError, match=words):
        hpcring.fss(data)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("fix", "kappa=0"),
        ("fix", {"kappa": None}),
        ("columns", ["L", "T", "m", "m_err"]),
        ("columns", FRAME.columns),
        ("where", "L>8"),
        ("where", FRAME["L"] > 8),
        ("observable", ["m"]),
        ("x", ["T"]),
        ("min_size", "large"),
        ("resamples", 50.5),
        ("dimension", [2]),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(name, value):
    with pytest.raises(InputError, match=f"^{name}.* Give "):
        hpcring.fss(FRAME, **{name: value})
    if name in ("columns", "where", "observable", "x"):
        with pytest.raises(InputError, match=f"^{name}.* Give "):
            hpcring.decay(FRAME, **{name: value})


def test_numbers_may_be_given_as_they_are_typed():
    grid = {"L": np.array([8, 16, 32]), "T": np.linspace(-0.2, 0.2, 9)}
    grid["m"] = np.tanh(np.outer(grid["L"] ** 0.75, grid["T"]))
    found = hpcring.fss(grid, fix={"nu": "4/3"}, resamples=2e1, min_size=None, average=None)
    assert found.inv_nu.value == 0.75


def test_a_report_takes_no_arrays(tmp_path):
    with pytest.raises(InputError, match="takes results"):
        hpcring.report(TABLE, output=tmp_path / "report")


def test_paths_may_still_come_in_an_array_or_a_series(tmp_path):
    np.savetxt(tmp_path / "table.dat", TABLE)
    for paths in (np.array([str(tmp_path / "table.dat")]), pd.Series([tmp_path / "table.dat"])):
        assert_clean(read(paths))


TIME, XS = 2.0 ** np.arange(6), np.array([-0.5, 0.75])
DENSITY = np.exp(XS[:, None]) / TIME


@pytest.mark.parametrize(
    "data",
    [
        {"p": XS, "t": TIME, "rho": DENSITY},
        {x: np.column_stack([TIME, own]) for x, own in zip(XS, DENSITY, strict=True)},
        xr.DataArray(DENSITY, {"p": XS, "time": TIME}),
        pd.DataFrame(DENSITY.T, pd.Index(TIME, name="t"), pd.Index(XS, name="p")),
    ],
)
def test_curves_in_time(data):
    points = points_in_time(flatten([data]), Selection()).points
    assert np.array_equal(points[1:4], [XS.repeat(6), np.tile(TIME, 2), DENSITY.ravel()])
