"""Estimates the core time, memory and disk space that the runs of a sweep will need.

The scheduler orders runs by these costs, the progress bar is measured in them, and `hpcring plan` prints
their sums. No result depends on them. `grid.py` defines blocks, points, chains and the index of a run.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hpcring.config.schema import location_of
from hpcring.engine.method import SITE_BYTES, Workload
from hpcring.errors import InputError
from hpcring.model.frequencies import DISTRIBUTIONS
from hpcring.model.parameters import SettingError
from hpcring.model.ring import expected_locking
from hpcring.observe.recording import Recording
from hpcring.sweep.grid import Block, Sweep
from hpcring.sweep.scheduling import most_held

# Seconds on the cores of docs/performance.md.
SITE_STEP = 4e-9  # one RK4 step of one site
_PER_RUN, _PER_SITE = 2e-5, 2.5e-7  # drawing random numbers and computing observables, per run and per site
_PER_EQUATION = 1.5e-3  # setting up for one combination of the model's parameters, if the grid varies them
_PER_THRESHOLD, _PER_THRESHOLD_SITE = 1e-3, 4e-7  # finding one sample's threshold, per sample and site

_DYNAMIC_COLUMNS, _THRESHOLD_COLUMNS = 21, 5  # of the table `runs`, without further axes and the twist
_PROCESS_BYTES = 250e6  # Python with the libraries loaded
_MASTER_BYTES_PER_RUN = 100  # the master's queue and index


def _workload(sweep: Sweep, block: Block, extremes: np.ndarray) -> Workload:
    """The runs at each point of the block, if they go to their end and have these `extremes` of ω/Δ."""

    def pattern() -> np.ndarray:
        """A typical sample of ω/Δ: evenly spaced quantiles of the distribution, or the user's own."""
        if "model.frequencies" in sweep.given:
            return sweep.given["model.frequencies"]
        return DISTRIBUTIONS[sweep.config.model.distribution].pattern((np.arange(2**14) + 0.5) / 2**14)

    ticks = np.full(len(block.delta), float(block.protocol.end))
    return Workload(block.sites, ticks, block.delta, extremes, pattern)


def most_substeps(sweep: Sweep, block: Block) -> int:
    """About the most steps into which any run of the block divides its base step."""
    extremes = sweep.extremes(block)
    runs = _workload(sweep, block, extremes[np.ptp(extremes, axis=1).argmax()])
    return int(block.protocol.method.expected_substeps(runs).max())


def check_steps(sweep: Sweep, config: object) -> None:
    """Raise InputError if some run would need too many steps. `config` is what the sweep was read from."""
    for block in sweep.blocks if sweep.dynamic else ():
        try:
            block.protocol.method.check_substeps(most_substeps(sweep, block), block.sites, block.protocol.end)
        except SettingError as error:
            place = f"at N = {block.size} and delta = {block.delta.max():g}"
            raise InputError(f"{location_of('grid.delta', config)}: grid.delta: {place}, {error}.") from None


def point_seconds(sweep: Sweep, block: Block, *, expect_locking: bool = True) -> np.ndarray:
    """The expected core seconds of one run at each point of the block, as an array.

    A run that is proven locked may stop early. With `expect_locking` false, all are taken to run to the end.
    """
    size, protocol = block.sites, block.protocol
    if not sweep.dynamic:
        return np.array([_PER_THRESHOLD + _PER_THRESHOLD_SITE * size])
    runs = _workload(sweep, block, sweep.extremes(block).mean(axis=0))
    certificate = protocol.model.certificate
    may_stop = expect_locking and Recording(block.recorders).stops_when_locked(protocol)
    if may_stop and certificate and certificate.angle.on_curvature:  # the pairwise ring has no such estimate
        share_locking, lock_time = expected_locking(certificate.coupling, size, runs.spread)
        saved = share_locking * np.maximum(runs.ticks - lock_time / protocol.longest_tick, 0)
        runs = replace(runs, ticks=runs.ticks - saved)
    steps = protocol.method.work(runs)
    steps = steps + sum(each.work for each in block.recorders)
    setting_up = _PER_EQUATION / (block.stop - block.first) if sweep.axes else 0.0
    return finishing_seconds(size) + setting_up + size * steps * SITE_STEP


def finishing_seconds(size: int) -> float:
    """The core seconds that a run of this size costs apart from its steps."""
    return _PER_RUN + size * _PER_SITE


def run_seconds(
    sweep: Sweep, runs: np.ndarray, *, to_chain_end: bool = False, expect_locking: bool = True
) -> np.ndarray:
    """The expected core seconds of the runs with these indices.

    With `to_chain_end`, a run's cost includes that of the runs that follow it in its continuation.
    """
    seconds = np.empty(len(runs))

    @lru_cache(1)
    def to_the_end(places: range) -> np.ndarray:
        """For each point of the blocks that these chains pass through, the cost from there on."""
        blocks = dict.fromkeys(map(sweep.block_of, places))
        by_point = np.concatenate(
            [point_seconds(sweep, each, expect_locking=expect_locking) for each in blocks]
        )
        return np.cumsum(by_point.reshape(len(places), -1)[::-1], axis=0)[::-1].ravel()

    for block, inside in sweep.by_block(runs):
        if to_chain_end and sweep.chained:
            by_point, first = to_the_end(block.places), block.places.start
        else:
            by_point, first = point_seconds(sweep, block, expect_locking=expect_locking), block.first
        seconds[inside] = by_point[(runs[inside] - first) // len(block.seeds)]
    return seconds


@dataclass(frozen=True)
class Plan:
    """What `hpcring plan` prints about a sweep."""

    runs: int
    core_hours: float
    most_core_hours: float  # if no run stops early
    longest_hours: float  # of one run, or one chain; more ranks cannot shorten it
    rank_bytes: float  # the memory of a worker
    master_bytes: float  # the memory of rank 0
    result_bytes: float  # the size of the results file
    checkpoint_bytes: float  # the state of the largest run, which a rank writes at a checkpoint


def working_bytes(sweep: Sweep, ranks: int, *, master: bool) -> Counter[str]:
    """The bytes of memory that this many ranks need when they compute the largest runs, all at once.

    The result maps each config key to the bytes that it causes, and leaves out the program itself. `master`
    says whether rank 0 is among the ranks.
    """
    needs = Counter({"grid.N": _MASTER_BYTES_PER_RUN * sweep.total if master else 0})
    for block, at_once in largest_runs(sweep, ranks):
        logging_slips = Recording(block.recorders).follows_slips
        integrating = block.protocol.method.working_bytes(block.sites, logging_slips=logging_slips)
        needs["grid.N"] += at_once * (integrating if sweep.dynamic else SITE_BYTES * block.sites)
        needs.update({each.place: at_once * each.working_bytes for each in block.recorders})
    return needs


def largest_runs(sweep: Sweep, ranks: int) -> Iterator[tuple[Block, int]]:
    """The blocks of the largest runs that this many ranks can hold at once, each with its number of them."""
    for block in reversed(sweep.blocks):
        if sweep.chained and block.stop < block.places.stop:  # its chains have been counted
            continue
        at_once = min(ranks, block.places.step if sweep.chained else block.stop - block.first)
        yield block, at_once
        ranks -= at_once
        if not ranks:
            return


def result_bytes(sweep: Sweep) -> Counter[str]:
    """The estimated bytes of the results file, by the config key that causes them."""
    needs: Counter[str] = Counter()
    columns = len(sweep.axes) + (_DYNAMIC_COLUMNS if sweep.dynamic else _THRESHOLD_COLUMNS)
    if sweep.dynamic and sweep.has_twist:
        columns += 1
    for block in sweep.blocks:
        needs["grid"] += 8 * (block.stop - block.first) * columns
        if sweep.chained and block.stop == block.places.stop:  # the last phases of each chain
            needs["grid"] += 8 * block.sites * block.places.step
        for recording, runs in sweep.recordings(block, block.first + np.arange(len(block.seeds))):
            for each, size in zip(recording.recorders, recording.stored_bytes().values(), strict=True):
                needs[each.place] += (size + 32) * len(runs) * len(block.delta)  # 32 for the key columns
    return needs


def plan(sweep: Sweep, head_start: Callable[[np.ndarray], np.ndarray] = np.zeros_like) -> Plan:
    """Add up the costs of a sweep.

    `head_start` maps indices of runs to the fraction of each that is done already, as with `run --from`.
    """
    largest = sweep.blocks[-1]
    expected = most = longest = 0.0
    fraction_done = head_start(np.arange(sweep.total))
    for block in sweep.blocks:
        remaining = 1 - fraction_done[block.first : block.stop].reshape(len(block.delta), -1)
        to_the_end = point_seconds(sweep, block, expect_locking=False)
        # If some runs at a point locked in the shorter sweep, expect the others to go on to the end.
        by_point = np.where((remaining == 0).any(axis=1), to_the_end, point_seconds(sweep, block))
        least = finishing_seconds(block.sites)
        seconds = np.maximum(by_point[:, None] * remaining, least)
        expected += seconds.sum()
        most += np.maximum(to_the_end[:, None] * remaining, least).sum()
        longest = max(longest, seconds.max())
    for places in sweep.chain_places if sweep.chained else ():
        longest = max(
            longest, run_seconds(sweep, places.start + np.arange(places.step), to_chain_end=True).max()
        )
    disk = float(result_bytes(sweep).total())
    base_bytes = _PROCESS_BYTES + min(disk, most_held(ranks=1))  # with the rows that wait to be written
    state = largest.protocol.method.state_bytes(largest.sites)
    state += sum(each.state_bytes for each in largest.recorders)
    return Plan(
        runs=sweep.total,
        core_hours=expected / 3600,
        most_core_hours=most / 3600,
        longest_hours=longest / 3600,
        rank_bytes=base_bytes + working_bytes(sweep, 1, master=False).total(),
        master_bytes=base_bytes + working_bytes(sweep, 1, master=True).total(),
        result_bytes=disk,
        checkpoint_bytes=state if sweep.dynamic else 0,
    )
