"""Checks that the averages of a sweep are worth collapsing. Small rings can scale for the wrong reasons.

- "settled": no average is seen to change in time (see `settling.py`).
- "floor": a locked ring turns at a common velocity Ω, so its mean squared phase velocity is F = Ω² and not
  zero. That falls as 1/N whatever Δ is, and can pass for critical scaling.
- "span": with long-range coupling the sizes must differ far more. Such a system scales like a lattice of four
  or more dimensions with N sites, whose corrections to scaling fade with its side, and not with N.
"""

from itertools import compress

import numpy as np

from hpcring.analysis.pooling import PooledResults
from hpcring.scaling.checks import Check
from hpcring.scaling.collapse import Collapse

_BASED_ON_F = ("F", "ipr", "susceptibility", "binder", "F_susceptibility", "F_binder", "F_std")
_FLOOR_SHARE = 0.2  # a point is affected if locked rings give at least this share of its ⟨F⟩
_AFFECTED_SHARE = 0.1  # the check fails if over this share of the fitted points are affected
# The sites of a four-dimensional lattice of side 4. A side has to grow from there, and by a factor of 4.
_LONG_RANGE_SPAN = 4**4


def check_preconditions(
    pooled: PooledResults, observable: str, direction: int, collapse: Collapse
) -> list[Check]:
    """Run the checks on the points that the collapse has fitted. Without a fit there are none."""
    if collapse.fit is None:
        return []
    curves, inside, points = collapse.curves, collapse.fit.inside, pooled.points
    keys = list(zip(*(points.key(name).tolist() for name in ("N", "direction", pooled.x)), strict=True))
    wanted = {(size, direction, x) for size, x in zip(curves.size[inside], curves.x[inside], strict=True)}
    fitted = np.array([key in wanted for key in keys])
    unsettled = set(compress(points.each(), fitted)).intersection(pooled.settling.unsettled)
    objection = _settling_objection(unsettled, len(wanted))
    checks = [Check.of("settled", "no fitted average is seen to change in time", objection)]
    if observable in _BASED_ON_F:
        objection = _floor_objection(pooled, fitted)
        checks.append(Check.of("floor", "the signal is not the floor of locked rings", objection))
    has_exponents = collapse.fit.form.free[1:3].any()
    if has_exponents and any(each.is_long_range for each in pooled.equations):
        objection = _span_objection(*(pooled.lattice.sites(int(size)) for size in collapse.sizes[[0, -1]]))
        checks.append(Check.of("span", "the sizes span enough for long-range coupling", objection))
    return checks


def _span_objection(fewest: int, most: int) -> str:
    if most >= (needed := _LONG_RANGE_SPAN * max(fewest, _LONG_RANGE_SPAN)):
        return ""
    return (
        "With long-range coupling, corrections to scaling fade so slowly that they pass for a change of the "
        f"exponents. These are effective ones, for {fewest:,} to {most:,} sites. To see such a correction, "
        f"the sizes would have to reach about {needed:,}."
    )


def _settling_objection(points: set[tuple], fitted: int) -> str:
    if not points:
        return ""
    return (
        f"At {len(points)} of the {fitted} fitted points the rings had not settled, so the fit describes "
        "this observation time alone. Lengthen time.transient, or record activity and use `hpcring decay`."
    )


def _floor_objection(pooled: PooledResults, fitted: np.ndarray) -> str:
    """Why the check fails, or an empty string if it passes. `fitted` is a mask of the points."""
    points, runs = pooled.points, pooled.points.runs
    total = points.mean(runs["F"])[0]
    from_locked = points.mean(runs["F"] * runs["locked"])[0]
    some_locked = points.mean(runs["locked"] * 1.0)[0] > 0
    count = np.sum((from_locked >= _FLOOR_SHARE * total) & some_locked & fitted)
    if count <= _AFFECTED_SHARE * fitted.sum():
        return ""
    return (
        f"At {count} of the {fitted.sum()} fitted points over {_FLOOR_SHARE:.0%} of ⟨F⟩ is the floor Ω² of "
        "locked rings, which falls as 1/N with or without a transition. Fit --observable variance, which "
        "has no floor, or run larger rings."
    )
