"""Runs the sweeps of `plan.py`, and reads their results into the arrays that figures and claims use.

`gather` does this and returns an `Evidence`. It also chooses the single rings that Figs. 1 and 3 show.
docs/model.md defines the columns of the results, and the words level, winding and slip.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcring.analysis.results import Results
from hpcring.config.schema import read_config
from hpcring.errors import HpcringError
from hpcring.paper import plan
from hpcring.paper.plan import Config, Effort
from hpcring.paper.sweeps import run_sweeps

Table = dict[str, np.ndarray]  # arrays by column name


@dataclass(frozen=True)
class Example:
    """The results of one ring that a figure shows."""

    run: dict[str, float]  # its row of the results
    profile: Table  # a value for each site, such as `omega`, `phases` and `F`
    trajectory: Table  # `time` and `sites`, with `phases` and `velocity` of shape (times, sites)


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """All the results from which the figures are drawn and the claims are measured.

    Each table has the columns of a results file, with a row for each run. Where profiles were recorded, it
    also has columns such as `site_omega` and `site_F`, of shape (runs, sites).
    """

    bands: Table  # Fig. 2: many runs at each of its Δ, which stop once they are proven locked
    basins: Table  # still more such runs at Δ = 0, to count the rare windings
    relaxed: Table  # a few locked rings that were integrated until they had relaxed, with `site_*`
    thresholds: Table  # for each sample of frequencies, the exact Δ at which its last level ends
    uniform: Table  # Fig. 4a: a scan of Δ for uniform frequencies, with `site_*` at the Δ of Fig. 3
    peak: Table  # a closer scan around Δ_c, with more seeds
    lorentzian: Table  # Fig. 4b: a scan of Δ for Lorentzian frequencies, and the same at other N
    locked_examples: tuple[Example, ...]  # a ring for each panel of Fig. 1
    bursting_examples: tuple[Example, ...]  # a ring for each panel of Fig. 3


def select(table: Table, **values: float) -> Table:
    """Return the rows in which the named columns have these values, as in `select(runs, delta=2.0)`."""
    keep = np.all([table[name] == value for name, value in values.items()], axis=0)
    return {name: column[keep] for name, column in table.items()}


def is_active(omega: np.ndarray) -> np.ndarray:
    """Mark the sites that the paper calls active, which have |ω_i| > 1. It calls the others passive."""
    return np.abs(omega) > 1


def gather(effort: Effort, folder: Path, *, threads: int) -> Evidence:
    """Run those sweeps that `folder` does not hold yet, `threads` at a time, and read all the results."""
    configs = plan.ensembles(effort)
    results = run_sweeps(configs, folder, threads=threads)
    tables = {name: _table(results[name], configs[name]) for name in configs}
    lorentzian = [tables.pop(name) for name in configs if name.startswith("lorentzian")]

    # Choose the rings of Figs. 1 and 3 from the ensembles, and run them again with their trajectories.
    chosen = {}
    for letter, (delta, winding) in zip("abc", plan.FIGURE_1, strict=True):
        seed = seed_with_winding(tables["bands"], delta, winding)
        chosen[f"fig1{letter}"] = plan.locked_example(delta, seed)
    for letter, delta in zip("ab", plan.FIGURE_3, strict=True):
        seed, sites = bursting_ring(tables["uniform"], delta)
        chosen[f"fig3{letter}"] = plan.bursting_example(effort, delta, seed, sites)
    rings = run_sweeps(chosen, folder, threads=threads)
    examples = tuple(_example(rings[name], config) for name, config in chosen.items())
    return Evidence(
        **tables,
        lorentzian={name: np.concatenate([part[name] for part in lorentzian]) for name in lorentzian[0]},
        locked_examples=examples[: len(plan.FIGURE_1)],
        bursting_examples=examples[len(plan.FIGURE_1) :],
    )


def seed_with_winding(bands: Table, delta: float, winding: int) -> int:
    """Return a typical seed among those that lock with this winding at this Δ: the one of median Ω."""
    runs = select(bands, delta=delta, winding=winding, locked=1)
    seeds = runs["seed"][np.argsort(runs["velocity"], kind="stable")]
    if not len(seeds):
        raise HpcringError(f"no run at delta = {delta:g} ended with winding {winding}, which Fig. 1 shows.")
    return int(seeds[len(seeds) // 2])


def bursting_ring(uniform: Table, delta: float) -> tuple[int, list[int]]:
    """Choose the ring that Fig. 3 shows at this Δ. Return its seed, and four of its sites in rising order.

    The ring is the first that slips and has active sites of both signs of ω. Two of the sites are the active
    ones with the largest F_i, one of each sign. The other two are passive, and lie as far as possible from
    any active site and from each other.
    """
    runs = select(uniform, delta=delta)
    columns = (runs[name] for name in ("seed", "slips", "site_omega", "site_F"))
    for seed, slips, omega, fluctuation in zip(*columns, strict=True):
        active = is_active(omega)
        sides = (active & (omega < 0), active & (omega > 0))
        if slips and all(side.any() for side in sides):
            shown = [int(np.argmax(fluctuation * side)) for side in sides]
            for _ in range(2):
                gap = distance_to(np.append(np.flatnonzero(active), shown), len(omega))
                shown.append(int(gap.argmax()))
            return int(seed), sorted(shown)
    raise HpcringError(f"no run at delta = {delta:g} bursts and has two active sites, which Fig. 3 shows.")


def distance_to(sites: np.ndarray, size: int) -> np.ndarray:
    """For each site of a ring, return the distance to the nearest of `sites`, or `size` if there is none."""
    offset = np.abs(np.arange(size)[:, None] - sites)
    return np.minimum(offset, size - offset).min(axis=1, initial=size)


def _planned_rows(results: Results, config: Config) -> np.ndarray:
    """Return the rows that `config` asks for. The file has more if a user has added runs to the sweep."""
    grid = read_config(config).grid
    planned = np.zeros(len(results), bool)
    for size in grid.N:
        inside = (results["N"] == size) & np.isin(results["seed"], np.array(grid.seeds_at(size)))
        planned |= inside if grid.delta is None else inside & np.isin(results["delta"], grid.deltas_at(size))
    return np.flatnonzero(planned)


def _table(results: Results, config: Config) -> Table:
    """Read the planned runs of a sweep. Rows of `site_*` whose profiles are not needed hold NaN."""
    rows = _planned_rows(results, config)
    table = {name: results[name][rows] for name in results}
    if "record" in config:
        # Profiles are needed for all of `relaxed`, which never stops early, and at the Δ of Fig. 3.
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
