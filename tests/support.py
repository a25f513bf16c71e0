"""What several test files share."""

import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
import yaml

from hpcring.ring.frequencies import DISTRIBUTIONS
from hpcring.sweep import runner
from hpcring.sweep.launch import launcher_command
from hpcring.sweep.stopping import Stopper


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


def wait_for(condition, patience=120):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def stop_after(monkeypatch, looks):
    """Stop the next legs after a number of short slices, which no clock decides."""

    def reason(self):
        self.looks = getattr(self, "looks", 0) + 1
        return "max-time" if self.looks > looks else None

    monkeypatch.setattr(runner, "SLICE", 40_000)
    monkeypatch.setattr(Stopper, "reason", reason)
