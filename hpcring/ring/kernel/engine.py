"""The kernel as Python sees it: the choice between rings and tiles, and threads."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from queue import SimpleQueue
from typing import Any

import numpy as np

from hpcring.ring.kernel.rk4 import STRIP, new_work
from hpcring.ring.kernel.strips import TILE_STEPS, advance_rings, advance_tiles

_SHARES_A_THREAD = 16  # handed out on demand, so that a slow core holds nobody up


class Engine:
    """Work space and threads for one caller. Threads share out the tiles of a ring larger than STRIP."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.kernel_seconds = 0.0
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._work: SimpleQueue[np.ndarray] = SimpleQueue()
        for _ in range(threads):
            self._work.put(new_work())

    def advance(
        self, state: Any, rows: np.ndarray, slips: np.ndarray, steps: int, unit: float, settings: Any
    ) -> None:
        """Advance the rings `rows` in place; see strips.advance_rings."""
        started = time.perf_counter()
        size = state[0].shape[1]
        if size <= STRIP:
            self._call(advance_rings, state, rows, slips, steps, unit, settings)
        else:
            for row in rows.tolist():
                slips[row] += self._advance_large(state, row, steps, unit, settings)
        self.kernel_seconds += time.perf_counter() - started

    def _advance_large(self, state: Any, row: int, steps: int, unit: float, settings: Any) -> int:
        home, *rest = (part[row : row + 1] for part in state)
        size = home.shape[1]
        shares = self.threads * min(_SHARES_A_THREAD, -(-size // (STRIP * self.threads))) if self._pool else 1
        spans = list(pairwise(size * share // shares for share in range(shares + 1)))
        ring, spare, slips = home, np.empty_like(home), 0
        for done in range(0, steps, TILE_STEPS):
            block = min(TILE_STEPS, steps - done)
            task = partial(self._call, advance_tiles, (ring, *rest), spare[0], block, unit, settings)
            slips += sum(self._pool.map(task, spans) if self._pool else map(task, spans))
            ring, spare = spare, ring
        if ring is not home:
            home[:] = ring
        return slips

    def _call(self, kernel: Any, *arguments: Any) -> Any:
        work = self._work.get()
        try:
            return kernel(work, *arguments)
        finally:
            self._work.put(work)
