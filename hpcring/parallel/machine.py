"""What this process may use of the machine that it runs on."""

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
    """Containers can share a host name but not their process ids (`pid`) or their folders (`mnt`)."""
    link = Path("/proc/self/ns", kind)
    return os.readlink(link) if link.exists() else ""


@dataclass(frozen=True)
class MemoryLimit:
    """Processes that find an equal limit share it."""

    size: float
    source: str  # completes "... allows 2 GB"
    cure: str
    scope: str = ""  # tells apart limits that read alike


def memory_limits() -> dict[MemoryLimit, int]:
    """Each limit on this process, with the bytes of it that the process holds already."""
    host, held = socket.gethostname(), psutil.Process().memory_info()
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
    """Sites that poll a job's memory and kill it set no cgroup."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    if mebibytes := number("MEM_PER_NODE") or number("MEM_PER_CPU") * number("CPUS_ON_NODE"):
        yield "SLURM", mebibytes * 2**20


def _cgroup_limits() -> Iterator[tuple[str, int]]:
    """Those of this process's cgroup and of all above it, in version 2 or 1."""
    for line in _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else ():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            path = _CGROUPS / controllers / level / ("memory.limit_in_bytes" if controllers else "memory.max")
            with suppress(OSError, ValueError):  # not mounted here, or "max"
                yield str(path), int(path.read_text())
