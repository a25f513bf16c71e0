"""The kernel as Python sees it: the choice between rings and tiles, and threads."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from queue import SimpleQueue
from typing import Any

import numpy as np

from hpcring.ring.kernel.rk4 import LOGGED, REACH, STRIP, new_work
from hpcring.ring.kernel.strips import TILE_STEPS, advance_rings, advance_tiles

_SHARES_A_THREAD = 32  # handed out on demand, so that a slow core holds nobody up


class Engine:
    """Work space and threads for one caller. Threads share out the tiles of a ring larger than STRIP."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.kernel_seconds = 0.0
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._work: SimpleQueue[np.ndarray] = SimpleQueue()
        for _ in range(threads):
            self._work.put(new_work())
        self._words = np.empty(0, np.int64)

    def advance(
        self, state: Any, rows: np.ndarray, slips: np.ndarray, steps: int, unit: float, settings: Any
    ) -> np.ndarray:
        """Advance the rings `rows` in place; see strips.py. Returns the words of a `SlipLog`, if logging."""
        started = time.perf_counter()
        size = state[0].shape[1]
        log = self._blank_log(len(rows), -(-steps // TILE_STEPS), size * (settings[3] >= LOGGED))
        if size <= STRIP:
            self._call(advance_rings, state, rows, slips, log, steps, unit, settings)
        else:
            for row, words in zip(rows.tolist(), log, strict=True):
                slips[row] += self._advance_large(state, row, words, steps, unit, settings)
        self.kernel_seconds += time.perf_counter() - started
        return log

    def _blank_log(self, rings: int, words: int, sites: int) -> np.ndarray:
        """In the memory of the last one, since fresh memory is slow."""
        if len(self._words) < rings * words * sites:
            self._words = np.empty(rings * words * sites, np.int64)
        return self._words[: rings * words * sites].reshape(rings, words, sites)

    def _advance_large(
        self, state: Any, row: int, log: np.ndarray, steps: int, unit: float, settings: Any
    ) -> int:
        ring, slips = state[0][row], 0
        tiles = -(-len(ring) // (STRIP * self.threads)) * self.threads
        seams = np.arange(tiles + 1) * len(ring) // tiles
        shares = min(tiles, self.threads * _SHARES_A_THREAD) if self._pool else 1
        spans = [slice(a, b + 1) for a, b in pairwise(tiles * share // shares for share in range(shares + 1))]
        for done, words in zip(range(0, steps, TILE_STEPS), log, strict=True):
            block = min(TILE_STEPS, steps - done)
            halo = REACH * block + 1  # one more, for the slips of the last step
            halos = ring.take(seams[:, None] + np.arange(-halo, halo), mode="wrap")
            rest = (words, block, unit, settings)
            jobs = [(advance_tiles, state, row, seams[span], halos[span], *rest) for span in spans]
            slips += sum((self._pool.map if self._pool else map)(lambda job: self._call(*job), jobs))
        return slips

    def _call(self, kernel: Any, *arguments: Any) -> Any:
        work = self._work.get()
        try:
            return kernel(work, *arguments)
        finally:
            self._work.put(work)
