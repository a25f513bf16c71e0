"""The settings that a watcher starts with, and its UDP link to the watchers of other hosts.

A watcher is the process that looks out for stalled ranks on one host; `__init__.py` defines the terms.
Watchers talk over UDP, since MPI may be the very thing that has failed. Each datagram is the JSON list
[secret, index of the sending host, fields of a HostReport].
"""

import json
import selectors
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

from hpcring.parallel.watchdog.stall_rules import HostReport, StallRules, peers


@dataclass(frozen=True)
class WatcherSettings:
    """All that a watcher process is told when it starts."""

    leg_id: str  # names this launch of the sweep
    secret: str  # random text that tells this leg's datagrams from any others
    notes_folder: str  # where to leave the note of a stall
    timeout: float  # the stall time-out, in seconds
    longest_quiet: float  # the most seconds for which healthy workers send rank 0 no message
    hosts: list[tuple[str, list[int], int]]  # the name, the ranks and the UDP port of every host
    me: int  # the index of this host in `hosts`
    pids: list[int]  # the process ids of this host's ranks, in their order
    status_file: int  # the descriptor of the file that holds those ranks' shared statuses
    socket: int | None  # the descriptor of this host's UDP socket; None if there is no other host


class Link:
    """Sends this host's reports to its peers, and receives theirs, on the socket `udp`.

    Reports are sent again at every beat, so losing some does no harm, and network errors are ignored.
    A leg on a single host has no peers and no socket.
    """

    def __init__(self, settings: WatcherSettings, udp: socket.socket | None) -> None:
        self._settings, self._socket = settings, udp
        self._addresses: dict[int, tuple[str, int]] = {}  # the IP address and port of each peer
        threading.Thread(target=self._resolve, daemon=True).start()  # a name server may be slow

    def _resolve(self) -> None:
        for host in peers(self._settings.me, len(self._settings.hosts)):
            name, _, port = self._settings.hosts[host]
            with suppress(OSError):
                self._addresses.setdefault(host, (socket.gethostbyname(name), port))

    def send(self, report: HostReport) -> None:
        """Send the report to every peer whose address is known by now. This never blocks."""
        datagram = json.dumps([self._settings.secret, self._settings.me, vars(report)]).encode()
        for address in list(self._addresses.values()):
            assert self._socket is not None
            with suppress(OSError):
                self._socket.sendto(datagram, socket.MSG_DONTWAIT, address)

    def receive(self, rules: StallRules, seconds: float) -> None:
        """Wait for that many seconds, and hand `rules` each report of this leg that arrives meanwhile."""
        deadline = time.monotonic() + seconds
        if self._socket is None:
            time.sleep(seconds)
            return
        with selectors.DefaultSelector() as arrivals:
            arrivals.register(self._socket, selectors.EVENT_READ)
            while (left := deadline - time.monotonic()) > 0 and arrivals.select(left):
                with suppress(OSError, ValueError, TypeError, RecursionError):  # anybody can send us anything
                    datagram, address = self._socket.recvfrom(2**16, socket.MSG_DONTWAIT)
                    secret, host, report = json.loads(datagram)
                    if secret == self._settings.secret:
                        self._addresses[host] = address  # in case its name does not resolve
                        rules.hear(host, HostReport(**report))
