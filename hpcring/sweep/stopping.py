"""The reasons for a leg to stop early: the clock, signals, a stop file, and the process that launched it."""

import os
import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

SUPERVISED = "HPCRING_SUPERVISED"  # the host and id of `run --ranks`, which passes signals on through stdin
_LEAST_WORK = 0.5  # seconds that a leg computes even if starting up took all its time


class Stopper:
    """Any rank hears signals; the master alone looks at the clock and the files."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        """`clock` is the one on which the leg's time limit runs."""
        self.heard: str | None = None
        self._clock = clock
        self._deadline = self._next_look = float("inf")

    def hear(self, reason: str) -> None:
        self.heard = self.heard or reason

    def watch(self, output: Path, started: float, max_time: float | None) -> None:
        self._stop_file, self._next_look = output.with_name(output.name + ".stop"), 0.0
        if max_time is not None:
            self._deadline = max(started + max_time, self._clock() + min(max_time, _LEAST_WORK))
        if os.environ.get(SUPERVISED):
            threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        # Open MPI 5 does not pass on that the pipe has closed, so its other end is watched too.
        host, _, pid = os.environ[SUPERVISED].rpartition(" ")
        with suppress(psutil.NoSuchProcess):
            supervisor = psutil.Process(int(pid)) if host == socket.gethostname() else None
            while not supervisor or supervisor.status() != psutil.STATUS_ZOMBIE:
                if select.select([0], [], [], 0.25)[0]:
                    self.hear(os.read(0, 64).decode().partition("\n")[0] or "launcher lost")
                    return
        self.hear("launcher lost")

    def reason(self) -> str | None:
        now = self._clock()
        if now >= self._deadline:
            self.hear("max-time")
        if now >= self._next_look and not self.heard:
            self._next_look = now + 0.25
            with suppress(OSError):  # the next look may fare better
                if self._stop_file.exists():
                    self.hear("stop file")
                    self._stop_file.unlink()  # it stops one leg, not the next too
        return self.heard
