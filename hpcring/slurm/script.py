"""Writes the batch script of a sweep, checks that a job makes sense, and hands the script to sbatch.

The script is filled in from `job.sbatch.j2`, and holds a copy of the config. What the job then does is in
`job.py`.
"""

import logging
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import yaml

from hpcring.config.resources import Resources
from hpcring.errors import HpcringError, InputError
from hpcring.parallel.launchers import without_launch_variables
from hpcring.parallel.machine import MemoryLimit
from hpcring.slurm.controller import unreachable
from hpcring.storage.status import read_status
from hpcring.sweep.grid import Sweep
from hpcring.sweep.leg import check_output
from hpcring.sweep.resource_checks import check_limit

log = logging.getLogger(__name__)

_SCRIPT_LIMIT = 4_000_000  # bytes; SLURM's default max_script_size is 4 MiB
_SBATCH_SECONDS = 300


@dataclass(frozen=True)
class BatchScript:
    script: str  # the whole text
    options: tuple[str, ...]  # the sbatch options of its #SBATCH lines
    log: Path  # the file to which the job appends its output


def write_batch(
    config: Mapping[str, Any],
    source: Path,
    output: Path,
    resources: Resources,
    run_options: Sequence[str] = (),
) -> BatchScript:
    """Return the script that runs this config into `output` with these resources. No file is written.

    The paths in `config` must be absolute, and `source` is the file that it was read from. `run_options` are
    passed on to `hpcring run`. Raises InputError for what a batch script cannot hold.
    """
    source, output = source.absolute(), output.absolute()
    for path in (source, output, *run_options):
        if not str(path).isprintable():
            raise InputError(f"{str(path)!r}: a batch script cannot hold this control character. Rename it.")
    if "\\" in str(output):
        raise InputError(
            f"{output}: SLURM drops backslashes from the name of its log. Use a path without one."
        )
    log_file = output.with_name(f"{output.name}.log")
    options = _sbatch_options(resources, output, log_file)
    flags = [f"--output={output}", f"--max-restarts={resources.max_restarts}"]
    if resources.margin is not None:
        if resources.margin >= resources.time:
            raise InputError("the 'margin' leaves no time to compute. Make it much shorter than the 'time'.")
        flags.append(f"--margin={resources.margin:.3f}".rstrip("0").rstrip(".") + "s")
    if resources.launcher:
        flags.append(f"--launcher={shlex.join(resources.launcher)}")
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(shell=lambda text: shlex.quote(str(text)), directive=_directive)
    # YAML indents every line of a value, so none of them can end the script's here-document.
    config_text = yaml.safe_dump(dict(config), sort_keys=False, default_flow_style=None, width=math.inf)
    script = templates.get_template("job.sbatch.j2").render(
        options=options,
        source=source,
        modules=resources.modules,
        python=sys.executable,
        flags=[*flags, *run_options],
        config=config_text.rstrip(),
    )
    if len(script.encode()) > _SCRIPT_LIMIT:
        raise InputError(
            f"{source}: too long for a batch script (4 MB). Give seeds as a count and delta as a range."
        )
    return BatchScript(script, options, log_file)


def _sbatch_options(resources: Resources, output: Path, log_file: Path) -> tuple[str, ...]:
    hours, minutes = divmod(round(resources.time / 60), 60)
    sets_memory = any(re.match(r"--mem(=|-per-)", option) for option in resources.options)
    if resources.memory and sets_memory:
        raise InputError("the memory is given both as 'memory' and among the sbatch options. Keep one.")
    values = {
        "job-name": "hpcring-" + re.sub(r"[^\w.-]+", "_", output.stem, flags=re.ASCII)[:40],
        "account": resources.account,
        "partition": resources.partition,
        "nodes": resources.nodes,
        "ntasks": resources.tasks,
        "cpus-per-task": resources.threads,
        "mem-per-cpu": resources.memory,
        "time": f"{hours:02}:{minutes:02}:00",
        "output": str(log_file).replace("%", "%%"),  # %j and its like are patterns there
        "open-mode": "append",
    }
    options = [f"--{name}={value}" for name, value in values.items() if value is not None]
    return (*options, "--requeue", *resources.options)


def _directive(option: str) -> str:
    """Quote an option for a #SBATCH line, where sbatch reads quotes and backslashes, but expands nothing."""
    name, _, value = option.partition("=")
    if re.fullmatch(r"[\w%+,./:=@-]*", value):
        return option
    escaped = re.sub(r'["\\]', r"\\\g<0>", value)
    return f'{name}="{escaped}"'


def check_job_memory(sweep: Sweep, resources: Resources) -> None:
    """Raise InputError if the sweep cannot fit in the job's memory, however SLURM spreads the tasks."""
    if resources.memory:
        size = int(resources.memory.removesuffix("M")) * 2**20 * resources.threads * resources.tasks
        check_limit(sweep, MemoryLimit(size, "the job's 'memory'", "ask for more"), resources.tasks)


def needs_a_job(sweep: Sweep, output: Path, origin: Path | None, tasks: int) -> bool:
    """Whether the sweep has work left. Raises InputError now, and not after the queue, if it cannot run."""
    if check_output(sweep, output, origin, tasks).finished_rows is not None:
        return False
    try:
        status = read_status(output)
    except HpcringError:  # not there yet, or damaged in a way that `run` mends
        return True
    if status["running"]:
        job = status["legs"][-1]["job_id"] if status["legs"] else None
        who = f"job {job}" if job else "another job"
        raise InputError(f"{output}: {who} is running on it. Wait for it, stop it, or choose another output.")
    return True


def submit_batch(batch: BatchScript) -> str:
    """Queue the job and return its id. Raises InputError if SLURM refuses it."""
    if not shutil.which("sbatch"):
        raise HpcringError(
            "sbatch was not found. Submit from a cluster's login node, or print the script with --dry-run."
        )
    try:
        batch.log.parent.mkdir(parents=True, exist_ok=True)
        batch.log.open("a").close()
    except OSError as error:
        raise InputError(
            f"{batch.log}: cannot be written ({error.strerror}). Choose another output."
        ) from None
    # The options are given again here, since SBATCH_* variables override a script's lines, but not these.
    command = ["sbatch", "--parsable", *batch.options]
    # From inside a job, the new one would inherit that job's memory, binding and ranks, and its srun fail.
    environment = (
        without_launch_variables(os.environ, outside_slurm=True) if "SLURM_JOB_ID" in os.environ else None
    )
    try:
        done = subprocess.run(
            command,
            input=batch.script.encode(),
            env=environment,
            capture_output=True,
            timeout=_SBATCH_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise HpcringError("sbatch did not answer. See with squeue whether the job was queued.") from None
    answer, remarks = (text.decode(errors="replace").strip() for text in (done.stdout, done.stderr))
    # A site's wrapper may print lines of its own.
    job = re.search(r"^(\d+)(;\S+)?$", answer, flags=re.MULTILINE)
    if done.returncode or not job:
        if not batch.log.stat().st_size:
            batch.log.unlink()
        if unreachable(remarks):
            raise HpcringError(f"SLURM cannot be reached:\n{remarks}")
        raise InputError(f"SLURM refused the job. Change the config's slurm section or the flags.\n{remarks}")
    if remarks:
        log.info("%s", remarks)
    return job[1]
