"""Asks SLURM's controller about the running job, and has it requeue that job.

Both go through SLURM's commands, squeue and scontrol, which are tried again if they fail.
"""

import math
import os
import re
import shlex
import signal
import subprocess
import time
from dataclasses import dataclass

from hpcring.errors import HpcringError
from hpcring.parallel.signals import catching

_RETRY_PAUSES = (1, 3, 10)  # seconds; a busy controller drops requests
_OUT_OF_REACH = 600.0  # seconds; by then SLURM has given this host up, and requeued its job itself
_FIELDS = ("JobID", "State", "RestartCnt", "NumTasks", "NumNodes", "TimeLimit", "TimeLeft", "PreemptTime")


@dataclass(frozen=True)
class Job:
    """A job as the controller sees it now."""

    id: str
    running: bool  # false once it is cancelled, requeued or over its limit, but not while it is suspended
    restarts: int  # how often it has been requeued
    tasks: int
    nodes: int
    time_limit: float  # seconds; infinite if there is none
    end: float  # when the limit is reached, on the clock of `time.monotonic`
    preempted: bool  # it has to give way to another job, and is in its grace time


def ask_about(job: str) -> Job:
    """Ask squeue about the job with this id. Raises HpcringError if it fails or does not know the job."""
    rows = call("squeue", "-h", "-t", "all", "-j", job, "-O", ",".join(f"{name}:|" for name in _FIELDS))
    for row in rows.splitlines():
        fields = dict(zip(_FIELDS, map(str.strip, row.split("|")), strict=False))
        if fields.get("JobID") == job:  # in a job array, the id of the last task also names the whole array
            return Job(
                id=job,
                running=fields["State"] in ("RUNNING", "SUSPENDED", "STOPPED"),
                restarts=int(fields["RestartCnt"]),
                tasks=int(fields["NumTasks"]),
                nodes=int(fields["NumNodes"].partition("-")[0]),
                time_limit=_seconds(fields["TimeLimit"]),
                end=time.monotonic() + _seconds(fields["TimeLeft"]),
                preempted=any(map(str.isdigit, fields["PreemptTime"])),
            )
    raise HpcringError(f"squeue does not know job {job}: {rows!r}")


def requeue(job: Job) -> None:
    """Put the job that this process runs in back into the queue. In a job array, only this task is."""
    array, task = (os.environ.get(f"SLURM_ARRAY_{name}_ID") for name in ("JOB", "TASK"))
    with catching(signals=(signal.SIGTERM,)):  # SLURM sends that to a job that it has requeued
        call("scontrol", "requeue", f"{array}_{task}" if array and task else job.id)


def _seconds(text: str) -> float:
    """The seconds of a time as squeue prints it: [[days-]hours:]minutes:seconds, or a word like UNLIMITED."""
    if text == "INVALID":  # past the limit
        return 0.0
    if not text[0].isdigit():
        return math.inf
    parts = reversed(text.replace("-", ":").split(":"))
    return float(sum(int(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False)))


def unreachable(remarks: str) -> bool:
    """Whether this error output of a SLURM command says that the controller could not be reached."""
    return bool(re.search("contact slurm controller|timed out|configuration source", remarks))


def call(*command: str, stderr: int = subprocess.PIPE) -> str:
    """Run a SLURM command, and return its standard output. Raises HpcringError if it keeps failing.

    After any failure it is tried again a few times, and for much longer if the controller is out of reach.
    """
    # A user's SQUEUE_* settings would filter the answer or change its form.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    pauses = list(_RETRY_PAUSES)
    deadline = time.monotonic() + _OUT_OF_REACH
    while True:
        done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True)
        # The SIGTERM that follows a requeue can reach scontrol before it has exited.
        if done.returncode in (0, -signal.SIGTERM):
            return done.stdout
        if pauses:
            time.sleep(pauses.pop(0))
        elif unreachable(done.stderr or "") and time.monotonic() < deadline:
            time.sleep(5)
        else:
            raise HpcringError(f"{shlex.join(command)} failed: {(done.stderr or done.stdout).strip()}")
