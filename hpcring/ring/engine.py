"""The kernel as Python sees it: the choice between rings and tiles, and threads."""

import time
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

import numpy as np

from hpcring.ring.kernel import TILE_STEPS, advance_rings, advance_tiles
from hpcring.ring.rk4 import STRIP, new_work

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
        """Advance the rings `rows` in place; see kernel.advance_rings."""
        started = time.perf_counter()
        size = state[0].shape[1]
        if size <= STRIP:
            self._call(advance_rings, state, rows, slips, steps, unit, settings)
        else:
            for row in rows.tolist():
                slips[row] += self._advance_large(state, row, steps, unit, settings)
        self.kernel_seconds += time.perf_counter() - started

    def _advance_large(self, state: Any, row: int, steps: int, unit: float, settings: Any) -> int:
        size = state[0].shape[1]
        # Spans of equal length, as few as fill whole tiles, and the same number for each thread.
        shares = (
            1
            if self._pool is None
            else self.threads * min(_SHARES_A_THREAD, -(-size // (STRIP * self.threads)))
        )
        spans = [(size * share // shares, size * (share + 1) // shares) for share in range(shares)]
        spread = map if self._pool is None else self._pool.map
        ring, spare = state[0][row], np.empty(size)
        rest = [part[row] for part in state[1:]]
        slips = 0
        for done in range(0, steps, TILE_STEPS):
            arguments = (*(part[None] for part in (ring, *rest)),), spare
            block = min(TILE_STEPS, steps - done), unit, settings
            slips += sum(
                spread(lambda span, a=arguments, b=block: self._call(advance_tiles, *a, span, *b), spans)
            )
            ring, spare = spare, ring
        if ring.base is None:
            spare[:] = ring
        return slips

    def _call(self, kernel: Any, *arguments: Any) -> Any:
        work = self._work.get()
        try:
            return kernel(work, *arguments)
        finally:
            self._work.put(work)
