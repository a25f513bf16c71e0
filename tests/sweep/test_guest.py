"""A call from Python leaves its process as it found it, and is never told of a sweep that did not run."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import hpcring
from hpcring.sweep.launch import launcher_command
from tests.support import TINY, cli, computes, save, wait_for

pytestmark = [pytest.mark.ranks, pytest.mark.usefixtures("compiled")]

START = f"""
import os, signal, sys, hpcring
from hpcring.parallel.launchers import launched
TINY, rank = {TINY}, launched().rank
ENDLESS = {{"grid": {{"N": 100, "delta": 3, "seeds": 2}}, "time": {{"transient": 1e9}}}}
"""


def as_a_user(folder, script, ranks=None):
    """The arguments that start a script with none of the tests' settings for mpi4py."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MPI4PY_")}
    line = [*(launcher_command(ranks) if ranks else []), sys.executable, "-c", START + script]
    return {"args": line, "cwd": folder, "env": environment, "stdin": subprocess.DEVNULL, "text": True}


def printed(folder, script, ranks=None):
    done = subprocess.run(**as_a_user(folder, script, ranks), capture_output=True, timeout=90)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_process_is_left_as_it_was_found(tmp_path):
    script = """
import faulthandler, logging, multiprocessing, threading, warnings
import h5py, matplotlib.pyplot, mpi4py, numba, numpy, scipy.stats, tqdm.auto
hpcring.run(TINY, "imports.h5"); hpcring.report("imports.h5", output="imports")

def state():
    loggers = [logging.root, logging.getLogger("hpcring"), logging.getLogger("hpcring.sweep")]
    return {
        "signals": [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)],
        "logging": [(each.level, each.handlers[:], each.propagate) for each in loggers],
        "folder": os.getcwd(),
        "environment": dict(os.environ),
        "warnings": warnings.filters[:],
        "mpi": ("mpi4py.MPI" in sys.modules, mpi4py.rc.initialize),
        "numpy": (numpy.geterr(), numpy.random.get_state()[1].tobytes()),
        "numba": numba.config.CACHE_DIR,
        "matplotlib": dict.copy(matplotlib.rcParams),
    }

signal.signal(signal.SIGTERM, print)
faulthandler.register(signal.SIGUSR1)  # a handler that Python's signal module does not know of
before = state()
hpcring.run(TINY, "alone.h5", max_time=600, progress=True)
multiprocessing.set_start_method("spawn")
assert not [each.name for each in threading.enumerate() if "tqdm" in each.name]
hpcring.run(TINY, "ranks.h5", ranks=2)
hpcring.merge("alone.h5", "ranks.h5", output="all.h5")
hpcring.report(hpcring.load("all.h5"), output="report")
print([name for name, value in state().items() if value != before[name]])
signal.raise_signal(signal.SIGUSR1)
from mpi4py import MPI
print(MPI.COMM_WORLD.rank)
"""
    assert printed(tmp_path, script) == "[]\n0\n"


def test_with_ranks_1_each_rank_runs_its_own_sweep_or_none(tmp_path):
    script = """
for seeds in range(1, rank + 1):  # rank 0 never calls, and rank 2 calls twice
    config = TINY | {"grid": {"N": 10 * rank, "delta": 3, "seeds": seeds}}
    assert hpcring.run(config, f"{rank}.h5", ranks=1).finished
assert "mpi4py.MPI" not in sys.modules
"""
    printed(tmp_path, script, ranks=3)
    assert {path.name: hpcring.load(path)["N"].tolist() for path in tmp_path.iterdir()} == {
        "1.h5": [10],
        "2.h5": [20, 20],
    }


def test_ranks_1_on_the_command_line_is_alone_too(tmp_path):
    arguments = ("run", save(tmp_path / "c.yaml", TINY), "-o", tmp_path / "out.h5", "--ranks=1")
    done = cli(*arguments, env=os.environ | {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3"})
    assert (done.returncode, "ranks: 1," in done.stderr) == (0, True), done.stderr


def test_ranks_that_disagree_all_get_an_error_and_can_go_on(tmp_path):
    script = """
import yaml
from mpi4py import MPI

def refusal(*arguments, **options):
    try:
        hpcring.run(*arguments, **options)
    except hpcring.InputError as error:
        return str(error)

assert "another config" in refusal(TINY | {"grid": {"N": 10 + rank, "delta": 3}}, "out.h5")
assert "another output" in refusal(TINY, f"{rank}.h5")
assert "another writer" in refusal(TINY, "out.h5", writer=["auto", "rank0"][rank])
assert "threads is 0" in refusal(TINY, "out.h5", threads=1 - rank)
assert "is not a number" in refusal({"grid": {"N": 8, "delta": (x for x in [1])}}, "out.h5")
os.mkdir(f"home{rank}"); os.chdir(f"home{rank}")
assert "another output" in refusal(TINY, "out.h5")
# One sweep, spelt in other ways.
yaml.safe_dump(TINY, open("c.yaml", "w"))
assert hpcring.run(["c.yaml", TINY][rank], "../out.h5").finished
assert hpcring.run([TINY, None][rank], "../out.h5").finished
first = MPI.COMM_WORLD.Dup()
handle = first.py2f(); first.Free()
hpcring.run(TINY, "../out.h5")
assert MPI.COMM_WORLD.Dup().py2f() == handle  # so no communicator was left behind
"""
    printed(tmp_path, script, ranks=2)
    assert [path.name for path in tmp_path.rglob("*.h5*")] == ["out.h5"]
    assert hpcring.load(tmp_path / "out.h5").legs[0]["ranks"] == 2


def signalled(folder, script, number):
    """The exit status and the output of a script that gets a signal while it computes."""
    with subprocess.Popen(**as_a_user(folder, script), stdout=subprocess.PIPE) as job:
        try:
            wait_for(lambda: job.poll() is not None or computes(Path(folder, "out.h5")), pause=0.1)
            job.send_signal(number)
            output = job.communicate(timeout=60)[0]
        finally:
            job.kill()
    leg = hpcring.load(folder / "out.h5").legs[-1]
    assert (leg["reason"], leg["site_steps"] > 0) == (number.name, True)
    return job.returncode, output


@pytest.mark.parametrize("ranks", [1, 2])
def test_sigterm_ends_the_process_once_the_work_is_saved(tmp_path, ranks):
    script = f"hpcring.run(ENDLESS, 'out.h5', ranks={ranks}); print('went on')"
    assert signalled(tmp_path, script, signal.SIGTERM) == (-signal.SIGTERM, "")


def test_ctrl_c_ends_only_the_call(tmp_path):
    script = "signal.signal(2, signal.default_int_handler); print(hpcring.run(ENDLESS, 'out.h5').reason)"
    assert signalled(tmp_path, script, signal.SIGINT) == (0, "SIGINT\n")


def test_a_programs_own_handler_hears_its_signal(tmp_path):
    script = "signal.signal(signal.SIGUSR1, lambda *_: print('mine')); hpcring.run(ENDLESS, 'out.h5')"
    assert signalled(tmp_path, script, signal.SIGUSR1) == (0, "mine\n")


def test_an_event_loop_hears_a_signal_once_and_an_ignored_one_stops_nothing(tmp_path):
    script = """
import asyncio
from hpcring.sweep.runner import Runner
signal.signal(signal.SIGINT, signal.SIG_IGN)
advance = Runner.advance
Runner.advance = lambda self: (signal.raise_signal(signal.SIGINT), advance(self))

async def main():
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, print, "heard")
    hpcring.run(ENDLESS, "out.h5")
    await asyncio.sleep(0.2)

asyncio.run(main())
"""
    assert signalled(tmp_path, script, signal.SIGTERM) == (0, "heard\n")


def test_a_pool_can_be_terminated(tmp_path):
    script = """
import multiprocessing, time
from hpcring.storage.status import read_status
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply_async(hpcring.run, (ENDLESS, "out.h5"))
    while not os.path.exists("out.h5") or read_status("out.h5")["seconds_left"] is None:
        time.sleep(0.1)
print(hpcring.load("out.h5").legs[-1]["reason"])
"""
    assert printed(tmp_path, script) == "SIGTERM\n"
