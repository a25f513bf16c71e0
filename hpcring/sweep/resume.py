"""From what is stored to what is left to do."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.storage import layout
from hpcring.storage.checkpoints import ROWS, STATES, Checkpoint
from hpcring.storage.layout import RUNS, Header, axis_advice, differences
from hpcring.storage.snapshot import Snapshot
from hpcring.sweep.costs import finishing_seconds, run_seconds
from hpcring.sweep.extending import WINDOWS, ShorterSweep
from hpcring.sweep.grid import Sweep
from hpcring.sweep.new_axes import new_axes, with_axes
from hpcring.sweep.read_checkpoints import SavedState, saved_in
from hpcring.sweep.scheduling import LANE_SIZES, Queue

log = logging.getLogger(__name__)


def check_compatible(sweep: Sweep, header: Header, where: Path) -> None:
    """Refuse a config under which a stored run would have come out differently."""
    cure = "Restore the old value, or choose another output."
    header = with_axes(header, new_axes(sweep, header))
    for key, stored, wanted in differences(header.protocol, sweep.protocol()):
        later = key in WINDOWS and header.protocol.get("record.final_state")
        hint = f" With another, `--from {where}` carries these runs on." if later else ""
        raise InputError(
            f"{where}: its runs have {key} = {stored}, but the config has {wanted}. {cure}{hint}"
            + axis_advice(stored, wanted)
        )
    for size, path in sweep.paths().items():
        for number, (old, new) in enumerate(zip(header.paths.get(size, []), path, strict=False), 1):
            if old != new:
                raise InputError(
                    f"{where}: grid.delta: point {number} of the continuation at N = {size} was "
                    f"{_point(old)}, but is now {_point(new)}. Each run starts from the one before, so "
                    f"points can only be added at the end. {cure}"
                )


def _point(point: list[float]) -> str:
    return f"{point[1]} going {'up' if point[0] > 0 else 'down'}"


def stored_runs(sweep: Sweep, snapshot: Snapshot) -> tuple[np.ndarray, int]:
    """Which runs of the grid are finished, and how many finished runs lie outside it."""
    numbers = sweep.numbers(snapshot.index(RUNS).keys)
    done = np.zeros(sweep.total, bool)
    done[numbers[numbers >= 0]] = True
    return done, int(np.count_nonzero(numbers < 0))


class StateFiles:
    """Knows which files of states are still needed: the two newest, and the two newest of each open chain."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._files: list[Path] = []
        self._of_chain: dict[int, list[Path]] = {}
        self._foreign: set[Path] = set()  # with runs of a larger grid, which may come back

    def add(self, path: Path, runs: np.ndarray) -> None:
        self._files.append(path)
        for run in runs.tolist():
            if run < 0:
                self._foreign.add(path)
            else:
                chain = self._sweep.chain_of(run)
                self._of_chain[chain] = [*self._of_chain.get(chain, [])[-1:], path]

    def close_chains(self, finished: np.ndarray) -> None:
        for chain in np.intersect1d(finished, list(self._of_chain)).tolist():
            del self._of_chain[chain]

    def prune(self, *, sweep_finished: bool = False) -> None:
        needed = set(self._foreign)
        if not sweep_finished:
            needed.update(self._files[-2:], *self._of_chain.values())
        for path in set(self._files) - needed:
            path.unlink(missing_ok=True)
        self._files = [path for path in self._files if path in needed]


@dataclass(frozen=True)
class Backlog:
    queue: Queue
    saved: dict[int, SavedState]
    state_files: StateFiles
    origin: ShorterSweep | None

    def take(self) -> tuple[np.ndarray, dict[int, SavedState]]:
        """The next share of runs, and where those of them are stored that have a head start."""
        runs = self.queue.take()
        saved = self.origin.saved(runs) if self.origin else {}
        if self.saved:
            saved |= {run: self.saved.pop(run) for run in runs.tolist() if run in self.saved}
        return runs, saved


def backlog(
    sweep: Sweep,
    done: np.ndarray,
    results: Path | None,
    checkpoints: list[Checkpoint],
    ranks: int,
    origin: ShorterSweep | None = None,
) -> Backlog:
    """Each open chain goes on from the latest sound point before its first missing run."""
    missing = _first_missing(sweep, done)
    state_files = StateFiles(sweep)
    candidates: list[tuple[int, SavedState]] = []
    for each in checkpoints:
        if each.kind == STATES:
            states = saved_in(sweep, each.path, layout.STATES)
            state_files.add(each.path, np.array([run for run, _ in states], int))
            candidates += states
    if sweep.chained:
        for path in [*filter(None, [results]), *(each.path for each in checkpoints if each.kind == ROWS)]:
            for run, saved in saved_in(sweep, path, layout.ENDS):
                if 0 <= run != sweep.chain_of(run):
                    candidates.append((run + len(sweep.block_of(run).seeds), saved))
    state_files.close_chains(np.flatnonzero(done))

    limits = {sweep.chain_of(run): run for run in missing.tolist()} if sweep.chained else {}
    latest: dict[int, tuple[int, SavedState]] = {}
    for run, saved in sorted(candidates, key=lambda pair: (pair[0], pair[1].tick or 0)):
        if run >= 0 and (run <= limits.get(sweep.chain_of(run), -1) if sweep.chained else not done[run]):
            latest[sweep.chain_of(run)] = (run, saved)
    runs = missing
    if sweep.chained:
        runs = np.array(
            [latest[chain][0] if chain in latest else _chain_start(sweep, chain) for chain in limits], int
        )
    saved_runs = dict(latest.values())
    resumed = np.isin(runs, list(saved_runs))
    seconds = run_seconds(sweep, runs, to_chain_end=True)
    shares = origin.head_start(runs) if origin else np.zeros(len(runs))
    shares[resumed] = [
        (saved_runs[n].tick or 0) / sweep.block_of(n).protocol.end for n in runs[resumed].tolist()
    ]
    seconds[shares > 0] -= run_seconds(sweep, runs[shares > 0]) * shares[shares > 0]
    stopped = np.flatnonzero(shares == 1)
    for block, places in sweep.by_block(runs[stopped]):
        seconds[stopped[places]] += finishing_seconds(block.size)
    small = runs < max((b.stop for b in sweep.blocks if b.size <= LANE_SIZES and sweep.dynamic), default=0)
    urgency = run_seconds(sweep, runs, to_chain_end=True, expect_locking=False)
    urgency[resumed] = np.inf  # or their states would pile up from leg to leg
    return Backlog(Queue(runs, seconds, urgency, small, ranks), saved_runs, state_files, origin)


def _chain_start(sweep: Sweep, chain: int) -> int:
    block = sweep.block_of(chain)
    return block.first + (chain - block.first) % len(block.seeds)


def _first_missing(sweep: Sweep, done: np.ndarray) -> np.ndarray:
    if not sweep.chained:
        return np.flatnonzero(~done)
    runs = []
    for block in sweep.blocks:
        table = done[block.first : block.stop].reshape(len(block.delta), -1)
        seeds = np.flatnonzero(~table.all(axis=0))
        runs.append(block.first + table.argmin(axis=0)[seeds] * len(block.seeds) + seeds)
    return np.concatenate(runs)
