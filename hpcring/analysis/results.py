"""`hpcring.load` and the `Results` that it returns: a sweep as read back, be it finished, running or killed.

A results file has one table with a row for each run, which is loaded at once. It may also have records:
larger arrays for each run, such as its profile over the sites, which are read when they are asked for.
docs/format.md gives the layout. All reading goes through a `Snapshot`, which is a consistent view of the file
and its checkpoints.
"""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from hpcring.analysis.ensemble import sampled_columns
from hpcring.errors import InputError
from hpcring.model.lattice import Lattice
from hpcring.storage.contents import Contents
from hpcring.storage.layout import RUNS, Content, Header, ordered, tables_of
from hpcring.storage.paths import stamp
from hpcring.storage.snapshot import Snapshot, consistently
from hpcring.storage.stalls import with_stall
from hpcring.storage.tables import Index

if TYPE_CHECKING:
    import pandas
    import xarray

T = TypeVar("T")


@dataclass(frozen=True)
class _Source:
    """The file that results were loaded from, with what tells whether it still holds their sweep."""

    name: str
    stamp: tuple[int, int, int]  # changes when the file is written or replaced
    protocol: dict[str, Any]  # including the keys under `record`


@dataclass(frozen=True, eq=False)
class Results:
    """The finished runs of a sweep, as `hpcring.load` returns them.

    `results["F"]` is a column: an array with a value for each run. `len(results)` is the number of runs. `"F"
    in results` and iteration go over the names of the columns, as for a dict.

    Records, such as profiles, are read from the file when you ask for them. The file may grow meanwhile. If
    it has gained an axis or no longer holds these runs, asking for a record raises `InputError`.

    Attributes:
        path: The full path of the file.
        runs: All columns, by name.
        config: The config of the sweep, as nested dicts, with its defaults filled in.
        protocol: The settings that fix a run's result, apart from N, Δ and the seed. The keys are dotted, as
            in `"time.transient"`.
        legs: A dict for each launch of the sweep, with its start, host, ranks and reason for ending.
        total: The number of runs in the grid.
        done: The number of finished runs, which is the length of each column.
        contents: The parameters and records that the program which wrote the file knew of.
    """

    path: Path
    runs: Content = field(repr=False)
    config: dict[str, Any] = field(repr=False)
    protocol: dict[str, Any] = field(repr=False)
    legs: list[dict[str, Any]] = field(repr=False)
    total: int
    done: int
    _source: _Source | None = field(default=None, repr=False)
    contents: Contents = field(default_factory=Contents.here, repr=False)
    _header: Header | None = field(default=None, repr=False)

    @property
    def axes(self) -> list[str]:
        """The columns that the grid varies beside N and the seed: any parameters, and then `"delta"`."""
        return [name for name in (*self.contents.parameters, "delta") if name in self.runs]

    @property
    def lattice(self) -> Lattice:
        """The shape on which the sites sit, with its `dimension` and whether it is `periodic`."""
        keys = self.protocol
        return Lattice(keys.get("model.dimension", 1), keys.get("model.boundary", "periodic") == "periodic")

    @property
    def slip_angle(self) -> str:
        """The angle whose slips are counted, as `model.slip_angle` takes it, such as `"curvature"`."""
        return self._header.definitions.slip_angle if self._header else "curvature"

    @property
    def name(self) -> str:
        """The name of the file as you gave it to `load`."""
        return self._source.name if self._source else str(self.path)

    @property
    def complete(self) -> bool:
        """Whether every run of the grid has finished."""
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

    def __iter__(self) -> Iterator[str]:
        return iter(self.runs)

    def keys(self) -> list[str]:
        """The names of the columns."""
        return list(self.runs)

    def rows(self, **values: float) -> np.ndarray:
        """Find the runs that have given values, as in `results.rows(N=256, delta=2.04)`.

        Args:
            **values: The value wanted in each named column. Real numbers must agree to 12 digits.

        Returns:
            The numbers of the matching rows, in rising order. There may be none.

        Raises:
            KeyError: There is no such column.
        """
        matching = np.ones(self.done, bool)
        for name, value in values.items():
            column = self[name]
            if column.dtype.kind == "f":
                matching &= np.isclose(column, value, rtol=1e-12, atol=0)
            else:
                matching &= column == value
        return np.flatnonzero(matching)

    def profile(self, row: int) -> Content:
        """Read one run site by site. The sweep needs `record.profiles`.

        Args:
            row: The number of the run's row, as `rows` gives it.

        Returns:
            Arrays of length N: `omega`, `F`, `variance`, `mean_velocity`, and the final `phases` in radians.
                With `record.activity` there is also `last_slip`, the time of each site's last slip, or NaN.
                On a lattice they have the shape (N, N) or (N, N, N).

        Raises:
            InputError: There is no such row, or the run has no such record.
        """
        return {
            name: self.lattice.unflattened(values) for name, values in self.record("profiles", row).items()
        }

    def trajectory(self, row: int) -> Content:
        """Read one run's samples in time. The sweep needs `record.trajectory`.

        Args:
            row: The number of the run's row, as `rows` gives it.

        Returns:
            The sampled `time` and `sites`, and `phases` and `velocity` of shape (times, sites).

        Raises:
            InputError: There is no such row, or the run has no such record.
        """
        return self.record("trajectory", row)

    def activity(self, row: int) -> Content:
        """Read one run's slips in logarithmic bins of time. The sweep needs `record.activity`.

        Args:
            row: The number of the run's row, as `rows` gives it.

        Returns:
            The `edges` of the bins, and for each bin the number of `slips` and of `active` sites, which are
                those that slipped.

        Raises:
            InputError: There is no such row, or the run has no such record.
        """
        return self.record("activity", row)

    def raster(self, row: int) -> Content:
        """Read where and when one run slipped. The sweep needs `record.raster`.

        Args:
            row: The number of the run's row, as `rows` gives it.

        Returns:
            `slips`, of shape (bins of time, bins of sites), and the `edges` and `site_edges` of those bins.

        Raises:
            InputError: There is no such row, or the run has no such record.
        """
        return self.record("raster", row)

    def series(self, name: str, row: int) -> Content:
        """Read one run's samples of something that `observe:` asked for.

        Args:
            name: The name of its column, such as `"r"` or `"lam_1"`.
            row: The number of the run's row, as `rows` gives it.

        Returns:
            The `time` and the `values` of the samples. After the run has stopped, the values are NaN.

        Raises:
            InputError: There is no such row, or no such series.
        """
        record = self.record(self.series_key(name), row)
        return {"time": record["time"], "values": record[name]}

    def series_key(self, name: str) -> str:
        """Find the record that holds a series.

        Args:
            name: The name of its column, such as `"lam_1"`.

        Returns:
            The key to give to `records`, such as `"observe.lam"`.

        Raises:
            InputError: There is no such series.
        """
        if name not in (names := sampled_columns(self.runs)):
            cure = f"Choose from: {', '.join(names[:40])}" if names else "Run a sweep with `observe:`"
            raise InputError(f"{self.path}: it holds no series {name!r:.60}. {cure}.")
        return max(
            (key for key in self.contents.records if f"observe.{name}_".startswith(f"{key}_")), key=len
        )

    def record(self, key: str, row: int) -> Content:
        """Read any record of one run.

        Args:
            key: The record's key under `record:` in the config, such as `"profiles"`.
            row: The number of the run's row, as `rows` gives it.

        Returns:
            The record's arrays, by name.

        Raises:
            InputError: There is no such row, or the run has no such record.
        """
        if np.ndim(row):
            raise InputError(f"this takes one row. For several, call records({key!r}, rows).")
        return {name: values[0] for name, values in self.records(key, np.array([row])).items()}

    def setting(self, key: str) -> Any:
        """Look up how a record was configured.

        Args:
            key: The record's key under `record:` in the config, such as `"profiles"`.

        Returns:
            Its value in the config. That is `None` or `False` if it was not recorded.
        """
        section, _, name = key.rpartition(".")
        return self.config.get(section or "record", {}).get(name)

    def recorded(self, key: str) -> np.ndarray:
        """Find the runs that have a record, since one may cover only some seeds.

        Args:
            key: The record's key under `record:` in the config, such as `"profiles"`.

        Returns:
            The numbers of their rows, in rising order.

        Raises:
            InputError: There is no record with that key.
        """
        kind = self._table(key)

        def read(snapshot: Snapshot) -> np.ndarray:
            found = np.zeros(self.done, bool)
            for size in np.unique(self["N"]):
                rows = np.flatnonzero(self["N"] == size)
                for _, places, _ in self._tables_holding(snapshot, kind, rows):
                    found[rows[places]] = True
            return np.flatnonzero(found)

        return self._read(read, kind) if self.setting(key) else np.empty(0, int)

    def records(self, key: str, rows: np.ndarray, columns: tuple[str, ...] = ()) -> Content:
        """Read a record of many runs at once, which is far quicker than a loop. Checksums are verified.

        Args:
            key: The record's key under `record:` in the config, such as `"profiles"`.
            rows: The numbers of the rows. All must have the same N.
            columns: The names of the arrays to read. By default all are read.

        Returns:
            The record's arrays by name, each with a first axis that runs over `rows`.

        Raises:
            InputError: A row does not exist or lacks the record, or the runs differ in N or in the shape of
                the record. For different shapes, use `record_groups`.
        """
        groups = self.record_groups(key, rows, columns)
        if len(groups) == 1:
            return groups[0][1]
        if len({tuple((name, v.shape[1:]) for name, v in content.items()) for _, content in groups}) > 1:
            raise InputError(
                f"{self.path}: these runs have different ticks, and their {key} different shapes. Ask for "
                "one value of each axis at a time, or call record_groups."
            )
        order = np.argsort(np.concatenate([places for places, _ in groups]))
        contents = [content for _, content in groups]
        return {name: np.concatenate([each[name] for each in contents])[order] for name in contents[0]}

    def record_groups(
        self, key: str, rows: np.ndarray, columns: tuple[str, ...] = ()
    ) -> list[tuple[np.ndarray, Content]]:
        """Read a record of many runs whose ticks may differ, and so the shapes of their records in time.

        Args:
            key: The record's key under `record:` in the config, such as `"profiles"`.
            rows: The numbers of the rows. All must have the same N.
            columns: The names of the arrays to read. By default all are read.

        Returns:
            A pair for each group of runs with the same tick: their positions in `rows`, and their arrays as
                `records` gives them.

        Raises:
            InputError: A row does not exist or lacks the record, or the runs differ in N.
        """
        rows = np.atleast_1d(rows)
        if rows.dtype.kind not in "iu" or not all(-self.done <= rows) or not all(rows < self.done):
            raise InputError(f"{self.path}: rows are whole numbers from 0 to {self.done - 1}.")
        if len(sizes := np.unique(self["N"][rows])) != 1:
            raise InputError(f"{self.path}: these rows have {len(sizes)} sizes. Ask for one size at a time.")

        def read(snapshot: Snapshot) -> list[tuple[np.ndarray, Content]]:
            tables = list(self._tables_holding(snapshot, self._table(key), rows))
            if sum(len(places) for _, places, _ in tables) < len(rows):
                cure = f"Run a sweep with `record.{key}` set"
                if self.setting(key):
                    cure = f"`record.{key}` covers only some seeds: see recorded({key!r})"
                raise InputError(f"{self.path}: it holds no {self._table(key)} for that run. {cure}.")
            groups = []
            for table, places, index in tables:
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
            source = self._source
            changed = source and source.stamp != stamp(snapshot.results.bytes.status)
            if source and changed and (header.protocol != source.protocol or not self._same_runs(snapshot)):
                raise InputError(
                    f"{self.path}: it has been replaced or has gained an axis since it was loaded. "
                    "Load it again."
                )
            return read(snapshot)

        return consistently(self.path, checked, *kinds)

    def _same_runs(self, snapshot: Snapshot) -> bool:
        """Whether the file still holds every run that was loaded, with the same result."""
        index = snapshot.index(RUNS)
        if (places := index.places({name: self[name] for name in index.keys})).min(initial=0) < 0:
            return False
        # With equal keys and protocols, runs can still differ: by their CPU, or the path of a continuation.
        column = "F" if "F" in self else "critical_delta"
        return np.array_equal(snapshot.read(RUNS, column, index.take(places)), self[column], equal_nan=True)

    def _tables_holding(
        self, snapshot: Snapshot, kind: str, rows: np.ndarray
    ) -> Iterator[tuple[str, np.ndarray, Index]]:
        """Yield each table of this kind that holds some of these runs, which have one size.

        With its name come the positions of those runs in `rows`, and the index that reads them from it.
        """
        keys = {name: self[name][rows] for name in snapshot.keys if name in self}
        for table in tables_of(snapshot.tables, kind, keys["N"][0]):
            index = snapshot.index(table)
            places = index.places(keys)  # -1 for a run that the table lacks
            if (held := places >= 0).any():
                yield table, np.flatnonzero(held), index.take(places[held])

    def _table(self, key: str) -> str:
        """The group that holds a record. If the file does not list it, that has the key's own name."""
        groups = self.contents.records
        if key not in (choices := list(dict.fromkeys([*groups, *self.config.get("record", {})]))):
            raise InputError(f"there is no record {key!r}. Choose from: {', '.join(choices)}")
        return groups.get(key, key)

    def to_pandas(self, table: str = "runs", observable: str | None = None) -> "pandas.DataFrame":
        """Give a table as a pandas DataFrame, as `hpcring export` prints it.

        Args:
            table: `"runs"` has a row for each run. `"summary"` has the averages over seeds at each point of
                the grid. `"activity"` has the slip rate at each point and bin of time. `"series"` has the
                mean of a sampled observable at each point and time. `"goal"` has what the goal has found.
            observable: Which series to give, if there are several. For the summary, a further column to
                average, such as `"winding"`.

        Returns:
            The table, with the protocol in its `attrs`.

        Raises:
            InputError: There is no such table, or what it would hold was not recorded.
            ImportError: pandas is not installed.
        """
        from hpcring.analysis.frames import to_pandas

        return to_pandas(self, table, observable)

    def to_xarray(self) -> "xarray.Dataset":
        """Give the runs as an xarray Dataset.

        Returns:
            A Dataset over `N`, `direction` in a continuation, the axes and `seed`. A missing run is NaN. With
                `record.activity`, each run's `slip_rate` and `active_share` also run along `t_end`. The
                samples of an observable `r` are `r_series`, along `r_time`. What an axis gives different
                times is left out with a warning.

        Raises:
            InputError: The Dataset would have over a million cells, and be over 95% empty.
            ImportError: xarray is not installed.
        """
        from hpcring.analysis.frames import to_xarray

        return to_xarray(self)


def load(path: str | os.PathLike[str]) -> Results:
    """Read the finished runs of a sweep. It may be complete, still running, or killed.

    Args:
        path: The results file. If the sweep is not complete, the finished runs in its checkpoints are read
            too.

    Returns:
        The runs, sorted by N, the direction, the axes and the seed.

    Raises:
        InputError: The file is missing, damaged, or not a results file.
    """
    file = Path(path)

    def read(snapshot: Snapshot, header: Header) -> Results:
        snapshot.verify([RUNS])
        index = snapshot.index(RUNS)
        runs = {
            name: snapshot.read(RUNS, name, index) for name in ordered(snapshot.columns[RUNS], header.axes)
        }
        protocol = {key: value for key, value in header.protocol.items() if not key.startswith("record.")}
        legs = with_stall(file.resolve(), header.legs)
        assert snapshot.results is not None
        source = _Source(str(file), stamp(snapshot.results.bytes.status), header.protocol)
        config, total, done = header.config, header.total, len(index)
        return Results(
            file.absolute(), runs, config, protocol, legs, total, done, source, header.contents, header
        )

    return consistently(file, read)


def path_of(source: "str | os.PathLike[str] | Results") -> Path:
    """The path of a file name or of loaded results. Raises InputError if the file no longer holds those."""
    if not isinstance(source, str | os.PathLike | Results):
        raise InputError(f"{source!r:.60} is no results file. Give its name, or what hpcring.load returns.")
    return source._read(lambda _: source.path) if isinstance(source, Results) else Path(source)
