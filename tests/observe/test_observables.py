"""The built-in observables and `stop_when`, against exact values and plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import hpcring
from hpcring.model.phases import TURN, second_difference
from hpcring.observe import stopping
from hpcring.observe.series import following
from tests.support import random_ring

PAIRWISE = {"coupling": 0, "pairwise": 1}
KURAMOTO = "omega + K * mean(sin(theta[j] - theta[0]) for j in everyone)"
CHIMERA = {"equation": "omega + mean(sin(theta[j] - theta[0] - 1.46) for j in near(0.35 * N))"}
EVERYTHING = {
    "r": {"of": "order", "every": 0.7},
    "r3": {"of": "order", "harmonic": 3, "per_decade": 5},
    "w2": {"of": "roughness", "every": 2},
    "first": {"of": lambda ring: ring.phases.flat[0], "every": 1},
}
# One of each way in which a ring is stepped: its shape, and the arguments of `simulate`.
KINDS = {
    "interleaved": ((5,), {}),
    "strip": ((300,), {}),
    "tiles": ((9001,), {"threads": 2}),
    "fast": ((3000,), {"method": "fast"}),
    "generated": ((50,), {"lag": 0.3, "range": 5}),
    "generated tiles": ((5000,), {"lag": 0.3, "threads": 2}),
    "in place": ((17000,), {"equation": KURAMOTO, "parameters": {"K": 1.5}, "threads": 2}),
    "lattice": ((9, 9), PAIRWISE),
    "noise": ((50,), {"noise": 0.05, "seed": 1}),
}


def ring_of(kind, delta=2.5):
    shape, arguments = KINDS[kind]
    omega, phases = (each.reshape(shape) for each in random_ring(np.prod(shape), delta, 3))
    return omega + 0.7, phases + 20, arguments


def assert_same_numbers(one, other):
    for name in ("phases", "F", "mean_velocity", "variance", "slips", "winding"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), name)


@pytest.mark.parametrize("kind", KINDS)
def test_observing_changes_no_result_and_agrees_with_a_trajectory(kind, monkeypatch):
    monkeypatch.setattr(following, "PER_OCTAVE_IN_STRIDES", following.PER_OCTAVE)
    omega, phases, arguments = ring_of(kind)
    run = hpcring.simulate(omega, phases, 0, 30, observe=EVERYTHING, **arguments)
    dense = hpcring.simulate(omega, phases, 0, 30, sample_every=1e-9, **arguments)
    assert_same_numbers(run, hpcring.simulate(omega, phases, 0, 30, **arguments))
    time, wrapped = dense.trajectory.time, dense.trajectory.phases.reshape(len(dense.trajectory.time), -1)
    unwrapped = np.unwrap(wrapped, axis=0) + (phases.ravel() - wrapped[0])
    expected = {
        "r": np.abs(np.exp(1j * wrapped).mean(axis=1)),
        "r3": np.abs(np.exp(3j * wrapped).mean(axis=1)),
        "w2": unwrapped.var(axis=1),
        "first": unwrapped[:, 0],
    }
    for name, values in expected.items():
        observed = run.observed[name]
        at = np.abs(time - observed.time[:, None]).argmin(axis=1)
        assert len(at) > 10 and np.allclose(time[at], observed.time)
        np.testing.assert_allclose(observed.values, values[at], rtol=1e-10, atol=1e-12, err_msg=name)
        entry = EVERYTHING[name]
        used = at if isinstance(entry, dict) and "every" in entry else slice(None)
        mean, square = np.trapezoid([values[used], values[used] ** 2], time[used]) / np.ptp(time[used])
        # Without `every`, its samples are those of the trajectory unless there are substeps.
        close = 1e-6 if used is at or run.step == pytest.approx(time[1]) else 0.02
        assert observed.mean == pytest.approx(mean, rel=close)
        assert observed.variance == pytest.approx(square - mean**2, rel=close)


def test_samples_lie_where_the_manual_says():
    observe = {"even": {"of": "order", "every": 2}, "log": {"of": "order", "per_decade": 2}, "plain": "order"}
    seen = hpcring.simulate(*random_ring(20, 3, 0), 5, 100, observe=observe).observed
    np.testing.assert_allclose(seen["even"].time, np.arange(5, 106, 2))
    np.testing.assert_allclose(seen["plain"].time, np.arange(5, 106))
    np.testing.assert_allclose(seen["log"].time, [0, 0.1, 0.3, 1, 3.2, 5, 10, 31.6, 100, 105])
    assert seen["log"].mean == seen["plain"].mean


def test_the_roughness_of_a_noisy_ring_and_torus_is_the_exact_one():
    def roughness(shape, seeds, **arguments):
        flat = np.zeros(shape)
        runs = (hpcring.simulate(flat, flat, seed=seed, **PAIRWISE, **arguments) for seed in range(seeds))
        return [run.observed["w2"] for run in runs]

    growing = roughness(
        4096, 100, measure=10, noise=0.01, observe={"w2": {"of": "roughness", "per_decade": 4}}
    )
    time, rates = growing[0].time[1:], 2 * (1 - np.cos(TURN * np.arange(1, 4096) / 4096))
    exact = 0.01 / 4096 * (-np.expm1(-2 * rates * time[:, None]) / rates).sum(axis=1)
    assert exact[-1] == pytest.approx(0.025103, abs=1e-6)
    np.testing.assert_allclose(np.mean([each.values[1:] for each in growing], axis=0), exact, rtol=0.015)
    observe = {"w2": {"of": "roughness", "every": 1}}
    ended = roughness((16, 16), 4, transient=100, measure=20_000, noise=0.002, observe=observe)
    assert np.mean([each.mean for each in ended]) == pytest.approx(0.489924 * 0.002, rel=0.008)


def test_unwrapping_follows_a_site_that_turns_many_times_in_a_step():
    omega, phases = random_ring(40, 0.5, 1)
    omega[7] = 1000.0
    run = hpcring.simulate(omega, phases, 0, 50, observe={"x": lambda ring: ring.phases[7]})
    assert run.observed["x"].values[-1] - phases[7] == pytest.approx(50 * 1000, abs=0.1)


@pytest.mark.parametrize("method", ["rk4", "fast"])
@pytest.mark.parametrize("delta", [1.0, 2.05])
def test_clusters_are_those_of_find_clusters(method, delta):
    ring, arguments = random_ring(4000, delta, 2), {"method": method, "stop_when_locked": True}
    observe = {"n": "clusters", "log": {"of": "clusters", "per_decade": 8, "gap": 20}}
    run = hpcring.simulate(*ring, 300, 700, activity=True, observe=observe, **arguments)
    assert_same_numbers(run, hpcring.simulate(*ring, 300, 700, **arguments))
    assert run.observed["n"].mean == len(hpcring.find_clusters(run.last_slip, 300))
    assert (run.observed["n"].mean > 1) == (delta > 2) != run.locked
    log = run.observed["log"]
    for place in (-1, -9, -17):
        shorter = hpcring.simulate(*ring, 0, log.time[place], activity=True, **arguments)
        assert log.values[place] == len(
            hpcring.find_clusters(shorter.last_slip, log.time[place] / 10**0.125, 20)
        )


def spectrum(omega, phases, transient, measure, count=None, **arguments):
    observe = {"lam": {"of": "lyapunov", "count": count or omega.size}}
    run = hpcring.simulate(omega, phases, transient, measure, observe=observe, **arguments)
    return run, np.array([each.mean for each in run.observed.values()])


@pytest.mark.parametrize("q", [0, 2])
def test_the_spectrum_of_a_twisted_ring(q):
    sites = np.arange(12)
    _, found = spectrum(np.zeros(12), TURN * q * sites / 12, 200, 500, **PAIRWISE)
    exact = -np.cos(TURN * q / 12) * 2 * (1 - np.cos(TURN * sites / 12))
    np.testing.assert_allclose(found, np.sort(exact)[::-1], rtol=4e-4, atol=1e-10)


def test_the_spectrum_of_a_locked_state_is_its_eigenvalues():
    omega = random_ring(10, 1.2, 5)[0]
    state = next(each for each in hpcring.locked_states(omega) if each.winding == 0)
    _, found = spectrum(omega, state.phases, 2000, 500, stop_when_locked=True)
    laplacian = second_difference(np.eye(10))
    exact = np.linalg.eigvals(np.cos(state.curvature)[:, None] * laplacian).real
    np.testing.assert_allclose(found, np.sort(exact)[::-1], rtol=4e-4, atol=1e-9)


def test_the_sum_of_a_chaotic_spectrum_is_the_mean_trace():
    omega, phases = random_ring(16, 3.0, 4)
    trace = {"of": lambda ring: -2 * np.cos(second_difference(ring.phases)).sum(), "every": 0.1}
    run, found = spectrum(omega, phases, 50, 1000)
    same = hpcring.simulate(omega, phases, 50, 1000, observe={"trace": trace})
    assert_same_numbers(run, same)
    assert found[0] > 0.01 and np.abs(found).min() < 2e-3
    assert found.sum() == pytest.approx(same.observed["trace"].mean, rel=3e-4)


TANGENT_KINDS = {kind: KINDS[kind] for kind in KINDS if kind not in ("fast", "noise")} | {
    "two angles": ((30,), {"equation": "omega + sin(theta[1] - theta[0]) - omega * sin(2*theta[0] + 1)"}),
    "harmonics": (
        (30,),
        {"equation": "omega + sin(theta[1] - theta[0]) + 0.4 * cos(2*theta[1] - 2*theta[0])"},
    ),
    "mean field alone": ((30,), {"equation": "omega + mean(cos(theta[j]) for j in everyone)"}),
    "triplets": (
        (30,),
        {"equation": "mean(sin(2*theta[j] - theta[k] - theta[0]) for j in everyone for k in everyone)"},
    ),
    "by FFT": (
        (2000,),
        {"equation": "omega + sum(abs(j)**-2 * sin(theta[j] - theta[0]) for j in near(900))"},
    ),
    "open cube": ((4, 4, 4), PAIRWISE | {"boundary": "open", "lag": 0.5}),
}


@pytest.mark.parametrize("kind", TANGENT_KINDS)
def test_a_tangent_vector_grows_as_the_distance_between_two_runs(kind):
    shape, arguments = TANGENT_KINDS[kind]
    omega, phases = (each.reshape(shape) for each in random_ring(np.prod(shape), 2.5, 3))
    run, found = spectrum(omega, phases, 0, 8, count=2, **arguments)
    assert_same_numbers(run, hpcring.simulate(omega, phases, 0, 8, **arguments))
    starts = np.linalg.qr(np.random.default_rng(0).standard_normal((2, omega.size)).T)[0].T
    ends = [
        [
            hpcring.simulate(omega, phases + nudge * each.reshape(shape), 0, 8, **arguments).phases
            for each in starts
        ]
        for nudge in (1e-6, -1e-6)
    ]
    grown = np.angle(np.exp(1j * np.subtract(*ends))).reshape(2, -1) / 2e-6
    np.testing.assert_allclose(found, np.log(np.abs(np.diag(np.linalg.qr(grown.T)[1]))) / 8, atol=1e-6)


def test_the_largest_exponent_follows_the_tangent_equation_as_scipy_solves_it():
    omega, phases = random_ring(24, 3.0, 1)

    def rates(_, both):
        x, change = second_difference(both.reshape(2, -1))
        return np.append(omega + np.sin(x), np.cos(x) * change)

    start = np.random.default_rng(0).standard_normal(24)
    end = solve_ivp(rates, (0, 60), np.append(phases, start), "DOP853", rtol=1e-11, atol=1e-11).y[24:, -1]
    exact = np.log(np.linalg.norm(end) / np.linalg.norm(start)) / 60
    run = hpcring.simulate(omega, phases, 0, 60, 0.01, observe={"lam": {"of": "lyapunov", "every": 7}})
    assert run.observed["lam_1"].mean == pytest.approx(exact, abs=1e-6)
    np.testing.assert_allclose(run.observed["lam_1"].time, [*range(7, 60, 7), 60])


def test_a_strongly_contracting_ring_keeps_its_exponent():
    pinned = {"equation": "omega - 30 * sin(theta[0])"}
    assert spectrum(np.zeros(5), np.zeros(5), 10, 1000, 1, **pinned)[1] == pytest.approx([-30], rel=1e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from([kind for kind in KINDS if kind != "fast"]),
    transient=st.sampled_from([0, 4]),
    limit=st.floats(22, 60),
)
def test_a_run_that_stops_is_a_run_of_that_length(kind, transient, limit):
    omega, phases, arguments = ring_of(kind, delta=0.5)
    observe = {
        "w2": {"of": "roughness", "every": 0.5},
        "x": {"of": lambda ring: ring.phases.mean(), "every": 0.5},
    }
    whole = hpcring.simulate(omega, phases, 0, transient + 40, observe=observe, **arguments).observed
    beyond = whole["x"].time[whole["x"].values > limit]
    run = hpcring.simulate(
        omega, phases, transient, 40, observe=observe, stop_when={"x": {"above": limit}}, **arguments
    )
    end = beyond[0] if len(beyond) else transient + 40
    last_two = (each[whole["x"].time <= end][-2:] for each in (whole["x"].values, whole["x"].time))
    np.testing.assert_allclose(run.stop_time, np.interp(limit, *last_two) if len(beyond) else np.nan)
    np.testing.assert_array_equal(run.observed["x"].values, whole["x"].values[whole["x"].time <= end])
    plain = hpcring.simulate(omega, phases, min(transient, end), max(0, end - transient), **arguments)
    np.testing.assert_allclose(run.phases, plain.phases, atol=1e-9)
    if end > transient:
        assert run.slips == plain.slips
        np.testing.assert_allclose(run.F, plain.F, rtol=1e-7)
    else:
        assert np.isnan([*run.F.flat, run.velocity, run.ipr]).all() and run.slips == 0


@pytest.mark.parametrize("arguments", [CHIMERA, {}, {"method": "fast"}])
def test_going_ahead_and_back_changes_nothing(arguments, monkeypatch):
    size = 300 if "method" in arguments else 20
    omega, phases = random_ring(size, 0 if arguments is CHIMERA else 2.6, 8)
    observe = {"r": {"of": "order", "every": 1}, "w2": {"of": "roughness", "every": 3}}
    observe |= {} if "method" in arguments else {"lam": "lyapunov"}
    condition = {"r": {"above": 0.999}} if arguments is CHIMERA else {"w2": {"above": 5000}}
    runs = []
    for ahead in (0, 2**18):
        monkeypatch.setattr(stopping, "_AHEAD", ahead)
        runs.append(
            hpcring.simulate(
                omega,
                phases,
                10,
                5000,
                observe=observe,
                stop_when=condition,
                activity=True,
                raster=True,
                **arguments,
            )
        )
    slow, quick = runs
    assert 20 < quick.stop_time == slow.stop_time < 4000
    assert_same_numbers(slow, quick)
    assert quick.raster.slips.sum() == quick.activity.slips.sum() == slow.activity.slips.sum() > 0
    assert np.nanmax(quick.last_slip) <= quick.observed["r"].time[-1] * 1.04
    assert np.abs(quick.mean_velocity).max() < 3 and quick.F.min() > 0
    for name in quick.observed:
        np.testing.assert_array_equal(quick.observed[name].values, slow.observed[name].values)


def test_a_trajectory_has_no_samples_after_the_stop():
    flat = np.zeros(8)
    observe, condition = {"t": lambda ring: ring.time}, {"t": {"above": 4.5}}
    run = hpcring.simulate(flat, flat, 0, 10, sample_every=1, observe=observe, stop_when=condition)
    assert run.stop_time == 4.5
    assert np.isnan(run.trajectory.phases).all(axis=1).tolist() == [False] * 5 + [True] * 6


def test_a_function_is_told_the_whole_state():
    omega, phases = (each.reshape(5, 5) for each in random_ring(25, 1, 0))
    equation = {"equation": "omega - b * sin(theta[0])", "parameters": {"b": 0.3}}

    def compare(ring):
        expected = ring.omega - ring.parameters["b"] * np.sin(ring.phases)
        ring.phases[:] = 0  # its own copy
        return {"miss": np.abs(ring.velocity - expected).max(), "same": np.array_equal(ring.omega, omega)}

    run = hpcring.simulate(omega, phases, 0, 20, observe={"k": compare}, **equation)
    assert run.observed["k_miss"].values.max() < 1e-13 and run.observed["k_same"].mean == 1
    assert_same_numbers(run, hpcring.simulate(omega, phases, 0, 20, **equation))


def _exits(ring):
    raise SystemExit(0)


def _writes(ring):
    ring.omega[0] = 0


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (
            lambda ring: 1 / (3 - ring.time),
            "At t = 3, the function <lambda> raised ZeroDivisionError in .*line",
        ),
        (lambda ring: None, "tried on the start, the function <lambda> returned None"),
        (lambda ring: "1.5", "returned '1.5'"),
        (lambda ring: ring.phases, r"returned an array of shape \(8,\)"),
        (lambda ring: np.exp(1j * ring.phases).mean(), "returned .*j.*real number"),
        (lambda ring: np.nan, "At t = 0, .* returned nan"),
        (lambda ring: 10**400, "finite real number"),
        (lambda ring: {}, "a dict of 0 keys"),
        (lambda ring: {"a/b": 1}, "the key 'a/b'"),
        (lambda ring: {"a": [1]}, r"returned \[1\] for the key 'a'"),
        (lambda ring: {"a" if ring.time < 2 else "b": 1}, "At t = 2, .* the keys b, but before the keys a"),
        (lambda ring: {"a": 1} if ring.time < 2 else 1, "in place of a dict"),
        (lambda ring: {"a": 1, "a_binder": 2}, "the name k_a_binder is in use"),
        (_exits, "_exits raised SystemExit"),
        (lambda ring: ring.theta, "A ring has phases, velocity"),
        (_writes, "read-only"),
        (lambda: 1, "raised TypeError"),
    ],
)
def test_a_function_that_fails_is_named_with_the_time_and_the_cause(function, words):
    with pytest.raises(hpcring.InputError, match=f"^observe.k: .*{words}"):
        hpcring.simulate(*random_ring(8, 1, 0), 0, 10, observe={"k": {"of": function, "every": 1}})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"observe": ["order"]}, "observe: expected keys"),
        ({"observe": {"of": "order"}}, "needs a name"),
        ({"observe": {"a b": "order"}}, "begins with a letter"),
        ({"observe": {"order": "order"}}, "the name order is in use"),
        ({"observe": {"r": "order", "r_fourth": "order"}}, "the name r_fourth is in use"),
        ({"observe": {"r": {"every": 1}}}, "r.of: missing"),
        ({"observe": {"r": {"of:order": None}}}, "a space after its colon"),
        ({"observe": {"r": "oder"}}, "'oder' is unknown. Choose from: order"),
        ({"observe": {"r": {"of": "order", "count": 2}}}, "unknown key 'count'.*harmonic"),
        ({"observe": {"r": {"of": "order", "every": 0}}}, "r.every: 0 will not do"),
        ({"observe": {"r": {"of": "order", "harmonic": 1.5}}}, "a whole number"),
        ({"observe": {"r": {"of": "order", "every": 1, "per_decade": 2}}}, "Keep one"),
        ({"observe": {"r": {"of": "order", "every": 0.1}}, "measure": 1e10}, "Raise `every`"),
        ({"observe": {"l": {"of": "lyapunov", "count": 9}}}, "at most 8"),
        ({"observe": {"l": "lyapunov", "m": "lyapunov"}}, "one set of Lyapunov"),
        ({"observe": {"l": "lyapunov"}, "noise": 0.1}, "only without noise"),
        ({"observe": {"l": "lyapunov"}, "method": "fast"}, "Use rk4"),
        ({"observe": {"l": "lyapunov"}, "stop_when": {"l_1": {"below": 0}}}, "needs times"),
        ({"observe": {"k": "no_such_module:f"}}, "there is no file .*no_such_module.py"),
        ({"stop_when": {"r": {"above": 1}}}, "stop_when.r: nothing of that name is observed"),
        ({"observe": {"r": "order"}, "stop_when": {"r": 0.9}}, "Write it like {above: 0.999}"),
        ({"observe": {"r": "order"}, "stop_when": {"r": {"above": 0.1, "below": 0.9}}}, "stop at once"),
        ({"observe": {"k": lambda ring: {"a": 1}}, "stop_when": {"k": {"above": 1}}}, "Choose from: k_a"),
    ],
)
def test_a_bad_request_is_refused(arguments, words):
    with pytest.raises(hpcring.InputError, match=words):
        hpcring.simulate(*random_ring(8, 1, 0), **arguments)
