"""One step of the general ring, on a strip of sites in a flat work array. Phases are in turns.

Without noise it is classical RK4. With noise, a step has one Gaussian kick W a site, and stage k sees the
share a_k of it. With RK4's weights b_k, the scheme has weak order two if Σ b a = Σ b a² = 1/2. We take
a_1 = 0, so that the first stage is the velocity of the state itself, and a_2 + a_3 = 5/4, which makes the
stationary variance of a linear equation right to the third order.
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
    as_words,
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
PHASES, DRIVE, SUMS, SQUARES, ANGLES, MARKS, SITES, _ODD, _EVEN, _SLOPE, _KICKS = range(11)
PARTS = _KICKS + BLOCK
KICK_SHARES = (0.0, (5 + math.sqrt(19)) / 8, (5 - math.sqrt(19)) / 8, 0.5)


class StepSettings(NamedTuple):
    origin: int  # where site 0 of part 0 is
    pitch: int  # between the parts
    h: float  # the step over 2π
    kick: float  # the standard deviation of W
    slip: float  # how far from its well an angle slips
    measuring: bool


@inlined
def part(job: StepSettings, which: int) -> int:
    return job.origin + which * job.pitch


@helper
def draw_kicks(
    work: np.ndarray, start: int, stop: int, job: StepSettings, key: int, block: int, lap: int
) -> None:
    """For a block of steps, at the sites [start, stop)."""
    like, sites, kicks = medium(), part(job, SITES), part(job, _KICKS)
    zero, width = as_words(like), width_of(like)
    for i in range(start & -LANES, stop, width):
        counter = (as_words(load(work, sites + i, like)), zero + block, zero + (block >> 32), zero + lap)
        for index, word in enumerate(philox(counter, key)):
            store(work, kicks + index * job.pitch + i, word)
    for pair in (kicks, kicks + 2 * job.pitch):
        for i in range(pair + (start & -LANES), pair + stop, width):
            words = as_words(load(work, i, like)), as_words(load(work, i + job.pitch, like))
            first, second = normal_pair(words[0], words[1], job.kick)
            store(work, i, first)
            store(work, i + job.pitch, second)


@inlined
def _use(work: np.ndarray, i: int, v: Any, stage: int, kicks: int, job: StepSettings) -> None:
    """Take in a stage's velocities at the sites from i on."""
    phase, slope = load(work, part(job, PHASES) + i, v), part(job, _SLOPE) + i
    if job.kick:
        phase = fma(load(work, kicks + i, v), 1.0 if stage == 3 else KICK_SHARES[stage + 1], phase)
    if stage == 0:
        store(work, part(job, _ODD) + i, fma(v, 0.5 * job.h, phase))
        store(work, slope, v)
        if job.measuring:
            sums, squares = part(job, SUMS) + i, part(job, SQUARES) + i
            store(work, sums, load(work, sums, v) + v)
            store(work, squares, fma(v, v, load(work, squares, v)))
    elif stage < 3:
        store(work, part(job, _EVEN if stage == 1 else _ODD) + i, fma(v, 0.5 * stage * job.h, phase))
        store(work, slope, fma(v, 2.0, load(work, slope, v)))
    else:
        store(work, part(job, PHASES) + i, wrap(fma(load(work, slope, v) + v, job.h / 6, phase)))


@inlined
def _from_sums(
    work: np.ndarray,
    chunk: int,
    count: int,
    stage: int,
    kicks: int,
    join: Join,
    job: StepSettings,
    terms: Terms,
) -> None:
    for i in range(chunk, chunk + count, LANES):
        v = velocity_from_sums(work, i - chunk, load(work, part(job, DRIVE) + i, narrow()), join, terms)
        _use(work, i, v, stage, kicks, job)


@inlined
def _stage(
    work: np.ndarray,
    source: int,
    start: int,
    stop: int,
    stage: int,
    kicks: int,
    job: StepSettings,
    terms: Terms,
) -> None:
    drive = part(job, DRIVE)
    if terms.on_curvature:
        for i in range(start, stop, width_of(medium())):
            v = velocity_on_curvature(work, source + i, load(work, drive + i, medium()), terms)
            _use(work, i, v, stage, kicks, job)
        return
    for chunk in range(start, stop, terms.chunk):
        count = min(terms.chunk, stop - chunk)
        prepare_sums(work, source + chunk, count, terms)
        if terms.reach == 1:  # the usual ranges are told apart, so that their sums are folded
            _from_sums(work, chunk, count, stage, kicks, (0, 1, 3, 0), job, terms)
        elif terms.reach == 2:
            _from_sums(work, chunk, count, stage, kicks, (0, 1, 5, 0), job, terms)
        else:
            _from_sums(work, chunk, count, stage, kicks, terms.last, job, terms)


@inlined
def _note_slips(work: np.ndarray, size: int, mark: int, job: StepSettings, terms: Terms) -> None:
    """ANGLES follows each slip angle from the middle of its well, until it is so far out that it slips."""
    like, phases = narrow(), part(job, PHASES)
    for i in range(0, size, LANES):
        if terms.on_curvature:
            now = curvature(work, phases + i, terms, like)
        else:
            now = load(work, phases + i + 1, like) - load(work, phases + i, like) + terms.offset
        angles, marks = part(job, ANGLES) + i, part(job, MARKS) + i
        before = load(work, angles, like)
        angle = before + wrap(now - before)
        store(work, marks, count_where_above(load(work, marks, like), mark, angle, job.slip))
        store(work, angles, where_above(angle, job.slip, wrap(angle)))


@helper
def step(
    work: np.ndarray, size: int, margin: int, number: int, mark: int, job: StepSettings, terms: Terms
) -> None:
    """Advance the sites [−margin, size + margin), and add `mark` to the MARKS of its own that slip.

    With no margin, they are a whole ring. The old phases must be valid STAGES × reach sites further out, or
    for a ring, one reach. `number` counts the steps of the run.
    """
    source, kicks = part(job, PHASES), part(job, _KICKS + number % BLOCK)
    for stage in range(STAGES):
        beyond = margin + (3 - stage) * terms.reach if margin else 0
        _stage(work, source, -beyond & -LANES, size + beyond, stage, kicks, job, terms)
        source = part(job, (_ODD, _EVEN, _ODD, PHASES)[stage])
        if not margin:
            close_strip(work, source, size, terms.reach)
    _note_slips(work, size, mark, job, terms)
