"""What `hpcring submit --in-job` does inside a SLURM job: it runs one leg, and decides whether to requeue.

A leg is one launch of `hpcring run`. It is told to stop one margin before the job's time limit, which leaves
it the time to write a checkpoint. If the sweep is then unfinished, or if the leg was cut short by a stall, a
lost node or preemption, the job requeues itself, and its next start resumes the sweep.
"""

import logging
import math
import os
import secrets
import shlex
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcring.config.resources import Resources, default_margin, override
from hpcring.config.schema import read_config
from hpcring.errors import BAD_INPUT, FAILED, FINISHED, RESUMABLE, HpcringError, InputError
from hpcring.parallel.watchdog import STALL_TIMEOUT
from hpcring.slurm.controller import Job, ask_about, requeue
from hpcring.slurm.step import Step, default_launcher, find_stall, lost_a_node, run_step
from hpcring.storage.stalls import STALLED
from hpcring.storage.status import read_status

log = logging.getLogger(__name__)

# The reasons that a leg records when it stops in good order. The first two mean that its time is up, and the
# others that somebody wants it to end.
_OUT_OF_TIME = ("max-time", "SIGUSR1")
_STOPS = (*_OUT_OF_TIME, "SIGTERM", "SIGINT", "stop file")
_PREEMPTED, _NODE_LOST = "preempted", "node lost"  # reasons that only this file can find


def run_in_job(
    config: Path,
    output: Path,
    flags: Mapping[str, Any],
    run_options: Sequence[str] = (),
    stall_timeout: float = STALL_TIMEOUT,
) -> int:
    """Run a leg on all tasks of the present job, and requeue the job if that is due. Returns an exit status.

    A `config` named "-" is read from standard input. `flags` override the keys of its `slurm` section.
    `run_options` are passed on to `hpcring run`, and `stall_timeout` is the value in seconds of the one of
    that name.
    """
    job_id = os.environ.get("SLURM_JOB_ID")
    if not job_id:
        raise InputError("--in-job belongs in a batch script, and this is no SLURM job. Leave it out.")
    with _on_disk(config, output, job_id) as path:
        resources = override(read_config(path).slurm, flags)
        job = ask_about(job_id)
        arguments = [str(path.absolute()), "-o", str(output.absolute()), *run_options]
        step = _plan_step(job, resources, arguments, output, stall_timeout)
        status, terminated = run_step(step)
    if status == FINISHED:
        log.info("job %s: the sweep is finished", job.id)
        return FINISHED
    now = ask_about(job.id)
    # A host that was cut off may find that SLURM has started the job again without it.
    cancelled = terminated or not now.running or now.restarts != job.restarts
    leg = _how_it_ended(step, status, now, cancelled=cancelled)
    if leg is None:
        log.error("job %s: not requeued, since the leg failed with status %d; see above", job.id, status)
        return BAD_INPUT if status == BAD_INPUT else FAILED
    if cancelled and now.preempted:
        log.warning("job %s: if SLURM does not requeue it, submit it again to resume", job.id)
    elif reason := reason_to_end(leg, cancelled=cancelled, restarts=job.restarts, cap=resources.max_restarts):
        log.warning("job %s: not requeued, since %s. Submit it again to resume.", job.id, reason)
    else:
        log.info(
            "job %s: requeueing (restart %d of at most %d)", job.id, job.restarts + 1, resources.max_restarts
        )
        requeue(job)
    return RESUMABLE


@contextmanager
def _on_disk(config: Path, output: Path, job_id: str) -> Iterator[Path]:
    """Yield a path from which all ranks can read the config. For "-", it is a temporary copy of stdin."""
    if str(config) != "-":
        yield config
        return
    # The copy lies beside the output, which every node can see. Each start of the job has its own, since an
    # earlier start that was cut off from the network may remove its copy late. One that crashed never does.
    restarts = int(os.environ.get("SLURM_RESTART_COUNT") or 0)
    *earlier, copy = (output.with_name(f"{output.name}.job{job_id}.{n}.yaml") for n in range(restarts + 1))
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_bytes(sys.stdin.buffer.read())
    for path in earlier:
        path.unlink(missing_ok=True)
    try:
        yield copy
    finally:
        copy.unlink(missing_ok=True)


def _plan_step(job: Job, resources: Resources, arguments: list[str], output: Path, timeout: float) -> Step:
    """Choose the launcher, the threads and the --max-time for `hpcring run ARGUMENTS` in this job."""
    margin = resources.margin or default_margin(job.time_limit)
    if margin >= job.time_limit:
        raise InputError(
            f"a margin of {margin:g} s leaves job {job.id} no time to compute. "
            "Ask for more time or a shorter margin."
        )
    launcher = [*(resources.launcher or default_launcher(job.tasks))]
    command = [sys.executable, "-P", "-m", "hpcring", "run", *arguments]
    command += ["--threads", os.environ.get("SLURM_CPUS_PER_TASK", "1")]
    if job.end < math.inf:
        command += ["--max-time", f"{max(job.end - margin - time.monotonic(), 1):.0f}s"]
    line = shlex.join([*launcher, *command])
    log.info("job %s, restart %d, %s: %s", job.id, job.restarts, time.strftime("%F %T"), line)
    # --max-time counts from the start of the ranks, which a slow launch delays. So a signal backs it up.
    return Step(launcher, command, output, secrets.token_hex(6), timeout, job, notice=margin / 2)


def _how_it_ended(step: Step, status: int, job: Job, *, cancelled: bool) -> dict[str, Any] | None:
    """Why a leg with this exit status did not finish, or None if it failed by a fault of its own.

    The answer has the key "reason". If the leg stopped in good order, it is its whole record in the results.
    """
    stall = find_stall(step.output, step.leg_id)
    if stall and not stall.killed:
        log.error("job %s: the leg stalled: %s", job.id, stall.finding)
        return {"reason": STALLED}
    leg = _record_of(step)
    # A launcher may kill the other ranks once the first exits with 75, and then report the kill.
    stopped = not stall and status not in (FAILED, BAD_INPUT) and leg.get("reason") in _STOPS
    # Before 24.05, SLURM does not requeue a preempted job that ends within its grace time.
    if job.preempted and status != BAD_INPUT and leg.get("reason") != "stop file":
        log.info("job %s: preempted", job.id)
        return {"reason": _PREEMPTED}
    if stopped:
        return leg
    if status != BAD_INPUT and (cancelled or lost_a_node(job, step.stall_timeout)):
        log.error("job %s: the leg was cut short by SLURM, or lost one of its nodes", job.id)
        return {"reason": _NODE_LOST}
    if stall:  # SLURM waits KillWait before it kills the other ranks, and so the watchdog was first
        log.error("job %s: a rank was killed, perhaps for want of memory: %s", job.id, stall.finding)
    return None


def _record_of(step: Step) -> dict[str, Any]:
    """What this leg has recorded about itself in the results, or {} if it did not get that far."""
    try:
        return next((leg for leg in read_status(step.output)["legs"] if leg.get("id") == step.leg_id), {})
    except (HpcringError, OSError):
        return {}  # no file yet, or a fault that `run` has reported


def reason_to_end(leg: Mapping[str, Any], *, cancelled: bool, restarts: int, cap: int) -> str | None:
    """Why the job must not requeue itself, in words for the log, or None if it should.

    `leg` is what `_how_it_ended` returns. The job has been requeued `restarts` times, of at most `cap`.
    """
    if cancelled:
        return "it was cancelled, or ended by SLURM"
    if leg["reason"] not in (STALLED, _PREEMPTED, _NODE_LOST):
        if leg["reason"] not in _OUT_OF_TIME:
            return f"it was asked to stop ({leg['reason']})"
        if not leg["site_steps"]:
            return "the leg made no progress and needs a longer time limit"
    if restarts >= cap:
        return f"it has reached max_restarts ({cap})"
    return None
