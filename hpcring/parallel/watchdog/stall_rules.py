"""When a leg has stalled. The rules know no clock, socket or process, so that they can be tested alone.

Time is counted in a watcher's own beats. If all is suspended and wakes an hour later, none has passed.

Three hosts are hubs, which trade beats with all others. Any other host trades with the hubs alone, so the
traffic grows as the number of hosts. A hub passes on the alarm, and whether anybody is still saving.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from hpcring.parallel.watchdog.shared_status import Doing

BEATS = 20  # in a time-out
SLOW_WRITE = 10  # time-outs that one call of MPI-IO may last without any sign of the disk at work
_MOST_NAMED = 4


def hubs(hosts: int) -> set[int]:
    """Rank 0's host, and two that are unlikely to share its rack."""
    return {0, hosts // 2, hosts - 1}


def peers(me: int, hosts: int) -> list[int]:
    """The hosts with which this one trades beats."""
    return [host for host in (range(hosts) if me in hubs(hosts) else sorted(hubs(hosts))) if host != me]


@dataclass(frozen=True)
class Host:
    name: str
    ranks: list[int]


@dataclass(frozen=True)
class Sighting:
    """One rank over the last beat."""

    awake: bool = True  # neither stopped nor gone
    doing: int = Doing.WORKING
    looked: bool = False
    answered: bool = False
    meetings: int = 0
    on_disk: bool = False

    @property
    def listening(self) -> bool:
        """Whether a message that was sent to it would have been taken by now."""
        in_mpi = self.doing == Doing.WAITING or (self.doing == Doing.WRITING and not self.on_disk)
        return self.awake and (in_mpi or (self.doing in (Doing.WORKING, Doing.IDLE) and self.looked))


@dataclass(frozen=True)
class Beat:
    """What a watcher tells the others of its host."""

    awake: bool = True  # some rank is
    listening: bool = False  # all are
    meetings: int = 0  # of the workers that have begun the fewest
    behind: list[int] = field(default_factory=list)  # which those are
    saving: bool = True  # some rank may still have work to save: here, or for a hub, on a host that is none
    finding: str | None = None


class StallRules:
    def __init__(self, hosts: list[Host], me: int, timeout: float, longest_quiet: float = 0.0) -> None:
        """A sound team may send rank 0 nothing for `longest_quiet` seconds."""
        self.finding: str | None = None
        self.heard: dict[int, Beat] = {}
        self.silence: dict[int, int] = {}  # beats, of the hosts that have been heard: a firewall is no stall
        self._hosts, self._me, self._timeout = hosts, me, timeout
        self._hubs = hubs(len(hosts))
        self._patience = max(1.0, 2 * longest_quiet / timeout)
        self._frozen = dict.fromkeys(hosts[me].ranks, 0)
        self._unanswered = self._awake_for = 0  # beats

    def hear(self, host: int, beat: Beat) -> None:
        self.heard[host], self.silence[host] = beat, 0
        self.finding = self.finding or beat.finding

    def beat(self, ranks: dict[int, Sighting]) -> Beat:
        """Take in one beat of this host's ranks, and say what to tell the others."""
        fewest = min((seen.meetings for rank, seen in ranks.items() if rank), default=0)
        mine = self.heard[self._me] = Beat(
            awake=any(seen.awake for seen in ranks.values()),
            listening=all(seen.listening for seen in ranks.values()),
            meetings=fewest,
            behind=[rank for rank, seen in ranks.items() if rank and seen.meetings == fewest],
            saving=any(seen.awake and seen.doing == Doing.WORKING for seen in ranks.values()),
        )
        self.silence = {host: beats + 1 for host, beats in self.silence.items()}
        self._awake_for = self._awake_for + 1 if mine.awake else 0
        self.finding = self.finding or self._frozen_ranks(ranks) or self._silent_hosts()
        if 0 in ranks:
            self.finding = self.finding or self._lost_messages(ranks[0])
        others_save = any(self.heard[host].saving for host in self._within_earshot() - self._hubs)
        return replace(mine, saving=mine.saving or others_save, finding=self.finding)

    def _within_earshot(self) -> set[int]:
        return {host for host, beats in self.silence.items() if beats < BEATS / 2}

    @property
    def anyone_saving(self) -> bool:
        return any(self.heard[host].saving for host in {self._me, *self._within_earshot()})

    @property
    def speaks(self) -> bool:
        """Of the watchers that can hear each other, the first hub does."""
        return min((self._within_earshot() | {self._me}) & self._hubs, default=self._me) == self._me

    def _frozen_ranks(self, ranks: dict[int, Sighting]) -> str | None:
        others_wait = any(self.heard[host].awake for host in {self._me, *self._within_earshot()})
        for rank, seen in ranks.items():
            self._frozen[rank] = self._frozen[rank] + 1 if others_wait and not seen.awake else 0
        if max(self._frozen.values()) < BEATS:
            return None
        frozen = (rank for rank, beats in self._frozen.items() if beats > BEATS / 2)
        return f"no sign of life for {self._timeout:g} s from {self._named(frozen)}"

    def _silent_hosts(self) -> str | None:
        # A watcher can be left running when its job is suspended, so only the time since then counts.
        if min(max(self.silence.values(), default=0), self._awake_for) <= BEATS:
            return None
        silent = [self._hosts[host] for host, beats in self.silence.items() if beats > BEATS / 2]
        ranks = self._named(rank for host in silent for rank in host.ranks)
        return f"{self._hosts[self._me].name} has heard nothing for {self._timeout:g} s from {ranks}"

    def _lost_messages(self, master: Sighting) -> str | None:
        """Every host answers, but rank 0 waits for ranks that would have replied: MPI's own link is down."""
        beats = self.heard.values()
        all_listen = len(beats) == len(self._hosts) and all(beat.listening for beat in beats)
        in_vain = all_listen and master.doing != Doing.WORKING and not master.answered
        self._unanswered = self._unanswered + 1 if in_vain else 0
        timeouts = max(self._patience, SLOW_WRITE if master.doing == Doing.WRITING else 1)
        if self._unanswered < timeouts * BEATS:
            return None
        fewest = min(beat.meetings for beat in beats if beat.behind)
        behind = self._named(rank for beat in beats if beat.meetings == fewest for rank in beat.behind)
        return f"MPI has brought rank 0 nothing for {timeouts * self._timeout:g} s from {behind}"

    def _named(self, ranks: Iterable[int]) -> str:
        wanted = set(ranks)
        groups = [(sorted(wanted & set(host.ranks)), host.name) for host in self._hosts]
        return _some([f"{_listed(ranks)} on {name}" for ranks, name in groups if ranks], "; ")


def _listed(ranks: list[int]) -> str:
    return _some([f"rank {rank}" for rank in ranks], ", ")


def _some(words: list[str], separator: str) -> str:
    more = f" and {len(words) - _MOST_NAMED} more" if len(words) > _MOST_NAMED else ""
    return separator.join(words[:_MOST_NAMED]) + more
