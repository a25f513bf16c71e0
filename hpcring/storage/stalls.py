"""Reading the notes that the watchdog leaves in the checkpoint folder when a leg stalls."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcring.parallel.watchdog.notes import Stall
from hpcring.storage.paths import entries, folder_of, retried

STALLED = "stalled"


def notes(output: Path) -> list[Path]:
    found = entries(folder_of(output))
    return [path for path in found if path.name.startswith("stall.") and path.suffix[1:].isdecimal()]


def stall_of(output: Path, leg_id: str | None) -> Stall | None:
    """Each side of a broken link leaves a note. The one from nearest to rank 0 counts."""
    ours = [path for path in notes(output) if path.stem == f"stall.{leg_id}"]
    for path in sorted(ours, key=lambda path: int(path.suffix[1:])):
        with suppress(FileNotFoundError, ValueError, TypeError):
            return Stall(**json.loads(retried(path, path.read_bytes)))
    return None


def with_stall(output: Path, legs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The record of the legs, with the last one's stall entered if it had one."""
    if legs and legs[-1]["reason"] == "unfinished" and (stall := stall_of(output, legs[-1].get("id"))):
        return [*legs[:-1], legs[-1] | {"reason": STALLED, "stall": stall.finding}]
    return legs
