"""Reads the finished runs of a sweep as they are at one moment, even while the sweep is running.

They are in the results file and in the checkpoints that are newer than it, which means of a higher generation
(see `checkpoints.py`). A `Snapshot` presents these files as one set of tables. Code that does not hold the
sweep's lock gets one through `consistently`.
"""

import errno
from collections.abc import Callable, Collection
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TypeVar

from hpcring.errors import HpcringError, InputError
from hpcring.parallel.communicator import Communicator
from hpcring.storage.checkpoints import ROWS, Checkpoint, intact, listing
from hpcring.storage.layout import RUNS, Header, open_results
from hpcring.storage.reading import DamagedFile, Reader, reading
from hpcring.storage.tables import Sources, Tables

T = TypeVar("T")


class Snapshot(Tables):
    """The tables of a results file and of its newer checkpoints. `header` is that of the newest file."""

    def __init__(
        self,
        results: tuple[Reader, Header] | None,
        checkpoints: list[Checkpoint],
        kinds: Collection[str] | None = None,
    ) -> None:
        """`results` is what `open_results` returns, if there is a results file, and is closed with this.

        The `checkpoints` must have passed their checksums. `kinds` limits the tables beside `runs` to some
        groups, such as "profiles".
        """
        self.results = results[0] if results else None
        self.header = results[1] if results else None
        merged = self.header.generation if self.header else -1
        unmerged = [each for each in checkpoints if each.generation > merged]
        first = [self.results.path] if self.results else []
        paths = [*first, *(each.path for each in unmerged if each.kind == ROWS)]
        super().__init__(Sources(paths, self.results), range(len(first)))
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._check_same_sweep(checkpoints)
            if unmerged:
                with reading(unmerged[-1].path) as file:
                    self.header = Header.read(file)
            self.survey(kinds)
            on_failure.pop_all()

    def _check_same_sweep(self, checkpoints: list[Checkpoint]) -> None:
        """Refuse checkpoints of another sweep, as when a results file was copied over an unfinished one."""
        if self.header is None:
            return
        for each in {each.kind: each for each in checkpoints}.values():  # the newest of each kind
            with reading(each.path) as file:
                other = Header.read(file)
            paths = [(path, other.paths.get(size, [])) for size, path in self.header.paths.items()]
            if other.protocol != self.header.protocol or any(a[: len(b)] != b[: len(a)] for a, b in paths):
                raise InputError(
                    f"{each.path.parent}: these checkpoints are of another sweep than the results file "
                    "beside them. Move or remove the folder."
                )

    @property
    def merged(self) -> bool:
        """Whether the results file holds every finished run."""
        return all(source in self._results_files for source in self.tables.get(RUNS, ()))


def consistently(path: Path, read: Callable[[Snapshot, Header], T], *kinds: str) -> T:
    """Return `read(snapshot, header)` for the sweep at `path`, with `runs` and the tables of these kinds.

    If a running sweep removes a checkpoint meanwhile, `read` is called again on a new snapshot. Raises
    InputError if the results file is missing or damaged.
    """
    for _ in range(20):
        try:
            # Listed first: a checkpoint is removed only once the results file holds its rows.
            listed = listing(path.resolve())
            file, header = open_results(path)
            with closing(file):
                newer = [c for c in listed if c.kind == ROWS and c.generation > header.generation]
                with closing(Snapshot((file, header), intact(Communicator(), newer), kinds)) as snapshot:
                    return read(snapshot, snapshot.header or header)
        except OSError as error:
            if error.errno != errno.ENOENT:
                raise
        except DamagedFile as error:
            raise InputError(f"{error}. Restore it from a copy, or run the sweep again.") from None
    raise HpcringError(f"{path}: it keeps changing while it is read. Try again.")
