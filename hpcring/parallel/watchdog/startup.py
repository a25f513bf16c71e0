"""Starting a watcher on each host of a team. The first rank of a host starts it."""

import ctypes
import logging
import os
import secrets
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from hpcring.errors import HpcringError
from hpcring.parallel.communicator import Communicator
from hpcring.parallel.machine import namespace
from hpcring.parallel.watchdog.heartbeat import Heartbeat
from hpcring.parallel.watchdog.keeper import Keeper
from hpcring.parallel.watchdog.link import Brief
from hpcring.parallel.watchdog.notes import LEG_ID
from hpcring.parallel.watchdog.shared_status import Slot, slots

log = logging.getLogger(__name__)


@contextmanager
def watchers(comm: Communicator, notes_folder: Path, timeout: float, longest_quiet: float) -> Iterator[None]:
    """Have the team's leg watched, and give it its id. Collective.

    A leg counts as stalled after `timeout` seconds. `longest_quiet` is the longest time, in seconds, for
    which a healthy rank sends no message.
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
        comm.meet()  # or a watcher would take the end of the others for silence


def _start(
    comm: Communicator, notes_folder: str, timeout: float, longest_quiet: float, cleanup: ExitStack
) -> None:
    place = (socket.gethostname(), namespace("pid"), namespace("mnt"))
    everybody = comm.allgather((place, os.getpid()))
    hosts: dict[tuple[str, ...], list[int]] = {}
    for rank, (where, _) in enumerate(everybody):
        hosts.setdefault(where, []).append(rank)
    neighbours, secret = hosts[place], comm.on_master(secrets.token_hex)
    board: Any = None
    link: socket.socket | None = None

    def prepare() -> tuple[str, int]:
        nonlocal board, link
        if comm.rank != neighbours[0]:
            return "", 0
        folder = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
        descriptor, name = tempfile.mkstemp(prefix="hpcring-", dir=folder)
        briefly.callback(os.unlink, name)
        board = cleanup.enter_context(os.fdopen(descriptor, "wb", buffering=0))
        board.write(bytes(len(neighbours) * ctypes.sizeof(Slot)))
        if len(hosts) > 1:
            link = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            with suppress(OSError):  # a hub hears from every host; Linux grants what it may
                link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
            link.bind(("", 0))
        return name, link.getsockname()[1] if link else 0

    def connect() -> None:
        with open(offers[neighbours[0]][0], "r+b") as file:
            slot = slots(file.fileno())[neighbours.index(comm.rank)]
        comm.heartbeat = Heartbeat(slot, timeout)
        cleanup.callback(setattr, comm, "heartbeat", Heartbeat())
        if board:
            brief = Brief(
                leg_id=str(comm.leg_id),
                secret=secret,
                notes_folder=notes_folder,
                timeout=timeout,
                longest_quiet=longest_quiet,
                hosts=[(where[0], ranks, offers[ranks[0]][1]) for where, ranks in hosts.items()],
                me=list(hosts).index(place),
                pids=[everybody[rank][1] for rank in neighbours],
                board=board.fileno(),
                socket=link.fileno() if link else None,
            )
            cleanup.enter_context(closing(Keeper(brief, slot, link)))

    with ExitStack() as briefly:
        offers = comm.on_all(prepare)
        comm.on_all(connect)
