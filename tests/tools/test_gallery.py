"""The gallery's page, and a short form of each of its entries."""

import json
import re

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

import hpcring
from hpcring.analysis.ensemble import summarize
from hpcring.cli.decay import decay
from hpcring.cli.fss import fss
from hpcring.cli.report import report
from tests.support import ROOT, changed
from tools import gallery

pytestmark = pytest.mark.usefixtures("compiled")
CONFIGS = {path.name: yaml.safe_load(path.read_text()) for path in (ROOT / "configs/gallery").glob("*.yaml")}
SHORT = {
    "basins.yaml": {"grid": {"seeds": 1500}, "time": {"transient": 100}},
    "chimeras.yaml": {"grid": {"N": [20, 23, 26, 29], "seeds": 50}, "time": {"measure": 3000}},
    "explosive.yaml": {
        "grid": {"N": 2000, "K1": [-0.5, 0.5, 1.5, 2.5], "seeds": 1},
        "time": {"transient": 40},
    },
    "kuramoto.yaml": {"grid": {"N": [50, 100, 200], "seeds": 50}, "time": {"transient": 60, "measure": 40}},
    "kuramoto-regular.yaml": {
        "grid": {"N": [50, 100, 200], "seeds": 5},
        "time": {"transient": 300, "measure": 300},
    },
    "xy.yaml": {"grid": {"N": [4, 6, 8], "seeds": 8}, "time": {"transient": 30, "measure": 200}},
    "roughening.yaml": {"grid": {"N": 1024, "seeds": 8}, "time": {"measure": 300}},
}


def test_the_page_shows_its_configs_and_pictures():
    page = gallery.PAGE.read_text()
    shown = [yaml.safe_load(text) for text in re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)]
    assert len(shown) == len(gallery.entries()) == 6 and all(each in CONFIGS.values() for each in shown)
    assert {each[1] for entry in gallery.entries().values() for each in entry if each[0] == "run"} == set(
        CONFIGS
    )
    assert re.findall(r"\]\(figures/(.+)\)", page) == list(gallery.PICTURES)
    assert all((ROOT / "docs/figures" / name).exists() for name in gallery.PICTURES)


@pytest.fixture
def entry(tmp_path, monkeypatch):
    """Run the commands under the heading with this word on short configs. Returns what the fits print."""
    monkeypatch.chdir(tmp_path)

    def run(word):
        (commands,) = (each for title, each in gallery.entries().items() if word in title)
        printed = []
        for name, *arguments in commands:
            if name == "run":
                hpcring.run(changed(CONFIGS[arguments[0]], **SHORT[arguments[0]]), arguments[2])
                continue
            more = {"report": [], "decay": ["--json"], "fss": ["--json", "--resamples=20"]}[name]
            command = {"report": report, "decay": decay, "fss": fss}[name]
            done = CliRunner().invoke(command, [*arguments, *more], catch_exceptions=False)
            printed.append(json.loads(done.stdout) if more else (tmp_path / done.stdout.strip()).read_text())
        pictures = [tmp_path / each for each in gallery.PICTURES.values()]
        assert all(each.exists() for each in pictures if each.parent.exists())
        return printed

    return run


def test_basins(entry):
    (page,) = entry("basins")
    value, error = map(float, re.search(r"standard deviation of winding is (\S+) ± (\S+)", page).groups())
    assert abs(value - 1.61) < 3 * error < 0.1


def test_chimeras(entry):
    (page,) = entry("chimera")
    assert 0.15 < float(re.search(r"gives κ = (\S+)", page)[1]) < 0.35
    assert "count as censored" in page


def test_the_explosive_transition(entry):
    (page,) = entry("explosive")
    assert re.findall(r"fastest between K1 = (\S+) and (\S+)\.", page) == [("1.5", "2.5"), ("−0.5", "0.5")]


def test_no_exponent_of_small_kuramoto_models_is_called_good(entry):
    for found in entry("Kuramoto"):
        assert found["verdict"] != "good" and "effective ones" in " ".join(found["messages"])


def test_roughening(entry):
    exponents = [curve["exponent"]["value"] for found in entry("roughening") for curve in found["curves"]]
    assert exponents == pytest.approx([0.5, 0.55, 1.5, 1.55], abs=0.12)


def test_the_xy_model(entry):
    found = entry("XY")
    assert [each["form"] for each in found] == ["power", "bkt", "bkt"] and found[0]["verdict"] != "good"
    summary = summarize(hpcring.load("xy.h5"))
    at = (summary["N"] == 8) & (summary["noise"] == 0.9)
    exact, error = metropolis(8, 0.9)
    assert abs(summary["r"][at][0] - exact) < 3 * np.hypot(summary["r_error"][at][0], error) < 0.03


def metropolis(size, temperature, copies=200):
    """The mean order parameter of the XY model and its error, by Monte Carlo steps on a chequerboard."""
    random, phases = np.random.default_rng(0), np.zeros((copies, size, size))
    for step in range(1000):
        field = sum(np.roll(np.exp(1j * phases), shift, axis) for shift in (-1, 1) for axis in (1, 2))
        tried = phases + random.uniform(-2, 2, phases.shape)
        gain = np.real(field * (np.exp(-1j * tried) - np.exp(-1j * phases)))
        taken = np.log(random.random(phases.shape)) < gain / temperature
        phases = np.where(taken & (np.indices((size, size)).sum(axis=0) % 2 == step % 2), tried, phases)
    order = np.abs(np.exp(1j * phases).mean(axis=(1, 2)))
    return order.mean(), order.std() / np.sqrt(copies)
