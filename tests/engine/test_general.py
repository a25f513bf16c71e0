"""Tests of the general ring's kernel against the literal double sum, scipy and exact results.

The noise has its own tests, in `test_noise.py`.
"""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import hpcring
from hpcring.engine.protocol import make_protocol
from hpcring.model.model import make_model
from hpcring.model.parameters import KEYS
from hpcring.model.phases import TURN, curvature, wrapped
from tests.engine.batches import outputs
from tests.support import angle_between, random_ring

pytestmark = pytest.mark.usefixtures("compiled")

PAIRWISE = {"coupling": 0.0, "pairwise": 1.0}
EQUATIONS = [
    {"lag": 0.7},
    PAIRWISE,
    {"pairwise": 0.4, "lag": -0.3},
    {"pairwise": 1.0, "coupling": 3.0, "range": 2},
    {"pairwise": -0.5, "range": 5, "lag": 0.4, "kernel": "asymmetric"},
]


def double_sum(phases, omega, coupling=1.0, pairwise=0.0, range=1, lag=0.0, kernel="symmetric"):
    """The velocities, summed term by term as the equation is written."""
    near = [np.roll(phases, -offset) for offset in np.r_[-range:0, 1 : range + 1]]
    pairs = sum(np.sin(j - phases + lag) for j in near)
    angle = (lambda j, k: j + k - 2 * phases) if kernel == "symmetric" else lambda j, k: 2 * j - k - phases
    triplets = sum(np.sin(angle(j, k) + lag) for j, k in permutations(near, 2))
    return omega + pairwise / range * pairs + coupling / (2 * range * (2 * range - 1)) * triplets


@pytest.mark.parametrize("kernel", KEYS["kernel"].choices)
@pytest.mark.parametrize("reach", [*range(1, 14), 33, 50])
def test_the_right_hand_side_is_the_double_sum(reach, kernel):
    tiled = [4500] if reach <= 10 else []
    cases = ({"coupling": 5.0, "pairwise": 1.3, "lag": 0.4}, {"coupling": 2.0, "lag": -7.0}, PAIRWISE)
    for size in (2 * reach + 1, 83 + 2 * reach, *tiled):
        for terms in cases:
            omega, phases = random_ring(size, 2.0, size)
            equation = terms | {"range": reach, "kernel": kernel}
            expected = double_sum(phases, omega, **equation)
            compiled = hpcring.simulate(omega, phases, measure=0, **equation).mean_velocity
            assert np.abs(compiled - expected).max() < 1e-12
            assert np.abs(make_model(**equation).velocities(phases, omega) - expected).max() < 1e-12


@pytest.mark.parametrize("equation", EQUATIONS)
def test_phases_and_time_means_converge_to_scipy_at_the_fourth_order(equation):
    omega, phases = random_ring(23, 2.5, 1)

    def with_squares(_, y):
        v = double_sum(y[:23], omega, **equation)
        return np.append(v, v**2)

    start = np.append(phases, 0 * phases)
    exact = solve_ivp(with_squares, (0, 3), start, "DOP853", [1, 3], rtol=1e-12, atol=1e-12).y
    means = (exact[:, 1] - exact[:, 0]) / 2

    def errors(step):
        run = hpcring.simulate(omega, phases, 1, 2, step, **equation)
        apart = (run.mean_velocity - means[:23], run.F - means[23:])
        return np.array([angle_between(run.phases, exact[:23, 1]), *np.abs(apart).max(axis=1)])

    assert np.all(errors(0.02) / errors(0.01) > 12)
    assert np.all(errors(None) < 2e-3)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from(EQUATIONS), st.sampled_from([11, 64, 700, 4200]), st.integers(0, 1000))
def test_slips_and_winding_are_those_of_plain_numpy(equation, size, seed):
    (omega, phases), ring = random_ring(size, 4.0, seed), make_model(**equation).ring
    options = {"activity": True, "sample_every": 0.05, "slip_angle": "winding"}
    run = hpcring.simulate(omega, phases, 0, 4, 0.05, **options, **equation)
    path = run.trajectory.phases
    bonds = np.roll(path, -1, axis=1) - path
    angles = wrapped(bonds - np.roll(bonds, 1, axis=1) + ring.lag if ring.on_curvature else bonds)
    slipped = np.abs(np.diff(angles, axis=0)) > np.pi
    assert run.slips == run.activity.slips.sum() == slipped.sum() > 0
    assert np.array_equal(np.isfinite(run.last_slip), slipped.any(axis=0))
    assert run.winding == round((angles[-1].sum() - size * ring.lag * ring.on_curvature) / TURN)
    assert run.trajectory.velocity[-1] == pytest.approx(double_sum(path[-1], omega, **equation), abs=1e-12)


@pytest.mark.parametrize("equation", [{"pairwise": 1e-6}, {"pairwise": -2.0}, EQUATIONS[3], {"range": 40}])
def test_by_default_the_curvature_is_counted_wherever_it_has_a_term(equation):
    run = hpcring.simulate(*random_ring(100, 4.0, 0), 0, 4, 0.05, sample_every=0.05, **equation)
    slipped = np.abs(np.diff(curvature(run.trajectory.phases), axis=0)) > np.pi
    assert run.slips == slipped.sum() > 0


@pytest.mark.parametrize(("size", "reach"), [(4500, 1), (4500, 7), (9000, 100)])
def test_tiles_give_the_bits_of_a_whole_ring(size, reach):
    """A ring repeated ten times is cut into tiles."""
    omega, phases = random_ring(size // 10, 3.0, 0)
    equation = {"pairwise": 0.5, "range": reach, "lag": 0.2, "transient": 3, "measure": 7}
    one = hpcring.simulate(omega, phases, **equation)
    ten = hpcring.simulate(np.tile(omega, 10), np.tile(phases, 10), threads=2, **equation)
    assert np.array_equal(np.tile([one.phases, one.F], 10), [ten.phases, ten.F])
    assert ten.slips == 10 * one.slips


@pytest.mark.parametrize("noise", [0.0, 0.3])
@pytest.mark.parametrize(
    ("size", "equation"), [(37, EQUATIONS[0]), (5000, EQUATIONS[0]), (5000, EQUATIONS[4])]
)
def test_batches_pauses_and_threads_change_no_bit(size, equation, noise):
    protocol = make_protocol(transient=2.3, measure=6, noise=noise, **equation)
    omega, phases = np.swapaxes([random_ring(size, delta, 2) for delta in (1.0, 50.0, 3.0)], 0, 1).copy()
    turns, seeds = phases / TURN, np.arange(3)
    together = outputs(protocol, omega, turns, every=1.0, seeds=seeds)
    assert len(set(together["step"])) > 1
    for row in range(3):
        own = slice(row, row + 1)
        options = {"threads": 1 + row, "slice_size": 7 * size * (1 + row), "restart": True, "every": 1.0}
        alone = outputs(protocol, omega[own], turns[own], seeds=seeds[own], **options)
        assert all(alone[name].tobytes() == values[own].tobytes() for name, values in together.items())


@pytest.mark.parametrize("lag", [0.3, -1.0, 4.0])
def test_with_a_lag_levels_turn_at_k_sin_of_the_shifted_angle(lag):
    size, coupling = 24, 1.7
    levels = hpcring.locked_states(np.zeros(size), coupling, lag=lag)
    expected = [n for n in range(-40, 40) if abs(TURN * n / size + lag) <= np.pi / 2]
    assert [level.winding for level in levels] == expected
    for level in levels[1:-1]:
        nudged = level.phases + 0.01 * np.random.default_rng(0).standard_normal(size)
        run = hpcring.simulate(np.zeros(size), nudged, 1000, 1, coupling=coupling, lag=lag)
        exact = coupling * np.sin(TURN * level.winding / size + lag)
        assert (run.locked, run.winding) == (True, level.winding)
        assert [level.velocity, run.velocity] == pytest.approx([exact, exact], abs=1e-9)


def test_the_differences_of_the_papers_ring_obey_the_pairwise_equation():
    omega, phases = random_ring(200, 2.6, 3)
    paper = hpcring.simulate(omega, phases, 0, 20)
    bonds = hpcring.simulate(omega - np.roll(omega, 1), phases - np.roll(phases, 1), 0, 20, **PAIRWISE)
    assert angle_between(bonds.phases, paper.phases - np.roll(paper.phases, 1)) < 1e-8
    assert (bonds.slips, bonds.winding) == (paper.slips, paper.winding)
    threshold = hpcring.critical_delta(omega - np.roll(omega, 1), 0, pairwise=1.5)
    assert threshold == pytest.approx(hpcring.critical_delta(omega, 1.5), rel=1e-10)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from([PAIRWISE, {"lag": 0.5}, {"lag": -2.0}]), st.integers(3, 30), st.integers(0, 1000))
def test_levels_and_thresholds_solve_the_equation(equation, size, seed):
    pattern, _ = random_ring(size, 1.0, seed)
    threshold = hpcring.critical_delta(pattern, **equation)
    assert not hpcring.locked_states(pattern * threshold * (1 + 1e-7), **equation)
    for share in (0.5, 0.9, 1 - 1e-7):
        omega = pattern * threshold * share
        states = hpcring.locked_states(omega, negative_branch=True, **equation)
        assert any(state.negative_site is None for state in states)
        for state in states:
            assert double_sum(state.phases, omega, **equation) == pytest.approx(state.velocity, abs=1e-9)
            nudges = 1e-6 * np.eye(size)
            moved = [
                [double_sum(state.phases + w * each, omega, **equation) for each in nudges] for w in (1, -1)
            ]
            spectrum = np.linalg.eigvals(np.subtract(*moved) / 2e-6)
            assert np.sort(spectrum.real)[::-1] == pytest.approx(state.eigenvalues, abs=1e-6)
            assert state.eigenvalues[0] < 1e-9
            assert hpcring.simulate(omega, state.phases, measure=0, **equation).winding == state.winding


@pytest.mark.parametrize("equation", [PAIRWISE, {"lag": 0.5}, {"lag": -2.0, "coupling": 2.0}])
def test_a_certified_ring_ends_where_the_certificate_says(equation):
    proven = 0
    for seed in range(30):
        pattern, phases = random_ring(5 + seed // 2, 1.0, seed)
        omega = pattern * hpcring.critical_delta(pattern, **equation) * (0.3 + 0.025 * seed)
        early = hpcring.simulate(omega, phases, 0, 100, stop_when_locked=True, **equation)
        if early.locked:
            late = hpcring.simulate(omega, phases, 3000, 1, activity=True, **equation)
            assert not np.any(late.last_slip > early.lock_time)
            assert (early.winding, early.velocity) == (late.winding, pytest.approx(late.velocity, abs=1e-9))
            assert angle_between(np.diff(early.phases), np.diff(late.phases)) < 1e-7
            proven += 1
    assert proven >= 20


@pytest.mark.parametrize("twist", [0, 3, -5, 20])
def test_a_twisted_state_is_known_by_its_twist(twist):
    phases = 1 + TURN * twist * np.arange(40) / 40 + np.random.default_rng(0).uniform(-0.04, 0.04, 40)
    assert hpcring.simulate(np.zeros(40), phases, measure=0, **PAIRWISE).twist == twist
    phases[7] += 0.2
    assert hpcring.simulate(np.zeros(40), phases, measure=0, **PAIRWISE).twist is None


@pytest.mark.parametrize("size", [16, 17])
def test_bonds_that_repel_slip_as_those_that_attract_do_about_antiphase(size):
    omega, phases = random_ring(2 * size, 3.0, 0)
    attracting = hpcring.simulate(omega, phases, 0, 30, **PAIRWISE)
    repelling = hpcring.simulate(omega, phases + np.pi * np.arange(2 * size), 0, 30, coupling=0, pairwise=-1)
    assert (repelling.slips, repelling.winding) == (attracting.slips, attracting.winding + size)


def test_a_ring_at_rest_with_bonds_at_pi_does_not_slip():
    """One site in antiphase is a stable state of the symmetric three-body term."""
    clusters = np.pi * (np.arange(40) == 20)
    for seed in range(10):
        phases = clusters + np.random.default_rng(seed).uniform(-0.01, 0.01, 40) + seed
        run = hpcring.simulate(np.zeros(40), phases, 3000, 500, range=4)
        assert angle_between(run.phases - run.phases[-1], clusters) < 1e-10
        assert (run.slips, run.winding) == (0, 1)


def test_a_step_that_the_noise_outruns_is_reported():
    with pytest.warns(RuntimeWarning, match="9 sites turn too fast"):
        hpcring.simulate(np.zeros(9), np.zeros(9), 0, 1, 0.5, noise=50)


def test_an_outlier_takes_the_substeps_that_it_needs_or_is_reported_if_the_step_is_fixed():
    omega, phases = random_ring(9, 1.0, 0)
    omega[4] = 200
    run = hpcring.simulate(omega, phases, 0, 2, **EQUATIONS[2])
    exact = solve_ivp(lambda _, y: double_sum(y, omega, **EQUATIONS[2]), (0, 2), phases, "DOP853", rtol=1e-10)
    assert angle_between(run.phases, exact.y[:, -1]) < 1e-4
    omega[4] = 1e5
    assert hpcring.simulate(omega, phases, 0, 2, **EQUATIONS[2]).step < 1e-5
    with pytest.warns(RuntimeWarning, match="1 site turns too fast.*Leave it out"):
        hpcring.simulate(omega, phases, 0, 2, 0.01, **EQUATIONS[2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"range": 5}, "a range of 5 takes 10 neighbours"),
        ({"range": 1.5}, "range is 1.5"),
        ({"range": 0}, "range is 0"),
        ({"noise": -0.1}, "noise is -0.1"),
        ({"lag": np.nan}, "lag is nan"),
        ({"pairwise": "1"}, "pairwise is '1'"),
        ({"coupling": 0}, "coupling and pairwise are both 0"),
        ({"kernel": "skew"}, "kernel 'skew' is unknown"),
        ({"seed": -1}, "seed is -1"),
        ({"lag": 0.1, "method": "fast"}, "validated for the paper's ring alone, and not with lag 0.1"),
        ({"noise": 0.1, "stop_when_locked": True}, "stop_when_locked: with noise 0.1"),
        ({"pairwise": 0.1, "stop_when_locked": True}, "stop_when_locked: with coupling 1, pairwise 0.1"),
        ({"pairwise": 6, "step": 0.1}, "unstable at coupling 1 and pairwise 6"),
    ],
)
def test_bad_arguments_are_refused_with_the_reason(arguments, message):
    with pytest.raises(hpcring.InputError, match=message):
        hpcring.simulate(np.zeros(10), np.zeros(10), **arguments)


def test_exact_results_are_refused_where_there_are_none():
    for function in (hpcring.locked_states, hpcring.critical_delta):
        with pytest.raises(hpcring.InputError, match="no exact solution"):
            function(np.arange(5), pairwise=1)


def test_outliers_are_counted_as_too_fast_and_not_all_sites_in_their_range():
    omega = np.zeros(3000)
    omega[[5, 1500, 1510]] = 900, -700, 5000
    with pytest.warns(RuntimeWarning, match="^3 sites turn too fast"):
        hpcring.simulate(omega, np.zeros(3000), measure=0.01, step=0.005, coupling=0, pairwise=1, range=500)
