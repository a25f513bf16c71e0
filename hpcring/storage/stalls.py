"""Reads the notes that the watchdog leaves when a leg (one launch of a sweep) stalls.

A leg stalls when a rank or a host stops answering. It may then be unable to record why it ended. So the
watchdog (parallel/watchdog) writes the cause as JSON to `stall.<leg id>.<host number>` in the checkpoint
folder, and `status` and the next leg read it from there.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcring.parallel.watchdog.notes import Stall
from hpcring.storage.paths import entries, folder_of, retried

STALLED = "stalled"


def notes(output: Path) -> list[Path]:
    """The paths of all stall notes of the results file `output`, of any leg."""
    found = entries(folder_of(output))
    return [path for path in found if path.name.startswith("stall.") and path.suffix[1:].isdecimal()]


def stall_of(output: Path, leg_id: str | None) -> Stall | None:
    """The stall that ended the leg with this id, or None.

    Each side of a broken link leaves a note. That of the lowest host number, nearest to rank 0, is used.
    """
    ours = [path for path in notes(output) if path.stem == f"stall.{leg_id}"]
    for path in sorted(ours, key=lambda path: int(path.suffix[1:])):
        with suppress(FileNotFoundError, ValueError, TypeError):
            return Stall(**json.loads(retried(path, path.read_bytes)))
    return None


def with_stall(output: Path, legs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The records of the legs from a file's header, with the last marked as stalled if it left a note."""
    if legs and legs[-1]["reason"] == "unfinished" and (stall := stall_of(output, legs[-1].get("id"))):
        return [*legs[:-1], legs[-1] | {"reason": STALLED, "stall": stall.finding}]
    return legs
