"""One leg of a sweep, from start or resume to stop. Every rank runs this."""

import logging
import os
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from hpcring.clock import RunningClock
from hpcring.config.schema import read_config
from hpcring.errors import InputError
from hpcring.machine import memory_limits, usable_cores
from hpcring.ring.compiler import require_compiler
from hpcring.ring.simulation import compile_kernels, kernels_cached
from hpcring.signals import catching, postponing_signals
from hpcring.storage import checkpoints
from hpcring.storage.paths import folder_of
from hpcring.storage.results import Results, path_of
from hpcring.storage.writers import choose_writer
from hpcring.sweep.consensus import agree_on_sweep
from hpcring.sweep.grid import Sweep
from hpcring.sweep.inspection import Inspection, inspect_output
from hpcring.sweep.launch import MOST_RANKS, join
from hpcring.sweep.ledger import FINISHED, Ledger
from hpcring.sweep.notices import cautions, certified, equation_of
from hpcring.sweep.options import Options, Outcome
from hpcring.sweep.progress import Bar, Display, watched
from hpcring.sweep.provenance import new_leg
from hpcring.sweep.relay import run_on_ranks
from hpcring.sweep.roles import Master, work
from hpcring.sweep.room import check_memory
from hpcring.sweep.runner import Runner
from hpcring.sweep.saving import Saver
from hpcring.sweep.stopping import Stopper
from hpcring.team import Team
from hpcring.watchdog import STALL_TIMEOUT
from hpcring.watchdog.pulse import Stalled
from hpcring.watchdog.watching import watching

log = logging.getLogger(__name__)

ConfigSource = str | os.PathLike[str] | dict[str, Any]


def check(config: ConfigSource, output: str | os.PathLike[str], origin: Path | None = None) -> Sweep:
    """Raise InputError if this config cannot run into this output. Writes nothing."""
    sweep = Sweep(read_config(config))
    inspect_output(sweep, Path(os.path.realpath(output)), origin)
    return sweep


def run(
    config: ConfigSource,
    output: str | os.PathLike[str],
    *,
    threads: int = 1,
    max_time: float | None = None,
    checkpoint_every: float = 600.0,
    writer: str = "auto",
    stall_timeout: float = STALL_TIMEOUT,
    from_: str | os.PathLike[str] | Results | None = None,
    ranks: int | None = None,
    progress: bool | None = None,
) -> Outcome:
    """Run or resume the sweep of a YAML file or a dict. Under an MPI launcher, every rank calls this alike.

    Times are in seconds. Ctrl-C, SIGUSR1 or `max_time` ends the call early, with `finished` false. SIGTERM
    is passed on to the process once the work is saved. If a rank is silent for `stall_timeout`, the others
    save their work and their processes exit with status 75.

    `from_` names a finished sweep whose runs are carried on. `ranks` starts that many MPI ranks from a plain
    script or a notebook; `ranks=1` is this process alone, also under a launcher. `progress` asks for a bar,
    which by default a terminal or a notebook gets.
    """

    def make_options() -> Options:
        return Options(
            threads=threads,
            max_time=max_time,
            checkpoint_every=checkpoint_every,
            writer=writer,
            stall_timeout=stall_timeout,
            origin=None if from_ is None else path_of(from_).absolute(),
            display=Bar if (watched() if progress is None else progress) else Display,
        )

    if ranks is not None and ranks not in range(1, MOST_RANKS + 1):
        raise InputError(f"ranks is {ranks!r}. Give a whole number from 1 to {MOST_RANKS}.")
    with postponing_signals():
        if ranks is not None and ranks > 1:
            return run_on_ranks(int(ranks), config, Path(output), make_options())
        with closing(Team() if ranks == 1 else join()) as team, closing(RunningClock()) as clock:
            started = time.monotonic()
            options = agree_on_sweep(team, _anchored(config), _anchored(output), make_options)
            with watching(team, output, stall_timeout):
                return run_leg(team, config, output, options, started, Stopper(clock.now))


def _anchored(given: Any) -> Any:
    """One relative name means different files on ranks that have changed their folder."""
    return str(Path(given).absolute()) if isinstance(given, str | os.PathLike) else given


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
        sweep = team.on_master(lambda: Sweep(read_config(config)))
        leg = _Leg(team, sweep, Path(os.path.realpath(output)), options, started, stopper)
        if (rows := team.on_master(leg.inspect)) is not None:
            log.info("%s is finished: %d runs, nothing to do", output, rows)
            return Outcome(True, FINISHED, rows, rows)
        if sweep.dynamic:
            team.on_all(require_compiler)
        limits = team.gather(memory_limits())
        team.on_master(lambda: check_memory(sweep, limits))
        cleanup.callback(leg.release)
        return leg.run()


class _Leg:
    """The steps that all ranks take together. Only the master has the ledger."""

    def __init__(
        self, team: Team, sweep: Sweep, output: Path, options: Options, started: float, stopper: Stopper
    ) -> None:
        self._team, self._sweep, self._output = team, sweep, output
        self._options, self._started, self._stopper = options, started, stopper
        self._inspection = Inspection()
        self._ledger: Ledger | None = None

    def inspect(self) -> int | None:
        self._inspection = inspect_output(self._sweep, self._output, self._options.origin)
        return self._inspection.finished_rows

    def release(self) -> None:
        if self._ledger:
            self._ledger.lock.release()

    def run(self) -> Outcome:
        team, runner = self._team, Runner(self._sweep, self._options.threads)
        sound = checkpoints.sound(team, team.on_master(self._lock))
        writer, why = choose_writer(team, self._options.writer, folder_of(self._output))
        team.on_master(lambda: self._enter(sound, writer, why))
        saver = Saver(team, writer, self._ledger, runner, self._started)
        try:
            if self._ledger:
                self._lead(self._ledger, runner, saver)
            else:
                work(team, runner, self._stopper, saver.checkpoint)
            finished = saver.write_results(self._stopper)
        except Stalled:
            if not team.pulse.too_late:
                saver.rescue()
            team.pulse.await_the_others()  # with the lock held, which they check
            raise
        return team.on_master(lambda: self._outcome(finished))

    def _lock(self) -> list[checkpoints.Checkpoint]:
        self._ledger = Ledger(self._sweep, self._output)
        return self._ledger.list_checkpoints()

    def _enter(self, sound: list[checkpoints.Checkpoint], writer: str, why: str) -> None:
        ledger, team, threads = self._ledger, self._team, self._options.threads
        assert ledger is not None
        for method in sorted(
            {"general" if b.protocol.general else b.protocol.method for b in self._sweep.blocks}
        ):
            if self._sweep.dynamic and not kernels_cached(method):  # on one rank, while the others wait
                log.info("compiling the kernels for this CPU")
                compile_kernels(method)
        origin = self._inspection.origin
        leg = new_leg(team, threads, writer) | ({"from": str(origin.path)} if origin else {})
        ledger.open(sound, self._inspection, team.size, leg)
        resumed = f", {len(ledger.backlog.saved)} in mid-flight" if ledger.backlog.saved else ""
        log.info("%s: %d of %d runs done%s", self._output.name, ledger.done, ledger.header.total, resumed)
        log.info("ranks: %d, threads: %d, writer: %s (%s)", team.size, threads, writer, why)
        if threads > (cores := usable_cores()):
            log.warning("%d threads share %d cores. Ask the launcher for more cores a rank.", threads, cores)
        log.info("equation: %s", equation_of(self._sweep))
        if self._sweep.general and self._sweep.dynamic:
            log.info("certificate of locking: %s", certified(self._sweep))
        for caution in cautions(self._sweep):
            log.warning("%s", caution)
        self._say_what_came_before(ledger)

    def _say_what_came_before(self, ledger: Ledger) -> None:
        last = ledger.header.legs[-2:][0]  # this one, if it is the first
        if origin := self._inspection.origin:
            afresh = self._sweep.total - origin.runs
            rest = f", and {afresh} that it lacks start from t = 0" if afresh else ""
            log.info("%d runs go on from t = %g in %s%s", origin.runs, origin.duration, origin.path, rest)
        elif "from" in last:
            log.warning(
                "the last leg had --from %s. Without it, runs not yet begun start from t = 0.", last["from"]
            )
        if "stall" in last:  # its own word may have been lost with the host that kept the log
            log.warning("the last leg stalled: %s", last["stall"])
        if last["cpu"] != ledger.leg["cpu"]:
            log.warning(
                "the last leg ran on %s. On another CPU type, results can differ in their last bits.",
                last["cpu"],
            )

    def _lead(self, ledger: Ledger, runner: Runner, saver: Saver) -> None:
        # The results file cannot be written in parts, so a leg with nothing else to do takes the time for it.
        max_time = None if ledger.all_done else self._options.max_time
        self._stopper.watch(self._output, self._started, max_time)
        master = Master(self._team, runner, self._stopper, ledger, self._options)
        master.lead(saver.checkpoint)
        if master.tally.unresolved:
            log.warning(
                "%s is too long for the fastest sites of %d runs (see the column `unresolved`). %s",
                "time.step" if (fixed := self._sweep.config.time.step) else "the shortest default step",
                master.tally.unresolved,
                "Leave it out, and a step is chosen for each run." if fixed else "Give a shorter time.step.",
            )

    def _outcome(self, finished: bool) -> Outcome:
        assert self._ledger is not None
        done, total, reason = self._ledger.done, self._ledger.header.total, self._ledger.leg["reason"]
        if finished:
            seconds = time.monotonic() - self._started
            log.info("finished: %d runs in %s, after %.1f s", done, self._output, seconds)
        else:
            what = "writes the results file" if done == total else "resumes"
            log.info("stopped (%s) with %d of %d runs done. The same command %s.", reason, done, total, what)
        return Outcome(finished, reason, done, total)
