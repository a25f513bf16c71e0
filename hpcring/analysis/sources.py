"""Sorts out the inputs of `fss`, `decay` and `report`: results, or tables as text, as arrays or in memory.

A `Selection` holds the user's options --x, --where, --columns and --average.
"""

import io
import os
from collections.abc import Iterable, Mapping
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from hpcring.analysis.axes import axis_named
from hpcring.analysis.goals import Question
from hpcring.analysis.pooling import PooledResults, axes_in, pool
from hpcring.analysis.slices import along
from hpcring.errors import InputError
from hpcring.tables.arrays import Arrays
from hpcring.tables.cells import MAX_BYTES
from hpcring.tables.containers import is_data
from hpcring.tables.numpy_files import load_numpy
from hpcring.tables.reading import Input
from hpcring.tables.selection import Selection
from hpcring.text import read_text, starts_like_hdf5

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from hpcring.analysis.results import Results

Source: TypeAlias = "str | os.PathLike[str] | Results"
Data: TypeAlias = "ArrayLike | Mapping[Any, Any]"  # data frames and xarray objects are among these


def flatten(inputs: Iterable[Any]) -> list[Any]:
    """Make one list of arguments that are each a source or a collection of them. Data become `Arrays`."""
    inputs = list(inputs)
    if len(inputs) > 1 and is_data(inputs):  # a column in each argument
        if any(isinstance(one, Number) for one in inputs):
            raise InputError("One of the columns is a single number. Give columns of equal length.")
        return [Arrays(Path("the columns"), {f"arr_{place}": one for place, one in enumerate(inputs)})]
    given: list = []
    for one in inputs:
        single = isinstance(one, str | bytes | os.PathLike) or is_data(one) or not isinstance(one, Iterable)
        given += [one] if single or _is_results(one) else list(one)
    if not given:
        raise InputError("No input was given. Name at least one file.")
    sources = []
    for index, one in enumerate(given):
        if not (isinstance(one, str | os.PathLike) or _is_results(one)):
            if not is_data(one):
                raise InputError(
                    f"An input of the type {type(one).__name__} cannot be read. Give a path, loaded results, "
                    "an array, a dict of columns, a DataFrame or an xarray object."
                )
            # The name has no digits, which would be taken for a size.
            letter = f" {chr(ord('A') + index % 26) * (index // 26 + 1)}" if len(given) > 1 else ""
            one = Arrays(
                Path(f"the {'array' if type(one).__name__ == 'ndarray' else type(one).__name__}{letter}"), one
            )
        sources.append(one)
    return sources


def _is_results(given: Any) -> bool:
    return hasattr(given, "runs") and not is_data(given)


def loaded(source: "Source | Arrays") -> "Results":
    """Load a results file, unless it is loaded already."""
    if isinstance(source, Arrays):
        raise InputError(
            f"{source.path}: this takes results of hpcring. Give other data to `fss` or `decay`."
        )
    if not isinstance(source, str | os.PathLike):
        return source
    from hpcring.analysis.results import load  # tables need no HDF5

    return load(Path(source))


def as_pooled(sources: list[Source], selection: Selection, observable: str | None = None) -> PooledResults:
    """Load and pool result files, and cut them down to curves of this observable along the selected axis."""
    results = [loaded(source) for source in sources]
    question = Question.of(results[0].config)
    x = axis_named(selection.x or (question and question.axis) or "delta", "--x", axes_in(results))
    uses_slips = not observable or "slip" in observable.lower() or "clusters" in results[0].protocol.values()
    return along(pool(results, x, uses_slips=uses_slips), x, selection.where)


def as_tables(sources: list[Any], selection: Selection, export: str) -> list[Input]:
    """The sources as paths of text tables and as arrays, or an empty list if all are results.

    A mixture raises InputError. `export` is the flag of `hpcring export` that a message should suggest.
    """
    tables = [table for table in map(_as_table, sources) if table is not None]
    if 0 < len(tables) < len(sources):
        if isinstance(tables[0], Path):
            read_text(tables[0], limit=MAX_BYTES)  # if it is missing or unreadable, say that instead
        kind = "a text table" if isinstance(tables[0], Path) else "a table"
        raise InputError(f"{name_of(tables[0])} is {kind}, among result files. Fit the two kinds separately.")
    if (selection.columns or selection.average) and not tables:
        raise InputError(
            f"{name_of(sources[0])}: --columns and --average are for text "
            f"tables. Drop them, or fit the table from `hpcring export {export}`."
        )
    return tables


def name_of(source: Any) -> Path:
    """What messages call a source."""
    return Path(source if isinstance(source, str | os.PathLike) else source.path)


def _as_table(source: Any) -> Input | None:
    """The source in the form that `hpcring.tables` reads, or None if it is results."""
    if not isinstance(source, str | os.PathLike):
        return source if isinstance(source, Arrays) else None
    path = Path(source)
    kind = _kind_of(path)
    if kind == "hdf5":
        from hpcring.storage.plain import is_plain, load_plain  # text tables need no HDF5

        return load_plain(path) if path.is_file() and is_plain(path) else None
    return load_numpy(path) if kind == "numpy" else path


def _kind_of(path: Path) -> Literal["hdf5", "numpy", "text"]:
    try:
        with path.open("rb") if path.is_file() else io.BytesIO() as file:
            start = file.read(8)
    except OSError:
        start = b""  # the reader names the cause
    if starts_like_hdf5(start) or path.suffix in (".h5", ".hdf5"):
        return "hdf5"
    return "numpy" if start.startswith(b"\x93NUMPY") or (start and path.suffix.lower() == ".npz") else "text"
