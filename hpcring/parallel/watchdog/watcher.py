"""The process that watches the ranks of one host, and trades beats over UDP with those of the other hosts.

It reads its Brief from standard input, and ends when its ranks have.
"""

import json
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from hpcring.parallel.signals import catching
from hpcring.parallel.watchdog.link import Brief, Link
from hpcring.parallel.watchdog.notes import Stall, leave_note
from hpcring.parallel.watchdog.shared_status import Doing, Order, Slot, slots
from hpcring.parallel.watchdog.stall_rules import BEATS, Host, Sighting, StallRules

STOPPED = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)

_GLANCE = 0.1  # seconds between beats after the alarm, and between looks at whether the ranks are gone
_LULL = 1.5  # seconds in which nobody is seen saving before all leave
_LONGEST_RESCUE = 5  # time-outs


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
            stopped = process.status() in STOPPED
            now["cpu"] = process.cpu_times()[:2]
            if slot.doing == Doing.WRITING:
                # MPI spins while it waits for a message, so a rank that sleeps in here waits for the disk.
                states = {psutil.Process(thread.id).status() for thread in process.threads()}
                on_disk = psutil.STATUS_DISK_SLEEP in states or psutil.STATUS_RUNNING not in states
        moved = {name for name, value in now.items() if value != self._before.get(name)}
        self._before = now
        awake = self.alive and not (stopped and "cpu" not in moved)  # a tracer stops it only for moments
        return Sighting(awake, slot.doing, "looks" in moved, "answers" in moved, slot.meetings, on_disk)

    def kill(self) -> None:
        with suppress(psutil.Error):
            self.process.kill()


class _Watcher:
    def __init__(self, brief: Brief) -> None:
        self._brief = brief
        self._link = Link(brief, None if brief.socket is None else socket.socket(fileno=brief.socket))
        hosts = [Host(name, ranks) for name, ranks, _ in brief.hosts]
        self._judge = StallRules(hosts, brief.me, brief.timeout, brief.longest_quiet)
        members = map(_Rank, brief.pids, slots(brief.board))
        self._ranks = dict(zip(hosts[brief.me].ranks, members, strict=True))

    def watch(self) -> None:
        beats = 0
        self._link.listen(self._judge, _GLANCE)
        while not self._judge.finding:
            self._beat()
            if (beats := beats + 1) == BEATS:
                self._warn_of_strangers()
            due = self._next_turn()
            while not self._judge.finding and (left := due - time.monotonic()) > 0:
                if not any(rank.alive for rank in self._ranks.values()):
                    return
                self._link.listen(self._judge, min(left, _GLANCE))
        self._end_leg(self._judge.finding)

    def _next_turn(self) -> float:
        """Each host has its own moment within a beat, or all their datagrams would flood a hub at once."""
        interval, now = self._brief.timeout / BEATS, time.monotonic()
        return now + interval - (now - interval * self._brief.me / len(self._brief.hosts)) % interval

    def _beat(self) -> None:
        self._link.tell(self._judge.beat({number: rank.sight() for number, rank in self._ranks.items()}))
        for rank in self._ranks.values():
            rank.slot.beats += 1

    def _warn_of_strangers(self) -> None:
        unheard = [name for host, (name, *_) in enumerate(self._brief.hosts) if host not in self._judge.heard]
        if unheard and self._brief.me == 0:
            say(f"warning: the watchdog gets no UDP from {unheard[0]}, and will not notice if it is lost")

    def _end_leg(self, finding: str) -> None:
        judge, speaks = self._judge, self._judge.speaks
        self._order(Order.SAVE)
        if speaks:
            say(f"error: the leg has stalled: {finding}. The other ranks save their work and stop.")
            self._note(Stall(finding, over=False))
        began = busy = time.monotonic()
        while (now := time.monotonic()) < min(busy + _LULL, began + _LONGEST_RESCUE * self._brief.timeout):
            self._beat()
            if judge.anyone_saving:
                busy = now
            self._link.listen(judge, _GLANCE)
        if speaks:
            self._note(Stall(finding, over=True))
        self._order(Order.LEAVE)
        psutil.wait_procs([rank.process for rank in self._ranks.values()], timeout=2)
        for rank in self._ranks.values():
            rank.kill()

    def _order(self, order: Order) -> None:
        for rank in self._ranks.values():
            rank.slot.order = order

    def _note(self, stall: Stall) -> None:
        arguments = (Path(self._brief.notes_folder), self._brief.leg_id, self._brief.me, stall)
        writer = threading.Thread(target=leave_note, args=arguments, daemon=True)
        writer.start()
        writer.join(self._brief.timeout / BEATS)  # the file system may be what is lost


def say(text: str) -> None:
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    # SLURM's signals to stop reach every process of a job, and are for the ranks to answer.
    with catching(), suppress(psutil.NoSuchProcess, json.JSONDecodeError):  # the leg may be over already
        _Watcher(Brief(**json.load(sys.stdin))).watch()
