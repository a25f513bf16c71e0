"""One RK4 step on a strip of sites held in cache. `ring/reference.py` is the same thing in NumPy.

A strip lives in one flat work array, whose parts start at the offsets below. A site's neighbours lie
`stride` elements away: 1 for a piece of one ring, LANES for LANES rings side by side. Phases are in
turns and velocities in units of K × sine.SCALE.

The four stages are fused chunk by chunk, so their intermediate values never leave the L1 cache. A chunk
recomputes the few sites of its neighbours that it needs. What lies further out in those margins is
finite junk that reaches no result.
"""

from typing import Any

import numpy as np

from hpcring.ring.compiler import helper, inlined
from hpcring.ring.kernel.simd import LANES, WIDE, count_where_above, fma, load, narrow, store, wide, wrap
from hpcring.ring.kernel.sine import sine_factor

REACH = 4  # one step carries information this many sites
STRIP = 8192  # the most elements that a strip owns; with all its parts it fills half a 1 MiB L2 cache
HALO = 288  # room on either side of them
CHUNK = 256

# The spacing is no multiple of 4 KiB, at which a core would take loads and stores for the same address.
_PART = STRIP + 2 * HALO + 8
PHASES, SPARE, DRIVE, GATE, SUMS, SQUARES, CURVATURE, SLIPS = HALO + _PART * np.arange(8)
_ODD, _EVEN, _FIRST, _SLOPE = (8 * _PART + 64 + part * (CHUNK + 72) for part in range(4))
TWIN_SUMS, TWIN_SQUARES = _SLOPE + CHUNK + 72 + HALO + _PART * np.arange(2)

# As NumPy scalars, so that numba does not compile a function anew for each value. LLVM still folds them.
_STAGES = tuple(np.arange(1, 5))


def new_work() -> np.ndarray:
    """A work array that starts on a cache line. Each thread needs its own."""
    work = np.zeros(TWIN_SQUARES + _PART)
    return work[-work.ctypes.data // 8 % LANES :]


@inlined
def whole_packs(count: int) -> int:
    return (count + LANES - 1) & -LANES


@inlined
def _curvature(work: np.ndarray, at: int, stride: int, like: Any) -> Any:
    neighbours = load(work, at - stride, like) + load(work, at + stride, like)
    return wrap(fma(load(work, at, like), -2.0, neighbours))


@inlined
def _note_slips(work: np.ndarray, i: int, x: Any, mark: float) -> None:
    """A wrapped x that jumps by more than half a turn has passed through π."""
    jump = x - load(work, CURVATURE + i, x)
    store(work, SLIPS + i, count_where_above(load(work, SLIPS + i, x), mark, jump, 0.5))
    store(work, CURVATURE + i, x)


@inlined
def _add_up(work: np.ndarray, sums: int, squares: int, v: Any) -> None:
    store(work, sums, load(work, sums, v) + v)
    store(work, squares, fma(v, v, load(work, squares, v)))


@inlined
def _pack(work: np.ndarray, stage: int, i: int, chunk: int, job: Any, like: Any) -> None:
    """One stage for the sites from i on."""
    old, new, stride, h, gated, sums, noting, mark = job
    local = i - chunk
    source = old + i if stage == 1 else (_EVEN if stage == 3 else _ODD) + local
    x = _curvature(work, source, stride, like)
    if stage == 1 and noting:
        _note_slips(work, i, x, mark)  # seeing a site again, in the next chunk's margin, adds nothing
    factor = sine_factor(x)
    if gated:
        factor = factor * load(work, GATE + i, like)
    v = fma(x, factor, load(work, DRIVE + i, like))
    phase = load(work, old + i, like)
    if stage == 1:
        store(work, _ODD + local, fma(v, 0.5 * h, phase))
        store(work, _FIRST + local, v)
    elif stage == 2:
        store(work, _EVEN + local, fma(v, 0.5 * h, phase))
        store(work, _SLOPE + local, fma(v, 2.0, load(work, _FIRST + local, like)))
    elif stage == 3:
        store(work, _ODD + local, fma(v, h, phase))
        store(work, _SLOPE + local, fma(v, 2.0, load(work, _SLOPE + local, like)))
    else:
        store(work, new + i, wrap(fma(load(work, _SLOPE + local, like) + v, h / 6, phase)))
        if sums:
            first = load(work, _FIRST + local, like)
            _add_up(work, SUMS + i, SQUARES + i, first)
            if sums == 2:
                _add_up(work, TWIN_SUMS + i, TWIN_SQUARES + i, first)


@inlined
def _stage(work: np.ndarray, stage: int, chunk: int, end: int, job: Any) -> None:
    margin = whole_packs((4 - stage) * job[2])
    start, stop = chunk - margin, end + margin
    while start + WIDE <= stop:
        _pack(work, stage, start, chunk, job, wide())
        start += WIDE
    while start < stop:
        _pack(work, stage, start, chunk, job, narrow())
        start += LANES


@helper
def step(work: np.ndarray, start: int, stop: int, job: Any) -> None:
    """Advance the elements [start, stop), whole packs, by one step.

    `job` is (old, new, stride, h, gated, sums, noting, mark): the parts that hold the phases before and
    after, the stride, the step in turns per unit of velocity, and whether GATE multiplies the coupling. The
    velocities at the start of the step go into `sums` pairs of sums: none, SUMS and SQUARES, or their twins
    too. If `noting`, each slip of the step before adds the integer `mark` to SLIPS. The old phases must be
    valid REACH sites further out.
    """
    one, two, three, four = _STAGES
    for chunk in range(start, stop, CHUNK):
        end = min(chunk + CHUNK, stop)
        _stage(work, one, chunk, end, job)
        _stage(work, two, chunk, end, job)
        _stage(work, three, chunk, end, job)
        _stage(work, four, chunk, end, job)


@helper
def note_slips(work: np.ndarray, phases: int, stop: int, stride: int, mark: float) -> None:
    """Bring CURVATURE and SLIPS up to date with the phases, for the elements [0, stop)."""
    for i in range(0, stop, LANES):
        _note_slips(work, i, _curvature(work, phases + i, stride, narrow()), mark)
