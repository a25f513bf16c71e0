"""Does the computing of one rank, and knows nothing of MPI.

A `Runner` is given a share, which is a set of numbered runs (see `grid.py`). It cuts that into batches: rings
of one size and equation that are integrated together. Each call of `advance` does a slice of some
milliseconds of work, so that the rank can answer messages in between. The results of finished runs stay in
memory until a checkpoint takes them. In a continuation, a finished run is followed at once by the next of its
chain, on the same rank.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from hpcring.engine.protocol import WHOLE_TURNS, make_protocol
from hpcring.engine.threads import Engine
from hpcring.model.frequencies import noise_keys
from hpcring.model.threshold import Threshold, find_threshold
from hpcring.observe.batch import Batch, Finished
from hpcring.observe.observables import twist
from hpcring.observe.recording import Recording
from hpcring.observe.series.base import Observable
from hpcring.observe.series.own import FunctionFailed
from hpcring.storage.layout import ENDS, LAST_STABLE, RUNS, STATES, Content, as_tables
from hpcring.sweep.costs import point_seconds
from hpcring.sweep.definitions import format_3_stepped_alike
from hpcring.sweep.grid import Block, Sweep
from hpcring.sweep.read_checkpoints import SavedState, restore
from hpcring.sweep.row_buffer import RowBuffer
from hpcring.sweep.scheduling import SLICE, SLICE_SECONDS
from hpcring.sweep.starts import start_turns

# A batch of several runs has at most this many sites, bytes of records, and runs.
_BATCH_SITES, _BATCH_RECORDS, _BATCH_RUNS = 2**15, 2**23, 1024
FUNCTION_FAILED = "observable failed"  # a reason to stop


Outcomes = list[tuple[np.ndarray, Content]]  # finished batches: their runs, and their rows of `runs`


@dataclass(frozen=True)
class Share:
    """The numbers of the runs that a rank is given, and the saved states of any that do not start afresh."""

    runs: np.ndarray
    saved: dict[int, SavedState] = field(default_factory=dict)
    positions: np.ndarray | None = None  # in a search, the value of each run on the searched axis


@dataclass
class Tally:
    """A count of work done."""

    runs: int = 0  # finished
    site_steps: int = 0
    seconds: float = 0.0  # what `costs.py` expects this work to take, which measures progress
    kernel_seconds: float = 0.0  # the time really spent in compiled code
    unresolved: int = 0  # runs in which some site was too fast for a fixed step

    def add(self, other: "Tally") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


class Runner:
    """Computes the runs that it is given, one batch at a time, on this many threads.

    If a user's function fails, the runner drops the runs that it has not finished, keeps the message in
    `failure`, and calls `stop` with the reason FUNCTION_FAILED.
    """

    def __init__(self, sweep: Sweep, threads: int, stop: Callable[[str], object] = str) -> None:
        self.sweep, self._engine, self._stop = sweep, Engine(threads), stop
        self.failure = ""
        self._costs = cache(partial(point_seconds, sweep))
        self._waiting: deque[tuple[Share, Recording]] = deque()  # the batches that have not begun
        self._batch: Batch | None = None
        self._runs = np.empty(0, int)  # those in the batch
        self._block, self._recording = sweep.blocks[0], Recording()
        self._seconds = self._reached = 0.0  # the batch's expected cost, and the fraction of it tallied
        self._buffer = RowBuffer()
        self._buffered_runs: list[np.ndarray] = []
        self._tally = Tally()
        self._outcomes: Outcomes = []

    @property
    def held_bytes(self) -> int:
        return self._buffer.bytes

    @property
    def idle(self) -> bool:
        return self._batch is None and not self._waiting

    def accept(self, share: Share) -> None:
        """Cut a share into batches. The runs of a batch have one block, one time, and the same recorders."""
        self.sweep.place(share.runs, share.positions)
        groups: dict[object, list[int]] = {}
        for run, saved in share.saved.items():
            groups.setdefault((saved.tick, saved.earlier), []).append(run)
        fresh = np.setdiff1d(share.runs, list(share.saved)) if share.saved else share.runs
        for runs in (*(np.sort(group) for group in groups.values()), np.sort(fresh)):
            for block, places in self.sweep.by_block(runs):
                for recording, alike in self.sweep.recordings(block, runs[places]):
                    count = self._batch_runs(block, recording)
                    for batch in (alike[first : first + count] for first in range(0, len(alike), count)):
                        resumed = batch.tolist() if batch[0] in share.saved else []
                        self._waiting.append((Share(batch, {n: share.saved[n] for n in resumed}), recording))

    def _batch_runs(self, block: Block, recording: Recording) -> int:
        """The most runs in one batch. Thresholds cannot be paused, so a batch of them takes about 20 ms."""
        if not self.sweep.dynamic:
            return max(1, int(0.02 / self._costs(block)[0]))
        records = 1 + sum(each.working_bytes for each in recording.recorders)
        most = min([_BATCH_RUNS, *(each.most_runs for each in recording.recorders)])
        return max(1, min(_BATCH_SITES // block.sites, _BATCH_RECORDS // records, most))

    def advance(self) -> None:
        """Do one slice of work, beginning the next batch if there is none. Do not call it while `idle`."""
        try:
            self._advance()
        except FunctionFailed as error:
            self.failure, self._batch = self.failure or str(error), None
            self._waiting.clear()
            self._stop(FUNCTION_FAILED)

    def _advance(self) -> None:
        if self._batch is None:
            share, self._recording = self._waiting.popleft()
            if not self.sweep.dynamic:
                self._solve_thresholds(share.runs)
                return
            self._begin(share.runs, list(share.saved.values()))
        assert self._batch is not None
        self._tally.site_steps += self._batch.advance(
            self._engine, SLICE * self._engine.threads, SLICE_SECONDS
        )
        reached = 1.0 if self._batch.done else self._batch.tick / self._batch.protocol.end
        self._tally.seconds += self._seconds * (reached - self._reached)
        self._reached = reached
        if self._batch.done:
            finished, self._batch = self._batch.finish(), None
            self._keep(finished)
            self._continue_chains(finished)

    def _begin(self, runs: np.ndarray, saved: list[SavedState], start: Content | None = None) -> None:
        """Make these runs the batch. They go on from their `saved` states, if there are any.

        Otherwise they start from the phases in `start`, as `_continue_chains` gathers them, or if that is
        None, as the config says.
        """
        sweep, block = self.sweep, self.sweep.block_of(runs[0])
        keys, protocol = sweep.keys(block, runs), block.protocol
        cutoff = sweep.config.model.largest_counted
        recorders = [each.for_runs(keys) for each in self._recording.recorders]
        omega = sweep.patterns(block.size, keys["seed"])
        omega *= keys["delta"][:, None]
        state, points = restore(saved, keys), (runs - block.first) // len(block.seeds)
        earlier = saved[0].earlier if saved else None
        if (
            "tick" in state
            and any(each.is_old for each in saved)
            and not format_3_stepped_alike(protocol, omega)
        ):
            # They start again. In a continuation their first phases are gone, so they take these.
            state = {name: state[name] for name in ("turns", WHOLE_TURNS) if name in state and sweep.chained}
            earlier = None
        if earlier:  # from the end of a shorter sweep
            self._batch = Batch.carry_on(protocol, omega, state, cutoff, recorders, earlier)
        elif "tick" in state:  # from a checkpoint
            self._batch = Batch(protocol, omega, state, cutoff, recorders)
        else:
            start = state or start or {"turns": start_turns(sweep, block, keys["seed"], omega)}
            noise = None
            if protocol.model.noise_rate:  # each run of a chain gets noise of its own
                place_in_chain = block.place_in_chain(runs) if sweep.chained else 0
                noise = noise_keys(sweep.config.grid.base_seed, block.sites, keys["seed"], place_in_chain)
            self._batch = Batch.start(
                protocol, omega, start["turns"], cutoff, recorders, noise, start.get(WHOLE_TURNS)
            )
        self._runs, self._block = runs, block
        # Of runs that go on from an earlier sweep, those that had locked there cost nothing more.
        costly = points[self._batch.moving] if earlier else points
        self._seconds = float(self._costs(block)[costly].sum())
        self._reached = self._batch.tick / protocol.end

    def _keep(self, finished: Finished) -> None:
        """Put the columns and the records of the batch that has just finished into the buffer."""
        block, runs = self._block, self._runs
        self._buffer_runs(block, runs, _columns(self.sweep, finished))
        self._tally.unresolved += int(np.count_nonzero(finished.columns["unresolved"]))
        for each in self._recording.recorders:
            table = self.sweep.table(each.table, block, timed=each.timed)
            self._buffer_rows(table, block, runs, finished.records[each.table])

    def _continue_chains(self, finished: Finished) -> None:
        """Start the next run of each chain. At a chain's end, store its phases, so that it can grow later."""
        if not self.sweep.chained:
            return
        block, runs = self._block, self._runs
        phases, last = {"turns": finished.ending.profiles.turns}, runs >= block.places[-1]
        if finished.whole_turns is not None:
            phases[WHOLE_TURNS] = finished.whole_turns
        if last.any():
            ends = {name: values[last] for name, values in phases.items()}
            self._buffer_rows(self.sweep.table(ENDS, block, timed=False), block, runs[last], ends)
        if not last.all():
            following = runs[~last] + block.places.step
            # They may be in another block, whose records have other shapes.
            ((self._recording, _),) = self.sweep.recordings(self.sweep.block_of(following[0]), following)
            self._begin(following, [], {name: values[~last] for name, values in phases.items()})

    def _solve_thresholds(self, runs: np.ndarray) -> None:
        block = self.sweep.block_of(runs[0])
        patterns = self.sweep.patterns(block.size, self.sweep.keys(block, runs)["seed"])
        found = [find_threshold(pattern, block.protocol.model) for pattern in patterns]
        self._buffer_runs(block, runs, _threshold_columns(found))
        self._tally.seconds += len(runs) * self._costs(block)[0]

    def _buffer_runs(self, block: Block, runs: np.ndarray, columns: Content) -> None:
        self._buffer_rows(RUNS, block, runs, columns)
        self._buffered_runs.append(runs)
        if self.sweep.config.goal:
            self._outcomes.append((runs, self.sweep.keys(block, runs) | columns))
        self._tally.runs += len(runs)
        self._tally.site_steps += len(runs) * block.sites  # finishing is progress, even without a step

    def _buffer_rows(self, table: str, block: Block, runs: np.ndarray, columns: Content) -> None:
        for name, values in as_tables(table, self.sweep.keys(block, runs), columns).items():
            self._buffer.add(name, values)

    def take_tally(self) -> Tally:
        """The work done since the last call."""
        tally, self._tally = self._tally, Tally()
        tally.kernel_seconds, self._engine.kernel_seconds = self._engine.kernel_seconds, 0.0
        return tally

    def take_outcomes(self) -> Outcomes:
        """The batches finished since the last call. They are kept only if the sweep has a goal."""
        outcomes, self._outcomes = self._outcomes, []
        return outcomes

    def take_rows(self) -> tuple[np.ndarray, Content]:
        """The runs finished since the last call, and their rows, which the next `advance` may overwrite."""
        runs, self._buffered_runs = np.concatenate([np.empty(0, int), *self._buffered_runs]), []
        return runs, self._buffer.take()

    def states(self) -> tuple[np.ndarray, Content]:
        """The numbers of the runs that are under way, and their states as tables for a checkpoint."""
        if self._batch is None:
            return np.empty(0, int), {}
        keys = self.sweep.keys(self._block, self._runs)
        return self._runs, as_tables(self.sweep.table(STATES, self._block), keys, self._batch.state)


def _columns(sweep: Sweep, finished: Finished) -> Content:
    """The columns of the table `runs` for a finished batch, without the key columns."""
    return finished.columns | (
        {"twist": twist(finished.ending.profiles.turns, sweep.lattice)} if sweep.has_twist else {}
    )


def _threshold_columns(found: list[Threshold]) -> Content:
    return {
        "critical_delta": np.array([each.level for each in found], float),
        LAST_STABLE: np.array([each.stable for each in found], float),
        "winding": np.array([each.winding for each in found], int),
    }


def empty_runs(sweep: Sweep) -> Content:
    """The table `runs` with all its columns and no rows. A tiny ring is finished to learn their types."""
    columns = _threshold_columns([])
    if sweep.dynamic:
        protocol, ring = sweep.blocks[0].protocol, np.zeros((2, 1, 3))
        if not protocol.model.is_papers_ring:  # it may not fit so small a ring; any model gives these columns
            protocol = make_protocol(transient=0.0, measure=0.0, lag=0.1)
        columns = Batch.start(protocol, ring[0], ring[1]).finish().columns
        further = ["twist"] if sweep.has_twist else []
        further += ["stop_time"] if sweep.config.time.stop_when else []
        for each in sweep.blocks[0].recorders:
            further += each.column_names if isinstance(each, Observable) else []
        columns |= dict.fromkeys(further, np.empty(1))
    keys = sweep.keys(sweep.blocks[0], np.empty(0, int))
    return as_tables(RUNS, keys, {name: values[:0] for name, values in columns.items()})
