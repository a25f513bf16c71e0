"""The records of slips in time (activity, last slips and rasters), against a plain NumPy integration."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcring
from hpcring.engine.rk4.tiles import TILE
from hpcring.model.phases import second_difference
from tests import reference
from tests.support import random_ring


def every_slip(omega, phases, steps):
    """Whether each site slipped in each step, as docs/model.md defines it."""
    x = [second_difference(phases)]
    for step in steps:
        phases = reference.rk4_step(phases, omega, step)
        x.append(second_difference(phases))
    return np.abs(np.diff(np.angle(np.exp(1j * np.array(x))), axis=0)) > np.pi


def assert_counted_as_in_numpy(run, omega, phases, steps):
    """Integrate the ring again with these step lengths, and compare every bin of the run's records."""
    slipped, times = every_slip(omega, phases, steps), np.cumsum(steps)

    def in_bins(edges):
        assert np.abs(np.append(0, times) - edges[:, None]).min(axis=1).max() < 1e-9
        return np.split(slipped, np.searchsorted(times, edges[1:-1] + 1e-9))

    bins = in_bins(run.activity.edges)
    assert run.activity.slips.tolist() == [each.sum() for each in bins]
    assert run.activity.active.tolist() == [each.any(axis=0).sum() for each in bins]
    last = np.where(slipped.any(axis=0), (slipped * times[:, None]).max(axis=0), np.nan)
    assert np.allclose(run.last_slip, last, rtol=0, atol=1e-9, equal_nan=True)
    columns = run.raster.site_edges[1:-1]
    cells = [[cell.sum() for cell in np.split(each, columns, axis=1)] for each in in_bins(run.raster.edges)]
    assert run.raster.slips.tolist() == cells


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    size=st.one_of(st.integers(3, 300), st.sampled_from([8192, 8193, 2 * TILE + 5])),
    delta=st.sampled_from([1.5, 2.2, 4.0]),
    transient=st.sampled_from([0, 0.03, 1, 6.4, 9.97]),
    measure=st.sampled_from([0.1, 6.5, 15]),
    per_decade=st.integers(1, 30),
    raster=st.fixed_dictionaries({"times": st.integers(1, 300), "sites": st.integers(1, 40)}),
    threads=st.integers(1, 3),
)
def test_counts_equal_numpys_bin_by_bin(size, delta, transient, measure, per_decade, raster, threads):
    omega, phases = random_ring(size, delta, seed=size)
    records = {"activity": {"per_decade": per_decade}, "raster": raster}
    run = hpcring.simulate(omega, phases, transient, measure, step=0.1, threads=threads, **records)
    counts = [int(np.ceil(window / 0.1 - 1e-9)) for window in (transient, measure)]
    steps = np.repeat([transient / max(1, counts[0]), measure / counts[1]], counts)
    assert_counted_as_in_numpy(run, omega, phases, steps)
    edges = run.activity.edges
    assert (edges[0], edges[-1]) == (0, transient + measure) and transient in edges
    assert run.activity.slips[edges[:-1] >= transient].sum() == run.slips
    assert run.raster.slips.shape == (min(raster["times"], len(steps)), min(raster["sites"], size))


@pytest.mark.parametrize("size", [24, 2 * TILE + 9])
def test_counts_with_substeps(size):
    omega, phases = random_ring(size, 1.0, seed=2)
    omega[7] = 13.0
    run = hpcring.simulate(omega, phases, 5, 10, activity=True, raster={"times": 11, "sites": 24})
    assert run.step == pytest.approx(0.1 / 3)
    assert_counted_as_in_numpy(run, omega, phases, np.full(450, 0.1 / 3))


@pytest.mark.parametrize("step", [0.25, 0.3, 0.6])
@pytest.mark.parametrize("size", [500, 8201])
def test_counts_with_long_steps(size, step):
    omega, phases = random_ring(size, 3.0, seed=4)
    with warnings.catch_warnings(action="ignore"):
        run = hpcring.simulate(omega, phases, 0, 40 * step, step, activity=True, raster={"sites": 9})
    assert_counted_as_in_numpy(run, omega, phases, np.full(40, step))


def test_averaged_sites_slip_at_their_mean_rate():
    omega, phases = random_ring(24, 0.5, seed=2)
    omega[7] = 150.0
    records = {"activity": True, "raster": {"times": 4, "sites": 24}}
    run, resolved = (hpcring.simulate(omega, phases, 20, 20, step, **records) for step in (None, 0.001))
    assert run.activity.slips[run.activity.edges[:-1] >= 20].sum() == run.slips
    rates = [each.activity.slips[-4:] / np.diff(each.activity.edges)[-4:] for each in (run, resolved)]
    assert rates[0] == pytest.approx(rates[1], rel=0.01)
    assert np.abs(run.raster.slips - resolved.raster.slips).max() <= 1
    assert run.activity.active[-1] == resolved.activity.active[-1] == 3
    assert run.last_slip[6:9] == pytest.approx(resolved.last_slip[6:9], abs=0.1)


def test_a_longer_run_has_the_bins_of_a_shorter_one():
    omega, phases = random_ring(50, 2.5, seed=1)
    short = hpcring.simulate(omega, phases, transient=100, measure=37, activity=True).activity
    long = hpcring.simulate(omega, phases, transient=1000, measure=0, activity=True).activity
    shared = len(short.slips) - 1
    assert short.edges[:-1].tolist() == long.edges[: shared + 1].tolist()
    assert short.slips[:shared].tolist() == long.slips[:shared].tolist()
    assert long.edges[1:] == pytest.approx(10 ** (np.arange(25) / 8), abs=0.05)


def test_a_locked_ring_stops_early_and_its_later_bins_are_zero():
    omega, phases = random_ring(64, 1.0, seed=3)
    run = hpcring.simulate(omega, phases, 1e10, 1e10, stop_when_locked=True, activity=True, raster=True)
    whole = hpcring.simulate(omega, phases, 0, 1000, activity=True)
    assert run.locked and run.activity.edges[-1] == 2e10
    assert not run.activity.slips[run.activity.edges[:-1] > run.lock_time].any()
    assert run.activity.slips.sum() == run.raster.slips[0].sum() == whole.slips > 0
    assert np.array_equal(run.last_slip, whole.last_slip, equal_nan=True)


def test_a_run_of_no_length_has_no_bins():
    run = hpcring.simulate([0, 1, 2], [0, 0, 0], measure=0, activity=True, raster=True)
    assert (run.activity.edges.tolist(), run.activity.slips.size, run.raster.slips.size) == ([0], 0, 0)
    assert np.isnan(run.last_slip).all()


def test_sample_sites_without_times_is_warned_of():
    with pytest.warns(UserWarning, match="sample_sites has no effect without sample_every"):
        assert hpcring.simulate(np.zeros(5), np.zeros(5), measure=1, sample_sites=[0]).trajectory is None
