"""Keeping a host's watcher alive, from a thread of that host's first rank.

To the other hosts, a watcher that has died looks like a host that is lost. So this thread beats in its place
while it is silent, and starts a new one.
"""

import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress

import psutil

from hpcring.parallel.launchers import unlaunched
from hpcring.parallel.watchdog.link import Brief, Link
from hpcring.parallel.watchdog.shared_status import Slot
from hpcring.parallel.watchdog.stall_rules import BEATS, Beat
from hpcring.parallel.watchdog.watcher import STOPPED, say

_MOST_RESTARTS = 10


class Keeper:
    def __init__(self, brief: Brief, slot: Slot, own: socket.socket | None) -> None:
        """`slot` is this rank's part of the board, and `own` the socket that the brief names."""
        self._brief, self._slot, self._link = brief, slot, Link(brief, own)
        self._watcher = _start_watcher(brief)
        self._restarts = 0
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._end_watcher()

    def _keep(self) -> None:
        beats = missed = 0
        while not self._closed.wait(self._brief.timeout / BEATS) and not self._slot.order:
            beats, missed = self._slot.beats, missed + 1 if self._slot.beats == beats else 0
            if missed < 2:  # the watcher's beats and these looks are not in step
                continue
            self._link.tell(Beat())
            if self._restarts <= _MOST_RESTARTS and self._watcher_is_lost():
                self._restart()

    def _watcher_is_lost(self) -> bool:
        """Dead, or stopped while this rank runs. One that is only slow to start is given its time."""
        with suppress(psutil.Error):
            return self._watcher.poll() is not None or psutil.Process(self._watcher.pid).status() in STOPPED
        return True

    def _restart(self) -> None:
        self._end_watcher()
        self._restarts += 1
        host = self._brief.hosts[self._brief.me][0]
        if self._restarts > _MOST_RESTARTS:
            say(f"warning: the watchdog on {host} keeps dying. The leg goes on, but may miss a stall there.")
            return
        if self._restarts == 1:
            say(f"warning: the watchdog on {host} has died, and is started again")
        with suppress(OSError):  # the next look tries again
            self._watcher = _start_watcher(self._brief)

    def _end_watcher(self) -> None:
        self._watcher.kill()
        self._watcher.wait()


def _start_watcher(brief: Brief) -> subprocess.Popen[bytes]:
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "hpcring.parallel.watchdog.watcher"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env=unlaunched(os.environ),
        pass_fds=[each for each in (brief.board, brief.socket) if each is not None],
        start_new_session=True,  # or what stops its rank's process group would stop it too
    )
    assert process.stdin is not None
    with suppress(BrokenPipeError), process.stdin as pipe:  # it has died already, which the keeper will see
        pipe.write(json.dumps(vars(brief)).encode())
    return process
