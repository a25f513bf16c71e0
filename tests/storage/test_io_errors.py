"""Trouble with the file system is retried or reported. It is never taken for damage, or for absence."""

import errno
import io
import itertools
import os
import shutil
import subprocess
import sys

import h5py
import pytest

import hpcring
from hpcring.errors import HpcringError
from hpcring.storage import checkpoints, files, paths, reading
from hpcring.sweep.launch import launcher_command
from tests.support import TINY, changed, command, contents, interrupted, needs_parallel_hdf5, save
from tools.kill_test import datasets

CHAINED = changed(TINY, grid={"N": [33, 150], "continuation": "up"})


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    """A sweep with results, rows and states."""
    interrupted(CHAINED, tmp_path / "sweep/out.h5", monkeypatch)
    return tmp_path / "sweep/out.h5"


def fail_reads(monkeypatch, number, fails):
    """Make the n-th read of any file raise if `fails(n)`."""
    count = itertools.count()

    class Failing(io.FileIO):
        def readinto(self, view):
            if fails(next(count)):
                raise OSError(number, os.strerror(number))
            return super().readinto(view)

    monkeypatch.setattr(reading.io, "FileIO", Failing)
    monkeypatch.setattr(paths, "_PAUSES", (1e-9, 1e-9))
    return count


class Reached(BaseException):
    pass


def test_wherever_reads_begin_to_fail_every_file_stays_as_it_was(stopped, monkeypatch):
    def stop(*_):
        raise Reached

    monkeypatch.setattr(checkpoints, "commit", stop)  # the first change that a leg is meant to make
    before = contents(stopped.parent)
    for action in (lambda: hpcring.run(CHAINED, stopped), lambda: hpcring.load(stopped) and stop()):
        with monkeypatch.context() as patch, pytest.raises(Reached):
            count = fail_reads(patch, errno.EIO, lambda _: False)
            action()
        reads = next(count)
        assert reads > 50
        for first in range(0, reads, reads // 45):
            number = (errno.EIO, errno.ESTALE)[first % 2]
            with monkeypatch.context() as patch:
                fail_reads(patch, number, lambda n, first=first: n >= first)
                with pytest.raises(paths.Unreadable, match=os.strerror(number)):
                    action()
            assert contents(stopped.parent) == before


@pytest.mark.parametrize("number", [errno.EIO, errno.ESTALE, errno.EBUSY])
def test_transient_errors_are_retried(stopped, tmp_path, monkeypatch, caplog, number):
    hpcring.run(CHAINED, tmp_path / "unbroken.h5")
    fail_reads(monkeypatch, number, lambda n: n % 3 > 0)
    assert hpcring.run(CHAINED, stopped).finished
    assert datasets(stopped) == datasets(tmp_path / "unbroken.h5")
    assert "damaged" not in caplog.text


@pytest.fixture
def strace(compiled):
    """The start of a command line that makes system calls fail."""
    line = ["strace", "-f", "--seccomp-bpf", "-o", os.devnull]
    if not shutil.which("strace") or subprocess.run([*line, "true"], timeout=30).returncode:
        pytest.skip("needs strace, to fail the calls of HDF5")
    return lambda calls, how: [*line, f"--trace={calls}", f"--inject={calls}:{how}"]


def call(*line):
    return subprocess.run(line, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    ("victim", "calls", "error"),
    [
        ("results", "read,pread64", "EIO"),
        ("results", "openat", "ESTALE"),
        ("results", "%%stat", "ESTALE"),
        ("checkpoint", "read,pread64", "ESTALE"),
        ("checkpoint", "openat", "EACCES"),
        ("folder", "getdents64", "EIO"),
    ],
)
def test_a_failing_system_call_changes_nothing(stopped, tmp_path, strace, victim, calls, error):
    newest = checkpoints.listing(stopped)[-1].path
    path = {"results": stopped, "checkpoint": newest, "folder": newest.parent}[victim]
    before, leg = contents(stopped.parent), command("run", save(tmp_path / "c.yaml", CHAINED), "-o", stopped)
    done = call(*strace(calls, f"error={error}"), "-P", path, *leg)
    assert done.returncode == (2 if error == "EACCES" else 1)
    assert f"{path}: cannot be read ({os.strerror(getattr(errno, error))})" in done.stderr
    assert "Traceback" not in done.stderr
    assert contents(stopped.parent) == before


@pytest.mark.parametrize("calls", ["write,pwrite64", "ftruncate"])
def test_a_disk_that_fills_up_while_hdf5_writes_is_named_and_nothing_crashes(tmp_path, strace, calls):
    script = """
import sys, pathlib, numpy
from hpcring.errors import HpcringError
from hpcring.storage.files import lay_out, writing
try:
    with writing(draft := pathlib.Path(sys.argv[1])):
        lay_out(draft, {"runs/F": ((1000,), numpy.dtype(float))}, {"done": 0})
except HpcringError as error:
    sys.exit(str(error))
"""
    draft = tmp_path / "draft"
    done = call(*strace(calls, "error=ENOSPC"), "-P", draft, sys.executable, "-c", script, draft)
    assert done.returncode == 1
    assert done.stderr == (
        f"{tmp_path}: cannot write, the disk is full or a quota is reached. What was saved before is safe. "
        "Free some space and run the same command to resume.\n"
    )
    assert not draft.exists()


def test_a_quota_that_is_reached_by_a_users_additions_is_named_and_they_stay(tmp_path, monkeypatch):
    class Limited(io.FileIO):
        def write(self, data):
            if len(data) > 10**5:
                raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))
            return super().write(data)

    output, larger = tmp_path / "out.h5", changed(TINY, grid={"seeds": 6})
    hpcring.run(TINY, output)
    with h5py.File(output, "a") as file:
        file["mine"] = range(10**5)
    with monkeypatch.context() as patch:
        patch.setattr(files, "_Draft", type("Draft", (files._Draft, Limited), {}))
        with pytest.raises(HpcringError, match="the disk is full or a quota is reached"):
            hpcring.run(larger, output)
    assert hpcring.run(larger, output).finished
    with h5py.File(output) as file:
        assert file["mine"][:].tolist() == list(range(10**5))


FAILING_WRITES = """
#define _GNU_SOURCE
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Writes of LEAST bytes or more fail in files whose path holds VICTIM. */
static int fails(int descriptor, size_t size) {
    char link[64], path[4096] = "";
    sprintf(link, "/proc/self/fd/%d", descriptor);
    if (size < atol(getenv("LEAST"))) return 0;
    if (readlink(link, path, sizeof path - 1) < 0 || !strstr(path, getenv("VICTIM"))) return 0;
    errno = EIO;
    return 1;
}
ssize_t write(int d, const void *data, size_t n) { return fails(d, n) ? -1 : syscall(SYS_write, d, data, n); }
ssize_t pwrite(int d, const void *data, size_t n, off_t at) {
    return fails(d, n) ? -1 : syscall(SYS_pwrite64, d, data, n, at);
}
ssize_t pwrite64(int d, const void *data, size_t n, off64_t at) { return pwrite(d, data, n, at); }
"""


@pytest.fixture(scope="module")
def failing_writes(tmp_path_factory, compiled):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler, to fail the writes of HDF5")
    library = tmp_path_factory.mktemp("preload") / "failing.so"
    line = ["cc", "-shared", "-fPIC", "-x", "c", "-o", library, "-"]
    subprocess.run(line, input=FAILING_WRITES, text=True, check=True, timeout=120)
    return library


@pytest.mark.parametrize(
    ("writer", "victim", "least"),
    [
        ("rank0", "-rows-", 1),
        ("rank0", "-rows-", 10**5),
        ("rank0", "/results-", 10**5),
        pytest.param("mpio", "-rows-", 10**5, marks=needs_parallel_hdf5),
        pytest.param("mpio", "/results-", 10**5, marks=needs_parallel_hdf5),
    ],
)
def test_a_failed_write_is_reported_and_never_gets_a_checksum(
    tmp_path, failing_writes, writer, victim, least
):
    config = changed(TINY, grid={"N": 20000, "seeds": 2}, time={"transient": 1}, record={"profiles": True})
    hpcring.run(config, tmp_path / "unbroken.h5")
    fault = [f"LD_PRELOAD={failing_writes}", f"VICTIM={victim}", f"LEAST={least}"]
    fault.append("OMPI_MCA_fcoll=vulcan")  # a usual choice on several hosts, and silent about failures
    leg = command("run", save(tmp_path / "c.yaml", config), "-o", tmp_path / "out.h5", f"--writer={writer}")
    done = call(*launcher_command(2), "env", *fault, *leg)
    assert done.returncode == 1, done.stderr
    assert "cannot write" in done.stderr
    assert "Traceback" not in done.stderr
    assert hpcring.run(config, tmp_path / "out.h5").finished
    assert datasets(tmp_path / "out.h5") == datasets(tmp_path / "unbroken.h5")


def test_where_space_cannot_be_reserved_no_block_is_written_for_it(tmp_path, strace):
    script = "import sys, pathlib; from hpcring.storage.files import reserve; "
    script += "reserve(pathlib.Path(sys.argv[1]), 2**27)"
    done = call(*strace("fallocate", "error=EOPNOTSUPP"), sys.executable, "-c", script, tmp_path / "draft")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "draft").stat().st_blocks == 0


def test_where_space_cannot_be_reserved_the_free_space_is_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_allocate", lambda *_: errno.EOPNOTSUPP)
    with pytest.raises(OSError, match="no space"):
        files.reserve(tmp_path / "draft", 2**60)
