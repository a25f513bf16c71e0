"""Files of every released format version still open, whole. Never change those in formats/: add a folder."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcring
from hpcring.storage.layout import FORMAT_VERSION


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / "formats" / str(request.param), tmp_path / "stored")


def assert_alike(found, expected):
    """Equal but for the last bits, which another CPU may round otherwise."""
    assert len(found) == len(expected)
    for name in expected:
        assert found[name] == pytest.approx(expected[name], abs=1e-9, nan_ok=True), name


@pytest.mark.parametrize("name", ["finished.h5", "thresholds.h5"])
def test_results_open_and_their_config_gives_them_again(stored, name):
    old = hpcring.load(stored / name)
    with h5py.File(stored / name) as file:
        assert all(np.array_equal(d, old[column], equal_nan=True) for column, d in file["runs"].items())
        assert json.loads(file.attrs["config"]) == old.config
    hpcring.run(old.config, stored / "new.h5")
    assert_alike(hpcring.load(stored / "new.h5"), old)


def test_a_stopped_sweep_resumes_from_its_states(stored, caplog):
    caplog.set_level("INFO")
    finished, stopped = hpcring.load(stored / "finished.h5"), hpcring.load(stored / "stopped.h5")
    assert 0 < stopped.done < stopped.total
    assert hpcring.run(stopped.config, stored / "stopped.h5").finished
    assert "in mid-flight" in caplog.text
    resumed = hpcring.load(stored / "stopped.h5")
    assert_alike(resumed, finished)
    for row in range(len(finished)):
        assert resumed.profile(row)["F"] == pytest.approx(finished.profile(row)["F"])
        assert resumed.trajectory(row)["velocity"] == pytest.approx(finished.trajectory(row)["velocity"])


def test_a_newer_format_is_refused(stored):
    with h5py.File(stored / "finished.h5", "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(hpcring.InputError, match="Upgrade hpcring"):
        hpcring.load(stored / "finished.h5")
