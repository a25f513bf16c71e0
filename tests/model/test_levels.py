"""Locked states, thresholds and the certificate, against dense linear algebra and long integration.

hpcring/model/levels.py defines a level, and hpcring/model/negative_branch.py the other stable states.
"""

import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import hpcring
from hpcring.model.phases import second_difference
from tests.reference import velocities
from tests.support import angle_between, random_ring


def dense_spectrum(state):
    """The eigenvalues of the full Jacobian of a locked state, largest first."""
    laplacian = second_difference(np.eye(len(state.omega)))
    jacobian = state.coupling * np.cos(second_difference(state.phases))[:, None] * laplacian
    return np.sort(np.linalg.eigvals(jacobian).real)[::-1]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    size=st.integers(3, 70),
    delta=st.floats(0.01, 2.6),
    coupling=st.floats(0.2, 4),
    seed=st.integers(0, 10**6),
)
def test_levels_solve_the_equations_and_have_the_dense_spectrum(size, delta, coupling, seed):
    omega, _ = random_ring(size, delta * coupling, seed)
    states = hpcring.locked_states(omega, coupling, negative_branch=True)
    assert any(s.negative_site is None for s in states) == (hpcring.critical_delta(omega, coupling) >= 1)
    for state in states:
        assert np.abs(velocities(state.phases, omega, coupling) - state.velocity).max() < 1e-9
        x = np.angle(np.exp(1j * second_difference(state.phases)))
        assert x.sum() == pytest.approx(2 * np.pi * state.winding, abs=1e-9)
        dense = dense_spectrum(state)
        assert state.eigenvalues == pytest.approx(dense, abs=1e-7)
        assert state.stable
        assert abs(dense[0]) < 1e-7
        assert dense[1] < -1e-9


@pytest.mark.parametrize("size", [3, 4, 9, 64])
def test_identical_oscillators_have_the_closed_forms(size):
    states = hpcring.locked_states(np.zeros(size), 1.5)
    assert [state.winding for state in states] == list(range(-(size // 4), size // 4 + 1))
    for state in states:
        angle = 2 * np.pi * state.winding / size
        assert state.velocity == pytest.approx(1.5 * np.sin(angle), abs=1e-14)
        exact = 3 * np.cos(angle) * (np.cos(2 * np.pi * np.arange(size) / size) - 1)
        assert state.eigenvalues == pytest.approx(np.sort(exact)[::-1], abs=1e-9)
        assert state.stability == ("marginal" if 4 * abs(state.winding) == size else "stable")
        assert np.abs(velocities(state.phases, np.zeros(size), 1.5) - state.velocity).max() < 1e-9


def test_a_ring_of_a_million_closes():
    omega, _ = random_ring(10**6, 1.9, seed=0)
    states = hpcring.locked_states(omega)
    for state in (states[0], states[len(states) // 2]):
        assert np.abs(velocities(state.phases, omega) - state.velocity).max() < 1e-9


def test_the_negative_branch_is_exactly_the_stable_part_of_a_brute_force_search():
    """Give each site in turn the negative cosine, scan Ω for states that close, and keep the stable ones."""
    found = 0
    for seed in range(600):
        omega, _ = random_ring(4 + seed % 5, 2.0, seed)
        grid = np.interp(np.cos(np.linspace(0, np.pi, 4001)), [-1, 1], [omega.max() - 1, omega.min() + 1])
        stable = []
        for site in range(len(omega)):

            def angles(velocity, site=site, omega=omega):
                x = np.arcsin(np.clip(np.asarray(velocity)[..., None] - omega, -1, 1))
                x[..., site] = np.pi - x[..., site]
                return x

            turns = np.floor(angles(grid).sum(axis=1) / (2 * np.pi))
            for i in np.flatnonzero(np.diff(turns)):
                root = brentq(lambda v, angles=angles: np.sin(angles(v).sum() / 2), grid[i], grid[i + 1])
                jacobian = np.cos(angles(root))[:, None] * second_difference(np.eye(len(omega)))
                if np.linalg.eigvals(jacobian).real.max() < 1e-9:
                    stable.append(root)
        states = hpcring.locked_states(omega, negative_branch=True)
        ours = [state.velocity for state in states if state.negative_site is not None]
        assert sorted(ours) == pytest.approx(sorted(stable), abs=1e-8)
        found += len(ours)
    assert found > 5


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    size=st.integers(3, 500),
    seed=st.integers(0, 10**6),
    distribution=st.sampled_from(["uniform", "lorentzian"]),
)
def test_the_threshold_is_where_the_last_level_vanishes(size, seed, distribution):
    pattern, _ = random_ring(size, 1.0, seed, distribution)
    threshold = hpcring.critical_delta(pattern, 1.3)
    assert hpcring.locked_states(threshold * (1 - 1e-9) * pattern, 1.3)
    assert not hpcring.locked_states(threshold * (1 + 1e-9) * pattern, 1.3)


def test_the_last_stable_state_of_three_sites_is_the_largest_value_of_sin_x_plus_sin_2x():
    x = np.arccos((np.sqrt(33) - 1) / 8)
    level = hpcring.critical_delta([-1, 0, 1], coupling=0, pairwise=1)
    stable = hpcring.critical_delta([-1, 0, 1], coupling=0, pairwise=1, negative_branch=True)
    assert (level, stable) == pytest.approx((1 + np.sqrt(0.5), np.sin(x) + np.sin(2 * x)), rel=1e-12)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    size=st.integers(3, 60),
    seed=st.integers(0, 10**6),
    equation=st.sampled_from([{"coupling": 1.3}, {"lag": 0.4}, {"coupling": 0, "pairwise": 0.7}]),
)
def test_the_stable_threshold_is_where_the_last_stable_state_vanishes(size, seed, equation):
    pattern, _ = random_ring(size, 1.0, seed)
    threshold = hpcring.critical_delta(pattern, negative_branch=True, **equation)
    assert threshold >= hpcring.critical_delta(pattern, **equation)
    below = hpcring.locked_states(threshold * (1 - 1e-9) * pattern, negative_branch=True, **equation)
    above = hpcring.locked_states(threshold * (1 + 1e-9) * pattern, negative_branch=True, **equation)
    assert below and all(state.stable for state in below) and not above


@pytest.mark.parametrize("seed", range(4))
def test_a_ring_that_is_integrated_stays_locked_beyond_its_last_level_and_up_to_that_threshold(seed):
    pattern, _ = random_ring(4, 1.0, seed)
    level, stable = (hpcring.critical_delta(pattern, negative_branch=each) for each in (False, True))
    inside, outside = level + 0.9 * (stable - level), level + 1.1 * (stable - level)
    start = hpcring.locked_states(inside * pattern, negative_branch=True)[0].phases + np.arange(4) * 1e-3
    slips = [hpcring.simulate(delta * pattern, start, measure=5000).slips for delta in (inside, outside)]
    assert slips[0] == 0 < slips[1]


def test_a_threshold_keeps_no_array_until_the_next_garbage_collection():
    """The command line collects rarely, and a sweep of large samples would run out of memory."""
    pattern, _ = random_ring(20_000, 1.0, seed=0)
    hpcring.critical_delta(pattern, negative_branch=True)
    gc.disable()
    tracemalloc.start()
    try:
        hpcring.critical_delta(pattern, negative_branch=True)
        assert tracemalloc.get_traced_memory()[0] < pattern.nbytes
    finally:
        tracemalloc.stop()
        gc.enable()


def test_a_constant_pattern_always_locks():
    assert hpcring.critical_delta([2, 2, 2]) == np.inf
    assert hpcring.critical_delta([2, 2, 2], negative_branch=True) == np.inf


@pytest.mark.parametrize(
    ("size", "mean", "deviation", "share"),
    [(32, 2.19, 3.35, 0.74), (128, 2.04, 3.08, 0.73), (512, 2.03, 3.17, 0.72), (2048, 2.05, 3.03, 0.74)],
)
def test_thresholds_match_the_reference_table(size, mean, deviation, share):
    """The table has the mean and standard deviation of N (Δ_c − 2), and the share of samples above 2."""
    patterns = np.random.default_rng(size).random((1500, size)) - 0.5
    scaled = size * (np.array([hpcring.critical_delta(pattern) for pattern in patterns]) - 2)
    # Three standard errors of the difference between two samples of 1,500.
    assert scaled.mean() == pytest.approx(mean, abs=0.34)
    assert scaled.std() == pytest.approx(deviation, abs=0.4)
    assert (scaled > 0).mean() == pytest.approx(share, abs=0.05)


def test_certified_rings_end_as_long_integration_does():
    from tools.certificate_check import check

    tally = check(rings=150, largest=48, seed=1)
    assert tally.certified > 80
    assert tally.wrong == 0
    assert tally.worst_velocity < 1e-9


def test_a_stopped_run_reports_its_own_final_state():
    omega, phases = random_ring(24, 1.0, seed=3)
    stopped = hpcring.simulate(omega, phases, 3000, 100, stop_when_locked=True)
    full = hpcring.simulate(omega, phases, 3000, 100)
    assert stopped.locked
    assert stopped.lock_time == full.lock_time < 100
    assert angle_between(stopped.phases - stopped.phases[0], full.phases - full.phases[0]) < 1e-9
    assert stopped.order == pytest.approx(full.order, abs=1e-9)
    assert np.all(stopped.velocity**2 == stopped.F)
    assert stopped.ipr == pytest.approx(1 / 24)
    assert not stopped.variance.any()
    assert np.isnan(stopped.variance_ipr)


def test_unproven_runs_are_censored():
    run = hpcring.simulate(*random_ring(64, 3.0, seed=3), stop_when_locked=True)
    assert not run.locked
    assert np.isnan(run.lock_time)


def test_unstable_and_marginal_equilibria_are_not_certified():
    for winding in (4, 6):
        phases = np.pi * winding * np.arange(16) ** 2 / 16
        assert not hpcring.simulate(np.zeros(16), phases, measure=1).locked


def test_a_ring_at_rest_has_the_ipr_of_any_locked_ring():
    assert hpcring.simulate(np.zeros(8), np.zeros(8)).ipr == 1 / 8
