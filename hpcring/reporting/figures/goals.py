"""Figures of searches: the points that they found, and the runs behind those."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcring.analysis.axes import described
from hpcring.analysis.goals import Answer
from hpcring.analysis.pooling import PooledResults
from hpcring.reporting.figures.marks import axis_label, label, size_axis, size_styles, thinned
from hpcring.reporting.style import BLACK, BLUE, GREY, MARKERS, PALETTE, RED, literal, panels, styled
from hpcring.scaling.estimate import Estimate, with_error
from hpcring.scaling.scan import Samples

_MOST_PANELS, _IN_A_ROW = 8, 4
_BINS = 40  # across the range of a search; the runs in one bin are drawn as one mean


@styled()
def found_points(
    searches: Sequence[tuple[PooledResults, str]], thresholds: Sequence[tuple[PooledResults, Estimate]] = ()
) -> Figure | None:
    """What searches along one axis have found, against N. Each comes with its label.

    `thresholds` adds the mean exact thresholds of some sweeps, each with its limit at infinite size.
    """
    figure, grid = panels(width=5.6, height=3.4)
    axes, sizes = grid[0, 0], []
    for pooled, limit in thresholds:
        size, mean, error = (pooled.summary[name] for name in ("N", "critical_delta", "critical_delta_error"))
        axes.errorbar(size, mean, error, fmt="s-", color=BLACK, ms=4, label="locked states end (mean)")
        if limit.value is not None:
            axes.axhline(limit.value, color=GREY, linestyle="--", label=rf"$\Delta_c$ = {limit}")
        sizes += size.tolist()
    curves = [curve for pooled, name in searches for curve in _against_size(pooled, name)]
    for index, (name, found) in enumerate(curves[: len(PALETTE) - 1]):
        size, value, error = np.array([(each.point["N"], each.value, each.error) for each in found]).T
        look = {"color": PALETTE[index + 1], "marker": MARKERS[2 * index % len(MARKERS)], "ms": 4}
        axes.errorbar(size, value, error, label=literal(name), **look)
        sizes += size.tolist()
    size_axis(axes, np.array(sizes))
    axes.set_ylabel(axis_label(searches[0][0].x))
    axes.ticklabel_format(axis="y", useOffset=False)
    if curves:
        axes.legend(fontsize=9)
    return figure if curves else None


def _against_size(pooled: PooledResults, name: str) -> list[tuple[str, list[Answer]]]:
    """The answers that have a value, as a labelled curve for each combination of the other axes."""
    curves: dict[str, list[Answer]] = {}
    for each in pooled.answers:
        if np.isfinite(each.value):
            others = {axis: value for axis, value in each.point.items() if axis in pooled.beside_search}
            curves.setdefault(", ".join(filter(None, [name, described(others)])), []).append(each)
    return list(curves.items())


@styled()
def found_along(pooled: PooledResults) -> Figure | None:
    """What a search has found against the one other axis that varies, with a curve for each size."""
    if len(pooled.beside_search) != 1:
        return None
    figure, grid = panels(width=4.6, height=3.2)
    axes, (other,) = grid[0, 0], pooled.beside_search
    for size, look in size_styles(each.point["N"] for each in pooled.answers).items():
        own = [
            (each.point[other], each.value, each.error) for each in pooled.answers if each.point["N"] == size
        ]
        axes.errorbar(*np.array(own).T, label=f"$N$ = {size:.10g}", **look)
    axes.set(xlabel=axis_label(other), ylabel=axis_label(pooled.x))
    axes.legend()
    return figure


@styled()
def runs_of_search(pooled: PooledResults) -> Figure:
    """For each of a few answers: the average against the searched axis, and below it where the runs lie."""
    answers = [pooled.answers[index] for index in thinned(np.arange(len(pooled.answers)), _MOST_PANELS)]
    columns = math.ceil(len(answers) / math.ceil(len(answers) / _IN_A_ROW))
    rows = math.ceil(len(answers) / columns)
    figure, grid = panels(2 * rows, columns, width=2.4, height=1.35, height_ratios=[3, 1] * rows)
    pairs = grid.reshape(rows, 2, columns).swapaxes(1, 2).reshape(-1, 2)
    for axes in pairs[len(answers) :].flat:
        axes.set_visible(False)
    for answer, (means, counts) in zip(answers, pairs, strict=False):
        _one_search(means, counts, answer)
        counts.set_xlabel(axis_label(pooled.x))
    for means, counts in pairs[::columns]:
        means.set_ylabel(label(answers[0].question.goal.of))
        counts.set_ylabel("runs")
    return figure


def _one_search(means: Axes, counts: Axes, answer: Answer) -> None:
    samples, question = answer.samples, answer.question
    assert samples is not None and question.range is not None
    low, high = question.range.search
    width, x = (high - low) / _BINS, samples.x[samples.place]
    bins = np.round((x - low) / width)
    binned = Samples.of(bins, samples.y, samples.seed)
    centres = binned.sum(x) / binned.count
    error = np.sqrt(binned.variance / binned.count) if len(x) else None
    means.errorbar(centres, binned.mean, error, fmt="o", color=BLUE, elinewidth=0.7)
    counts.bar(low + width * binned.x, binned.count, width, color=GREY)
    counts.sharex(means)
    means.tick_params(labelbottom=False)
    if question.goal.crosses is not None:
        means.axhline(question.goal.crosses, color=GREY, linewidth=0.7)
    found = "not found"
    if np.isfinite(answer.value):
        found = with_error(answer.value, answer.error)
        means.axvline(answer.value, color=RED, linewidth=0.7)
        means.axvspan(answer.value - answer.error, answer.value + answer.error, color=RED, alpha=0.25, lw=0)
    means.set_title(literal(f"{described(answer.point)}: {found}"), fontsize=9, wrap=True)
