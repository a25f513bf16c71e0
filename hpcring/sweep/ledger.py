"""The master's books on an output: what was there, the lock, and the record of this leg."""

import logging
import os
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcring.errors import InputError
from hpcring.storage import checkpoints
from hpcring.storage.checkpoints import ROWS, STATES, Checkpoint
from hpcring.storage.files import NO_SPACE, publish, writing
from hpcring.storage.layout import RUNS, DamagedFile, Header, open_results
from hpcring.storage.lock import Lock
from hpcring.storage.snapshot import Snapshot
from hpcring.sweep.grid import Sweep
from hpcring.sweep.resume import backlog, check_compatible, stored_runs
from hpcring.sweep.runner import empty_runs

log = logging.getLogger(__name__)

_QUICK_TO_COPY = 2**28  # bytes; a leg that stops with more than this leaves its rows in the checkpoints


def _present(output: Path) -> bool:
    return output.exists() and not (output.is_file() and output.stat().st_size == 0)


def inspect_output(sweep: Sweep, output: Path) -> int | None:
    """Refuse an output that will not do, without touching it. If the sweep is finished, return its rows."""
    try:
        in_progress = bool(checkpoints.listing(output))
        if _present(output):
            with closing(Snapshot(open_results(output), [])) as snapshot:
                assert snapshot.header is not None
                check_compatible(sweep, snapshot.header, output)
                if not checkpoints.folder_of(output).exists():
                    snapshot.verify([RUNS])
                    done, outside = stored_runs(sweep, snapshot)
                    if done.all() and snapshot.header.total == sweep.total + outside:
                        return snapshot.header.total
            if not os.access(output, os.W_OK):
                raise PermissionError(0, "it is read-only")
        folder = next(parent for parent in output.parents if parent.exists())
        tempfile.TemporaryFile(dir=folder).close()
    except DamagedFile as error:
        if not in_progress:
            raise InputError(
                f"{error}. It is left as it is. Restore it from a copy, or choose another output."
            ) from None
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror}). Choose another output.") from None
    return None


class Ledger:
    def __init__(self, sweep: Sweep, output: Path) -> None:
        self.sweep, self.output = sweep, output
        folder = checkpoints.folder_of(output)
        self._draft = folder / "results.draft"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            if error.errno not in NO_SPACE:
                raise InputError(
                    f"{folder}: cannot be made ({error.strerror}). Choose another output."
                ) from None
        with writing(self._draft):
            self.lock = Lock(folder, output)
        for leftover in (*folder.glob("*.draft"), *folder.glob("claim.*")):
            leftover.unlink(missing_ok=True)
        self.listed = checkpoints.listing(output)

    def open(self, sound: list[Checkpoint], ranks: int, leg: dict[str, Any]) -> None:
        """Take stock, given the checkpoints that are sound, and enter this leg."""
        sweep = self.sweep
        self._rows = [each for each in sound if each.kind == ROWS]
        self._damaged = set(self.listed) - set(sound)
        with closing(self._snapshot(sound)) as snapshot:
            old = snapshot.header or Header({}, sweep.protocol(), {}, [], 0, 0)
            check_compatible(
                sweep, old, self.output if _present(self.output) else checkpoints.folder_of(self.output)
            )
            self._done, self._outside = stored_runs(sweep, snapshot)
        results = self.output if _present(self.output) else None
        self.backlog = backlog(sweep, self._done, results, sound, ranks)
        paths = old.paths | {n: max(path, old.paths.get(n, []), key=len) for n, path in sweep.paths().items()}
        generation = max([old.generation, *(each.generation for each in self.listed)])
        total = sweep.total + self._outside
        self.leg = leg
        self.header = Header(
            sweep.config.resolved(), sweep.protocol(), paths, [*old.legs, leg], total, generation
        )
        if results is None:
            self._consolidate()
        for each in self._damaged:
            each.path.unlink()

    def _snapshot(self, sound: list[Checkpoint]) -> Snapshot:
        if _present(self.output):
            try:
                snapshot = Snapshot(open_results(self.output), sound)
                snapshot.verify(list(snapshot.tables))
                return snapshot
            except DamagedFile as error:
                names = (self.output.with_name(f"{self.output.name}.damaged{n or ''}") for n in range(10**6))
                aside = self.output.rename(next(name for name in names if not name.exists()))
                log.warning("%s. It is now %s. Falling back on the checkpoints.", error, aside.name)
        return Snapshot(None, sound)

    @property
    def done(self) -> int:
        return int(np.count_nonzero(self._done)) + self._outside

    def next_header(self) -> Header:
        self.header = replace(self.header, generation=self.header.generation + 1)
        return self.header

    def enter(self, checkpoint: Checkpoint, runs: np.ndarray) -> None:
        """Note a committed file, and drop the states that it makes needless."""
        state_files = self.backlog.state_files
        if checkpoint.kind == STATES:
            state_files.add(checkpoint.path, runs)
        else:
            self._rows.append(checkpoint)
            self._done[runs] = True
            state_files.close_chains(runs)
        state_files.prune()

    def close(self) -> None:
        """Bring the results file up to date. Checkpoints stay, as a second copy, until the sweep ends."""
        finished = self.done == self.header.total
        if (
            finished
            or sum(each.path.stat().st_size for each in self._rows) + self.output.stat().st_size
            < _QUICK_TO_COPY
        ):
            self._consolidate()
        if finished:
            self.backlog.state_files.prune(sweep_finished=True)
            for each in self._rows:
                each.path.unlink()

    def _consolidate(self) -> None:
        self.lock.check()
        results = open_results(self.output) if _present(self.output) else None
        with closing(Snapshot(results, self._rows)) as snapshot:
            empty = {} if RUNS in snapshot.columns else empty_runs(self.sweep)
            snapshot.copy_to(self._draft, self.next_header(), empty)
        self.lock.check()
        with writing(self._draft):
            publish(self._draft, self.output)
