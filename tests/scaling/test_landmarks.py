"""Tests of pseudo-critical points (peaks, passages and crossings), and of their limits at infinite size."""

import numpy as np
import pytest

from hpcring.scaling.curves import make_curves
from hpcring.scaling.extrapolation import Series, extrapolate
from hpcring.scaling.landmarks import crossings, passages, peaks
from hpcring.scaling.peaks import peak

SIZES = 16.0 * 2 ** np.arange(6)


def curves_of(shape, grid):
    """Noisy curves `shape(x, size)` with resamples, each on its own grid `grid(size)`."""
    x = np.hstack([grid(size) for size in SIZES])
    size = np.repeat(SIZES, len(x) // len(SIZES))
    noise = 0.002 * np.random.default_rng(0).standard_normal((101, len(x)))
    return make_curves(size, x, shape(x, size) + noise[0], np.full(len(x), 0.002), deviations=noise[1:])


def scaled_grid(size):
    return 5 + np.linspace(-4, 5, 25) * size**-0.6


def series(values, error):
    noise = np.random.default_rng(1).standard_normal((201, len(values))) * error
    noise[1:] += noise[0]
    return Series(SIZES[: len(values)], values + noise, error * np.ones(len(values)))


def assert_near(points, expected):
    assert len(points.size) == len(expected)
    assert np.all(np.abs(points.value - expected) < 3.5 * points.error)


def test_peaks_and_their_limit():
    found = peaks(curves_of(lambda x, size: 1 / (1 + ((x - 5) * size**0.6 - 1) ** 2), scaled_grid))
    assert_near(found, 5 + SIZES**-0.6)
    fit = extrapolate(found)
    assert abs(fit.limit.value - 5) < 3 * fit.limit.error < found.value[-1] - 5
    assert abs(fit.exponent.value - 0.6) < 3 * fit.exponent.error < 0.15


def test_peaks_on_a_logarithmic_grid():
    grid = np.geomspace(1e-3, 2, 21)
    found = peaks(curves_of(lambda x, size: np.exp(-(np.log(x * size / 5) ** 2) / 2), lambda size: grid))
    assert found.value == pytest.approx(5 / SIZES, rel=0.03)
    assert extrapolate(found, limit=0.0).exponent.value == pytest.approx(1, abs=0.02)


def test_passages_and_crossings():
    curves = curves_of(lambda x, size: -np.tanh((x - 5) * size**0.6 - 0.5), scaled_grid)
    assert_near(passages(curves, 0.0), 5 + 0.5 * SIZES**-0.6)
    assert_near(crossings(curves), np.full(5, 5.0))
    assert len(peaks(curves).size) == len(passages(curves, 2.0).size) == 0


def test_a_jump_within_one_step_is_known_to_that_step_only():
    found = passages(curves_of(lambda x, size: 1.0 * (x < 2.2), lambda size: np.arange(5.0)), 0.5)
    assert found.error == pytest.approx(np.full(6, 12**-0.5), rel=0.3)


def test_a_logarithmic_drift_has_no_limit():
    fit = extrapolate(series(2 - 0.03 * np.log(SIZES), 0.002))
    assert fit.limit.value is None and "converge" in fit.message


def test_a_level_sequence_has_no_exponent():
    fit = extrapolate(series(np.full(6, 3.0), 0.01))
    assert abs(fit.limit.value - 3) < 2 * fit.limit.error
    assert fit.exponent.value is None


def test_two_sizes_need_a_fixed_parameter():
    two = series(1 + 4 / SIZES[:2], 1e-4)
    assert extrapolate(two).limit.value is None
    assert extrapolate(two, exponent=1.0).limit.value == pytest.approx(1, abs=1e-3)


def noisy_peak(shape, x, error, random):
    value = shape(x) + error * random.standard_normal(len(x))
    return peak(x, value + error * np.vstack([0 * x, random.standard_normal((60, len(x)))]), error + 0 * x)


def test_a_flat_tail_has_no_peak():
    random = np.random.default_rng(0)
    found = [noisy_peak(np.tanh, np.linspace(-3, 12, count), 0.01, random) for count in (15, 60, 200) * 70]
    assert sum(one is not None for one in found) <= 2


@pytest.mark.parametrize(
    ("step", "error"), [(0.15, 1e-5), (0.15, 0.02), (0.5, 1e-5), (0.5, 0.02), (1.0, 0.003)]
)
def test_a_skewed_peak_is_found_within_its_error_wherever_the_grid_lies(step, error):
    random, scores, grid_errors = np.random.default_rng(0), [], []
    for offset in np.linspace(0, step, 40, endpoint=False):
        grid = np.arange(-4, 6, step) + offset
        places, grid_error = noisy_peak(lambda z: np.exp(1 - z - np.exp(-z)), grid, error, random)
        scores.append(abs(places[0]) / np.hypot(places[1:].std(), grid_error))
        grid_errors.append(grid_error)
    assert np.median(grid_errors) < step / 3
    assert np.mean(np.array(scores) < 1) > 0.55 and np.mean(np.array(scores) < 3) >= 0.9
