"""Reads and writes the six small tables that hold the study's results, and selects rings from them.

The tables are a folder of CSV files, such as docs/data. All figures and numbers of docs/study.md follow from
them, without the large results files. `tools/study/__init__.py` defines the study's words.
"""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd

from hpcring.errors import InputError

POINT = ["N", "delta"]  # the columns that name a point of the grid
EARLY, END = 1e5, 1e6  # the duration of the first sweeps, and of those that carry them on
LARGE = 2**16  # the main N, which is run across the whole range of Δ
LOWEST_CURVE = 1.86  # below this Δ, too few rings (one in eight at most) burst at `EARLY` to give a curve
LOWEST_RISE = 1.96  # below this Δ, F is mostly the Ω² of the locked background, which depends on N
HALF_DECADES = np.arange(2, 6.1, 0.5)  # slips are counted in half decades of time that end at 10 to these


def slips_column(power: float) -> str:
    """Name the column of `rings` that counts the slips from t = 10^(power − 0.5) to 10^power."""
    return f"slips_{power:g}"


@dataclass(frozen=True)
class Tables:
    """The study's results. Each field is stored as a CSV file of the same name."""

    decay: pd.DataFrame  # the mean slip rate at each point, in each bin of time (`reduction.decay_table`)
    rings: pd.DataFrame  # a row for each ring and duration (`reduction.ring_table`)
    clusters: pd.DataFrame  # the density of clusters at each point and time (`reduction.cluster_table`)
    pieces: pd.DataFrame  # a row for each cluster that was cut out and run alone (`pieces.examine`)
    rotor: pd.DataFrame  # a row for each Δ at which a cluster was built (`rotor.build`)
    methods: pd.DataFrame  # the fast method against rk4, by observable and point (`sweeps.compare_methods`)

    @classmethod
    def read(cls, folder: Path) -> "Tables":
        files = [folder / f"{field.name}.csv" for field in fields(cls)]
        if missing := [file for file in files if not file.is_file()]:
            raise InputError(f"{missing[0]}: no such file. Name a folder like docs/data.")
        return cls(*map(pd.read_csv, files))

    def write(self, folder: Path) -> None:
        for name, table in vars(self).items():
            table.to_csv(folder / f"{name}.csv", index=False, float_format="%.7g")

    def at(self, duration: float, start: str = "random") -> pd.DataFrame:
        """Return the rows of the rings whose state at t = `duration` is known, for one kind of `start`.

        These are the rings that ran for that long, and those at points where every ring had locked in a
        shorter run, since a locked ring stays locked. `start` is "random" for random phases, or "level" for a
        locked state.
        """
        rings = self.rings[(self.rings.start == start) & (self.rings.duration <= duration)]
        rings = rings[rings.duration == rings.groupby(POINT).duration.transform("max")]
        locked = rings.lock_time.notna().groupby([rings.N, rings.delta]).transform("all")
        return rings[(rings.duration == duration) | locked]

    def curves(self) -> dict[float, pd.DataFrame]:
        """For each Δ, return the rings that give its decay curve: the largest of those that ran longest."""
        rings = self.rings[(self.rings.start == "random") & (self.rings.delta >= LOWEST_CURVE)]
        for column in ("duration", "N"):
            rings = rings[rings[column] == rings.groupby("delta")[column].transform("max")]
        return dict(iter(rings.groupby("delta")))
