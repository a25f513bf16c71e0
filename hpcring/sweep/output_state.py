"""The master's books on an output: what was there, the lock, and the record of this leg."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcring.errors import InputError
from hpcring.storage import checkpoints, stalls
from hpcring.storage.assembly import Assembly
from hpcring.storage.checkpoints import ROWS, STATES, Checkpoint
from hpcring.storage.files import NO_SPACE, inherit_access, writing
from hpcring.storage.layout import RUNS, Header, open_results
from hpcring.storage.lock import Lock
from hpcring.storage.paths import entries, folder_of, stamp, status_of
from hpcring.storage.reading import DamagedFile
from hpcring.storage.snapshot import Snapshot
from hpcring.sweep.grid import Sweep
from hpcring.sweep.new_axes import add_axes, new_axes, refuse_if_unfinished
from hpcring.sweep.output_checks import OutputCheck, present, refusal
from hpcring.sweep.resume import backlog, check_compatible, stored_runs
from hpcring.sweep.runner import empty_runs

log = logging.getLogger(__name__)

FINISHED = "finished"
_QUICK_TO_COPY = 2**28  # bytes; a leg that stops with more than this leaves its rows in the checkpoints


def take_lock(output: Path) -> Lock:
    folder = folder_of(output)
    try:
        folder.mkdir(parents=True)
        inherit_access(folder, output)
    except OSError as error:
        if error.errno not in NO_SPACE and not folder.is_dir():
            raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose another output.") from None
    with writing(folder / "claim"):
        return Lock(folder, output)


class OutputState:
    def __init__(self, sweep: Sweep, output: Path) -> None:
        self.sweep, self.output, self._folder = sweep, output, folder_of(output)
        self.lock = take_lock(output)
        self._verified: tuple[int, int, int] | None = (
            None  # the stamp of the results file when it last passed
        )

    def list_checkpoints(self) -> list[Checkpoint]:
        self._listed = checkpoints.listing(self.output)
        return self._listed

    def open(self, sound: list[Checkpoint], inspection: OutputCheck, ranks: int, leg: dict[str, Any]) -> None:
        """Take stock, given the checkpoints that are sound, and enter this leg."""
        sweep = self.sweep
        self._rows = [each for each in sound if each.kind == ROWS]
        self._damaged = set(self._listed) - set(sound)
        snapshot, damage = self._snapshot(sound, inspection)
        with closing(snapshot):
            old = snapshot.header or Header({}, sweep.protocol(), {}, [], 0, 0)
            check_compatible(sweep, old, self.output if snapshot.results else self._folder)
            if axes := new_axes(sweep, old):
                refuse_if_unfinished(self.output, axes)
                add_axes(sweep, old, axes, self.lock.claim)
                return self.open(sound, inspection, ranks, leg)
            known = inspection.stored if inspection.version == self._verified and not sound else None
            self._done, self._outside = known or stored_runs(sweep, snapshot)
        results = self.output if snapshot.results else None
        self.backlog = backlog(sweep, self._done, results, sound, ranks, inspection.origin)
        paths = old.paths | {n: max(path, old.paths.get(n, []), key=len) for n, path in sweep.paths().items()}
        generation = max([old.generation, *(each.generation for each in self._listed)])
        self.leg = leg
        legs, total = [*stalls.with_stall(self.output, old.legs), leg], sweep.total + self._outside
        self.header = Header(sweep.config.resolved(), sweep.protocol(), paths, legs, total, generation)
        # All has been read. Only now is anything on disk removed.
        for leftover in entries(self._folder):
            if ".draft" in leftover.name or leftover.name.startswith("claim."):
                leftover.unlink(missing_ok=True)
        if not snapshot.results:
            self._start_results(damage)

    def _snapshot(self, sound: list[Checkpoint], inspection: OutputCheck) -> tuple[Snapshot, str | None]:
        """With what is wrong with the results file, if it had to be left out."""
        if not present(self.output):
            return Snapshot(None, sound), None
        try:
            return self._verified_snapshot(sound, inspection.version), None
        except DamagedFile as error:
            if error.path != self.output:
                raise
            if not self._listed:  # there is nothing to fall back on
                raise refusal(error) from None
            return Snapshot(None, sound), str(error)

    def _verified_snapshot(self, sound: list[Checkpoint], inspected: object = None) -> Snapshot:
        """`inspected` is the stamp of a version whose table of runs has passed already."""
        reader, header = open_results(self.output)
        snapshot, version = Snapshot((reader, header), sound), stamp(reader.bytes.status)
        try:
            if version != self._verified:
                snapshot.verify([t for t in snapshot.tables if t != RUNS or version != inspected])
        except BaseException:
            snapshot.close()
            raise
        self._verified = version
        return snapshot

    def _start_results(self, damage: str | None) -> None:
        """A results file with no rows, and of no generation: any checkpoint counts as newer."""
        header = replace(self.header, generation=0)
        assembly = Assembly(Snapshot(None, []), header, self.lock.claim, empty_runs(self.sweep))
        assembly.complete()
        if damage:
            names = (self.output.with_name(f"{self.output.name}.damaged{n or ''}") for n in range(10**6))
            aside = self.output.rename(next(name for name in names if not status_of(name)))
            log.warning("%s. It is now %s. Falling back on the checkpoints.", damage, aside.name)
        assembly.publish()

    def tidy(self) -> None:
        """Remove what this leg's first checkpoint has made needless."""
        for path in (*(each.path for each in self._damaged), *stalls.notes(self.output)):
            path.unlink(missing_ok=True)

    @property
    def done(self) -> int:
        return int(np.count_nonzero(self._done)) + self._outside

    @property
    def all_done(self) -> bool:
        return self.done == self.header.total

    def next_header(self) -> Header:
        self.header = replace(self.header, generation=self.header.generation + 1)
        return self.header

    def enter(self, checkpoint: Checkpoint, runs: np.ndarray) -> None:
        """Note a committed file."""
        state_files = self.backlog.state_files
        if checkpoint.kind == STATES:
            state_files.add(checkpoint.path, runs)
        else:
            self._rows.append(checkpoint)
            self._done[runs] = True
            state_files.close_chains(runs)

    def plan_results(self, seconds: float) -> bool:
        """Lay out a new results file as `assembly`, if one is due."""
        files = (status_of(path) for path in (self.output, *(each.path for each in self._rows)))
        if not self.all_done and sum(each.st_size for each in files if each) >= _QUICK_TO_COPY:
            return False
        self.leg["seconds"] = seconds
        header = self.next_header()
        if self.all_done:
            header = replace(header, legs=[*header.legs[:-1], self.leg | {"reason": FINISHED}])
        # If it was changed meanwhile it is verified again, or the new checksums would cover that up.
        snapshot = self._verified_snapshot(self._rows) if present(self.output) else Snapshot(None, self._rows)
        with closing(snapshot):
            empty = {} if RUNS in snapshot.columns else empty_runs(self.sweep)
            self.assembly = Assembly(snapshot, header, self.lock.claim, empty)
        return True

    def publish_results(self) -> bool:
        """Returns whether the sweep is finished. Until then, checkpoints stay as a second copy."""
        self.assembly.complete()
        self.assembly.publish()
        if self.all_done:
            self.leg["reason"] = FINISHED
            self.backlog.state_files.prune(sweep_finished=True)
            with ThreadPoolExecutor(8) as pool:  # freeing a large file is mostly waiting
                list(pool.map(lambda each: each.path.unlink(missing_ok=True), self._rows))
        return self.all_done
