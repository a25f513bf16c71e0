"""Reads the tables of several HDF5 files as if they were one file.

The rows of a sweep are spread over its results file and its checkpoints, and a merge has many results files.
Each such file is a source, and is known by its number in a list. `Sources` opens them. `Tables` finds which
tables they hold, and builds an `Index` that says in which source and row each run is. `layout.py` defines
tables and key columns.
"""

import logging
import math
from bisect import insort
from collections.abc import Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
from zlib_ng.zlib_ng import crc32

from hpcring.storage.layout import (
    CHECKSUM,
    LATER_COLUMNS,
    RUNS,
    Content,
    Shapes,
    key_columns,
    shapes_of,
    table_names,
)
from hpcring.storage.reading import Reader

log = logging.getLogger(__name__)

_BLOCK = 2**24  # bytes read at a time
_MOST_OPEN = 48  # files
_WORTH_A_READ = 2**17  # bytes; a gap smaller than this is quicker to read through than to skip


@dataclass(frozen=True)
class Index:
    """The runs of one table, sorted by key and without repeats, and where each is stored."""

    keys: Content  # the key columns, such as N, delta and seed
    source: np.ndarray  # for each run, the number of its file
    row: np.ndarray  # and its row in that file

    def __len__(self) -> int:
        return len(self.row)

    def places(self, keys: Content) -> np.ndarray:
        """Where the runs with these keys are in the index; −1 for those that it lacks."""
        wanted = np.zeros(len(keys["N"]), np.int64)
        if not len(self):
            return wanted - 1
        own, known = np.zeros(len(self), np.int64), np.ones(len(wanted), bool)
        for name, column in self.keys.items():  # each key becomes one number, which keeps the order
            values, ranks = np.unique(column, return_inverse=True)
            found = position(values, keys[name])
            own, wanted, known = own * len(values) + ranks, wanted * len(values) + found, known & (found >= 0)
        return np.where(known, position(own, wanted), -1)

    def take(self, places: np.ndarray) -> "Index":
        return Index({k: v[places] for k, v in self.keys.items()}, self.source[places], self.row[places])


def position(ascending: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The index of each of the `values` in the sorted array `ascending`, or −1 if it is not there."""
    place = np.searchsorted(ascending, values).clip(max=len(ascending) - 1)
    return np.where(ascending[place] == values, place, -1)


class Sources:
    """The files that hold rows, opened on demand. Only some stay open, since there can be thousands."""

    def __init__(self, paths: list[Path], first: Reader | None = None, *, once: bool = False) -> None:
        """`first` is a reader that is open on `paths[0]`. With `once`, the data will be read only once."""
        self.paths, self._once = paths, once
        self._readers = {0: first} if first else {}

    def open(self, source: int) -> AbstractContextManager[h5py.File]:
        if source not in self._readers:
            if len(self._readers) >= _MOST_OPEN:
                self._readers.popitem()[1].close()
            self._readers[source] = Reader(self.paths[source], once=self._once)
        return self._readers[source].reading()

    def close(self) -> None:
        while self._readers:
            self._readers.popitem()[1].close()

    def read_into(
        self, values: np.ndarray, name: str, source: np.ndarray, row: np.ndarray, part: tuple[slice, ...] = ()
    ) -> np.ndarray:
        """Fill `values[i]` with row `row[i]` of the dataset `name` in file `source[i]`, and return `values`.

        `part` has slices for the further axes, if only a part of each row is wanted.
        """
        order = np.lexsort([row, source])
        for places in np.split(order, np.flatnonzero(np.diff(source[order])) + 1) if len(row) else ():
            with self.open(source[places[0]]) as file:
                if _predates(file, name):
                    values[places] = LATER_COLUMNS[name.rpartition("/")[2]]
                    continue
                dataset = h5py.Dataset(h5py.h5d.open(file.id, name.encode()))
                _read_rows(dataset, row[places], part, values, places)
        return values


def _predates(file: h5py.File, name: str) -> bool:
    """Whether the file was written before this column existed."""
    return name.rpartition("/")[2] in LATER_COLUMNS and name not in file


def _read_rows(
    dataset: h5py.Dataset, rows: np.ndarray, part: tuple[slice, ...], values: np.ndarray, places: np.ndarray
) -> None:
    """Do `values[places] = dataset[rows, *part]` for ascending `rows`, which is slow if left to h5py.

    Long stretches of consecutive rows are read straight to their place. Scattered rows are picked from
    blocks.
    """
    breaks = np.flatnonzero((np.diff(rows) != 1) | (np.diff(places) != 1)) + 1
    if len(breaks) * _WORTH_A_READ <= (rows[-1] - rows[0]) * values[0].nbytes:
        for first, stop in pairwise([0, *breaks.tolist(), len(rows)]):
            stretch = slice(rows[first], rows[stop - 1] + 1)
            dataset.read_direct(values[places[first] : places[stop - 1] + 1], (stretch, *part))
        return
    breaks = np.flatnonzero(np.diff(rows // rows_a_block(values.shape, values.dtype))) + 1
    for these, there in zip(np.split(rows, breaks), np.split(places, breaks), strict=True):
        values[there] = dataset[slice(these[0], these[-1] + 1), *part][these - these[0]]


def rows_a_block(shape: tuple[int, ...], dtype: np.dtype, block: int = _BLOCK) -> int:
    """How many rows of a dataset of this shape fit into `block` bytes, but at least one."""
    return max(1, block // (dtype.itemsize * math.prod(shape[1:])))


class Tables:
    """The tables of all sources together. A run that is in several files is taken from the first.

    Call `survey` before anything else.
    """

    def __init__(self, sources: Sources, results_files: Collection[int]) -> None:
        """`results_files` has the numbers of the results files. Other sources are verified checkpoints."""
        self.sources, self._results_files = sources, results_files
        self.tables: dict[str, list[int]] = {}  # the sources that have each table
        self.columns: dict[str, Shapes] = {}  # of each table, with the shape of a row
        self.keys: tuple[str, ...] = ()  # the columns that name a run, which all sources share

    def survey(self, kinds: Collection[str] | None = None) -> None:
        """Fill in `tables`, `columns` and `keys`: for `runs`, and for these kinds of table or for all."""
        # A column that a user has copied looks like one of ours. Checkpoints have none, so they go first.
        in_checkpoints = set()
        for source in sorted(
            range(len(self.sources.paths)), key=lambda source: source in self._results_files
        ):
            with self.sources.open(source) as file:
                tables, is_results = table_names(file, kinds), source in self._results_files
                self.keys = self.keys or key_columns(file)
                if is_results and RUNS not in tables:
                    raise ValueError(f"it lacks the keys of /{RUNS}")
                for table in tables:
                    if table not in self.columns or is_results:
                        self._note_columns(table, shapes_of(file[table]), certain=table in in_checkpoints)
                    if not is_results:
                        in_checkpoints.add(table)
                    insort(self.tables.setdefault(table, []), source)

    def _note_columns(self, table: str, shapes: Shapes, *, certain: bool) -> None:
        """Note the columns of a table in one file, and keep only those that the files before it have too.

        With `certain`, the known columns are surely hpcring's own, so a file that lacks one is damaged.
        """
        known = self.columns.setdefault(table, shapes)
        for name in sorted(name for name in known if shapes.get(name) != known[name]):
            if certain or name in self.keys:
                raise ValueError(f"/{table} lacks {name}")
            log.warning("/%s/%s is left out, since the files do not have it alike", table, name)
            del known[name]

    def close(self) -> None:
        self.sources.close()

    def verify(self, wanted: list[str]) -> None:
        """Raise DamagedFile unless these tables match their checksums in each results file."""
        for source in self._results_files:
            with self.sources.open(source) as file:
                for table in (table for table in wanted if source in self.tables[table]):
                    for column in self.columns[table]:
                        if not _predates(file, f"{table}/{column}"):
                            _verify(file[table][column])

    def index(self, table: str, *, from_last: bool = False, only: int | None = None) -> Index:
        """Sort the runs of a table, from all sources or `only` from one.

        With `from_last`, a run that several files hold is taken from the last of them.
        """
        names = [name for name in self.keys if name in self.columns.get(table, ())]
        parts: dict[str, list[np.ndarray]] = {name: [] for name in names}
        sources = self.tables.get(table, [])[:: -1 if from_last else 1] if only is None else [only]
        for source in sources:
            with self.sources.open(source) as file:
                for name in names:
                    parts[name].append(file[table][name][:])
        if not names:
            return Index({}, np.empty(0, int), np.empty(0, int))
        starts = np.cumsum([0, *map(len, parts["N"])])
        keys = {name: np.concatenate(parts.pop(name)) for name in names}
        order = np.lexsort([keys[name] for name in reversed(names)])
        is_first = np.arange(len(order)) == 0
        for name in names:
            keys[name] = keys[name][order]
            is_first[1:] |= keys[name][1:] != keys[name][:-1]
        if not is_first.all():  # a run can be stored twice, as after a damaged checkpoint
            order, keys = order[is_first], {name: values[is_first] for name, values in keys.items()}
        part = np.searchsorted(starts, order, side="right") - 1
        order -= starts[part]
        return Index(keys, np.array(sources, np.int32)[part], order)

    def read(self, table: str, column: str, index: Index, rows: slice = slice(None)) -> np.ndarray:
        """Some consecutive rows of a column, in the order of the index."""
        if column in index.keys:
            return index.keys[column][rows]
        shape, dtype = self.columns[table][column]
        values = np.empty((len(index.row[rows]), *shape), dtype)
        return self.sources.read_into(values, f"{table}/{column}", index.source[rows], index.row[rows])


def _verify(dataset: h5py.Dataset) -> None:
    checksum, rows = 0, rows_a_block(dataset.shape, dataset.dtype)
    for start in range(0, len(dataset), rows):
        checksum = crc32(dataset[start : start + rows], checksum)
    if checksum != dataset.attrs[CHECKSUM]:
        raise ValueError(f"wrong checksum in {dataset.name}")
