"""Tests of the data collapse, on synthetic curves with known parameters and on public data sets."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcring
from hpcring.scaling.collapse import collapse
from hpcring.scaling.curves import make_curves
from tools.fss_coverage import measure, synthetic

PUBLIC = Path(__file__).parents[3] / "shared" / "fss-data"
needs_public = pytest.mark.skipif(not PUBLIC.exists(), reason="the public data sets are not here")
TRUTH = {"critical": 0.7, "inv_nu": 0.8, "kappa": -0.3}


def table(model, *, sizes=(16, 32, 64, 128), noise=0.005, claimed=1.0):
    """Size, x, value and error of `model(z, size)` scaled by TRUTH, with errors `claimed` times the noise."""
    size = np.repeat(sizes, 19).astype(float)
    z = np.tile(np.linspace(-3, 3, 19), len(sizes))
    error = noise * size**-0.3
    value = model(z, size) * size**-0.3 + error * np.random.default_rng(3).standard_normal(len(z))
    return size, 0.7 + z * size**-0.8, value, claimed * error


def step(z, size):
    return 1.5 + np.tanh(z)


def assert_true_values(found):
    for name, truth in TRUTH.items():
        assert abs(found.estimates[name].value - truth) <= 3 * found.estimates[name].error < 0.15


@needs_public
@pytest.mark.parametrize(
    ("files", "options", "exact", "tolerance"),
    [
        ("ising/*-B.dat", {}, (0.4406868, 1, 0), (1e-4, 0.03, 0.03)),
        ("ising/*-B.dat", {"fix": {"kappa": 0}}, (0.4406868, 1, 0), (1e-4, 0.03, 0)),
        ("ising/*-X.dat", {}, (0.4406868, 1, 1.75), (1e-4, 0.03, 0.03)),
        ("site-percolation/*.dat", {"min_size": 128}, (0.592746, 0.75, -0.10417), (3e-4, 0.03, 0.01)),
    ],
)
def test_known_exponents(files, options, exact, tolerance):
    found = hpcring.fss(PUBLIC.glob(files), resamples=20, **options)
    assert found.verdict == "good"
    values = np.array([found.critical.value, found.inv_nu.value, found.kappa.value])
    assert np.all(np.abs(values - exact) <= tolerance)


def test_intervals_cover_the_truth():
    # 24 sets give the coverage to about ±8%; tools/fss_coverage.py measures it closely.
    shares = [measure(kind, range(8), 25)[0].values() for kind in ("independent", "correlated", "seeds")]
    assert 0.52 < np.mean([list(one) for one in shares]) < 0.85


@pytest.mark.parametrize("index", [0, 6, 12, 18, 24])
def test_data_with_no_scaling_form_give_no_critical_point(index):
    found = collapse(synthetic("unscalable", index)[0], resamples=20)
    assert found.verdict in ("no collapse", "unconstrained")
    assert found.estimates["critical"].value is None
    assert found.messages


def test_curves_that_ignore_the_size_mark_no_critical_point():
    size, x = np.repeat([8.0, 16, 32], 15), np.tile(np.linspace(0, 1, 15), 3)
    value = np.tanh(6 * x - 3) + 0.01 * np.random.default_rng(0).standard_normal(45)
    found = collapse(make_curves(size, x, value, np.full(45, 0.01)), resamples=20)
    assert found.verdict == "unconstrained"
    assert found.estimates["critical"].value is None


def test_two_sizes_are_no_proof_of_three_parameters():
    curves = make_curves(*table(step, sizes=(16, 128)))
    assert collapse(curves, resamples=20).verdict == "poor"
    assert collapse(curves, fix={"kappa": -0.3}, resamples=20).verdict == "good"


def test_a_pure_power_law_leaves_the_exponents_open():
    found = collapse(make_curves(*table(lambda z, size: z)), resamples=20)
    assert found.estimates["inv_nu"].value is None and found.estimates["kappa"].value is None


@settings(derandomize=True, max_examples=4, deadline=None)
@given(
    shift=st.floats(-1e3, 1e3), unit=st.sampled_from([-1e4, -1.0, 1e-3]), gain=st.sampled_from([-1e9, 1e-9])
)
def test_the_units_do_not_matter(shift, unit, gain):
    size, x, value, error = table(step)
    found = collapse(make_curves(size, shift + unit * x, gain * value, abs(gain) * error), resamples=20)
    assert (found.estimates["critical"].value - shift) / unit == pytest.approx(0.7, abs=5e-4)
    assert found.estimates["inv_nu"].value == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("names", [["critical"], ["inv_nu", "kappa"], list(TRUTH)])
def test_any_parameter_can_be_fixed(names):
    found = collapse(make_curves(*table(step)), fix={name: TRUTH[name] for name in names}, resamples=20)
    assert [name for name, one in found.estimates.items() if one.status == "fixed"] == names
    assert_true_values(found)


def test_a_wrong_fixed_value_is_rejected():
    assert collapse(make_curves(*table(step)), fix={"kappa": 0.5}, resamples=20).verdict == "no collapse"


def test_a_correction_to_scaling_is_fitted():
    def corrected(z, size):
        return step(z, size) + (4 + z) / size

    curves = make_curves(*table(corrected, sizes=8 * 2 ** np.arange(7), noise=0.001))
    found = collapse(curves, correction=True, resamples=20)
    assert_true_values(found)
    assert found.estimates["omega"].value == pytest.approx(1, abs=0.1)


def test_the_window_and_sizes_leave_out_what_does_not_scale():
    def spoilt(z, size):
        return step(z, size) + (np.abs(z) > 2.2) * 2 / size + 0.2 * (size == 8)

    found = collapse(make_curves(*table(spoilt, sizes=(8, 16, 32, 64, 128))), resamples=20)
    assert found.fit.cut.smallest == 16 and found.fit.cut.share < 1
    assert_true_values(found)


@pytest.mark.parametrize(("claimed", "message"), [(0.0, "Without error bars"), (0.25, "The points scatter")])
def test_absent_or_understated_error_bars(claimed, message):
    found = collapse(make_curves(*table(step, claimed=claimed)), resamples=20)
    assert found.verdict == "poor" and message in found.messages[0]
    assert_true_values(found)
