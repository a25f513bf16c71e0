import os

import pytest

# pytest-mpi asks for the number of ranks before any test has started MPI.
os.environ.setdefault(
    "MPI4PY_RC_INITIALIZE", str(int(bool({"OMPI_COMM_WORLD_SIZE", "PMI_FD"} & set(os.environ))))
)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Under `make test`, a test that skips for want of MPI, parallel HDF5 or SLURM has failed."""
    report = yield
    if report.skipped and os.environ.get("HPCRING_REQUIRE_STACK"):
        reason = str(report.longrepr[2] if isinstance(report.longrepr, tuple) else report.longrepr)
        if any(word in reason.lower() for word in ("mpi", "hdf5", "slurm")):
            report.outcome, report.longrepr = "failed", f"this test may not skip here: {reason}"
    return report


@pytest.fixture(scope="session")
def compiled():
    """Fill the cache once, so that no subprocess spends its time-out on compiling."""
    from hpcring.observe.simulation import compile_kernels

    compile_kernels()


@pytest.fixture(scope="session")
def compiled_fast():
    from hpcring.observe.simulation import compile_kernels

    compile_kernels("fast")
