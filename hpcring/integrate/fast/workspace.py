"""A tile of the fast method, and the memory in which one thread works on it."""

from typing import NamedTuple

import numpy as np

from hpcring.integrate.methods.fast import LONGEST_STRIDE, MOST_FAST_SUBSTEPS

TILE = 8192  # the most sites that a tile owns
_HALO = 128  # and the most on either side that it works on as well
GRAIN = 64  # with them, its length is a multiple of this, and so of any pack
CHUNK = 512  # the sites whose RK4 stages stay in the L1 cache together
MOST_STOPS = 34  # ticks in one stride whose phases are wanted
ENOUGH_SLIPS = 2**16  # to be worth handing to the recorders

# The parts of `singles`. The spacing is no multiple of 4 KiB: see kernel/rk4.py.
_LENGTH = TILE + 2 * _HALO
_PART, _SHORT = _LENGTH + 4 * GRAIN + 16, CHUNK + 2 * GRAIN + 16
_PARTS = 2 * GRAIN + _PART * np.arange(18)
OPEN, START, RATE, FIRST_SINE, NEWER, OLDER, BEND = _PARTS[:7]  # leap.py
PHASES, SPARE, DRIVE, TURNING, GATE, GAINED, CENTRE, LAST, SQUARES, SEEN, MARKS = _PARTS[7:]  # fine.py
MIDDLE, FIRST, SECOND, THIRD = MARKS + _PART + _SHORT * np.arange(4)


class Space(NamedTuple):
    """Phases are in turns. An advance is what the coupling alone adds to a phase, from the stride's start."""

    singles: np.ndarray
    turns: np.ndarray  # at the start of the stride
    drive: np.ndarray  # turns a tick
    leapt: np.ndarray  # the advance over the whole stride, by the leap
    advances: np.ndarray  # (stop, site)
    scatter: np.ndarray  # of the advance a tick: its squared deviations from their mean, summed
    slips: np.ndarray  # entries of a SlipList


def new_space() -> Space:
    singles = np.zeros(THIRD + _SHORT + GRAIN, np.float32)
    # A site can slip in every substep, but only the memory that is used is ever mapped.
    slips = np.empty(ENOUGH_SLIPS + TILE * LONGEST_STRIDE * MOST_FAST_SUBSTEPS, np.int64)
    turns, drive, leapt, scatter = np.zeros((4, _LENGTH + 24))
    advances = np.zeros((MOST_STOPS, _LENGTH + 24))
    return Space(singles[-singles.ctypes.data // 4 % 16 :], turns, drive, leapt, advances, scatter, slips)


def halo_for(ticks: int) -> int:
    """A disturbance spreads as the root of the time."""
    return _HALO // (4 if ticks <= LONGEST_STRIDE // 16 else 2 if ticks <= LONGEST_STRIDE // 4 else 1)


class Stride(NamedTuple):
    """What a stride does. Its ticks count from its start."""

    stops: np.ndarray  # the ticks whose advances are wanted, in order; the last ends the stride
    shown: np.ndarray  # the stops whose phases are wanted
    summed: tuple[int, int]  # the stops between which time means are taken; −1 for the start
    noted: tuple[int, int]  # the ticks between which slips are noted
    halo: int
    tick: float  # what a velocity of 1 adds to a phase in a tick
    pull: float  # and what a sine of 1 does
    tolerance: float  # in turns
    substeps_a_speed: float  # for each turn a tick of |W|
    stages: np.ndarray  # see leap.recurrence
