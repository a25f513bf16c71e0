"""`hpcring submit`: runs a sweep as a SLURM job that requeues itself until the sweep is finished.

The command has two uses. On a login node it checks the config, and writes and submits a batch script
(`slurm/script.py`). That script calls it again with --in-job, to run one leg, which is one launch of the
sweep, inside the job (`slurm/job.py`).
"""

import logging
import sys
from pathlib import Path
from typing import Any

import click

from hpcring.cli.options import FROM, PATH, seconds
from hpcring.errors import InputError

log = logging.getLogger(__name__)


@click.command(short_help="Run a sweep as a SLURM job that requeues itself.")
@click.argument("config", type=PATH)
@click.option("-o", "--output", required=True, type=PATH, metavar="OUT.h5", help="The results file.")
@FROM
@click.option("--dry-run", is_flag=True, help="Print the batch script and submit nothing.")
@click.option("--account", metavar="NAME", help="The account to charge.")
@click.option("--partition", metavar="NAME", help="The partition to queue in.")
@click.option("--nodes", metavar="COUNT", help="Nodes.  [default: as many as the tasks need]")
@click.option("--tasks", metavar="COUNT", help="MPI ranks, on all nodes together.  [default: 1]")
@click.option("--threads", metavar="COUNT", help="Cores for each task.  [default: 1]")
@click.option("--time", metavar="DURATION", help="The job's limit, like 30m or 12:00:00.  [default: 1h]")
@click.option(
    "--margin", metavar="DURATION", help="Stop this long before the limit.  [default: 5%, 20s to 5m]"
)
@click.option("--memory", metavar="SIZE", help="Memory for each core, like 2G.")
@click.option("--modules", metavar="NAMES", multiple=True, help="Modules to load, like gcc,openmpi.")
@click.option(
    "--launcher", metavar="COMMAND", help="What starts the ranks.  [default: srun, to suit the MPI]"
)
@click.option(
    "--max-restarts", metavar="COUNT", help="The most times the job requeues itself.  [default: 20]"
)
@click.option("--options", metavar="TEXT", help="Further sbatch options, like '--qos=long --exclusive'.")
@click.option("--checkpoint-every", metavar="DURATION", help="As for `run`.")
@click.option("--stall-timeout", metavar="DURATION", help="As for `run`. A stalled job is requeued.")
@click.option(
    "--writer", type=click.Choice(["auto", "mpio", "rank0"], case_sensitive=False), help="As for `run`."
)
@click.option("--in-job", is_flag=True, help="For batch scripts: run in this job, and requeue it if need be.")
def submit(
    config: Path,
    output: Path,
    origin: Path | None,
    dry_run: bool,
    in_job: bool,
    checkpoint_every: str | None,
    stall_timeout: str | None,
    writer: str | None,
    **flags: Any,
) -> None:
    """Run a sweep as a SLURM job that requeues itself until the sweep is finished.

    Flags override the keys of the same name in CONFIG's slurm section. The job's id is printed, and its log
    goes to OUT.h5.log. The same command resumes a sweep that has stopped.
    """
    from hpcring.sweep.options import Options

    run_options = []  # what the job passes on to `hpcring run`
    if writer:
        run_options.append(f"--writer={writer}")
    if origin:
        run_options.append(f"--from={origin.absolute()}")
    durations: dict[str, Any] = {}
    for name, text in {"checkpoint_every": checkpoint_every, "stall_timeout": stall_timeout}.items():
        if text is not None:
            flag = f"--{name.replace('_', '-')}"
            durations[name] = seconds(flag, text)
            run_options.append(f"{flag}={durations[name]:g}")
    options = Options(**durations)  # refuses a bad value now, and not after the wait in the queue

    if in_job:
        from hpcring.slurm.job import run_in_job

        for name, value in (flags | {"dry-run": dry_run}).items():
            if value and name not in ("launcher", "margin", "max_restarts"):
                raise InputError(
                    f"--{name} has no effect with --in-job: the job is running already. Leave it out."
                )
        sys.exit(run_in_job(config, output, flags, run_options, options.stall_timeout))

    from hpcring.config.resources import override
    from hpcring.slurm import script
    from hpcring.sweep.leg import read_sweep
    from hpcring.sweep.notices import config_warnings

    sweep = read_sweep(config, output, origin)
    for warning in config_warnings(sweep):
        log.warning("%s", warning)
    resources = override(sweep.config.slurm, flags)
    script.check_job_memory(sweep, resources)
    physics = {key: value for key, value in sweep.config.resolved().items() if key != "slurm"}
    batch = script.write_batch(physics, config, output, resources, run_options)
    if dry_run:  # the script may be meant for another machine, so this one's disks decide nothing
        if not batch.log.parent.is_dir():
            log.warning("make the folder %s before you submit this script, for its log", batch.log.parent)
        click.echo(batch.script, nl=False)
    elif script.needs_a_job(sweep, output, origin, resources.tasks):
        job = script.submit_batch(batch)
        log.info("submitted job %s; its log is %s", job, batch.log)
        click.echo(job)
    else:
        log.info("%s is finished: nothing to submit", output)
