"""What runs are expected to cost. The scheduler orders them by it, and `plan` adds it up.

No result depends on these estimates.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcring.ring.frequencies import DISTRIBUTIONS
from hpcring.ring.protocol import Protocol
from hpcring.ring.recording import Recording
from hpcring.ring.stepping import LEAP_WORK, LONGEST_STRIDE, SHORT_STEP_WORK, step_work, substeps_for
from hpcring.sweep.grid import Block, Sweep
from hpcring.sweep.policy import most_held

# Seconds on the 2 GHz AVX-512 core of docs/performance.md.
SITE_STEP = 4e-9
_A_RUN, _A_SITE = 2e-5, 2.5e-7  # drawing the numbers, and the observables
_AN_EQUATION = 1.5e-3  # along an axis, each has batches of its own
_A_THRESHOLD, _A_THRESHOLD_SITE = 1e-3, 4e-7

_EARLY_STRIDES = 160  # shorter ones, in which the certificate is tried

_PROCESS_BYTES, _SITE_BYTES, _MASTER_BYTES_A_RUN = 250e6, 80, 100
_GENERAL_SITE_BYTES, _RANGE_BYTES = 24, 16_000  # its angles and the ends of a window; its work arrays


def point_seconds(sweep: Sweep, block: Block, *, expect_locking: bool = True) -> np.ndarray:
    """The core time of one run at each point of the block."""
    config, size = sweep.config, block.size
    if not sweep.dynamic:
        return np.array([_A_THRESHOLD + _A_THRESHOLD_SITE * size])
    protocol = block.protocol
    if "model.frequencies" in sweep.given:
        largest = np.ptp(sweep.given["model.frequencies"]) / 2 * block.delta
    else:
        largest = DISTRIBUTIONS[config.model.distribution].typical_largest(np.array(size)) * block.delta
    ticks, gaps = np.full(len(block.delta), float(protocol.end)), 2 - 2 * largest / protocol.strength
    # The lock times are a fit to the ring with three-body coupling alone.
    foreseen = expect_locking and protocol.on_curvature and not protocol.why_no_certificate
    if foreseen and Recording(block.recorders).stops_when_locked(protocol):
        ticks = _ticks_to_lock(size, gaps, protocol)
    fastest = largest * (4 if protocol.coupling and not protocol.on_curvature else 2)
    steps = ticks * step_work(protocol) * (substeps_for(fastest, protocol) if protocol.step is None else 1)
    if protocol.strides(size):
        short = np.minimum(steps, _short_steps(sweep, block, ticks, gaps))
        strides = np.minimum(ticks / 4, _EARLY_STRIDES + ticks / LONGEST_STRIDE)
        steps = short * SHORT_STEP_WORK + strides * LEAP_WORK
    setting_up = _AN_EQUATION * bool(sweep.axes) / (block.stop - block.first)
    return finishing_seconds(size) + setting_up + size * steps * SITE_STEP


def finishing_seconds(size: int) -> float:
    """The core time of a run that takes no step."""
    return _A_RUN + size * _A_SITE


def _ticks_to_lock(size: int, gaps: np.ndarray, protocol: Protocol) -> np.ndarray:
    """The mean length of a run from random phases, whose range of frequencies is the `gaps` below 2 K.

    A fit to the lock times of docs/study.md, and to its density of clusters that never end.
    """
    gaps = np.maximum(gaps, 1e-6)
    time = 25 / gaps**1.6 * (size / 256) ** np.minimum(0.26 / gaps**0.35, 1) / protocol.coupling
    locking = np.exp(-size * 6e-5 * np.exp(-gaps / 0.035))
    return protocol.end - locking * np.maximum(protocol.end - time / protocol.longest_tick, 0)


def _short_steps(sweep: Sweep, block: Block, ticks: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Of the fast method, for the mean site. A fit to runs from random phases, good to a factor of 2.

    Sites further than K from the median burst for ever. Without those, the bursts of the start die out in
    a time that grows as the range of frequencies comes within the `gaps` of 2 K.
    """
    protocol, deltas, pattern = block.protocol, block.delta, sweep.given.get("model.frequencies")
    if pattern is None:
        pattern = DISTRIBUTIONS[sweep.config.model.distribution].pattern((np.arange(2**14) + 0.5) / 2**14)
    offsets = np.sort(np.abs(pattern - np.median(pattern)))
    outliers = 1 - np.searchsorted(offsets, protocol.coupling / np.maximum(deltas, 1e-300)) / len(offsets)
    a_time = 1 / (protocol.longest_tick * protocol.coupling)
    dying = np.minimum(10 * a_time + 0.3 * ticks, a_time * (100 + 0.8 / np.maximum(np.abs(gaps), 1e-6) ** 2))
    return np.maximum(dying, ticks * 160 * outliers * (1 + 20 * outliers))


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
        # The fast method's anchor, or rk4's log of slips.
        more = block.protocol.strides(block.size) or Recording(block.recorders).follows_slips
        needs["grid.N"] += at_once * (_SITE_BYTES + 8 * more) * block.size
        if sweep.dynamic and block.protocol.general:
            needs["grid.N"] += at_once * (
                _GENERAL_SITE_BYTES * block.size + _RANGE_BYTES * block.protocol.range
            )
        needs.update({f"record.{each.key}": at_once * each.working_bytes for each in block.recorders})
        if not (ranks := ranks - at_once):
            break
    return needs


def result_bytes(sweep: Sweep) -> Counter[str]:
    """The size of the results file, by config key."""
    needs: Counter[str] = Counter()
    for block in sweep.blocks:
        needs["grid"] += (
            8 * (block.stop - block.first) * ((21 + sweep.general if sweep.dynamic else 5) + len(sweep.axes))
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
    state = largest.protocol.state_bytes(largest.size) + sum(each.state_bytes for each in largest.recorders)
    hours = (expected / 3600, most / 3600, longest / 3600)
    return Plan(sweep.total, *hours, memory[0], memory[1], disk, state * sweep.dynamic)
