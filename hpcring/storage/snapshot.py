"""The finished runs of a sweep at one moment: its results file, and the checkpoints newer than that."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from hpcring.errors import InputError
from hpcring.storage.checkpoints import ROWS, Checkpoint
from hpcring.storage.files import lay_out, writing
from hpcring.storage.layout import KEY, RUNS, Content, DamagedFile, Header, open_file, table_names

_BLOCK = 2**25  # bytes copied at a time


@dataclass(frozen=True)
class Index:
    """The runs of one table, sorted by key and without repeats, and where each is stored."""

    keys: Content
    source: np.ndarray
    row: np.ndarray

    def __len__(self) -> int:
        return len(self.row)


class Snapshot:
    def __init__(self, results: tuple[h5py.File, Header] | None, checkpoints: list[Checkpoint]) -> None:
        """`results` is the open results file, if there is one, and `checkpoints` must be sound."""
        self._results = results[0] if results else None
        self.header = results[1] if results else None
        merged = self.header.generation if self.header else -1
        unmerged = [each for each in checkpoints if each.generation > merged]
        self._sources = [None] * (results is not None) + [each.path for each in unmerged if each.kind == ROWS]
        self._check_kinship(checkpoints)
        if unmerged:
            with open_file(unmerged[-1].path) as file:
                self.header = Header.read(file)
        self.tables: dict[str, list[int]] = {}  # the sources that have each table
        self.columns: dict[str, dict[str, tuple[tuple[int, ...], np.dtype]]] = {}
        for source in range(len(self._sources)):
            with self._open(source) as file:
                for table in table_names(file):
                    if len(file[table]) and table not in self.columns:
                        self.columns[table] = {
                            name: (d.shape[1:], d.dtype) for name, d in file[table].items()
                        }
                    self.tables.setdefault(table, []).append(source)

    def _check_kinship(self, checkpoints: list[Checkpoint]) -> None:
        """A results file may have been copied over another, whose checkpoints are still there."""
        if self.header is None:
            return
        for each in {each.kind: each for each in checkpoints}.values():  # the newest of each kind
            with open_file(each.path) as file:
                other = Header.read(file)
            paths = [(path, other.paths.get(size, [])) for size, path in self.header.paths.items()]
            if other.protocol != self.header.protocol or any(a[: len(b)] != b[: len(a)] for a, b in paths):
                raise InputError(
                    f"{each.path.parent}: these checkpoints are of another sweep than the results file "
                    "beside them. Move or remove the folder."
                )

    def close(self) -> None:
        if self._results is not None:
            self._results.close()

    @contextmanager
    def _open(self, source: int) -> Iterator[h5py.File]:
        # The results file stays open, so that a running sweep may replace it; checkpoints can be thousands.
        if (path := self._sources[source]) is not None:
            with open_file(path) as file:
                yield file
            return
        assert self._results is not None
        try:
            yield self._results
        except (OSError, KeyError, RuntimeError, AttributeError) as error:
            raise DamagedFile(f"{self._results.filename}: damaged ({error})") from None

    def verify(self, tables: list[str]) -> None:
        """Hold those tables of the results file to their checksums."""
        if self._results is None:
            return
        with self._open(0) as file:
            for dataset in (d for table in tables if table in file for d in file[table].values()):
                crc = 0
                for block in _blocks(dataset.shape, dataset.dtype):
                    crc = zlib.crc32(dataset[block], crc)
                if crc != dataset.attrs["crc32"]:
                    raise DamagedFile(f"{file.filename}: damaged (wrong checksum in {dataset.name})")

    def index(self, table: str) -> Index:
        names = [name for name in KEY if name in self.columns.get(table, ())]
        parts: dict[str, list[np.ndarray]] = {name: [] for name in names}
        sources = self.tables.get(table, [])
        for source in sources:
            with self._open(source) as file:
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
        shape, dtype = self.columns[table][column]
        sources, stored = index.source[rows], index.row[rows]
        values = np.empty((len(stored), *shape), dtype)
        by_source = np.argsort(sources, kind="stable")
        for places in (
            np.split(by_source, np.flatnonzero(np.diff(sources[by_source])) + 1) if len(stored) else ()
        ):
            with self._open(sources[places[0]]) as file:
                values[places] = _read_rows(file[table][column], stored[places])
        return values

    def copy_to(self, draft: Path, header: Header, empty: Content) -> None:
        """Write all finished runs, in order, as one file. `empty` adds tables that have no rows yet."""
        indices = {table: self.index(table) for table in self.columns}
        shapes = {name: (array.shape, array.dtype) for name, array in empty.items()}
        for table, columns in self.columns.items():
            for column, (shape, dtype) in columns.items():
                shapes[f"{table}/{column}"] = ((len(indices[table]), *shape), dtype)
        done = len(indices.get(RUNS, ()))
        with writing(draft):
            lay_out(draft, shapes, header.attributes() | {"done": done, "complete": done >= header.total})
            with open_file(draft, "r+") as file:
                for name, (shape, dtype) in shapes.items():
                    table, _, column = name.rpartition("/")
                    crc = 0
                    for block in _blocks(shape, dtype):
                        file[name][block] = values = self.read(table, column, indices[table], block)
                        crc = zlib.crc32(values.data, crc)
                    file[name].attrs["crc32"] = crc


def _blocks(shape: tuple[int, ...], dtype: np.dtype) -> list[slice]:
    rows = max(1, _BLOCK // (dtype.itemsize * int(np.prod(shape[1:]))))
    return [slice(start, min(start + rows, shape[0])) for start in range(0, shape[0], rows)]


def _read_rows(dataset: h5py.Dataset, rows: np.ndarray) -> np.ndarray:
    first, last = int(rows.min()), int(rows.max())
    if (last - first) * dataset.nbytes <= 2 * _BLOCK * len(dataset):
        return dataset[first : last + 1][rows - first]
    ascending = np.argsort(rows)  # as h5py wants them
    return dataset[rows[ascending]][np.argsort(ascending)]
