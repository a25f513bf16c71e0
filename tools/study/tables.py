"""The small tables that hold the study's results: a folder of CSV files, such as docs/data.

Each but the last joins what `hpcring export` or `hpcring decay` reports of several sweeps. Its column `sweep`
has the name of the config in configs/study/onset. All figures and numbers of docs/study.md follow from them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd

import hpcring
from hpcring.errors import InputError
from tools.study.rotor import table as rotor_table

CONFIGS = Path(__file__).parents[2] / "configs/study/onset"
ONSETS = ("onset-12", "onset-16", "onset-20")
LATE = ("late", "latest")
IN_TIME = ("density", "rise", *LATE)  # the sweeps that record the slip rate against time
_AVERAGES = ("slip_rate", "F", "variance", "ipr", "clusters")


@dataclass(frozen=True)
class Tables:
    """The study's results. Each field is stored as a CSV file of the same name."""

    onsets: pd.DataFrame  # what each search has found, as `export --goal` has it
    averages: pd.DataFrame  # some columns of `export --summary`
    decay: pd.DataFrame  # the slip rate in each bin of time, as `export --activity` has it
    clusters: pd.DataFrame  # the clusters in a ring against time, as `export --series` has them
    exponents: pd.DataFrame  # the slip rate's exponent between the times `t_start` and `t_end`, from `decay`
    rotor: pd.DataFrame  # a row for each Δ at which a cluster was built (`rotor.build`)

    @classmethod
    def collect(cls, folder: Path, rotor: pd.DataFrame | None = None) -> "Tables":
        """Read NAME.h5 in this folder for each config, and build the cluster unless its table is given."""

        def joined(names: Iterable[str], table: Callable[[hpcring.Results], pd.DataFrame]) -> pd.DataFrame:
            frames = {name: table(_finished(folder / f"{name}.h5")) for name in names}
            return pd.concat(frames, names=["sweep"]).reset_index("sweep").reset_index(drop=True)

        return cls(
            onsets=joined(ONSETS, lambda results: results.to_pandas("goal")),
            averages=joined(("density", "rise", "level"), _averages),
            decay=joined(IN_TIME, lambda results: results.to_pandas("activity")),
            clusters=joined(LATE, lambda results: results.to_pandas("series")),
            exponents=joined(IN_TIME, _exponents),
            rotor=rotor_table() if rotor is None else rotor,
        )

    @classmethod
    def read(cls, folder: Path) -> "Tables":
        files = [folder / f"{field.name}.csv" for field in fields(cls)]
        if missing := [file for file in files if not file.is_file()]:
            raise InputError(f"{missing[0]}: no such file. Name a folder like docs/data.")
        return cls(*map(pd.read_csv, files))

    @staticmethod
    def curves(table: pd.DataFrame) -> pd.DataFrame:
        """Select one curve for each Δ from a table in time: that of the largest rings, leaving out LATE."""
        table = table[~table.sweep.isin(LATE)]
        return table[table.groupby("delta").N.transform("max") == table.N]

    def write(self, folder: Path) -> None:
        for name, table in vars(self).items():
            table.to_csv(folder / f"{name}.csv", index=False, float_format="%.7g")


def _finished(path: Path) -> hpcring.Results:
    results = hpcring.load(path)
    if results.done < results.total:
        raise InputError(f"{path}: its sweep is not finished. `make study` resumes it.")
    return results


def _averages(results: hpcring.Results) -> pd.DataFrame:
    """The means over rings at each N and Δ. The slip rate is per site and unit of time."""
    summary = results.to_pandas("summary")
    window = summary.N * results.config["time"]["measure"]
    summary = summary.assign(slip_rate=summary.slips / window, slip_rate_error=summary.slips_error / window)
    return summary.filter(
        ["N", "delta", "seeds", *(name + end for name in _AVERAGES for end in ("", "_error"))]
    )


def _exponents(results: hpcring.Results) -> pd.DataFrame:
    """The local exponents of each curve, each over a factor of four in time, and that of its last decade."""
    rows = []
    for curve in hpcring.decay(results).curves:
        point, last = (int(curve.history.size), curve.x), curve.exponent
        for time, value, error in zip(curve.time, curve.local, curve.local_error, strict=True):
            rows.append((*point, "local", *time * np.logspace(-0.3, 0.3, 2), value, error))
        rows.append((*point, "last decade", curve.until / 10, curve.until, last.value, last.error))
    return pd.DataFrame(rows, columns=["N", "delta", "kind", "t_start", "t_end", "value", "error"])
