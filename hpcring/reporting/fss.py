"""`hpcring.fss`: findings that can be printed and drawn."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hpcring.analysis.fit_result import FitResult
from hpcring.analysis.fitting import FitOptions, analyse, checked
from hpcring.analysis.sources import Source, flatten
from hpcring.reporting.folder import publishing
from hpcring.reporting.wording import as_text
from hpcring.scaling.collapse import RESAMPLES
from hpcring.tables.selection import Selection


class Findings(FitResult):
    """`print` it to read it; `as_dict` gives what `hpcring fss --json` prints."""

    def __str__(self) -> str:
        return as_text(self)

    def plot(self, directory: str | os.PathLike[str]) -> list[Path]:
        """Draw the fits as PNG and PDF files named fss-*. Returns the paths of the PNGs."""
        from hpcring.reporting.figures.fits import figures  # matplotlib is slow to import
        from hpcring.reporting.style import save

        with publishing(Path(directory), "fss") as scratch:
            return [
                Path(directory, save(figure, scratch, f"fss-{name}").name) for name, figure in figures(self)
            ]


def fss(
    *inputs: "Source | Iterable[Source]",
    observable: str | None = None,
    fix: Mapping[str, float] | None = None,
    correction: bool = False,
    min_size: float = 0,
    direction: str | None = None,
    resamples: int = RESAMPLES,
    columns: Mapping[str, str | int] | None = None,
    where: Mapping[Any, Any] | None = None,
    average: str | int | Iterable[str | int] = (),
    x: str | None = None,
) -> Findings:
    """Fit y = N^kappa f((x - critical) N^inv_nu), and find and extrapolate the pseudo-critical points.

    `inputs` are result files (paths, or what `hpcring.load` returns) of one protocol, or text tables.
    `observable` is F unless named; for tables it names a column. `fix` holds any of critical, inv_nu (or nu),
    kappa and omega. `correction` adds the term N^-omega g(z). Sizes below `min_size` are left out.
    `direction`, "up" or "down", is the half of a continuation to collapse. `x` is the axis to follow, delta
    unless named, and `where` gives a value to each other axis that varies.

    For tables, `columns` gives size, x, value and error, or count and trials, by name or position from 1.
    `where` keeps the rows with a value, or one of a list, in a column. Rows that differ in the columns
    `average` are samples of one point.
    """
    held = checked(fix or {})
    selection = Selection.of(columns or {}, where or {}, average, x)
    options = FitOptions(
        observable, held, correction or "omega" in held, min_size, direction, resamples, selection
    )
    return Findings(**vars(analyse(flatten(inputs), options)))
