"""The angle whose passage through π is a slip, and whose wrapping gives the winding.

docs/equations.md says which angle an equation gets. Phases are in turns (units of 2π), with the sites along
the last axis. On a lattice each site has a bond in each direction, and so several angles. Arrays of angles
then have all sites for the first direction, followed by all for the second.
"""

from dataclasses import dataclass

import numpy as np

from hpcring.model.lattice import RING, Lattice, Offset
from hpcring.model.phases import TURN, second_difference

TIE = 1e-9  # turns. A ring can rest with an angle at π, and rounding must not decide on which side that is.

Stencil = tuple[tuple[Offset, int], ...]  # an angle Σ n θ, as pairs (offset of the site, whole multiple n)


@dataclass(frozen=True)
class SlipAngle:
    """The curvature θ_{i+1} − 2θ_i + θ_{i−1} or the bond θ_{i+1} − θ_i, plus a constant."""

    on_curvature: bool
    offset: float = 0.0  # the constant, in radians
    tie: float = TIE  # the turns beyond π up to which the angle still counts as below π
    lattice: Lattice = RING

    from_mean = False  # whether the mean phase of all sites is subtracted

    @property
    def stencils(self) -> list[Stencil]:
        """Each of a site's angles, without the constant and the mean phase."""
        if self.on_curvature:
            return [(((-1,), 1), ((1,), 1), ((0,), -2))]
        return [((bond, 1), (self.lattice.origin, -1)) for bond in self.lattice.bonds]

    @property
    def slots(self) -> int:
        """The bits that a site has for each step in a log of slips: one an angle, up to a power of 2."""
        return 1 << len(self.stencils) - 1

    def exists(self, sites: int) -> np.ndarray:
        """Whether each angle exists, of shape (angles a site, sites). None reaches over an open boundary."""
        return np.array([self.lattice.inside(sites, *dict(stencil)) for stencil in self.stencils])

    def difference(self, values: np.ndarray) -> np.ndarray:
        """The angle's finite difference, taken of any values. Of velocities, it gives the angle's rate."""
        if self.on_curvature:
            return second_difference(values)
        return np.concatenate(
            [self.lattice.shifted(values, bond) - values for bond in self.lattice.bonds], -1
        )

    def in_turns(self, turns: np.ndarray) -> np.ndarray:
        """The angles, not wrapped."""
        angles = self.difference(turns)
        angles += self.offset / TURN
        return angles

    def whole_turns(self, turns: np.ndarray) -> np.ndarray:
        """By how many whole turns each angle lies above (−π, π]."""
        angles = self.in_turns(turns)
        angles -= 0.5 + self.tie
        return np.ceil(angles, out=angles)

    def winding(self, turns: np.ndarray) -> np.ndarray:
        """The turns that wrapping adds to the angles of a ring. In the paper's ring, Σ wrap(x_i)/2π.

        A lattice has the rounded mean of its rows, and anything with open boundaries has 0.
        """
        if not self.lattice.periodic:
            return np.zeros(turns.shape[:-1], np.int64)
        rows = SlipAngle(self.on_curvature, self.offset, self.tie).whole_turns(
            self.lattice.unflattened(turns)
        )
        by_row = rows.sum(axis=-1).reshape(*turns.shape[:-1], -1)
        return -np.rint(by_row.mean(axis=-1)).astype(np.int64)


@dataclass(frozen=True)
class OwnPhase(SlipAngle):
    """For equations without neighbours: θ_i − ψ with the mean phase ψ = arg Σ exp iθ_j, or θ_i itself."""

    on_curvature: bool = False
    from_mean: bool = False

    @property
    def stencils(self) -> list[Stencil]:
        return [((self.lattice.origin, 1),)]

    def difference(self, values: np.ndarray) -> np.ndarray:
        """The median velocity stands for that of the mean phase."""
        return values - np.median(values, axis=-1, keepdims=True) if self.from_mean else values.copy()

    def in_turns(self, turns: np.ndarray) -> np.ndarray:
        if not self.from_mean:
            return turns.copy()
        sine, cosine = (function(TURN * turns).sum(axis=-1, keepdims=True) for function in (np.sin, np.cos))
        return turns - np.arctan2(sine, cosine) / TURN

    def winding(self, turns: np.ndarray) -> np.ndarray:
        return np.zeros(turns.shape[:-1], np.int64)
