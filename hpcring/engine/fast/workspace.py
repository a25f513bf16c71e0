"""The data of the fast method's kernels: the rings, the scratch memory of one thread, and a stride's plan.

The sites of tier 0 are gathered into *tiles*, and a thread takes one tile at a time through a *stride* of
many ticks, together with a *halo* of the sites on both sides. `stride.py` has the scheme, and `tiers.py` that
of the higher tiers. Phases are in turns (units of 2π), and x_i = θ_{i+1} − 2θ_i + θ_{i−1}. The *advance* of a
site is what the coupling alone has added to its phase since the start of the stride. A *stop* is a tick
within the stride at which the advances are wanted.
"""

from typing import NamedTuple

import numpy as np

from hpcring.engine.methods.fast import BLOCK, LONGEST_STRIDE, MOST_FAST_SUBSTEPS

REACH = 4  # one short step carries information this many sites
TILE = 8192  # the most sites that a tile owns
_HALO = 128  # the most sites in each of its halos
LONG_TILE, _LONG_HALO = 2**16, 2**13  # the same two for an implicit step
MARGIN = 8  # the distance that a tier keeps from a burst, in diffusion lengths √(K × stride)
# In turns. A slip starts when |x| passes a quarter turn, where sin x peaks, so long steps stop short of it.
FOLD = 0.245
BURSTING = -2  # stands for the tier of a block that is in tier 0, and took short steps in its last stride
GRAIN = 64  # the length of a tile with its halos is a multiple of this, and so of any pack of SIMD lanes
OCTET = 8  # the windows that take short steps are made of such groups of sites
CHUNK = 512  # the sites whose RK4 stages stay in the L1 cache together
MARK_BITS = 32  # the bits in an element of MARKS below, and so the steps whose slips it can hold
MOST_STOPS = 34  # the most stops in one stride
ENOUGH_SLIPS = 2**16  # once this many slips are listed, the kernel returns to hand them to the recorders

# `Space.singles` has one part for each quantity, at the offsets below: x at site i is singles[START + i].
# Parts are not a multiple of 4 KiB apart, at which a core would mistake their addresses for the same.
_LENGTH = TILE + 2 * _HALO
_PART, _SHORT = _LENGTH + 4 * GRAIN + 16, CHUNK + 2 * GRAIN + 16
_PARTS = 2 * GRAIN + _PART * np.arange(18)
# For `coarse_step.py`, by site of the tile:
#   RESOLVED            0 for an averaged site (see `engine/stepping.py`) and at both ends, and otherwise 1
#   START, FIRST_SINE   x and sin x / SCALE at the start of the stride
#   RATE                how far x would move in the stride at the initial velocities
#   NEWER, OLDER        the departures from motion at those velocities, at the last two stages
#   ACCEL               the second difference of the advance over the start, middle and end of the stride
RESOLVED, START, RATE, FIRST_SINE, NEWER, OLDER, ACCEL = _PARTS[:7]
# For `fine_steps.py`, by place in the strip of windows that take short steps:
#   PHASES, SPARE       the integer phases; each step reads one of the two and writes the other
#   DRIVE, TURNING      what the drive adds to an integer phase in a step, and to x in half a step
#   COUPLED             like RESOLVED, but also 0 at both ends of each window
#   GAINED              the advance in units of 2⁻³² turns, which is rough but keeps the whole turns
#   CENTRE, LAST        the slope (sin x / SCALE) where the time means begin, and where they end
#   SQUARES             the sum of (slope − CENTRE)² over the steps
#   SEEN, MARKS         x one step earlier, and a bit for each step in which the site slipped
PHASES, SPARE, DRIVE, TURNING, COUPLED, GAINED, CENTRE, LAST, SQUARES, SEEN, MARKS = _PARTS[7:]
# For one chunk of that strip: x after half a step of the drive alone, and the slopes of three RK4 stages.
MIDDLE, FIRST, SECOND, THIRD = MARKS + _PART + _SHORT * np.arange(4)


class Rings(NamedTuple):
    """The arrays of a batch. Each has the shape (rings, sites), unless its comment says otherwise."""

    drive: np.ndarray  # ω, or the constant velocity of an averaged site
    resolved: np.ndarray  # False for an averaged site
    tiers: np.ndarray  # of shape (rings, blocks); see `tiers.py`
    anchor: np.ndarray  # the phases at the start of each site's stride
    slope: np.ndarray  # with `bend`, their course in a stride of a tier above 0; see `parabolas.py`
    bend: np.ndarray
    sums: np.ndarray  # of sin x over the measured ticks, up to the start of each site's stride
    squares: np.ndarray  # the same of sin² x
    turns: np.ndarray  # receives the phases at the last tick that is sampled
    samples: np.ndarray  # receives those at earlier ticks, as `engine/sampling.py` describes
    anchor_whole: np.ndarray  # the whole turns that belong to `anchor`; empty unless phases are unwrapped
    whole: np.ndarray  # the same for `turns`


class Space(NamedTuple):
    """The scratch memory of one thread. Sites are numbered from the start of the tile's left halo."""

    singles: np.ndarray  # the float32 work array, whose parts are listed above
    integers: np.ndarray  # the same memory, as int32
    stretches: np.ndarray  # the ranges of the ring's blocks that make up the tile; see `tiles.py`
    shifts: np.ndarray  # for each block of the tile, what turns a site's number here into that in the ring
    turns: np.ndarray  # the phases at the start of the stride
    drive: np.ndarray  # ω, or the constant velocity of an averaged site, in turns per tick
    bend: np.ndarray  # for a site that moves along a parabola, half its acceleration, and otherwise 0
    coupled: np.ndarray  # False for such a site, and for an averaged one
    flags: np.ndarray  # the sites at which the last long step cannot be trusted
    octet_flags: np.ndarray  # the same memory, as one number for each octet
    octets: np.ndarray  # the state of each octet, for `refinement.py`
    windows: np.ndarray  # two lists of windows, with a row (first site, stop, substeps) for each
    coarse: np.ndarray  # the advance over the whole stride, according to the coarse step
    advances: np.ndarray  # the advance at each stop, of shape (stops, sites)
    scatter: np.ndarray  # Σ (advance per tick − its mean)² over the ticks that enter the time means
    slips: np.ndarray  # entries of a SlipList
    busy: np.ndarray  # the sites of a window that have slipped
    mark_ticks: np.ndarray  # the tick that each bit of MARKS stands for
    doing: np.ndarray  # one number: the tier at work, or BURSTING in short steps; a profiler samples it
    # For `implicit_step.py`:
    cosine: np.ndarray  # cos x at the start
    slope: np.ndarray  # what the coupling adds to the velocity at the start
    rate: np.ndarray  # how far x would move in the stride at the initial velocities
    ratios: np.ndarray  # each row's off-diagonal element over its pivot
    first: np.ndarray  # the departure from motion at those velocities, at the first stage
    second: np.ndarray  # and at the end
    error: np.ndarray  # an estimate of the error of that


_LONG_ARRAYS = ("turns", "drive", "bend", "cosine", "slope", "rate", "ratios", "first", "second", "error")


def new_space() -> Space:
    """Allocate a `Space`, with `singles` aligned to a cache line."""
    singles = np.zeros(THIRD + _SHORT + GRAIN, np.float32)
    # A site can slip in every substep, but only the memory that is used is ever mapped.
    slips = np.empty(ENOUGH_SLIPS + TILE * LONGEST_STRIDE * MOST_FAST_SUBSTEPS, np.int64)
    longest = LONG_TILE + 2 * _LONG_HALO + 40
    singles, flags = singles[-singles.ctypes.data // 4 % 16 :], np.zeros(longest, bool)
    return Space(
        singles=singles,
        integers=singles.view(np.int32),
        stretches=np.zeros((TILE // BLOCK, 2), np.int64),
        shifts=np.zeros(TILE // BLOCK, np.int64),
        coupled=np.zeros(longest, bool),
        flags=flags,
        octet_flags=flags.view(np.int64),
        octets=np.zeros(_LENGTH // OCTET, np.int8),
        windows=np.zeros((2, _LENGTH // OCTET, 3), np.int64),
        coarse=np.zeros(_LENGTH + 24),
        advances=np.zeros((MOST_STOPS, _LENGTH + 24)),
        scatter=np.zeros(_LENGTH + 24),
        slips=slips,
        busy=np.zeros(_LENGTH, np.int64),
        mark_ticks=np.zeros(MARK_BITS, np.int64),
        doing=np.zeros(1, np.int64),
        **dict(zip(_LONG_ARRAYS, np.zeros((len(_LONG_ARRAYS), longest)), strict=True)),
    )


def halo_for(ticks: int) -> int:
    """The sites in each halo for a stride of that many ticks. A disturbance spreads as √t."""
    return _HALO // (4 if ticks <= LONGEST_STRIDE // 16 else 2 if ticks <= LONGEST_STRIDE // 4 else 1)


class Stride(NamedTuple):
    """The plan of one stride of tier 0. Its ticks count from its start, except for the last two fields."""

    stops: np.ndarray  # the tick of each stop, in order; the last ends the stride
    sampled: np.ndarray  # the indices of the stops at which the phases are written out
    summed: tuple[int, int]  # the indices of the stops between which time means are taken; −1 is the start
    slip_ticks: tuple[int, int]  # slips are listed after the first of these ticks, and up to the second
    halo: int  # sites
    tick: float  # the turns that a velocity of 1 adds to a phase in a tick
    pull: float  # the turns that the coupling adds to a phase in a tick if sin x = 1
    tolerance: float  # in turns
    substeps_per_speed: float  # the short steps that a tick needs for each turn that the drive moves x in it
    stages: np.ndarray  # the coefficients of the coarse step, from `coarse_step.recurrence`
    opening: int  # the tick of the run at which the measuring window opens
    barrier: int  # the same if the length of a tick changes there, so that no long stride may pass; or −1
