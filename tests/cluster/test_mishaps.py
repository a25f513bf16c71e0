"""Failures on three hosts. A job must end or requeue soon, and give the same bits as one process does."""

import re
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import hpcring
from hpcring.storage.paths import folder_of
from hpcring.storage.status import read_status
from tests.support import changed, wait_for
from tools.kill_test import datasets

pytestmark = pytest.mark.cluster

# The large rings keep two ranks in mid-flight while the others finish small ones.
SWEEP = {
    "grid": {"N": [300, 3000], "delta": [2.2, 3.0], "seeds": {300: 40, 3000: 1}},
    "time": {"transient": 6000, "measure": 3000},
    "record": {"profiles": True},
}
STALL = "--stall-timeout=8s"
HPCRING = (sys.executable, "-m", "hpcring")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """The datasets of SWEEP when one process runs it without a stop."""
    path = tmp_path_factory.mktemp("unbroken") / "out.h5"
    hpcring.run(SWEEP, path)
    return datasets(path)


def assert_whole(job, expected):
    """The job has given the expected datasets, on six ranks, and has left no stray file."""
    assert datasets(job.output) == expected
    assert {path.name for path in job.output.parent.iterdir()} == {"c.yaml", "out.h5", "out.h5.log"}
    assert hpcring.load(job.output).legs[-1]["ranks"] == 6


def runs_at_last_start(job):
    """How many runs the last leg found already done, according to the log."""
    return int(re.findall(r"out\.h5: (\d+) of \d+ runs done", job.log)[-1])


def wait_for_requeue(job):
    """Wait 90 s at most, which is far less than the time limit, so that the limit cannot be the cause."""
    began = time.monotonic()
    wait_for(lambda: job.record["Restarts"] != "0" or job.record["JobState"] != "RUNNING", 90, pause=0.3)
    print(f"requeued {time.monotonic() - began:.0f} s after the mishap")


def test_the_time_limit(cluster, submit, unbroken):
    job = submit(SWEEP, "--time=1m", "--margin=59s")
    wait_for(lambda: "restart 0" in job.log)
    cluster.call("scontrol", "update", f"JobId={job.id}", "TimeLimit=10")  # for the second leg
    assert job.ending() == ("COMPLETED", 1)
    assert job.reasons == ["max-time", "finished"]
    assert job.log.count("writer: mpio") == 2
    assert_whole(job, unbroken)


def test_scancel_and_a_new_submit(cluster, submit, unbroken):
    job = submit(SWEEP)
    job.wait_until_it_computes(runs=4)
    cluster.call("scancel", job.id)
    assert job.ending() == ("CANCELLED", 0)
    again = submit(SWEEP, "--writer=rank0")
    assert again.ending() == ("COMPLETED", 0)
    assert again.reasons == ["SIGTERM", "finished"]
    assert runs_at_last_start(again) >= 4
    assert_whole(again, unbroken)


@pytest.mark.parametrize("partition", ["all", "graceful"])
def test_preemption_with_and_without_a_grace_time(cluster, submit, unbroken, partition):
    job = submit(SWEEP, f"--partition={partition}")
    job.wait_until_it_computes(runs=4)
    cluster.call("sbatch", "--partition=urgent", "--ntasks=6", "--output=/dev/null", "--wrap=true")
    wait_for_requeue(job)
    assert job.ending() == ("COMPLETED", 1)
    assert job.reasons == ["SIGTERM", "finished"]
    assert runs_at_last_start(job) >= 4
    assert_whole(job, unbroken)


def power_cut(cluster, host):
    """Crash a host without closing its connections, which `crash` alone would do."""
    for link in ("lan", "fabric"):
        cluster.do("cut", link, host)
    cluster.do("crash", host)


# For each mishap: how to cause it, and a pattern for the ranks that the message must name.
STALLS = {
    "a frozen worker": (lambda cluster: cluster.rank(3).suspend(), "from rank 3 on n2"),
    "a frozen master": (lambda cluster: cluster.rank(0).suspend(), "from rank 0 on n1"),
    "a host without power": (lambda cluster: power_cut(cluster, "n3"), "from rank 4, rank 5 on n3"),
    "a host cut off": (
        lambda cluster: [cluster.do("cut", link, "n2") for link in ("lan", "fabric")],
        "from rank 2, rank 3 on n2",
    ),
    "two workers' hosts parted": (
        lambda cluster: [cluster.do("part", link, "n2", "n3") for link in ("lan", "fabric")],
        "n2 has heard nothing .* on n3|n3 has heard nothing .* on n2",
    ),
    "MPI's own link cut": (lambda cluster: cluster.do("cut", "fabric", "n3"), "from rank 4, rank 5 on n3"),
}


@pytest.mark.parametrize("mishap", STALLS)
def test_a_stall(cluster, submit, unbroken, mishap):
    cause, naming = STALLS[mishap]
    job = submit(SWEEP, STALL)  # with no checkpoint due, all that is kept is what the survivors save
    job.wait_until_it_computes(runs=12)
    cause(cluster)
    wait_for_requeue(job)
    assert re.search(f"stalled: .*({naming})", job.log)
    assert re.search(naming, read_status(job.output)["stalled"])
    cluster.do("mend")
    assert job.ending() == ("COMPLETED", 1)
    assert job.reasons == ["stalled", "finished"]
    assert runs_at_last_start(job) > 0
    assert_whole(job, unbroken)


def test_the_batch_host_is_cut_off_for_a_while(cluster, submit, unbroken):
    job = submit(SWEEP, STALL)
    job.wait_until_it_computes(runs=12)
    for link in ("lan", "fabric"):
        cluster.do("cut", link, "n1")
    wait_for(lambda: "forcing job termination" in job.log, 60, pause=0.3)
    cluster.do("mend")
    assert job.ending() == ("COMPLETED", 1)
    assert "n1 has heard nothing for 8 s from rank 2, rank 3 on n2; rank 4, rank 5 on n3" in job.log
    assert_whole(job, unbroken)


@pytest.mark.parametrize("lost", [True, False])
def test_a_failed_launch_is_requeued_only_if_a_node_is_lost(cluster, submit, tmp_path, lost):
    """Some MPI libraries abort when a connection breaks, before the watchdog can tell why."""
    launcher = f"sh -c 'until test -e {tmp_path}/go; do sleep 0.1; done; exit 1'"
    job = submit(SWEEP, "--stall-timeout=4s", "--max-restarts=1", "--launcher", launcher)
    wait_for(lambda: "restart 0" in job.log)
    if lost:
        cluster.do("crash", "n3")
    (tmp_path / "go").touch()
    wait_for_requeue(job)
    cluster.do("mend")
    assert job.ending() == ("FAILED", lost)
    assert ("lost one of its nodes" in job.log) == lost


def test_a_host_whose_processes_all_die(cluster, submit, unbroken):
    job = submit(SWEEP, STALL, "--checkpoint-every=1s")
    job.wait_until_it_computes(runs=12)
    cluster.do("crash", "n2")
    wait_for_requeue(job)
    cluster.do("mend")
    assert job.ending() == ("COMPLETED", 1)
    assert_whole(job, unbroken)


def test_the_masters_host_dies_during_the_final_write_and_leaves_its_lock(cluster, submit, tmp_path_factory):
    bulky = changed(SWEEP, grid={"N": 40000, "seeds": 60}, time={"transient": 1, "measure": 1})
    alone = tmp_path_factory.mktemp("bulky") / "out.h5"
    hpcring.run(bulky, alone)
    job = submit(bulky, STALL)
    wait_for(lambda: "writer:" in job.log)
    master, folder = cluster.rank(0), folder_of(job.output)
    wait_for(lambda: any(folder.glob("results-*.draft")), pause=0.002)
    master.suspend()  # holds the moment, since the script takes a while
    power_cut(cluster, "n1")
    state = read_status(job.output)
    assert (state["done"], state["complete"]) == (120, False)
    assert any(folder.glob("results-*.draft"))
    assert any(folder.glob("lock.*"))
    wait_for_requeue(job)  # by SLURM, since the batch script has died too
    cluster.do("forget")  # n1 is back so soon that a kill meant for the old step could reach the new one
    cluster.do("mend")
    assert job.ending() == ("COMPLETED", 1)
    assert runs_at_last_start(job) == 120
    assert "taking over in" not in job.log
    assert re.search("stalled: .* from rank 0, rank 1 on n1", job.log)
    assert_whole(job, datasets(alone))


def test_a_second_job_on_another_host_is_refused_by_name(cluster, submit):
    job = submit({"grid": {"N": 256, "delta": 3}, "time": {"transient": 1e9}}, "--tasks=2")
    job.wait_until_it_computes()
    refused = cluster.call(*HPCRING, "submit", *job.arguments, host="n3", check=False)
    assert (refused.returncode, f"job {job.id} is running on it" in refused.stderr) == (2, True)
    refused = cluster.call("srun", "--nodelist=n3", *HPCRING, "run", *job.arguments, check=False)
    assert refused.returncode == 2
    assert re.search(rf"another job is running on it \(host n1, .*SLURM job {job.id}\)", refused.stderr)
    assert read_status(job.output)["running"]


ENDLESS = {"grid": {"N": 256, "delta": 3, "seeds": 6}, "time": {"transient": 1e9}}


def test_watchers_that_die_again_and_again_end_no_job(cluster, submit):
    job = submit(ENDLESS, "--stall-timeout=4s")
    job.wait_until_it_computes()
    time.sleep(1)  # until all watchers have been heard
    for _ in range(50):  # for longer than the time-out, and more often than they are started again
        for process in (*cluster.processes("n1"), *cluster.processes("n2")):
            with suppress(psutil.Error):
                if "hpcring.parallel.watchdog.watcher" in process.cmdline():
                    process.kill()
        time.sleep(0.2)
    Path(f"{job.output}.stop").touch()
    assert job.ending() == ("FAILED", 0)
    assert job.reasons == ["stop file"]
    assert "the watchdog on n2 has died" in job.log


def test_a_suspension_is_no_stall_and_is_not_charged(cluster, submit):
    """The leg has 20 s to run, and would get SIGUSR1 after 40 s. It is suspended until both are past."""
    job = submit(ENDLESS, STALL, "--time=1m", "--margin=40s", "--max-restarts=0")
    job.wait_until_it_computes()
    cluster.call("scontrol", "suspend", job.id)
    time.sleep(40)
    cluster.call("scontrol", "resume", job.id)
    assert job.ending() == ("FAILED", 0)
    assert job.reasons == ["max-time"]
    assert read_status(job.output)["legs"][0]["seconds"] > 53


def test_a_transfer_that_takes_longer_than_the_time_out_is_no_stall(cluster, submit):
    config = {"grid": {"N": 600_000, "delta": 3, "seeds": 2}, "time": {"transient": 1e9}}
    job = submit(config, "--tasks=2", "--nodes=2", "--stall-timeout=4s", "--writer=rank0")
    job.wait_until_it_computes()
    slow = ("dev", "fabric", "root", "tbf", "rate", "12mbit", "burst", "128kb", "latency", "200ms")
    for host in ("n1", "n2", "n3"):
        cluster.call("tc", "qdisc", "add", *slow, host=host)
    try:
        began = time.monotonic()
        Path(f"{job.output}.stop").touch()
        assert job.ending() == ("FAILED", 0)
        assert time.monotonic() - began > 8  # the 14 MB of one state did take that link
    finally:
        for host in ("n1", "n2", "n3"):
            cluster.call("tc", "qdisc", "del", *slow[:3], host=host)
    assert job.reasons == ["stop file"]
