"""From configs to a report on two ranks. `make test-versions` runs this with old and new packages."""

import numpy as np
import pytest

import hpcring
from tests.support import changed, cli, save
from tools.kill_test import datasets

RING = {
    "grid": {"N": [16, 32, 256], "delta": [1.0, 2.0, 2.5, 3.0], "seeds": 6},
    "time": {"transient": 200, "measure": 100},
    "record": {"activity": True, "raster": {"seeds": 1}},
}
CONFIGS = {
    "rk4": RING,
    "fast": changed(RING, time={"method": "fast"}),
    "general": changed(RING, model={"pairwise": 0.5, "range": 2, "noise": 0.01}),
    "typed": changed(
        RING,
        grid={"N": [5, 12]},
        model={
            "equation": "omega + mean(sin(theta[j] - theta[0]) / abs(j) for j in near(N/2 - 1))",
            "dimension": 2,
        },
    ),
    "thresholds": {"mode": "threshold", "grid": {"N": [16, 32, 64], "seeds": 30}},
}


@pytest.mark.usefixtures("compiled", "compiled_fast")
def test_each_kind_of_sweep_runs_on_two_ranks_and_is_reported(tmp_path):
    for name, config in CONFIGS.items():
        done = cli("run", save(tmp_path / "c.yaml", config), "-o", tmp_path / f"{name}.h5", "--ranks=2")
        assert (done.returncode, "ranks: 2" in done.stderr) == (0, True), done.stderr
        assert "warning" not in done.stderr.lower()
        hpcring.run(config, tmp_path / "alone" / f"{name}.h5")
        assert datasets(tmp_path / f"{name}.h5") == datasets(tmp_path / "alone" / f"{name}.h5")
    rk4, fast = (hpcring.load(tmp_path / f"{name}.h5") for name in ("rk4", "fast"))
    bursting = rk4.rows(N=256, delta=3)
    # An independent RK4 code gives F = 0.46 there, with a spread of 0.04 between rings.
    assert [np.mean(each["F"][bursting]) for each in (rk4, fast)] == pytest.approx([0.46] * 2, abs=0.06)
    done = cli("report", *tmp_path.glob("*.h5"), "-o", tmp_path / "report")
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    assert (tmp_path / "report/report.html").read_text().count("<img") > 10
