"""Converts `Results` for pandas and xarray. The methods of `Results` that call this describe the output.

Both libraries are optional, so they are imported only when they are asked for.
"""

import logging
import math
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcring.analysis.activity import activity_table
from hpcring.analysis.ensemble import sampled_columns, summarize
from hpcring.analysis.goals import goal_table
from hpcring.analysis.pooling import pool
from hpcring.analysis.series import read_series, series_table
from hpcring.errors import HpcringError, InputError

if TYPE_CHECKING:
    from hpcring.analysis.results import Results

log = logging.getLogger(__name__)

# xarray holds a dense array, which is mostly empty if the sizes have different values of Δ or seeds.
# An array is refused if it exceeds both of these limits.
_MAX_CELLS, _MAX_CELLS_PER_RUN = 10**6, 20


class MissingLibrary(HpcringError, ImportError):
    """An optional library is not installed."""


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise MissingLibrary(f"to_{name} needs {name}. Install it: pip install {name}") from None


def to_pandas(results: "Results", table: str, observable: str | None = None) -> Any:
    """A DataFrame of one of the tables that `hpcring export` prints, with the protocol in its `attrs`."""
    tables = {
        "runs": lambda: results.runs,
        "summary": lambda: summarize(pool([results]), observable),
        "activity": lambda: activity_table(pool([results])),
        "series": lambda: series_table(pool([results]), observable),
        "goal": lambda: goal_table(results),
    }
    if table not in list(tables):
        raise InputError(f"there is no table {table!r}. Choose from: {', '.join(tables)}")
    frame = _library("pandas").DataFrame(tables[table]())
    frame.attrs = dict(results.protocol)
    return frame


def to_xarray(results: "Results") -> Any:
    """A Dataset with a dimension for each column that identifies a run, and a variable for each other."""
    xarray = _library("xarray")
    keys = results.contents.key_columns(results.protocol)
    dimensions = [name for name in keys if name in results and (name != "direction" or results[name].any())]
    axes = {name: np.unique(results[name], return_inverse=True) for name in dimensions}
    shape = tuple(len(values) for values, _ in axes.values())
    if math.prod(shape) > max(_MAX_CELLS, _MAX_CELLS_PER_RUN * len(results)):
        raise InputError(
            f"{results.path}: its {len(results):,} runs would lie in a box of {math.prod(shape):,}, since "
            "its sizes share few values of delta or few seeds. Use to_pandas."
        )
    places = tuple(place for _, place in axes.values())

    def dense(values: np.ndarray, *more: str) -> tuple[list[str], np.ndarray]:
        """Spread values with a row for each run over the grid. `more` names their further dimensions."""
        full = math.prod(shape) == len(results)
        array = np.full((*shape, *values.shape[1:]), 0 if full else np.nan, values.dtype if full else float)
        array[places] = values
        return [*dimensions, *more], array

    variables = {name: dense(results[name]) for name in results if name not in keys}
    coordinates: dict[str, Any] = {name: values for name, (values, _) in axes.items()}
    pooled = pool([replace(results, total=results.done)])  # with every run, also of a partial sweep
    bins = pooled.bins  # in the order of the rows, if all have the same edges
    if len({each.edges.tobytes() for each in bins}) == 1:
        edges = bins[0].edges
        rates = np.concatenate([each.rates for each in bins])
        variables["slip_rate"] = dense(rates, "t_end")
        active = np.concatenate([each.active / each.sites for each in bins])
        variables["active_share"] = dense(np.where(np.isnan(rates), np.nan, active), "t_end")
        coordinates |= {"t_end": edges[1:], "t_start": ("t_end", edges[:-1])}
    elif bins:
        log.warning('the activity is left out, since an axis changes its bins. Use to_pandas("activity").')
    for name in sampled_columns(results.runs):
        series = list(read_series(pooled, name))
        if len({each.time.tobytes() for each in series}) == 1:
            variables[f"{name}_series"] = dense(
                np.concatenate([each.values for each in series]), f"{name}_time"
            )
            coordinates[f"{name}_time"] = series[0].time
        elif series:
            log.warning('the series %s is left out, since its times vary. Use to_pandas("series").', name)
    # netCDF has no attribute that is None or a truth value.
    stated = {key: value for key, value in results.protocol.items() if value is not None}
    attributes = {key: int(value) if isinstance(value, bool) else value for key, value in stated.items()}
    attributes["sweep_mode"] = attributes.pop("mode")  # scipy would take it for the mode of its file
    return xarray.Dataset(variables, coordinates, attributes)
