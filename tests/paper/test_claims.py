"""Verdicts follow the data: each claim gets data in which it holds, and data in which it does not."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcring.paper import bursting, locking, plan
from hpcring.paper.claim import Claim
from hpcring.paper.measures import curve, gaussian_fit, growth_exponent, ratio
from hpcring.paper.table import judge

N = plan.SIZE


def verdict(claims, name):
    return {claim.name: claim.verdict for claim in claims}[name]


def ensemble(deltas, seeds=40, size=N, **shapes):
    """Runs whose columns follow these functions of Δ, with 2% noise."""
    delta, seed = np.repeat(np.array(deltas, float), seeds), np.tile(np.arange(seeds), len(deltas))
    random = np.random.default_rng(size)
    runs = {"N": np.full(len(seed), size), "delta": delta, "seed": seed}
    return runs | {name: shape(delta) * random.normal(1, 0.02, len(seed)) for name, shape in shapes.items()}


def joined(tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def changed(evidence, table, **columns):
    return replace(evidence, **{table: getattr(evidence, table) | columns})


@settings(derandomize=True, deadline=None)
@given(st.floats(-5, 5), st.floats(0, 5), st.floats(1e-3, 1), st.floats(0.01, 2.99))
def test_the_rule(low, width, error, sigmas):
    def judged(value, **more):
        return Claim(name="", statement="", quantity="", low=low, value=value, error=error, **more).verdict

    high = low + width
    assert judged(high + sigmas * error, high=high) == judged(low - sigmas * error, high=high) == "agrees"
    assert judged(high + (3 + sigmas) * error, high=high) == judged(low - (3 + sigmas) * error) == "differs"
    assert judged(low + sigmas * error, excess=True) == "differs"
    assert judged(low + (3 + sigmas) * error, excess=True) == "agrees"
    assert judged(math.nan) == "undecided"


def test_what_is_known_in_closed_form_comes_out_of_real_runs(evidence):
    claims = {claim.name: claim for claim in judge(evidence)}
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
    values = evidence.relaxed[column]
    wrong = changed(
        evidence, "relaxed", **{column: values + np.random.default_rng(0).normal(0, 1e-5, values.shape)}
    )
    assert verdict(locking.level_claims(wrong), name) == "differs"


def test_coherent_rings_and_a_wrong_period_differ(evidence):
    ones = np.ones(len(evidence.bands["order"]))
    ring = evidence.locked_examples[0]
    ring = replace(ring, profile={"phases": np.pi * 2 * np.arange(N) ** 2 / N})  # winding 2, labelled 4
    wrong = replace(changed(evidence, "bands", order=ones, gradient_order=ones), locked_examples=(ring,))
    assert [claim.verdict for claim in locking.pattern_claims(wrong)] == ["differs"] * 3


@pytest.mark.parametrize(
    "windings, expected",
    [
        (lambda z: np.clip(2.6 * z, -10, 10), ["agrees", "agrees", "agrees"]),
        (lambda z: 2.9 * z, ["agrees", "agrees", "differs"]),
        (lambda z: 6 * z, ["agrees", "differs", "differs"]),
        (lambda z: 0.5 * z + 3, ["differs", "differs", "agrees"]),
    ],
)
def test_basins(evidence, windings, expected):
    drawn = np.rint(windings(np.random.default_rng(1).normal(size=40_000))).astype(int)
    claims = locking.basin_claims(replace(evidence, basins={"winding": drawn}))
    assert [claim.verdict for claim in claims] == expected


def test_levels_that_stay_sharp_differ(evidence):
    assert [claim.verdict for claim in locking.band_claims(evidence)] == ["agrees"] * 3
    sharp = changed(evidence, "bands", velocity=np.sin(2 * np.pi * evidence.bands["winding"] / N))
    assert [claim.verdict for claim in locking.band_claims(sharp)] == ["differs"] * 3


@pytest.mark.parametrize("on_active, expected", [(True, "agrees"), (False, "differs")])
def test_bursts(evidence, on_active, expected):
    runs = ensemble(plan.FIGURE_3, ipr=lambda delta: delta ** (-1 if on_active else 1), slips=np.ones_like)
    omega = np.random.default_rng(2).uniform(-1.02, 1.02, (len(runs["seed"]), N))
    loud = np.abs(omega) > 1 if on_active else np.abs(omega) < 0.02
    runs |= {"site_omega": omega, "site_F": 0.01 + loud * (1 + omega**2)}
    assert [claim.verdict for claim in bursting.burst_claims(replace(evidence, uniform=runs))] == [
        expected
    ] * 3


@pytest.mark.parametrize("limit, slips, expected", [(2.0, 0, "agrees"), (1.99, 5, "differs")])
def test_threshold(evidence, limit, slips, expected):
    size = np.repeat([128, 256, 1024], 300)
    thresholds = {
        "N": size,
        "critical_delta": limit + np.random.default_rng(3).normal(2, 3, len(size)) / size,
    }
    other = changed(
        replace(evidence, thresholds=thresholds), "uniform", slips=0 * evidence.uniform["slips"] + slips
    )
    assert [claim.verdict for claim in bursting.threshold_claims(other)] == [expected] * 2


@pytest.mark.parametrize(
    "floor, exponent, peak, expected",
    [
        (0.001, 1.0, 2.0, ["agrees", "agrees", "agrees", "agrees"]),
        (0.001, 0.5, 2.1, ["agrees", "differs", "agrees", "differs"]),
        (0.5, 2.0, 2.5, ["differs", "differs", "differs", "differs"]),
    ],
)
def test_transition(evidence, floor, exponent, peak, expected):
    runs = ensemble(
        np.arange(50, 151) / 50,
        F=lambda delta: floor + np.maximum(delta - 2, 0) ** exponent,
        ipr=lambda delta: 0.1 + np.exp(-(((delta - peak) / 0.1) ** 2)),
    )
    claims = bursting.transition_claims(replace(evidence, uniform=runs, peak=runs))
    assert [claim.verdict for claim in claims] == expected


@pytest.mark.parametrize(
    "peak, power, expected", [(lambda size: 0.06, 1, "agrees"), (lambda size: 5 / size, 3, "differs")]
)
def test_lorentzian(evidence, peak, power, expected):
    def at(size):
        return ensemble(
            0.06 * 1.3 ** np.arange(-12, 7),
            size=size,
            F=lambda delta: delta**power,
            ipr=lambda delta: np.exp(-(np.log(delta / peak(size)) ** 2)),
        )

    claims = bursting.lorentzian_claims(replace(evidence, lorentzian=joined([at(64), at(256), at(512)])))
    assert [claim.verdict for claim in claims] == [expected] * 3


def test_a_curve_without_a_peak_is_undecided(evidence):
    runs = ensemble([0.02, 0.04, 0.06, 0.1, 0.2], F=lambda delta: delta, ipr=lambda delta: delta)
    claims = bursting.lorentzian_claims(replace(evidence, lorentzian=runs))
    assert [claim.verdict for claim in claims] == ["undecided", "undecided", "agrees"]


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
