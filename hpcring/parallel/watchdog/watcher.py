"""The watcher: a small program that looks out for a stall among the MPI ranks of one host.

It reads its `WatcherSettings` as JSON from standard input. Once in every beat (a fixed fraction of the stall
time-out) it samples its ranks, applies `stall_rules.py`, and exchanges reports over UDP with the watchers of
other hosts. After a stall it tells its ranks to save their work and then to exit, and kills those that do
not. It ends when its ranks have ended. `__init__.py` defines the terms.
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
from hpcring.parallel.watchdog.link import Link, WatcherSettings
from hpcring.parallel.watchdog.notes import Stall, leave_note
from hpcring.parallel.watchdog.shared_status import Alarm, RankState, SharedStatus, map_statuses
from hpcring.parallel.watchdog.stall_rules import BEATS_PER_TIMEOUT, Host, RankSample, StallRules

STOPPED = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)  # by SIGSTOP, or by a debugger

_SHORT_WAIT = 0.1  # seconds between beats after the alarm, and between checks that the ranks still exist
_QUIET_BEFORE_LEAVING = 1.5  # seconds in which no rank is seen saving, after which all are told to exit
_LONGEST_SAVE = 5  # time-outs after which they are told to exit in any case


class _Rank:
    """One rank of this host, as seen through the operating system and through its shared status."""

    def __init__(self, pid: int, status: SharedStatus) -> None:
        self.process = psutil.Process(pid)
        self.status = status
        self._counters: dict[str, object] = {}  # as they were at the last sample

    @property
    def alive(self) -> bool:
        with suppress(psutil.Error):
            return self.process.is_running() and self.process.status() != psutil.STATUS_ZOMBIE
        return False

    def sample(self) -> RankSample:
        """What the rank is doing now, and what it has done since the last call."""
        status, process = self.status, self.process
        counters: dict[str, object] = {"polls": status.polls, "progress": status.progress}
        stopped = on_disk = False
        with suppress(psutil.Error):
            stopped = process.status() in STOPPED
            counters["cpu"] = process.cpu_times()[:2]
            if status.state == RankState.WRITING:
                # MPI spins while it waits for a message, so a rank that sleeps in here waits for the disk.
                threads = {psutil.Process(thread.id).status() for thread in process.threads()}
                on_disk = psutil.STATUS_DISK_SLEEP in threads or psutil.STATUS_RUNNING not in threads
        moved = {name for name, value in counters.items() if value != self._counters.get(name)}
        self._counters = counters
        # A tracer such as strace stops a process again and again, but lets it use the CPU in between.
        alive = self.alive
        awake = alive and (not stopped or "cpu" in moved)
        polled, progressed = "polls" in moved, "progress" in moved
        killed = not alive or bool(status.terminated)
        return RankSample(awake, status.state, polled, progressed, status.sync_points, on_disk, killed)


class _Watcher:
    def __init__(self, settings: WatcherSettings) -> None:
        self._settings = settings
        udp = None if settings.socket is None else socket.socket(fileno=settings.socket)
        self._link = Link(settings, udp)
        self._interval = settings.timeout / BEATS_PER_TIMEOUT  # the seconds of one beat
        hosts = [Host(name, ranks) for name, ranks, _ in settings.hosts]
        self._rules = StallRules(hosts, settings.me, settings.timeout, settings.longest_quiet)
        ranks = map(_Rank, settings.pids, map_statuses(settings.status_file))
        self._ranks = dict(zip(hosts[settings.me].ranks, ranks, strict=True))

    def watch(self) -> None:
        """Beat until all ranks of this host are gone, or until there is a stall, which then ends the leg."""
        beats = 0
        self._link.receive(self._rules, _SHORT_WAIT)
        while not self._rules.stall:
            self._beat()
            beats += 1
            if beats == BEATS_PER_TIMEOUT:
                self._warn_of_unheard_hosts()
            due = self._next_beat()
            while not self._rules.stall and (left := due - time.monotonic()) > 0:
                if not any(rank.alive for rank in self._ranks.values()):
                    return
                self._link.receive(self._rules, min(left, _SHORT_WAIT))
        self._end_leg(self._rules.stall)

    def _next_beat(self) -> float:
        """When to beat next. Each host has its own offset, or all reports would flood one host at once."""
        now = time.monotonic()
        offset = self._interval * self._settings.me / len(self._settings.hosts)
        return now + self._interval - (now - offset) % self._interval

    def _beat(self) -> None:
        self._link.send(self._rules.beat({number: rank.sample() for number, rank in self._ranks.items()}))
        for rank in self._ranks.values():
            rank.status.beats += 1

    def _warn_of_unheard_hosts(self) -> None:
        hosts = self._settings.hosts
        unheard = [name for host, (name, _, _) in enumerate(hosts) if host not in self._rules.reports]
        if unheard and self._settings.me == 0:
            say(f"warning: the watchdog gets no UDP from {unheard[0]}, and will not notice if it is lost")

    def _end_leg(self, stall: str) -> None:
        """Have the ranks save, wait until no rank on any reachable host is still saving, and end them."""
        announces, killed = self._rules.announces, self._rules.anyone_killed
        self._set_alarm(Alarm.SAVE)
        if announces:
            say(f"error: the leg has stalled: {stall}. The other ranks save their work and stop.")
            self._leave_note(Stall(stall, over=False, killed=killed))
        last_saving = time.monotonic()
        deadline = last_saving + _LONGEST_SAVE * self._settings.timeout
        while (now := time.monotonic()) < min(last_saving + _QUIET_BEFORE_LEAVING, deadline):
            self._beat()
            if self._rules.anyone_saving:
                last_saving = now
            self._link.receive(self._rules, _SHORT_WAIT)
        if announces:
            self._leave_note(Stall(stall, over=True, killed=killed))
        self._set_alarm(Alarm.LEAVE)
        psutil.wait_procs([rank.process for rank in self._ranks.values()], timeout=2)
        for rank in self._ranks.values():
            with suppress(psutil.Error):
                rank.process.kill()

    def _set_alarm(self, alarm: Alarm) -> None:
        for rank in self._ranks.values():
            rank.status.alarm = alarm

    def _leave_note(self, stall: Stall) -> None:
        """Write the note in a thread and wait one beat at most, since the file system may be what is lost."""
        arguments = (Path(self._settings.notes_folder), self._settings.leg_id, self._settings.me, stall)
        writer = threading.Thread(target=leave_note, args=arguments, daemon=True)
        writer.start()
        writer.join(self._interval)


def say(text: str) -> None:
    """Print a line to standard error, unless that has been closed."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    # SLURM's signals to stop reach every process of a job. They are for the ranks, so they are ignored here.
    with catching(), suppress(psutil.NoSuchProcess, json.JSONDecodeError):  # the leg may be over already
        _Watcher(WatcherSettings(**json.load(sys.stdin))).watch()
