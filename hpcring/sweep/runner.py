"""One rank's computing: it takes shares of runs, advances them slice by slice, and keeps what they yield."""

from collections import deque
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from hpcring.jit.engine import Engine
from hpcring.model.frequencies import noise_keys
from hpcring.model.threshold import Threshold, find_threshold
from hpcring.observe.batch import Batch, Finished
from hpcring.observe.observables import twist
from hpcring.observe.recording import Recording
from hpcring.storage.layout import ENDS, LAST_STABLE, RUNS, STATES, Content, as_tables
from hpcring.sweep.costs import point_seconds
from hpcring.sweep.grid import Block, Sweep
from hpcring.sweep.read_checkpoints import SavedState, restore
from hpcring.sweep.row_buffer import RowBuffer
from hpcring.sweep.scheduling import SLICE
from hpcring.sweep.starts import start_turns

_BATCH_SITES, _BATCH_RECORDS, _BATCH_RUNS = 2**15, 2**23, 1024  # the second in bytes


@dataclass(frozen=True)
class Share:
    runs: np.ndarray
    saved: dict[int, SavedState] = field(default_factory=dict)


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
        self.sweep, self._engine = sweep, Engine(threads)
        self._costs = cache(partial(point_seconds, sweep))
        self._waiting: deque[tuple[Share, Recording]] = deque()  # each one fit for one batch
        self._batch: Batch | None = None
        self._runs = np.empty(0, int)  # those in the batch
        self._block, self._recording = sweep.blocks[0], Recording()
        self._seconds = self._reached = 0.0  # the batch's cost, and the part of it in the tally
        self._held = RowBuffer()
        self._held_runs: list[np.ndarray] = []
        self._tally = Tally()

    @property
    def held_bytes(self) -> int:
        return self._held.bytes

    @property
    def idle(self) -> bool:
        return self._batch is None and not self._waiting

    def accept(self, share: Share) -> None:
        """Cut a share into batches: runs of one block at one point in time, with the same recorders."""
        groups: dict[object, list[int]] = {}
        for run, saved in share.saved.items():
            groups.setdefault((saved.tick, saved.earlier), []).append(run)
        fresh = np.setdiff1d(share.runs, list(share.saved)) if share.saved else share.runs
        for runs in (*(np.sort(group) for group in groups.values()), np.sort(fresh)):
            while len(runs):
                block = self.sweep.block_of(runs[0])
                own, runs = np.split(runs, [np.searchsorted(runs, block.stop)])
                for recording, alike in self.sweep.recordings(block, own):
                    count = self._batch_runs(block, recording)
                    for batch in (alike[first : first + count] for first in range(0, len(alike), count)):
                        resumed = batch.tolist() if batch[0] in share.saved else []
                        self._waiting.append((Share(batch, {n: share.saved[n] for n in resumed}), recording))

    def _batch_runs(self, block: Block, recording: Recording) -> int:
        if not self.sweep.dynamic:
            return max(1, int(0.02 / self._costs(block)[0]))
        records = 1 + sum(each.working_bytes for each in recording.recorders)
        return max(1, min(_BATCH_SITES // block.size, _BATCH_RECORDS // records, _BATCH_RUNS))

    def advance(self) -> None:
        """One slice of work."""
        if self._batch is None:
            share, self._recording = self._waiting.popleft()
            if not self.sweep.dynamic:
                self._solve_thresholds(share.runs)
                return
            self._begin(share.runs, list(share.saved.values()))
        assert self._batch is not None
        self._tally.site_steps += self._batch.advance(self._engine, SLICE * self._engine.threads)
        reached = 1.0 if self._batch.done else self._batch.tick / self._batch.protocol.end
        self._tally.seconds += self._seconds * (reached - self._reached)
        self._reached = reached
        if self._batch.done:
            finished, self._batch = self._batch.finish(), None
            self._keep(finished)
            self._continue_chains(finished.ending.profiles.turns)

    def _begin(self, runs: np.ndarray, saved: list[SavedState], turns: np.ndarray | None = None) -> None:
        """From where they are `saved`, or from the phases `turns`, or from the sweep's start."""
        sweep, block = self.sweep, self.sweep.block_of(runs[0])
        keys, rest = sweep.keys(block, runs), (sweep.config.model.largest_counted, self._recording.recorders)
        omega = sweep.patterns(block.size, keys["seed"])
        omega *= keys["delta"][:, None]
        state, points = restore(saved, keys), (runs - block.first) // len(block.seeds)
        if saved and saved[0].earlier:
            self._batch = Batch.carry_on(block.protocol, omega, state, *rest, saved[0].earlier)
        elif "tick" in state:
            self._batch = Batch(block.protocol, omega, state, *rest)
        else:
            turns = state.get("turns", turns)
            turns = start_turns(sweep, block, keys["seed"], omega) if turns is None else turns
            noise = (sweep.config.grid.base_seed, block.size, keys["seed"], points * sweep.chained)
            self._batch = Batch.start(
                block.protocol,
                omega,
                turns,
                *rest,
                noise_keys(*noise) if block.protocol.model.noise_rate else None,
            )
        self._runs, self._block = runs, block
        # Of runs that go on from an earlier sweep, those that had locked there cost nothing more.
        costly = points[self._batch.moving] if saved and saved[0].earlier else points
        self._seconds = float(self._costs(block)[costly].sum())
        self._reached = self._batch.tick / block.protocol.end

    def _keep(self, finished: Finished) -> None:
        block, runs = self._block, self._runs
        self._hold_runs(block, runs, _columns(self.sweep, finished))
        self._tally.unresolved += int(np.count_nonzero(finished.columns["unresolved"]))
        for each in self._recording.recorders:
            table = self.sweep.table(each.table, block, timed=each.timed)
            self._hold(table, block, runs, finished.records[each.table])

    def _continue_chains(self, turns: np.ndarray) -> None:
        """Start the next run of each chain. The last one's phases are kept, so that the chain can grow."""
        if not self.sweep.chained:
            return
        block, runs = self._block, self._runs
        last = runs + len(block.seeds) >= block.stop
        if last.any():
            self._hold(self.sweep.table(ENDS, block, timed=False), block, runs[last], {"turns": turns[last]})
        if not last.all():
            self._begin(runs[~last] + len(block.seeds), [], turns[~last])

    def _solve_thresholds(self, runs: np.ndarray) -> None:
        block = self.sweep.block_of(runs[0])
        patterns = self.sweep.patterns(block.size, self.sweep.keys(block, runs)["seed"])
        self._hold_runs(
            block, runs, _threshold_columns([find_threshold(p, block.protocol.model) for p in patterns])
        )
        self._tally.seconds += len(runs) * self._costs(block)[0]

    def _hold_runs(self, block: Block, runs: np.ndarray, columns: Content) -> None:
        self._hold(RUNS, block, runs, columns)
        self._held_runs.append(runs)
        self._tally.runs += len(runs)
        self._tally.site_steps += len(runs) * block.size  # finishing is progress, even without a step

    def _hold(self, table: str, block: Block, runs: np.ndarray, columns: Content) -> None:
        for name, values in as_tables(table, self.sweep.keys(block, runs), columns).items():
            self._held.add(name, values)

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
        keys = self.sweep.keys(self._block, self._runs)
        return self._runs, as_tables(self.sweep.table(STATES, self._block), keys, self._batch.state)


def _columns(sweep: Sweep, finished: Finished) -> Content:
    """The paper's ring has no twisted state of its own, and its sweeps of format 1 no column for one."""
    return finished.columns | ({"twist": twist(finished.ending.profiles.turns)} if sweep.has_twist else {})


def _threshold_columns(found: list[Threshold]) -> Content:
    return {
        "critical_delta": np.array([each.level for each in found], float),
        LAST_STABLE: np.array([each.stable for each in found], float),
        "winding": np.array([each.winding for each in found], int),
    }


def empty_runs(sweep: Sweep) -> Content:
    """The table `runs` with no rows. Its columns are whatever a run yields, so the smallest ring is asked."""
    columns = _threshold_columns([])
    if sweep.dynamic:
        protocol = sweep.blocks[0].protocol
        ring = np.zeros((2, 1, 2 * protocol.model.reach + 1))
        columns = _columns(sweep, Batch.start(protocol, ring[0], ring[1]).finish())
    keys = sweep.keys(sweep.blocks[0], np.empty(0, int))
    return as_tables(RUNS, keys, {name: values[:0] for name, values in columns.items()})
