"""A rank's side of the watchdog: it shows what it is doing, and hears the alarm."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from hpcring.errors import RESUMABLE
from hpcring.watchdog.board import Doing, Order, Slot


class Stalled(Exception):
    """The watchdog has raised the alarm. From here on, no MPI call can be trusted to return."""


class Pulse:
    def __init__(self, slot: Slot | None = None, timeout: float = 0.0) -> None:
        """Without a slot on a watcher's board, nobody looks and no alarm comes."""
        self.slot, self._timeout = Slot() if slot is None else slot, timeout

    def listen(self) -> None:
        if self.slot.order:
            self.slot.doing = Doing.WORKING
            raise Stalled

    def answered(self) -> None:
        self.slot.doing = Doing.WORKING
        self.slot.answers += 1

    @contextmanager
    def during(self, doing: Doing) -> Iterator[None]:
        self.listen()
        self.slot.doing = doing
        try:
            yield
        finally:
            self.answered()

    def expect_alarm(self) -> None:
        """After MPI has lost a connection, give the watchdog the time to find out to whom."""
        self.slot.doing = Doing.WAITING
        self._await(Order.SAVE, 2 * self._timeout)
        self.listen()

    def await_the_others(self) -> None:
        """Having saved. A launcher answers the first exit by killing all ranks."""
        self.slot.doing = Doing.SAVED
        self._await(Order.LEAVE, 6 * self._timeout)

    def leave(self) -> NoReturn:
        self.await_the_others()
        os._exit(RESUMABLE)  # MPI_Finalize would wait for the silent rank

    def _await(self, order: Order, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self.slot.order < order and time.monotonic() < deadline:
            time.sleep(0.01)
