"""The density of the contact process on a ring, started full: a table with a known answer for `decay`.

    python -m tools.contact_process 3.26 3.28 3.29 3.305 3.32 3.34 > clean.csv
    python -m tools.contact_process --weak-share 0.3 3.6 4.0 4.4 4.7 5.0 5.4 5.8 > disordered.csv

A site dies at rate 1, and infects a random neighbour at the rate lambda. The critical rate is 3.29785, where
the density falls as t^-0.159464 (Jensen, 1999). Weak sites infect at a fifth of the rate.
They raise the critical rate, and leave power laws below it (Vojta and Dickison, arXiv:cond-mat/0505354).
"""

import click
import numba
import numpy as np

CRITICAL, EXPONENT, NU = 3.29785, 0.159464, 1.733847
WEAKNESS = 0.2
_PER_DECADE = 8


@numba.njit
def _densities(rates: np.ndarray, times: np.ndarray, state: np.uint64) -> np.ndarray:
    """Each event picks a living site. Time goes on by the mean wait, which is exact for many of them."""
    size, fastest = len(rates), rates.max()
    alive, living, count = np.ones(size, np.uint8), np.arange(size).astype(np.int32), size
    unit = 2.0**32 / (1 + fastest)
    death, infection = np.int64(unit), (unit * (1 + rates)).astype(np.int64)
    found, time = np.zeros(len(times)), 0.0
    for index, end in enumerate(times):
        while count and time < end:
            state += np.uint64(0x9E3779B97F4A7C15)  # SplitMix64
            bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            bits ^= bits >> np.uint64(31)
            place, draw = np.int64(bits >> np.uint64(32)) * count >> 32, np.int64(bits & np.uint64(2**32 - 1))
            site = living[place]
            time += 1 / (count * (1 + fastest))
            if draw < death:
                count -= 1
                alive[site], living[place] = 0, living[count]
            elif draw < infection[site]:
                other = site + 2 * (draw & 1) - 1
                other = size - 1 if other < 0 else 0 if other == size else other
                if not alive[other]:
                    alive[other], living[count] = 1, other
                    count += 1
        found[index] = count / size
    return found


def simulate(
    rates: tuple[float, ...], *, size: int, rings: int, duration: float, weak_share: float = 0, seed: int = 0
) -> np.ndarray:
    """Rows of lambda, t, the density and its error. Each ring has its own weak sites."""
    times = np.geomspace(1, duration, 1 + round(_PER_DECADE * np.log10(duration)))
    random, rows = np.random.default_rng(seed), []
    for rate in rates:
        runs = [
            _densities(
                rate * np.where(random.random(size) < weak_share, WEAKNESS, 1.0),
                times,
                random.integers(2**64, dtype=np.uint64),
            )
            for _ in range(rings)
        ]
        error = np.std(runs, axis=0, ddof=1) / np.sqrt(rings)
        rows.append(np.column_stack([np.full(len(times), rate), times, np.mean(runs, axis=0), error]))
    return np.vstack(rows)


@click.command(help=__doc__)
@click.argument("rates", nargs=-1, required=True, type=click.FloatRange(0))
@click.option("--size", type=click.IntRange(3), default=10_000, show_default=True)
@click.option("--rings", type=click.IntRange(2), default=24, show_default=True)
@click.option("--duration", type=click.FloatRange(10), default=1e4, show_default=True)
@click.option("--weak-share", type=click.FloatRange(0, 1), default=0.0)
@click.option("--seed", type=click.IntRange(0), default=0)
def main(
    rates: tuple[float, ...], size: int, rings: int, duration: float, weak_share: float, seed: int
) -> None:
    print("lambda,t,density,error")
    for row in simulate(rates, size=size, rings=rings, duration=duration, weak_share=weak_share, seed=seed):
        print("{:g},{:.6g},{:.6g},{:.3g}".format(*row))


if __name__ == "__main__":
    main()
