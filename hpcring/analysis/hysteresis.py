"""Hysteresis: how the downward half of a continuation differs from the upward half.

In a continuation each ring is taken through the values of one axis, which is here called Δ. Each run starts
from the final phases of the one before. F is a run's mean squared phase velocity, and ⟨F⟩ is its mean over
seeds.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcring.scaling.curves import Curves
from hpcring.scaling.estimate import SIGNIFICANT, Estimate
from hpcring.scaling.landmarks import passages


@dataclass(frozen=True)
class Loop:
    """The hysteresis loop of one ring size.

    Attributes:
        size: The number of sites N.
        delta: The values that both directions have, of Δ or of whichever axis the continuation follows.
        difference: ⟨F⟩ going down minus ⟨F⟩ going up, at each `delta`.
        error: The error of each `difference`.
        area: The integral of `difference` over Δ.
        shift: The Δ at which half the runs are locked going up, minus that going down.
    """

    size: float
    delta: np.ndarray
    difference: np.ndarray
    error: np.ndarray
    area: Estimate
    shift: Estimate

    @property
    def significant(self) -> bool:
        """Whether the area or the shift is more than three errors from zero. One with no error is not."""
        return any(
            abs(one.value or 0) > SIGNIFICANT * (one.error or np.inf) for one in (self.area, self.shift)
        )


def loops(mean_f: Mapping[int, Curves], locked: Mapping[int, Curves]) -> list[Loop]:
    """The loop of each size that has both directions.

    The arguments are ⟨F⟩ and the locked fraction against Δ, under the keys 1 (up) and -1 (down). Both
    directions share their resamples of the seeds, so the errors are those of paired differences.

    `Curves` has N at each point in `size`, and its distinct values in `sizes`. Its `deviations` are each
    resample minus the data, of shape (resamples, points).
    """
    if not {1, -1} <= mean_f.keys():
        return []
    up, down = mean_f[1], mean_f[-1]
    assert up.deviations is not None and down.deviations is not None
    half_locked = [passages(locked[direction], 0.5) for direction in (1, -1)]
    result = []
    for size in np.intersect1d(up.sizes, down.sizes):
        rising, falling = np.flatnonzero(up.size == size), np.flatnonzero(down.size == size)
        delta, first, second = np.intersect1d(up.x[rising], down.x[falling], return_indices=True)
        if len(delta) < 2:
            continue
        at_up, at_down = rising[first], falling[second]  # the points at those values of Δ
        difference = down.value[at_down] - up.value[at_up]
        deviations = down.deviations[:, at_down] - up.deviations[:, at_up]
        area = Estimate.of(np.trapezoid(difference, delta), np.trapezoid(deviations, delta).std())
        shift = Estimate()
        if all(size in half.size for half in half_locked):
            going_up, going_down = (half.samples[:, half.size == size][:, 0] for half in half_locked)
            shifts = going_up - going_down  # of the data, and then of each resample
            shift = Estimate.of(shifts[0], shifts[1:].std())
        result.append(Loop(float(size), delta, difference, deviations.std(axis=0), area, shift))
    return result
