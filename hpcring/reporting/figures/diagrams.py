"""Figures for sweeps over several axes, and the shares of runs that end in each twisted state."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from hpcring.analysis.pooling import DIRECTIONS, PooledResults
from hpcring.analysis.slices import at_points, slices, varying
from hpcring.reporting.figures.marks import (
    axis_label,
    curve,
    label,
    legend,
    size_styles,
    thinned,
    wants_log_scale,
)
from hpcring.reporting.style import BLACK, GREY, MARKERS, panels, shades, styled

_MOST_ROWS, _MOST_TWISTS = 3, 7
_SHARES = ("locked", "slip_free", "twisted", "gradient_order")  # these lie between 0 and 1


@styled()
def phase_diagram(pooled: PooledResults) -> Figure:
    """Colour maps of a few averages over the two longest axes. A third axis, if any, gives the rows.

    It shows the largest size that has over half as many finished points as the fullest size.
    """
    summary, (x, y) = pooled.summary, varying(pooled)[:2]
    sizes, counts = np.unique(summary["N"], return_counts=True)
    shown = summary["N"] == (size := sizes[2 * counts > counts.max()][-1])
    shown &= summary["direction"] == (way := summary["direction"][shown].max())
    pooled = at_points(pooled, shown)
    summary, rows = pooled.summary, slices(pooled, (x, y), _MOST_ROWS)
    names = [pooled.locking if pooled.leading == "F" else pooled.leading, "F", "gradient_order"]
    if np.nansum(summary.get("twisted", 0)):
        names.append("twisted")
    figure, grid = panels(len(rows), len(names), width=2.9, height=2.5, sharex=True, sharey=True)
    for column, name in zip(grid.T, names, strict=True):
        scale = Normalize(0, 1) if name in _SHARES else _scale(summary[name])
        for axes, (title, own) in zip(column, rows, strict=True):
            mesh = _cells(axes, summary[x], summary[y], summary[name], own, scale)
            axes.set_title(f"{label(name)}, {title}" if title else label(name))
        figure.colorbar(mesh, ax=column, aspect=20 * len(rows))
        column[-1].set_xlabel(axis_label(x))
    for axes in grid[:, 0]:
        axes.set_ylabel(axis_label(y))
    heading = f"$N$ = {size}, going {DIRECTIONS[way]}" if way else f"$N$ = {size}"
    figure.suptitle(f"{heading}, partial sweep" if pooled.partial else heading, fontsize=10)
    return figure


@styled()
def thresholds(pooled: PooledResults) -> Figure:
    """The mean exact threshold along the longest axis, with a panel for a few values of any other."""
    summary, x = pooled.summary, varying(pooled)[0]
    parts, sizes = slices(pooled, [x], _MOST_ROWS), size_styles(thinned(np.unique(summary["N"]), 40))
    figure, grid = panels(1, len(parts), sharey=True)
    for axes, (title, own) in zip(grid[0], parts, strict=True):
        for size, look in sizes.items():
            rows = own & (summary["N"] == size)
            mean, error = summary["critical_delta"][rows], summary["critical_delta_error"][rows]
            curve(axes, summary[x][rows], mean, error, look)
        axes.set(xlabel=axis_label(x), title=title, xscale="log" if wants_log_scale(summary[x]) else "linear")
    grid[0, 0].set_ylabel(r"$\langle\Delta_c\rangle$")
    legend(figure, sizes)
    return figure


def _scale(values: np.ndarray) -> Normalize:
    """A colour scale for the values. It is logarithmic if most would otherwise look like zero."""
    known = values[np.isfinite(values)]
    top = known.max(initial=0.0)
    if top > 0 and np.quantile(known, 0.75) < 0.05 * top:
        return LogNorm(max(known.min(), 1e-4 * top), top, clip=True)
    return Normalize(0, top or 1)


def _cells(
    axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, own: np.ndarray, scale: Normalize
) -> QuadMesh:
    """Draw the points in the mask `own` on the grid of all points. Cells without a value stay white."""
    (xs, across), (ys, up) = (np.unique(each, return_inverse=True) for each in (x, y))
    cells = np.full((len(ys), len(xs)), np.nan)
    cells[up[own], across[own]] = np.maximum(values[own], scale.vmin or 0.0)
    edges = (_edges(axes, "x", xs), _edges(axes, "y", ys))
    return axes.pcolormesh(*edges, cells, norm=scale, cmap="viridis", rasterized=True)


def _edges(axes: Axes, side: str, values: np.ndarray) -> np.ndarray:
    """The edges of the cells along the side "x" or "y", which this also gives a scale that suits the values.

    Values that are uneven on both a linear and a logarithmic scale get equal cells, labelled with the values.
    """
    if wants_log_scale(values):
        axes.set(**{f"{side}scale": "log"})
        return np.exp(_between(np.log(values)))
    if len(values) > 4 and np.diff(values).max() < 1.01 * np.diff(values).min():
        return _between(values)
    named = thinned(np.arange(len(values)), 5 if side == "x" else 8)
    axes.set(**{f"{side}ticks": named, f"{side}ticklabels": [f"{value:.4g}" for value in values[named]]})
    return np.arange(len(values) + 1) - 0.5


def _between(values: np.ndarray) -> np.ndarray:
    """The midpoints between the values, and half a step beyond each end."""
    padded = np.pad(values, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


@styled()
def twists(pooled: PooledResults) -> Figure | None:
    """The share of runs that end in each twisted state, or in none, at the largest size."""
    points, own = pooled.points, pooled.points.largest()
    twist = np.abs(points.runs.get("twist", np.full(points.counts.sum(), np.nan)))
    found, counts = np.unique(twist[np.repeat(own, points.counts) & np.isfinite(twist)], return_counts=True)
    if not len(found):
        return None
    if own.sum() == 1:
        return _basins(pooled, points.runs["twist"][np.repeat(own, points.counts)])
    common = np.sort(found[np.argsort(-counts, kind="stable")[:_MOST_TWISTS]])
    kinds = {f"$|q|$ = {q:.0f}": twist == q for q in common}
    if len(common) < len(found):
        kinds["another $q$"] = np.isfinite(twist) & ~np.isin(twist, common)
    colours: Sequence = [*shades(len(kinds)), BLACK]
    figure, grid = panels(width=5.4, height=3.0)
    axes, x = grid[0, 0], points.key(pooled.x)[own]
    for index, (name, runs) in enumerate((kinds | {"no twisted state": np.isnan(twist)}).items()):
        share, error = (each[own] for each in points.mean(np.where(points.twist_unknown, np.nan, runs)))
        look = {"color": colours[index], "marker": MARKERS[index]}
        curve(axes, x, share, error, look)
        axes.plot([], [], label=name, **look)
    axes.set(
        xlabel=axis_label(pooled.x), ylabel="share of runs", xscale="log" if wants_log_scale(x) else "linear"
    )
    axes.set_title(f"$N$ = {points.key('N').max()}")
    figure.legend(loc="outside right center")
    return figure


def _basins(pooled: PooledResults, twist: np.ndarray) -> Figure | None:
    """At a single point of the grid: the share of runs against q, and the Gaussian of the same variance."""
    known = twist[np.isfinite(twist)]
    q, counts = np.unique(known, return_counts=True)
    if len(q) == 1:  # the report's opening sentences then say all
        return None
    figure, grid = panels(width=5.0, height=3.0)
    axes, share = grid[0, 0], counts / len(twist)
    axes.errorbar(q, share, np.sqrt(share * (1 - share) / len(twist)), fmt="o", elinewidth=0.7)
    if len(q) > 2:
        fine, width = np.linspace(q[0], q[-1], 200), known.std()
        height = len(known) / len(twist) / (width * np.sqrt(2 * np.pi))
        gaussian = height * np.exp(-(((fine - known.mean()) / width) ** 2) / 2)
        axes.plot(fine, gaussian, color=GREY, label=rf"Gaussian, $\sigma$ = {width:.3g}")
        axes.legend(loc="lower center")
    axes.set(
        xlabel="$q$", ylabel="share of runs", yscale="log", title=f"$N$ = {pooled.points.key('N').max()}"
    )
    axes.set_ylim(share.min() / 5, 2 * share.max())  # the error bar of a single run reaches down to zero
    axes.locator_params("x", integer=True)
    return figure
