"""Runs the sweeps of the study in docs/study.md, from the configs in configs/study/onset.

The first line of each config says what it is for. Each sweep resumes where it was stopped, and a finished one
is only read. `ranks` is the number of MPI ranks, as in `hpcring.run`.
"""

import logging
from dataclasses import asdict
from pathlib import Path

import pandas as pd

import hpcring
from hpcring.errors import Stopped

log = logging.getLogger("hpcring.study")

CONFIGS = Path(__file__).parents[2] / "configs/study/onset"

# The name of each sweep's config, and the sweep whose rings it carries on to a later time, if any.
ORIGINS = {
    "coarse": None,
    "large": None,
    "edge": None,
    "small": None,
    "level": None,
    "long": "coarse",
    "large-long": "large",
    "largest-long": "large",
}
CHECKS = ("check-short", "check-long")  # the configs that are run with both methods


def run_sweeps(configs: Path, folder: Path, ranks: int | None) -> dict[str, hpcring.Results]:
    """Run each sweep from `configs`/NAME.yaml into `folder`/NAME.h5, and return the results by name."""
    for name, origin in ORIGINS.items():
        log.info("sweep %s", name)
        from_ = origin and folder / f"{origin}.h5"
        outcome = hpcring.run(configs / f"{name}.yaml", folder / f"{name}.h5", ranks=ranks, from_=from_)
        if not outcome.finished:
            raise Stopped(f"stopped ({outcome.reason}). The same command resumes.")
    return {name: hpcring.load(folder / f"{name}.h5") for name in ORIGINS}


def compare_methods(configs: Path, folder: Path, ranks: int | None) -> pd.DataFrame:
    """Compare the fast method with rk4 by `hpcring.validate`. A row is one observable at one point."""
    return pd.DataFrame(
        asdict(comparison)
        for name in CHECKS
        for comparison in hpcring.validate(configs / f"{name}.yaml", folder / name, ranks=ranks, whole=True)
    ).drop(columns=["direction", "coupling"])
