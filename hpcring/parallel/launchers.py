"""What MPI launchers and SLURM put in a process's environment, and what of it must not be passed on."""

import os
import re
from collections.abc import Mapping

import psutil

# Each launcher's variables for the size and the rank. srun is last, since the others may run inside it.
_LAUNCHERS = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("an MPICH-style launcher", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# What makes a process one rank of one launch. Settings that users make, like OMPI_MCA_io, are not among it.
_OF_A_LAUNCH = re.compile(
    r"PMI_|PMIX_(?!MCA_)|HYDI_|MPI_LOCAL|PALS_|OMPI_(?!MCA_|ALLOW_)|OMPI_MCA_(ess|orte_|pmix|initial_wdir)"
    r"|SLURM_(STEP|PTY_|SRUN_COMM_|PMIX_(?!TIMEOUT|DIRECT|FENCE)|LAUNCH_NODE_|(CPU|MEM)_BIND|DISTRIBUTION)"
)
_SIGNS_OF_A_LAUNCH = {
    "PMIX_RANK",
    "SLURM_STEP_ID",
    "SLURM_CPU_BIND_LIST",
    *(size for _, size, _ in _LAUNCHERS),
}
# SLURM's variables that are a user's or a site's settings. In a job, all others describe that job.
_SETTINGS = re.compile(r"SLURM_(CONF|CLUSTERS|JWT|DEBUG_FLAGS|EXIT_ERROR|HINT|TIME_FORMAT|MPI_TYPE)")


def launched() -> tuple[str, int, int]:
    """The launcher of this process, if any, and the size and rank that it announces."""
    for name, size, rank in _LAUNCHERS[:1] if in_interactive_step() else _LAUNCHERS:
        if size in os.environ:
            return name, int(os.environ[size]), int(os.environ.get(rank, 0))
    return "", 1, 0


def in_interactive_step() -> bool:
    """Whether SLURM's variables are those of `srun --pty`, and so describe a shell and not this process.

    The tasks that another srun starts from that shell inherit SLURM_PTY_PORT, but not the terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or "MPI_LOCALNRANKS" in os.environ:  # MPICH's mpiexec sets that
        return False
    me = psutil.Process()
    return me.terminal() is not None or not any(each.name() == "slurmstepd" for each in me.parents())


def one_of_several() -> int | None:
    """The size of the launch that this process is part of. A PMI_SIZE with no server to call is left over."""
    launcher, size, _ = launched()
    if launcher == _LAUNCHERS[1][0] and not {"PMI_FD", "PMI_PORT", _LAUNCHERS[2][1]} & os.environ.keys():
        return None
    return size if size > 1 else None


def unlaunched(environment: Mapping[str, str], *, outside_slurm: bool = False) -> dict[str, str]:
    """An environment for a new launch, or with `outside_slurm`, for what is no part of the present job."""
    # Where nothing was launched, a variable like SLURM_CPU_BIND is the user's own.
    inherited = bool(_SIGNS_OF_A_LAUNCH & environment.keys())
    return {
        name: value
        for name, value in environment.items()
        if not (inherited and _OF_A_LAUNCH.match(name))
        and not (outside_slurm and name.startswith(("SLURM_", "SLURMD_")) and not _SETTINGS.match(name))
    }
