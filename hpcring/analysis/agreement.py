"""Whether two methods agree on the same rings, and how small a bias that would have shown.

The dynamics are chaotic, so single runs soon part. What is compared is the mean over seeds of their
difference, at each point of the grid, with Student's t.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import t as student

if TYPE_CHECKING:
    from hpcring.analysis.results import Results

ALLOWED = 0.02  # a bias of this share is no disagreement, however certain
FALSE_ALARMS = 0.05  # the chance that unbiased methods differ anywhere in one whole validation
_RESOLVED = 1e-10  # times K²: float32 cannot tell a smaller F or variance from zero


@dataclass(frozen=True)
class Pairs:
    """An observable at one point, with a value a seed."""

    observable: str
    N: int
    delta: float
    direction: int
    rk4: np.ndarray
    fast: np.ndarray
    grain: float = 0.0  # the least by which a run's value can change, if it is counted
    slack: float = 0.0  # a difference that means nothing
    coupling: float = 1.0


@dataclass(frozen=True)
class Comparison:
    """`bias`, `error` and `visible` are shares of the larger mean. NaN where the seeds give no spread."""

    observable: str
    N: int
    delta: float
    direction: int
    seeds: int
    rk4: float
    fast: float
    bias: float
    error: float
    visible: float  # the smallest bias that would have stood out from the error
    verdict: str  # agree, differ, or undecided
    coupling: float = 1.0


def paired(rk4: "Results", fast: "Results") -> Iterator[Pairs]:
    """The two hold the same runs at one coupling, with `record.activity` in decades."""
    coupling = float(rk4["coupling"][0]) if "coupling" in rk4 else rk4.config["model"]["coupling"]
    for size, direction, delta in sorted(set(zip(rk4["N"], rk4["direction"], rk4["delta"], strict=True))):
        rows = rk4.rows(N=size, direction=direction, delta=delta)
        point = (int(size), float(delta), int(direction))
        one, other = (_observables(each, rows, coupling) for each in (rk4, fast))
        floor = _RESOLVED * coupling**2
        grains = {"locked share": 1.0, "|winding|": 1.0}
        # The certificate is tried less often with the longer tick.
        slacks = {"F": floor, "variance": floor, "|velocity|": 1e-6 * coupling, "lock time": 1 / coupling}
        for name in one:
            if (both := np.isfinite(one[name] + other[name])).any():
                values = (one[name][both], other[name][both])
                yield Pairs(name, *point, *values, grains.get(name, 0.0), slacks.get(name, 0.0), coupling)
        for name, rates, grain in _slip_rates(rk4, fast, rows):
            yield Pairs(name, *point, rates[0] / size, rates[1] / size, grain / size, coupling=coupling)


def _observables(results: "Results", rows: np.ndarray, coupling: float) -> dict[str, np.ndarray]:
    run = {name: results[name][rows].astype(float) for name in results}
    return {
        "F": run["F"],
        "variance": run["variance"],
        "IPR": np.where(run["F"] > _RESOLVED * coupling**2, run["ipr"], np.nan),
        "variance IPR": np.where(
            run["variance"] > 100 * _RESOLVED * coupling**2, run["variance_ipr"], np.nan
        ),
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
    """In each decade of time. One whose edge the methods round to different times joins the next."""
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
    """Judge them together, since one of many comparisons will stray further by chance."""
    seen = [each for each in pairs if each.rk4.any() or each.fast.any()]
    return [_judged(each, FALSE_ALARMS / len(seen)) for each in seen]


def _judged(pairs: Pairs, chance: float) -> Comparison:
    seeds, means = len(pairs.rk4), (float(pairs.rk4.mean()), float(pairs.fast.mean()))
    scale, gap, error = max(means), means[1] - means[0], np.nan
    if seeds > 1:
        # Counts that happen to be equal in every seed may still differ in the next.
        error = max(np.std(pairs.fast - pairs.rk4, ddof=1) / np.sqrt(seeds), pairs.grain / seeds)
    visible = max(student.isf(chance / 2, max(1, seeds - 1)) * error, pairs.slack) if seeds > 1 else np.nan
    if abs(gap) <= max(ALLOWED * scale, pairs.slack) or abs(gap) <= visible:
        found = "agree"
    else:
        found = "differ" if seeds > 1 else "undecided"
    bias, error, visible = (float(each / scale) for each in (gap, error, visible))
    point = (pairs.observable, pairs.N, pairs.delta, pairs.direction)
    return Comparison(*point, seeds, *means, bias, error, visible, found, pairs.coupling)


def verdict(comparisons: list[Comparison]) -> str:
    """The worst of theirs."""
    return max((each.verdict for each in comparisons), key=("agree", "undecided", "differ").index)


def summary(comparisons: list[Comparison]) -> Iterator[str]:
    """A line for each observable."""
    heading = f"{'observable':34}{'verdict':11}{'points':>6}  {'bias at the sharpest point':28}"
    yield f"{heading}visible bias: best, median"
    for name in dict.fromkeys(each.observable for each in comparisons):
        own = [each for each in comparisons if each.observable == name]
        visible = sorted(each.visible for each in own if np.isfinite(each.visible)) or [np.nan]
        sharpest = min(own, key=lambda each: np.nan_to_num(each.visible, nan=np.inf))
        limits = f"{_percent(visible[0])}, {_percent(visible[len(visible) // 2])}"
        yield f"{name:34}{verdict(own):11}{len(own):6}  {_bias(sharpest):28}{limits}"


def details(comparisons: list[Comparison], tested: str = "fast") -> Iterator[str]:
    """A line for each comparison. `tested` is the name of the method that was compared with rk4."""
    heading = f"{'observable':34}{'N':>9}{'K':>8}{'delta':>10}{'seeds':>6}{'rk4':>12}{tested:>12}"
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
    return "unknown" if np.isnan(share) else f"{100 * share:.2f}%" if share < 0.1 else f"{100 * share:.0f}%"
