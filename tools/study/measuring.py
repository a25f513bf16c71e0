"""All of the study's computing, in order. Whatever is done stays in one folder, and is not done again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from tools.study import pieces, reduction, rotor
from tools.study.rings import Core
from tools.study.sweeps import ORIGINS, compare_methods, log, run_sweeps
from tools.study.tables import Tables


@dataclass(frozen=True)
class Workers:
    count: int
    cache: Path

    def map(self, function: Callable, arguments: list[tuple]) -> list[Any]:
        log.info("%s: %d to do", function.__name__, len(arguments))
        call = joblib.delayed(joblib.Memory(self.cache, verbose=0).cache(function))
        return joblib.Parallel(self.count, batch_size=1)(call(*each) for each in arguments)


def measure(configs: Path, folder: Path, ranks: int, tries: int = rotor.TRIES) -> Tables:
    sweeps, workers = run_sweeps(configs, folder, ranks), Workers(ranks, folder / "clusters")
    methods = compare_methods(configs, folder, ranks)
    cuts = [cut for name, old in ORIGINS.items() if old for cut in pieces.cuts(sweeps[old], sweeps[name])]
    examined = pd.DataFrame(workers.map(pieces.examine, [(cut,) for cut in cuts]))
    return Tables(
        decay=reduction.decay_table(sweeps),
        rings=reduction.ring_table(sweeps),
        clusters=reduction.cluster_table(sweeps),
        pieces=examined,
        rotor=pd.DataFrame(_rotors(examined, workers, tries, cuts[0].start)),
        methods=methods,
    )


def _rotors(examined: pd.DataFrame, workers: Workers, tries: int, time: float) -> Iterator[pieces.Row]:
    """The search starts from each of the two narrowest clusters that last."""
    found = examined.dropna(subset="omega").sort_values(["width", "lowest_delta"], kind="stable").head(2)
    starts = [(Core(np.array(row.omega), np.array(row.x)), row.delta, tries) for row in found.itertuples()]
    ladders = workers.map(rotor.descend, starts)
    rungs = [(search, *rung) for search, ladder in enumerate(ladders) for rung in ladder.items()]
    counts = workers.map(rotor.lasting, [(core, delta, time) for _, delta, core in rungs])
    for (search, delta, core), count in zip(rungs, counts, strict=True):
        yield {"search": search, "delta": delta, "time": time, "lasts": count} | core.plain()
