"""Python values as MPI messages: a small head, and for a large value, pieces that follow it.

The pieces let the watchdog see that a slow transfer is moving, and keep each message far below MPI's limit
of 2 GiB. The memory of arrays is sent as it is, without a copy.
"""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

PIECE = 2**20  # bytes
_LARGEST_HEAD = 2**14

Head = bytes | list[int]  # the pickled value, or the lengths of the buffers that follow


@dataclass(frozen=True)
class Message:
    head: Head
    buffers: Sequence[memoryview] = ()

    @classmethod
    def of(cls, value: Any) -> "Message":
        arrays: list[pickle.PickleBuffer] = []
        pickled = pickle.dumps(value, protocol=5, buffer_callback=lambda array: _set_apart(array, arrays))
        if not arrays and len(pickled) <= _LARGEST_HEAD:
            return cls(pickled)
        buffers = [memoryview(pickled), *(each.raw() for each in arrays)]
        return cls([len(each) for each in buffers], buffers)

    @classmethod
    def announced_by(cls, head: Head) -> "Message":
        """With empty buffers to receive the pieces in."""
        lengths = head if isinstance(head, list) else []
        return cls(head, [np.empty(length, np.uint8).data for length in lengths])

    def pieces(self) -> Iterator[memoryview]:
        for buffer in self.buffers:
            for start in range(0, len(buffer), PIECE):
                yield buffer[start : start + PIECE]

    def value(self) -> Any:
        if isinstance(self.head, bytes):
            return pickle.loads(self.head)
        return pickle.loads(self.buffers[0], buffers=self.buffers[1:])


def _set_apart(array: pickle.PickleBuffer, arrays: list[pickle.PickleBuffer]) -> bool:
    """Add a large array to the list. For a small one, the answer True has pickle keep it in its stream."""
    small = array.raw().nbytes <= _LARGEST_HEAD
    if not small:
        arrays.append(array)
    return small
