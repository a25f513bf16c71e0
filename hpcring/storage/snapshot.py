"""The finished runs of a sweep at one moment: its results file, and the checkpoints newer than that."""

import math
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
from zlib_ng.zlib_ng import crc32

from hpcring.errors import InputError
from hpcring.storage.checkpoints import ROWS, Checkpoint
from hpcring.storage.layout import CHECKSUM, KEY, RUNS, Content, Header, Shapes, columns_of, table_names
from hpcring.storage.reading import Reader, reading

_BLOCK = 2**24  # bytes read at a time
_MOST_OPEN = 48
_WORTH_A_READ = 2**17  # bytes; it is quicker to read fewer than this in passing than to skip them


@dataclass(frozen=True)
class Index:
    """The runs of one table, sorted by key and without repeats, and where each is stored."""

    keys: Content
    source: np.ndarray
    row: np.ndarray

    def __len__(self) -> int:
        return len(self.row)


class Sources:
    """The files that hold rows. The first few stay open once they are, but checkpoints can be thousands."""

    def __init__(self, paths: list[Path], first: Reader | None = None, *, once: bool = False) -> None:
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
        """Fill `values` with these rows of a dataset, or with a part of each."""
        order = np.lexsort([row, source])
        for places in np.split(order, np.flatnonzero(np.diff(source[order])) + 1) if len(row) else ():
            with self.open(source[places[0]]) as file:
                _read_rows(
                    h5py.Dataset(h5py.h5d.open(file.id, name.encode())), row[places], part, values, places
                )
        return values


def _read_rows(
    dataset: h5py.Dataset, rows: np.ndarray, part: tuple[slice, ...], values: np.ndarray, places: np.ndarray
) -> None:
    """`rows` ascend. Long stretches go straight to their place, and short ones are picked from blocks."""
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
    return max(1, block // (dtype.itemsize * math.prod(shape[1:])))


class Snapshot:
    def __init__(self, results: tuple[Reader, Header] | None, checkpoints: list[Checkpoint]) -> None:
        """`results` is the open results file, which this takes over, and `checkpoints` must be sound."""
        self.results = results[0] if results else None
        self.header = results[1] if results else None
        merged = self.header.generation if self.header else -1
        unmerged = [each for each in checkpoints if each.generation > merged]
        paths = [each.path for each in unmerged if each.kind == ROWS]
        self.sources = Sources([self.results.path, *paths] if self.results else paths, self.results)
        self.tables: dict[str, list[int]] = {}  # the sources that have each table
        self.columns: dict[str, Shapes] = {}  # of each table, with the shape of a row
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._check_kinship(checkpoints)
            if unmerged:
                with reading(unmerged[-1].path) as file:
                    self.header = Header.read(file)
            self._survey()
            on_failure.pop_all()

    def _survey(self) -> None:
        # The results file comes last, since a column that its user has copied looks like one of ours.
        for source in reversed(range(len(self.sources.paths))):
            with self.sources.open(source) as file:
                if self._is_results(source) and RUNS not in table_names(file):
                    raise ValueError(f"it lacks the keys of /{RUNS}")
                for table in table_names(file):
                    if table not in self.columns or self._is_results(source):
                        self._describe(table, columns_of(file[table]))
                    self.tables.setdefault(table, []).insert(0, source)

    def _is_results(self, source: int) -> bool:
        return self.results is not None and source == 0

    def _describe(self, table: str, columns: dict[str, h5py.Dataset]) -> None:
        shapes = {name: (dataset.shape[1:], dataset.dtype) for name, dataset in columns.items()}
        if lacking := self.columns.setdefault(table, shapes).keys() - shapes.keys():
            raise ValueError(f"/{table} lacks {', '.join(sorted(lacking))}")

    def _check_kinship(self, checkpoints: list[Checkpoint]) -> None:
        """A results file may have been copied over another, whose checkpoints are still there."""
        if self.header is None:
            return
        for each in {each.kind: each for each in checkpoints}.values():  # the newest of each kind
            with reading(each.path) as file:
                other = Header.read(file)
            paths = [(path, other.paths.get(size, [])) for size, path in self.header.paths.items()]
            if other.protocol != self.header.protocol or any(a[: len(b)] != b[: len(a)] for a, b in paths):
                raise InputError(
                    f"{each.path.parent}: these checkpoints are of another sweep than the results file "
                    "beside them. Move or remove the folder."
                )

    def close(self) -> None:
        self.sources.close()

    @property
    def merged(self) -> bool:
        """Whether the results file holds every finished run."""
        return all(self._is_results(source) for source in self.tables.get(RUNS, ()))

    def verify(self, wanted: list[str]) -> None:
        """Hold those tables of the results file to their checksums."""
        if self.results is None:
            return
        with self.results.reading() as file:
            for table in (table for table in wanted if 0 in self.tables[table]):
                for dataset in (file[table][column] for column in self.columns[table]):
                    checksum, rows = 0, rows_a_block(dataset.shape, dataset.dtype)
                    for start in range(0, len(dataset), rows):
                        checksum = crc32(dataset[start : start + rows], checksum)
                    if checksum != dataset.attrs[CHECKSUM]:
                        raise ValueError(f"wrong checksum in {dataset.name}")

    def index(self, table: str) -> Index:
        names = [name for name in KEY if name in self.columns.get(table, ())]
        parts: dict[str, list[np.ndarray]] = {name: [] for name in names}
        sources = self.tables.get(table, [])
        for source in sources:
            with self.sources.open(source) as file:
                for name in names:
                    parts[name].append(file[table][name][:])
        if not names:
            return Index({}, np.empty(0, int), np.empty(0, int))
        starts = np.cumsum([0, *map(len, parts["N"])])
        keys = {name: np.concatenate(parts.pop(name)) for name in names}
        order = np.lexsort([keys[name] for name in reversed(names)])
        fresh = np.arange(len(order)) == 0
        for name in names:
            keys[name] = keys[name][order]
            fresh[1:] |= keys[name][1:] != keys[name][:-1]
        if not fresh.all():  # a run is computed twice after a fall-back, with the same result
            order, keys = order[fresh], {name: values[fresh] for name, values in keys.items()}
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
