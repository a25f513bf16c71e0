"""The public function `hpcring.fss`, for finite-size scaling. The fit is in analysis/fitting.py."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hpcring.analysis.fit_result import FitResult
from hpcring.analysis.fitting import FitOptions, analyse, checked, checked_form
from hpcring.analysis.sources import Data, Source, flatten
from hpcring.arguments import as_dict, as_number, as_whole, as_word
from hpcring.reporting.folder import publishing
from hpcring.reporting.wording import as_text
from hpcring.scaling.collapse import RESAMPLES
from hpcring.tables.selection import Selection


class Findings(FitResult):
    """What `fss` found. `print` it to read what `hpcring fss` prints.

    Attributes:
        verdict: `"good"`, `"drifts"`, `"poor"`, `"unconstrained"`, `"no collapse"` or `"too few data"`. Quote
            the values without further comment only if it is `"good"`.
        messages: The reasons for the verdict, and what to run next.
        warnings: Sentences about the input, such as that a sweep is partial.
        estimates: The `Estimate` of each parameter of the fit, by name.
        observable: The name of what was fitted.
        x: The name of the axis that was followed, or `"x"` for tables.
        direction: `"up"` or `"down"` in a continuation, and otherwise `"none"`.
        landmarks: The pseudo-critical points. Each kind has a `name`, its `points` by size, and their
            `extrapolation` to infinite size.
        collapse: The data collapse in full, or `None` for a threshold sweep or a search.
        thresholds: The fits of a threshold sweep in full, or `None` for other input.
        loops: The hysteresis at each size, if a continuation went both ways.
        from_tables: Whether the input was tables, and not result files.
        columns: For tables, which column had each role, such as `{"size": "L", "x": "T", ...}`.
        event: For a search, what it looked for, such as `"slip_free crosses 0.5"`. Otherwise it is empty.
    """

    def __str__(self) -> str:
        return as_text(self)

    def plot(self, directory: str | os.PathLike[str]) -> list[Path]:
        """Draw the fits, as PNG and PDF files named fss-*.

        Args:
            directory: The folder to write into. Only figures from an earlier call are replaced there.

        Returns:
            The paths of the PNG files.
        """
        from hpcring.reporting.figures.fits import figures  # matplotlib is slow to import
        from hpcring.reporting.style import save

        with publishing(Path(directory), "fss") as scratch:
            return [
                Path(directory, save(figure, scratch, f"fss-{name}").name) for name, figure in figures(self)
            ]


def fss(
    *inputs: "Source | Data | Iterable[Source | Data]",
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
    form: str = "power",
    dimension: int | None = None,
) -> Findings:
    """Fit y = N^kappa f((x − critical) N^inv_nu), and extrapolate the pseudo-critical points.

    Args:
        *inputs: Result files that differ only in their grids, as paths or as what `load` returns. Or tables
            of a size, x, a value and its error: as text, .npy, .npz or plain HDF5 files, or as NumPy arrays,
            dicts of columns, DataFrames or xarray objects.
        observable: What to fit as y. For result files it is `"F"` by default, or any column, or an average
            such as `"r_binder"`. For tables it names a column. Without it, the points that a search has found
            are extrapolated, and nothing is collapsed.
        fix: Values at which to hold any of `critical`, `inv_nu` (or `nu`), `kappa` and `omega`. The
            BKT form has `ln_n0` (or `n0`) in place of `inv_nu`.
        correction: Whether to add the correction to scaling N^−omega g(z) to f(z). For the BKT form it is
            g(z) / ln(N/N₀).
        min_size: Smaller sizes are left out.
        direction: Which half of a continuation to fit, `"up"` or `"down"`.
        resamples: The number of bootstrap samples behind the errors.
        columns: For tables, the columns that hold `"size"`, `"x"`, `"value"` and `"error"`, or `"count"` and
            `"trials"`. Give each by name, or by position counted from 1.
        where: Keeps only the runs or rows with a value, or one of a list of values, in an axis or a column.
            Every axis that varies, other than x, needs one value here.
        average: For tables, the columns that tell apart samples of one point, such as a seed.
        x: The axis to follow. By default it is `"delta"`.
        form: `"power"`, or `"bkt"` for a Berezinskii–Kosterlitz–Thouless transition, in which ln²(N/N₀) takes
            the place of N^inv_nu. `estimates["ln_n0"]` is then ln N₀.
        dimension: A system of size N has N^dimension sites. This tells which exponents point to a first-order
            transition. Result files know it, and for tables it is taken to be 2 or 3.

    Returns:
        The `Findings`, with the critical point, the exponents and a verdict.

    Raises:
        InputError: An input cannot be read or does not suit an option.
    """
    name = checked_form(form)
    given = as_dict("fix", fix, '{"kappa": 0}')
    held = checked({key: as_number(f"fix[{key!r}]", value) for key, value in given.items()}, name)
    options = FitOptions(
        observable=as_word("observable", observable),
        fix=held,
        correction=correction or "omega" in held,
        min_size=0 if min_size is None else as_number("min_size", min_size),
        direction=as_word("direction", direction),
        resamples=as_whole("resamples", resamples),
        selection=Selection.of(columns, where, average, x),
        form=name,
        dimension=None if dimension is None else as_whole("dimension", dimension),
    )
    return Findings(**vars(analyse(flatten(inputs), options)))
