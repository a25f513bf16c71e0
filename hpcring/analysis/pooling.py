"""Result files of one protocol, pooled."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcring.analysis.activity import Bins, read_bins
from hpcring.analysis.axes import point_columns
from hpcring.analysis.ensemble import Points, average, bootstrap, summarize
from hpcring.analysis.settling import Settling, judge
from hpcring.errors import InputError
from hpcring.model.base import Model
from hpcring.model.unknown import stored_model
from hpcring.scaling.curves import Curves, make_curves
from hpcring.storage.contents import AN_AXIS

if TYPE_CHECKING:
    from hpcring.analysis.results import Results

DIRECTIONS = {0: "none", 1: "up", -1: "down"}
_BASE_SEED, _CONTINUATION = "grid.base_seed", "grid.continuation"


@dataclass(frozen=True)
class PooledResults:
    """`runs` holds each run of `sources` once. Its `seed` tells the samples of different base seeds apart.

    Its columns `source` and `row` say where each run came from. Fits and figures follow the axis `x`.
    """

    sources: tuple["Results", ...]
    runs: Mapping[str, np.ndarray]
    repeats: int
    x: str = "delta"

    @cached_property
    def axes(self) -> list[str]:
        """The columns that vary beside N and the seed: parameters of the model, and then delta."""
        return [name for name in (*_defaults(self.sources), "delta") if name in self.runs]

    @cached_property
    def protocol(self) -> dict[str, Any]:
        varied = {f"model.{name}": AN_AXIS for name in self.axes if name != "delta"}
        return _spelt_out(self.sources[0], self.sources) | varied

    def parameter(self, name: str) -> np.ndarray:
        """Its value at each point, whether it is an axis or not."""
        if name in self.runs:
            return self.points.key(name)
        return np.full(len(self.points.starts), self.protocol.get(f"model.{name}", np.nan))

    @cached_property
    def equations(self) -> list[Model]:
        """The model at each combination of the values of its parameters."""
        stored = _defaults(self.sources)
        fixed = {name: self.protocol[f"model.{name}"] for name in stored}
        varied = [name for name in self.axes if name != "delta"]
        combinations = sorted({point[1:] for point in self._values_at_points(["N", *varied])})
        return [stored_model(fixed | dict(zip(varied, each, strict=True)), stored) for each in combinations]

    def _values_at_points(self, names: list[str]) -> Iterator[tuple]:
        return zip(*(self.points.key(name).tolist() for name in names), strict=True)

    @cached_property
    def uncertified(self) -> list[str]:
        """Why there is no certificate of locking, for each of its equations that has none."""
        return [each.why_no_certificate for each in self.equations if each.why_no_certificate]

    @property
    def locking(self) -> str:
        """The share of runs that best says whether rings lock."""
        return "slip_free" if self.uncertified else "locked"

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
        return Points.of(self.runs, self.axes)

    @cached_property
    def summary(self) -> dict[str, np.ndarray]:
        return summarize(self)

    @cached_property
    def bins(self) -> list[Bins]:
        """The activity of each size and clock, if it was recorded."""
        return list(read_bins(self.sources, self.points))

    @cached_property
    def settling(self) -> Settling:
        return judge(self)

    def curves(self, observable: str, *, resamples: int) -> dict[int, Curves]:
        """For each direction that has runs, upward first: the observable against x, ready for fits."""
        points = self.points
        size, x, direction = (points.key(name) for name in ("N", self.x, "direction"))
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
                size[keep], x[keep], value[keep], error[keep], deviations=deviations[:, keep]
            )
            left_out = np.sum((direction == way) & thin)
            note = f"Points left out for having too few seeds: {left_out}." if left_out else ""
            found[int(way)] = curves.take(np.arange(len(curves.x)), note)
        return found


def _defaults(sources: Sequence["Results"]) -> dict[str, Any]:
    """The default of each parameter that the writer of any of these files had."""
    return {name: value for source in sources for name, value in source.contents.parameters.items()}


def _spelt_out(results: "Results", others: Sequence["Results"]) -> dict[str, Any]:
    """Its protocol, with the default filled in for each parameter of its own or of the `others`."""
    unsaid = {f"model.{name}": value for name, value in _defaults([*others, results]).items()}
    return results.protocol | {key: results.protocol.get(key, value) for key, value in unsaid.items()}


def axes_in(sources: Sequence["Results"]) -> list[str]:
    """The parameters along which these files could be fitted, whether they vary or not."""
    return [name for name, default in _defaults(sources).items() if isinstance(default, float)]


def _axes(sources: Sequence["Results"], x: str = "delta") -> list[str]:
    """A file with one value of a parameter joins those in which it is an axis."""
    return [name for name in axes_in(sources) if name == x or any(name in source for source in sources)]


def difference(one: "Results", other: "Results", axes: Collection[str] = ()) -> tuple[str, Any, Any] | None:
    """The first key that keeps two files from being pooled along these axes, and its two values."""
    ours, theirs = _spelt_out(one, [other]), _spelt_out(other, [one])
    keys = (ours.keys() | theirs.keys()) - {f"model.{name}" for name in axes}
    for key in sorted(keys, key=lambda key: (key != "mode", key)):
        first, second = ours.get(key), theirs.get(key)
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


def pool(sources: Sequence["Results"], x: str = "delta") -> PooledResults:
    """One study of files that share a protocol, but for the value of x."""
    axes = _axes(sources, x)
    for index, one in enumerate(sources):
        for other in sources[:index]:
            if found := difference(other, one, axes):
                name = found[0].removeprefix("model.")
                hint = f" With --x {name} they form one curve." if name in axes_in(sources) else ""
                raise InputError(
                    f"{other.path} and {one.path} cannot be fitted together: "
                    f"{found[0]} is {found[1]} in the first and {found[2]} in the second. "
                    f"Fit them one at a time, or compare them with `hpcring report`.{hint}"
                )
    names = [name for name in sources[0].runs if all(name in source.runs for source in sources)]
    runs = {name: np.concatenate([source.runs[name] for source in sources]) for name in names}
    for name in (name for name in axes if name not in runs):
        fixed = (np.full(len(source), _spelt_out(source, sources)[f"model.{name}"]) for source in sources)
        runs[name] = np.concatenate(
            [one.runs.get(name, own) for one, own in zip(sources, fixed, strict=True)]
        )
    runs["source"] = np.repeat(np.arange(len(sources)), list(map(len, sources)))
    runs["row"] = np.concatenate([np.arange(len(source)) for source in sources])
    if len(sources) == 1:
        return PooledResults(tuple(sources), runs, 0)
    bases = sorted({source.protocol.get(_BASE_SEED, 0) for source in sources})
    if len(bases) > 1:
        base = [np.full(len(source), bases.index(source.protocol.get(_BASE_SEED, 0))) for source in sources]
        runs["seed"] = np.unique(runs["seed"], return_inverse=True)[1] * len(bases) + np.concatenate(base)
    runs |= {name: _rounded(runs[name]) for name in (*axes, "delta") if name in runs}
    keys = [runs[name] for name in ("seed", *point_columns([*axes, "delta"])[::-1]) if name in runs]
    # Of a run in several files, the copy with the most records in time counts.
    lacking = np.array([sum(not one.setting(key) for key in ("activity", "raster")) for one in sources])
    order = np.lexsort([lacking[runs["source"]], *keys])
    new = np.ones(len(order), dtype=bool)
    new[1:] = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    return PooledResults(
        tuple(sources), {name: column[order[new]] for name, column in runs.items()}, int(np.sum(~new))
    )


def by_protocol(sources: Sequence["Results"], x: str = "delta") -> list[PooledResults]:
    """A study for each set of files that can be pooled. They may differ in the value of x."""

    def suits(group: list["Results"], source: "Results") -> bool:
        return not any(difference(one, source, _axes([*group, source], x)) for one in group)

    groups: list[list[Results]] = []
    for source in sorted(sources, key=lambda source: not _axes([source])):
        home = next((group for group in groups if suits(group, source)), None)
        if home is None:
            groups.append(home := [])
        home.append(source)
    # Where all files of a group have one value of x, it stays a fixed parameter.
    fixed = (len({_spelt_out(one, group).get(f"model.{x}") for one in group}) == 1 for group in groups)
    return [pool(group, "delta" if alike else x) for group, alike in zip(groups, fixed, strict=True)]


def _rounded(delta: np.ndarray) -> np.ndarray:
    """Two grids may reach the same value with different rounding."""
    values, where = np.unique(delta, return_inverse=True)
    return np.array([float(f"{value:.12g}") for value in values])[where]
