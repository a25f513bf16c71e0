"""Many RK4 steps on whole rings: what goes into the cache, and when.

A ring that fits in a strip stays there, alone or, if small, beside others across the vector lanes. A
larger one is cut into tiles. Each tile advances up to TILE_STEPS steps on its own, with halos that shrink
by REACH sites a step, so memory is crossed once for all of them and threads share nothing. Every layout
does the same arithmetic on each site, so all give the same bits.

`state` is (phases, drive, gate, sums, squares, twin sums, twin squares), each with a row a ring. `settings`
is (h, gated, sums, noting): see `rk4.step`, and `SlipLog` for the words of the log. Constants are
passed as NumPy scalars, since numba would compile the callee anew for each literal.
"""

from typing import Any

import numpy as np

from hpcring.integrate.three_body.step import (
    DRIVE,
    EARLY_MARKS,
    GATE,
    LATE_MARKS,
    LOGGED,
    LOGGED_GENTLY,
    PHASES,
    REACH,
    SLIPS,
    SPARE,
    SQUARES,
    SUMS,
    TWIN_SQUARES,
    TWIN_SUMS,
    note_slips,
    step,
    whole_packs,
)
from hpcring.jit.compiler import compiled, helper, inlined
from hpcring.jit.simd import LANES, load, narrow, ones_in, store

TILE_STEPS = 64  # also the bits in a word of the log
LARGEST_ACROSS_LANES = 128
_SUMS = (SUMS, SQUARES, TWIN_SUMS, TWIN_SQUARES)


def seams_of(size: int, tile: int, threads: int) -> np.ndarray:
    """The edges of equal tiles of at most `tile` sites, as many for each thread."""
    tiles = -(-size // (tile * threads)) * threads
    return np.arange(tiles + 1) * size // tiles


def halos_at(seams: np.ndarray, phases: np.ndarray, halo: int) -> np.ndarray:
    return phases.take(seams[:, None] + np.arange(-halo, halo), mode="wrap")


@helper
def fetch(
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
def deliver(work: np.ndarray, at: int, stride: int, sites: np.ndarray) -> None:
    source = work[at:]
    if stride == 1:
        for i in range(len(sites)):
            sites[i] = source[i]
    else:
        for i in range(len(sites)):
            sites[i] = source[i * stride]


@helper
def _enter(work: np.ndarray, state: Any, row: int, window: Any, unit: float, settings: Any) -> None:
    """Bring a window (lane, stride, first site, sites, halo) of one ring into the strip."""
    phases, drive, gate = state[:3]
    lane, stride, start, count, halo = window
    edge = lane - halo * stride
    fetch(work, PHASES + edge, stride, phases[row], start - halo, count + 2 * halo, 1.0)
    fetch(work, DRIVE + edge, stride, drive[row], start - halo, count + 2 * halo, 1 / unit)
    if settings[1]:
        fetch(work, GATE + edge, stride, gate[row], start - halo, count + 2 * halo, 1.0)
    for part in range(2 * settings[2]):
        fetch(work, _SUMS[part] + lane, stride, state[3:][part][row], start, count, 1.0)


@helper
def _leave(work: np.ndarray, state: Any, row: int, window: Any, phases: int, settings: Any) -> None:
    """Write a window's phases and sums back."""
    lane, stride, start, count, _ = window
    deliver(work, phases + lane, stride, state[0][row, start : start + count])
    for part in range(2 * settings[2]):
        deliver(work, _SUMS[part] + lane, stride, state[3:][part][row, start : start + count])


@helper
def _take_slips(work: np.ndarray, window: Any, words: np.ndarray, settings: Any) -> int:
    """A window's slips while measuring. If logging, its words go to their place among the ring's `words`."""
    lane, stride, start, count, _ = window
    _, gated, sums, noting = settings
    noted, gates, slips = work[SLIPS + lane :].view(np.int64), work[GATE + lane :], 0
    if noting < LOGGED:
        for i in range(count if sums else 0):
            slips += noted[i * stride] if not gated or gates[i * stride] else 0
        return slips
    own, halves = words[start : start + count], work.view(np.uint32)
    early, late = halves[EARLY_MARKS + lane :], halves[LATE_MARKS + lane :]
    if noting == LOGGED_GENTLY and stride == 1 and not gated:  # told apart so that it vectorises
        for i in range(count):
            own[i] = word = np.int64(early[i]) | np.int64(late[i]) << 32
            slips += ones_in(word) if sums else 0
        return slips
    for i, at in enumerate(range(0, count * stride, stride)):
        word = noted[at] if noting == LOGGED else np.int64(early[at]) | np.int64(late[at]) << 32
        own[i] = word = word * (not gated or gates[at] != 0)
        slips += ones_in(word) if sums else 0
    return slips


@inlined
def close_strip(work: np.ndarray, phases: int, length: int, reach: int) -> None:
    """Copy `reach` elements from each end to beyond the other."""
    for i in range(0, reach, LANES):
        store(work, phases + length + i, load(work, phases + i, narrow()))
        store(work, phases - i - LANES, load(work, phases + length - i - LANES, narrow()))


@inlined
def _clear(work: np.ndarray, start: int, count: int) -> None:
    for i in range(start, start + count, LANES):
        store(work, i, narrow())


@helper
def _run(
    work: np.ndarray, length: int, stride: int, closed: bool, steps: int, settings: Any, going_on: bool
) -> int:
    """Advance the strip's elements [0, length), closed into rings or not. Returns where the phases are.

    It is `going_on` if the last call left it after an even number of steps.
    """
    h, gated, sums, noting = settings
    old, new, stop = int(PHASES), int(SPARE), whole_packs(length)
    if noting and not going_on:
        note_slips(work, old, stop, stride, noting, np.intp(0))
    if noting == LOGGED_GENTLY:
        _clear(work, EARLY_MARKS // 2, stop // 2)
        _clear(work, LATE_MARKS // 2, stop // 2)
    elif noting:
        _clear(work, SLIPS, stop)
    for done in range(steps):
        halo = 0 if closed else (REACH * (steps - done - 1) + 2 * LANES) & (-2 * LANES)
        step(work, -halo, stop + halo, (old, new, stride, h, gated, sums, noting, done))
        old, new = new, old
        if closed:
            close_strip(work, old, length, REACH * stride)
    if noting:
        note_slips(work, old, stop, stride, noting, steps)
    return old


@compiled
def advance_rings(
    work: np.ndarray,
    state: Any,
    rows: np.ndarray,
    slips: np.ndarray,
    log: np.ndarray,
    steps: int,
    unit: float,
    settings: Any,
) -> None:
    """Advance the rings `rows`, of at most STRIP sites, in place. `log` has a row for each of them."""
    size = state[0].shape[1]
    start, halo, first, phases = np.intp(0), np.intp(REACH), 0, int(PHASES)
    at_once = TILE_STEPS if settings[3] >= LOGGED else steps
    while first < len(rows):
        # Counted in packs a stage, a step waits about 12 for its results, however many rings it holds.
        alone = min(len(rows) - first, LANES) * (size / LANES + 12)
        stride = LANES if size < LANES or (size <= LARGEST_ACROSS_LANES and alone > size + 12) else 1
        group = rows[first : first + stride]
        for lane in range(stride):
            row = group[min(lane, len(group) - 1)]
            _enter(work, state, row, (lane, stride, start, size, halo), unit, settings)
        for word, done in enumerate(range(0, steps, at_once)):
            phases = _run(
                work, size * stride, stride, np.True_, min(at_once, steps - done), settings, done > 0
            )
            for lane, row in enumerate(group):
                window = (lane, stride, start, size, halo)
                slips[row] += _take_slips(work, window, log[first + lane, word], settings)
        for lane, row in enumerate(group):
            _leave(work, state, row, (lane, stride, start, size, halo), phases, settings)
        first += stride


@compiled
def advance_tiles(
    work: np.ndarray,
    state: Any,
    row: int,
    seams: np.ndarray,
    halos: np.ndarray,
    words: np.ndarray,
    steps: int,
    unit: float,
    settings: Any,
) -> int:
    """Advance the tiles between successive `seams` of one ring in place, by at most TILE_STEPS.

    A tile's neighbours may have moved on already, so `halos` has the old phases on either side of each seam.
    Returns the number of slips.
    """
    halo, stride, slips = halos.shape[1] // 2, np.intp(1), 0
    for tile in range(len(seams) - 1):
        start, count = seams[tile], seams[tile + 1] - seams[tile]
        window = (np.intp(0), stride, start, count, halo)
        _enter(work, state, row, window, unit, settings)
        fetch(work, PHASES - halo, stride, halos[tile], np.intp(0), halo, 1.0)
        fetch(work, PHASES + count, stride, halos[tile + 1], halo, halo, 1.0)
        phases = _run(work, count, stride, np.False_, steps, settings, np.False_)
        _leave(work, state, row, window, phases, settings)
        slips += _take_slips(work, window, words, settings)
    return slips
