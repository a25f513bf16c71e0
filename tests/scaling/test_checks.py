"""Tests that corrections to scaling are noticed, even where the curves collapse within their noise."""

import numpy as np
import pytest

import hpcring
from hpcring.scaling.collapse import collapse
from hpcring.scaling.curves import make_curves
from tests.scaling.test_collapse import PUBLIC, needs_public
from tools.fss_coverage import measure


def fitted(distorted):
    """Collapse noisy curves `distorted(z, size)`, whose true values are critical 1, inv_nu 1 and kappa 0."""
    size, z = np.repeat(16.0 * 2 ** np.arange(5), 21), np.tile(np.linspace(-3, 3, 21), 5)
    value = distorted(z, size) + 0.003 * np.random.default_rng(2).standard_normal(len(z))
    return collapse(make_curves(size, 1 + z / size, value, np.full(len(z), 0.003)), resamples=20)


def failed(found):
    return {check.name for check in found.checks if check.failed}


def test_clean_curves_pass_every_check():
    found = fitted(lambda z, size: 1.5 + np.tanh(z))
    assert found.verdict == "good" and [check.passed for check in found.checks] == [True] * 6


@pytest.mark.parametrize(
    ("distorted", "check", "name", "truth"),
    [
        (lambda z, size: 1.5 + np.tanh(2 * z / np.log(size) ** 0.5), "corrections", "inv_nu", 1),
        (lambda z, size: (1.5 + np.tanh(z)) * np.log(size) ** 0.3, "corrections", "kappa", 0),
        (lambda z, size: 1.5 + np.tanh(z + 4 / np.log(size)), "crossings", "critical", 1),
    ],
)
def test_a_correction_that_the_fit_absorbs_is_found(distorted, check, name, truth):
    found = fitted(distorted)
    assert found.verdict != "good" and check in failed(found)
    assert abs(found.estimates[name].value - truth) < 2.5 * found.estimates[name].error
    assert found.messages[-1].startswith("Run next: sizes 512 and 1024")


def test_the_largest_size_must_be_predicted():
    found = fitted(lambda z, size: 1.5 + np.tanh(z * np.where(size == 256, 1.1, 1)))
    assert found.verdict != "good"


def test_good_fits_of_corrected_data_cover_the_truth():
    # tools/fss_coverage.py measures this closely.
    shares = [list(measure(kind, range(8), 20)[0].values()) for kind in ("power", "logarithmic")]
    assert np.mean(shares) > 0.55


@needs_public
@pytest.mark.parametrize(
    ("files", "options", "check"),
    [
        ("potts-q4/L*.dat", {"columns": {"x": 1, "value": 8, "error": 10}}, "drift"),
        ("made/log_correction.dat", {}, "corrections"),
        ("made/drifting_crossings.dat", {}, "crossings"),
    ],
)
def test_public_sets_with_corrections_are_not_good(files, options, check):
    found = hpcring.fss(PUBLIC.glob(files), resamples=20, **options)
    assert found.verdict in ("drifts", "unconstrained") and check in failed(found)


@needs_public
def test_public_peaks():
    sharp = hpcring.fss(PUBLIC / "made/sharp_peak.dat", resamples=20)
    [peaks] = [one for one in sharp.landmarks if one.name == "peak"]
    assert np.all(np.abs(peaks.points.value - [1.21575, 1.10788, 1.05394, 1.02697]) < peaks.points.error)
    noisy = hpcring.fss(PUBLIC / "made/noisy_tails.dat", resamples=20)
    assert [one.name for one in noisy.landmarks] == ["crossing"]
