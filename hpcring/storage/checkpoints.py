"""The folder of checkpoints beside a results file.

Each checkpoint adds files and changes none: `rows` with the runs finished since the last one, and `states`
with those in mid-flight. A file's name carries its generation and its checksum, so one rename commits it.
"""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

from hpcring.parallel.communicator import Communicator
from hpcring.storage.files import WriteBehind, checksums, inherit_access, new_draft, publish, sync, writing
from hpcring.storage.layout import Content, Header
from hpcring.storage.lock import LockToken
from hpcring.storage.paths import entries, folder_of, retried
from hpcring.storage.writers import write

log = logging.getLogger(__name__)

ROWS, STATES = "rows", "states"


@dataclass(frozen=True, order=True)
class Checkpoint:
    generation: int
    kind: str
    checksum: str
    path: Path


def listing(output: Path) -> list[Checkpoint]:
    """Oldest first."""
    found = []
    for path in entries(folder_of(output)):
        if match := re.fullmatch(rf"(\d+)-({ROWS}|{STATES})-([0-9a-f]{{8}})\.h5", path.name):
            found.append(Checkpoint(int(match[1]), match[2], match[3], path))
    return sorted(found)


def _size(path: Path) -> int:
    return retried(path, path.stat).st_size


def sound(comm: Communicator, checkpoints: list[Checkpoint]) -> list[Checkpoint]:
    """Those whose content matches their checksum, with a warning for each of the others. Collective."""
    sizes = comm.on_master(lambda: {each.path: _size(each.path) for each in checkpoints})
    found = checksums(comm, sizes)
    for each in checkpoints:
        if found[each.path] != each.checksum and comm.rank == 0:
            log.warning(
                "%s is damaged (wrong checksum). Falling back on the checkpoints that are sound.", each.path
            )
    return [each for each in checkpoints if found[each.path] == each.checksum]


def commit(
    comm: Communicator,
    writer: str,
    claim: LockToken,
    kind: str,
    content: Content,
    header: Header | None,
    behind: WriteBehind | None = None,
) -> Checkpoint:
    """Add one file. Collective; only the master needs the header.

    With `behind`, the file has its name before it is synced. If a crash then spoils it, its checksum tells.
    """

    def name_draft() -> Path:
        assert header is not None
        claim.check()
        return new_draft(folder_of(claim.output), f"{header.generation:06d}-{kind}")

    draft = comm.on_master(name_draft)
    touched = write(comm, writer, draft, content, header.attributes() if header else {})
    checksum = checksums(comm, {draft: comm.on_master(lambda: _size(draft))})[draft]

    def flush() -> None:
        if touched:
            with writing(draft):
                (behind.start if behind else sync)(draft)

    def rename() -> Checkpoint:
        assert header is not None
        path = draft.with_name(f"{header.generation:06d}-{kind}-{checksum}.h5")
        with writing(draft):
            inherit_access(draft, claim.output)
            if behind:
                claim.check()
                draft.replace(path)
            else:
                publish(draft, path, claim.check)
        return Checkpoint(header.generation, kind, checksum, path)

    comm.on_all(flush)
    return comm.on_master(rename)
