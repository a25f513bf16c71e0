"""The rules that decide when a leg (one launch of a sweep) has stalled.

Each host has a watcher process, which applies them. Once in every beat, a fixed fraction of the stall
time-out, it samples its own ranks and exchanges reports with other hosts. The leg has stalled when one of
these has lasted for a time-out:

1. A rank of this host is stopped or gone, while other ranks are not.
2. A host that was heard before sends no more reports.
3. Rank 0 gets no message, although all ranks are ready for messages. Then MPI's own link is down.

A rank that has died, as for want of memory, would die again in the next leg, so that is told apart from a
mishap. Its own watcher sees that it is gone. If its host has no other rank, the watcher ends with it, and the
sign is the SIGTERM that the launcher sends to all other ranks.

Time is counted in beats, so none passes while the whole job is suspended. The rules use no clock, socket or
process, and can therefore be tested alone.

Three hosts are hubs, which exchange reports with all others. The others talk only to the hubs, so the
traffic grows in proportion to the number of hosts. A hub passes on a stall, and whether anybody is saving.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from hpcring.parallel.watchdog.shared_status import RankState

BEATS_PER_TIMEOUT = 20
SLOW_WRITE = 10  # the time-outs that one call of MPI-IO may last without any sign of the disk at work
_HALF_TIMEOUT = BEATS_PER_TIMEOUT / 2  # in beats
_MOST_NAMED = 4  # a message names at most this many hosts, and this many ranks of each


def hubs(hosts: int) -> set[int]:
    """The indices of the hubs among that many hosts: rank 0's, and two that are likely in other racks."""
    return {0, hosts // 2, hosts - 1}


def peers(me: int, hosts: int) -> list[int]:
    """The indices of the hosts with which host `me` exchanges reports."""
    candidates = range(hosts) if me in hubs(hosts) else sorted(hubs(hosts))
    return [host for host in candidates if host != me]


@dataclass(frozen=True)
class Host:
    name: str
    ranks: list[int]


@dataclass(frozen=True)
class RankSample:
    """What a watcher has seen of one of its ranks since the last beat."""

    awake: bool = True  # the process is neither stopped nor gone
    state: int = RankState.WORKING
    polled: bool = False  # it has checked for a message
    progressed: bool = False  # one of its waits in MPI has ended
    sync_points: int = 0  # the barriers and roll calls that it has reached since the leg began
    on_disk: bool = False  # it is in MPI-IO, and waits for the disk rather than for a message
    killed: bool = False  # the process is gone, or has been sent SIGTERM

    @property
    def listening(self) -> bool:
        """Whether a message that was sent to this rank would have been taken by now."""
        in_mpi = self.state == RankState.WAITING or (self.state == RankState.WRITING and not self.on_disk)
        polling = self.state in (RankState.WORKING, RankState.IDLE) and self.polled
        return self.awake and (in_mpi or polling)


@dataclass(frozen=True)
class HostReport:
    """What a watcher tells the other hosts at each beat. The defaults say only that the host is there."""

    awake: bool = True  # some rank of the host is awake
    listening: bool = False  # all of its ranks are listening, in the sense of RankSample
    sync_points: int = 0  # the lowest count among its workers, which are all ranks but rank 0
    behind: list[int] = field(default_factory=list)  # the workers that have this lowest count
    saving: bool = True  # some rank may still have work to save; a hub answers for the non-hubs too
    killed: bool = False  # some rank of the host is, in the sense of RankSample
    stall: str | None = None  # the stall in words, once this host has found one or heard of one


class StallRules:
    """The view that the watcher of `hosts[me]` has of the leg. Feed it with `hear` and `beat`; read `stall`.

    `timeout` is the stall time-out, and `longest_quiet` the longest time for which healthy workers send
    rank 0 nothing. Both are in seconds.
    """

    def __init__(self, hosts: list[Host], me: int, timeout: float, longest_quiet: float = 0.0) -> None:
        self.stall: str | None = None  # the first stall that was found or heard of, in words
        self.reports: dict[int, HostReport] = {}  # the latest of each host, this one included
        # The beats since each other host's last report. One that was never heard is left out, so that a
        # firewall between the hosts does not count as a stall.
        self._silence: dict[int, int] = {}
        self._hosts, self._me, self._timeout = hosts, me, timeout
        self._hubs = hubs(len(hosts))
        self._quiet_timeouts = max(1.0, 2 * longest_quiet / timeout)  # how long rule 3 waits
        self._frozen = dict.fromkeys(hosts[me].ranks, 0)  # the beats for which rule 1 has held for each rank
        self._unanswered = 0  # the beats for which rule 3 has held
        self._awake_for = 0  # the beats for which this host has had a rank awake

    def hear(self, host: int, report: HostReport) -> None:
        """Take in a report from another host."""
        self.reports[host] = report
        self._silence[host] = 0
        self.stall = self.stall or report.stall

    def beat(self, ranks: dict[int, RankSample]) -> HostReport:
        """Apply the rules to a new sample of each of this host's ranks, and return the report to send."""
        workers = {rank: sample.sync_points for rank, sample in ranks.items() if rank != 0}
        fewest = min(workers.values(), default=0)
        mine = self.reports[self._me] = HostReport(
            awake=any(sample.awake for sample in ranks.values()),
            listening=all(sample.listening for sample in ranks.values()),
            sync_points=fewest,
            behind=[rank for rank, count in workers.items() if count == fewest],
            saving=any(sample.awake and sample.state == RankState.WORKING for sample in ranks.values()),
            killed=any(sample.killed for sample in ranks.values()),
        )
        self._silence = {host: beats + 1 for host, beats in self._silence.items()}
        self._awake_for = self._awake_for + 1 if mine.awake else 0
        self.stall = self.stall or self._frozen_ranks(ranks) or self._silent_hosts()
        if 0 in ranks:
            self.stall = self.stall or self._lost_messages(ranks[0])
        # What a hub says is not passed on, or two hosts would tell each other "saving" for ever.
        relayed_saving = any(self.reports[host].saving for host in self._reachable() - self._hubs)
        return replace(mine, saving=mine.saving or relayed_saving, stall=self.stall)

    def _reachable(self) -> set[int]:
        """This host, and those that it has heard within the last half time-out."""
        return {self._me} | {host for host, beats in self._silence.items() if beats < _HALF_TIMEOUT}

    @property
    def anyone_saving(self) -> bool:
        """Whether a rank on any reachable host may still be saving its work."""
        return any(self.reports[host].saving for host in self._reachable())

    @property
    def anyone_killed(self) -> bool:
        """Whether some rank has died or is being ended, and is not merely frozen or cut off."""
        return any(report.killed for report in self.reports.values())

    @property
    def announces(self) -> bool:
        """Whether this watcher is the one to log the stall: the first reachable hub is, or else it itself."""
        return min(self._reachable() & self._hubs, default=self._me) == self._me

    def _frozen_ranks(self, ranks: dict[int, RankSample]) -> str | None:
        """Rule 1. Like the other two, it returns the stall in words, or None if there is none."""
        others_wait = any(self.reports[host].awake for host in self._reachable())
        for rank, sample in ranks.items():
            self._frozen[rank] = self._frozen[rank] + 1 if others_wait and not sample.awake else 0
        if max(self._frozen.values()) < BEATS_PER_TIMEOUT:
            return None
        frozen = (rank for rank, beats in self._frozen.items() if beats > _HALF_TIMEOUT)
        return f"no sign of life for {self._timeout:g} s from {self._named(frozen)}"

    def _silent_hosts(self) -> str | None:
        """Rule 2. A watcher may run on in a suspended job, so only the time since its ranks woke counts."""
        if min(max(self._silence.values(), default=0), self._awake_for) <= BEATS_PER_TIMEOUT:
            return None
        silent = [self._hosts[host] for host, beats in self._silence.items() if beats > _HALF_TIMEOUT]
        ranks = self._named(rank for host in silent for rank in host.ranks)
        return f"{self._hosts[self._me].name} has heard nothing for {self._timeout:g} s from {ranks}"

    def _lost_messages(self, master: RankSample) -> str | None:
        """Rule 3, on rank 0's host. It blames the workers that have reached the fewest sync points."""
        reports = self.reports.values()
        all_listen = len(reports) == len(self._hosts) and all(each.listening for each in reports)
        waits_in_vain = all_listen and master.state != RankState.WORKING and not master.progressed
        self._unanswered = self._unanswered + 1 if waits_in_vain else 0
        timeouts = max(self._quiet_timeouts, SLOW_WRITE if master.state == RankState.WRITING else 1)
        if self._unanswered < timeouts * BEATS_PER_TIMEOUT:
            return None
        fewest = min(each.sync_points for each in reports if each.behind)
        behind = self._named(rank for each in reports if each.sync_points == fewest for rank in each.behind)
        return f"MPI has brought rank 0 nothing for {timeouts * self._timeout:g} s from {behind}"

    def _named(self, ranks: Iterable[int]) -> str:
        """The ranks in words, host by host, such as "rank 0, rank 1 on a; rank 2 on b"."""
        wanted = set(ranks)
        groups = []
        for host in self._hosts:
            if names := [f"rank {rank}" for rank in sorted(wanted & set(host.ranks))]:
                groups.append(f"{_join_first_few(names, ', ')} on {host.name}")
        return _join_first_few(groups, "; ")


def _join_first_few(words: list[str], separator: str) -> str:
    more = f" and {len(words) - _MOST_NAMED} more" if len(words) > _MOST_NAMED else ""
    return separator.join(words[:_MOST_NAMED]) + more
