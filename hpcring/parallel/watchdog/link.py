"""What a watcher is told at its start, and its datagrams to and from the watchers of other hosts."""

import json
import selectors
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

from hpcring.parallel.watchdog.stall_rules import Beat, StallRules, peers


@dataclass(frozen=True)
class Brief:
    leg_id: str
    secret: str  # tells this leg's datagrams from any others
    notes_folder: str
    timeout: float
    longest_quiet: float
    hosts: list[tuple[str, list[int], int]]  # name, ranks and port
    me: int
    pids: list[int]
    board: int  # descriptors
    socket: int | None


class Link:
    """Losing some datagrams does no harm. One host has nobody to talk to, and so no socket."""

    def __init__(self, brief: Brief, own: socket.socket | None) -> None:
        self._brief, self._socket = brief, own
        self._addresses: dict[int, tuple[str, int]] = {}
        threading.Thread(target=self._resolve, daemon=True).start()  # a name server may be slow

    def _resolve(self) -> None:
        for host in peers(self._brief.me, len(self._brief.hosts)):
            name, _, port = self._brief.hosts[host]
            with suppress(OSError):
                self._addresses.setdefault(host, (socket.gethostbyname(name), port))

    def tell(self, beat: Beat) -> None:
        datagram = json.dumps([self._brief.secret, self._brief.me, vars(beat)]).encode()
        for address in list(self._addresses.values()):
            assert self._socket is not None
            with suppress(OSError):
                self._socket.sendto(datagram, socket.MSG_DONTWAIT, address)

    def listen(self, judge: StallRules, seconds: float) -> None:
        """Hand the judge the beats that arrive in that time."""
        deadline = time.monotonic() + seconds
        if self._socket is None:
            time.sleep(seconds)
            return
        with selectors.DefaultSelector() as arrivals:
            arrivals.register(self._socket, selectors.EVENT_READ)
            while (left := deadline - time.monotonic()) > 0 and arrivals.select(left):
                with suppress(OSError, ValueError, TypeError, RecursionError):
                    datagram, address = self._socket.recvfrom(2**16, socket.MSG_DONTWAIT)
                    secret, host, beat = json.loads(datagram)
                    if secret == self._brief.secret:
                        self._addresses[host] = address
                        judge.hear(host, Beat(**beat))
