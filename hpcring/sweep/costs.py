"""What runs are expected to cost. The scheduler orders them by it, and `plan` adds it up.

No result depends on these estimates.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcring.integrate.method import SITE_BYTES, Workload
from hpcring.model.frequencies import DISTRIBUTIONS
from hpcring.observe.recording import Recording
from hpcring.sweep.grid import Block, Sweep
from hpcring.sweep.scheduling import most_held

# Seconds on the 2 GHz AVX-512 core of docs/performance.md.
SITE_STEP = 4e-9
_A_RUN, _A_SITE = 2e-5, 2.5e-7  # drawing the numbers, and the observables
_AN_EQUATION = 1.5e-3  # along an axis, each has batches of its own
_A_THRESHOLD, _A_THRESHOLD_SITE = 1e-3, 4e-7

_PROCESS_BYTES, _MASTER_BYTES_A_RUN = 250e6, 100


def point_seconds(sweep: Sweep, block: Block, *, expect_locking: bool = True) -> np.ndarray:
    """The core time of one run at each point of the block."""
    config, size = sweep.config, block.size
    if not sweep.dynamic:
        return np.array([_A_THRESHOLD + _A_THRESHOLD_SITE * size])
    protocol, given = block.protocol, sweep.given.get("model.frequencies")
    distribution = DISTRIBUTIONS[config.model.distribution]
    width = 2 * distribution.typical_largest(np.array(size)) if given is None else np.ptp(given)
    ticks, spread = np.full(len(block.delta), float(protocol.end)), width * block.delta
    may_stop = (
        expect_locking
        and protocol.model.certificate
        and Recording(block.recorders).stops_when_locked(protocol)
    )
    if may_stop and (expected := protocol.model.expected_locking(size, spread)):
        share, lock_time = expected
        ticks -= share * np.maximum(ticks - lock_time / protocol.longest_tick, 0)

    def pattern() -> np.ndarray:
        return distribution.pattern((np.arange(2**14) + 0.5) / 2**14) if given is None else given

    steps = protocol.method.work(Workload(size, ticks, block.delta, spread, pattern))
    setting_up = _AN_EQUATION / (block.stop - block.first) if sweep.axes else 0.0
    return finishing_seconds(size) + setting_up + size * steps * SITE_STEP


def finishing_seconds(size: int) -> float:
    """The core time of a run that takes no step."""
    return _A_RUN + size * _A_SITE


def run_seconds(
    sweep: Sweep, runs: np.ndarray, *, to_chain_end: bool = False, expect_locking: bool = True
) -> np.ndarray:
    """The cost of each of these runs, alone or with the rest of its chain."""
    seconds = np.empty(len(runs))
    for block, inside in sweep.by_block(runs):
        points = point_seconds(sweep, block, expect_locking=expect_locking)
        if to_chain_end and sweep.chained:
            points = np.cumsum(points[::-1])[::-1]
        seconds[inside] = points[(runs[inside] - block.first) // len(block.seeds)]
    return seconds


@dataclass(frozen=True)
class Plan:
    runs: int
    core_hours: float
    most_core_hours: float  # if no run stops early
    longest_hours: float  # one run, or one chain; more ranks cannot shorten it
    rank_bytes: float
    master_bytes: float
    result_bytes: float
    checkpoint_bytes: float  # a rank


def working_bytes(sweep: Sweep, ranks: int, *, master: bool) -> Counter[str]:
    """The memory that this many ranks hold beside the program itself, when they have the largest runs.

    It is counted under the config key that asks for it.
    """
    needs = Counter({"grid.N": _MASTER_BYTES_A_RUN * sweep.total * master})
    for block in reversed(sweep.blocks):
        at_once = min(ranks, len(block.seeds) if sweep.chained else block.stop - block.first)
        logging_slips = Recording(block.recorders).follows_slips
        integrating = block.protocol.method.working_bytes(block.size, logging_slips=logging_slips)
        needs["grid.N"] += at_once * (integrating if sweep.dynamic else SITE_BYTES * block.size)
        needs.update({f"record.{each.key}": at_once * each.working_bytes for each in block.recorders})
        if not (ranks := ranks - at_once):
            break
    return needs


def result_bytes(sweep: Sweep) -> Counter[str]:
    """The size of the results file, by config key."""
    needs: Counter[str] = Counter()
    for block in sweep.blocks:
        needs["grid"] += (
            8
            * (block.stop - block.first)
            * ((21 + sweep.has_twist if sweep.dynamic else 5) + len(sweep.axes))
        )
        needs["grid"] += 8 * block.size * len(block.seeds) * sweep.chained
        for recording, runs in sweep.recordings(block, block.first + np.arange(len(block.seeds))):
            for key, size in recording.stored_bytes().items():
                needs[f"record.{key}"] += (size + 32) * len(runs) * len(block.delta)
    return needs


def plan(sweep: Sweep, head_start: Callable[[np.ndarray], np.ndarray] = np.zeros_like) -> Plan:
    """`head_start` gives the share of each of some runs that is done already."""
    largest = sweep.blocks[-1]
    expected = most = longest = 0.0
    shares = head_start(np.arange(sweep.total))
    for block in sweep.blocks:
        ahead = 1 - shares[block.first : block.stop].reshape(len(block.delta), -1)
        to_the_end = point_seconds(sweep, block, expect_locking=False)
        # Where some runs have locked already, the others have outlasted the usual time for that.
        points = np.where((ahead == 0).any(axis=1), to_the_end, point_seconds(sweep, block))
        least = finishing_seconds(block.size)
        seconds = np.maximum(points[:, None] * ahead, least)
        expected += seconds.sum()
        most += np.maximum(to_the_end[:, None] * ahead, least).sum()
        longest = max(longest, points.sum() if sweep.chained else seconds.max())
    disk = float(result_bytes(sweep).total())
    held = min(disk, most_held(1))
    memory = [_PROCESS_BYTES + held + working_bytes(sweep, 1, master=each).total() for each in (False, True)]
    state = largest.protocol.method.state_bytes(largest.size) + sum(
        each.state_bytes for each in largest.recorders
    )
    hours = (expected / 3600, most / 3600, longest / 3600)
    return Plan(sweep.total, *hours, memory[0], memory[1], disk, state * sweep.dynamic)
