"""Everything that the figures and the claims are made from, as plain arrays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcring.analysis.results import Results
from hpcring.config.schema import read_config
from hpcring.errors import HpcringError
from hpcring.paper import plan
from hpcring.paper.plan import Config, Effort
from hpcring.paper.sweeps import run_sweeps

Table = dict[str, np.ndarray]


@dataclass(frozen=True)
class Example:
    """One ring: its row of results, its profile and its trajectory."""

    run: dict[str, float]
    profile: Table
    trajectory: Table


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Tables have a row a run. Their columns `site_*`, where recorded, have a column a site."""

    bands: Table
    basins: Table
    relaxed: Table
    thresholds: Table
    uniform: Table
    peak: Table
    lorentzian: Table  # all sizes
    locked_examples: tuple[Example, ...]
    bursting_examples: tuple[Example, ...]


def select(table: Table, **values: float) -> Table:
    keep = np.all([table[name] == value for name, value in values.items()], axis=0)
    return {name: column[keep] for name, column in table.items()}


def is_active(omega: np.ndarray) -> np.ndarray:
    """The paper's active oscillators."""
    return np.abs(omega) > 1


def gather(effort: Effort, folder: Path, *, threads: int) -> Evidence:
    """Run whatever `folder` does not hold yet, and read it all."""
    configs = plan.ensembles(effort)
    results = run_sweeps(configs, folder, threads=threads)
    tables = {name: _table(results[name], configs[name]) for name in configs}
    lorentzian = [tables.pop(name) for name in configs if name.startswith("lorentzian")]

    chosen = {}
    for letter, (delta, winding) in zip("abc", plan.FIGURE_1, strict=True):
        chosen[f"fig1{letter}"] = plan.locked_example(
            delta, seed_with_winding(tables["bands"], delta, winding)
        )
    for letter, delta in zip("ab", plan.FIGURE_3, strict=True):
        chosen[f"fig3{letter}"] = plan.bursting_example(
            effort, delta, *bursting_ring(tables["uniform"], delta)
        )
    rings = run_sweeps(chosen, folder, threads=threads)
    examples = tuple(_example(rings[name], config) for name, config in chosen.items())
    return Evidence(
        **tables,
        lorentzian={name: np.concatenate([part[name] for part in lorentzian]) for name in lorentzian[0]},
        locked_examples=examples[: len(plan.FIGURE_1)],
        bursting_examples=examples[len(plan.FIGURE_1) :],
    )


def seed_with_winding(bands: Table, delta: float, winding: int) -> int:
    """Of the seeds that lock into that level from their random phases, a typical one: that of median Ω."""
    runs = select(bands, delta=delta, winding=winding, locked=1)
    seeds = runs["seed"][np.argsort(runs["velocity"], kind="stable")]
    if not len(seeds):
        raise HpcringError(f"no run at delta = {delta:g} ended with winding {winding}, which Fig. 1 shows.")
    return int(seeds[len(seeds) // 2])


def bursting_ring(uniform: Table, delta: float) -> tuple[int, list[int]]:
    """The first seed that slips and has active sites of both signs, and the four sites to show.

    These are the active site of either sign that bursts most, and the two passive ones farthest from any
    active site and from each other.
    """
    runs = select(uniform, delta=delta)
    columns = (runs[name] for name in ("seed", "slips", "site_omega", "site_F"))
    for seed, slips, omega, fluctuation in zip(*columns, strict=True):
        if slips and is_active(np.array([omega.min(), omega.max()])).all():
            shown = [
                int(np.argmax(fluctuation * (is_active(omega) & side))) for side in (omega < 0, omega > 0)
            ]
            for _ in range(2):
                gap = distance_to(np.append(np.flatnonzero(is_active(omega)), shown), len(omega))
                shown.append(int(gap.argmax()))
            return int(seed), sorted(shown)
    raise HpcringError(f"no run at delta = {delta:g} bursts and has two active sites, which Fig. 3 shows.")


def distance_to(sites: np.ndarray, size: int) -> np.ndarray:
    """For each site of the ring, how far the nearest of `sites` is."""
    offset = np.abs(np.arange(size)[:, None] - sites)
    return np.minimum(offset, size - offset).min(axis=1, initial=size)


def _planned_rows(results: Results, config: Config) -> np.ndarray:
    """A file holds more than the plan if somebody has grown its sweep."""
    grid, planned = read_config(config).grid, np.zeros(len(results), bool)
    for size in grid.N:
        inside = (results["N"] == size) & np.isin(results["seed"], np.array(grid.seeds_at(size)))
        planned |= inside if grid.delta is None else inside & np.isin(results["delta"], grid.deltas_at(size))
    return np.flatnonzero(planned)


def _table(results: Results, config: Config) -> Table:
    rows = _planned_rows(results, config)
    table = {name: results[name][rows] for name in results}
    if "record" in config:
        # Of the uniform sweep, only the points of Fig. 3 are looked at site by site.
        wanted = np.isin(table["delta"], plan.FIGURE_3) | (not results.config["time"]["stop_when_locked"])
        for place in np.flatnonzero(wanted):
            for name, values in results.profile(rows[place]).items():
                column = table.setdefault(f"site_{name}", np.full((len(rows), len(values)), np.nan))
                column[place] = values
    return table


def _example(results: Results, config: Config) -> Example:
    (row,) = _planned_rows(results, config)
    run = {name: results[name][row].item() for name in results}
    return Example(run, results.profile(row), results.trajectory(row))
