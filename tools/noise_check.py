"""Hold the stationary averages of noisy rings to the exact ones, at the default step and at others.

python -m tools.noise_check      (about five minutes)
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ive

import hpcring
from hpcring.model.phases import curvature

SIZE, SEEDS = 4096, 12


def show(name: str, observable: Callable[[np.ndarray], np.ndarray], exact: float, **options: Any) -> None:
    flat, shares = np.zeros(SIZE), []
    for seed in range(SEEDS):
        run = hpcring.simulate(flat, flat, 200, 1500, sample_every=1, seed=seed, **options)
        shares.append(100 * (observable(run.trajectory.phases).mean() / exact - 1))
    error = np.std(shares, ddof=1) / np.sqrt(SEEDS)
    print(f"{name}, step {run.step:.3g}: {np.mean(shares):+.3f}% ± {error:.3f}%", flush=True)


def bond_order(phases: np.ndarray) -> np.ndarray:
    return np.cos(np.diff(phases))


def show_slips(name: str, **options: Any) -> None:
    flat = np.zeros(SIZE)
    default = hpcring.simulate(flat, flat, 200, 1000, seed=0, **options)
    fine = hpcring.simulate(flat, flat, 200, 1000, default.step / 8, seed=0, **options)
    change, error = default.slips / fine.slips - 1, np.sqrt(2 / fine.slips)
    rate = fine.slips / SIZE / 1000
    print(
        f"{name}: slip rate {rate:.2g} at an eighth of the default step; at that {change:+.1%} ± {error:.1%}"
    )


def main() -> None:
    defaults = [(noise, None) for noise in (0.05, 0.2, 1 / 3, 0.5, 1, 2)]
    for noise, step in [*defaults, (1, 0.2), (1, 0.1), (1, 0.05)]:
        exact = ive(1, 1 / noise) / ive(0, 1 / noise)
        show(f"pairwise, D = {noise:.3g}", bond_order, exact, coupling=0, pairwise=1, noise=noise, step=step)
    show("three-body, D = 0.001", lambda phases: curvature(phases) ** 2, 0.002, noise=0.001)
    for noise in (0.25, 0.5, 2):
        show_slips(f"pairwise, D = {noise}", coupling=0, pairwise=1, noise=noise)
    for noise in (0.14, 0.5):
        show_slips(f"three-body, D = {noise}", noise=noise)


if __name__ == "__main__":
    main()
