"""Starting a watcher on each host of a team. The first rank of a host starts it."""

import ctypes
import logging
import os
import secrets
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from hpcring.errors import HpcringError
from hpcring.machine import namespace
from hpcring.storage.stalls import LEG_ID
from hpcring.sweep.policy import report_interval
from hpcring.team import Team
from hpcring.watchdog.board import Slot, slots
from hpcring.watchdog.keeper import Keeper
from hpcring.watchdog.link import Brief
from hpcring.watchdog.pulse import Pulse

log = logging.getLogger(__name__)


@contextmanager
def watching(team: Team, output: str | os.PathLike[str], timeout: float) -> Iterator[None]:
    """Have the team's leg watched, and give it its id. Collective."""
    team.leg_id = team.on_master(lambda: os.environ.get(LEG_ID) or secrets.token_hex(6))
    with ExitStack() as cleanup, team.failing_together():
        if team.size > 1:
            try:
                _start(team, os.path.realpath(output), timeout, cleanup)
            except HpcringError as error:
                log.warning("this leg has no watchdog: %s", error)
                cleanup.close()
        try:
            yield
        except HpcringError as error:
            if team.shares(error):
                team.meet()
            raise
        team.meet()  # or a watcher would take the end of the others for silence


def _start(team: Team, output: str, timeout: float, cleanup: ExitStack) -> None:
    place = (socket.gethostname(), namespace("pid"), namespace("mnt"))
    everybody = team.allgather((place, os.getpid()))
    hosts: dict[tuple[str, ...], list[int]] = {}
    for rank, (where, _) in enumerate(everybody):
        hosts.setdefault(where, []).append(rank)
    neighbours, secret = hosts[place], team.on_master(secrets.token_hex)
    board: Any = None
    link: socket.socket | None = None

    def prepare() -> tuple[str, int]:
        nonlocal board, link
        if team.rank != neighbours[0]:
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
            slot = slots(file.fileno())[neighbours.index(team.rank)]
        team.pulse = Pulse(slot, timeout)
        cleanup.callback(setattr, team, "pulse", Pulse())
        if board:
            brief = Brief(
                leg_id=str(team.leg_id),
                secret=secret,
                output=output,
                timeout=timeout,
                longest_quiet=report_interval(team.size),
                hosts=[(where[0], ranks, offers[ranks[0]][1]) for where, ranks in hosts.items()],
                me=list(hosts).index(place),
                pids=[everybody[rank][1] for rank in neighbours],
                board=board.fileno(),
                socket=link.fileno() if link else None,
            )
            cleanup.enter_context(closing(Keeper(brief, slot, link)))

    with ExitStack() as briefly:
        offers = team.on_all(prepare)
        team.on_all(connect)
