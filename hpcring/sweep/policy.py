"""Who computes what: the scheduling policy, free of MPI and clocks so that it can be simulated."""

import numpy as np

SLICE = 4_000_000  # site-steps between a rank's looks at its messages: about 15 ms
LANE_SIZES = 64  # rings up to this size are much cheaper eight at a time
SHORTEST, LONGEST = 0.03, 2.0  # seconds of work in a share


def report_interval(ranks: int) -> float:
    """Seconds between a worker's reports of progress: the master hears at most 100 a second."""
    return max(0.5, ranks / 100)


class Queue:
    """Hands out runs on demand: costliest first, in shares that shrink toward the end."""

    def __init__(
        self,
        runs: np.ndarray,
        seconds: np.ndarray,
        small: np.ndarray,
        ranks: int,
        first: np.ndarray | None = None,
    ) -> None:
        """`small` marks the runs of LANE_SIZES or less, and `first` those that go before all others."""
        order = np.lexsort([-seconds] if first is None else [-seconds, ~first])
        self._runs, self._small, self._ranks = runs[order], small[order], ranks
        self._through = np.cumsum(seconds[order])
        self._next = 0
        self.total_seconds = float(self._through[-1]) if len(runs) else 0.0

    def __len__(self) -> int:
        return len(self._runs) - self._next

    def take(self) -> np.ndarray:
        start = self._next
        before = self._through[start - 1] if start else 0.0
        # A quarter of a rank's due leaves room for estimates that are far off. With many ranks the longest
        # share grows, which holds the master's messages to a few hundred a second.
        due = (self.total_seconds - before) / self._ranks
        share = min(max(due / 4, SHORTEST), LONGEST * max(1, self._ranks / 512))
        count = max(1, int(np.searchsorted(self._through, before + share, side="right")) - start)
        if self._small[start] and len(self) >= 8 * self._ranks:
            whole = -(-count // 8) * 8
            count = whole if self._through[min(start + whole, len(self._runs)) - 1] - before <= due else count
        self._next = min(start + count, len(self._runs))
        return self._runs[start : self._next]
