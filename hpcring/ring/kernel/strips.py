"""Many RK4 steps on whole rings: what goes into the cache, and when.

A ring that fits in a strip stays there, alone or, if small, beside others across the vector lanes. A
larger one is cut into tiles. Each tile advances up to TILE_STEPS steps on its own, with halos that shrink
by REACH sites a step, so memory is crossed once for all of them and threads share nothing. Every layout
does the same arithmetic on each site, so all give the same bits.

`state` is (phases, drive, gate, sums, squares), each with a row a ring. Constants are passed as NumPy
scalars, since numba would compile the callee anew for each literal.
"""

from typing import Any

import numpy as np

from hpcring.ring.compiler import compiled, helper, inlined
from hpcring.ring.kernel.rk4 import (
    DRIVE,
    GATE,
    PHASES,
    REACH,
    SLIPS,
    SPARE,
    SQUARES,
    SUMS,
    note_slips,
    step,
    whole_packs,
)
from hpcring.ring.kernel.simd import LANES, load, narrow, store

TILE_STEPS = 64
LARGEST_ACROSS_LANES = 128


@helper
def _fetch(
    work: np.ndarray, at: int, stride: int, ring: np.ndarray, start: int, count: int, scale: float
) -> None:
    """Copy `count` sites, from `start` on and round the ring, to every stride-th element from `at`."""
    start %= len(ring)
    while count > 0:
        piece = ring[start : start + count]
        if stride == 1:  # told apart so that it vectorises
            target = work[at:]
            for i in range(len(piece)):
                target[i] = piece[i] * scale
        else:
            for i in range(len(piece)):
                work[at + i * stride] = piece[i] * scale
        at, start, count = at + len(piece) * stride, 0, count - len(piece)


@helper
def _deliver(work: np.ndarray, at: int, stride: int, sites: np.ndarray) -> None:
    source = work[at:]
    if stride == 1:
        for i in range(len(sites)):
            sites[i] = source[i]
    else:
        for i in range(len(sites)):
            sites[i] = source[i * stride]


@helper
def _enter(
    work: np.ndarray, state: Any, row: int, window: Any, unit: float, gated: bool, measuring: bool
) -> None:
    """Bring a window (lane, stride, first site, sites, halo) of one ring into the strip."""
    phases, drive, gate, sums, squares = state
    lane, stride, start, count, halo = window
    edge = lane - halo * stride
    _fetch(work, PHASES + edge, stride, phases[row], start - halo, count + 2 * halo, 1.0)
    _fetch(work, DRIVE + edge, stride, drive[row], start - halo, count + 2 * halo, 1 / unit)
    if gated:
        _fetch(work, GATE + edge, stride, gate[row], start - halo, count + 2 * halo, 1.0)
    if measuring:
        _fetch(work, SUMS + lane, stride, sums[row], start, count, 1.0)
        _fetch(work, SQUARES + lane, stride, squares[row], start, count, 1.0)


@helper
def _leave(work: np.ndarray, state: Any, row: int, window: Any, gated: bool) -> int:
    """Write a window's sums back, and return its slips."""
    lane, stride, start, count, _ = window
    _deliver(work, SUMS + lane, stride, state[3][row, start : start + count])
    _deliver(work, SQUARES + lane, stride, state[4][row, start : start + count])
    counts, gates = work[SLIPS + lane :], work[GATE + lane :]
    slips = 0
    for i in range(count):
        if not gated or gates[i * stride]:
            slips += int(counts[i * stride])
    return slips


@inlined
def _close_ring(work: np.ndarray, phases: int, length: int, stride: int) -> None:
    for i in range(0, REACH * stride, LANES):
        store(work, phases + length + i, load(work, phases + i, narrow()))
        store(work, phases - i - LANES, load(work, phases + length - i - LANES, narrow()))


@helper
def _run(work: np.ndarray, length: int, stride: int, closed: bool, steps: int, settings: Any) -> int:
    """Advance the strip's elements [0, length), closed into rings or not. Returns where the phases are."""
    h, gated, measuring = settings
    old, new = int(PHASES), int(SPARE)
    stop = whole_packs(length)
    if measuring:
        note_slips(work, old, stop, stride)
        work[SLIPS : SLIPS + stop] = 0.0
    for left in range(steps - 1, -1, -1):
        halo = 0 if closed else whole_packs(REACH * left + 1)
        step(work, -halo, stop + halo, (old, new, stride, h, gated, measuring))
        old, new = new, old
        if closed:
            _close_ring(work, old, length, stride)
    if measuring:
        note_slips(work, old, stop, stride)
    return old


@compiled
def advance_rings(
    work: np.ndarray, state: Any, rows: np.ndarray, slips: np.ndarray, steps: int, unit: float, settings: Any
) -> None:
    """Advance the rings `rows`, of at most STRIP sites, in place. `settings` is (h, gated, measuring)."""
    _, gated, measuring = settings
    size = state[0].shape[1]
    start, halo = np.intp(0), np.intp(REACH)
    while len(rows):
        # Counted in packs a stage, a step waits about 12 for its results, however many rings it holds.
        alone = min(len(rows), LANES) * (size / LANES + 12)
        stride = LANES if size < LANES or (size <= LARGEST_ACROSS_LANES and alone > size + 12) else 1
        group, rows = rows[:stride], rows[stride:]
        for lane in range(stride):
            row = group[min(lane, len(group) - 1)]
            _enter(work, state, row, (lane, stride, start, size, halo), unit, gated, measuring)
        phases = _run(work, size * stride, stride, np.True_, steps, settings)
        for lane, row in enumerate(group):
            _deliver(work, phases + lane, stride, state[0][row])
            if measuring:
                slips[row] += _leave(work, state, row, (lane, stride, start, size, halo), gated)


@compiled
def advance_tiles(
    work: np.ndarray,
    state: Any,
    row: int,
    seams: np.ndarray,
    halos: np.ndarray,
    steps: int,
    unit: float,
    settings: Any,
) -> int:
    """Advance the tiles between successive `seams` of one ring in place, by at most TILE_STEPS.

    A tile's neighbours may have moved on already, so `halos` has the old phases on either side of each seam.
    Returns the number of slips.
    """
    _, gated, measuring = settings
    halo, stride, slips = halos.shape[1] // 2, np.intp(1), 0
    for tile in range(len(seams) - 1):
        start, count = seams[tile], seams[tile + 1] - seams[tile]
        window = (np.intp(0), stride, start, count, halo)
        _enter(work, state, row, window, unit, gated, measuring)
        _fetch(work, PHASES - halo, stride, halos[tile], np.intp(0), halo, 1.0)
        _fetch(work, PHASES + count, stride, halos[tile + 1], halo, halo, 1.0)
        phases = _run(work, count, stride, np.False_, steps, settings)
        _deliver(work, phases, stride, state[0][row, start : start + count])
        if measuring:
            slips += _leave(work, state, row, window, gated)
    return slips
