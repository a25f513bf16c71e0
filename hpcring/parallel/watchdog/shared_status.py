"""A few numbers that the ranks of one host share with their watcher. Each has one writer."""

import ctypes
import mmap
from enum import IntEnum


class Doing(IntEnum):
    WORKING = 0  # anything outside MPI, however long it takes
    WAITING = 1  # for a message
    WRITING = 2  # through MPI-IO, so waiting for a message or for the disk
    IDLE = 3  # rank 0 between looks for a message, where it may also get stuck on the disk
    SAVED = 4  # after the alarm


class Order(IntEnum):
    CARRY_ON = 0
    SAVE = 1
    LEAVE = 2


class Slot(ctypes.Structure):
    """One rank's part, a cache line long."""

    _fields_ = (
        ("order", ctypes.c_int64),  # from the watcher
        ("beats", ctypes.c_int64),  # how often the watcher has looked; the rest is from the rank
        ("doing", ctypes.c_int64),
        ("looks", ctypes.c_int64),  # how often it has looked for a message between slices of work
        ("answers", ctypes.c_int64),  # how many of its looks and waits have come to something
        ("meetings", ctypes.c_int64),  # how many collective steps and roll calls it has reached
        ("_padding", ctypes.c_int64 * 2),
    )


def slots(descriptor: int) -> list[Slot]:
    """Those in an open file of zeros."""
    memory = mmap.mmap(descriptor, 0)
    return [Slot.from_buffer(memory, start) for start in range(0, len(memory), ctypes.sizeof(Slot))]
