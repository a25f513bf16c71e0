"""`hpcring run`: runs one leg, which is one launch of a sweep, until the sweep is finished or has to stop.

With --ranks above 1, this process only starts an MPI launcher, which runs this same command on each rank.
Otherwise it is itself a rank, or the only process. The work is done in `sweep/leg.py`.
"""

import logging
import math
import os
import signal
import time
from contextlib import closing
from pathlib import Path

import click

from hpcring.cli.options import FROM, RANKS, seconds
from hpcring.errors import FINISHED, RESUMABLE
from hpcring.parallel.watchdog import STALL_TIMEOUT


@click.command(short_help="Run a sweep, or resume it.")
@click.argument("config")
@click.option("-o", "--output", required=True, metavar="OUT.h5", help="The results file.")
@FROM
@RANKS
@click.option("--threads", type=int, default=1, metavar="T", help="Threads per rank, for N above 8192.")
@click.option("--max-time", metavar="TIME", help="Save and stop after this long: 90s, 10m, 01:30:00.")
@click.option("--checkpoint-every", default="10m", show_default=True, metavar="TIME", help="Save this often.")
@click.option(
    "--stall-timeout",
    default=f"{STALL_TIMEOUT:g}s",
    show_default=True,
    metavar="TIME",
    help="Save and stop when a rank has been silent this long.",
)
@click.option(
    "--writer",
    type=click.Choice(["auto", "mpio", "rank0"], case_sensitive=False),
    default="auto",
    show_default=True,
    help="With mpio all ranks write through parallel HDF5; with rank0, rank 0 writes for all.",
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
    """Run the sweep that CONFIG describes: in one process, with --ranks, or under mpiexec or srun.

    Ctrl-C, SIGTERM, SIGUSR1 or a file named OUT.h5.stop make it save its work and exit with status 75. The
    same command then resumes. If you enlarge the grid and run it again, only the new runs are computed.
    """
    started = time.monotonic()
    from hpcring.parallel.clock import RunningClock
    from hpcring.parallel.communicator import Communicator
    from hpcring.parallel.launchers import launched
    from hpcring.parallel.signals import catching
    from hpcring.sweep import launch, progress, relay
    from hpcring.sweep.consensus import agree_on_sweep
    from hpcring.sweep.options import Options
    from hpcring.sweep.stopping import Stopper

    # If a Python caller has started these ranks, the log, the progress and the outcome are relayed to it.
    relayed = launch.RELAYED in os.environ
    if relayed:
        relay.relay_the_log()

    def options() -> Options:
        """This is called once the ranks have joined, so that they all fail together on a bad option."""
        display = progress.Bar if progress.bar_is_visible() else progress.Display
        return Options(
            threads=threads,
            max_time=None if max_time is None else seconds("--max-time", max_time),
            checkpoint_every=seconds("--checkpoint-every", checkpoint_every),
            writer=writer,
            stall_timeout=seconds("--stall-timeout", stall_timeout),
            origin=origin,
            display=relay.Relay if relayed else display,
        )

    if ranks is not None and ranks > 1:
        raise SystemExit(launch.supervise(ranks, options().command(config, output), Path(output)))
    # Only rank 0 logs from here on. Until here any rank must, since its failure can have rank 0 killed first.
    if launched().rank and ranks != 1:
        logging.getLogger("hpcring").setLevel(logging.CRITICAL)
    with catching(), closing(RunningClock()) as clock:  # a signal during the slow imports counts too
        comm = Communicator() if ranks == 1 else launch.join()
        settings = agree_on_sweep(comm, config, output, options)
        with launch.watching(comm, output, settings.stall_timeout):
            from hpcring.sweep.leg import run_leg

            source = relay.sent_config(config) if relayed and comm.rank == 0 else config
            outcome = run_leg(comm, source, output, settings, started, Stopper(clock.now))
    if relayed and comm.rank == 0:
        relay.tell("outcome", *vars(outcome).values())
    if comm.size > 1:
        # The watchdog has ended, and MPI_Finalize would wait for ever for a rank that is lost now.
        signal.alarm(math.ceil(min(STALL_TIMEOUT + settings.stall_timeout, 86400)))
    raise SystemExit(FINISHED if outcome.finished else RESUMABLE)
