"""Who computes what: the scheduling policy, free of MPI and clocks so that it can be simulated."""

import numpy as np

SLICE = 4_000_000  # site-steps between a rank's looks at its messages: about 15 ms
LANE_SIZES = 64  # rings up to this size are much cheaper eight at a time
SHORTEST, LONGEST = 0.03, 2.0  # seconds of work in a share
_A_REQUEST = 1.5e-4  # the master's time for one; with shorter shares than this a rank, all would queue for it


def report_interval(ranks: int) -> float:
    """Seconds between a worker's reports of progress: the master hears at most 100 a second."""
    return max(0.5, ranks / 100)


def most_held(ranks: int) -> int:
    """Bytes of finished rows on one rank, beyond which they are written early.

    Few large files are cheaper than many small ones, but what all ranks hold has to be written at a stop.
    """
    return min(max(2**30 // ranks, 2**24), 2**26)


class Queue:
    """Hands out runs on demand: costliest first, in shares that shrink toward the end."""

    def __init__(
        self, runs: np.ndarray, seconds: np.ndarray, urgency: np.ndarray, small: np.ndarray, ranks: int
    ) -> None:
        """`seconds` is the expected cost of each run, and `small` marks those of LANE_SIZES or less.

        The most urgent go first. Urgency is what a run costs if it does not lock: one that was expected to
        lock early, and so left until late, would otherwise keep all other ranks waiting at the end.
        """
        order = np.lexsort([-seconds, -urgency])
        self._runs, self._small, self._ranks = runs[order], small[order], ranks
        self._through = np.cumsum(seconds[order])
        self._next = 0
        self.total_seconds = float(self._through[-1]) if len(runs) else 0.0

    def __len__(self) -> int:
        return len(self._runs) - self._next

    def take(self) -> np.ndarray:
        start = self._next
        before = self._through[start - 1] if start else 0.0
        # A quarter of a rank's due leaves room for estimates that are far off. With many ranks both bounds
        # on a share grow, so that the master keeps up with the requests.
        due = (self.total_seconds - before) / self._ranks
        share = min(max(due / 4, SHORTEST, self._ranks * _A_REQUEST), LONGEST * max(1, self._ranks / 512))
        count = max(1, int(np.searchsorted(self._through, before + share, side="right")) - start)
        if self._small[start] and len(self) >= 8 * self._ranks:
            whole = -(-count // 8) * 8
            count = whole if self._through[min(start + whole, len(self._runs)) - 1] - before <= due else count
        self._next = min(start + count, len(self._runs))
        return self._runs[start : self._next]
