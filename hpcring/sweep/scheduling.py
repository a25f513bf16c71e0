"""Decides which runs a rank gets next, and how many at a time.

The master keeps a `Queue` of the unfinished runs. Whenever a rank is idle, it takes a share of them from the
front. Costly runs go first and shares shrink toward the end, so that all ranks finish at about the same time.
Nothing here uses MPI or a clock, so tools/benchmark/schedule.py can simulate thousands of ranks with it.
"""

import math

import numpy as np

SLICE = 4_000_000  # site-steps that a thread computes between two checks for messages: about 15 ms
SLICE_SECONDS = 0.2  # a slice also ends after this long, since the cost of a user's observable is unknown
LANE_SIZES = 64  # rings up to this size are much cheaper eight at a time, one in each lane of a CPU vector
SHORTEST, LONGEST = 0.03, 2.0  # bounds on the expected seconds of work in a share
_PER_REQUEST = 1.5e-4  # seconds that the master needs to answer one request for work
_QUICK_TO_SORT = 20_000  # runs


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
        self._ranks, self.total_seconds = ranks, float(seconds.sum())  # of all runs that it has ever had
        self._sort([(runs, seconds, urgency, small)])

    def _sort(self, parts: list[tuple[np.ndarray, ...]]) -> None:
        runs, seconds, urgency, small = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort([-seconds, -urgency])
        self._runs, self._urgency, self._small = runs[order], urgency[order], small[order]
        self._cumulative = np.cumsum(seconds[order])  # the cost of all runs up to and including each
        self._next = self._unsorted = 0
        self._added: list[tuple[np.ndarray, ...]] = []

    def add(self, runs: np.ndarray, seconds: np.ndarray, urgency: np.ndarray, small: np.ndarray) -> None:
        """Queue more runs, which are described as the first ones were."""
        self._added.append((runs, seconds, urgency, small))
        self._unsorted += len(runs)
        self.total_seconds += float(seconds.sum())

    def __len__(self) -> int:
        return len(self._runs) - self._next + self._unsorted

    def take(self) -> np.ndarray:
        """Remove the next share from the queue, and return the numbers of its runs. It has at least one."""
        # Added runs are sorted in at once, except while they are few beside a very long queue.
        if self._unsorted and len(self) < max(_QUICK_TO_SORT, 8 * self._unsorted):
            left, seconds = slice(self._next, None), np.diff(self._cumulative, prepend=0.0)
            self._sort(
                [(self._runs[left], seconds[left], self._urgency[left], self._small[left]), *self._added]
            )
        start = self._next
        before = self._cumulative[start - 1] if start else 0.0
        # A share is a quarter of the work that is left for each rank, which allows for poor estimates.
        # With many ranks both bounds on a share grow, so that the master keeps up with the requests.
        per_rank = (self._cumulative[-1] - before) / self._ranks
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
