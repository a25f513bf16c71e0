"""Simulates the contact process on a ring, and prints its density in time as a CSV table.

The answer is known, so the table tests `hpcring decay`. These commands make the two in tests/scaling/data:

    python -m tools.contact_process 3.26 3.28 3.29 3.305 3.32 3.34 > clean.csv
    python -m tools.contact_process --weak-share 0.3 3.6 4.0 4.4 4.7 5.0 5.4 5.8 > disordered.csv

All sites start alive. A living site dies at rate 1, and infects a random neighbour at the rate lambda, whose
values are the arguments. The critical rate is 3.29785, where the density falls as t^-0.159464 (Jensen, 1999).
Weak sites infect at a fifth of the rate. They raise the critical rate, and leave power laws below it (Vojta
and Dickison, arXiv:cond-mat/0505354).
"""

import click
import numba
import numpy as np

CRITICAL, EXPONENT, NU = 3.29785, 0.159464, 1.733847  # without weak sites; NU is ν for the time direction
WEAKNESS = 0.2  # the factor on the infection rate of a weak site
_PER_DECADE = 8


@numba.njit
def _densities(rates: np.ndarray, times: np.ndarray, state: np.uint64) -> np.ndarray:
    """The share of living sites at each of `times`, in one ring with an infection rate for each site.

    `state` seeds the random numbers. Each event picks a living site, which dies, infects or does nothing.
    Time goes on by the mean wait between events, which becomes exact when many sites are alive.
    """
    size, fastest = len(rates), rates.max()
    # The first `count` entries of `living` list the living sites, so that one can be picked at random.
    alive, living, count = np.ones(size, np.uint8), np.arange(size).astype(np.int32), size
    # A 32-bit draw below `death` kills the site, and one from there up to its `infection` infects.
    unit = 2.0**32 / (1 + fastest)
    death, infection = np.int64(unit), (unit * (1 + rates)).astype(np.int64)
    found, time = np.zeros(len(times)), 0.0
    for index, end in enumerate(times):
        while count and time < end:
            state += np.uint64(0x9E3779B97F4A7C15)  # SplitMix64
            bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            bits ^= bits >> np.uint64(31)
            # The upper 32 bits pick the site, and the lower 32 the event.
            place, draw = np.int64(bits >> np.uint64(32)) * count >> 32, np.int64(bits & np.uint64(2**32 - 1))
            site = living[place]
            time += 1 / (count * (1 + fastest))
            if draw < death:
                count -= 1
                alive[site], living[place] = 0, living[count]
            elif draw < infection[site]:
                other = site + 2 * (draw & 1) - 1
                if other < 0 or other == size:  # across the ends of the array, which closes the ring
                    other %= size
                if not alive[other]:
                    alive[other], living[count] = 1, other
                    count += 1
        found[index] = count / size
    return found


def simulate(
    rates: tuple[float, ...], *, size: int, rings: int, duration: float, weak_share: float = 0, seed: int = 0
) -> np.ndarray:
    """An array with the columns lambda, t, mean density and its error, over `rings` rings for each rate.

    Each ring has `size` sites, and draws its own weak ones with the probability `weak_share`.
    """
    times = np.geomspace(1, duration, 1 + round(_PER_DECADE * np.log10(duration)))
    random, rows = np.random.default_rng(seed), []
    for rate in rates:
        runs = []
        for _ in range(rings):
            site_rates = rate * np.where(random.random(size) < weak_share, WEAKNESS, 1.0)
            runs.append(_densities(site_rates, times, random.integers(2**64, dtype=np.uint64)))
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
