import logging
import math
import os
import signal
import time
from contextlib import closing
from pathlib import Path

import click

from hpcring.errors import FINISHED, RESUMABLE, InputError
from hpcring.parallel.watchdog import STALL_TIMEOUT

FROM = click.option(
    "--from",
    "origin",
    type=click.Path(path_type=Path),
    metavar="OLD.h5",
    help="Carry the runs of this finished sweep on to the config's later time. It is only read.",
)
RANKS = click.option(
    "--ranks",
    type=click.IntRange(1, 4096),
    metavar="R",
    help="Start this many MPI ranks. 1 is this process alone, also under a launcher.",
)


@click.command(short_help="Run a sweep, or resume it.")
@click.argument("config")
@click.option("-o", "--output", required=True, metavar="OUT.h5", help="The results file.")
@FROM
@RANKS
@click.option(
    "--threads", type=int, default=1, metavar="T", help="Threads a rank, for rings above 8192 sites."
)
@click.option("--max-time", metavar="TIME", help="Stop, resumably, after this long: 90s, 10m, 01:30:00.")
@click.option("--checkpoint-every", default="10m", show_default=True, metavar="TIME", help="Save this often.")
@click.option(
    "--stall-timeout",
    default=f"{STALL_TIMEOUT:g}s",
    show_default=True,
    metavar="TIME",
    help="End the leg, resumably, when a rank has been silent this long.",
)
@click.option(
    "--writer",
    type=click.Choice(["auto", "mpio", "rank0"], case_sensitive=False),
    default="auto",
    show_default=True,
    help="Collective parallel HDF5, or all through rank 0.",
)
def run(
    config: str,
    output: str,
    origin: Path | None,
    ranks: int | None,
    threads: int,
    max_time: str | None,
    checkpoint_every: str,
    writer: str,
    stall_timeout: str,
) -> None:
    """Run the sweep that CONFIG describes, alone, with --ranks, or under mpiexec or srun.

    The same command resumes, and computes only what a grown grid has added. Ctrl-C, SIGTERM, SIGUSR1 or a
    file named OUT.h5.stop make it save and exit with status 75.
    """
    started = time.monotonic()
    from hpcring.parallel.clock import RunningClock
    from hpcring.parallel.communicator import Communicator
    from hpcring.parallel.signals import catching
    from hpcring.sweep import launch, progress, relay
    from hpcring.sweep.consensus import agree_on_sweep
    from hpcring.sweep.launch import watching
    from hpcring.sweep.options import Options
    from hpcring.sweep.stopping import Stopper

    if relayed := launch.RELAYED in os.environ:
        relay.relay_the_log()

    def options() -> Options:
        return Options(
            threads=threads,
            max_time=None if max_time is None else seconds("--max-time", max_time),
            checkpoint_every=seconds("--checkpoint-every", checkpoint_every),
            writer=writer,
            stall_timeout=seconds("--stall-timeout", stall_timeout),
            origin=origin,
            display=relay.Relay if relayed else progress.Bar if progress.watched() else progress.Display,
        )

    if ranks is not None and ranks > 1:
        raise SystemExit(launch.supervise(ranks, options().command(config, output), Path(output)))
    # No sooner: a rank that fails alone would have rank 0 killed before that has given the reason.
    if launch.launched()[2] and ranks != 1:
        logging.getLogger("hpcring").setLevel(logging.CRITICAL)  # rank 0 speaks for all
    with catching(), closing(RunningClock()) as clock:  # a signal during the slow imports counts too
        comm = Communicator() if ranks == 1 else launch.join()
        settings = agree_on_sweep(comm, config, output, options)
        with watching(comm, output, settings.stall_timeout):
            from hpcring.sweep.leg import run_leg

            outcome = run_leg(comm, config, output, settings, started, Stopper(clock.now))
    if relayed and comm.rank == 0:
        relay.tell("outcome", *vars(outcome).values())
    if comm.size > 1:  # MPI_Finalize comes after the watchdog, and would wait for ever for a rank lost now
        signal.alarm(math.ceil(min(STALL_TIMEOUT + settings.stall_timeout, 86400)))
    raise SystemExit(FINISHED if outcome.finished else RESUMABLE)


def seconds(option: str, text: str) -> float:
    from hpcring.config.fields import parse_duration

    try:
        return parse_duration(text)
    except InputError as error:
        raise InputError(f"{option}: {error}.") from None
