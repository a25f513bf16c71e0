"""A rank's side of the watchdog: it shows what it is doing, and hears the alarm."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from hpcring.errors import RESUMABLE
from hpcring.parallel.watchdog.shared_status import Doing, Order, Slot


class Stalled(Exception):
    """The watchdog has raised the alarm. From here on, no MPI call can be trusted to return."""


class Heartbeat:
    def __init__(self, slot: Slot | None = None, timeout: float = 0.0) -> None:
        """Without a slot on a watcher's board, nobody looks and no alarm comes."""
        self._slot, self._timeout = Slot() if slot is None else slot, timeout

    def listen(self) -> None:
        if self._slot.order:
            self._slot.doing = Doing.WORKING
            raise Stalled

    @property
    def too_late(self) -> bool:
        """The others have saved and are leaving. This is what a frozen rank finds if it wakes."""
        return self._slot.order == Order.LEAVE

    def look(self) -> None:
        """The rank looks for a message between two slices of work."""
        self.listen()
        self._slot.looks += 1

    def attend(self) -> None:
        """It has reached a collective step, or got a roll call."""
        self._slot.meetings += 1

    def show_progress(self) -> None:
        """A part of a long wait has come to something."""
        self._slot.answers += 1

    def idle(self) -> None:
        """Until its next message."""
        self._slot.doing = Doing.IDLE

    @contextmanager
    def during(self, doing: Doing) -> Iterator[None]:
        self.listen()
        self._slot.doing = doing
        try:
            yield
        finally:
            self._slot.doing = Doing.WORKING
            self.show_progress()

    def expect_alarm(self) -> None:
        """After MPI has lost a connection, give the watchdog the time to find out to whom."""
        self._slot.doing = Doing.WAITING
        self._await(Order.SAVE, 2 * self._timeout)
        self.listen()

    def await_the_others(self) -> None:
        """Having saved. A launcher answers the first exit by killing all ranks."""
        self._slot.doing = Doing.SAVED
        self._await(Order.LEAVE, 6 * self._timeout)

    def leave(self) -> NoReturn:
        self.await_the_others()
        os._exit(RESUMABLE)  # MPI_Finalize would wait for the silent rank

    def _await(self, order: Order, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self._slot.order < order and time.monotonic() < deadline:
            time.sleep(0.01)
