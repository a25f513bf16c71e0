"""Tests of the general ring's noise: its generator, the order of its scheme, and exact stationary averages.

A kick is the random change that the noise gives one phase in one step.
"""

import ctypes
from functools import cache

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy import stats
from scipy.special import ive

import hpcring
from hpcring.engine.emitting.function import Function
from hpcring.engine.emitting.machine_code import compile_function
from hpcring.engine.rk4.noise import philox
from hpcring.engine.rk4.numbers import KICK_SHARES
from hpcring.model.frequencies import noise_keys
from hpcring.model.model import make_model
from hpcring.model.phases import TURN, curvature, wrapped
from tests.support import angle_between, random_ring

pytestmark = pytest.mark.usefixtures("compiled")

PAIRWISE = {"coupling": 0.0, "pairwise": 1.0}


@cache
def _compiled_philox():
    code = Function(1)
    numbers = code.arguments[0].as_pointer()
    *counter, key = ((numbers + index).load_integer() for index in range(5))
    for index, integer in enumerate(philox(counter, key)):
        (numbers + index).store(integer)
    return ctypes.CFUNCTYPE(None, ctypes.c_int64)(compile_function(code))


def _philox(counter, key):
    numbers = np.array([*counter, key], np.int64)
    _compiled_philox()(numbers.ctypes.data)
    return numbers[:4] & 2**32 - 1


def test_philox_gives_the_known_answers_of_its_authors():
    assert _philox((0, 0, 0, 0), 0).tolist() == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]
    assert _philox((2**32 - 1,) * 4, -1).tolist() == [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]
    digits_of_pi = (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344), 0x299F31D0A4093822
    assert _philox(*digits_of_pi).tolist() == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


def kicks(size, steps, seed=0):
    """The kicks of an all but uncoupled ring over their standard deviation, of shape (steps, sites)."""
    flat = np.zeros(size)
    run = hpcring.simulate(flat, flat, 0, steps, 1, 1e-30, noise=0.005, seed=seed, sample_every=1)
    return wrapped(np.diff(run.trajectory.phases, axis=0)) / 0.1


def test_the_kicks_are_the_box_muller_transform_of_philox():
    key = int(noise_keys(0, 9, np.array([7]))[0, 0])
    integers = np.array([[_philox((site, block, 0, 0), key) for site in range(9)] for block in range(3)])
    u = (integers + 0.5) / 2**32
    pairs = np.sqrt(-2 * np.log(u[..., ::2])) * np.exp(1j * TURN * (u[..., 1::2] - 0.5))
    expected = np.ascontiguousarray(pairs).view(float).swapaxes(1, 2).reshape(12, 9)
    assert kicks(9, 12, seed=7) == pytest.approx(expected, abs=1e-9)


def test_the_kicks_are_gaussian_and_independent_across_sites_steps_and_seeds():
    one, other = kicks(5000, 200), kicks(5000, 200, seed=1)
    assert stats.kstest(one.ravel(), "norm").pvalue > 0.001
    shifted = [np.roll(one, by, axis) for by in (1, 2, 3, 4) for axis in (0, 1)]
    for each in (other, *shifted):
        assert abs(np.mean(one * each)) < 4e-3
        assert abs(np.mean(one**2 * each**2) - 1) < 0.012


def noisy_step(velocity, phases, h, kick):
    """One step of the scheme of `engine/rk4/numbers.py`, in NumPy."""
    slopes = [0 * phases]
    for ahead, share in zip((0, h / 2, h / 2, h), KICK_SHARES, strict=True):
        slopes.append(velocity(phases + ahead * slopes[-1] + share * kick))
    return phases + h * np.average(slopes[1:], 0, (1, 2, 2, 1)) + kick


def test_a_step_is_rk4_with_those_kicks():
    (omega, phases), h = random_ring(30, 2.0, 0), 0.05
    equation = {"pairwise": 0.5, "range": 3, "lag": 0.2, "noise": 0.4}
    run = hpcring.simulate(omega, phases, 0, 10 * h, h, seed=0, **equation)
    for kick in np.sqrt(2 * 0.4 * h) * kicks(30, 10):
        phases = noisy_step(lambda y: make_model(**equation).velocities(y, omega), phases, h, kick)
    assert angle_between(run.phases, phases) < 1e-11


def stationary(observable, **options):
    """The mean of a function of the phases over a long run of a large ring of identical oscillators."""
    flat = np.zeros(4096)
    run = hpcring.simulate(flat, flat, 100, 400, sample_every=1, **options)
    return observable(run.trajectory.phases).mean()


def bond_order(phases):
    return np.cos(np.diff(phases))


@pytest.mark.parametrize(
    ("pairwise", "noise"), [(1, 0.05), (1, 0.33), (1, 0.5), (1, 1), (1, 2), (3, 1), (0.1, 0.1)]
)
def test_the_noisy_pairwise_ring_has_the_bessel_ratio_at_the_default_step(pairwise, noise):
    found = stationary(bond_order, coupling=0, pairwise=pairwise, noise=noise)
    assert found == pytest.approx(ive(1, pairwise / noise) / ive(0, pairwise / noise), rel=0.01)


@pytest.mark.parametrize("coupling", [1.0, 2.5])
def test_weak_noise_gives_a_mean_square_curvature_of_2d_over_k_at_the_default_step(coupling):
    found = stationary(lambda phases: curvature(phases) ** 2, coupling=coupling, noise=1e-3)
    assert found == pytest.approx(2e-3 / coupling, rel=0.01)


def test_the_weak_order_is_two():
    """Find the stationary distribution of the scheme for dx = −sin x dt + √2 dW, and compare ⟨cos x⟩.

    It is the eigenvector of one step in Fourier modes, so there is no sampling error.
    """
    (nodes, weights), x = hermegauss(40), TURN * np.arange(128)[:, None] / 128
    modes = np.arange(-20, 21)

    def error(h):
        later = noisy_step(lambda x: -np.sin(x), x + 0 * nodes, h, np.sqrt(2 * h) * nodes)
        means = np.exp(1j * modes[:, None, None] * later) @ weights / weights.sum()
        values, laws = np.linalg.eig(means @ np.exp(-1j * x * modes) / 128)
        law = laws[:, np.abs(values - 1).argmin()]
        return (law[21] / law[20]).real - ive(1, 1) / ive(0, 1)

    assert error(0.02) / error(0.01) == pytest.approx(4, rel=0.03)


def test_the_count_of_slips_does_not_grow_as_the_step_shrinks():
    """A count of all passages through π would double from the longer step to the shorter."""
    flat = np.zeros(2000)
    coarse, fine = (
        hpcring.simulate(flat, flat, 20, 300, h, noise=0.5, **PAIRWISE).slips for h in (0.06, 0.015)
    )
    assert coarse == pytest.approx(fine, rel=0.06)


def test_free_phases_slip_at_the_rate_of_a_random_walk():
    """A slip leaves a bond π from slipping back and 2π from slipping on, which takes a time π × 2π / 4D."""
    flat = np.zeros(1000)
    run = hpcring.simulate(flat, flat, 20, 80, 0.0005, 0, pairwise=1e-30, noise=1)
    assert run.slips / 1000 / 80 == pytest.approx(2 / np.pi**2, rel=0.05)


def test_calls_that_go_on_from_one_another_have_fresh_noise_and_each_is_repeatable():
    """Nearly free phases diffuse with the variance 2Dt. A replayed noise would give 25 times that."""
    omega = phases = np.zeros(4000)
    options = {"measure": 1, "coupling": 1e-9, "noise": 0.001}
    for _ in range(25):
        before, phases = phases, hpcring.simulate(omega, phases, **options).phases
    assert wrapped(phases).var() == pytest.approx(2 * 0.001 * 25, rel=0.1)
    assert np.array_equal(hpcring.simulate(omega, before, **options).phases, phases)
