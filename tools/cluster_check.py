"""Hold the fast method to rk4 on single bursting clusters, with a nudged rk4 run as the measure of chaos.

python -m tools.cluster_check FOLDER [--jobs 2]

Clusters are cut out of large rings with their surroundings, and each is run in every way that WAYS lists. It
takes about an hour of one core. Finished runs are kept in FOLDER, and the same command resumes.
"""

from collections.abc import Callable, Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any

import click
import joblib
import numpy as np

import hpcring
from hpcring.model.phases import TURN
from hpcring.observe.clusters import Piece

DELTAS, AT_EACH = (1.92, 1.94, 1.96), 108  # the clusters come from rings with these Δ, so many from each
LARGE, AGE = 2**18, 2e4  # the size of those rings, and the time at which clusters are cut out
SIZE, DURATION = 1024, 1e5  # the sites that a cluster takes along, and the time for which it is followed
NUDGE = 1e-6  # radians
# The arguments of `simulate`. Each is compared with the first.
WAYS: dict[str, dict[str, Any]] = {
    "rk4": {},
    "rk4, nudged": {"nudge": NUDGE},
    "fast": {"method": "fast"},
    "fast, tolerance 0.001": {"method": "fast", "tolerance": 0.001},
}


def pieces_of(delta: float, seed: int) -> list[Piece]:
    """The clusters that burst at the time AGE in one large ring, each as a small ring of its own."""
    random = np.random.default_rng([round(1000 * delta), seed])
    omega, phases = delta * (random.random(LARGE) - 0.5), TURN * random.random(LARGE)
    run = hpcring.simulate(omega, phases, AGE, 0, method="fast", activity=True)
    clusters = hpcring.find_clusters(run.last_slip, since=0.99 * AGE)
    narrow = [each for each in clusters if (each[-1] - each[0]) % LARGE < SIZE // 2]
    return [hpcring.cut_out(omega, run.phases, each, SIZE) for each in narrow]


def late_slips(piece: Piece, nudge: float = 0.0, **options: Any) -> int:
    """The slips in the last quarter of DURATION. A cluster that has any has survived."""
    phases = piece.phases + nudge * np.random.default_rng(0).standard_normal(SIZE)
    windows = 0.75 * DURATION, 0.25 * DURATION
    return hpcring.simulate(piece.omega, phases, *windows, stop_when_locked=True, **options).slips


def compared(reference: np.ndarray, other: np.ndarray) -> str:
    """A row of the table, from the late slips of each cluster. Errors are those of paired differences."""

    def bias(old: np.ndarray, new: np.ndarray) -> str:
        error = np.std(new - old, ddof=1) / np.sqrt(len(old))
        return f"{100 * np.mean(new - old) / np.mean(old):+.1f} ± {100 * error / np.mean(old):.1f}%"

    lived, lives = reference > 0, other > 0
    change = np.abs(other[lived & lives] / reference[lived & lives] - 1)
    cells = (lives.sum(), (lived & ~lives).sum(), (lives & ~lived).sum(), bias(1.0 * lived, 1.0 * lives))
    return " | ".join(map(str, (*cells, bias(reference, other), f"{100 * np.median(change):.2f}%")))


def _pieces(cached: Callable[..., Any], delta: float) -> Iterator[Piece]:
    return islice((piece for seed in count() for piece in cached(pieces_of)(delta, seed)), AT_EACH)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--jobs", type=click.IntRange(min=1), default=2, show_default=True)
def main(folder: Path, jobs: int) -> None:
    cached = joblib.Memory(folder, verbose=0).cache
    pieces = [piece for delta in DELTAS for piece in _pieces(cached, delta)]
    run, parallel = joblib.delayed(cached(late_slips)), joblib.Parallel(jobs)
    slips = {name: np.array(parallel(run(each, **way) for each in pieces)) for name, way in WAYS.items()}
    print(f"| of {len(pieces)} clusters | survive | lost | gained | survival | slip rate | median change |")
    print("|---" * 7 + "|")
    for name, values in slips.items():
        print(f"| {name} | {compared(slips['rk4'], values)} |")


if __name__ == "__main__":
    main()
