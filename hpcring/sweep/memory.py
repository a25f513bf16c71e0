"""Refusing a sweep that cannot fit, before any work."""

from collections.abc import Sequence

from hpcring.errors import InputError
from hpcring.machine import MemoryLimit
from hpcring.sweep.costs import working_bytes
from hpcring.sweep.grid import Sweep


def check_memory(sweep: Sweep, ranks: Sequence[dict[MemoryLimit, int]]) -> None:
    """`ranks` has the limits of each rank, as `machine.memory_limits` finds them."""
    sharers: dict[MemoryLimit, list[int]] = {}
    for rank, limits in enumerate(ranks):
        for limit in limits:
            sharers.setdefault(limit, []).append(rank)
    for limit, members in sharers.items():
        held = sum(ranks[rank][limit] for rank in members)
        check_limit(sweep, limit, len(members), master=0 in members, held=held)


def check_limit(sweep: Sweep, limit: MemoryLimit, ranks: int, *, master: bool = True, held: int = 0) -> None:
    needed = held + working_bytes(sweep, ranks, master=master)
    if needed > limit.size:
        who, fewer = (f" for {ranks} ranks", " or fewer ranks on a node") if ranks > 1 else ("", "")
        raise InputError(
            f"grid.N: at N = {sweep.blocks[-1].size} this sweep needs about {needed / 1e9:.3g} GB of memory"
            f"{who}, but {limit.source} allows {limit.size / 1e9:.3g} GB. "
            f"Use a smaller N{fewer}, or {limit.cure}."
        )
