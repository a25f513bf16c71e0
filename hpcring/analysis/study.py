"""Result files of one protocol, pooled, and what a reader of their averages must be told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcring.analysis.activity import Bins, read_bins
from hpcring.analysis.ensemble import UNSTEADY_RATIO, Points, average, bootstrap, summarize
from hpcring.analysis.settling import Settling, judge
from hpcring.errors import InputError
from hpcring.scaling.curves import Curves, make_curves

if TYPE_CHECKING:
    from hpcring.storage.results import Results

DIRECTIONS = {0: "none", 1: "up", -1: "down"}
_BASE_SEED, _CONTINUATION = "grid.base_seed", "grid.continuation"
_FEW_SEEDS = 10


@dataclass(frozen=True)
class Study:
    """`runs` holds each run of `sources` once. Its `seed` tells the samples of different base seeds apart.

    Its columns `source` and `row` say where each run came from.
    """

    sources: tuple["Results", ...]
    runs: Mapping[str, np.ndarray]
    repeats: int

    @property
    def protocol(self) -> dict[str, Any]:
        return self.sources[0].protocol

    @property
    def is_threshold(self) -> bool:
        return "critical_delta" in self.runs

    @property
    def partial(self) -> bool:
        return not all(source.complete for source in self.sources)

    @property
    def chained(self) -> bool:
        return self.protocol.get(_CONTINUATION, "none") != "none"

    @cached_property
    def points(self) -> Points:
        return Points.of(self.runs)

    @cached_property
    def summary(self) -> dict[str, np.ndarray]:
        return summarize(self)

    @cached_property
    def bins(self) -> list[Bins]:
        """The activity of each size, if it was recorded."""
        return list(read_bins(self.sources, self.points))

    @cached_property
    def settling(self) -> Settling:
        return judge(self)

    def curves(self, observable: str, *, resamples: int) -> dict[int, Curves]:
        """For each direction that has runs, upward first: the observable against Δ, ready for fits."""
        points = self.points
        size, delta, direction = (points.key(name) for name in ("N", "delta", "direction"))
        value, error = average(points, observable)
        for one in np.unique(size):
            # Where nearly all runs are locked, an error can be so small that its point would rule the fit.
            own = size == one
            error[own & (error < 1e-3 * np.nan_to_num(error[own]).max())] = 0.0
        parts = [deviations for _, _, deviations in bootstrap(points, observable, resamples=resamples)]
        deviations = np.hstack([np.empty((resamples, 0)), *parts])
        thin = points.counts < 2
        if self.partial:
            for one in np.unique(size):
                thin |= (size == one) & (2 * points.counts < points.counts[size == one].max())
        found = {}
        for way in np.unique(direction)[::-1]:
            keep = (direction == way) & ~thin
            curves = make_curves(
                size[keep], delta[keep], value[keep], error[keep], deviations=deviations[:, keep]
            )
            left_out = np.sum((direction == way) & thin)
            note = f"Points left out for having too few seeds: {left_out}." if left_out else ""
            found[int(way)] = curves.take(np.arange(len(curves.x)), note)
        return found


def difference(one: "Results", other: "Results") -> tuple[str, Any, Any] | None:
    """The first key that keeps two files from being pooled, and its two values."""
    for key in sorted(one.protocol.keys() | other.protocol.keys(), key=lambda key: (key != "mode", key)):
        first, second = one.protocol.get(key), other.protocol.get(key)
        # Another base seed gives further samples; an upward and a downward sweep are halves of one loop.
        halves = key == _CONTINUATION and {first, second} == {"up", "down"}
        if first != second and key != _BASE_SEED and not halves:
            return key, first, second
    if one.protocol.get(_CONTINUATION, "none") != "none" and one.complete and other.complete:
        # A continued run depends on the values of Δ that came before it.
        for size in np.intersect1d(one["N"], other["N"]):
            paths = [np.unique(_rounded(results["delta"][results["N"] == size])) for results in (one, other)]
            if one.protocol[_CONTINUATION] == other.protocol[_CONTINUATION] and not np.array_equal(
                paths[0], paths[1]
            ):
                return f"grid.delta at N = {size}", paths[0].tolist(), paths[1].tolist()
    return None


def pool(sources: Sequence["Results"]) -> Study:
    """One study of files that share a protocol."""
    for index, one in enumerate(sources):
        for other in sources[:index]:
            if found := difference(other, one):
                raise InputError(
                    f"{other.path} and {one.path} cannot be fitted together: "
                    f"{found[0]} is {found[1]} in the first and {found[2]} in the second. "
                    "Fit them one at a time, or compare them with `hpcring report`."
                )
    names = [name for name in sources[0].runs if all(name in source.runs for source in sources)]
    runs = {name: np.concatenate([source.runs[name] for source in sources]) for name in names}
    runs["source"] = np.repeat(np.arange(len(sources)), list(map(len, sources)))
    runs["row"] = np.concatenate([np.arange(len(source)) for source in sources])
    if len(sources) == 1:
        return Study(tuple(sources), runs, 0)
    bases = sorted({source.protocol.get(_BASE_SEED, 0) for source in sources})
    if len(bases) > 1:
        base = [np.full(len(source), bases.index(source.protocol.get(_BASE_SEED, 0))) for source in sources]
        runs["seed"] = np.unique(runs["seed"], return_inverse=True)[1] * len(bases) + np.concatenate(base)
    if "delta" in runs:
        runs["delta"] = _rounded(runs["delta"])
    keys = [runs[name] for name in ("seed", "delta", "direction", "N") if name in runs]
    # Of a run in several files, the copy with the most records in time counts.
    lacking = np.array([sum(not one.setting(key) for key in ("activity", "raster")) for one in sources])
    order = np.lexsort([lacking[runs["source"]], *keys])
    new = np.ones(len(order), dtype=bool)
    new[1:] = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    return Study(
        tuple(sources), {name: column[order[new]] for name, column in runs.items()}, int(np.sum(~new))
    )


def by_protocol(sources: Sequence["Results"]) -> list[Study]:
    groups: list[list[Results]] = []
    for source in sources:
        home = next((group for group in groups if not any(difference(one, source) for one in group)), None)
        if home is None:
            groups.append(home := [])
        home.append(source)
    return [pool(group) for group in groups]


def partial_cautions(study: Study) -> list[str]:
    return [
        f"{source.path} is partial: {source.done} of {source.total} runs have finished."
        for source in study.sources
        if not source.complete
    ]


def activity_cautions(study: Study) -> list[str]:
    recorded, runs = sum(len(bins.slips) for bins in study.bins), len(study.runs["N"])
    return [
        f"Slips in time are from {recorded} of the {runs} runs. The others have no "
        "record.activity, or another per_decade than the first file that has it."
    ] * (0 < recorded < runs)


def cautions(study: Study) -> list[str]:
    found = partial_cautions(study)
    if study.partial:
        found.append(
            "Averages are over the finished runs. Runs that lock end early, so a point that lacks seeds "
            "may lean toward locking. Fits leave out points with under half the seeds of their size's "
            "fullest point."
            if not study.is_threshold
            else "Averages are over the finished runs."
        )
    if study.repeats:
        found.append(f"Runs that are in more than one file count once: {study.repeats}.")
    summary = study.summary
    if not len(summary["N"]):
        return found
    if (fewest := summary["seeds"].min()) < _FEW_SEEDS:
        effect = "has no error" if fewest == 1 else "has an unreliable error"
        found.append(f"A point with as few seeds as {fewest} {effect}. Use {_FEW_SEEDS} or more.")
    if study.is_threshold:
        return found
    if unresolved := np.count_nonzero(study.runs.get("unresolved", 0)):
        found.append(
            f"Runs with a site too fast for the step: {unresolved}. Their results are unreliable; "
            "leave out time.step, so that it is chosen from the frequencies."
        )
    found += activity_cautions(study)
    found += filter(None, [study.settling.verdict, *study.settling.reasons])
    if unsteady := round(np.sum(summary["unsteady"] * summary["seeds"])):
        found.append(
            f"In {unsteady} of {summary['seeds'].sum()} runs, F differs by over a factor of "
            f"{UNSTEADY_RATIO:g} between the halves of the measuring window: they are still relaxing, "
            "or burst too rarely for it."
        )
    if 0 < np.mean(study.runs["locked"]) < 1:
        found.append(
            f"Runs not proven locked by t = {study.runs['duration'].max():g} count as unlocked, "
            "though some may lock later. Every result here holds for this observation time."
        )
    return found


def _rounded(delta: np.ndarray) -> np.ndarray:
    """Two grids may reach the same Δ with different rounding."""
    values, where = np.unique(delta, return_inverse=True)
    return np.array([float(f"{value:.12g}") for value in values])[where]
