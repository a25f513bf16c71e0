"""The folder of checkpoints beside a results file.

Each checkpoint adds files and changes none: `rows` with the runs finished since the last one, and `states`
with those in mid-flight. A file's name carries its generation and its checksum, so one rename commits it.
"""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hpcring.storage.files import checksums, publish, writing
from hpcring.storage.layout import Content, Header
from hpcring.storage.writers import write
from hpcring.team import Team

log = logging.getLogger(__name__)

ROWS, STATES = "rows", "states"


@dataclass(frozen=True, order=True)
class Checkpoint:
    generation: int
    kind: str
    checksum: str
    path: Path


def folder_of(output: Path) -> Path:
    return output.with_name(output.name + ".checkpoints")


def listing(output: Path) -> list[Checkpoint]:
    """Oldest first."""
    found = []
    for path in folder_of(output).glob("*.h5"):
        if match := re.fullmatch(rf"(\d+)-({ROWS}|{STATES})-([0-9a-f]{{8}})\.h5", path.name):
            found.append(Checkpoint(int(match[1]), match[2], match[3], path))
    return sorted(found)


def sound(team: Team, checkpoints: list[Checkpoint]) -> list[Checkpoint]:
    """Those whose content matches their checksum, with a warning for each of the others. Collective."""
    sizes = team.on_master(lambda: {each.path: each.path.stat().st_size for each in checkpoints})
    found = checksums(team, sizes)
    for each in checkpoints:
        if found[each.path] != each.checksum and team.rank == 0:
            log.warning(
                "%s is damaged (wrong checksum). Falling back on the checkpoints that are sound.", each.path
            )
    return [each for each in checkpoints if found[each.path] == each.checksum]


def commit(
    team: Team,
    writer: str,
    output: Path,
    kind: str,
    content: Content,
    header: Header | None,
    guard: Callable[[], None],
) -> Checkpoint:
    """Add one file. Collective; only the master needs the header. Its `guard` raises if the lock is lost."""

    def name_draft() -> Path:
        assert header is not None
        guard()
        return folder_of(output) / f"{header.generation:06d}-{kind}-leg{len(header.legs)}.draft"

    draft = team.on_master(name_draft)
    write(team, writer, draft, content, header.attributes() if header else {})
    checksum = checksums(team, {draft: team.on_master(lambda: draft.stat().st_size)})[draft]

    def rename() -> Checkpoint:
        assert header is not None
        guard()
        path = draft.with_name(f"{header.generation:06d}-{kind}-{checksum}.h5")
        with writing(draft):
            publish(draft, path)
        return Checkpoint(header.generation, kind, checksum, path)

    return team.on_master(rename)
