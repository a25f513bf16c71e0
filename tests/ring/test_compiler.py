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
