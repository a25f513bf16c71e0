"""Finds how far a sweep has come, from its files and its lock. `hpcring status` prints the answer."""

import os
import time
from pathlib import Path
from typing import Any

from hpcring.storage import lock
from hpcring.storage.layout import RUNS, Header
from hpcring.storage.paths import folder_of
from hpcring.storage.snapshot import Snapshot, consistently
from hpcring.storage.stalls import with_stall


def read_status(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The state of the sweep whose results file is `path`. The sweep may be running.

    Returns a dict with these keys:
        total: The number of runs in the sweep.
        done: How many are saved, in the results file or in checkpoints.
        complete, partial: Whether the results file alone holds all runs, and the opposite.
        running: Whether a leg, which is one launch of the sweep, holds the lock.
        stalled: None, or why the last leg stopped making progress.
        computed: `done` plus the finished runs that a running leg still has in memory.
        seconds_left: A running leg's estimate, or None.
        estimates: A running leg's latest lines about its goal, if it has one.
        legs: The record of each leg.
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
            "estimates": (owner or {}).get("estimates", []),
            "legs": legs,
        }

    return consistently(Path(path), read)
