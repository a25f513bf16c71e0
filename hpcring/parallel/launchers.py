"""Reads from the environment how this process was launched, without starting MPI.

A launcher, such as mpiexec or SLURM's srun, starts the ranks of an MPI program, and tells each its place in
environment variables. A child process that inherits those would take itself for one of the ranks, so this
file also removes them.
"""

import os
import re
from collections.abc import Mapping
from typing import NamedTuple

import psutil

# Each launcher's name, and its variables for the number of ranks and for this process's rank.
_OPEN_MPI = ("Open MPI's mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK")
_MPICH = ("an MPICH-style launcher", "PMI_SIZE", "PMI_RANK")
_SRUN = ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID")
# The variables that make a process one rank of one launch. Users' settings, like OMPI_MCA_io, do not match.
_OF_A_LAUNCH = re.compile(
    r"""
    PMI_ | PMIX_(?!MCA_)                                             # the protocols by which ranks meet
    | HYDI_ | MPI_LOCAL                                              # Hydra, which is MPICH's mpiexec
    | PALS_                                                          # Cray's launcher
    | OMPI_(?!MCA_|ALLOW_) | OMPI_MCA_(ess|orte_|pmix|initial_wdir)  # Open MPI and its run-time layer
    | SLURM_(STEP|PTY_|SRUN_COMM_|PMIX_(?!TIMEOUT|DIRECT|FENCE)|LAUNCH_NODE_|(CPU|MEM)_BIND|DISTRIBUTION)
    """,
    re.VERBOSE,
)
# If one of these is set, some launcher has started this process or one of its ancestors.
_SIGNS_OF_A_LAUNCH = {
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "PMIX_RANK",
    "SLURM_STEP_NUM_TASKS",
    "SLURM_STEP_ID",
    "SLURM_CPU_BIND_LIST",
}
# SLURM's variables that are a user's or a site's settings. Every other SLURM_ variable describes the job.
_SETTINGS = re.compile(r"SLURM_(CONF|CLUSTERS|JWT|DEBUG_FLAGS|EXIT_ERROR|HINT|TIME_FORMAT|MPI_TYPE)")


class Launch(NamedTuple):
    launcher: str  # its name, for messages
    size: int  # the number of ranks
    rank: int  # of this process


def launched() -> Launch:
    """How this process was launched: ("", 1, 0) without a launcher, or under one that sets only PMIX_RANK."""
    # srun comes last, since the others may run inside it. An interactive srun can set MPICH's variables too.
    candidates = [_OPEN_MPI] if in_interactive_step() else [_OPEN_MPI, _MPICH, _SRUN]
    for name, size, rank in candidates:
        if size in os.environ:
            return Launch(name, int(os.environ[size]), int(os.environ.get(rank, 0)))
    return Launch("", 1, 0)


def in_interactive_step() -> bool:
    """Whether SLURM's variables are those of `srun --pty`, and so describe a shell and not this process.

    The tasks that another srun starts from that shell inherit SLURM_PTY_PORT, but not the terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or "MPI_LOCALNRANKS" in os.environ:  # MPICH's mpiexec sets that
        return False
    me = psutil.Process()
    if me.terminal() is not None:
        return True
    started_by_srun = any(each.name() == "slurmstepd" for each in me.parents())  # the parent of all its tasks
    return not started_by_srun


def launch_size() -> int | None:
    """The number of ranks in the launch that this process is part of, or None if it is on its own."""
    launcher, size, _ = launched()
    if launcher == _MPICH[0] and not {"PMI_FD", "PMI_PORT", "SLURM_STEP_NUM_TASKS"} & os.environ.keys():
        return None  # with no launcher to connect to, PMI_SIZE is only left over from an earlier launch
    return size if size > 1 else None


def without_launch_variables(
    environment: Mapping[str, str], *, outside_slurm: bool = False
) -> dict[str, str]:
    """A copy of the environment without the variables of the launch that this process is part of.

    With `outside_slurm`, the variables that describe the present SLURM job are removed too.
    """
    # Where nothing was launched, a variable like SLURM_CPU_BIND is the user's own.
    inherited = bool(_SIGNS_OF_A_LAUNCH & environment.keys())
    return {
        name: value
        for name, value in environment.items()
        if not (inherited and _OF_A_LAUNCH.match(name))
        and not (outside_slurm and name.startswith(("SLURM_", "SLURMD_")) and not _SETTINGS.match(name))
    }
