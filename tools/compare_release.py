"""Run a range of configs with a released commit and with the code at hand, and compare what they store.

The paper's ring and all thresholds must have the same bits. The fast method's runs end before its higher
tiers begin, which the release lacks. The general ring's kernel may round in another order, which chaos
amplifies, so its runs are short and must agree to TOLERANCE.

python -m tools.compare_release [COMMIT]
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import click
import h5py
import numpy as np

from tools.kill_test import datasets

RELEASE = "77dc01e"
TOLERANCE = 1e-8
ROOT = Path(__file__).parents[1]
_RECORDS = {"profiles": True, "activity": True, "raster": True, "final_state": True}


def _config(model: dict[str, Any], grid: dict[str, Any], time: dict[str, Any], **more: Any) -> dict[str, Any]:
    return {
        "model": model,
        "grid": {"N": [9, 300, 9000], "delta": [0.6, 1.9, 3], "seeds": 2} | grid,
        "time": {"transient": 60.5, "measure": 40} | time,
        "record": _RECORDS,
    } | more


_FAST, _SMALL, _SHORT = {"method": "fast"}, {"N": [9, 300]}, {"transient": 6.5, "measure": 4}
CONFIGS = {
    "rk4": _config({}, {}, {}),
    "rk4, a given step": _config({"coupling": 0.7}, {"delta": [1, 30]}, {"step": 0.07}),
    "rk4, outliers": _config({"distribution": "lorentzian"}, {"delta": [0.1, 1]}, {}),
    "rk4, continuation": _config({}, _SMALL | {"continuation": "both"}, {}, start="level", record={}),
    "rk4, samples": _config({"distribution": "gaussian"}, _SMALL, {}, record={"trajectory": True}),
    "fast": _config({}, {}, _FAST | {"transient": 2600}),
    # The largest ring fills its last tile. The release let a shorter one reach further round the ring, and
    # so into the range of other outliers, which set the substeps.
    "fast, outliers": _config(
        {"distribution": "lorentzian"}, {"N": [9, 300, 9088], "delta": 0.1}, _FAST | {"tolerance": 0.002}
    ),
    "fast, an axis": _config({}, _SMALL | {"coupling": [0.8, 1.3]}, _FAST),
    "general": _config({"pairwise": 0.5, "range": 3, "lag": 0.2, "kernel": "asymmetric"}, {}, _SHORT),
    "general, noise": _config({"noise": 0.2}, {"pairwise": [-0.5, 0, 1], "delta": 1}, _SHORT),
    "general, a lag": _config({}, _SMALL | {"lag": [0, 0.3]}, _SHORT, start="level"),
    "general, pairwise": _config({"coupling": 0, "pairwise": 1}, _SMALL | {"delta": [0.05, 0.6]}, {}),
    "general, samples": _config({"range": 2}, _SMALL, _SHORT, record={"trajectory": True}),
    "thresholds": {"mode": "threshold", "grid": {"N": [5, 400], "lag": [0, 0.3], "seeds": 20}},
    "pairwise thresholds": {
        "mode": "threshold",
        "model": {"coupling": 0, "pairwise": 2},
        "grid": {"N": [5, 400], "seeds": 20},
    },
}
_RUN_ALL = """
import json, sys, hpcring
for number, config in enumerate(json.loads(sys.argv[1])):
    hpcring.run(config, f"{number}.h5")
"""


def unpack(commit: str, folder: Path) -> None:
    """Put the package as it was at that commit into the folder."""
    archive = subprocess.run(["git", "archive", commit, "hpcring"], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)


def _run_all(source: Path, folder: Path) -> None:
    folder.mkdir()
    command = [sys.executable, "-P", "-c", _RUN_ALL, json.dumps(list(CONFIGS.values()))]
    subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(source)}, check=True)


def _are_close(paths: list[Path], name: str) -> bool:
    with h5py.File(paths[0]) as old, h5py.File(paths[1]) as new:
        return name in new and np.allclose(old[name], new[name], TOLERANCE, TOLERANCE, equal_nan=True)


@click.command()
@click.argument("commit", default=RELEASE)
def main(commit: str) -> None:
    """Exits with status 1 if any dataset that COMMIT stores is missing or differs."""
    with tempfile.TemporaryDirectory(prefix="hpcring-release-") as scratch:
        folder, differing = Path(scratch), 0
        unpack(commit, folder)
        _run_all(folder, folder / "old")
        _run_all(ROOT, folder / "new")
        for number, title in enumerate(CONFIGS):
            paths = [folder / side / f"{number}.h5" for side in ("old", "new")]
            old, new = map(datasets, paths)
            unlike, verdict = [name for name in old if old[name] != new.get(name)], "the same bits"
            if unlike and title.startswith("general"):
                unlike, verdict = [n for n in unlike if not _are_close(paths, n)], f"equal to {TOLERANCE:g}"
            if unlike:
                verdict = f"differing: {', '.join(unlike)}"
            print(f"{title}: {len(old)} datasets, {verdict}")
            differing += len(unlike)
    sys.exit(1 if differing else 0)


if __name__ == "__main__":
    main()
