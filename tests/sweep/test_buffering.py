"""Whole sweeps finish, with the right results, whether or not MPI buffers their messages."""

import subprocess
import sys

import pytest

import hpcring
from hpcring.sweep.launch import launcher_command
from tests.support import ENDLESS, ROOT, TINY, changed, cli, needs_parallel_hdf5, save
from tools.kill_test import datasets

pytestmark = [pytest.mark.ranks, pytest.mark.usefixtures("compiled")]

# Its runs are so short that a worker's report of their rows is too large for any MPI to buffer.
GOAL = {
    "grid": {"N": [8, 12], "delta": [2.5, 3]},
    "time": {"transient": 0, "measure": 20},
    "goal": {"of": "F", "error": "0.3%", "most_runs": 40000},
}
GRID = changed(TINY, grid={"N": [8, 3000], "seeds": {8: 2000, 3000: 8}}, record={"profiles": True})
CONTINUATION = changed(GRID, grid={"continuation": "up"})


def run_synchronously(folder, config, *options):
    line = [*launcher_command(3), sys.executable, ROOT / "tests/synchronous.py", "run"]
    line += [save(folder / "c.yaml", config), "-o", folder / "out.h5", "--checkpoint-every=0.01s", *options]
    return subprocess.run(line, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=180)


def assert_as_in_one_process(folder, config):
    hpcring.run(config, folder / "alone.h5")
    assert datasets(folder / "out.h5") == datasets(folder / "alone.h5")


def test_a_goal_whose_large_reports_meet_checkpoints(tmp_path):
    config = save(tmp_path / "c.yaml", GOAL)
    done = cli("run", config, "-o", tmp_path / "out.h5", "--ranks=2", "--checkpoint-every=0.2s")
    assert done.returncode == 0, done.stderr
    assert_as_in_one_process(tmp_path, GOAL)


@pytest.mark.parametrize(
    ("config", "writer"),
    [
        pytest.param(changed(GOAL, goal={"most_runs": 5000}), "rank0", id="goal"),
        pytest.param(GRID, "mpio", id="grid", marks=needs_parallel_hdf5),
        pytest.param(CONTINUATION, "rank0", id="continuation"),
    ],
)
def test_a_sweep_finishes_with_every_send_synchronous(tmp_path, config, writer):
    done = run_synchronously(tmp_path, config, f"--writer={writer}")
    assert done.returncode == 0, done.stderr
    assert_as_in_one_process(tmp_path, config)


def test_a_sweep_stops_and_resumes_with_every_send_synchronous(tmp_path):
    for _ in range(2):
        done = run_synchronously(tmp_path, ENDLESS, "--max-time=1s", "--writer=rank0")
        assert done.returncode == 75, done.stderr
    assert "in mid-flight" in done.stderr
    assert [leg["reason"] for leg in hpcring.load(tmp_path / "out.h5").legs] == ["max-time"] * 2
