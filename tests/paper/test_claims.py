"""Tests that the verdict on each claim of the paper follows from the data.

Each claim is given data in which it holds, and data in which it does not. The tests start from the results of
a real quick run (the fixture `evidence`), and replace some of them by made-up ones.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcring.paper import bursting, locking, plan
from hpcring.paper.claim import Claim
from hpcring.paper.measures import curve, gaussian_fit, growth_exponent, ratio
from hpcring.paper.table import measure_claims

N = plan.SIZE


def verdict(claims, name):
    return {claim.name: claim.verdict for claim in claims}[name]


def verdicts(claims):
    return [claim.verdict for claim in claims]


def ensemble(deltas, seeds=40, size=N, **shapes):
    """Make a table of runs, with a column for each function of Δ in `shapes`, and 2% noise on it."""
    delta, seed = np.repeat(np.array(deltas, float), seeds), np.tile(np.arange(seeds), len(deltas))
    random = np.random.default_rng(size)
    runs = {"N": np.full(len(seed), size), "delta": delta, "seed": seed}
    return runs | {name: shape(delta) * random.normal(1, 0.02, len(seed)) for name, shape in shapes.items()}


def joined(tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def with_columns(evidence, table, **columns):
    """Return a copy of `evidence` in which these columns of one table are replaced."""
    return replace(evidence, **{table: getattr(evidence, table) | columns})


@settings(derandomize=True, deadline=None)
@given(st.floats(-5, 5), st.floats(0, 5), st.floats(1e-3, 1), st.floats(0.01, 2.99))
def test_a_verdict_allows_three_standard_errors(low, width, error, sigmas):
    def verdict_on(value, **more):
        return Claim(name="", statement="", quantity="", low=low, value=value, error=error, **more).verdict

    high = low + width
    near, far = sigmas * error, (3 + sigmas) * error  # within three standard errors, and beyond them
    assert verdict_on(high + near, high=high) == verdict_on(low - near, high=high) == "agrees"
    assert verdict_on(high + far, high=high) == verdict_on(low - far) == "differs"
    assert verdict_on(low + near, excess=True) == "differs"
    assert verdict_on(low + far, excess=True) == "agrees"
    assert verdict_on(math.nan) == "undecided"


def test_what_is_known_in_closed_form_comes_out_of_real_runs(evidence):
    claims = {claim.name: claim for claim in measure_claims(evidence)}
    for name in ("velocities", "quantization", "eigenvalues", "period", "coherence", "local-coherence"):
        assert claims[name].verdict == "agrees"
    assert (claims["stability"].verdict, claims["stability"].value) == ("differs", 2)  # n = ±N/4
    # A band is as wide as the sample mean of ω, Δ/√(12N), to first order in Δ.
    assert claims["bands-overlap"].value == pytest.approx(N / math.sqrt(12 * N) / (2 * math.pi), rel=0.12)


@pytest.mark.parametrize(
    "name, column",
    [("velocities", "site_mean_velocity"), ("quantization", "velocity"), ("eigenvalues", "site_phases")],
)
def test_equations_fail_on_slightly_wrong_rings(evidence, name, column):
    noise = np.random.default_rng(0).normal(0, 1e-5, evidence.relaxed[column].shape)
    wrong = with_columns(evidence, "relaxed", **{column: evidence.relaxed[column] + noise})
    assert verdict(locking.level_claims(wrong), name) == "differs"


def test_coherent_rings_and_a_wrong_period_differ(evidence):
    ones = np.ones(len(evidence.bands["order"]))
    ring = evidence.locked_examples[0]
    ring = replace(ring, profile={"phases": np.pi * 2 * np.arange(N) ** 2 / N})  # winding 2, labelled 4
    wrong = replace(with_columns(evidence, "bands", order=ones, gradient_order=ones), locked_examples=(ring,))
    assert verdicts(locking.pattern_claims(wrong)) == ["differs"] * 3


@pytest.mark.parametrize(
    "windings, expected",
    [
        (lambda z: np.clip(2.6 * z, -10, 10), ["agrees", "agrees", "agrees"]),
        (lambda z: 2.9 * z, ["agrees", "agrees", "differs"]),
        (lambda z: 6 * z, ["agrees", "differs", "differs"]),
        (lambda z: 0.5 * z + 3, ["differs", "differs", "agrees"]),
    ],
)
def test_basin_claims_follow_the_distribution_of_windings(evidence, windings, expected):
    drawn = np.rint(windings(np.random.default_rng(1).normal(size=40_000))).astype(int)
    claims = locking.basin_claims(replace(evidence, basins={"winding": drawn}))
    assert verdicts(claims) == expected


def test_levels_that_stay_sharp_differ(evidence):
    assert verdicts(locking.band_claims(evidence)) == ["agrees"] * 3
    sharp = with_columns(evidence, "bands", velocity=np.sin(2 * np.pi * evidence.bands["winding"] / N))
    assert verdicts(locking.band_claims(sharp)) == ["differs"] * 3


@pytest.mark.parametrize("on_active, expected", [(True, "agrees"), (False, "differs")])
def test_burst_claims_follow_where_the_bursts_are(evidence, on_active, expected):
    runs = ensemble(plan.FIGURE_3, ipr=lambda delta: delta ** (-1 if on_active else 1), slips=np.ones_like)
    omega = np.random.default_rng(2).uniform(-1.02, 1.02, (len(runs["seed"]), N))
    bursts = np.abs(omega) > 1 if on_active else np.abs(omega) < 0.02
    runs |= {"site_omega": omega, "site_F": 0.01 + bursts * (1 + omega**2)}
    assert verdicts(bursting.burst_claims(replace(evidence, uniform=runs))) == [expected] * 3


@pytest.mark.parametrize("limit, slips, expected", [(2.0, 0, "agrees"), (1.99, 5, "differs")])
def test_threshold_claims_follow_the_thresholds_and_the_slips(evidence, limit, slips, expected):
    size = np.repeat([128, 256, 1024], 300)
    critical = limit + np.random.default_rng(3).normal(2, 3, len(size)) / size
    other = replace(evidence, thresholds={"N": size, "critical_delta": critical})
    other = with_columns(other, "uniform", slips=np.full_like(evidence.uniform["slips"], slips))
    assert verdicts(bursting.threshold_claims(other)) == [expected] * 2


@pytest.mark.parametrize(
    "floor, exponent, peak, expected",
    [
        (0.001, 1.0, 2.0, ["agrees", "agrees", "agrees", "agrees"]),
        (0.001, 0.5, 2.1, ["agrees", "differs", "agrees", "differs"]),
        (0.5, 2.0, 2.5, ["differs", "differs", "differs", "differs"]),
    ],
)
def test_transition_claims_follow_the_shapes_of_f_and_the_ipr(evidence, floor, exponent, peak, expected):
    runs = ensemble(
        np.arange(50, 151) / 50,
        F=lambda delta: floor + np.maximum(delta - 2, 0) ** exponent,
        ipr=lambda delta: 0.1 + np.exp(-(((delta - peak) / 0.1) ** 2)),
    )
    claims = bursting.transition_claims(replace(evidence, uniform=runs, peak=runs))
    assert verdicts(claims) == expected


@pytest.mark.parametrize(
    "peak, power, expected", [(lambda size: 0.06, 1, "agrees"), (lambda size: 5 / size, 3, "differs")]
)
def test_lorentzian_claims_follow_the_peak_and_the_growth(evidence, peak, power, expected):
    def at(size):
        return ensemble(
            0.06 * 1.3 ** np.arange(-12, 7),
            size=size,
            F=lambda delta: delta**power,
            ipr=lambda delta: np.exp(-(np.log(delta / peak(size)) ** 2)),
        )

    claims = bursting.lorentzian_claims(replace(evidence, lorentzian=joined([at(64), at(256), at(512)])))
    assert verdicts(claims) == [expected] * 3


def test_a_curve_without_a_peak_is_undecided(evidence):
    runs = ensemble([0.02, 0.04, 0.06, 0.1, 0.2], F=lambda delta: delta, ipr=lambda delta: delta)
    claims = bursting.lorentzian_claims(replace(evidence, lorentzian=runs))
    assert verdicts(claims) == ["undecided", "undecided", "agrees"]


def test_measures_recover_known_answers():
    runs = ensemble(np.linspace(2, 3, 11), F=lambda delta: 0.01 + (delta - 2) ** 1.5)
    exponent, error = growth_exponent(curve(runs, "F"), 2.0)
    assert abs(exponent - 1.5) < 3 * error < 0.05

    random = np.random.default_rng(4)
    mean, width, misfit = gaussian_fit(random.normal(1, 2, 5000))
    assert (mean, width) == pytest.approx((1, 2), abs=0.08) and 0.4 < misfit < 1.7
    assert gaussian_fit(random.laplace(1, 2, 5000))[2] > 5

    wholes = random.integers(1, 9, (2000, 50))
    values, errors = np.transpose([ratio(random.binomial(row, 0.3), row) for row in wholes])
    assert errors.mean() == pytest.approx(values.std(), rel=0.06)
