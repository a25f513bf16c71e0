"""Runs several sweeps at the same time, each in a thread of its own, for `hpcring paper`.

The compiled kernels release Python's global interpreter lock, so the threads do use separate cores, and no
MPI is needed. Each thread runs one leg, which is one launch of a sweep: it starts the sweep or resumes it.
"""

import itertools
import logging
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path

from hpcring.analysis.results import Results, load
from hpcring.errors import Stopped
from hpcring.observe.simulation import compile_kernels, kernels_cached
from hpcring.paper.plan import Config
from hpcring.parallel.communicator import Communicator
from hpcring.parallel.signals import catching
from hpcring.sweep.leg import check, run_leg
from hpcring.sweep.options import Options
from hpcring.sweep.stopping import Stopper

log = logging.getLogger(__name__)

_OPTIONS = Options(checkpoint_every=10.0, writer="rank0")


def run_sweeps(configs: Mapping[str, Config], folder: Path, *, threads: int) -> dict[str, Results]:
    """Run or resume each sweep into `folder`/NAME.h5, and return the results by name.

    `threads` sweeps run at a time, and they start in the order of `configs`. Every config is checked against
    its file before any work begins. If a signal arrives, or one sweep stops or fails, all of them save their
    work and stop. This then raises the error of the sweep that failed, or else `Stopped`.
    """
    paths = {name: folder / f"{name}.h5" for name in configs}
    for name, config in configs.items():
        check(config, paths[name])
    finished = itertools.count(1)
    stoppers = {name: Stopper() for name in configs}

    def stop_all(reason: str) -> None:
        for stopper in stoppers.values():
            stopper.hear(reason)

    def run_one(name: str) -> None:
        if stoppers[name].heard:  # the stop came before this sweep's turn
            return
        outcome = run_leg(
            Communicator(), configs[name], paths[name], _OPTIONS, time.monotonic(), stoppers[name]
        )
        if not outcome.finished:
            stop_all(outcome.reason)
        elif outcome.total > 1:  # the single rings of Figs. 1 and 3 are not worth a line
            log.info("sweep %d of %d ready: %s, %d runs", next(finished), len(configs), name, outcome.total)

    with catching(stop_all), _quiet_legs(), ThreadPoolExecutor(threads) as pool:
        if not kernels_cached():
            log.info("compiling the kernels for this CPU")
            compile_kernels()
        try:
            for future in as_completed([pool.submit(run_one, name) for name in configs]):
                future.result()
        except BaseException:
            stop_all("another sweep failed")
            raise
    for stopper in stoppers.values():
        if stopper.heard:
            raise Stopped(
                f"stopped ({stopper.heard}). The runs so far are saved, and the same command resumes."
            )
    return {name: load(path) for name, path in paths.items()}


@contextmanager
def _quiet_legs() -> Iterator[None]:
    """Let sweeps log only warnings, since the progress bars of several would overwrite each other."""
    legs = logging.getLogger("hpcring.sweep")
    before = legs.level
    legs.setLevel(logging.WARNING)
    try:
        yield
    finally:
        legs.setLevel(before)
