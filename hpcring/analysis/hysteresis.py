"""How the downward half of a continuation differs from the upward half."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcring.scaling.curves import Curves
from hpcring.scaling.estimate import SIGNIFICANT, Estimate
from hpcring.scaling.landmarks import passages


@dataclass(frozen=True)
class Loop:
    """One size. `difference` is ⟨F⟩ down less ⟨F⟩ up, and `area` its integral over Δ.

    `shift` is the Δ at which half the runs are locked going up, less that going down.
    """

    size: float
    delta: np.ndarray
    difference: np.ndarray
    error: np.ndarray
    area: Estimate
    shift: Estimate

    @property
    def significant(self) -> bool:
        return any(
            abs(one.value or 0) > SIGNIFICANT * (one.error or np.inf) for one in (self.area, self.shift)
        )


def loops(fluctuation: Mapping[int, Curves], locked: Mapping[int, Curves]) -> list[Loop]:
    """The loop of each size that has both directions. They share resamples, so the errors are paired."""
    if not {1, -1} <= fluctuation.keys():
        return []
    up, down = fluctuation[1], fluctuation[-1]
    assert up.deviations is not None and down.deviations is not None
    halves = [passages(locked[direction], 0.5) for direction in (1, -1)]
    found = []
    for size in np.intersect1d(up.sizes, down.sizes):
        rising, falling = np.flatnonzero(up.size == size), np.flatnonzero(down.size == size)
        delta, first, second = np.intersect1d(up.x[rising], down.x[falling], return_indices=True)
        if len(delta) < 2:
            continue
        difference = down.value[falling[second]] - up.value[rising[first]]
        deviations = down.deviations[:, falling[second]] - up.deviations[:, rising[first]]
        area = Estimate.of(np.trapezoid(difference, delta), np.trapezoid(deviations, delta).std())
        shift = Estimate()
        if all(size in half.size for half in halves):
            ends = [half.samples[:, half.size == size][:, 0] for half in halves]
            shift = Estimate.of((ends[0] - ends[1])[0], (ends[0] - ends[1])[1:].std())
        found.append(Loop(float(size), delta, difference, deviations.std(axis=0), area, shift))
    return found
