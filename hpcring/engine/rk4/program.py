"""Lists the calls that make up a step of a kernel, for one size and number of threads.

The lists are made once, so the compiled loop of `driver.py` has nothing left to decide. A local equation on a
large lattice follows `wavefront.py`. Any other takes one stage at a time, in *chunks* that the threads share.
Those depend on the size alone, so that long sums are added in the same order on any number of threads.
"""

from collections.abc import Hashable, Iterable, Iterator
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from hpcring.engine.rk4 import noise, passes, sums, wavefront
from hpcring.engine.rk4.driver import CALL_LENGTH, Lists, barrier
from hpcring.engine.rk4.layout import rounded_up
from hpcring.engine.rk4.memory import STAGES, Memory
from hpcring.engine.rk4.reach import LONGEST_LOCAL, Reach
from hpcring.engine.rk4.sites import Pass
from hpcring.engine.rk4.slips import find_mean_phase

_CHUNK = 2**14  # elements
# The bytes of all arrays in one piece of a wavefront. That of a ring stays in the first cache. That of a
# lattice takes more calls, for its ghosts, and stays in the second. The whole wavefront stays in the third.
_PIECE_OF_RING, _PIECE_OF_LATTICE, _WAVEFRONT = 48 * 2**10, 192 * 2**10, 16 * 2**20
_MOST_BLOCK_STEPS = 8

_STEP = (passes.first_stage, passes.middle_stage, passes.middle_stage, passes.last_stage)
_PROBE = (passes.probe,) * 3
_ONE_PAIR = np.zeros(2, np.int64)

Calls = Iterator[tuple[int, ...]]


class Program:
    """The calls for a lattice of this `side`, which may be that of a tile, and for that many `layers`.

    One that only `probes` needs a smaller work array.
    """

    def __init__(self, kernel: passes.Kernel, reach: Reach, side: int, layers: int, *, probes: bool) -> None:
        self.kernel, self.layers, self._reach, self._probes = kernel, layers, reach, probes
        self._scheme = scheme = kernel.scheme
        self.layout = layout = reach.layout(side, scheme.runs)
        self._periodic = scheme.form.lattice.periodic
        length = max([_CHUNK, *(4 * each for each in reach.windows.values())])
        count = 1 if scheme.interleaves else -(-len(layout.packs) * layout.pack // length)
        self._chunks = list(pairwise(_equal_parts(len(layout.packs), count)))
        self.memory = Memory(kernel.names, reach, layout, count, probes=probes)
        self._ghosts = cache(lambda depth: layout.ghosts(depth, corners=reach.has_diagonals) if depth else [])
        self._kept: list[np.ndarray] = []  # the arrays whose addresses are in use
        self.lists = cache(self._lists)

    def _keep(self, values: object) -> int:
        self._kept.append(np.ascontiguousarray(values, np.int64))
        return self._kept[-1].ctypes.data

    def _listed(self, calls: Iterable[tuple[int, ...]]) -> int:
        return self._keep([(*call, *[0] * (CALL_LENGTH - len(call))) for call in (*calls, ())])

    def _lists(self, threads: int, probes: int) -> list[int]:
        """The address of each thread's `Lists`. With `probes`, a step is that many stages of the probe."""
        found = []
        for thread in range(threads):
            own = slice(*_equal_parts(len(self._chunks), threads)[thread : thread + 2])
            steps = 0 if probes else self._block_steps(threads)
            if steps:
                step, block = (self._listed(self._as_wavefront(n, thread, threads)) for n in (1, steps))
            else:
                generators = _PROBE[:probes] or _STEP
                step = block = self._listed(self._stage_by_stage(generators, own, thread, threads))
            beginning = self._listed(self._beginning(own, thread, threads))
            ending = self._listed([*self._over(own, passes.look_for_slips), *_barrier(threads)])
            found.append(self._keep(Lists(beginning, step, block, max(1, steps), ending, thread)))
        return found

    # Passes.

    def _call(self, generate: passes.Generator, packs: tuple[int, int], stage: int, **others: int) -> Calls:
        table = self.memory.tables.ctypes.data + stage * self.memory.tables.strides[0]
        yield (self.kernel.addresses[generate], *Pass(*packs, table, stage, **others))

    def _stage(self, generate: passes.Generator, packs: tuple[int, int], stage: int, **others: int) -> Calls:
        """A stage for some packs, with the noise and the windows that it needs."""
        layout, place = self.layout, self.memory.place
        if generate is passes.first_stage and self._scheme.noisy:
            yield from self._call(noise.draw_kicks, packs, stage, **others)
        first, stop = layout.packs[packs[0]], layout.packs[packs[1] - 1] + layout.pack
        for each, reach in self._reach.windows.items():
            long_on = self._scheme.form.lattice if reach > LONGEST_LOCAL else None
            rounding = 3 << (2 * reach).bit_length() - 1
            for part in (0, 1):
                arrays = place(("sum", each, part)), place(("wave", each.harmonic, part), stage)
                call = sums.Window(*arrays, first, stop, reach * layout.runs, layout.side, rounding)
                yield (sums.window(layout.pack, layout.runs, long_on), *call)
        yield from self._call(generate, packs, stage, **others)

    def _over(self, chunks: slice, generate: passes.Generator, is_start: int = 0) -> Calls:
        """A pass that is no stage. It finds the arrays as they are at the end of a step."""
        for chunk in range(chunks.start, chunks.stop):
            yield from self._call(generate, self._chunks[chunk], STAGES - 1, chunk=chunk, is_start=is_start)

    def _beginning(self, own: slice, thread: int, threads: int) -> Calls:
        yield from self._over(own, passes.begin)
        if self._scheme.noisy and not self._probes:
            yield from self._over(own, noise.draw_kicks, is_start=1)
        yield from self._after_all(STAGES - 1, thread, threads)

    # One stage at a time.

    def _stage_by_stage(
        self, generators: tuple[passes.Generator, ...], own: slice, thread: int, threads: int
    ) -> Calls:
        for stage, generate in enumerate(generators):
            for chunk in range(own.start, own.stop):
                yield from self._stage(generate, self._chunks[chunk], stage, chunk=chunk)
            yield from self._after_all(stage, thread, threads)

    def _after_all(self, stage: int, thread: int, threads: int) -> Calls:
        """What the next stage needs of the whole lattice, once this one has been through every chunk."""
        yield from _barrier(threads)
        if thread == 0:
            yield from self._closing(stage, -1, self.layout.side)
            yield from self._mean_fields(stage)
            yield from self._convolving(stage)
        yield from _barrier(threads)

    def _closing(self, stage: int, first: int, stop: int) -> Calls:
        """Fill the ghosts of what a stage has stored, in these layers of the lattice (see `Ghosts`)."""
        scheme, memory = self._scheme, self.memory
        arrays: list[Hashable] = [("wave", n, part) for n in scheme.stored_waves for part in (0, 1)]
        if stage == STAGES - 1:
            arrays.append("phases")
        elif not arrays:
            arrays.append("trial")
        for name in arrays:
            place = memory.place(name, stage + 1)
            for ghosts in self._ghosts(memory.depth(name)):
                low, high = ghosts.layers.searchsorted((first, stop))
                if low < high:
                    call = sums.Copies(
                        self._keep(ghosts.pairs[low:high]), high - low, ghosts.length, place, place
                    )
                    yield sums.copying(call, scheme.pack, zeros=not self._periodic)

    def _mean_fields(self, stage: int) -> Calls:
        for harmonic in self._scheme.mean_fields:
            for part in (0, 1):
                field, subtotals = (self.memory.place((n, harmonic, part)) for n in ("field", "subtotals"))
                yield (sums.add_up(self.layout.runs), *sums.AddUp(field, subtotals, len(self._chunks)))
        if self._scheme.slip_angle.from_mean and stage == STAGES - 1 and not self._probes:
            yield from self._call(find_mean_phase, (0, 0), stage)

    def _convolving(self, stage: int) -> Calls:
        layout, place = self.layout, self.memory.place
        for each, convolution in self._reach.convolutions.items():
            rows = np.arange(convolution.size // convolution.shape[-1]).reshape(convolution.shape[:-1])
            rows = rows[(slice(layout.side),) * rows.ndim].ravel() * convolution.shape[-1]
            inward, outward = (self._keep(np.transpose([rows, layout.rows][::way])) for way in (1, -1))
            boxes = [place(("box" if layout.dimension > 1 else "sum", each, part)) for part in (0, 1)]
            for part, box in enumerate(boxes):
                if convolution.size > len(rows) * layout.side:
                    clearing = sums.Copies(_ONE_PAIR.ctypes.data, 1, convolution.size, box, box)
                    yield sums.copying(clearing, layout.pack, zeros=True)
                waves = place(("wave", each.harmonic, part), stage + 1)
                yield sums.copying(sums.Copies(inward, len(rows), layout.side, box, waves), layout.pack)
            yield from convolution.calls(boxes[0], boxes[1], layout.register)
            for part, box in enumerate(boxes if layout.dimension > 1 else ()):
                target = place(("sum", each, part))
                yield sums.copying(sums.Copies(outward, len(rows), layout.side, target, box), layout.pack)

    # As a wavefront.

    @cached_property
    def _slabs(self) -> list[int]:
        """The layer of the lattice at which each slab begins, and the end. The last slab may be thicker."""
        layout = self.layout
        thickness = rounded_up(max(1, layout.depth), layout.pack if layout.dimension == 1 else 1)
        return [*range(0, layout.side - thickness + 1, thickness), layout.side]

    @cached_property
    def _slab_bytes(self) -> int:
        return self._slabs[1] * self.layout.pitches[0] * self.memory.bytes_a_site(self.layers)

    @property
    def _piece_slabs(self) -> int:
        piece = _PIECE_OF_RING if self.layout.dimension == 1 else _PIECE_OF_LATTICE
        return max(1, piece * self.layers // self._slab_bytes)

    def _block_steps(self, threads: int) -> int:
        """The steps that follow each other in one wavefront, or 0 if there is to be none."""
        slabs = len(self._slabs) - 1
        if not (self._reach.is_local and self.layout.has_whole_layers and slabs):
            return 0
        if slabs < 4 * self._piece_slabs:
            return 0
        fitting = max(1, _WAVEFRONT // (STAGES * self._slab_bytes))
        most = min(_MOST_BLOCK_STEPS, fitting, slabs // (2 * STAGES * threads))
        return 1 << most.bit_length() >> 1  # a power of two divides the steps of a bitmap

    def _as_wavefront(self, steps: int, thread: int, threads: int) -> Calls:
        layout, slabs, stages = self.layout, self._slabs, STAGES * steps
        packs = layout.packs.searchsorted(np.multiply(slabs, layout.pitches[0])).tolist()

        def piece(number: int, low: int, high: int) -> Calls:
            step, stage = divmod(number, STAGES)
            yield from self._stage(_STEP[stage], (packs[low], packs[high]), stage, step=step)
            if layout.dimension > 1:
                yield from self._closing(stage, slabs[low], slabs[high])

        first, stop = _equal_parts(len(slabs) - 1, threads)[thread : thread + 2]
        for number, low, high in wavefront.through_stretch(first, stop, stages, self._piece_slabs):
            yield from piece(number, low, high)
        yield from _barrier(threads)
        for number in range(stages):
            for low, high in wavefront.at_seam(first, number, len(slabs) - 1):
                yield from piece(number, low, high)
            if thread == 0:
                yield from self._closing(number % STAGES, -1, 0)
        yield from _barrier(threads)


def _equal_parts(count: int, parts: int) -> list[int]:
    """The edges of that many parts of range(count)."""
    return [count * each // parts for each in range(parts + 1)]


def _barrier(threads: int) -> Calls:
    if threads > 1:
        yield (barrier(),)
