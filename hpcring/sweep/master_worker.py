"""The loops of the master (rank 0) and the workers (all other ranks), and the messages between them.

All ranks compute, the master too. They do so in slices of some milliseconds, and check for messages in
between. A worker sends a `Report` now and then, and at once when it has nothing to do. The master answers an
idle worker with a `Share`, which is a set of runs. When a checkpoint is due or the leg ends, it sends a
`CheckpointRequest` to all, and they write the checkpoint together. With a goal, reports also carry the rows
of finished runs, from which the master chooses further ones (`rounds.py`).
"""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from hpcring.parallel.communicator import Communicator
from hpcring.sweep.costs import plan
from hpcring.sweep.options import Options
from hpcring.sweep.output_state import FINISHED, OutputState
from hpcring.sweep.progress import Progress
from hpcring.sweep.runner import FUNCTION_FAILED, Outcomes, Runner, Share, Tally
from hpcring.sweep.scheduling import most_held, report_interval
from hpcring.sweep.stopping import Stopper


@dataclass(frozen=True)
class Report:
    """What a worker tells the master."""

    tally: Tally  # the work done since its previous report
    idle: bool = False  # it asks for more runs
    full: bool = False  # it holds so many finished rows that they should be written now
    stop: str | None = None  # a reason to stop, such as a signal that it has received
    last: bool = False  # this answers the last checkpoint request, and no report follows
    outcomes: Outcomes = field(default_factory=list)  # for a goal


@dataclass(frozen=True)
class CheckpointRequest:
    """The master's call to write a checkpoint together."""

    states: bool  # whether the runs under way are saved too, and not only the finished ones
    last: bool = False  # whether the workers leave their loop afterwards


class RollCall:
    """Sent when the master has heard nothing for a while. It needs no answer.

    Each worker notes its arrival for the watchdog, which so learns who is cut off if MPI's link is broken.
    """


def work(
    comm: Communicator, runner: Runner, stopper: Stopper, checkpoint: Callable[[CheckpointRequest], None]
) -> None:
    """A worker's loop, which ends after the last checkpoint. `checkpoint` writes this rank's part of one."""
    asked = False  # whether a request for runs is waiting for its answer
    reported: tuple[bool, str | None] = (False, None)  # `full` and `stop` as last reported
    interval, buffer_limit = report_interval(comm.size), most_held(comm.size)
    next_report = time.monotonic() + interval
    while True:
        status = (runner.held_bytes > buffer_limit, stopper.heard)
        asking = runner.idle and not asked
        if asking or status != reported or (not runner.idle and time.monotonic() > next_report):
            comm.send(0, Report(runner.take_tally(), asking, *status, outcomes=runner.take_outcomes()))
            asked, reported, next_report = asked or asking, status, time.monotonic() + interval
        message = comm.poll()
        if runner.idle and message is None:
            message = comm.wait_until(partial(_message_or_stop, comm, stopper, reported[1]))
        match message:
            case (_, Share() as share):
                runner.accept(share)
                asked = False
            case (_, CheckpointRequest() as request):
                if request.last:
                    comm.send(0, Report(runner.take_tally(), last=True, outcomes=runner.take_outcomes()))
                checkpoint(request)
                if request.last:
                    return
            case (_, RollCall()):
                comm.heartbeat.attend()
            case None:
                runner.advance()


def _message_or_stop(comm: Communicator, stopper: Stopper, heard: str | None) -> object:
    """What ends an idle worker's wait: a message, or True for a new reason to stop. False if neither."""
    return comm.poll() or stopper.heard != heard


class Master:
    """The master's loop. `tally` adds up the work of all ranks in this leg."""

    def __init__(
        self,
        comm: Communicator,
        runner: Runner,
        stopper: Stopper,
        output_state: OutputState,
        options: Options,
    ) -> None:
        self.tally = Tally()
        self._comm, self._runner, self._stopper, self._output_state = comm, runner, stopper, output_state
        self._checkpoint_every, self._display_kind = options.checkpoint_every, options.display
        self._queue, self._done_before = output_state.backlog.queue, output_state.done
        self._idle: deque[int] = deque()  # the workers that are waiting for runs
        self._someone_full = False
        self._last_reports = 0  # how many workers have sent their last report
        self._next_roll_call = math.inf  # when to send a RollCall, if no report comes before

    def lead(self, checkpoint: Callable[[CheckpointRequest], None]) -> None:
        """Hand out runs and compute until all are done or the leg has to stop, and write a last checkpoint.

        A reason to stop is entered in the leg's record. `checkpoint` writes this rank's part of a checkpoint.
        """
        output_state, runner = self._output_state, self._runner
        rounds, ahead = output_state.rounds, self._seconds_ahead
        whole = rounds.stored_seconds + ahead if rounds else plan(output_state.sweep).core_hours * 3600
        progress = Progress(self._display_kind(), output_state.header.total, whole, ahead)
        next_checkpoint, next_display = time.monotonic() + self._checkpoint_every, 0.0
        try:
            while not (reason := self._serve()):
                now = time.monotonic()
                if now >= next_display:
                    self._display(progress)
                    next_display = now + 0.2
                due = now >= next_checkpoint
                if due or self._someone_full or runner.held_bytes > most_held(self._comm.size):
                    self._request_checkpoint(CheckpointRequest(states=due), checkpoint)
                    if due:
                        next_checkpoint = time.monotonic() + self._checkpoint_every
                if runner.idle:
                    self._wait()
                else:
                    runner.advance()
        finally:
            progress.close()
        if reason != FINISHED:  # a leg counts as finished only once the results file is written
            output_state.leg["reason"] = reason
        self._request_checkpoint(CheckpointRequest(states=True, last=True), checkpoint)

    def _serve(self) -> str | None:
        """Read the workers' reports, and give runs to each idle rank. Returns a reason to end, or None."""
        while message := self._comm.poll():
            self._read_report(*message)
        self._output_state.learn(self._runner.take_outcomes())
        if not self._queue and self._runner.idle and len(self._idle) == self._comm.size - 1:
            return FUNCTION_FAILED if self._stopper.heard == FUNCTION_FAILED else FINISHED
        if reason := self._stopper.reason():
            return reason
        while self._queue and self._idle:
            self._comm.send(self._idle.popleft(), self._next_share())
        if self._queue and self._runner.idle:
            self._runner.accept(self._next_share())
        return None

    def _next_share(self) -> Share:
        runs, saved = self._output_state.backlog.take()
        return Share(runs, saved, self._output_state.sweep.positions(runs))

    @property
    def _seconds_ahead(self) -> float:
        """The expected core seconds of all that was left at the start of this leg."""
        rounds = self._output_state.rounds
        return self._queue.total_seconds + (rounds.expected_seconds if rounds else 0.0)

    def _wait(self) -> None:
        if time.monotonic() > self._next_roll_call:
            self._next_roll_call = math.inf
            self._tell_all(RollCall())
        self._comm.idle()

    def _tell_all(self, message: CheckpointRequest | RollCall) -> None:
        for rank in range(1, self._comm.size):
            self._comm.send(rank, message)

    def _read_report(self, rank: int, report: Report) -> None:
        self._next_roll_call = time.monotonic() + 2 * report_interval(self._comm.size)
        self.tally.add(report.tally)
        self._output_state.learn(report.outcomes)
        self._someone_full |= report.full
        self._last_reports += report.last
        if report.idle:
            self._idle.append(rank)
        if report.stop:
            self._stopper.hear(report.stop)

    def _request_checkpoint(
        self, request: CheckpointRequest, checkpoint: Callable[[CheckpointRequest], None]
    ) -> None:
        """Have all ranks write a checkpoint. Before the last, collect each worker's final report."""
        self._tell_all(request)
        while request.last and self._last_reports < self._comm.size - 1:
            self._read_report(*self._comm.wait_until(self._comm.poll))
        self.tally.add(self._runner.take_tally())
        self._output_state.leg["site_steps"] = self.tally.site_steps
        self._output_state.leg["kernel_seconds"] = self.tally.kernel_seconds
        checkpoint(request)
        self._someone_full = False

    def _display(self, progress: Progress) -> None:
        self.tally.add(self._runner.take_tally())
        state = self._output_state
        if state.rounds:
            progress.revise(state.header.total, self._seconds_ahead, state.rounds.overview)
        computed = min(self._done_before + self.tally.runs, state.header.total)
        progress.show(computed, self.tally.seconds)
        state.lock.progress = {
            "computed": computed,
            "seconds_left": progress.seconds_left,
            "estimates": progress.estimates,
        }
