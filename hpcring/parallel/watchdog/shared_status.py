"""The integers in shared memory through which each rank and the watcher of its host talk to each other.

The watcher is the process that looks out for stalled ranks; see `__init__.py`. Each integer is written by
only one of the two sides, so no lock is needed.
"""

import ctypes
import mmap
from enum import IntEnum


class RankState(IntEnum):
    """What a rank is doing at the moment."""

    WORKING = 0  # anything outside MPI, however long it takes
    WAITING = 1  # in MPI, waiting for a message
    WRITING = 2  # in MPI-IO, so waiting either for a message or for the disk
    IDLE = 3  # rank 0 has no work, and polls for messages; between two polls it may get stuck on the disk
    SAVED = 4  # it has saved its work after the alarm


class Alarm(IntEnum):
    """What the watcher tells its ranks to do. The value only ever rises."""

    NONE = 0
    SAVE = 1  # the leg has stalled: write checkpoints, without MPI
    LEAVE = 2  # the time for saving is over: exit


class SharedStatus(ctypes.Structure):
    """One rank's part of the shared memory. It is padded to 64 bytes, so that ranks share no cache line."""

    _fields_ = (
        # Written by the watcher:
        ("alarm", ctypes.c_int64),  # an Alarm
        ("beats", ctypes.c_int64),  # how often it has sampled the rank, which shows that the watcher is alive
        # Written by the rank:
        ("state", ctypes.c_int64),  # a RankState
        ("polls", ctypes.c_int64),  # how often it has checked for a message between slices of work
        ("progress", ctypes.c_int64),  # how many of its waits in MPI, or parts of a long one, have ended
        ("sync_points", ctypes.c_int64),  # how many barriers it has reached, and roll calls it has received
        ("terminated", ctypes.c_int64),  # whether it has been sent SIGTERM
        ("_padding", ctypes.c_int64),
    )


def map_statuses(descriptor: int) -> list[SharedStatus]:
    """Map an open file into memory, and return it as one status for each rank. The file starts as zeros."""
    memory = mmap.mmap(descriptor, 0)
    size = ctypes.sizeof(SharedStatus)
    return [SharedStatus.from_buffer(memory, start) for start in range(0, len(memory), size)]
