"""Starts the ranks of a leg (one launch of `hpcring run`) inside a SLURM job, and sees that they end.

SLURM calls such a launch a job step. This file chooses the launcher that suits the MPI library, passes
SLURM's signals on in a form that lets the ranks save their work, and ends a launcher that hangs after a
stall. `job.py` then decides what becomes of the job.
"""

import math
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hpcring.errors import HpcringError, InputError
from hpcring.parallel.launchers import without_launch_variables
from hpcring.parallel.library import describe_library
from hpcring.parallel.signals import catching
from hpcring.parallel.watchdog.notes import LEG_ID, Stall
from hpcring.slurm.controller import Job, ask_about, call
from hpcring.storage.stalls import stall_of

_MEMORY = {"SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_MEM_PER_GPU"}
_LAUNCHER_GRACE = 5.0  # seconds for a launcher to end by itself, once its ranks have saved after a stall
_LONG_GAP = 2.0  # seconds between two checks on the leg, beyond which the job may have been suspended


@dataclass(frozen=True)
class Step:
    """How to run one leg."""

    launcher: list[str]  # srun or mpiexec with its options; empty for a single process
    command: list[str]  # what each rank runs
    output: Path  # the results file
    leg_id: str  # under which the leg is recorded, and the watchdog leaves its note of a stall
    stall_timeout: float  # seconds
    job: Job
    notice: float  # how many seconds before the job's limit the leg gets SIGUSR1, if it still runs


def step_environment() -> dict[str, str]:
    """The environment in which to start a launcher inside this job."""
    # A job that was submitted from inside another has that one's variables beside its own.
    environment = without_launch_variables(os.environ)
    if len(_MEMORY & environment.keys()) > 1:  # srun refuses that, and takes the job's memory without them
        environment = {name: value for name, value in environment.items() if name not in _MEMORY}
    # With SLURM 22.05 and PMIx 4.2, the default fence can let one node out of MPI_Init early. Its first
    # message then crashes Open MPI 4, in about 2% of starts on the hosts of tools/three-hosts.sh.
    environment.setdefault("SLURM_PMIX_FENCE", "ring")
    return environment | {
        "SLURM_EXPORT_ENV": "ALL",  # after `sbatch --export=NONE`, srun would drop what `module load` has set
        "SRUN_CPUS_PER_TASK": os.environ.get("SLURM_CPUS_PER_TASK", "1"),  # not inherited from 22.05 on
    }


def default_launcher(tasks: int) -> list[str]:
    """The launcher for that many ranks with the MPI library that loads here. One rank needs none."""
    if tasks == 1:
        return []
    try:
        library = describe_library()
    except InputError as error:
        raise HpcringError(f"{error} In a job, name that module in 'modules'.") from None
    return launcher_for(library.text, call("srun", "--mpi=list", stderr=subprocess.STDOUT), tasks)


def _plugin_for(library: str) -> str | None:
    """The plugin of srun that an MPI library needs: "" if it needs none, and None if srun cannot start it.

    `library` is the library's version text. Only its start names the vendor, since the paths of the build,
    which follow, can hold any word.
    """
    if re.match(r"\s*MPI VERSION\s*:\s*CRAY", library):
        return ""
    if re.match(r"\s*Open MPI", library):
        return "pmix"
    if re.match(r"\s*Intel", library):  # it reaches srun only through the library that this variable names
        named = Path(os.environ.get("I_MPI_PMI_LIBRARY", "")).name
        if not named:
            return None
        return next((plugin for plugin in ("pmix", "pmi2") if plugin in named), "")
    # MPICH and its relatives list the options that they were built with.
    found = re.findall(r"(?<![\w/-])--with-(pmi\w*)(?:=([^\s']*))?", library)
    options = {name: value for name, value in found if value != "no"}
    chosen = os.environ.get("MPIR_CVAR_PMI_VERSION") or options.get("pmi") or options.get("pmilib")
    if chosen in ("x", "pmix") or ("pmix" in options and chosen not in ("1", "2", "pmi1", "pmi2")):
        return "pmix"
    with_crays_pmi = any("cray" in value for name, value in options.items() if name != "pmix")
    return "" if with_crays_pmi else "pmi2"


def launcher_for(library: str, plugins: str, tasks: int) -> list[str]:
    """The command that starts that many ranks: srun if it can, and otherwise mpiexec.

    `library` is the MPI library's version text, and `plugins` is the output of `srun --mpi=list`.
    """
    srun = ["srun", "--kill-on-bad-exit=1"]
    plugin = _plugin_for(library)
    if plugin == "":
        return srun
    if plugin in plugins.split():
        return [*srun, f"--mpi={plugin}"]
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    return [beside_python or "mpiexec", "-n", str(tasks)]


def run_step(step: Step) -> tuple[int, bool]:
    """Run the leg to its end. Returns its exit status, and whether SLURM has asked this job to end."""
    caught: dict[str, float] = {}  # the time at which each signal first came

    def note(name: str) -> None:
        caught.setdefault(name, time.monotonic())

    # Outlive SLURM's SIGTERM, or the last checkpoint is cut short.
    with catching(note, (signal.SIGTERM, signal.SIGUSR1)):
        process = _start(step)
        stop_at = step.job.end - step.notice  # when to ask the leg to stop
        kill_at = math.inf  # when to end the launcher by force
        sigterm_delay = 1 if step.launcher else 0  # seconds in which SLURM's own signal may reach the ranks
        sigterm_passed_on = False
        stall = None
        now = time.monotonic()
        while process.poll() is None:
            time.sleep(0.2)
            before, now = now, time.monotonic()
            if now - before > _LONG_GAP and stop_at < math.inf and not caught:
                with suppress(HpcringError):  # SLURM moves the end of a job by the time that it was suspended
                    stop_at = ask_about(step.job.id).end - step.notice
                now = time.monotonic()
            if caught.pop("SIGUSR1", None) or now > stop_at:
                stop_at = math.inf
                process.send_signal(signal.SIGUSR1)
            # Where SLURM tracks jobs with cgroups, it signals this process and srun's tasks, but no other.
            if not sigterm_passed_on and now > caught.get("SIGTERM", math.inf) + sigterm_delay:
                sigterm_passed_on = True
                # A launcher would answer SIGTERM by killing its ranks, but it passes SIGUSR1 on.
                process.send_signal(signal.SIGUSR1 if step.launcher else signal.SIGTERM)
            # After a stall, a launcher may wait for ever to hear that the lost ranks have ended.
            if step.launcher and (found := find_stall(step.output, step.leg_id)) and found != stall:
                stall = found
                kill_at = now + (_LAUNCHER_GRACE if stall.over else 6 * step.stall_timeout)
            if now > kill_at:
                _end(process)
    return process.returncode, "SIGTERM" in caught


def find_stall(output: Path, leg_id: str) -> Stall | None:
    """The watchdog's note that this leg has stalled, or None if there is none or it cannot be read."""
    with suppress(HpcringError):  # trouble with the file system is the leg's to report
        return stall_of(output.resolve(), leg_id)
    return None


def _start(step: Step) -> subprocess.Popen[bytes]:
    command = [*step.launcher, *step.command]
    environment = step_environment() | {LEG_ID: step.leg_id}
    try:
        return subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL)
    except OSError as error:
        raise InputError(
            f"the launcher {command[0]!r} cannot be started ({error.strerror}). "
            "Check 'launcher' and 'modules'."
        ) from None


def _end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(2)
    process.kill()
    process.wait()


def lost_a_node(job: Job, patience: float) -> bool:
    """Whether some node of the job fails to run `true` within `patience` seconds.

    SLURM itself takes minutes to notice that a node is lost.
    """
    if job.nodes == 1:
        return False
    srun = ["srun", "--overlap", "--mpi=none", f"--nodes={job.nodes}", f"--ntasks={job.nodes}"]
    command = [*srun, "--ntasks-per-node=1", "true"]
    try:
        done = subprocess.run(command, env=step_environment(), stdin=subprocess.DEVNULL, timeout=patience)
    except subprocess.TimeoutExpired:
        return True
    return done.returncode != 0
