"""The fast method against scipy, rk4 and exact rules. `engine/fast/stride.py` defines its terms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import hpcring
from hpcring.engine.fast.coarse_step import recurrence
from hpcring.engine.fast.workspace import TILE
from hpcring.engine.protocol import make_protocol
from hpcring.engine.threads import Engine
from hpcring.model.phases import TURN, second_difference, wrapped
from hpcring.observe.batch import Batch
from tests import reference
from tests.engine.batches import outputs
from tests.support import angle_between, random_ring
from tools.certificate_check import check

LATE = 1400.0  # from this time on, strides have their full length


def fast(*arguments, **options):
    return hpcring.simulate(*arguments, method="fast", **options)


def batch_from(tick, protocol, omega, phases):
    """A batch of one ring that has these phases at a late tick, where strides are long."""
    state = Batch.start(protocol, omega[None], phases[None] / TURN).state
    state["tick"][:] = tick
    return Batch(protocol, omega[None], state)


def late_run(omega, phases, measure, **settings):
    """Measure a ring in long strides from the start. Returns its profiles, its columns and the work done."""
    protocol = make_protocol(transient=2048.0, measure=measure, method="fast", **settings)
    batch, engine, work = batch_from(protocol.opening, protocol, omega, phases), Engine(), 0
    while not batch.done:
        work += batch.advance(engine, 10**9)
    finished = batch.finish()
    return finished.ending.profiles, finished.columns, work


@pytest.mark.parametrize("stiffness", [0.01, 4, 16, 128, 171])
def test_the_coarse_step_is_of_second_order_and_damps_every_mode(stiffness):
    def growth(z):
        """The factor by which a step multiplies y in y′ = zy. The stages give its departure from 1 + z."""
        older = newer = 0 * z
        for mu, nu, kappa, before, _ in recurrence(stiffness):
            older, newer = newer, mu * newer + nu * older + kappa * z * (z * before + newer)
        return 1 + z + newer

    small = np.array([-1e-2, -1e-3])
    assert np.all(np.abs(growth(small) - np.exp(small)) < 0.2 * np.abs(small) ** 3)
    stiff = np.linspace(-stiffness, -min(1, stiffness), 2000)
    assert np.abs(growth(stiff)).max() < max(0.7, np.exp(-stiffness) + 1e-6)


@pytest.mark.parametrize(
    ("size", "delta", "distribution"),
    [
        (50, 3.0, "uniform"),
        (256, 1.0, "uniform"),
        (301, 3.0, "uniform"),
        (TILE + 77, 2.0, "uniform"),
        (700, 0.3, "lorentzian"),
    ],
)
def test_trajectories_converge_as_the_tolerance_falls(size, delta, distribution):
    omega, phases = random_ring(size, delta, seed=size, distribution=distribution)
    omega = np.clip(omega, -19, 19)  # no site is averaged

    def derivative(_, state):
        velocity = reference.velocities(state[:size], omega)
        return np.concatenate([velocity, velocity**2])

    exact = solve_ivp(
        derivative, (0, 4), np.append(phases, 0 * phases), "DOP853", [4], rtol=1e-11, atol=1e-11
    ).y[:, 0]
    for tolerance in (1e-2, 1e-3, 1e-4, 1e-5):
        run = fast(omega, phases, 0, 4, tolerance=tolerance)
        assert np.sqrt(np.mean(wrapped(run.phases - exact[:size]) ** 2)) < tolerance
        assert np.abs(run.mean_velocity - (exact[:size] - phases) / 4).mean() < tolerance
        assert np.abs(run.F - exact[size:] / 4).mean() < 2 * tolerance


@pytest.fixture(scope="module")
def quiet_ring():
    """The frequencies and phases of a ring of two tiles that is quiet except for a few bursting clusters."""
    omega, phases = random_ring(TILE + 1001, 1.97, seed=2)
    return omega, fast(omega, phases, 5000, 0).phases


def test_long_strides_converge_too_and_save_most_of_the_work(quiet_ring):
    """Strides may add a few tolerances to the error of the short steps, plus float32's amplified rounding."""
    omega, phases = quiet_ring
    errors = []
    exact = hpcring.simulate(omega, phases, 0, 64, step=0.05)
    rounded = hpcring.simulate(omega + 1e-6 * np.sin(np.arange(len(omega)) ** 2), phases, 0, 64, step=0.05)
    assert exact.slips > 5
    for tolerance in (1e-2, 1e-3, 1e-4):
        profiles, columns, _ = late_run(*quiet_ring, 64.0, tolerance=tolerance)
        errors.append(angle_between(profiles.turns[0] * TURN, exact.phases))
        short = hpcring.simulate(omega, phases, 0, 64, step=columns["step"][0])
        added = angle_between(profiles.turns[0] * TURN, short.phases)
        assert added < 3 * tolerance + angle_between(rounded.phases, exact.phases)
        assert columns["slips"] == exact.slips
        assert columns["variance"] == pytest.approx(exact.variance.mean(), rel=tolerance)
        assert columns["F"] == pytest.approx(exact.F.mean(), rel=tolerance)
    assert errors[2] < errors[1] < errors[0]
    assert late_run(omega, phases, 1280.0)[2] < 12800 * len(omega) / 30


def test_mean_velocities_add_up_to_the_motion_of_each_phase_across_all_seams(quiet_ring):
    """The second difference of that motion counts the net turns of each x, which is 0 where nothing slips."""
    start = fast(*quiet_ring, LATE + 3, 0).phases
    run = fast(*quiet_ring, LATE + 3, 1001, activity=True)
    moved = run.mean_velocity * 1001
    assert angle_between(start + moved, run.phases) < 1e-9
    turned = (
        second_difference(moved) - wrapped(second_difference(run.phases)) + wrapped(second_difference(start))
    ) / TURN
    assert np.abs(turned - np.rint(turned)).max() < 1e-9
    assert not np.rint(turned)[~(run.last_slip > LATE + 3)].any()
    assert 100 < np.abs(np.rint(turned)).sum() <= run.slips
    assert (np.abs(np.rint(turned)).sum() - run.slips) % 2 == 0


def test_seams_of_tiles_leave_no_trace_even_where_all_sites_burst():
    omega, phases = random_ring(320, 3.0, seed=6)
    small = late_run(omega, phases, 32.0)[0]
    large = late_run(np.tile(omega, 61), np.tile(phases, 61), 32.0)[0]
    assert np.abs(wrapped(TURN * (large.turns - np.tile(small.turns, 61)))).max() < 1e-6


def test_only_the_surroundings_of_a_fast_site_take_substeps():
    omega, phases = random_ring(4000, 0.5, seed=1)
    phases = fast(omega, phases, 2000, 0).phases
    omega[1000], omega[3000] = 35.0, 1e9
    profiles, columns, work = late_run(omega, phases, 320.0)
    exact = hpcring.simulate(omega, phases, 0, 320)
    assert work < 8 * 3200 * 4000 / 50
    assert columns["slips"] == pytest.approx(exact.slips, abs=3, rel=0)
    assert profiles.mean_velocity[0] == pytest.approx(exact.mean_velocity, abs=2e-3, rel=0)
    assert profiles.variance[0] == pytest.approx(exact.variance, abs=3e-3)


def test_a_common_frequency_and_the_unit_of_time_cost_no_precision(quiet_ring):
    omega, phases = quiet_ring
    plain, shifted = fast(omega, phases, 0, 30), fast(omega + 1e5, phases, 0, 30)
    assert shifted.mean_velocity - 1e5 == pytest.approx(plain.mean_velocity, abs=1e-4)
    assert shifted.variance == pytest.approx(plain.variance, abs=1e-4)
    scaled = fast(3 * omega, phases, 0, 10, coupling=3)
    assert angle_between(scaled.phases, plain.phases) < 1e-3
    assert pytest.approx(9 * plain.F, abs=1e-3) == scaled.F


def test_a_level_stays_put_for_a_million_time_units():
    omega, phases = random_ring(300, 1.5, seed=3)
    level = fast(omega, phases, 0, 5000, stop_when_locked=True)
    assert level.locked
    run = late_run(omega, level.phases, 1e6)
    assert run[1]["slips"] == run[1]["variance"] == 0
    assert run[0].mean_velocity == pytest.approx(level.velocity, abs=1e-6)


def test_no_certificate_is_false():
    tally = check(rings=6, smallest=256, largest=270, seed=2, method="fast")
    assert tally.certified > 3
    assert tally.wrong == 0
    assert tally.worst_velocity < 1e-9


def test_the_records_count_the_slips_of_shorter_runs():
    omega, phases = random_ring(TILE + 300, 0.1, seed=4, distribution="lorentzian")
    omega = np.clip(omega, -19, 19)
    run = fast(omega, phases, 0, 1500, activity={"per_decade": 2}, raster={"times": 3, "sites": 7})
    so_far = [fast(omega, phases, 0, end).slips for end in run.activity.edges[1:]]
    assert np.cumsum(run.activity.slips).tolist() == so_far
    assert run.raster.slips[:2].sum() == so_far[-2]
    assert run.activity.active[-1] == np.count_nonzero(run.last_slip > run.activity.edges[-2])
    exact = hpcring.simulate(omega, phases, 0, 2, step=0.005, raster={"times": 1, "sites": 7})
    early = fast(omega, phases, 0, 2, tolerance=1e-5, raster={"times": 1, "sites": 7})
    assert early.raster.slips.tolist() == exact.raster.slips.tolist()


@pytest.mark.parametrize("size", [260, TILE + 1])
def test_samples_are_the_ends_of_shorter_runs_and_change_nothing(size):
    omega, phases = random_ring(size, 2.0, seed=5)
    run = fast(omega, phases, LATE, 70, sample_every=1)
    plain = fast(omega, phases, LATE, 70)
    assert all(np.array_equal(getattr(run, name), getattr(plain, name)) for name in ("phases", "F", "slips"))
    for sample in (0, 1, 40, 69):
        shorter = fast(omega, phases, run.trajectory.time[sample], 0)
        assert np.array_equal(run.trajectory.phases[sample], shorter.phases)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    size=st.sampled_from([40, 256, 259, 300, 1000]),
    case=st.sampled_from([("uniform", 1.2), ("uniform", 1.95), ("uniform", 2.5), ("lorentzian", 0.05)]),
    windows=st.sampled_from([(0.0, 0.1), (5.03, 11.0), (LATE, 40.0), (LATE + 0.1, 100.0), (256.0, 1280.0)]),
    stop=st.booleans(),
    every=st.sampled_from([None, 7.0]),
)
def test_a_run_is_the_same_in_any_batch_and_however_it_is_paused(size, case, windows, stop, every):
    protocol = make_protocol(transient=windows[0], measure=windows[1], stop_when_locked=stop, method="fast")
    omega, phases = np.stack([random_ring(size, case[1], seed, case[0]) for seed in range(3)], axis=1)
    together = outputs(protocol, omega, phases, slice_size=30 * size, restart=True, every=every)
    for name, unrecorded in outputs(protocol, omega, phases, every=every, slips=False).items():
        assert together[name].tobytes() == unrecorded.tobytes(), name
    for name, alone in outputs(protocol, omega[1:2], phases[1:2], every=every).items():
        assert together[name][1].tobytes() == alone.tobytes(), name


@pytest.mark.parametrize("case", [("uniform", 1.98), ("uniform", 3.0), ("lorentzian", 0.02)])
def test_threads_change_no_bit(case):
    omega, phases = random_ring(3 * TILE + 13, case[1], seed=5, distribution=case[0])
    arguments = (make_protocol(transient=LATE, measure=75.0, method="fast"), omega[None], phases[None])
    expected = outputs(*arguments)
    for name, values in outputs(*arguments, threads=3, slice_size=1, restart=True).items():
        assert values.tobytes() == expected[name].tobytes(), name


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "euler"}, "Choose from: rk4, fast"),
        ({"tolerance": 0.01}, "rk4 has no tolerance"),
        ({"method": "fast", "step": 0.1}, "Leave the step out"),
        ({"method": "fast", "tolerance": 1.0}, "out of range"),
        ({"method": "fast", "tolerance": 1e-9}, "out of range"),
        ({"method": "fast", "tolerance": float("nan")}, "tolerance"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(hpcring.InputError, match=message):
        hpcring.simulate([0, 1, 2], [0, 0, 0], **options)
