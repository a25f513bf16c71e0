"""Starts the watcher process of a host and keeps it alive, from a thread in that host's first rank.

The watcher is the process that looks out for stalled ranks; `__init__.py` defines the terms. To the other
hosts, a watcher that has died looks like a host that is lost, and they would end a healthy leg. So this
thread sends reports in its place for as long as it is silent, and starts a new one.
"""

import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress

import psutil

from hpcring.parallel.launchers import without_launch_variables
from hpcring.parallel.watchdog.link import Link, WatcherSettings
from hpcring.parallel.watchdog.shared_status import SharedStatus
from hpcring.parallel.watchdog.stall_rules import BEATS_PER_TIMEOUT, HostReport
from hpcring.parallel.watchdog.watcher import STOPPED, say

_MOST_RESTARTS = 10


class WatcherSupervisor:
    """Runs a watcher with these settings until `close` is called.

    `status` is this rank's shared status, in which the watcher counts its beats. `udp` is the socket whose
    descriptor is in the settings, or None if the leg has only one host.
    """

    def __init__(self, settings: WatcherSettings, status: SharedStatus, udp: socket.socket | None) -> None:
        self._settings, self._status = settings, status
        self._link = Link(settings, udp)
        self._watcher = _start_watcher(settings)
        self._restarts = 0
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._end_watcher()

    def _supervise(self) -> None:
        """Check once a beat that the watcher's count of beats has risen, until the alarm or `close`."""
        beats = missed = 0
        while not self._closed.wait(self._settings.timeout / BEATS_PER_TIMEOUT) and not self._status.alarm:
            before, beats = beats, self._status.beats
            missed = missed + 1 if beats == before else 0
            if missed < 2:  # one miss means nothing, since these checks are not in step with the beats
                continue
            self._link.send(HostReport())
            if self._restarts <= _MOST_RESTARTS and self._watcher_is_lost():
                self._restart()

    def _watcher_is_lost(self) -> bool:
        """Whether it is dead, or stopped while this rank runs. One that is only slow to start is not lost."""
        with suppress(psutil.Error):
            return self._watcher.poll() is not None or psutil.Process(self._watcher.pid).status() in STOPPED
        return True

    def _restart(self) -> None:
        self._end_watcher()
        self._restarts += 1
        host = self._settings.hosts[self._settings.me][0]
        if self._restarts > _MOST_RESTARTS:
            say(f"warning: the watchdog on {host} keeps dying. The leg goes on, but may miss a stall there.")
            return
        if self._restarts == 1:
            say(f"warning: the watchdog on {host} has died, and is started again")
        with suppress(OSError):  # the next check tries again
            self._watcher = _start_watcher(self._settings)

    def _end_watcher(self) -> None:
        self._watcher.kill()
        self._watcher.wait()


def _start_watcher(settings: WatcherSettings) -> subprocess.Popen[bytes]:
    """Run `watcher.py` in a new process, and write the settings to its standard input as JSON."""
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "hpcring.parallel.watchdog.watcher"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env=without_launch_variables(os.environ),
        pass_fds=[each for each in (settings.status_file, settings.socket) if each is not None],
        start_new_session=True,  # or a signal that stops its rank's process group would stop it too
    )
    assert process.stdin is not None
    with suppress(BrokenPipeError), process.stdin as pipe:  # if it has died already, `_supervise` will see it
        pipe.write(json.dumps(vars(settings)).encode())
    return process
