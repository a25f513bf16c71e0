"""The look of every figure. Nothing here touches pyplot or leaves matplotlib's settings changed.

Draw inside `with styled():`, or in a function decorated with `@styled()`, and finish with `save`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

# Okabe and Ito's palette, which readers with a colour deficiency can tell apart.
BLACK, RED, BLUE, GREEN, PURPLE, ORANGE, SKY = PALETTE = (
    "#000000",
    "#d55e00",
    "#0072b2",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
)
GREY = "#808080"
MARKERS = "osD^v<>ph"
COLUMN = 3.4  # inches: one column of a two-column journal

_SETTINGS: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 1.0,
    "lines.markersize": 3.0,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 1.5,
    "legend.labelspacing": 0.25,
    "legend.columnspacing": 1.0,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style, whatever the user's matplotlibrc says, and restore their settings afterwards."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        yield


def panels(
    rows: int = 1, columns: int = 1, *, width: float = COLUMN, height: float = 2.6, **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its 2-D array of axes, each `width` by `height` inches. Options go to `subplots`."""
    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def shades(count: int) -> np.ndarray:
    """Colours for an ordered family, such as sizes: light for the first, dark for the last."""
    return matplotlib.colormaps["viridis"](np.linspace(0.0, 0.85, count)[::-1])


def letter(axes: Axes, text: str) -> None:
    """Label a panel, as in "(a)", above its top left corner."""
    axes.set_title(text, loc="left")


def literal(text: str) -> str:
    """Users' text as a label that is not read as mathtext."""
    return "".join(character if character.isprintable() else " " for character in text).replace("$", r"\$")


def save(figure: Figure, directory: Path, name: str) -> Path:
    """Write `name`.png and `name`.pdf, which depend on the figure alone. Returns the path of the PNG."""
    image = Path(directory) / f"{name}.png"
    # Ticks are made when a figure is drawn, so the style must hold here too.
    with styled():
        _plain_ticks(figure)
        figure.savefig(image)
        figure.set_layout_engine("none")  # the layout is now solved, and costs as much as the drawing
        figure.savefig(image.with_suffix(".pdf"), metadata={"CreationDate": None})
    return image


def _plain_ticks(figure: Figure) -> None:
    """Use mathtext only where an axis shows a power of ten. Elsewhere it is slow and changes nothing."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        formatter = axis.get_major_formatter()
        if isinstance(formatter, ScalarFormatter):
            formatter.set_locs(list(axis.get_majorticklocs()))
            formatter.set_useMathText(bool(formatter.get_offset()))
