"""Sets the watchdog up for one leg (one launch of a sweep), and takes it down afterwards.

The first rank of each host makes the memory that the host's ranks share with their watcher process, opens a
UDP socket if there are other hosts, and starts that watcher. `__init__.py` defines the terms.
"""

import ctypes
import logging
import os
import secrets
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from hpcring.errors import HpcringError
from hpcring.parallel.communicator import Communicator
from hpcring.parallel.machine import namespace
from hpcring.parallel.watchdog.heartbeat import Heartbeat
from hpcring.parallel.watchdog.link import WatcherSettings
from hpcring.parallel.watchdog.notes import LEG_ID
from hpcring.parallel.watchdog.shared_status import SharedStatus, map_statuses
from hpcring.parallel.watchdog.supervisor import WatcherSupervisor

log = logging.getLogger(__name__)


@contextmanager
def watchers(comm: Communicator, notes_folder: Path, timeout: float, longest_quiet: float) -> Iterator[None]:
    """Set `comm.leg_id`, and watch the ranks for the length of the block. All ranks must call this together.

    The leg counts as stalled after `timeout` seconds, and a note of that is left in `notes_folder`.
    `longest_quiet` is the longest time, in seconds, for which a healthy rank sends no message. A single
    process is not watched. If the watchdog cannot be set up, the leg runs without it, after a warning.
    """
    comm.leg_id = comm.on_master(lambda: os.environ.get(LEG_ID) or secrets.token_hex(6))
    with ExitStack() as cleanup, comm.failing_together():
        if comm.size > 1:
            try:
                _start(comm, str(notes_folder), timeout, longest_quiet, cleanup)
            except HpcringError as error:
                log.warning("this leg has no watchdog: %s", error)
                cleanup.close()
        try:
            yield
        except HpcringError as error:
            if comm.shares(error):
                comm.meet()
            raise
        comm.meet()  # all leave together, or a watcher would take the hosts that have ended for lost


def _start(
    comm: Communicator, notes_folder: str, timeout: float, longest_quiet: float, cleanup: ExitStack
) -> None:
    """Start the watchers and connect `comm.heartbeat` to them. `cleanup` gets all that has to be undone."""
    # Containers with one host name count as separate hosts, unless they see the same processes and files.
    my_host = (socket.gethostname(), namespace("pid"), namespace("mnt"))
    host_of_rank, pid_of_rank = zip(*comm.allgather((my_host, os.getpid())), strict=True)
    hosts: dict[tuple[str, ...], list[int]] = {}  # the ranks of each
    for rank, host in enumerate(host_of_rank):
        hosts.setdefault(host, []).append(rank)
    local_ranks = hosts[my_host]
    secret = comm.on_master(secrets.token_hex)
    status_file: BinaryIO | None = None  # only the first rank of a host has these two
    udp: socket.socket | None = None

    def prepare() -> tuple[str, int]:
        """On a host's first rank, make the file and the socket. Returns the file's path and the port."""
        nonlocal status_file, udp
        if comm.rank != local_ranks[0]:
            return "", 0
        folder = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
        descriptor, path = tempfile.mkstemp(prefix="hpcring-", dir=folder)
        until_connected.callback(os.unlink, path)  # so that a leg that is killed leaves no file behind
        status_file = cleanup.enter_context(os.fdopen(descriptor, "wb", buffering=0))
        status_file.write(bytes(len(local_ranks) * ctypes.sizeof(SharedStatus)))
        if len(hosts) > 1:
            udp = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            with suppress(OSError):  # some hosts hear from all others, so ask for a large buffer
                udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
            udp.bind(("", 0))
        return path, udp.getsockname()[1] if udp else 0

    def connect() -> None:
        """Map this rank's status from its host's file. On the host's first rank, also start the watcher."""
        with open(paths[local_ranks[0]], "r+b") as file:
            status = map_statuses(file.fileno())[local_ranks.index(comm.rank)]
        comm.heartbeat = Heartbeat(status, timeout)
        cleanup.callback(setattr, comm, "heartbeat", Heartbeat())
        if status_file:
            settings = WatcherSettings(
                leg_id=str(comm.leg_id),
                secret=secret,
                notes_folder=notes_folder,
                timeout=timeout,
                longest_quiet=longest_quiet,
                hosts=[(host[0], ranks, ports[ranks[0]]) for host, ranks in hosts.items()],
                me=list(hosts).index(my_host),
                pids=[pid_of_rank[rank] for rank in local_ranks],
                status_file=status_file.fileno(),
                socket=udp.fileno() if udp else None,
            )
            cleanup.enter_context(closing(WatcherSupervisor(settings, status, udp)))

    with ExitStack() as until_connected:
        paths, ports = zip(*comm.on_all(prepare), strict=True)
        comm.on_all(connect)
