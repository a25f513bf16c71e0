"""Does all the computing of the study in docs/study.md, and returns its tables.

It runs the sweeps of large rings, compares the fast method with rk4, runs single clusters cut out of those
rings (`pieces.py`), and builds a cluster from scratch (`rotor.py`). Every finished result stays in one
folder, so that a second call goes on where the first was stopped.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import joblib
import pandas as pd

from tools.study import pieces, reduction, rotor
from tools.study.rings import Row
from tools.study.sweeps import ORIGINS, compare_methods, log, run_sweeps
from tools.study.tables import Tables


@dataclass(frozen=True)
class Workers:
    """A pool of processes that keeps each result on disk, and so computes none twice."""

    count: int | None  # the number of processes, or None to work in this one
    cache: Path  # the folder that keeps the result of each call

    def table(self, function: Callable[..., Row], arguments: list[tuple]) -> pd.DataFrame:
        """Call `function` with each tuple of arguments, and return a table with a row for each call."""
        log.info("%s.%s: %d cases", function.__module__, function.__name__, len(arguments))
        call = joblib.delayed(joblib.Memory(self.cache, verbose=0).cache(function))
        return pd.DataFrame(joblib.Parallel(self.count, batch_size=1)(call(*each) for each in arguments))


def measure(configs: Path, folder: Path, ranks: int | None, tries: int = rotor.TRIES) -> Tables:
    """Run the study with the configs in the folder `configs`, and keep its results in `folder`.

    `ranks` is the number of MPI ranks for the sweeps, and of processes for the single clusters. `tries` is
    the number of random starts of the built cluster at each Δ.
    """
    sweeps, workers = run_sweeps(configs, folder, ranks), Workers(ranks, folder / "clusters")
    cuts = [(cut,) for name, old in ORIGINS.items() if old for cut in pieces.cuts(sweeps[old], sweeps[name])]
    time = sweeps["coarse"]["duration"][0].item()
    return Tables(
        decay=reduction.decay_table(sweeps),
        rings=reduction.ring_table(sweeps),
        clusters=reduction.cluster_table(sweeps),
        methods=compare_methods(configs, folder, ranks),
        pieces=workers.table(pieces.examine, cuts).join(workers.table(pieces.by_fast_method, cuts)),
        rotor=workers.table(rotor.build, [(delta, time, tries) for delta in rotor.DELTAS]),
    )
