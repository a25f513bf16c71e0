"""A clock that stands still while the process is suspended, as a batch system's account of a job does."""

import resource
import sys
import threading
import time

_LOOK = 0.1  # seconds between looks at the system's clock
_SHORTEST_SUSPENSION = 1.0  # a shorter gap between two looks is put down to a busy machine


class RunningClock:
    """Like `time.monotonic`, less the time spent suspended since this clock was made. Close it after use.

    No signal tells of a freeze by cgroups. So a thread looks at the time regularly, and a long gap in which
    it did not run at all counts as a suspension.
    """

    def __init__(self) -> None:
        self._state = (time.monotonic(), 0.0)  # the last look, and the time spent suspended until then
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_looking, daemon=True)
        self._thread.start()

    def now(self) -> float:
        last_look, suspended = self._state
        return min(time.monotonic(), last_look + 2 * _LOOK) - suspended

    def _keep_looking(self) -> None:
        before = _wakings()
        while not self._closed.wait(_LOOK):
            (last_look, suspended), now, wakings = self._state, time.monotonic(), _wakings()
            gap = now - last_look - _LOOK
            # A thread that is only kept waiting for Python's lock wakes once in each switch interval.
            if gap > _SHORTEST_SUSPENSION and (wakings - before) * sys.getswitchinterval() < gap / 4:
                suspended += gap
            self._state, before = (now, suspended), wakings

    def close(self) -> None:
        self._closed.set()
        self._thread.join()


def _wakings() -> int:
    """How often this thread has gone to sleep so far."""
    return resource.getrusage(getattr(resource, "RUSAGE_THREAD", resource.RUSAGE_SELF)).ru_nvcsw
