"""The benchmark's competitors must solve the same problem as each other, or its ratios mean nothing."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcring
from tests.support import angle_between
from tools.benchmark.baselines import calibration, fortran, libraries
from tools.benchmark.baselines.compiled import FLAGS
from tools.benchmark.baselines.general import METHODS, with_scipy
from tools.benchmark.baselines.typed import PROBLEMS, with_fortran

pytestmark = pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")


def ring(size):
    random = np.random.default_rng(size)
    return random.uniform(-1.1, 1.1, size), random.uniform(0, 2 * np.pi, size)


@pytest.mark.parametrize("size", [3, 37])
@pytest.mark.parametrize("flavour", ["O2", "native", "avx2"])
def test_fortran_agrees_with_dop853(flavour, size):
    if flavour == "avx2" and "avx2" not in Path("/proc/cpuinfo").read_text():
        flavour = "native"
    omega, phases = ring(size)
    exact = with_scipy("DOP853", 1e-12, omega, phases, 10.0)
    result = fortran(flavour)(omega, phases, 10.0)
    assert result.phases == pytest.approx(exact.phases, abs=2e-3)
    # Sampling v² at the start of each step errs by (step / 2)(v² at the start − v² at the end) / duration.
    v2 = [(omega + np.sin(np.roll(x, 1) - 2 * x + np.roll(x, -1))) ** 2 for x in (phases, exact.phases)]
    assert exact.F + 0.005 * (v2[0] - v2[1]) == pytest.approx(result.F, abs=3e-3)


def test_a_calibrated_library_is_as_accurate_as_rk4_and_no_more(monkeypatch):
    monkeypatch.setattr(calibration, "METHODS", {"scipy": METHODS["scipy"], "not_installed": []})
    monkeypatch.setattr(calibration, "_SPEED_TIME", 10.0)
    omega, phases = ring(64)
    solvers = libraries(omega, phases)
    assert list(solvers) == ["scipy"]
    exact = with_scipy("RK45", 1e-11, omega, phases, 10.0).phases
    errors = [
        np.linalg.norm(s(omega, phases, 10.0).phases - exact) for s in (solvers["scipy"], fortran("O2"))
    ]
    assert errors[1] / 20 < errors[0] <= errors[1]


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_the_fortran_and_the_terms_for_heyoka_are_the_typed_equation(problem):
    shape = {1: (32,), 2: (6, 6), 3: (5, 5, 5)}[problem.dimension]
    omega, phases = (each.reshape(shape) for each in ring(np.prod(shape)))
    ours = hpcring.simulate(omega, phases, 5, 0, 0.1, equation=problem.text)
    assert (omega + problem.coupling(np, ours.phases)).astype(float) == pytest.approx(ours.mean_velocity)
    if not problem.has_fortran:
        pytest.skip("needs FFTW")
    assert (
        angle_between(with_fortran(problem, FLAGS["native"][0], omega, phases, 5).phases, ours.phases) < 1e-10
    )
