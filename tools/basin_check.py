"""Hold the basins of twisted states to those of Zhang, Skardal, Battiston, Petri and Lucas (2024).

python -m tools.basin_check FOLDER [--seeds 10000]      (about seven minutes on two cores; it resumes)

Their shares are from 100,000 starts each, in data/freq.txt of github.com/maximelucas/basins_and_triangles,
where σ = K/2. They call a state twisted if its phase differences, less their mean, have a 2-norm below 0.1.
"""

from pathlib import Path

import click
import numpy as np

import hpcring
from hpcring.model.phases import wrapped

# By K: the share that ends in phase, and that in no twisted state.
PUBLISHED = {0: (0.335, 0.0), 3: (0.259, 0.016), 4: (0.098, 0.389), 5: (0.050, 0.567)}
TIMES = (120, 200, 400)


def shares(results: hpcring.Results, coupling: float) -> np.ndarray:
    """As in PUBLISHED: by the column `twist`, and in a second row by their criterion."""
    rows = results.rows(coupling=coupling)
    phases = results.records("profiles", rows, ("phases",))["phases"]
    bonds = wrapped(np.roll(phases, -1, axis=1) - phases)
    even = np.linalg.norm(bonds - bonds.mean(axis=1, keepdims=True), axis=1) < 0.1
    twists = (results["twist"][rows], np.where(even, results["winding"][rows], np.nan))
    return np.array([[np.mean(twist == 0), np.mean(np.isnan(twist))] for twist in twists])


def config(seeds: int, time: float) -> dict:
    return {
        "model": {"pairwise": 1, "range": 2},
        "grid": {"N": 83, "delta": 0, "coupling": list(PUBLISHED), "seeds": seeds},
        "time": {"transient": time - 10, "measure": 10},
        "record": {"profiles": True, "final_state": True},
    }


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--seeds", default=10_000)
def main(folder: Path, seeds: int) -> None:
    earlier = None
    for time in TIMES:
        path = folder / f"basins-{time}.h5"
        if not hpcring.run(config(seeds, time), path, from_=earlier, ranks=2).finished:
            raise SystemExit("Stopped. The same command resumes.")
        results = earlier = hpcring.load(path)
        print(f"t = {time}: in phase, and in no twisted state")
        for coupling, published in PUBLISHED.items():
            ours, theirs = (
                ", ".join(f"{p:.4f} ± {np.sqrt(p * (1 - p) / seeds):.4f}" for p in row)
                for row in shares(results, coupling)
            )
            print(f"  K = {coupling}: {ours}; by their criterion {theirs}; published {published}")


if __name__ == "__main__":
    main()
