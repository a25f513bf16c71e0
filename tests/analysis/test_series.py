"""Sampled observables and lifetimes, from a results file to tables, fits and the report."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import hpcring
from hpcring.analysis.ensemble import Points, average
from hpcring.cli.export import export
from tests.support import cli

pytestmark = pytest.mark.usefixtures("compiled")
KURAMOTO = {
    "equation": "omega + K * mean(sin(theta[j] - theta[0]) for j in everyone)",
    "distribution": "gaussian",
}


@pytest.fixture(scope="module")
def kuramoto(sweep):
    return sweep(
        model=KURAMOTO,
        grid={"N": [20, 40, 80], "delta": 1, "K": {"start": 0.6, "stop": 3, "num": 9}, "seeds": 20},
        time={"transient": 30, "measure": 40},
        observe={"r": {"of": "order", "every": 2}, "lam": {"of": "lyapunov", "count": 2}},
    )


@pytest.fixture(scope="module")
def roughening(sweep):
    return sweep(
        model={"coupling": 0, "pairwise": 1, "distribution": "gaussian"},
        grid={"N": 1024, "delta": 0.01, "seeds": 12},
        start="twisted",
        time={"transient": 0, "measure": 1000},
        observe={"w2": {"of": "roughness", "per_decade": 6}},
    )


def exported(*arguments):
    done = CliRunner().invoke(export, list(map(str, arguments)), catch_exceptions=False)
    return pd.read_csv(io.StringIO(done.stdout))


def test_the_averages_are_moments_over_time_and_seeds(kuramoto):
    results, summary = hpcring.load(kuramoto), exported(kuramoto, "--summary")
    for point in summary.iloc[::5].itertuples():
        samples = np.array([results.series("r", row)["values"] for row in results.rows(N=point.N, K=point.K)])
        mean, square, fourth = (np.trapezoid(samples**power).mean() / 20 for power in (1, 2, 4))
        assert (point.r, point.r_susceptibility) == pytest.approx((mean, point.N * (square - mean**2)))
        assert point.r_binder == pytest.approx(1 - fourth / (3 * square**2))
        left_out = [point.N * np.delete(samples, seed, 0).var() for seed in range(20)]
        assert point.r_susceptibility_error == pytest.approx(np.std(left_out) * 19**0.5, rel=0.25)
    assert {"lam_1", "lam_2_binder_error", "velocity"} < set(summary)


def test_any_stored_column_has_its_averages(kuramoto):
    runs, summary = hpcring.load(kuramoto).to_pandas(), exported(kuramoto, "--observable", "VELOCITY")
    by_point = runs.groupby(["N", "K"]).velocity
    np.testing.assert_allclose(summary.velocity_std, by_point.std())
    np.testing.assert_allclose(summary.velocity_susceptibility, summary.N * by_point.var().to_numpy())
    found = hpcring.fss(kuramoto, x="K", observable="velocity_susceptibility", resamples=20)
    np.testing.assert_allclose(found.collapse.curves.value, summary.velocity_susceptibility)
    with pytest.raises(hpcring.InputError, match=r"no observable 'r_fourth'. Choose from lam_1, lam_2, r, F"):
        hpcring.fss(kuramoto, x="K", observable="r_fourth")


def test_a_series_as_a_table_and_in_xarray(kuramoto):
    results, table = hpcring.load(kuramoto), exported(kuramoto, "--series", "r")
    assert list(table) == ["N", "K", "delta", "t", "value", "error", "seeds"]
    pd.testing.assert_frame_equal(table, results.to_pandas("series", "r"), check_dtype=False)
    dataset = results.to_xarray()
    np.testing.assert_allclose(dataset.r_time, np.arange(30, 71, 2))
    np.testing.assert_allclose(dataset.r_series.integrate("r_time") / 40, dataset.r)
    np.testing.assert_allclose(dataset.r_series.mean("seed").values.ravel(), table.value)
    np.testing.assert_allclose(dataset.r_series.std("seed", ddof=1).values.ravel() / 20**0.5, table.error)
    with pytest.raises(hpcring.InputError, match=r"several series. Choose from: lam_1, lam_2, r"):
        results.to_pandas("series")


def test_the_report_follows_the_first_observable_and_its_own_fluctuations(kuramoto, tmp_path):
    page = hpcring.report(kuramoto, output=tmp_path).read_text()
    assert "the mean of r is" in page and "Do the curves of r collapse" in page
    assert all((tmp_path / name).exists() for name in ("sampled.png", "series.png", "series-lam_2.csv"))
    peaks = pd.read_csv(tmp_path / "pseudo-critical.csv").query("name == 'susceptibility_peak'")
    assert len(peaks) and peaks.K.between(1.3, 2.4).all()
    with pytest.raises(hpcring.InputError, match="no observable 'w2'"):
        hpcring.report(kuramoto, output=tmp_path, observable="w2")


def test_small_all_to_all_runs_give_only_effective_exponents(kuramoto):
    found = hpcring.fss(kuramoto, x="K", observable="r", resamples=20)
    assert [check.failed for check in found.checks if check.name == "span"] == [True]
    assert found.verdict != "good" and "effective" in str(found)


def test_decay_finds_the_exponent_of_a_quantity_that_grows(roughening, tmp_path):
    done = cli("decay", roughening, "--observable", "w2", "--json")
    found = json.loads(done.stdout)
    (curve,) = found["curves"]
    assert found["grows"] and curve["behaviour"] == "power" and found["verdict"] != "good"
    # In the linear ring each mode relaxes alone, which gives W ∝ t^(3/4) until the ring's size is felt.
    rates, time = 2 * (1 - np.cos(2 * np.pi * np.arange(1, 1024) / 1024)), np.geomspace(100, 1000, 7)
    roughness = np.sum((np.expm1(-rates * time[:, None]) / rates) ** 2, axis=1)
    exact = np.polyfit(np.log(time), np.log(roughness), 1)[0]
    assert abs(curve["exponent"]["value"] - exact) < 2 * curve["exponent"]["error"] < 0.12
    hpcring.load(roughening).to_pandas("series").to_csv(tmp_path / "w2.csv", index=False)
    from_table = hpcring.decay(tmp_path / "w2.csv")
    assert from_table.grows and from_table.curves[0].exponent.value == pytest.approx(
        curve["exponent"]["value"]
    )
    assert "growth exponent" in str(hpcring.decay(roughening))
    with pytest.raises(hpcring.InputError, match=r"no series 'F'. Choose from: w2"):
        hpcring.decay(roughening, observable="F")


def test_a_transition_is_found_as_well_in_growth_as_in_decay(tmp_path):
    table = pd.read_csv("tests/scaling/data/contact-clean.csv", comment="#")
    x, t, value, error = (table[name] for name in table.columns[-4:])
    pd.DataFrame({"x": x, "t": t, "value": 1 / value, "error": error / value**2}).to_csv(
        tmp_path / "inverse.csv", index=False
    )
    found = hpcring.decay(tmp_path / "inverse.csv")
    assert found.grows and found.law == "power"
    assert abs(found.critical.value - 3.29785) < 2 * found.critical.error


def test_censored_lifetimes_give_the_true_mean_with_an_honest_error():
    random, points, seeds = np.random.default_rng(0), 300, 60
    times = random.exponential(100, points * seeds)
    runs = {
        "N": np.full(len(times), 5),
        "delta": np.repeat(np.arange(points), seeds),
        "seed": np.tile(np.arange(seeds), points),
        "stop_time": np.where(times < 80, times, np.nan),
        "duration": np.minimum(times, 80),
    }
    value, error = average(Points.of(runs), "stop_time")
    assert np.isnan(value).mean() < 0.04  # by chance, a constant rate seems to change
    assert np.nanmedian(value) == pytest.approx(100, rel=0.04)
    assert 0.6 < np.mean(np.abs(value - 100) < error) < 0.77
    assert average(Points.of(runs), "stopped")[0].mean() == pytest.approx(1 - np.exp(-0.8), abs=0.01)


def test_runs_that_never_stop_are_censored_in_a_sweep(sweep, tmp_path):
    clock = {"of": lambda ring: ring.time - 4 * ring.parameters["seed"], "every": 1}
    path = sweep(
        grid={"N": 5, "delta": 3, "seeds": 5},
        time={"transient": 0, "measure": 10, "stop_when": {"late": {"above": 0.5}}},
        observe={"late": clock},
    )
    np.testing.assert_array_equal(hpcring.load(path)["stop_time"], [0.5, 4.5, 8.5, np.nan, np.nan])
    (row,) = exported(path, "--summary").itertuples()
    assert np.isnan(row.stop_time) and (row.median_stop_time, row.stopped) == pytest.approx((8.5, 0.6))
    assert exported(path, "--series", "late").seeds.tolist() == [5] * 2 + [4] * 4 + [3] * 4 + [2]
    assert "2 of 5 runs had not stopped by t = 10" in hpcring.report(path, output=tmp_path).read_text()


def test_runs_that_stop_in_the_transient_are_not_free_of_slips_and_one_event_gives_no_mean(sweep, tmp_path):
    path = sweep(
        model={"lag": 0.1},
        grid={"N": 9, "delta": 9, "seeds": 6},
        time={"transient": 10, "measure": 20, "stop_when": {"seed_0": {"below": 0.5}}},
        observe={"seed_0": lambda ring: ring.parameters["seed"]},
    )
    (row,) = exported(path, "--summary").itertuples()
    assert (row.slip_free, row.slips) == (0, pytest.approx(hpcring.load(path)["slips"][1:].mean()))
    assert np.isnan(row.stop_time) and (row.slips_seeds, row.stop_time_seeds) == (5, 0)
    page = hpcring.report(path, output=tmp_path).read_text()
    assert "1 of 6 runs met their condition at the start" in page and "free of slips" not in page


def test_an_observable_that_still_drifts_counts_as_unsettled(sweep):
    def unsettled(function):
        path = sweep(
            grid={"N": 8, "delta": 0.1, "seeds": 12}, time={"transient": 300, "measure": 50}, observe=function
        )
        return json.loads(cli("status", path, "--json").stdout)["unsettled"]

    assert unsettled({"clock": lambda ring: ring.time}) and not unsettled({"r": "order"})
