"""One RK4 step of the paper's ring, on sites that have been copied into the CPU's cache.

The equation is dθ_i/dt = ω_i + K sin x_i, with the curvature x_i = θ_{i+1} − 2θ_i + θ_{i−1}. The same step in
plain NumPy is `rk4_step` in `methods/rk4.py`. Phases are in turns (units of 2π), and velocities are in units
of K × SCALE (see `jit/sine.py`). Sites are processed a *pack* at a time: several consecutive elements, each
in one lane of the CPU's vector registers (see `jit/simd.py`).

The sites form a *strip*, which `strips.py` fills and empties. It lives in one flat work array, with one
*part* for each quantity: the phase of element i is work[PHASES + i], its frequency is work[DRIVE + i], and so
on. Each part has room at both ends for a *halo*, which is a copy of the sites beyond the strip. A site's
neighbours lie `spacing` elements away: 1 for one ring, or LANES if that many small rings are interleaved.

All four RK4 stages are done on one *chunk* of the strip before the next, so that their intermediate values
never leave the L1 cache. A chunk recomputes the few sites of its neighbours that it needs. These margins are
rounded up to whole packs, and the surplus holds finite junk that reaches no result.

A tangent vector δ has a second work array, `tangent`, and takes the place of the phases in that. It obeys
dδ_i/dt = K cos x_i (δ_{i+1} − 2δ_i + δ_{i−1}). Where `tangent` is None, numba leaves all its code out.
"""

import math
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
HALO = 288  # the elements of room on either side of them
CHUNK = 256  # elements

# The offsets of the parts in the work array:
#   PHASES, SPARE    the phases; each step reads one of the two and writes the other
#   DRIVE            ω, or the constant velocity of an averaged site (see `engine/stepping.py`)
#   RESOLVED         0 for an averaged site, and 1 for any other
#   SUMS, SQUARES    the sums of v and v² over the steps; `engine/integrator.py` explains CARRY_*
#   WHOLE            the whole turns that wrapping has taken off the phases, if they are counted
#   CURVATURE        x one step earlier
#   SLIPS            an int64 for each site: its count of slips, or a bit for each step in which it slipped
#   _ODD, _EVEN      for one chunk: the trial phases from stages 1 and 3, and from stage 2
#   _FIRST, _SLOPE   for one chunk: the velocity k1, and k1 + 2 k2 + 2 k3 as it builds up
# Parts are not a multiple of 4 KiB apart, at which a core would mistake their addresses for the same.
_PART = STRIP + 2 * HALO + 8
PHASES, SPARE, DRIVE, RESOLVED, SUMS, SQUARES, CURVATURE, SLIPS = HALO + _PART * np.arange(8)
_ODD, _EVEN, _FIRST, _SLOPE = (8 * _PART + 64 + part * (CHUNK + 72) for part in range(4))
CARRY_SUMS, CARRY_SQUARES, _MARKS, WHOLE = _SLOPE + CHUNK + 72 + HALO + _PART * np.arange(4)
# LOGGED_BY_SIGN uses 32-bit elements, in which these offsets count: the upper half of the earlier x, and the
# bits of steps 0 to 31 and 32 to 63. They are shifted so that stage 1, which begins a pack early, is aligned.
_SEEN, EARLY_MARKS = 2 * CURVATURE + LANES, 2 * _MARKS + LANES
LATE_MARKS = EARLY_MARKS + _PART + LANES

# The slip modes. Slips are ignored, counted, or logged as one bit for each step. LOGGED_BY_SIGN gives the
# same log as LOGGED at half the cost, but only if no x moves by more than GENTLE turns in a step.
IGNORED, COUNTED, LOGGED, LOGGED_BY_SIGN = range(4)
GENTLE = 0.4

# These are NumPy scalars, since numba would compile a function anew for each Python literal. LLVM still
# treats them as constants.
_STAGES = tuple(np.arange(1, 5))


def new_work() -> np.ndarray:
    """A work array that starts on a cache line. Each thread needs its own."""
    work = np.zeros(WHOLE + _PART + HALO)
    return work[-work.ctypes.data // 8 % LANES :]


@inlined
def whole_packs(count: int) -> int:
    """Round a number of elements up to a multiple of LANES."""
    return (count + LANES - 1) & -LANES


@inlined
def _second_difference(work: np.ndarray, at: int, spacing: int, like: Any) -> Any:
    """That of the pack that begins at work[at]. Wrapped, that of the phases is x in turns."""
    neighbours = load(work, at - spacing, like) + load(work, at + spacing, like)
    return fma(load(work, at, like), -2.0, neighbours)


@inlined
def _mark_slips(work: np.ndarray, i: int, x: Any, slip_mode: int, done: int) -> None:
    """Compare the pack x at element i with its value one step earlier, and record the slips of that step.

    A slip is a passage of x through π, at which the wrapped x jumps by more than half a turn. `done` counts
    the steps so far. If it is 0, x is only remembered.

    LOGGED_BY_SIGN relies on x moving by less than 0.4 turns in a step. An x that has changed its sign has
    then either passed π, with |x| + |x′| > 0.6, or passed 0, with less than 0.4. Read as a float32, the upper
    half of x is about ±(15 + log₂|x|)/8, and the product of two such numbers is below −2.53 in the first case
    and above −2.49 in the second.
    """
    bit = (done - 1) & 63
    if slip_mode == LOGGED_BY_SIGN:
        marks = LATE_MARKS if bit >= 32 else EARLY_MARKS
        mark_by_halves(work, _SEEN + i, marks + i, (done > 0) << (bit & 31), x, -2.51)
    else:
        jump, mark = x - load(work, CURVATURE + i, x), (done > 0) << (bit if slip_mode == LOGGED else 0)
        store(work, SLIPS + i, count_where_above(load(work, SLIPS + i, x), mark, jump, 0.5))
        store(work, CURVATURE + i, x)


@inlined
def _add_up(work: np.ndarray, sums: int, squares: int, v: Any) -> None:
    """Add v to the pack at work[sums], and v² to that at work[squares]."""
    store(work, sums, load(work, sums, v) + v)
    store(work, squares, fma(v, v, load(work, squares, v)))


@inlined
def _move(work: np.ndarray, stage: int, local: int, start: Any, v: Any, h: float) -> Any:
    """Store what the later stages need of this one, whose velocity is v. Stage 4 returns the new values."""
    if stage == 1:
        store(work, _ODD + local, fma(v, 0.5 * h, start))
        store(work, _FIRST + local, v)
    elif stage == 2:
        store(work, _EVEN + local, fma(v, 0.5 * h, start))
        store(work, _SLOPE + local, fma(v, 2.0, load(work, _FIRST + local, v)))
    elif stage == 3:
        store(work, _ODD + local, fma(v, h, start))
        store(work, _SLOPE + local, fma(v, 2.0, load(work, _SLOPE + local, v)))
    else:
        return fma(load(work, _SLOPE + local, v) + v, h / 6, start)
    return start


@inlined
def _pack(work: np.ndarray, stage: int, i: int, chunk: int, params: Any, like: Any, tangent: Any) -> None:
    """Do RK4's stage (1 to 4) for the pack that begins at element i, in the chunk that begins at `chunk`."""
    old, new, spacing, h, masked, sum_pairs, slip_mode, done = params
    local = i - chunk
    source = old + i if stage == 1 else (_EVEN if stage == 3 else _ODD) + local
    x = wrap(_second_difference(work, source, spacing, like))
    if stage == 1 and slip_mode and local < CHUNK:
        # Seeing a site again, in the next chunk's margin, adds nothing.
        _mark_slips(work, i, x, slip_mode, done)
    factor = sine_factor(x)
    if masked:
        factor = factor * load(work, RESOLVED + i, like)
    v = fma(x, factor, load(work, DRIVE + i, like))
    phase = _move(work, stage, local, load(work, old + i, like), v, h)
    if stage == 4:
        store(work, new + i, wrap(phase))
        if sum_pairs:
            first = load(work, _FIRST + local, like)
            _add_up(work, SUMS + i, SQUARES + i, first)
            if sum_pairs == 2:
                _add_up(work, CARRY_SUMS + i, CARRY_SQUARES + i, first)
    if tangent is not None:
        ahead = wrap(x + 0.25)  # a quarter turn further on, the sine is the cosine
        change = ahead * sine_factor(ahead) * _second_difference(tangent, source, spacing, like)
        if masked:
            change = change * load(work, RESOLVED + i, like)
        moved = _move(tangent, stage, local, load(tangent, old + i, like), change, math.tau * h)
        if stage == 4:
            store(tangent, new + i, moved)


@inlined
def _stage(work: np.ndarray, stage: int, chunk: int, end: int, params: Any, tangent: Any) -> None:
    """Do one stage for the elements [chunk, end), and for the margins that the later stages will read."""
    margin = whole_packs((4 - stage) * params[2])
    start, stop = chunk - margin, end + margin
    while start + WIDE <= stop:
        _pack(work, stage, start, chunk, params, wide(), tangent)
        start += WIDE
    while start < stop:
        _pack(work, stage, start, chunk, params, narrow(), tangent)
        start += LANES


@inlined
def step(work: np.ndarray, start: int, stop: int, params: Any, tangent: Any = None) -> None:
    """Advance the elements [start, stop), which must be whole packs, by one step.

    The old phases must be valid for REACH sites beyond both ends. `params` is a tuple of:

    - old, new: the offsets of the parts that hold the phases before and after the step;
    - spacing: the distance between neighbouring sites, in elements;
    - h: the length of the step, as the turns that a velocity of 1 adds to a phase;
    - masked: whether any site is averaged, so that the sines must be multiplied by RESOLVED;
    - sum_pairs: 1 to add the velocities at the start of the step to SUMS and SQUARES, 2 to add them to the
      carry sums as well, or 0;
    - slip_mode: how slips are recorded. Those found are of the step before, since stage 1 has its final x;
    - done: the number of steps taken so far.
    """
    one, two, three, four = _STAGES
    for chunk in range(start, stop, CHUNK):
        end = min(chunk + CHUNK, stop)
        _stage(work, one, chunk, end, params, tangent)
        _stage(work, two, chunk, end, params, tangent)
        _stage(work, three, chunk, end, params, tangent)
        _stage(work, four, chunk, end, params, tangent)


@helper
def detect_slips(work: np.ndarray, phases: int, stop: int, spacing: int, slip_mode: int, done: int) -> None:
    """Record the slips of the last of `done` steps in the elements [0, stop), without taking another step.

    `phases` is the offset of the part that holds the phases after that step.
    """
    for i in range(0, stop, LANES):
        _mark_slips(work, i, wrap(_second_difference(work, phases + i, spacing, narrow())), slip_mode, done)


@inlined
def count_whole_turns(work: np.ndarray, old: int, new: int, stop: int, h: float) -> None:
    """Add to WHOLE what wrapping took off the elements [0, stop) in the step from `old` to `new`.

    The coupling moves a phase by far less than half a turn in a step, so the drive alone tells.
    """
    for i in range(0, stop, LANES):
        lost = fma(load(work, DRIVE + i, narrow()), h, load(work, old + i, narrow()))
        lost = lost - load(work, new + i, narrow())
        store(work, WHOLE + i, load(work, WHOLE + i, narrow()) + (lost - wrap(lost)))
