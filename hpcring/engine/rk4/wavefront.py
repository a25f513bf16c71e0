"""The order in which several stages go through a lattice that does not fit into the CPU's nearest caches.

The lattice is cut across its first axis into *slabs*, each at least as thick as the equation reaches. A stage
can then work on a slab once the stage before has done that slab and the two beside it. So the stages follow
each other through the lattice, each one slab behind the last, and find their data still in the cache.

At the two ends of a stretch of slabs, each stage has to leave out one slab more than the stage before. That
leaves a wedge at the *seam* between two stretches, which is filled in afterwards. Each thread takes one
stretch and one seam, and nothing is computed twice.
"""

from collections.abc import Iterator

from hpcring.engine.rk4.layout import Layout, power_of_two_up_to, rounded_up
from hpcring.engine.rk4.memory import STAGES
from hpcring.engine.threads import equal_parts

# The bytes of all arrays in the piece that a stage does at once. That of a ring stays in the first cache.
# That of a lattice takes more calls, for its ghosts, and stays in the second. All pieces stay in the third.
_PIECE_OF_RING, _PIECE_OF_LATTICE, _ALL_PIECES = 48 * 2**10, 192 * 2**10, 16 * 2**20
_FEWEST_PIECES = 4  # a smaller lattice is as quick without a wavefront
_MOST_STEPS = 8


class Wavefront:
    """That of a lattice whose arrays have `site_bytes` for each site, in all their `layers` together.

    `steps` follow each other in it at most. That is 0 if the lattice is to have no wavefront.
    """

    def __init__(self, layout: Layout, site_bytes: int, layers: int, threads: int) -> None:
        is_ring = layout.dimension == 1
        self._side = layout.side
        self._thickness = rounded_up(max(1, layout.depth), layout.pack if is_ring else 1)
        self._slabs = layout.side // self._thickness  # the last one takes what is left over
        self._seams = equal_parts(self._slabs, threads)
        slab_bytes = self._thickness * layout.pitches[0] * site_bytes
        self._width = max(1, (_PIECE_OF_RING if is_ring else _PIECE_OF_LATTICE) * layers // slab_bytes)
        # A stretch has to have room for the wedges at both of its ends.
        most = min(_MOST_STEPS, self._slabs // (2 * STAGES * threads))
        most = min(most, max(1, _ALL_PIECES // (STAGES * slab_bytes)))
        is_worthwhile = layout.has_whole_planes and self._slabs >= _FEWEST_PIECES * self._width
        self.steps = power_of_two_up_to(most) if is_worthwhile else 0

    def _planes(self, first: int, stop: int) -> range:
        """Those of these slabs."""
        return range(first * self._thickness, self._side if stop == self._slabs else stop * self._thickness)

    def through_stretch(self, thread: int, stages: int) -> Iterator[tuple[int, range]]:
        """The number of a stage and the planes that it is to do, piece by piece."""
        first, stop = self._seams[thread : thread + 2]
        for front in range(first, stop, self._width):
            for stage in range(stages):
                low = max(first + stage + 1, front - stage)
                high = min(stop - stage - 1, front + self._width - stage)
                if low < high:
                    yield stage, self._planes(low, high)

    def at_seam(self, thread: int, stage: int) -> list[range]:
        """The planes that a stage has left out around the start of a stretch."""
        if seam := self._seams[thread]:
            return [self._planes(seam - stage - 1, seam + stage + 1)]
        return [self._planes(self._slabs - stage - 1, self._slabs), self._planes(0, stage + 1)]
