"""Made data sets with known answers, of kinds on which no constant of `hpcring.scaling` was tuned.

Each function takes a random generator, and returns the rows size, x, value and error, and the true
parameters. tools/fss_coverage.py fits them.
"""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import expit, gammaln, ndtr, softmax

Made = tuple[np.ndarray, dict[str, float]]
Curve = Callable[[float, np.ndarray], np.ndarray]  # the exact values of one size


def _sampled(
    random: np.random.Generator,
    sizes: np.ndarray,
    grid: Callable[[float], np.ndarray],
    curve: Curve,
    freedom: float = 1e9,
) -> np.ndarray:
    """Points with a relative noise of 0.2 to 2%, from Student's distribution with unit variance."""
    level, rows = 10 ** random.uniform(-2.7, -1.7), []
    for size in sizes:
        exact = curve(size, x := grid(size))
        error = level * (np.abs(exact) + np.abs(exact).max()) / 2
        noise = random.standard_t(freedom, len(x)) * np.sqrt(1 - 2 / freedom)
        rows.append([np.full(len(x), size), x, exact + error * noise, error])
    return np.hstack(rows)


def _sizes(random: np.random.Generator) -> np.ndarray:
    """Four to six sizes that are spaced as people space them."""
    ladders = ([8, 12, 16, 24, 32, 48, 64, 96], [10, 20, 30, 50, 70, 100, 150, 200], 8 * 2 ** np.arange(8))
    first = random.integers(3)
    return np.array(ladders[random.integers(3)], float)[first : first + random.integers(4, 7)]


def _power_law(random: np.random.Generator, bend: float = 0.0, freedom: float = 1e9) -> Made:
    """A skewed step or peak. `bend` is the quadratic term of the scaling field, at the edge of the grid."""
    critical, inv_nu, kappa = random.uniform(0.2, 4), random.uniform(0.5, 1.6), random.uniform(-0.6, 1.8)
    sizes, count, skew, peak = (
        _sizes(random),
        random.integers(9, 30),
        random.uniform(-1, 1),
        random.random() < 0.4,
    )
    unit = 0.1 * critical * sizes[0] ** inv_nu / 3

    def curve(size: float, x: np.ndarray) -> np.ndarray:
        z = (x - critical) * (1 + bend * (x - critical) / (0.1 * critical)) * size**inv_nu / unit
        return size**kappa * (
            0.05 + (ndtr(skew * z) / np.cosh(z - skew) if peak else np.exp(-np.exp(0.8 * z - 0.4)))
        )

    def grid(size: float) -> np.ndarray:
        return critical + unit * size**-inv_nu * (np.linspace(-3, 3, count) + random.uniform(-0.5, 0.5))

    return _sampled(random, sizes, grid, curve, freedom), {
        "critical": critical,
        "inv_nu": inv_nu,
        "kappa": kappa,
    }


def skewed(random: np.random.Generator) -> Made:
    return _power_law(random)


def outliers(random: np.random.Generator) -> Made:
    return _power_law(random, freedom=4)


def nonlinear(random: np.random.Generator) -> Made:
    return _power_law(random, bend=random.uniform(-0.2, 0.2))


def counts(random: np.random.Generator) -> Made:
    """A probability from 300 to 10,000 trials a point, on one grid for all sizes."""
    critical, inv_nu, sizes = random.uniform(0.05, 0.7), random.uniform(0.6, 1.2), _sizes(random)
    trials, shift = int(10 ** random.uniform(2.5, 4)), random.uniform(-1, 1)
    size, z = np.array(np.meshgrid(sizes, np.linspace(-2.5, 2.5, random.integers(15, 30)))).reshape(2, -1)
    hits = random.binomial(trials, expit(1.5 * z * (size / np.median(sizes)) ** inv_nu + shift))
    likely = (hits + 1) / (trials + 2)
    rows = np.array([size, critical * (1 + z / 25), hits / trials, np.sqrt(likely * (1 - likely) / trials)])
    return rows, {"critical": critical, "inv_nu": inv_nu, "kappa": 0.0}


def curie_weiss(random: np.random.Generator) -> Made:
    """⟨|m|⟩ or ⟨m²⟩ of the all-to-all Ising model against 1/T, summed exactly, with all its corrections."""
    power, count = random.integers(1, 3), random.integers(11, 25)

    def curve(size: float, x: np.ndarray) -> np.ndarray:
        up = np.arange(size + 1)
        m = 2 * up / size - 1
        weights = softmax(x[:, None] * size * m**2 / 2 - gammaln(up + 1) - gammaln(size - up + 1), axis=1)
        return weights @ np.abs(m) ** power

    sizes = random.choice([100, 250, 1000]) * random.choice([2, 3]) ** np.arange(random.integers(4, 6))
    rows = _sampled(random, sizes, lambda size: 1 + np.linspace(-3, 3, count) / np.sqrt(size), curve)
    return rows, {"critical": 1.0, "inv_nu": 0.5, "kappa": -power / 4}


def bkt(random: np.random.Generator) -> Made:
    """Curves in z = (x − critical) ln²(N / N0), which merge for z < 0 once they are divided by N^kappa."""
    critical, n0, sizes = random.uniform(0.5, 2), 10 ** random.uniform(-0.7, 0.4), _sizes(random)
    kappa, shape, side = random.choice([0, -0.125, 1.75]), random.integers(3), random.choice([-1, 1])
    onset, width = random.uniform(1.5, 3), random.uniform(0.1, 0.3) * critical
    unit = width * np.log(np.median(sizes) / n0) ** 2 / onset
    x = critical + side * width * np.linspace(
        -random.uniform(0.5, 1.2), random.uniform(1.3, 2.5), random.integers(13, 26)
    )

    def curve(size: float, x: np.ndarray) -> np.ndarray:
        z = side * (x - critical) * np.log(size / n0) ** 2 / unit
        beyond = np.logaddexp(0, 2 * z) / 2
        shapes = (expit(onset - z), 1 / (1 + (beyond / onset) ** 3), np.exp(-((beyond / onset) ** 2) / 2))
        return size**kappa * (0.05 + shapes[shape])

    return _sampled(random, sizes, lambda size: x, curve), {
        "critical": critical,
        "ln_n0": np.log(n0),
        "kappa": kappa,
    }


def kosterlitz(random: np.random.Generator) -> Made:
    """The stiffness K from Kosterlitz's flow equations, whose universal jump has logarithmic corrections."""
    core, sizes = random.uniform(0.8, 2), _sizes(random)

    def stiffness(size: float, temperature: np.ndarray) -> np.ndarray:
        def flow(_: float, state: np.ndarray) -> np.ndarray:
            inverse, log_fugacity = state.reshape(2, -1)
            return np.append(4 * np.pi**3 * np.exp(2 * log_fugacity), 2 - np.pi / inverse)

        start = np.append(temperature, -core * np.pi / temperature)
        return 1 / solve_ivp(flow, (0, np.log(size)), start, rtol=1e-8).y[: len(temperature), -1]

    # The flow keeps 2T − π ln T − 2π³y² fixed. The transition is where that has its value at T = π/2, y = 0.
    fine = np.linspace(0.5, np.pi / 2, 100_001)
    invariant = (
        2 * fine - np.pi * np.log(fine / (np.pi / 2)) - 2 * np.pi**3 * np.exp(-2 * core * np.pi / fine)
    )
    critical = fine[np.argmax(invariant <= np.pi)]
    x = critical * np.linspace(random.uniform(0.9, 0.97), random.uniform(1.15, 1.3), random.integers(13, 26))
    return _sampled(random, sizes, lambda size: x, stiffness), {"critical": critical, "kappa": 0.0}


def first_order(random: np.random.Generator) -> Made:
    """Two phases whose weights cross, in two or three dimensions, with the order parameter Gaussian in each.

    The observable is the mean of its square, its susceptibility, or its Binder cumulant.
    """
    dimension, critical, sizes = random.integers(2, 4), random.uniform(0.5, 2), _sizes(random)[:5]
    observable, ordered, count = random.integers(3), random.integers(2, 11), random.integers(15, 30)
    jump, unit = random.uniform(0.5, 0.9), 0.01 * critical * sizes[0] ** dimension
    spread = random.uniform(0.01, 0.1) * jump**2 * sizes[0] ** dimension  # the volume times the variance

    def curve(size: float, x: np.ndarray) -> np.ndarray:
        volume = size**dimension
        share, variance = expit(np.log(ordered) - (x - critical) * volume / unit), spread / volume
        second = share * jump**2 + variance
        fourth = share * (jump**4 + 6 * jump**2 * variance) + 3 * variance**2
        return (second, volume * (second - (share * jump) ** 2), 1 - fourth / (3 * second**2))[observable]

    rows = _sampled(
        random, sizes, lambda size: critical + unit * size**-dimension * np.linspace(-4, 8, count), curve
    )
    return rows, {"critical": critical}


KINDS = {
    each.__name__: each
    for each in (skewed, outliers, nonlinear, counts, curie_weiss, bkt, kosterlitz, first_order)
}
