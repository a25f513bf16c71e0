"""Loaded results give the arrays of the sweep that was loaded, or an error."""

import numpy as np
import pytest

import hpcring
from tests.support import changed

CONFIG = {
    "grid": {"N": 9, "delta": [2.5, 3], "seeds": 2},
    "time": {"transient": 5, "measure": 5},
    "record": {"profiles": True},
}


def test_a_change_of_folder_does_not_change_the_file(tmp_path, monkeypatch):
    for name, coupling in (("one", 1), ("other", 2)):
        hpcring.run(changed(CONFIG, model={"coupling": coupling}), tmp_path / name / "out.h5")
    monkeypatch.chdir(tmp_path / "one")
    results = hpcring.load("out.h5")
    monkeypatch.chdir(tmp_path / "other")
    assert results.profile(0)["F"].mean() == pytest.approx(results["F"][0], rel=1e-12)
    hpcring.merge(results, output="copy.h5")
    assert np.array_equal(hpcring.load("copy.h5")["F"], results["F"])


@pytest.mark.parametrize(
    "change",
    [
        {"model": {"coupling": 2}},
        {"record": {"activity": True}},
        {"grid": {"seeds": 1}},
        {"grid": {"delta": [1, 2.5, 3]}},  # the same keys and protocol, but reached by another path
    ],
)
def test_a_file_that_was_replaced_is_refused(tmp_path, change):
    config, path = changed(CONFIG, grid={"continuation": "up"}), tmp_path / "out.h5"
    hpcring.run(config, path)
    results = hpcring.load(path)
    hpcring.run(changed(config, **change), tmp_path / "new.h5")
    (tmp_path / "new.h5").replace(path)
    for use in (
        lambda: results.profile(0),
        lambda: results.recorded("profiles"),
        lambda: hpcring.merge(results, output=tmp_path / "merged.h5"),
        lambda: hpcring.run(config, tmp_path / "later.h5", from_=results),
    ):
        with pytest.raises(hpcring.InputError, match=r"out\.h5: it has been replaced .* Load it again"):
            use()


def test_a_file_that_has_grown_still_serves(tmp_path):
    hpcring.run(CONFIG, tmp_path / "out.h5")
    results = hpcring.load(tmp_path / "out.h5")
    before = results.profile(3)["phases"]
    hpcring.run(changed(CONFIG, grid={"delta": [1, 2.5, 3], "seeds": 3}), tmp_path / "out.h5")
    assert np.array_equal(results.profile(3)["phases"], before)
