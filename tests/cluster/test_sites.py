"""Jobs on three hosts, under the various ways in which sites and users set SLURM up."""

import shlex
import sys
from pathlib import Path

import pytest

import hpcring
from hpcring.storage.status import read_status
from tests.support import ENDLESS, TINY, computes, save, wait_for

pytestmark = pytest.mark.cluster

BIN = Path(sys.executable).parent
JOBS = Path(__file__).parents[2] / "jobs"


def in_job(folder, config):
    """Save the config, and return the command with which a batch script runs a leg of it."""
    return [str(BIN / "hpcring"), "submit", "--in-job", str(save(folder / "c.yaml", config)), "-o", "out.h5"]


def test_one_task_hears_scancel(cluster, submit):
    job = submit(ENDLESS, "--tasks=1")
    job.wait_until_it_computes()
    cluster.call("scancel", job.id)
    assert job.ending() == ("CANCELLED", 0)
    assert job.reasons == ["SIGTERM"]


def test_a_script_with_further_steps_passes_scancel_on(cluster, tmp_path):
    arguments = (JOBS / "sweep-then-analyse.sbatch", save(tmp_path / "c.yaml", ENDLESS), "out.h5")
    line = ("env", f"PATH={BIN}:/usr/bin:/bin", "sbatch", "--parsable", "--ntasks=1", *arguments)
    job = cluster.call(*line, cwd=tmp_path).stdout.strip()
    wait_for(lambda: computes(tmp_path / "out.h5"), pause=0.2)
    cluster.call("scancel", job)
    assert cluster.ending(job) == ("CANCELLED", 0)
    assert [leg["reason"] for leg in read_status(tmp_path / "out.h5")["legs"]] == ["SIGTERM"]
    assert not (tmp_path / "out").exists()


def test_a_job_submitted_from_inside_another_inherits_nothing_of_it(submit):
    inside = ("srun", "--ntasks=1", "--mem=500M", "--cpu-bind=mask_cpu:0x1", "--mpi=pmi2")
    job = submit(TINY, "--tasks=2", "--nodes=2", "--memory=600M", through=inside)
    assert job.ending() == ("COMPLETED", 0)


def test_ranks_and_one_process_work_in_an_interactive_shell(cluster, tmp_path):
    run = shlex.join([str(BIN / "hpcring"), "run", str(save(tmp_path / "c.yaml", TINY)), "-o"])
    shell = f"test $PMI_SIZE = 2 && {run} two.h5 --ranks 2 && {run} one.h5"
    srun = shlex.join(
        ["srun", "--ntasks=2", "--mpi=pmi2", "--pty", "bash", "-c", f"(($SLURM_PROCID)) || ({shell})"]
    )
    cluster.call("script", "--quiet", "--return", "--command", srun, "/dev/null", cwd=tmp_path)
    assert [hpcring.load(tmp_path / name).legs[0]["ranks"] for name in ("two.h5", "one.h5")] == [2, 1]


def test_what_a_module_sets_reaches_the_ranks_under_export_none(cluster, tmp_path):
    needs_module = """srun --mpi=pmix sh -c 'test "$FROM_MODULE" && exec "$@"' sh"""
    leg = in_job(tmp_path, TINY)
    script = f"#!/bin/sh\nexport FROM_MODULE=1\nexec {shlex.join([*leg, '--launcher', needs_module])}\n"
    job = cluster.call("sbatch", "--parsable", "--export=NONE", "--ntasks=2", input=script, cwd=tmp_path)
    assert cluster.ending(job.stdout.strip()) == ("COMPLETED", 0), next(tmp_path.glob("*.out")).read_text()


FENCE = """
import ctypes, os, pathlib, sys, time
pmix, late = ctypes.CDLL("libpmix.so.2"), pathlib.Path(sys.argv[0]).with_name("late")
assert pmix.PMIx_Init(None, None, ctypes.c_size_t(0)) == 0
if os.environ["SLURM_PROCID"] == "0":
    time.sleep(2)
    late.touch()
assert pmix.PMIx_Fence(None, ctypes.c_size_t(0), None, ctypes.c_size_t(0)) == 0
assert late.exists(), "let through early"
pmix.PMIx_Finalize(None, ctypes.c_size_t(0))
"""


def test_the_fence_that_ends_mpi_init_waits_for_a_late_rank_on_another_host(submit, tmp_path):
    (tmp_path / "fence.py").write_text(FENCE)
    job = submit(TINY, "--launcher", f"srun -K --mpi=pmix {sys.executable} {tmp_path}/fence.py")
    assert job.ending() == ("COMPLETED", 0)


def test_a_task_of_an_array_requeues_only_itself(cluster, tmp_path):
    leg = in_job(tmp_path, ENDLESS)
    # The last task is the one whose own id is also the array's.
    script = f"#!/bin/bash\n((SLURM_ARRAY_TASK_ID)) || exec sleep 600\nexec {shlex.join(leg)} --margin 599s"
    options = ("--parsable", "--array=0-1", "--time=10", "--requeue")
    array = cluster.call(
        "sbatch", *options, input=f"{script} --max-restarts 1\n", cwd=tmp_path
    ).stdout.strip()
    assert cluster.ending(f"{array}_1") == ("FAILED", 1)
    sibling = cluster.record(f"{array}_0")
    assert (sibling["JobState"], sibling["Restarts"]) == ("RUNNING", "0")
