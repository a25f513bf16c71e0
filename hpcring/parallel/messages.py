"""Turns Python values into MPI messages, and back. `communicator.py` sends them.

A small value is pickled and sent whole, as the head of its message. For a large one, the head only lists the
lengths of some buffers, which then follow in pieces. The pieces let the watchdog see that a slow transfer is
moving, and keep each call far below MPI's limit of 2 GiB. Large arrays are sent without a copy.
"""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

PIECE = 2**20  # bytes
_LARGEST_HEAD = 2**14  # bytes that are cheap to copy; also the largest array that stays inside the pickle

Head = bytes | list[int]  # the pickled value, or the lengths of the buffers that follow


@dataclass(frozen=True)
class Message:
    """A value in transit. If it is large, the buffers are its pickle and then each of its large arrays."""

    head: Head
    buffers: Sequence[memoryview] = ()

    @classmethod
    def of(cls, value: Any) -> "Message":
        """The message that carries this value."""
        arrays: list[pickle.PickleBuffer] = []
        pickled = pickle.dumps(value, protocol=5, buffer_callback=lambda array: _keep_in_band(array, arrays))
        if not arrays and len(pickled) <= _LARGEST_HEAD:
            return cls(pickled)
        buffers = [memoryview(pickled), *(each.raw() for each in arrays)]
        return cls([len(each) for each in buffers], buffers)

    @classmethod
    def announced_by(cls, head: Head) -> "Message":
        """The receiver's copy of the message with this head, with empty buffers for the pieces to fill."""
        lengths = head if isinstance(head, list) else []
        return cls(head, [np.empty(length, np.uint8).data for length in lengths])

    def pieces(self) -> Iterator[memoryview]:
        """Views of the buffers, of at most PIECE bytes each, in the same order on both sides."""
        for buffer in self.buffers:
            for start in range(0, len(buffer), PIECE):
                yield buffer[start : start + PIECE]

    def value(self) -> Any:
        """The value that the message carries, once all pieces have arrived."""
        if isinstance(self.head, bytes):
            return pickle.loads(self.head)
        return pickle.loads(self.buffers[0], buffers=self.buffers[1:])


def _keep_in_band(array: pickle.PickleBuffer, arrays: list[pickle.PickleBuffer]) -> bool:
    """Whether the array is small enough to stay in the pickle. A large one is added to `arrays` instead."""
    small = array.raw().nbytes <= _LARGEST_HEAD
    if not small:
        arrays.append(array)
    return small
