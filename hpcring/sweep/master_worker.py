"""The master and its workers. All compute; between slices they look at their messages.

A worker sends Reports. The master sends a Share to one that is idle, or calls a Meeting of all, at which
they write a checkpoint together.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from hpcring.parallel.communicator import Communicator
from hpcring.sweep.costs import plan
from hpcring.sweep.options import Options
from hpcring.sweep.output_state import FINISHED, OutputState
from hpcring.sweep.progress import Progress
from hpcring.sweep.runner import Runner, Share, Tally
from hpcring.sweep.scheduling import most_held, report_interval
from hpcring.sweep.stopping import Stopper


@dataclass(frozen=True)
class Report:
    tally: Tally
    idle: bool = False
    full: bool = False
    stop: str | None = None
    last: bool = False


@dataclass(frozen=True)
class CheckpointRequest:
    states: bool  # whether runs in mid-flight are saved too
    last: bool = False


class RollCall:
    """Needs no answer. If MPI's link is broken, the watchdog sees from it which ranks are cut off."""


def work(
    comm: Communicator, runner: Runner, stopper: Stopper, meet: Callable[[CheckpointRequest], None]
) -> None:
    asked = False
    told: tuple[bool, str | None] = (False, None)
    interval, room = report_interval(comm.size), most_held(comm.size)
    next_report = time.monotonic() + interval
    while True:
        news = (runner.held_bytes > room, stopper.heard)
        asking = runner.idle and not asked
        if asking or news != told or (not runner.idle and time.monotonic() > next_report):
            comm.send(0, Report(runner.take_tally(), asking, *news))
            asked, told, next_report = asked or asking, news, time.monotonic() + interval
        message = comm.poll()
        if runner.idle and message is None:
            message = comm.wait_until(partial(_news, comm, stopper, told[1]))
        match message:
            case (_, Share() as share):
                runner.accept(share)
                asked = False
            case (_, CheckpointRequest() as meeting):
                if meeting.last:
                    comm.send(0, Report(runner.take_tally(), last=True))
                meet(meeting)
                if meeting.last:
                    return
            case (_, RollCall()):
                comm.heartbeat.attend()
            case None:
                runner.advance()


def _news(comm: Communicator, stopper: Stopper, heard: str | None) -> object:
    return comm.poll() or stopper.heard != heard


class Master:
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
        self._every, self._display_kind = options.checkpoint_every, options.display
        self._queue, self._done_before = output_state.backlog.queue, output_state.done
        self._idle: deque[int] = deque()
        self._someone_full = False
        self._signed_off = 0
        self._roll_call = math.inf  # when, if nothing is heard until then

    def lead(self, meet: Callable[[CheckpointRequest], None]) -> None:
        """Until all runs are computed, or the leg has to stop for the reason that its record then gives."""
        output_state, runner = self._output_state, self._runner
        whole = plan(output_state.sweep).core_hours * 3600
        progress = Progress(self._display_kind(), output_state.header.total, whole, self._queue.total_seconds)
        next_checkpoint, next_display = time.monotonic() + self._every, 0.0
        try:
            while not (reason := self._serve()):
                now = time.monotonic()
                if now >= next_display:
                    self._display(progress)
                    next_display = now + 0.2
                if (
                    now >= next_checkpoint
                    or self._someone_full
                    or runner.held_bytes > most_held(self._comm.size)
                ):
                    due = now >= next_checkpoint
                    self._call(CheckpointRequest(states=due), meet)
                    next_checkpoint = time.monotonic() + self._every if due else next_checkpoint
                if runner.idle:
                    self._wait()
                else:
                    runner.advance()
        finally:
            progress.close()
        if reason != FINISHED:  # that one has to wait for the results file
            output_state.leg["reason"] = reason
        self._call(CheckpointRequest(states=True, last=True), meet)

    def _serve(self) -> str | None:
        """Answer the workers, and take work if there is none in hand. Returns a reason to end the leg."""
        while message := self._comm.poll():
            self._hear(*message)
        if not self._queue and self._runner.idle and len(self._idle) == self._comm.size - 1:
            return FINISHED
        if reason := self._stopper.reason():
            return reason
        while self._queue and self._idle:
            self._comm.send(self._idle.popleft(), Share(*self._output_state.backlog.take()))
        if self._queue and self._runner.idle:
            self._runner.accept(Share(*self._output_state.backlog.take()))
        return None

    def _wait(self) -> None:
        if time.monotonic() > self._roll_call:
            self._roll_call = math.inf
            self._tell_all(RollCall())
        self._comm.idle()

    def _tell_all(self, message: CheckpointRequest | RollCall) -> None:
        for rank in range(1, self._comm.size):
            self._comm.send(rank, message)

    def _hear(self, rank: int, report: Report) -> None:
        self._roll_call = time.monotonic() + 2 * report_interval(self._comm.size)
        self.tally.add(report.tally)
        self._someone_full |= report.full
        self._signed_off += report.last
        if report.idle:
            self._idle.append(rank)
        if report.stop:
            self._stopper.hear(report.stop)

    def _call(self, meeting: CheckpointRequest, meet: Callable[[CheckpointRequest], None]) -> None:
        self._tell_all(meeting)
        while meeting.last and self._signed_off < self._comm.size - 1:
            self._hear(*self._comm.wait_until(self._comm.poll))
        self.tally.add(self._runner.take_tally())
        self._output_state.leg |= {
            "site_steps": self.tally.site_steps,
            "kernel_seconds": self.tally.kernel_seconds,
        }
        meet(meeting)
        self._someone_full = False

    def _display(self, progress: Progress) -> None:
        self.tally.add(self._runner.take_tally())
        computed = min(self._done_before + self.tally.runs, self._output_state.header.total)
        progress.show(computed, self.tally.seconds)
        self._output_state.lock.news = {"computed": computed, "seconds_left": progress.seconds_left}
