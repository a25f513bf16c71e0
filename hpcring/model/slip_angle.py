"""An angle whose passage through π is a slip, or whose wrapping gives the winding.

`slips.py` chooses the angle of an equation. Phases are in turns (units of 2π), with the sites along the last
axis. On a lattice each site has a bond in each direction, and so several angles. Arrays of angles then have
all sites for the first direction, followed by all for the second.
"""

from dataclasses import dataclass

import numpy as np

from hpcring.model.lattice import RING, Lattice, Offset
from hpcring.model.phases import TURN, second_difference

TIE = 1e-9  # turns. A ring can rest with an angle at π, and rounding must not decide on which side that is.

Stencil = tuple[tuple[Offset, int], ...]  # an angle Σ n θ, as pairs (offset of the site, whole multiple n)

CURVATURE: tuple[Stencil, ...] = ((((-1,), 1), ((0,), -2), ((1,), 1)),)  # θ_{i+1} − 2θ_i + θ_{i−1}


def bonds(lattice: Lattice) -> tuple[Stencil, ...]:
    """θ_{i+1} − θ_i in each direction."""
    return tuple(((lattice.origin, -1), (bond, 1)) for bond in lattice.bonds)


_RING_BONDS = bonds(RING)


def own_phase(lattice: Lattice) -> tuple[Stencil, ...]:
    return (((lattice.origin, 1),),)


def multiplied(multiple: int, stencil: Stencil) -> Stencil:
    return tuple((offset, multiple * n) for offset, n in stencil)


@dataclass(frozen=True)
class SlipAngle:
    """The angles `stencils` of each site, plus a constant."""

    stencils: tuple[Stencil, ...]
    offset: float = 0.0  # the constant, in radians
    tie: float = TIE  # the turns beyond π up to which the angle still counts as below π
    lattice: Lattice = RING
    from_mean: bool = False  # whether the mean phase ψ = arg Σ exp inθ_j is subtracted from the angle nθ_i
    by_site: bool = False  # whether there is a constant for each angle instead, from `slips.offsets_of`

    @property
    def on_curvature(self) -> bool:
        return self.stencils == CURVATURE

    @property
    def mean_harmonic(self) -> int:
        """The n of its mean phase."""
        return self.stencils[0][0][1] if self.from_mean else 1

    @property
    def reach(self) -> int:
        """How far its phases lie from the site in any one direction."""
        return max(abs(step) for stencil in self.stencils for offset, _ in stencil for step in offset)

    @property
    def slots(self) -> int:
        """The bits that a site has for each step in a log of slips: one an angle, up to a power of 2."""
        return 1 << len(self.stencils) - 1

    def exists(self, sites: int) -> np.ndarray:
        """Whether each angle exists, of shape (angles a site, sites). None reaches over an open boundary."""
        return np.array([self.lattice.inside(sites, *dict(stencil)) for stencil in self.stencils])

    def _combined(self, values: np.ndarray) -> np.ndarray:
        if self.on_curvature:
            return second_difference(values)
        angles = [self.lattice.combined(values, stencil) for stencil in self.stencils]
        return angles[0] if len(angles) == 1 else np.concatenate(angles, -1)

    def rates(self, velocities: np.ndarray) -> np.ndarray:
        """How fast the angles turn. The median velocity stands for that of the mean phase."""
        rates = self._combined(velocities)
        return rates - np.median(rates, axis=-1, keepdims=True) if self.from_mean else rates

    def in_turns(self, turns: np.ndarray) -> np.ndarray:
        """The angles, not wrapped."""
        angles = self._combined(turns)
        if self.from_mean:
            sine, cosine = (wave(TURN * angles).sum(axis=-1, keepdims=True) for wave in (np.sin, np.cos))
            angles -= np.arctan2(sine, cosine) / TURN
        angles += self.offset / TURN
        return angles

    def whole_turns(self, turns: np.ndarray) -> np.ndarray:
        """By how many whole turns each angle lies above (−π, π]."""
        angles = self.in_turns(turns)
        angles -= 0.5 + self.tie
        return np.ceil(angles, out=angles)

    def winding(self, turns: np.ndarray) -> np.ndarray:
        """The turns that wrapping adds to the curvatures or bonds of a ring: Σ wrap(x_i)/2π for the paper's.

        A lattice has the rounded mean of its rows. Without neighbours, or with open boundaries, it is 0.
        """
        if not (self.reach and self.lattice.periodic):
            return np.zeros(turns.shape[:-1], np.int64)
        along_a_row = SlipAngle(CURVATURE if self.on_curvature else _RING_BONDS, self.offset, self.tie)
        whole = along_a_row.whole_turns(self.lattice.unflattened(turns)).reshape(turns.shape).sum(axis=-1)
        rows = turns.shape[-1] // self.lattice.shape(turns.shape[-1])[0]
        return np.rint(whole / -rows).astype(np.int64)
