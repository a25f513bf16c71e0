"""Results for pandas and xarray, which are optional."""

import logging
import math
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcring.analysis.activity import activity_table
from hpcring.analysis.pooling import pool
from hpcring.errors import HpcringError, InputError

if TYPE_CHECKING:
    from hpcring.analysis.results import Results

log = logging.getLogger(__name__)

# A grid whose Δ or seeds differ between sizes leaves most of its box empty.
_ANY_BOX, _EMPTIEST_BOX = 10**6, 20


class MissingLibrary(HpcringError, ImportError):
    pass


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise MissingLibrary(f"to_{name} needs {name}. Install it: pip install {name}") from None


def to_pandas(results: "Results", table: str) -> Any:
    tables = {
        "runs": lambda: results.runs,
        "summary": lambda: pool([results]).summary,
        "activity": lambda: activity_table(pool([results])),
    }
    if table not in list(tables):
        raise InputError(f"there is no table {table!r}. Choose from: {', '.join(tables)}")
    frame = _library("pandas").DataFrame(tables[table]())
    frame.attrs = dict(results.protocol)
    return frame


def to_xarray(results: "Results") -> Any:
    xarray = _library("xarray")
    keys = results.contents.key_columns(results.protocol)
    dimensions = [name for name in keys if name in results and (name != "direction" or results[name].any())]
    axes = {name: np.unique(results[name], return_inverse=True) for name in dimensions}
    shape = tuple(len(values) for values, _ in axes.values())
    if math.prod(shape) > max(_ANY_BOX, _EMPTIEST_BOX * len(results)):
        raise InputError(
            f"{results.path}: its {len(results):,} runs would lie in a box of {math.prod(shape):,}, since "
            "its sizes share few values of delta or few seeds. Use to_pandas."
        )
    places = tuple(place for _, place in axes.values())

    def boxed(values: np.ndarray, *more: str) -> tuple[list[str], np.ndarray]:
        whole = math.prod(shape) == len(results)
        box = np.full((*shape, *values.shape[1:]), 0 if whole else np.nan, values.dtype if whole else float)
        box[places] = values
        return [*dimensions, *more], box

    variables = {name: boxed(results[name]) for name in results if name not in keys}
    coordinates: dict[str, Any] = {name: values for name, (values, _) in axes.items()}
    bins = pool([results]).bins  # in the order of the rows, if all have the same edges
    if len({each.edges.tobytes() for each in bins}) == 1:
        edges = bins[0].edges
        rates = np.concatenate([each.slips / (each.size * np.diff(edges)) for each in bins])
        variables["slip_rate"] = boxed(rates, "t_end")
        variables["active_share"] = boxed(np.concatenate([each.active / each.size for each in bins]), "t_end")
        coordinates |= {"t_end": edges[1:], "t_start": ("t_end", edges[:-1])}
    elif bins:
        log.warning('the activity is left out, since an axis changes its bins. Use to_pandas("activity").')
    # netCDF has no attribute that is None or a truth value.
    described = {
        k: int(v) if isinstance(v, bool) else v for k, v in results.protocol.items() if v is not None
    }
    described["sweep_mode"] = described.pop("mode")  # scipy would take it for the mode of its file
    return xarray.Dataset(variables, coordinates, described)
