"""The threads that run the compiled kernels, and the scratch memory that they reuse from call to call.

A large ring is cut into tiles, which are stretches of sites that can be advanced independently. An engine
spreads the tiles over its threads. These run in parallel because the kernels release the GIL.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np


def equal_parts(count: int, parts: int) -> list[int]:
    """The edges that cut range(count) into this many parts, as nearly equal as they can be."""
    return [count * each // parts for each in range(parts + 1)]


class Engine:
    """A pool of threads with their scratch memory. It serves one caller at a time, such as an MPI rank."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.kernel_seconds = 0.0  # the integrators add the time that they spend in kernels
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        # For each function that makes scratch memory, a list of what it has made and no thread is using.
        self._idle_spaces: dict[Callable[[], Any], list[Any]] = {}
        self._buffers: dict[type, np.ndarray] = {}

    @contextmanager
    def space(self, make: Callable[[], Any]) -> Iterator[Any]:
        """Lend scratch memory to this thread alone. It comes from `make()`, unless an earlier one is idle."""
        idle = self._idle_spaces.setdefault(make, [])
        try:
            space = idle.pop()
        except IndexError:
            space = make()
        yield space
        idle.append(space)

    def buffer(self, dtype: type, *shape: int) -> np.ndarray:
        """An uninitialised array, valid until the next of its type. Reusing its memory saves page faults."""
        count = math.prod(shape)
        if dtype not in self._buffers or len(self._buffers[dtype]) < count:
            self._buffers[dtype] = np.empty(count, dtype)
        return self._buffers[dtype][:count].reshape(shape)

    def do_each(self, job: Callable[[Any], None], pieces: Sequence[Any], give_up: Callable[[], None]) -> None:
        """Call the job for one piece on each thread, all at the same time. This thread takes the first.

        The jobs may wait for each other. If this thread is interrupted, `give_up` has to end their waiting.
        """
        if not self._pool:
            job(pieces[0])
            return
        others: list[Future[None]] = []
        try:
            others += (self._pool.submit(job, piece) for piece in pieces[1:])
            job(pieces[0])
        except BaseException:
            give_up()
            raise
        finally:
            wait(others)  # their memory must outlive them

    def share_out(self, job: Callable[[int, int], int], tiles: int, spans_per_thread: int = 32) -> int:
        """Cut range(tiles) into spans, call job(start, stop) for each, and return the sum of the results.

        A thread takes the next span when it is free, so more spans balance the load better.
        """
        if not self._pool:
            return job(0, tiles)
        spans = pairwise(equal_parts(tiles, min(tiles, self.threads * spans_per_thread)))
        return sum(self._pool.map(lambda span: job(*span), spans))


ALONE = Engine()  # for work that the calling thread does by itself, with memory of its own
