"""Runs one leg of a sweep, which is one launch: from its start or its resumption until it finishes or stops.

`run` is the entry from Python, and the command line calls `run_leg`. Every MPI rank runs this same code, and
rank 0, the master, does the bookkeeping. A leg checks the output and the memory, takes the output's lock,
finds which runs are left, computes them with checkpoints along the way, and writes the results file.
"""

import logging
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcring.analysis.goals import Answer, Question, overview, shortfalls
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
from hpcring.storage.additions import refuse_if_open_for_writing
from hpcring.storage.layout import done_of_total
from hpcring.storage.paths import folder_of
from hpcring.storage.writers import choose_writer
from hpcring.sweep.consensus import agree_on_sweep
from hpcring.sweep.costs import check_steps
from hpcring.sweep.definitions import as_begun
from hpcring.sweep.grid import Sweep
from hpcring.sweep.launch import MOST_RANKS, join, watching
from hpcring.sweep.master_worker import Master, work
from hpcring.sweep.notices import config_warnings, describe_certificate, equation_of
from hpcring.sweep.observing import compile_observables, prepare_functions
from hpcring.sweep.options import Options, Outcome
from hpcring.sweep.output_checks import OutputCheck, inspect_output, present
from hpcring.sweep.output_state import FINISHED, OutputState
from hpcring.sweep.progress import Bar, Display, bar_is_visible
from hpcring.sweep.provenance import cpu_model, cpu_types, new_leg
from hpcring.sweep.relay import run_on_ranks
from hpcring.sweep.resource_checks import check_disk, check_memory
from hpcring.sweep.rounds import check_average
from hpcring.sweep.runner import Runner
from hpcring.sweep.stopping import Stopper
from hpcring.sweep.write_checkpoints import CheckpointWriter

log = logging.getLogger(__name__)

ConfigSource = str | os.PathLike[str] | dict[str, Any]


def check(config: ConfigSource, output: Path) -> None:
    """Raise InputError if one process cannot run the config's sweep into this output. Writes nothing."""
    check_output(read_sweep(config, output), output, None, ranks=1)


def check_output(sweep: Sweep, output: Path, origin: Path | None, ranks: int) -> OutputCheck:
    """Check that this many ranks can run the sweep into `output`. `origin` is the file given with --from."""
    output = Path(os.path.realpath(output))
    found = inspect_output(sweep, output, origin)
    if found.finished_rows is None:
        check_disk(sweep, output, ranks)
        if present(output):
            refuse_if_open_for_writing(output)
    return found


def read_sweep(config: ConfigSource, output: str | os.PathLike[str], origin: Path | None = None) -> Sweep:
    """The sweep of a config with the definitions of any runs that it has already, or InputError."""
    sweep = Sweep(as_begun(read_config(config), Path(os.path.realpath(output)), origin))
    check_steps(sweep.outline, config)
    check_average(sweep, config)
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
    """Run a sweep, or resume it, and write its results to an HDF5 file.

    Only runs that `output` lacks are computed, so the same call resumes a stopped sweep or adds to one whose
    grid has grown. Ctrl-C, SIGUSR1, a file named like `out.h5.stop` or `max_time` saves the work and ends the
    call early. SIGTERM does the same, and is then passed on to the process. Under an MPI launcher, every rank
    makes the same call.

    Args:
        config: The path of a YAML config, or a dict with the same keys.
        output: The results file. Checkpoints go into a folder beside it until the sweep is finished.
        threads: The number of threads on each rank, from 1 to 1024.
        max_time: Seconds after which to save and stop. By default there is no limit.
        checkpoint_every: Seconds between checkpoints.
        writer: How ranks write files. `"mpio"` uses parallel HDF5, `"rank0"` sends all data through rank 0,
            and `"auto"` takes the first if it works.
        stall_timeout: If a rank is silent for this many seconds, the others save their work and their
            processes exit with status 75. At least 2.
        from_: A finished, shorter sweep with `record.final_state`, as a path or as `Results`. Its runs are
            carried on to this config's later time.
        ranks: The number of MPI ranks to start from a plain script or a notebook, up to 4096. With 1, this
            process works alone, also under a launcher. By default it joins the ranks of the launcher that
            started it, if one did.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.

    Returns:
        An `Outcome`, which says whether the sweep is finished. Read the results with `load`.

    Raises:
        InputError: If the config or an argument is wrong, the output holds another sweep or is in use, the
            sweep would not fit in memory or on disk, or your own observable fails.
        HpcringError: If the work fails on the way, as on a full disk. What was saved before is safe.
    """

    def make_options() -> Options:
        wants_bar = bar_is_visible() if progress is None else progress
        return Options(
            threads=threads,
            max_time=max_time,
            checkpoint_every=checkpoint_every,
            writer=writer,
            stall_timeout=stall_timeout,
            origin=None if from_ is None else path_of(from_).absolute(),
            display=Bar if wants_bar else Display,
        )

    if ranks is not None and ranks not in range(1, MOST_RANKS + 1):
        raise InputError(f"ranks is {ranks!r}. Give a whole number from 1 to {MOST_RANKS}.")
    with postponing_signals():
        if ranks is not None and ranks > 1:
            return run_on_ranks(int(ranks), config, Path(output), make_options())
        comm = Communicator() if ranks == 1 else join()  # this process alone, or the launcher's ranks
        with closing(comm), closing(RunningClock()) as clock:
            started = time.monotonic()
            options = agree_on_sweep(comm, _absolute(config), _absolute(output), make_options)
            with watching(comm, output, stall_timeout):  # starts the watchdog
                return run_leg(comm, config, output, options, started, Stopper(clock.now))


def _absolute(given: Any) -> Any:
    """A path made absolute, so that ranks in different folders can compare theirs. Anything else as it is."""
    return str(Path(given).absolute()) if isinstance(given, str | os.PathLike) else given


def run_leg(
    comm: Communicator,
    config: ConfigSource,
    output: str | os.PathLike[str],
    options: Options,
    started: float,
    stopper: Stopper,
) -> Outcome:
    """Run one leg on the ranks of `comm`, all of which call this and get the same outcome.

    `started` is the `time.monotonic()` from which the time limit counts. `stopper` collects requests to stop.
    """

    def hear(signal: str) -> None:
        stopper.hear(signal)
        if signal == "SIGTERM":
            comm.heartbeat.show_terminated()

    # Our handlers go in after MPI has started, since MPICH installs its own.
    with catching(hear), comm.failing_together(), ExitStack() as cleanup:
        sweep = comm.on_master(lambda: read_sweep(config, output, options.origin))
        leg = _Leg(comm, sweep, Path(os.path.realpath(output)), options, started, stopper)
        if (rows := comm.on_master(leg.inspect)) is not None:
            log.info("%s is finished: %d runs, nothing to do", output, rows)
            _log_answers(leg.output_check.answers)
            return Outcome(finished=True, reason=FINISHED, done=rows, total=rows)
        if sweep.dynamic:  # a threshold sweep is not, since it integrates nothing
            comm.on_all(require_compiler)
        limits = comm.gather(memory_limits())
        comm.on_master(lambda: check_memory(sweep, limits))
        prepare_functions(comm, sweep)
        cleanup.callback(leg.release)
        return leg.run()


def _count(state: OutputState) -> str:
    return done_of_total(state.done, state.header.total, state.header.config)


def _log_answers(answers: Sequence[Answer]) -> None:
    """Say what a finished sweep has found, if it has a goal."""
    for line in overview(answers):
        log.info("%s", line)
    for message in shortfalls(answers):
        log.warning("%s", message)


@dataclass
class _Leg:
    """The steps of a leg. Every rank has one of these, and the last two fields are set on the master only."""

    comm: Communicator
    sweep: Sweep
    output: Path
    options: Options
    started: float
    stopper: Stopper
    output_check: OutputCheck = field(default_factory=OutputCheck)
    output_state: OutputState | None = None

    def inspect(self) -> int | None:
        """Check the output. Returns its number of runs if it is finished already, and otherwise None."""
        self.output_check = check_output(self.sweep, self.output, self.options.origin, self.comm.size)
        return self.output_check.finished_rows

    def release(self) -> None:
        if self.output_state:
            self.output_state.lock.release()

    def run(self) -> Outcome:
        """Take the lock, compute until the sweep is done or has to stop, and save. All ranks call this."""
        comm, runner = self.comm, Runner(self.sweep, self.options.threads, self.stopper.hear)
        listed = comm.on_master(self._lock_and_list_checkpoints)
        intact = checkpoints.intact(comm, listed)
        writer, why = choose_writer(comm, self.options.writer, folder_of(self.output))
        cpus = comm.gather(cpu_model())
        comm.on_master(lambda: self._begin(intact, writer, why, cpus))
        checkpointer = CheckpointWriter(comm, writer, self.output_state, runner, self.started)
        try:
            if self.output_state:  # only the master has one
                self._lead(self.output_state, runner, checkpointer)
            else:
                work(comm, runner, self.stopper, checkpointer.checkpoint)
            finished = checkpointer.write_results(self.stopper)
        except Stalled:
            if not comm.heartbeat.too_late:  # the others have saved without this rank
                checkpointer.rescue()
            comm.heartbeat.await_the_others()  # with the lock held, since they check it before they save
            raise
        failures = comm.gather(runner.failure)
        return comm.on_master(lambda: self._outcome(finished, next(filter(None, failures), "")))

    def _lock_and_list_checkpoints(self) -> list[checkpoints.Checkpoint]:
        self.output_state = OutputState(self.sweep, self.output)
        return self.output_state.list_checkpoints()

    def _begin(self, intact: list[checkpoints.Checkpoint], writer: str, why: str, cpus: list[str]) -> None:
        """On the master: compile the kernels if need be, open the output, and log what this leg will do."""
        state, comm, threads = self.output_state, self.comm, self.options.threads
        assert state is not None
        outline = self.sweep.outline
        method = self.sweep.config.time.method
        if self.sweep.dynamic and not kernels_cached(method):  # on one rank, while the others wait
            log.info("compiling the kernels for this CPU")
            compile_kernels(method)
        compile_observables(outline)
        shorter = self.output_check.shorter_sweep
        leg_record = new_leg(comm, threads, writer, cpus) | ({"from": str(shorter.path)} if shorter else {})
        state.open(intact, self.output_check, comm.size, leg_record)
        resumed = f", {len(state.backlog.saved)} in mid-flight" if state.backlog.saved else ""
        log.info("%s: %s runs done%s", self.output.name, _count(state), resumed)
        log.info("ranks: %d, threads: %d, writer: %s (%s)", comm.size, threads, writer, why)
        if threads > (cores := usable_cores()):
            log.warning("%d threads share %d cores. Ask the launcher for more cores a rank.", threads, cores)
        log.info("equation: %s", equation_of(outline))
        if question := Question.of(state.header.config):
            log.info("goal: %s", question)
        if self.sweep.dynamic and not self.sweep.config.is_default_model:
            log.info("slip angle: %s", self.sweep.config.definitions.slip_angle)
            log.info("certificate of locking: %s", describe_certificate(outline))
        for warning in config_warnings(self.sweep):
            log.warning("%s", warning)
        self._log_previous_work(state)

    def _log_previous_work(self, output_state: OutputState) -> None:
        legs = output_state.header.legs
        previous = legs[-2] if len(legs) > 1 else legs[0]  # the list ends with this leg
        if shorter := self.output_check.shorter_sweep:
            afresh = 0 if output_state.rounds else self.sweep.total - shorter.run_count
            rest = f", and {afresh} that it lacks start from t = 0" if afresh else ""
            log.info(
                "%d runs go on from t = %g in %s%s", shorter.run_count, shorter.duration, shorter.path, rest
            )
        elif "from" in previous:
            log.warning(
                "the last leg had --from %s. Without it, runs not yet begun start from t = 0.",
                previous["from"],
            )
        if "stall" in previous:  # its own message may have been lost with the host that kept the log
            log.warning("the last leg stalled: %s", previous["stall"])
        if len(cpus := cpu_types(legs)) > 1:
            log.warning("results can differ in their last bits between these CPU types: %s", "; ".join(cpus))

    def _lead(self, output_state: OutputState, runner: Runner, checkpointer: CheckpointWriter) -> None:
        """On the master: hand out runs and compute, until none is left or the leg has to stop."""
        # Writing the results file cannot be resumed, so a leg with only that to do ignores the time limit.
        max_time = None if output_state.all_done else self.options.max_time
        self.stopper.watch(self.output, self.started, max_time)  # for a stop file and for the time limit
        master = Master(self.comm, runner, self.stopper, output_state, self.options)
        master.lead(checkpointer.checkpoint)
        if master.tally.unresolved:
            log.warning(
                "time.step is too long for the fastest sites of %d runs (see the column `unresolved`). "
                "Leave it out, and a step is chosen for each run.",
                master.tally.unresolved,
            )

    def _outcome(self, finished: bool, failure: str) -> Outcome:
        """On the master: say how the leg has ended. `failure` is that of a user's function on any rank."""
        state = self.output_state
        assert state is not None
        done, total, reason = state.done, state.header.total, state.leg["reason"]
        if failure:
            raise InputError(f"{failure} The sweep has stopped, and {_count(state)} runs are saved.")
        if finished:
            seconds = time.monotonic() - self.started
            log.info("finished: %d runs in %s, after %.1f s", done, self.output, seconds)
            _log_answers(state.rounds.answers if state.rounds else ())
        else:
            what = "writes the results file" if done == total else "resumes"
            log.info("stopped (%s) with %s runs done. The same command %s.", reason, _count(state), what)
        return Outcome(finished, reason, done, total)
