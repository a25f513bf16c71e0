"""hpcring submit"""

import logging
import sys
from pathlib import Path
from typing import Any

import click

from hpcring.cli.run import FROM

log = logging.getLogger(__name__)


@click.command(short_help="Run a sweep as a SLURM job that requeues itself.")
@click.argument("config", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path),
    metavar="OUT.h5",
    help="The results file.",
)
@FROM
@click.option("--dry-run", is_flag=True, help="Print the batch script and submit nothing.")
@click.option("--account", metavar="NAME", help="The account to charge.")
@click.option("--partition", metavar="NAME", help="The partition to queue in.")
@click.option("--nodes", metavar="COUNT", help="Nodes.  [default: as many as the tasks need]")
@click.option("--tasks", metavar="COUNT", help="MPI ranks, on all nodes together.  [default: 1]")
@click.option("--threads", metavar="COUNT", help="Cores for each task.  [default: 1]")
@click.option("--time", metavar="DURATION", help="The limit of one leg, like 30m or 12:00:00.  [default: 1h]")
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
@click.option(
    "--in-job", is_flag=True, help="For batch scripts: run a leg in this job, and requeue it if due."
)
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
    """Run a sweep as a SLURM job that requeues itself until done.

    Flags override the keys of the same name in CONFIG's slurm section. The job's id goes to stdout, and its
    log to OUT.h5.log. The same command resumes a sweep that has stopped.
    """
    from hpcring.config.fields import parse_duration
    from hpcring.errors import InputError
    from hpcring.sweep.options import Options

    seconds: dict[str, Any] = {}
    run_options = [f"--writer={writer}"] if writer else []
    run_options += [f"--from={origin.absolute()}"] if origin else []
    for name, text in {"checkpoint_every": checkpoint_every, "stall_timeout": stall_timeout}.items():
        flag = f"--{name.replace('_', '-')}"
        if text is not None:
            try:
                seconds[name] = parse_duration(text)
            except InputError as error:
                raise InputError(f"{flag}: {error}.") from None
            run_options.append(f"{flag}={seconds[name]:g}")
    options = Options(**seconds)

    if in_job:
        from hpcring.slurm.job import run_in_job

        fixed = [
            name
            for name, value in flags.items()
            if value and name not in ("launcher", "margin", "max_restarts")
        ]
        if fixed or dry_run:
            name = fixed[0] if fixed else "dry-run"
            raise InputError(
                f"--{name} has no effect with --in-job: the job is running already. Leave it out."
            )
        sys.exit(run_in_job(config, output, flags, run_options, options.stall_timeout))

    from hpcring.config.resources import override
    from hpcring.slurm import script
    from hpcring.sweep.leg import check
    from hpcring.sweep.notices import config_warnings

    sweep = check(config, output, origin)
    for caution in config_warnings(sweep):
        log.warning("%s", caution)
    resources = override(sweep.config.slurm, flags)
    script.check_job_memory(sweep, resources)
    physics = {key: value for key, value in sweep.config.resolved().items() if key != "slurm"}
    batch = script.write_batch(physics, config, output, resources, run_options)
    if dry_run:
        if not batch.log.parent.is_dir():
            log.warning("make the folder %s before you submit this script, for its log", batch.log.parent)
        click.echo(batch.script, nl=False)
    elif script.needs_a_job(sweep, output):
        job = script.submit_batch(batch)
        log.info("submitted job %s; its log is %s", job, batch.log)
        click.echo(job)
    else:
        log.info("%s is finished: nothing to submit", output)
