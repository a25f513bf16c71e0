"""Hold the fast method to rk4, and to itself at a tenth of its tolerance, ring by ring.

python -m tools.fast_check FOLDER [--ranks 2] [--all]

It takes up to two core-hours. The runs are kept in FOLDER, and the same command resumes.
"""

import logging
from pathlib import Path
from typing import NamedTuple

import click

from hpcring.analysis import agreement
from hpcring.config.schema import read_config
from hpcring.engine.methods.fast import TOLERANCE
from hpcring.sweep.validation import run_with


class Case(NamedTuple):
    distribution: str
    size: int
    deltas: tuple[float, ...]
    seeds: int
    duration: float  # its second half is measured


_ACROSS, _OUTLIERS = (1.9, 1.98, 2.0, 2.04, 2.2, 2.4, 3.0), (0.02, 0.1, 1.9, 3.0)
CASES = (
    Case("uniform", 64, _ACROSS, 600, 1e4),
    Case("uniform", 256, _ACROSS, 300, 1e4),
    Case("uniform", 4096, _ACROSS, 24, 1e4),
    Case("uniform", 65536, (1.9, 2.0, 3.0), 8, 1e4),
    Case("lorentzian", 64, _OUTLIERS, 200, 1e4),
    Case("lorentzian", 1024, _OUTLIERS, 32, 1e4),
    Case("lorentzian", 65536, (0.02, 1.9), 8, 1e3),
    # Late times. Below 2, a ring of this size that has not locked by then has one cluster, or two.
    Case("uniform", 512, (1.98, 1.99, 2.0), 150, 2e5),
    Case("uniform", 4096, (1.98, 2.04), 10, 2e5),
    Case("lorentzian", 256, (0.02,), 16, 2e5),
)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--ranks", type=int)
@click.option("--all", "everything", is_flag=True)
def main(folder: Path, ranks: int | None, everything: bool) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    against_rk4: list[agreement.Pairs] = []
    against_tight: list[agreement.Pairs] = []
    for case in CASES:
        grid = {"N": case.size, "delta": list(case.deltas), "seeds": case.seeds}
        time, results = {"transient": case.duration / 2, "measure": case.duration / 2, "method": "fast"}, []
        for method, tolerance in (("rk4", TOLERANCE), ("fast", TOLERANCE), ("fast", TOLERANCE / 10)):
            plain = {"model": {"distribution": case.distribution}, "grid": grid}
            config = read_config(plain | {"time": time | {"tolerance": tolerance}})
            place = folder / f"{case.distribution}-{case.duration:g}-{tolerance:g}"
            results.append(run_with(method, config, grid, place, ranks))
        against_rk4 += agreement.paired(results[0], results[1])
        against_tight += agreement.paired(results[2], results[1])
    verdicts = set()
    for title, pairs in (("rk4", against_rk4), ("a tenth of the tolerance, shown as rk4", against_tight)):
        found = agreement.compare(pairs)
        listed = [each for each in found if everything or each.verdict != "agree"]
        print(f"\nAgainst {title}: {len(found)} comparisons", *agreement.summary(found), sep="\n")
        print(*agreement.details(listed) if listed else [], sep="\n")
        verdicts.add(agreement.verdict(found))
    raise SystemExit("differ" in verdicts)


if __name__ == "__main__":
    main()
