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

from hpcring.jit.compiler import helper, inlined
from hpcring.jit.simd import (
    LANES,
    WIDE,
    count_where_above,
    fma,
    load,
    mark_by_halves,
    narrow,
    store,
    wide,
    wrap,
)
from hpcring.jit.sine import sine_factor

REACH = 4  # one step carries information this many sites
STRIP = 8192  # the most elements that a strip owns; with all its parts it fills half a 1 MiB L2 cache
HALO = 288  # room on either side of them
CHUNK = 256

# The spacing is no multiple of 4 KiB, at which a core would take loads and stores for the same address.
_PART = STRIP + 2 * HALO + 8
PHASES, SPARE, DRIVE, GATE, SUMS, SQUARES, CURVATURE, SLIPS = HALO + _PART * np.arange(8)
_ODD, _EVEN, _FIRST, _SLOPE = (8 * _PART + 64 + part * (CHUNK + 72) for part in range(4))
TWIN_SUMS, TWIN_SQUARES, _HALF_WORDS = _SLOPE + CHUNK + 72 + HALO + _PART * np.arange(3)
# In 32-bit lanes, and such that the first stage, which begins a pack early, meets whole cache lines.
_SEEN, EARLY_MARKS = 2 * CURVATURE + LANES, 2 * _HALF_WORDS + LANES
LATE_MARKS = EARLY_MARKS + _PART + LANES

# How slips are noted: not at all, counted, or as a bit a step. The last gives the same bits at half the cost,
# if no x moves by more than GENTLE turns in a step.
UNNOTED, COUNTED, LOGGED, LOGGED_GENTLY = range(4)
GENTLE = 0.4

# As NumPy scalars, so that numba does not compile a function anew for each value. LLVM still folds them.
_STAGES = tuple(np.arange(1, 5))


def new_work() -> np.ndarray:
    """A work array that starts on a cache line. Each thread needs its own."""
    work = np.zeros(_HALF_WORDS + _PART + HALO)
    return work[-work.ctypes.data // 8 % LANES :]


@inlined
def whole_packs(count: int) -> int:
    return (count + LANES - 1) & -LANES


@inlined
def _curvature(work: np.ndarray, at: int, stride: int, like: Any) -> Any:
    neighbours = load(work, at - stride, like) + load(work, at + stride, like)
    return wrap(fma(load(work, at, like), -2.0, neighbours))


@inlined
def _note_slips(work: np.ndarray, i: int, x: Any, noting: int, done: int) -> None:
    """A wrapped x that jumps by more than half a turn has passed through π.

    After a gentle step, an x of the other sign has either passed π, with |x| + |x′| > 0.6, or 0, with less
    than 0.4. Read as a float32, the upper half of x is about ±(15 + log₂|x|)/8, and the product of two such
    is below −2.53 in the first case and above −2.49 in the second.
    """
    bit = (done - 1) & 63
    if noting == LOGGED_GENTLY:
        marks = LATE_MARKS if bit >= 32 else EARLY_MARKS
        mark_by_halves(work, _SEEN + i, marks + i, (done > 0) << (bit & 31), x, -2.51)
    else:
        jump, mark = x - load(work, CURVATURE + i, x), (done > 0) << (bit if noting == LOGGED else 0)
        store(work, SLIPS + i, count_where_above(load(work, SLIPS + i, x), mark, jump, 0.5))
        store(work, CURVATURE + i, x)


@inlined
def _add_up(work: np.ndarray, sums: int, squares: int, v: Any) -> None:
    store(work, sums, load(work, sums, v) + v)
    store(work, squares, fma(v, v, load(work, squares, v)))


@inlined
def _pack(work: np.ndarray, stage: int, i: int, chunk: int, job: Any, like: Any) -> None:
    """One stage for the sites from i on."""
    old, new, stride, h, gated, sums, noting, done = job
    local = i - chunk
    source = old + i if stage == 1 else (_EVEN if stage == 3 else _ODD) + local
    x = _curvature(work, source, stride, like)
    if stage == 1 and noting and local < CHUNK:
        _note_slips(work, i, x, noting, done)  # seeing a site again, in the next chunk's margin, adds nothing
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


@inlined
def step(work: np.ndarray, start: int, stop: int, job: Any) -> None:
    """Advance the elements [start, stop), whole packs, by one step.

    `job` is (old, new, stride, h, gated, sums, noting, done): the parts that hold the phases before and
    after, the stride, the step in turns per unit of velocity, and whether GATE multiplies the coupling. The
    velocities at the start of the step go into `sums` pairs of sums: none, SUMS and SQUARES, or their twins
    too. The slips of the step before, the last of `done`, are noted. The old phases must be valid REACH
    sites further out.
    """
    one, two, three, four = _STAGES
    for chunk in range(start, stop, CHUNK):
        end = min(chunk + CHUNK, stop)
        _stage(work, one, chunk, end, job)
        _stage(work, two, chunk, end, job)
        _stage(work, three, chunk, end, job)
        _stage(work, four, chunk, end, job)


@helper
def note_slips(work: np.ndarray, phases: int, stop: int, stride: int, noting: int, done: int) -> None:
    """Note the slips of the last of `done` steps, which led to these phases, in the elements [0, stop)."""
    for i in range(0, stop, LANES):
        _note_slips(work, i, _curvature(work, phases + i, stride, narrow()), noting, done)
