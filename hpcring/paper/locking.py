"""The paper's claims about locked states: Figs. 1 and 2, and Eqs. 7, 8 and 12."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hpcring.model.equations import ThreeBodyRing
from hpcring.model.levels import locked_states
from hpcring.model.phases import TURN, wrapped
from hpcring.paper.claim import EXACT, ROUGHLY, SIGMAS, Claim, share
from hpcring.paper.evidence import Evidence, Table, select
from hpcring.paper.measures import GAUSSIAN_FREEDOM, gaussian_fit, gradient, mean_of
from hpcring.paper.plan import FIGURE_2, FULL, SIZE

LAST_BASIN = 10


def level_claims(evidence: Evidence) -> Iterator[Claim]:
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
    omega, velocity, winding = (
        evidence.relaxed[name][disordered] for name in ("site_omega", "velocity", "winding")
    )
    angles = np.arcsin(np.clip(velocity[:, None] - omega, -1, 1))
    yield Claim(
        name="quantization",
        statement="With disorder, Σ asin(Ω − ω_i) = 2πn still fixes Ω",
        quantity="largest residual a site after plain integration",
        high=EXACT,
        value=np.abs(angles.mean(axis=1) - TURN * winding / SIZE).max(),
        note=f"Windings reached at Δ = {_listed(evidence.relaxed['delta'][disordered])}: {_listed(winding)}.",
    )
    modes = np.cos(TURN * np.arange(SIZE) / SIZE) - 1
    gaps = [
        _spectrum(phases) - np.sort(2 * math.cos(TURN * n / SIZE) * modes)
        for phases, n in zip(identical["site_phases"], identical["winding"], strict=True)
    ]
    yield Claim(
        name="eigenvalues",
        statement="The eigenvalues are 2 cos(2πn/N)(cos(2πk/N) − 1)",
        quantity="largest deviation, by a numerical Jacobian of those rings",
        high=EXACT,
        value=np.abs(gaps).max(),
    )
    levels = locked_states(np.zeros(SIZE))
    weak = [level.winding for level in levels if level.eigenvalues[1] > -EXACT]
    yield Claim(
        name="stability",
        statement="Every level with |n| ≤ N/4 is asymptotically stable",
        quantity="levels with a second eigenvalue that is not negative",
        low=0,
        high=0,
        value=len(weak),
        note=f"{len(levels) - len(weak)} of {len(levels)} levels are linearly stable."
        + (f" The exceptions are n = {_listed(np.array(weak))}." if weak else ""),
    )


def pattern_claims(evidence: Evidence) -> Iterator[Claim]:
    runs = select(evidence.bands, delta=0.0)
    noise = SIGMAS / math.sqrt(SIZE)  # |Z| of N random phases has the root mean square 1/√N
    order, error = mean_of(runs["order"])
    yield Claim(
        name="coherence",
        statement="Locked states have no global phase coherence",
        quantity="mean |Z| at Δ = 0, against 3/√N",
        high=noise,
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
        high=noise,
        value=order,
        error=error if error > EXACT else 0.0,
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
    windings = np.abs(evidence.basins["winding"])
    total = len(windings)
    counts = np.bincount(windings, minlength=2)
    levels = np.where(np.arange(len(counts)) == 0, 1, 2)  # ±n
    weight, variance = counts / levels, counts / levels**2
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
    # The median of the largest of m draws is the quantile 2^(−1/m), here of the data and of resamples.
    resampled = np.random.default_rng(0).multinomial(total, counts / total, size=200)
    below = np.vstack([counts, resampled]).cumsum(axis=1) / total
    reach = (below >= 0.5 ** (1 / FULL.runs_a_panel)).argmax(axis=1)
    yield Claim(
        name="basins-end",
        statement=f"The basins fall off near |n| = {LAST_BASIN}",
        quantity=f"median of the largest |n| in {FULL.runs_a_panel} runs",
        low=LAST_BASIN * (1 - ROUGHLY),
        high=LAST_BASIN * (1 + ROUGHLY),
        value=reach[0] if total >= FULL.runs_a_panel else math.nan,
        error=reach[1:].std(),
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
    widths = [_band_width(select(evidence.bands, delta=delta, locked=1)) for delta in FIGURE_2]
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
    """The standard deviation of Ω about the mean of its own level, in level spacings, and its error."""
    _, level, counts = np.unique(runs["winding"], return_inverse=True, return_counts=True)
    offsets = runs["velocity"] - (np.bincount(level, runs["velocity"]) / counts)[level]
    freedom = len(level) - len(counts)
    width = math.sqrt(np.sum(offsets**2) / freedom) * SIZE / TURN
    return width, width / math.sqrt(2 * freedom)


def _spectrum(phases: np.ndarray) -> np.ndarray:
    """Ascending. A complex step differentiates the equation of motion to rounding, with no formula put in."""
    tiny = 1e-30
    jacobian = (
        ThreeBodyRing().velocities(phases + 1j * tiny * np.eye(len(phases)), np.zeros(len(phases))).imag
        / tiny
    )
    return np.sort(np.linalg.eigvals(jacobian))


def _listed(values: np.ndarray) -> str:
    return ", ".join(f"{value:g}" for value in np.unique(values))
