"""`find_clusters` groups the sites that slipped late, and `cut_out` makes a small ring that moves alike."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcring
from tests.reference import velocities
from tests.support import random_ring


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.sampled_from([np.nan, 1.0, 5.0, np.nan]), min_size=3, max_size=40), st.integers(1, 8))
def test_clusters_are_the_linked_groups_of_late_sites(last_slip, gap):
    size, late = len(last_slip), np.flatnonzero(np.array(last_slip) > 1)
    groups = hpcring.find_clusters(last_slip, 1, gap)
    assert sorted(site for group in groups for site in group) == list(late)
    for group in groups:
        assert np.all(np.diff(group) % size <= gap)
        apart = np.abs(group[:, None] - np.setdiff1d(late, group))
        assert np.all(np.minimum(apart, size - apart) > gap)


@pytest.mark.parametrize("cluster", [0, 2999, [2990, 2999, 4], [1500, 1400], np.uint32(7)])
def test_a_piece_moves_as_it_did_in_its_ring(cluster):
    omega, phases = random_ring(3000, 2.1, 0)
    piece = hpcring.cut_out(omega, phases, cluster, 256)
    assert len(piece.sites) == 256 and set(np.diff(piece.sites) % 3000) == {1}
    assert set(np.atleast_1d(cluster)) <= set(piece.sites[48:-48])
    change = np.abs(velocities(piece.phases, piece.omega) - velocities(phases, omega)[piece.sites])
    assert change[16:-16].max() < 1e-10 and change.max() < 0.02
    ring = hpcring.simulate(omega, phases, measure=10)
    alone = hpcring.simulate(piece.omega, piece.phases, measure=10)
    assert alone.mean_velocity[64:-64] == pytest.approx(ring.mean_velocity[piece.sites[64:-64]], abs=1e-6)


@pytest.mark.parametrize(
    ("cluster", "size", "words"),
    [
        ([], 32, "at least one site"),
        (100, 32, "from 0 to 99"),
        (1.5, 32, "from 0 to 99"),
        ([0, 30], 32, "spans 31 sites"),
        (0, 101, "Ask for fewer"),
        (0, 32.0, "whole number"),
    ],
)
def test_what_cannot_be_cut_is_refused(cluster, size, words):
    with pytest.raises(hpcring.InputError, match=words):
        hpcring.cut_out(*random_ring(100, 2, 0), cluster, size)


@pytest.mark.parametrize("arguments", [(None, 1), ([[1.0]], 1), ([1.0], np.nan), ([1.0], 0, 0)])
def test_bad_arguments_of_find_clusters_are_refused(arguments):
    with pytest.raises(hpcring.InputError):
        hpcring.find_clusters(*arguments)
