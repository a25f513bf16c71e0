"""One rank's computing: it takes shares of runs, advances them slice by slice, and keeps what they yield."""

from collections import deque
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hpcring.ring.batch import Batch, Finished
from hpcring.ring.kernel.engine import Engine
from hpcring.ring.levels import to_radians
from hpcring.ring.threshold import last_level
from hpcring.storage.layout import KEY, RUNS, Content
from hpcring.storage.reading import reading
from hpcring.sweep.costs import point_seconds
from hpcring.sweep.grid import Block, Sweep
from hpcring.sweep.holding import Holding
from hpcring.sweep.policy import SLICE
from hpcring.sweep.starts import start_turns

_BATCH_VALUES = 2**15  # sites in a batch, with its samples
_BATCH_RUNS = 1024


@dataclass(frozen=True)
class Saved:
    """Where a run's state is stored, or with no tick, the final phases of the run before it in its chain."""

    path: Path
    table: str
    row: int
    tick: int | None


@dataclass(frozen=True)
class Share:
    runs: np.ndarray
    saved: dict[int, Saved] = field(default_factory=dict)


@dataclass
class Tally:
    """Work done. `seconds` is in the units of costs.py, and so measures progress."""

    runs: int = 0
    site_steps: int = 0
    seconds: float = 0.0
    kernel_seconds: float = 0.0
    unresolved: int = 0

    def add(self, other: "Tally") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


class Runner:
    def __init__(self, sweep: Sweep, threads: int) -> None:
        self._sweep, self._protocol = sweep, sweep.config.protocol
        self._engine = Engine(threads)
        self._costs = {block.size: point_seconds(sweep, block) for block in sweep.blocks}
        self._waiting: deque[Share] = deque()  # each one fit for one batch
        self._batch: Batch | None = None
        self._runs = np.empty(0, int)  # those in the batch
        self._block = sweep.blocks[0]
        self._seconds = self._reached = 0.0  # the batch's cost, and the part of it in the tally
        self._held = Holding()
        self._held_runs: list[np.ndarray] = []
        self._tally = Tally()

    @property
    def held_bytes(self) -> int:
        return self._held.bytes

    @property
    def idle(self) -> bool:
        return self._batch is None and not self._waiting

    def accept(self, share: Share) -> None:
        """Cut a share into batches: runs of one size at one tick."""
        groups: dict[int | None, list[int]] = {}
        for run, saved in share.saved.items():
            groups.setdefault(saved.tick, []).append(run)
        fresh = np.setdiff1d(share.runs, list(share.saved)) if share.saved else share.runs
        for runs in (*map(np.array, groups.values()), fresh):
            runs = np.sort(runs)
            while len(runs):
                block = self._sweep.block_of(runs[0])
                count = min(self._batch_runs(block), int(np.searchsorted(runs, block.stop)))
                batch, runs = runs[:count], runs[count:]
                resumed = batch.tolist() if batch[0] in share.saved else []
                self._waiting.append(Share(batch, {run: share.saved[run] for run in resumed}))

    def _batch_runs(self, block: Block) -> int:
        if not self._sweep.dynamic:
            return max(1, int(0.02 / self._costs[block.size][0]))
        return min(
            max(1, _BATCH_VALUES // (block.size + self._sweep.config.samples_a_run(block.size))), _BATCH_RUNS
        )

    def advance(self) -> None:
        """One slice of work."""
        if self._batch is None:
            share = self._waiting.popleft()
            if not self._sweep.dynamic:
                self._solve_thresholds(share.runs)
                return
            self._begin(share.runs, self._restore(share) if share.saved else {})
        assert self._batch is not None
        self._tally.site_steps += self._batch.advance(self._engine, SLICE * self._engine.threads)
        reached = 1.0 if self._batch.done else self._batch.tick / self._protocol.end
        self._tally.seconds += self._seconds * (reached - self._reached)
        self._reached = reached
        if self._batch.done:
            finished, self._batch = self._batch.finish(), None
            self._keep(finished)
            self._carry_on(finished.profiles.turns)

    def _restore(self, share: Share) -> Content:
        rows: dict[str, list[np.ndarray]] = {}
        for saved in share.saved.values():
            with reading(saved.path) as file:
                for name, dataset in file[saved.table].items():
                    if name not in KEY:
                        rows.setdefault(name, []).append(dataset[saved.row : saved.row + 1])
        return {name: _joined(parts) for name, parts in rows.items()}

    def _begin(self, runs: np.ndarray, state: Content) -> None:
        """`state` is whole, or just the phases to start from, or empty."""
        sweep, block = self._sweep, self._sweep.block_of(runs[0])
        keys, cutoff = sweep.keys(block, runs), sweep.config.model.largest_counted
        omega = sweep.patterns(block.size, keys["seed"])
        omega *= keys["delta"][:, None]
        if "tick" in state:
            self._batch = Batch(self._protocol, omega, state, cutoff)
        else:
            turns = state["turns"] if state else start_turns(sweep, keys["seed"], omega)
            self._batch = Batch.start(self._protocol, omega, turns, cutoff)
        self._runs, self._block = runs, block
        self._seconds = float(self._costs[block.size][(runs - block.first) // len(block.seeds)].sum())
        self._reached = self._batch.tick / self._protocol.end

    def _keep(self, finished: Finished) -> None:
        block, runs, profiles = self._block, self._runs, finished.profiles
        self._hold_runs(block, runs, finished.columns)
        self._tally.unresolved += int(np.count_nonzero(finished.columns["unresolved"]))
        if self._sweep.config.record.profiles:
            sites = {name: getattr(profiles, name) for name in ("omega", "F", "variance", "mean_velocity")}
            self._hold(f"profiles/{block.size}", block, runs, sites | {"phases": to_radians(profiles.turns)})
        if finished.trajectory:
            axes = {
                "time": self._protocol.sample_times,
                "sites": self._protocol.sample_sites or range(block.size),
            }
            repeated = {name: np.tile(axis, (len(runs), 1)) for name, axis in axes.items()}
            self._hold(f"trajectories/{block.size}", block, runs, finished.trajectory | repeated)

    def _carry_on(self, turns: np.ndarray) -> None:
        """Start the next run of each chain. The last one's phases are kept, so that the chain can grow."""
        if not self._sweep.chained:
            return
        block, runs = self._block, self._runs
        last = runs + len(block.seeds) >= block.stop
        if last.any():
            self._hold(f"ends/{block.size}", block, runs[last], {"turns": turns[last]})
        if not last.all():
            self._begin(runs[~last] + len(block.seeds), {"turns": turns[~last]})

    def _solve_thresholds(self, runs: np.ndarray) -> None:
        block = self._sweep.block_of(runs[0])
        patterns = self._sweep.patterns(block.size, self._sweep.keys(block, runs)["seed"])
        levels = [last_level(pattern, self._protocol.coupling) for pattern in patterns]
        thresholds, windings = zip(*levels, strict=True)
        self._hold_runs(block, runs, {"critical_delta": np.array(thresholds), "winding": np.array(windings)})
        self._tally.seconds += len(runs) * self._costs[block.size][0]

    def _hold_runs(self, block: Block, runs: np.ndarray, columns: Content) -> None:
        self._hold(RUNS, block, runs, columns)
        self._held_runs.append(runs)
        self._tally.runs += len(runs)
        self._tally.site_steps += len(runs) * block.size  # finishing is progress, even without a step

    def _hold(self, table: str, block: Block, runs: np.ndarray, columns: Content) -> None:
        for name, values in (self._sweep.keys(block, runs) | columns).items():
            self._held.add(f"{table}/{name}", values)

    def take_tally(self) -> Tally:
        """The work done since the last call."""
        tally, self._tally = self._tally, Tally()
        tally.kernel_seconds, self._engine.kernel_seconds = self._engine.kernel_seconds, 0.0
        return tally

    def take_rows(self) -> tuple[np.ndarray, Content]:
        """The runs finished since the last call, and their rows, which the next slice may overwrite."""
        runs, self._held_runs = np.concatenate([np.empty(0, int), *self._held_runs]), []
        return runs, self._held.take()

    def states(self) -> tuple[np.ndarray, Content]:
        """The runs in mid-flight, and their states."""
        if self._batch is None:
            return np.empty(0, int), {}
        columns = self._sweep.keys(self._block, self._runs) | self._batch.state
        return self._runs, {f"states/{self._block.size}/{name}": values for name, values in columns.items()}


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def empty_runs(sweep: Sweep) -> Content:
    """The table `runs` with no rows. Its columns are whatever a run yields, so a ring of three is asked."""
    columns = {"critical_delta": np.empty(0), "winding": np.empty(0, int)}
    if sweep.dynamic:
        batch = Batch.start(
            replace(sweep.config.protocol, sample_every=None), np.zeros((1, 3)), np.zeros((1, 3))
        )
        columns = batch.finish().columns
    keys = sweep.keys(sweep.blocks[0], np.empty(0, int))
    return {f"{RUNS}/{name}": values[:0] for name, values in (keys | columns).items()}
