"""The stable locked states in which one site has cos x_i < 0.

A locked state has K sin x_i = Ω − ω_i at every site, where x_i = θ_{i+1} − 2θ_i + θ_{i−1}. In a level
(`levels.py`) every cosine is positive. A state with one negative cosine is stable if Σ 1/cos x_i < 0, so that
cosine must be the smallest in size, which puts it at the slowest or the fastest site.

Such states form a branch, which this file follows by the overshoot: the angle in radians by which that site's
|x| exceeds π/2. The branch starts at an overshoot of 0, where Ω is at an end of its range. It loses stability
at the fold, where Σ 1/cos x_i = 0. Between the two, Σ x_i rises (for the slowest site), and the ring has
a locked state wherever that sum is a whole number of turns.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcring.model.phases import TURN
from hpcring.model.roots import find_root


def farthest_fold(size: int) -> float:
    """An upper bound on the overshoot at the fold, which holds since 1/cos x ≥ 1 at each other site."""
    return math.asin(1 / (size - 1))


@dataclass(frozen=True)
class NegativeBranch:
    """The branch of one ring on which `site`, its slowest or its fastest, has the negative cosine.

    The formulas are those for the slowest site. For the fastest, all angles are mirrored: x → −x.
    The pairwise ring obeys the same equations, with sums of its frequencies for `omega`, and J for K.
    """

    omega: np.ndarray  # one frequency for each site
    coupling: float  # K
    site: int

    @cached_property
    def _sign(self) -> int:
        return 1 if self.site == self.omega.argmin() else -1

    @cached_property
    def _distances(self) -> np.ndarray:
        """|ω_i − ω_site|/K at the other sites."""
        return np.abs(np.delete(self.omega, self.site) - self.omega[self.site]) / self.coupling

    def _sines(self, overshoot: float) -> np.ndarray:
        """sin x_i at the other sites, when the site itself has x = π/2 + overshoot."""
        return np.maximum(math.cos(overshoot) - self._distances, -1.0)

    def _turns(self, overshoot: float) -> float:
        """Σ x_i/2π over all sites."""
        return (math.pi / 2 + overshoot + np.arcsin(self._sines(overshoot)).sum()) / TURN

    @cached_property
    def _fold(self) -> float:
        """The overshoot at the fold."""

        def instability(overshoot: float) -> float:
            """A smooth function with the sign of Σ 1/cos x_i."""
            s = self._sines(overshoot)
            return math.sin(overshoot) - 1 / (1 / np.sqrt(np.maximum((1 - s) * (1 + s), 1e-300))).sum()

        beyond_fold = 1.01 * farthest_fold(len(self.omega))  # with a margin, so that the root is bracketed
        return find_root(instability, 0, beyond_fold, xtol=1e-15)

    @property
    def turns_at_fold(self) -> float:
        """Σ x_i/2π of the last stable state, mirrored if the site is the fastest."""
        return self._turns(self._fold)

    def windings(self, lag_turns: float) -> list[int]:
        """The windings of the stable states on the branch, of which there is at most one.

        With a lag α, the angles add up to the winding plus `lag_turns` = Nα/2π turns.
        """
        lowest, highest = (self._turns(overshoot) - self._sign * lag_turns for overshoot in (0, self._fold))
        # The whole numbers strictly between these. The margin keeps rounding from letting an end in.
        mirrored = range(math.floor(lowest + 1e-12) + 1, math.ceil(highest - 1e-12))
        return [self._sign * winding for winding in mirrored]

    def velocity(self, turns: float) -> float:
        """Ω of the state whose angles add up to this many turns, any lag included. It must exist."""
        overshoot = find_root(lambda b: self._turns(b) - self._sign * turns, 0, self._fold, xtol=1e-15)
        return float(self.omega[self.site] + self._sign * self.coupling * math.cos(overshoot))
