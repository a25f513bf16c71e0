"""The watchdog's rules for a stall, on simulated hosts with a time-out of 60 s."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcring.parallel.watchdog.shared_status import RankState
from hpcring.parallel.watchdog.stall_rules import (
    BEATS_PER_TIMEOUT,
    SLOW_WRITE,
    Host,
    RankSample,
    StallRules,
    peers,
)

TIMEOUT = BEATS_PER_TIMEOUT  # in beats
HOSTS = [Host("a", [0, 1]), Host("b", [2, 3]), Host("c", [4, 5])]
WORKING, FROZEN, WAITING = RankSample(), RankSample(awake=False), RankSample(state=RankState.WAITING)
SAVED = RankSample(state=RankState.SAVED)


def play(sample, beats, linked=lambda *_: True, **options):
    """Simulate that many beats on the three hosts, and return the stall that each has found, or None.

    `sample(rank, beat)` says what a rank is doing, and `linked(sender, receiver, beat)` whether a report
    arrives.
    """
    watchers = [StallRules(HOSTS, me, 60, **options) for me in range(3)]
    for beat in range(beats):
        for me, rules in enumerate(watchers):
            report = rules.beat({rank: sample(rank, beat) for rank in HOSTS[me].ranks})
            for other in range(3):
                if other != me and linked(me, other, beat):
                    watchers[other].hear(me, report)
    return [rules.stall for rules in watchers]


def test_a_frozen_rank_is_named_to_all_after_the_time_out_and_not_before():
    def sample(rank, _):
        return FROZEN if rank == 3 else WORKING

    assert play(sample, TIMEOUT - 1) == [None] * 3
    assert play(sample, TIMEOUT) == ["no sign of life for 60 s from rank 3 on b"] * 3


@pytest.mark.parametrize("killed", [False, True])
def test_the_host_that_announces_a_stall_knows_whether_a_rank_elsewhere_is_dead_or_only_frozen(killed):
    first, second = (StallRules(HOSTS, me, 60) for me in range(2))
    for _ in range(TIMEOUT):
        first.beat({0: WAITING, 1: WAITING})
        first.hear(1, second.beat({2: WAITING, 3: RankSample(awake=False, killed=killed)}))
    assert first.stall == "no sign of life for 60 s from rank 3 on b"
    assert (first.announces, first.anyone_killed) == (True, killed)


def test_a_job_that_is_suspended_as_a_whole_has_not_stalled():
    assert play(lambda *_: FROZEN, 10 * TIMEOUT) == [None] * 3


def test_each_side_of_a_broken_link_names_the_other():
    stalls = play(lambda *_: WORKING, TIMEOUT + 2, lambda a, b, beat: beat == 0 or 2 not in (a, b))
    assert stalls[:2] == ["a has heard nothing for 60 s from rank 4, rank 5 on c"] * 2
    assert stalls[2] == "c has heard nothing for 60 s from rank 0, rank 1 on a; rank 2, rank 3 on b"


def test_a_firewall_that_passes_no_report_is_no_stall():
    assert play(lambda *_: WAITING, 10 * TIMEOUT, lambda *_: False) == [None] * 3


def test_a_rank_that_computes_on_and_never_gets_the_checkpoint_request_is_named():
    def sample(rank, _):
        if rank == 5:
            return RankSample(polled=True, sync_points=6)
        return RankSample(state=RankState.WAITING, sync_points=7)

    assert play(sample, TIMEOUT + 1) == ["MPI has brought rank 0 nothing for 60 s from rank 5 on c"] * 3
    assert play(sample, 3 * TIMEOUT, longest_quiet=100) == [None] * 3


def test_an_idle_master_waits_in_vain_only_while_it_polls_and_not_while_the_disk_holds_it():
    def with_master(master):
        return lambda rank, _: RankSample(polled=True) if rank else master

    assert all(play(with_master(RankSample(state=RankState.IDLE, polled=True)), TIMEOUT + 2))
    assert play(with_master(RankSample(state=RankState.IDLE)), 5 * TIMEOUT) == [None] * 3


def test_a_collective_write_gets_longer_and_for_ever_while_a_disk_is_at_work():
    writing = RankSample(state=RankState.WRITING)
    assert play(lambda *_: writing, SLOW_WRITE * TIMEOUT - 1) == [None] * 3
    assert all(play(lambda *_: writing, SLOW_WRITE * TIMEOUT + 1))
    on_disk = RankSample(state=RankState.WRITING, on_disk=True)
    assert play(lambda rank, _: on_disk if rank == 4 else writing, 3 * SLOW_WRITE * TIMEOUT) == [None] * 3


@settings(derandomize=True, deadline=None, max_examples=30)
@given(busy=st.integers(0, 5), random=st.randoms(use_true_random=True))
def test_one_endless_step_lost_reports_and_short_pauses_never_trip_it(busy, random):
    def sample(rank, beat):
        if beat % TIMEOUT and random.random() < 0.3:
            return FROZEN
        return WORKING if rank == busy else WAITING

    assert play(sample, 5 * TIMEOUT, lambda a, b, beat: beat % 8 == 0 or random.random() < 0.5) == [None] * 3


def test_a_watcher_that_is_left_running_in_a_suspended_job_finds_no_stall():
    def sample(_, beat):
        return FROZEN if beat else WORKING

    assert play(sample, 10 * TIMEOUT, lambda a, b, beat: beat == 0) == [None] * 3


@pytest.mark.parametrize("hosts", [1, 2, 3, 4, 50, 1000])
def test_the_traffic_grows_as_the_number_of_hosts(hosts):
    links = {(me, other) for me in range(hosts) for other in peers(me, hosts)}
    assert len(links) <= 6 * hosts
    assert links == {(other, me) for me, other in links}
    assert {other for me, other in links if me == 0} == set(range(1, hosts))


@pytest.mark.parametrize("lost", [{0}, {1}, {10}, {0, 1, 2, 3}, {0, 10}])
def test_of_many_hosts_all_hear_of_a_loss_one_announces_it_and_none_leaves_while_another_saves(lost):
    hosts = [Host(f"n{host}", [host]) for host in range(20)]
    watchers = [StallRules(hosts, me, 60) for me in range(20)]
    alive = sorted(set(range(20)) - lost)

    def beat(among, sample):
        for me in among:
            report = watchers[me].beat({me: sample(me)})
            for other in set(peers(me, 20)).intersection(among):
                watchers[other].hear(me, report)

    beat(range(20), lambda _: WORKING)
    for _ in range(TIMEOUT + 3):
        beat(alive, lambda _: WORKING)
    assert all(f"on n{min(lost)}" in watchers[me].stall for me in alive)
    assert sum(watchers[me].announces for me in alive) == 1
    for saving in (7, None):
        for _ in range(3):
            beat(alive, lambda me, saving=saving: WORKING if me == saving else SAVED)
        assert {watchers[me].anyone_saving for me in alive} == {saving is not None}
