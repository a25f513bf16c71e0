"""Tests of the BKT form, and that a power law is not taken for granted."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.special import expit

import hpcring
from hpcring.cli import commands
from hpcring.scaling.curves import make_curves
from hpcring.scaling.forms import make_form
from hpcring.scaling.master_curve import Problem
from tests.scaling.test_collapse import PUBLIC, needs_public
from tools.fss_coverage import measure, synthetic


def table(curve, sizes, grid, noise=0.003, name="L"):
    size = np.repeat(np.array(sizes, float), len(grid(sizes[0])))
    x = np.concatenate([grid(each) for each in sizes])
    exact = curve(size, x)
    error = noise * np.repeat(np.abs(exact).reshape(len(sizes), -1).max(axis=1), len(x) // len(sizes))
    return {
        name: size,
        "x": x,
        "y": exact + error * np.random.default_rng(3).standard_normal(len(x)),
        "err": error,
    }


def failed(found):
    return {check.name for check in found.checks if check.failed}


BKT = table(
    lambda size, x: size**-0.125 * expit(2 - 0.8 * (x - 0.9) * np.log(size / 0.7) ** 2),
    [8, 16, 32, 64, 128],
    lambda size: np.linspace(0.7, 1.3, 21),
)


@pytest.mark.parametrize("fix", [{}, {"kappa": -0.125}, {"n0": 0.7}])
def test_the_bkt_form_finds_its_parameters(fix):
    found = hpcring.fss(BKT, form="BKT", fix=fix, resamples=30)
    assert (found.form, found.verdict, found.inv_nu.value) == ("bkt", "good", None)
    for name, truth in {"critical": 0.9, "ln_n0": np.log(0.7), "kappa": -0.125}.items():
        assert abs(found.estimates[name].value - truth) <= 3 * found.estimates[name].error < 0.5
    low, high = found.as_dict()["collapse"]["best"]["window"]
    assert low < 0 < high < 0.4 * np.log(128 / 0.5) ** 2


@pytest.mark.parametrize("name", ["power", "bkt"])
def test_the_derivatives_of_each_form_are_those_of_its_chi2(name):
    curves = make_curves(*BKT.values())
    form = make_form(name, curves.sizes, {}, correction=True)
    problem, at = (
        Problem(curves.size, curves.x, curves.value, curves.error, form),
        np.array([0.92, 0.7, -0.1, 1]),
    )
    knots = problem._choose_knots(at)
    solution = problem._evaluate(at, knots)
    steps = [
        problem._evaluate(at + each, knots).chi2 - problem._evaluate(at - each, knots).chi2
        for each in 1e-5 * np.eye(4)
    ]
    assert -2 * solution.residual @ solution.jacobian == pytest.approx(np.array(steps) / 2e-5, rel=1e-3)


def test_the_bkt_form_from_the_command_line(tmp_path):
    np.savez(tmp_path / "xy.npz", **BKT)
    arguments = ["fss", str(tmp_path / "xy.npz"), "--form", "bkt", "--resamples=20"]
    found = json.loads(
        CliRunner().invoke(commands, [*arguments, "--json", "-o", str(tmp_path / "out")]).stdout
    )
    assert found["form"] == "bkt" and found["ln_n0"]["status"] == "fitted" and found["nu"]["value"] is None
    assert (tmp_path / "out/fss-collapse.png").exists()
    assert "(ln N - ln_n0)^2" in CliRunner().invoke(commands, arguments).stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"form": "kt2"}, "Choose power or bkt"),
        ({"form": "bkt", "fix": {"nu": 1}}, "no parameter 'nu'.*ln_n0"),
        ({"form": "bkt", "fix": {"n0": 8}}, "at or above the smallest size"),
        ({"form": "bkt", "fix": {"n0": -1}}, "cannot be fixed"),
        ({"fix": {"n0": 1}}, "no parameter 'n0'"),
        ({"dimension": 0}, "from 1 to 10"),
    ],
)
def test_options_that_do_not_suit_the_form(options, words):
    with pytest.raises(hpcring.InputError, match=words):
        hpcring.fss(BKT, **options)


def test_a_power_law_is_no_good_bkt_transition():
    data = table(
        lambda size, x: 1.5 + np.tanh((x - 1) * size),
        [8, 16, 32, 64],
        lambda size: 1 + np.linspace(-3, 3, 17) / size,
    )
    assert hpcring.fss(data, resamples=20).verdict == "good"
    assert hpcring.fss(data, form="bkt", resamples=20).verdict != "good"


@pytest.mark.parametrize(("kind", "check"), [("bkt", "bkt"), ("kosterlitz", "bkt"), ("first_order", "order")])
def test_other_transitions_are_no_good_power_laws(kind, check):
    # tools/fss_coverage.py measures this closely.
    verdicts = measure(kind, range(10), 20)[1]
    assert verdicts["good"] == 0 and verdicts[check] >= 6


def test_bkt_fits_cover_the_truth():
    coverage, verdicts = measure("bkt", range(20), 20, form="bkt")
    assert verdicts["good"] >= 15 and 0.5 < np.mean(list(coverage.values())) < 0.9


def test_the_correction_finds_the_transition_of_the_flow_equations():
    misses = []
    for index in range(7):
        curves, truth = synthetic("kosterlitz", index)
        data = (curves.size, curves.x, curves.value, curves.error)
        found = hpcring.fss(*data, form="bkt", correction=True, fix={"kappa": 0}, resamples=20)
        misses.append(abs(found.collapse.fit.parameters[0] / truth["critical"] - 1))
    assert np.median(misses) < 0.015


def test_the_xy_model_as_hpcring_has_run_it():
    path = Path(__file__).parent / "data/xy.csv"
    found = hpcring.fss(path, resamples=20)
    assert found.verdict != "good" and "bkt" in failed(found)
    found = hpcring.fss(path, form="bkt", resamples=50)
    assert abs(found.critical.value - 0.8929) < min(found.critical.error, 0.03)


def two_phases(observable, power, name="L"):
    def grid(size):
        return 1 + np.linspace(-5, 5, 21) / size**power

    return table(
        lambda size, x: observable(expit((x - 1) * size**power), size**power),
        [8, 16, 32, 64],
        grid,
        name=name,
    )


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (two_phases(lambda w, volume: 0.2 + w, 2), {}, r"volume N\^2, and the height stays the same"),
        (two_phases(lambda w, volume: volume * w * (1 - w), 3), {}, r"volume N\^3, and the height grows"),
        (two_phases(lambda w, volume: volume * w * (1 - w), 1), {}, r"volume N\^1, and the height grows"),
        (two_phases(lambda w, volume: 0.2 + w, 1), {"dimension": 1}, r"volume N\^1"),
        (two_phases(lambda w, volume: 2 / 3 - np.log(volume) * w * (1 - w), 1), {}, "a dip that deepens"),
    ],
)
def test_the_signs_of_a_first_order_transition_are_named(data, options, words):
    found = hpcring.fss(data, resamples=20, **options)
    assert found.verdict != "good" and "order" in failed(found)
    assert re.search(f"first-order.*{words}.*would decide", found.messages[0])


def test_the_dimension_decides_which_exponent_is_that_of_the_volume():
    assert hpcring.fss(two_phases(lambda w, volume: 0.2 + w, 2), dimension=4, resamples=20).verdict == "good"
    for name, remarks in (("L", 0), ("N", 1)):
        found = hpcring.fss(two_phases(lambda w, volume: 0.2 + w, 1, name), resamples=20)
        assert found.verdict == "good" and sum("first-order" in each for each in found.messages) == remarks


def test_an_exponent_that_slides_as_the_window_narrows_is_not_good():
    def curve(size, x):
        z = (x - 1) * size
        return 1.5 + np.tanh(z * (size / 32) ** (0.15 * np.log(np.abs(z) + 0.1)))

    found = hpcring.fss(
        table(curve, [16, 32, 64], lambda size: 1 + np.linspace(-2, 2, 41) / size, 0.004), resamples=20
    )
    assert found.verdict == "drifts" and found.inv_nu.status == "drifts"
    assert "inv_nu falls steadily" in " ".join(found.messages)


@needs_public
def test_the_made_bkt_table():
    found = hpcring.fss(PUBLIC / "made/bkt.csv", resamples=50)
    assert found.verdict == "poor" and failed(found) == {"bkt"} and "would decide" in found.messages[0]
    found = hpcring.fss(PUBLIC / "made/bkt.csv", form="bkt")
    assert abs(found.critical.value - 0.9) < 3 * found.critical.error < 0.1
    assert abs(found.kappa.value + 0.125) < 3 * found.kappa.error < 0.05
