"""Inputs on which a default could mislead, with their right values."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

import hpcring
from hpcring.config.schema import read_config
from hpcring.model.frequencies import Stream
from hpcring.sweep.grid import Sweep
from tests.support import changed, cli, random_ring, save
from tools.kill_test import datasets
from tools.noise_check import washboard_velocity

HERE = Path(__file__).parent
KURAMOTO = "omega + K * mean(sin(theta[j] - theta[0]) for j in everyone)"
PAIRWISE = "sum(sin(theta[j] - theta[0]) for j in near(1))"
X = "theta[1] - 2*theta[0] + theta[-1]"

pytestmark = pytest.mark.usefixtures("compiled")


@pytest.fixture
def results_of(tmp_path):
    def run(config):
        output = tmp_path / f"{len(list(tmp_path.iterdir()))}.h5"
        hpcring.run(HERE / f"{config}.yaml" if isinstance(config, str) else config, output)
        return hpcring.load(output)

    return run


def kuramoto(omega, coupling):
    def velocities(_, phases):
        waves = np.exp(1j * phases)
        return omega + coupling * (waves.mean() * waves.conj()).imag

    return velocities


def order(phases):
    return np.abs(np.exp(1j * phases).mean(axis=0))


# Fast sites.


def test_theta_neurons_are_resolved_since_omega_multiplies_their_phase(results_of):
    found = results_of("theta-neurons")
    assert found["velocity"][0] == pytest.approx(1.0719, abs=1e-4)
    assert found["F"][0] == pytest.approx(23.06, abs=0.01)
    assert found["slips"][0] == pytest.approx(3407, rel=1e-3)
    assert found.profile(0)["mean_velocity"].min() > -0.01  # a neuron rests or fires forward


def test_equal_fast_sites_lock_to_each_other(results_of):
    found = results_of("fast-group")
    assert order(found.profile(0)["phases"][:4]) == pytest.approx(1, abs=1e-3)
    assert 100 * found["r_variance"][0] == pytest.approx(0.080, abs=1e-3)


def test_an_outlier_among_neighbours_slips_at_its_own_rate():
    omega, phases = random_ring(16, 1, 0)
    omega[3] = 4021
    equation = "omega + sum(sin(theta[j] - theta[0]) + 0.2 * sin(2 * (theta[j] - theta[0])) for j in near(1))"
    assert hpcring.simulate(omega, phases, 20, 20, equation=equation).slips == pytest.approx(25_600, abs=5)


def test_an_averaged_site_has_the_mean_and_variance_that_the_mean_field_gives_it():
    omega, phases = random_ring(100, 0.4, 0)
    omega[:2] = 60, -300
    keys = {"equation": KURAMOTO, "parameters": {"K": 2}}
    averaged, resolved = (hpcring.simulate(omega, phases, 50, 500, step, **keys) for step in (None, 0.002))
    assert averaged.step == 0.05
    assert averaged.variance[:2] == pytest.approx(resolved.variance[:2], rel=0.01)
    assert (averaged.mean_velocity - omega)[:2] == pytest.approx(
        (resolved.mean_velocity - omega)[:2], rel=0.02
    )
    assert averaged.slips == pytest.approx(resolved.slips, abs=2)


def test_two_equal_outliers_of_the_papers_ring_are_resolved_and_a_lone_one_is_averaged():
    omega, phases = np.zeros(12), random_ring(12, 0, 0)[1]
    omega[3] = 200
    assert hpcring.simulate(omega, phases, 0, 1).step == 0.1
    omega[4] = 200
    default, fine = (hpcring.simulate(omega, phases, 0, 300, step) for step in (None, 0.001))
    assert default.mean_velocity == pytest.approx(fine.mean_velocity, abs=1e-4)


def test_plan_shows_what_an_outlier_costs_and_refuses_one_that_cannot_be_followed(tmp_path):
    config = {
        "model": {"pairwise": 1, "distribution": "lorentzian"},
        "grid": {"N": 500, "delta": 1, "seeds": 9},
    }
    shown = cli("plan", save(tmp_path / "c.yaml", config)).stdout
    hpcring.run(config | {"time": {"transient": 0, "measure": 0.1}}, tmp_path / "out.h5")
    shortest = float(shown.partition("divided down to ")[2].split()[0])
    assert 0.5 < shortest / hpcring.load(tmp_path / "out.h5")["step"].min() < 1.01
    with pytest.raises(hpcring.InputError, match=r"grid\.delta: at N = 500 .* narrower distribution"):
        hpcring.run(changed(config, grid={"delta": 1e6}), tmp_path / "never.h5")
    assert not (tmp_path / "never.h5").exists()
    with pytest.raises(hpcring.InputError, match="beyond the limits"):
        hpcring.simulate([0, 0, 1e12], [0, 1, 2], pairwise=1)


# Noise.


def test_rare_slips_of_the_noisy_ring_come_at_their_limiting_rate():
    """The limit is 1,660(40) slips, and a count of that size scatters by about 60."""
    flat = np.zeros(16384)
    assert hpcring.simulate(flat, flat, 50, 1500, noise=0.13, seed=0).slips == pytest.approx(1660, rel=0.1)


@pytest.mark.parametrize(("tilt", "noise"), [(0.9, 0.3), (0.5, 1), (2, 0.1)])
def test_a_tilted_washboard_drifts_at_stratonovichs_velocity(tilt, noise):
    flat = np.zeros(4096)
    run = hpcring.simulate(flat + tilt, flat, 20, 1000, equation="omega - sin(theta[0])", noise=noise, seed=0)
    assert run.velocity == pytest.approx(washboard_velocity(tilt, noise), rel=0.01)


# The slip angle.


def noisy_slips(equation, phases, noise, omega=0.0, **keys):
    return hpcring.simulate(
        omega + 0 * phases, phases, 0, 500, equation=equation, noise=noise, seed=0, **keys
    ).slips


@pytest.mark.parametrize(
    ("term", "rest"),
    [("+ sin(theta[0])", np.pi), ("+ cos(theta[0])", np.pi / 2), ("- sin(theta[0] - 2.5)", 2.5)],
)
def test_slips_are_counted_from_the_well_wherever_it_lies(term, rest):
    flat = np.zeros(2000)
    expected = noisy_slips("omega - sin(theta[0])", flat, 0.2)
    assert 5 < expected < 40  # Kramers's rate gives 14
    assert noisy_slips(f"omega {term}", flat + rest, 0.2) == expected


def test_an_equation_of_doubled_phases_counts_their_slips():
    flat, keys = np.zeros(500), {"step": 0.02}
    expected = noisy_slips(PAIRWISE, flat, 0.4, **keys)
    assert expected > 100
    assert (
        noisy_slips("sum(sin(2*theta[j] - 2*theta[0]) for j in near(1)) / 2", flat, 0.1, **keys) == expected
    )


@pytest.mark.parametrize("second", [0, 1e-9])
def test_a_repelling_ring_rests_in_antiphase_whatever_its_weak_terms(second):
    equation = f"omega - {PAIRWISE} + J2 * (sin(theta[2] - theta[0]) + sin(theta[-2] - theta[0]))"
    antiphase = np.pi * np.arange(500)
    assert noisy_slips(equation, antiphase, 0.1, parameters={"J2": second}) == 0
    attracting = noisy_slips(PAIRWISE, 0 * antiphase, 0.3, step=0.05)
    assert noisy_slips(equation, antiphase, 0.3, parameters={"J2": second}, step=0.05) == attracting > 50


def test_wells_may_differ_between_directions_and_between_sites():
    def along(offset):
        return f"(sin(theta[{offset.format(1)}] - theta[0]) + sin(theta[{offset.format(-1)}] - theta[0]))"

    stripes = np.pi * np.indices((16, 16))[1]
    expected = noisy_slips(PAIRWISE, 0 * stripes, 0.8)
    assert expected > 50
    striped = noisy_slips(f"{along('{}, 0')} - {along('0, {}')}", stripes, 0.8)
    assert striped == pytest.approx(expected, rel=0.3)  # chaos parts the two runs
    signs = np.resize([1.0, -1.0, -1.0], 600)
    expected = noisy_slips("-sin(theta[0])", 0 * signs, 0.3, step=0.05)
    assert noisy_slips("-omega * sin(theta[0])", np.pi * (signs < 0), 0.3, signs, step=0.05) == expected > 20


@pytest.mark.parametrize("nothing", ["0", "cos(pi/2)"])
@pytest.mark.parametrize("term", [f"sin({X})", "sin(theta[1] - theta[0])"])
def test_a_term_that_is_zero_to_rounding_chooses_no_angle(nothing, term):
    model = {"equation": f"omega + mean(sin(2*theta[j] - 2*theta[0]) for j in everyone) + {nothing} * {term}"}
    config = read_config({"model": model, "grid": {"N": 9, "delta": 1}})
    assert config.definitions.slip_angle == "2 * mean_phase"


def test_a_weak_repelling_three_body_term_leaves_the_curvature_in_its_well():
    assert noisy_slips(f"{PAIRWISE} - 0.01 * sin({X})", np.zeros(500), 0.04) == 0


def test_a_rigid_rotation_without_a_mean_phase_has_no_slips(results_of):
    model = {"equation": "omega + 1 - mean(sin(theta[j] - theta[0]) for j in everyone)"}
    assert not results_of({"model": model, "grid": {"N": [20, 200], "delta": 0, "seeds": 3}})["slips"].any()


def test_groups_without_a_mean_phase_still_slip_past_each_other():
    evenly = np.tile(np.arange(10) * np.pi / 5, 2)
    run = hpcring.simulate(
        np.repeat([0, 2 * np.pi], 10), evenly + 0.1, 0, 50, equation=KURAMOTO, parameters={"K": -1}
    )
    assert run.slips == pytest.approx(10 * 50, abs=10)


def test_a_weak_pairwise_term_hardly_moves_the_onset(results_of):
    answers = results_of("weak-pairwise").to_pandas("goal")
    assert answers["reached"].all()
    assert answers["value"].to_numpy() == pytest.approx(2.0, abs=0.08)


def test_a_sweep_has_one_slip_angle_and_each_equation_its_winding(results_of):
    time = {"transient": 200, "measure": 100, "stop_when_locked": False}
    found = results_of({"grid": {"N": 64, "delta": 2.5, "pairwise": [0, 1e-12], "seeds": 3}, "time": time})
    assert found.slip_angle == "curvature"
    assert found["slips"][3:] == pytest.approx(found["slips"][:3], rel=0.2)
    twisted = {"grid": {"N": 16, "delta": 0, "pairwise": [0, 1]}, "start": {"state": "twisted", "winding": 2}}
    assert results_of(twisted | {"time": time})["winding"].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("angle", "weights", "size"),
    [
        ("theta[1] - theta[0]", {1: 1, 0: -1}, 12),
        ("Bond", {1: 1, 0: -1}, 12),
        ("theta[0]", {0: 1}, 12),
        ("theta[3] - theta[-2] + pi/2", {3: 1, -2: -1}, 12),
        ("theta[3] - theta[-2] + pi/2", {3: 1, -2: -1}, 5000),
    ],
)
def test_the_slip_angle_that_is_asked_for_is_counted(angle, weights, size):
    omega, phases = random_ring(size, 3, 1)
    run = hpcring.simulate(omega, phases, 0, 20, slip_angle=angle, sample_every=0.1)
    angles = sum(n * np.roll(run.trajectory.phases, -offset, axis=1) for offset, n in weights.items())
    angles = np.angle(np.exp(1j * (angles + np.pi / 2 * ("pi" in angle))))
    assert run.slips == np.count_nonzero(np.abs(np.diff(angles, axis=0)) > np.pi) > 0


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"model": {"slip_angle": "kink"}}, "model.slip_angle: 'kink' is unknown"),
        ({"model": {"slip_angle": "sin(theta[1])"}}, "model.slip_angle: at character 1"),
        ({"model": {"slip_angle": "theta[0] - theta[0]"}}, "Give a sum of whole multiples"),
        ({"model": {"slip_angle": "theta[4] - theta[0]"}}, "model.slip_angle: at N = 8 it reaches too far"),
        ({"model": {"slip_angle": "mean_phase"}}, "no mean phase"),
        ({"model": {"slip_angle": "curvature", "dimension": 2}}, "belongs to a ring or a chain"),
        ({"model": {"slip_angle": "bond", "equation": "omega"}}, "has no neighbours"),
        ({"model": {"slip_angle": "bond"}, "time": {"method": "fast"}}, "curvature alone"),
    ],
)
def test_a_slip_angle_that_cannot_be_counted_is_refused(sections, message):
    with pytest.raises(hpcring.InputError, match=message):
        read_config({"grid": {"N": 8, "delta": 1}} | sections)


def test_a_file_keeps_its_slip_angle_as_it_grows(tmp_path):
    pairwise = {
        "model": {"pairwise": 1},
        "grid": {"N": 8, "delta": 5, "coupling": 0},
        "time": {"transient": 5},
    }
    grown, afresh = tmp_path / "grown.h5", tmp_path / "afresh.h5"
    hpcring.run(pairwise, grown)
    hpcring.run(both := changed(pairwise, grid={"coupling": [0, 1]}), grown)
    hpcring.run(changed(both, model={"slip_angle": "bond"}), afresh)
    assert hpcring.load(grown).slip_angle == "bond"
    assert datasets(grown) == datasets(afresh)
    with pytest.raises(hpcring.InputError, match="slip_angle is bond, but for the config it is curvature"):
        hpcring.run(changed(both, model={"slip_angle": "curvature"}), grown)
    hpcring.run(both, tmp_path / "curvature.h5")
    with pytest.raises(hpcring.InputError, match="slip_angle is bond in"):
        hpcring.merge(grown, tmp_path / "curvature.h5", output=tmp_path / "merged.h5")
    with pytest.raises(hpcring.InputError, match="slip_angle is bond in"):
        hpcring.fss(grown, tmp_path / "curvature.h5", x="coupling", observable="slip_free")


def test_another_sweep_in_the_output_is_named_before_its_slip_angle(tmp_path):
    config = {"grid": {"N": 8, "delta": 1}, "time": {"transient": 5}}
    hpcring.run(changed(config, model={"slip_angle": "theta[3] - theta[0]"}), tmp_path / "out.h5")
    with pytest.raises(hpcring.InputError, match=r"its runs have model\.equation"):
        hpcring.run(changed(config, model={"equation": KURAMOTO}, grid={"K": 1}), tmp_path / "out.h5")
    with pytest.raises(hpcring.InputError, match=r"model\.slip_angle, and at N = 5 it reaches too far"):
        hpcring.run(changed(config, grid={"N": [5, 8]}), tmp_path / "out.h5")


# Means over time, and stopping.


def test_beats_average_to_two_over_pi(results_of):
    assert results_of("beats")["r"][0] == pytest.approx(2 / np.pi, rel=0.01)


@pytest.mark.parametrize("beat", [2, 5, 10, 100])
def test_no_beat_keeps_time_with_the_samples(beat):
    omega, keys = 2 * np.pi * np.repeat([0, beat], 10), {"equation": KURAMOTO, "parameters": {"K": 0.01}}
    r = hpcring.simulate(omega, 0 * omega, 0, 100, observe={"r": "order"}, **keys).observed["r"]
    assert r.mean == pytest.approx(2 / np.pi, abs=0.03)  # three times the scatter of a thousand samples
    assert r.variance + r.mean**2 == pytest.approx(1 / 2, abs=0.03)


@pytest.mark.parametrize("times", [{}, {"per_decade": 8}, {"per_decade": 1}, {"every": 0.2}])
def test_a_column_is_the_mean_over_time_however_the_series_is_sampled(times):
    omega, phases = random_ring(32, 0.3, 0, "gaussian")
    t = np.linspace(0, 30, 3001)
    r = order(solve_ivp(kuramoto(omega, 2), (0, 30), phases, "DOP853", t, rtol=1e-9, atol=1e-9).y)
    mean, square = np.trapezoid([r, r**2], t) / 30
    keys = {"equation": KURAMOTO, "parameters": {"K": 2}, "observe": {"r": {"of": "order"} | times}}
    found = hpcring.simulate(omega, phases, 0, 30, **keys).observed["r"]
    assert found.mean == pytest.approx(mean, rel=2e-4)
    assert found.variance == pytest.approx(square - mean**2, rel=2e-3)


def test_runs_that_stop_early_have_means_under_the_default_transient(results_of):
    found = results_of("stop-in-transient")
    assert np.isfinite([found["F"], found["r"]]).all()
    assert found["duration"].max() == 6000
    assert np.isfinite(found["stop_time"][found["K"] == 2]).all()


@pytest.mark.parametrize("coupling", [2, 10, 40, 4000])
def test_stop_time_is_scipys_event_at_any_rate(results_of, coupling):
    config = yaml.safe_load((HERE / "stop-in-transient.yaml").read_text())
    config = changed(config, grid={"K": coupling, "seeds": 1}, observe={"r": "order"}, time={"measure": 20})
    sweep, seed = Sweep(read_config(config)), np.zeros(1, int)
    omega, phases = 0.3 * sweep.patterns(32, seed)[0], 2 * np.pi * sweep.draw(32, seed, Stream.PHASES)[0]

    def event(_, phases):
        return order(phases) - 0.8

    event.terminal = True
    exact = solve_ivp(
        kuramoto(omega, coupling), (0, 20), phases, "DOP853", events=event, rtol=1e-9, dense_output=True
    )
    found, t = results_of(config), np.linspace(0, exact.t[-1], 200)
    assert found["stop_time"][0] == pytest.approx(exact.t[-1], rel=0.002)
    assert found["r"][0] == pytest.approx(order(exact.sol(t)).mean(), rel=0.04)  # it runs on for under a step


def test_a_brief_passage_late_in_a_run_stops_it():
    """Three free phases come into line for a moment, once in 1000 units of time."""
    omega, phases = np.array([0, 1, 1 + np.pi / 500]), np.array([0, 0, np.pi])
    t = np.arange(0, 1000, 0.001)
    exact = t[np.argmax(order(phases[:, None] + np.outer(omega, t)) > 0.99)]
    keys = {"observe": {"r": "order"}, "stop_when": {"r": {"above": 0.99}}}
    assert hpcring.simulate(omega, phases, 0, 1000, equation="omega", **keys).stop_time == pytest.approx(
        exact, rel=0.02
    )


# Names and messages.


@pytest.mark.parametrize("name", ["ϵ", "µ", "ϕ"])
@pytest.mark.parametrize("section", ["model", "grid"])
def test_a_letter_that_python_would_change_names_a_parameter(results_of, name, section):
    def config(name):
        model = {"equation": f"omega + {name} * sin(theta[1] - theta[0])"}
        given = {"parameters": {name: 0.3}} if section == "model" else {name: 0.3}
        return changed(
            {"model": model, "grid": {"N": 8, "delta": 1}, "time": {"transient": 5}}, **{section: given}
        )

    found = results_of(config(name))
    assert found["F"] == results_of(config("a"))["F"]
    assert name in found or found.protocol[f"model.{name}"] == 0.3


def test_either_form_of_a_letter_gives_its_value_and_both_at_once_are_refused(results_of):
    assert np.isfinite(results_of("greek")["F"]).all()
    ring = random_ring(8, 1, 0)
    assert hpcring.simulate(*ring, equation="ϵ", parameters={"ε": 2}).velocity == pytest.approx(2)
    for equation, parameters in [("ϕ + φ", {"φ": 1}), ("φ", {"ϕ": 1, "φ": 2}), ("ϖ", {"ϖ": 1})]:
        with pytest.raises(hpcring.InputError, match="two forms of one letter"):
            hpcring.simulate(*ring, equation=equation, parameters=parameters)


@pytest.mark.parametrize(("value", "axis"), [("", ""), ("", ", K: 1"), ('""', ", K: 1"), (">", ", K: 1")])
def test_an_empty_equation_is_named_as_the_cause(tmp_path, value, axis):
    (tmp_path / "c.yaml").write_text(f"model:\n  equation: {value}\ngrid: {{N: 8, delta: 1{axis}}}\n")
    with pytest.raises(hpcring.InputError, match=r"line 2: model\.equation: it is empty"):
        read_config(tmp_path / "c.yaml")


def test_a_wide_range_on_a_large_lattice_is_checked_in_little_memory():
    model = {"equation": "omega + mean(sin(theta[j] - theta[0]) for j in near(199))", "dimension": 3}
    tracemalloc.start()
    try:
        protocol = read_config({"model": model, "grid": {"N": 400, "delta": 1}}).protocol
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert protocol.model.strength == pytest.approx(0.5)
