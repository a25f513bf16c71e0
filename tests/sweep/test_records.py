"""Records in configs, their limits, and a recorder of the user's own."""

import shutil
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import hpcring
from hpcring.cli import commands
from hpcring.config.schema import read_config
from hpcring.sweep import costs
from hpcring.sweep.grid import Sweep
from tests.support import TINY, changed, manual_example, save, with_new_file

LARGE = {"grid": {"N": 10**6, "delta": [2, 2.1], "seeds": 50}, "time": {"transient": 1e5}}


def typed(tmp_path, line):
    (tmp_path / "c.yaml").write_text(f"grid: {{N: 64, delta: 2}}\nrecord:\n  {line}\n")
    return read_config(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    ("line", "key", "expected"),
    [
        ("activity: true", "activity", {"per_decade": 8}),
        ("Activity: {Per Decade: 1e1}", "activity", {"per_decade": 10}),
        ("activity: No", "activity", None),
        ("raster: ON", "raster", {"times": 400, "sites": 2000, "seeds": None}),
        ("raster: {times: 5, seeds: [3, 1]}", "raster", {"times": 5, "sites": 2000, "seeds": [1, 3]}),
        ("final-state: yes", "final_state", True),
    ],
)
def test_records_are_read_as_people_type_them(tmp_path, line, key, expected):
    resolved = typed(tmp_path, line).resolved()
    assert resolved["record"][key] == expected
    assert read_config(resolved).resolved() == resolved


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("activity: 8", "record.activity: expected keys"),
        ("activity: {per_decade: 0}", "record.activity.per_decade: "),
        ("activity: {per_decade: 1000}", "record.activity.per_decade: 1000 is above the limit"),
        ("raster: {time: 5}", "record.raster: unknown key 'time'. Did you mean 'times'"),
        ("raster: {times: 1e9}", "record.raster.times: .* above the limit"),
        ("raster: {seeds: {64: 2}}", "record.raster.seeds: give one count"),
    ],
)
def test_bad_settings_name_the_file_line_and_key(tmp_path, line, words):
    with pytest.raises(hpcring.InputError, match=f"c.yaml, line 3: {words}"):
        typed(tmp_path, line)


@pytest.mark.parametrize(
    ("raster", "words"),
    [
        ({"times": 10**5, "sites": 10**6}, "record.raster: .* GB of memory .* limit of 67,108,864 cells"),
        (
            {"times": 6000, "sites": 10**4, "seeds": 1},
            "record.raster: .* memory, but the job .* allows 0.839 GB",
        ),
        ({"times": 4000, "sites": 2000}, "record.raster: this sweep needs 6.9. GB of disk .* has 5 GB free"),
    ],
)
def test_a_raster_too_large_is_refused_before_any_work(tmp_path, monkeypatch, raster, words):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "800" if "seeds" in raster else "8000")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=5e9))
    config = save(tmp_path / "c.yaml", changed(LARGE, record={"raster": raster}))
    with pytest.raises(hpcring.InputError, match=words):
        CliRunner().invoke(
            commands, ["run", str(config), "-o", str(tmp_path / "o.h5")], catch_exceptions=False
        )
    assert list(tmp_path.iterdir()) == [config]


@pytest.mark.parametrize("record", [{"profiles": True}, {"trajectory": {"every": 1}}, {}])
def test_any_sweep_too_large_for_the_disk_is_refused_before_any_work(tmp_path, monkeypatch, record):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10_000))
    config = save(tmp_path / "c.yaml", changed(TINY, record=record))
    with pytest.raises(
        hpcring.InputError, match=f"{next(iter(record), 'grid')}: this sweep needs .* GB of disk"
    ):
        hpcring.run(config, tmp_path / "out.h5")
    assert list(tmp_path.iterdir()) == [config]


def test_plan_foresees_the_size_of_the_file(tmp_path):
    record = {
        "profiles": True,
        "activity": True,
        "raster": {"seeds": 2},
        "final_state": True,
        "trajectory": True,
    }
    config = changed(TINY, grid={"N": 500}, record=record)
    hpcring.run(config, tmp_path / "out.h5")
    foreseen = costs.plan(Sweep(read_config(config))).result_bytes
    assert foreseen == pytest.approx((tmp_path / "out.h5").stat().st_size, rel=0.02)


def test_records_that_would_be_useless_get_a_warning_in_time(tmp_path, caplog):
    config = changed(TINY, time={"step": 0.3}, record={"final_state": True, "raster": {"seeds": [50]}})
    CliRunner().invoke(commands, ["plan", str(save(tmp_path / "c.yaml", config))], catch_exceptions=False)
    assert "whole number of steps of 0.3" in caplog.text
    assert "record.raster: it covers none of the grid's seeds" in caplog.text


TRIAL = """
import numpy as np, pytest, hpcring
from tests.support import TINY, changed, stop_after
config = changed(TINY, record={"order": {"every": 2}, "profiles": True})
stop_after(pytest.MonkeyPatch(), 2)
while not hpcring.run(config, "out.h5").finished:
    pass
results = hpcring.load("out.h5")
row = results.rows(N=150, delta=3, seed=4)[0]
order = results.record("order", row)["order"]
agrees = abs(order[-1] - results["order"][row]) < 1e-6
print(len(results.legs) > 1, order.shape, order.dtype, agrees, order.all())
"""


def with_the_manuals_recorder(folder, script, table="order"):
    """What a script prints, in a process that knows the recorder. This process does not."""
    example = manual_example("A record").replace('"order", "order"', f'"order", "{table}"')
    return with_new_file("observe.recorders", example, script, folder)


@pytest.mark.usefixtures("compiled")
def test_the_recorder_in_the_manual_is_all_that_a_new_record_needs(tmp_path):
    assert with_the_manuals_recorder(tmp_path, TRIAL) == "True (6,) float32 True True\n"


PARTS = """
import hpcring
from tests.support import TINY, changed
for name, seeds in (("a", [0]), ("b", [1]), ("whole", 2)):
    record = {"order": True, "final_state": True}
    hpcring.run(changed(TINY, grid={"seeds": seeds}, record=record), f"{name}.h5")
"""


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("table", ["order", "coherence"])
def test_a_record_is_merged_where_its_class_is_not_known(tmp_path, table):
    with_the_manuals_recorder(tmp_path, PARTS, table)
    hpcring.merge(tmp_path / "a.h5", tmp_path / "b.h5", output=tmp_path / "merged.h5")
    with h5py.File(tmp_path / "merged.h5") as merged, h5py.File(tmp_path / "whole.h5") as whole:
        for name in (f"{table}/33/order", "final_states/33/order/order"):
            assert np.array_equal(merged[name], whole[name])
    results = hpcring.load(tmp_path / "merged.h5")
    assert results.config == hpcring.load(tmp_path / "whole.h5").config
    if table == "order":
        assert results.record("order", -1)["order"][-1] == pytest.approx(results["order"][-1], abs=1e-6)
