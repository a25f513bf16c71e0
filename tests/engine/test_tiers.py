"""The long strides of the fast method, against scipy and rk4. `engine/fast/tiers.py` defines its terms."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.integrate import solve_ivp

import hpcring
from hpcring.engine.fast.tiles import count_tiles, gather, tiles_in
from hpcring.engine.fast.workspace import BURSTING, TILE
from hpcring.engine.methods.fast import BLOCK, HIGHEST_TIER, blocks_in
from hpcring.engine.protocol import make_protocol
from hpcring.engine.threads import Engine
from hpcring.model.levels import from_curvature
from hpcring.model.phases import TURN, curvature, second_difference, wrapped
from hpcring.observe.batch import Batch
from hpcring.observe.recorders.activity import SlipActivity
from tests.engine.batches import outputs
from tests.support import angle_between, random_ring

OLD = 2**26 / 3  # a time at which the strides of all tiers begin


def fast(*arguments, **options):
    return hpcring.simulate(*arguments, method="fast", **options)


@numba.njit
def gathered(tiers, first, stretches):
    """Only compiled code can call `gather`."""
    return gather(tiers, first, stretches)


def old_batch(omega, phases, measure):
    """A ring that has these phases at the time OLD, and is measured from there on."""
    protocol = make_protocol(transient=OLD, measure=measure, method="fast")
    recorders = [SlipActivity(protocol, len(omega))]
    state = Batch.start(protocol, omega[None], phases[None] / TURN, recorders=recorders).state
    state["tick"][:] = protocol.opening
    return Batch(protocol, omega[None], state, recorders=recorders)


def tiers_on_the_way(batch):
    """Run the batch in the shortest slices. Returns its blocks' tiers after each, and the work of each."""
    engine, tiers, work = Engine(), [], []
    while not batch.done:
        work.append(batch.advance(engine, 1))
        tiers.append(batch.state["tiers"][0].copy())
    return np.array(tiers), np.array(work)


@pytest.fixture(scope="module")
def quiet():
    """A ring of two tiles, and with a short last block, in which the last slip is long past."""
    omega, phases = random_ring(TILE + 1001, 1.7, seed=1)
    return omega, fast(omega, phases, 2000, 0).phases


@pytest.fixture(scope="module")
def with_cluster(quiet):
    """The same ring with two sites that can never lock to each other, near its end."""
    omega = quiet[0].copy()
    omega[-40:-38] = 1.3, -1.3
    return omega, fast(omega, quiet[1], 2000, 0).phases


@pytest.mark.parametrize("time", [2e4, 3e6])
def test_a_quiet_ring_creeps_as_scipy_has_it(quiet, time):
    omega, phases = quiet
    size, start = len(omega), curvature(phases)
    offsets = [1 - size, -1, 0, 1, size - 1]
    laplacian = sparse.diags([1.0, 1.0, -2.0, 1.0, 1.0], offsets, shape=(size, size), format="csc")

    def velocities(_, moved):
        return omega + np.sin(start + laplacian @ moved)

    def jacobian(_, moved):
        return sparse.diags(np.cos(start + laplacian @ moved)) @ laplacian

    nodes, weights = np.polynomial.legendre.leggauss(8)
    times = time * np.array([0.3, *(0.65 + 0.35 * nodes), 1])
    moved = solve_ivp(velocities, (0, time), 0 * omega, "BDF", times, jac=jacobian, rtol=1e-8, atol=1e-6).y.T
    exact = np.array([velocities(0, each) for each in moved])
    mean = (moved[-1] - moved[0]) / (0.7 * time)
    variance, change = weights @ (exact[1:-1] - mean) ** 2 / 2, np.std(exact[-1] - exact[0])

    run = fast(omega, phases, 0.3 * time, 0.7 * time)
    assert np.abs(omega + np.sin(curvature(run.phases)) - exact[-1]).max() < 0.002 * change
    assert np.abs(run.mean_velocity - mean).max() < 0.002 * change
    assert np.abs(run.variance - variance).max() < 0.002 * variance.max()


def test_tiers_rise_with_the_distance_from_a_cluster_and_the_work_follows_the_cluster(with_cluster):
    omega, phases = with_cluster
    tiers, work = tiers_on_the_way(old_batch(omega, fast(omega, phases, 1e5, 0).phases, 2**17 / 3))
    around = np.roll(tiers[-2], 1)[: len(tiers[-2]) // 2]  # from the cluster's block outward
    assert around[0] == BURSTING
    assert np.all(np.diff(around) >= 0)
    assert set(around) >= {0, 1, 2, 3, 4}
    assert work.sum() < 2**17 * 2 * BLOCK


def test_a_cluster_and_its_surroundings_move_as_with_rk4(with_cluster):
    batch, exact = old_batch(*with_cluster, 4096.0), hpcring.simulate(*with_cluster, 0, 4096, step=0.125)
    assert tiers_on_the_way(batch)[0].max() >= 2
    finished = batch.finish()
    assert finished.columns["slips"] == pytest.approx(exact.slips, rel=0.005)
    far, found = slice(200, -300), finished.ending.profiles
    # A stride of the time H may err by tolerance/10 × √H. Here one of tier 3 is followed by two of tier 2.
    allowed = 0.001 * (np.sqrt(8192 / 3) + 2 * np.sqrt(2048 / 3))
    assert np.abs(found.mean_velocity[0] - exact.mean_velocity)[far].max() < allowed / 4096
    assert angle_between(TURN * found.turns[0, far], exact.phases[far]) < allowed


def test_a_slip_that_the_creep_brings_about_in_a_high_tier_comes_on_time():
    """A wave of the velocity decays, until one slow site can no longer keep up with its surroundings."""
    size, site = 1024, 3
    omega, velocity = np.zeros(size), -0.05 * np.cos(TURN * np.arange(size) / size)
    omega[site] = -1.03
    x = np.arcsin(velocity - omega)
    x[site + 1 :] -= x.sum() / len(x[site + 1 :])
    batch = old_batch(omega, from_curvature(x), 24576.0)
    tiers = tiers_on_the_way(batch)[0][:, 0]
    exact = hpcring.simulate(omega, from_curvature(x), 0, 24576, activity=True)
    finished = batch.finish()
    assert tiers[:-1].max() >= 2
    assert finished.columns["slips"] == exact.slips > 0
    assert batch.state["activity/last"][0, site] / 3 - OLD == pytest.approx(exact.last_slip[site], rel=0.002)


def test_even_the_longest_strides_come_in_short_slices(with_cluster):
    """So a request to stop is soon obeyed. Identical oscillators give the highest tier its room."""
    omega, phases = with_cluster
    level = np.zeros(20 * len(omega))
    x = np.append(np.roll(curvature(fast(omega, phases, 1e6, 0).phases), len(omega) // 2), level)
    omega = np.roll(omega, len(omega) // 2)
    omega = np.append(omega, level + omega[0] + np.sin(x[0]))
    tiers, work = tiers_on_the_way(old_batch(omega, from_curvature(x), 2**22 / 3))
    assert (tiers.max(), tiers.min()) == (HIGHEST_TIER, BURSTING)
    assert work.max() < 30 * len(omega)


def test_mean_velocities_add_up_to_the_motion_of_each_phase(with_cluster):
    """Both ends of the window lie within strides of all tiers. A second difference counts the turns of x."""
    start = fast(*with_cluster, 50_001, 0).phases
    run = fast(
        *with_cluster, 50_001, 30_001, activity=True, observe={"w": {"of": "roughness", "every": 30_001}}
    )
    moved = run.mean_velocity * 30_001
    assert angle_between(start + moved, run.phases) < 1e-8
    turned = (second_difference(moved) - curvature(run.phases) + curvature(start)) / TURN
    assert np.abs(turned - np.rint(turned)).max() < 1e-8
    assert np.array_equal(np.rint(turned) != 0, run.last_slip > 50_001)


def test_unwrapped_phases_follow_the_mean_velocities(with_cluster):
    omega, phases = with_cluster
    run = fast(omega, phases, 0, 50_001, observe={"w": {"of": "roughness", "every": 50_001}})
    assert run.observed["w"].values[-1] == pytest.approx(
        np.var(phases + run.mean_velocity * 50_001), rel=1e-9
    )


def test_samples_are_the_ends_of_shorter_runs_and_change_nothing(with_cluster):
    run, plain = fast(*with_cluster, 12_288, 1024, sample_every=32), fast(*with_cluster, 12_288, 1024)
    assert all(np.array_equal(getattr(run, name), getattr(plain, name)) for name in ("phases", "F", "slips"))
    for sample in (0, 1, 4, 16, 31):
        shorter = fast(*with_cluster, run.trajectory.time[sample], 0)
        assert np.array_equal(run.trajectory.phases[sample], shorter.phases)


def test_windows_with_ticks_of_different_lengths_give_the_same_creep(quiet):
    even, uneven = fast(*quiet, 20_000, 3000), fast(*quiet, 20_000.2, 2999.8)
    assert np.abs(wrapped(even.phases - uneven.phases)).max() < 0.01
    assert uneven.mean_velocity == pytest.approx(even.mean_velocity, abs=2e-6)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    size=st.sampled_from([256, 321, 2000]),
    case=st.sampled_from([("uniform", 1.5), ("uniform", 1.99), ("lorentzian", 0.002)]),
    windows=st.sampled_from([(3000.0, 9001.0), (11_000.1, 2000.0), (8192.0, 8192.0)]),
    stop=st.booleans(),
    every=st.sampled_from([None, 500.0]),
)
def test_a_run_is_the_same_in_any_batch_and_however_it_is_paused(size, case, windows, stop, every):
    protocol = make_protocol(transient=windows[0], measure=windows[1], stop_when_locked=stop, method="fast")
    omega, phases = np.stack([random_ring(size, case[1], seed, case[0]) for seed in range(3)], axis=1)
    together = outputs(protocol, omega, phases, slice_size=300 * size, restart=True, every=every)
    for name, alone in outputs(protocol, omega[1:2], phases[1:2], every=every).items():
        assert together[name][1].tobytes() == alone.tobytes(), name


def test_threads_change_no_bit():
    omega, phases = random_ring(3 * TILE + 13, 1.99, seed=5)
    arguments = (make_protocol(transient=5000.0, measure=7000.0, method="fast"), omega[None], phases[None])
    expected = outputs(*arguments)
    for name, values in outputs(*arguments, threads=3, slice_size=1).items():
        assert values.tobytes() == expected[name].tobytes(), name


@settings(max_examples=100, deadline=None, derandomize=True)
@given(size=st.integers(256, 5 * TILE), share=st.floats(0, 1), seed=st.integers(0, 999))
def test_tiles_hold_each_block_of_tier_0_once_and_fit_their_memory(size, share, seed):
    tiers = np.where(np.random.default_rng(seed).random(blocks_in(size)) < share, 0, 1).astype(np.int8)
    stretches, tiles, first = np.zeros((TILE // BLOCK, 2), np.int64), [], 0
    while (found := gathered(tiers, first, stretches))[0]:
        tiles.append(stretches[: found[0]].copy())
        first = found[1]
    blocks = [block for tile in tiles for stretch in tile for block in range(*stretch)]
    assert blocks == np.flatnonzero(tiers == 0).tolist()
    assert all(np.diff(tile).sum() + len(tile) - 1 <= TILE // BLOCK for tile in tiles)
    assert len(tiles) == count_tiles(tiers[None], np.arange(1), stretches) <= tiles_in(size)


def test_a_run_stops_on_its_condition_within_a_long_stride(with_cluster):
    observe = {"w": {"of": "roughness", "every": 1000}}
    whole = fast(*with_cluster, 0, 60_000, observe=observe).observed["w"]
    run = fast(*with_cluster, 0, 60_000, observe=observe, stop_when={"w": {"above": whole.values[-13]}})
    assert run.observed["w"].time[-1] == whole.time[-12] == 49_000
    assert run.stop_time == whole.time[-13]
    shorter = fast(*with_cluster, 0, 49_024)  # to the end of that stride of tier 0
    assert angle_between(run.phases, shorter.phases) < 1e-9
    assert run.mean_velocity == pytest.approx(shorter.mean_velocity, abs=1e-12)
