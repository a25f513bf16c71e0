"""Saves the work of a leg (one launch of a sweep) to disk.

There are three occasions. At a checkpoint, all ranks together write their finished runs and the states of
their runs under way. At the end of the leg, they copy the finished runs into the results file. After a stall,
when some rank no longer answers, each of the others writes checkpoint files alone. `storage/checkpoints.py`
explains those files.
"""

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

_GRACE = 1.0  # seconds for which writing the results file goes on after a stop request, in case it is small


class CheckpointWriter:
    """Every rank has one. All ranks must create it together, and call each method but `rescue` together."""

    def __init__(
        self,
        comm: Communicator,
        writer: str,
        output_state: OutputState | None,
        runner: Runner,
        started: float,
    ) -> None:
        """`writer` is "mpio" or "rank0". `output_state` is None on all ranks but the master.

        `started` is the `time.monotonic()` at which the leg began.
        """
        self._comm, self._writer, self._runner, self._started = comm, writer, runner, started
        self._output_state = output_state
        self._token = comm.on_master(lambda: self._master_state.lock.token)
        self._background = WriteBehind()
        self._unsaved_rows: Content = {}  # rows that the runner has given up and no file holds yet
        self._commit(ROWS, np.empty(0, int), {})  # records this leg and its grid, even if it is killed
        comm.on_master(lambda: self._master_state.tidy())

    @property
    def _master_state(self) -> OutputState:
        """The state of the output, for code that runs only on the master."""
        assert self._output_state is not None
        return self._output_state

    def checkpoint(self, request: CheckpointRequest) -> None:
        """Write the runs finished since the last checkpoint, and on request the states of those under way."""
        # Rows first: a kill between the two leaves older states, from which the same rows follow again.
        runs, self._unsaved_rows = self._runner.take_rows()
        if request.states:
            self._comm.on_all(self._background.wait)
        # Rows that are written early, only to free memory, need not hold the ranks up until they are synced.
        self._commit(ROWS, runs, self._unsaved_rows, None if request.states else self._background)
        self._unsaved_rows = {}
        if request.states:
            runs, content = self._runner.states()
            if any(self._comm.allgather(bool(content))):
                self._commit(STATES, runs, content)

    def _commit(
        self, kind: str, runs: np.ndarray, content: Content, background: WriteBehind | None = None
    ) -> None:
        """Write one checkpoint file with the `content` of these runs, and have the master note it.

        With `background`, the file is synced later, so older states may not be deleted yet.
        """
        comm, output_state = self._comm, self._output_state
        began, header = time.monotonic(), None
        if output_state:
            output_state.leg["seconds"] = began - self._started
            header = output_state.next_header()
        written = checkpoints.commit(comm, self._writer, self._token, kind, content, header, background)
        if kind == ROWS:
            self._last_rows = written
        by_rank = comm.gather(runs)
        if output_state:
            output_state.add_checkpoint(written, np.concatenate(by_rank))
            if not background:
                output_state.backlog.state_files.prune()
            output_state.leg["checkpoint_seconds"] += time.monotonic() - began

    def write_results(self, stopper: Stopper) -> bool:
        """Bring the results file up to date if that is due, and return whether the sweep is then finished.

        A request to stop abandons the new file after a short grace. The runs are then safe in the
        checkpoints.
        """
        comm, deadline = self._comm, math.inf

        def give_up() -> bool:
            nonlocal deadline
            if stopper.reason():
                deadline = min(deadline, time.monotonic() + _GRACE)
            return time.monotonic() >= deadline

        if not comm.on_master(lambda: self._master_state.plan_results(time.monotonic() - self._started)):
            return False
        plan = self._output_state.assembly if self._output_state else None
        try:
            give_up()  # starts the grace period now, if a stop was requested earlier
            written = copy_rows(comm, self._writer, plan, give_up)
            if (
                written
                and not self._runner.sweep.dynamic
                and comm.on_master(lambda: self._master_state.all_done)
            ):
                written = old_thresholds.fill_in(comm, self._runner.sweep, plan, give_up)
            if written:
                return comm.on_master(lambda: self._master_state.publish_results())
            reasons = comm.gather(stopper.heard)
            if self._output_state and self._output_state.all_done:
                self._output_state.leg["reason"] = next(filter(None, reasons))
            self._commit(ROWS, np.empty(0, int), {})  # an empty checkpoint, which saves the leg's record
            return False
        finally:
            if plan:
                plan.discard()

    def rescue(self) -> None:
        """Save this rank's work with no help from the others, as checkpoints of its own."""
        rows = self._unsaved_rows or self._runner.take_rows()[1]
        try:
            for kind, content in ((ROWS, rows), (STATES, self._runner.states()[1])):
                if content:
                    checkpoints.commit(
                        Communicator(), "rank0", self._token, kind, content, self._rescue_header()
                    )
        except (HpcringError, OSError) as error:
            log.critical("rank %d could not save its work: %s", self._comm.rank, error)

    def _rescue_header(self) -> Header:
        """A header whose generation is above any that the other ranks can have reached together.

        The master's is one higher than the workers', so that its record of the leg is the one that is read.
        """
        if self._output_state:
            self._output_state.leg["seconds"] = time.monotonic() - self._started
            return replace(self._output_state.header, generation=self._output_state.header.generation + 5)
        with reading(self._last_rows.path) as file:
            return replace(Header.read(file), generation=self._last_rows.generation + 4)
