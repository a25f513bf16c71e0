"""The file format, which docs/format.md describes.

Results and checkpoints share it. A file holds tables: groups whose datasets all have a row a run, and
which name their runs in their key columns. Here a file's content is a flat dict, {"table/column": array}.
Whatever else a results file holds is its user's.
"""

import json
import math
import re
import stat
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcring.errors import InputError
from hpcring.observe.recorders.final_state import FinalState
from hpcring.storage.contents import AN_AXIS, ATTRIBUTE, Contents, unsaid
from hpcring.storage.paths import status_of
from hpcring.storage.reading import Reader
from hpcring.text import starts_like_hdf5

FORMAT = "hpcring"
FORMAT_VERSION = 3

RUNS = "runs"
# Like those of the recorders, these groups hold a table for each N; see `table_name`.
ENDS, STATES, FINAL_STATES = "ends", "states", FinalState.table
# A column of threshold sweeps from format 3 on. The rows of an older file read as NaN in it.
LAST_STABLE = "critical_delta_stable"
UNKNOWN_TWIST = math.inf  # of a run from before its sweep had the column `twist`
EXPORT_ORDER = (  # of the columns that come first after the keys
    "critical_delta",
    *("F", "ipr", "variance", "variance_ipr", "velocity", "winding"),
    *("locked", "lock_time", "slips", "order", "gradient_order", "twist"),
)
CHECKSUM = "crc32"  # an attribute of each column of a results file, and so the mark of what is ours
_ATTRIBUTES = ("config", "protocol", "paths", "legs", "total", "generation")
FORMAT_1_STATES = {"sampled_phases": "trajectory/phases", "sampled_velocity": "trajectory/velocity"}

Content = dict[str, np.ndarray]
Shapes = dict[str, tuple[tuple[int, ...], np.dtype]]


@dataclass(frozen=True)
class Header:
    """The root attributes. Each checkpoint has them all, and the newest count."""

    config: dict[str, Any]
    protocol: dict[str, Any]  # what may not change between legs
    paths: dict[str, list[list[float]]]  # for continuation: each size's (direction, Δ) in order
    legs: list[dict[str, Any]]
    total: int
    generation: int
    contents: Contents = field(default_factory=Contents.here)

    @property
    def axes(self) -> list[str]:
        """The parameters of the model that the sweep varies."""
        return self.contents.axes(self.protocol)

    def attributes(self) -> dict[str, Any]:
        values = {"format": np.bytes_(FORMAT), "format_version": FORMAT_VERSION}
        stored = {name: getattr(self, name) for name in _ATTRIBUTES} | {ATTRIBUTE: vars(self.contents)}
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
        return cls(**values, contents=Contents.read(file))


def differences(one: dict[str, Any], other: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Each key in which two protocols differ, with its values as a config would have them."""

    def shown(value: Any) -> str:
        return "(not set)" if value is None else value if isinstance(value, str) else json.dumps(value)[:200]

    for key in one | other:
        if one.get(key) != other.get(key):
            yield key, shown(one.get(key, unsaid().get(key))), shown(other.get(key, unsaid().get(key)))


def axis_advice(*values: str) -> str:
    """For a message on two protocols that differ, with these values, in one key."""
    advice = (
        " A parameter is an axis for all runs of a file or for none. So put the key under `grid`, if only "
        "with one value; a file that lacks the axis gains it when that config is run on it. `fss`, `decay` "
        "and `report` read both kinds of file together."
    )
    return advice if AN_AXIS in values else ""


def open_results(path: Path) -> tuple[Reader, Header]:
    """Open a results file, after making sure that it is one."""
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
    """What a group itself stores under that name. A user's links may lead anywhere, and are not followed."""
    links, link = group.id.links, name.encode()
    return group[name] if links.exists(link) and links.get_info(link).type == h5py.h5l.TYPE_HARD else None


def table_name(kind: str, size: int, family: str = "") -> str:
    """Along an axis, runs differ in their clock, and so in the shape of a record. A `family` has a table."""
    return f"{kind}/{size}{'@' * bool(family)}{family}"


def tables_of(names: Collection[str], kind: str, size: int) -> list[str]:
    return [name for name in names if name.partition("@")[0] == f"{kind}/{size}" and name.count("/") == 1]


def table_names(file: h5py.File, kinds: Collection[str] | None = None) -> list[str]:
    """`runs`, those with one size each, such as `profiles/256`, and their parts: `states/256/raster`.

    `kinds` limits the search to some groups.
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


def columns_of(table: h5py.Group) -> dict[str, h5py.Dataset]:
    rows = (len(table["N"]),)
    return {name: d for name in table if _ours(d := member(table, name)) and d.shape[:1] == rows}


def _ours(item: Any) -> bool:
    """In a checkpoint, which has no attribute `done`, every dataset is."""
    return isinstance(item, h5py.Dataset) and (CHECKSUM in item.attrs or "done" not in item.file.attrs)


def as_tables(name: str, keys: Content, columns: Content) -> Content:
    """A table's content. Columns that are named "part/column" form a table of their own inside it."""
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
