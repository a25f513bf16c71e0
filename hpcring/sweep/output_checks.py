"""Checks an output before a sweep takes its lock, and changes nothing.

This finds out whether the output can be written, whether the runs in it were made with the same settings,
and whether there is anything left to do. `output_state.py` then opens the output for writing.
"""

import errno
import logging
import os
import stat
import tempfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcring.analysis.goals import Answer, Question
from hpcring.errors import HpcringError, InputError
from hpcring.storage import checkpoints
from hpcring.storage.layout import LAST_STABLE, RUNS, open_results
from hpcring.storage.paths import folder_of, stamp, status_of
from hpcring.storage.reading import DamagedFile
from hpcring.storage.snapshot import Snapshot
from hpcring.sweep.extending import ShorterSweep
from hpcring.sweep.grid import Sweep
from hpcring.sweep.new_axes import new_axes, refuse_if_unfinished
from hpcring.sweep.resume import check_compatible, stored_runs
from hpcring.sweep.rounds import Rounds

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OutputCheck:
    """What `inspect_output` has found."""

    finished_rows: int | None = None  # the number of runs if the sweep is finished, and otherwise None
    # These two are set for a results file with no checkpoints, so that it need not be read a second time.
    file_stamp: tuple[int, int, int] | None = None  # its inode, size and time when it was verified
    # A flag for each run of the grid that the file holds, and the number of its runs outside the grid.
    stored: tuple[np.ndarray, int] | None = None
    shorter_sweep: ShorterSweep | None = None  # the sweep to go on from, if there is one
    answers: Sequence[Answer] = ()  # to the goal of a finished sweep


def present(output: Path) -> bool:
    """Whether the output exists. An empty file, such as one from mktemp, counts as absent."""
    status = status_of(output)
    return status is not None and not (stat.S_ISREG(status.st_mode) and status.st_size == 0)


def refusal(damage: DamagedFile) -> InputError:
    """The error for a damaged results file that has no checkpoints to rebuild it from."""
    return InputError(f"{damage}. It is left as it is. Restore it from a copy, or choose another output.")


def inspect_output(sweep: Sweep, output: Path, origin: Path | None = None) -> OutputCheck:
    """Check that the sweep can run into `output`, and can go on from `origin` if that is given.

    Raises InputError if not, or HpcringError for trouble with the disk that may pass.
    """
    if origin and present(output) and status_of(origin) and origin.samefile(output):
        raise InputError(f"{output}: --from only reads its file. Give the longer sweep another output.")
    found = _inspect(sweep, output)
    if found.finished_rows is not None:
        return found
    return replace(found, shorter_sweep=ShorterSweep(sweep, origin)) if origin else found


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
        if not checkpoints.listing(output):  # the sweep can rebuild the file from checkpoints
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
        checkpoint_folder = folder_of(output)
        if axes or status_of(checkpoint_folder):
            return OutputCheck()  # the file alone cannot say what is left to do
        snapshot.verify([RUNS])
        done, outside_grid = stored_runs(sweep, snapshot)
        rounds = Rounds(sweep, snapshot) if sweep.config.goal else None
        finished = (
            (not len(rounds.first) if rounds else done.all())
            and header.total == len(snapshot.index(RUNS))
            and Question.of(header.config) == Question.of(sweep.config.resolved())  # readers answer that one
            and (sweep.dynamic or not _thresholds_to_fill_in(snapshot, output))
        )
    rows, answers = (header.total, rounds.answers if rounds else []) if finished else (None, [])
    return OutputCheck(rows, stamp(reader.bytes.status), (done, outside_grid), answers=answers)


def _thresholds_to_fill_in(snapshot: Snapshot, output: Path) -> bool:
    """Whether some rows of a threshold sweep lack the last stable state, which `old_thresholds.py` adds.

    A finished file of an older format is left as it is, since older releases could not read it afterwards.
    """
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
