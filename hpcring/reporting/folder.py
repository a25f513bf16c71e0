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
    """A scratch folder, whose files move to `directory` at the end if none would replace someone else's.

    A hidden list of checksums tells which files are the command's own, and unedited. Those that are
    not written again are removed, so that no stale figure stays beside a new page.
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
        output_state = directory / f".hpcring-{command}.json"
        recorded = _recorded(output_state)
        new = {file.name: _checksum(file) for file in sorted(scratch.iterdir())}
        present = {file.name: file for file in directory.iterdir()}
        own = {name: _checksum(file) for name, file in present.items() if name in recorded}
        own = {name: checksum for name, checksum in own.items() if checksum in recorded[name]}
        if foreign := sorted(new.keys() & present.keys() - own.keys()):
            raise InputError(
                f"{directory / foreign[0]} was not written by `{program} {command}`, or was changed since. "
                "Move it away, or choose another folder."
            )
        # Both versions are on record while the files move, so that a kill leaves none unaccounted for.
        both = {name: [one[name] for one in (own, new) if name in one] for name in own | new}
        (scratch / output_state.name).write_text(json.dumps(both, indent=1, sort_keys=True))
        (scratch / output_state.name).replace(output_state)
        for name in new:
            (scratch / name).replace(directory / name)
        for name in own.keys() - new.keys():
            (directory / name).unlink()


def _recorded(output_state: Path) -> dict[str, list[str]]:
    try:
        recorded = json.loads(output_state.read_bytes()) if output_state.is_file() else {}
        return {name: list(checksums) for name, checksums in recorded.items()}
    except (OSError, ValueError, AttributeError, TypeError):
        return {}


def _checksum(file: Path) -> str:
    if file.is_symlink() or not file.is_file():
        return ""
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
