"""Writing a set of files into a user's folder, replacing only what the same command wrote there before."""

import hashlib
import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcring.errors import InputError


@contextmanager
def publishing(directory: Path, command: str, program: str = "hpcring") -> Iterator[Path]:
    """Yield a scratch folder to write into. When the block ends, its files move to `directory`.

    A hidden manifest of checksums there tells which files the same `command` wrote before, and that they are
    unedited. Those are replaced, or removed if not written again, so no stale figure stays beside a new page.
    If any other file would be replaced, this raises InputError and moves nothing.
    """
    try:
        directory.mkdir(parents=True, exist_ok=True)
        temporary = tempfile.TemporaryDirectory(dir=directory, prefix=".hpcring-")
    except OSError as error:
        raise InputError(
            f"{directory}: cannot be used as a folder ({error.strerror}). Choose another."
        ) from None
    with temporary:
        scratch = Path(temporary.name)
        yield scratch
        manifest = directory / f".hpcring-{command}.json"
        recorded = _recorded(manifest)
        new = {file.name: _checksum(file) for file in sorted(scratch.iterdir())}
        present = {file.name: file for file in directory.iterdir()}
        own = {name: _checksum(file) for name, file in present.items() if name in recorded}
        own = {name: checksum for name, checksum in own.items() if checksum in recorded[name]}
        if foreign := sorted(new.keys() & present.keys() - own.keys()):
            raise InputError(
                f"{directory / foreign[0]} was not written by `{program} {command}`, or was changed since. "
                "Move it away, or choose another folder."
            )
        # The manifest lists the old and the new checksum, so it is right even after a kill among the moves.
        both = {name: [one[name] for one in (own, new) if name in one] for name in own | new}
        (scratch / manifest.name).write_text(json.dumps(both, indent=1, sort_keys=True))
        (scratch / manifest.name).replace(manifest)
        for name in new:
            (scratch / name).replace(directory / name)
        for name in own.keys() - new.keys():
            (directory / name).unlink()


def _recorded(manifest: Path) -> dict[str, list[str]]:
    """The checksums that the manifest allows for each file name. A damaged manifest allows none."""
    try:
        recorded = json.loads(manifest.read_bytes()) if manifest.is_file() else {}
        return {name: list(checksums) for name, checksums in recorded.items()}
    except (OSError, ValueError, AttributeError, TypeError):
        return {}


def _checksum(file: Path) -> str:
    if file.is_symlink() or not file.is_file():
        return ""
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
