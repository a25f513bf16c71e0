"""Write small files in the format of whichever hpcring is imported, for tests/storage/formats.

[PYTHONPATH=A_RELEASE] python -P tools/make_fixtures.py FOLDER [KIND]

The kinds are fast, tiers, general, typed, observed, followed and coarse.
"""

import itertools
import sys
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hpcring
from hpcring.storage.layout import FORMAT_VERSION
from hpcring.sweep import runner
from hpcring.sweep.stopping import Stopper

RECORDS = {"profiles": True, "trajectory": {"every": 2.5, "sites": [0, 3]}}
if FORMAT_VERSION >= 2:
    RECORDS |= {
        "activity": {"per_decade": 3},
        "raster": {"times": 4, "sites": 3, "seeds": 1},
        "final_state": True,
    }
GRID = {"grid": {"N": [5, 9], "delta": [1.0, 3.0], "seeds": 2}, "time": {"transient": 5, "measure": 10}}


def main(folder: Path) -> None:
    folder.mkdir()
    recorded = GRID | {"record": RECORDS}
    hpcring.run(recorded, folder / "finished.h5")
    hpcring.run(GRID | {"grid": GRID["grid"] | {"continuation": "both"}}, folder / "continuation.h5")
    hpcring.run({"mode": "threshold", "grid": {"N": [5, 9], "seeds": 3}}, folder / "thresholds.h5")
    _stop(recorded, folder / "stopped.h5", 270)  # the second batch of 150 ticks is then measuring


def _stop(config: dict[str, Any], path: Path, slices: int) -> None:
    """After that many of the shortest slices: a tick of rk4, or a stride."""
    looks = itertools.count()
    with (
        patch.object(runner, "SLICE", 1),
        patch.object(Stopper, "reason", lambda _: "max-time" if next(looks) > slices else ""),
    ):
        hpcring.run(config, path)


def with_fast_method(folder: Path) -> None:
    folder.mkdir()
    grid = GRID["grid"] | {"N": [5, 256], "seeds": 1}
    config = {"grid": grid, "time": {"transient": 1, "measure": 4, "method": "fast"}, "record": RECORDS}
    hpcring.run(config, folder / "finished.h5")
    _stop(config, folder / "stopped.h5", 17)  # after 15 ticks at N = 5, and two strides


def with_tiers(folder: Path) -> None:
    """The fast method late in a run. The rings are calm, so that any CPU gives nearly the same numbers."""
    folder.mkdir()
    config = {
        "grid": {"N": [256, 300], "delta": 1.0, "seeds": 1},
        "start": {"state": "level", "noise": 0.1},
        "time": {"transient": 3000, "measure": 500, "method": "fast", "stop_when_locked": False},
        "record": {"profiles": True, "activity": {"per_decade": 3}, "final_state": True},
    }
    hpcring.run(config, folder / "finished.h5")
    _stop(config, folder / "stopped.h5", 453)  # the second ring is then measuring, in tier 1


def with_general_ring(folder: Path) -> None:
    folder.mkdir()
    grid = {"N": 5, "delta": 1.0, "pairwise": [0, 0.5], "noise": 0.1, "seeds": 2}
    config = {"grid": grid, "time": {"transient": 5, "measure": 10}, "record": RECORDS}
    hpcring.run(config, folder / "finished.h5")
    _stop(config, folder / "stopped.h5", 330)  # the second batch of 225 ticks is then measuring


def with_typed_equation(folder: Path) -> None:
    folder.mkdir()
    equation = "omega + J * sum(sin(theta[j] - theta[0] - a) for j in near(1))"
    model = {"equation": equation, "parameters": {"a": 0.2}, "dimension": 2, "noise": 0.1}
    grid = {"N": 3, "delta": 1.0, "J": [-0.25, 0.5], "seeds": 2}
    config = {"model": model, "grid": grid, "time": {"transient": 5, "measure": 10}, "record": RECORDS}
    hpcring.run(config, folder / "finished.h5")
    _stop(config, folder / "stopped.h5", 270)  # the second batch of 150 ticks is then measuring


def with_observables(folder: Path) -> None:
    folder.mkdir()
    observe = {
        "r": {"of": "order", "every": 1},
        "w2": {"of": "roughness", "every": 5},
        "lam": {"of": "lyapunov", "count": 2, "every": 5},
        "bursts": {"of": "clusters", "every": 5},
    }
    time = GRID["time"] | {"stop_when": {"w2": {"above": 9.33}}}
    config = {"grid": GRID["grid"], "time": time, "observe": observe, "record": RECORDS}
    hpcring.run(config, folder / "finished.h5")
    _stop(config, folder / "stopped.h5", 270)


def with_followed_observables(folder: Path) -> None:
    """Noise, a slip angle of the user's, and observables whose means take further samples."""
    folder.mkdir()
    observe = {"r": "order", "w2": {"of": "roughness", "per_decade": 2}}
    time = GRID["time"] | {"stop_when": {"r": {"above": 0.8}}}
    model = {"pairwise": 0.1, "noise": 0.1, "slip_angle": "theta[2] - theta[0]"}
    config = {"model": model, "grid": GRID["grid"], "time": time, "observe": observe, "record": RECORDS}
    hpcring.run(config, folder / "finished.h5")
    _stop(config, folder / "stopped.h5", 270)


def with_coarse_states(folder: Path) -> None:
    """A run in mid-flight whose outliers format 3 averaged, although ω multiplies a function of the phase."""
    folder.mkdir()
    equation = (
        "1 - cos(theta[0]) + (1 + cos(theta[0])) * (omega + mean(1 - cos(theta[j]) for j in everyone) / 9)"
    )
    config = {
        "model": {"equation": equation, "distribution": "lorentzian", "sampling": "regular"},
        "grid": {"N": 100, "delta": 0.5},
        "time": {"measure": 1, "stop_when": {"r": {"above": 0.3}}},
        "observe": {"r": {"of": "order", "every": 5}},
    }
    _stop(config, folder / "stopped.h5", 20)


if __name__ == "__main__":
    kinds = {"": main, "fast": with_fast_method, "general": with_general_ring, "typed": with_typed_equation}
    kinds |= {"observed": with_observables, "tiers": with_tiers, "followed": with_followed_observables}
    kinds["coarse"] = with_coarse_states
    kinds["".join(sys.argv[2:])](Path(sys.argv[1]))
