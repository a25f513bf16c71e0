"""Which MPI library mpi4py loads."""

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

_PATIENCE = 300.0  # seconds; a cluster's file system can be slow to load a library


@dataclass(frozen=True)
class Library:
    vendor: str
    version: list[int]
    text: str  # all that it says of itself

    def __str__(self) -> str:
        return f"{self.vendor} {'.'.join(map(str, self.version))}"


def mpi_library() -> Any:
    """mpi4py's MPI module, which is not started if it was not imported before. The caller has to start it."""
    try:
        import mpi4py

        users_choice, mpi4py.rc.initialize = mpi4py.rc.initialize, False
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "suspicious MPI execution")  # `join` tests that itself
                from mpi4py import MPI
        finally:
            mpi4py.rc.initialize = users_choice
    except (ImportError, RuntimeError) as error:
        raise _missing(str(error)) from None
    return MPI


def describe_library() -> Library:
    """Unless it is loaded already, a process of its own asks it.

    Loading can abort. And a module that is imported but not started would abort the user's next call of MPI.
    """
    if "mpi4py.MPI" in sys.modules:
        return _describe_here()
    if not find_spec("mpi4py"):
        raise _missing("mpi4py is not installed")
    return _describe_elsewhere()


def _describe_here() -> Library:
    module = mpi_library()
    vendor, version = module.get_vendor()
    return Library(vendor, list(version), module.Get_library_version())


@cache
def _describe_elsewhere() -> Library:
    try:
        asked = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            env=os.environ | {"MPI4PY_RC_INITIALIZE": "0"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_PATIENCE,
            start_new_session=True,  # Ctrl-C is for the caller to answer
        )
    except subprocess.TimeoutExpired:
        raise _missing(f"loading it takes over {_PATIENCE:g} s") from None
    if asked.returncode:
        raise _missing(asked.stderr.strip().rpartition("\n")[2] or f"exit status {asked.returncode}")
    return Library(**json.loads(asked.stdout.splitlines()[-1]))


def _missing(cause: str) -> InputError:
    return InputError(
        f"several ranks need an MPI library, and none loads ({cause.splitlines()[0]}). On a laptop: "
        "`pip install mpich`. On a cluster: load the MPI module."
    )


if __name__ == "__main__":
    from mpi4py import MPI  # noqa: F401  (a failure shows its own cause)

    print(json.dumps(vars(_describe_here())))
