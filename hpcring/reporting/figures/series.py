"""Figures of what `observe:` and `time.stop_when` give: series in time, and lifetimes."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from hpcring.analysis.censoring import survival
from hpcring.analysis.lifetimes import growth_with_size
from hpcring.analysis.pooling import PooledResults
from hpcring.reporting.figures.marks import AxisColours, axis_legend, label, legend, size_styles, thinned
from hpcring.reporting.style import GREY, panels, styled

_MOST_CURVES, _MOST_POINTS = 12, 1000


@styled()
def in_time(
    pooled: PooledResults, tables: Mapping[str, Mapping[str, np.ndarray]], colours: AxisColours
) -> Figure | None:
    """The mean over seeds against time at the largest size, from the tables of `hpcring export --series`."""
    tables = {name: table for name, table in tables.items() if len(np.unique(table["t"])) > 1}
    if not tables:
        return None
    figure, grid = panels(1, len(tables), width=4.2 if len(tables) == 1 else 3.0)
    shown = []
    for axes, (name, table) in zip(grid[0], tables.items(), strict=True):
        is_logarithmic, size = pooled.is_logarithmic(name), table["N"].max()
        usable = (table["N"] == size) & ((table["t"] > 0) | (not is_logarithmic))
        direction = table.get("direction", np.zeros(len(usable)))
        for x in thinned(np.unique(table[pooled.x][usable]), _MOST_CURVES):
            shown.append(x)
            for way in np.unique(direction):
                own = usable & (table[pooled.x] == x) & (direction == way)
                time, value, error = (
                    table[k][thinned(np.flatnonzero(own), _MOST_POINTS)] for k in ("t", "value", "error")
                )
                axes.plot(time, value, color=colours[x], linestyle="--" if way < 0 else "-")
                axes.fill_between(
                    time, value - error, value + error, color=colours[x], alpha=0.2, linewidth=0
                )
        axes.set(xlabel="$t$", ylabel=label(name), title=f"$N$ = {size}")
        if is_logarithmic:
            values = table["value"][usable]
            axes.set(xscale="log", yscale="log" if values.min() >= 0 < values.max() else "linear")
    axis_legend(figure, shown, colours, both_ways=bool(np.any(direction < 0)))
    return figure


@styled()
def lifetimes(pooled: PooledResults, colours: AxisColours) -> Figure | None:
    """Kaplan–Meier curves for each size at the middle value of x, and the mean lifetime against N."""
    summary, points = pooled.summary, pooled.points
    if not np.any(points.runs.get("stop_time", 0) > 0):
        return None
    growths = list(growth_with_size(pooled))
    figure, grid = panels(1, 2 if growths else 1)
    curves, styles, values = grid[0, 0], size_styles(summary["N"]), summary[pooled.x]
    x = np.sort(values[summary["stopped"] > 0])[np.count_nonzero(summary["stopped"]) // 2]
    chosen = np.flatnonzero((values == x) & (summary["direction"] == summary["direction"].max()))
    for point in thinned(chosen, _MOST_CURVES):
        rows, colour = points.rows(point), styles[summary["N"][point]]["color"]
        time, share, _ = survival(points.runs["stop_time"][rows], points.runs["duration"][rows])
        kept = thinned(np.arange(len(time)), _MOST_POINTS)
        curves.step(time[kept], share[kept], where="post", color=colour)
    curves.set_xscale("symlog", linthresh=10, linscale=0.3)
    curves.set(xlabel="$t$", ylabel="share not yet stopped", title=colours.name(x), xlim=(0, None))
    for axes in grid[0, 1:]:
        for each in (growths[place] for place in thinned(np.arange(len(growths)), 6)):
            line, look = each.exponential, {"color": colours[each.x], "label": colours.name(each.x)}
            axes.errorbar(each.size, each.lifetime, each.error, fmt="o", elinewidth=0.7, **look)
            axes.plot(each.size, np.exp(line.intercept + line.slope.value * each.size), color=GREY)
        axes.set(xlabel="$N$", ylabel=label("stop_time"), yscale="log")
        if len(growths) > 1:
            axes.legend()
        else:
            axes.set_title(rf"{colours.name(each.x)}: $\propto\exp(\kappa N)$, $\kappa$ = {line.slope}")
    legend(figure, styles)
    return figure
