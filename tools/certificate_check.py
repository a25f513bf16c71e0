"""Hold the certificate of locking to long integration, on random rings.

python -m tools.certificate_check [--rings 1500] [--smallest 3] [--largest 256] [--method fast]
"""

from dataclasses import dataclass
from functools import partial

import click
import numpy as np

import hpcring


@dataclass
class Tally:
    certified: int = 0
    wrong: int = 0  # slipped after the certificate, or ended elsewhere
    worst_velocity: float = 0.0


def check(rings: int, largest: int, seed: int, smallest: int = 3, method: str = "rk4") -> Tally:
    random, tally = np.random.default_rng(seed), Tally()
    for _ in range(rings):
        size = round(smallest * (largest / smallest) ** random.random())
        coupling = random.choice([0.3, 1.0, 2.5])
        delta = coupling * random.choice(
            [0.0, random.uniform(0, 2), random.uniform(1.7, 2.4)], p=[0.1, 0.6, 0.3]
        )
        omega, phases = delta * (random.random(size) - 0.5), random.uniform(0, 2 * np.pi, size)
        simulate = partial(hpcring.simulate, omega, phases, coupling=coupling, method=method)
        proven = simulate(0, 5000 / coupling, stop_when_locked=True)
        if not proven.locked:
            continue
        # The same path again, now on past the certificate; with rk4, until the velocities have converged.
        run, slips = simulate(proven.lock_time, 0), simulate(proven.lock_time, 2000 / coupling).slips
        for _ in range(2000):
            run = hpcring.simulate(omega, run.phases, 0, max(50, size**2 / 20) / coupling, coupling=coupling)
            slips += run.slips
            if np.ptp(run.mean_velocity) < 2e-11:
                break
        error = np.abs(run.mean_velocity - proven.velocity).max()
        tally.certified += 1
        tally.wrong += bool(slips or run.winding != proven.winding or error > 1e-9)
        tally.worst_velocity = max(tally.worst_velocity, error)
    return tally


@click.command(help=__doc__)
@click.option("--rings", default=1500)
@click.option("--smallest", default=3)
@click.option("--largest", default=256)
@click.option("--seed", default=0)
@click.option("--method", default="rk4")
def main(rings: int, smallest: int, largest: int, seed: int, method: str) -> None:
    tally = check(rings, largest, seed, smallest, method)
    print(f"{tally.certified} of {rings} rings certified, {tally.wrong} wrongly")
    print(f"largest error of the velocity: {tally.worst_velocity:.1e}")
    raise SystemExit(tally.wrong > 0)


if __name__ == "__main__":
    main()
