"""No key of a config is ignored in silence, and the equation that it asks for is shown."""

import logging
from pathlib import Path

import pytest
from click.testing import CliRunner

import hpcring
from hpcring.cli import commands
from tests.support import TINY, changed, save

GRID = "grid: {N: 8, delta: [1, 2]}\n"


def plan(path):
    return CliRunner().invoke(commands, ["plan", str(path)], catch_exceptions=False).stdout


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{GRID}model:\n  distribution:\n", "c.yaml, line 3: model.distribution has no value"),
        (f"{GRID}record: {{activity: }}\n", "record.activity has no value"),
        (
            "grid: {N: 8, delta: 1, lag: [0, 1], continuation: up}",
            "one value. To follow another axis, write {along: lag",
        ),
        ("mode: threshold\ngrid: {N: 8}\ntime: {measure: 5}", "time: it has no effect"),
        ("mode: threshold\ngrid: {N: 8}\nmodel: {cutoff: 1}", "model.cutoff: it has no effect"),
        (f"{GRID}model: {{frequencies: omega.txt, distribution: gaussian}}", "model.distribution: "),
        (f"{GRID}model: {{coupling: 0, pairwise: 1, kernel: asymmetric}}", "model.kernel: "),
        ("grid: {N: 8, delta: 1, seeds: {8: 2, 16: 3}}", "its count for N = 16 has no effect"),
        ("mode: threshold\ngrid: {N: 8}\ntime: {stop_when_locked: false}", "time: it has no effect"),
        ("grid: {N: 8, delta: {start: 1, stop: 2, num: 1}}", "its stop has no effect"),
        ("grid: {N: 8, delta: 0, seeds: 5}\nstart: twisted", "all seeds give the same run"),
    ],
)
def test_a_key_without_effect_gets_one_warning(tmp_path, caplog, text, words):
    (tmp_path / "omega.txt").write_text("1 2 3 4 5 6 7 8")
    (tmp_path / "c.yaml").write_text(text)
    plan(tmp_path / "c.yaml")
    assert [words in record.getMessage() for record in caplog.records] == [True]


def test_good_configs_get_no_warning(tmp_path, caplog):
    hpcring.run(TINY, tmp_path / "out.h5")
    with_nulls = hpcring.load(tmp_path / "out.h5").config | {"slurm": None}
    stored = save(tmp_path / "c.yaml", with_nulls)
    for path in (stored, *(Path(__file__).parents[2] / "configs").glob("*.yaml")):
        plan(path)
    assert [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING] == []


@pytest.mark.parametrize(
    ("change", "equation"),
    [
        ({}, "ω_i + K sin(θ_{i+1} − 2θ_i + θ_{i−1}), with K = 1\n"),
        (
            {"model": {"pairwise": 1}},
            "ω_i + J Σ_j sin(θ_j − θ_i) + K sin(θ_{i+1} − 2θ_i + θ_{i−1}), with K = 1, J = 1, and the",
        ),
        (
            {"model": {"range": 2, "kernel": "asymmetric", "lag": 0.5}, "grid": {"noise": [0, 0.1]}},
            "ω_i + K/(2r(2r − 1)) Σ_{j≠k} sin(2θ_j − θ_k − θ_i + α) + √(2D) ξ_i, "
            "with K = 1, α = 0.5, D from 0 to 0.1, and the range r = 2",
        ),
    ],
)
@pytest.mark.usefixtures("compiled")
def test_plan_and_run_print_the_equation(tmp_path, caplog, change, equation):
    caplog.set_level("INFO")
    config = save(tmp_path / "c.yaml", changed(changed(TINY, grid={"N": 5, "delta": 1}), **change))
    hpcring.run(config, tmp_path / "out.h5")
    assert f"dθ_i/dt = {equation}" in plan(config)
    assert f"equation: dθ_i/dt = {equation}" in caplog.text
