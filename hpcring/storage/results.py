"""Reading a sweep, whether it is finished, running or killed."""

import errno
import os
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hpcring.errors import HpcringError, InputError
from hpcring.storage import checkpoints, lock
from hpcring.storage.layout import KEY, RUNS, Content, Header, open_results, ordered
from hpcring.storage.paths import folder_of
from hpcring.storage.reading import DamagedFile
from hpcring.storage.snapshot import Snapshot
from hpcring.storage.stalls import with_stall
from hpcring.team import Team

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Results:
    """The finished runs of a sweep. `results["F"]` is a column, with a row a run."""

    path: Path
    runs: Content = field(repr=False)
    config: dict[str, Any] = field(repr=False)
    protocol: dict[str, Any] = field(repr=False)  # all that fixes a run's result beside N, Δ and seed
    legs: list[dict[str, Any]] = field(repr=False)
    total: int
    done: int

    @property
    def complete(self) -> bool:
        return self.done >= self.total

    def __len__(self) -> int:
        return self.done

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.runs:
            raise KeyError(f"no column {column!r}. The columns are: {', '.join(self.runs)}")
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
        """One run site by site: omega, F, variance, mean_velocity and the final phases."""
        return self._record("profiles", "record.profiles", row)

    def trajectory(self, row: int) -> Content:
        """One run's samples: time, sites, and phases and velocity with a row a time."""
        return self._record("trajectories", "record.trajectory", row)

    def _record(self, kind: str, option: str, row: int) -> Content:
        table = f"{kind}/{self['N'][row]}"

        def read(snapshot: Snapshot, _: Header) -> Content:
            if table not in snapshot.columns:
                raise InputError(f"{self.path}: it holds no {kind}. Run a sweep with `{option}` set.")
            index = snapshot.index(table)
            place = int(np.flatnonzero(np.all([v == self[k][row] for k, v in index.keys.items()], axis=0))[0])
            names = [name for name in snapshot.columns[table] if name not in KEY]
            return {name: snapshot.read(table, name, index, slice(place, place + 1))[0] for name in names}

        return _consistently(self.path, read)


def load(path: str | os.PathLike[str]) -> Results:
    """The finished runs in a results file, with those in its checkpoints if the sweep is not complete."""

    def read(snapshot: Snapshot, header: Header) -> Results:
        snapshot.verify([RUNS])
        index = snapshot.index(RUNS)
        runs = {name: snapshot.read(RUNS, name, index) for name in ordered(snapshot.columns[RUNS])}
        protocol = {key: value for key, value in header.protocol.items() if not key.startswith("record.")}
        legs = with_stall(Path(path).resolve(), header.legs)
        return Results(Path(path), runs, header.config, protocol, legs, header.total, len(index))

    return _consistently(Path(path), read)


def read_status(path: str | os.PathLike[str]) -> dict[str, Any]:
    """How far a sweep is. `done` counts the saved runs; `computed` adds those that a running leg holds.

    A sweep is `complete` once its results file alone holds all runs. `stalled` is None or says why.
    """
    output = Path(path).resolve()

    def read(snapshot: Snapshot, header: Header) -> dict[str, Any]:
        done = len(snapshot.index(RUNS))
        complete = done >= header.total and snapshot.merged
        owner, legs = lock.holder(folder_of(output)), with_stall(output, header.legs)
        stalled = legs[-1].get("stall") if legs else None
        if owner and not stalled and (silence := time.time() - owner["time"]) > lock.SILENCE:
            stalled = f"rank 0 on {owner['host']} has given no sign for {silence:.0f} s"
        return {
            "total": header.total,
            "done": done,
            "complete": complete,
            "partial": not complete,
            "running": owner is not None,
            "stalled": stalled,
            "computed": max(done, (owner or {}).get("computed", 0)),
            "seconds_left": None if stalled else (owner or {}).get("seconds_left"),
            "legs": legs,
        }

    return _consistently(Path(path), read)


def _consistently(path: Path, read: Callable[[Snapshot, Header], T]) -> T:
    """Read one moment of a sweep, and start again if a running leg tidies a checkpoint away meanwhile."""
    for _ in range(20):
        try:
            # Listed first: a checkpoint is removed only once the results file holds its rows.
            listed = checkpoints.listing(path.resolve())
            file, header = open_results(path)
            with closing(file):
                newer = [c for c in listed if c.kind == checkpoints.ROWS and c.generation > header.generation]
                with closing(Snapshot((file, header), checkpoints.sound(Team(), newer))) as snapshot:
                    return read(snapshot, snapshot.header or header)
        except OSError as error:
            if error.errno != errno.ENOENT:
                raise
        except DamagedFile as error:
            raise InputError(f"{error}. Restore it from a copy, or run the sweep again.") from None
    raise HpcringError(f"{path}: it keeps changing while it is read. Try again.")
