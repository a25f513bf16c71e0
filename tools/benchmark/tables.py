"""How the time of `hpcring.decay` grows with the rows of its input, for each way of saving them."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py
import numpy as np

import hpcring
from hpcring.analysis.sources import as_tables, flatten
from hpcring.tables.selection import Selection
from hpcring.tables.times import points_in_time

_CURVES, _FORMATS = 15, ("%.4f", "%d", "%.6g")


def _rows(count: int) -> np.ndarray:
    """Rows of p, t and a density that scales as near an absorbing transition, with `count` times a curve."""
    p, t = np.array(np.meshgrid(np.linspace(0.69, 0.72, _CURVES), np.arange(1, count + 1), indexing="ij"))
    density = t**-0.16 * (np.logaddexp(0, (p - 0.7055) * t**0.58) / np.log(2)) ** 0.28
    return np.column_stack(
        [p.ravel(), t.ravel(), density.ravel() * np.random.default_rng(0).normal(1, 0.01, p.size)]
    )


def _text(header: str, separator: str = ",", decimal: str = ".") -> Callable[[Path, np.ndarray], None]:
    def save(folder: Path, rows: np.ndarray) -> None:
        np.savetxt(folder / "all.csv", rows, _FORMATS, separator, header=header, comments="")
        (folder / "all.csv").write_text((folder / "all.csv").read_text().replace(".", decimal))

    return save


def _files(folder: Path, rows: np.ndarray) -> None:
    for own in np.split(rows, _CURVES):
        np.savetxt(folder / f"rho_p{own[0, 0]:.4f}.dat", own[:, 1:], _FORMATS[1:], header="t rho")


def _side_by_side(folder: Path, rows: np.ndarray) -> None:
    p, t, density = rows.T.reshape(3, _CURVES, -1)
    header = ",".join(["t", *(f"p={each:.4f}" for each in p[:, 0])])
    np.savetxt(folder / "all.csv", np.vstack([t[0], density]).T, "%.6g", ",", header=header, comments="")


def _hdf5(folder: Path, rows: np.ndarray) -> None:
    with h5py.File(folder / "all.h5", "w") as file:
        file.update(zip(("p", "t", "rho"), rows.T, strict=True))


_WAYS = {
    "one CSV file": _text("$p$,$t$,$\\rho$"),
    "with a header of three lines": _text(",,rho\n,,mean\np,t,"),
    "with decimal commas": _text("p;t;rho", ";", ","),
    "a file for each p": _files,
    "a column for each p": _side_by_side,
    ".npy": lambda folder, rows: np.save(folder / "all.npy", rows),
    "plain HDF5": _hdf5,
}


def _seconds(work: Callable[[list[Path]], object], paths: list[Path]) -> float:
    """The shortest of three tries."""
    found = []
    for _ in range(3):
        began = time.perf_counter()
        work(paths)
        found.append(time.perf_counter() - began)
    return min(found)


def _read(paths: list[Path]) -> None:
    points_in_time(as_tables(flatten(paths), Selection(), ""), Selection())


def long_series(folder: Path) -> Iterator[str]:
    """`decay` on 15 curves of 100,000 rows, and its time over that for 10,000 rows."""
    for index, (name, save) in enumerate(_WAYS.items()):
        seconds = []
        for count in (10_000, 100_000):
            (own := folder / f"{index}-{count}").mkdir()
            save(own, _rows(count))
            seconds.append([_seconds(work, sorted(own.iterdir())) for work in (hpcring.decay, _read)])
        (whole, reading), (growth, reading_growth) = seconds[1], np.divide(seconds[1], seconds[0])
        yield f"{name}: {whole:.2f} s, {growth:.1f}×; reading alone {reading:.2f} s, {reading_growth:.1f}×"
