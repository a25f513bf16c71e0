"""Pools the runs of several result files into one table, which averages and fits then work on.

Files can be pooled if they have the same protocol: the settings that fix a run's result, apart from N, Δ and
the seed. They may still differ in the base seed, which gives further samples; in the direction of a
continuation; and in a parameter of the model that is treated as an axis. A run that is in several files
counts once. A single file goes through `pool` too.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcring.analysis.activity import Bins, read_bins
from hpcring.analysis.axes import point_columns
from hpcring.analysis.ensemble import Points, average, bootstrap, sampled_columns, seeds_behind, summarize
from hpcring.analysis.goals import Answer, Question, before_gaps, combined
from hpcring.analysis.settling import Settling, check_settling
from hpcring.errors import InputError
from hpcring.model.description import Description, describe
from hpcring.model.lattice import Lattice
from hpcring.model.model import Model, make_model, model_of, names_in
from hpcring.model.parameters import KEYS, in_words
from hpcring.scaling.curves import Curves, make_curves
from hpcring.storage.contents import ALONG, AN_AXIS

if TYPE_CHECKING:
    from hpcring.analysis.results import Results

# The column `direction` says which way a continuation went along its axis. It is 0 without continuation.
DIRECTIONS = {0: "none", 1: "up", -1: "down"}
_BASE_SEED, _CONTINUATION = "grid.base_seed", "grid.continuation"


@dataclass(frozen=True)
class PooledResults:
    """The runs of one or more files, and the averages that follow from them, which are computed on demand.

    Beside the files' own columns, `runs` has `source` and `row`: the index of the file, and the row in it. If
    the files have different base seeds, `seed` is renumbered so that different samples differ in it.
    """

    sources: tuple["Results", ...]
    runs: Mapping[str, np.ndarray]
    repeats: int  # how many copies of runs were dropped
    x: str = "delta"  # the axis that fits and figures follow
    observable: str | None = None  # an average that the user has asked a report to follow

    @cached_property
    def axes(self) -> list[str]:
        """The columns that vary beside N and the seed: parameters of the model, and then delta."""
        return [name for name in (*_defaults(self.sources), "delta") if name in self.runs]

    @cached_property
    def protocol(self) -> dict[str, Any]:
        """The shared protocol, with all defaults filled in. A parameter that varies has `AN_AXIS`."""
        varied = {f"model.{name}": AN_AXIS for name in self.axes if name != "delta"}
        return _full_protocol(self.sources[0], self.sources) | varied

    def parameter(self, name: str) -> np.ndarray:
        """The value of a parameter at each point of the grid, whether it is an axis or not."""
        if name in self.runs:
            return self.points.key(name)
        return np.full(len(self.points.starts), self.protocol.get(f"model.{name}", np.nan))

    @cached_property
    def _stored_models(self) -> list[tuple[Model, str]]:
        """`_stored_model` for each combination of the values of its parameters, at its largest N."""
        stored = _defaults(self.sources)
        fixed = {name: self.protocol[f"model.{name}"] for name in stored}
        varied = [name for name in self.axes if name != "delta"]
        columns = [self.points.key(name).tolist() for name in ("N", *varied)]
        largest = {tuple(values): size for size, *values in zip(*columns, strict=True)}  # points rise in N
        points = ((fixed | dict(zip(varied, each, strict=True)), largest[each]) for each in sorted(largest))
        return [_stored_model(values, stored, size) for values, size in points]

    @property
    def equations(self) -> list[Model]:
        """The model at each combination of the values of its parameters."""
        return [model for model, _ in self._stored_models]

    @cached_property
    def description(self) -> Description | None:
        """Its equation, or None if no run has finished or this installation lacks the model."""
        if not self.equations or any(unknown for _, unknown in self._stored_models):
            return None
        fixed = {name: [self.protocol[f"model.{name}"]] for name in _defaults(self.sources)}
        return describe(fixed | {name: np.unique(self.runs[name]).tolist() for name in self.axes})

    @property
    def lattice(self) -> Lattice:
        return self.sources[0].lattice

    @cached_property
    def uncertified(self) -> list[str]:
        """Why there is no certificate of locking, for each of its equations that has none."""
        reasons = (
            f"the model with {unknown} is unknown to this installation"
            if unknown
            else model.why_no_certificate
            for model, unknown in self._stored_models
        )
        return [reason for reason in reasons if reason]

    @property
    def can_order(self) -> bool:
        """Whether the order parameter is of interest. In one dimension, that takes a long range."""
        return self.lattice.dimension > 1 or any(each.is_long_range for each in self.equations)

    @property
    def leading(self) -> str:
        """What a report follows: the average asked for, the lifetime, the first sampled column, or F."""
        has_lifetimes = np.any(self.runs.get("stop_time", 0) > 0)
        return self.observable or ("stop_time" if has_lifetimes else [*self.sampled, "F"][0])

    @cached_property
    def sampled(self) -> list[str]:
        """The columns that have a series in time, in the order of the config's entries."""
        first = self.sources[0]
        entries = [f"observe.{name}" for name in first.config.get("observe", ())]
        return sorted(
            sampled_columns(self.runs), key=lambda name: (entries.index(first.series_key(name)), len(name))
        )

    def is_logarithmic(self, name: str) -> bool:
        """Whether this is a column that was sampled at logarithmically spaced times."""
        first = self.sources[0]
        return name in self.sampled and "per_decade" in first.setting(first.series_key(name))

    @property
    def locking(self) -> str:
        """The observable that best says whether rings lock: "locked", unless some model has no proof."""
        return "slip_free" if self.uncertified else "locked"

    @cached_property
    def question(self) -> Question | None:
        """The goal of its one file, or the search that all its files share."""
        first = Question.of(self.sources[0].config)
        return first if first and (first.axis or len(self.sources) == 1) else None

    @property
    def search(self) -> Question | None:
        return self.question if self.question and self.question.axis else None

    @cached_property
    def answers(self) -> list[Answer]:
        """The answers to that goal, at the points that these runs cover."""
        if not (answers := combined(self.sources) if self.question else []):
            return []
        columns = (_rounded(self.points.key(name)).tolist() for name in answers[0].point)
        covered = set(zip(*columns, strict=True))
        return [each for each in answers if tuple(_rounded(np.array([*each.point.values()]))) in covered]

    @cached_property
    def beside_search(self) -> list[str]:
        """The axes that vary in a search, apart from the searched one."""
        return [name for name in self.axes if name != self.x and len(np.unique(self.runs[name])) > 1]

    @property
    def is_threshold(self) -> bool:
        """Whether these are exact thresholds (`mode: threshold`), and not runs of the dynamics."""
        return "critical_delta" in self.runs

    @property
    def partial(self) -> bool:
        return not all(source.complete for source in self.sources)

    @property
    def chained(self) -> bool:
        """Whether the sweep is a continuation, in which each run starts where the one before ended."""
        return self.protocol.get(_CONTINUATION, "none") != "none"

    @property
    def along(self) -> str:
        """The axis that a continuation follows."""
        return self.protocol.get(ALONG, "delta")

    @cached_property
    def points(self) -> Points:
        return Points.of(self.runs, self.axes, self.lattice)

    @cached_property
    def summary(self) -> dict[str, np.ndarray]:
        return summarize(self, self.observable)

    @cached_property
    def bins(self) -> list[Bins]:
        """The recorded activity, grouped by size and bins of time. Empty if there is none."""
        return list(read_bins(self.sources, self.points))

    @cached_property
    def settling(self) -> Settling:
        return check_settling(self)

    def curves(self, observable: str, *, resamples: int) -> dict[int, Curves]:
        """The mean of an observable against x, with resamples, for each direction that has runs: up first.

        Points with one seed are left out. In a partial sweep, so are those with under half the seeds of the
        fullest point of their size.
        """
        points = self.points
        size, x, direction = (points.key(name) for name in ("N", self.x, "direction"))
        value, error = average(points, observable)
        too_few = (points.counts < 2) | (seeds_behind(points, observable) == 1)
        for one in np.unique(size):
            of_size = size == one
            # Where nearly all runs are locked, an error can be so small that its point would rule the fit.
            # `make_curves` replaces an error of zero by that of the neighbours.
            error[of_size & (error < 1e-3 * np.nan_to_num(error[of_size]).max())] = 0.0
            if self.partial:
                too_few |= of_size & (2 * points.counts < points.counts[of_size].max())
        parts = [deviations for _, _, deviations in bootstrap(points, observable, resamples=resamples)]
        deviations = np.hstack([np.empty((resamples, 0)), *parts])
        by_direction = {}
        for sign in np.unique(direction)[::-1]:
            keep = (direction == sign) & ~too_few
            columns = (size[keep], x[keep], value[keep], error[keep])
            curves = make_curves(*columns, deviations=deviations[:, keep])
            left_out = np.sum((direction == sign) & too_few)
            note = f"Points left out for having too few seeds: {left_out}." if left_out else ""
            by_direction[int(sign)] = curves.take(np.arange(len(curves.x)), note)
        return by_direction


def _stored_model(values: dict[str, Any], defaults: dict[str, Any], size: int) -> tuple[Model, str]:
    """The model of stored runs with these values of parameters, and its unknown parameters in words.

    An earlier release let a model be added as a file, with parameters of its own. If any of those is not at
    its default, the model returned lacks that term, and serves only for the rough size of its rates.
    """
    known = {*KEYS, *names_in(values)}
    unknown = {name: values[name] for name in values if name not in known and values[name] != defaults[name]}
    try:
        return model_of(values, size), in_words(unknown)
    except InputError:
        if not unknown:
            raise
        return make_model(), in_words(unknown)  # the unknown term may be all that couples the sites


def _defaults(sources: Sequence["Results"]) -> dict[str, Any]:
    """The default value of every parameter of the model that any of these files knows."""
    return {name: value for source in sources for name, value in source.contents.parameters.items()}


def _full_protocol(results: "Results", others: Sequence["Results"]) -> dict[str, Any]:
    """A file's protocol, with the default filled in for each parameter that it or the `others` know."""
    defaults = {f"model.{name}": value for name, value in _defaults([*others, results]).items()}
    return results.protocol | {key: results.protocol.get(key, value) for key, value in defaults.items()}


def axes_in(sources: Sequence["Results"]) -> list[str]:
    """The parameters along which these files could be fitted, whether they vary or not."""
    return [name for name, default in _defaults(sources).items() if isinstance(default, float)]


def _axes(sources: Sequence["Results"], x: str = "delta") -> list[str]:
    """The parameters to treat as axes: x, and any that is an axis in at least one of the files."""
    return [name for name in axes_in(sources) if name == x or any(name in source for source in sources)]


def difference(
    one: "Results", other: "Results", axes: Collection[str] = (), *, uses_slips: bool = True
) -> tuple[str, Any, Any] | None:
    """The first setting that keeps two files from being pooled along `axes`, and its two values; or None."""
    if any(searches := [_search_of(one), _search_of(other)]):
        axes = ()  # an answer belongs to the axes of its own file
        if searches[0] != searches[1]:
            return "goal", searches[0] or "no search", searches[1] or "no search"
    ours, theirs = _full_protocol(one, [other]), _full_protocol(other, [one])
    keys = (ours.keys() | theirs.keys()) - {f"model.{name}" for name in axes}
    for key in sorted(keys, key=lambda key: (key != "mode", key)):
        first, second = ours.get(key), theirs.get(key)
        # Another base seed gives further samples; an upward and a downward sweep are halves of one loop.
        halves = key == _CONTINUATION and {first, second} == {"up", "down"}
        if first != second and key != _BASE_SEED and not halves:
            return key, first, second
    if uses_slips and one.slip_angle != other.slip_angle:
        return "model.slip_angle", one.slip_angle, other.slip_angle
    kind = one.protocol.get(_CONTINUATION, "none")
    if kind != "none" and one.complete and other.complete and kind == other.protocol[_CONTINUATION]:
        # A continued run depends on the values that came before it.
        along = one.protocol.get(ALONG, "delta")
        for size in np.intersect1d(one["N"], other["N"]):
            paths = [np.unique(_rounded(results[along][results["N"] == size])) for results in (one, other)]
            if not np.array_equal(paths[0], paths[1]):
                return f"grid.{along} at N = {size}", paths[0].tolist(), paths[1].tolist()
    return None


def _search_of(results: "Results") -> str:
    question = Question.of(results.config)
    return f"the {question.axis} at which {question.event}" if question and question.axis else ""


def pool(sources: Sequence["Results"], x: str = "delta", *, uses_slips: bool = True) -> PooledResults:
    """Pool files that share a protocol, or raise InputError with the setting in which two of them differ.

    They may differ in the parameter `x`, which then becomes a column. `slices.along` chooses the axis to fit.
    Their slip angles may differ only if the caller `uses_slips` in no way.
    """
    axes = _axes(sources, x)
    for index, one in enumerate(sources):
        for other in sources[:index]:
            if conflict := difference(other, one, axes, uses_slips=uses_slips):
                key, first, second = conflict
                name = key.removeprefix("model.")
                hint = f" With --x {name} they form one curve." if name in axes_in(sources) else ""
                raise InputError(
                    f"{other.path} and {one.path} cannot be fitted together: "
                    f"{key} is {first} in the first and {second} in the second. "
                    f"Fit them one at a time, or compare them with `hpcring report`.{hint}"
                )
    names = [name for name in sources[0].runs if all(name in source.runs for source in sources)]
    runs = {name: np.concatenate([source.runs[name] for source in sources]) for name in names}
    for name in axes:
        if name not in runs:  # some file has one value of it, and so no column
            fixed = [np.full(len(one), _full_protocol(one, sources)[f"model.{name}"]) for one in sources]
            parts = [one.runs.get(name, column) for one, column in zip(sources, fixed, strict=True)]
            runs[name] = np.concatenate(parts)
    runs["source"] = np.repeat(np.arange(len(sources)), list(map(len, sources)))
    runs["row"] = np.concatenate([np.arange(len(source)) for source in sources])
    kept = np.concatenate([before_gaps(source) for source in sources])
    if len(sources) == 1:
        return PooledResults(tuple(sources), runs if kept.all() else {n: runs[n][kept] for n in runs}, 0)
    bases = sorted({source.protocol.get(_BASE_SEED, 0) for source in sources})
    if len(bases) > 1:
        base = [np.full(len(source), bases.index(source.protocol.get(_BASE_SEED, 0))) for source in sources]
        runs["seed"] = np.unique(runs["seed"], return_inverse=True)[1] * len(bases) + np.concatenate(base)
    runs |= {name: _rounded(runs[name]) for name in (*axes, "delta") if name in runs}
    keys = [runs[name] for name in ("seed", *point_columns([*axes, "delta"])[::-1]) if name in runs]
    # Of a run in several files, the copy with the most records in time sorts first, and is kept.
    lacking = np.array([sum(not one.setting(key) for key in ("activity", "raster")) for one in sources])
    order = np.lexsort([lacking[runs["source"]], *keys])
    order = order[kept[order]]
    first_copy = np.ones(len(order), dtype=bool)
    first_copy[1:] = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    distinct = {name: column[order[first_copy]] for name, column in runs.items()}
    return PooledResults(tuple(sources), distinct, int(np.sum(~first_copy)))


def by_protocol(sources: Sequence["Results"], x: str = "delta") -> list[PooledResults]:
    """Sort files into groups that can be pooled, and pool each. A group may differ in the parameter x."""

    def suits(group: list["Results"], source: "Results") -> bool:
        return not any(difference(one, source, _axes([*group, source], x)) for one in group)

    groups: list[list[Results]] = []
    # Files with an axis come first, so that those with a single value of it can join them.
    for source in sorted(sources, key=lambda source: not _axes([source])):
        if matching := next((group for group in groups if suits(group, source)), None):
            matching.append(source)
        else:
            groups.append([source])
    # Where all files of a group have one value of x, it stays a fixed parameter.
    fixed = (len({_full_protocol(one, group).get(f"model.{x}") for one in group}) == 1 for group in groups)
    return [pool(group, "delta" if alike else x) for group, alike in zip(groups, fixed, strict=True)]


def _rounded(delta: np.ndarray) -> np.ndarray:
    """Round to 12 digits, since two grids may reach the same value with different rounding errors."""
    values, where = np.unique(delta, return_inverse=True)
    return np.array([float(f"{value:.12g}") for value in values])[where]
