"""The reduced data, as a folder of CSV files."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd

from hpcring.errors import InputError

POINT = ["N", "delta"]
EARLY, END = 1e5, 1e6  # the two durations
LARGE = 2**16  # the size that has every Δ
LOWEST_CURVE = 1.86  # below it, at most one ring in eight has a cluster at `EARLY`: too few for a curve
LOWEST_RISE = 1.96  # below it, F is mostly the background Ω², which depends on the size
HALF_DECADES = np.arange(2, 6.1, 0.5)  # log10 of their ends


def slips_column(power: float) -> str:
    return f"slips_{power:g}"


@dataclass(frozen=True)
class Tables:
    decay: pd.DataFrame
    rings: pd.DataFrame
    clusters: pd.DataFrame
    pieces: pd.DataFrame
    rotor: pd.DataFrame
    methods: pd.DataFrame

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
        """The rings whose state at that time is known. A point at which all locked earlier stays so."""
        rings = self.rings[(self.rings.start == start) & (self.rings.duration <= duration)]
        rings = rings[rings.duration == rings.groupby(POINT).duration.transform("max")]
        locked = rings.lock_time.notna().groupby([rings.N, rings.delta]).transform("all")
        return rings[(rings.duration == duration) | locked]

    def curves(self) -> dict[float, pd.DataFrame]:
        """For each Δ, the largest of the rings that were followed longest."""
        rings = self.rings[(self.rings.start == "random") & (self.rings.delta >= LOWEST_CURVE)]
        for column in ("duration", "N"):
            rings = rings[rings[column] == rings.groupby("delta")[column].transform("max")]
        return dict(iter(rings.groupby("delta")))
