"""The watchdog, with real MPI ranks on one host. tests/cluster tests it on three hosts."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

import hpcring
from hpcring.storage import lock
from hpcring.storage.status import read_status
from hpcring.sweep.launch import launcher_command
from tests.support import TINY, cli, rank_in, running, save, wait_for

pytestmark = [pytest.mark.ranks, pytest.mark.usefixtures("compiled")]


def gone(processes):
    return not [each for each in processes if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.parametrize("frozen", [0, 2])
def test_a_frozen_rank_ends_the_leg_and_the_others_save(tmp_path, frozen):
    options = ("--ranks=3", "--stall-timeout=2s", "--checkpoint-every=1h")
    with (
        (tmp_path / "log").open("w") as log,
        running(tmp_path, *options, stderr=log) as (job, family, output),
    ):
        rank_in(family, frozen).suspend()
        assert job.wait(60) == 75
        wait_for(lambda: gone(family), 20)
    message = f"no sign of life for 2 s from rank {frozen} on {socket.gethostname()}"
    assert (tmp_path / "log").read_text().count(message) == 1
    assert f"partial, stalled; 0 of 4 runs saved\n{message}" in cli("status", output).stdout
    resumed = cli("run", tmp_path / "c.yaml", "-o", output, "--max-time=1s")
    assert "2 in mid-flight" in resumed.stderr
    state = json.loads(cli("status", output, "--json").stdout)
    assert [leg["reason"] for leg in state["legs"]] == ["stalled", "max-time"]
    assert state["stalled"] is None


def test_a_leg_that_is_suspended_as_a_whole_goes_on_and_status_says_so_meanwhile(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE", 3.0)  # beyond the time-out
    with running(tmp_path, "--ranks=2", "--stall-timeout=2s") as (job, family, output):
        ranks = [rank_in(family, number) for number in range(2)]
        for rank in ranks:
            rank.suspend()
        wait_for(lambda: read_status(output)["stalled"], pause=0.2)
        assert f"rank 0 on {socket.gethostname()} has given no sign" in read_status(output)["stalled"]
        time.sleep(1)
        for rank in ranks:
            rank.resume()
        job.terminate()
        assert job.wait(60) == 75
    assert hpcring.load(output).legs[-1]["reason"] == "SIGTERM"


@pytest.mark.parametrize(
    ("rank", "where"), [(1, "runner.Runner.accept"), (0, "checkpoints.publish"), (1, "assembly.put")]
)
def test_a_long_step_or_a_slow_disk_does_not_trip_it_even_with_pythons_lock_held(tmp_path, rank, where):
    script = f"""
import ctypes
from hpcring.cli import main
from hpcring.parallel.launchers import launched
from hpcring.storage import assembly, checkpoints
from hpcring.sweep import runner
usual = {where}
def slow(*arguments):
    {where} = usual
    ctypes.PyDLL(None).sleep(5)
    print("slept")
    return usual(*arguments)
if launched().rank == {rank}:
    {where} = slow
main()
"""
    config = save(tmp_path / "c.yaml", TINY | {"grid": {"N": 3000, "delta": 3, "seeds": 200}})
    line = [*launcher_command(2), sys.executable, "-c", script, "run", config, "-o", tmp_path / "out.h5"]
    done = subprocess.run(
        [*line, "--stall-timeout=2s"], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stdout) == (0, "slept\n"), done.stderr


def test_the_watcher_of_one_host_opens_no_port_and_does_not_outlive_killed_ranks(tmp_path):
    with running(tmp_path, "--ranks=2") as (_, family, _):
        (watcher,) = [each for each in family if "hpcring.parallel.watchdog.watcher" in each.cmdline()]
        assert watcher.net_connections() == []
        for rank in [rank_in(family, number) for number in range(2)]:
            rank.kill()
        wait_for(lambda: gone([watcher]), 20)


def test_rows_that_move_only_while_both_sides_call_mpi_do_not_trip_it(tmp_path):
    """Single-copy transfer is turned off here, as it is by default in MPICH before version 5."""
    copying = {
        "MPIR_CVAR_CH4_CMA_ENABLE": "0",
        "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
        "OMPI_MCA_smsc": "^cma,xpmem,knem",
    }
    config = {"grid": {"N": 2_000_000, "delta": 3, "seeds": 2}}
    options = ("--ranks=2", "--stall-timeout=4s", "--writer=rank0", "--checkpoint-every=1h")
    with running(tmp_path, *options, config=config, env=os.environ | copying) as (job, _, output):
        time.sleep(1)  # the worker asks for its run while rank 0 takes its first steps
        job.terminate()
        assert job.wait(120) == 75
    assert [leg["reason"] for leg in read_status(output)["legs"]] == ["SIGTERM"]
    assert "2 in mid-flight" in cli("run", tmp_path / "c.yaml", "-o", output, "--max-time=0.1s").stderr


@pytest.mark.parametrize("mishap", ["kill", "suspend", "terminate"])
def test_a_watcher_that_is_lost_ends_no_leg_and_its_successor_still_sees_a_stall(tmp_path, mishap):
    def watchers():
        found = []
        for each in rank_in(family, 0).children():
            with suppress(psutil.Error):
                if "hpcring.parallel.watchdog.watcher" in each.cmdline():
                    found.append(each)
        return found

    with running(tmp_path, "--ranks=2", "--stall-timeout=2s") as (job, family, output):
        getattr(watchers()[0], mishap)()
        time.sleep(3)
        assert job.poll() is None
        wait_for(lambda: [each for each in watchers() if each.status() != psutil.STATUS_STOPPED], 20)
        rank_in(family, 1).suspend()
        assert job.wait(60) == 75
    assert "no sign of life for 2 s from rank 1" in read_status(output)["stalled"]
