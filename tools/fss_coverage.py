"""Measures, on made data, how often the 68% intervals of a data collapse hold the true parameters.

    python -m tools.fss_coverage [--sets 200] [--resamples 50] [--form bkt] [--correction] [KIND ...]

Every data set draws its own master curve, critical point, exponents, sizes, grids and noise level. For each
kind of data, the output has that share among the fits with the verdict "good", the count of each verdict, and
how many fits name another kind of transition. The systematic errors were tuned on the kinds that are made
here, and not on those of tools/made_transitions.py. docs/scaling.md has the results.
"""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import click
import numpy as np
from scipy.special import erf

from hpcring.scaling.collapse import collapse
from hpcring.scaling.curves import Curves, make_curves
from tools.made_transitions import KINDS as FRESH_KINDS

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
    if kind in FRESH_KINDS:
        rows, truth = FRESH_KINDS[kind](np.random.default_rng([100 + list(FRESH_KINDS).index(kind), index]))
        return make_curves(*rows), truth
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


def measure(kind: str, sets: range, resamples: int, **options: Any) -> tuple[dict[str, float], Counter[str]]:
    """The coverage of each parameter among the fits called good, and the count of each verdict.

    Fits that name a BKT or a first-order transition are counted as well, under "bkt" and "order".
    """
    hits: dict[str, list[bool]] = {}
    verdicts: Counter[str] = Counter()
    for index in sets:
        curves, truth = synthetic(kind, index)
        found = collapse(curves, resamples=resamples, **options)
        verdicts[found.verdict] += 1
        verdicts.update(
            check.name for check in found.checks if check.failed and check.name in ("bkt", "order")
        )
        for name, estimate in found.estimates.items():
            if found.verdict == "good" and name in truth and estimate.value is not None:
                hits.setdefault(name, []).append(abs(estimate.value - truth[name]) <= estimate.error)
    return {name: float(np.mean(own)) for name, own in hits.items()}, verdicts


@click.command(help=__doc__)
@click.argument("kinds", nargs=-1, type=click.Choice([*KINDS, *FRESH_KINDS]))
@click.option("--sets", type=click.IntRange(1), default=200, help="Data sets of each kind.")
@click.option("--resamples", type=click.IntRange(20), default=50, help="Resamples of each data set.")
@click.option("--form", type=click.Choice(["power", "bkt"]), default="power")
@click.option("--correction", is_flag=True)
def main(kinds: tuple[str, ...], sets: int, resamples: int, **options: Any) -> None:
    for kind in kinds or (*KINDS, *FRESH_KINDS):
        started = time.process_time()
        coverage, verdicts = measure(kind, range(sets), resamples, **options)
        shares = "  ".join(f"{name} {share:.1%}" for name, share in coverage.items())
        counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
        print(
            f"{kind:12} {shares}  ({counts}; {(time.process_time() - started) / sets:.1f} s each)", flush=True
        )


if __name__ == "__main__":
    main()
