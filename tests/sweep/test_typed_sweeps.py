"""Typed equations in sweeps: axes, continuations, growth, merging, `--from`, ranks, kills and the report."""

import json

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import hpcring
from hpcring.analysis.ensemble import summarize
from hpcring.cli import commands
from hpcring.config.schema import read_config
from hpcring.model.frequencies import DISTRIBUTIONS
from tests.support import ROOT, angle_between, assert_carried_on_in_legs, changed, cli, interrupted, save
from tools.kill_test import datasets, torture

pytestmark = pytest.mark.usefixtures("compiled")

ROTATORS = "omega - b * sin(theta[0]) + J * sum(sin(theta[j] - theta[0]) for j in near(1))"
RECORDS = {"profiles": True, "activity": True, "raster": {"times": 5, "sites": 4}, "final_state": True}
LATTICE = {
    "model": {"equation": ROTATORS, "parameters": {"b": 0.3}, "dimension": 2, "noise": 0.05},
    "grid": {"N": [4, 24], "delta": [0.5, 4.0], "J": [-0.5, 0, 1], "seeds": 3},
    "time": {"transient": 12, "measure": 8},
    "record": RECORDS,
}
CHAINED = changed(
    LATTICE, grid={"continuation": {"along": "J", "direction": "both"}}, record={"final_state": False}
)


@pytest.fixture(scope="module")
def lattice(tmp_path_factory):
    path = tmp_path_factory.mktemp("typed") / "lattice.h5"
    hpcring.run(LATTICE, path)
    return path


def test_triplets_go_round_the_whole_exact_hysteresis_loop(tmp_path):
    """Skardal and Arenas, 2020: at K₂ = 8 the order jumps up at K₁ = 2, and down at √(8K₂) − K₂ = 0."""
    hpcring.run(ROOT / "configs/triplets.yaml", tmp_path / "out.h5")
    summary = summarize(hpcring.load(tmp_path / "out.h5"))
    first, order, up = summary["K1"], summary["order"], summary["direction"] > 0
    ordered = np.where(up, first > 2, first > 0)
    exact = np.sqrt((8 - first[ordered] + np.sqrt((first[ordered] + 8) ** 2 - 64)) / 16)
    assert len(first) == 32 and ordered[up].sum() == 4 and ordered[~up].sum() == 12
    assert order[ordered] == pytest.approx(exact, abs=0.01)
    assert order[~ordered].max() < 0.05
    (loop,) = hpcring.fss(tmp_path / "out.h5", x="K1").loops
    assert loop.delta.tolist() == first[up].tolist()
    page = hpcring.report(tmp_path / "out.h5", output=tmp_path / "report").read_text()
    assert "It changes fastest between K1 = 1.875 and 2.125." in page


def test_a_sweep_on_a_lattice_gives_what_simulate_gives(lattice):
    results = hpcring.load(lattice)
    (row,) = results.rows(N=24, J=-0.5, delta=4, seed=1)
    start = np.random.Generator(
        np.random.Philox(key=[0, 576], counter=[0, 0, 1, 1])
    ).bit_generator.random_raw(576)
    phases = 2 * np.pi * ((start >> 12) + 0.5).reshape(24, 24) / 2**52
    profile = results.profile(row)
    run = hpcring.simulate(
        profile["omega"],
        phases,
        12,
        8,
        equation=ROTATORS,
        parameters={"b": 0.3, "J": -0.5},
        noise=0.05,
        seed=1,
    )
    assert angle_between(run.phases, profile["phases"]) < 1e-9
    assert (run.slips, results.axes) == (results["slips"][row], ["J", "delta"])


def test_averages_on_a_lattice_count_all_its_sites(lattice):
    results = hpcring.load(lattice)
    rows, summary = results.rows(N=24, J=1, delta=4), summarize(results)
    assert summary["susceptibility"][-1] == pytest.approx(576 * results["F"][rows].var(ddof=1))
    table = results.to_pandas("activity").query("N == 24 and J == 1 and delta == 4 and t_start >= 12")
    assert np.sum(table.slip_rate * (table.t_end - table.t_start)) * 576 == pytest.approx(
        results["slips"][rows].mean()
    )


def test_the_papers_ring_on_an_axis_keeps_its_bits_and_its_certificate(tmp_path):
    config = read_config(ROOT / "configs/harmonic.yaml").resolved()
    small = changed(
        config,
        grid={"N": 16, "delta": 1, "K2": [-0.1, 0], "seeds": 4},
        time={"transient": 200, "measure": 10},
    )
    hpcring.run(small, tmp_path / "typed.h5")
    hpcring.run({"grid": {"N": 16, "delta": 1, "seeds": 4}, "time": small["time"]}, tmp_path / "paper.h5")
    typed, paper = (hpcring.load(tmp_path / name) for name in ("typed.h5", "paper.h5"))
    assert all(typed[name][typed.rows(K2=0)].tobytes() == paper[name].tobytes() for name in paper)
    assert paper["locked"].all() and not typed["locked"][typed.rows(K2=-0.1)].any()


def test_regular_frequencies_are_the_quantiles_in_an_order_of_the_seed(tmp_path):
    model = {"sampling": "regular", "distribution": "gaussian"}
    config = {
        "model": model,
        "grid": {"N": 50, "delta": 2, "seeds": 2},
        "time": LATTICE["time"],
        "record": RECORDS,
    }
    hpcring.run(config, tmp_path / "out.h5")
    first, second = hpcring.load(tmp_path / "out.h5").records("profiles", [0, 1])["omega"]
    expected = 2 * DISTRIBUTIONS["gaussian"].pattern((np.arange(50) + 0.5) / 50)
    assert np.sort(first).tolist() == np.sort(second).tolist() == expected.tolist()
    assert np.mean(first == second) < 0.2


def test_a_continuation_along_a_parameter_starts_each_run_where_the_last_ended(tmp_path):
    config = changed(CHAINED, model={"noise": 0, "parameters": {}}, grid={"b": [0.2, 0.3], "N": 4})
    hpcring.run(config, tmp_path / "out.h5")
    results = hpcring.load(tmp_path / "out.h5")
    visits = [(1, -0.5), (1, 0), (1, 1), (-1, 1), (-1, 0), (-1, -0.5)]
    profiles = [
        results.profile(results.rows(direction=way, J=j, b=0.3, delta=4, seed=2)[0]) for way, j in visits
    ]
    for before, after, (_, j) in zip(profiles, profiles[1:], visits[1:], strict=False):
        run = hpcring.simulate(
            before["omega"], before["phases"], 12, 8, equation=ROTATORS, parameters={"b": 0.3, "J": j}
        )
        assert angle_between(run.phases, after["phases"]) < 1e-8


def test_such_a_continuation_is_stopped_grown_and_merged_with_the_same_bits(tmp_path, monkeypatch):
    upward = changed(CHAINED, grid={"continuation": {"along": "J"}})
    whole, grown, merged = (tmp_path / f"{name}.h5" for name in ("whole", "grown", "merged"))
    hpcring.run(upward, whole)
    hpcring.run(changed(upward, grid={"J": [-0.5, 0], "delta": 4, "seeds": 2}), grown)
    interrupted(upward, grown, monkeypatch)
    assert hpcring.run(upward, grown).finished
    for delta in (0.5, 4):
        hpcring.run(changed(upward, grid={"delta": delta}), tmp_path / f"{delta}.h5")
    hpcring.merge(tmp_path / "0.5.h5", tmp_path / "4.h5", output=merged)
    assert datasets(merged) == datasets(whole)
    assert {k: v for k, v in datasets(grown).items() if "ends" not in k}.items() <= datasets(whole).items()
    assert hpcring.run(hpcring.load(merged).config, merged).finished
    with pytest.raises(hpcring.InputError, match=r"grid\.J: point 2 of the continuation"):
        hpcring.run(changed(upward, grid={"J": [-0.5, 1]}), whole)
    with pytest.raises(hpcring.InputError, match=r"grid\.continuation\.along = J"):
        hpcring.run(changed(upward, grid={"continuation": "up"}), whole)


def test_a_file_gains_an_axis_and_takes_the_same_text_laid_out_anew(lattice, tmp_path):
    path = tmp_path / "out.h5"
    hpcring.run(changed(LATTICE, model={"parameters": {"b": 0.3, "J": 1}}, grid={"J": None}), path)
    hpcring.run(changed(LATTICE, model={"equation": ROTATORS.replace(" * ", "*").replace("+", "\n +")}), path)
    assert datasets(path) == datasets(lattice)
    with pytest.raises(hpcring.InputError, match=r"model\.b = 0\.3, but the config has 0\.4"):
        hpcring.run(changed(LATTICE, model={"parameters": {"b": 0.4}}), path)


def test_a_lattice_is_carried_on_to_a_later_time(lattice, tmp_path, monkeypatch):
    longer = changed(LATTICE, time={"measure": 24}, record={"raster": False})
    assert_carried_on_in_legs(longer, lattice, tmp_path, monkeypatch, 20)


def test_ranks_and_kills_change_no_bit_of_a_noisy_lattice(tmp_path):
    record = torture(tmp_path, kills=4, seed=1, most_a_stage=1, noisy=True, lattice=True)
    assert (record.kills.total(), record.faults) == (4, [])


def test_ranks_with_threads_change_no_bit(tmp_path):
    config = changed(CHAINED, grid={"N": [4, 190], "seeds": 2, "delta": 2})
    hpcring.run(config, tmp_path / "alone.h5")
    done = cli(
        "run", save(tmp_path / "c.yaml", config), "-o", tmp_path / "out.h5", "--ranks=3", "--threads=2"
    )
    assert done.returncode == 0, done.stderr
    assert datasets(tmp_path / "out.h5") == datasets(tmp_path / "alone.h5")


def test_plan_and_the_report_show_the_equation_and_the_lattice(lattice, tmp_path):
    plan = CliRunner().invoke(commands, ["plan", str(save(tmp_path / "c.yaml", CHAINED))]).output
    assert (
        f"dθ_i/dt = {ROTATORS} + √(2D) ξ_i, with J from -0.5 to 1, b = 0.3, D = 0.05, on a periodic square"
        in plan
    )
    page = hpcring.report(lattice, output=tmp_path / "report").read_text()
    assert "<munder><mo>∑</mo>" in page and 'alt="lattice-a"' in page


def test_a_width_of_frequencies_without_omega_gets_a_warning(tmp_path):
    def warns(equation):
        config = save(tmp_path / "c.yaml", changed(LATTICE, model={"equation": equation}))
        return "has no omega" in cli("plan", config).stderr

    assert (warns(ROTATORS), warns(ROTATORS.removeprefix("omega"))) == (False, True)


def test_the_text_in_a_colleagues_file_is_neither_run_nor_put_into_the_page(lattice, tmp_path):
    path = tmp_path / "theirs.h5"
    path.write_bytes(lattice.read_bytes())
    with h5py.File(path, "r+") as file:
        text = f"__import__('os').mkdir({str(tmp_path / 'ran')!r})"
        file.attrs["protocol"] = np.bytes_(
            json.dumps(json.loads(file.attrs["protocol"]) | {"model.equation": text})
        )
    assert len(hpcring.load(path)) == 36
    done = cli("report", path, "-o", tmp_path / "report")
    assert done.returncode and "This is no function" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "ran").exists()


def test_a_frequency_at_which_the_equation_fails_ends_the_sweep_with_a_message(tmp_path):
    config = {"model": {"equation": "sqrt(omega) + sin(theta[1])"}, "grid": {"N": 8, "delta": 1}}
    done = cli("run", save(tmp_path / "c.yaml", config), "-o", tmp_path / "out.h5")
    assert done.returncode and "at one of the frequencies" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": {"equation": "omega + sin(theta[1, 0]"}}, r"line \d+: model\.equation: at character 12"),
        ({"model": {"parameters": {}}}, r"(?s)model\.equation: at character 9.*b has no value"),
        (
            {"model": {"parameters": {"b": 1, "J": 1}}},
            r"line \d+: model\.parameters\.J: grid\.J gives its values too",
        ),
        (
            {"model": {"parameters": {"b": [1, 2]}}},
            r"model\.parameters\.b: expected one number.*move the key to `grid`",
        ),
        ({"model": {"equation": "F * sin(theta[0]) + J"}}, "uses the name F for something else"),
        ({"model": {"dimension": 4}}, r"model\.dimension: dimension is 4"),
        ({"model": {"pairwise": 1}}, r"model\.pairwise: pairwise is no part of an equation"),
        ({"grid": {"j": 1}}, "unknown key 'j'. With this equation the keys here are: N, delta, noise, J, b"),
        ({"grid": {"dimension": 2}}, "unknown key 'dimension'.* This key belongs under `model`"),
        ({"model": {"b": 1}}, "unknown key 'b'.* goes under `parameters`"),
        ({"model": {"parameters": {"b=1": None}}}, "it has no value. Write a colon"),
        ({"grid": {"J": "x"}}, r"line \d+: grid\.J: 'x' is not a number"),
        ({"grid": {"N": 20_000}}, "400,000,000 sites"),
        ({"grid": {"continuation": {"along": "b"}}}, "along 'b', which is no axis. Choose from: delta, J"),
        ({"start": {"state": "level"}}, "no exact solution"),
    ],
)
def test_a_bad_config_names_the_key_and_the_cure(tmp_path, change, message):
    with pytest.raises(hpcring.InputError, match=message):
        read_config(save(tmp_path / "c.yaml", changed(LATTICE, **change)))
