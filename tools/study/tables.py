"""The reduced data, as a folder of CSV files."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd

from hpcring.errors import InputError

POINT = ["N", "delta"]
HALF_DECADES = np.arange(2.5, 6.1, 0.5)  # log10 of their ends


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

    def ensembles(self, duration: float | None = None, start: str = "random") -> pd.DataFrame:
        """The rings at one duration. By default, each point is taken at its longest."""
        rings = self.rings[self.rings.start == start]
        return rings[rings.duration == (duration or rings.groupby(POINT).duration.transform("max"))]
