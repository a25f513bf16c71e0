"""Reading a sweep, whether it is finished, running or killed."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hpcring.errors import InputError
from hpcring.storage.contents import Contents
from hpcring.storage.layout import RUNS, Content, Header, ordered, tables_of
from hpcring.storage.paths import stamp
from hpcring.storage.snapshot import Snapshot, consistently
from hpcring.storage.stalls import with_stall
from hpcring.storage.tables import Index

T = TypeVar("T")


@dataclass(frozen=True)
class _Source:
    """The file that results were loaded from, with what tells whether it still holds their sweep."""

    name: str
    stamp: tuple[int, int, int]
    protocol: dict[str, Any]  # with the records


@dataclass(frozen=True, eq=False)
class Results:
    """The finished runs of a sweep. `results["F"]` is a column, with a row a run.

    Records are read from the file when they are asked for. If it holds other runs by then, that is an error.
    """

    path: Path
    runs: Content = field(repr=False)
    config: dict[str, Any] = field(repr=False)
    protocol: dict[str, Any] = field(repr=False)  # all that fixes a run's result beside N, Δ and seed
    legs: list[dict[str, Any]] = field(repr=False)
    total: int
    done: int
    _source: _Source | None = field(default=None, repr=False)
    contents: Contents = field(default_factory=Contents.here, repr=False)

    @property
    def axes(self) -> list[str]:
        """The columns whose values the grid varies, beside N and the seed: parameters, and then delta."""
        return [name for name in (*self.contents.parameters, "delta") if name in self.runs]

    @property
    def name(self) -> str:
        """The file as its user named it, where `path` is in full."""
        return self._source.name if self._source else str(self.path)

    @property
    def complete(self) -> bool:
        return self.done >= self.total

    def __len__(self) -> int:
        return self.done

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.runs:
            raise KeyError(
                f"no column {column!r}. The columns are: {', '.join(self.runs)}. For sites, see profile(row)"
            )
        return self.runs[column]

    def __contains__(self, column: str) -> bool:
        return column in self.runs

    def __iter__(self) -> Any:
        return iter(self.runs)

    def keys(self) -> list[str]:
        return list(self.runs)

    def rows(self, **values: float) -> np.ndarray:
        """The numbers of the rows with these values, as in `results.rows(N=256, delta=2.04)`."""
        matching = np.ones(self.done, bool)
        for name, value in values.items():
            column = self[name]
            matching &= (
                np.isclose(column, value, rtol=1e-12, atol=0) if column.dtype.kind == "f" else column == value
            )
        return np.flatnonzero(matching)

    def profile(self, row: int) -> Content:
        """One run site by site: omega, F, variance, mean_velocity, final phases, and perhaps last_slip."""
        return self.record("profiles", row)

    def trajectory(self, row: int) -> Content:
        """One run's samples: time, sites, and phases and velocity with a row a time."""
        return self.record("trajectory", row)

    def activity(self, row: int) -> Content:
        """One run's bins of time: their edges, and the slips and active sites in each."""
        return self.record("activity", row)

    def raster(self, row: int) -> Content:
        """One run's slips, with a row for each bin of time, and the `edges` and `site_edges` of the bins."""
        return self.record("raster", row)

    def record(self, key: str, row: int) -> Content:
        """What `record: {key: ...}` has stored for one run."""
        if np.ndim(row):
            raise InputError(f"this takes one row. For several, call records({key!r}, rows).")
        return {name: values[0] for name, values in self.records(key, np.array([row])).items()}

    def setting(self, key: str) -> Any:
        """What its config has under `record: {key: ...}`."""
        return self.config.get("record", {}).get(key)

    def recorded(self, key: str) -> np.ndarray:
        """The numbers of the rows that have that record."""
        kind = self._table(key)

        def read(snapshot: Snapshot) -> np.ndarray:
            found = np.zeros(self.done, bool)
            for size in np.unique(self["N"]):
                rows = np.flatnonzero(self["N"] == size)
                for _, places, _ in self._homes(snapshot, kind, rows):
                    found[rows[places]] = True
            return np.flatnonzero(found)

        return self._read(read, kind) if self.setting(key) else np.empty(0, int)

    def records(self, key: str, rows: np.ndarray, columns: tuple[str, ...] = ()) -> Content:
        """Like `record`, with a row for each of several runs of one size. Their checksums are verified."""
        groups = self.record_groups(key, rows, columns)
        if len(groups) == 1:
            return groups[0][1]
        if len({tuple((name, v.shape[1:]) for name, v in content.items()) for _, content in groups}) > 1:
            raise InputError(
                f"{self.path}: these runs have different ticks, and their {key} different shapes. Ask for "
                "one value of each axis at a time, or call record_groups."
            )
        order = np.argsort(np.concatenate([places for places, _ in groups]))
        return {
            name: np.concatenate([content[name] for _, content in groups])[order] for name in groups[0][1]
        }

    def record_groups(
        self, key: str, rows: np.ndarray, columns: tuple[str, ...] = ()
    ) -> list[tuple[np.ndarray, Content]]:
        """Like `records`, in groups of runs with one clock, each with its places among the `rows`."""
        rows = np.atleast_1d(rows)
        if rows.dtype.kind not in "iu" or not all(-self.done <= rows) or not all(rows < self.done):
            raise InputError(f"{self.path}: rows are whole numbers from 0 to {self.done - 1}.")
        if len(sizes := np.unique(self["N"][rows])) != 1:
            raise InputError(f"{self.path}: these rows have {len(sizes)} sizes. Ask for one size at a time.")

        def read(snapshot: Snapshot) -> list[tuple[np.ndarray, Content]]:
            homes, groups = list(self._homes(snapshot, self._table(key), rows)), []
            if sum(len(places) for _, places, _ in homes) < len(rows):
                cure = f"`record.{key}` covers only some seeds: see recorded({key!r})"
                cure = cure if self.setting(key) else f"Run a sweep with `record.{key}` set"
                raise InputError(f"{self.path}: it holds no {self._table(key)} for that run. {cure}.")
            for table, places, index in homes:
                if len(rows) > 1:
                    snapshot.verify([table])
                names = columns or [name for name in snapshot.columns[table] if name not in snapshot.keys]
                groups.append((places, {name: snapshot.read(table, name, index) for name in names}))
            return groups

        return self._read(read, self._table(key))

    def _read(self, read: Callable[[Snapshot], T], *kinds: str) -> T:
        """Read from the file, once it is found to hold the runs that were loaded. It may have grown."""

        def checked(snapshot: Snapshot, header: Header) -> T:
            assert snapshot.results is not None
            if self._source and self._source.stamp != stamp(snapshot.results.bytes.status):  # noqa: SIM102
                if header.protocol != self._source.protocol or not self._same_runs(snapshot):
                    raise InputError(
                        f"{self.path}: it has been replaced or has gained an axis since it was loaded. "
                        "Load it again."
                    )
            return read(snapshot)

        return consistently(self.path, checked, *kinds)

    def _same_runs(self, snapshot: Snapshot) -> bool:
        index = snapshot.index(RUNS)
        if (places := index.places({name: self[name] for name in index.keys})).min(initial=0) < 0:
            return False
        # With equal keys and protocols, runs can still differ: by their CPU, or the path of a continuation.
        column = "F" if "F" in self else "critical_delta"
        return np.array_equal(snapshot.read(RUNS, column, index.take(places)), self[column], equal_nan=True)

    def _homes(
        self, snapshot: Snapshot, kind: str, rows: np.ndarray
    ) -> Iterator[tuple[str, np.ndarray, Index]]:
        """Each table that holds some of these runs of one size: their places among the rows; its index."""
        keys = {name: self[name][rows] for name in snapshot.keys if name in self}
        for table in tables_of(snapshot.tables, kind, keys["N"][0]):
            index = snapshot.index(table)
            if (held := (places := index.places(keys)) >= 0).any():
                yield table, np.flatnonzero(held), index.take(places[held])

    def _table(self, key: str) -> str:
        """The group that holds a record. If the file does not list it, that has the key's own name."""
        groups = self.contents.records
        if key not in (choices := list(dict.fromkeys([*groups, *self.config.get("record", {})]))):
            raise InputError(f"there is no record {key!r}. Choose from: {', '.join(choices)}")
        return groups.get(key, key)

    def to_pandas(self, table: str = "runs") -> Any:
        """A DataFrame of the `runs`, or of the `summary` or `activity` that `hpcring export` prints."""
        from hpcring.analysis.frames import to_pandas

        return to_pandas(self, table)

    def to_xarray(self) -> Any:
        """A Dataset over N, the axes and seed, with the activity in time. A run that is lacking is NaN."""
        from hpcring.analysis.frames import to_xarray

        return to_xarray(self)


def load(path: str | os.PathLike[str]) -> Results:
    """The finished runs in a results file, with those in its checkpoints if the sweep is not complete."""

    def read(snapshot: Snapshot, header: Header) -> Results:
        snapshot.verify([RUNS])
        index = snapshot.index(RUNS)
        runs = {
            name: snapshot.read(RUNS, name, index) for name in ordered(snapshot.columns[RUNS], header.axes)
        }
        protocol = {key: value for key, value in header.protocol.items() if not key.startswith("record.")}
        legs = with_stall(Path(path).resolve(), header.legs)
        assert snapshot.results is not None
        source = _Source(str(Path(path)), stamp(snapshot.results.bytes.status), header.protocol)
        return Results(
            Path(path).absolute(),
            runs,
            header.config,
            protocol,
            legs,
            header.total,
            len(index),
            source,
            header.contents,
        )

    return consistently(Path(path), read)


def path_of(source: "str | os.PathLike[str] | Results") -> Path:
    """The file of a name, or of loaded results that it still holds."""
    if not isinstance(source, str | os.PathLike | Results):
        raise InputError(f"{source!r:.60} is no results file. Give its name, or what hpcring.load returns.")
    return source._read(lambda _: source.path) if isinstance(source, Results) else Path(source)
