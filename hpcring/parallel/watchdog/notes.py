"""The note that a watcher leaves on disk, since a stalled leg cannot record what happened to it."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

LEG_ID = "HPCRING_LEG_ID"  # set by whoever launches a leg and wants to find its note


@dataclass(frozen=True)
class Stall:
    finding: str
    over: bool  # the ranks have saved what they can


def leave_note(folder: Path, leg_id: str, host: int, stall: Stall) -> None:
    draft = folder / f"stall.{leg_id}.{host}.draft"
    with suppress(OSError):  # the log has it too
        folder.mkdir(parents=True, exist_ok=True)
        draft.write_text(json.dumps(vars(stall)))
        draft.replace(draft.with_suffix(""))
