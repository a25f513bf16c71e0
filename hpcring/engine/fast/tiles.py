"""Gathering the blocks of tier 0 into tiles. `parabolas.py` defines blocks and tiers.

A *stretch* is an unbroken range of blocks in tier 0. A tile takes a ring's stretches in order until it is
full, and lays them end to end, with one block between them that holds their neighbours. So clusters that lie
far apart take their short steps together, which costs much less than taking them in turn. Tiles depend on the
ring's size and tiers alone, so the number of threads changes no bit.
"""

import numpy as np

from hpcring.engine.fast.tiers import next_block, next_stretch
from hpcring.engine.fast.workspace import TILE
from hpcring.engine.methods.fast import BLOCK
from hpcring.jit.compiler import compiled, lean


def tiles_in(size: int) -> int:
    """The number of tiles in a ring of this size if all of it is in tier 0. There are never more."""
    return -(-size // TILE)


@lean
def gather(tiers: np.ndarray, first: int, stretches: np.ndarray) -> tuple[int, int]:
    """Write the stretches of the tile that begins at the block `first` to `stretches`, as rows (first, stop).

    Returns their number, and the block at which the next tile begins.
    """
    count, most_tiles = 0, -(-len(tiers) // (TILE // BLOCK))
    room = -(-len(tiers) // most_tiles)
    while room > 0:
        first = next_block(tiers, first, np.intp(0))
        if first == len(tiers):
            break
        stop = next_stretch(tiers[: first + room], first, np.intp(0))[1]
        stretches[count, 0], stretches[count, 1] = first, stop
        count, room, first = count + 1, room - (stop - first) - 1, stop
    return count, first


@compiled
def count_tiles(tiers: np.ndarray, rows: np.ndarray, stretches: np.ndarray) -> int:
    """The largest number of tiles that any of the rings `rows` has. `stretches` is scratch memory."""
    most = 0
    for row in rows:
        tiles, (count, first) = 0, gather(tiers[row], np.intp(0), stretches)
        while count:
            tiles, (count, first) = tiles + 1, gather(tiers[row], first, stretches)
        most = max(most, tiles)
    return most
