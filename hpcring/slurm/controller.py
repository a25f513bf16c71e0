"""Questions and requests to SLURM's controller, from inside a job."""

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
_OUT_OF_REACH = 600.0  # seconds; by then SLURM has given a host up, and requeued its job itself
_FIELDS = ("JobID", "State", "RestartCnt", "NumTasks", "NumNodes", "TimeLimit", "TimeLeft", "PreemptTime")


@dataclass(frozen=True)
class Job:
    """A job as the controller sees it now."""

    id: str
    running: bool  # false once it is cancelled, requeued or over its limit, but not while it is suspended
    restarts: int
    tasks: int
    nodes: int
    time_limit: float
    end: float  # when the limit is reached, on the monotonic clock
    preempted: bool  # and in its grace time


def ask_about(job: str) -> Job:
    rows = call("squeue", "-h", "-t", "all", "-j", job, "-O", ",".join(f"{name}:|" for name in _FIELDS))
    for row in rows.splitlines():
        said = dict(zip(_FIELDS, map(str.strip, row.split("|")), strict=False))
        if said.get("JobID") == job:  # in a job array, the id of the last task also names the whole array
            return Job(
                id=job,
                running=said["State"] in ("RUNNING", "SUSPENDED", "STOPPED"),
                restarts=int(said["RestartCnt"]),
                tasks=int(said["NumTasks"]),
                nodes=int(said["NumNodes"].partition("-")[0]),
                time_limit=_seconds(said["TimeLimit"]),
                end=time.monotonic() + _seconds(said["TimeLeft"]),
                preempted=any(map(str.isdigit, said["PreemptTime"])),
            )
    raise HpcringError(f"squeue does not know job {job}: {rows!r}")


def requeue(job: Job) -> None:
    """The present job, and no other task of its array."""
    array, task = (os.environ.get(f"SLURM_ARRAY_{name}_ID") for name in ("JOB", "TASK"))
    with catching(signals=(signal.SIGTERM,)):  # which is how SLURM ends the job that it has requeued
        call("scontrol", "requeue", f"{array}_{task}" if array and task else job.id)


def _seconds(text: str) -> float:
    """A time as squeue prints it: [[days-]hours:]minutes:seconds, or a word."""
    if text == "INVALID":  # past the limit
        return 0.0
    if not text[0].isdigit():
        return math.inf
    parts = reversed(text.replace("-", ":").split(":"))
    return float(sum(int(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False)))


def unreachable(remarks: str) -> bool:
    """Whether a SLURM command failed for want of the controller."""
    return bool(re.search("contact slurm controller|timed out|configuration source", remarks))


def call(*command: str, stderr: int = subprocess.PIPE) -> str:
    # A user's SQUEUE_* settings would filter the answer or change its form.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    pauses, deadline = iter(_RETRY_PAUSES), time.monotonic() + _OUT_OF_REACH
    while True:
        done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True)
        # The SIGTERM that follows a requeue can reach scontrol before it has exited.
        if done.returncode in (0, -signal.SIGTERM):
            return done.stdout
        cut_off = unreachable(done.stderr or "") and time.monotonic() < deadline
        if not (pause := next(pauses, 5 * cut_off)):
            break
        time.sleep(pause)
    raise HpcringError(f"{shlex.join(command)} failed: {(done.stderr or done.stdout).strip()}")
