import os
import subprocess
import sys

import pytest

SCRIPT = "import hpcring; print(hpcring.locked_states([0, 0, 0.3])[0].velocity)"


def velocity(cache):
    environment = os.environ | {"HPCRING_CACHE_DIR": str(cache)}
    return float(subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, timeout=120))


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
