"""Figures of averages and distributions over seeds.

Here x is the parameter that the sweep varies, `pooled.x`, and is usually Δ. A level is a locked state in
which all cosines are positive.
"""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcring.analysis.censoring import survival
from hpcring.analysis.ensemble import LIFETIMES, family_of, is_share
from hpcring.analysis.pooling import DIRECTIONS, PooledResults
from hpcring.reporting.figures.marks import (
    DELTA,
    AxisColours,
    axis_label,
    axis_legend,
    blank,
    curve,
    label,
    legend,
    size_axis,
    size_styles,
    thinned,
    wants_log_scale,
)
from hpcring.reporting.style import literal, panels, styled

_FEWEST_FOR_HISTOGRAM, _MOST_COLUMNS, _MOST_CURVES = 10, 4, 40


@styled()
def transition(pools: Sequence[PooledResults], titles: Sequence[str]) -> Figure:
    """Two averages against x, for each protocol. For thresholds, the share of samples that have a level."""
    single = len(pools) == 1
    rows, columns = math.ceil(len(pools) / _MOST_COLUMNS), min(len(pools), _MOST_COLUMNS)
    figure, grid = panels(1, 2) if single else panels(2 * rows, columns, height=2.4)
    # Each pool has a pair of panels: side by side if it is alone, and otherwise one above the other.
    pairs = grid if single else grid.reshape(rows, 2, columns).swapaxes(1, 2).reshape(-1, 2)
    for axes in pairs[len(pools) :].flat:
        axes.set_visible(False)
    # Thresholds reach far larger sizes, which would crowd the colours of the other panels.
    in_legend = [pooled for pooled in pools if not pooled.is_threshold] or pools
    styles = size_styles(size for pooled in in_legend for size in pooled.summary["N"])
    for pooled, title, pair in zip(pools, titles, pairs, strict=False):
        if pooled.is_threshold:
            _existence(pair, pooled, size_styles(pooled.summary["N"]))
        else:
            for axes, name in zip(pair, _leading(pooled), strict=True):
                _against_x(axes, pooled, name, styles)
        heading = textwrap.fill(literal(title), 50)
        if pooled.partial:
            heading = f"{heading}\npartial sweep".strip()
        if heading:
            (figure.suptitle if single else pair[0].set_title)(heading, fontsize=9)
    legend(figure, styles, both_ways=any(map(_descends, pools)))
    return figure


def _leading(pooled: PooledResults) -> tuple[str, str]:
    """The two averages that show a transition best."""
    if pooled.leading == "F":
        return ("order", "F") if pooled.can_order else ("F", "ipr")
    second = [*family_of(pooled.points, pooled.leading)[1:], "stopped", "F"]
    return pooled.leading, next(name for name in second if name in pooled.summary and name != pooled.leading)


@styled()
def sampled(pooled: PooledResults, names: Sequence[str]) -> Figure | None:
    """A row of panels for each of these sampled columns: its mean, susceptibility and Binder cumulant."""
    if not names:
        return None
    figure, grid = panels(len(names), 3, width=2.7, height=2.2)
    styles = size_styles(pooled.summary["N"])
    for row, name in zip(grid, names, strict=True):
        for axes, average in zip(row, family_of(pooled.points, name), strict=False):
            _against_x(axes, pooled, average, styles)
    legend(figure, styles, both_ways=_descends(pooled))
    return figure


@styled()
def observables(pooled: PooledResults) -> Figure:
    """Six further averages against x, with a curve for each size."""
    figure, grid = panels(2, 3, width=2.7, height=2.2)
    styles = size_styles(pooled.summary["N"])
    others = (
        ("gradient_order", "order") if "twisted" in pooled.summary else ("variance_ipr", "susceptibility")
    )
    names = (pooled.locking, "variance", *others, "binder", "F_drift")
    for axes, name in zip(grid.flat, names, strict=True):
        _against_x(axes, pooled, name, styles)
    grid[1, 2].set_ylabel(r"$\langle F\rangle$: second half $-$ first half")
    legend(figure, styles, both_ways=_descends(pooled))
    return figure


@styled()
def lock_times(pooled: PooledResults, colours: AxisColours) -> Figure | None:
    """The share of runs not yet proven locked against time, at a few sizes and values of x."""
    summary, points = pooled.summary, pooled.points
    usable = (summary["locked"] > 0) & (summary["seeds"] > 1) & (summary["direction"] == 0)
    sizes = thinned(np.unique(summary["N"][usable]), 3)
    if not len(sizes):
        return None
    figure, grid = panels(1, len(sizes), width=3.0, sharey=True)
    shown = []
    for axes, size in zip(grid[0], sizes, strict=True):
        for point in thinned(np.flatnonzero(usable & (summary["N"] == size)), 6):
            shown.append(summary[pooled.x][point])
            rows, colour = points.rows(point), colours[shown[-1]]
            time, share, error = survival(points.runs["lock_time"][rows], points.runs["duration"][rows])
            kept = thinned(np.arange(len(time)), 300)
            time, share, error = time[kept], share[kept], error[kept]
            axes.step(time, share, where="post", color=colour)
            axes.fill_between(time, share - error, share + error, step="post", color=colour, alpha=0.2, lw=0)
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set(xlabel="$t$", title=f"$N$ = {size}", ylim=(-0.03, 1.03), xlim=(0, None))
    grid[0, 0].set_ylabel("share not proven locked")
    axis_legend(figure, shown, colours)
    return figure


@styled()
def velocities(pooled: PooledResults, colours: AxisColours) -> Figure | None:
    """Histograms of the velocity Ω of locked runs, at a few values of x.

    They are for the size that has the most locked runs at one point, or the largest of several such.
    """
    summary, points = pooled.summary, pooled.points
    counts = np.round(summary["locked"] * summary["seeds"])
    usable = counts >= _FEWEST_FOR_HISTOGRAM
    if not usable.any():
        return None
    size = max(np.unique(summary["N"][usable])[::-1], key=lambda one: counts[summary["N"] == one].max())
    chosen = thinned(np.flatnonzero(usable & (summary["N"] == size)), 4)
    figure, grid = panels(1, len(chosen), width=2.3 if len(chosen) > 1 else 3.4, height=2.2)
    for axes, point in zip(grid[0], chosen, strict=True):
        rows = points.rows(point)
        velocity = points.runs["velocity"][rows][points.runs["locked"][rows] > 0]
        margin = 0.02 * np.ptp(velocity) + 1e-6
        bins = int(np.clip(2.5 * np.sqrt(len(velocity)), 8, 200))
        ends = (velocity.min() - margin, velocity.max() + margin)
        axes.stairs(
            *np.histogram(velocity, bins, ends, density=True),
            fill=True,
            color=colours[summary[pooled.x][point]],
        )
        way = f", {DIRECTIONS[summary['direction'][point]]}" if summary["direction"][point] else ""
        axes.set(xlabel=r"$\Omega$", title=f"$N$ = {size}, {colours.name(summary[pooled.x][point])}{way}")
        axes.locator_params("x", nbins=4)
    grid[0, 0].set_ylabel(r"$P(\Omega)$")
    return figure


def _against_x(axes: Axes, pooled: PooledResults, name: str, styles: dict[float, dict]) -> None:
    """Draw the average `name` against x, with a curve for each size and direction.

    If x has one value and there are several sizes, it is drawn against N.
    """
    summary = pooled.summary
    by_size = len(np.unique(summary[pooled.x])) == 1 < len(np.unique(summary["N"]))
    axes.set(xlabel=axis_label(pooled.x), ylabel=label(name))
    if not np.isfinite(summary[name]).any():
        cause = "no mean: too many runs are censored" if name in LIFETIMES else "undefined"
        blank(axes, cause if len(summary["N"]) else "no run has finished")
        return
    for size in thinned(np.unique(summary["N"]), _MOST_CURVES):
        for direction in np.unique(summary["direction"]):
            rows = (summary["N"] == size) & (summary["direction"] == direction)
            x, y, error = (
                summary[column][rows] for column in ("N" if by_size else pooled.x, name, f"{name}_error")
            )
            curve(axes, x, y, error, styles[size], back=direction < 0)
    if is_share(name):  # its error bars may reach beyond what a share can be
        axes.set_ylim(*np.clip(axes.get_ylim(), -0.03, 1.03))
    if by_size:
        size_axis(axes, summary["N"])
    elif wants_log_scale(summary[pooled.x]):
        axes.set_xscale("log")
    if name in LIFETIMES and wants_log_scale(summary[name][np.isfinite(summary[name])]):
        axes.set_yscale("log")


def _existence(pair: np.ndarray, pooled: PooledResults, styles: dict[float, dict]) -> None:
    """For a threshold sweep, fill two panels: the share of samples with a level, and the mean threshold."""
    points = pooled.points
    sizes = points.key("N")
    for point in thinned(np.arange(len(sizes)), _MOST_CURVES):
        size = sizes[point]
        thresholds = np.sort(points.runs["critical_delta"][points.rows(point)])
        thresholds = thresholds[np.isfinite(thresholds)]
        kept = thinned(np.arange(len(thresholds)), 400)
        if len(kept):
            x, share = (
                np.append(thresholds[0], thresholds[kept]),
                np.append(1, 1 - (kept + 1) / len(thresholds)),
            )
            pair[0].step(x, share, where="post", color=styles[size]["color"])
        mean, error = (pooled.summary[name][point] for name in ("critical_delta", "critical_delta_error"))
        pair[1].errorbar(size, mean, np.nan_to_num(error), **styles[size])
    pair[0].set(xlabel=DELTA, ylabel="share of samples with a level")
    pair[1].set(xlabel="$N$", ylabel=r"$\langle\Delta_c\rangle$")
    if len(points.starts):
        size_axis(pair[1], sizes)
        if wants_log_scale(means := pooled.summary["critical_delta"]):
            pair[0].set_xscale("log")
        if means.max() > 3 * means.min() > 0:
            pair[1].set_yscale("log")
    else:
        for axes in pair:
            blank(axes, "no run has finished")


def _descends(pooled: PooledResults) -> bool:
    """Whether any run belongs to the way down of a continuation."""
    return bool(np.any(pooled.summary.get("direction", 0) < 0))
