"""The motion of the sites that are in the middle of a long stride, which is a parabola in time.

A ring is cut into *blocks* of BLOCK sites, and each block is in a *tier*. A block of tier n ≥ 1 takes strides
of `ticks_of(n)` ticks, which begin at the multiples of that number. `tiers.py` chooses the tiers. At s ticks
into its stride, a site has the phase

    anchor + drive × s + (slope + bend × s) × s,

in turns (units of 2π). The last term is what the coupling has added, so its derivative gives sin x. Nothing
is computed for such a block until its stride ends, or until its phases are wanted. `workspace.py` describes
the arrays `rings` and the plan `stride`.
"""

import numpy as np

from hpcring.integrate.fast.workspace import Rings, Space, Stride
from hpcring.integrate.methods.fast import BLOCK, LONGEST_STRIDE
from hpcring.jit.compiler import compiled, inlined, lean
from hpcring.jit.simd import wrap


@inlined
def ticks_of(tier: int) -> int:
    """The length of a tier's strides."""
    return LONGEST_STRIDE << 2 * tier


@inlined
def ticks_into(tier: int, tick: int) -> int:
    """How far this tick lies into a stride of the tier. It is 0 where one begins."""
    return tick & ticks_of(tier) - 1


@lean
def _evaluate(
    rings: Rings, row: int, first: int, ticks: int, stride: Stride, turns: np.ndarray, whole: np.ndarray
) -> None:
    """Fill `turns` with the phases of the sites from `first` on, at so many `ticks` into their stride.

    `whole` gets the whole turns that belong to them, unless it is empty.
    """
    anchor, drive = rings.anchor[row, first:], rings.drive[row, first:]
    slope, bend, s = rings.slope[row, first:], rings.bend[row, first:], float(ticks)
    for i in range(len(whole)):
        phase = anchor[i] + (drive[i] * stride.tick + (slope[i] + bend[i] * s)) * s
        whole[i] = rings.anchor_whole[row, first + i] + np.rint(phase)
    for i in range(len(turns)):
        turns[i] = wrap(anchor[i] + (drive[i] * stride.tick + (slope[i] + bend[i] * s)) * s)


@lean
def _add_to_sums(rings: Rings, row: int, block: int, tick: int, ticks: int, stride: Stride) -> None:
    """Add the measured part of the integrals of sin x and sin² x over the `ticks` of a stride up to `tick`."""
    span, sites = float(min(ticks, tick - stride.opening)), slice(block * BLOCK, (block + 1) * BLOCK)
    if span > 0:
        sums, squares = rings.sums[row, sites], rings.squares[row, sites]
        slope, bend = rings.slope[row, sites], rings.bend[row, sites]
        twice_middle, per_turn = 2 * ticks - span, 1 / stride.pull
        for i in range(len(sums)):
            mean, change = (slope[i] + bend[i] * twice_middle) * per_turn, bend[i] * (2 * span * per_turn)
            sums[i] += mean * span
            squares[i] += (mean * mean + change * change * (1 / 12)) * span


@lean
def end_stride(rings: Rings, row: int, block: int, tick: int, ticks: int, stride: Stride) -> None:
    """End a block's long stride at this tick, after so many `ticks`, and put the block into tier 0."""
    first, stop = block * BLOCK, (block + 1) * BLOCK
    whole = rings.anchor_whole[row, first:stop] if len(rings.whole) else rings.anchor[row, :0]
    _add_to_sums(rings, row, block, tick, ticks, stride)
    _evaluate(rings, row, first, ticks, stride, rings.anchor[row, first:stop], whole)
    rings.tiers[row, block] = 0


@lean
def load_sites(space: Space, rings: Rings, row: int, sites: tuple[int, int], tick: int, stride: Stride) -> None:
    """Copy the sites in the range `sites`, as they are at this tick, to the start of `space`.

    The range may wrap round the ring many times. Sites of the tiers above 0 count as uncoupled, and their
    drive is their whole velocity. So they move along their parabolas, whatever their neighbours do.
    """
    size, at, length = rings.anchor.shape[1], 0, sites[1] - sites[0]
    first = sites[0] % size
    while at < length:
        count, tier = min(length - at, size - first, BLOCK - first % BLOCK), rings.tiers[row, first // BLOCK]
        turns, drive = space.turns[at : at + count], space.drive[at:]
        bend, coupled, omega = space.bend[at:], space.coupled[at:], rings.drive[row, first:]
        if tier > 0:
            ticks, slopes, bends = ticks_into(tier, tick), rings.slope[row, first:], rings.bend[row, first:]
            _evaluate(rings, row, first, ticks, stride, turns, turns[:0])
            for i in range(count):
                drive[i] = omega[i] * stride.tick + (slopes[i] + bends[i] * (2.0 * ticks))
                bend[i], coupled[i] = bends[i], False
        else:
            anchor, resolved = rings.anchor[row, first:], rings.resolved[row, first:]
            for i in range(count):
                turns[i], drive[i] = anchor[i], omega[i] * stride.tick
            for i in range(count):
                bend[i], coupled[i] = 0.0, resolved[i]
        at, first = at + count, first + count if first + count < size else 0


@compiled
def read_off(rings: Rings, rows: np.ndarray, start: int, ticks: np.ndarray, stride: Stride) -> None:
    """Write out the phases of the tiers above 0 at these ticks, which lie in tier 0's stride from `start`.

    Those at the last tick go to `rings.turns`, and earlier ones to `rings.samples`. If a tick is `start`
    itself, the phases of tier 0 are written too.
    """
    for row in rows:
        for sample, tick in enumerate(ticks):
            is_last = sample == len(ticks) - 1
            turns = rings.turns[row] if is_last else rings.samples[0, row, sample]
            whole = turns[:0]
            if len(rings.whole):
                whole = rings.whole[row] if is_last else rings.samples[1, row, sample]
            for block, tier in enumerate(rings.tiers[row]):
                if tier > 0 or tick == start:
                    since, sites = tick - start + ticks_into(max(0, tier), start), slice(block * BLOCK, (block + 1) * BLOCK)
                    _evaluate(rings, row, block * BLOCK, since, stride, turns[sites], whole[sites])


@compiled
def add_begun_strides(rings: Rings, ticks: np.ndarray, stride: Stride) -> None:
    """Add to the sums what the long strides that are under way have done, up to one tick for each ring."""
    for row, tick in enumerate(ticks):
        for block, tier in enumerate(rings.tiers[row]):
            if tier > 0:
                _add_to_sums(rings, row, block, tick, ticks_into(tier, tick), stride)
