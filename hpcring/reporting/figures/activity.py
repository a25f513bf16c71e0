"""Figures of slips in time: their rate, and rasters that show where on the ring they happen."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from hpcring.analysis.pooling import DIRECTIONS, PooledResults
from hpcring.reporting.figures.marks import AxisColours, axis_legend, thinned
from hpcring.reporting.style import panels, styled

_MOST_CURVES, _MOST_RASTERS = 32, 6
_PIXELS = 400  # along a raster's side


@styled()
def slip_rates(
    table: Mapping[str, np.ndarray], transient: float, colours: AxisColours, *, locking: bool = True
) -> Figure:
    """The slip rate against time for up to three sizes, from the table of `hpcring export --activity`.

    The measuring window, which starts at `transient`, is grey. With `locking`, a second row of panels shows
    the share of runs that are not yet proven locked.
    """
    sizes = thinned(np.unique(table["N"]), 3)
    figure, grid = panels(
        2 if locking else 1, len(sizes), width=3.0 if len(sizes) > 1 else 4.2, sharex=True, sharey="row"
    )
    direction, shown = table.get("direction", np.zeros(len(table["N"]))), []
    for column, size in zip(grid.T, sizes, strict=True):
        own = table["N"] == size
        for x in thinned(np.unique(table[colours.axis][own]), _MOST_CURVES):
            shown.append(x)
            for way in np.unique(direction[own]):
                rows = own & (table[colours.axis] == x) & (direction == way)
                look = {"color": colours[x], "linestyle": "--" if way < 0 else "-"}
                _decay(column, {name: values[rows] for name, values in table.items()}, look)
        column[0].set_title(f"$N$ = {size}")
        column[-1].set_xlabel("$t$")
    begin, end = 0.4 * table["t_end"].min(), table["t_end"].max()
    for axes in grid.flat:
        axes.axvspan(transient, end, color="0.92", linewidth=0, zorder=0)
    grid[0, 0].set(xlim=(min(begin, end / 10), end), xscale="log", ylabel="slips a site and unit of time")
    if (rates := table["slip_rate"][table["slip_rate"] > 0]).size:
        grid[0, 0].set(ylim=(rates.min() / 2, rates.max() * 2), yscale="log")
    else:
        for axes in grid[0]:
            axes.text(0.5, 0.5, "no slips", ha="center", transform=axes.transAxes)
    least = table["survival"].min(where=table["survival"] > 0, initial=0.14)
    for axes in grid[1:, 0]:
        axes.set(ylim=(0.7 * least, 1.2), yscale="log", ylabel="share not proven locked")
        axes.yaxis.set_minor_formatter(NullFormatter())
    axis_legend(figure, shown, colours, both_ways=bool(np.any(direction < 0)))
    return figure


def _decay(column: np.ndarray, curve: Mapping[str, np.ndarray], look: dict) -> None:
    """Draw one point's curves into a column of panels: the slip rate, and below it the survival.

    A bin without slips leaves a gap. The survival falls off the axis once all rings are locked.
    """
    # The measuring window may begin just beside an edge, which cuts off a bin too narrow to show a rate.
    curve = {name: values[curve["t_end"] > 1.01 * curve["t_start"]] for name, values in curve.items()}
    above, start, end = column[0], curve["t_start"], curve["t_end"]
    time = np.where(start > 0, np.sqrt(start * end), end / 2)
    rate = np.where(curve["slip_rate"] > 0, curve["slip_rate"], np.nan)
    error = np.nan_to_num(curve["slip_rate_error"])
    above.plot(time, rate, marker=".", markersize=2.5, **look)
    band = (time, np.maximum(rate - error, rate / 10), rate + error)
    above.fill_between(*band, color=look["color"], alpha=0.2, linewidth=0)
    above.vlines(*band, color=look["color"], alpha=0.4, linewidth=0.5)  # a lone point has no band
    for below in column[1:]:
        below.plot(end, np.maximum(curve["survival"], 1e-12), marker=".", markersize=2.5, **look)


@styled()
def rasters(pooled: PooledResults, colours: AxisColours) -> Figure | None:
    """The rasters of one seed at the largest size that has any, for up to six values of x."""
    runs = pooled.points.runs
    have = np.zeros(len(runs["N"]), bool)
    for number, source in enumerate(pooled.sources):
        have |= (runs["source"] == number) & np.isin(runs["row"], source.recorded("raster"))
    if not have.any():
        return None
    have &= runs["N"] == runs["N"][have].max()
    seeds, counts = np.unique(runs["seed"][have], return_counts=True)
    chosen = thinned(np.flatnonzero(have & (runs["seed"] == seeds[counts.argmax()])), _MOST_RASTERS)
    files_and_rows = [(pooled.sources[runs["source"][run]], int(runs["row"][run])) for run in chosen]
    images = [_rates(**source.raster(row)) for source, row in files_and_rows]
    columns = len(chosen) if len(chosen) <= 3 else math.ceil(len(chosen) / 2)
    rows = math.ceil(len(chosen) / columns)
    figure, grid = panels(rows, columns, width=3.2 if columns > 1 else 4.6, sharex=True, sharey=True)
    seen = np.concatenate([rate[rate > 0] for *_, rate in images])
    scale = LogNorm(seen.min() / 10, seen.max()) if len(seen) else LogNorm(0.01, 1)
    for axes, run, image in zip(grid.flat, chosen, images, strict=False):
        mesh = axes.pcolormesh(*image, norm=scale, cmap="Greys", rasterized=True)
        x, way = runs[pooled.x][run], runs["direction"][run]
        axes.set_title(f"{colours.name(x)}, {DIRECTIONS[way]}" if way else colours.name(x))
        axes.spines[:].set(color=colours[x], linewidth=2, position=("outward", 2))
    for axes in grid.flat[len(chosen) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel("$t$")
    source, row = files_and_rows[0]
    figure.supxlabel(f"site ($N$ = {source['N'][row]}, seed {source['seed'][row]})", fontsize=10)
    figure.colorbar(mesh, ax=grid, label="slips a site and unit of time", aspect=15 * rows + 10)
    return figure


def _rates(slips: np.ndarray, edges: np.ndarray, site_edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """A raster as slip rates, with its edges along the ring and in time, ready for `pcolormesh`.

    Bins are joined until there is at most one for each pixel. Otherwise a narrow cluster might not be drawn.
    """
    times, sites = (np.append(np.arange(0, n, math.ceil(n / _PIXELS)), n) for n in slips.shape)
    joined = np.add.reduceat(np.add.reduceat(slips, times[:-1], dtype=float), sites[:-1], axis=1)
    return (
        site_edges[sites],
        edges[times],
        joined / np.outer(np.diff(edges[times]), np.diff(site_edges[sites])),
    )
