"""Starting the ranks of a leg inside a batch job, and seeing that they end."""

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
from hpcring.parallel.launchers import unlaunched
from hpcring.parallel.library import describe_library
from hpcring.parallel.signals import catching
from hpcring.parallel.watchdog.notes import LEG_ID, Stall
from hpcring.slurm.controller import Job, ask_about, call
from hpcring.storage.stalls import stall_of

_MEMORY = {"SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_MEM_PER_GPU"}
_LAST_WORDS = 5.0  # seconds that a launcher has to end by itself after its ranks
_LONG_GAP = 2.0  # seconds between two looks at the leg, after which the job may have been suspended


@dataclass(frozen=True)
class Step:
    launcher: list[str]
    command: list[str]  # of each rank
    output: Path
    leg_id: str
    stall_timeout: float
    job: Job
    notice: float  # how many seconds before the job's limit to ask the leg to stop


def step_environment() -> dict[str, str]:
    # A job that was submitted from inside another has that one's variables beside its own.
    environment = unlaunched(os.environ)
    if len(_MEMORY & environment.keys()) > 1:  # srun refuses that, and takes the job's memory without them
        environment = {name: value for name, value in environment.items() if name not in _MEMORY}
    # SLURM's tree fence can let one node out of MPI_Init early, whose first message then crashes Open MPI 4.
    environment.setdefault("SLURM_PMIX_FENCE", "ring")
    return environment | {
        "SLURM_EXPORT_ENV": "ALL",  # after `sbatch --export=NONE`, srun would drop what `module load` has set
        "SRUN_CPUS_PER_TASK": os.environ.get("SLURM_CPUS_PER_TASK", "1"),  # not inherited from 22.05 on
    }


def default_launcher(tasks: int) -> list[str]:
    if tasks == 1:
        return []
    try:
        library = describe_library()
    except InputError as error:
        raise HpcringError(f"{error} In a job, name that module in 'modules'.") from None
    return launcher_for(library.text, call("srun", "--mpi=list", stderr=subprocess.STDOUT), tasks)


def _plugin_for(library: str) -> str | None:
    """The plugin of srun that an MPI library needs: "" if it needs none, and None if srun cannot start it.

    Only the start of its text names the library. The rest can hold any word, in the paths of its build.
    """
    if re.match(r"\s*MPI VERSION\s*:\s*CRAY", library):
        return ""
    if re.match(r"\s*Open MPI", library):
        return "pmix"
    if re.match(r"\s*Intel", library):  # it reaches srun only through the library that this variable names
        named = Path(os.environ.get("I_MPI_PMI_LIBRARY", "")).name
        return "pmix" if "pmix" in named else "pmi2" if "pmi2" in named else "" if named else None
    # MPICH and its relatives list the options that they were built with.
    found = re.findall(r"(?<![\w/-])--with-(pmi\w*)(?:=([^\s']*))?", library)
    options = {name: value for name, value in found if value != "no"}
    chosen = os.environ.get("MPIR_CVAR_PMI_VERSION") or options.get("pmi") or options.get("pmilib")
    if chosen in ("x", "pmix") or ("pmix" in options and chosen not in ("1", "2", "pmi1", "pmi2")):
        return "pmix"
    with_crays_pmi = any("cray" in value for name, value in options.items() if name != "pmix")
    return "" if with_crays_pmi else "pmi2"


def launcher_for(library: str, plugins: str, tasks: int) -> list[str]:
    """Given what the MPI library says of itself, and what `srun --mpi=list` says."""
    srun, plugin = ["srun", "--kill-on-bad-exit=1"], _plugin_for(library)
    if plugin == "":
        return srun
    if plugin in plugins.split():
        return [*srun, f"--mpi={plugin}"]
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    return [beside_python or "mpiexec", "-n", str(tasks)]


def run_step(step: Step) -> tuple[int, bool]:
    """Run the leg to its end. Returns its exit status, and whether SLURM has asked this job to end."""
    caught: dict[str, float] = {}

    def note(name: str) -> None:
        caught.setdefault(name, time.monotonic())

    # Outlive SLURM's SIGTERM, or the last checkpoint is cut short.
    with catching(note, (signal.SIGTERM, signal.SIGUSR1)):
        process, reminder, passed_on = _start(step), step.job.end - step.notice, False
        stall, deadline, now = None, math.inf, time.monotonic()
        while process.poll() is None:
            time.sleep(0.2)
            before, now = now, time.monotonic()
            if now - before > _LONG_GAP and reminder < math.inf and not caught:
                with suppress(HpcringError):  # SLURM moves the end of a job by the time that it was suspended
                    reminder = ask_about(step.job.id).end - step.notice
                now = time.monotonic()
            if caught.pop("SIGUSR1", None) or now > reminder:
                reminder = math.inf
                process.send_signal(signal.SIGUSR1)
            # Where SLURM tracks jobs with cgroups, it signals this process and srun's tasks, but no other.
            if not passed_on and now > caught.get("SIGTERM", math.inf) + bool(step.launcher):
                passed_on = True
                # Launchers answer SIGTERM by killing their ranks.
                process.send_signal(signal.SIGUSR1 if step.launcher else signal.SIGTERM)
            # After a stall, a launcher may wait for ever to hear that the lost ranks have ended.
            if step.launcher and (found := find_stall(step.output, step.leg_id)) and found != stall:
                stall, deadline = found, now + (_LAST_WORDS if found.over else 6 * step.stall_timeout)
            if now > deadline:
                _end(process)
    return process.returncode, "SIGTERM" in caught


def find_stall(output: Path, leg_id: str) -> Stall | None:
    with suppress(HpcringError):  # trouble with the file system is the leg's to report
        return stall_of(output.resolve(), leg_id)
    return None


def _start(step: Step) -> subprocess.Popen[bytes]:
    command, environment = [*step.launcher, *step.command], step_environment() | {LEG_ID: step.leg_id}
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
    """Whether some node of the job no longer starts tasks. SLURM itself takes minutes to notice."""
    if job.nodes == 1:
        return False
    each = ["srun", "--overlap", "--mpi=none", f"--nodes={job.nodes}", f"--ntasks={job.nodes}"]
    command = [*each, "--ntasks-per-node=1", "true"]
    try:
        return bool(
            subprocess.run(
                command, env=step_environment(), stdin=subprocess.DEVNULL, timeout=patience
            ).returncode
        )
    except subprocess.TimeoutExpired:
        return True
