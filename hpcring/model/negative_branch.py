"""The stable locked states that are not levels."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcring.model.phases import TURN
from hpcring.model.roots import find_root


def farthest_fold(size: int) -> float:
    """How far past π/2 a site can be and stay stable, since 1/cos x is at least 1 at each other site."""
    return math.asin(1 / (size - 1))


@dataclass(frozen=True)
class NegativeBranch:
    """The stable states in which `site`, the slowest or the fastest, has cos x < 0.

    They need Σ 1/cos x_i < 0, which only the site nearest to |sin x| = 1 can bring about. That holds from
    the edge of the range of Ω inward to one fold, and there Σ x_i is monotonic.
    """

    omega: np.ndarray
    coupling: float
    site: int

    @cached_property
    def _sign(self) -> int:
        return 1 if self.site == self.omega.argmin() else -1

    @cached_property
    def _others(self) -> np.ndarray:
        return np.abs(np.delete(self.omega, self.site) - self.omega[self.site]) / self.coupling

    def _sines(self, beyond: float) -> np.ndarray:
        """sin x_i at the other sites, mirrored so that the site itself has x = π/2 + beyond."""
        return np.maximum(math.cos(beyond) - self._others, -1.0)

    def _winding(self, beyond: float) -> float:
        return (math.pi / 2 + beyond + np.arcsin(self._sines(beyond)).sum()) / TURN

    @cached_property
    def _fold(self) -> float:
        def instability(beyond: float) -> float:
            """It has the sign of Σ 1/cos x_i."""
            s = self._sines(beyond)
            return math.sin(beyond) - 1 / (1 / np.sqrt(np.maximum((1 - s) * (1 + s), 1e-300))).sum()

        return find_root(instability, 0, 1.01 * farthest_fold(len(self.omega)), xtol=1e-15)

    @property
    def turns_at_fold(self) -> float:
        """Σ x_i/2π of the last stable state, mirrored if the site is the fastest."""
        return self._winding(self._fold)

    def windings(self, turned: float) -> list[int]:
        """If the angles add up to `turned` turns more than the winding."""
        edge, fold = (self._winding(beyond) - self._sign * turned for beyond in (0, self._fold))
        mirrored = range(math.floor(edge + 1e-12) + 1, math.ceil(fold - 1e-12))
        return [self._sign * winding for winding in mirrored]

    def velocity(self, winding: float) -> float:
        beyond = find_root(lambda b: self._winding(b) - self._sign * winding, 0, self._fold, xtol=1e-15)
        return float(self.omega[self.site] + self._sign * self.coupling * math.cos(beyond))
