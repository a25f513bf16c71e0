"""Refuses a sweep that cannot fit in memory or on disk, before any work is done.

The needs are the estimates of `costs.py`. Each check raises an InputError that names the config key with the
largest need, the limit, and what the user can do.
"""

import logging
import shutil
from collections.abc import Sequence
from pathlib import Path

from hpcring.errors import InputError
from hpcring.parallel.machine import MemoryLimit, memory_limits
from hpcring.storage import checkpoints
from hpcring.storage.contents import FORMAT_1_RECORDS
from hpcring.storage.paths import retried, status_of
from hpcring.sweep.costs import result_bytes, working_bytes
from hpcring.sweep.grid import Sweep

log = logging.getLogger(__name__)


def check_memory(sweep: Sweep, ranks: Sequence[dict[MemoryLimit, int]]) -> None:
    """Check the sweep against each memory limit, together for all the ranks that share that limit.

    `ranks` has the result of `memory_limits` on each rank: its limits, and the bytes of each that it uses
    now.
    """
    sharers: dict[MemoryLimit, list[int]] = {}
    for rank, limits in enumerate(ranks):
        for limit in limits:
            sharers.setdefault(limit, []).append(rank)
    for limit, members in sharers.items():
        held = sum(ranks[rank][limit] for rank in members)
        check_limit(sweep, limit, len(members), master=0 in members, held=held)


def check_limit(sweep: Sweep, limit: MemoryLimit, ranks: int, *, master: bool = True, held: int = 0) -> None:
    """Check one limit that this many ranks share, which use `held` bytes now and may include the master."""
    needs = working_bytes(sweep, ranks, master=master)
    if (needed := held + needs.total()) > limit.size:
        who, fewer = (f" for {ranks} ranks", " or fewer ranks on a node") if ranks > 1 else ("", "")
        key = needs.most_common(1)[0][0]
        raise InputError(
            f"{key}: at N = {sweep.blocks[-1].size} this sweep needs about {needed / 1e9:.3g} GB of memory"
            f"{who}, but {limit.source} allows {limit.size / 1e9:.3g} GB. "
            f"Use a smaller {'N' if key == 'grid.N' else 'record'}{fewer}, or {limit.cure}."
        )


def check_disk(sweep: Sweep, output: Path) -> None:
    """Require twice the size of the results, since each row is in a checkpoint and in the results file.

    A sweep needs a third copy only in its worst case, which is no reason to refuse it.
    """
    needs = result_bytes(sweep)
    files = map(status_of, [output, *(each.path for each in checkpoints.listing(output))])
    needed = 2 * needs.total() - sum(each.st_size for each in files if each)
    folder = next(parent for parent in output.parents if status_of(parent))
    if needed > (free := retried(folder, lambda: shutil.disk_usage(folder)).free):
        key, size = needs.most_common(1)[0]
        cures = {
            "grid": "Use fewer runs",
            "record.raster": "Record less (its `seeds` limits it to some runs)",
        }
        raise InputError(
            f"{key}: it takes {size / 1e9:.3g} GB, and the sweep needs {needed / 1e9:.3g} GB of disk to "
            f"finish, but {folder} has {free / 1e9:.3g} GB free. {cures.get(key, 'Record less')}, or name "
            "an output elsewhere with -o."
        )


def check_records_fit(sweep: Sweep, output: Path) -> None:
    """The checks of `hpcring plan`, which are lenient because the plan may be meant for a larger machine.

    It refuses only for the sake of a record, and never for profiles or trajectories.
    """
    key = working_bytes(sweep, 1, master=False).most_common(1)[0][0]
    if key != "grid.N" and key.removeprefix("record.") not in FORMAT_1_RECORDS:
        check_memory(sweep, [memory_limits()])
    try:
        check_disk(sweep, output)
    except InputError as error:
        # Scripts rely on getting a plan for a config with no other records than those of format 1.
        if result_bytes(sweep).keys() - {"grid", *(f"record.{key}" for key in FORMAT_1_RECORDS)}:
            raise
        log.warning("%s", error)
