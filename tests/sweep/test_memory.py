"""Too little memory is found out before any work."""

import resource

import pytest

import hpcring
from hpcring.config.schema import read_config
from hpcring.errors import HpcringError, InputError
from hpcring.parallel import machine
from hpcring.parallel.machine import MemoryLimit
from hpcring.sweep import runner
from hpcring.sweep.grid import Sweep
from hpcring.sweep.resource_checks import check_memory
from tests.support import TINY, cli, save

HUGE = {"grid": {"N": 10**8, "delta": 3}}


@pytest.mark.parametrize(("limit", "flag"), [(resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")])
def test_a_limit_of_the_process(tmp_path, limit, flag):
    arguments = ("run", save(tmp_path / "c.yaml", HUGE), "-o", tmp_path / "out.h5")
    done = cli(*arguments, preexec_fn=lambda: resource.setrlimit(limit, (3_000_000 * 1024,) * 2))
    assert done.returncode == 2
    assert f"`ulimit {flag}`" in done.stderr
    assert "allows 3.07 GB" in done.stderr
    assert done.stderr.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["c.yaml"]


@pytest.mark.parametrize(
    "variables", [{"SLURM_MEM_PER_NODE": "2000"}, {"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "4"}]
)
def test_the_limit_of_the_job(tmp_path, monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=r"grid\.N.* the job or container on .* allows 2\.1 GB"):
        hpcring.run(HUGE, tmp_path / "out.h5")


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job/step", "memory/job/memory.limit_in_bytes")],
)
def test_the_limit_of_a_cgroup_above(tmp_path, monkeypatch, line, file):
    path = tmp_path / file
    (path.parent / "step").mkdir(parents=True)
    path.write_text("1500000000\n")
    (path.parent / "step" / path.name).write_text("max\n")
    (tmp_path / "self").write_text(f"1:cpu:/\n{line}\n")
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "self")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    with pytest.raises(InputError, match=r"allows 1\.5 GB"):
        hpcring.run(HUGE, tmp_path / "out.h5")


def test_ranks_share_a_nodes_memory_but_only_those_with_a_large_run_need_much():
    def check(large_runs, hosts):
        config = {"grid": {"N": [10, 10**8], "delta": 3, "seeds": {10: 50, 10**8: large_runs}}}
        check_memory(Sweep(read_config(config)), [{MemoryLimit(20e9, host, ""): 10**8} for host in hosts])

    check(2, "aaaa")
    check(4, "aabb")
    with pytest.raises(InputError, match=r"24\.4 GB of memory for 4 ranks, but a allows 20 GB"):
        check(3, "aaaa")


def test_memory_that_runs_out_all_the_same_gets_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(runner.Runner, "advance", lambda _: bytearray(2**60))
    with pytest.raises(HpcringError, match="out of memory"):
        hpcring.run(TINY, tmp_path / "out.h5")
