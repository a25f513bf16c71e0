"""Where the states of runs are stored, and reading them back."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcring.errors import HpcringError
from hpcring.integrate.protocol import Protocol
from hpcring.storage.layout import (
    FORMAT_1_STATES,
    RUNS,
    Content,
    columns_of,
    key_columns,
    keys_of,
    table_names,
)
from hpcring.storage.reading import reading
from hpcring.storage.tables import Sources
from hpcring.sweep.grid import Sweep


@dataclass(frozen=True)
class SavedState:
    """A run's state, or with no tick, the final phases of the run before it in its chain."""

    path: Path
    rows: dict[
        str, int
    ]  # in its table, such as `states/256`, and in those of that table's parts that have it
    tick: int | None
    earlier: Protocol | None = None  # if it is the final state of a shorter run


def saved_in(sweep: Sweep, path: Path, group: str) -> list[tuple[int, SavedState]]:
    """Each state in a group of a file, with its run's number; −1 for a run outside the grid."""
    found: list[tuple[int, SavedState]] = []
    with reading(path) as file:
        for table in sorted(set(table_names(file, [group])) - {RUNS}):
            runs = sweep.numbers(keys_of(file[table])).tolist()
            if table.count("/") == 1:  # its parts come next
                ticks = file[table]["tick"][:].tolist() if "tick" in file[table] else [None] * len(runs)
                states = [(run, SavedState(path, {}, tick)) for run, tick in zip(runs, ticks, strict=True)]
                found, by_run = found + states, dict(states)
            for row, run in enumerate(runs):
                by_run[run].rows[table] = row
    return found


def restore(saved: list[SavedState], keys: Content) -> Content:
    """The states of runs that have the same parts, as a batch holds them."""
    state: Content = {}
    for path in dict.fromkeys(each.path for each in saved):
        places = np.flatnonzero([each.path == path for each in saved])
        for name, values in _read(path, [saved[place] for place in places]).items():
            if name not in keys:
                if len(places) == len(saved):
                    state[name] = values
                else:
                    state.setdefault(name, np.empty((len(saved), *values.shape[1:]), values.dtype))[
                        places
                    ] = values
            elif saved[0].earlier and not np.array_equal(values, keys[name][places]):
                raise HpcringError(f"{path}: it was replaced while it was read. Run the same command again.")
    return state


def _read(path: Path, saved: list[SavedState]) -> Content:
    content = {}
    with closing(Sources([path])) as sources:
        for table in saved[0].rows:
            rows = np.array([each.rows[table] for each in saved])
            with sources.open(0) as file:
                shapes = {name: (d.shape[1:], d.dtype) for name, d in columns_of(file[table]).items()}
                keys = key_columns(file)
            part = "".join(f"{name}/" for name in table.split("/")[2:])
            for name, (shape, dtype) in shapes.items():
                if not (part and name in keys):
                    values = np.empty((len(rows), *shape), dtype)
                    sources.read_into(values, f"{table}/{name}", 0 * rows, rows)
                    content[FORMAT_1_STATES.get(name, part + name)] = values
    return content
