"""Hold noisy runs at the default step to exact averages, and to the slip rates of a much shorter step.

python -m tools.noise_check [averages] [slips] [washboard]     (about twenty minutes for all)
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.special import ive

import hpcring
from hpcring.model.phases import curvature

SIZE, SEEDS = 4096, 12
XY = "sum(sin(theta[j] - theta[0]) for j in near(1))"
WASHBOARD = "omega - sin(theta[0])"


def show(name: str, observable: Callable[[np.ndarray], np.ndarray], exact: float, **options: Any) -> None:
    flat, shares = np.zeros(SIZE), []
    for seed in range(SEEDS):
        run = hpcring.simulate(flat, flat, 200, 1500, sample_every=1, seed=seed, **options)
        shares.append(100 * (observable(run.trajectory.phases).mean() / exact - 1))
    error = np.std(shares, ddof=1) / np.sqrt(SEEDS)
    print(f"{name}, step {run.step:.3g}: {np.mean(shares):+.3f}% ± {error:.3f}%", flush=True)


def bond_order(phases: np.ndarray) -> np.ndarray:
    return np.cos(np.diff(phases))


def averages() -> None:
    for noise in (0.05, 1 / 3, 0.5, 1):
        exact = ive(1, 1 / noise) / ive(0, 1 / noise)
        show(f"pairwise, D = {noise:.3g}", bond_order, exact, coupling=0, pairwise=1, noise=noise)
    show("three-body, D = 0.001", lambda phases: curvature(phases) ** 2, 0.002, noise=0.001)


def show_slips(name: str, omega: np.ndarray, time: float, **options: Any) -> None:
    """Compare with a quarter of the step. Slips come in groups, so the errors are those between seeds."""

    def rate(step: float | None) -> tuple[float, float, float]:
        runs = [hpcring.simulate(omega, 0 * omega, 50, time, step, seed=s, **options) for s in range(SEEDS)]
        rates = np.array([each.slips for each in runs]) / omega.size / time
        return rates.mean(), rates.std(ddof=1) / np.sqrt(SEEDS) / rates.mean(), runs[0].step

    default, first_error, step = rate(None)
    fine, second_error, _ = rate(step / 4)
    bias, error = default / fine - 1, np.hypot(first_error, second_error)
    print(f"{name}, step {step:.3g}: slip rate {fine:.2g}, bias {bias:+.1%} ± {error:.1%}", flush=True)


def slips() -> None:
    ring, lattice = np.zeros(SIZE), np.zeros((64, 64))
    for noise, time in ((0.12, 3000), (0.13, 1500), (0.5, 50)):
        show_slips(f"the paper's ring, D = {noise}", ring, time, noise=noise)
    for noise, time in ((0.6, 1500), (0.66, 700), (0.9, 50)):
        show_slips(f"the XY model, D = {noise}", lattice, time, equation=XY, noise=noise)
    for tilt, noise, time in ((0.5, 0.1, 1500), (0.9, 0.02, 200), (0.5, 1, 50)):
        show_slips(f"washboard, tilt {tilt}, D = {noise}", ring + tilt, time, equation=WASHBOARD, noise=noise)


def washboard_velocity(tilt: float, noise: float) -> float:
    """Stratonovich's formula for the mean velocity of dθ/dt = tilt − sin θ + noise."""

    def inner(x: float) -> float:
        return quad(lambda y: np.exp((np.cos(x - y) - np.cos(x) - tilt * y) / noise), 0, 2 * np.pi)[0]

    return 2 * np.pi * noise * -np.expm1(-2 * np.pi * tilt / noise) / quad(inner, 0, 2 * np.pi)[0]


def washboard() -> None:
    for tilt, noise in ((0.9, 0.05), (0.5, 1 / 3), (0.5, 1), (2, 0.1), (9, 1)):
        omega, options = np.full(SIZE, tilt), {"equation": WASHBOARD, "noise": noise}
        runs = [hpcring.simulate(omega, 0 * omega, 50, 1000, seed=s, **options) for s in range(SEEDS)]
        shares = np.array([each.velocity for each in runs]) / washboard_velocity(tilt, noise) - 1
        error = shares.std(ddof=1) / np.sqrt(SEEDS)
        print(f"tilt {tilt}, D = {noise:.3g}: velocity {shares.mean():+.2%} ± {error:.2%}", flush=True)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (averages, slips, washboard)}
    for name in sys.argv[1:] or parts:
        parts[name]()
