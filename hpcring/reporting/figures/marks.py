"""Parts that several figures share: labels, colours, curves with errors, legends and scales."""

import math
import re
from collections.abc import Iterable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, NullLocator

from hpcring.analysis.axes import symbol
from hpcring.reporting.style import GREY, MARKERS, literal, shades

_GREEK = {"Δ": r"\Delta", "α": r"\alpha"}
DELTA = r"$\Delta$"
_LABELS = {
    "F": r"$\langle F\rangle$",
    "ipr": "IPR",
    "variance": r"$\langle\mathrm{var}\,v\rangle$",
    "variance_ipr": r"IPR of $\mathrm{var}\,v$",
    "locked": "locked fraction",
    "slip_free": "share with no slip",
    "twisted": "share in a twisted state",
    "in_phase": "share in phase",
    "order": "order",
    "gradient_order": "gradient order",
    "susceptibility": r"$\chi$",
    "binder": r"$U$",
    "stop_time": "mean time until a run stops",
    "stopped": "share that has stopped",
}
_LEGEND_ENTRIES = 12
_MARKED_POINTS = 80


def label(observable: str) -> str:
    """The label of an observable's axis."""
    column, _, kind = observable.rpartition("_")
    if column and kind in ("susceptibility", "binder", "std"):
        return f"{_LABELS.get(kind, 'standard deviation')} of {literal(column)}"
    return _LABELS.get(observable) or literal(observable)


def symbol_of(axis: str) -> str:
    """The symbol of an axis in mathtext, without the dollar signs. Its name may come from a user's file."""
    text = symbol(axis)
    if len(text) == 1 and text.isalpha():
        return _GREEK.get(text, text)
    words = re.sub(r"[\W_]+", r"\\ ", text)
    return rf"\mathrm{{{words}}}"


def axis_label(axis: str) -> str:
    return f"${symbol_of(axis)}$"


def size_styles(sizes: Iterable[float]) -> dict[float, dict]:
    """The colour and marker of each size, as keyword arguments for matplotlib."""
    ordered = sorted({float(size) for size in sizes})
    colours = shades(len(ordered))
    return {
        size: {"color": colours[i], "marker": MARKERS[i % len(MARKERS)]} for i, size in enumerate(ordered)
    }


class AxisColours:
    """Gives each value of an axis one colour, which it has in all panels of a report."""

    def __init__(self, values: Iterable[float], axis: str = "delta") -> None:
        self.axis, self._values = axis, np.unique([float(f"{value:.11g}") for value in values])

    def __getitem__(self, value: float) -> tuple[float, float, float, float]:
        rank = np.abs(self._values - value).argmin()
        return colormaps["plasma"](0.88 * rank / max(1, len(self._values) - 1))

    def name(self, value: float) -> str:
        return f"{axis_label(self.axis)} = {value:.6g}"


def thinned(items: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the items, evenly spread, with the first and the last."""
    return items if len(items) <= most else items[np.linspace(0, len(items) - 1, most).round().astype(int)]


def curve(
    axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, look: dict, *, back: bool = False
) -> None:
    """Draw points with error bars or, if they are many, a line in a band.

    `look` has the colour and marker. `back` marks the way down of a continuation: dashed, with open markers.
    """
    style = "--" if back else "-"
    if len(x) > _MARKED_POINTS:
        every = slice(None, None, 1 + len(x) // 2000)
        x, y, error = x[every], y[every], error[every]
        axes.plot(x, y, linestyle=style, color=look["color"])
        axes.fill_between(x, y - error, y + error, color=look["color"], alpha=0.25, linewidth=0)
    else:
        face = "white" if back else look["color"]
        axes.errorbar(
            x, y, np.nan_to_num(error), linestyle=style, elinewidth=0.7, markerfacecolor=face, **look
        )


def legend(figure: Figure, sizes: dict[float, dict], *, both_ways: bool = False) -> None:
    """The key to the sizes, to the right of the panels, where it hides no data."""
    shown = list(sizes.items())[:: math.ceil(len(sizes) / _LEGEND_ENTRIES) or 1]
    handles = [Line2D([], [], label=f"$N$ = {size:.10g}", **look) for size, look in shown]
    _beside(figure, handles, both_ways=both_ways, marker="o")


def axis_legend(
    figure: Figure, values: Iterable[float], colours: AxisColours, *, both_ways: bool = False
) -> None:
    """The key to the colours of an axis's values, to the right of the panels."""
    shown = thinned(np.unique(list(values)), int(5.5 * figure.get_figheight()))
    handles = [Line2D([], [], label=colours.name(value), color=colours[value]) for value in shown]
    _beside(figure, handles, both_ways=both_ways, marker="")


def _beside(figure: Figure, handles: list[Line2D], *, both_ways: bool, marker: str) -> None:
    """Widen the figure for a legend. `both_ways` adds the key to the two directions of a continuation."""
    if both_ways:
        handles.append(Line2D([], [], color=GREY, marker=marker, label="up"))
        handles.append(
            Line2D([], [], color=GREY, marker=marker, markerfacecolor="white", linestyle="--", label="down")
        )
    if handles:
        figure.set_figwidth(figure.get_figwidth() + 0.9)
        figure.legend(handles=handles, loc="outside right center")


def wants_log_scale(x: np.ndarray) -> bool:
    """Whether the values are positive, span over a decade, and crowd at the low end."""
    x = np.unique(x)
    return len(x) > 2 and x[0] > 0 and x[-1] > 15 * x[0] and np.median(x) < 0.3 * x[-1]


def size_axis(axes: Axes, sizes: np.ndarray) -> None:
    """Make the horizontal axis that of N: logarithmic, with ticks at the sizes if their range is short."""
    axes.set(xscale="log", xlabel="$N$")
    sizes = np.unique(sizes)
    if len(sizes) and sizes[-1] < 100 * sizes[0]:
        # A digit takes about a thirtieth of the axis. Each label needs room for its own, and a gap.
        least_ratio = (sizes[-1] / sizes[0]) ** ((len(f"{sizes[-1]:.0f}") + 1) / 30)
        ticks = [sizes[0]]
        for size in sizes[1:]:
            if size >= least_ratio * ticks[-1]:
                ticks.append(size)
        ticks[-1] = sizes[-1]  # the largest size matters most, and takes the place of one that crowds it
        axes.xaxis.set(major_locator=FixedLocator(ticks), minor_locator=NullLocator())
        axes.xaxis.set_major_formatter("{x:.0f}")


def blank(axes: Axes, text: str) -> None:
    """Show a remark in a panel that has no data."""
    axes.text(0.5, 0.5, text, color=GREY, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
