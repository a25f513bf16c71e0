"""Generated kernels against exact results, and the same bits however a run is cut up."""

import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hpcring
from hpcring.engine.emitting import machine_code
from hpcring.engine.protocol import make_protocol
from hpcring.engine.rk4 import passes, stepper
from hpcring.model.frequencies import DISTRIBUTIONS
from hpcring.model.phases import TURN, wrapped
from tests.engine.batches import outputs
from tests.support import angle_between

pytestmark = pytest.mark.usefixtures("compiled")

ALL_TO_ALL = "omega + K * mean(sin(theta[j] - theta[0]) for j in everyone)"
PAIRWISE = "omega + K * sum(sin(theta[j] - theta[0]) for j in near(1))"
HARMONIC = (
    "omega + K * sin(theta[1] - 2*theta[0] + theta[-1]) + sin(2*theta[1] - 4*theta[0] + 2*theta[-1]) / 5"
)
POWER_LAW = "omega + K * sum(abs(j)**-2 * sin(theta[j] - theta[0]) for j in near(N/2 - 1))"
CHIMERA = "omega + K * mean(sin(theta[j] - theta[0] - 1.46) for j in near(0.35 * N))"


def quantiles(distribution, size):
    return DISTRIBUTIONS[distribution].pattern((np.arange(size) + 0.5) / size)


def mean_order(omega, coupling, transient=60, **options):
    run = hpcring.simulate(
        omega,
        0 * omega,
        transient,
        20,
        sample_every=1,
        equation=ALL_TO_ALL,
        parameters={"K": coupling},
        **options,
    )
    return np.abs(np.exp(1j * run.trajectory.phases).mean(axis=1)).mean(), run


@pytest.mark.parametrize(("width", "coupling", "ticks"), [(1, 2.5, 13), (1, 4, 20), (0.2, 1, 10), (3, 9, 45)])
def test_lorentzian_all_to_all_has_kuramotos_order_at_a_bounded_number_of_steps(width, coupling, ticks):
    order, run = mean_order(width * quantiles("lorentzian", 20_000), coupling)
    assert order == pytest.approx(np.sqrt(1 - 2 * width / coupling), rel=0.005)
    assert run.step == pytest.approx(1 / ticks / 2)


def test_gaussian_all_to_all_sets_in_at_the_exact_coupling():
    """Just above K_c = √(8/π), K is a power series in r²."""
    critical, omega = np.sqrt(8 / np.pi), quantiles("gaussian", 4000)
    couplings = critical * np.array([1.02, 1.04, 1.06])
    squares = [mean_order(omega, each, 600)[0] ** 2 for each in couplings]
    assert np.polyval(np.polyfit(squares, couplings, 2), 0) == pytest.approx(critical, rel=0.003)
    assert mean_order(omega, 0.9 * critical, 200)[0] < 0.04


def test_averaged_outliers_turn_freely_and_their_slips_are_counted():
    omega = quantiles("lorentzian", 400)
    (order, averaged), (exact, resolved) = (mean_order(omega, 4, step=step) for step in (None, 0.002))
    assert averaged.step == 0.025
    assert order == pytest.approx(exact, rel=0.002)
    assert averaged.slips == pytest.approx(resolved.slips, rel=0.01)
    assert averaged.mean_velocity == pytest.approx(resolved.mean_velocity, abs=0.15)


def test_two_distant_groups_of_frequencies_are_not_taken_for_outliers():
    omega = np.repeat([-60.0, 60.0], [160, 40]) + np.random.default_rng(0).normal(0, 0.01, 200)
    run = hpcring.simulate(omega, np.linspace(0, 3, 200), 100, 10, equation=ALL_TO_ALL, parameters={"K": 1})
    assert np.ptp(run.mean_velocity[160:]) < 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_an_open_chain_locks_up_to_the_exact_width(seed):
    pattern, coupling = np.random.default_rng(seed).uniform(-0.5, 0.5, 12), 1.7
    threshold = coupling / np.abs(np.cumsum(pattern - pattern.mean())).max()
    below, above = (
        hpcring.simulate(
            share * threshold * pattern,
            np.zeros(12),
            3000,
            1000,
            equation=PAIRWISE,
            parameters={"K": coupling},
            boundary="open",
        )
        for share in (0.998, 1.002)
    )
    assert (below.slips, below.winding) == (0, 0) and np.ptp(below.mean_velocity) < 1e-9
    assert above.slips > 0 and np.ptp(above.mean_velocity) > 1e-2


def test_weak_noise_gives_a_torus_the_exact_roughness():
    """On 16 × 16 sites, W² ends at (D/JN²) Σ_{k≠0} 1/λ_k = 0.489924 D/J."""
    flat, options = np.zeros((16, 16)), {"equation": PAIRWISE, "parameters": {"K": 1}, "noise": 1e-3}
    phases = hpcring.simulate(flat, flat, 50, 20_000, sample_every=2, seed=0, **options).trajectory.phases
    roughness = wrapped(phases - phases[:, :1, :1]).var(axis=(1, 2)).mean()
    assert roughness == pytest.approx(0.489924e-3, rel=0.015)


@pytest.mark.parametrize(
    "equation", [ALL_TO_ALL, HARMONIC, POWER_LAW, "omega - K * abs(omega) * sin(theta[0])"]
)
def test_the_default_step_follows_scipy(equation):
    omega, phases = np.random.default_rng(1).normal(0, 4, (2, 30))
    model = make_protocol(transient=0, measure=0, equation=equation, parameters={"K": 3}, size=30).model
    exact = solve_ivp(
        lambda _, y: model.velocities(y, omega), (0, 2), phases, "DOP853", rtol=1e-11, atol=1e-11
    )
    run = hpcring.simulate(omega, phases, 0, 2, equation=equation, parameters={"K": 3})
    assert angle_between(run.phases, exact.y[:, -1]) < 5e-3


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize("shape", [(40,), (9, 9), (5, 5, 5)])
def test_every_bond_of_a_lattice_counts_its_slips(shape, boundary):
    omega, phases = np.random.default_rng(0).normal(0, 3, (2, *shape))
    options = {"equation": PAIRWISE, "parameters": {"K": 0.5}, "boundary": boundary, "activity": True}
    run = hpcring.simulate(omega, phases, 0, 7, 0.05, sample_every=0.05, **options)
    slipped = []
    for axis in range(1, len(shape) + 1):
        path = run.trajectory.phases
        slipped.append(np.abs(np.diff(wrapped(np.roll(path, -1, axis) - path), axis=0)) > np.pi)
        slipped[-1].swapaxes(0, axis)[-1] &= boundary == "periodic"
    assert run.slips == run.activity.slips.sum() == np.sum(slipped) > 0
    last = np.max(np.any(slipped, axis=0).T * np.arange(1, 141) * 0.05, axis=-1).T
    assert np.nan_to_num(run.last_slip) == pytest.approx(last, abs=0.05)


@pytest.mark.parametrize("equation", [ALL_TO_ALL, "omega - K * sin(theta[0])"])
def test_without_neighbours_a_site_slips_against_the_mean_phase_or_alone(equation):
    omega, phases = np.random.default_rng(0).normal(1, 2, (2, 50))
    run = hpcring.simulate(
        omega, phases, 0, 20, 0.05, sample_every=0.05, equation=equation, parameters={"K": 3}
    )
    waves = np.exp(1j * run.trajectory.phases)
    angles = np.angle(waves / waves.sum(axis=1, keepdims=True) if equation == ALL_TO_ALL else waves)
    assert run.slips == np.sum(np.abs(np.diff(angles, axis=0)) > np.pi) > 0


def test_a_lattice_has_the_winding_and_twist_of_its_rows():
    rows = np.tile(TURN * 2 * np.arange(12) / 12, (12, 1))
    along, across = (
        hpcring.simulate(0 * rows, each, measure=5, coupling=0, pairwise=1) for each in (rows, rows.T)
    )
    assert (along.winding, along.twist, across.winding, across.twist) == (2, 2, 0, None)
    assert along.gradient_order == pytest.approx(np.cos(TURN / 12))


@pytest.mark.parametrize("noise", [0.0, 0.2])
@pytest.mark.parametrize(
    ("equation", "side", "keys"),
    [
        (ALL_TO_ALL, 37, {}),
        (ALL_TO_ALL, 40_003, {}),
        (HARMONIC, 9001, {}),
        (HARMONIC, 33_001, {"boundary": "open"}),
        (PAIRWISE, 190, {"dimension": 2}),
        (PAIRWISE, 7, {"dimension": 3, "boundary": "open"}),
        (CHIMERA, 17_000, {}),
        (POWER_LAW, 1000, {}),
    ],
    ids=range(8),
)
def test_batches_pauses_and_threads_change_no_bit(equation, side, keys, noise):
    times = {"transient": 1.3, "measure": 2}
    protocol = make_protocol(equation=equation, parameters={"K": 1}, size=side, noise=noise, **times, **keys)
    sites, random = protocol.model.lattice.sites(side), np.random.default_rng(0)
    omega, turns = random.normal(size=(2, sites)) * [[1], [3]], random.random((2, sites))
    if equation == ALL_TO_ALL:
        omega[1, 5] = 1e4  # an outlier, which is averaged
    together = outputs(protocol, omega, turns, every=1.0, seeds=np.arange(2))
    for row in range(2):
        options = {"threads": 2 + row, "slice_size": 7 * sites, "restart": True, "every": 1.0}
        alone = outputs(protocol, omega[[row]], turns[[row]], seeds=np.array([row]), **options)
        assert all(alone[name].tobytes() == values[[row]].tobytes() for name, values in together.items())


def test_one_compilation_serves_all_values_and_sizes_and_a_damaged_file_is_made_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(machine_code, "cache_directory", lambda: tmp_path)

    def order(size, coupling):
        monkeypatch.setattr(machine_code, "_addresses", {})  # as in another process
        passes.kernel_for.cache_clear()
        stepper.forget_programs()
        return hpcring.simulate(
            np.zeros(size), np.arange(size), equation=CHIMERA, parameters={"K": coupling}, slip_angle="bond"
        ).order

    def files():
        return {each: each.stat().st_ino for each in tmp_path.iterdir()}

    points = (20, -2), (50, 0), (999, 0.1)
    for size, _ in points:  # what is the same for all equations may depend on the size
        hpcring.simulate(np.zeros(size), np.arange(size), equation=CHIMERA + " + 1", parameters={"K": 1})
    first, made = order(20, 1), files()
    assert all(np.isfinite(order(*point)) for point in points)
    assert files() == made
    file = max(made, key=lambda each: each.stat().st_mtime_ns)
    code = file.read_bytes()
    file.write_bytes(code[:500] + bytes(100) + code[600:])
    assert (order(20, 1), file.read_bytes()) == (first, code)


def peak_bytes_a_site(shape, **keys):
    omega, phases = np.random.default_rng(0).random((2, *shape))
    for _ in range(2):  # the first round imports and compiles
        tracemalloc.start()
        hpcring.simulate(omega, phases, 0.1, 0.2, parameters={"K": 1}, **keys)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak / omega.size


@pytest.mark.parametrize(
    ("equation", "shape"), [(HARMONIC, (360_000,)), (ALL_TO_ALL, (360_000,)), (PAIRWISE, (600, 600))]
)
def test_a_site_takes_under_150_bytes(equation, shape):
    assert peak_bytes_a_site(shape, equation=equation) < 150


@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        ((360_000,), {"equation": PAIRWISE, "boundary": "open"}),
        ((360_000,), {"equation": PAIRWISE.replace("near(1)", "near(0.35 * N)").replace("sum", "mean")}),
        ((600, 600), {"equation": PAIRWISE, "noise": 0.1}),
        ((72, 72, 72), {"equation": PAIRWISE}),
    ],
)
def test_a_plan_allows_for_the_memory_that_a_run_takes(shape, keys):
    lattice, sites = {"size": shape[0], "dimension": len(shape)}, int(np.prod(shape))
    protocol = make_protocol(transient=0.1, measure=0.2, parameters={"K": 1}, **lattice, **keys)
    allowed = protocol.method.working_bytes(sites, logging_slips=False) / sites
    assert 0.7 * allowed < peak_bytes_a_site(shape, **keys) < allowed
