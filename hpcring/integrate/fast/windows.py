"""Windows of a tile, taken through a stride in short steps, side by side in one strip.

`windows` has a row (first site, stop) for each. The two end sites of a window move at the constant velocity
that the leap gave them, and the sites between them get new advances.
"""

import numpy as np

from hpcring.integrate.fast.fine_steps import WORD, end_squares, note_slips, step, take_slopes
from hpcring.integrate.fast.float32 import SCALE, WHOLE_TURN, as_integer
from hpcring.integrate.fast.workspace import (
    CENTRE,
    DRIVE,
    GAINED,
    GATE,
    MARKS,
    OPEN,
    PHASES,
    SPARE,
    SQUARES,
    TURNING,
    Space,
    Stride,
)
from hpcring.integrate.slips import slip_entry
from hpcring.integrate.three_body.step import REACH
from hpcring.jit.compiler import helper, inlined
from hpcring.jit.simd import trailing_zeros, wrap


@helper
def _lay_out(space: Space, windows: np.ndarray, substeps: int, ticks: int) -> int:
    """Returns the length of the strip."""
    work, bits, at = space.singles, space.singles.view(np.int32), 0
    for window in range(len(windows)):
        first, stop = windows[window]
        count, drive = stop - first, space.drive[first:stop] * (1 / substeps)
        drive[0] += space.leapt[first] / (ticks * substeps)
        drive[-1] += space.leapt[stop - 1] / (ticks * substeps)
        turns, is_open = space.turns[first:], work[OPEN + first :]
        phases, drives, gate, gained = (
            bits[PHASES + at :],
            bits[DRIVE + at :],
            work[GATE + at :],
            work[GAINED + at :],
        )
        for i in range(count):
            phases[i], drives[i], gate[i], gained[i] = (
                as_integer(turns[i]),
                as_integer(drive[i]),
                is_open[i],
                0,
            )
        gate[0] = gate[count - 1] = 0
        turning, here, after = work[TURNING + at + 1 :], drive[1:], drive[2:]
        for i in range(count - 2):
            turning[i] = wrap(0.5 * (drive[i] + after[i]) - here[i])
        at += count
    return at


@helper
def _take_advances(space: Space, windows: np.ndarray, phases: int, steps: int, advances: np.ndarray) -> None:
    """The integer phases give each advance exactly but for whole turns, and GAINED gives those."""
    work, bits, at = space.singles, space.singles.view(np.int32), 1
    for window in range(len(windows)):
        first, stop = windows[window]
        turns, result = space.turns[first + 1 :], advances[first + 1 :]
        now, drives, gained = bits[phases + at :], bits[DRIVE + at :], work[GAINED + at :]
        for i in range(stop - first - 2):
            exact = (now[i] - np.float64(drives[i]) * steps - np.rint(turns[i] * WHOLE_TURN)) / WHOLE_TURN
            result[i] = exact + np.rint(gained[i] / WHOLE_TURN - exact)
        at += stop - first


@helper
def _take_scatter(space: Space, windows: np.ndarray, substeps: int, stride: Stride) -> None:
    work, (opening, closing), unit, at = space.singles, stride.summed, stride.pull * SCALE, 1
    ticks = stride.stops[closing] - (stride.stops[opening] if opening >= 0 else 0)
    for window in range(len(windows)):
        first, stop = windows[window]
        before, after = space.advances[max(0, opening), first + 1 :], space.advances[closing, first + 1 :]
        scatter, centre, squares = space.scatter[first + 1 :], work[CENTRE + at :], work[SQUARES + at :]
        for i in range(stop - first - 2):
            offset = (after[i] - before[i] * (opening >= 0)) * (1 / ticks) - centre[i] * unit
            scatter[i] = squares[i] * (unit**2 / substeps) - ticks * offset**2
        at += stop - first


@helper
def _take_slips(
    space: Space,
    windows: np.ndarray,
    own: tuple[int, int],
    word: tuple[int, int],
    stride: Stride,
    listed: int,
) -> int:
    """List those of the `own` sites, as `refine` does. `word` is (steps before its first, substeps)."""
    # Reaching into `space` or `stride` counts references, so no inner loop does.
    marks, is_open, slips, at = space.singles.view(np.uint32)[MARKS:], space.singles[OPEN:], space.slips, 0
    ticks, noted, busy = np.empty(WORD, np.int64), 0, np.empty(own[1], np.int64)
    for bit in range(WORD):
        ticks[bit] = (word[0] + bit) // word[1] + 1
        noted |= (stride.noted[0] < ticks[bit] <= stride.noted[1]) << bit
    for window in range(len(windows)):
        first, stop, found = windows[window, 0], windows[window, 1], np.uintp(0)
        for site in range(max(first + 1, own[0]), min(stop - 1, own[1])):  # with no branch to mispredict
            busy[found] = site
            found += np.uintp(marks[np.uintp(at + site - first)] & noted != 0)
        for index in range(found):
            site = busy[index]
            bits = marks[np.uintp(at + site - first)] & noted
            while bits and is_open[site]:
                slips[listed] = slip_entry(0, site, ticks[trailing_zeros(bits)])
                listed, bits = listed + 1, bits & bits - 1
        at += stop - first
    marks[:at] = 0
    return listed


@inlined
def _close_ring(bits: np.ndarray, phases: int, length: int) -> None:
    for i in range(REACH):
        bits[phases + i] = bits[phases + length - 2 * REACH + i]
        bits[phases + length - REACH + i] = bits[phases + REACH + i]


@helper
def refine(
    space: Space,
    windows: np.ndarray,
    substeps: int,
    closed: bool,
    own: tuple[int, int],
    stride: Stride,
    listed: int,
) -> int:
    """Fill in their advances and scatter, and add their slips to the `listed` ones. Returns how many.

    A window is `closed` if it is a whole ring with REACH sites repeated at each end.
    """
    work, bits, old, new = space.singles, space.singles.view(np.int32), int(PHASES), int(SPARE)
    length = _lay_out(space, windows, substeps, stride.stops[-1])
    pull, (opening, closing) = stride.pull * SCALE / substeps, stride.summed
    noting, done = stride.noted[0] < stride.noted[1], 0
    note_slips(work, old, length, np.intp(0))
    bits[MARKS : MARKS + length] = 0
    for stop in range(len(stride.stops)):
        summing = opening < stop <= closing
        if summing and stop == opening + 1:
            take_slopes(work, old, length, CENTRE)
            work[SQUARES : SQUARES + length] = 0
        due = stride.stops[stop] * substeps
        while done < due:
            steps = min(WORD, due - done)
            for bit in range(steps):
                step(work, old, new, length, pull, (1 << bit) >> 1, noting, summing)
                old, new = new, old
                if closed:
                    _close_ring(bits, old, length)
            if noting:
                note_slips(work, old, length, 1 << steps - 1)
                listed = _take_slips(space, windows, own, (done, substeps), stride, listed)
            done += steps
        _take_advances(space, windows, old, done, space.advances[stop])
        if summing and stop == closing:
            end_squares(work, old, length, pull)
            _take_scatter(space, windows, substeps, stride)
    return listed
