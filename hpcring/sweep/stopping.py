"""Collects the reasons for a leg (one launch of a sweep) to save its work and stop early.

They are a signal, the time limit, a file named `OUT.h5.stop`, and the end of the `hpcring run --ranks`
process that launched the ranks. Nothing is interrupted: the ranks ask their `Stopper` between slices of work.
"""

import os
import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

# An environment variable with the host and process id of `run --ranks`, if that launched us.
SUPERVISED = "HPCRING_SUPERVISED"
_LEAST_WORK = 0.5  # seconds that a leg computes even if starting up took all its time


class Stopper:
    """Keeps the first reason to stop in `heard`.

    Any rank may be told of a signal through `hear`. Only the master calls `watch`, which adds the other
    reasons.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        """`clock` gives the seconds in which the time limit is measured."""
        self.heard: str | None = None
        self._clock = clock
        self._deadline = self._next_file_check = float("inf")

    def hear(self, reason: str) -> None:
        self.heard = self.heard or reason

    def watch(self, output: Path, started: float, max_time: float | None) -> None:
        """From now on, also stop for the output's stop file, or `max_time` seconds after `started`."""
        self._stop_file, self._next_file_check = output.with_name(output.name + ".stop"), 0.0
        if max_time is not None:
            self._deadline = max(started + max_time, self._clock() + min(max_time, _LEAST_WORK))
        if os.environ.get(SUPERVISED):
            threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        """Wait until `run --ranks` sends the name of a signal through standard input, or is gone."""
        # Open MPI 5 does not tell us when the pipe closes, so we also watch the process at its other end.
        host, _, pid = os.environ[SUPERVISED].rpartition(" ")
        with suppress(psutil.NoSuchProcess):
            supervisor = psutil.Process(int(pid)) if host == socket.gethostname() else None
            while not supervisor or supervisor.status() != psutil.STATUS_ZOMBIE:
                if select.select([0], [], [], 0.25)[0]:
                    self.hear(os.read(0, 64).decode().partition("\n")[0] or "launcher lost")
                    return
        self.hear("launcher lost")

    def reason(self) -> str | None:
        """Why the leg should stop, such as "SIGTERM" or "max-time", or None. It is cheap to call."""
        now = self._clock()
        if now >= self._deadline:
            self.hear("max-time")
        if now >= self._next_file_check and not self.heard:
            self._next_file_check = now + 0.25
            with suppress(OSError):  # the next check may succeed
                if self._stop_file.exists():
                    self.hear("stop file")
                    self._stop_file.unlink()  # it stops one leg, not the next too
        return self.heard
