"""Figures for finite-size scaling: the collapse and its drift, pseudo-critical points and thresholds."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcring.analysis.fit_result import FitResult, Landmark
from hpcring.analysis.hysteresis import Loop
from hpcring.analysis.thresholds import Thresholds
from hpcring.reporting.figures.marks import (
    axis_label,
    curve,
    label,
    legend,
    size_axis,
    size_styles,
    symbol_of,
    wants_log_scale,
)
from hpcring.reporting.style import BLACK, BLUE, GREY, MARKERS, PALETTE, RED, panels, shades, styled
from hpcring.scaling.collapse import Collapse
from hpcring.scaling.curves import Curves
from hpcring.scaling.estimate import Estimate
from hpcring.scaling.extrapolation import Extrapolation, Series

_SYMBOLS = {"inv_nu": r"$1/\nu$", "ln_n0": r"$\ln N_0$", "kappa": r"$\kappa$"}
_STRETCHES = {"power": r"N^{1/\nu}", "bkt": r"\ln^2(N/N_0)"}


def figures(findings: FitResult) -> Iterator[tuple[str, Figure]]:
    """Each figure that the findings allow, with its name."""
    symbol = symbol_of(findings.x)
    if findings.collapse is not None and findings.collapse.fit is not None:
        constrained = findings.verdict not in ("unconstrained", "no collapse")
        draw = _collapse if constrained else _curves_alone
        yield "collapse", draw(findings.collapse, label(findings.observable), symbol)
        if len(findings.collapse.drift) > 1 and (quoted := _quoted(findings.collapse)):
            yield "drift", _drift(findings.collapse, quoted, symbol)
    if findings.thresholds is not None:
        if len(findings.thresholds.seeds) > 1:
            yield "thresholds", _thresholds(findings.thresholds)
    elif shown := [one for one in findings.landmarks if len(one.points.size)]:
        yield "extrapolation", _extrapolation(shown, symbol)
    if findings.loops:
        yield "hysteresis", _hysteresis(findings.loops, findings.x)


def _curves(axes: Axes, curves: Curves, name: str, symbol: str) -> None:
    sizes = size_styles(curves.sizes)
    for size, own in curves.each():
        curve(axes, curves.x[own], curves.value[own], curves.error[own], sizes[size])
    axes.set(xlabel=f"${symbol}$", ylabel=name, xscale="log" if wants_log_scale(curves.x) else "linear")


@styled()
def _curves_alone(collapse: Collapse, name: str, symbol: str) -> Figure:
    """The data with no collapse, since parameters that they leave open make any curves look collapsed."""
    figure, grid = panels()
    _curves(grid[0, 0], collapse.curves, name, symbol)
    figure.suptitle(f"Verdict: {collapse.verdict}. No collapse is drawn.", fontsize=9)
    legend(figure, size_styles(collapse.curves.sizes))
    return figure


@styled()
def _collapse(collapse: Collapse, name: str, symbol: str) -> Figure:
    """The data, their collapse and its residuals. Points near the fitted window but outside it are pale."""
    curves, fit = collapse.curves, collapse.fit
    assert fit is not None
    figure, grid = panels(1, 3, width=2.8)
    raw, scaled, residuals = grid[0]
    sizes = size_styles(curves.sizes)
    z, scale = fit.z(curves), curves.size ** fit.parameters[2]
    low, high = z[fit.inside].min(), z[fit.inside].max()
    near = np.abs(z - (low + high) / 2) <= 1.2 * (high - low)
    for size, _ in curves.each():
        own = curves.size == size
        for rows, alpha in ((own & fit.inside, 1.0), (own & ~fit.inside & near, 0.25)):
            y, error = curves.value[rows] / scale[rows], curves.error[rows] / scale[rows]
            scaled.errorbar(z[rows], y, error, linestyle="", elinewidth=0.7, alpha=alpha, **sizes[size])
        residuals.plot(z[own & fit.inside], fit.solution.residual[own[fit.inside]], lw=0.5, **sizes[size])
    residuals.axhline(0, color=GREY, linewidth=0.7)
    axis = rf"$({symbol}-{symbol}_c)\,{_STRETCHES[collapse.form]}$"
    _curves(raw, curves, name, symbol)
    scaled.set(xlabel=axis, ylabel=name + r" $N^{-\kappa}$")
    residuals.set(xlabel=axis, ylabel="residual / error")
    if wants_log_scale(z[near]):
        scaled.set_xscale("log")
        residuals.set_xscale("log")
    shown = {"critical": f"${symbol}_c$"} | _SYMBOLS
    values = ",   ".join(f"{shown[name]}: {collapse.estimates[name]}" for name in fit.form.names[:3])
    figure.suptitle(f"Verdict: {collapse.verdict}.   {values}", fontsize=9)
    legend(figure, sizes)
    return figure


def _quoted(collapse: Collapse) -> list[str]:
    """The parameters that have a fitted value."""
    return [name for name, one in list(collapse.estimates.items())[:3] if one.status in ("fitted", "drifts")]


@styled()
def _drift(collapse: Collapse, names: list[str], symbol: str) -> Figure:
    """Each parameter as small sizes are dropped (top row) and as the window narrows (bottom row)."""
    fit = collapse.fit
    assert fit is not None
    figure, grid = panels(2, len(names), width=3.0, height=2.0)
    by_size = [other for other in collapse.drift if other.cut.share == fit.cut.share]
    by_window = [other for other in collapse.drift if other.cut.smallest == fit.cut.smallest]
    smallest, shares = [other.cut.smallest for other in by_size], [other.cut.share for other in by_window]
    for (top, bottom), name in zip(grid.T, names, strict=True):
        for axes, x, fits in ((top, smallest, by_size), (bottom, shares, by_window)):
            y, error = np.transpose([one.reported[name] for one in fits])
            axes.errorbar(x, y, error, fmt="o", color=BLACK, elinewidth=0.7)
            axes.set_ylabel(_SYMBOLS.get(name, f"${symbol}_c$"))
            axes.ticklabel_format(axis="y", useOffset=False)
            _band(axes, collapse.estimates[name], BLUE)
        size_axis(top, np.array(smallest))
        top.set_xlabel("smallest $N$")
        bottom.set(xlabel="share of points in the window", xlim=(1.05, 0.2))
    return figure


@styled()
def _extrapolation(landmarks: Sequence[Landmark], symbol: str) -> Figure:
    """Each kind of pseudo-critical point against N, with its fit."""
    figure, grid = panels(width=6.4, height=3.0)
    axes = grid[0, 0]
    names = list(dict.fromkeys(one.name for one in landmarks))
    for landmark in landmarks:
        index, points, fit = names.index(landmark.name), landmark.points, landmark.extrapolation
        colour, back = PALETTE[index], landmark.direction == "down"
        limit = "" if fit.limit.value is None else rf" $\to$ {fit.limit}"
        marks = {"fmt": MARKERS[index], "color": colour, "markerfacecolor": "white" if back else colour}
        axes.errorbar(points.size, points.value, points.error, label=landmark.title + limit, ms=4, **marks)
        if fit.limit.value is not None and fit.exponent.value is not None:
            size, shift = _power_law(points, fit, fit.limit.value)
            axes.plot(size, fit.limit.value + shift, "--" if back else "-", color=colour, linewidth=0.7)
    values = np.hstack([one.points.value for one in landmarks])
    if values.min() > 0 and values.max() > 8 * values.min():
        axes.set_yscale("log")
    sizes = [one.points.size for one in landmarks if "crossing" not in one.name]
    size_axis(axes, np.hstack(sizes or [one.points.size for one in landmarks]))
    axes.set_ylabel(f"pseudo-critical ${symbol}$")
    figure.legend(loc="outside right center")
    return figure


@styled()
def _thresholds(thresholds: Thresholds) -> Figure:
    """The shift and width of exact thresholds against N, and the same divided by the fitted power law."""
    figure, grid = panels(1, 2)
    laws, flattened = grid[0]
    fit = thresholds.fits["joint"]
    drawn = [(thresholds.width, 0.0, "width", RED, "s")]
    if fit.limit.value is not None:
        drawn.append(
            (thresholds.mean, fit.limit.value, r"$|\langle\Delta_c(N)\rangle-\Delta_c|$", BLACK, "o")
        )
    for series, limit, name, colour, marker in drawn:
        y = np.abs(series.value - limit)
        laws.errorbar(series.size, y, series.error, fmt=marker, color=colour, label=name)
        if fit.exponent.value is not None:
            size, law = _power_law(series, fit, limit)
            laws.plot(size, np.abs(law), color=colour, linewidth=0.7)
            scale = series.size**fit.exponent.value
            flattened.errorbar(series.size, y * scale, series.error * scale, fmt=marker, color=colour)
    laws.set(yscale="log", ylabel="shift and width")
    flattened.set_ylabel(r"shift and width $\times\,N^{1/\nu}$")
    laws.legend()
    for axes in grid[0]:
        size_axis(axes, thresholds.mean.size)
    figure.suptitle(rf"$\Delta_c$: {fit.limit},   $1/\nu$: {fit.exponent}", fontsize=9)
    return figure


@styled()
def _hysteresis(loops: Sequence[Loop], x: str) -> Figure:
    """The difference in ⟨F⟩ between the two directions against x, and its area against N."""
    figure, grid = panels(1, 2)
    differences, areas = grid[0]
    sizes = size_styles(loop.size for loop in loops)
    for loop, colour in zip(loops, shades(len(loops)), strict=True):
        curve(differences, loop.delta, loop.difference, loop.error, sizes[loop.size])
        areas.errorbar(loop.size, loop.area.value, loop.area.error, fmt="o", color=colour)
    for axes in grid[0]:
        axes.axhline(0, color=GREY, linewidth=0.7)
    differences.set(
        xlabel=axis_label(x), ylabel=r"$\langle F\rangle_\mathrm{down}-\langle F\rangle_\mathrm{up}$"
    )
    size_axis(areas, np.array(list(sizes)))
    areas.set_ylabel("area of the loop")
    legend(figure, sizes)
    return figure


def _power_law(series: Series, fit: Extrapolation, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """A line of A N^-exponent, with the A that suits the sizes of the fit."""
    assert fit.exponent.value is not None
    used = series.size >= (fit.smallest or 0)
    decay = (series.size[used] / series.size[-1]) ** -fit.exponent.value / series.error[used]
    amplitude = decay @ ((series.value[used] - limit) / series.error[used]) / (decay @ decay)
    size = np.geomspace(series.size[used][0], 1.5 * series.size[-1], 50)
    return size, amplitude * (size / series.size[-1]) ** -fit.exponent.value


def _band(axes: Axes, estimate: Estimate, colour: str) -> None:
    """Shade the 68% interval of an estimate, if it has one."""
    if estimate.value is not None and estimate.error is not None:
        axes.axhspan(
            estimate.value - estimate.error, estimate.value + estimate.error, color=colour, alpha=0.2, lw=0
        )
