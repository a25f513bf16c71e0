"""Takes whole rings through many RK4 steps, by copying them into the CPU's cache a piece at a time.

`step.py` works on a *strip*: up to STRIP sites in a work array that fits in the cache. A ring that fits stays
in the strip for all its steps, alone or, if it is small, interleaved with others so that each fills one SIMD
lane. A larger ring is cut into *tiles*, which meet at *seams*. A tile is loaded with a *halo* of its
neighbours' sites on both sides, and takes up to TILE_STEPS steps on its own, while the valid part of the halo
shrinks by REACH sites in each. So main memory is read once for all those steps, and threads share nothing.
Every layout does the same arithmetic on each site, so all give the same bits.

These arguments recur. `step.step` explains the settings, and the head of `step.py` the quantities.

- `state` is (phases in turns, drive, resolved, sums, squares, carry sums, carry squares, whole turns). Each
  array has the shape (rings, sites), except that the last is empty unless the phases are unwrapped.
- `tangent` is None, or (its work array, the tangent vectors of the batch, the number of the one to advance).
- `settings` is (h, masked, sum_pairs, slip_mode).
- `unit` is the kernel's unit of velocity, K × SCALE.
- `window` is (lane, spacing, first site, number of sites, halo). It says which sites of a ring are in the
  strip: its j-th is the element lane + j × spacing.
- `log` and `bitmaps` receive the slips, as `SlipBits` in `engine/slips.py` describes.

Constants are passed as NumPy scalars, since numba would compile the callee anew for each Python literal.
"""

from typing import Any

import numpy as np

from hpcring.engine.sampling import Sampling, samples_until
from hpcring.engine.three_body.step import (
    CARRY_SQUARES,
    CARRY_SUMS,
    DRIVE,
    EARLY_MARKS,
    LATE_MARKS,
    LOGGED,
    LOGGED_BY_SIGN,
    PHASES,
    REACH,
    RESOLVED,
    SLIPS,
    SPARE,
    SQUARES,
    SUMS,
    WHOLE,
    count_whole_turns,
    detect_slips,
    step,
    whole_packs,
)
from hpcring.jit.compiler import compiled, helper, inlined
from hpcring.jit.simd import LANES, load, narrow, ones_in, store

TILE_STEPS = 64  # the most steps that a tile takes on its own, and the bits in a bitmap of slips
LARGEST_ACROSS_LANES = 128  # the size of the largest rings that are interleaved
_SUMS = (SUMS, SQUARES, CARRY_SUMS, CARRY_SQUARES)


def seams_of(size: int, tile: int, threads: int) -> np.ndarray:
    """The edges of equal tiles of at most `tile` sites, from 0 to `size`. Each thread gets as many tiles."""
    tiles = -(-size // (tile * threads)) * threads
    return np.arange(tiles + 1) * size // tiles


def halos_at(seams: np.ndarray, phases: np.ndarray, halo: int) -> np.ndarray:
    """A copy of the `halo` phases on each side of each seam of a ring, of shape (seams, 2 × halo)."""
    return phases.take(seams[:, None] + np.arange(-halo, halo), mode="wrap")


@helper
def fetch(
    work: np.ndarray, at: int, spacing: int, ring: np.ndarray, start: int, count: int, scale: float
) -> None:
    """Copy `count` sites of `ring`, times `scale`, to work[at], work[at + spacing] and so on.

    The first is the site `start`, and the copy wraps round the ring as often as it needs to.
    """
    start %= len(ring)
    while count > 0:
        piece = ring[start : start + count]
        if spacing == 1:  # a separate loop, so that it vectorises
            target = work[at:]
            for i in range(len(piece)):
                target[i] = piece[i] * scale
        else:
            for i in range(len(piece)):
                work[at + i * spacing] = piece[i] * scale
        at, start, count = at + len(piece) * spacing, 0, count - len(piece)


@helper
def deliver(work: np.ndarray, at: int, spacing: int, sites: np.ndarray) -> None:
    """Fill `sites` from work[at], work[at + spacing] and so on."""
    source = work[at:]
    if spacing == 1:
        for i in range(len(sites)):
            sites[i] = source[i]
    else:
        for i in range(len(sites)):
            sites[i] = source[i * spacing]


@helper
def _copy_in(
    work: np.ndarray, state: Any, row: int, window: Any, unit: float, settings: Any, tangent: Any
) -> None:
    """Copy a window of the ring `row` into the strip."""
    phases, drive, resolved = state[:3]
    lane, spacing, start, count, halo = window
    edge = lane - halo * spacing
    fetch(work, PHASES + edge, spacing, phases[row], start - halo, count + 2 * halo, 1.0)
    fetch(work, DRIVE + edge, spacing, drive[row], start - halo, count + 2 * halo, 1 / unit)
    if settings[1]:
        fetch(work, RESOLVED + edge, spacing, resolved[row], start - halo, count + 2 * halo, 1.0)
    for part in range(2 * settings[2]):
        fetch(work, _SUMS[part] + lane, spacing, state[3:][part][row], start, count, 1.0)
    if len(state[7]):
        fetch(work, WHOLE + lane, spacing, state[7][row], start, count, 1.0)
    if tangent is not None:
        fetch(
            tangent[0],
            PHASES + edge,
            spacing,
            tangent[1][row, tangent[2]],
            start - halo,
            count + 2 * halo,
            1.0,
        )


@helper
def _copy_out(
    work: np.ndarray, state: Any, row: int, window: Any, phases: int, settings: Any, tangent: Any
) -> None:
    """Copy a window's phases and sums back to `state`. `phases` is the offset of the part that holds them."""
    lane, spacing, start, count, _ = window
    deliver(work, phases + lane, spacing, state[0][row, start : start + count])
    for part in range(2 * settings[2]):
        deliver(work, _SUMS[part] + lane, spacing, state[3:][part][row, start : start + count])
    if len(state[7]):
        deliver(work, WHOLE + lane, spacing, state[7][row, start : start + count])
    if tangent is not None:
        deliver(tangent[0], phases + lane, spacing, tangent[1][row, tangent[2], start : start + count])


@inlined
def _take_sample(work: np.ndarray, phases: int, spacing: int, count: int, sample: int, taking: Any) -> None:
    """Copy `count` sites of each ring in the strip to the sample with this number."""
    sampling, rows, start, _ = taking
    for part in range(len(sampling.phases)):
        for lane in range(len(rows)):
            sites, first = sampling.phases[part, rows[lane], sample], (WHOLE if part else phases) + lane
            in_packs = count - count % LANES if spacing == 1 else 0
            for i in range(0, in_packs, LANES):
                store(sites, start + i, load(work, first + i, narrow()))
            for i in range(in_packs, count):  # the indices are unsigned, or numba would test their sign
                sites[np.uint64(start + i)] = work[np.uint64(first + i * spacing)]


@helper
def _take_slips(work: np.ndarray, window: Any, bitmaps: np.ndarray, settings: Any) -> int:
    """Return the number of a window's slips, or 0 outside the measuring window. Averaged sites have none.

    If slips are logged, this also writes them to `bitmaps`, which has an element for each site of the ring.
    """
    lane, spacing, start, count, _ = window
    _, masked, sum_pairs, slip_mode = settings
    recorded, resolved, slips = work[SLIPS + lane :].view(np.int64), work[RESOLVED + lane :], 0
    if slip_mode < LOGGED:
        for i in range(count if sum_pairs else 0):
            slips += recorded[i * spacing] if not masked or resolved[i * spacing] else 0
        return slips
    own, halves = bitmaps[start : start + count], work.view(np.uint32)
    early, late = halves[EARLY_MARKS + lane :], halves[LATE_MARKS + lane :]
    if slip_mode == LOGGED_BY_SIGN and spacing == 1 and not masked:  # a separate loop, which vectorises
        for i in range(count):
            own[i] = bits = np.int64(early[i]) | np.int64(late[i]) << 32
            slips += ones_in(bits) if sum_pairs else 0
        return slips
    for i, at in enumerate(range(0, count * spacing, spacing)):
        bits = recorded[at] if slip_mode == LOGGED else np.int64(early[at]) | np.int64(late[at]) << 32
        own[i] = bits = bits * (not masked or resolved[at] != 0)
        slips += ones_in(bits) if sum_pairs else 0
    return slips


@inlined
def close_strip(work: np.ndarray, phases: int, length: int, reach: int) -> None:
    """Close the strip into a ring, by copying `reach` elements from each end to beyond the other."""
    for i in range(0, reach, LANES):
        store(work, phases + length + i, load(work, phases + i, narrow()))
        store(work, phases - i - LANES, load(work, phases + length - i - LANES, narrow()))


@inlined
def _clear(work: np.ndarray, start: int, count: int) -> None:
    for i in range(start, start + count, LANES):
        store(work, i, narrow())


@helper
def _run(
    work: np.ndarray, strip: Any, steps: int, settings: Any, resuming: bool, taking: Any, tangent: Any
) -> int:
    """Advance the strip by `steps` steps. Returns the offset of the part with the new phases.

    `strip` is (sites of a ring, spacing, closed, unwrapping). A closed strip holds whole rings, and any other
    is a tile with halos. `resuming` says that the strip is as the last call left it, which must have taken an
    even number of steps. `taking` says where samples go: (the `Sampling`, the rows of the rings, the strip's
    first site, the steps of the sampling that are done).
    """
    (count, spacing, closed, unwrapping), (h, masked, sum_pairs, slip_mode) = strip, settings
    length, due, before = count * spacing, taking[0].steps, taking[3]
    old, new, stop, sample = int(PHASES), int(SPARE), whole_packs(length), samples_until(taking[0], before)
    if slip_mode and not resuming:
        detect_slips(work, old, stop, spacing, slip_mode, np.intp(0))
    if slip_mode == LOGGED_BY_SIGN:
        _clear(work, EARLY_MARKS // 2, stop // 2)
        _clear(work, LATE_MARKS // 2, stop // 2)
    elif slip_mode:
        _clear(work, SLIPS, stop)
    for done in range(steps):
        halo = 0 if closed else (REACH * (steps - done - 1) + 2 * LANES) & (-2 * LANES)
        params = (old, new, spacing, h, masked, sum_pairs, slip_mode, done)
        if tangent is None:
            step(work, -halo, stop + halo, params, None)
        else:
            step(work, -halo, stop + halo, params, tangent[0])
            if closed:
                close_strip(tangent[0], new, length, REACH * spacing)
        if closed:
            close_strip(work, new, length, REACH * spacing)
        if unwrapping:
            count_whole_turns(work, old, new, stop, h)
        old, new = new, old
        if sample < len(due) and due[sample] == before + done + 1:
            _take_sample(work, old, spacing, count, sample, taking)
            sample += 1
    if slip_mode:
        detect_slips(work, old, stop, spacing, slip_mode, steps)
    return old


@compiled
def step_rings(
    work: np.ndarray,
    state: Any,
    rows: np.ndarray,
    slips: np.ndarray,
    log: np.ndarray,
    steps: int,
    unit: float,
    settings: Any,
    sampling: Sampling,
    tangent: Any,
) -> None:
    """Advance the rings `rows`, each of at most STRIP sites, in place.

    Their slips are added to slips[row]. `log` has a row for each element of `rows`.
    """
    size = state[0].shape[1]
    start, halo, first, phases = np.intp(0), np.intp(REACH), 0, int(PHASES)
    at_once = TILE_STEPS if settings[3] >= LOGGED else steps
    while first < len(rows):
        # Interleave rings if that is cheaper than stepping each alone. A stage costs its number of packs,
        # plus a wait for its results that is worth about 12 packs, however many rings it holds.
        alone = min(len(rows) - first, LANES) * (size / LANES + 12)
        spacing = LANES if size < LANES or (size <= LARGEST_ACROSS_LANES and alone > size + 12) else 1
        group = rows[first : first + spacing]
        for lane in range(spacing):
            row = group[min(lane, len(group) - 1)]
            _copy_in(work, state, row, (lane, spacing, start, size, halo), unit, settings, tangent)
        for block, done in enumerate(range(0, steps, at_once)):
            strip, taking = (size, spacing, np.True_, len(state[7]) > 0), (sampling, group, start, done)
            phases = _run(work, strip, min(at_once, steps - done), settings, done > 0, taking, tangent)
            for lane, row in enumerate(group):
                window = (lane, spacing, start, size, halo)
                slips[row] += _take_slips(work, window, log[first + lane, block], settings)
        for lane, row in enumerate(group):
            _copy_out(work, state, row, (lane, spacing, start, size, halo), phases, settings, tangent)
        first += spacing


@helper
def _copy_halos(work: np.ndarray, halos: np.ndarray, tile: int, count: int) -> None:
    halo, spacing = halos.shape[1] // 2, np.intp(1)
    fetch(work, PHASES - halo, spacing, halos[tile], np.intp(0), halo, 1.0)
    fetch(work, PHASES + count, spacing, halos[tile + 1], halo, halo, 1.0)


@compiled
def step_tiles(
    work: np.ndarray,
    state: Any,
    row: int,
    seams: np.ndarray,
    halos: Any,
    bitmaps: np.ndarray,
    steps: tuple[int, int],
    unit: float,
    settings: Any,
    sampling: Sampling,
    tangent: Any,
) -> int:
    """Advance the tiles between successive `seams` of one ring in place, and return their number of slips.

    `steps` is (those of the sampling that are done, those to take), and the second is at most TILE_STEPS. A
    tile's neighbours may have moved on already, so `halos` has the old phases on either side of each seam,
    from `halos_at`, and then the same of any tangent vector.
    """
    halo, spacing, rows, slips = halos[0].shape[1] // 2, np.intp(1), np.empty(1, np.intp), 0
    rows[0] = row
    for tile in range(len(seams) - 1):
        start, count = seams[tile], seams[tile + 1] - seams[tile]
        window = (np.intp(0), spacing, start, count, halo)
        _copy_in(work, state, row, window, unit, settings, tangent)
        _copy_halos(work, halos[0], tile, count)
        if tangent is not None:
            _copy_halos(tangent[0], halos[1], tile, count)
        strip, taking = (count, spacing, np.False_, len(state[7]) > 0), (sampling, rows, start, steps[0])
        phases = _run(work, strip, steps[1], settings, np.False_, taking, tangent)
        _copy_out(work, state, row, window, phases, settings, tangent)
        slips += _take_slips(work, window, bitmaps, settings)
    return slips
