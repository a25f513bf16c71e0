"""Opens an output for writing: takes its lock, reads which runs are done, and records this launch.

The output is the results file together with its folder of checkpoints. Only the master (rank 0) has an
`OutputState`. It keeps that up to date as the leg, which is one launch of the sweep, writes checkpoints, and
uses it at the end to replace the results file. `storage/checkpoints.py` explains the checkpoint files.
"""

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
from hpcring.sweep.observing import check_stored_columns
from hpcring.sweep.output_checks import OutputCheck, present, refusal
from hpcring.sweep.resource_checks import QUICK_TO_COPY
from hpcring.sweep.resume import backlog, check_compatible, enqueue, stored_runs
from hpcring.sweep.rounds import Rounds
from hpcring.sweep.runner import Outcomes, empty_runs

log = logging.getLogger(__name__)

FINISHED = "finished"  # the `reason` in the record of a leg that completed its sweep


def take_lock(output: Path) -> Lock:
    """Create the output's checkpoint folder if need be, and take the lock in it."""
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
    """What the master knows about an output. Creating it takes the lock.

    Call `list_checkpoints` next, and then `open`, which sets these attributes:
        header: The root attributes for the next file that is written.
        leg: The record of this leg, which is the last in `header.legs` and is updated in place.
        backlog: The runs that are left to do.
        rounds: What chooses further runs if the sweep has a goal, and otherwise None.
    """

    def __init__(self, sweep: Sweep, output: Path) -> None:
        self.sweep, self.output, self._folder = sweep, output, folder_of(output)
        self.lock = take_lock(output)
        self._verified: tuple[int, int, int] | None = None  # the results file's stamp when last verified

    def list_checkpoints(self) -> list[Checkpoint]:
        self._listed = checkpoints.listing(self.output)
        return self._listed

    def open(self, intact: list[Checkpoint], check: OutputCheck, ranks: int, leg: dict[str, Any]) -> None:
        """Read what is stored, work out what is left, and add the record `leg` to the header.

        `intact` has those of the listed checkpoints that passed their checksums. If there is no results file,
        or a damaged one, an empty one is written.
        """
        sweep = self.sweep
        self._rows = [each for each in intact if each.kind == ROWS]
        self._damaged = set(self._listed) - set(intact)
        snapshot, damage = self._snapshot(intact, check)
        with closing(snapshot):
            old = snapshot.header or sweep.header({}, [], 0, 0)
            check_compatible(sweep, old, self.output if snapshot.results else self._folder)
            check_stored_columns(sweep, snapshot.columns.get(RUNS, {}), self.output)
            if axes := new_axes(sweep, old):
                refuse_if_unfinished(self.output, axes)
                add_axes(sweep, old, axes, self.lock.token)
                return self.open(intact, check, ranks, leg)
            known = check.stored if check.file_stamp == self._verified and not intact else None
            # A flag for each run of the grid, and the number of stored runs that the grid does not have.
            self._done, self._outside = known or stored_runs(sweep, snapshot)
            self.rounds = Rounds(sweep, snapshot) if sweep.config.goal else None
        due = np.isin(np.arange(sweep.total), self.rounds.first) if self.rounds else ~self._done
        self._asked = self.done + int(np.count_nonzero(due))  # the runs that are stored or were ever queued
        results = self.output if snapshot.results else None
        self.backlog = backlog(sweep, ~due, results, intact, ranks, check.shorter_sweep)
        paths = old.paths | {n: max(path, old.paths.get(n, []), key=len) for n, path in sweep.paths().items()}
        generation = max([old.generation, *(each.generation for each in self._listed)])
        self.leg = leg
        legs = [*stalls.with_stall(self.output, old.legs), leg]
        self.header = sweep.header(paths, legs, self._total, generation)
        # All has been read. Only now is anything on disk removed.
        for leftover in entries(self._folder):
            if ".draft" in leftover.name or leftover.name.startswith("claim."):
                leftover.unlink(missing_ok=True)
        if not snapshot.results:
            self._start_results(damage)

    def _snapshot(self, intact: list[Checkpoint], check: OutputCheck) -> tuple[Snapshot, str | None]:
        """The finished runs, and what is wrong with the results file if it had to be left out as damaged."""
        if not present(self.output):
            return Snapshot(None, intact), None
        try:
            return self._verified_snapshot(intact, check.file_stamp), None
        except DamagedFile as error:
            if error.path != self.output:
                raise
            if not self._listed:  # there is nothing to fall back on
                raise refusal(error) from None
            return Snapshot(None, intact), str(error)

    def _verified_snapshot(self, intact: list[Checkpoint], inspected: object = None) -> Snapshot:
        """A snapshot whose results file has passed its checksums, which are checked once for each version.

        `inspected` is the stamp of a version whose table `runs` has passed already.
        """
        reader, header = open_results(self.output)
        snapshot, version = Snapshot((reader, header), intact), stamp(reader.bytes.status)
        try:
            if version != self._verified:
                snapshot.verify([t for t in snapshot.tables if t != RUNS or version != inspected])
        except BaseException:
            snapshot.close()
            raise
        self._verified = version
        return snapshot

    def _start_results(self, damage: str | None) -> None:
        """Write a results file with no rows. Its generation is 0, so every checkpoint counts as newer.

        If the old file has some `damage`, it is renamed and kept.
        """
        header = replace(self.header, generation=0)
        assembly = Assembly(Snapshot(None, []), header, self.lock.token, empty_runs(self.sweep))
        assembly.complete()
        if damage:
            names = (self.output.with_name(f"{self.output.name}.damaged{n or ''}") for n in range(10**6))
            aside = self.output.rename(next(name for name in names if not status_of(name)))
            log.warning("%s. It is now %s. Falling back on the checkpoints.", damage, aside.name)
        assembly.publish()

    def tidy(self) -> None:
        """Remove damaged checkpoints and old stall notes. Call it after this leg's first checkpoint."""
        for path in (*(each.path for each in self._damaged), *stalls.notes(self.output)):
            path.unlink(missing_ok=True)

    @property
    def done(self) -> int:
        """The number of finished runs that are saved."""
        return int(np.count_nonzero(self._done)) + self._outside

    @property
    def _total(self) -> int:
        """The number of runs in the finished sweep. With a goal it is an estimate until the last round."""
        return self._asked + (self.rounds.expected_runs if self.rounds else 0)

    def learn(self, outcomes: Outcomes) -> None:
        """Tell the goal of these finished runs, and queue those that it then asks for."""
        for runs, columns in outcomes:
            assert self.rounds is not None
            if len(due := self.rounds.learn(runs, columns)):
                enqueue(self.backlog.queue, self.sweep, due)
                self._asked += len(due)
        if outcomes:
            self.header = replace(self.header, total=self._total)

    @property
    def all_done(self) -> bool:
        return self.done == self.header.total

    def next_header(self) -> Header:
        self.header = replace(self.header, generation=self.header.generation + 1)
        return self.header

    def add_checkpoint(self, checkpoint: Checkpoint, runs: np.ndarray) -> None:
        """Note a newly committed checkpoint file, which has the rows or the states of these runs."""
        state_files = self.backlog.state_files
        if checkpoint.kind == STATES:
            state_files.add(checkpoint.path, runs)
        else:
            self._rows.append(checkpoint)
            self._done[runs] = True
            state_files.close_chains(runs)

    def plan_results(self, seconds: float) -> bool:
        """Start a new results file as `self.assembly`, if one is due, and return whether it is.

        It is due if the sweep is finished, or so small that copying it is quick. `seconds` is this leg's age.
        """
        files = (status_of(path) for path in (self.output, *(each.path for each in self._rows)))
        if not self.all_done and sum(each.st_size for each in files if each) >= QUICK_TO_COPY:
            return False
        self.leg["seconds"] = seconds
        header = self.next_header()
        if self.all_done:
            header = replace(header, legs=[*header.legs[:-1], self.leg | {"reason": FINISHED}])
        # A results file that has changed meanwhile is verified again, or new checksums would hide the damage.
        snapshot = self._verified_snapshot(self._rows) if present(self.output) else Snapshot(None, self._rows)
        with closing(snapshot):
            empty = {} if RUNS in snapshot.columns else empty_runs(self.sweep)
            self.assembly = Assembly(snapshot, header, self.lock.token, empty)
        return True

    def publish_results(self) -> bool:
        """Put the filled `assembly` in place of the results file, and return whether the sweep is finished.

        If it is, the checkpoints are removed. Until then they stay as a second copy.
        """
        self.assembly.complete()
        self.assembly.publish()
        if self.all_done:
            self.leg["reason"] = FINISHED
            self.backlog.state_files.prune(sweep_finished=True)
            with ThreadPoolExecutor(8) as pool:  # freeing a large file is mostly waiting
                list(pool.map(lambda each: each.path.unlink(missing_ok=True), self._rows))
        return self.all_done
