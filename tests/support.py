"""What several test files share."""

import re
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import yaml

import hpcring
from hpcring.model.frequencies import DISTRIBUTIONS
from hpcring.storage.status import read_status
from hpcring.sweep import runner
from hpcring.sweep.launch import launcher_command
from hpcring.sweep.stopping import Stopper
from tools.kill_test import datasets, rank_of


def random_ring(size, delta, seed, distribution="uniform"):
    """Frequencies, and phases in radians."""
    random = np.random.default_rng(seed)
    return delta * DISTRIBUTIONS[distribution].pattern(random.random(size)), random.uniform(
        0, 2 * np.pi, size
    )


def angle_between(first, second):
    """The largest difference between two sets of phases, mod 2π."""
    return np.abs(np.angle(np.exp(1j * (first - second)))).max()


TINY = {
    "grid": {"N": [5, 33, 150], "delta": [0.0, 1.5, 2.1, 3.0], "seeds": 5},
    "time": {"transient": 20, "measure": 10},
}
ENDLESS = {"grid": {"N": [100, 20000], "delta": 3, "seeds": 2}, "time": {"transient": 1e7}}
needs_parallel_hdf5 = pytest.mark.skipif(not h5py.get_config().mpi, reason="needs parallel HDF5")


def changed(config, **sections):
    """A copy of the config, with these sections updated."""
    return config | {k: config.get(k, {}) | v if isinstance(v, dict) else v for k, v in sections.items()}


def save(path, config):
    path.write_text(yaml.safe_dump(config))
    return path


def command(*arguments, ranks=None):
    """The command line of hpcring, under mpiexec if `ranks` is given."""
    launcher = launcher_command(ranks) if ranks else []
    return [*launcher, sys.executable, "-m", "hpcring", *map(str, arguments)]


def cli(*arguments, ranks=None, **options):
    line = command(*arguments, ranks=ranks)
    return subprocess.run(
        line, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=180, **options
    )


def wait_for(condition, patience=120, pause=0.02):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)


def computes(output):
    return output.exists() and read_status(output)["seconds_left"] is not None


@contextmanager
def running(tmp_path, *options, ranks=None, config=ENDLESS, **popen):
    """An endless sweep that is under way. Whatever is left of it is ended afterwards."""
    output = tmp_path / "out.h5"
    line = command(
        "run",
        save(tmp_path / "c.yaml", config),
        "-o",
        output,
        "--checkpoint-every=0.2",
        *options,
        ranks=ranks,
    )
    job, family = subprocess.Popen(line, stdin=subprocess.DEVNULL, **popen), []
    try:
        wait_for(lambda: job.poll() is not None or computes(output), pause=0.1)
        family = psutil.Process(job.pid).children(recursive=True)
        yield job, family, output
    finally:
        for process in (job, *family):
            with suppress(psutil.Error):
                process.kill()
        job.wait(60)


def rank_in(family, number):
    return next(process for process in family if rank_of(process) == str(number))


def contents(folder):
    return {path: path.read_bytes() if path.is_file() else None for path in folder.rglob("*")}


def interrupted(config, path, monkeypatch):
    with monkeypatch.context() as patch:
        stop_after(patch, 4)
        for _ in range(3):
            assert not hpcring.run(config, path).finished


def stop_after(monkeypatch, looks):
    """Stop the next legs after a number of short slices, which no clock decides."""

    def reason(self):
        self.looks = getattr(self, "looks", 0) + 1
        return "max-time" if self.looks > looks else None

    monkeypatch.setattr(runner, "SLICE", 40_000)
    monkeypatch.setattr(Stopper, "reason", reason)


def assert_carried_on_in_legs(config, origin, folder, monkeypatch, looks):
    """It writes out.h5 in stopped legs, and afresh.h5."""
    hpcring.run(config, folder / "afresh.h5")
    stop_after(monkeypatch, looks)
    while not hpcring.run(config, folder / "out.h5", from_=origin).finished:
        pass
    assert len(hpcring.load(folder / "out.h5").legs) > 2
    assert datasets(folder / "out.h5") == datasets(folder / "afresh.h5")


ROOT = Path(__file__).parents[1]


def manual_example(heading):
    """The code under that heading of docs/extending.md."""
    page = (ROOT / "docs/extending.md").read_text()
    return re.search(rf"## {heading}\n.*?```python\n(.*?)```", page, re.DOTALL)[1]


def with_new_file(package, source, script, folder):
    """What a script prints in `folder`, in a process whose hpcring has one more file in that package."""
    (folder / "added").mkdir(exist_ok=True)
    (folder / "added/added.py").write_text(source)
    setup = (
        f"import sys, hpcring.{package} as p; p.__path__.append('added'); sys.path.append({str(ROOT)!r})\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", setup + script], cwd=folder, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
