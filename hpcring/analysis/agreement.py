"""The statistics of `hpcring validate`: whether a tested method agrees with rk4 on the same rings.

The dynamics are chaotic, so the two trajectories of one ring soon part, and only averages can agree. At each
point of the grid, the difference between the methods is therefore averaged over seeds and tested with
Student's t. Each comparison also says how small a bias the test would have detected.

`paired` collects the values, `compare` tests them, and `summary` and `details` give the lines to print.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import t as student

from hpcring.analysis.pooling import pool

if TYPE_CHECKING:
    from hpcring.analysis.results import Results

ALLOWED = 0.02  # a relative bias up to this counts as agreement, however significant it is
FALSE_ALARMS = 0.05  # the chance that unbiased methods differ anywhere in one whole validation
_FLOAT32_FLOOR = 1e-10  # times K²: float32 cannot tell a smaller F or variance from zero


@dataclass(frozen=True)
class Pairs:
    """The values of one observable at one point of the grid, by both methods."""

    observable: str
    N: int
    delta: float
    direction: int  # 1 going up and -1 going down in a continuation, and otherwise 0
    rk4: np.ndarray  # a value for each seed
    fast: np.ndarray  # the tested method's values, for the same seeds
    grain: float = 0.0  # for a count, the smallest step by which one run's value can change
    slack: float = 0.0  # an absolute difference of the means that is too small to matter
    coupling: float = 1.0


@dataclass(frozen=True)
class Comparison:
    """How a tested method compares with rk4, for one observable at one point of the grid.

    `bias`, `error` and `visible` are fractions of the larger of the two means. With a single seed there is no
    spread, so `error` and `visible` are NaN.

    Attributes:
        observable: What was compared, such as `"F"`, `"lock time"` or `"slip rate, t = 10 to 100"`.
        N: The size of the ring.
        delta: The spread Δ of the natural frequencies.
        direction: 1 going up and -1 going down in a continuation, and otherwise 0.
        seeds: The number of seeds for which both methods give a value.
        rk4: The mean over those seeds with rk4.
        fast: The mean over those seeds with the tested method.
        bias: The tested method's mean minus that of rk4.
        error: The standard error of `bias`, from the differences seed by seed.
        visible: The smallest bias that would have stood out from the error.
        verdict: `"agree"` if the bias is within 2% or is not significant. Otherwise `"differ"`, or
            `"undecided"` if there is only one seed.
        coupling: The coupling K.
    """

    observable: str
    N: int
    delta: float
    direction: int
    seeds: int
    rk4: float
    fast: float
    bias: float
    error: float
    visible: float
    verdict: str
    coupling: float = 1.0


def paired(rk4: "Results", fast: "Results") -> Iterator[Pairs]:
    """Yield the values of both methods for every observable and point of the grid.

    The two results must hold the same runs, at one coupling, with `record.activity` in bins of a decade. A
    seed is left out of an observable if either method has no value for it.
    """
    model = pool([rk4]).equations[0]
    coupling = max(model.strength, model.least_rate)
    for size, direction, delta in sorted(set(zip(rk4["N"], rk4["direction"], rk4["delta"], strict=True))):
        rows = rk4.rows(N=size, direction=direction, delta=delta)
        point = (int(size), float(delta), int(direction))
        one, other = (_observables(each, rows, coupling) for each in (rk4, fast))
        floor = _FLOAT32_FLOOR * coupling**2
        grains = {"locked share": 1.0, "|winding|": 1.0}
        # Lock times may differ by a tick: the fast method's is longer, and it tries the certificate less.
        slacks = {"F": floor, "variance": floor, "|velocity|": 1e-6 * coupling, "lock time": 1 / coupling}
        for name in one:
            if (both := np.isfinite(one[name] + other[name])).any():
                values = (one[name][both], other[name][both])
                yield Pairs(name, *point, *values, grains.get(name, 0.0), slacks.get(name, 0.0), coupling)
        for name, rates, grain in _slip_rates(rk4, fast, rows):
            yield Pairs(name, *point, rates[0] / size, rates[1] / size, grain / size, coupling=coupling)


def _observables(results: "Results", rows: np.ndarray, coupling: float) -> dict[str, np.ndarray]:
    """The compared values of these runs. An IPR is NaN where it would be a ratio of rounding errors."""
    run = {name: results[name][rows].astype(float) for name in results}
    floor, variance_floor = _FLOAT32_FLOOR * coupling**2, 100 * _FLOAT32_FLOOR * coupling**2
    return {
        "F": run["F"],
        "variance": run["variance"],
        "IPR": np.where(run["F"] > floor, run["ipr"], np.nan),
        "variance IPR": np.where(run["variance"] > variance_floor, run["variance_ipr"], np.nan),
        "locked share": run["locked"],
        "lock time": np.where(run["locked"], run["lock_time"], np.nan),
        "|velocity|": np.abs(run["velocity"]),
        "|winding|": np.abs(run["winding"]),
        "order": run["order"],
        "gradient order": run["gradient_order"],
    }


def _slip_rates(
    rk4: "Results", fast: "Results", rows: np.ndarray
) -> Iterator[tuple[str, list[np.ndarray], float]]:
    """For each decade of time: its name, both methods' slips per unit of time, and the rate of one slip.

    Each method rounds the edges to its own ticks. Where they then differ, the decade is joined to the next.
    """
    records = [each.records("activity", rows, ("edges", "slips")) for each in (rk4, fast)]
    edges, duration = [each["edges"][0] for each in records], records[0]["edges"][0, -1]
    cuts = [(0.0, [0, 0])]
    for time in [*(10.0**k for k in range(-12, 13) if 10.0**k < 0.99 * duration), duration]:
        places = [int(np.abs(each - time).argmin()) for each in edges]
        if all(abs(each[place] - time) < 0.002 * time for each, place in zip(edges, places, strict=True)):
            cuts.append((time, places))
    for (start, firsts), (end, stops) in pairwise(cuts):
        rates = [
            record["slips"][:, first:stop].sum(axis=1) / (each[stop] - each[first])
            for record, each, first, stop in zip(records, edges, firsts, stops, strict=True)
        ]
        yield f"slip rate, t = {start:g} to {end:g}", rates, 1 / (end - start)


def compare(pairs: list[Pairs]) -> list[Comparison]:
    """Test all pairs together, leaving out those that are zero throughout.

    Among many comparisons some stray far by chance, so each gets an equal part of `FALSE_ALARMS`
    (Bonferroni's correction).
    """
    nonzero = [each for each in pairs if each.rk4.any() or each.fast.any()]
    return [_t_test(each, FALSE_ALARMS / len(nonzero)) for each in nonzero]


def _t_test(pairs: Pairs, chance: float) -> Comparison:
    """A paired t test, in which unbiased methods differ with the probability `chance`."""
    seeds, means = len(pairs.rk4), (float(pairs.rk4.mean()), float(pairs.fast.mean()))
    scale, gap = max(means), means[1] - means[0]
    error = visible = np.nan
    if seeds > 1:
        # Counts that happen to be equal in every seed may still differ in the next.
        error = max(np.std(pairs.fast - pairs.rk4, ddof=1) / np.sqrt(seeds), pairs.grain / seeds)
        visible = max(student.isf(chance / 2, seeds - 1) * error, pairs.slack)
    if abs(gap) <= max(ALLOWED * scale, pairs.slack) or abs(gap) <= visible:
        outcome = "agree"
    else:
        outcome = "differ" if seeds > 1 else "undecided"
    bias, error, visible = (float(each / scale) for each in (gap, error, visible))
    point = (pairs.observable, pairs.N, pairs.delta, pairs.direction)
    return Comparison(*point, seeds, *means, bias, error, visible, outcome, pairs.coupling)


def verdict(comparisons: list[Comparison]) -> str:
    """The worst verdict among the comparisons."""
    return max((each.verdict for each in comparisons), key=("agree", "undecided", "differ").index)


def summary(comparisons: list[Comparison]) -> Iterator[str]:
    """The lines of a table with a row for each observable. Its sharpest point has the least visible bias."""
    heading = f"{'observable':34}{'verdict':11}{'points':>6}  {'bias at the sharpest point':28}"
    yield f"{heading}visible bias: best, median"
    for name in dict.fromkeys(each.observable for each in comparisons):
        group = [each for each in comparisons if each.observable == name]
        visible = sorted(each.visible for each in group if np.isfinite(each.visible)) or [np.nan]
        sharpest = min(group, key=lambda each: np.nan_to_num(each.visible, nan=np.inf))
        limits = f"{_percent(visible[0])}, {_percent(visible[len(visible) // 2])}"
        yield f"{name:34}{verdict(group):11}{len(group):6}  {_bias(sharpest):28}{limits}"


def details(comparisons: list[Comparison]) -> Iterator[str]:
    """A line for each comparison."""
    heading = f"{'observable':34}{'N':>9}{'K':>8}{'delta':>10}{'seeds':>6}{'rk4':>12}{'fast':>12}"
    yield f"{heading}  {'bias':22}{'visible':9}verdict"
    for each in comparisons:
        delta = f"{each.delta:g}{['', ' up', ' down'][each.direction]}"
        yield (
            f"{each.observable:34}{each.N:9}{each.coupling:8.4g}{delta:>10}{each.seeds:6}"
            f"{each.rk4:12.5g}{each.fast:12.5g}  {_bias(each):22}{_percent(each.visible):9}{each.verdict}"
        )


def _bias(comparison: Comparison) -> str:
    return f"{100 * comparison.bias:+.2f}% ± {_percent(comparison.error)}"


def _percent(share: float) -> str:
    if np.isnan(share):
        return "unknown"
    return f"{100 * share:.2f}%" if share < 0.1 else f"{100 * share:.0f}%"
