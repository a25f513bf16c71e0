"""The order in which several stages go through a lattice that does not fit into the CPU's nearest caches.

The lattice is cut across its first axis into *slabs*, each at least as thick as the equation reaches. A stage
can then work on a slab once the stage before has done that slab and the two beside it. So the stages follow
each other through the lattice, each one slab behind the last, and find their data still in the cache.

At the two ends of a stretch of slabs, each stage has to leave out one slab more than the stage before. That
leaves a wedge at the *seam* between two stretches, which is filled in afterwards. Each thread takes one
stretch and one seam, and nothing is computed twice.
"""

from collections.abc import Iterator


def through_stretch(first: int, stop: int, stages: int, width: int) -> Iterator[tuple[int, int, int]]:
    """(stage, first slab, stop) for pieces of up to `width` slabs. It takes 2 × stages slabs or more."""
    for front in range(first, stop, width):
        for stage in range(stages):
            low, high = max(first + stage + 1, front - stage), min(stop - stage - 1, front + width - stage)
            if low < high:
                yield stage, low, high


def at_seam(seam: int, stage: int, slabs: int) -> list[tuple[int, int]]:
    """The (first slab, stop) that a stage has left out around the start of a stretch."""
    return [(seam - stage - 1, seam + stage + 1)] if seam else [(slabs - stage - 1, slabs), (0, stage + 1)]
