"""Finds the cores and the memory that this process may use.

The memory limits come from `ulimit`, the SLURM job, Linux control groups (cgroups) and the machine itself.
`sweep/resource_checks.py` compares them with what a sweep needs, before any work is done.
"""

import os
import resource
import socket
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def namespace(kind: str) -> str:
    """The id of this process's Linux namespace of that kind, or "" if there is none.

    It tells apart containers that share a host name, but not their process ids ("pid") or folders ("mnt").
    """
    link = Path("/proc/self/ns", kind)
    return os.readlink(link) if link.exists() else ""


@dataclass(frozen=True)
class MemoryLimit:
    """One limit on memory. Processes whose limits compare equal draw on the same memory."""

    size: float  # bytes
    source: str  # for messages: what sets it, as in "SOURCE allows 2 GB"
    cure: str  # for messages: what a user can do about it
    scope: str = ""  # tells apart limits that are otherwise equal, such as the `ulimit` of two processes


def memory_limits() -> dict[MemoryLimit, int]:
    """Every limit on this process's memory, with the bytes of it that the process already uses."""
    host = socket.gethostname()
    held = psutil.Process().memory_info()
    limits = {}
    for kind, flag, used in (
        (resource.RLIMIT_AS, "-v", held.vms),
        (resource.RLIMIT_DATA, "-d", getattr(held, "data", 0)),
    ):
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            source = f"`ulimit {flag}` on {host}"
            limits[MemoryLimit(size, source, "raise that limit", str(os.getpid()))] = used
    shared = [
        MemoryLimit(size, f"the job or container on {host}", "ask for more memory", scope)
        for scope, size in (*_slurm_limit(), *_cgroup_limits())
    ]
    shared.append(MemoryLimit(psutil.virtual_memory().total, f"the machine {host}", "use a larger one"))
    return limits | dict.fromkeys(shared, held.rss - getattr(held, "shared", 0))


def _slurm_limit() -> Iterator[tuple[str, int]]:
    """The scope and the bytes of the job's limit on this node, if SLURM announces one.

    It is needed where a site polls a job's memory and kills it, since then no cgroup has the limit.
    """

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    if mebibytes := number("MEM_PER_NODE") or number("MEM_PER_CPU") * number("CPUS_ON_NODE"):
        yield "SLURM", mebibytes * 2**20


def _cgroup_limits() -> Iterator[tuple[str, int]]:
    """The file and the bytes of the limit of this process's cgroup, and of each cgroup above it."""
    for line in _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else ():
        _, controllers, name = line.split(":", 2)  # cgroups of version 2 list no controllers
        if controllers and "memory" not in controllers.split(","):
            continue
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            path = _CGROUPS / controllers / folder / file
            with suppress(OSError, ValueError):  # not mounted here, or "max"
                yield str(path), int(path.read_text())
