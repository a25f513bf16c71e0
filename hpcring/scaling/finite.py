"""Finds until what time the curves y(t) of the largest size stand for an infinite system.

At each value of the control parameter x, the largest size is compared with the next smaller one. If the two
part at some time, the smaller has begun to feel its size, and the larger will do so later. No length grows
faster than t, so a size k times as large can be trusted for at least k times as long.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from hpcring.scaling.checks import Check
from hpcring.scaling.histories import History
from hpcring.scaling.slopes import DECADE

# Two sizes differ if they are over this many standard deviations apart, and over this share of the value.
_SIGMAS, _SHARE = 3.5, 0.03


def largest_sizes(histories: Sequence[History]) -> tuple[list[History], Check]:
    """The curve of the largest size at each x, cut off where it can no longer be trusted, and a check.

    The check fails if any curve was cut, and is not tested if no x has two sizes. The curves must have draws
    of their noise.
    """
    kept, cuts, compared = [], [], False
    for _, group in groupby(sorted(histories, key=lambda one: (one.x, one.size)), lambda one: one.x):
        *smaller, large = group
        compared |= bool(smaller)
        end = _parting_time(smaller[-1], large) * large.size / smaller[-1].size if smaller else np.inf
        if end < large.time[-1]:
            cuts.append(f"{large.x:.10g} after t = {end:.3g}")
            large = large.take(large.time <= end)
        kept.append(large)
    objection = "" if compared else None
    if cuts:
        objection = (
            f"The two largest sizes part, so these curves are left out: x = {', '.join(cuts[:6])}"
            f"{', ...' if len(cuts) > 6 else ''}. Run a size four times as large to go on from there."
        )
    return kept, Check.of("size", "a smaller size gives the same curves", objection)


def _parting_time(small: History, large: History) -> float:
    """The time from which on the two curves differ until their end, or infinity if they do not.

    The smaller size is interpolated to the times of the larger. Their means are then compared over half
    decades, backward from the last time that they share.
    """
    assert small.deviations is not None and large.deviations is not None
    shared = (large.time >= small.time[0]) & (large.time <= small.time[-1] * 1.001)
    time = np.log(large.time[shared])
    if not len(time):
        return np.inf
    weights = np.array([np.interp(time, np.log(small.time), unit) for unit in np.eye(len(small.time))])
    # A curve is straighter on logarithmic axes, where it is above zero.
    between = np.exp(np.log(np.maximum(small.value, 1e-300)) @ weights)
    between = np.where((small.value <= 0) @ weights > 0, small.value @ weights, between)
    gap = between - large.value[shared]
    noise = small.deviations @ weights - large.deviations[:, shared]
    blocks = np.floor((time[-1] - time) / (DECADE / 2))
    parted = np.inf
    for block in np.unique(blocks):
        own = blocks == block
        miss, level = abs(gap[own].sum()), np.abs(large.value[shared][own]).sum()
        if miss > max(_SIGMAS * noise[:, own].sum(axis=1).std(), _SHARE * level):
            parted = np.exp(time[own][0])
        elif level > 0 and (block > 0 or parted < np.inf):  # the last half decade may be too noisy to tell
            break
    return parted
