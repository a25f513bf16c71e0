"""`hpcring validate` finds a bias that is there, and none that is not."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import hpcring
from hpcring.analysis.agreement import Pairs, compare, verdict
from hpcring.cli import commands
from hpcring.engine.fast.integrator import FastIntegrator
from tests.support import changed, contents, save

CONFIG = {
    "grid": {"N": [16, 256], "delta": {"start": 1.0, "stop": 3.0, "num": 21}, "seeds": 2},
    "time": {"transient": 100, "measure": 100},
}


def validate(tmp_path, *options, config=CONFIG):
    line = ["validate", str(save(tmp_path / "c.yaml", config)), "--core-time=1s", *options]
    return CliRunner().invoke(commands, line)


def test_the_methods_agree_and_a_second_call_computes_nothing(tmp_path):
    first = validate(tmp_path, "--json", f"-o{tmp_path / 'runs'}")
    found, before = json.loads(first.stdout), contents(tmp_path)
    assert (first.exit_code, found["verdict"]) == (0, "agree")
    rows = found["comparisons"]
    assert {(row["N"], row["delta"]) for row in rows} == {
        (n, d) for n in (16, 256) for d in (1, 1.5, 2, 2.5, 3)
    }
    assert {"F", "variance", "IPR", "locked share", "slip rate, t = 10 to 100"} < {
        r["observable"] for r in rows
    }
    assert min(row["visible"] for row in rows if row["observable"] == "variance") < 0.02
    again = validate(tmp_path, f"-o{tmp_path / 'runs'}")
    assert "The methods agree" in again.stdout
    assert contents(tmp_path) == before


def test_the_whole_grid_is_run_as_it_stands(tmp_path):
    deltas = [1.0, 1.5, 2.0, 2.2, 2.4, 3.0]
    config = changed(CONFIG, grid={"delta": deltas, "seeds": {16: 3, 256: 9}})
    rows = json.loads(validate(tmp_path, "--json", "--whole", config=config).stdout)["comparisons"]
    assert {(row["N"], row["delta"], row["seeds"]) for row in rows if row["observable"] == "F"} == {
        (size, delta, seeds) for size, seeds in ((16, 3), (256, 9)) for delta in deltas
    }


def test_a_coupling_that_is_five_per_cent_too_strong_is_found(tmp_path, monkeypatch):
    plan = FastIntegrator._plan
    monkeypatch.setattr(
        FastIntegrator, "_plan", lambda *a, **k: (made := plan(*a, **k))._replace(pull=1.05 * made.pull)
    )
    done = validate(tmp_path)
    assert done.exit_code == 1
    differing = [line.split() for line in done.stdout.partition("\n\n")[0].splitlines()[1:]]
    assert any(line[0] == "variance" for line in differing)
    assert all("256" in line for line in differing)  # smaller rings take no strides
    assert "The methods differ" in done.stdout


def test_false_alarms_are_rare_and_the_visible_bias_is_seen_half_the_time():
    random = np.random.default_rng(0)

    def comparisons(bias):
        noisy = 1 + 0.2 * random.standard_normal((30, 2, 20))
        return compare([Pairs("F", 8, 2.0, 0, one, other + bias) for one, other in noisy])

    assert sum(verdict(comparisons(0.0)) == "differ" for _ in range(200)) < 20
    visible = np.median([each.visible for _ in range(5) for each in comparisons(0.0)])
    seen = [each.verdict == "differ" for _ in range(10) for each in comparisons(visible)]
    assert 0.35 < np.mean(seen) < 0.65


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"mode": "threshold", "grid": {"N": 8}}, "mode: a threshold sweep integrates nothing"),
        (changed(CONFIG, grid={"N": 10**6}, time={"transient": 1e6}), "Raise --core-time"),
    ],
)
def test_what_cannot_be_validated_is_refused(tmp_path, config, words):
    with pytest.raises(hpcring.InputError, match=words):
        hpcring.validate(config, tmp_path / "runs")
    assert not contents(tmp_path)


def test_each_value_on_an_axis_is_compared_as_if_it_stood_alone(tmp_path):
    config = changed(CONFIG, grid={"N": 256, "delta": 3, "seeds": 3, "coupling": [1, 1.25]})
    both = hpcring.validate(config, tmp_path, whole=True)
    alone = hpcring.validate(changed(config, model={"coupling": 1.25}, grid={"coupling": None}), whole=True)
    assert [(each.observable, each.rk4, each.fast) for each in both if each.coupling == 1.25] == [
        (each.observable, each.rk4, each.fast) for each in alone
    ]
    assert {each.coupling for each in hpcring.validate(config, core_time=1)} == {1, 1.25}


def test_under_a_launcher_it_asks_for_a_folder_that_the_ranks_share(monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    with pytest.raises(hpcring.InputError, match="Give an output"):
        hpcring.validate(CONFIG)
