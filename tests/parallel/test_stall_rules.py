"""The watchdog's rules, on made-up beats."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcring.parallel.watchdog.shared_status import Doing
from hpcring.parallel.watchdog.stall_rules import BEATS, SLOW_WRITE, Host, Sighting, StallRules, peers

HOSTS = [Host("a", [0, 1]), Host("b", [2, 3]), Host("c", [4, 5])]
WORKING, FROZEN, WAITING = Sighting(), Sighting(awake=False), Sighting(doing=Doing.WAITING)


def play(sight, beats, linked=lambda *_: True, **options):
    """What each host's watcher has found after so many beats, of which `sight(rank, beat)` tells."""
    judges = [StallRules(HOSTS, me, 60, **options) for me in range(3)]
    for beat in range(beats):
        for me, judge in enumerate(judges):
            told = judge.beat({rank: sight(rank, beat) for rank in HOSTS[me].ranks})
            for other in range(3):
                if other != me and linked(me, other, beat):
                    judges[other].hear(me, told)
    return [judge.finding for judge in judges]


def test_a_frozen_rank_is_named_to_all_after_the_time_out_and_not_before():
    def sight(rank, _):
        return FROZEN if rank == 3 else WORKING

    assert play(sight, BEATS - 1) == [None] * 3
    assert play(sight, BEATS) == ["no sign of life for 60 s from rank 3 on b"] * 3


def test_a_job_that_is_suspended_as_a_whole_has_not_stalled():
    assert play(lambda *_: FROZEN, 10 * BEATS) == [None] * 3


def test_each_side_of_a_broken_link_names_the_other():
    findings = play(lambda *_: WORKING, BEATS + 2, lambda a, b, beat: beat == 0 or 2 not in (a, b))
    assert findings[:2] == ["a has heard nothing for 60 s from rank 4, rank 5 on c"] * 2
    assert findings[2] == "c has heard nothing for 60 s from rank 0, rank 1 on a; rank 2, rank 3 on b"


def test_a_firewall_that_passes_no_beat_is_no_stall():
    assert play(lambda *_: WAITING, 10 * BEATS, lambda *_: False) == [None] * 3


def test_a_rank_that_computes_on_and_never_gets_the_call_is_named():
    def sight(rank, _):
        return Sighting(looked=True, meetings=6) if rank == 5 else Sighting(doing=Doing.WAITING, meetings=7)

    assert play(sight, BEATS + 1) == ["MPI has brought rank 0 nothing for 60 s from rank 5 on c"] * 3
    assert play(sight, 3 * BEATS, longest_quiet=100) == [None] * 3


def test_an_idle_master_waits_in_vain_only_while_it_looks_and_not_while_the_disk_holds_it():
    def comm(master):
        return lambda rank, _: Sighting(looked=True) if rank else master

    assert all(play(comm(Sighting(doing=Doing.IDLE, looked=True)), BEATS + 2))
    assert play(comm(Sighting(doing=Doing.IDLE)), 5 * BEATS) == [None] * 3


def test_a_collective_write_gets_longer_and_for_ever_while_a_disk_is_at_work():
    writing = Sighting(doing=Doing.WRITING)
    assert play(lambda *_: writing, SLOW_WRITE * BEATS - 1) == [None] * 3
    assert all(play(lambda *_: writing, SLOW_WRITE * BEATS + 1))
    on_disk = Sighting(doing=Doing.WRITING, on_disk=True)
    assert play(lambda rank, _: on_disk if rank == 4 else writing, 3 * SLOW_WRITE * BEATS) == [None] * 3


@settings(derandomize=True, deadline=None, max_examples=30)
@given(busy=st.integers(0, 5), random=st.randoms(use_true_random=True))
def test_one_endless_step_lost_beats_and_short_pauses_never_trip_it(busy, random):
    def sight(rank, beat):
        return FROZEN if beat % BEATS and random.random() < 0.3 else WORKING if rank == busy else WAITING

    assert play(sight, 5 * BEATS, lambda a, b, beat: beat % 8 == 0 or random.random() < 0.5) == [None] * 3


def test_a_watcher_that_is_left_running_in_a_suspended_job_finds_no_stall():
    def sight(_, beat):
        return FROZEN if beat else WORKING

    assert play(sight, 10 * BEATS, lambda a, b, beat: beat == 0) == [None] * 3


@pytest.mark.parametrize("hosts", [1, 2, 3, 4, 50, 1000])
def test_the_traffic_grows_as_the_number_of_hosts(hosts):
    links = {(me, other) for me in range(hosts) for other in peers(me, hosts)}
    assert len(links) <= 6 * hosts
    assert links == {(other, me) for me, other in links}
    assert {other for me, other in links if me == 0} == set(range(1, hosts))


@pytest.mark.parametrize("lost", [{0}, {1}, {10}, {0, 1, 2, 3}, {0, 10}])
def test_of_many_hosts_all_hear_of_a_loss_one_speaks_and_none_leaves_while_another_saves(lost):
    hosts = [Host(f"n{host}", [host]) for host in range(20)]
    judges = [StallRules(hosts, me, 60) for me in range(20)]
    alive = sorted(set(range(20)) - lost)

    def beat(among, sight):
        for me in among:
            told = judges[me].beat({me: sight(me)})
            for other in set(peers(me, 20)).intersection(among):
                judges[other].hear(me, told)

    beat(range(20), lambda _: WORKING)
    for _ in range(BEATS + 3):
        beat(alive, lambda _: WORKING)
    assert all(f"on n{min(lost)}" in judges[me].finding for me in alive)
    assert sum(judges[me].speaks for me in alive) == 1
    for saving in (7, None):
        for _ in range(3):
            beat(alive, lambda me, saving=saving: WORKING if me == saving else Sighting(doing=Doing.SAVED))
        assert {judges[me].anyone_saving for me in alive} == {saving is not None}
