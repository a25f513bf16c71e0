"""Loads the MPI library through mpi4py without starting MPI, and finds out which library it is.

The answer decides which launcher can start the ranks. Run as a program, this file prints it as JSON.
"""

import json
import os
import subprocess
import sys
import warnings
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from typing import Any

from hpcring.errors import InputError

_LOAD_TIMEOUT = 300.0  # seconds; a cluster's file system can be slow to load a library


@dataclass(frozen=True)
class Library:
    vendor: str  # such as "Open MPI" or "MPICH"
    version: list[int]  # major, minor and micro
    text: str  # what MPI_Get_library_version returns, which may include the options of the build

    def __str__(self) -> str:
        return f"{self.vendor} {'.'.join(map(str, self.version))}"


def mpi_library() -> Any:
    """Import and return `mpi4py.MPI`, without starting MPI. Raises InputError if no library loads."""
    try:
        import mpi4py

        users_choice = mpi4py.rc.initialize
        mpi4py.rc.initialize = False
        try:
            with warnings.catch_warnings():
                # `join` in sweep/launch.py checks for itself that the launcher matches the library.
                warnings.filterwarnings("ignore", "suspicious MPI execution")
                from mpi4py import MPI
        finally:
            mpi4py.rc.initialize = users_choice
    except (ImportError, RuntimeError) as error:
        raise _missing(str(error)) from None
    return MPI


def describe_library() -> Library:
    """Say which MPI library mpi4py loads. Raises InputError if none does.

    Unless the library is loaded already, a child process is asked, for two reasons. Loading can abort the
    process. And if mpi4py were imported here without starting MPI, a user's next call of MPI would abort.
    """
    if "mpi4py.MPI" in sys.modules:
        return _describe_here()
    if not find_spec("mpi4py"):
        raise _missing("mpi4py is not installed")
    return _describe_in_child()


def _describe_here() -> Library:
    module = mpi_library()
    vendor, version = module.get_vendor()
    return Library(vendor, list(version), module.Get_library_version())


@cache
def _describe_in_child() -> Library:
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            env=os.environ | {"MPI4PY_RC_INITIALIZE": "0"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_LOAD_TIMEOUT,
            start_new_session=True,  # Ctrl-C is for the caller to answer
        )
    except subprocess.TimeoutExpired:
        raise _missing(f"loading it takes over {_LOAD_TIMEOUT:g} s") from None
    if child.returncode:
        raise _missing(child.stderr.strip().rpartition("\n")[2] or f"exit status {child.returncode}")
    return Library(**json.loads(child.stdout.splitlines()[-1]))


def _missing(cause: str) -> InputError:
    return InputError(
        f"several ranks need an MPI library, and none loads ({cause.splitlines()[0]}). On a laptop: "
        "`pip install mpich`. On a cluster: load the MPI module."
    )


if __name__ == "__main__":
    from mpi4py import MPI  # noqa: F401  (so that a failure prints its own cause as the last line)

    print(json.dumps(vars(_describe_here())))
