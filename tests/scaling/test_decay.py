"""Tests of scaling in time, on the contact process and on synthetic curves.

The tables in data/ are the output of the two commands in the help of tools/contact_process.py.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import hpcring
from hpcring.scaling.decay import decay
from hpcring.scaling.finite import largest_sizes
from hpcring.scaling.histories import make_histories
from hpcring.scaling.slopes import course
from hpcring.scaling.time_noise import with_noise
from tests.scaling.test_collapse import PUBLIC, needs_public
from tools import contact_process, directed_percolation
from tools.decay_coverage import measure_single_runs, synthetic

DATA = Path(__file__).parent / "data"
TIME = np.logspace(0, 4, 33)


def histories(curves, noise=0.005, claimed=1.0):
    """Noisy curves from a dict of exact values by (size, x). The error bars are `claimed` times the noise."""
    random = np.random.default_rng(1)
    rows = [
        np.broadcast_arrays(*key, TIME, y * (1 + noise * random.standard_normal(len(y))), claimed * noise * y)
        for key, y in curves.items()
    ]
    return make_histories(np.hstack(rows))[0]


def test_the_simulated_process_has_its_exact_start():
    times, densities = contact_process.simulate((0.0,), size=20_000, rings=2, duration=10)[:5, 1:3].T
    assert densities == pytest.approx(np.exp(-times), rel=0.01)
    table = np.loadtxt(DATA / "contact-clean.csv", delimiter=",", skiprows=1)
    fresh = contact_process.simulate((3.26,), size=5000, rings=12, duration=100, seed=1)
    assert np.all(np.abs(fresh[:, 2] - table[:17, 2]) < 4 * np.hypot(fresh[:, 3], table[:17, 3]))


def test_the_contact_process_with_no_curve_at_its_critical_point():
    found = hpcring.decay(DATA / "contact-clean.csv")
    assert (found.verdict, found.law, found.found.powers) == ("good", "power", None)
    assert found.critical.value == pytest.approx(contact_process.CRITICAL, rel=0.002)
    assert found.decay_exponent.value == pytest.approx(contact_process.EXPONENT, abs=0.02)
    assert abs(found.critical.value - contact_process.CRITICAL) < 2 * found.critical.error < 0.005
    assert abs(found.inv_nu.value - 1 / contact_process.NU) < 2 * found.inv_nu.error < 0.1
    assert [one.behaviour for one in found.curves] == ["dies"] * 3 + ["lasts"] * 3
    assert found.found.bracket == (3.29, 3.305)


@pytest.mark.parametrize("rates", [(), (4.4, 4.7, 5), (4.7, 5, 5.4, 5.8)])
def test_quenched_disorder_gives_a_range_of_power_laws(rates):
    found = hpcring.decay(DATA / "contact-disordered.csv", where={"lambda": rates} if rates else None)
    low, high = found.found.powers
    assert contact_process.CRITICAL < low <= 4.7 and high >= 5
    assert found.law != "power" and "Griffiths" in " ".join(found.messages)


def test_activated_decay_is_told_from_a_power_law():
    curves, truth = synthetic("activated", 2)
    found = decay(curves)
    assert (found.verdict, found.law) == ("good", "activated")
    for name, value in truth.items():
        assert abs(found.estimates[name].value - value) < 3 * found.estimates[name].error


@pytest.mark.parametrize(("kind", "index"), [("plateau", 0), ("plateau", 1), ("range", 0), ("range", 1)])
def test_curves_with_no_transition_give_no_law(kind, index):
    found = decay(synthetic(kind, index)[0])
    assert found.verdict != "good" and found.law == "undecided"
    assert found.messages[-1].startswith("Run next")


@pytest.mark.parametrize(
    ("value", "noise", "behaviour"),
    [
        (TIME**-0.5, 0.005, "power"),
        (TIME**-0.5 * np.exp(-TIME / 2000), 0.005, "dies"),
        (TIME**-0.5 * (TIME < 20), 0.005, "dies"),
        (0 * TIME, 0.005, "dies"),
        (0.1 + 1 / TIME, 0.005, "lasts"),
        (np.log(3 * TIME) ** -0.38, 0.001, "undecided"),
        (TIME**-0.05, 0.2, "undecided"),
    ],
)
def test_the_behaviour_of_one_curve(value, noise, behaviour):
    [history], *_ = with_noise(histories({(1, 0): value}, noise))
    assert course(history).behaviour == behaviour


def test_local_exponents_have_the_errors_of_their_noise():
    curves = with_noise(histories({(1, x): TIME**-0.3 for x in range(30)}))[0]
    scores = np.array([(one.local - 0.3) / one.local_error for one in map(course, curves)])
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("claimed", "warning"), [(0.0, "Without error bars"), (0.2, "The points scatter")])
def test_absent_or_understated_error_bars(claimed, warning):
    curves, _, said = with_noise(histories({(1, x): TIME**-0.3 for x in range(5)}, claimed=claimed))
    assert warning in said
    assert np.median([one.error / one.value for one in curves]) == pytest.approx(0.005, rel=0.3)


def test_two_sizes_that_have_both_died_do_not_part():
    died = {(size, 1.0): np.where(TIME < 100, 1 / TIME, 0.0) for size in (100, 400)}
    assert not largest_sizes(with_noise(histories(died))[0])[1].failed


def test_a_small_system_cuts_the_large_one_short():
    def ending(size):
        return TIME**-0.3 * np.exp(-((TIME / size) ** 2))

    found = decay(histories({(size, 0): ending(size) for size in (1000, 4000)}))
    [only] = found.courses
    assert found.checks[-1].failed and only.history.size == 4000
    assert only.behaviour == "power" and 400 < only.until < 2500
    assert decay(histories({(size, 0): ending(1e3 * size) for size in (1000, 4000)})).checks[-1].passed
    assert decay(histories({(1000, 0): ending(1000)})).checks[-1].passed is None


@settings(derandomize=True, max_examples=3, deadline=None, phases=[Phase.generate])
@given(
    unit=st.sampled_from([-1e3, 1e-9]), second=st.sampled_from([1e-3, 50]), gain=st.sampled_from([1e-9, 1e6])
)
def test_the_units_do_not_matter(unit, second, gain):
    x, time, value, error = np.loadtxt(DATA / "contact-clean.csv", delimiter=",", skiprows=1).T
    points = np.array([np.ones_like(x), 7 + unit * x, second * time, gain * value, gain * error])
    found = decay(make_histories(points)[0])
    assert (found.verdict, found.law) == ("good", "power")
    critical = (found.estimates["critical"].value - 7) / unit
    assert critical == pytest.approx(contact_process.CRITICAL, rel=0.001)
    assert found.estimates["decay_exponent"].value == pytest.approx(contact_process.EXPONENT, abs=0.005)


def test_a_sample_that_goes_on_keeps_a_curve_from_dying():
    [dying] = histories({(1, 0): np.exp(-TIME / 30) / TIME})
    lingering = replace(dying, value=dying.value + 1e-6, error=dying.error + 1e-6)
    found = [course(one).behaviour for one in with_noise([dying, lingering])[0]]
    assert found == ["dies", "undecided"]


def test_uncertain_error_bars_widen_the_noise():
    [curve] = histories({(1, 0): TIME**-0.5})
    plain, wary = (course(with_noise([replace(curve, caution=each)])[0][0]) for each in (1, 3))
    assert wary.last.error == pytest.approx(3 * plain.last.error)


def test_single_runs_collapse_and_bracket_the_critical_point():
    # tools/decay_coverage.py measures this on 100 sets.
    counts = measure_single_runs(range(8))
    assert counts["no collapse"] == 0 and counts["bracket holds"] == 8 and counts["critical given"] >= 4


def test_the_noise_of_a_single_run_is_that_between_runs():
    random, time = np.random.default_rng(0), np.arange(1.0, 2001)
    runs = [
        directed_percolation.densities(directed_percolation.CRITICAL, 3000, 2000, random) for _ in range(40)
    ]
    points = np.hstack([np.broadcast_arrays(1, index, time, run, np.nan) for index, run in enumerate(runs)])
    exponents = [course(one).last for one in with_noise(make_histories(points)[0])[0]]
    values, errors = np.transpose([(one.value, one.error) for one in exponents])
    assert abs(values.mean() - directed_percolation.EXPONENT) < 3 * values.std() / np.sqrt(40)
    assert 0.7 < values.std() / errors.mean() < 1.3


@pytest.mark.parametrize("rows_after", [0, 1, 30])
def test_a_curve_that_reaches_zero_has_died(rows_after):
    time = np.arange(1.0, 2002 + rows_after)
    curves = {0.5: np.column_stack([time, time**-0.16 * (time <= 2000)])}
    found = hpcring.decay(curves | {0.7: np.column_stack([time, 0.5 + 1 / time])})
    assert [one.behaviour for one in found.curves] == ["dies", "lasts"]
    # It was a power law until then, so it may have been critical, or above.
    assert found.found.bracket == (None, 0.7)


@needs_public
def test_the_made_single_runs():
    critical = directed_percolation.CRITICAL
    single, stopping, extinct = (
        hpcring.decay(PUBLIC / f"made/{name}.csv") for name in ("single_runs", "stops_at_zero", "extinct")
    )
    for found in (single, stopping):
        advised = map(float, re.search(r"values from (\S+) to (\S+),", found.messages[-1]).groups())
        assert found.verdict != "no collapse"
        assert all(low < critical < high for low, high in (found.found.bracket, advised))
    assert [one.behaviour == "dies" for one in stopping.curves] == [
        one.x < critical for one in stopping.curves
    ]
    assert [one.behaviour for one in extinct.curves] == ["dies"] * 4
    assert "Columns: x = p; t = t; value = rho; error = none." in str(single)
