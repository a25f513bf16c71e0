"""One step of the general ring, on sites that have been copied into a work array.

Without noise the step is classical RK4. With noise, each site gets one Gaussian *kick* W in each step, and
stage k sees the share a_k of it. With RK4's weights b_k, the scheme has weak order two if Σ b a = Σ b a² =
1/2. We take a_1 = 0, so that the first stage is the velocity of the state itself, and a_2 + a_3 = 5/4, which
makes the stationary variance of a linear equation right to the third order.

The work array is flat, and has one *part* for each quantity: the phase of site i is work[part(params, PHASES)
+ i], and so on. It holds a whole ring or one tile of it, with copies of the sites beyond both ends;
`strips.py` lays it out and fills it. Phases are in turns (units of 2π). Sites are processed a *pack* at a
time, one in each SIMD lane (see `jit/simd.py`). `terms.py` gives the velocities.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcring.integrate.general.noise import BLOCK, normal_pair, philox
from hpcring.integrate.general.terms import (
    Join,
    Terms,
    curvature,
    prepare_sums,
    velocity_from_sums,
    velocity_on_curvature,
)
from hpcring.integrate.three_body.strips import close_strip
from hpcring.jit.compiler import helper, inlined
from hpcring.jit.simd import (
    LANES,
    as_integers,
    count_where_above,
    fma,
    load,
    medium,
    narrow,
    store,
    where_above,
    width_of,
    wrap,
)

STAGES = 4
# The numbers of the parts:
#   PHASES, DRIVE    θ and ω
#   SUMS, SQUARES    the sums of v and v² over the steps
#   ANGLES           the slip angle, measured from the middle of its well
#   MARKS            an int64 with a bit for each step in which the site slipped
#   SITES            the site's index in its ring, as an int64, on which its noise depends
#   _ODD, _EVEN      the trial phases from the first and third stages, and from the second
#   _SLOPE           k1 + 2 k2 + 2 k3, as it builds up
#   _KICKS           the first of BLOCK parts, each with the kicks of one step
PHASES, DRIVE, SUMS, SQUARES, ANGLES, MARKS, SITES, _ODD, _EVEN, _SLOPE, _KICKS = range(11)
PARTS = _KICKS + BLOCK
KICK_SHARES = (0.0, (5 + math.sqrt(19)) / 8, (5 - math.sqrt(19)) / 8, 0.5)  # a_1 to a_4


class StepSettings(NamedTuple):
    """What stays the same for all steps of one call of the kernel."""

    origin: int  # the index of site 0 of part 0
    pitch: int  # the elements from one part to the next
    h: float  # the length of the step, divided by 2π
    kick: float  # the standard deviation of W, in turns; 0 without noise
    slip: float  # the turns from the middle of its well at which an angle slips
    measuring: bool  # whether SUMS and SQUARES are added to


@inlined
def part(params: StepSettings, which: int) -> int:
    """The index in the work array of site 0 of a part."""
    return params.origin + which * params.pitch


@helper
def draw_kicks(
    work: np.ndarray, start: int, stop: int, params: StepSettings, key: int, block: int, chain_index: int
) -> None:
    """Draw the kicks of the sites [start, stop) for the BLOCK steps from step BLOCK × `block` on.

    `key` and `chain_index` are the run's row of `noise_keys`. The first loop stores random integers, and the
    second turns them into Gaussian numbers in place.
    """
    like, sites, kicks = medium(), part(params, SITES), part(params, _KICKS)
    zero, width = as_integers(like), width_of(like)
    for i in range(start & -LANES, stop, width):
        counter = (
            as_integers(load(work, sites + i, like)),
            zero + block,
            zero + (block >> 32),
            zero + chain_index,
        )
        for index, integers in enumerate(philox(counter, key)):
            store(work, kicks + index * params.pitch + i, integers)
    for pair in (kicks, kicks + 2 * params.pitch):
        for i in range(pair + (start & -LANES), pair + stop, width):
            bits = as_integers(load(work, i, like)), as_integers(load(work, i + params.pitch, like))
            first, second = normal_pair(bits[0], bits[1], params.kick)
            store(work, i, first)
            store(work, i + params.pitch, second)


@inlined
def _apply_stage(work: np.ndarray, i: int, v: Any, stage: int, kicks: int, params: StepSettings) -> None:
    """Use the velocities v of RK4 stage 0, 1, 2 or 3, for the pack that begins at site i.

    This stores the trial phases for the next stage, or after the last stage the new phases. `kicks` is the
    index of the part with this step's kicks.
    """
    phase, slope = load(work, part(params, PHASES) + i, v), part(params, _SLOPE) + i
    if params.kick:
        phase = fma(load(work, kicks + i, v), 1.0 if stage == 3 else KICK_SHARES[stage + 1], phase)
    if stage == 0:
        store(work, part(params, _ODD) + i, fma(v, 0.5 * params.h, phase))
        store(work, slope, v)
        if params.measuring:
            sums, squares = part(params, SUMS) + i, part(params, SQUARES) + i
            store(work, sums, load(work, sums, v) + v)
            store(work, squares, fma(v, v, load(work, squares, v)))
    elif stage < 3:
        store(work, part(params, _EVEN if stage == 1 else _ODD) + i, fma(v, 0.5 * stage * params.h, phase))
        store(work, slope, fma(v, 2.0, load(work, slope, v)))
    else:
        store(work, part(params, PHASES) + i, wrap(fma(load(work, slope, v) + v, params.h / 6, phase)))


@inlined
def _from_sums(
    work: np.ndarray,
    chunk: int,
    count: int,
    stage: int,
    kicks: int,
    join: Join,
    params: StepSettings,
    terms: Terms,
) -> None:
    """Finish a stage for `count` sites from `chunk` on, whose sums `prepare_sums` has prepared."""
    for i in range(chunk, chunk + count, LANES):
        v = velocity_from_sums(work, i - chunk, load(work, part(params, DRIVE) + i, narrow()), join, terms)
        _apply_stage(work, i, v, stage, kicks, params)


@inlined
def _stage(
    work: np.ndarray,
    source: int,
    start: int,
    stop: int,
    stage: int,
    kicks: int,
    params: StepSettings,
    terms: Terms,
) -> None:
    """Do one RK4 stage for the sites [start, stop), from the phases of the part at the index `source`."""
    drive = part(params, DRIVE)
    if terms.on_curvature:
        for i in range(start, stop, width_of(medium())):
            v = velocity_on_curvature(work, source + i, load(work, drive + i, medium()), terms)
            _apply_stage(work, i, v, stage, kicks, params)
        return
    for chunk in range(start, stop, terms.chunk):
        count = min(terms.chunk, stop - chunk)
        prepare_sums(work, source + chunk, count, terms)
        # The usual ranges get constant joins, so that their sums compile without branches.
        if terms.reach == 1:
            _from_sums(work, chunk, count, stage, kicks, (0, 1, 3, 0), params, terms)
        elif terms.reach == 2:
            _from_sums(work, chunk, count, stage, kicks, (0, 1, 5, 0), params, terms)
        else:
            _from_sums(work, chunk, count, stage, kicks, terms.last, params, terms)


@inlined
def _mark_slips(work: np.ndarray, size: int, mark: int, params: StepSettings, terms: Terms) -> None:
    """Update ANGLES from the new phases, and add `mark` to the MARKS of each site that has slipped.

    An angle slips when it is further than `params.slip` from the middle of its well. It is then wrapped, so
    that it is measured from the middle of the next well.
    """
    like, phases = narrow(), part(params, PHASES)
    for i in range(0, size, LANES):
        if terms.on_curvature:
            now = curvature(work, phases + i, terms, like)
        else:
            now = load(work, phases + i + 1, like) - load(work, phases + i, like) + terms.offset
        angles, marks = part(params, ANGLES) + i, part(params, MARKS) + i
        before = load(work, angles, like)
        angle = before + wrap(now - before)
        store(work, marks, count_where_above(load(work, marks, like), mark, angle, params.slip))
        store(work, angles, where_above(angle, params.slip, wrap(angle)))


@helper
def step(
    work: np.ndarray, size: int, margin: int, number: int, mark: int, params: StepSettings, terms: Terms
) -> None:
    """Advance the sites [−margin, size + margin) by one step, and mark the slips of those in [0, size).

    With a margin, they are a tile, and the old phases must be valid for STAGES × reach sites further out.
    With none, they are a whole ring, and one reach is enough. `number` counts the steps of the run, and
    `mark` is the bit that stands for this step in MARKS.
    """
    source, kicks = part(params, PHASES), part(params, _KICKS + number % BLOCK)
    for stage in range(STAGES):
        beyond = margin + (3 - stage) * terms.reach if margin else 0
        _stage(work, source, -beyond & -LANES, size + beyond, stage, kicks, params, terms)
        source = part(params, (_ODD, _EVEN, _ODD, PHASES)[stage])
        if not margin:
            close_strip(work, source, size, terms.reach)
    _mark_slips(work, size, mark, params, terms)
