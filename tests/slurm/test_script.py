"""A job's resources, batch script, launcher and rules for requeueing, tested without SLURM."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcring
from hpcring.cli.plan import plan
from hpcring.cli.submit import submit
from hpcring.config.resources import Resources
from hpcring.config.schema import read_config
from hpcring.errors import InputError
from hpcring.slurm.job import reason_to_end
from hpcring.slurm.script import write_batch
from hpcring.slurm.step import launcher_for, step_environment

MPICH = "MPICH Version:      4.2.3\nMPICH Device:       ch4:ofi\nMPICH configure:   "
GRID = "grid: {N: 8, delta: 2.5, seeds: 2}\ntime: {transient: 1, measure: 1}\n"


@pytest.fixture
def config(tmp_path):
    def write(slurm="{}", text=GRID):
        path = tmp_path / "sweep.yaml"
        path.write_text(f"{text}slurm: {slurm}\n")
        return path

    return write


def invoke(config, *flags, output="out.h5"):
    arguments = [str(config), "-o", str(config.parent / output), *flags]
    return CliRunner().invoke(submit, arguments, catch_exceptions=False)


def directives(config, *flags):
    script = invoke(config, "--dry-run", *flags).stdout
    return [line.removeprefix("#SBATCH ") for line in script.splitlines() if line.startswith("#SBATCH ")]


@pytest.mark.parametrize(
    ("typed", "asked"),
    [
        ("1:30:00", "01:30:00"),
        ("90m", "01:30:00"),
        ("1.5 Hours", "01:30:00"),
        ("61s", "00:02:00"),
        ("2-00:00:00", "48:00:00"),
        ("1-12", "36:00:00"),
        ("1-12:30", "36:30:00"),
    ],
)
def test_time_limits_mean_what_was_typed(config, typed, asked):
    assert f"--time={asked}" in directives(config(f"{{time: {typed}}}"))


@pytest.mark.parametrize(
    ("slurm", "message"),
    [
        ("{time: 90}", "no unit"),
        ("{time: '30:00'}", "hours:minutes or minutes:seconds"),
        ("{time: 10s}", "between a minute and a year"),
        ("{time: 10m, margin: 10m}", "no time to compute"),
        ("{nodes: 4}", "4 nodes need at least as many tasks"),
        ("{tasks: 0}", "slurm.tasks"),
        ("{memory: 2000}", "like 500M or 2G"),
        ("{memory: 2G, options: --mem=4G}", "Keep one"),
        ('{account: "a\\nb"}', "one line"),
        ("{partition: a b}", "not a SLURM name"),
        ("{modules: module load gcc}", "names alone"),
        ('{launcher: "srun \'"}', "open quote"),
        ("{options: [--time=5]}", "use the key 'time'"),
        ("{options: -p short}", "long sbatch option"),
        ("{task: 2}", "Did you mean 'tasks'"),
    ],
)
def test_unclear_resources_are_refused(config, slurm, message):
    with pytest.raises(InputError, match=message):
        directives(config(slurm))


def test_flags_override_the_config(config):
    path = config("{account: a, partition: [p, q], nodes: 2, tasks: 8, memory: 1.5 GB, options: --qos=long}")
    assert set(directives(path, "--account", "b", "--tasks", "16", "--threads", "4")) >= {
        *("--account=b", "--partition=p,q", "--nodes=2", "--ntasks=16", "--cpus-per-task=4"),
        *("--mem-per-cpu=1536M", "--qos=long", "--requeue", "--open-mode=append"),
    }
    with pytest.raises(InputError, match="--max-restarts: 'many' is not a number"):
        directives(path, "--max-restarts", "many")


def test_a_dry_run_writes_nothing(config):
    path = config()
    assert invoke(path, "--dry-run", output="new/out.h5").stdout.startswith("#!/bin/bash\n")
    assert list(path.parent.iterdir()) == [path]


def test_the_script_holds_the_config_with_absolute_paths(config, tmp_path, monkeypatch):
    (tmp_path / "ω #1.txt").write_text("0.1\n-0.2\n0.3\n")
    config(text='model: {frequencies: "ω #1.txt"}\ngrid: {N: 3, delta: {center: 2, scaled: [-1, 1]}}\n')
    monkeypatch.chdir(tmp_path)
    script = invoke(Path("sweep.yaml"), "--dry-run").stdout
    copy = tmp_path / "elsewhere" / "copy.yaml"
    copy.parent.mkdir()
    copy.write_text(script.split("<<'END OF CONFIG'\n")[1].removesuffix("END OF CONFIG\n"))
    assert read_config(copy).resolved() == read_config("sweep.yaml").resolved()


@pytest.fixture(scope="module")
def echo(tmp_path_factory):
    """A program that prints its arguments and its standard input."""
    path = tmp_path_factory.mktemp("echo") / "it's here"
    path.write_text("#!/bin/sh\nprintf '%s\\0' \"$@\"\ncat\n")
    path.chmod(0o755)
    return str(path)


AWKWARD = st.text(" '\"$`%#;&|*?!~(){}<>=é-a", min_size=1, max_size=12).filter(str.strip).map(str.strip)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(name=AWKWARD, word=AWKWARD)
def test_bash_passes_any_text_on_unchanged(echo, name, word):
    output, content = Path("/data", name, "out.h5"), {"model": {"frequencies": f"{name}\nEND OF CONFIG\n"}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "executable", echo)
        batch = write_batch(content, Path("/", name), output, Resources(launcher=["srun", word]))
    done = subprocess.run(
        ["bash", "-c", batch.script], capture_output=True, text=True, timeout=30, check=True
    )
    *arguments, standard_input = done.stdout.split("\0")
    assert f"--output={output}" in arguments
    assert shlex.split(arguments[-1].removeprefix("--launcher=")) == ["srun", word]
    assert yaml.safe_load(standard_input) == content


@pytest.mark.parametrize("output", ["new\nline.h5", "back\\slash.h5"])
def test_a_path_that_slurm_would_alter_is_refused(config, output):
    with pytest.raises(InputError, match=r"control character|backslash"):
        invoke(config(), "--dry-run", output=output)


def test_a_bad_config_or_output_is_refused_before_it_is_queued(config, tmp_path):
    with pytest.raises(InputError, match=r"grid\.N"):
        invoke(config(text="grid: {N: 2, delta: 1}\n"))
    (tmp_path / "out.h5").write_text("a thesis")
    with pytest.raises(InputError, match=r"out\.h5"):
        invoke(config())
    assert (tmp_path / "out.h5").read_text() == "a thesis"


def test_a_finished_sweep_needs_no_job(config, tmp_path):
    hpcring.run(config(), tmp_path / "out.h5")
    result = invoke(config())
    assert (result.exit_code, result.stdout) == (0, "")
    assert not (tmp_path / "out.h5.log").exists()


def test_in_job_needs_a_job(config, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    with pytest.raises(InputError, match="no SLURM job"):
        invoke(config(), "--in-job")
    with pytest.raises(InputError, match="--tasks has no effect"):
        invoke(config(), "--in-job", "--tasks", "2")


def test_resolved_resources_are_valid_resources(config):
    resources = read_config(
        config("{time: 2h, margin: 90s, memory: 2G, launcher: srun -l, modules: a b}")
    ).slurm
    assert Resources.model_validate(json.loads(resources.model_dump_json())) == resources


@pytest.mark.parametrize("reason", ["max-time", "SIGUSR1", "SIGTERM", "SIGINT", "stop file"])
def test_only_running_out_of_time_requeues(reason):
    verdict = reason_to_end({"reason": reason, "site_steps": 1}, cancelled=False, restarts=0, cap=1)
    assert (verdict is None) == (reason in ("max-time", "SIGUSR1"))


@pytest.mark.parametrize("reason", ["stalled", "preempted", "node lost"])
def test_a_mishap_requeues_without_progress_but_not_past_the_cap_or_a_cancel(reason):
    assert reason_to_end({"reason": reason}, cancelled=False, restarts=0, cap=1) is None
    assert "max_restarts" in reason_to_end({"reason": reason}, cancelled=False, restarts=1, cap=1)
    assert "cancelled" in reason_to_end({"reason": reason}, cancelled=True, restarts=0, cap=1)


@pytest.mark.parametrize(
    ("library", "named", "last"),
    [
        ("Open MPI v5", "", "--mpi=pmix"),
        ("MPICH Version: 4", "", "--mpi=pmi2"),
        (f"{MPICH} --with-libfabric=/opt/cray/libfabric --prefix=/home/Intel/pmix", "", "--mpi=pmi2"),
        (f"{MPICH} --with-pmix=/usr/lib/x86_64-linux-gnu/pmix2", "", "--mpi=pmix"),
        (f"{MPICH} '--with-pmi=pmix' '--with-pm=none'", "", "--mpi=pmix"),
        (f"{MPICH} --with-pmix=no --without-pmix", "", "--mpi=pmi2"),
        (f"{MPICH} --with-pmi=pmi2 --with-pmix=/usr", "", "--mpi=pmi2"),
        (f"{MPICH} --with-pmi2=/opt/cray/pe/pmi/6", "", "--kill-on-bad-exit=1"),
        ("MPI VERSION    : CRAY MPICH version 8.1.25.17 (ANL base 3.4a2)", "", "--kill-on-bad-exit=1"),
        ("Open MPI v5.0.3, package: Open MPI builder@cray-login Distribution", "", "--mpi=pmix"),
        ("Intel(R) MPI Library 2021", "/usr/lib/libpmi2.so", "--mpi=pmi2"),
        ("Intel(R) MPI Library 2021", "/usr/lib/libpmi.so", "--kill-on-bad-exit=1"),
        ("Intel(R) MPI Library 2021", "", "4"),  # the last word of `mpiexec -n 4`
    ],
)
def test_the_launcher_suits_the_library(monkeypatch, library, named, last):
    monkeypatch.setenv("I_MPI_PMI_LIBRARY", named)
    assert launcher_for(library, "none pmi2 pmix", 4)[-1] == last


def test_a_script_submitted_by_hand_from_a_job_sheds_what_would_fail_its_srun(monkeypatch):
    inherited = (
        "SLURM_CPU_BIND",
        "SLURM_CPU_BIND_LIST",
        "SLURM_MEM_PER_NODE",
        "SLURM_STEP_NUM_TASKS",
        "PMI_SIZE",
    )
    for name in (*inherited, "SLURM_MEM_PER_CPU", "SLURM_JOB_ID", "OMPI_MCA_io"):
        monkeypatch.setenv(name, "1")
    assert not set(inherited) & set(step_environment())
    assert {"SLURM_JOB_ID", "OMPI_MCA_io"} <= set(step_environment())


def test_a_binding_that_a_script_sets_itself_is_kept(monkeypatch):
    monkeypatch.setenv("SLURM_CPU_BIND", "cores")
    assert step_environment()["SLURM_CPU_BIND"] == "cores"


FOR_A_CLUSTER = """
grid:
  N: [4096, 16384, 65536, 262144, 1048576]
  delta: {start: 1.84, stop: 2.04, step: 0.01}
  seeds: {4096: 400, 16384: 400, 65536: 200, 262144: 100, 1048576: 50}
time: {method: fast, transient: 750000, measure: 250000}
record: {activity: true, final_state: true}
"""


def test_a_laptop_prints_the_plan_and_the_script_of_a_sweep_that_only_a_cluster_can_hold(config, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**9))
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    path = config("{account: phys, tasks: 256, time: 12h, memory: 2G}", text=FOR_A_CLUSTER)
    assert "--ntasks=256" in directives(path)
    assert invoke(path, "--dry-run", output="sweep.yaml/no such folder here/out.h5").exit_code == 0
    planned = CliRunner().invoke(plan, [str(path)], catch_exceptions=False).stdout
    needed = json.loads(CliRunner().invoke(plan, [str(path), "--json"]).stdout)["disk_bytes"]
    assert "runs:         24150\n" in planned
    assert f"{needed / 1e9:.3g}GB while it runs on 256 ranks\nfree here:    1.00GB" in planned
    with pytest.raises(InputError, match=f"needs {needed / 1e9:.3g} GB of disk while it runs, .* 1 GB free"):
        invoke(path)


def test_a_job_with_too_little_memory_is_not_queued(config):
    path = config("{tasks: 4, memory: 1G}", text="grid: {N: 2e7, delta: 3, seeds: 4}\n")
    with pytest.raises(
        InputError, match=r"6\.4 GB of memory for 4 ranks, but the job's 'memory' allows 4\.29"
    ):
        invoke(path, "--dry-run")
    assert "--mem-per-cpu=2048M" in directives(path, "--memory=2G")
