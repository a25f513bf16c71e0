"""The inside of a batch job: run one leg within the time limit, then requeue the job or let it end."""

import logging
import math
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcring.config.resources import Resources, default_margin, override
from hpcring.config.schema import read_config
from hpcring.errors import BAD_INPUT, FAILED, FINISHED, RESUMABLE, HpcringError, InputError
from hpcring.storage.results import read_status

log = logging.getLogger(__name__)

# The stops that mean "time is up", as opposed to "the user wants this to end".
_OUT_OF_TIME = ("max-time", "SIGUSR1")
_STOPS = (*_OUT_OF_TIME, "SIGTERM", "SIGINT", "stop file")
_RETRY_PAUSES = (1, 3, 10)  # seconds; a busy controller drops requests


@dataclass(frozen=True)
class Job:
    """A job as SLURM's controller sees it now."""

    id: str
    running: bool  # false once it is cancelled, preempted or over its limit
    restarts: int
    tasks: int
    time_limit: float
    end: float  # when the limit is reached, on the monotonic clock


def run_in_job(config: Path, output: Path, flags: Mapping[str, Any], run_options: Sequence[str] = ()) -> int:
    """Run a leg on all tasks of the present job, and return the exit status of `hpcring run`.

    A config named "-" is read from standard input.
    """
    job_id = os.environ.get("SLURM_JOB_ID")
    if not job_id:
        raise InputError("--in-job belongs in a batch script, and this is no SLURM job. Leave it out.")
    with ExitStack() as cleanup:
        if str(config) == "-":
            # Beside the output, which every node can see.
            config = output.with_name(f"{output.name}.job{job_id}.yaml")
            config.parent.mkdir(parents=True, exist_ok=True)
            config.write_bytes(sys.stdin.buffer.read())
            cleanup.callback(config.unlink, missing_ok=True)
        resources = override(read_config(config).slurm, flags)
        arguments = [str(config.absolute()), "-o", str(output.absolute()), *run_options]
        earlier_legs = len(_legs(output))
        job = _ask_about(job_id)
        status, terminated = _run_leg(job, resources, arguments)
    if status == FINISHED:
        log.info("job %s: the sweep is finished", job.id)
        return FINISHED
    ours = [leg for leg in _legs(output)[earlier_legs:] if leg["job_id"] == job.id]
    # A launcher may kill the other ranks once the first exits with 75, and then report the kill.
    if status in (FAILED, BAD_INPUT) or not ours or ours[-1]["reason"] not in _STOPS:
        log.error("job %s: not requeued, since the leg failed with status %d; see above", job.id, status)
        return BAD_INPUT if status == BAD_INPUT else FAILED
    cancelled = terminated or not _ask_about(job.id).running
    if reason := reason_to_end(
        ours[-1], cancelled=cancelled, restarts=job.restarts, cap=resources.max_restarts
    ):
        log.warning("job %s: not requeued, since %s. Submit it again to resume.", job.id, reason)
    else:
        log.info(
            "job %s: requeueing (restart %d of at most %d)", job.id, job.restarts + 1, resources.max_restarts
        )
        with _catching(signal.SIGTERM):  # which is how SLURM ends the job that it has requeued
            _call("scontrol", "requeue", job.id)
    return RESUMABLE


def reason_to_end(leg: Mapping[str, Any], *, cancelled: bool, restarts: int, cap: int) -> str | None:
    """Why a job must not requeue itself after this stopped leg, or None if it should."""
    if cancelled:
        return "it was cancelled, or ended by SLURM"
    if leg["reason"] not in _OUT_OF_TIME:
        return f"it was asked to stop ({leg['reason']})"
    if not leg["site_steps"]:
        return "the leg made no progress and needs a longer time limit"
    if restarts >= cap:
        return f"it has reached max_restarts ({cap})"
    return None


def _run_leg(job: Job, resources: Resources, arguments: list[str]) -> tuple[int, bool]:
    margin = resources.margin or default_margin(job.time_limit)
    if margin >= job.time_limit:
        raise InputError(
            f"a margin of {margin:g} s leaves job {job.id} no time to compute. "
            "Ask for more time or a shorter margin."
        )
    threads = os.environ.get("SLURM_CPUS_PER_TASK", "1")
    command = [*(resources.launcher or _default_launcher(job.tasks)), sys.executable, "-P", "-m", "hpcring"]
    command += ["run", *arguments, "--threads", threads]
    if job.end < math.inf:
        command += ["--max-time", f"{max(job.end - margin - time.monotonic(), 1):.0f}s"]
    log.info("job %s, restart %d, %s: %s", job.id, job.restarts, time.strftime("%F %T"), shlex.join(command))
    # --max-time counts from the start of the ranks, which a slow launch delays: hence the reminder.
    return _launch(command, threads=threads, reminder=job.end - margin / 2)


def _legs(output: Path) -> list[dict[str, Any]]:
    try:
        return read_status(output)["legs"]
    except (HpcringError, OSError):
        return []  # no file yet, or a fault that `run` reports itself


def _default_launcher(tasks: int) -> list[str]:
    if tasks == 1:
        return []
    # In a process of its own, since loading an MPI library can abort.
    ask = "from mpi4py import MPI; print(MPI.Get_library_version())"
    environment = os.environ | {"MPI4PY_RC_INITIALIZE": "0"}
    probe = subprocess.run([sys.executable, "-P", "-c", ask], env=environment, capture_output=True, text=True)
    if probe.returncode:
        cause = probe.stderr.strip().rpartition("\n")[2]
        raise HpcringError(
            f"{tasks} tasks need MPI, which does not load ({cause}). Name its module in 'modules'."
        )
    srun = ["srun", "--kill-on-bad-exit=1"]
    if "CRAY" in probe.stdout.upper():
        return srun
    plugin = "pmix" if "Open MPI" in probe.stdout else "pmi2"
    if plugin in _call("srun", "--mpi=list", stderr=subprocess.STDOUT):
        return [*srun, f"--mpi={plugin}"]
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    return [beside_python or "mpiexec", "-n", str(tasks)]


def _launch(command: list[str], *, threads: str, reminder: float) -> tuple[int, bool]:
    """Run the leg to its end. Returns its exit status, and whether SLURM has asked this job to end."""
    # From 22.05 on, srun does not inherit --cpus-per-task from sbatch.
    environment = os.environ | {"SRUN_CPUS_PER_TASK": threads}
    # SLURM sends SIGTERM to every process of the job. Outlive it, or the last checkpoint is cut short.
    with _catching(signal.SIGTERM, signal.SIGUSR1) as caught:
        try:
            process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL)
        except OSError as error:
            raise InputError(
                f"the launcher {command[0]!r} cannot be started ({error.strerror}). "
                "Check 'launcher' and 'modules'."
            ) from None
        while process.poll() is None:
            time.sleep(0.2)
            if signal.SIGUSR1 in caught or time.monotonic() > reminder:
                caught.discard(signal.SIGUSR1)
                reminder = math.inf
                process.send_signal(signal.SIGUSR1)
    return process.returncode, signal.SIGTERM in caught


@contextmanager
def _catching(*signals: signal.Signals) -> Iterator[set[int]]:
    caught: set[int] = set()
    previous = {number: signal.signal(number, lambda number, _: caught.add(number)) for number in signals}
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _ask_about(job: str) -> Job:
    # In a job array, the id of the last task also names the whole array.
    rows = _call(
        "squeue", "-h", "-t", "all", "-j", job, "-O", "JobID,State,RestartCnt,NumTasks,TimeLimit,TimeLeft"
    )
    for row in map(str.split, rows.splitlines()):
        if len(row) == 6 and row[0] == job:
            end = time.monotonic() + _seconds(row[5])
            return Job(job, row[1] == "RUNNING", int(row[2]), int(row[3]), _seconds(row[4]), end)
    raise HpcringError(f"squeue does not know job {job}: {rows!r}")


def _seconds(text: str) -> float:
    """A time as squeue prints it: [[days-]hours:]minutes:seconds, or a word."""
    if text == "INVALID":  # past the limit
        return 0.0
    if not text[0].isdigit():
        return math.inf
    parts = reversed(text.replace("-", ":").split(":"))
    return float(sum(int(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False)))


def _call(*command: str, stderr: int = subprocess.PIPE) -> str:
    # A user's SQUEUE_* settings would filter the answer or change its form.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    for pause in (*_RETRY_PAUSES, 0):
        done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True)
        # The SIGTERM that follows a requeue can reach scontrol before it has exited.
        if done.returncode in (0, -signal.SIGTERM):
            return done.stdout
        time.sleep(pause)
    raise HpcringError(f"{shlex.join(command)} failed: {(done.stderr or done.stdout).strip()}")
