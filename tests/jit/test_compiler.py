"""Tests that a missing or damaged cache of compiled code, or a changed numba, never gives a wrong result.

Each case runs in a new process, since a process reads the cache only once.
"""

import os
import platform
import subprocess
import sys
from functools import cache

import pytest

SCRIPT = "import hpcring; print(hpcring.locked_states([0, 0, 0.3])[0].velocity)"


def python(script, **variables):
    """Run a script in a new process, with these further environment variables."""
    line = [sys.executable, "-c", script]
    return subprocess.run(line, env=os.environ | variables, capture_output=True, text=True, timeout=120)


def velocity(cache):
    """Run SCRIPT, which needs one small compiled function, with this folder as the cache."""
    return float(python(SCRIPT, HPCRING_CACHE_DIR=str(cache)).stdout)


def test_an_unwritable_cache_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert velocity(tmp_path / "file" / "cache") == pytest.approx(0.1, abs=1e-3)


def test_the_cache_is_used_and_a_damaged_one_is_replaced(tmp_path):
    expected = velocity(tmp_path)
    (entry,) = tmp_path.rglob("*level_velocity*.nbc")
    written = entry.stat().st_mtime_ns
    assert velocity(tmp_path) == expected
    assert entry.stat().st_mtime_ns == written
    os.truncate(entry, 100)
    assert velocity(tmp_path) == expected
    assert entry.stat().st_size > 100


def test_a_hole_in_the_compiled_code_or_its_index_is_never_run(tmp_path):
    expected = velocity(tmp_path)
    for pattern in ("*.nbc", "*.nbi"):
        sound = {path: path.read_bytes() for path in tmp_path.rglob(pattern)}
        for path, data in sound.items():
            start, size = (2048, 4096) if pattern == "*.nbc" else (len(data) // 2, 8)
            path.write_bytes(data[:start] + bytes(size) + data[start + size :])
        holed = {path: path.read_bytes() for path in sound}
        assert velocity(tmp_path) == expected
        assert all(path.read_bytes() != holed[path] for path in sound)


@pytest.mark.parametrize(
    "change",
    [
        "del caching.IndexDataCacheFile._open_for_write",
        "caching.Cache._save_overload = lambda self: None",  # takes other arguments
        "import sys; sys.modules['numba.core.caching'] = None",  # has moved
    ],
)
def test_without_a_private_part_of_numba_it_runs_with_no_cache_and_says_so(tmp_path, change):
    script = f"import numba; from numba.core import caching, registry; numba.njit(lambda: 0)(); {change}"
    done = python(f"{script}; {SCRIPT}", HPCRING_CACHE_DIR=str(tmp_path))
    assert done.stderr.count("compiled code is not kept") == 1, done.stderr
    assert float(done.stdout) == pytest.approx(0.1, abs=1e-3)


def test_with_numba_switched_off_only_the_kernels_are_refused(tmp_path):
    script = f"""
import hpcring, pytest
assert hpcring.run({{"mode": "threshold", "grid": {{"N": 5}}}}, "{tmp_path}/thresholds.h5").finished
for call in (
    lambda: hpcring.run({{"grid": {{"N": 5, "delta": 1}}}}, "{tmp_path}/out.h5"),
    lambda: hpcring.simulate([0, 0, 1], [0, 0, 0]),
    lambda: hpcring.locked_states([0, 0, 0.3])[0].phases,
):
    with pytest.raises(hpcring.InputError, match="NUMBA_DISABLE_JIT .* Unset"):
        call()
"""
    done = python(script, NUMBA_DISABLE_JIT="1")
    assert done.returncode == 0, done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["thresholds.h5"]


NOISY_LATTICE = """
import numpy as np, hpcring
from hpcring.engine.rk4.scheme import register_width
omega, phases = np.random.default_rng(0).normal(size=(2, 9, 9))
near, far = (f"mean(sin(theta[j] - theta[0]) / (1 + abs(j)) for j in {of})" for of in ("near(1)", "everyone"))
run = hpcring.simulate(omega, phases, 0, 1, equation=f"omega + {near} + {far}", noise=0.1, seed=1)
print(register_width(), run.F.mean())
"""


@cache
def mean_square_on_this_cpu():
    return float(python(NOISY_LATTICE).stdout.split()[1])


@pytest.mark.parametrize(
    "variables",
    [
        {"NUMBA_CPU_NAME": "generic"},
        {"NUMBA_CPU_FEATURES": ""},
        {"NUMBA_CPU_FEATURES": "+sse2,-avx"},
        {"NUMBA_ENABLE_AVX": "0"},
    ],
    ids=str,
)
def test_an_equations_code_is_made_for_any_cpu_that_numba_is_told_to_assume(tmp_path, variables):
    done = python(NOISY_LATTICE, HPCRING_CACHE_DIR=str(tmp_path), **variables)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[1]) == pytest.approx(mean_square_on_this_cpu(), rel=1e-11)
    assert done.stdout.split()[0] == "2"


def test_the_kernels_compile_for_avx_512_even_where_they_cannot_run(tmp_path):
    script = """
import numpy as np, hpcring
from hpcring.engine.rk4 import driver, task
task.driver = lambda together: driver.driver(together) and (lambda *_: None)
omega = np.zeros(300)
for term in ("sin(theta[1])", "mean(sin(theta[j]) for j in everyone)", "sum(sin(theta[j]) for j in near(9))"):
    hpcring.simulate(omega, omega, 0, 0.1, equation=term, noise=0.1)
"""
    if platform.machine() != "x86_64":
        pytest.skip("LLVM is set up for this kind of CPU alone")
    features = "+avx,+avx2,+fma,+avx512f,+avx512dq,+avx512vl,+avx512bw"
    done = python(
        script, HPCRING_CACHE_DIR=str(tmp_path), NUMBA_CPU_NAME="skylake-avx512", NUMBA_CPU_FEATURES=features
    )
    assert done.returncode == 0, done.stderr
    assert any(bytes.fromhex("62f3") in each.read_bytes() for each in tmp_path.rglob("kernel_*.o"))
