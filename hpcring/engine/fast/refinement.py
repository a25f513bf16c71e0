"""Which sites of a tile cross a stride again in short steps: steps 2 and 3 of the scheme in `stride.py`.

A *window* is a stretch of sites around those that the coarse step has flagged, and is made of whole *octets*
of eight sites. To *refine* it is to take it through the stride in short steps, which `windows.py` does.
`workspace.py` describes the scratch memory `space` and the plan `stride`. `own` is the range (first, stop) of
the sites in `space` that belong to the tile and not to its halos.
"""

import numpy as np

from hpcring.engine.fast.windows import refine
from hpcring.engine.fast.workspace import OCTET, REACH, RESOLVED, Space, Stride
from hpcring.engine.methods.fast import MOST_FAST_SUBSTEPS
from hpcring.engine.slips import read_entry
from hpcring.jit.compiler import inlined, lean, spliced

_MARGIN = 1  # the octets on each side of a flagged one that are refined with it
_KINK = 1 / 8  # the largest kink that a window may leave in the phases, as a share of the tolerance
_COARSE, _FLAGGED, _REFINED = range(3)  # the states of an octet


@inlined
def _mark(octets: np.ndarray, first: int, stop: int, state: int) -> None:
    for octet in range(max(0, first), min(len(octets), stop)):
        octets[octet] = state


@lean
def _due_windows(octets: np.ndarray, own: tuple[int, int], windows: np.ndarray) -> tuple[int, int]:
    """Write the windows that are still to be refined to `windows`. Returns their number, and their sites.

    A window is an unbroken stretch of flagged or refined octets. It is due if it has a flagged octet and some
    of the tile's own sites. Its octets are then marked as refined.
    """
    found, sites, octet = 0, 0, 0
    while octet < len(octets):
        first, flagged = octet, False
        while octet < len(octets) and octets[octet] != _COARSE:
            flagged |= octets[octet] == _FLAGGED
            octet += 1
        if flagged and first * OCTET < own[1] and octet * OCTET > own[0]:
            _mark(octets, first, octet, np.intp(_REFINED))
            windows[found, 0], windows[found, 1] = first * OCTET, octet * OCTET
            found, sites = found + 1, sites + (octet - first) * OCTET
        octet += 1
    return found, sites


@lean
def _substeps(drive: np.ndarray, resolved: np.ndarray, per_speed: float) -> int:
    """The short steps in a tick that the fastest resolved site of a window needs, given its `drive`."""
    here, after, substeps = drive[1:], drive[2:], np.int32(1)
    for i in range(len(after)):
        speed = abs(drive[i] + after[i] - 2 * here[i]) * resolved[i + 1]
        substeps = max(substeps, np.int32(np.ceil(speed * per_speed)))
    return min(int(np.intp(substeps)), MOST_FAST_SUBSTEPS)


@lean
def _forget_slips(slips: np.ndarray, octets: np.ndarray, windows: np.ndarray) -> int:
    """Drop those `slips` that lie in the windows about to be refined, and return the number that are left."""
    for window in range(len(windows)):
        _mark(octets, windows[window, 0] // OCTET, windows[window, 1] // OCTET, np.intp(_FLAGGED))
    kept = 0
    for entry in slips:
        slips[kept] = entry
        kept += octets[read_entry(entry)[1] // OCTET] != _FLAGGED
    for window in range(len(windows)):
        _mark(octets, windows[window, 0] // OCTET, windows[window, 1] // OCTET, np.intp(_REFINED))
    return kept


@spliced
def refine_tile(
    space: Space, length: int, own: tuple[int, int], is_ring: bool, stride: Stride, earlier: int
) -> tuple[int, int]:
    """Refine a tile of `length` sites. Returns the new length of `space.slips`, and the site-steps taken.

    `earlier` is that length so far. `is_ring` says that the tile is a whole ring. If its windows then cover
    as many sites as it has, it is refined as one closed ring, which has no edges.
    """
    octets, windows, group = space.octets[: length // OCTET], space.windows[0], space.windows[1]
    _mark(octets, np.intp(0), len(octets), np.intp(_COARSE))
    for octet in range(len(octets)):
        if space.octet_flags[octet]:
            _mark(octets, octet - _MARGIN, octet + _MARGIN + 1, np.intp(_FLAGGED))
    listed, work, widening, refined = earlier, 0, _MARGIN, space.advances[len(stride.stops) - 1]
    while True:
        count, sites = _due_windows(octets, own, windows)
        if not count:
            break
        closed = is_ring and sites >= own[1] - own[0]
        listed = earlier + (
            0 if closed else _forget_slips(space.slips[earlier:listed], octets, windows[:count])
        )
        if closed:
            count, windows[0, 0], windows[0, 1] = 1, own[0] - REACH, own[1] + REACH
        for window in range(count):
            first, stop = windows[window, 0], windows[window, 1]
            resolved = space.singles[RESOLVED + first :]
            windows[window, 2] = _substeps(space.drive[first:stop], resolved, stride.substeps_per_speed)
        # Windows that need the same number of substeps are refined together.
        for substeps in range(1, MOST_FAST_SUBSTEPS + 1):
            found = 0
            for window in range(count):
                if windows[window, 2] == substeps:
                    group[found, 0], group[found, 1] = windows[window, 0], windows[window, 1]
                    work += (windows[window, 1] - windows[window, 0]) * substeps * stride.stops[-1]
                    found += 1
            if found:
                listed = refine(space, group[:found], substeps, closed, own, stride, listed)
        if closed:
            break
        # Step 3. The margin that is added doubles with each pass.
        for window in range(count):
            first, stop, most = windows[window, 0], windows[window, 1], _KINK * stride.tolerance
            if first and abs(refined[first + 1] - space.coarse[first + 1]) > most:
                _mark(octets, first // OCTET - widening, first // OCTET, np.intp(_FLAGGED))
            if stop < length and abs(refined[stop - 2] - space.coarse[stop - 2]) > most:
                _mark(octets, stop // OCTET, stop // OCTET + widening, np.intp(_FLAGGED))
        widening *= 2
    return listed, work
