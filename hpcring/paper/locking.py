"""Measures the paper's claims about locked states: its Figs. 1 and 2, and its Eqs. 7, 8 and 12.

Each public function takes the results of the sweeps (`evidence.py`), and yields a `Claim` (`claim.py`) for
each statement: the range that the paper implies for some quantity, and the value that we measure.

In a locked ring all N sites turn at one velocity Ω. Its winding n is the number of turns that the phase
gradient θ_{i+1} − θ_i gains once round the ring, and level n is the locked state with that winding. Δ is the
width of the distribution of the natural frequencies ω_i. Z is the mean of exp(iθ) over the ring, and Z′ is
the same mean for the gradient. docs/model.md has the formulas.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hpcring.model.levels import locked_states
from hpcring.model.phases import TURN, second_difference, wrapped
from hpcring.paper.claim import EXACT, ROUGHLY, SIGMAS, Claim, share
from hpcring.paper.evidence import Evidence, Table, select
from hpcring.paper.measures import GAUSSIAN_FREEDOM, gaussian_fit, gradient, mean_of
from hpcring.paper.plan import FIGURE_2, FULL, SIZE

LAST_BASIN = 10  # the largest |n| that the paper finds from random phases


def level_claims(evidence: Evidence) -> Iterator[Claim]:
    """Yield the claims about the velocity of each level (Eqs. 7 and 8) and its stability (Eq. 12)."""
    identical = select(evidence.relaxed, delta=0.0)
    formula = np.sin(TURN * identical["winding"] / SIZE)
    yield Claim(
        name="velocities",
        statement="Identical oscillators lock at Ω_n = sin(2πn/N)",
        quantity="largest |v_i − Ω_n| after plain integration",
        high=EXACT,
        value=np.abs(identical["site_mean_velocity"] - formula[:, None]).max(),
        note=f"Windings reached: {_listed(identical['winding'])}.",
    )
    disordered = evidence.relaxed["delta"] > 0
    runs = {name: column[disordered] for name, column in evidence.relaxed.items()}
    angles = np.arcsin(np.clip(runs["velocity"][:, None] - runs["site_omega"], -1, 1))
    yield Claim(
        name="quantization",
        statement="With disorder, Σ asin(Ω − ω_i) = 2πn still fixes Ω",
        quantity="largest residual a site after plain integration",
        high=EXACT,
        value=np.abs(angles.mean(axis=1) - TURN * runs["winding"] / SIZE).max(),
        note=f"Windings reached at Δ = {_listed(runs['delta'])}: {_listed(runs['winding'])}.",
    )
    modes = np.cos(TURN * np.arange(SIZE) / SIZE) - 1
    deviations = [
        _spectrum(phases) - np.sort(2 * math.cos(TURN * n / SIZE) * modes)
        for phases, n in zip(identical["site_phases"], identical["winding"], strict=True)
    ]
    yield Claim(
        name="eigenvalues",
        statement="The eigenvalues are 2 cos(2πn/N)(cos(2πk/N) − 1)",
        quantity="largest deviation, by a numerical Jacobian of those rings",
        high=EXACT,
        value=np.abs(deviations).max(),
    )
    levels = locked_states(np.zeros(SIZE))
    # The first eigenvalue is the zero of a common rotation, so the second decides the stability.
    marginal = [level.winding for level in levels if level.eigenvalues[1] > -EXACT]
    yield Claim(
        name="stability",
        statement="Every level with |n| ≤ N/4 is asymptotically stable",
        quantity="levels with a second eigenvalue that is not negative",
        low=0,
        high=0,
        value=len(marginal),
        note=f"{len(levels) - len(marginal)} of {len(levels)} levels are linearly stable."
        + (f" The exceptions are n = {_listed(np.array(marginal))}." if marginal else ""),
    )


def pattern_claims(evidence: Evidence) -> Iterator[Claim]:
    """Yield the claims of Fig. 1a: locked phases are incoherent, but their pattern has the period N/n."""
    runs = select(evidence.bands, delta=0.0)
    incoherent = SIGMAS / math.sqrt(SIZE)  # for N random phases, the root mean square of |Z| is 1/√N
    order, error = mean_of(runs["order"])
    yield Claim(
        name="coherence",
        statement="Locked states have no global phase coherence",
        quantity="mean |Z| at Δ = 0, against 3/√N",
        high=incoherent,
        value=order,
        error=error,
        note=f"{np.mean(runs['order'] > 1 - EXACT):.2%} of the runs end with all phases equal.",
    )
    flat = runs["winding"] == 0
    order, error = mean_of(runs["gradient_order"][~flat])
    yield Claim(
        name="local-coherence",
        statement="Unlike a twisted state, one like Fig. 1a's has no local coherence",
        quantity="mean |Z′| at Δ = 0 for n ≠ 0, against 3/√N",
        high=incoherent,
        value=order,
        error=error if error > EXACT else 0.0,  # below that it is only rounding
        note=f"Not so level 0, where {flat.mean():.1%} of the runs end: it is a twisted state, "
        f"with |Z′| = {mean_of(runs['gradient_order'][flat])[0]:.3f}.",
    )
    example = evidence.locked_examples[0]
    steps = gradient(example.profile["phases"])[:-1]
    repeats = (
        shift for shift in range(1, SIZE + 1) if np.abs(wrapped(np.roll(steps, shift) - steps)).max() < EXACT
    )
    period = SIZE / abs(example.run["winding"])
    yield Claim(
        name="period",
        statement="The spatial period of the pattern is N/n",
        quantity=f"smallest shift that repeats Δθ_i in Fig. 1a (n = {example.run['winding']})",
        low=period,
        high=period,
        value=next(repeats),
        note="The phases themselves repeat up to a common rotation.",
    )


def basin_claims(evidence: Evidence) -> Iterator[Claim]:
    """Yield the claims of Fig. 2a about how often random phases end in each level, at Δ = 0."""
    windings = np.abs(evidence.basins["winding"])
    total = len(windings)
    counts = np.bincount(windings, minlength=2)
    levels = np.where(np.arange(len(counts)) == 0, 1, 2)  # each |n| but 0 counts two levels, +n and −n
    weight, variance = counts / levels, counts / levels**2  # the runs in one level, with Poisson's variance
    rises = np.diff(weight) / np.sqrt(np.maximum(variance[1:] + variance[:-1], 1e-300))
    yield Claim(
        name="basins-fall",
        statement="At Δ = 0 the weight of level n falls monotonically with |n|",
        quantity=f"rises of more than {SIGMAS:g} standard errors",
        low=0,
        high=0,
        value=int(np.count_nonzero(rises > SIGMAS)),
        note=f"The winding's standard deviation is {evidence.basins['winding'].std():.2f} in {total} runs.",
    )
    # The median of the largest of m draws is the quantile 2^(−1/m). Row 0 below is the data, and the other
    # rows are resamples, which give the error.
    resampled = np.random.default_rng(0).multinomial(total, counts / total, size=200)
    cumulative = np.vstack([counts, resampled]).cumsum(axis=1) / total
    largest = (cumulative >= 0.5 ** (1 / FULL.runs_a_panel)).argmax(axis=1)
    yield Claim(
        name="basins-end",
        statement=f"The basins fall off near |n| = {LAST_BASIN}",
        quantity=f"median of the largest |n| in {FULL.runs_a_panel} runs",
        low=LAST_BASIN * (1 - ROUGHLY),
        high=LAST_BASIN * (1 + ROUGHLY),
        value=largest[0] if total >= FULL.runs_a_panel else math.nan,
        error=largest[1:].std(),
    )
    beyond = int(np.count_nonzero(windings > LAST_BASIN))
    rate, error = share(beyond, total)
    yield Claim(
        name="basins-never",
        statement=f"Levels with |n| > {LAST_BASIN} are never reached from random phases",
        quantity=f"such runs among {total}",
        low=0,
        high=0,
        value=beyond,
        note=f"That is {rate * FULL.runs_a_panel:.1f} ± {error * FULL.runs_a_panel:.1f} in the paper's "
        f"{FULL.runs_a_panel}, which find none with probability {(1 - rate) ** FULL.runs_a_panel:.2f}.",
    )


def band_claims(evidence: Evidence) -> Iterator[Claim]:
    """Yield the claims of Fig. 2b to d: disorder spreads each level's Ω into a band, and the bands merge."""
    widths = [_band_width(select(evidence.bands, delta=delta, locked=1)) for delta in FIGURE_2]
    # From each Δ to the next: the growth of the width, and its error.
    steps = [(after[0] - before[0], math.hypot(before[1], after[1])) for before, after in pairwise(widths)]
    listed = ", ".join(
        f"{width:.3f} at {delta:g}" for (width, _), delta in zip(widths, FIGURE_2, strict=True)
    )
    yield Claim(
        name="bands-broaden",
        statement="Each level broadens into a band whose width grows with Δ",
        quantity=f"steps of Fig. 2 at which it grows by over {SIGMAS:g} standard errors",
        low=len(steps),
        high=len(steps),
        value=sum(step > SIGMAS * error for step, error in steps),
        note=f"Standard deviation of Ω in a level, in level spacings 2π/N, by Δ: {listed}.",
    )
    yield Claim(
        name="bands-overlap",
        statement="At Δ = 1 the bands have merged",
        quantity="band width over level spacing (two Gaussians merge at 0.5)",
        low=0.5,
        excess=True,
        value=widths[-1][0],
        error=widths[-1][1],
    )
    mean, width, misfit = gaussian_fit(select(evidence.bands, delta=FIGURE_2[-1])["velocity"])
    yield Claim(
        name="gaussian",
        statement="At Δ = 1, P(Ω) is Gaussian",
        quantity=f"χ² per degree of freedom, of {GAUSSIAN_FREEDOM}",
        high=1,
        value=misfit,
        error=math.sqrt(2 / GAUSSIAN_FREEDOM),
        note=f"The fit has mean {mean:.4f} and width {width:.4f}.",
    )


def _band_width(runs: Table) -> tuple[float, float]:
    """Return the standard deviation of Ω within a level and its error, in units of the spacing 2π/N."""
    _, level, counts = np.unique(runs["winding"], return_inverse=True, return_counts=True)
    offsets = runs["velocity"] - (np.bincount(level, runs["velocity"]) / counts)[level]
    freedom = len(level) - len(counts)
    width = math.sqrt(np.sum(offsets**2) / freedom) * SIZE / TURN
    return width, width / math.sqrt(2 * freedom)


def _spectrum(phases: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of the Jacobian at these phases, in rising order.

    The Jacobian is the complex-step derivative of the equation of motion. That is exact to rounding, and does
    not use the formula that is being tested.
    """
    tiny = 1e-30
    perturbed = phases + 1j * tiny * np.eye(len(phases))  # row j has site j moved
    jacobian = np.sin(second_difference(perturbed)).imag / tiny
    return np.sort(np.linalg.eigvals(jacobian))


def _listed(values: np.ndarray) -> str:
    return ", ".join(f"{value:g}" for value in np.unique(values))
