"""Real processes: ranks, launchers, signals and kills."""

import fcntl
import json
import os
import pty
import re
import signal
import struct
import subprocess
import sys
import termios
from pathlib import Path

import h5py
import pytest

import hpcring
from hpcring.sweep.launch import launcher_command
from tests.support import (
    ENDLESS,
    TINY,
    changed,
    cli,
    needs_parallel_hdf5,
    rank_in,
    running,
    save,
    wait_for,
)
from tools.kill_test import datasets, torture

pytestmark = [pytest.mark.ranks, pytest.mark.usefixtures("compiled")]

MIXED = changed(
    TINY,
    grid={"N": [5, 33, 150, 9000], "seeds": {5: 30, 33: 20, 150: 10, 9000: 1}},
    time={"transient": 200, "measure": 200},
    record={"profiles": True, "activity": True, "raster": {"times": 30, "seeds": 3}, "final_state": True},
)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    hpcring.run(MIXED, folder / "alone.h5")
    return save(folder / "config.yaml", MIXED), datasets(folder / "alone.h5")


@pytest.mark.parametrize(
    ("ranks", "writer"),
    [
        (2, "rank0"),
        (5, "rank0"),
        *(pytest.param(ranks, "mpio", marks=needs_parallel_hdf5) for ranks in (2, 3, 5)),
    ],
)
def test_any_rank_count_and_writer_give_the_same_bits(tmp_path, mixed, ranks, writer):
    done = cli(
        "run", mixed[0], "-o", tmp_path / "out.h5", "--writer", writer, "--checkpoint-every=0.1", ranks=ranks
    )
    assert done.returncode == 0, done.stderr
    assert f"ranks: {ranks}, threads: 1, writer: {writer}" in done.stderr
    assert datasets(tmp_path / "out.h5") == mixed[1]


def test_the_cpu_type_of_every_rank_is_recorded(tmp_path):
    script = """
from hpcring.cli import main
from hpcring.parallel.launchers import launched
from hpcring.sweep import provenance
provenance.cpu_name = lambda: ["znver4", "skylake", "znver4"][launched().rank]
main()
"""
    line = [*launcher_command(3), sys.executable, "-c", script, "run", save(tmp_path / "c.yaml", TINY)]
    line += ["-o", tmp_path / "out.h5"]
    done = subprocess.run(line, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    (leg,) = hpcring.load(tmp_path / "out.h5").legs
    assert re.fullmatch(r"[^;]+\(skylake, [^;]+; [^;]+\(znver4, [^;]+", leg["cpu"])
    assert f"between these CPU types: {leg['cpu']}" in done.stderr


def test_more_ranks_than_runs_with_threads(tmp_path):
    config = changed(
        MIXED, grid={"N": 20000, "delta": 2.5, "seeds": 1}, time={"transient": 10, "measure": 10}
    )
    hpcring.run(config, tmp_path / "alone.h5")
    done = cli(
        "run", save(tmp_path / "-c.yaml", config), "-o", tmp_path / "out.h5", "--ranks=3", "--threads=2"
    )
    assert done.returncode == 0, done.stderr
    assert datasets(tmp_path / "out.h5") == datasets(tmp_path / "alone.h5")


@pytest.mark.parametrize("ranks", [None, 3])
@pytest.mark.parametrize("fault", ["key", "foreign", "unwritable"])
def test_bad_input_gets_one_message_and_status_2(tmp_path, ranks, fault):
    config = save(tmp_path / "c.yaml", changed(TINY, time={"mesure": 1}) if fault == "key" else TINY)
    (tmp_path / "thesis.h5").write_text("years of work")
    output = tmp_path / {"key": "out.h5", "foreign": "thesis.h5", "unwritable": "thesis.h5/out.h5"}[fault]
    done = cli("run", config, "-o", output, ranks=ranks)
    assert done.returncode == 2
    assert done.stderr.count("error: ") == 1
    assert "Traceback" not in done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.yaml", "thesis.h5"]
    assert (tmp_path / "thesis.h5").read_text() == "years of work"


@pytest.mark.parametrize(
    ("rank", "target"),
    [(0, "runner.Runner.advance"), (2, "runner.Runner.accept"), (1, "runner.Runner.take_rows")],
)
def test_an_exception_on_one_rank_ends_the_job(tmp_path, rank, target):
    script = f"""
from hpcring.cli import main
from hpcring.parallel.launchers import launched
from hpcring.sweep import runner
if launched().rank == {rank}:
    {target} = lambda *_: 1 / 0
main()
"""
    arguments = [
        "run",
        save(tmp_path / "c.yaml", ENDLESS),
        "-o",
        tmp_path / "out.h5",
        "--checkpoint-every=0.2",
    ]
    line = [*launcher_command(3), sys.executable, "-c", script, *arguments]
    done = subprocess.run(line, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert f"rank {rank} failed, which ends the job: division by zero" in done.stderr


@pytest.mark.parametrize("variables", [{"PMI_SIZE": "2", "PMI_RANK": "0"}, {"SLURM_STEP_NUM_TASKS": "2"}])
def test_a_mismatched_launcher_is_caught_before_anything_is_written(tmp_path, variables):
    done = cli("run", save(tmp_path / "c.yaml", TINY), "-o", tmp_path / "out.h5", env=os.environ | variables)
    assert done.returncode == 2
    assert "does not match the MPI library" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["c.yaml"]


def test_one_process_needs_no_mpi_library_and_ranks_say_so(tmp_path):
    script = "import sys, h5py; sys.modules['mpi4py'] = None; from hpcring.cli import main; main()"
    line = [sys.executable, "-c", script, "run", save(tmp_path / "c.yaml", TINY), "-o", tmp_path / "out.h5"]
    assert subprocess.run(line, timeout=120).returncode == 0
    done = subprocess.run([*line, "--ranks=2"], capture_output=True, text=True, timeout=120)
    assert done.returncode == 2
    assert "pip install mpich" in done.stderr


@pytest.mark.parametrize(
    ("reason", "options"),
    [("SIGTERM", []), ("SIGUSR1", []), ("SIGINT", ["--ranks=2"]), ("stop file", ["--ranks=2"])],
)
def test_each_way_of_stopping_saves_and_exits_75(tmp_path, reason, options):
    with running(tmp_path, *options) as (job, _, output):
        if reason == "stop file":
            (tmp_path / "out.h5.stop").touch()
        else:
            job.send_signal(getattr(signal, reason))
        assert job.wait(60) == 75
    assert hpcring.load(output).legs[-1]["reason"] == reason
    assert not (tmp_path / "out.h5.stop").exists()


def test_a_rank_that_is_killed_does_not_end_the_command_in_silence(tmp_path):
    with (tmp_path / "log").open("w") as log, running(tmp_path, "--ranks=2", stderr=log) as (job, family, _):
        rank_in(family, 1).kill()
        assert job.wait(60) == 1
    assert "error: a rank was killed" in (tmp_path / "log").read_text()


def test_a_signal_to_one_worker_stops_all_and_max_time_stops_the_resume(tmp_path):
    with running(tmp_path, ranks=2) as (job, family, output):
        rank_in(family, 1).send_signal(signal.SIGUSR1)
        assert job.wait(60) == 75
    resumed = cli("run", tmp_path / "c.yaml", "-o", output, "--max-time", "1s")
    assert resumed.returncode == 75
    assert "2 in mid-flight" in resumed.stderr
    assert [leg["reason"] for leg in hpcring.load(output).legs] == ["SIGUSR1", "max-time"]


def test_a_running_sweep_can_be_read_but_not_joined_and_its_ranks_stop_with_their_launcher(tmp_path):
    with running(tmp_path, "--ranks=2") as (job, _, output):
        status = json.loads(cli("status", output, "--json").stdout)
        assert (status["total"], status["done"], status["running"]) == (4, 0, True)
        assert "partial" in cli("status", output).stdout
        assert "partial" in cli("export", output).stderr
        second = cli("run", tmp_path / "c.yaml", "-o", output)
        assert second.returncode == 2
        assert "another job is running" in second.stderr
        job.kill()
        wait_for(lambda: hpcring.load(output).legs[-1]["reason"] == "launcher lost")


@pytest.mark.parametrize("extra", [{}, {"SLURM_PTY_PORT": "1", "SLURM_STEP_NUM_TASKS": "4", "PMI_FD": "9"}])
def test_a_size_left_in_a_shell_does_not_stop_ranks(tmp_path, extra):
    environment = os.environ | {"PMI_SIZE": "4", "PMI_RANK": "0"} | extra
    done = cli(
        "run", save(tmp_path / "c.yaml", TINY), "-o", tmp_path / "out.h5", "--ranks=2", env=environment
    )
    assert done.returncode == 0, done.stderr
    assert "ranks: 2" in done.stderr


def test_ranks_under_a_launcher_is_refused(tmp_path):
    done = cli("run", save(tmp_path / "c.yaml", TINY), "-o", tmp_path / "out.h5", "--ranks=2", ranks=2)
    assert done.returncode == 2
    assert "has started 2 ranks already" in done.stderr


@pytest.mark.parametrize("io", ["ompio", "^ompio"])
@pytest.mark.parametrize("folder", ["run 12:30", "/".join(["x" * 99] * 3)], ids=["colon", "long"])
def test_auto_finishes_where_mpi_io_aborts(tmp_path, folder, io):
    output = tmp_path / folder / "out.h5"
    arguments = ("run", save(tmp_path / "c.yaml", TINY), "-o", output, "--ranks=2")
    environment = os.environ | {"OMPI_MCA_io": io}
    if h5py.get_config().mpi and (io, ":" in folder) == ("^ompio", True):
        refused = cli(*arguments, "--writer=mpio", env=environment)
        assert (refused.returncode, "Use --writer rank0" in refused.stderr) == (2, True)
    done = cli(*arguments, env=environment)
    assert done.returncode == 0, done.stderr
    assert len(hpcring.load(output)) == 60
    assert list(output.parent.iterdir()) == [output]


def test_a_terminal_gets_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 90, 0, 0))
    with running(tmp_path, "--ranks=2", stderr=theirs):
        os.set_blocking(ours, False)
        shown = os.read(ours, 100_000).decode(errors="replace")
    assert "\r  0% |" in shown
    assert "0/4 runs" in shown
    assert " left" in shown


SCRIPT = """
import logging, sys, hpcring
from tests.sweep.test_ranks import MIXED, changed
hpcring.run(changed(MIXED, time={"transient": 60, "measure": 40}), "old.h5")
print(hpcring.run(MIXED, "out.h5", ranks=2, from_="old.h5", progress=True))
try:
    hpcring.run(MIXED, "old.h5", ranks=2)
except hpcring.InputError as error:
    print("refused:", error)
logging.basicConfig(stream=sys.stdout, level="INFO")
print(hpcring.run(changed(MIXED, time={"transient": 1e7}), "endless.h5", ranks=2, max_time=1))
"""


def test_a_plain_script_starts_ranks_and_gets_their_progress_log_outcome_and_errors(tmp_path, mixed):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True, "timeout": 180}
    done = subprocess.run([sys.executable, "-c", SCRIPT], **options)
    assert done.returncode == 0, done.stderr
    assert "Outcome(finished=True, reason='finished', done=244, total=244)" in done.stdout
    assert re.search(r"\d+% \|.*/244 runs", done.stderr)
    assert re.search(r"refused: \S+old.h5: its runs have time.transient = 60", done.stdout)
    assert "INFO:hpcring.sweep.leg:ranks: 2" in done.stdout
    assert "Outcome(finished=False, reason='max-time'" in done.stdout
    assert datasets(tmp_path / "out.h5") == mixed[1]
    assert hpcring.load(tmp_path / "out.h5").legs[-1]["ranks"] == 2


def test_kills_change_nothing(tmp_path):
    kills = 6 if "HPCRING_EXPECT_MPI" in os.environ else 10  # on the wheels, one sweep is repeated
    record = torture(tmp_path, kills=kills, seed=3, most_a_stage=3)
    assert record.kills.total() == kills
    assert record.faults == []


def test_doctor(tmp_path):
    done = cli("doctor", "--in", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 ranks wrote through" in done.stdout
    assert done.stdout.count("4 tiny runs ended as they must") == 2
    assert f"MPI:              {os.environ.get('HPCRING_EXPECT_MPI', '')}" in done.stdout
    assert not list(tmp_path.iterdir())
