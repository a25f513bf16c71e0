"""Sorts out the inputs of `fss`, `decay` and `report`: result files, loaded results, or text tables.

A `Selection` holds the user's options --x, --where, --columns and --average.
"""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from hpcring.analysis.axes import axis_named
from hpcring.analysis.goals import Question
from hpcring.analysis.pooling import PooledResults, axes_in, pool
from hpcring.analysis.slices import along
from hpcring.errors import InputError
from hpcring.tables.cells import MAX_BYTES
from hpcring.tables.selection import Selection
from hpcring.text import read_text, starts_like_hdf5

if TYPE_CHECKING:
    from hpcring.analysis.results import Results

Source: TypeAlias = "str | os.PathLike[str] | Results"


def flatten(inputs: Iterable["Source | Iterable[Source]"]) -> list[Source]:
    """Make one list of arguments that are each a source or a collection of sources."""
    sources: list = []
    for one in inputs:
        single = isinstance(one, str | os.PathLike) or hasattr(one, "runs")
        sources += [one] if single else list(one)  # type: ignore[arg-type]
    if not sources:
        raise InputError("No input was given. Name at least one file.")
    return sources


def loaded(source: Source) -> "Results":
    """Load a results file, unless it is loaded already."""
    if not isinstance(source, str | os.PathLike):
        return source
    from hpcring.analysis.results import load  # tables need no HDF5

    return load(Path(source))


def as_pooled(sources: list[Source], selection: Selection) -> PooledResults:
    """Load and pool result files, and cut them down to curves along the selected axis."""
    results = [loaded(source) for source in sources]
    question = Question.of(results[0].config)
    x = axis_named(selection.x or (question and question.axis) or "delta", "--x", axes_in(results))
    return along(pool(results, x), x, selection.where)


def as_tables(sources: list[Source], selection: Selection, export: str) -> list[Path]:
    """The paths of the sources if all are text tables, and an empty list if all are results.

    A mixture raises InputError. `export` is the flag of `hpcring export` that a message should suggest.
    """
    tables = [Path(one) for one in sources if isinstance(one, str | os.PathLike) and not _is_hdf5(Path(one))]
    if 0 < len(tables) < len(sources):
        read_text(tables[0], limit=MAX_BYTES)  # if it is missing or unreadable, say that instead
        raise InputError(f"{tables[0]} is a text table, among result files. Fit the two kinds separately.")
    if (selection.columns or selection.average) and not tables:
        raise InputError(
            f"{getattr(sources[0], 'path', sources[0])}: --columns and --average are for text "
            f"tables. Drop them, or fit the table from `hpcring export {export}`."
        )
    return tables


def _is_hdf5(path: Path) -> bool:
    try:
        if path.is_file():
            with path.open("rb") as file:
                return starts_like_hdf5(file.read(8)) or path.suffix in (".h5", ".hdf5")
    except OSError:
        pass  # the reader names the cause
    return path.suffix in (".h5", ".hdf5")
