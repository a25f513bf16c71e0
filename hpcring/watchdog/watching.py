"""Starting a watcher on each host of a team. The first rank of a host starts it."""

import ctypes
import json
import logging
import os
import secrets
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from hpcring.errors import HpcringError
from hpcring.launchers import unlaunched
from hpcring.machine import namespace
from hpcring.storage.stalls import LEG_ID
from hpcring.sweep.policy import report_interval
from hpcring.team import Team
from hpcring.watchdog.board import Slot, slots
from hpcring.watchdog.pulse import Pulse
from hpcring.watchdog.watcher import Brief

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
        board = tempfile.NamedTemporaryFile(prefix="hpcring-", dir=folder, buffering=0)  # noqa: SIM115
        briefly.enter_context(board)
        board.write(bytes(len(neighbours) * ctypes.sizeof(Slot)))
        if len(hosts) > 1:
            link = briefly.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            link.bind(("", 0))
        return board.name, link.getsockname()[1] if link else 0

    def connect() -> None:
        with open(offers[neighbours[0]][0], "r+b") as file:
            team.pulse = Pulse(slots(file.fileno())[neighbours.index(team.rank)], timeout)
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
            cleanup.enter_context(_watcher(brief))

    with ExitStack() as briefly:
        offers = team.on_all(prepare)
        team.on_all(connect)


@contextmanager
def _watcher(brief: Brief) -> Iterator[None]:
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", Brief.__module__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env=unlaunched(os.environ),
        pass_fds=[each for each in (brief.board, brief.socket) if each is not None],
        start_new_session=True,  # or what stops its rank's process group would stop it too
    )
    try:
        assert process.stdin is not None
        with process.stdin as pipe:
            pipe.write(json.dumps(vars(brief)).encode())
        yield
    finally:
        process.kill()
        process.wait()
