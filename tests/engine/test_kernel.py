"""Tests of the rk4 kernel of the paper's ring against scipy, the NumPy reference and closed forms."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp

import hpcring
from hpcring.engine.protocol import make_protocol
from hpcring.engine.rk4.tiles import TILE
from hpcring.jit.sine import sine
from hpcring.model.frequencies import DISTRIBUTIONS, Stream, uniforms
from hpcring.model.phases import second_difference
from tests import reference
from tests.engine.batches import outputs
from tests.support import angle_between, random_ring


def dop853(omega, phases, time, coupling=1.0, tolerance=1e-13):
    """The final phases and the time means of v and v², from scipy. ∫ v² dt is integrated with the phases."""
    size = len(omega)

    def rates(_, y):
        theta = y[:size]
        v = omega + coupling * np.sin(np.roll(theta, -1) - 2 * theta + np.roll(theta, 1))
        return np.concatenate([v, v * v])

    start = np.concatenate([phases, np.zeros(size)])
    end = solve_ivp(rates, (0, time), start, method="DOP853", rtol=tolerance, atol=tolerance).y[:, -1]
    return end[:size], (end[:size] - phases) / time, end[size:] / time


def test_sine_is_good_to_1e_13():
    turns = np.concatenate(
        [np.linspace(-3, 3, 600_001), np.random.default_rng(0).uniform(-1e3, 1e3, 100_000)]
    )
    ours = numba.njit(lambda values: np.array([sine(value) for value in values]))(turns)
    assert np.abs(ours - np.sin(2 * np.pi * (turns - np.rint(turns)))).max() < 1e-13


@pytest.mark.parametrize("size", [3, 37, 1000])
@pytest.mark.parametrize(
    ("distribution", "delta", "coupling"), [("uniform", 3.0, 1.0), ("lorentzian", 0.05, 1.7)]
)
def test_fourth_order_convergence_to_dop853(size, distribution, delta, coupling):
    omega, phases = random_ring(size, delta, seed=size, distribution=distribution)
    exact = dop853(omega, phases, 2.0, coupling)
    step = 2.0 / np.ceil(2.0 / min(0.02, 0.25 / np.abs(omega).max()))
    errors = []
    for h in (step, step / 2):
        run = hpcring.simulate(omega, phases, measure=2.0, step=h, coupling=coupling)
        mean_error, square_error = abs(run.mean_velocity - exact[1]).max(), abs(run.F - exact[2]).max()
        errors.append([angle_between(run.phases, exact[0]), mean_error, square_error])
    order = np.log2(np.divide(*errors))
    assert np.all((order > 3.6) & (order < 4.5)), order
    assert errors[1][0] < 1e-5


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    size=st.one_of(st.integers(3, 300), st.sampled_from([511, 2687, 2700, 8193, 2 * TILE + 5])),
    coupling=st.floats(0.1, 5),
    steps=st.integers(1, 140),
    seed=st.integers(0, 1000),
)
def test_kernel_equals_reference_and_counts_its_slips(size, coupling, steps, seed):
    omega, phases = random_ring(size, 4 * coupling, seed)
    step = 0.03 / coupling
    run = hpcring.simulate(omega, phases, measure=steps * step, step=step, coupling=coupling)
    slips = 0
    for _ in range(steps):
        before = np.rint(second_difference(phases) / (2 * np.pi))
        phases = reference.rk4_step(phases, omega, step, coupling)
        slips += np.abs(np.rint(second_difference(phases) / (2 * np.pi)) - before).sum()
    assert angle_between(run.phases, phases) < 1e-8
    assert run.slips == slips
    x = np.angle(np.exp(1j * second_difference(phases)))
    assert run.winding == round(x.sum() / (2 * np.pi))
    assert run.order == pytest.approx(abs(np.exp(1j * phases).mean()), abs=1e-8)
    bonds = phases - np.roll(phases, 1)
    assert run.gradient_order == pytest.approx(abs(np.exp(1j * bonds).mean()), abs=1e-8)
    assert run.ipr == pytest.approx((run.F**2).sum() / run.F.sum() ** 2)


def test_accuracy_has_not_decayed_at_a_million():
    omega = random_ring(16, 1.0, seed=1)[0] + 3.0
    level = hpcring.locked_states(omega)[2]
    run = hpcring.simulate(omega, level.phases, transient=1e6 - 100, measure=100)
    assert np.abs(reference.velocities(run.phases, omega) - level.velocity).max() < 1e-12
    assert np.abs(run.mean_velocity - level.velocity).max() < 1e-12
    assert angle_between(run.phases, level.phases + level.velocity * 1e6) < 1e-6
    assert not run.variance.any()


def test_three_sites_with_one_fast_one_match_the_closed_form():
    # With θ_1 = θ_2, x = θ_0 − θ_1 obeys dx/dt = w − sin 2x − sin x, whose period is a quadrature.
    period = quad(lambda x: 1 / (4 - np.sin(2 * x) - np.sin(x)), 0, 2 * np.pi, epsabs=1e-13)[0]
    run = hpcring.simulate([4, 0, 0], [0, 0, 0], measure=50 * period, step=0.005)
    assert run.mean_velocity[0] - run.mean_velocity[1] == pytest.approx(2 * np.pi / period, rel=1e-7)
    assert run.slips == 50 * (2 + 1 + 1)


@pytest.mark.parametrize("outlier", [8.0, 39.0, 45.0, 85.0, 150.0])
def test_default_step_is_accurate_with_an_outlier(outlier):
    omega, phases = random_ring(24, 0.5, seed=2)
    omega[7] = outlier
    phases = hpcring.simulate(omega, phases, measure=200).phases
    _, mean, square = dop853(omega, phases, 20.0, tolerance=1e-8)
    run = hpcring.simulate(omega, phases, measure=20.0)
    assert run.step >= 0.1 / 8
    assert np.abs(run.mean_velocity - mean).max() < 2e-3
    # Averaging, from |W| = 2 × outlier > 80 on, drops a ripple that moves the variance by K³/2|W|.
    allowed = 1e-3 + (1 / (4 * outlier) if outlier > 40 else 0)
    assert np.abs(run.variance - (square - mean**2)).max() < allowed
    assert run.slips == pytest.approx(4 * outlier * 20 / (2 * np.pi), rel=0.03)


def test_a_huge_outlier_costs_nothing_and_a_fixed_step_warns():
    omega, phases = random_ring(24, 0.5, seed=2)
    omega[7] = 1e12
    run = hpcring.simulate(omega, phases)
    assert run.step == 0.1
    assert run.variance[6:9] == pytest.approx(0.5)
    with pytest.warns(RuntimeWarning, match="3 sites turn too fast"):
        hpcring.simulate(omega, phases, step=0.1)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    size=st.sampled_from([3, 7, 8, 16, 33, 128, 129, 300]),
    runs=st.integers(2, 11),
    case=st.sampled_from([("uniform", 1.2), ("uniform", 2.5), ("lorentzian", 1.0)]),
    stop=st.booleans(),
    every=st.sampled_from([None, 0.7]),
    slice_size=st.integers(1, 5000),
)
def test_a_run_is_the_same_in_any_batch_and_however_it_is_paused(size, runs, case, stop, every, slice_size):
    protocol = make_protocol(transient=5.03, measure=11.0, stop_when_locked=stop)
    omega = case[1] * DISTRIBUTIONS[case[0]].pattern(uniforms(0, size, np.arange(runs), Stream.PATTERN))
    turns = uniforms(0, size, np.arange(runs), Stream.PHASES)
    together = outputs(protocol, omega, turns, slice_size=slice_size, restart=True, every=every)
    for name, unrecorded in outputs(protocol, omega, turns, every=every, slips=False).items():
        assert together[name].tobytes() == unrecorded.tobytes(), name
    for run in range(runs):
        for name, alone in outputs(protocol, omega[run : run + 1], turns[run : run + 1], every=every).items():
            assert together[name][run].tobytes() == alone.tobytes(), name


@pytest.mark.parametrize("case", [("uniform", 3.0), ("lorentzian", 0.1)])
def test_threads_and_tiles_change_no_bit(case):
    size = 3 * TILE + 13
    omega, phases = random_ring(size, case[1], seed=5, distribution=case[0])
    arguments = (make_protocol(transient=7.0, measure=15.0), omega[None], phases[None])
    expected = outputs(*arguments)
    for options in ({"threads": 2}, {"threads": 5, "slice_size": 1, "restart": True}):
        for name, values in outputs(*arguments, **options).items():
            assert values.tobytes() == expected[name].tobytes(), name


def test_a_tiled_ring_equals_the_small_ring_that_it_repeats():
    omega, phases = random_ring(100, 3.0, seed=6)
    small = hpcring.simulate(omega, phases, 10, 30)
    large = hpcring.simulate(np.tile(omega, 700), np.tile(phases, 700), 10, 30)
    assert np.array_equal(large.phases, np.tile(small.phases, 700))
    assert np.array_equal(large.F, np.tile(small.F, 700))
    assert large.slips == 700 * small.slips


def test_trajectory_samples_the_measuring_window():
    omega, phases = random_ring(20, 3.0, seed=7)
    trajectory = hpcring.simulate(omega, phases, 1.0, 2.0, sample_every=0.5, sample_sites=[3, 0]).trajectory
    assert trajectory.time == pytest.approx([1, 1.5, 2, 2.5, 3])
    middle = hpcring.simulate(omega, phases, 2.0, 0.0)
    assert trajectory.phases[2] == pytest.approx(middle.phases[[3, 0]])
    assert trajectory.velocity[2] == pytest.approx(middle.mean_velocity[[3, 0]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"omega": [0, 1]}, "at least 3"),
        ({"omega": [0, np.nan, 1]}, "not finite"),
        ({"phases": [0, 0, 0, 0]}, "one of each"),
        ({"step": 0.7}, "unstable"),
        ({"step": 0.3, "coupling": 3}, "unstable"),
        ({"coupling": 0}, "positive"),
        ({"measure": -1}, "zero or positive"),
        ({"transient": 1e30}, "limit"),
        ({"sample_every": 1, "sample_sites": [3]}, "from 0 to 2"),
        ({"activity": "yes"}, "Give True, or a dict"),
        ({"activity": {"per_decade": 101}}, "^activity.per_decade: 101 is above"),
        ({"raster": {"times": 0.5}}, "raster.times is 0.5. Give a whole number"),
        ({"raster": {"rows": 5}}, "no setting 'rows'. Choose from: times, sites"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        hpcring.simulate(**{"omega": [0, 0, 0], "phases": [0, 1, 2]} | change)


def test_random_numbers_are_fixed_by_their_key_and_independent():
    seeds = np.array([5, 0, 2**40])
    rows = uniforms(1, 4000, seeds, Stream.PATTERN)
    assert np.array_equal(rows[1], uniforms(1, 4000, seeds[1:2], Stream.PATTERN)[0])
    others = [
        uniforms(*key)[0, :4000] for key in ((2, 4000, seeds, 0), (1, 4001, seeds, 0), (1, 4000, seeds, 1))
    ]
    assert np.abs(np.corrcoef([*rows, *others]) - np.eye(6)).max() < 0.06
    assert 0 < rows.min() < rows.max() < 1
