"""Lists the calls that make up a step of a kernel, for one size and number of threads.

The lists are made once, so the compiled loop of `driver.py` has nothing left to decide. A local equation on a
large lattice follows `wavefront.py`. Any other takes one stage at a time, in *chunks* that the threads share.
Those depend on the size alone, so that long sums are added in the same order on any number of threads.
"""

from collections.abc import Hashable, Iterable, Iterator
from functools import cache
from itertools import chain, pairwise

import numpy as np

from hpcring.engine.rk4 import long_sums, noise, passes
from hpcring.engine.rk4.driver import CALL_LENGTH, Lists, barrier
from hpcring.engine.rk4.ghosts import OUTER, ghosts_of
from hpcring.engine.rk4.layout import power_of_two_up_to
from hpcring.engine.rk4.memory import STAGES, Memory
from hpcring.engine.rk4.reach import Reach
from hpcring.engine.rk4.routines import Copies, copying
from hpcring.engine.rk4.sites import Pass
from hpcring.engine.rk4.slips import find_mean_phase
from hpcring.engine.rk4.sum_kinds import LONGEST_LOCAL
from hpcring.engine.rk4.wavefront import Wavefront
from hpcring.engine.threads import equal_parts

_CHUNK = 2**14  # elements
_STEP = (passes.first_stage, passes.middle_stage, passes.middle_stage, passes.last_stage)

Calls = Iterator[tuple[int, ...]]


class Program:
    """The calls for a lattice of this `side`, which may be that of a tile, and for that many `layers`.

    If `probes` is not 0, its step consists of that many stages of `passes.probe`.
    """

    def __init__(self, kernel: passes.Kernel, reach: Reach, side: int, layers: int, probes: int) -> None:
        self.kernel, self.layers, self._reach, self._probes = kernel, layers, reach, probes
        self._scheme = scheme = kernel.scheme
        self.layout = layout = reach.layout(side, scheme.runs)
        length = max([_CHUNK, *(4 * each for each in reach.windows.values())])
        count = 1 if scheme.interleaves else -(-len(layout.packs) * layout.pack // length)
        self._chunks = list(pairwise(equal_parts(len(layout.packs), count)))
        self.memory = Memory(kernel.names, reach, layout, count, probes=probes > 0)
        depths = {0, reach.of_stage, self.memory.depth("phases")}
        self._ghosts = {depth: ghosts_of(layout, depth, corners=reach.has_diagonals) for depth in depths}
        self._kept: list[np.ndarray] = []  # the arrays whose addresses are in use
        self.lists = cache(self._lists)

    def _keep(self, values: object) -> int:
        """The address of these integers. Several threads may be here at once."""
        self._kept.append(kept := np.ascontiguousarray(values, np.int64))
        return kept.ctypes.data

    def _listed(self, calls: Iterable[tuple[int, ...]]) -> int:
        rows = ((*call, *[0] * (CALL_LENGTH - len(call))) for call in chain(calls, [()]))
        return self._keep(np.fromiter(chain.from_iterable(rows), np.int64))

    def _lists(self, threads: int) -> list[int]:
        """The address of each thread's `Lists`."""
        found, shares = [], equal_parts(len(self._chunks), threads)
        wavefront = Wavefront(self.layout, self.memory.bytes_a_site(self.layers), self.layers, threads)
        steps = wavefront.steps if self._reach.is_local and not self._probes else 0
        for thread in range(threads):
            own = range(shares[thread], shares[thread + 1])
            if steps:
                one, many = (
                    self._listed(self._in_wavefront(wavefront, n, thread, threads)) for n in (1, steps)
                )
            else:
                one = many = self._listed(self._stage_by_stage(own, thread, threads))
            beginning = self._listed(self._beginning(own, thread, threads))
            ending = self._listed([*self._over(own, passes.look_for_slips), *_barrier(threads)])
            found.append(self._keep(Lists(beginning, one, many, max(1, steps), ending, thread)))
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
            rounding = 3 * power_of_two_up_to(2 * reach)
            for part in (0, 1):
                arrays = place(("sum", each, part)), place(("wave", each.harmonic, part), stage)
                call = long_sums.Window(*arrays, first, stop, reach * layout.runs, layout.side, rounding)
                yield (long_sums.window(layout.pack, layout.runs, long_on), *call)
        yield from self._call(generate, packs, stage, **others)

    def _over(self, chunks: range, generate: passes.Generator, is_start: int = 0) -> Calls:
        """A pass that is no stage. It finds the arrays as they are at the end of a step."""
        for chunk in chunks:
            yield from self._call(generate, self._chunks[chunk], STAGES - 1, chunk=chunk, is_start=is_start)

    def _beginning(self, own: range, thread: int, threads: int) -> Calls:
        yield from self._over(own, passes.begin)
        if self._scheme.noisy and not self._probes:
            yield from self._over(own, noise.draw_kicks, is_start=1)
        yield from self._after_all(STAGES - 1, thread, threads)

    # One stage at a time.

    def _stage_by_stage(self, own: range, thread: int, threads: int) -> Calls:
        for stage, generate in enumerate([passes.probe] * self._probes if self._probes else _STEP):
            for chunk in own:
                yield from self._stage(generate, self._chunks[chunk], stage, chunk=chunk)
            yield from self._after_all(stage, thread, threads)

    def _after_all(self, stage: int, thread: int, threads: int) -> Calls:
        """What the next stage needs of the whole lattice, once this one has been through every chunk."""
        yield from _barrier(threads)
        if thread == 0:
            yield from self._closing(stage, range(OUTER, self.layout.side))
            yield from self._mean_fields(stage)
            yield from self._convolving(stage)
        yield from _barrier(threads)

    def _closing(self, stage: int, planes: range) -> Calls:
        """Fill the ghosts of what a stage has stored, in these planes. A wave's two parts go together."""
        scheme, memory = self._scheme, self.memory
        arrays: list[list[Hashable]] = [[("wave", n, 0), ("wave", n, 1)] for n in scheme.stored_waves]
        if stage == STAGES - 1:
            arrays.append(["phases"])
        elif not arrays:
            arrays.append(["trial"])
        for parts in arrays:
            first, last = memory.place(parts[0], stage + 1), memory.place(parts[-1], stage + 1)
            for ghosts in self._ghosts[memory.depth(parts[0])]:
                if len(pairs := ghosts.in_planes(planes)):
                    call = Copies(pairs.ctypes.data, len(pairs), ghosts.length, first, first, last - first)
                    yield copying(call, scheme.pack, zeros=not scheme.form.lattice.periodic)

    def _mean_fields(self, stage: int) -> Calls:
        for harmonic in self._scheme.mean_fields:
            for part in (0, 1):
                field, subtotals = (self.memory.place((n, harmonic, part)) for n in ("field", "subtotals"))
                yield (
                    long_sums.add_up(self.layout.runs),
                    *long_sums.AddUp(field, subtotals, len(self._chunks)),
                )
        if self._scheme.slip_angle.from_mean and stage == STAGES - 1 and not self._probes:
            yield from self._call(find_mean_phase, (0, 0), stage)

    def _convolving(self, stage: int) -> Calls:
        layout, place = self.layout, self.memory.place
        for each, convolution in self._reach.convolutions.items():
            rows = np.arange(convolution.size // convolution.shape[-1]).reshape(convolution.shape[:-1])
            rows = rows[(slice(layout.side),) * rows.ndim].ravel() * convolution.shape[-1]
            inward = self._keep(np.transpose([rows, layout.rows]))
            outward = self._keep(np.transpose([layout.rows, rows]))
            boxes = [place(("box" if layout.dimension > 1 else "sum", each, part)) for part in (0, 1)]
            for part, box in enumerate(boxes):
                if convolution.size > len(rows) * layout.side:
                    clearing = Copies(self._keep([0, 0]), 1, convolution.size, box, box)
                    yield copying(clearing, layout.pack, zeros=True)
                waves = place(("wave", each.harmonic, part), stage + 1)
                yield copying(Copies(inward, len(rows), layout.side, box, waves), layout.pack)
            yield from convolution.calls(boxes[0], boxes[1], layout.register)
            for part, box in enumerate(boxes if layout.dimension > 1 else ()):
                target = place(("sum", each, part))
                yield copying(Copies(outward, len(rows), layout.side, target, box), layout.pack)

    # As a wavefront.

    def _in_wavefront(self, wavefront: Wavefront, steps: int, thread: int, threads: int) -> Calls:
        layout = self.layout

        def piece(number: int, planes: range) -> Calls:
            step, stage = divmod(number, STAGES)
            first, stop = layout.packs.searchsorted(
                [each * layout.pitches[0] for each in (planes.start, planes.stop)]
            )
            yield from self._stage(_STEP[stage], (first, stop), stage, step=step)
            if layout.dimension > 1:
                yield from self._closing(stage, planes)

        for number, planes in wavefront.through_stretch(thread, STAGES * steps):
            yield from piece(number, planes)
        yield from _barrier(threads)
        for number in range(STAGES * steps):
            for planes in wavefront.at_seam(thread, number):
                yield from piece(number, planes)
            if thread == 0:
                yield from self._closing(number % STAGES, range(OUTER, 0))
        yield from _barrier(threads)


def _barrier(threads: int) -> Calls:
    if threads > 1:
        yield (barrier(),)
