"""Figures for scaling in time: the curves with their local exponents, and their collapse."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hpcring.analysis.decaying import DecayResult
from hpcring.reporting.figures.marks import AxisColours, label, symbol_of, thinned
from hpcring.reporting.style import GREY, panels, styled
from hpcring.scaling.decay import Decay

_MOST_CURVES = 16


def figures(findings: DecayResult, colours: AxisColours | None = None) -> Iterator[tuple[str, Figure]]:
    """Each figure that the findings allow, with its name."""
    found, symbol = findings.found, symbol_of(findings.x)
    name = label(findings.observable or ("value" if findings.from_tables else "slip rate"))
    colours = colours or AxisColours(one.x for one in found.courses)
    if any(len(one.history.logs.time) for one in found.courses):
        yield "decay-curves", _curves(found, name, symbol, colours, grows=findings.grows)
    if all(one.value is not None for one in found.estimates.values()):
        yield "decay-collapse", _collapse(found, f"1/{name}" if findings.grows else name, symbol, colours)


@styled()
def _curves(found: Decay, name: str, symbol: str, colours: AxisColours, *, grows: bool) -> Figure:
    """The curves on logarithmic axes, and beside them their local exponents."""
    figure, grid = panels(1, 2, height=3.0, sharex=True)
    curves, slopes = grid[0]
    handles, heights, sign = [], [], -1 if grows else 1  # of a quantity that grows, the curves hold 1/y
    for index in thinned(np.arange(len(found.courses)), _MOST_CURVES):
        course, logs = found.courses[index], found.courses[index].history.logs
        colour = colours[course.x]
        time, value = np.exp(logs.time), np.exp(sign * logs.samples[0])
        for axes, x, y, error in (
            (curves, time, value, value * logs.error),
            (slopes, course.time, course.local, course.local_error),
        ):
            axes.plot(x, y, color=colour)
            axes.fill_between(x, y - error, y + error, color=colour, alpha=0.2, linewidth=0)
        smaller = [one for one in found.histories if one.x == course.x and one.size < course.history.size]
        for other in sorted(smaller, key=lambda one: one.size)[-1:]:
            curves.plot(np.exp(other.logs.time), np.exp(sign * other.logs.samples[0]), ":", color=colour)
        handles.append(Line2D([], [], color=colour, label=f"${symbol}$ = {course.x:.6g}: {course.behaviour}"))
        heights += [np.median(course.local[-8:])] if len(course.local) else []
    if len(found.histories) > len(found.courses):
        handles.append(Line2D([], [], color=GREY, linestyle=":", label="next smaller size"))
    slopes.axhline(0, color=GREY, linewidth=0.7)
    if found.law == "power" and (exponent := found.estimates["decay_exponent"].value):
        slopes.axhline(exponent, color=GREY, linestyle="--", linewidth=0.7)
        heights = [2 * exponent]
    top = float(np.clip(1.5 * max(heights, default=1.0), 0.2, 3.0))
    curves.set(xscale="log", yscale="log", xlabel="$t$", ylabel=name)
    slopes.set(
        xlabel="$t$",
        ylabel=rf"local exponent, ${'' if grows else '-'}d\,\ln y\,/\,d\,\ln t$",
        ylim=(-0.15 * top, top),
    )
    figure.set_figwidth(figure.get_figwidth() + 1.4)
    figure.legend(handles=handles, loc="outside right center")
    return figure


@styled()
def _collapse(found: Decay, name: str, symbol: str, colours: AxisColours) -> Figure:
    """The fitted points in scaled variables, and beside them the residuals."""
    assert found.fit
    fit = found.fit.fit
    points, (critical, inv_nu, bend, exponent) = fit.points, fit.parameters
    activated = found.law == "activated"
    # The logarithm of t, or of ln(t/t₀) for activated decay. The fit counts it from the last time.
    clock = points.clock(bend) + (-np.log(bend) / bend if activated else np.log(points.end))
    z, scaled = (points.x - critical) * np.exp(inv_nu * clock), np.exp(points.log_y[0] + exponent * clock)
    figure, grid = panels(1, 2, sharex=True)
    collapsed, residuals = grid[0]
    for x in np.unique(points.x):
        own, look = points.x == x, {"color": colours[x], "marker": "o", "markersize": 2}
        error = (scaled * points.error)[own]
        collapsed.errorbar(z[own], scaled[own], error, linestyle="", elinewidth=0.6, label=f"{x:.6g}", **look)
        residuals.plot(z[own], fit.residual[own], linewidth=0.5, **look)
    residuals.axhline(0, color=GREY, linewidth=0.7)
    u = r"\ln(t/t_0)" if activated else "t"
    axis = rf"$({symbol}-{symbol}_c)\,{u}^{{1/\nu}}$"
    collapsed.set(xlabel=axis, ylabel=rf"{name} $\times\,{u}^{{\delta}}$")
    residuals.set(xlabel=axis, ylabel="residual / error")
    shown = {"critical": f"${symbol}_c$", "decay_exponent": r"$\delta$", "inv_nu": r"$1/\nu$"}
    values = ",   ".join(f"{text}: {found.estimates[key]}" for key, text in shown.items())
    figure.suptitle(f"Verdict: {found.verdict}, law: {found.law}.   {values}", fontsize=9)
    figure.set_figwidth(figure.get_figwidth() + 0.7)
    figure.legend(
        title=f"${symbol}$", loc="outside right center", ncols=2 if len(np.unique(points.x)) > 12 else 1
    )
    return figure
