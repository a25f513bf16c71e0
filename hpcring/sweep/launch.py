"""Connects a process to its fellow MPI ranks, or starts such ranks.

A launcher is a program such as mpiexec or srun. If one has started this process, `join` returns the
communicator of all its ranks. For `--ranks N`, `supervise` starts the launcher itself and waits for it.
"""

import logging
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

from hpcring.errors import BAD_INPUT, FAILED, FINISHED, RESUMABLE, InputError
from hpcring.parallel.communicator import Communicator, MpiCommunicator
from hpcring.parallel.launchers import in_interactive_step, launch_size, launched, without_launch_variables
from hpcring.parallel.library import describe_library, mpi_library
from hpcring.parallel.signals import catching
from hpcring.parallel.watchdog.notes import LEG_ID
from hpcring.parallel.watchdog.startup import watchers
from hpcring.storage.paths import folder_of
from hpcring.storage.stalls import stall_of
from hpcring.sweep.progress import TERMINAL
from hpcring.sweep.scheduling import report_interval
from hpcring.sweep.stopping import SUPERVISED

log = logging.getLogger(__name__)

# An environment variable, set if a Python caller reads the ranks' output; see relay.py.
RELAYED = "HPCRING_RELAYED"  # this word also starts each line that the ranks print for their caller
MOST_RANKS = 4096
_LONG_WAIT = 60.0  # seconds for the other ranks, after which this one says what it waits for


def join() -> Communicator:
    """The communicator of the ranks that were launched together. MPI is started only if there are several.

    Raises InputError if the launcher does not belong to the MPI library that is loaded.
    """
    launcher, size, rank = launched()
    if size == 1 and (launcher or "PMIX_RANK" not in os.environ or in_interactive_step()):
        return Communicator()
    hint = "waiting for all %d ranks to call `run`. To run on this one alone, pass ranks=1."
    reminder = threading.Timer(_LONG_WAIT, log.warning, (hint, size))
    reminder.start()
    try:
        vendor = mpi_library().get_vendor()[0]
        # These two mismatches abort inside MPI_Init, so they are caught before it.
        wrong_vendor = launcher.startswith("Open") and vendor != "Open MPI"
        lacks_pmix = launcher == "srun" and vendor == "Open MPI" and "PMIX_RANK" not in os.environ
        if not wrong_vendor and not lacks_pmix:
            comm = MpiCommunicator()
            if comm.size == size or not launcher:
                return comm
        srun = "I_MPI_PMI_LIBRARY set to SLURM's libpmi2.so" if "Intel" in vendor else "`srun --mpi=pmix`"
        raise InputError(
            f"{launcher} started {size} processes, but it does not match the MPI library ({vendor}), so they "
            f"cannot find each other. Use `hpcring run --ranks`, its own mpiexec, or {srun}."
        )
    except InputError:
        if rank:
            time.sleep(2)  # the launcher would kill rank 0 before that has printed the message
        raise
    finally:
        reminder.cancel()


def watching(
    comm: Communicator, output: str | os.PathLike[str], timeout: float
) -> AbstractContextManager[None]:
    """A context in which the watchdog ends the job if a rank is silent for `timeout` seconds.

    All ranks enter it. The watchdog leaves its notes in the checkpoint folder of `output`.
    """
    return watchers(comm, folder_of(Path(os.path.realpath(output))), timeout, report_interval(comm.size))


def launcher_command(ranks: int) -> list[str]:
    """The start of a command line that launches this many ranks, with the mpiexec of mpi4py's MPI library."""
    library = describe_library()
    open_mpi, major = library.vendor == "Open MPI", library.version[0]
    names = ["mpiexec", "mpiexec.openmpi" if open_mpi else "mpiexec.hydra", "mpirun"]
    folders = [str(Path(sys.executable).parent), *os.get_exec_path()]
    for path in filter(None, (shutil.which(name, path=folder) for folder in folders for name in names)):
        with suppress(OSError, subprocess.SubprocessError):
            banner = subprocess.run([path, "--version"], capture_output=True, text=True, timeout=30).stdout
            release = re.search(r"(?:Open MPI|OpenRTE)\D*(\d+)", banner)
            if banner and not open_mpi and not release:
                return [path, "-n", str(ranks)]
            if open_mpi and release and int(release[1]) == major:
                # Open MPI 5 has no --quiet, and would hold a progress bar back for want of a line's end.
                options = ["--quiet"] if major < 5 else ["--output", ":raw"]
                if os.geteuid() == 0:
                    options.append("--allow-run-as-root")
                return [path, "--oversubscribe", "--bind-to", "none", *options, "-n", str(ranks)]
    raise InputError(
        "--ranks: found no mpiexec that matches the MPI library. Put it on PATH, or `pip install mpich`."
    )


def supervise(
    ranks: int, arguments: list[str], output: Path, on_line: Callable[[str], None] | None = None
) -> int:
    """Run `hpcring ARGUMENTS` on this many ranks, and return the exit status. `output` is its results file.

    If `on_line` is given, it gets each line that the ranks print to standard output.

    Launchers answer a signal by killing their ranks, or not at all. So the launcher gets a session of its
    own, and signals reach rank 0 as a line on its standard input (see `stopping.py`). If this process dies,
    rank 0 stops the sweep.
    """
    if size := launch_size():
        raise InputError(
            f"--ranks, or ranks= in Python, starts a launcher, but one has started {size} ranks already. "
            "Leave one of them out."
        )
    environment = without_launch_variables(os.environ) | {
        SUPERVISED: f"{socket.gethostname()} {os.getpid()}",
        LEG_ID: secrets.token_hex(6),
    }
    if on_line:
        environment[RELAYED] = "1"
    elif sys.stderr.isatty():
        environment[TERMINAL] = str(os.get_terminal_size(2).columns or 80)
    command = [*launcher_command(ranks), sys.executable, "-P", "-m", "hpcring", *arguments]
    read_end, write_end = os.pipe()

    def pass_on(name: str) -> None:
        os.write(write_end, f"{name}\n".encode())

    try:
        with catching(pass_on):
            piped: dict[str, Any] = {"stdout": subprocess.PIPE, "errors": "replace"} if on_line else {}
            job = subprocess.Popen(command, stdin=read_end, env=environment, start_new_session=True, **piped)
            if on_line and job.stdout:
                with job.stdout as lines:
                    for line in lines:
                        on_line(line)
            status = job.wait()
    finally:
        os.close(read_end)
        os.close(write_end)
    if status in (FINISHED, BAD_INPUT, RESUMABLE):
        return status
    if (stall := stall_of(output.resolve(), environment[LEG_ID])) and not stall.killed:
        return RESUMABLE
    if status != FAILED:  # so no rank had the chance to say why
        log.error(
            "a rank was killed (status %d of the launcher), perhaps for want of memory. What was saved "
            "before is safe, and the same command resumes.",
            status,
        )
    return FAILED
