"""Warnings about the data behind averages and fits, such as missing runs, few seeds or unsettled rings.

Each function takes pooled results (see `pooling.py`) and returns sentences for the user, or an empty list if
all is well. `data_warnings` collects them all. docs/report.md lists them under "Warnings".
"""

import numpy as np

from hpcring.analysis.axes import described
from hpcring.analysis.ensemble import UNSTEADY_RATIO
from hpcring.analysis.goals import shortfalls
from hpcring.analysis.pooling import PooledResults
from hpcring.analysis.settling import meant_to_settle
from hpcring.analysis.slices import varying
from hpcring.storage.layout import done_of_total

_FEW_SEEDS = 10


def partial_warnings(pooled: PooledResults) -> list[str]:
    """Name the files whose sweep has not finished."""
    return [
        f"{each.name} is partial: {done_of_total(each.done, each.total, each.config)} runs have finished."
        for each in pooled.sources
        if not each.complete
    ]


def size_warnings(pooled: PooledResults) -> list[str]:
    """Name each axis that has one value at each size, but not the same value at all sizes.

    An axis that is scaled with N does this on purpose, and a merged or partial sweep by accident.
    """
    fixed = set(pooled.points.axes) - {pooled.x, *varying(pooled)}
    return [
        f"{name} differs from size to size, so the sizes are not compared at one value of it."
        for name in sorted(fixed)
        if len(np.unique(pooled.parameter(name))) > 1
    ]


def activity_warnings(pooled: PooledResults) -> list[str]:
    """Say if the slip rate against time comes from only some of the runs."""
    recorded, runs = sum(len(bins.slips) for bins in pooled.bins), len(pooled.runs["N"])
    if recorded in (0, runs):
        return []
    return [
        f"Slips in time are from {recorded} of the {runs} runs. The others have no "
        "record.activity, or another per_decade than the first file that has it."
    ]


def stopping_warnings(pooled: PooledResults) -> list[str]:
    """Say how many runs never met their condition, and where that leaves no mean of `stop_time`."""
    if "stop_time" not in pooled.runs:
        return []
    runs, warnings = pooled.runs, []
    total, censored = len(runs["N"]), np.count_nonzero(np.isnan(runs["stop_time"]))
    if censored == total:
        return (
            ["No run has met its condition. Check time.stop_when, or lengthen time.measure."] if total else []
        )
    if censored:
        warnings.append(
            f"{censored} of {total} runs had not stopped by t = {runs['duration'].max():g}, and count as "
            "censored."
        )
    points = pooled.points
    obstacles = [] if pooled.search else [each.obstacle for each in points.lifetimes("stop_time")]
    if lacking := [point for point, obstacle in enumerate(obstacles) if obstacle]:
        where = described({name: points.key(name)[lacking[0]] for name in ("N", *points.axes)})
        others = f" It has none at {len(lacking)} points in all." if len(lacking) > 1 else ""
        warnings.append(
            f"At {where}, stop_time has no mean: {obstacles[lacking[0]]}.{others} Lengthen time.measure."
        )
    if at_once := np.count_nonzero(runs["stop_time"] == 0):
        cause = " In a continuation, a run starts where the one before has stopped." if pooled.chained else ""
        warnings.append(
            f"{at_once} of {total} runs met their condition at the start, and took no step.{cause}"
        )
    if unmeasured := np.count_nonzero(np.isnan(runs["F"])):
        warnings.append(
            f"{unmeasured} of {total} runs stopped before the measuring window. Means over it are of the "
            "other runs, whose number is in the columns NAME_seeds."
        )
    return warnings


def data_warnings(pooled: PooledResults) -> list[str]:
    """All warnings about these results, in the order in which they are shown."""
    warnings = partial_warnings(pooled) + size_warnings(pooled)
    # `stopping_warnings` says where a grid has no mean of stop_time.
    told = not pooled.search and "stop_time" in pooled.runs
    warnings += (
        [] if pooled.partial else shortfalls([a for a in pooled.answers if not (told and a.lifetimes)])
    )
    if pooled.partial:
        warnings.append(
            "Averages are over the seeds of each point up to the first that has not finished. Fits leave out "
            "points with under half the seeds of their size's fullest point."
        )
    if pooled.repeats:
        warnings.append(f"Runs that are in more than one file count once: {pooled.repeats}.")
    summary = pooled.summary
    if not len(summary["N"]):
        return warnings
    behind = summary["seeds" if pooled.is_threshold else f"{pooled.leading}_seeds"]
    if (fewest := behind[behind > 0].min(initial=_FEW_SEEDS)) < _FEW_SEEDS and not pooled.search:
        effect = "has no error" if fewest == 1 else "has an unreliable error"
        warnings.append(f"A point with as few seeds as {fewest} {effect}. Use {_FEW_SEEDS} or more.")
    if pooled.is_threshold:
        return warnings
    if unresolved := np.count_nonzero(pooled.runs.get("unresolved", 0)):
        warnings.append(
            f"Runs with a site too fast for the step: {unresolved}. Their results are unreliable. Compute "
            "them again without time.step, and the step is chosen from the frequencies."
        )
    if pooled.uncertified and (not pooled.search or pooled.search.goal.of.lower() == "locked"):
        warnings.append(
            f"`locked` is 0 wherever there is no certificate, as {pooled.uncertified[0]}. `slip_free` is "
            "the share of runs with no slip in the measuring window."
        )
    warnings += activity_warnings(pooled) + stopping_warnings(pooled)
    if pooled.search:  # its points have too few runs each to be named
        unsettled = (
            "Some rings had not settled, so what the search has found depends on the length of the runs."
        )
        return [*warnings, unsettled] if pooled.settling.verdict else warnings
    warnings += filter(None, [pooled.settling.verdict, *pooled.settling.reasons])
    unsteady = round(np.nansum(summary["unsteady"] * summary["F_drift_seeds"]))
    if unsteady and meant_to_settle(pooled):
        warnings.append(
            f"In {unsteady} of {summary['seeds'].sum()} runs, F differs by over a factor of "
            f"{UNSTEADY_RATIO:g} between the halves of the measuring window: they are still relaxing, "
            "or burst too rarely for it."
        )
    if 0 < np.mean(pooled.runs["locked"]) < 1:
        warnings.append(
            f"Runs not proven locked by t = {pooled.runs['duration'].max():g} count as unlocked, "
            "though some may lock later. Every result here holds for this observation time."
        )
    return warnings
