"""The note that the watchdog leaves on disk when a leg (one launch of a sweep) has stalled.

A stalled leg cannot record in the results what happened to it, since rank 0 may be the rank that is lost. So
a watcher process writes a small JSON file, `stall.LEG_ID.HOST`. `hpcring/storage/stalls.py` reads it.
"""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

# The environment variable in which whoever launches a leg can choose its id, in order to find its note later.
LEG_ID = "HPCRING_LEG_ID"


@dataclass(frozen=True)
class Stall:
    """The content of a note. The names of the fields are its JSON keys."""

    finding: str  # the stall in words, such as "no sign of life for 60 s from rank 3 on node2"
    over: bool  # whether the remaining ranks have finished saving what they can
    killed: bool = False  # whether a rank had died or was being ended, and was not merely frozen or cut off


def leave_note(folder: Path, leg_id: str, host: int, stall: Stall) -> None:
    """Write or replace, atomically, the note of the host with that index."""
    draft = folder / f"stall.{leg_id}.{host}.draft"
    with suppress(OSError):  # the stall is in the log too
        folder.mkdir(parents=True, exist_ok=True)
        draft.write_text(json.dumps(vars(stall)))
        draft.replace(draft.with_suffix(""))
