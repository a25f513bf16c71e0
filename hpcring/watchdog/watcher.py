"""The process that watches the ranks of one host, and trades beats over UDP with those of the other hosts.

It reads its Brief from standard input, and ends when its ranks have.
"""

import json
import selectors
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from hpcring.signals import catching
from hpcring.storage.stalls import Stall, leave_note
from hpcring.watchdog.board import Doing, Order, Slot, slots
from hpcring.watchdog.judge import BEATS, Beat, Host, Judge, Sighting

_GLANCE = 0.1  # seconds between beats after the alarm, and between looks at whether the ranks are gone
_LULL = 1.5  # seconds in which nobody is seen saving before all leave
_LONGEST_RESCUE = 5  # time-outs


@dataclass(frozen=True)
class Brief:
    leg_id: str
    secret: str  # tells this leg's datagrams from any others
    output: str
    timeout: float
    longest_quiet: float
    hosts: list[tuple[str, list[int], int]]  # name, ranks and port
    me: int
    pids: list[int]
    board: int  # descriptors
    socket: int | None


class _Rank:
    def __init__(self, pid: int, slot: Slot) -> None:
        self.process, self.slot = psutil.Process(pid), slot
        self._before: dict[str, object] = {}

    @property
    def alive(self) -> bool:
        with suppress(psutil.Error):
            return self.process.is_running() and self.process.status() != psutil.STATUS_ZOMBIE
        return False

    def sight(self) -> Sighting:
        slot, process = self.slot, self.process
        now: dict[str, object] = {"looks": slot.looks, "answers": slot.answers}
        stopped = on_disk = False
        with suppress(psutil.Error):
            stopped = process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
            now["cpu"] = process.cpu_times()[:2]
            if slot.doing == Doing.WRITING:
                # MPI spins while it waits for a message, so a rank that sleeps in here waits for the disk.
                states = {psutil.Process(thread.id).status() for thread in process.threads()}
                on_disk = psutil.STATUS_DISK_SLEEP in states or psutil.STATUS_RUNNING not in states
        moved = {name for name, value in now.items() if value != self._before.get(name)}
        self._before = now
        awake = self.alive and not (stopped and "cpu" not in moved)  # a tracer stops it only for moments
        return Sighting(awake, slot.doing, "looks" in moved, "answers" in moved, slot.meetings, on_disk)

    def send(self, number: int) -> None:
        with suppress(psutil.Error):
            self.process.send_signal(number)


class _Link:
    """Datagrams to and from the other watchers. Losing some does no harm."""

    def __init__(self, brief: Brief) -> None:
        self._brief = brief
        self._arrivals = selectors.DefaultSelector()
        if brief.socket is not None:  # one host has nobody to talk to
            self._socket = socket.socket(fileno=brief.socket)
            self._arrivals.register(self._socket, selectors.EVENT_READ)
        self._addresses: dict[int, tuple[str, int]] = {}
        threading.Thread(target=self._resolve, daemon=True).start()  # a name server may be slow

    def _resolve(self) -> None:
        for host, (name, _, port) in enumerate(self._brief.hosts):
            if host != self._brief.me:
                with suppress(OSError):
                    self._addresses.setdefault(host, (socket.gethostbyname(name), port))

    def tell(self, beat: Beat) -> None:
        datagram = json.dumps([self._brief.secret, self._brief.me, vars(beat)]).encode()
        for address in list(self._addresses.values()):
            with suppress(OSError):
                self._socket.sendto(datagram, socket.MSG_DONTWAIT, address)

    def listen(self, judge: Judge, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0 and self._arrivals.select(left):
            with suppress(OSError, ValueError, TypeError, RecursionError):
                datagram, address = self._socket.recvfrom(2**16, socket.MSG_DONTWAIT)
                secret, host, beat = json.loads(datagram)
                if secret == self._brief.secret:
                    self._addresses[host] = address
                    judge.hear(host, Beat(**beat))


class _Watcher:
    def __init__(self, brief: Brief) -> None:
        self._brief, self._link = brief, _Link(brief)
        hosts = [Host(name, ranks) for name, ranks, _ in brief.hosts]
        self._judge = Judge(hosts, brief.me, brief.timeout, brief.longest_quiet)
        members = map(_Rank, brief.pids, slots(brief.board))
        self._ranks = dict(zip(hosts[brief.me].ranks, members, strict=True))

    def watch(self) -> None:
        first = next(iter(self._ranks.values()))
        # SLURM signals every process of a job, and a user may take this one for a rank.
        with catching(lambda name: first.send(signal.Signals[name])):
            beats = 0
            while not self._judge.finding:
                self._link.listen(self._judge, 0 if beats else _GLANCE)
                self._beat()
                if (beats := beats + 1) == BEATS:
                    self._warn_of_strangers()
                due = time.monotonic() + self._brief.timeout / BEATS
                while not self._judge.finding and (left := due - time.monotonic()) > 0:
                    if not any(rank.alive for rank in self._ranks.values()):
                        return
                    self._link.listen(self._judge, min(left, _GLANCE))
            self._end_leg(self._judge.finding)

    def _beat(self) -> Beat:
        beat = self._judge.beat({number: rank.sight() for number, rank in self._ranks.items()})
        self._link.tell(beat)
        return beat

    def _warn_of_strangers(self) -> None:
        unheard = [name for host, (name, *_) in enumerate(self._brief.hosts) if host not in self._judge.heard]
        if unheard and self._brief.me == 0:
            _say(f"warning: the watchdog gets no UDP from {unheard[0]}, and will not notice if it is lost")

    def _end_leg(self, finding: str) -> None:
        judge, speaks = self._judge, self._judge.speaks
        self._order(Order.SAVE)
        if speaks:
            _say(f"error: the leg has stalled: {finding}. The other ranks save their work and stop.")
            self._note(Stall(finding, over=False))
        began = busy = time.monotonic()
        while (now := time.monotonic()) < min(busy + _LULL, began + _LONGEST_RESCUE * self._brief.timeout):
            others = (judge.heard[host] for host, beats in judge.silence.items() if beats * _GLANCE < _LULL)
            if any([*(beat.saving for beat in others), self._beat().saving]):
                busy = now
            self._link.listen(judge, _GLANCE)
        if speaks:
            self._note(Stall(finding, over=True))
        self._order(Order.LEAVE)
        psutil.wait_procs([rank.process for rank in self._ranks.values()], timeout=2)
        for rank in self._ranks.values():
            rank.send(signal.SIGKILL)

    def _order(self, order: Order) -> None:
        for rank in self._ranks.values():
            rank.slot.order = order

    def _note(self, stall: Stall) -> None:
        arguments = (Path(self._brief.output), self._brief.leg_id, self._brief.me, stall)
        writer = threading.Thread(target=leave_note, args=arguments, daemon=True)
        writer.start()
        writer.join(self._brief.timeout / BEATS)  # the file system may be what is lost


def _say(text: str) -> None:
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    with suppress(psutil.NoSuchProcess, json.JSONDecodeError):  # the leg is over already
        _Watcher(Brief(**json.load(sys.stdin))).watch()
