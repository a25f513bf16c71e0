"""The real scheduling policy at thousands of ranks, SIMULATED from costs and message times measured here.

The simulated master does what the real one does: it computes, and answers only between slices.
"""

import heapq
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import hpcring
from hpcring.config.schema import read_config
from hpcring.engine.slips import BITMAP
from hpcring.parallel.communicator import LONGEST_PAUSE, MpiCommunicator
from hpcring.sweep import costs
from hpcring.sweep.grid import Sweep
from hpcring.sweep.launch import launcher_command
from hpcring.sweep.master_worker import Report
from hpcring.sweep.resume import backlog
from hpcring.sweep.runner import Share, Tally
from hpcring.sweep.scheduling import SLICE, report_interval
from tools.benchmark.kernel import ours
from tools.benchmark.timing import judged

CLUSTER_STUDY = Path(__file__).parents[2] / "configs/study/cluster.yaml"
MANY_SHORT_RUNS = {
    "grid": {"N": [128, 256, 512], "delta": {"start": 1.9, "stop": 2.4, "num": 11}, "seeds": 30_000}
}
DISK_SPEED = (
    2e9  # bytes a second for all ranks together: assumed, since there is no parallel file system here
)
CHECKPOINT_EVERY = 600.0


@dataclass(frozen=True)
class Machine:
    site_step: dict[int, float]  # seconds, by size
    latency: float  # of a message
    service: float  # the master's time for one request
    scatter: np.ndarray  # measured run lengths over their estimates


def _exchange() -> None:
    """On two ranks: real requests and shares, sent back and forth."""
    comm, rounds, busy = MpiCommunicator(), 2000, 0.0
    share, began = Share(np.arange(8)), time.perf_counter()
    for _ in range(rounds):
        if comm.rank:
            comm.send(0, Report(Tally(), idle=True))
            comm.wait_until(comm.poll)
        else:
            comm.wait_until(comm.mpi.iprobe)
            start = time.perf_counter()
            comm.poll()
            comm.send(1, share)
            busy += time.perf_counter() - start
    if comm.rank == 0:
        print(json.dumps([(time.perf_counter() - began) / rounds / 2, busy / rounds]))


def measure_machine(sizes: set[int], folder: Path) -> Machine:
    line = [*launcher_command(2), sys.executable, "-m", "tools.benchmark.schedule"]
    latency, service = json.loads(
        subprocess.run(line, stdout=subprocess.PIPE, check=True, timeout=300).stdout
    )
    config = {"grid": {"N": 1024, "delta": [1.7, 1.8, 1.85], "seeds": 50}, "time": {"transient": 50_000}}
    sweep = Sweep(read_config(config))
    queue, began = backlog(sweep, np.zeros(sweep.total, bool), None, [], 4096).queue, time.perf_counter()
    shares = sum(1 for _ in iter(lambda: len(queue) and len(queue.take()), 0))
    service += (time.perf_counter() - began) / shares
    hpcring.run(config, folder / "sample.h5")
    lengths = np.nan_to_num(hpcring.load(folder / "sample.h5")["lock_time"], nan=52_000) / 0.1 * 1024
    scatter = lengths * costs.SITE_STEP / costs.run_seconds(sweep, np.arange(sweep.total))
    speeds = {size: 1e-9 * ours(size, max(128, 10**8 // size)) for size in sizes}
    return Machine(speeds, latency, service, scatter)


def real_costs(sweep: Sweep, machine: Machine, *, locking: bool) -> tuple[np.ndarray, np.ndarray]:
    """The seconds that each run really takes, and the length of its slices."""
    random, seconds, slices = np.random.default_rng(0), [], []
    for block in sweep.blocks:
        expected = np.repeat(costs.point_seconds(sweep, block), len(block.seeds))
        full = np.repeat(costs.point_seconds(sweep, block, expect_locking=False), len(block.seeds))
        drawn = np.minimum(expected * random.choice(machine.scatter, len(full)), full)
        speed = machine.site_step[block.size]
        seconds.append(np.where(locking & (expected < full), drawn, full) * speed / costs.SITE_STEP)
        slices.append(np.full(len(full), speed * max(SLICE, BITMAP * block.size)))
    return np.concatenate(seconds), np.concatenate(slices)


def efficiency(sweep: Sweep, machine: Machine, ranks: int, *, locking: bool = True) -> float:
    """Useful core time over all core time."""
    seconds, slices = real_costs(sweep, machine, locking=locking)
    queue = backlog(sweep, np.zeros(sweep.total, bool), None, [], ranks).queue
    requests = [machine.latency] * (ranks - 1)  # when each worker's next request arrives
    listening = 1 + (ranks - 1) / report_interval(ranks) * machine.service  # progress reports slow the master
    now = own = own_slice = 0.0
    while queue:
        while queue and requests and requests[0] <= now:
            now += machine.service
            done = now + 2 * machine.latency + LONGEST_PAUSE + seconds[queue.take()].sum()
            heapq.heapreplace(requests, done)
        if own <= 0 and queue:
            runs = queue.take()
            own, own_slice = seconds[runs].sum() * listening, slices[runs[0]]
        # It looks up at the end of the first slice after the next request.
        waiting = (
            max(1, np.ceil((requests[0] - now) / own_slice)) * own_slice if requests and own > 0 else own
        )
        now, own = now + min(own, waiting), own - min(own, waiting)
    end = max(now + own, *requests)
    # At a checkpoint all wait for the longest slice, and for the disk. Each rank holds a run of typical size.
    sizes = np.concatenate([np.full(block.stop - block.first, block.size) for block in sweep.blocks])
    pause = slices.max() + ranks * (machine.service + 24 * np.average(sizes, weights=seconds) / DISK_SPEED)
    return float(seconds.sum() / (ranks * (end + (end // CHECKPOINT_EVERY + 1) * pause)))


def at_scale(folder: Path) -> Iterator[str]:
    """efficiency, SIMULATED"""
    study, short = Sweep(read_config(CLUSTER_STUDY)), Sweep(read_config(MANY_SHORT_RUNS))
    machine = measure_machine({block.size for sweep in (study, short) for block in sweep.blocks}, folder)
    low, high = np.percentile(machine.scatter, [5, 95])
    yield (
        f"measured: {1e6 * machine.latency:.0f} µs a message, {1e6 * machine.service:.0f} µs a request; "
        f"runs that lock take {low:.2f} to {high:.2f} times their estimate"
    )
    cases = {
        "cluster study": (study, True),
        "the same if nothing locks": (study, False),
        "1e6 short runs": (short, True),
    }
    for name, (sweep, locking) in cases.items():
        found = {
            ranks: 100 * efficiency(sweep, machine, ranks, locking=locking) for ranks in (64, 256, 1024, 4096)
        }
        yield f"{name}: " + ", ".join(f"{share:.1f}% on {ranks}" for ranks, share in found.items())
        if name == "cluster study":
            yield "    on 1024 ranks " + judged(found[1024], "%", at_least=90)


if __name__ == "__main__":
    _exchange()
