"""All of the study's computing, in order. Whatever is done stays in one folder, and is not done again."""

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
    count: int | None
    cache: Path

    def table(self, function: Callable[..., Row], arguments: list[tuple]) -> pd.DataFrame:
        log.info("%s.%s: %d cases", function.__module__, function.__name__, len(arguments))
        call = joblib.delayed(joblib.Memory(self.cache, verbose=0).cache(function))
        return pd.DataFrame(joblib.Parallel(self.count, batch_size=1)(call(*each) for each in arguments))


def measure(configs: Path, folder: Path, ranks: int | None, tries: int = rotor.TRIES) -> Tables:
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
