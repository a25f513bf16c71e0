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

from hpcring.sweep.costs import plan
from hpcring.sweep.ledger import FINISHED, Ledger
from hpcring.sweep.options import Options
from hpcring.sweep.policy import most_held, report_interval
from hpcring.sweep.progress import Progress
from hpcring.sweep.runner import Runner, Share, Tally
from hpcring.sweep.stopping import Stopper
from hpcring.team import Team


@dataclass(frozen=True)
class Report:
    tally: Tally
    idle: bool = False
    full: bool = False
    stop: str | None = None
    last: bool = False


@dataclass(frozen=True)
class Meeting:
    states: bool  # whether runs in mid-flight are saved too
    last: bool = False


class RollCall:
    """Needs no answer. If MPI's link is broken, the watchdog sees from it which ranks are cut off."""


def work(team: Team, runner: Runner, stopper: Stopper, meet: Callable[[Meeting], None]) -> None:
    asked = False
    told: tuple[bool, str | None] = (False, None)
    interval, room = report_interval(team.size), most_held(team.size)
    next_report = time.monotonic() + interval
    while True:
        news = (runner.held_bytes > room, stopper.heard)
        asking = runner.idle and not asked
        if asking or news != told or (not runner.idle and time.monotonic() > next_report):
            team.send(0, Report(runner.take_tally(), asking, *news))
            asked, told, next_report = asked or asking, news, time.monotonic() + interval
        message = team.poll()
        if runner.idle and message is None:
            message = team.wait_until(partial(_news, team, stopper, told[1]))
        match message:
            case (_, Share() as share):
                runner.accept(share)
                asked = False
            case (_, Meeting() as meeting):
                if meeting.last:
                    team.send(0, Report(runner.take_tally(), last=True))
                meet(meeting)
                if meeting.last:
                    return
            case (_, RollCall()):
                team.pulse.attend()
            case None:
                runner.advance()


def _news(team: Team, stopper: Stopper, heard: str | None) -> object:
    return team.poll() or stopper.heard != heard


class Master:
    def __init__(
        self, team: Team, runner: Runner, stopper: Stopper, ledger: Ledger, options: Options
    ) -> None:
        self.tally = Tally()
        self._team, self._runner, self._stopper, self._ledger = team, runner, stopper, ledger
        self._every, self._display_kind = options.checkpoint_every, options.display
        self._queue, self._done_before = ledger.backlog.queue, ledger.done
        self._idle: deque[int] = deque()
        self._someone_full = False
        self._signed_off = 0
        self._roll_call = math.inf  # when, if nothing is heard until then

    def lead(self, meet: Callable[[Meeting], None]) -> None:
        """Until all runs are computed, or the leg has to stop for the reason that its record then gives."""
        ledger, runner = self._ledger, self._runner
        whole = plan(ledger.sweep).core_hours * 3600
        progress = Progress(self._display_kind(), ledger.header.total, whole, self._queue.total_seconds)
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
                    or runner.held_bytes > most_held(self._team.size)
                ):
                    due = now >= next_checkpoint
                    self._call(Meeting(states=due), meet)
                    next_checkpoint = time.monotonic() + self._every if due else next_checkpoint
                if runner.idle:
                    self._wait()
                else:
                    runner.advance()
        finally:
            progress.close()
        if reason != FINISHED:  # that one has to wait for the results file
            ledger.leg["reason"] = reason
        self._call(Meeting(states=True, last=True), meet)

    def _serve(self) -> str | None:
        """Answer the workers, and take work if there is none in hand. Returns a reason to end the leg."""
        while message := self._team.poll():
            self._hear(*message)
        if not self._queue and self._runner.idle and len(self._idle) == self._team.size - 1:
            return FINISHED
        if reason := self._stopper.reason():
            return reason
        while self._queue and self._idle:
            self._team.send(self._idle.popleft(), Share(*self._ledger.backlog.take()))
        if self._queue and self._runner.idle:
            self._runner.accept(Share(*self._ledger.backlog.take()))
        return None

    def _wait(self) -> None:
        if time.monotonic() > self._roll_call:
            self._roll_call = math.inf
            self._tell_all(RollCall())
        self._team.idle()

    def _tell_all(self, message: Meeting | RollCall) -> None:
        for rank in range(1, self._team.size):
            self._team.send(rank, message)

    def _hear(self, rank: int, report: Report) -> None:
        self._roll_call = time.monotonic() + 2 * report_interval(self._team.size)
        self.tally.add(report.tally)
        self._someone_full |= report.full
        self._signed_off += report.last
        if report.idle:
            self._idle.append(rank)
        if report.stop:
            self._stopper.hear(report.stop)

    def _call(self, meeting: Meeting, meet: Callable[[Meeting], None]) -> None:
        self._tell_all(meeting)
        while meeting.last and self._signed_off < self._team.size - 1:
            self._hear(*self._team.wait_until(self._team.poll))
        self.tally.add(self._runner.take_tally())
        self._ledger.leg |= {"site_steps": self.tally.site_steps, "kernel_seconds": self.tally.kernel_seconds}
        meet(meeting)
        self._someone_full = False

    def _display(self, progress: Progress) -> None:
        self.tally.add(self._runner.take_tally())
        computed = min(self._done_before + self.tally.runs, self._ledger.header.total)
        progress.show(computed, self.tally.seconds)
        self._ledger.lock.news = {"computed": computed, "seconds_left": progress.seconds_left}
