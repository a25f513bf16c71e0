"""Write small files in the format of whichever hpcring is imported, for tests/storage/formats.

[PYTHONPATH=A_RELEASE] python -P tools/make_fixtures.py FOLDER
"""

import itertools
import sys
from pathlib import Path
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
    # A tick at a time, until the second batch of 150 ticks is in its measuring window.
    looks = itertools.count()
    with (
        patch.object(runner, "SLICE", 1),
        patch.object(Stopper, "reason", lambda _: "max-time" * (next(looks) > 270)),
    ):
        hpcring.run(recorded, folder / "stopped.h5")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
