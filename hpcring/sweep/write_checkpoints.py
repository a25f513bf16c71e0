"""How a leg's work reaches the disk: in checkpoints, in the results file, or after a stall."""

import logging
import math
import time
from dataclasses import replace

import numpy as np

from hpcring.errors import HpcringError
from hpcring.parallel.communicator import Communicator
from hpcring.storage import checkpoints
from hpcring.storage.assembly import copy_rows
from hpcring.storage.checkpoints import ROWS, STATES
from hpcring.storage.files import WriteBehind
from hpcring.storage.layout import Content, Header
from hpcring.storage.reading import reading
from hpcring.sweep import old_thresholds
from hpcring.sweep.master_worker import CheckpointRequest
from hpcring.sweep.output_state import OutputState
from hpcring.sweep.runner import Runner
from hpcring.sweep.stopping import Stopper

log = logging.getLogger(__name__)

_GRACE = 1.0  # seconds for which the results file is written on after a stop request, in case it is small


class CheckpointWriter:
    """Every rank has one, and the master's has the ledger. All but `rescue` is collective."""

    def __init__(
        self,
        comm: Communicator,
        writer: str,
        output_state: OutputState | None,
        runner: Runner,
        started: float,
    ) -> None:
        self._comm, self._writer, self._runner, self._started = comm, writer, runner, started
        self._output_state = output_state
        self._claim = comm.on_master(lambda: self._books.lock.claim)
        self._behind = WriteBehind()
        self._in_hand: Content = {}  # rows that the runner has given up and no file holds yet
        self._commit(ROWS, np.empty(0, int), {})  # records this leg and its grid, even if it is killed
        comm.on_master(lambda: self._books.tidy())

    @property
    def _books(self) -> OutputState:
        assert self._output_state is not None
        return self._output_state

    def checkpoint(self, meeting: CheckpointRequest) -> None:
        # Rows first: a kill between the two leaves older states, from which the same rows follow again.
        runs, self._in_hand = self._runner.take_rows()
        if meeting.states:
            self._comm.on_all(self._behind.wait)
        # Rows that are written early, only to free memory, need not hold the ranks up until they are synced.
        self._commit(ROWS, runs, self._in_hand, None if meeting.states else self._behind)
        self._in_hand = {}
        if meeting.states:
            runs, content = self._runner.states()
            if any(self._comm.allgather(bool(content))):
                self._commit(STATES, runs, content)

    def _commit(
        self, kind: str, runs: np.ndarray, content: Content, behind: WriteBehind | None = None
    ) -> None:
        comm, output_state, began, header = self._comm, self._output_state, time.monotonic(), None
        if output_state:
            output_state.leg["seconds"] = began - self._started
            header = output_state.next_header()
        written = checkpoints.commit(comm, self._writer, self._claim, kind, content, header, behind)
        if kind == ROWS:
            self._last_rows = written
        everybody = comm.gather(runs)
        if output_state:
            output_state.enter(written, np.concatenate(everybody))
            if not behind:
                output_state.backlog.state_files.prune()
            output_state.leg["checkpoint_seconds"] += time.monotonic() - began

    def write_results(self, stopper: Stopper) -> bool:
        """Bring the results file up to date, if that is due and no stop comes. Is the sweep finished then?"""
        comm, deadline = self._comm, math.inf

        def give_up() -> bool:
            nonlocal deadline
            if stopper.reason():
                deadline = min(deadline, time.monotonic() + _GRACE)
            return time.monotonic() >= deadline

        if not comm.on_master(lambda: self._books.plan_results(time.monotonic() - self._started)):
            return False
        plan = self._output_state.assembly if self._output_state else None
        try:
            give_up()  # a stop that came before has its grace from now
            written = copy_rows(comm, self._writer, plan, give_up)
            if written and not self._runner.sweep.dynamic and comm.on_master(lambda: self._books.all_done):
                written = old_thresholds.fill_in(comm, self._runner.sweep, plan, give_up)
            if written:
                return comm.on_master(lambda: self._books.publish_results())
            reasons = comm.gather(stopper.heard)
            if self._output_state and self._output_state.all_done:
                self._output_state.leg["reason"] = next(filter(None, reasons))
            self._commit(ROWS, np.empty(0, int), {})  # for the record of the leg
            return False
        finally:
            if plan:
                plan.discard()

    def rescue(self) -> None:
        """Save this rank's work with no help from the others, as checkpoints of its own."""
        rows = self._in_hand or self._runner.take_rows()[1]
        try:
            for kind, content in ((ROWS, rows), (STATES, self._runner.states()[1])):
                if content:
                    checkpoints.commit(
                        Communicator(), "rank0", self._claim, kind, content, self._rescue_header()
                    )
        except (HpcringError, OSError) as error:
            log.critical("rank %d could not save its work: %s", self._comm.rank, error)

    def _rescue_header(self) -> Header:
        """Of a generation beyond any that the others may have reached. The master's is the newest."""
        if self._output_state:
            self._output_state.leg["seconds"] = time.monotonic() - self._started
            return replace(self._output_state.header, generation=self._output_state.header.generation + 5)
        with reading(self._last_rows.path) as file:
            return replace(Header.read(file), generation=self._last_rows.generation + 4)
