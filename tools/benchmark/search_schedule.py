"""The real rounds and queue of a search at hundreds of ranks, SIMULATED with made results.

A made ring still slips with the probability 1 − exp(−Nρ), where ρ(Δ) is the density of clusters in the study.
The master's time for choosing the next runs is real. It takes no runs itself, and hears of a share's results
only when the share has ended; the real master does a little better in both.
"""

import heapq
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpcring.config.schema import read_config
from hpcring.parallel.communicator import LONGEST_PAUSE
from hpcring.storage.snapshot import Snapshot
from hpcring.sweep.grid import Sweep
from hpcring.sweep.resume import backlog, enqueue
from hpcring.sweep.rounds import Rounds
from tools.benchmark.schedule import Machine, measure_machine, real_costs
from tools.benchmark.timing import judged

DOUBLING, QUADRUPLING = [2**power for power in range(12, 19)], [2**power for power in range(8, 21, 2)]


def onset_search(sizes: list[int], error: float) -> Sweep:
    grid = {"N": sizes, "delta": {"search": [1.8, 2.1]}}
    goal = {"of": "slip_free", "crosses": 0.5, "error": error, "most_runs": 10_000}
    return Sweep(read_config({"grid": grid, "time": {"transient": 75_000, "measure": 25_000}, "goal": goal}))


def busy_share(sweep: Sweep, machine: Machine, ranks: int, seed: int = 0) -> tuple[float, int]:
    """Useful core time over all core time, and the number of runs."""
    random, (seconds, slices) = np.random.default_rng(seed), real_costs(sweep, machine, locking=True)
    rounds = Rounds(sweep, Snapshot(None, []))
    queue = backlog(sweep, ~np.isin(np.arange(sweep.total), rounds.first), None, [], ranks).queue
    busy: list[tuple[float, list[int]]] = []  # when each working rank reports, and its runs
    now, useful, count = 0.0, 0.0, 0
    while queue or busy:
        while queue and len(busy) < ranks - 1:
            runs, now = queue.take(), now + machine.service
            waiting = 2 * machine.latency + LONGEST_PAUSE + slices.max() / 2  # for the master's slice to end
            heapq.heappush(busy, (now + waiting + seconds[runs].sum(), runs.tolist()))
            useful, count = useful + seconds[runs].sum(), count + len(runs)
        end, finished = heapq.heappop(busy)
        runs = np.array(finished)
        sizes = np.array([sweep.block_of(run).size for run in finished])
        delta = sweep.positions(runs)
        slips = random.poisson(sizes * 1.7e-6 * np.exp(55 * (delta - 1.9)))
        columns = {"N": sizes, "delta": delta, "seed": runs % 10_000, "slips": slips}
        began = time.perf_counter()
        if len(due := rounds.learn(runs, columns | dict.fromkeys(("F", "duration"), np.ones(len(runs))))):
            enqueue(queue, sweep, due)
        now = max(now, end) + time.perf_counter() - began
    return useful / (ranks * now), count


def searching(folder: Path) -> Iterator[str]:
    """efficiency of a search over seven sizes, SIMULATED: the mean of five searches"""
    machine = measure_machine({*DOUBLING, *QUADRUPLING}, folder)
    for sizes in (DOUBLING, QUADRUPLING):
        for error in (0.003, 0.001, 0.0005):
            found = {
                ranks: np.mean(
                    [busy_share(onset_search(sizes, error), machine, ranks, n) for n in range(5)], axis=0
                )
                for ranks in (16, 64, 256)
            }
            shares = ", ".join(f"{100 * share:.0f}% on {ranks}" for ranks, (share, _) in found.items())
            yield f"N = {sizes[0]} to {sizes[-1]}, error {error}, {found[256][1]:.0f} runs: {shares}"
            if error == 0.001:
                yield "    on 256 ranks " + judged(100 * found[256][0], "%", at_least=80)
