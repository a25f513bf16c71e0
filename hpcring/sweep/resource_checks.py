"""Refuses a sweep that cannot fit in memory or on disk, before any work is done.

The needs are the estimates of `costs.py`. Each check raises an InputError that names the config key with the
largest need, the limit, and what the user can do.
"""

import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from hpcring.errors import InputError
from hpcring.parallel.machine import MemoryLimit
from hpcring.storage import checkpoints
from hpcring.storage.paths import retried, status_of
from hpcring.sweep.costs import largest_runs, result_bytes, working_bytes
from hpcring.sweep.grid import Sweep

QUICK_TO_COPY = 2**28  # bytes; a leg that stops with more than this leaves its rows in the checkpoints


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


def disk_bytes(sweep: Sweep, ranks: int) -> Counter[str]:
    """The most disk space that the sweep takes while it runs on this many ranks, by the key that causes it.

    In the end each row is in a checkpoint and in the new results file, and up to QUICK_TO_COPY of them are
    in the old one too. The runs under way are in two checkpoints while a third is written.
    """
    results = result_bytes(sweep.outline)
    copies = 2 + min(1, QUICK_TO_COPY / results.total())
    needs = Counter({key: round(copies * size) for key, size in results.items()})
    for block, at_once in largest_runs(sweep.outline, ranks) if sweep.dynamic else ():
        needs["grid.N"] += 3 * at_once * block.protocol.method.state_bytes(block.sites)
        needs.update({each.place: 3 * at_once * each.state_bytes for each in block.recorders})
    return needs


def room_for(output: Path) -> tuple[Path, int]:
    """The output's nearest folder that exists, and its free bytes plus those of the output's own files."""
    files = map(status_of, [output, *(each.path for each in checkpoints.listing(output))])
    folder = next(parent for parent in output.parents if status_of(parent))
    free = retried(folder, lambda: shutil.disk_usage(folder)).free
    return folder, free + sum(each.st_size for each in files if each)


def check_disk(sweep: Sweep, output: Path, ranks: int) -> None:
    """Check that the output's disk has room for the sweep on this many ranks."""
    needs, (folder, room) = disk_bytes(sweep, ranks), room_for(output)
    if needs.total() > room:
        cures = {
            "grid": "Use fewer runs",
            "grid.N": "Use a smaller N or fewer ranks",
            "record.raster": "Record less (its `seeds` limits it to some runs)",
        }
        key = needs.most_common(1)[0][0]
        raise InputError(
            f"{key}: this sweep needs {needs.total() / 1e9:.3g} GB of disk while it runs, but {folder} has "
            f"{room / 1e9:.3g} GB free. {cures.get(key, 'Record less')}, or name an output elsewhere with -o."
        )
