"""One leg of a sweep, from start or resume to stop. Every rank runs this."""

import logging
import os
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from hpcring.analysis.results import Results, path_of
from hpcring.config.schema import read_config
from hpcring.errors import InputError
from hpcring.jit.compiler import require_compiler
from hpcring.observe.simulation import compile_kernels, kernels_cached
from hpcring.parallel.clock import RunningClock
from hpcring.parallel.communicator import Communicator
from hpcring.parallel.machine import memory_limits, usable_cores
from hpcring.parallel.signals import catching, postponing_signals
from hpcring.parallel.watchdog import STALL_TIMEOUT
from hpcring.parallel.watchdog.heartbeat import Stalled
from hpcring.storage import checkpoints
from hpcring.storage.paths import folder_of
from hpcring.storage.writers import choose_writer
from hpcring.sweep.consensus import agree_on_sweep
from hpcring.sweep.grid import Sweep
from hpcring.sweep.launch import MOST_RANKS, join, watching
from hpcring.sweep.master_worker import Master, work
from hpcring.sweep.notices import certified, config_warnings, equation_of
from hpcring.sweep.options import Options, Outcome
from hpcring.sweep.output_checks import OutputCheck, inspect_output
from hpcring.sweep.output_state import FINISHED, OutputState
from hpcring.sweep.progress import Bar, Display, watched
from hpcring.sweep.provenance import new_leg
from hpcring.sweep.relay import run_on_ranks
from hpcring.sweep.resource_checks import check_memory
from hpcring.sweep.runner import Runner
from hpcring.sweep.stopping import Stopper
from hpcring.sweep.write_checkpoints import CheckpointWriter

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
        with closing(Communicator() if ranks == 1 else join()) as comm, closing(RunningClock()) as clock:
            started = time.monotonic()
            options = agree_on_sweep(comm, _anchored(config), _anchored(output), make_options)
            with watching(comm, output, stall_timeout):
                return run_leg(comm, config, output, options, started, Stopper(clock.now))


def _anchored(given: Any) -> Any:
    """One relative name means different files on ranks that have changed their folder."""
    return str(Path(given).absolute()) if isinstance(given, str | os.PathLike) else given


def run_leg(
    comm: Communicator,
    config: ConfigSource,
    output: str | os.PathLike[str],
    options: Options,
    started: float,
    stopper: Stopper,
) -> Outcome:
    # Our handlers go in after MPI has started, since MPICH installs its own.
    with catching(stopper.hear), comm.failing_together(), ExitStack() as cleanup:
        sweep = comm.on_master(lambda: Sweep(read_config(config)))
        leg = _Leg(comm, sweep, Path(os.path.realpath(output)), options, started, stopper)
        if (rows := comm.on_master(leg.inspect)) is not None:
            log.info("%s is finished: %d runs, nothing to do", output, rows)
            return Outcome(True, FINISHED, rows, rows)
        if sweep.dynamic:
            comm.on_all(require_compiler)
        limits = comm.gather(memory_limits())
        comm.on_master(lambda: check_memory(sweep, limits))
        cleanup.callback(leg.release)
        return leg.run()


class _Leg:
    """The steps that all ranks take together. Only the master has the ledger."""

    def __init__(
        self,
        comm: Communicator,
        sweep: Sweep,
        output: Path,
        options: Options,
        started: float,
        stopper: Stopper,
    ) -> None:
        self._comm, self._sweep, self._output = comm, sweep, output
        self._options, self._started, self._stopper = options, started, stopper
        self._inspection = OutputCheck()
        self._output_state: OutputState | None = None

    def inspect(self) -> int | None:
        self._inspection = inspect_output(self._sweep, self._output, self._options.origin)
        return self._inspection.finished_rows

    def release(self) -> None:
        if self._output_state:
            self._output_state.lock.release()

    def run(self) -> Outcome:
        comm, runner = self._comm, Runner(self._sweep, self._options.threads)
        sound = checkpoints.sound(comm, comm.on_master(self._lock))
        writer, why = choose_writer(comm, self._options.writer, folder_of(self._output))
        comm.on_master(lambda: self._enter(sound, writer, why))
        saver = CheckpointWriter(comm, writer, self._output_state, runner, self._started)
        try:
            if self._output_state:
                self._lead(self._output_state, runner, saver)
            else:
                work(comm, runner, self._stopper, saver.checkpoint)
            finished = saver.write_results(self._stopper)
        except Stalled:
            if not comm.heartbeat.too_late:
                saver.rescue()
            comm.heartbeat.await_the_others()  # with the lock held, which they check
            raise
        return comm.on_master(lambda: self._outcome(finished))

    def _lock(self) -> list[checkpoints.Checkpoint]:
        self._output_state = OutputState(self._sweep, self._output)
        return self._output_state.list_checkpoints()

    def _enter(self, sound: list[checkpoints.Checkpoint], writer: str, why: str) -> None:
        output_state, comm, threads = self._output_state, self._comm, self._options.threads
        assert output_state is not None
        for kernels in sorted({block.protocol.method.kernels for block in self._sweep.blocks} - {""}):
            if self._sweep.dynamic and not kernels_cached(kernels):  # on one rank, while the others wait
                log.info("compiling the kernels for this CPU")
                compile_kernels(kernels)
        origin = self._inspection.origin
        leg = new_leg(comm, threads, writer) | ({"from": str(origin.path)} if origin else {})
        output_state.open(sound, self._inspection, comm.size, leg)
        resumed = f", {len(output_state.backlog.saved)} in mid-flight" if output_state.backlog.saved else ""
        log.info(
            "%s: %d of %d runs done%s",
            self._output.name,
            output_state.done,
            output_state.header.total,
            resumed,
        )
        log.info("ranks: %d, threads: %d, writer: %s (%s)", comm.size, threads, writer, why)
        if threads > (cores := usable_cores()):
            log.warning("%d threads share %d cores. Ask the launcher for more cores a rank.", threads, cores)
        log.info("equation: %s", equation_of(self._sweep))
        if self._sweep.dynamic and not self._sweep.config.is_default_model:
            log.info("certificate of locking: %s", certified(self._sweep))
        for caution in config_warnings(self._sweep):
            log.warning("%s", caution)
        self._say_what_came_before(output_state)

    def _say_what_came_before(self, output_state: OutputState) -> None:
        last = output_state.header.legs[-2:][0]  # this one, if it is the first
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
        if last["cpu"] != output_state.leg["cpu"]:
            log.warning(
                "the last leg ran on %s. On another CPU type, results can differ in their last bits.",
                last["cpu"],
            )

    def _lead(self, output_state: OutputState, runner: Runner, saver: CheckpointWriter) -> None:
        # The results file cannot be written in parts, so a leg with nothing else to do takes the time for it.
        max_time = None if output_state.all_done else self._options.max_time
        self._stopper.watch(self._output, self._started, max_time)
        master = Master(self._comm, runner, self._stopper, output_state, self._options)
        master.lead(saver.checkpoint)
        if master.tally.unresolved:
            log.warning(
                "%s is too long for the fastest sites of %d runs (see the column `unresolved`). %s",
                "time.step"
                if (fixed := dict(self._sweep.config.time)["step"])
                else "the shortest default step",
                master.tally.unresolved,
                "Leave it out, and a step is chosen for each run." if fixed else "Give a shorter time.step.",
            )

    def _outcome(self, finished: bool) -> Outcome:
        assert self._output_state is not None
        done, total, reason = (
            self._output_state.done,
            self._output_state.header.total,
            self._output_state.leg["reason"],
        )
        if finished:
            seconds = time.monotonic() - self._started
            log.info("finished: %d runs in %s, after %.1f s", done, self._output, seconds)
        else:
            what = "writes the results file" if done == total else "resumes"
            log.info("stopped (%s) with %d of %d runs done. The same command %s.", reason, done, total, what)
        return Outcome(finished, reason, done, total)
