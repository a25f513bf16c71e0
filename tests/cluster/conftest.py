"""Three hosts under a real SLURM, from tools/three-hosts.sh. `make test-cluster` runs these tests."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from hpcring.storage.status import read_status
from tests.support import save, wait_for

SCRIPT = Path(__file__).parents[2] / "tools/three-hosts.sh"
HPCRING = Path(sys.executable).with_name("hpcring")


class Cluster:
    """Drives tools/three-hosts.sh. Commands run on n0 by default; n1 to n3 take two ranks each."""

    def __init__(self, folder):
        self.folder = folder

    def do(self, action, *arguments, check=True, **options):
        """Run one action of the script, such as "cut" or "crash"."""
        line = [SCRIPT, action, self.folder, *map(str, arguments)]
        if "input" not in options:
            options["stdin"] = subprocess.DEVNULL
        # Clusters that run at once have the same host names and process ids, by which MPI may name files.
        options["env"] = options.get("env", os.environ) | {"TMPDIR": str(self.folder)}
        done = subprocess.run(line, capture_output=True, text=True, timeout=180, **options)
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    def call(self, *command, host="n0", **options):
        """Run a command on a host."""
        return self.do("on", host, *command, **options)

    def processes(self, host):
        return psutil.Process(int((self.folder / f"{host}.pid").read_text())).children(recursive=True)

    def rank(self, number):
        for process in self.processes(f"n{number // 2 + 1}"):
            with suppress(psutil.Error):
                if "run" in process.cmdline() and process.environ().get("SLURM_PROCID") == str(number):
                    return process
        raise AssertionError(f"rank {number} is not running")

    def record(self, job):
        """The fields that `scontrol show job` prints."""
        return dict(re.findall(r"(\w+)=(\S+)", self.call("scontrol", "show", "job", job).stdout))

    def ending(self, job):
        """Wait for the job to end, and return its final state and its number of restarts."""
        wait_for(lambda: not self.call("squeue", "-h", "-j", job).stdout, patience=240, pause=0.5)
        record = self.record(job)
        return record["JobState"], int(record["Restarts"])


class Job:
    """A submitted sweep, with six ranks and a limit of an hour unless the flags say otherwise.

    `through` is a command, such as srun, under which `hpcring submit` itself is run.
    """

    def __init__(self, cluster, folder, config, *flags, through=()):
        self.cluster, self.config, self.output = cluster, save(folder / "c.yaml", config), folder / "out.h5"
        self.arguments = (self.config, "-o", self.output)
        self.id = cluster.call(
            *through, HPCRING, "submit", *self.arguments, "--tasks=6", *flags
        ).stdout.strip()

    @property
    def log(self):
        return Path(f"{self.output}.log").read_text()

    @property
    def reasons(self):
        return [leg["reason"] for leg in read_status(self.output)["legs"]]

    @property
    def record(self):
        return self.cluster.record(self.id)

    def ending(self):
        return self.cluster.ending(self.id)

    def wait_until_it_computes(self, runs=0):
        def computing():
            state = read_status(self.output) if self.output.exists() else {"legs": []}
            begun = state["legs"] and state["legs"][-1]["job_id"] == self.id
            return begun and state["computed"] >= runs and state["seconds_left"] is not None

        wait_for(computing, pause=0.1)


@pytest.fixture(scope="session")
def hosts(compiled):
    able = subprocess.run([SCRIPT, "check"], capture_output=True, text=True, timeout=60)
    if able.returncode:
        pytest.skip(f"needs SLURM on three hosts. {able.stderr}")
    cluster = Cluster(Path(tempfile.mkdtemp(prefix="hosts", dir="/tmp")))
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the hosts are stopped then too
    try:
        cluster.do("start")
        yield cluster
    finally:
        cluster.do("stop")
        shutil.rmtree(cluster.folder)


@pytest.fixture
def cluster(hosts):
    yield hosts
    hosts.call("scancel", "--user=root")
    hosts.do("mend")
    wait_for(lambda: not hosts.call("squeue", "-h").stdout, pause=0.5)


@pytest.fixture
def submit(cluster, tmp_path):
    """A function that submits a Job. Each job's log is shown if the test fails."""
    yield lambda *arguments, **options: Job(cluster, tmp_path, *arguments, **options)
    for log in tmp_path.glob("*.log"):
        print(log.read_text())
