"""Refining the windows of a tile: taking them through a stride again, this time in short steps.

A *window* is a stretch of sites where the fast method's coarse step cannot be trusted (see `refinement.py`).
`windows` has a row (first site, stop) for each. They are laid end to end in one *strip*, so that short
windows still fill the SIMD lanes, and `fine_steps.py` steps that strip. The two end sites of a window move at
the constant velocity that the coarse step gave them, and the sites between them get new results.

`workspace.py` describes the scratch memory `space` and the plan `stride`, and defines advances, stops and the
scatter. Phases are in turns (units of 2π), or are the 32-bit integers of `float32.py`.
"""

import numpy as np

from hpcring.engine.fast.fine_steps import detect_slips, end_squares, step, take_slopes
from hpcring.engine.fast.float32 import SCALE, WHOLE_TURN, as_integer
from hpcring.engine.fast.workspace import (
    CENTRE,
    COUPLED,
    DRIVE,
    GAINED,
    MARK_BITS,
    MARKS,
    PHASES,
    REACH,
    RESOLVED,
    SPARE,
    SQUARES,
    TURNING,
    Space,
    Stride,
)
from hpcring.engine.slips import slip_entry
from hpcring.jit.compiler import inlined, lean
from hpcring.jit.simd import trailing_zeros, wrap


@lean
def _lay_out(space: Space, windows: np.ndarray, substeps: int, ticks: int) -> int:
    """Copy the windows into the strip, for a stride of `ticks` × `substeps` steps. Returns its length."""
    work, bits, at = space.singles, space.integers, 0
    for window in range(len(windows)):
        first, stop = windows[window, 0], windows[window, 1]
        count, drive, per_tick = stop - first, space.rate, space.drive[first:]
        for i in range(count):
            drive[i] = per_tick[i] * (1 / substeps)
        drive[0] += space.coarse[first] / (ticks * substeps)
        drive[count - 1] += space.coarse[stop - 1] / (ticks * substeps)
        turns, resolved = space.turns[first:], work[RESOLVED + first :]
        phases, drives, coupled, gained = (
            bits[PHASES + at :],
            bits[DRIVE + at :],
            work[COUPLED + at :],
            work[GAINED + at :],
        )
        for i in range(count):
            phases[i], drives[i], coupled[i], gained[i] = (
                as_integer(turns[i]),
                as_integer(drive[i]),
                resolved[i],
                0,
            )
        coupled[0] = coupled[count - 1] = 0
        turning, here, after = work[TURNING + at + 1 :], drive[1:], drive[2:]
        for i in range(count - 2):
            turning[i] = wrap(0.5 * (drive[i] + after[i]) - here[i])
        at += count
    return at


@lean
def _take_advances(space: Space, windows: np.ndarray, phases: int, steps: int, advances: np.ndarray) -> None:
    """Write the advances of the windows' inner sites after `steps` steps to `advances`.

    The integer phases, in the part `phases`, give each advance exactly except for whole turns. GAINED
    supplies those.
    """
    work, bits, at = space.singles, space.integers, 1
    for window in range(len(windows)):
        first, stop = windows[window, 0], windows[window, 1]
        turns, result = space.turns[first + 1 :], advances[first + 1 :]
        now, drives, gained = bits[phases + at :], bits[DRIVE + at :], work[GAINED + at :]
        for i in range(stop - first - 2):
            exact = (now[i] - np.float64(drives[i]) * steps - np.rint(turns[i] * WHOLE_TURN)) / WHOLE_TURN
            result[i] = exact + np.rint(gained[i] / WHOLE_TURN - exact)
        at += stop - first


@lean
def _take_scatter(space: Space, windows: np.ndarray, substeps: int, stride: Stride) -> None:
    """Write the scatter of the windows' inner sites, by shifting SQUARES from CENTRE to the mean slope."""
    work, (opening, closing), unit, at = space.singles, stride.summed, stride.pull * SCALE, 1
    ticks = stride.stops[closing] - (stride.stops[opening] if opening >= 0 else 0)
    for window in range(len(windows)):
        first, stop = windows[window, 0], windows[window, 1]
        before, after = space.advances[max(0, opening), first + 1 :], space.advances[closing, first + 1 :]
        scatter, centre, squares = space.scatter[first + 1 :], work[CENTRE + at :], work[SQUARES + at :]
        for i in range(stop - first - 2):
            offset = (after[i] - before[i] * (opening >= 0)) * (1 / ticks) - centre[i] * unit
            scatter[i] = squares[i] * (unit**2 / substeps) - ticks * offset**2
        at += stop - first


@lean
def _take_slips(
    space: Space,
    windows: np.ndarray,
    own: tuple[int, int],
    timing: tuple[int, int],
    stride: Stride,
    listed: int,
) -> int:
    """Move the slips of the `own` sites from MARKS to `space.slips`, and return that list's new length.

    `listed` is its length so far. `timing` is (the steps taken before the one of bit 0, the steps in a tick).
    """
    marks, resolved, slips, busy = space.integers[MARKS:], space.singles[RESOLVED:], space.slips, space.busy
    ticks, wanted, at = space.mark_ticks, 0, 0
    tick, substep = divmod(timing[0], timing[1])
    for bit in range(MARK_BITS):
        ticks[bit] = tick + 1
        wanted |= (stride.slip_ticks[0] <= tick < stride.slip_ticks[1]) << bit
        tick, substep = (tick + 1, 0) if substep + 1 == timing[1] else (tick, substep + 1)
    for window in range(len(windows)):
        first, stop, found = windows[window, 0], windows[window, 1], np.uintp(0)
        # Find the sites that have slipped, without a branch.
        for site in range(max(first + 1, own[0]), min(stop - 1, own[1])):
            busy[found] = site
            found += np.uintp(marks[np.uintp(at + site - first)] & wanted != 0)
        for index in range(found):
            site = busy[index]
            bits = marks[np.uintp(at + site - first)] & wanted
            while bits and resolved[site]:
                slips[listed] = slip_entry(0, site, ticks[trailing_zeros(bits)])
                listed, bits = listed + 1, bits & bits - 1
        at += stop - first
    _clear(marks, at)
    return listed


@inlined
def _clear(values: np.ndarray, count: int) -> None:
    for i in range(count):
        values[i] = 0


@inlined
def _close_ring(bits: np.ndarray, phases: int, length: int) -> None:
    """Copy REACH sites from each end of a whole ring to the repeated sites beyond its other end."""
    for i in range(REACH):
        bits[phases + i] = bits[phases + length - 2 * REACH + i]
        bits[phases + length - REACH + i] = bits[phases + REACH + i]


@lean
def refine(
    space: Space,
    windows: np.ndarray,
    substeps: int,
    closed: bool,
    own: tuple[int, int],
    stride: Stride,
    listed: int,
) -> int:
    """Take the windows through the stride with `substeps` steps in a tick, and fill in their results.

    The advances and the scatter go to `space`. The slips of the sites in the range `own` are appended to the
    `listed` entries of `space.slips`, and the new number of entries is returned. `closed` says that the only
    window is a whole ring, with REACH sites repeated at each end.
    """
    work, bits, old, new = space.singles, space.integers, int(PHASES), int(SPARE)
    length = _lay_out(space, windows, substeps, stride.stops[-1])
    weight, (opening, closing) = stride.pull * SCALE / substeps, stride.summed
    tracking, done = stride.slip_ticks[0] < stride.slip_ticks[1], np.intp(0)
    detect_slips(work, old, length, np.intp(0))
    _clear(bits[MARKS:], length)
    for stop in range(len(stride.stops)):
        summing = opening < stop <= closing
        if summing and stop == opening + 1:
            take_slopes(work, old, length, CENTRE)
            _clear(bits[SQUARES:], length)
        due = stride.stops[stop] * substeps
        while done < due:
            steps = min(MARK_BITS, due - done)
            for bit in range(steps):
                step(work, old, new, length, weight, (1 << bit) >> 1, tracking, summing)
                old, new = new, old
                if closed:
                    _close_ring(bits, old, length)
            if tracking:
                detect_slips(work, old, length, 1 << steps - 1)
                listed = _take_slips(space, windows, own, (done, substeps), stride, listed)
            done += steps
        _take_advances(space, windows, old, done, space.advances[stop])
        if summing and stop == closing:
            end_squares(work, old, length, weight)
            _take_scatter(space, windows, substeps, stride)
    return listed
