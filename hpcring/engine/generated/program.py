"""Lists the calls that make up a step of a generated kernel, for one equation and size.

Between the generated passes (`passes.py`), the boundaries have to be closed, the mean fields added up and the
long sums computed. `driver.py` has the code for those, and says what the columns of each call mean. The list
is made once, so the compiled loop has nothing left to decide.

A pass is cut into chunks, which threads can share. They depend on the size alone, so that the mean fields are
added in the same order on any number of threads.
"""

from collections.abc import Callable, Hashable
from functools import partial
from itertools import pairwise

import numpy as np

from hpcring.engine.generated import driver, settings
from hpcring.engine.generated.layout import Allocator, Chunk, Padding, WorkArray, whole_packs
from hpcring.engine.generated.long_sums import Taps, rounds_of
from hpcring.engine.generated.noise import BLOCK
from hpcring.engine.generated.passes import STAGES, Kernel, is_padded
from hpcring.engine.three_body.strips import TILE_STEPS
from hpcring.jit.simd import WIDE
from hpcring.model.language.convolution import Convolution
from hpcring.model.language.equation import Equation
from hpcring.model.language.normal_form import Sum

_TILE = 2048  # sites; all the arrays of a tile then fit in the L2 cache
_LONGEST_TILED_REACH = 128
LARGEST_COPIED = 2**14  # a lattice with more sites is not copied into the work array, but stepped in place
_CHUNK, _CHUNK_WITH_ROUNDS = 2**14, 512  # sites; the second keeps the results of the rounds in the L1 cache

# One thing to do: stretches of calls that threads may make at the same time, or a function of the work array.
Task = list[tuple[int, int]] | Callable[[np.ndarray], None]


class Program:
    """The calls for one equation, in `tables`. `parts` has their order: to begin, for a step and to end."""

    def __init__(self, kernel: Kernel, equation: Equation, *, noisy: bool, slots: int, threads: int) -> None:
        self.kernel, self._equation, self._noisy, self._slots = kernel, equation, noisy, slots
        scheme, form = kernel.scheme, equation.form
        self._rounds = {each: rounds_of(equation, each) for each in scheme.long_sums}
        by_fft = {each for each, rounds in self._rounds.items() if not rounds}
        self._transforms = {
            s: Convolution(equation.weights(s), form.lattice, equation.side) for s in sorted(by_fft)
        }
        reaches = [equation.reach_of(each) for each in form.sums if each in self._rounds.keys() - by_fft]
        reaches += [max(map(max, offsets)) for offsets in scheme.short_sums.values()]
        slip_reach = kernel.slip_angle.reach
        reach = max(1, slip_reach, form.farthest_offset, *reaches) if form.has_neighbours else 0

        self.tile = max(_TILE, 128 * reach)
        is_local = (
            form.lattice.periodic and form.lattice.dimension == 1 and not (scheme.mean_fields or by_fft)
        )
        has_halos = is_local and 0 < reach <= _LONGEST_TILED_REACH and not scheme.has_tangent
        self.is_tiled = has_halos and equation.sites > 2 * self.tile
        # A tile takes a power of two of steps alone, for which its halos add at most 1/8 to the work.
        self.steps_at_once = min(TILE_STEPS, 1 << (self.tile // (64 * max(1, reach))).bit_length() - 1)
        self.halo = whole_packs(4 * reach * self.steps_at_once + max(1, slip_reach)) if self.is_tiled else 0
        self.sites = whole_packs(self.tile + 2 * self.halo, WIDE) if self.is_tiled else equation.sites
        self.in_place = not self.is_tiled and self.sites > LARGEST_COPIED
        # Whole packs are quicker than masked ones. What they write beyond a ring's end is then overwritten.
        self._may_overrun = is_local and not self.in_place
        self.threads = threads if self.in_place else 1
        is_flat = form.lattice.dimension == 1 or not reach
        self._padding = (
            Padding(self.sites, 1, reach)
            if is_flat
            else Padding(equation.side, form.lattice.dimension, reach)
        )
        has_rounds = len(by_fft) < len(self._rounds) and not self.in_place
        self._chunks = list(
            self._padding.chunks(max(_CHUNK_WITH_ROUNDS if has_rounds else _CHUNK, 16 * reach))
        )

        self.constants = np.array([compute(equation) for compute in kernel.constants.values()])
        self._memory = Allocator(settings.CONSTANTS + len(self.constants))
        self._calls: list[list[int]] = []
        self._on_changes: list[tuple[int, int]] = []  # the (call, column) of positions in the second half
        self._taps: list[tuple[int, float]] = []
        self._tap_spans: dict[int, tuple[int, int]] = {}
        self.parts, ends = [], [0]
        for tasks in (self._beginning, self._step, self._ending):
            self.parts.append(tasks())
            ends.append(len(self._calls))
        # The index in the work array from which the OFFSETS of each array count.
        self.bases = np.array([0 if is_padded(name) else self._buffer(name) for name in kernel.arrays])
        self.tables = self._tables(ends)
        length = 2 * self.changes if scheme.has_tangent else self._memory.length
        self.work = WorkArray(length, (kernel, self._padding, tuple(self._memory.starts.values())))

    @property
    def changes(self) -> int:
        """With a tangent vector: where the second half of the work array begins."""
        return whole_packs(self._memory.length)

    @property
    def needs_python(self) -> bool:
        """Whether Python has to go through the `parts`, since there are threads or an FFT within a step."""
        return self.threads > 1 or bool(self._transforms)

    def _tables(self, ends: list[int]) -> driver.Tables:
        calls = np.zeros((len(self._calls), max(map(len, self._calls))), np.int64)
        for row, call in zip(calls, self._calls, strict=True):
            row[: len(call)] = call
        for place in self._on_changes:
            calls[place] += self.changes
        offsets = np.array([offset for offset, _ in self._taps], np.int64)
        weights = np.array([weight for _, weight in self._taps], float)
        kick_pitch, marks = Allocator.pitch(self.sites), self._buffer("marks")
        return driver.Tables(calls, offsets, weights, tuple(ends), kick_pitch, marks, self.sites, self._slots)

    # Memory.

    def _buffer(self, name: Hashable) -> int:
        """Where a plain array is in the work array. The batch's own arrays need no room if used in place."""
        if name == "kicks":
            return self._memory.place(name, BLOCK * Allocator.pitch(self.sites) * self._noisy)
        if name == "subtotals":
            return self._memory.place(name, len(self._chunks) * 2 * len(self.kernel.scheme.mean_fields))
        return self._memory.place(name, 0 if self.in_place and name not in ("slope", "marks") else self.sites)

    def _padded(self, name: Hashable) -> int:
        """The index of the first site of a padded array."""
        return self._memory.place(name, self._padding.length) + self._padding.origin

    def _copy_for(self, stage: int) -> int:
        """Which of the two copies of the waves a stage reads. Without neighbours, one can be overwritten."""
        return stage % 2 if self._padding.depth else 0

    def _source(self, name: Hashable, stage: int) -> int:
        """The first site of the trial phases or of a wave for a stage. Stage 4 is the next step's 0."""
        if name == "trial":
            return self._padded("phases" if stage % 4 == 0 else (name, self._copy_for(stage)))
        # The waves of one stage are evenly spaced, so that one call can close their boundaries.
        harmonics, pitch = self.kernel.scheme.stored_waves, Allocator.pitch(self._padding.length)
        first = self._memory.place(("waves", self._copy_for(stage)), 2 * len(harmonics) * pitch)
        assert isinstance(name, tuple)
        return first + (2 * harmonics.index(name[1]) + name[2]) * pitch + self._padding.origin

    def _scratch(self, name: Hashable, thread: int) -> int:
        """Room for the real and the imaginary parts of one chunk with its surroundings."""
        return self._memory.place(("scratch", name, thread), 2 * self._scratch_pitch)

    @property
    def _scratch_pitch(self) -> int:
        return Allocator.pitch(self._chunks[0].span + 2 * self._padding.depth)

    def _offset(self, name: Hashable, stage: int, number: int, thread: int) -> int:
        """The first element of the chunk `number` in an array, from the array's base address."""
        chunk = self._chunks[number]
        match name:
            case "subtotals":
                return number * 2 * len(self.kernel.scheme.mean_fields)
            case "trial" | ("wave", *_):
                return self._source(name, stage) + chunk.padded
            case ("next", source):
                return self._source(source, stage + 1) + chunk.padded
            case ("sum", each, int(part)) if each not in self._transforms:
                return self._scratch(each, thread) + part * self._scratch_pitch
        return self._padded(name) + chunk.padded if is_padded(name) else chunk.first

    # Calls.

    def _add_linear(self, call: list[int], positions: tuple[int, ...]) -> None:
        """Add a call, and with a tangent vector the same for the changes. These columns are positions."""
        self._calls.append(call)
        if self.kernel.scheme.has_tangent:
            self._on_changes += [(len(self._calls), column) for column in positions]
            self._calls.append(call)

    def _beginning(self) -> list[Task]:
        return [self._pass("begin", -1), *self._after(-1)]

    def _step(self) -> list[Task]:
        tasks = [self._noise()] if self._noisy else []
        for stage, name in enumerate(STAGES):
            tasks += [self._pass(name, stage), *self._after(stage)]
        return tasks

    def _ending(self) -> list[Task]:
        return [self._pass("end", 4)]

    def _shared(self, count: int, add_calls: Callable[[int, int], None]) -> Task:
        """Share `count` pieces of work among the threads. `add_calls` takes the piece and the thread."""
        spans = []
        for thread, span in enumerate(
            pairwise(count * each // self.threads for each in range(self.threads + 1))
        ):
            first = len(self._calls)
            for piece in range(*span):
                add_calls(piece, thread)
            spans.append((first, len(self._calls)))
        return spans

    def _noise(self) -> Task:
        edges = [*range(0, self.sites, _CHUNK), self.sites]
        kicks = self._buffer("kicks")
        return self._shared(
            len(edges) - 1, lambda i, _: self._calls.append([driver.NOISE, kicks, *edges[i : i + 2]])
        )

    def _pass(self, name: str, stage: int) -> Task:
        """A pass over all chunks, each with the rounds of its long sums before it."""
        pitches = (0, 0, *self._padding.pitches)[-3:-1][::-1]

        def add_calls(number: int, thread: int) -> None:
            chunk = self._chunks[number]
            for each in self._rounds if name in STAGES else ():
                self._add_rounds(each, stage, chunk, thread)
            offsets = [self._offset(array, stage, number, thread) for array in self.kernel.arrays]
            address = self.kernel.code.addresses[name]
            length = whole_packs(chunk.length, WIDE // 2) if self._may_overrun else chunk.length
            self._calls.append([driver.PASS, address, chunk.rows, length, *pitches, *offsets])

        return self._shared(len(self._chunks), add_calls)

    def _add_rounds(self, each: Sum, stage: int, chunk: Chunk, thread: int) -> None:
        rounds, reach = self._rounds[each], self._equation.reach_of(each)
        waves, windows = self._source(("wave", each.harmonic, 0), stage) + chunk.padded, 0
        for number, one in enumerate(rounds, 1):
            is_last = number == len(rounds)  # it covers the chunk, and those before it its surroundings too
            margin, target = 0 if is_last else reach, self._scratch(each if is_last else number % 2, thread)
            count = chunk.span if is_last else chunk.span + 2 * reach - max(one.waves + one.windows)[0][0]
            sources = [waves - margin, Allocator.pitch(self._padding.length), windows - margin]
            taps = [*self._span_of(one.waves), *self._span_of(one.windows)]
            self._add_linear([driver.ROUND, target, count, self._scratch_pitch, *sources, *taps], (1, 4, 6))
            windows = target + margin

    def _span_of(self, taps: Taps) -> tuple[int, int]:
        if id(taps) not in self._tap_spans:
            self._tap_spans[id(taps)] = len(self._taps), len(self._taps) + len(taps)
            self._taps += [(self._padding.index(offset), weight) for offset, weight in taps]
        return self._tap_spans[id(taps)]

    def _after(self, stage: int) -> list[Task]:
        """All that the next stage needs of the whole lattice, once this one has been through every chunk."""
        scheme, first, depth = self.kernel.scheme, len(self._calls), self._padding.depth
        ends_step = stage in (-1, 3)
        if scheme.stored_waves:
            self._close_boundaries(
                self._source(("wave", 1, 0), stage + 1), 2 * len(scheme.stored_waves), depth
            )
            if ends_step:  # for the slip angles
                self._close_boundaries(self._padded("phases"), 1, self.kernel.slip_angle.reach)
        else:
            self._close_boundaries(self._source("trial", stage + 1), 1, depth)
        if scheme.mean_fields:
            counts = [len(self._chunks), 2 * len(scheme.mean_fields)]
            self._add_linear([driver.ADD_UP, self._buffer("subtotals"), *counts, 0], (1, 4))
            if ends_step and (angle := self.kernel.slip_angle).from_mean:
                places = [self.kernel.arrays.get((name, 0), -1) for name in ("angle", "well")]
                self._calls.append([driver.MEAN_PHASE, self._padded("phases"), angle.mean_harmonic, *places])
        tasks: list[Task] = [[(first, len(self._calls))]]
        for each, transform in self._transforms.items():
            sources = [self._source(("wave", each.harmonic, part), stage + 1) for part in (0, 1)]
            targets = [self._padded(("sum", each, part)) for part in (0, 1)]
            tasks.append(partial(self._convolve, transform, sources, targets))
        return tasks

    def _close_boundaries(self, first_site: int, arrays: int, depth: int) -> None:
        """Copy `depth` sites from each side to beyond the other. An open lattice keeps zeros there."""
        padding = self._padding
        if self.is_tiled or not depth or not self._equation.form.lattice.periodic:
            return
        pitches, whole = padding.pitches, padding.side + 2 * padding.depth
        for axis in reversed(range(padding.dimension)):  # each also copies the padding of those before it
            first = first_site - padding.depth * (sum(pitches) - pitches[axis])
            lines = [whole**axis, pitches[axis - 1], depth * pitches[axis], padding.side * pitches[axis]]
            self._add_linear([driver.CLOSE, first, arrays, Allocator.pitch(padding.length), *lines], (1,))

    def _convolve(
        self, transform: Convolution, sources: list[int], targets: list[int], work: np.ndarray
    ) -> None:
        for half in (0, self.changes) if self.kernel.scheme.has_tangent else (0,):
            sums = transform(*(self._padding.view(work, half + each) for each in sources))
            for target, part in zip(targets, (sums.real, sums.imag), strict=True):
                self._padding.view(work, half + target)[...] = part
