"""Draws the figures of docs/study.md from the study's data (`tables.py`).

`draw` saves them all. Each other public function returns one figure, which is saved as study-NAME after that
function. The statistics are in `estimates.py`, and `tools/study/__init__.py` defines the study's words.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcring.reporting.style import BLACK, BLUE, GREY, MARKERS, RED, letter, panels, save, shades, styled
from tools.study import estimates, rotor
from tools.study.rings import LATE
from tools.study.tables import EARLY, END, HALF_DECADES, LARGE, LOWEST_RISE, Tables

DIRECTED_PERCOLATION = 0.159464  # its decay exponent in one dimension, from Jensen (1999)

_RATE, _TIME, _DELTA = "slips a site and unit of time", "$t$", r"$\Delta$"
_SHOWN = (1.86, 1.9, 1.92, 1.94, 1.96, 1.98, 2.0, 2.04, 2.1)  # the Δ whose curves in time are drawn
_COLOURS = dict(zip(_SHOWN, shades(len(_SHOWN)), strict=True))


@styled()
def draw(tables: Tables, folder: Path) -> None:
    for figure in (onset, exponents, clusters, rise, locking, checks):
        save(figure(tables), folder, f"study-{figure.__name__}")


def _row(count: int, height: float = 3.0) -> tuple[Figure, np.ndarray]:
    """Make a figure with `count` panels side by side, lettered (a), (b) and (c)."""
    figure, (axes,) = panels(1, count, width=4.0 if count < 3 else 3.1, height=height)
    for each, name in zip(axes, "abc", strict=False):
        letter(each, f"({name})")
    return figure, axes


def _size(size: int) -> str:
    return f"$2^{{{np.log2(size):.0f}}}$"


def _band(axes: Axes, time: pd.Series, value: pd.Series, error: pd.Series, delta: float) -> None:
    """Draw a curve in the colour of its Δ, with a band of one error on either side."""
    axes.plot(time, value, color=_COLOURS[delta], label=f"{delta:.2f}")
    axes.fill_between(time, value - error, value + error, color=_COLOURS[delta], alpha=0.25, linewidth=0)


def _means(axes: Axes, rings: pd.DataFrame, values: pd.Series, **style: object) -> None:
    """Draw the mean of `values` over the rings at each Δ, with its standard error."""
    by_delta = values.groupby(rings.delta)
    axes.errorbar(by_delta.mean().index, by_delta.mean(), by_delta.sem(), **style)


def onset(tables: Tables) -> Figure:
    """Draw (a) the slip rate against time, and (b) the density of lasting clusters against Δ."""
    figure, (left, right) = _row(2, 3.4)
    decay = tables.decay[tables.decay.t_start >= 1]
    decay = decay.assign(t=np.sqrt(decay.t_start * decay.t_end)).groupby(["N", "delta"])
    for delta, rings in tables.curves().items():
        if delta in _SHOWN:
            large, small = (decay.get_group((rings.N.max() // part, delta)) for part in (1, 4))
            _band(left, large.t, large.slip_rate, large.slip_rate_error, delta)
            left.plot(small.t, small.slip_rate, ":", color=_COLOURS[delta])
            left.text(1.15 * large.t.max(), large.slip_rate.iloc[-1], f"{delta:.2f}", va="center", size=8)
    left.set(xscale="log", yscale="log", xlabel=_TIME, ylabel=_RATE, xlim=(1, 5e6), ylim=(5e-8, 0.1))
    left.text(0.04, 0.05, "solid: $N = 2^{16}$ to $2^{20}$\ndotted: $N/4$", transform=left.transAxes, size=8)

    rings = tables.at(END)
    counted = rings.dropna(subset="clusters").query("delta < 2").groupby("delta")
    found = [(delta, estimates.density(own)) for delta, own in counted if own.clusters.any()]
    points = np.transpose([(delta, each.value, each.error) for delta, each in found])
    right.errorbar(*points, fmt="o-", color=BLACK, label="counted")
    none = counted.N.sum()[counted.clusters.sum() == 0]
    right.plot(
        none.index, 3 / none, "v", color=BLACK, mfc="none", markersize=5, label="none found: 95% limit"
    )
    for size, own in rings[rings.N >= LARGE // 4].groupby("N"):
        half, level = estimates.onset(own), np.log(2) / size
        label = r"$\ln 2/N$ at $\Delta^*(N)$" if size == LARGE else None
        right.errorbar(half.value, level, xerr=half.error, fmt="s", color=RED, label=label)
        right.text(
            half.value - half.error - 0.004, level, _size(size), color=RED, size=8, ha="right", va="bottom"
        )
    right.axvline(2, color=GREY, linestyle="--")
    right.text(1.997, 4e-8, "locked states end", rotation=90, ha="right", va="bottom", color=GREY, size=8)
    right.set(
        yscale="log", xlabel=_DELTA, ylabel="clusters a site that burst at $t = 10^6$", ylim=(3e-8, 5e-4)
    )
    right.legend(loc="upper left")
    return figure


def exponents(tables: Tables) -> Figure:
    """Draw (a) the local decay exponent of the slip rate, and (b) the density of clusters, against time."""
    figure, (left, right) = _row(2)
    for delta, rings in tables.curves().items():
        if delta not in _SHOWN:
            continue
        powers = np.array([each for each in HALF_DECADES[2:] if 10**each <= rings.duration.max()])
        found = [estimates.exponent(rings, each) for each in powers]
        time = 10 ** (powers - 0.75 + 0.02 * (_SHOWN.index(delta) - 4))  # so that the bars lie apart
        values, errors = [each.value for each in found], [each.error for each in found]
        left.errorbar(time, values, errors, fmt="o-", color=_COLOURS[delta], label=f"{delta:.2f}")
        if delta < 2:
            own = tables.clusters[(rings.N.max() == tables.clusters.N) & (tables.clusters.delta == delta)]
            _band(right, own.t, own.density, own.error, delta)
    left.axhline(DIRECTED_PERCOLATION, color=GREY, linestyle="--")
    left.text(0.02, DIRECTED_PERCOLATION + 0.02, "DP", color=GREY, transform=left.get_yaxis_transform())
    left.axhline(0, color=BLACK, linewidth=0.5)
    left.set(
        xscale="log", xlabel=_TIME, ylabel=r"$-\mathrm{d}\ln(\mathrm{rate})/\mathrm{d}\ln t$", ylim=(-0.1, 2)
    )
    left.legend(ncols=2, title=_DELTA)
    right.set(xscale="log", yscale="log", xlabel=_TIME, ylabel="clusters a site that slip after $t$")
    return figure


def clusters(tables: Tables) -> Figure:
    """Draw (a) velocities across three clusters, (b) how long clusters last, and (c) the built cluster."""
    figure, (left, middle, right) = _row(3)
    pieces = tables.pieces
    lasting = pieces.dropna(subset="profile").query("delta <= 1.86").sort_values("width", kind="stable")
    examples = [lasting.iloc[each] for each in (0, len(lasting) // 2, -1)]
    for place, piece in enumerate(examples):
        profile = np.array(json.loads(piece.profile))
        sites = np.arange(len(profile)) - len(profile) // 2
        left.plot(sites, profile + place, ".-")
        left.text(
            0.03, place + 0.2, rf"$\Delta$ = {piece.delta:.2f}", transform=left.get_yaxis_transform(), size=8
        )
    left.set(xlabel="site", ylabel="mean velocity, shifted by 0, 1, 2")

    time = np.geomspace(EARLY, (1 - LATE) * END, 200)
    for own, name, colour in (
        (pieces.delta <= 1.92, r"\leq 1.92", BLUE),
        (pieces.delta > 1.92, r"\geq 1.94", RED),
    ):
        for column, line, where in (("alone", "-", "alone, rk4"), ("in_ring", "--", "in its ring")):
            alive = (pieces[column][own].to_numpy()[:, None] >= time).mean(axis=0)
            middle.plot(time, alive, line, color=colour, label=rf"$\Delta {name}$, {where}")
    middle.set(xlabel=_TIME, ylabel="share that still burst", ylim=(0, 1.03))
    middle.legend(loc="lower left")

    built = tables.rotor
    right.plot(built.delta, built.lit / built.tries, "o-", label="random starts that light it")
    right.plot(built.delta, built.lasts / rotor.RINGS, "s-", label="random rings in which it lasts")
    right.set(xlabel=_DELTA, ylabel="share, for six alternating sites", ylim=(-0.03, 1.3))
    right.legend(loc="upper left")
    return figure


def rise(tables: Tables) -> Figure:
    """Draw (a) the slip rate, (b) ⟨F⟩ and (c) the IPR against Δ, across Δ = 2."""
    figure, (left, middle, right) = _row(3)
    rings, level = tables.at(EARLY), tables.at(EARLY, "level").query(f"N == {LARGE // 4}")
    for size, colour, marker in ((LARGE, BLACK, "o-"), (LARGE // 4, BLUE, "s:")):
        own = rings[(size == rings.N) & (rings.delta >= 1.94)]
        _means(left, own, estimates.rates(own, 5), fmt=marker, color=colour, label=f"{_size(size)}, random")
        own = own[own.delta >= LOWEST_RISE]
        _means(middle, own, own.F, fmt=marker, color=colour, label=_size(size))
    _means(
        left,
        level,
        estimates.rates(level, 5),
        fmt="D-",
        color=RED,
        label=f"{_size(LARGE // 4)}, from a level",
    )
    left.set(yscale="log", xlabel=_DELTA, ylabel=_RATE, ylim=(1e-6, 2e-2))
    middle.set(xlabel=_DELTA, ylabel=r"$\langle F\rangle$", ylim=(0, None))
    sizes = rings[(rings.N <= LARGE) & (rings.delta >= 1.94) & (rings.delta <= 2.04)].groupby("N")
    for (size, own), colour, marker in zip(sizes, shades(len(sizes)), MARKERS, strict=False):
        _means(right, own, own.ipr, fmt=f"{marker}-", color=colour, label=_size(size))
    right.set(yscale="log", xlabel=_DELTA, ylabel="IPR")
    for axes in (left, middle, right):
        axes.axvline(2, color=GREY, linestyle="--", linewidth=0.6)
        axes.legend(title="$N$")
    return figure


def locking(tables: Tables) -> Figure:
    """Draw (a) the median time to lock against N, and (b) the share of rings that still burst against Δ."""
    figure, (left, right) = _row(2)
    times = estimates.lock_times(tables).query("delta in (1.7, 1.78, 1.86, 1.9, 1.94, 1.98)").groupby("delta")
    for (delta, own), colour, marker in zip(times, shades(len(times)), MARKERS, strict=False):
        left.errorbar(own.N, own.time, own.error, fmt=f"{marker}-", color=colour, label=f"{delta:.2f}")
    left.set(xscale="log", yscale="log", xlabel="$N$", ylabel="median time to lock")
    left.legend(ncols=3, title=_DELTA, loc="lower right")
    sizes = tables.at(EARLY).query("delta <= 2.01").groupby("N")
    for (size, own), colour, marker in zip(sizes, shades(len(sizes)), MARKERS, strict=False):
        _means(
            right, own, own.late_slips > 0, fmt=f"{marker}-", color=colour, label=_size(size), elinewidth=0.5
        )
    right.axhline(0.5, color=GREY, linestyle="--", linewidth=0.6)
    right.set(xlabel=_DELTA, ylabel="share of rings that burst at $t = 10^5$")
    right.legend(title="$N$", ncols=2)
    return figure


def checks(tables: Tables) -> Figure:
    """Draw (a) rings of a quarter the size against large ones, and (b) the fast method against rk4."""
    figure, (left, right) = _row(2)
    found = estimates.quarter_sizes(tables)
    for place, ((start, size), own) in enumerate(found.groupby(["start", "N"], sort=False)):
        style = {"marker": MARKERS[place], "mfc": "none", "linestyle": "", "label": f"{_size(size)}, {start}"}
        left.plot(own.delta + 0.002 * (place - 1.5), own.t, **style)
    left.axhspan(-found.limit.min(), found.limit.min(), color=GREY, alpha=0.15, linewidth=0)
    left.set(xlabel=_DELTA, ylabel="($N/4$ less $N$) / error", ylim=(-7.5, 5.5))
    left.legend(ncols=2, loc="lower center")
    rates = tables.methods[tables.methods.observable.str.startswith("slip rate")]
    for place, (delta, own) in enumerate(rates.groupby("delta")):
        end = own.observable.str.split().str[-1].astype(float) * 1.12 ** (place - 1.5)
        right.errorbar(end, 100 * own.bias, 100 * own.error, fmt=MARKERS[place], label=f"{delta:.2f}")
    right.axhline(0, color=GREY, linewidth=0.6)
    right.set(xscale="log", xlabel="end of the decade in $t$", ylabel="slip rate: fast less rk4, in %")
    right.legend(title=_DELTA, loc="lower left")
    return figure
