"""The compiled loop that makes the calls of a `Program`. It is the same for every equation.

A call is a row of integers, whose first says what to do. Positions are indices in the work array.

    PASS     a generated pass; `settings.py` names its columns
    CLOSE    first, arrays, their pitch, lines, their pitch, depth, length: in each line of each array, copy
             `depth` elements from both ends of its `length` to beyond the other end
    ROUND    target, count, pitch, waves, their pitch, windows, and for both of these (first tap, stop): a
             round of `long_sums.py`. A pitch leads from the real to the imaginary parts
    ADD_UP   subtotals, chunks, numbers in a chunk, where the settings begin: total the mean fields
    MEAN_PHASE   first phase, harmonic, the places in `bases` of the slip angles and of their constants (−1
             if those are a setting): find the mean phase
    NOISE    kicks, first site, stop: draw the kicks, if those of the last block of steps are used up

Each of the batch's arrays has a row of `transfers`: (its place in `bases`, its address, the bytes from one
ring to the next, one of the modes below). `bases` has the base address of each array that a pass uses.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcring.engine.generated import settings
from hpcring.engine.generated.noise import BLOCK, draw_kicks
from hpcring.engine.sampling import Sampling, samples_until
from hpcring.engine.three_body.strips import TILE_STEPS
from hpcring.jit.compiler import compiled, inlined
from hpcring.jit.machine_code import call_at, copy_at
from hpcring.jit.simd import LANES, fma, load, medium, narrow, ones_in, store, width_of

PASS, CLOSE, ROUND, ADD_UP, MEAN_PHASE, NOISE = range(6)
# An array is used where it is; copied in with the halos of a tile; or copied in and out again.
IN_PLACE, READ, UPDATE = range(3)
_LEAST_ORDER = 1e-6  # below this order parameter, rounding errors would shake the mean phase
_NO_MARK: Any = np.int64(0)  # a NumPy scalar, since numba would compile `execute` anew for a literal


class Tables(NamedTuple):
    """A program, in the form in which compiled code needs it."""

    calls: np.ndarray
    tap_offsets: np.ndarray
    tap_weights: np.ndarray
    ends: Any  # 0, and the number of calls up to the end of each part: the beginning, a step and the ending
    kick_pitch: int  # the elements from the kicks of one step to those of the next
    marks: int  # the position of that array
    sites: int  # in the work array
    slots: int  # the bits that one step takes in `marks`: at least one for each of a site's slip angles


class Moment(NamedTuple):
    """What changes from step to step, or from ring to ring."""

    step: int  # its number in the run
    mark: int  # the bit for the slips of the step before, or 0 if those have been marked already
    key: int  # with `place_in_chain`, the run's row of `noise_keys`
    place_in_chain: int
    first_site: int  # the site of the ring that comes first in the work array
    ring_sites: int


@inlined
def _close(work: np.ndarray, call: np.ndarray) -> None:
    lines, pitch, depth, length = call[4], call[5], call[6], call[7]
    for array in range(call[2]):
        first = call[1] + array * call[3]
        if lines == 1:  # the padding at both ends of an array has room for whole packs
            for i in range(0, depth, LANES):
                store(work, first + length + i, load(work, first + i, narrow()))
                store(work, first - LANES - i, load(work, first + length - LANES - i, narrow()))
            continue
        for i in range(depth):
            for line in range(lines):
                at = first + line * pitch  # the indices are unsigned, or numba would test their sign
                work[np.uint64(at + length + i)] = work[np.uint64(at + i)]
                work[np.uint64(at - 1 - i)] = work[np.uint64(at + length - 1 - i)]


@inlined
def _add_taps(work: np.ndarray, tables: Tables, source: int, pitch: int, taps: Any, totals: Any) -> Any:
    real, imaginary = totals
    for tap in range(np.uint64(taps[0]), np.uint64(taps[1])):
        at, weight = source + tables.tap_offsets[tap], tables.tap_weights[tap]
        real = fma(load(work, at, real), weight, real)
        imaginary = fma(load(work, at + pitch, real), weight, imaginary)
    return real, imaginary


@inlined
def _round(work: np.ndarray, call: np.ndarray, tables: Tables) -> None:
    target, count, pitch, waves, wave_pitch, windows = call[1], call[2], call[3], call[4], call[5], call[6]
    wave_taps, window_taps = (call[7], call[8]), (call[9], call[10])
    for i in range(0, count, width_of(medium())):
        totals = _add_taps(work, tables, waves + i, wave_pitch, wave_taps, (medium(), medium()))
        real, imaginary = _add_taps(work, tables, windows + i, pitch, window_taps, totals)
        store(work, target + i, real)
        store(work, target + pitch + i, imaginary)


@inlined
def _add_up(work: np.ndarray, call: np.ndarray) -> None:
    fields = call[4] + settings.MEAN_FIELDS
    for number in range(call[3]):
        total = 0.0
        for chunk in range(call[2]):
            total += work[call[1] + chunk * call[3] + number]
        work[fields + number] = total


@inlined
def _find_mean_phase(work: np.ndarray, bases: np.ndarray, call: np.ndarray, sites: int) -> None:
    """The argument of the mean field. If that has vanished, the mean phase turns with the first site.

    It is then put on a fine grid, so that finding it again after a pause changes no bit.
    """
    real, imaginary = work[settings.MEAN_FIELDS], work[settings.MEAN_FIELDS + 1]
    if real * real + imaginary * imaginary > (_LEAST_ORDER * sites) ** 2:
        work[settings.MEAN_PHASE] = math.atan2(imaginary, real) / (2 * math.pi)
        return
    phase, scratch = call[2] * work[call[1]], np.int64(work.ctypes.data) + 8 * settings.MEAN_PHASE
    if call[4] < 0:
        phase += work[settings.SLIP_OFFSET]
    else:
        copy_at(scratch, bases[call[4]], 1)
        phase += work[settings.MEAN_PHASE]
    copy_at(scratch, bases[call[3]], 1)
    phase = np.rint((phase - work[settings.MEAN_PHASE]) * 2.0**44) * 2.0**-44
    work[settings.MEAN_PHASE] = phase - math.floor(phase)


@compiled
def execute(
    work: np.ndarray, bases: np.ndarray, tables: Tables, first: int, stop: int, moment: Moment
) -> None:
    """Make the calls from `first` up to `stop`."""
    _execute(work, bases, tables, first, stop, moment)


@inlined  # and so without the counting of references, which would cost as much as a small ring's pass
def _execute(
    work: np.ndarray, bases: np.ndarray, tables: Tables, first: int, stop: int, moment: Moment
) -> None:
    addresses = np.int64(bases.ctypes.data), np.int64(work.ctypes.data)
    for number in range(first, stop):
        call = tables.calls[number]
        if call[0] == PASS:
            kicks = moment.step % BLOCK * tables.kick_pitch
            call_at(call[settings.ADDRESS], (np.int64(call.ctypes.data), *addresses, moment.mark, kicks))
        elif call[0] == CLOSE:
            _close(work, call)
        elif call[0] == ROUND:
            _round(work, call, tables)
        elif call[0] == ADD_UP:
            _add_up(work, call)
        elif call[0] == MEAN_PHASE:
            _find_mean_phase(work, bases, call, tables.sites)
        elif work[settings.KICK] and (moment.step % BLOCK == 0 or not moment.mark):
            draw_kicks(work, call[1], tables.kick_pitch, call[2], call[3], moment)


@compiled
def transfer(
    bases: np.ndarray, transfers: np.ndarray, row: int, window: tuple[int, int, int, int], inward: bool
) -> None:
    """Copy a ring's arrays into the work array or out of it. `window` is (start, count, halo, sites)."""
    start, count, halo, sites = window
    for index in range(len(transfers)):
        place, mode = transfers[index, 0], transfers[index, 3]
        ring = transfers[index, 1] + row * transfers[index, 2]
        if mode == IN_PLACE:
            bases[place] = ring
        elif inward:
            copy_at(bases[place] + 8 * halo, ring + 8 * start, count)
            if halo and mode == READ:  # a tile is longer than a halo, so neither halo wraps within itself
                copy_at(bases[place], ring + 8 * ((start - halo) % sites), halo)
                copy_at(bases[place] + 8 * (halo + count), ring + 8 * ((start + count) % sites), halo)
        elif mode == UPDATE:
            copy_at(ring + 8 * start, bases[place] + 8 * halo, count)


@inlined
def _take_sample(
    bases: np.ndarray, transfers: np.ndarray, samples: np.ndarray, place: tuple[int, int], window: Any
) -> None:
    """Copy the phases, and any whole turns, to `Sampling.phases` at the `place` (ring, sample)."""
    start, count, halo, _ = window
    for part in range(len(samples)):
        target = np.int64(samples[part, place[0], place[1]].ctypes.data)
        copy_at(target + 8 * start, bases[transfers[part, 0]] + 8 * halo, count)


@compiled
def take_sample(
    bases: np.ndarray, transfers: np.ndarray, samples: np.ndarray, place: tuple[int, int], window: Any
) -> None:
    _take_sample(bases, transfers, samples, place, window)


@compiled
def take_marks(marks: np.ndarray, watched: np.ndarray, slots: int, bitmaps: np.ndarray) -> int:
    """Add the marks to the log's `bitmaps`, if it has any, and clear them. Returns the number of slips.

    Unless `watched` is empty, it has for each site a bit for each of the slip angles that count.
    """
    every_step = -1 if slots == 1 else 0x5555555555555555 if slots == 2 else 0x1111111111111111
    for i in range(len(watched)):
        marks[i] &= watched[i] * every_step
    for i in range(len(bitmaps)):
        bitmaps[i] |= marks[i]
    slips = 0
    for i in range(len(marks)):
        slips += ones_in(marks[i])
        marks[i] = 0
    return slips


@compiled
def advance(
    work: np.ndarray,
    bases: np.ndarray,
    tables: Tables,
    transfers: np.ndarray,
    rings: tuple[np.ndarray, np.ndarray, np.ndarray, int],
    tiles: tuple[np.ndarray, np.ndarray],
    steps: tuple[int, int, int],
    log: np.ndarray,
    slips: np.ndarray,
    sampling: Sampling,
) -> None:
    """Advance some rings, or some tiles of one ring, and add to their `slips`.

    - `rings` is (their rows, the `noise_keys` of all rows, `watched` for all rows or for one, their sites).
    - `tiles` is (seams, halos). The tiles lie between successive seams. `halos` has the old phases on either
      side of each seam, since a tile's neighbours may have moved on already. It is empty for whole rings.
    - `steps` is (origin, first, stop). The steps [first, stop) are taken, counted from the step `origin` of
      the run, at which the log begins.
    - `log` receives the bitmaps of a `SlipBits`, unless its last axis is empty. It and `slips` have a row for
      each of the rings.

    The phases must be the first of the `transfers`, and any whole turns the second.
    """
    (rows, keys, watched, sites), (seams, halos), (origin, first, stop) = rings, tiles, steps
    halo, ends, in_bitmap = halos.shape[1] // 2, tables.ends, TILE_STEPS // tables.slots
    marks = work[tables.marks + halo : tables.marks + tables.sites].view(np.int64)
    first_sample = samples_until(sampling, first)
    for ring, row in enumerate(rows):
        for tile in range(len(seams) - 1):
            start, count = seams[tile], seams[tile + 1] - seams[tile]
            window, sample = (start, count, halo, sites), first_sample
            transfer(bases, transfers, row, window, np.True_)
            if halo:
                turns = bases[transfers[0, 0]]
                copy_at(turns, np.int64(halos[tile].ctypes.data), halo)
                copy_at(turns + 8 * (halo + count), np.int64(halos[tile + 1].ctypes.data) + 8 * halo, halo)
                marks[:] = 0
            run, mark = (keys[row, 0], keys[row, 1], (start - halo) % sites, sites), _NO_MARK
            execute(work, bases, tables, ends[0], ends[1], Moment(origin + first, mark, *run))
            for done in range(first, stop):
                _execute(work, bases, tables, ends[1], ends[2], Moment(origin + done, mark, *run))
                mark = 1 << done % in_bitmap * tables.slots
                is_sampled = sample < len(sampling.steps) and sampling.steps[sample] == done + 1
                ends_bitmap = done + 1 == stop or (done + 1) % in_bitmap == 0
                if is_sampled or ends_bitmap:
                    execute(work, bases, tables, ends[2], ends[3], Moment(origin + done, mark, *run))
                if is_sampled:
                    _take_sample(bases, transfers, sampling.phases, (row, sample), window)
                    sample += 1
                if ends_bitmap:
                    bitmaps, mark = log[ring, done // in_bitmap, start : start + count], _NO_MARK
                    slips[ring] += take_marks(
                        marks[:count], watched[row % len(watched)], tables.slots, bitmaps
                    )
            transfer(bases, transfers, row, window, np.False_)
