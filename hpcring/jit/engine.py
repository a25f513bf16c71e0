"""Threads and their work space, for one caller of the kernels."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

_KINDS_OF_SPACE = 4  # that are kept; the general ring has one for each size


class Engine:
    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.kernel_seconds = 0.0
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._idle_spaces: Callable[[Any], list[Any]] = lru_cache(_KINDS_OF_SPACE)(lambda make: [])
        self._words = np.empty(0, np.int64)

    @contextmanager
    def space(self, make: Callable[[], Any]) -> Iterator[Any]:
        """What `make` returns, now or earlier, for this thread alone."""
        idle = self._idle_spaces(make)
        try:
            space = idle.pop()
        except IndexError:
            space = make()
        yield space
        idle.append(space)

    def words(self, *shape: int) -> np.ndarray:
        """Uninitialised integers in the memory of the last call, since fresh memory is slow."""
        count = math.prod(shape)
        if len(self._words) < count:
            self._words = np.empty(count, np.int64)
        return self._words[:count].reshape(shape)

    def share_out(self, job: Callable[[int, int], int], tiles: int, spans_a_thread: int = 32) -> int:
        """The sum of job(start, stop) over spans of the tiles, which the threads take on demand."""
        if not self._pool:
            return job(0, tiles)
        shares = min(tiles, self.threads * spans_a_thread)
        spans = pairwise(tiles * share // shares for share in range(shares + 1))
        return sum(self._pool.map(lambda span: job(*span), spans))
