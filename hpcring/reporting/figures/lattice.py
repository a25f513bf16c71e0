"""Pictures of a square or cubic lattice at the end of a run."""

import numpy as np
from matplotlib.figure import Figure

from hpcring.analysis.pooling import DIRECTIONS, PooledResults
from hpcring.reporting.figures.marks import AxisColours, thinned
from hpcring.reporting.style import panels, styled

_MOST_PICTURES = 4


@styled()
def lattices(pooled: PooledResults, colours: AxisColours) -> Figure | None:
    """The final phases and mean velocities of one seed at the largest size, for a few values of x."""
    runs = pooled.points.runs
    with_profiles = [number for number, source in enumerate(pooled.sources) if source.setting("profiles")]
    have = np.isin(runs["source"], with_profiles)
    if pooled.lattice.dimension == 1 or not have.any():
        return None
    have &= runs["N"] == runs["N"][have].max()
    seeds, counts = np.unique(runs["seed"][have], return_counts=True)
    chosen = thinned(np.flatnonzero(have & (runs["seed"] == seeds[counts.argmax()])), _MOST_PICTURES)
    figure, grid = panels(
        2, len(chosen), width=2.3 if len(chosen) > 1 else 3.6, height=2.2, sharex=True, sharey=True
    )
    profiles = (pooled.sources[runs["source"][run]].profile(int(runs["row"][run])) for run in chosen)
    planes = [[_plane(each[name]) for name in ("phases", "mean_velocity")] for each in profiles]
    fastest = max(1e-9, *(np.quantile(np.abs(velocity), 0.99) for _, velocity in planes))
    rows = (
        ("twilight", 0, 2 * np.pi, r"final phase $\theta$"),
        ("RdBu_r", -fastest, fastest, "mean velocity"),
    )
    for number, (palette, low, high, name) in enumerate(rows):
        for axes, both in zip(grid[number], planes, strict=True):
            image = axes.imshow(both[number], palette, vmin=low, vmax=high, interpolation="nearest")
            axes.set(xticks=[], yticks=[])
        figure.colorbar(image, ax=grid[number], label=name, shrink=0.85)
    for axes, run in zip(grid[0], chosen, strict=True):
        title, way = colours.name(runs[pooled.x][run]), runs["direction"][run]
        axes.set_title(f"{title}, {DIRECTIONS[way]}" if way else title)
    figure.supxlabel(f"$N$ = {runs['N'][chosen[0]]}, seed {runs['seed'][chosen[0]]}", fontsize=10)
    return figure


def _plane(values: np.ndarray) -> np.ndarray:
    """A square lattice, or the middle plane of a cubic one."""
    return values if values.ndim == 2 else values[len(values) // 2].copy()
