"""Fixtures that run `hpcring paper --quick` once, and share its output among the tests."""

import subprocess
import sys

import pytest

from hpcring.paper.evidence import gather
from hpcring.paper.plan import QUICK


@pytest.fixture(scope="session")
def paper():
    """A function that runs `hpcring paper` with the given arguments, and returns the finished process."""

    def call(*arguments, **options):
        command = [sys.executable, "-m", "hpcring", "paper", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=400, **options)

    return call


@pytest.fixture(scope="session")
def quick_run(paper, tmp_path_factory):
    """The folder of a finished quick run, and the process that made it.

    The folder has a space and a $ in its name, and held a file of the user's before the run.
    """
    folder = tmp_path_factory.mktemp("paper") / "my $figures"
    folder.mkdir()
    (folder / "notes.txt").write_text("mine")
    done = paper("--quick", "-o", folder, cwd=folder.parent)
    assert done.returncode == 0, done.stderr
    return folder, done


@pytest.fixture(scope="session")
def evidence(quick_run):
    """The results of the quick run, as the figures and claims get them."""
    return gather(QUICK, quick_run[0] / "sweeps-quick", threads=1)
