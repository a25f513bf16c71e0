"""Batch jobs under a real one-node SLURM."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import h5py
import psutil
import pytest
import yaml
from click.testing import CliRunner

import hpcring
from hpcring.cli.submit import submit
from hpcring.errors import InputError
from hpcring.storage.status import read_status
from hpcring.sweep.launch import launcher_command
from tests import support
from tools import tutorial

ROOT = Path(__file__).parents[2]
SHORT = "grid: {N: 16, delta: [1, 3], seeds: 2}\ntime: {transient: 10, measure: 10}\n"
ENDLESS = "grid: {N: 256, delta: 3}\ntime: {transient: 1e9}\n"
# With a limit of one minute, this margin leaves a leg the least time that it can have.
ONE_SECOND = ("--time", "1m", "--margin", "59s")

needs_parallel_hdf5 = pytest.mark.skipif(not h5py.get_config().mpi, reason="needs parallel HDF5")
wait_for = partial(support.wait_for, pause=0.2)


def call(*command, check=True, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120, **options)
    assert not (check and done.returncode), done.stderr
    return done


def invoke(*arguments):
    return CliRunner().invoke(submit, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture(scope="module", autouse=True)
def cluster():
    """Start a SLURM of its own for this module, and yield the processes of its daemons."""
    if not shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin"):
        pytest.skip("needs SLURM")
    with (
        tempfile.TemporaryDirectory(prefix="slurm", dir="/tmp") as folder,
        pytest.MonkeyPatch.context() as patch,
    ):
        # Compile here, so that no job spends its time on it.
        hpcring.run(
            {"grid": {"N": 8, "delta": 3}, "time": {"transient": 1, "measure": 1}}, f"{folder}/warm.h5"
        )
        call(ROOT / "tools/local-slurm.sh", "start", f"{folder}/s")
        daemons = [psutil.Process(int(path.read_text())) for path in Path(folder, "s").glob("*.pid")]
        patch.setenv("SLURM_CONF", f"{folder}/s/slurm.conf")
        patch.setenv("OMPI_MCA_btl_tcp_if_include", "lo")
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        try:
            yield daemons
        finally:
            call(ROOT / "tools/local-slurm.sh", "stop", f"{folder}/s")
    assert not [each for each in daemons if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]


class Job:
    """A sweep that has been submitted with `hpcring submit`, from the text of its config."""

    def __init__(self, folder, config, *flags, name="out.h5"):
        self.config, self.output = folder / "sweep.yaml", folder / name
        self.config.write_text(config)
        self.arguments = (self.config, "-o", self.output, *flags)
        self.id = invoke(*self.arguments).strip()

    @property
    def log(self):
        return Path(f"{self.output}.log").read_text()

    @property
    def reasons(self):
        return [leg["reason"] for leg in read_status(self.output)["legs"]]


def ending(job_id):
    """The job's final state, its exit status and its number of restarts."""
    wait_for(lambda: job_id not in call("squeue", "-h", "-o", "%i").stdout.split())
    record = dict(re.findall(r"(\w+)=(\S+)", call("scontrol", "show", "job", job_id).stdout))
    return record["JobState"], int(record["ExitCode"].split(":")[0]), int(record["Restarts"])


def test_the_daemons_listen_on_loopback_only(cluster):
    listening = [each for daemon in cluster for each in daemon.net_connections() if each.status == "LISTEN"]
    assert {each.laddr.ip for each in listening} == {"127.0.0.1"}


def test_the_tutorial_prints_what_it_shows(tmp_path):
    """Its numbers are left out of the comparison, since they depend on the CPU."""

    def words(text):
        return " ".join(re.sub(r"\d[\d.]*", "#", text).split())

    tutorial.save_files(tmp_path)
    for command, shown in tutorial.commands().items():
        assert words("\n".join(shown)) in words(tutorial.run(command, tmp_path)), command
    assert all((tmp_path / drawn).exists() for drawn in tutorial.PICTURES.values())
    assert re.findall(r"\]\(figures/(.+)\)", tutorial.PAGE.read_text()) == list(tutorial.PICTURES)
    found = hpcring.load(tmp_path / "kuramoto.h5").to_pandas("goal").iloc[-1]
    assert abs(found["value"] - 1.748) < 3 * found["error"]  # Kuramoto's self-consistency equation


@needs_parallel_hdf5
def test_a_job_calls_a_function_beside_its_config_and_ends_for_good_when_that_fails(tmp_path):
    (tmp_path / "mine.py").write_text("def f(ring):\n    return ring.time / (ring.parameters['N'] - 8)\n")
    job = Job(tmp_path, SHORT + "observe: {k: mine:f}\n", "--tasks", "2")
    assert ending(job.id) == ("COMPLETED", 0, 0), job.log
    assert hpcring.load(job.output)["k"] == pytest.approx([15 / 8] * 4)
    job = Job(tmp_path, SHORT.replace("16", "[4, 8, 16]") + "observe: {k: mine:f}\n", "--tasks", "2")
    assert ending(job.id) == ("FAILED", 2, 0), job.log
    assert "mine:f raised ZeroDivisionError" in job.log and len(hpcring.load(job.output)) >= 4


@needs_parallel_hdf5
def test_a_job_that_runs_out_of_time_requeues_itself_and_finishes(tmp_path):
    folder = tmp_path / 'it\'s "my" %j $HOME `id` #1'
    folder.mkdir()
    config = "grid: {N: [64, 256], delta: [2.2, 3], seeds: 2}\ntime: {transient: 1e5, measure: 5e4}\n"
    earlier = yaml.safe_load(config) | {
        "time": {"transient": 50, "measure": 50},
        "record": {"final_state": True},
    }
    hpcring.run(earlier, folder / "old $x.h5")
    job = Job(folder, config, "--tasks", "2", "--from", folder / "old $x.h5", *ONE_SECOND, name="a b;%x.h5")
    job.config.write_text("an edit that the job must not see")
    wait_for(lambda: "restart 0" in job.log)
    # The first leg has set its deadline. A longer limit lets the second finish on a machine of any speed.
    call("scontrol", "update", f"JobId={job.id}", "TimeLimit=10")
    assert ending(job.id) == ("COMPLETED", 0, 1), job.log

    job.config.write_text(config)
    hpcring.run(job.config, tmp_path / "direct.h5")
    batch, direct = hpcring.load(job.output), hpcring.load(tmp_path / "direct.h5")
    assert len(batch) == 8
    assert job.log.count("8 runs go on from t = 100") == 2
    assert {k: v.tobytes() for k, v in batch.runs.items()} == {k: v.tobytes() for k, v in direct.runs.items()}
    assert [(leg["reason"], leg["ranks"], leg["writer"], leg["job_id"]) for leg in batch.legs] == [
        ("max-time", 2, "mpio", job.id),
        ("finished", 2, "mpio", job.id),
    ]
    story = "restart 0.*writer: mpio.*stopped.*requeueing.*restart 1.*mid-flight.*writer: mpio.*finished"
    assert re.search(story, job.log, flags=re.DOTALL), job.log
    assert {path.name for path in folder.iterdir()} == {
        "sweep.yaml",
        "old $x.h5",
        "a b;%x.h5",
        "a b;%x.h5.log",
    }


def test_restarts_are_capped(tmp_path):
    job = Job(tmp_path, ENDLESS, "--max-restarts", "1", *ONE_SECOND)
    assert ending(job.id) == ("FAILED", 75, 1), job.log
    assert job.reasons == ["max-time", "max-time"]
    assert "max_restarts (1)" in job.log


def test_a_leg_without_progress_is_not_requeued(tmp_path):
    # The last --max-time counts, and this one has passed before the first step.
    job = Job(tmp_path, ENDLESS, "--launcher", """sh -c 'exec "$@" --max-time 1e-9' sh""")
    assert ending(job.id) == ("FAILED", 75, 0), job.log
    assert job.reasons == ["max-time"]
    assert "no progress" in job.log


def test_an_error_is_not_requeued(tmp_path):
    (tmp_path / "omega.txt").write_text("0.1 0.2 0.3")
    job = Job(tmp_path, "model: {frequencies: omega.txt}\ngrid: {N: 3, delta: 1}\n", "--options=--hold")
    (tmp_path / "omega.txt").unlink()
    call("scontrol", "release", job.id)
    assert ending(job.id) == ("FAILED", 2, 0), job.log
    assert "omega.txt: cannot be read" in job.log


def test_a_killed_leg_is_not_requeued(tmp_path):
    job = Job(
        tmp_path, ENDLESS, "--launcher", """sh -c 'echo $$ >"$0"; exec "$@"' """ + str(tmp_path / "pid")
    )
    wait_for(lambda: "writer:" in job.log)
    psutil.Process(int((tmp_path / "pid").read_text())).kill()
    assert ending(job.id) == ("FAILED", 1, 0), job.log
    assert job.reasons == ["unfinished"]


@needs_parallel_hdf5
@pytest.mark.parametrize(
    ("victim", "mishap", "others", "end"),
    [
        pytest.param(0, "kill", "terminate", ("FAILED", 1, 0), id="rank 0 dies"),
        pytest.param(1, "kill", None, ("FAILED", 1, 0), id="the launcher ignores a death"),
        pytest.param(1, "suspend", "terminate", ("FAILED", 1, 0), id="only the launcher sees a death"),
        pytest.param(1, "suspend", None, ("FAILED", 75, 0), id="a worker freezes"),
    ],
)
def test_a_dead_rank_is_no_stall_however_long_slurm_spares_the_others(tmp_path, victim, mishap, others, end):
    """SLURM 26.05 sends the others SIGTERM, and kills them after KillWait. Here that time never comes."""
    # Each rank's shell lives until both ranks are gone, and so hides the first death from the launcher.
    shell = '"$@" & echo $! >"$0$PMIX_RANK"; wait; other=$(cat "$0$((1 - PMIX_RANK))"); '
    shell += "while kill -0 $other; do sleep 0.2; done"
    launcher = shlex.join([*launcher_command(2), "sh", "-c", shell, f"{tmp_path}/pid"])
    options = ("--tasks=2", "--stall-timeout=2s", "--max-restarts=0")
    job = Job(tmp_path, ENDLESS, *options, "--launcher", launcher)
    wait_for(lambda: "writer:" in job.log and support.computes(job.output))
    ranks = [psutil.Process(int((tmp_path / f"pid{rank}").read_text())) for rank in range(2)]
    getattr(ranks[victim], mishap)()
    if others:
        getattr(ranks[1 - victim], others)()
    assert ending(job.id) == end, job.log
    assert ("a rank was killed" if end[1] == 1 else "it has reached max_restarts") in job.log


@pytest.mark.parametrize("tasks", [1, pytest.param(2, marks=needs_parallel_hdf5)])
def test_scancel_saves_the_work_and_is_final(tmp_path, tasks):
    job = Job(tmp_path, ENDLESS, "--tasks", tasks)
    wait_for(lambda: "writer:" in job.log)
    with pytest.raises(InputError, match=f"job {job.id} is running on it"):
        invoke(*job.arguments)
    call("scancel", job.id)
    assert ending(job.id)[::2] == ("CANCELLED", 0), job.log
    assert job.reasons == ["SIGTERM"], job.log
    assert read_status(job.output)["legs"][0]["site_steps"] > 0


def test_a_job_that_slurm_refuses_is_bad_input(tmp_path):
    (tmp_path / "sweep.yaml").write_text(SHORT)
    done = call(
        "hpcring", "submit", "sweep.yaml", "-o", "out.h5", "--partition=no", cwd=tmp_path, check=False
    )
    assert (done.returncode, "invalid partition" in done.stderr) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.yaml"]


def test_a_printed_script_can_be_submitted_by_hand(tmp_path):
    output = tmp_path / 'it\'s "my" %j $HOME #1.h5'
    (tmp_path / "sweep.yaml").write_text(SHORT)
    script = invoke(tmp_path / "sweep.yaml", "-o", output, "--dry-run")
    assert ending(call("sbatch", "--parsable", input=script).stdout.strip()) == ("COMPLETED", 0, 0)
    assert "the sweep is finished" in Path(f"{output}.log").read_text()


@needs_parallel_hdf5
@pytest.mark.parametrize(
    ("script", "resources", "made"),
    [
        ("one-node", ["--ntasks=1"], "o t.h5"),
        ("many-nodes", ["--nodes=1", "--ntasks-per-node=2"], "o t.h5"),
        ("sweep-then-analyse", ["--ntasks=1"], "o t/report.html"),
        ("cluster-study", ["--ntasks=1"], "results/cluster.h5"),
    ],
)
def test_the_example_scripts_run(tmp_path, script, resources, made):
    config = tmp_path / "configs/study/cluster.yaml"
    config.parent.mkdir(parents=True)
    config.write_text(SHORT)
    arguments = [] if script == "cluster-study" else [config, "o t.h5"]
    queued = call(
        "sbatch", "--parsable", *resources, ROOT / f"jobs/{script}.sbatch", *arguments, cwd=tmp_path
    )
    assert ending(queued.stdout.strip()) == ("COMPLETED", 0, 0), next(tmp_path.glob("*.log")).read_text()
    assert (tmp_path / made).exists()
    assert hpcring.load(next(tmp_path.rglob("*.h5"))).legs[0]["ranks"] == int(resources[-1][-1])
