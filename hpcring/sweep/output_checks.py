"""A look at an output before the lock is taken. It changes nothing."""

import errno
import logging
import os
import stat
import tempfile
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcring.errors import HpcringError, InputError
from hpcring.storage import checkpoints
from hpcring.storage.layout import LAST_STABLE, RUNS, open_results
from hpcring.storage.paths import folder_of, stamp, status_of
from hpcring.storage.reading import DamagedFile
from hpcring.storage.snapshot import Snapshot
from hpcring.sweep.extending import ShorterSweep
from hpcring.sweep.grid import Sweep
from hpcring.sweep.new_axes import new_axes, refuse_if_unfinished
from hpcring.sweep.resource_checks import check_disk
from hpcring.sweep.resume import check_compatible, stored_runs

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OutputCheck:
    finished_rows: int | None = None  # None if there is work to do
    # For a results file with no checkpoints: which version of it was verified, and its `stored_runs`.
    version: tuple[int, int, int] | None = None
    stored: tuple[np.ndarray, int] | None = None
    origin: ShorterSweep | None = None


def present(output: Path) -> bool:
    """An empty file only holds the place, as one from mktemp does."""
    status = status_of(output)
    return status is not None and not (stat.S_ISREG(status.st_mode) and status.st_size == 0)


def refusal(damage: DamagedFile) -> InputError:
    return InputError(f"{damage}. It is left as it is. Restore it from a copy, or choose another output.")


def inspect_output(sweep: Sweep, output: Path, origin: Path | None = None) -> OutputCheck:
    """Refuse an output that will not do, or an `origin` from which the sweep cannot go on."""
    if origin and present(output) and status_of(origin) and origin.samefile(output):
        raise InputError(f"{output}: --from only reads its file. Give the longer sweep another output.")
    found = _inspect(sweep, output)
    if found.finished_rows is not None:
        return found
    check_disk(sweep, output)
    return replace(found, origin=ShorterSweep(sweep, origin)) if origin else found


def _inspect(sweep: Sweep, output: Path) -> OutputCheck:
    found = OutputCheck()
    try:
        if present(output):
            found = _inspect_results(sweep, output)
            if found.finished_rows is not None:
                return found
            if not os.access(output, os.W_OK):
                raise PermissionError(errno.EACCES, "it is read-only")
        folder = next(parent for parent in output.parents if status_of(parent))
        tempfile.TemporaryFile(dir=folder).close()
    except DamagedFile as error:
        if not checkpoints.listing(output):
            raise refusal(error) from None
    except OSError as error:
        if error.errno in (errno.EIO, errno.ESTALE):
            raise HpcringError(f"{output}: cannot be written ({error.strerror}). Try again later.") from None
        raise InputError(f"{output}: cannot be written ({error.strerror}). Choose another output.") from None
    return found


def _inspect_results(sweep: Sweep, output: Path) -> OutputCheck:
    reader, header = open_results(output)
    with closing(Snapshot((reader, header), [])) as snapshot:
        check_compatible(sweep, header, output)
        refuse_if_unfinished(output, axes := new_axes(sweep, header))
        if axes or status_of(folder_of(output)):
            return OutputCheck()
        snapshot.verify([RUNS])
        done, outside = stored_runs(sweep, snapshot)
        finished = done.all() and header.total == sweep.total + outside
        finished = finished and (sweep.dynamic or not _thresholds_to_fill_in(snapshot, output))
    return OutputCheck(header.total if finished else None, stamp(reader.bytes.status), (done, outside))


def _thresholds_to_fill_in(snapshot: Snapshot, output: Path) -> bool:
    """A finished file of an older format is left as it is, since older releases could not read it after."""
    assert snapshot.results is not None
    with snapshot.results.reading() as file:
        if LAST_STABLE in file[RUNS]:
            return bool(np.isnan(file[RUNS][LAST_STABLE][:]).any())
    log.info(
        "%s is from a release without the column %s. To get it, copy the file with `hpcring merge`, and run "
        "this config on the copy.",
        output,
        LAST_STABLE,
    )
    return False
