"""Measures what `decay` says of synthetic curves in time, and how often its 68% intervals hold the truth.

    python -m tools.decay_coverage [--sets 100] [KIND ...]

Every data set draws its own exponents, grid, times, direction, and size and correlation of the noise. For
each kind of data, the output counts the sets by the law found, those with the verdict "good", those of them
whose interval covers each true value, and those with a range of power laws. For single runs of directed
percolation, which are never "good", it counts the verdicts and how often the bracket holds the critical
point. docs/decay.md has the results.
"""

from collections import Counter

import click
import numpy as np

import hpcring
from hpcring.scaling.decay import decay
from hpcring.scaling.histories import History, make_histories
from tools import directed_percolation

# The kinds of data:
# power:     an ordinary transition
# activated: a transition with the exponents of the disordered contact process
# range:     power laws, with another exponent at each x
# plateau:   no transition: every curve levels off, at a height that grows with x
KINDS = ("power", "activated", "range", "plateau")


def synthetic(kind: str, index: int) -> tuple[list[History], dict[str, float]]:
    """Data set number `index` of a kind, and its true parameters."""
    random = np.random.default_rng([KINDS.index(kind), index])
    decades = random.integers(3, 7)
    time = np.logspace(0, decades, decades * random.choice([4, 8, 20]) + 1)
    # `sign` decides on which side of the critical point curves last, and `level` is the relative noise.
    critical, sign, level = random.uniform(0.3, 4), random.choice([-1, 1]), 10 ** random.uniform(-2.7, -1.7)
    # of the noise, between successive times
    correlation = np.exp(-np.log(time[1]) / random.choice([1e-3, 0.5, 2]))
    if kind == "activated":
        exponent, inv_nu, clock = 0.382, 0.5, np.log(time / random.uniform(0.05, 0.5))
    else:
        exponent, inv_nu, clock = random.uniform(0.12, 1), random.uniform(0.5, 1), time + random.uniform(0, 2)
    width, rows = random.uniform(1, 8) * clock[-1] ** -inv_nu, []
    for offset in np.linspace(-1, 1, random.integers(4, 9)) + random.uniform(-0.2, 0.2):
        at_critical = clock**-exponent
        if kind == "range":
            exact = clock ** -(0.87 - 0.6 * offset)
        elif kind == "plateau":
            exact = at_critical + at_critical[-1] * np.exp(2 * offset)
        else:
            z = offset * width * clock**inv_nu
            exact = at_critical * (np.logaddexp(0, 2 * z) / np.log(2)) ** (exponent / inv_nu)
        error = level * (time / time[-1]) ** 0.25 * np.maximum(exact, np.sqrt(at_critical * exact))
        noise = random.standard_normal(len(time))
        for step in range(1, len(time)):
            noise[step] = correlation * noise[step - 1] + np.sqrt(1 - correlation**2) * noise[step]
        x = np.full(len(time), critical + sign * offset * width)
        rows.append([np.ones(len(time)), x, time, exact + error * noise, error])
    return make_histories(np.hstack(rows))[0], {"critical": critical, "decay_exponent": exponent}


def measure_single_runs(sets: range) -> Counter[str]:
    """Count the verdicts, the brackets that hold p_c or have both ends, and the values given and covered."""
    counts: Counter[str] = Counter()
    truth = {"critical": directed_percolation.CRITICAL, "decay_exponent": directed_percolation.EXPONENT}
    for index in sets:
        found = hpcring.decay(directed_percolation.single_runs(index).T).found
        low, high = found.bracket
        counts[found.verdict] += 1
        counts["bracket holds"] += bool((low or 0.0) < truth["critical"] < (high or 1.0))
        counts["bracket has both ends"] += low is not None and high is not None
        for name, value in truth.items():
            if (estimate := found.estimates[name]).value is not None:
                counts[f"{name} given"] += 1
                counts[f"{name} covered"] += abs(estimate.value - value) <= estimate.error
    return counts


def measure(kind: str, sets: range) -> Counter[str]:
    counts: Counter[str] = Counter()
    for index in sets:
        histories, truth = synthetic(kind, index)
        found = decay(histories)
        counts[f"law {found.law}"] += 1
        if found.powers:
            counts["range"] += 1
        if found.verdict != "good":
            continue
        counts[f"good {found.law}"] += 1
        for name, value in truth.items():
            estimate = found.estimates[name]
            counts[f"{name} covered"] += abs((estimate.value or 0.0) - value) <= (estimate.error or 0.0)
    return counts


@click.command(help=__doc__)
@click.argument("kinds", nargs=-1, type=click.Choice([*KINDS, "single"]))
@click.option("--sets", type=click.IntRange(1), default=100)
def main(kinds: tuple[str, ...], sets: int) -> None:
    for kind in kinds or (*KINDS, "single"):
        counts = measure_single_runs(range(sets)) if kind == "single" else measure(kind, range(sets))
        summary = ", ".join(f"{name} {count}" for name, count in sorted(counts.items()))
        print(f"{kind:10}", summary, flush=True)


if __name__ == "__main__":
    main()
