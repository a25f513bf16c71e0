"""Draws the paper's four figures, and a fifth that shows how the Lorentzian peak moves with N.

Each public function takes the results of the sweeps (`evidence.py`) and returns a matplotlib figure, which
`reproduction.py` saves. Sites are numbered from 1, as in the paper. docs/paper.md shows the figures with
their captions, and docs/model.md defines the winding n, the velocity Ω, F and the IPR.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator, NullFormatter
from scipy import stats

from hpcring.model.phases import TURN
from hpcring.paper.evidence import Evidence, Table, is_active, select
from hpcring.paper.measures import curve, gaussian_fit, gradient, ipr_peaks, peak_shift
from hpcring.paper.plan import CRITICAL, FIGURE_2, LORENTZIAN_PEAK, SIZE
from hpcring.reporting.style import BLACK, BLUE, GREY, MARKERS, PURPLE, RED, letter, panels, shades

_COLOURS = (BLACK, RED, BLUE, PURPLE)
_BURST_SPANS = (2000.0, 60.0)  # how much time each panel of Fig. 3 shows


def locked_rings(evidence: Evidence) -> Figure:
    """Draw Fig. 1, with a column for each of three locked rings.

    From top to bottom, a column shows four phases against time, all phases against site and time, and the
    phase gradient along the ring.
    """
    figure, grid = panels(3, 3, width=2.35, height=1.65, sharey="row")
    for (top, middle, bottom), name, ring in zip(grid.T, "abc", evidence.locked_examples, strict=True):
        time = ring.trajectory["time"] - ring.trajectory["time"][0]
        phases = ring.trajectory["phases"]
        for site, colour in zip(_spread_out(phases[0], len(_COLOURS)), _COLOURS, strict=True):
            # Draw a shifted copy for each turn, so that no vertical line joins 2π to 0.
            turning = np.unwrap(phases[:, site])
            for turn in range(int(turning.min() // TURN), int(turning.max() // TURN) + 1):
                top.plot(time, turning - TURN * turn, color=colour)
        delta, winding, velocity = (ring.run[column] for column in ("delta", "winding", "velocity"))
        letter(top, rf"({name}) $\Delta={delta:g}$, $n={winding}$, $\Omega={velocity:.4f}$")
        top.set(xlabel="$t$", xlim=(0, time[-1]), ylim=(0, TURN))
        image = middle.imshow(
            phases,
            cmap="twilight",
            clim=(0, TURN),
            origin="lower",
            aspect="auto",
            interpolation="none",
            extent=(0.5, SIZE + 0.5, 0, time[-1]),
        )
        steps = gradient(ring.profile["phases"])
        bottom.plot(np.arange(1, SIZE + 2), steps - steps[0])
        bottom.axhline(TURN * winding, color=GREY, linestyle=":")
        for axes in (middle, bottom):
            axes.set(xlabel="$i$", xlim=(0.5, SIZE + 0.5), xticks=[1, *range(64, SIZE + 1, 64)])
    grid[0, 0].set_ylabel(r"$\theta_i$")
    grid[1, 0].set_ylabel("$t$")
    grid[2, 0].set_ylabel(r"$\Delta\theta_i-\Delta\theta_1$")
    bar = figure.colorbar(image, ax=grid[1, -1], label=r"$\theta_i$", aspect=14)
    for axis, turns in ((grid[0, 0].yaxis, 0.5), (bar.ax.yaxis, 0.5), (grid[2, 0].yaxis, 1)):
        axis.set_major_locator(MultipleLocator(TURN * turns))
        axis.set_major_formatter(FuncFormatter(_multiple_of_pi))
    grid[2, 0].margins(y=0.08)
    return figure


def velocity_densities(evidence: Evidence) -> Figure:
    """Draw Fig. 2: the histogram of the velocity Ω at which rings lock, for each of four Δ."""
    figure, grid = panels(2, 2, height=2.0, sharex=True)
    spacing = TURN / SIZE  # between the velocities of neighbouring levels
    reach = 1.03 * np.abs(evidence.bands["velocity"]).max()
    for axes, name, delta in zip(grid.flat, "abcd", FIGURE_2, strict=True):
        velocity = select(evidence.bands, delta=delta)["velocity"]
        width = spacing / (3 if delta == FIGURE_2[-1] else 9)
        bins = np.ceil(reach / width)
        density, edges = np.histogram(velocity, (np.arange(-bins, bins + 2) - 0.5) * width, density=True)
        axes.stairs(density, edges, fill=True, color="#404040", linewidth=0)
        letter(axes, rf"({name}) $\Delta={delta:g}$")
        axes.tick_params(axis="x", direction="out", top=False)  # inward ticks would look like levels
        axes.set(xlim=(-reach, reach), ylim=(0, 1.12 * density.max()))
    # `axes` and `velocity` are now those of the last panel, which alone gets the fit.
    mean, deviation, _ = gaussian_fit(velocity)
    fine = np.linspace(-reach, reach, 400)
    label = f"Gaussian fit,\n$\\sigma={deviation:.4f}$"
    axes.plot(fine, stats.norm.pdf(fine, mean, deviation), color=RED, linewidth=1.4, label=label)
    axes.legend(loc="upper right")
    for axes in grid[1]:
        axes.set_xlabel(r"$\Omega$")
    for axes in grid[:, 0]:
        axes.set_ylabel(r"$P(\Omega)$")
    return figure


def bursts(evidence: Evidence) -> Figure:
    """Draw Fig. 3. For each of two rings, it shows four velocities against time, and F_i along the ring."""
    figure, grid = panels(2, 2, height=2.1)
    rings = zip(grid.T, "ab", evidence.bursting_examples, _BURST_SPANS, strict=True)
    for (top, bottom), name, ring, span in rings:
        omega, fluctuation = ring.profile["omega"], ring.profile["F"]
        time, sites, velocity = (ring.trajectory[column] for column in ("time", "sites", "velocity"))
        early = time <= time[0] + span
        active = is_active(omega)
        order = np.argsort(~active[sites], kind="stable")  # the active sites get the first two colours
        for place, colour in zip(order, _COLOURS, strict=True):
            label = rf"$\omega_{{{sites[place] + 1}}}={omega[sites[place]]:.3f}$"
            top.plot(time[early], velocity[early, place], color=colour, lw=0.8, label=label)
        low, high = top.get_ylim()
        top.set(xlabel="$t$", ylabel=r"$\dot\theta_i$", xlim=time[early][[0, -1]])
        top.set_ylim(low, high + 0.3 * (high - low))  # leaves space for the legend
        top.legend(loc="upper center", ncols=2)
        letter(top, rf"({name}) $\Delta={ring.run['delta']:g}$")
        index = np.arange(1, SIZE + 1)
        bottom.plot(index, fluctuation, linewidth=0.7)
        label = r"active, $|\omega_i|>1$"
        bottom.plot(index[active], fluctuation[active], "o", color=RED, ms=2.5, label=label)
        bottom.set(xlabel="$i$", ylabel="$F_i$", xlim=(0, SIZE + 1), ylim=(0, 1.25 * fluctuation.max()))
        bottom.set_xticks([1, *range(64, SIZE + 1, 64)])
        bottom.legend(loc="upper right", handletextpad=0.2)
    return figure


def transitions(evidence: Evidence) -> Figure:
    """Draw Fig. 4: ⟨F⟩ and the IPR against Δ, for uniform and for Lorentzian frequencies."""
    figure, grid = panels(1, 2, width=3.5, height=2.6)
    _transition(grid[0, 0], evidence.uniform, "(a) uniform", CRITICAL)
    _transition(grid[0, 1], select(evidence.lorentzian, N=SIZE), "(b) Lorentzian", LORENTZIAN_PEAK)
    grid[0, 1].set_xlim(left=0)
    return figure


def lorentzian_sizes(evidence: Evidence) -> Figure:
    """Draw the IPR against Δ for Lorentzian frequencies at each N, and the Δ of its peak against N."""
    figure, ((left, right),) = panels(1, 2, width=3.5, height=2.6)
    ipr, found = curve(evidence.lorentzian, "ipr"), ipr_peaks(evidence.lorentzian)
    sizes = np.unique(ipr.size)
    for size, colour, marker in zip(sizes, shades(len(sizes)), MARKERS, strict=False):
        own = ipr.size == size
        points = (ipr.delta[own], ipr.value[own], ipr.error[own])
        _with_errors(left, *points, color=colour, marker=marker, label=f"$N={size}$")
    left.axvline(LORENTZIAN_PEAK, color=GREY, linestyle=":")
    left.set(xscale="log", xlabel=r"$\Delta$", ylabel="IPR", ylim=(0, None))
    left.legend()
    _with_errors(right, found.size, found.value, found.error, marker="o", linestyle="none", color=BLACK)
    (slope, intercept), (error, _) = peak_shift(found)
    ends = np.array([sizes[0] / 1.3, sizes[-1] * 1.3])
    if np.isfinite(slope):
        label = rf"$\propto N^{{{slope:.2f}\pm{error:.2f}}}$"
        right.plot(ends, np.exp(intercept) * ends**slope, color=RED, label=label)
    right.plot(ends, [LORENTZIAN_PEAK] * 2, color=GREY, linestyle=":", label="the paper's peak")
    right.set(xscale="log", yscale="log", xlabel="$N$", ylabel=r"$\Delta$ at the IPR peak", xlim=ends)
    right.set_xticks(sizes, [str(size) for size in sizes])
    right.xaxis.set_minor_formatter(NullFormatter())
    right.legend(loc="lower left")
    letter(left, "(a)")
    letter(right, "(b)")
    return figure


# The name of each figure's files, and the function that draws it.
FIGURES: dict[str, Callable[[Evidence], Figure]] = {
    "fig1": locked_rings,
    "fig2": velocity_densities,
    "fig3": bursts,
    "fig4": transitions,
    "fig4-sizes": lorentzian_sizes,
}


def _transition(axes: Axes, runs: Table, title: str, claimed: float) -> None:
    """Draw one panel of Fig. 4, with a dotted line at `claimed`, the Δ at which the paper puts the peak."""
    ipr_axes = axes.twinx()
    for side, name, label, colour, marker in (
        (axes, "F", r"$\langle F\rangle$", BLACK, "s"),
        (ipr_axes, "ipr", "IPR", RED, "o"),
    ):
        mean = curve(runs, name)
        _with_errors(side, mean.delta, mean.value, mean.error, color=colour, marker=marker)
        side.set_ylabel(label, color=colour)
        side.set_ylim(bottom=0)
    axes.tick_params(axis="y", right=False)
    ipr_axes.tick_params(axis="y", colors=RED)
    axes.axvline(claimed, color=GREY, linestyle=":")
    axes.set_xlabel(r"$\Delta$")
    letter(axes, title)


def _with_errors(axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, **style: Any) -> None:
    axes.errorbar(x, y, error, elinewidth=0.6, linewidth=0.8, **style)


def _spread_out(phases: np.ndarray, count: int) -> np.ndarray:
    """Choose `count` sites whose phases are spread round the circle, so that their lines lie apart."""
    return np.argsort(phases)[len(phases) // (2 * count) :: len(phases) // count]


def _multiple_of_pi(angle: float, _: int) -> str:
    multiple = round(angle / np.pi)
    return {0: "$0$", 1: r"$\pi$", -1: r"$-\pi$"}.get(multiple, rf"${multiple}\pi$")
