"""The paper's ring: dθ_i/dt = ω_i + K sin(θ_{i+1} − 2θ_i + θ_{i−1})."""

from dataclasses import dataclass
from typing import final

import numpy as np

from hpcring.model.base import LockingCondition, Model
from hpcring.model.parameters import SettingError, parameter
from hpcring.model.phases import second_difference
from hpcring.model.slip_angle import CURVATURE, SlipAngle


@final  # a subclass with another term would inherit a certificate that does not hold for it
@dataclass(frozen=True, kw_only=True)
class ThreeBodyRing(Model):
    coupling: float = parameter(1.0, "K", least=0)

    name = "paper"
    has_twisted_states = False  # no twist of the phases changes a curvature, so it tells no states apart

    def __post_init__(self) -> None:
        super().__post_init__()
        require_coupling(self)

    def velocities(self, phases: np.ndarray, omega: np.ndarray) -> np.ndarray:
        return omega + self.coupling * np.sin(second_difference(phases))

    @property
    def formula(self) -> str:
        return "ω_i + K sin(θ_{i+1} − 2θ_i + θ_{i−1})"

    @property
    def strength(self) -> float:
        return self.coupling

    @property
    def winding_angle(self) -> SlipAngle:
        return SlipAngle(CURVATURE, tie=0.0)

    @property
    def locking(self) -> LockingCondition:
        return LockingCondition(self.coupling, self.winding_angle)

    @property
    def certificate(self) -> LockingCondition:
        return self.locking

    @property
    def speed_factor(self) -> float:
        return 1.0

    def angle_speeds(self, omega: np.ndarray) -> np.ndarray:
        return np.abs(second_difference(omega))

    def own_speeds(self, omega: np.ndarray) -> np.ndarray:
        return self.angle_speeds(omega)

    def cluster_density(self, spread: np.ndarray) -> np.ndarray:
        """The lasting clusters of slipping sites, per site, for each range `spread` of ω up to 2 K.

        This is a fit to the counts in docs/study.md, and serves only to estimate costs.
        """
        gap = np.maximum(2 - spread / self.coupling, 0)
        return 6e-5 * np.exp(-gap / 0.035) + 1e-3 * np.exp(-gap / 0.009)

    def expected_locking(self, size: int, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An empirical fit to runs from random phases.

        A ring locks if it has no lasting cluster of slipping sites, so the share falls exponentially with N.
        """
        gap = np.maximum(2 - spread / self.coupling, 1e-6)  # by which the range of ω is below 2 K
        share = np.exp(-size * self.cluster_density(spread))
        lock_time = 25 / gap**1.6 * (size / 256) ** np.minimum(0.26 / gap**0.35, 1) / self.coupling
        return share, lock_time


def require_coupling(model: Model) -> None:
    """Raise SettingError if the paper's ring or the general ring has no coupling at all."""
    if not model.strength:
        raise SettingError(
            "coupling and pairwise are both 0, so nothing couples the sites. Make one positive, if only 1e-9",
            "coupling",
            "pairwise",
        )
