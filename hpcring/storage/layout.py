"""The HDF5 layout that results files and checkpoints share. docs/format.md describes it for users.

A file has a header in its root attributes, and tables. A table is a group whose datasets (its columns) all
have one row for each run. Its key columns, such as N, delta and seed, say which run a row belongs to. The
table `runs` has the scalar results. Arrays whose shape depends on N are in one table for each size, such as
`profiles/256`, and the first word of that name is the table's kind. A table of states may have further tables
inside it, called parts, for the states of recorders. Anything else in a results file is its user's.

In memory, the content of a file is a flat dict, {"table/column": array}.
"""

import json
import math
import re
import stat
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from hpcring.engine.methods.fast import blocks_in
from hpcring.errors import InputError
from hpcring.observe.recorders.final_state import FinalState
from hpcring.storage.contents import ALONG, AN_AXIS, ATTRIBUTE, Contents, unsaid
from hpcring.storage.paths import status_of
from hpcring.storage.reading import Reader
from hpcring.text import starts_like_hdf5

if TYPE_CHECKING:
    from hpcring.config.definitions import Definitions

FORMAT = "hpcring"
FORMAT_VERSION = 4

RUNS = "runs"
# Kinds of table: the last phases of each continuation, the runs under way, and the states at their end.
ENDS, STATES, FINAL_STATES = "ends", "states", FinalState.table
LAST_STABLE = "critical_delta_stable"
# The columns that came with format 3, and what the rows of an older file read as in them. In such a state of
# the fast method, all sites are in tier 0.
LATER_COLUMNS = {LAST_STABLE: math.nan, "tiers": 0, "slope": 0.0, "bend": 0.0}
UNKNOWN_TWIST = math.inf  # of a run from before its sweep had the column `twist`
EXPORT_ORDER = (  # of the columns that come first after the keys
    "critical_delta",
    *("F", "ipr", "variance", "variance_ipr", "velocity", "winding"),
    *("locked", "lock_time", "slips", "order", "gradient_order", "twist"),
)
CHECKSUM = "crc32"  # an attribute of each column of a results file, and so the mark of what is ours
_ATTRIBUTES = ("config", "protocol", "paths", "legs", "total", "generation")
# Old name: new name.
FORMAT_1_STATES = {"sampled_phases": "trajectory/phases", "sampled_velocity": "trajectory/velocity"}
UNUSED_STATES = ("twin_sums", "twin_squares")  # in older checkpoints; they equal `sums` and `squares`

Content = dict[str, np.ndarray]
Shapes = dict[str, tuple[tuple[int, ...], np.dtype]]  # the shape and type of each dataset


@dataclass(frozen=True)
class Header:
    """The root attributes of a file. Each checkpoint has them all, and those of the newest file are valid."""

    config: dict[str, Any]  # the latest config, with all defaults filled in
    protocol: dict[str, Any]  # the keys that decide a run's result, flat, such as "time.measure"
    paths: dict[str, list[list[float]]]  # for continuation: each size's (direction, value) in order
    # A record of each leg, which is one launch of the sweep; see sweep/provenance.py.
    legs: list[dict[str, Any]]
    total: int  # the number of runs in the sweep, finished or not
    generation: int  # a counter that rises with each file written; a results file includes all lower ones
    contents: Contents = field(default_factory=Contents.here)
    listed_definitions: dict[str, Any] | None = None  # None in a file of format 1, 2 or 3

    @cached_property
    def definitions(self) -> "Definitions":
        """What hpcring chose for the sweep. For an old file that is worked out only when it is needed."""
        from hpcring.config.definitions import Definitions
        from hpcring.storage.old_definitions import old_definitions

        if self.listed_definitions is None:
            return old_definitions(self.config, self.axes)
        return Definitions(**self.listed_definitions)

    @property
    def axes(self) -> list[str]:
        """The parameters of the model that the sweep varies."""
        return self.contents.axes(self.protocol)

    @property
    def along(self) -> str:
        """The axis that a continuation follows."""
        return self.protocol.get(ALONG, "delta")

    def attributes(self) -> dict[str, Any]:
        """The header as HDF5 attributes. Dicts and lists become JSON."""
        values = {"format": np.bytes_(FORMAT), "format_version": FORMAT_VERSION}
        stored = {name: getattr(self, name) for name in _ATTRIBUTES} | {ATTRIBUTE: vars(self.contents)}
        stored["definitions"] = vars(self.definitions)
        for name, value in stored.items():
            # Fixed-length text, because HDF5 has no checksum on the heap that holds the other kind.
            values[name] = value if isinstance(value, int) else np.bytes_(json.dumps(value))
        return values

    @classmethod
    def read(cls, file: h5py.File) -> "Header":
        stored = {name: file.attrs[name] for name in _ATTRIBUTES}
        values: dict[str, Any] = {
            name: int(value) if isinstance(value, np.integer) else json.loads(value)
            for name, value in stored.items()
        }
        listed = json.loads(file.attrs["definitions"]) if file.attrs["format_version"] > 3 else None
        return cls(**values, contents=Contents.read(file), listed_definitions=listed)


def done_of_total(done: int, total: int, config: dict[str, Any]) -> str:
    """Such as "12 of 648", or "12 of about 648" while the config's goal may yet ask for more or fewer."""
    return f"{done} of {'about ' if config.get('goal') and done < total else ''}{total}"


def differences(one: dict[str, Any], other: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Yield (key, value in `one`, value in `other`) wherever two stored protocols differ. Values are text."""

    def shown(value: Any) -> str:
        return "(not set)" if value is None else value if isinstance(value, str) else json.dumps(value)[:200]

    for key in one | other:
        if one.get(key) != other.get(key):
            yield key, shown(one.get(key, unsaid().get(key))), shown(other.get(key, unsaid().get(key)))


def axis_advice(*values: str) -> str:
    """Advice to append to a message about differing values of a key. Empty unless one of them is an axis."""
    advice = (
        " A parameter is an axis for all runs of a file or for none. So put the key under `grid`, if only "
        "with one value; a file that lacks the axis gains it when that config is run on it. `fss`, `decay` "
        "and `report` read both kinds of file together."
    )
    return advice if AN_AXIS in values else ""


def open_results(path: Path) -> tuple[Reader, Header]:
    """Open a results file and read its header. The caller closes the reader.

    Raises InputError if the file is missing, is not one of hpcring's, or is of a newer format.
    """
    foreign = InputError(
        f"{path}: this is not an hpcring results file, and is left as it is. Check the name."
    )
    if not (status := status_of(path)):
        raise InputError(f"{path}: no such file. Check the name, or start the sweep with `hpcring run`.")
    if not stat.S_ISREG(status.st_mode):
        raise foreign
    with ExitStack() as on_failure:
        reader = Reader(path)
        on_failure.callback(reader.close)
        if not starts_like_hdf5(bytes(reader.bytes.block(0, 8))):
            raise foreign
        with reader.reading() as file:
            if not np.array_equal(file.attrs.get("format"), FORMAT.encode()):
                raise foreign
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path}: format version {version} is newer than this hpcring knows. Upgrade hpcring."
                )
            header = Header.read(file)
        on_failure.pop_all()
    return reader, header


def member(group: h5py.Group, name: str) -> Any:
    """The group or dataset of that name, or None. Soft and external links are not followed."""
    links, link = group.id.links, name.encode()
    return group[name] if links.exists(link) and links.get_info(link).type == h5py.h5l.TYPE_HARD else None


def table_name(kind: str, size: int, family: str = "") -> str:
    """The name of a table of one ring size, such as `profiles/256` or `activity/256@general-1.5`.

    Along an axis of the model's parameters, runs can differ in their time step, and so in the shape of a
    record. Runs with the same shapes have the same `Protocol.family`, and each family gets its own table.
    """
    return f"{kind}/{size}@{family}" if family else f"{kind}/{size}"


def tables_of(names: Collection[str], kind: str, size: int) -> list[str]:
    """Those of the table `names` that are of this kind and size, in any family. Parts are left out."""
    return [name for name in names if name.partition("@")[0] == f"{kind}/{size}" and name.count("/") == 1]


def table_names(file: h5py.File, kinds: Collection[str] | None = None) -> list[str]:
    """The names of hpcring's tables in a file, such as `runs`, `profiles/256` and `states/256/raster`.

    With `kinds`, only `runs` and the tables of those kinds are looked for.
    """
    groups = {RUNS: member(file, RUNS)}
    listed = Contents.read(file).records
    in_use = (key.removeprefix("record.") for key in _protocol(file) if key.startswith("record."))
    records = {*listed, *in_use}
    if kinds is None:
        kinds = (ENDS, STATES, *listed.values())
        if records > listed.keys():  # format 2 did not list a user's own record, whose group has any name
            kinds = [name for name in file if name != RUNS]
    for kind in kinds:
        if isinstance(sizes := member(file, kind), h5py.Group):
            groups |= {
                f"{kind}/{size}": member(sizes, size) for size in sizes if re.fullmatch(r"\d+(@.+)?", size)
            }
    for name, group in list(groups.items()):
        if name.startswith((STATES, FINAL_STATES)) and isinstance(group, h5py.Group):
            groups |= {f"{name}/{part}": member(group, part) for part in sorted(records)}
    return [
        name for name, group in groups.items() if isinstance(group, h5py.Group) and _ours(member(group, "N"))
    ]


def shapes_of(table: h5py.Group) -> Shapes:
    """The shape of a row and the type of each column of a table, with the LATER_COLUMNS that it lacks."""
    shapes = {name: (dataset.shape[1:], dataset.dtype) for name, dataset in columns_of(table).items()}
    if "critical_delta" in shapes and table.name == f"/{RUNS}":
        shapes.setdefault(LAST_STABLE, shapes["critical_delta"])
    if "anchor" in shapes and table.name.startswith((f"/{STATES}/", f"/{FINAL_STATES}/")):
        blocks = ((blocks_in(*shapes["anchor"][0]),), np.dtype(np.int8))
        shapes = {"tiers": blocks, "slope": shapes["anchor"], "bend": shapes["anchor"]} | shapes
    return shapes


def columns_of(table: h5py.Group) -> dict[str, h5py.Dataset]:
    """The datasets of a table that are hpcring's own, by name."""
    rows = (len(table["N"]),)
    return {name: d for name in table if _ours(d := member(table, name)) and d.shape[:1] == rows}


def _ours(item: Any) -> bool:
    """Whether `item` is a dataset of hpcring's. In a checkpoint, which has no attribute `done`, all are."""
    return isinstance(item, h5py.Dataset) and (CHECKSUM in item.attrs or "done" not in item.file.attrs)


def as_tables(name: str, keys: Content, columns: Content) -> Content:
    """The flat content of the table `name`, from its key columns and its other columns.

    Columns that are named "part/column" form a table inside it, which gets its own copy of the keys.
    """
    tables = {name} | {f"{name}/{column.rpartition('/')[0]}" for column in columns if "/" in column}
    content = {f"{table}/{key}": values for table in sorted(tables) for key, values in keys.items()}
    return content | {f"{name}/{column}": values for column, values in columns.items()}


def _protocol(file: h5py.File) -> dict[str, Any]:
    return json.loads(file.attrs.get("protocol", "{}"))


def key_columns(file: h5py.File) -> tuple[str, ...]:
    """The names of the columns that name a run in this file, in the order in which they sort its rows."""
    return Contents.read(file).key_columns(_protocol(file))


def keys_of(table: h5py.Group) -> Content:
    """The key columns of a table, read into memory."""
    keys = key_columns(table.file)
    return {name: dataset[:] for name, dataset in columns_of(table).items() if name in keys}


def ordered(columns: Collection[str], axes: Sequence[str] = ()) -> list[str]:
    """The names of the columns of `runs`, in the order in which they are exported."""
    first = ("N", *axes, "delta", "seed", *EXPORT_ORDER)
    return [name for name in first if name in columns] + sorted(set(columns) - set(first))
