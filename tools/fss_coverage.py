"""Measures, on synthetic data, how often the 68% intervals of a data collapse hold the true parameters.

    python tools/fss_coverage.py [--sets 200] [--resamples 50] [KIND ...]

Every data set draws its own master curve, critical point, exponents, sizes, grids and noise level. For each
kind of data, the output has that share among the fits with the verdict "good", and the count of each verdict.
Data of the kind "unscalable" should never be "good". docs/scaling.md has the results.
"""

import argparse
import time
from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy.special import erf

from hpcring.scaling.collapse import collapse
from hpcring.scaling.curves import Curves, make_curves

NAMES = ("critical", "inv_nu", "kappa")
SHAPES: tuple[Callable[[np.ndarray], np.ndarray], ...] = (
    lambda z: 1.2 + np.tanh(z),
    lambda z: 0.1 + 1 / (1 + (z - 0.4) ** 2),
    lambda z: 0.1 + np.logaddexp(0, 2 * z) / 2,
    lambda z: 1.1 - erf(0.7 * z + 0.3),
    lambda z: 0.2 + np.exp(-((z + 0.5) ** 2) / 2) + 0.3 / (1 + np.exp(-2 * z)),
)
# The kinds of data:
# independent: a table with independent noise
# correlated:  a table of averages over seeds, each seed serving every x of its size
# seeds:       the same with the seeds at hand, as in a result file
# corrected:   as independent, with a correction to the height of 5% at the smallest size, which falls as 1/N
# unscalable:  curves that have no scaling form
# power:       as independent, with a correction of 2 to 20% at the smallest size to the height, the width or
#              the position of the curves, which falls as N^-0.5 to N^-2
# logarithmic: the same, but it falls as 1 / ln N
KINDS = ("independent", "correlated", "seeds", "corrected", "unscalable", "power", "logarithmic")


def synthetic(kind: str, index: int) -> tuple[Curves, dict[str, float]]:
    """Data set number `index` of a kind, and its true parameters."""
    random = np.random.default_rng([KINDS.index(kind), index])
    critical, inv_nu, kappa = random.uniform(-3, 5), random.uniform(0.4, 1.5), random.uniform(-1, 1.5)
    sizes = random.choice([8, 16, 50]) * 2 ** np.arange(random.integers(3, 6) + (kind == "unscalable"))
    shape, unit = SHAPES[index % len(SHAPES)], 10 ** random.uniform(-1, 1)
    level = 10 ** random.uniform(-2.5, -1.7)  # the relative noise
    count, shared = random.integers(13, 26), random.random() < 0.3  # points a size, and one grid for all?
    # For correlated noise: its length in z, the amplitude of its independent part, and the number of seeds.
    length, jitter, seeds = random.uniform(0.7, 4), random.uniform(0.05, 0.6), random.integers(40, 200)
    fading = _fading(kind, sizes, random)
    parts, deviations = [], []
    for size_index, size in enumerate(sizes):
        # One grid for all sizes, or for each a grid that follows its critical region.
        reach = unit * (sizes[len(sizes) // 2] if shared else size) ** -inv_nu
        ends = (-3.0, 3.3) if shared else (random.uniform(-3.5, -2), random.uniform(2, 3.5))
        x = critical + reach * np.linspace(*ends, count)
        z = (x - critical) * size**inv_nu / unit
        if kind == "unscalable":
            exact = _unscalable(z, size_index, index, random)
        else:
            height, width, position = fading[size_index]
            exact = shape(z * (1 + width) + position) * (1 + height * (1 + 0.6 * np.tanh(z)))
        exact = size**kappa * exact
        error = level * (np.abs(exact) + 0.3 * size**kappa)
        if kind in ("correlated", "seeds"):
            smooth = np.exp(-(((z[:, None] - z) / length) ** 2))
            factor = np.linalg.cholesky((1 - jitter**2) * smooth + jitter**2 * np.eye(count))
            runs = exact + error * np.sqrt(seeds) * (random.standard_normal((seeds, count)) @ factor.T)
            value, error = runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(seeds)
            weights = random.multinomial(seeds, np.full(seeds, 1 / seeds), size=400)
            deviations.append(weights @ (runs - value) / np.sqrt(seeds * (seeds - 1)))
        else:
            value = exact + error * random.standard_normal(count)
        parts.append([np.full(count, size), x, value, error])
    size, x, value, error = np.hstack(parts)
    curves = make_curves(size, x, value, error, deviations=np.hstack(deviations) if kind == "seeds" else None)
    return curves, dict(zip(NAMES, (critical, inv_nu, kappa), strict=True))


def _fading(kind: str, sizes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The relative corrections to the height, the width and the position, of shape (sizes, 3)."""
    if kind not in ("power", "logarithmic"):
        return np.outer(sizes[0] / sizes, [0.05 if kind == "corrected" else 0.0, 0, 0])
    amplitude, omega = random.choice([-1, 1]) * random.uniform(0.02, 0.2), random.uniform(0.5, 2)
    fall = (sizes[0] / sizes) ** omega if kind == "power" else np.log(sizes[0]) / np.log(sizes)
    return np.outer(amplitude * fall, np.eye(3)[random.integers(3)])


def _unscalable(z: np.ndarray, size_index: int, index: int, random: np.random.Generator) -> np.ndarray:
    """The curve of one size, spoilt in one of five ways, which the `index` of the data set picks."""
    shape = SHAPES[index % len(SHAPES)]
    match index // len(SHAPES) % 5:
        case 0:  # another shape at every size
            return SHAPES[(index + size_index) % len(SHAPES)](z)
        case 1:  # a transition that jumps to and fro
            return shape(z + (-1) ** size_index * random.uniform(0.4, 1))
        case 2:  # heights that follow no power of the size
            return shape(z) * (1 + (-1) ** size_index * random.uniform(0.15, 0.4))
        case 3:  # a second length, which scales otherwise
            return shape(z) + 0.3 * np.sin(z * 1.6**size_index)
        case _:  # nothing but noise
            return np.ones_like(z)


def measure(kind: str, sets: range, resamples: int) -> tuple[dict[str, float], Counter[str]]:
    """The coverage of each parameter among the fits called good, and the count of each verdict."""
    hits: Counter[str] = Counter()
    verdicts: Counter[str] = Counter()
    for index in sets:
        curves, truth = synthetic(kind, index)
        found = collapse(curves, resamples=resamples)
        verdicts[found.verdict] += 1
        for name, estimate in found.estimates.items():
            if found.verdict == "good" and estimate.value is not None and estimate.error is not None:
                hits[name] += abs(estimate.value - truth[name]) <= estimate.error
    return {name: hits[name] / max(verdicts["good"], 1) for name in NAMES}, verdicts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"any of {', '.join(KINDS)}; default all")
    parser.add_argument("--sets", type=int, default=200, help="data sets of each kind")
    parser.add_argument("--resamples", type=int, default=50, help="resamples of each data set")
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(KINDS):
        parser.error(f"unknown kind {unknown.pop()!r}: choose from {', '.join(KINDS)}")
    for kind in options.kinds or KINDS:
        started = time.process_time()
        coverage, verdicts = measure(kind, range(options.sets), options.resamples)
        shares = "" if kind == "unscalable" else "  ".join(f"{name} {coverage[name]:.1%}" for name in NAMES)
        counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
        seconds = (time.process_time() - started) / options.sets
        print(f"{kind:12} {shares}  ({counts}; {seconds:.1f} s each)", flush=True)


if __name__ == "__main__":
    main()
