"""Identifies the running code more exactly than its version number does, for the record in results files."""

import hashlib
import json
import subprocess
from contextlib import suppress
from functools import cache
from importlib.metadata import distributions
from pathlib import Path

_PACKAGE = Path(__file__).parent


@cache
def revision() -> dict[str, str]:
    """Returns {"commit": the git commit, "source": 16 hex digits of a hash of the package's Python files}.

    The key "commit" is left out where the commit is not known, as after installing from a wheel.
    """
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    commit = _commit_of_clone() if (_PACKAGE.parent / ".git").exists() else _commit_of_install()
    return ({"commit": commit} if commit else {}) | {"source": digest.hexdigest()[:16]}


def _commit_of_clone() -> str | None:
    """The commit of the git clone that holds the package, with "-modified" if the package differs from it."""
    command = ["git", "--no-optional-locks", "--git-dir=.git", "--work-tree=.", "status", "--porcelain=v2"]
    with suppress(OSError, subprocess.SubprocessError):  # a compute node may have no git
        lines = subprocess.run(
            [*command, "--branch", "--no-ahead-behind", "--", _PACKAGE.name],
            cwd=_PACKAGE.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=20,
        ).stdout.splitlines()
        # The header lines start with "#", and the first has the commit. Any other line is a changed file.
        if lines and (commit := lines[0].removeprefix("# branch.oid ")).isalnum():
            return commit if all(line.startswith("#") for line in lines) else f"{commit}-modified"
    return None


def _commit_of_install() -> str | None:
    """The commit that pip has recorded, if it installed the package from a git URL."""
    for installed in distributions(name="hpcring", path=[str(_PACKAGE.parent)]):
        with suppress(ValueError, KeyError):
            return json.loads(installed.read_text("direct_url.json") or "")["vcs_info"]["commit_id"]
    return None
