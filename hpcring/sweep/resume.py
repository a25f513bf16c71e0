"""Works out what is left of a sweep, from its results file and its checkpoints.

`check_compatible` makes sure that the stored runs belong to this config, and `stored_runs` finds which are
finished. `backlog` puts the others in a queue, each with the latest saved state from which it can go on. Runs
are known by their numbers. A chain is the runs that follow each other in a continuation, or else a single run
(see `grid.py`), and it is open until its last run is finished.
"""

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
    """Raise InputError if a run stored at `where` would have come out differently under this config."""
    cure = "Restore the old value, or choose another output."
    definitions, header = header.definitions, with_axes(header, new_axes(sweep, header))
    for key, stored, wanted in differences(header.protocol, sweep.protocol()):
        if key.endswith(".source") and stored.startswith("sha256:") and wanted.startswith("sha256:"):
            place = key.removesuffix(".source")
            raise InputError(
                f"{where}: {place}: the function {header.protocol[f'{place}.of']} has changed since the "
                "stored runs were made. Restore it, choose another output, or delete this one and its "
                "checkpoints. If the function still gives those runs the same values, say so: add "
                f'`same_as: "{stored}"` to {place}.'
            )
        later = key in WINDOWS and header.protocol.get("record.final_state")
        hint = f" With another, `--from {where}` carries these runs on." if later else ""
        raise InputError(
            f"{where}: its runs have {key} = {stored}, but the config has {wanted}. {cure}{hint}"
            + axis_advice(stored, wanted)
        )
    if unlike := definitions.difference(sweep.config.definitions):
        raise InputError(
            "{}: for its runs {} is {}, but for the config it is {}. {}".format(where, *unlike, cure)
        )
    for size, path in sweep.paths().items():
        for number, (old, new) in enumerate(zip(header.paths.get(size, []), path, strict=False), 1):
            if old != new:
                raise InputError(
                    f"{where}: grid.{sweep.along}: point {number} of the continuation at N = {size} was "
                    f"{_point(old)}, but is now {_point(new)}. Each run starts from the one before, so "
                    f"points can only be added at the end. {cure}"
                )


def _point(point: list[float]) -> str:
    return f"{point[1]} going {'up' if point[0] > 0 else 'down'}"


def stored_runs(sweep: Sweep, snapshot: Snapshot) -> tuple[np.ndarray, int]:
    """A flag for each run of the grid that says if it is finished, and how many other runs are stored."""
    numbers = sweep.numbers(snapshot.index(RUNS).keys, anywhere=True)
    done = np.zeros(sweep.total, bool)
    done[numbers[numbers >= 0]] = True
    return done, len(numbers) - int(np.count_nonzero(done))


class StateFiles:
    """Tracks the checkpoint files of states, and deletes those that are no longer needed.

    It keeps the two newest files, and the two newest that hold each open chain, in case the newer is damaged.
    """

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._files: list[Path] = []
        self._of_chain: dict[int, list[Path]] = {}
        # Files with runs outside the grid, which a later config may ask for again.
        self._outside_grid: set[Path] = set()

    def add(self, path: Path, runs: np.ndarray) -> None:
        """Note the newest file, which has the states of these runs. A run outside the grid is −1."""
        self._files.append(path)
        for run in runs.tolist():
            if run < 0:
                self._outside_grid.add(path)
            else:
                chain = self._sweep.chain_of(run)
                self._of_chain[chain] = [*self._of_chain.get(chain, [])[-1:], path]

    def close_chains(self, finished: np.ndarray) -> None:
        """Forget the chains whose last run is among the `finished` runs."""
        for chain in np.intersect1d(finished, list(self._of_chain)).tolist():
            del self._of_chain[chain]

    def prune(self, *, sweep_finished: bool = False) -> None:
        needed = set(self._outside_grid)
        if not sweep_finished:
            needed.update(self._files[-2:], *self._of_chain.values())
        for path in set(self._files) - needed:
            path.unlink(missing_ok=True)
        self._files = [path for path in self._files if path in needed]


@dataclass(frozen=True)
class Backlog:
    """The work that is left."""

    queue: Queue  # the next run of each open chain
    saved: dict[int, SavedState]  # for those runs that go on from this sweep's own files
    state_files: StateFiles
    origin: ShorterSweep | None

    def take(self) -> tuple[np.ndarray, dict[int, SavedState]]:
        """Take the next runs from the queue. Returns them, and the saved states of those that have one."""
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
    """Queue the unfinished runs for this many ranks, with their expected costs and their saved states.

    `done` flags the runs to leave out. `results` is the results file if there is one, `checkpoints` are the
    intact ones, oldest first, and `origin` is the shorter sweep of `run --from`.
    """
    state_files = StateFiles(sweep)
    candidates: list[tuple[int, SavedState]] = []
    for each in checkpoints:
        if each.kind == STATES:
            states = saved_in(sweep, each.path, layout.STATES)
            state_files.add(each.path, np.array([run for run, _ in states], int))
            candidates += states
    if sweep.chained:  # a chain that has grown goes on from the phases at its old end
        for path in [*filter(None, [results]), *(each.path for each in checkpoints if each.kind == ROWS)]:
            for run, saved in saved_in(sweep, path, layout.ENDS):
                if run >= 0 and run != sweep.chain_of(run):
                    candidates.append((run + sweep.block_of(run).places.step, saved))
    state_files.close_chains(np.flatnonzero(done))
    runs, saved_runs = _starting_points(sweep, done, candidates)

    # The cost of a run is that of the rest of its chain, less the fraction of the run that is done.
    resumed = np.isin(runs, list(saved_runs))
    seconds = run_seconds(sweep, runs, to_chain_end=True)
    fractions = origin.head_start(runs) if origin else np.zeros(len(runs))
    fractions[resumed] = [
        (saved_runs[n].tick or 0) / sweep.block_of(n).protocol.end for n in runs[resumed].tolist()
    ]
    seconds[fractions > 0] -= run_seconds(sweep, runs[fractions > 0]) * fractions[fractions > 0]
    stopped = np.flatnonzero(fractions == 1)  # these take no step, but their observables are still to compute
    for block, places in sweep.by_block(runs[stopped]):
        seconds[stopped[places]] += finishing_seconds(block.sites)
    urgency, small = _urgency_and_smallness(sweep, runs)
    urgency[resumed] = np.inf  # they go first, or their states would pile up from leg to leg
    return Backlog(Queue(runs, seconds, urgency, small, ranks), saved_runs, state_files, origin)


def enqueue(queue: Queue, sweep: Sweep, runs: np.ndarray) -> None:
    """Add runs that a goal has asked for."""
    queue.add(runs, run_seconds(sweep, runs), *_urgency_and_smallness(sweep, runs))


def _urgency_and_smallness(sweep: Sweep, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What a `Queue` needs to know of these runs, beside their expected cost."""
    small = runs < max((b.stop for b in sweep.blocks if b.sites <= LANE_SIZES and sweep.dynamic), default=0)
    return run_seconds(sweep, runs, to_chain_end=True, expect_locking=False), small


def _starting_points(
    sweep: Sweep, done: np.ndarray, candidates: list[tuple[int, SavedState]]
) -> tuple[np.ndarray, dict[int, SavedState]]:
    """The run with which each open chain goes on, and the saved states of those runs that have one.

    A chain takes the latest of the (run, state) `candidates` that is not beyond its first unfinished run.
    Without one it starts from its beginning, since each run needs the phases of the one before.
    """
    in_order = sorted(candidates, key=lambda pair: (pair[0], pair[1].tick or 0))
    if not sweep.chained:
        return np.flatnonzero(~done), {run: saved for run, saved in in_order if run >= 0 and not done[run]}
    first_missing, starts = {}, {}  # by chain
    for places in sweep.chain_places:
        table = done[places.start : places.stop].reshape(len(places), -1)  # a column for each chain
        unfinished = np.flatnonzero(~table.all(axis=0))
        for column, place in zip(unfinished.tolist(), table.argmin(axis=0)[unfinished].tolist(), strict=True):
            chain = places[-1] + column
            starts[chain], first_missing[chain] = places[0] + column, places[place] + column
    states = {}
    for run, saved in in_order:
        if run >= 0 and run <= first_missing.get(chain := sweep.chain_of(run), -1):
            starts[chain], states[chain] = run, saved
    return np.array(list(starts.values()), int), {starts[chain]: saved for chain, saved in states.items()}
