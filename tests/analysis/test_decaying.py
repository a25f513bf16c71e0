import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hpcring

TIME = {"transient": 300, "measure": 100}
CONTACT = Path(__file__).parents[1] / "scaling" / "data" / "contact-clean.csv"


def command(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "hpcring", *map(str, arguments)], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0 and "Warning:" not in done.stderr, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def rings(sweep):
    return sweep(grid={"N": [128, 256], "delta": [0.5, 3], "seeds": 8}, time=TIME, record={"activity": True})


def test_a_sweep_with_no_saved_run_is_not_blamed_on_its_times(rings):
    results = hpcring.load(rings)
    empty = replace(results, runs={name: column[:0] for name, column in results.runs.items()}, done=0)
    with pytest.raises(hpcring.InputError, match="no run has finished"):
        hpcring.decay(empty)


def test_json_and_figures_from_the_command_line(tmp_path):
    found = json.loads(command("decay", CONTACT, "--json", "-o", tmp_path), parse_constant=pytest.fail)
    assert (found["verdict"], found["law"]) == ("good", "power")
    assert (
        found["critical"].keys()
        == found["decay_exponent"].keys()
        == {"value", "error", "status", "systematic"}
    )
    first = found["curves"][0]
    assert (first["x"], first["behaviour"]) == (3.26, "dies")
    assert first["local_exponent"][0]["value"] == pytest.approx(0.16, abs=0.02)
    assert {"decay-curves.png", "decay-collapse.pdf"} <= {file.name for file in tmp_path.iterdir()}


def test_results_and_their_export_say_the_same(rings, tmp_path):
    (tmp_path / "table.csv").write_text(command("export", rings, "--activity"))
    found, again = hpcring.decay(rings), hpcring.decay(tmp_path / "table.csv")
    for each in (found, again):
        assert [(one.x, one.history.size, one.behaviour) for one in each.curves] == [
            (0.5, 256, "dies"),
            (3, 256, "lasts"),
        ]
        assert (each.law, each.critical.value, each.found.bracket) == ("undecided", None, (0.5, 3))
    own, exported = (each.curves[1].history for each in (found, again))
    assert np.interp(own.time[:9], exported.time, exported.value) == pytest.approx(own.value[:9])
    assert own.deviations.std(axis=0) == pytest.approx(1.51 * own.error, rel=0.15)  # Student's, for 8 rings
    assert "Run next: four values from 0.5 to 3" in str(found)


def test_the_report_has_it(rings, tmp_path):
    page = hpcring.report(rings, output=tmp_path).read_text(encoding="utf-8")
    assert "slips die out at Δ = 0.5" in page and "What does each curve do?" in page
    assert json.loads((tmp_path / "decay.json").read_text()) == hpcring.decay(rings).as_dict()
    assert (tmp_path / "decay-curves.png").exists() and not (tmp_path / "decay-collapse.png").exists()


def test_a_ring_within_the_diffusion_length_fails_a_check(sweep):
    path = sweep(grid={"N": 32, "delta": 3, "seeds": 1}, time=TIME, record={"activity": True})
    assert any("Run N of 256 or more" in message for message in hpcring.decay(path).messages)


def test_runs_without_activity_are_warned_of(rings, sweep):
    plain = sweep(grid={"N": 64, "delta": 3, "seeds": 2}, time=TIME)
    assert any("from 32 of the 34 runs" in warning for warning in hpcring.decay(rings, plain).warnings)


def test_what_is_refused(rings, transition, thresholds):
    for path in (transition, thresholds):
        with pytest.raises(hpcring.InputError, match=r"record: \{activity: true"):
            hpcring.decay(path)
    with pytest.raises(hpcring.InputError, match="export --activity"):
        hpcring.decay(rings, columns={"x": 1})
    with pytest.raises(hpcring.InputError, match="no run has the direction"):
        hpcring.decay(rings, direction="down")


@pytest.mark.usefixtures("compiled")
def test_chimeras_that_have_all_collapsed_need_no_larger_ring_or_later_time(sweep):
    path = sweep(
        model={"coupling": 0, "pairwise": 0.5, "range": 7, "lag": -1.46},
        grid={"N": 20, "delta": 0, "seeds": 20},
        time={"transient": 10000, "measure": 1000},
        record={"activity": True},
    )
    said = " ".join(hpcring.decay(path).messages)
    assert "coupled to 14 of the ring's 20" in said and "Every curve has reached zero" in said
    assert "Run N of" not in said and "times up to" not in said
