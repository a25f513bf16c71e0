"""Draws the figures of docs/study.md from the study's data (`tables.py`).

`draw` saves them all. Each other public function returns one figure, which is saved as study-NAME after that
function.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcring.reporting.style import BLACK, BLUE, GREY, RED, letter, panels, save, shades, styled
from tools.study.tables import LATE, Tables

DIRECTED_PERCOLATION = 0.159464  # its decay exponent in one dimension, from Jensen (1999)

_RATE, _TIME, _DELTA = "slips a site and unit of time", "$t$", r"$\Delta$"
_SHOWN = (1.86, 1.9, 1.92, 1.94, 1.96, 1.98, 2.0, 2.04, 2.1)  # the Δ whose curves in time are drawn
_COLOURS = dict(zip(_SHOWN, shades(len(_SHOWN)), strict=True))


@styled()
def draw(tables: Tables, folder: Path) -> None:
    for figure in (onset, exponents, late, rise):
        save(figure(tables), folder, f"study-{figure.__name__}")


def _row(count: int, height: float = 3.0) -> tuple[Figure, np.ndarray]:
    """Make a figure with `count` panels side by side, lettered (a), (b) and (c)."""
    figure, (axes,) = panels(1, count, width=4.0 if count < 3 else 3.1, height=height)
    for each, name in zip(axes, "abc", strict=False):
        letter(each, f"({name})")
    return figure, axes


def _size(size: int) -> str:
    return f"$2^{{{np.log2(size):.0f}}}$"


def _band(axes: Axes, rows: pd.DataFrame, column: str, color: Any, label: str) -> None:
    """Draw a column against time, with a band of one error on either side."""
    time = rows.t if "t" in rows else np.sqrt(rows.t_start * rows.t_end)
    value, error = rows[column], rows["error" if column == "value" else f"{column}_error"]
    axes.plot(time, value, color=color, label=label)
    axes.fill_between(time, value - error, value + error, color=color, alpha=0.25, linewidth=0)
    axes.set(xscale="log", xlabel=_TIME)


def _exponent_axes(axes: Axes, top: float) -> None:
    axes.axhline(DIRECTED_PERCOLATION, color=GREY, linestyle="--")
    axes.text(0.01, DIRECTED_PERCOLATION - top / 15, "DP", color=GREY, transform=axes.get_yaxis_transform())
    axes.axhline(0, color=BLACK, linewidth=0.5)
    axes.set(ylabel=r"$-\mathrm{d}\ln(\mathrm{rate})/\mathrm{d}\ln t$", ylim=(-0.1, top))


def onset(tables: Tables) -> Figure:
    """Draw (a) the slip rate against time, and (b) the density of lasting clusters against Δ."""
    figure, (left, right) = _row(2, 3.4)
    for delta, own in tables.curves(tables.decay).query("t_start >= 1 and delta in @_SHOWN").groupby("delta"):
        _band(left, own, "slip_rate", _COLOURS[delta], "")
        left.text(1.1 * own.t_end.max(), own.slip_rate.iloc[-1], f"{delta:.2f}", va="center", size=8)
    left.set(yscale="log", ylabel=_RATE, xlim=(1, 5e6), ylim=(5e-8, 0.1))

    counted, found = tables.averages.query("sweep == 'density'"), tables.onsets
    density, error = counted.clusters / counted.N, counted.clusters_error / counted.N
    right.errorbar(counted.delta, density, error, fmt="o-", color=BLACK, label="counted")
    right.errorbar(
        found.value,
        np.log(2) / found.N,
        xerr=found.error,
        fmt="s",
        color=RED,
        label=r"$\ln 2/N$ at $\Delta^*(N)$",
    )
    for each in found.itertuples():
        right.text(each.value - 0.006, np.log(2) / each.N, _size(each.N), color=RED, size=8, ha="right")
    right.axvline(2, color=GREY, linestyle="--")
    right.text(1.998, 3e-7, "locked states end", rotation=90, ha="right", va="bottom", color=GREY, size=8)
    right.set(yscale="log", xlabel=_DELTA, ylabel="clusters a site that burst at $t = 10^6$")
    right.set(xlim=(1.84, 2.01), ylim=(2e-7, 4e-4))
    right.legend(loc="upper left")
    return figure


def exponents(tables: Tables) -> Figure:
    """Draw the local decay exponent of the slip rate against time."""
    figure, ((axes,),) = panels(1, 1, width=5.0, height=3.2)
    local = tables.curves(tables.exponents).query("kind == 'local' and t_start >= 5 and delta in @_SHOWN")
    for delta, own in local.groupby("delta"):
        _band(axes, own, "value", _COLOURS[delta], f"{delta:.2f}")
    _exponent_axes(axes, 2)
    axes.legend(ncols=2, title=_DELTA, loc="upper right")
    return figure


def late(tables: Tables) -> Figure:
    """Draw (a) the clusters, (b) the slip rate and (c) its local exponent, in the longest runs."""
    figure, (left, middle, right) = _row(3)
    for sweep, colour in zip(LATE, (BLACK, RED), strict=True):
        counts, rates, slopes = (
            each[each.sweep == sweep] for each in (tables.clusters, tables.decay, tables.exponents)
        )
        label = f"{counts.seeds.max()} rings"
        _band(left, counts.query("t >= 2e4"), "value", colour, label)
        rates = rates.assign(slip_rate=1e6 * rates.slip_rate, slip_rate_error=1e6 * rates.slip_rate_error)
        _band(middle, rates.query("t_end >= 2e4"), "slip_rate", colour, label)
        _band(right, slopes.query("kind == 'local' and t_start >= 1e4"), "value", colour, label)
    left.set(ylabel="clusters in a ring", ylim=(0, None))
    left.legend()
    middle.set(ylabel=r"slip rate $\times 10^6$", ylim=(0, None))
    _exponent_axes(right, 0.7)
    return figure


def rise(tables: Tables) -> Figure:
    """Draw (a) the slip rate, (b) ⟨F⟩ and (c) the IPR against Δ, across Δ = 2."""
    figure, (left, middle, right) = _row(3)

    def means(axes: Axes, rows: pd.DataFrame, column: str, **style: Any) -> None:
        axes.errorbar(rows.delta, rows[column], rows[f"{column}_error"], **style)

    sizes = tables.averages.query("sweep == 'rise'").groupby("N")
    for (size, own), colour, marker in zip(sizes, (BLUE, BLACK), ("s:", "o-"), strict=True):
        for axes, column in ((left, "slip_rate"), (middle, "F"), (right, "ipr")):
            means(axes, own, column, fmt=marker, color=colour, label=_size(size))
    level = tables.averages.query("sweep == 'level'")
    means(left, level, "slip_rate", fmt="D-", color=RED, label=f"{_size(level.N.max())}, from a level")
    left.set(yscale="log", ylabel=_RATE, ylim=(1e-6, 2e-2))
    middle.set(ylabel=r"$\langle F\rangle$", ylim=(0, None))
    right.set(yscale="log", ylabel="IPR")
    for axes in (left, middle, right):
        axes.axvline(2, color=GREY, linestyle="--", linewidth=0.6)
        axes.set(xlabel=_DELTA)
        axes.legend(title="$N$")
    return figure
