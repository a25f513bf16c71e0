"""A lock that lets only one leg (one launch of a sweep) write to an output at a time.

It does without the file system's own locks, which cluster mounts often lack. A leg owns the output while its
file `lock.<number>` in the checkpoint folder has the highest number. It rewrites that file every second, as a
heartbeat. Taking over from a dead owner means creating the next number, which only one contender can do. A
leg checks the lock again before it commits any file, so one that was only frozen does no harm on waking.
"""

import json
import logging
import os
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from hpcring.errors import HpcringError, InputError
from hpcring.parallel.machine import namespace
from hpcring.storage.files import inherit_access
from hpcring.storage.paths import Unreadable, entries, retried, status_of

log = logging.getLogger(__name__)

BEAT = 1.0  # seconds between heartbeats
SILENCE = 30.0  # seconds; an owner that is watched this long without a heartbeat counts as dead
_LONG_AGO = 600.0  # seconds; so does one whose last heartbeat is this old, as no clock is that far off
_GRACE = 4.0  # seconds to wait before refusing, since the ranks of a killed launcher live on for a moment


def _identity() -> dict[str, Any]:
    """What a lock file says about this process. Its start time tells it from a later one with its id."""
    return {
        "host": socket.gethostname(),
        "namespace": namespace("pid"),
        "pid": os.getpid(),
        "born": psutil.Process().create_time(),
        "job": os.environ.get("SLURM_JOB_ID"),
        "restarts": int(os.environ.get("SLURM_RESTART_COUNT") or 0),
    }


def _newest(folder: Path) -> int:
    """The highest number of a lock file in the folder, or 0."""
    numbers = (path.suffix[1:] for path in entries(folder) if path.stem == "lock")
    return max((int(number) for number in numbers if number.isdecimal()), default=0)


def _read(path: Path) -> dict[str, Any]:
    try:
        return json.loads(retried(path, path.read_bytes))
    except (FileNotFoundError, ValueError):  # gone, half written or damaged
        return {}


def _alive(owner: dict[str, Any]) -> bool | None:
    """Whether the owner that a lock file describes is running. None if only its heartbeat can tell."""
    me = _identity()
    if owner.keys() < me.keys():
        return None
    if me["job"] and owner.get("job") == me["job"] and owner.get("restarts", 0) < me["restarts"]:
        return False  # SLURM has requeued that job, and this process is its successor
    if (owner.get("host"), owner.get("namespace")) == (me["host"], me["namespace"]):
        try:
            process = psutil.Process(owner["pid"])
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            if abs(process.create_time() - owner["born"]) < 2:
                return True
        except psutil.NoSuchProcess:
            return False
        except (psutil.Error, KeyError):
            pass
    return False if time.time() - owner.get("time", time.time()) > _LONG_AGO else None


def holder(folder: Path) -> dict[str, Any] | None:
    """The content of the lock in this checkpoint folder if a leg is running there, and otherwise None."""
    owner = _read(folder / f"lock.{_newest(folder)}")
    alive = _alive(owner)
    return owner if alive or (alive is None and time.time() - owner.get("time", 0) < SILENCE) else None


@dataclass(frozen=True)
class LockToken:
    """Proof that a leg took the lock. Other ranks get a copy, with which they can check that it holds."""

    path: Path  # of the lock file
    owner: dict[str, Any]  # the `_identity` of the process that took it
    output: Path  # the results file

    def holds(self) -> bool:
        found = _read(self.path) or _read(self.path)  # again, if it was caught in mid-beat
        return self.path.suffix == f".{_newest(self.path.parent)}" and self.owner.items() <= found.items()

    def check(self) -> None:
        """Raise HpcringError if the lock has been lost."""
        if not self.holds():
            raise HpcringError(
                f"{self.output}: another job has taken it over, or its checkpoint folder was removed. "
                "This job stops without writing."
            )


class Lock:
    """Takes the lock in the checkpoint `folder` of `output`, and holds it until `release`.

    Creating it waits for a silent owner to time out, and raises InputError if the owner is alive.
    """

    def __init__(self, folder: Path, output: Path) -> None:
        self.progress: dict[str, Any] = {}  # written with each heartbeat, for `hpcring status`
        self._folder, self._output, self._me = folder, output, _identity()
        self._released, self._length = threading.Event(), 1024
        while not self._try_to_take():
            pass
        self.token = LockToken(self._path, self._me, output)
        self.check = self.token.check
        self._heartbeat = threading.Thread(target=self._keep_beating, daemon=True)
        self._heartbeat.start()

    def _try_to_take(self) -> bool:
        """Create the next lock file. Returns False if another contender got in the way."""
        self._folder.mkdir(parents=True, exist_ok=True)
        if number := _newest(self._folder):
            self._wait_for_owner(self._folder / f"lock.{number}")
        self._path = self._folder / f"lock.{number + 1}"
        draft = self._folder / f"claim.{self._me['host']}.{os.getpid()}"
        try:
            # Linked into place with its content, so that no kill leaves a lock that names nobody.
            draft.write_bytes(self._beat())
            inherit_access(draft, self._output)
            try:
                os.link(draft, self._path)
            except OSError:  # a file system without hard links; any other cause shows again
                with self._path.open("xb") as file:
                    file.write(self._beat())
        except (FileExistsError, FileNotFoundError):
            return False
        finally:
            draft.unlink(missing_ok=True)
        for older in range(1, number + 1):
            (self._folder / f"lock.{older}").unlink(missing_ok=True)
        return True

    def _wait_for_owner(self, path: Path) -> None:
        """Return once the owner is gone or dead; raise if it lives."""
        began, first, announced = time.monotonic(), _read(path), False
        while status_of(path) and (alive := _alive(owner := _read(path))) is not False:
            waited = time.monotonic() - began
            if waited > _GRACE and (alive or (owner and owner != first)):
                job = f", SLURM job {owner['job']}" if owner.get("job") else ""
                raise InputError(
                    f"{self._output}: another job is running on it (host {owner['host']}, process "
                    f"{owner['pid']}{job}). Wait for it, stop it, or choose another output."
                )
            if waited > SILENCE:
                break
            if waited > _GRACE and not announced:
                log.info(
                    "the job that holds %s is silent; taking over in %.0f s", self._output, SILENCE - waited
                )
                announced = True
            time.sleep(0.05)

    def _beat(self) -> bytes:
        """The content of the lock file, padded so that each version covers the one before."""
        content = json.dumps(self._me | self.progress | {"time": time.time()}).encode()
        self._length = max(self._length, len(content))
        return content.ljust(self._length)

    def _keep_beating(self) -> None:
        while not self._released.wait(BEAT):
            # In place, which needs no free space; closing makes it visible across NFS.
            with suppress(OSError), self._path.open("r+b") as file:
                file.write(self._beat())

    def release(self) -> None:
        """Stop the heartbeat, and remove the lock file. The folder is removed too if that leaves it empty."""
        self._released.set()
        self._heartbeat.join()
        with suppress(OSError, Unreadable):
            if self.token.holds():
                self._path.unlink()
                self._folder.rmdir()
