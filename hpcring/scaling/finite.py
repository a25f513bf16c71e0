"""Until when the curves of the largest size are those of an infinite system."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from hpcring.scaling.checks import Check
from hpcring.scaling.histories import History
from hpcring.scaling.slopes import DECADE

_SIGMAS, _SHARE = 3.5, 0.03  # a difference between two sizes counts if it is over both
_CLAIM = "a smaller size gives the same curves"


def largest(histories: Sequence[History]) -> tuple[list[History], Check]:
    """The largest size at each x, cut where it can no longer be trusted.

    No length grows faster than t. So a size k times as large holds at least k times as long.
    """
    kept, cuts, compared = [], [], 0
    for _, group in groupby(sorted(histories, key=lambda one: (one.x, one.size)), lambda one: one.x):
        *smaller, large = group
        compared += bool(smaller)
        end = _parting(smaller[-1], large) * large.size / smaller[-1].size if smaller else np.inf
        if end < large.time[-1]:
            cuts.append(f"{large.x:.10g} after t = {end:.3g}")
            large = large.take(large.time <= end)
        kept.append(large)
    objection = "" if compared else None
    if cuts:
        objection = (
            f"The two largest sizes part, so these curves are left out: x = {', '.join(cuts[:6])}"
            f"{', ...' * (len(cuts) > 6)}. Run a size four times as large to go on from there."
        )
    return kept, Check.of("size", _CLAIM, objection)


def _parting(small: History, large: History) -> float:
    """The time from which their means over half decades differ until the end, if they do."""
    assert small.deviations is not None and large.deviations is not None
    shared = (large.time >= small.time[0]) & (large.time <= small.time[-1] * 1.001)
    time = np.log(large.time[shared])
    if not len(time):
        return np.inf
    weights = np.array([np.interp(time, np.log(small.time), unit) for unit in np.eye(len(small.time))])
    # A curve is straighter on logarithmic axes, where it is above zero.
    between = np.exp(np.log(np.maximum(small.value, 1e-300)) @ weights)
    between = np.where((small.value <= 0) @ weights > 0, small.value @ weights, between)
    gap, noise = between - large.value[shared], small.deviations @ weights - large.deviations[:, shared]
    blocks, parted = np.floor((time[-1] - time) / (DECADE / 2)), np.inf
    for block in np.unique(blocks):
        own = blocks == block
        miss, level = abs(gap[own].sum()), np.abs(large.value[shared][own]).sum()
        if miss > max(_SIGMAS * noise[:, own].sum(axis=1).std(), _SHARE * level):
            parted = np.exp(time[own][0])
        elif level > 0 and (block > 0 or parted < np.inf):  # the last half decade may be too noisy to tell
            break
    return parted
