"""One leg of a sweep, from start or resume to stop. Every rank runs this."""

import logging
import os
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from hpcring.config.schema import read_config
from hpcring.errors import InputError
from hpcring.ring.simulation import compile_kernels, kernels_cached
from hpcring.storage import checkpoints
from hpcring.storage.checkpoints import ROWS, STATES
from hpcring.storage.layout import Content
from hpcring.storage.writers import choose_writer
from hpcring.sweep import costs
from hpcring.sweep.grid import Sweep
from hpcring.sweep.launch import join
from hpcring.sweep.ledger import Ledger, inspect_output
from hpcring.sweep.provenance import new_leg
from hpcring.sweep.roles import FINISHED, Master, Meeting, work
from hpcring.sweep.runner import Runner
from hpcring.sweep.stopping import Stopper, catching
from hpcring.team import Team

log = logging.getLogger(__name__)

ConfigSource = str | os.PathLike[str] | dict[str, Any]
MOST_THREADS = 1024


@dataclass(frozen=True)
class Outcome:
    finished: bool
    reason: str
    done: int
    total: int


@dataclass(frozen=True, kw_only=True)
class Options:
    threads: int = 1
    max_time: float | None = None
    checkpoint_every: float = 600.0
    writer: str = "auto"

    def __post_init__(self) -> None:
        if not 1 <= self.threads <= MOST_THREADS:
            raise InputError(f"threads is {self.threads}. Give 1 to {MOST_THREADS}.")
        if not (self.checkpoint_every > 0 and (self.max_time is None or self.max_time > 0)):
            raise InputError("max_time and checkpoint_every are in seconds. Make them positive.")
        if self.writer not in ("auto", "mpio", "rank0"):
            raise InputError(f"writer is {self.writer!r}. Choose from auto, mpio and rank0.")


def check(config: ConfigSource, output: str | os.PathLike[str]) -> Sweep:
    """Raise InputError if this config cannot run into this output. Writes nothing."""
    sweep = Sweep(read_config(config))
    inspect_output(sweep, Path(os.path.realpath(output)))
    return sweep


def run(
    config: ConfigSource,
    output: str | os.PathLike[str],
    *,
    threads: int = 1,
    max_time: float | None = None,
    checkpoint_every: float = 600.0,
    writer: str = "auto",
) -> Outcome:
    """Run or resume the sweep of a YAML file or a dict. Under an MPI launcher, every rank calls this.

    Times are in seconds. A signal or `max_time` ends the call early, with `finished` false.
    """
    options = Options(threads=threads, max_time=max_time, checkpoint_every=checkpoint_every, writer=writer)
    return run_leg(join(), config, output, options, time.monotonic(), Stopper())


def run_leg(
    team: Team,
    config: ConfigSource,
    output: str | os.PathLike[str],
    options: Options,
    started: float,
    stopper: Stopper,
) -> Outcome:
    # Our handlers go in after MPI has started, since MPICH installs its own.
    with catching(stopper.hear), team.failing_together(), ExitStack() as cleanup:
        path = Path(os.path.realpath(output))
        sweep = team.on_master(lambda: Sweep(read_config(config)))
        if (rows := team.on_master(lambda: inspect_output(sweep, path))) is not None:
            log.info("%s is finished: %d runs, nothing to do", output, rows)
            return Outcome(True, FINISHED, rows, rows)
        team.on_master(lambda: _check_memory(sweep))
        leg = _Leg(team, sweep, path, options, started)
        cleanup.callback(leg.release)
        leg.open()
        runner = Runner(sweep, options.threads)
        if team.rank == 0:
            leg.lead(runner, stopper)
        else:
            work(team, runner, stopper, lambda meeting: leg.meet(runner, meeting))
        return team.on_master(leg.close)


def _check_memory(sweep: Sweep) -> None:
    needed, present = costs.plan(sweep).master_bytes, psutil.virtual_memory().total
    if needed > present:
        raise InputError(
            f"grid.N: this sweep needs about {needed / 1e9:.1f} GB a rank, and this machine has "
            f"{present / 1e9:.1f}. Use a smaller N or a larger machine."
        )


class _Leg:
    """The steps that all ranks take together. Only the master has the ledger."""

    def __init__(self, team: Team, sweep: Sweep, output: Path, options: Options, started: float) -> None:
        self._team, self._sweep, self._output, self._options, self._started = (
            team,
            sweep,
            output,
            options,
            started,
        )
        self._locked = False

    def _lock(self) -> list[checkpoints.Checkpoint]:
        self._ledger, self._locked = Ledger(self._sweep, self._output), True
        return self._ledger.listed

    def release(self) -> None:
        if self._locked:
            self._ledger.lock.release()

    def open(self) -> None:
        team, options = self._team, self._options
        sound = checkpoints.sound(team, team.on_master(self._lock))
        self._writer, why = choose_writer(team, options.writer, checkpoints.folder_of(self._output))
        team.on_master(lambda: self._enter(sound, why))
        self._commit(ROWS, np.empty(0, int), {})  # records this leg and its grid, even if it is killed

    def _enter(self, sound: list[checkpoints.Checkpoint], why: str) -> None:
        ledger, team, threads = self._ledger, self._team, self._options.threads
        if self._sweep.dynamic and not kernels_cached():  # on one rank, while the others wait
            log.info("compiling the kernels for this CPU")
            compile_kernels()
        ledger.open(sound, team.size, new_leg(team, threads, self._writer))
        resumed = f", {len(ledger.backlog.saved)} in mid-flight" if ledger.backlog.saved else ""
        log.info("%s: %d of %d runs done%s", self._output.name, ledger.done, ledger.header.total, resumed)
        log.info("ranks: %d, threads: %d, writer: %s (%s)", team.size, threads, self._writer, why)
        if len(legs := ledger.header.legs) > 1 and legs[-2]["cpu"] != legs[-1]["cpu"]:
            log.warning(
                "the last leg ran on %s. On another CPU type, results can differ in their last bits.",
                legs[-2]["cpu"],
            )
        if hasattr(os, "sched_getaffinity") and threads > (cores := len(os.sched_getaffinity(0))):
            log.warning("%d threads share %d cores. Ask the launcher for more cores a rank.", threads, cores)

    def lead(self, runner: Runner, stopper: Stopper) -> None:
        stopper.watch(self._output, self._started, self._options.max_time)
        master = Master(self._team, runner, stopper, self._ledger, self._options.checkpoint_every)
        master.lead(lambda meeting: self.meet(runner, meeting))
        if master.tally.unresolved:
            log.warning(
                "time.step is too long for the fastest sites of %d runs (see the column `unresolved`). "
                "Leave it out, and a step is chosen for each run.",
                master.tally.unresolved,
            )

    def meet(self, runner: Runner, meeting: Meeting) -> None:
        # Rows first: a kill between the two leaves older states, from which the same rows follow again.
        self._commit(ROWS, *runner.take_rows())
        if meeting.states:
            runs, content = runner.states()
            if any(self._team.allgather(bool(content))):
                self._commit(STATES, runs, content)

    def _commit(self, kind: str, runs: np.ndarray, content: Content) -> None:
        team, began, header = self._team, time.monotonic(), None
        if team.rank == 0:
            self._ledger.leg["seconds"] = began - self._started
            header = self._ledger.next_header()
        written = checkpoints.commit(
            team, self._writer, self._output, kind, content, header, lambda: self._ledger.lock.check()
        )
        everybody = team.gather(runs)
        if team.rank == 0:
            self._ledger.enter(written, np.concatenate(everybody))
            self._ledger.leg["checkpoint_seconds"] += time.monotonic() - began

    def close(self) -> Outcome:
        ledger = self._ledger
        done, total = ledger.done, ledger.header.total
        if done == total:
            ledger.leg["reason"] = FINISHED
        ledger.close()
        reason, seconds = ledger.leg["reason"], time.monotonic() - self._started
        if done == total:
            log.info("finished: %d runs in %s, after %.1f s", done, self._output, seconds)
        else:
            log.info("stopped (%s) with %d of %d runs done. The same command resumes.", reason, done, total)
        return Outcome(done == total, reason, done, total)
