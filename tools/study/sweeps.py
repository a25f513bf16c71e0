"""The study's sweeps, in order. Each resumes where it was stopped."""

import logging
from dataclasses import asdict
from pathlib import Path

import pandas as pd

import hpcring
from hpcring.errors import Stopped

log = logging.getLogger("hpcring.study")

CONFIGS = Path(__file__).parents[2] / "configs/study/onset"

# Each sweep, and the one that it carries on.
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
CHECKS = ("check-short", "check-long")


def run_sweeps(configs: Path, folder: Path, ranks: int | None) -> dict[str, hpcring.Results]:
    for name, origin in ORIGINS.items():
        log.info("sweep %s", name)
        from_ = origin and folder / f"{origin}.h5"
        outcome = hpcring.run(configs / f"{name}.yaml", folder / f"{name}.h5", ranks=ranks, from_=from_)
        if not outcome.finished:
            raise Stopped(f"stopped ({outcome.reason}). The same command resumes.")
    return {name: hpcring.load(folder / f"{name}.h5") for name in ORIGINS}


def compare_methods(configs: Path, folder: Path, ranks: int | None) -> pd.DataFrame:
    """rk4 against the fast method, with a row for each observable at each point."""
    return pd.DataFrame(
        asdict(comparison)
        for name in CHECKS
        for comparison in hpcring.validate(configs / f"{name}.yaml", folder / name, ranks=ranks, whole=True)
    ).drop(columns=["direction", "coupling"])
