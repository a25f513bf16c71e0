"""Whether the averages of a sweep are worth collapsing. Small rings can scale well for the wrong reasons."""

from itertools import compress

import numpy as np

from hpcring.analysis.pooling import PooledResults
from hpcring.scaling.checks import Check
from hpcring.scaling.collapse import Collapse

# These rest on F, which in a locked ring is Ω² and falls as 1/N whatever Δ is.
_FLOORED = ("F", "ipr", "susceptibility", "binder")
_FLOOR_SHARE, _FLOORED_POINTS = 0.2, 0.1


def premises(pooled: PooledResults, observable: str, direction: int, collapse: Collapse) -> list[Check]:
    if collapse.fit is None:
        return []
    curves, inside, points = collapse.curves, collapse.fit.inside, pooled.points
    keys = list(zip(*(points.key(name).tolist() for name in ("N", "direction", pooled.x)), strict=True))
    wanted = {(size, direction, x) for size, x in zip(curves.size[inside], curves.x[inside], strict=True)}
    fitted = np.array([key in wanted for key in keys])
    unsettled = set(compress(points.each(), fitted)).intersection(pooled.settling.unsettled)
    checks = [Check.of("settled", "the averages had settled in time", _unsettled(unsettled, len(wanted)))]
    if observable in _FLOORED:
        checks.append(
            Check.of("floor", "the signal is not the floor of locked rings", _floor(pooled, fitted))
        )
    return checks


def _unsettled(points: set[tuple], fitted: int) -> str:
    if not points:
        return ""
    return (
        f"At {len(points)} of the {fitted} fitted points the rings had not settled, so the fit describes "
        "this observation time alone. Lengthen time.transient, or record activity and use `hpcring decay`."
    )


def _floor(pooled: PooledResults, fitted: np.ndarray) -> str:
    points = pooled.points
    whole, floor = (points.mean(points.runs["F"] * weight)[0] for weight in (1, points.runs["locked"]))
    count = np.sum(
        (floor >= _FLOOR_SHARE * whole) & (points.mean(points.runs["locked"] * 1.0)[0] > 0) & fitted
    )
    if count <= _FLOORED_POINTS * fitted.sum():
        return ""
    return (
        f"At {count} of the {fitted.sum()} fitted points over {_FLOOR_SHARE:.0%} of ⟨F⟩ is the floor Ω² of "
        "locked rings, which falls as 1/N with or without a transition. Fit --observable variance, which "
        "has no floor, or run larger rings."
    )
