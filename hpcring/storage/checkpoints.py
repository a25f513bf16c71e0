"""Lists, verifies and adds the checkpoint files in the folder `OUT.h5.checkpoints`.

Saving only adds files. A `rows` file has the runs finished since the one before, and a `states` file
has the runs that are under way. A file is named `<generation>-<kind>-<checksum>.h5`. The generation is a
counter that orders the files, though those that ranks save alone after a failure may share one. Since the
checksum is in the name, a single rename commits a file, and a kill at any moment leaves the folder usable.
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
    """One checkpoint file, as its name describes it."""

    generation: int
    kind: str  # ROWS or STATES
    checksum: str  # the one in its name, as eight hexadecimal digits
    path: Path


def listing(output: Path) -> list[Checkpoint]:
    """The checkpoint files of the results file `output`, oldest first. Their content is not checked."""
    found = []
    for path in entries(folder_of(output)):
        if match := re.fullmatch(rf"(\d+)-({ROWS}|{STATES})-([0-9a-f]{{8}})\.h5", path.name):
            found.append(Checkpoint(int(match[1]), match[2], match[3], path))
    return sorted(found)


def _size(path: Path) -> int:
    return retried(path, path.stat).st_size


def intact(comm: Communicator, checkpoints: list[Checkpoint]) -> list[Checkpoint]:
    """The checkpoints that match their checksums. Each of the others gets a warning. All ranks call this."""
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
    token: LockToken,
    kind: str,
    content: Content,
    header: Header | None,
    background: WriteBehind | None = None,
) -> Checkpoint:
    """Write the `content` of all ranks as one checkpoint file of this `kind`. All ranks call this.

    `writer` is "mpio" or "rank0" (see `writers.py`). `token` is the lock on the results file, and so names
    the folder. Only the master needs the `header`. With `background`, the sync to disk is only started, and
    the rename does not wait for it. If a crash spoils the file in between, its checksum shows that.
    """

    def name_draft() -> Path:
        assert header is not None
        token.check()
        return new_draft(folder_of(token.output), f"{header.generation:06d}-{kind}")

    draft = comm.on_master(name_draft)
    this_rank_wrote = write(comm, writer, draft, content, header.attributes() if header else {})
    checksum = checksums(comm, {draft: comm.on_master(lambda: _size(draft))})[draft]

    def flush() -> None:
        if this_rank_wrote:
            with writing(draft):
                (background.start if background else sync)(draft)

    def rename() -> Checkpoint:
        assert header is not None
        path = draft.with_name(f"{header.generation:06d}-{kind}-{checksum}.h5")
        with writing(draft):
            inherit_access(draft, token.output)
            if background:
                token.check()
                draft.replace(path)
            else:
                publish(draft, path, token.check)
        return Checkpoint(header.generation, kind, checksum, path)

    comm.on_all(flush)
    return comm.on_master(rename)
