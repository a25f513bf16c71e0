"""Decides which runs a rank gets next, and how many at a time.

The master keeps a `Queue` of the unfinished runs. Whenever a rank is idle, it takes a share of them from the
front. Costly runs go first and shares shrink toward the end, so that all ranks finish at about the same time.
Nothing here uses MPI or a clock, so tools/benchmark/schedule.py can simulate thousands of ranks with it.
"""

import math

import numpy as np

SLICE = 4_000_000  # site-steps that a thread computes between two checks for messages: about 15 ms
LANE_SIZES = 64  # rings up to this size are much cheaper eight at a time, one in each lane of a CPU vector
SHORTEST, LONGEST = 0.03, 2.0  # bounds on the expected seconds of work in a share
_PER_REQUEST = 1.5e-4  # seconds that the master needs to answer one request for work


def report_interval(ranks: int) -> float:
    """Seconds between a worker's reports of progress: the master hears at most 100 a second."""
    return max(0.5, ranks / 100)


def most_held(ranks: int) -> int:
    """The bytes of finished rows that one of this many ranks may hold before they are written early.

    A few large files are cheaper than many small ones, but all that the ranks hold has to be written at a
    stop.
    """
    return min(max(2**30 // ranks, 2**24), 2**26)


class Queue:
    """The runs that no rank has been given yet, in the order in which they are handed out."""

    def __init__(
        self, runs: np.ndarray, seconds: np.ndarray, urgency: np.ndarray, small: np.ndarray, ranks: int
    ) -> None:
        """The four arrays have an entry for each run. `runs` has their numbers.

        `seconds` is the expected cost, and `small` marks rings of at most LANE_SIZES sites. `urgency` is the
        cost if the run does not lock and stop early, and the most urgent go first. Otherwise a run that was
        wrongly expected to lock would be left until late, and keep all other ranks waiting.
        """
        order = np.lexsort([-seconds, -urgency])
        self._runs, self._small, self._ranks = runs[order], small[order], ranks
        self._cumulative = np.cumsum(seconds[order])  # the cost of all runs up to and including each
        self._next = 0
        self.total_seconds = float(self._cumulative[-1]) if len(runs) else 0.0

    def __len__(self) -> int:
        return len(self._runs) - self._next

    def take(self) -> np.ndarray:
        """Remove the next share from the queue, and return the numbers of its runs. It has at least one."""
        start = self._next
        before = self._cumulative[start - 1] if start else 0.0
        # A share is a quarter of the work that is left for each rank, which allows for poor estimates.
        # With many ranks both bounds on a share grow, so that the master keeps up with the requests.
        per_rank = (self.total_seconds - before) / self._ranks
        share = min(
            max(per_rank / 4, SHORTEST, self._ranks * _PER_REQUEST), LONGEST * max(1, self._ranks / 512)
        )
        count = max(1, int(np.searchsorted(self._cumulative, before + share, side="right")) - start)
        if self._small[start] and len(self) >= 8 * self._ranks:
            rounded = math.ceil(count / 8) * 8  # fills the lanes, unless that is more than a rank's part
            if self._cumulative[min(start + rounded, len(self._runs)) - 1] - before <= per_rank:
                count = rounded
        self._next = min(start + count, len(self._runs))
        return self._runs[start : self._next]
