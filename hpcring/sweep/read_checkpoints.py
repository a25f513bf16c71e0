"""Finds the stored states from which runs can go on, and reads them.

A run can go on from three things: its own state in a checkpoint, its final state in a shorter sweep (`run
--from`), or in a continuation the final phases of the run before it. The master finds where these are stored,
and sends only that address, a `SavedState`, along with the run. The rank that gets the run reads the arrays
itself, with `restore`.
"""

from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hpcring.engine.protocol import Protocol
from hpcring.errors import HpcringError
from hpcring.storage.layout import (
    FORMAT_1_STATES,
    RUNS,
    UNUSED_STATES,
    Content,
    key_columns,
    keys_of,
    shapes_of,
    table_names,
)
from hpcring.storage.reading import reading
from hpcring.storage.tables import Sources
from hpcring.sweep.grid import Sweep


@dataclass(frozen=True)
class SavedState:
    """Where the state from which one run goes on is stored."""

    path: Path
    # Its row in each table: the main one, such as `states/256`, and those of recorders inside that.
    rows: dict[str, int]
    tick: int | None  # the time in base steps, or None for the final phases of the previous run in a chain
    earlier: Protocol | None = None  # the shorter run's times, if this is its final state
    is_old: bool = False  # whether a release of format 1, 2 or 3 may have made it


def saved_in(sweep: Sweep, path: Path, group: str) -> list[tuple[int, SavedState]]:
    """The (number of the run, state) of each state in a group of a file. A run outside the grid has −1."""
    found: list[tuple[int, SavedState]] = []
    with reading(path) as file:
        state = partial(SavedState, path, is_old=bool(file.attrs["format_version"] < 4))
        for table in sorted(set(table_names(file, [group])) - {RUNS}, key=lambda name: name.split("/")):
            runs = sweep.numbers(keys_of(file[table])).tolist()
            if table.count("/") == 1:  # a main table; in sorted order, those inside it come next
                ticks = file[table]["tick"][:].tolist() if "tick" in file[table] else [None] * len(runs)
                states = [(run, state({}, tick)) for run, tick in zip(runs, ticks, strict=True)]
                found, by_run = found + states, dict(states)
            for row, run in enumerate(runs):
                by_run[run].rows[table] = row
    return found


def restore(saved: list[SavedState], keys: Content) -> Content:
    """Read the states of runs with the same recorders, as the arrays of a batch, with a row for each run.

    `keys` has the key columns of these runs, to notice if a shorter sweep's file has been replaced meanwhile.
    """
    state: Content = {}
    for path in dict.fromkeys(each.path for each in saved):
        places = np.flatnonzero([each.path == path for each in saved])
        for name, values in _read(path, [saved[place] for place in places]).items():
            if name in keys:
                if saved[0].earlier and not np.array_equal(values, keys[name][places]):
                    raise HpcringError(
                        f"{path}: it was replaced while it was read. Run the same command again."
                    )
            elif len(places) == len(saved):  # all are in one file, so no copy is needed
                state[name] = values
            else:
                if name not in state:
                    state[name] = np.empty((len(saved), *values.shape[1:]), values.dtype)
                state[name][places] = values
    return state


def _read(path: Path, saved: list[SavedState]) -> Content:
    """The columns of these states from one file. A recorder's are named like "activity/slips"."""
    content = {}
    with closing(Sources([path])) as sources:
        for table in saved[0].rows:
            rows = np.array([each.rows[table] for each in saved])
            with sources.open(0) as file:
                shapes, keys = shapes_of(file[table]), key_columns(file)
            part = "".join(f"{name}/" for name in table.split("/")[2:])
            for name, (shape, dtype) in shapes.items():
                if not (part and name in keys) and name not in UNUSED_STATES:
                    values = np.empty((len(rows), *shape), dtype)
                    sources.read_into(values, f"{table}/{name}", 0 * rows, rows)
                    content[FORMAT_1_STATES.get(name, part + name)] = values
    return content
