"""A rank's side of the watchdog: it shows what the rank is doing, and notices the alarm.

Both go through the memory that the rank shares with the watcher process of its host, so neither needs MPI.
`__init__.py` defines the terms, and `shared_status.py` the fields of that memory.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from hpcring.errors import RESUMABLE
from hpcring.parallel.watchdog.shared_status import Alarm, RankState, SharedStatus


class Stalled(Exception):
    """The watchdog has raised the alarm. From here on, no MPI call can be trusted to return."""


class Heartbeat:
    """Writes one rank's shared status, and raises `Stalled` in that rank once the alarm is set.

    `timeout` is the stall time-out in seconds. Without a `status`, nothing is watched and no alarm comes.
    """

    def __init__(self, status: SharedStatus | None = None, timeout: float = 0.0) -> None:
        self._status = SharedStatus() if status is None else status
        self._timeout = timeout

    def check_alarm(self) -> None:
        """Raise `Stalled` if the alarm is set. The rank then counts as working, since it goes on to save."""
        if self._status.alarm:
            self._status.state = RankState.WORKING
            raise Stalled

    @property
    def too_late(self) -> bool:
        """Whether the other ranks have saved and are leaving. A frozen rank finds this if it wakes."""
        return self._status.alarm == Alarm.LEAVE

    def count_poll(self) -> None:
        """Check the alarm, and show that the rank is polling for a message between two slices of work."""
        self.check_alarm()
        self._status.polls += 1

    def attend(self) -> None:
        """Count a barrier that the rank has reached, or a roll call that it has received from rank 0.

        All workers pass the same ones, so those with the lowest count are cut off from MPI's messages.
        """
        self._status.sync_points += 1

    def show_progress(self) -> None:
        """Show that a wait in MPI has ended, or that one part of a long collective write is done."""
        self._status.progress += 1

    def show_terminated(self) -> None:
        """Show that the rank has been sent SIGTERM, as launchers do to the others when one has died."""
        self._status.terminated = True

    def idle(self) -> None:
        """Show that the rank has nothing to do. That holds until it next sends or receives a message."""
        self._status.state = RankState.IDLE

    @contextmanager
    def during(self, state: RankState) -> Iterator[None]:
        """Check the alarm, and show the rank in this state for the length of the block. Blocks may nest."""
        self.check_alarm()
        outer = RankState.WORKING if self._status.state == RankState.IDLE else self._status.state
        self._status.state = state
        try:
            yield
        finally:
            self._status.state = outer
            self.show_progress()

    def expect_alarm(self) -> None:
        """After MPI has lost a connection, give the watchdog two time-outs to find out which rank is lost.

        Raises `Stalled` if the alarm comes, and returns if it does not.
        """
        self._status.state = RankState.WAITING
        self._wait_for(Alarm.SAVE, 2 * self._timeout)
        self.check_alarm()

    def await_the_others(self) -> None:
        """Show that this rank has saved its work, and wait until the other ranks have saved theirs.

        No rank may exit sooner, since a launcher answers the first exit by killing all ranks.
        """
        self._status.state = RankState.SAVED
        self._wait_for(Alarm.LEAVE, 6 * self._timeout)

    def leave(self) -> NoReturn:
        """Wait for the other ranks to save, and end this process with the exit status for "resumable"."""
        self.await_the_others()
        os._exit(RESUMABLE)  # a normal exit calls MPI_Finalize, which would wait for the silent rank

    def _wait_for(self, alarm: Alarm, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self._status.alarm < alarm and time.monotonic() < deadline:
            time.sleep(0.01)
