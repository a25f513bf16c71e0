"""A clock that stands still while the process is suspended.

A batch system does not count a suspension toward a job's time limit, so `--max-time` must not count it
either. No signal tells a process that cgroups have frozen it. So a thread reads the system's clock regularly,
and a long gap in which that thread did not run at all counts as a suspension.
"""

import resource
import sys
import threading
import time

_INTERVAL = 0.1  # seconds between two readings of the system's clock
_SHORTEST_SUSPENSION = 1.0  # seconds; a shorter gap between two readings is put down to a busy machine


class RunningClock:
    """Like `time.monotonic`, less the time spent suspended since this clock was made. Close it after use."""

    def __init__(self) -> None:
        # The last reading, and the seconds spent suspended until then. As one tuple, they change together.
        self._state = (time.monotonic(), 0.0)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._count_suspensions, daemon=True)
        self._thread.start()

    def now(self) -> float:
        """The time in seconds. It does not run on through a gap that the thread has yet to account for."""
        last_reading, suspended = self._state
        return min(time.monotonic(), last_reading + 2 * _INTERVAL) - suspended

    def _count_suspensions(self) -> None:
        sleeps_before = _sleeps()
        while not self._closed.wait(_INTERVAL):
            last_reading, suspended = self._state
            now, sleeps = time.monotonic(), _sleeps()
            gap = now - last_reading - _INTERVAL
            # A gap also arises while another thread holds Python's interpreter lock. But then this thread
            # wakes and sleeps again once in each switch interval, which a suspended thread does not.
            if gap > _SHORTEST_SUSPENSION and (sleeps - sleeps_before) * sys.getswitchinterval() < gap / 4:
                suspended += gap
            self._state = (now, suspended)
            sleeps_before = sleeps

    def close(self) -> None:
        self._closed.set()
        self._thread.join()


def _sleeps() -> int:
    """How often this thread has gone to sleep so far: its count of voluntary context switches."""
    return resource.getrusage(getattr(resource, "RUSAGE_THREAD", resource.RUSAGE_SELF)).ru_nvcsw
