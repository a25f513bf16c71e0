"""Damaged files, full disks and dead jobs."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time

import h5py
import pytest

import hpcring
from hpcring.errors import HpcringError, InputError
from hpcring.storage import checkpoints, lock
from hpcring.sweep.launch import launcher_command
from tests.support import TINY, changed, cli, contents, interrupted, save, stop_after
from tools.kill_test import datasets


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 4
    path.write_bytes(data)


@pytest.mark.parametrize("continuation", ["none", "up"])
@pytest.mark.parametrize("damage", ["truncate", "flip head", "flip tail"])
@pytest.mark.parametrize("victims", ["newest states", "all checkpoints", "results", "everything"])
def test_damage_is_noticed_and_the_sweep_falls_back(
    tmp_path, monkeypatch, caplog, continuation, damage, victims
):
    config, path = changed(TINY, grid={"continuation": continuation}), tmp_path / "out.h5"
    hpcring.run(config, tmp_path / "unbroken.h5")
    interrupted(config, path, monkeypatch)
    files = [each.path for each in checkpoints.listing(path)]
    states = [file for file in files if "states" in file.name]
    chosen = {
        "newest states": states[-1:],
        "all checkpoints": files,
        "results": [path],
        "everything": [*files, path],
    }
    with h5py.File(path) as file:
        data = file["runs/F"].id.get_offset()
    for victim in chosen[victims]:
        if damage == "truncate":
            os.truncate(victim, victim.stat().st_size // 2)
        else:
            flip(victim, 60 if damage == "flip head" else data if victim == path else -3)
    assert hpcring.run(config, path).finished
    assert "damaged" in caplog.text
    assert datasets(path) == datasets(tmp_path / "unbroken.h5")
    assert (tmp_path / "out.h5.damaged").exists() == (path in chosen[victims])


def test_old_states_are_dropped_but_the_previous_generation_stays(tmp_path, monkeypatch):
    stop_after(monkeypatch, 8)
    hpcring.run({"grid": {"N": 500, "delta": 3}}, tmp_path / "out.h5", checkpoint_every=1e-9)
    kinds = [each.kind for each in checkpoints.listing(tmp_path / "out.h5")]
    assert kinds.count("states") == 2
    assert kinds.count("rows") > 8


def test_a_flipped_bit_in_finished_results_is_never_read_as_a_result(tmp_path):
    path = tmp_path / "out.h5"
    hpcring.run(TINY, path)
    with h5py.File(path) as file:
        place = file["runs/ipr"].id.get_offset()
    flip(path, place)
    for action in (lambda: hpcring.load(path), lambda: hpcring.run(TINY, path)):
        with pytest.raises(InputError, match="wrong checksum in /runs/ipr"):
            action()


def test_a_finished_file_with_a_damaged_profile_is_refused_and_stays_when_the_grid_grows(tmp_path):
    path, config = tmp_path / "out.h5", changed(TINY, record={"profiles": True})
    hpcring.run(config, path)
    with h5py.File(path) as file:
        place = file["profiles/33/F"].id.get_offset()
    flip(path, place)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="wrong checksum in /profiles/33/F"):
        hpcring.run(changed(config, grid={"seeds": 6}), path)
    assert contents(tmp_path) == before


def test_checkpoints_of_another_sweep_are_never_mixed_in(tmp_path, monkeypatch):
    interrupted(changed(TINY, model={"coupling": 2}), tmp_path / "out.h5", monkeypatch)
    hpcring.run(TINY, tmp_path / "other.h5")
    shutil.copy(tmp_path / "other.h5", tmp_path / "out.h5")
    for action in (lambda: hpcring.load(tmp_path / "out.h5"), lambda: hpcring.run(TINY, tmp_path / "out.h5")):
        with pytest.raises(InputError, match="of another sweep"):
            action()


def test_other_peoples_files_are_left_alone(tmp_path):
    with h5py.File(tmp_path / "theirs.h5", "w") as file:
        file["runs/F"] = [1.0]
    os.mkfifo(tmp_path / "pipe")
    before = (tmp_path / "theirs.h5").read_bytes()
    for path in (tmp_path / "theirs.h5", tmp_path / "pipe", tmp_path):
        with pytest.raises(InputError, match="not an hpcring results file"):
            hpcring.run(TINY, path)
    assert (tmp_path / "theirs.h5").read_bytes() == before


BULKY = changed(TINY, grid={"N": 3000, "seeds": 8}, record={"profiles": True})


@pytest.mark.usefixtures("compiled")
def test_a_file_size_limit_gives_a_message_and_a_resumable_sweep(tmp_path):
    arguments = ("run", save(tmp_path / "c.yaml", BULKY), "-o", tmp_path / "out.h5")
    done = cli(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)))
    assert done.returncode == 1
    assert "disk is full" in done.stderr
    assert "Traceback" not in done.stderr
    assert hpcring.run(BULKY, tmp_path / "out.h5").finished


@pytest.mark.usefixtures("compiled")
@pytest.mark.ranks
@pytest.mark.parametrize(("ranks", "size"), [(None, "8k"), (2, "2m"), (2, "6m")])
def test_a_full_disk_gives_a_message_and_a_resumable_sweep(tmp_path, ranks, size):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, timeout=30).returncode:
        pytest.skip("may not mount a small disk")
    try:
        # The check before the start is passed, as it is when another job fills the disk, or under a quota.
        script = "import hpcring.cli as c, hpcring.sweep.leg as i; i.check_disk = lambda *_: 0; c.main()"
        line = [*(launcher_command(ranks) if ranks else []), sys.executable, "-c", script, "run"]
        line += [save(tmp_path / "c.yaml", BULKY), "-o", disk / "out.h5", "--checkpoint-every=0.05"]
        done = subprocess.run(line, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=180)
        assert done.returncode == 1
        assert done.stderr.count("disk is full") == 1
        assert "Traceback" not in done.stderr
        subprocess.run(["mount", "-o", "remount,size=50m", disk], check=True, timeout=30)
        hpcring.run(BULKY, disk / "out.h5")
        hpcring.run(BULKY, tmp_path / "unbroken.h5")
        assert datasets(disk / "out.h5") == datasets(tmp_path / "unbroken.h5")
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True, timeout=30)


def elsewhere(monkeypatch, **changes):
    """Make the next locks those of a job on another node."""
    identity = lock._identity() | {"host": "another-node"} | changes
    monkeypatch.setattr(lock, "_identity", lambda: identity)


@pytest.fixture
def short_lock_timeouts(monkeypatch):
    for name, seconds in {"BEAT": 0.02, "_GRACE": 0.1}.items():
        monkeypatch.setattr(lock, name, seconds)


@pytest.mark.usefixtures("short_lock_timeouts")
def test_a_live_job_on_another_node_is_respected(tmp_path, monkeypatch):
    first = lock.Lock(tmp_path / "f", tmp_path)
    elsewhere(monkeypatch)
    with pytest.raises(InputError, match="another job is running"):
        lock.Lock(tmp_path / "f", tmp_path)
    first.check()
    first.release()
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("short_lock_timeouts")
@pytest.mark.parametrize("content", ["silent", "garbage"])
def test_a_silent_job_on_another_node_is_taken_over(tmp_path, monkeypatch, content):
    record = lock._identity() | {"host": "another-node", "time": time.time()}
    (tmp_path / "lock.7").write_text(json.dumps(record) if content == "silent" else "\0\0")
    monkeypatch.setattr(lock, "SILENCE", 0.3)
    taken = lock.Lock(tmp_path, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["lock.8"]
    taken.release()


def test_a_requeued_job_takes_its_lock_at_once_and_fences_its_old_self(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "41")
    monkeypatch.setattr(lock, "SILENCE", 1e9)
    old = lock.Lock(tmp_path / "f", tmp_path)
    elsewhere(monkeypatch, restarts=1)
    new = lock.Lock(tmp_path / "f", tmp_path)
    with pytest.raises(HpcringError, match="taken it over"):
        old.check()
    old.release()
    new.check()
    new.release()
