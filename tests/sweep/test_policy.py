"""The queue hands out every run once, in an order that keeps all ranks busy until the end."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcring.config.schema import read_config
from hpcring.sweep.grid import Sweep
from hpcring.sweep.scheduling import Queue
from tools.benchmark.schedule import CLUSTER_STUDY, Machine, efficiency


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    count=st.integers(0, 2000), ranks=st.integers(1, 5000), spread=st.floats(0, 5), seed=st.integers(0, 99)
)
def test_every_run_is_handed_out_once_urgent_ones_and_then_the_costliest_first(count, ranks, spread, seed):
    random = np.random.default_rng(seed)
    seconds, first = random.lognormal(-3, spread, count), random.random(count) < 0.05
    queue, order = Queue(np.arange(count), seconds, 1.0 * first, random.random(count) < 0.5, ranks), []
    while queue:
        order += queue.take().tolist()
    assert order == sorted(range(count), key=lambda run: (not first[run], -seconds[run]))


def test_shares_shrink_toward_the_end():
    queue = Queue(np.arange(10_000), np.full(10_000, 0.01), np.zeros(10_000), np.zeros(10_000, bool), 4)
    sizes = [len(queue.take()) for _ in iter(queue.__len__, 0)]
    assert sizes[0] >= 20 * sizes[-2]
    assert np.diff(sizes).max() <= 1


def test_the_simulation_sees_a_tail_and_the_cluster_study_has_none():
    study = Sweep(read_config(CLUSTER_STUDY))
    machine = Machine(
        {block.size: 5e-9 for block in study.blocks} | {100: 5e-9}, 1e-4, 1e-4, np.array([0.3, 1, 5])
    )
    assert 0.9 < efficiency(study, machine, 1024) < 1
    five_runs = Sweep(read_config({"grid": {"N": 100, "delta": 3, "seeds": 5}, "time": {"measure": 1e7}}))
    assert abs(efficiency(five_runs, machine, 4) - 5 / 8) < 0.01
