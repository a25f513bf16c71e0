"""Configs as people write and save them, and the messages for those that are refused."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcring.config.fields import parse_duration
from hpcring.config.schema import read_config
from hpcring.config.site_files import read_sites
from hpcring.errors import InputError
from hpcring.sweep import costs
from hpcring.sweep.grid import Sweep

ROOT = Path(__file__).parents[2]
CLEAN = """\
# Δ near 2, café
model:
  distribution: uniform
grid:
  N: [10, 100000]
  delta: [1.5, 2]
  seeds: 3
time:
  step: 0.001
  stop_when_locked: false
"""
# Each line repeats the one before nine times, so these twelve lines expand to 9¹² values.
EXPLODING_ALIASES = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


def read(tmp_path, text):
    path = tmp_path / "my.yaml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_config(path)


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.encode("cp1252", "replace"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \t\n\n"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace("  seeds", "\tseeds"),
        CLEAN.replace("  ", "\u00a0\u00a0"),
        CLEAN.replace("\n", "\n    "),
        CLEAN.upper(),
        CLEAN.replace("uniform", "“Uniform”"),
        CLEAN.replace("100000", "1e5").replace("0.001", "1e-3").replace("[10,", "[010,"),
        CLEAN.replace("100000", "100_000").replace("0.001", "1.0d-3").replace("false", "No"),
        CLEAN.replace("[1.5, 2]", "2, 1.5").replace("stop_when_locked", "stop-when-locked"),
        CLEAN.replace("[1.5, 2]", "\n    - '2.0'\n    - 1.5"),
        CLEAN.replace("  step: 0.001", "  <<: {step: 0.001}") + "record:\n",
        f"%YAML 1.1\n---\n{CLEAN}...\n---\n",
        f"My first sweep\n\n{CLEAN}",
        '{"grid": {"N": [10, 1e5], "delta": [1.5, 2], "seeds": 3},\n'
        '"time": {"step": 1e-3, "stop_when_locked": false}}',
    ],
    ids=lambda saved: "",
)
def test_ordinary_ways_of_saving_give_the_clean_config(tmp_path, saved):
    assert read(tmp_path, saved) == read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("seeds", "seds", "line 7: grid: unknown key 'seds'. Did you mean 'seeds'"),
        ("seeds: 3", "K: [1, 2]", "line 7: grid: unknown key 'K'.* symbol of the key `coupling`"),
        ("uniform", "uniform\n  K: 2", "symbol of the key `coupling`. A parameter of an equation goes"),
        ("seeds: 3", "Δ: 2", "symbol of the key `delta`"),
        ("seeds: 3", "seeds: 3\n  seeds: 4", "line 8: duplicate key 'seeds', first given on line 7"),
        ("seeds: 3", "seeds: 3\n  Seeds: 4", "'seeds' is given twice"),
        ("1.5", ".nan", "line 6: grid.delta: .nan is not a finite"),
        ("1.5", "1e999", "not a finite"),
        ("1.5", "-1", "grid.delta: -1 is negative"),
        ("[1.5, 2]", "{center: 2, scaled: [-30]}", "at N = 10. is negative"),
        ("[1.5, 2]", "[1,5, 2,0]", "decimal commas"),
        ("[1.5, 2]", "1,5", "decimal point"),
        ("[1.5, 2]", "[]", "grid.delta: it is empty"),
        ("[1.5, 2]", "", "grid.delta: missing"),
        ("[1.5, 2]", "{start: 1, stop: 2}", "either `num` or `step`"),
        ("[1.5, 2]", "{start: 1, stop: 2, nmu: 3}", "grid.delta: unknown key 'nmu'"),
        ("[1.5, 2]", "{start: 0, stop: 2, num: 3, spacing: log}", "positive start"),
        ("[1.5, 2]", "{start: 1, stop: 2, num: 1e12}", "grid.delta.num"),
        ("[1.5, 2]", "{start: 1, stop: 2, step: 1e-300}", "limit"),
        ("[10,", "[2,", "grid.N: 2 is too small"),
        ("[10,", "[10.5,", "not a whole number"),
        ("100000", "1e12", "above the limit"),
        ("seeds: 3", "seeds: 0", "empty"),
        ("seeds: 3", "seeds: 1e15", "too many"),
        ("seeds: 3", "seeds: {10: 3}", "no count for N = 100000"),
        ("seeds: 3", "seeds:3", "space follows each colon"),
        ("0.001", "0.7", "line 9: time.step: a step of 0.7 is unstable"),
        ("0.001", "0", "time.step: '0' will not do"),
        ("0.001", "1e-300", "limit"),
        ("uniform", "cauchy", "Choose from: uniform, lorentzian, gaussian"),
        ("false", "maybe", "time.stop_when_locked"),
        ("time:", "mode: threshold\ntime:", "grid.delta: a threshold sweep"),
        ("time:", "start: {winding: 2}\ntime:", "state: level"),
        ("time:", "record: {trajectory: {sites: [10]}}\ntime:", "from 0 to 9"),
        ("time:", "record: {trajectory: yes}\ntime:", "fewer `sites`"),
        ("time:", "---\ntime:", "second document"),
        (CLEAN, "", "grid: missing"),
        (CLEAN, "- 1\n- 2", "expected keys"),
        (CLEAN, EXPLODING_ALIASES, "aliases"),
        (CLEAN, "grid: &a [*a]", "aliases"),
        (CLEAN, "grid: " + "[" * 100_000, "deeply nested"),
        (CLEAN, "#" * 5_000_000, "larger than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_configs_get_one_message(tmp_path, old, new, words):
    with pytest.raises(InputError, match=f"my.yaml.*{words}"):
        read(tmp_path, CLEAN.replace(old, new))


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    place=st.integers(0, len(CLEAN)),
    cut=st.integers(0, 8),
    put=st.text(" \n\t:-[]{}&*!,.'\"#e019a\0é", max_size=4),
)
def test_no_typing_error_gives_a_traceback(tmp_path_factory, place, cut, put):
    try:
        config = read(tmp_path_factory.getbasetemp(), CLEAN[:place] + put + CLEAN[place + cut :])
    except InputError as error:
        assert "my.yaml" in str(error)
    else:
        assert read_config(config.resolved()).resolved() == config.resolved()


@pytest.mark.parametrize(
    ("delta", "expected"),
    [
        (2, [2]),
        ({"start": 1.8, "stop": 2.4, "num": 4}, [1.8, 2.0, 2.2, 2.4]),
        ({"start": 0.3, "stop": 0, "step": 0.1}, [0, 0.1, 0.2, 0.3]),
        ({"start": 0.01, "stop": 1, "num": 3, "spacing": "log"}, [0.01, 0.1, 1]),
        ({"start": 0.01, "stop": 1, "num": 3, "log": True}, [0.01, 0.1, 1]),
        ({"center": 2, "scaled": [-8, 0, 8], "exponent": 0.5}, [1, 2, 3]),
        ([3, {"start": 1, "stop": 3, "num": 3}], [1, 2, 3]),
    ],
)
def test_every_form_of_delta(delta, expected):
    config = read_config({"grid": {"N": 64, "delta": delta}})
    assert config.grid.deltas_at(64) == expected
    assert read_config(config.resolved()).grid == config.grid


@pytest.mark.parametrize(
    "path", [*ROOT.glob("configs/**/*.yaml"), ROOT / "hpcring/config/starter.yaml"], ids=str
)
def test_shipped_configs_are_valid(path):
    assert costs.plan(Sweep(read_config(path))).core_hours > 0


def test_durations():
    texts = ["90", "90s", "1.5 min", "1h30m", "01:30:00", "2-00:00:01"]
    assert [parse_duration(text) for text in texts] == [90, 90, 90, 5400, 5400, 172801]
    for text in ("1:30", "soon", "0", "-5s", "nan"):
        with pytest.raises(InputError):
            parse_duration(text)


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n-1.25\n2\n",
        "My ring\n\nomega\n0.5\n\n-1.25 # slow\n2e0",
        "0.5, -1.25, 2",
        "The natural frequencies of ring A\n0.5\n-1.25\n2",
        "phase,omega\nrad,rad/s\n1,0.5\n1,-1.25\n1,2",
        "0.5 -1.25 2",
        "0,5\n-1,25\n2",
        "0,5;-1,25;2",
        '"0,5"\n"-1,25"\n"2"',
        "site,omega,phase\n0,0.5,1\n1,-1.25,1\n2,2,1",
        "Phase;Omega (rad/s)\n1;0,5\n1;-1,25\n1;2\n;",
        "# theta omega\n1 0.5\n1 -1.25\n1 2",
    ],
)
def test_site_files(tmp_path, text):
    (tmp_path / "f.txt").write_text(text, encoding="utf-16")
    assert read_sites(tmp_path / "f.txt", "model.frequencies", [3]).tolist() == [0.5, -1.25, 2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1\n2\n", "2 values, but grid.N is 3"),
        ("1\nnan\n2", "value 2"),
        ("1\nx\n2", "line 2"),
        ("1 2\n3 4\n5 6", "heading"),
        ("omega\n1\n2\n3", "heading `phase`"),
        ("omega,phase\n1,\n2,\n3,", "heading `phase`"),
        ("0,1\n1,5\n2,7", "decimal commas or two columns"),
        ("", "no numbers"),
        ("1\n#DIV/0!\n2", "line 2: '#DIV/0!' is not a number"),
        ("phase\n#N/A\n1\n2\n3", "line 2: '#N/A' is not a number"),
        ("site;phase\n1;1\n2;#WERT!\n3;2", "line 3: '#WERT!' is not a number"),
        ("1\n2\n-1.#IND00", "line 3: '-1.#IND00' is not a number"),
    ],
)
def test_bad_site_files(tmp_path, text, words):
    (tmp_path / "f.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        read_sites(tmp_path / "f.txt", "start.phases", [3])


def test_npy_site_files(tmp_path):
    np.save(tmp_path / "f.npy", np.arange(3))
    assert read_sites(tmp_path / "f.npy", "start.phases", [3]).tolist() == [0, 1, 2]
    np.save(tmp_path / "f.npy", np.array([{}, {}, {}]))
    with pytest.raises(InputError, match="real numbers"):
        read_sites(tmp_path / "f.npy", "start.phases", [3])
